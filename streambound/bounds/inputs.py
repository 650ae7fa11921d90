"""Check a caller's counts and values, and line them up by category."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streambound.bounds.arrays import Floats, Ints
from streambound.bounds.labelled import by_label, index_of, is_default
from streambound.errors import InputError, LimitError, show
from streambound.support.declared import Support, SupportLike
from streambound.support.spec import parse_spec

MAX_N = 2**48

Counts: TypeAlias = "ArrayLike | Mapping[Any, float] | Sequence[Mapping[Any, float]]"

_Number = TypeVar("_Number", np.int64, np.float64)


def aligned(
    numbers: Any, values: SupportLike, check: Callable[[Any, int], NDArray[_Number]]
) -> tuple[Support, NDArray[_Number]]:
    """The support, and the checked numbers by its categories: by label if they have any."""
    support, in_order = categories_of(values)
    names, index = support, index_of(values)
    if index is not None and not is_default(index):
        if index.equals(index_of(numbers)):
            # Two columns of one frame, however it was sorted or filtered.
            numbers = numbers.tolist() if numbers.ndim == 1 else numbers
        elif index.is_unique and all(isinstance(label, str) for label in index):
            names = Support(dict(zip(index, values, strict=True)))  # type: ignore[arg-type]

    def one(row: Any) -> NDArray[_Number]:
        given, categories = by_label(row, names) or (row, in_order)
        return _by_category(check(given, len(categories)), categories, len(support))

    rows = numbers if isinstance(numbers, list | tuple) else ()
    if any(isinstance(row, Mapping) or index_of(row) is not None for row in rows):
        return support, check([one(row) for row in rows], len(support))
    return support, one(numbers)


def categories_of(values: SupportLike) -> tuple[Support, NDArray[np.intp]]:
    """The support, and the category of each value in the order given."""
    if isinstance(values, Support):
        return Support.of(values), np.arange(len(values))
    given: Any = parse_spec(values) if isinstance(values, str) else values
    if isinstance(given, set | frozenset):
        raise InputError("a set of values has no order for the counts to follow: give a list")
    if isinstance(given, np.ndarray):
        given = list(given) if given.ndim else given.item()
    elif isinstance(given, Iterable) and not isinstance(given, Mapping | bytes):
        given = list(given)
    support = Support.of(given)
    numbers = [
        float(value) if isinstance(value, int | float) else Support.of([value]).values[0]
        for value in (given.values() if isinstance(given, Mapping) else given)
    ]
    return support, np.searchsorted(support.values, numbers)


def _by_category(
    table: NDArray[_Number], categories: NDArray[np.intp], count: int
) -> NDArray[_Number]:
    """Put the columns in ascending order of value, and add those of equal value."""
    if len(categories) == count and (np.diff(categories) > 0).all():
        return table
    ascending = np.zeros((*table.shape[:-1], count), table.dtype)
    np.add.at(ascending.T, categories, table.T)
    return ascending


def checked_counts(counts: ArrayLike, columns: int) -> Ints:
    """Whole numbers in one or two dimensions, with `columns` to a row."""
    table = _non_negative(counts, "counts", columns)
    if table.ndim > 2:
        raise InputError(f"counts must be one row or a table of rows, not {table.ndim}-dimensional")
    if table.dtype.kind == "f" and (broken := table != np.floor(table)).any():
        raise InputError(
            f"counts must be whole numbers of events, not {show(table[broken][0].item())}"
        )
    if table.max(initial=0).item() > MAX_N or (table.sum(axis=-1, dtype=np.float64) > MAX_N).any():
        raise LimitError(f"a sample may hold at most 2**48 = {MAX_N:,} events; these hold more")
    return table.astype(np.int64, copy=False)


def checked_proportions(proportions: ArrayLike, columns: int) -> Floats:
    """One row of weights, scaled so that the largest is 1."""
    row = _non_negative(proportions, "proportions", columns).astype(np.float64)
    if row.ndim != 1 or not row.any():
        raise InputError(f"proportions must be one row, not all zero; got {show(proportions)}")
    scaled: Floats = row / row.max()
    return scaled


def _non_negative(numbers: ArrayLike, name: str, columns: int) -> NDArray[Any]:
    try:
        table = np.asarray(numbers)
        if table.dtype == object and all(isinstance(number, Real) for number in table.flat):
            table = table.astype(np.float64)  # Integers too large for numpy, or mixed types.
    except (ValueError, TypeError, OverflowError):
        table = np.asarray(None)
    if table.dtype.kind not in "iuf" or table.ndim == 0 or np.ma.is_masked(numbers):
        raise InputError(
            f"{name} must be a list of numbers, one for each value, or equal rows of them; "
            f"got {show(numbers)}"
        )
    if table.shape[-1] != columns:
        raise InputError(
            f"got {table.shape[-1]} {name} for {columns} values: "
            "give one for each value, with 0 for a value not seen"
        )
    if (bad := ~np.isfinite(table) | (table < 0)).any():
        raise InputError(f"{name} must be finite and at least 0, not {show(table[bad][0].item())}")
    return table
