"""Counts that say which value they belong to: a mapping, a pandas Series or a data frame."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, show
from streambound.support.declared import Support

# What pandas, polars and Arrow call the column that their counting adds.
_COUNT_COLUMNS = ("count", "counts", "proportion", "len", "size", 0)


class Labelled(NamedTuple):
    """`numbers` has one entry, or one column, for each label."""

    labels: list[Any]
    numbers: Any


def is_default(index: Any) -> bool:
    """Whether a pandas index is the 0, 1, 2, ... that it gives where no labels were."""
    return (getattr(index, "start", None), getattr(index, "step", None)) == (0, 1) and (
        index.name is None
    )


def index_of(data: Any) -> Any:
    """A pandas object's index, or None."""
    return data.index if hasattr(data, "iloc") else None


def by_label(data: Any, support: Support) -> tuple[Any, NDArray[np.intp]] | None:
    """The numbers and each one's category, or None if they go by position."""
    for labels, numbers in _readings(data):
        categories = _categories(labels, support, capping=isinstance(data, Mapping))
        if labels and (categories < 0).all() and not isinstance(data, Mapping):
            continue
        if (categories < 0).any():
            unknown = [label for label, at in zip(labels, categories, strict=True) if at < 0]
            raise InputError(
                f"the labels {show(unknown, 200)} are not among the declared values ({support}); "
                "declare them or drop them, or give a plain list to go by position"
            )
        if len(set(map(repr, labels))) < len(labels):
            raise InputError(
                f"a value is named twice in {show(labels, 200)}; "
                "give each sample a row of its own, as unstack or pivot does"
            )
        return numbers, categories
    return None


def _readings(data: Any) -> Iterable[Labelled]:
    """The ways in which the data might be labelled, the most usual first."""
    if isinstance(data, Mapping):
        yield Labelled(list(data), list(data.values()))
    elif hasattr(data, "columns") or str(getattr(data, "type", "")).startswith("struct"):
        yield from _frame_readings(data)
    elif (index := index_of(data)) is not None and not is_default(index):
        yield Labelled(_innermost(index), data.tolist())


def _frame_readings(frame: Any) -> Iterable[Labelled]:
    names, columns = _columns(frame)
    default = hasattr(frame, "iloc") and is_default(frame.columns)
    if len(names) == 2 and names[1] in _COUNT_COLUMNS and isinstance(names[0], str):
        yield Labelled(*columns)
    if not default:
        yield Labelled(names, np.array(columns, object).T)
    if len(names) == 1 and (index := index_of(frame)) is not None and not is_default(index):
        yield Labelled(_innermost(index), columns[0])


def _columns(frame: Any) -> tuple[list[Any], list[list[Any]]]:
    if hasattr(frame, "iloc"):
        return _innermost(frame.columns), [column.tolist() for _, column in frame.items()]
    import narwhals
    import pyarrow as pa

    if isinstance(frame, pa.RecordBatch | pa.Array | pa.ChunkedArray):
        frame = pa.table(frame)
    found = narwhals.from_native(frame, eager_only=True, pass_through=True)
    if not isinstance(found, narwhals.DataFrame):
        raise InputError(f"a frame of counts must be in memory, not {show(frame)}; collect it")
    return found.columns, [column.to_list() for column in found.iter_columns()]


def _innermost(index: Any) -> list[Any]:
    labels = list(index.get_level_values(-1))
    if index.nlevels > 1 and len(set(index.droplevel(-1))) > 1:
        # These are several samples end to end, which must not be added up as one.
        return labels * 2
    return labels


def _categories(labels: list[Any], support: Support, *, capping: bool) -> NDArray[np.intp]:
    """Each label's category, or a negative number."""
    from streambound.support.observed import Matcher

    matcher = Matcher(support)
    if not support.binned:
        categories, capped = matcher.categories(labels)
        # Any number can be capped, so that alone does not show that the labels are values.
        named = capping or ((categories >= 0) & ~capped).any()
        return np.where(named, categories, -1)
    if any(hasattr(label, "right") for label in labels):
        return np.array([_bin_of(label, support) for label in labels], np.intp)
    numbers = matcher.numbers(labels).numbers
    # Any number lies in some bin, but only a left edge or a midpoint is a bin's name.
    found = [
        np.where(np.isin(numbers, marks), np.searchsorted(marks, numbers), -1)
        for marks in (support.lower, support.values)
    ]
    return max(found, key=lambda categories: int((categories >= 0).sum()))


def _bin_of(interval: Any, support: Support) -> int:
    left, right = getattr(interval, "left", math.nan), getattr(interval, "right", math.nan)
    # To take in the lowest edge, pandas.cut moves it down by 0.001, or by that share of the range.
    slack = 1.001e-3 * max(1.0, float(support.upper[-1] - support.lower[0]))
    lowest = (np.arange(len(support)) == 0) & (0 <= support.lower[0] - left <= slack)
    fits = (support.upper == right) & ((support.lower == left) | lowest)
    return int(fits.argmax()) if fits.any() else -1
