"""What a read asks for, and what it gets back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict

from streambound.bounds import METHODS, Rule
from streambound.errors import InputError, show
from streambound.keys import Key
from streambound.support import Support

Size: TypeAlias = int | Literal["exact"]

DEFAULT_SIZE = 1024
MAX_SIZE = 10_000_000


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
    seen
        The key's number of events, or of subscribers where those are sampled.
    n, mean
        The size and the mean of the sample behind the interval. `mean` is None if it is empty.
    target
        Whose mean: the ``process`` that makes the events, or the ``stream`` seen so far.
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
    """A rule and a target that suit the state they will be applied to.

    `replaces` names what replaces that state's counts, if anything does.
    """

    rule: Rule
    target: str
    support: Support
    replaces: str | None

    def __post_init__(self) -> None:
        if self.target not in ("process", "stream"):
            raise InputError(f"target must be 'process' or 'stream', not {show(self.target)}")
        self.rule.check(self.support)
        if self.replaces and METHODS[self.rule.method].anytime:
            raise InputError(
                f"method {self.rule.method!r} needs counts that only grow, and {self.replaces} "
                'replaces its contents; count events with size="exact" (--size exact), '
                "in tumbling windows or none"
            )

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
    raise InputError(
        f"size must be a whole number from 1 to {MAX_SIZE:,}, or 'exact', not {show(size)}"
    )


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise InputError(f"{name} must be a whole number of at least {least}, not {show(value)}")
