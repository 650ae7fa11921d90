"""Connects each declared command to its work, and turns signals and errors into exit codes."""

from __future__ import annotations

import functools
import inspect
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from inspect import Parameter
from typing import Annotated, Any, cast

import typer
from typer.core import TyperCommand

from streambound.cli.flags import FlagGroup
from streambound.cli.output.stdout import discard
from streambound.cli.output.terminal import note
from streambound.cli.short_help import short_help
from streambound.errors import StreamboundError, show

# Exit codes.
BAD_INPUT = 2
INTERRUPTED = 130


class Command(TyperCommand):
    """A typer command that warns when a flag that takes one value is given several times.

    The last value is used, as is usual. Its `--help` is short, and `--help-all` is typer's own.
    """

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(short_help(self, self.get_usage(ctx)))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        for flag, times in Counter(order).items():
            if times > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                secret = flag.name == "hash_key"
                last = "the last" if secret else f"the last, {show(values[flag.name or ''])},"
                note(f"warning: {flag.opts[0]} was given {times} times, and only {last} is used")
        return super().parse_args(ctx, args)


def _show_all_flags(ctx: typer.Context, asked: bool) -> None:
    if asked:
        formatter = ctx.make_formatter()
        TyperCommand.format_help(cast(TyperCommand, ctx.command), ctx, formatter)
        print(formatter.getvalue(), end="")
        raise typer.Exit


_HELP_ALL = Parameter(
    "help_all",
    Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool,
        typer.Option("--help-all", is_eager=True, callback=_show_all_flags, help="List all flags."),
    ],
)


def command(signature: Callable[..., None]) -> Callable[..., None]:
    """Turn a signature from `commands` into the function that typer calls.

    Typer sees a parameter for each flag of each `FlagGroup`. The returned function gathers those
    into one dict per group again, imports the command's module from `cli/run/`, and runs it.
    """
    parameters: list[Parameter] = []
    groups: dict[str, FlagGroup] = {}
    for parameter in inspect.signature(signature).parameters.values():
        group = parameter.annotation.__metadata__[0]
        if isinstance(group, FlagGroup):
            groups[parameter.name] = group
            parameters += (
                Parameter(name, Parameter.KEYWORD_ONLY, annotation=kind, default=default)
                for name, (kind, default) in group.items()
            )
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))

    parameters.append(_HELP_ALL)

    @functools.wraps(signature)
    def run(**arguments: Any) -> None:
        del arguments[_HELP_ALL.name]
        # All flags are taken out first, as a group may have the name of another group's flag.
        given = {name: {f: arguments.pop(f) for f in group} for name, group in groups.items()}
        for name, flags in given.items():
            arguments[name] = {flag: v for flag, v in flags.items() if v not in (None, [])}
        _run_reporting_errors(
            lambda: import_module(f"streambound.cli.run.{signature.__name__}").run(**arguments)
        )

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@contextmanager
def deferred_interrupts(received: list[int]) -> Iterator[list[int]]:
    """Append Ctrl-C and SIGTERM to `received` instead of stopping the program.

    The caller checks the list between batches, so that no batch is left half added.
    """
    signals = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda got, _: received.append(got)) for number in signals]
    try:
        yield received
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)


def _run_reporting_errors(action: Callable[[], None]) -> None:
    """Run a command. Print its warnings and expected errors as messages, with no traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            action()
            if sys.stdout:
                sys.stdout.flush()
    except BrokenPipeError:
        discard(sys.stdout)
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    except StreamboundError as error:
        note(f"error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        note("error: out of memory; use fewer keys, values or windows, or a smaller --size")
        raise typer.Exit(BAD_INPUT) from None
    except OSError as error:
        note(f"error: {error.filename or 'cannot write the output'}: {error.strerror or error}")
        if not error.filename:
            discard(sys.stdout)
        raise typer.Exit(BAD_INPUT) from None
