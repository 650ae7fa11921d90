"""The errors and the warning that streambound raises, and how a message names a setting."""

from __future__ import annotations

import difflib
import importlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from types import ModuleType
from typing import Any

# No path or argument can hold a NUL, and `show` escapes it, so no user's text passes for a mark.
_MARK = re.compile(r"\0--([a-z-]*[a-z])|\0 \(--([a-z-]+)[a-z ]*\)")
_AS_FIELDS = {"input_format": "format", "no_header": "header=false"}


def setting(name: str) -> str:
    """Name a setting in a message, for each front to spell as its users type it."""
    return f"\0--{name.replace('_', '-')}"


def aside(name: str, value: str = "") -> str:
    """Follow a field's name with its flag, in the fronts that have flags."""
    return f"\0 ({f'{setting(name)[1:]} {value}'.strip()})"


def as_flags(template: str) -> str:
    """A message as the command line and ``str(error)`` give it.

    >>> as_flags(f"pass {setting('skip_rows')}, or set size{aside('size', 'exact')}")
    'pass --skip-rows, or set size (--size exact)'
    """
    return _MARK.sub(lambda mark: mark[0][1:], template)


def as_fields(template: str) -> str:
    """A message for someone who writes a request or a configuration file.

    >>> as_fields(f"pass {setting('skip_rows')}, or set size{aside('size', 'exact')}")
    'pass skip_rows, or set size'
    """
    return _MARK.sub(lambda mark: _field_in(mark) if mark[1] else "", template)


def _field_in(mark: re.Match[str]) -> str:
    name = (mark[1] or mark[2]).replace("-", "_")
    return _AS_FIELDS.get(name, name)


class StreamboundError(Exception):
    """Base of every error that streambound raises on purpose.

    Attributes
    ----------
    code
        The kind of fault, for programs. It stays fixed, while the text may change.
    setting
        The field or option at fault, or the one to change, where there is one.
    value
        The value at fault, where it is known and no secret.

    Examples
    --------
    >>> import streambound as sb
    >>> try:
    ...     sb.Metric(value="stars", values="1..5", delta=95)
    ... except sb.StreamboundError as error:
    ...     print(error.code, error.setting, error.value)
    invalid delta 95
    """

    code = "error"

    def __init__(
        self, *args: object, code: str | None = None, setting: str | None = None, value: Any = None
    ) -> None:
        self.template = str(args[0]) if args else ""
        mark = _MARK.search(self.template)
        super().__init__(*((as_flags(self.template), *args[1:]) if mark else args))
        self.code, self.value = code or self.code, value
        self.setting = setting or (_field_in(mark).partition("=")[0] if mark else None)


class InputError(StreamboundError, ValueError):
    """An argument, setting or file cannot be used. No state has changed."""

    code = "invalid"


class LimitError(InputError):
    """Input goes past a stated limit."""

    code = "limit"


class MergeError(InputError):
    """Two states were made with settings that cannot be joined. `setting` names the first."""

    code = "conflict"


class SnapshotError(InputError):
    """Stored state cannot be opened. `code` is ``newer`` if a later release would open it."""

    code = "damaged"


class EventError(InputError):
    """One event of a batch cannot be used.

    Attributes
    ----------
    reason
        What is wrong and what was expected, without the place.
    position
        The event's index in its batch, from 0.
    field
        The column at fault, where it is known.
    """

    code = "bad_event"

    def __init__(self, reason: str, position: int, field: str | None = None, **facts: Any) -> None:
        super().__init__(reason, position, field, **facts)
        self.reason, self.position, self.field = as_flags(reason), position, field

    def __str__(self) -> str:
        field = "" if self.field is None else f", field {show(self.field)}"
        return f"event at position {self.position}{field}: {self.reason}"


class MissingExtraError(StreamboundError, ImportError):
    """An optional dependency is not installed. The message names the extra that brings it."""

    code = "missing_extra"


class StreamboundWarning(UserWarning):
    """A result is valid, but wider than its method can give, or without some of its windows."""


def reworded(error: InputError, message: str) -> InputError:
    """The same fault in other words."""
    kind = InputError if isinstance(error, EventError) else type(error)
    return kind(message, code=error.code, setting=error.setting, value=error.value)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Say where a fault lies, before its message."""
    try:
        yield
    except InputError as error:
        raise reworded(error, f"{place}: {error.template}") from None


def show(value: object, limit: int = 80) -> str:
    """Quote a user's value for a message: short, and with control characters escaped."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an int of thousands of digits.
        return "a huge number"
    return text if len(text) <= limit else text[: limit - 3] + "..."


def bad(name: str, value: object, wanted: str, advice: str = "") -> InputError:
    """The refusal of a setting's value."""
    message = f"{name} must be {wanted}, not {show(value)}{advice}"
    return InputError(message, setting=name, value=value)


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise bad(name, value, f"a whole number of at least {least}")


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(typed[:80].lower().replace("-", "_"), known, 1)
    return f" (did you mean {near[0]!r}?)" if near else ""


def require(condition: object, problem: str) -> None:
    """Refuse stored state that breaks an invariant, which no checksum can vouch for."""
    if not condition:
        raise SnapshotError(f"the snapshot's content is malformed: {problem}")


def newer(what: str) -> SnapshotError:
    """The refusal of stored state that a later release wrote."""
    return SnapshotError(
        f"{what}, so it is from a newer release; upgrade streambound", code="newer"
    )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which the {extra!r} extra installs: "
            f'run pip install ".[{extra}]" in a clone of streambound'
        ) from error
