"""The set of values that a metric can take."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, show
from streambound.support.numerals import PLAIN
from streambound.support.spec import (
    MAX_CATEGORIES,
    check_count,
    parse_range,
    parse_spec,
    with_ranges,
)
from streambound.text.normalize import text_of

__all__ = ["MAX_CATEGORIES", "Support", "SupportLike"]

SupportLike: TypeAlias = "Support | str | Iterable[float] | Mapping[Any, float]"

# Squares and sums of values must stay finite.
_LARGEST_VALUE = 1e100
_RANGE_READ_SIZE = 64


class Support:
    """Every value that an event can have, declared before any is seen.

    Each guarantee rests on this set being complete: a value that is possible but not yet
    seen still widens the interval.

    Parameters
    ----------
    values
        Numbers in any order, a mapping from label to number, or text such as ``0..20``,
        ``0.5..5:0.5`` or ``free=0,pro=24.99``. Labels of equal value share a category,
        and in text a range stands for its numbers: ``0..6=-100,7..8=0,9..10=100``.
    cap
        Move a number beyond either end onto that end. The mean is then of the capped value.

    Attributes
    ----------
    values, lower, upper
        Each category's value, ascending. For bins: its midpoint, left edge and right edge.
    labels
        Each declared label's value.
    binned, cap
        Whether the categories are bins, and whether numbers beyond the ends are moved.
    is_range
        Whether it is that of a metric's `range`. It then has one bin, and only a `Metric` takes it.

    Raises
    ------
    InputError
        If there is no value, one is not a finite number, or there are more than 10,001.

    Examples
    --------
    >>> Support({"pro": 24.99, "free": 0, "trial": 0}).values.tolist()
    [0.0, 24.99]
    >>> Support.from_edges("0..100:50").upper.tolist()
    [50.0, 100.0]
    """

    values: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    labels: Mapping[str, float]
    binned: bool
    cap: bool
    is_range: bool

    def __init__(
        self, values: str | Iterable[float] | Mapping[Any, float], *, cap: bool = False
    ) -> None:
        declared = parse_spec(values) if isinstance(values, str) else values
        labels: dict[str, float] = {}
        if isinstance(declared, Mapping):
            labels = {label_text(label): _number(value) for label, value in declared.items()}
            if len(labels) < len(declared):
                raise InputError("two labels are the same text once trimmed; keep one of them")
            declared = labels.values()
            # A mapping's labels are taken as they are, so that stored ones keep their meaning.
            labels = with_ranges(labels) if isinstance(values, str) else labels
        points = np.unique(_numbers(declared))
        if not len(points):
            raise InputError("no values were declared; list every value that an event can have")
        self._fill(points, points, labels, cap)

    @classmethod
    def from_edges(cls, edges: str | Iterable[float], *, cap: bool = False) -> Support:
        """Bins for a continuous value. A bin holds its left edge, and the last holds both.

        Parameters
        ----------
        edges
            Rising numbers, or text such as ``0,10,50`` or ``0..100:5``.
        cap
            Move a number beyond either end onto that end.

        Returns
        -------
        A support whose intervals hold wherever events lie within their bins.

        Raises
        ------
        InputError
            If there are not two edges, or they do not rise.

        Examples
        --------
        >>> Support.from_edges([0, 10, 50]).values.tolist()
        [5.0, 30.0]
        """
        declared = parse_spec(edges) if isinstance(edges, str) else edges
        if isinstance(declared, Mapping):
            raise InputError("bin edges take no labels; write 0,10,50 or 0..100:10")
        points = _numbers(declared)
        if len(points) < 2 or not (np.diff(points) > 0).all():
            raise InputError(
                f"bins need two or more edges in rising order, got {show(points.tolist())}"
            )
        support = cls.__new__(cls)
        support._fill(points[:-1], points[1:], {}, cap)  # noqa: SLF001
        return support

    @classmethod
    def of(cls, values: SupportLike) -> Support:
        """Take a support as it is, and make one of anything else.

        Parameters
        ----------
        values
            A `Support`, or what its constructor takes.

        Returns
        -------
        The support.

        Raises
        ------
        InputError
            As the constructor does.

        Examples
        --------
        >>> Support.of("1..3") == Support([3, 2, 1])
        True
        """
        if not isinstance(values, Support):
            return cls(values)
        if values.is_range:
            raise InputError(
                "range: only a Metric keeps the sums that a range needs; use a Monitor or "
                "summarize, or here give bins from Support.from_edges",
                setting="range",
            )
        return values

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest possible value."""
        return float(self.lower[0]), float(self.upper[-1])

    @property
    def read_size(self) -> int:
        """About how many numbers the computing of one interval handles."""
        return _RANGE_READ_SIZE if self.is_range else len(self)

    def _fill(
        self,
        lower: NDArray[np.float64],
        upper: NDArray[np.float64],
        labels: dict[str, float],
        cap: bool,
        is_range: bool = False,
    ) -> None:
        check_count(len(lower))
        self.lower, self.upper, self.values = lower, upper, (lower + upper) / 2
        for array in (self.lower, self.upper, self.values):
            array.flags.writeable = False
        self.labels = MappingProxyType(labels)
        self.binned = lower is not upper
        self.cap = bool(cap)
        self.is_range = is_range
        edges = lower.tobytes(), upper.tobytes()
        self._identity = (*edges, frozenset(labels.items()), self.cap, is_range)
        self._hash = hash(self._identity)

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Support) and self._identity == other._identity

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return load_support, (dump_support(self),)

    def __repr__(self) -> str:
        if self.is_range:
            return f"<Support of {self}{', capped' if self.cap else ''}>"
        maker = "Support.from_edges" if self.binned else "Support"
        return f"{maker}({_declaration(self)!r}{', cap=True' if self.cap else ''})"

    def __str__(self) -> str:
        """The allowed values, short enough for a message."""
        if self.binned:
            return f"any number from {self.lower[0]:.15g} to {self.upper[-1]:.15g}"
        items = [show(label) for label in self.labels] or [f"{v:.15g}" for v in self.values]
        return ", ".join(items if len(items) <= 24 else [*items[:10], "...", *items[-3:]])


def range_support(declared: str | Iterable[float], *, cap: bool = False) -> Support:
    """Return the support of any number between two ends.

    >>> range_support("-50..499.99").extremes
    (-50.0, 499.99)
    """
    ends = _numbers(parse_range(declared) if isinstance(declared, str) else declared)
    if len(ends) != 2 or not ends[1] - ends[0] >= 1 / _LARGEST_VALUE:
        raise InputError(
            "give the least possible value and then a greater one, as in 0..500, "
            f"not {show(declared)}"
        )
    support = Support.__new__(Support)
    support._fill(ends[:1], ends[1:], {}, cap, is_range=True)  # noqa: SLF001
    return support


def dump_support(support: Support) -> dict[str, Any]:
    kind = "edges" if support.binned else "values"
    return {"range" if support.is_range else kind: _declaration(support), "cap": support.cap}


def load_support(state: Mapping[str, Any]) -> Support:
    if "range" in state:
        return range_support(state["range"], cap=state["cap"])
    if "edges" in state:
        return Support.from_edges(state["edges"], cap=state["cap"])
    return Support(state["values"], cap=state["cap"])


def scores_of(support: Support) -> dict[float, float]:
    """The labels that are themselves numbers, such as a survey's scores, with their values."""
    labels = support.labels.items()
    return {float(label): value for label, value in labels if re.fullmatch(PLAIN, label)}


def label_text(label: object) -> str:
    return text_of(label).strip()


def _declaration(support: Support) -> list[float] | dict[str, float]:
    if support.binned:
        return [*support.lower.tolist(), float(support.upper[-1])]
    return dict(support.labels) or list(support.values.tolist())


def _numbers(declared: Iterable[float]) -> NDArray[np.float64]:
    if not isinstance(declared, Iterable) or isinstance(declared, bytes):
        raise InputError(f"expected a list of numbers or a dict of labels, got {show(declared)}")
    numbers = []
    for value in declared:
        numbers.append(_number(value))
        check_count(len(numbers) - 1)
    return np.array(numbers, dtype=np.float64)


def _number(value: Any) -> float:
    if not isinstance(value, Real | Decimal | np.bool_):
        raise InputError(
            f"a declared value must be a number, got {show(value)}; "
            "give labels their numbers, as in {'free': 0, 'pro': 24.99}"
        )
    try:
        # A float32 9.99 means the decimal that it prints as.
        number = float(str(value) if isinstance(value, np.float32) else value)
    except OverflowError:
        number = math.inf
    if not abs(number) <= _LARGEST_VALUE:
        raise InputError(
            f"a declared value must be finite and within ±{_LARGEST_VALUE:g}, got {show(value)}"
        )
    return number + 0.0
