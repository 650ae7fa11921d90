"""What all commands share: groups of flags, and how a failure ends the process."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand

from streambound.cli.terminal import note
from streambound.errors import StreamboundError, show

BAD_INPUT, INTERRUPTED = 2, 130


class Command(TyperCommand):
    """Of a flag that takes one value the last one counts, as is usual, but not in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        for flag, times in Counter(order).items():
            if times > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                secret = flag.name == "hash_key"
                last = "the last" if secret else f"the last, {show(values[flag.name or ''])},"
                note(f"warning: {flag.opts[0]} was given {times} times, and only {last} is used")
        return super().parse_args(ctx, args)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass parameter into flags, and turn errors into messages."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(function, eval_str=True).parameters.values():
        if isinstance(kind := parameter.annotation, type) and dataclasses.is_dataclass(kind):
            groups[parameter.name] = kind
            parameters += _parameters_of(kind)
        else:
            parameters.append(parameter)

    @functools.wraps(function)
    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            flags = {field.name: arguments.pop(field.name) for field in dataclasses.fields(group)}
            arguments[name] = group(**flags)
        _guarded(functools.partial(function, **arguments))

    keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameters_of(group: type) -> list[inspect.Parameter]:
    return list(inspect.signature(group, eval_str=True).parameters.values())


def _guarded(action: Callable[[], None]) -> None:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            action()
            sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    except StreamboundError as error:
        note(f"error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except OSError as error:
        note(f"error: {error.filename or 'cannot write the output'}: {error.strerror or error}")
        if not error.filename:
            _discard_output()
        raise typer.Exit(BAD_INPUT) from None


def _discard_output() -> None:
    # Python flushes standard output once more as it exits, and would complain again.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
