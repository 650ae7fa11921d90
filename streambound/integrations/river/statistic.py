"""A river statistic whose value is an interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from river import stats

from streambound.bounder import Bounder
from streambound.bounds import METHODS, Rule
from streambound.errors import InputError, show, whole_number
from streambound.integrations.river.cloning import Cloning
from streambound.query import Bound, Query, Size, slots_of
from streambound.results.estimates import bound, unseen
from streambound.state.keyed import SampleFactory
from streambound.support import Support
from streambound.support.declared import SupportLike
from streambound.support.observed import Matcher
from streambound.text.formatting import outward, places_for
from streambound.text.normalize import delta_of


@dataclass
class _Template:
    """The settings and seed of a `MeanBounds`, which river's `Agg` deep-copies for each key.

    A copy shares the settings, and gets a new seed derived from this one. `MeanBounds` cannot have
    this `__deepcopy__` itself: `Rolling` forwards unknown attributes to the statistic that it
    wraps, so a copy of the `Rolling` would lose its window.
    """

    query: Query
    matcher: Matcher
    seed: np.random.SeedSequence | None

    def __deepcopy__(self, memo: dict[int, Any]) -> _Template:
        return _Template(self.query, self.matcher, self.seed and self.seed.spawn(1)[0])


class MeanBounds(Cloning, stats.base.Univariate[Bound]):
    """A running interval that misses the mean with chance at most `delta`, at any sample size.

    `get` returns a `Bound`. With exact counts the statistic can `revert`, and so works inside
    `utils.Rolling` and `utils.TimeRolling`.

    Parameters
    ----------
    values, size, target, method, delta, confidence, side, clusters, failures
        As in `Bounder`, except that counts are exact by default.
    seed
        Makes a reservoir repeatable. Each deep copy of an unused statistic, which is what `Agg`
        makes for a new key, draws its own random numbers.

    Raises
    ------
    InputError
        If the values or a setting cannot be used.

    Examples
    --------
    >>> stat = MeanBounds({"free": 0, "basic": 9.99, "pro": 24.99})
    >>> for tier in ["free"] * 60 + ["basic"] * 30 + ["pro"] * 10:
    ...     stat.update(tier)
    >>> round(stat.get().low, 2), round(stat.get().high, 2)
    (3.56, 7.98)
    """

    def __init__(
        self,
        values: SupportLike,
        size: Size = "exact",
        *,
        target: str = "process",
        method: str = "nest",
        delta: float = 0.05,
        confidence: float | None = None,
        side: str = "both",
        clusters: int | None = None,
        failures: int | None = None,
        seed: int | None = None,
    ) -> None:
        delta = delta_of(delta, confidence)
        # river clones an object from the attributes that are named after its parameters.
        self.size, self.target, self.seed = size, target, seed
        self.method, self.delta, self.side = method, delta, side
        self.clusters, self.failures = clusters, failures

        support = Support.of(values)
        rule = Rule(method, delta, side, clusters, failures)
        query = Query(rule, target, support, "a reservoir" if slots_of(size) else None)
        root = None if seed is None else np.random.SeedSequence(whole_number("seed", seed, 0))
        self._template = _Template(query, Matcher(support, warns=True), root)
        # A Bounder cannot forget an event, so exact counts are kept here, by category.
        self._counts: dict[int, int] = {}
        self._reservoir: Bounder | None = None
        self._bound: Bound | None = None

    @property
    def values(self) -> Support:
        """The possible values."""
        return self._template.query.support

    @property
    def name(self) -> str:
        """What `Agg` calls the feature."""
        return "mean_bounds"

    def update(self, x: Any) -> None:
        """Add one event.

        Parameters
        ----------
        x
            A declared label or number.

        Raises
        ------
        InputError
            If the value is not declared. It is not counted.

        Examples
        --------
        >>> stat = MeanBounds("1..5")
        >>> stat.update(4)
        >>> stat.get().n
        1
        """
        category = self._template.matcher.category(x)
        if self.size == "exact":
            self._counts[category] = self._counts.get(category, 0) + 1
        else:
            if self._reservoir is None:
                self._reservoir = self._new_reservoir()
            self._reservoir.update(None, x)
        self._bound = None

    def revert(self, x: Any) -> None:
        """Take back an event that `update` added.

        Parameters
        ----------
        x
            Its value.

        Raises
        ------
        InputError
            If no such event is held, the counts are not exact, or the method is ``"anytime"``.

        Examples
        --------
        >>> stat = MeanBounds("1..5")
        >>> stat.update(4)
        >>> stat.revert(4)
        >>> stat.get().n
        0
        """
        if self.size != "exact":
            raise InputError('a reservoir cannot take back an event; use size="exact"')
        if METHODS[self.method].anytime:
            raise InputError(
                f"method {self.method!r} needs counts that only grow; "
                "in a rolling window, use another method"
            )
        category = self._template.matcher.category(x)
        if category not in self._counts:
            raise InputError(f"no event of value {show(x)} is held; revert only what was added")
        self._counts[category] -= 1
        if not self._counts[category]:
            del self._counts[category]
        self._bound = None

    def get(self) -> Bound:
        """The interval.

        Returns
        -------
        A `Bound`. With no events it is the whole support, and `mean` is None.

        Examples
        --------
        >>> stat = MeanBounds("1..5")
        >>> stat.update(4)
        >>> stat.get().mean
        4.0
        """
        if self._bound is None:
            self._bound = self._read()
        return self._bound

    def __repr__(self) -> str:
        found = self.get()
        ends = outward(found.low, found.high, (places_for(found.low, found.high) or 0) + 2)
        low, high = (f"{end:z,f}".rstrip("0").rstrip(".") for end in ends)
        return f"{type(self).__name__}: {low} to {high} (n={found.n:,})"

    def _take_events(self, other: Self) -> None:
        self._counts = dict(other._counts)
        if other._reservoir is not None:
            self._reservoir = self._new_reservoir()
            self._reservoir.merge(other._reservoir)

    def _new_reservoir(self) -> Bounder:
        # Made at the first event, so that copies taken before then share no randomness.
        return Bounder(**{**self._get_params(), "seed": self._template.seed})

    def _read(self) -> Bound:
        if self._reservoir is not None:
            return self._reservoir.get(None)
        query = self._template.query
        if not self._counts:
            return unseen(None, query)
        samples = SampleFactory(query.support, None).blank(b"")
        samples.index.append(None)
        samples.sampler.reserve(1)
        for category, count in self._counts.items():
            samples.sampler.add_one(0, category, count)
        return bound(samples, query, None)
