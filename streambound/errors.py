"""The errors and the warning that streambound raises."""

from __future__ import annotations

import importlib
from types import ModuleType


class StreamboundError(Exception):
    """Base of every error that streambound raises on purpose."""


class InputError(StreamboundError, ValueError):
    """An argument, setting or file cannot be used. No state has changed."""


class LimitError(InputError):
    """Input goes past a stated limit."""


class MergeError(InputError):
    """Two states were made with settings that cannot be joined."""


class SnapshotError(InputError):
    """Stored state is damaged, of another family, or from a newer release."""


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

    def __init__(self, reason: str, position: int, field: str | None = None) -> None:
        super().__init__(reason, position, field)
        self.reason = reason
        self.position = position
        self.field = field

    def __str__(self) -> str:
        field = "" if self.field is None else f", field {show(self.field)}"
        return f"event at position {self.position}{field}: {self.reason}"


class MissingExtraError(StreamboundError, ImportError):
    """An optional dependency is not installed."""


class StreamboundWarning(UserWarning):
    """A result is valid, but wider than its method can give, or without some of its windows."""


def show(value: object, limit: int = 80) -> str:
    """Quote a user's value for a message: short, and with control characters escaped."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an int of thousands of digits.
        return "a huge number"
    return text if len(text) <= limit else text[: limit - 3] + "..."


def require(condition: object, problem: str) -> None:
    """Refuse stored state that breaks an invariant, which no checksum can vouch for."""
    if not condition:
        raise SnapshotError(f"the snapshot's content is malformed: {problem}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which the {extra!r} extra installs: "
            f'run pip install ".[{extra}]" in a clone of streambound'
        ) from error
