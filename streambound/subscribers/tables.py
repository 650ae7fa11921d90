"""The finite tables that the stage reads. Each can be read more than once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from streambound.arrow_columns import Column
from streambound.errors import EventError, InputError, reworded, setting, show
from streambound.monitor.ingest.frames import named_columns, sparse_columns

_ROWS_AT_ONCE = 1 << 19
# What follows the error of a column that the assignments lack.
OTHER_NAMES = (
    f". The assignments need the key; name their id with {setting('assigned_unit')} and their "
    f"time with {setting('assigned_at')}, if those differ from the events'"
)


class Rows(NamedTuple):
    """Consecutive rows of a table. `locate` says where one is, for an error."""

    columns: dict[str, Column]
    locate: Callable[[int], str]

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        try:
            yield
        except EventError as error:
            place = f"{self.locate(error.position)}, column {show(error.field)}"
            raise reworded(error, f"{place}: {error.template}") from None


class Table(Protocol):
    def present(self, names: Sequence[str]) -> list[str]:
        """Return those of these columns that the table has."""

    def read(self, names: Sequence[str]) -> Iterator[Rows]:
        """Yield these columns, from the first row on. No batch is empty."""


class FrameTable:
    """A data frame in memory, or a dict of columns. Errors call it `name`, and end in `advice`."""

    def __init__(self, frame: Any, name: str, advice: str = "") -> None:
        self._frame = frame
        self._name = name
        self._advice = advice

    def present(self, names: Sequence[str]) -> list[str]:
        def is_present(name: str) -> bool:
            try:
                return not sparse_columns(self._frame, [name])[1]
            except InputError:
                return False

        return list(filter(is_present, names))

    def read(self, names: Sequence[str]) -> Iterator[Rows]:
        if isinstance(self._frame, list) and not self._frame:
            return
        try:
            columns = named_columns(self._frame, names)
        except InputError as error:
            raise reworded(error, f"{self._name}: {error.template}{self._advice}") from None
        for start in range(0, len(columns[names[0]]), _ROWS_AT_ONCE):
            part = {name: each[start : start + _ROWS_AT_ONCE] for name, each in columns.items()}
            yield Rows(part, self._locator(start))

    def _locator(self, start: int) -> Callable[[int], str]:
        return lambda row: f"{self._name}, position {start + row}"
