"""What a read asks for, and what it gets back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypedDict

from streambound.bounds import METHODS, Rule
from streambound.bounds.noisy import check_method
from streambound.declaration import MAX_SIZE
from streambound.errors import InputError, aside, bad, show
from streambound.support import Support

if TYPE_CHECKING:
    from streambound.state.keys import Key

Size: TypeAlias = int | Literal["exact"]


class Options(TypedDict, total=False):
    """Settings that one read may change. None leaves a setting as it is."""

    method: str | None
    delta: float | None
    side: str | None
    target: str | None
    clusters: int | None
    failures: int | None


@dataclass(frozen=True)
class Bound:
    """One key's interval: the mean lies from `low` to `high`, except with chance `delta`.

    Attributes
    ----------
    key
        The key that was asked for.
    low, high
        The ends. With no events they are those of the support.
    method, delta
        The method behind the interval, and its chance of a miss.
    seen
        The key's number of events, or of subscribers where those are sampled.
    n, mean
        The size and the mean of the sample behind the interval. `mean` is None if it is empty.
    target
        Whose mean: the ``process`` that makes the events, or the ``stream`` seen so far.

    Examples
    --------
    >>> from streambound import Bounder
    >>> bound = Bounder("1..5").get("unseen")
    >>> bound.n, bound.low, bound.high
    (0, 1.0, 5.0)
    """

    key: Key
    seen: int
    n: int
    mean: float | None
    low: float
    high: float
    method: str
    delta: float
    target: str


class CacheInfo(NamedTuple):
    """Keys answered from memory or recomputed, and the process-wide inversion cache."""

    hits: int
    misses: int
    inversion_hits: int
    inversion_misses: int
    inversion_bytes: int
    inversion_max_bytes: int


@dataclass(frozen=True)
class Query:
    """A statistic, a rule and a target that suit the counts they will be applied to.

    `counts_replaced_by` names what keeps those counts from only growing, if anything does.
    """

    rule: Rule
    target: str
    support: Support
    counts_replaced_by: str | None
    noisy: bool = False
    statistic: str = "mean"

    def __post_init__(self) -> None:
        if self.target not in ("process", "stream"):
            raise bad("target", self.target, "'process' or 'stream'")
        if self.noisy:
            check_method(self.rule.method)
        if self.noisy and self.target != "process":
            raise InputError(
                f"target {self.target!r} needs slot counts, which reveal too much of one event; "
                "with epsilon, use target 'process'",
                setting="target",
            )
        self.rule.check(self.support)
        if self.counts_replaced_by and METHODS[self.rule.method].anytime:
            raise InputError(
                f"method {self.rule.method!r} needs counts that only grow, and "
                f"{self.counts_replaced_by} replaces its contents; count events with "
                f'size="exact"{aside("size", "exact")}, in tumbling windows or none'
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """river's statistics pickle a query, and the first release had another name in it."""
        vars(self).update({"counts_replaced_by": state.pop("replaces", None), **state})

    def changed(self, options: Options) -> Query:
        given: dict[str, Any] = {name: v for name, v in options.items() if v is not None}
        if unknown := options.keys() - Options.__annotations__.keys():
            raise InputError(
                f"unknown option {show(min(unknown))}; "
                f"the options are {', '.join(Options.__annotations__)}"
            )
        target = given.pop("target", self.target)
        if given.get("method", self.rule.method) != self.rule.method:
            given = {"clusters": None, "failures": None, **given}
        return replace(self, rule=replace(self.rule, **given), target=target)

    def shared_among(self, rows: int) -> Query:
        """The query whose intervals hold for all these rows together."""
        return self.changed({"delta": self.rule.delta / max(rows, 1)})


def slots_of(size: object) -> int | None:
    """The number of slots, or None for exact counts."""
    if isinstance(size, str) and size == "exact":
        return None
    if isinstance(size, Integral) and not isinstance(size, bool) and 1 <= int(size) <= MAX_SIZE:
        return int(size)
    raise bad("size", size, f"a whole number from 1 to {MAX_SIZE:,}, or 'exact'")
