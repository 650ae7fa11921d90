"""What every sampler offers, and the array helpers that they share."""

from __future__ import annotations

from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streambound.errors import require

Rows = NDArray[np.int64]
Counts = NDArray[np.int64]
ArrayT = TypeVar("ArrayT", bound=np.ndarray[Any, Any])


class Sampler(Protocol):
    """The samples of many keys, by row. `stamps` and `counts` need `settle` first."""

    def reserve(self, rows: int, stored_size: int = 0) -> None:
        """Make room for so many rows, and for as much as `stored_size` has counted."""

    def stored_size(self) -> int:
        """About how many numbers a dump would hold."""

    def check(self, rows: Rows, batch: Any) -> None:
        """Raise if `add` would pass a limit. A row of -1 is a key not yet held."""

    def add(self, rows: Rows, batch: Any) -> None:
        """Take a reduced batch, whose i-th key has row ``rows[i]``."""

    def check_merge(self, rows: Rows, other: Self) -> None: ...

    def merge(self, rows: Rows, other: Self, theirs: Rows) -> None:
        """Take in their rows `theirs` as these `rows`."""

    def settle(self, rows: Rows) -> None:
        """Bring these rows' samples up to date."""

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        """Non-zero numbers that change whenever a row's sample does."""

    def seen(self, rows: Rows) -> NDArray[np.int64]: ...

    def complete(self, rows: Rows) -> NDArray[np.bool_]:
        """Whether the sample is everything that was seen."""

    def counts(self, rows: Rows, target: str) -> Counts: ...

    def read(self, row: int) -> tuple[int, int, bool]:
        """Settle one row, and return its stamp, `seen` and `complete`."""

    def row_counts(self, row: int, target: str) -> list[int]: ...

    def dump(self, rows: Rows | slice) -> dict[str, Any]: ...

    def load(self, rows: int, state: dict[str, Any]) -> None: ...


def grown(array: ArrayT, rows: int) -> ArrayT:
    """The array with at least this many rows; new ones are zero."""
    if rows <= len(array):
        return array
    larger = np.zeros((max(rows, len(array) * 5 // 4 + 8), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger  # type: ignore[return-value]


def stored_array(
    state: dict[str, Any], name: str, dtype: type[np.generic], length: int | None = None
) -> NDArray[Any]:
    array: NDArray[Any] = state[name]
    require(array.dtype == dtype and length in (None, len(array)), f"{name} has the wrong shape")
    return array


def within(array: NDArray[Any], low: float, high: float) -> bool:
    return bool(((array >= low) & (array <= high)).all())
