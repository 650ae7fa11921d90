"""What a read asks for, and what it gets back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict

from streambound.bounds import METHODS, Rule
from streambound.bounds.noisy.intervals import check_method
from streambound.bounds.statistics import statistic_of
from streambound.errors import InputError, aside, bad, setting, show
from streambound.fields import MAX_SIZE
from streambound.support import Support
from streambound.support.ranges import as_bins
from streambound.text.normalize import with_delta

MOST_STATS = 8
SUBSCRIBER_SAMPLE = "a subscriber sample"

KeyPart: TypeAlias = str | int | None
Key: TypeAlias = KeyPart | tuple[KeyPart, ...]
Size: TypeAlias = int | Literal["exact"]


class Options(TypedDict, total=False):
    """Settings that one read may change. None leaves a setting as it is."""

    method: str | None
    delta: float | None
    confidence: float | None
    stat: str | Sequence[str] | None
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


@dataclass(frozen=True)
class StatBound(Bound):
    """A `Bound` whose ends are of `stat`, with that statistic's `estimate` from the sample."""

    stat: str
    estimate: float | None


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
    `stats` are those that a read named, and `statistic` is the first of them, or the mean.
    """

    rule: Rule
    target: str
    support: Support
    counts_replaced_by: str | None
    noisy: bool = False
    statistic: str = "mean"
    stats: tuple[str, ...] = ()
    sampled_across_keys: bool = False

    def __post_init__(self) -> None:
        for name in self.stats:
            statistic_of(name, self.support)
        if self.sampled_across_keys and self.target == "stream":
            raise InputError(
                "target 'stream' cannot be read from one sample of subscribers for all keys; "
                f'keep them all with size="exact"{aside("size", "exact")}',
                setting="target",
            )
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
        self.rule.check(as_bins(self.support))
        if self.counts_replaced_by == SUBSCRIBER_SAMPLE and METHODS[self.rule.method].anytime:
            raise InputError(
                f"method {self.rule.method!r} needs counts that only grow, and a subscriber's "
                f"figure can still change. In files, frames and Spark batches, {setting('within')} "
                "makes each final, as in 14d after their start; otherwise use another method"
            )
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
        given = with_delta(given)
        target, stats = given.pop("target", self.target), stats_in(given.pop("stat", self.stats))
        if given.get("method", self.rule.method) != self.rule.method:
            given = {"clusters": None, "failures": None, **given}
        rule, statistic = replace(self.rule, **given), stats[0] if stats else "mean"
        statistic = self.statistic if stats == self.stats else statistic
        return replace(self, rule=rule, target=target, stats=stats, statistic=statistic)

    def each(self) -> list[Query]:
        """One query for each statistic."""
        several = len(self.stats) > 1
        return [replace(self, statistic=s, stats=(s,)) for s in self.stats] if several else [self]

    def only(self) -> Query:
        if len(self.stats) > 1:
            raise InputError("stat: get gives one interval; name one stat, or ask for a table")
        return self

    def shared_among(self, rows: int) -> Query:
        """The query whose intervals hold for all these rows, of each statistic, together."""
        return self.changed({"delta": self.rule.delta / max(rows, 1) / max(len(self.stats), 1)})


def stats_in(given: object) -> tuple[str, ...]:
    """The names in a text or a list of texts, which commas may also divide."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        names = dict.fromkeys(name.strip() for text in texts for name in text.split(","))
        if len(names) <= MOST_STATS:
            return tuple(names)
    raise bad("stat", given, f"up to {MOST_STATS} names, such as median or p95")


def slots_of(size: object) -> int | None:
    """The number of slots, or None for exact counts."""
    if isinstance(size, str) and size == "exact":
        return None
    if isinstance(size, Integral) and not isinstance(size, bool) and 1 <= int(size) <= MAX_SIZE:
        return int(size)
    raise bad("size", size, f"a whole number from 1 to {MAX_SIZE:,}, or 'exact'")
