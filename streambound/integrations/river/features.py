"""river transformers that turn each key's interval into features."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any, Self

from river import base

from streambound.bounder import Bounder
from streambound.integrations.river.cloning import Cloning
from streambound.query import Key, Size
from streambound.support import Support
from streambound.support.declared import SupportLike
from streambound.text.normalize import delta_of

Features = dict[Any, Any]


class _KeyedBounds(Cloning):
    """The base class of the two transformers, which differ only in where the value comes from."""

    def __init__(
        self, subject: str, by: str | list[str] | None, values: SupportLike, **settings: Any
    ) -> None:
        self.bounder = Bounder(values, **settings)
        self.missing = 0
        # river clones an object from the attributes that are named after its parameters.
        vars(self).update(settings, by=by, values=self.bounder.support)
        self._by = [by] if isinstance(by, str) else list(by or ())
        self._subject = subject
        self._suffix = f"_by_{'_and_'.join(self._by)}" if self._by else ""

    def transform_one(self, x: Features) -> Features:
        """The features for an event's key.

        Parameters
        ----------
        x
            The event.

        Returns
        -------
        The low end, high end and mean, by their names. An unseen key has no mean.

        Examples
        --------
        >>> BoundsAgg("stars", None, "1..5").transform_one({})
        {'stars_low': 1.0, 'stars_high': 5.0}
        """
        bound = self.bounder.get(self._key(x))
        estimates = {"low": bound.low, "high": bound.high, "mean": bound.mean}
        return {self._feature(name): v for name, v in estimates.items() if v is not None}

    def __str__(self) -> str:
        return self._feature("bounds")

    def _take_events(self, other: Self) -> None:
        self.bounder.merge(other.bounder)
        self.missing = other.missing

    def _feature(self, estimate: str) -> str:
        return f"{self._subject}_{estimate}{self._suffix}"

    def _key(self, x: Features) -> Key:
        """Return the event's key: one feature's value, a tuple of several, or None without `by`."""
        return x.get(self._by[0]) if len(self._by) == 1 else tuple(map(x.get, self._by)) or None

    def _learn(self, x: Features, value: Any) -> None:
        if value is None or (isinstance(value, Real) and math.isnan(value)):
            self.missing += 1
        else:
            self.bounder.update(self._key(x), value)


class BoundsAgg(_KeyedBounds, base.Transformer):
    """Features for each key's mean: the ends of an interval that holds it, and the estimate.

    Like `feature_extraction.Agg`, it returns only the new features; join others with ``+``.

    Parameters
    ----------
    on
        The feature whose mean is bounded.
    by
        The feature or features that make the key, or None for one group.
    values, size, target, method, delta, confidence, side, seed
        As in `Bounder`, except that counts are exact by default.

    Attributes
    ----------
    bounder
        The `Bounder` that holds every key.
    missing
        How many events had no value, and were not counted.

    Raises
    ------
    InputError
        If the values or a setting cannot be used.

    Examples
    --------
    >>> agg = BoundsAgg(on="stars", by="shop", values="1..5")
    >>> for stars in [4, 5] * 20:
    ...     agg.learn_one({"shop": "north", "stars": stars})
    >>> {name: round(v, 2) for name, v in agg.transform_one({"shop": "north"}).items()}
    {'stars_low_by_shop': 3.94, 'stars_high_by_shop': 4.7, 'stars_mean_by_shop': 4.5}
    """

    def __init__(
        self,
        on: str,
        by: str | list[str] | None,
        values: SupportLike,
        size: Size = "exact",
        *,
        target: str = "process",
        method: str = "nest",
        delta: float = 0.05,
        confidence: float | None = None,
        side: str = "both",
        seed: int | None = None,
    ) -> None:
        self.on = on
        super().__init__(
            on, by, values, size=size, target=target, method=method, side=side, seed=seed,
            delta=delta_of(delta, confidence),
        )  # fmt: skip

    def learn_one(self, x: Features) -> None:
        """Add one event.

        Parameters
        ----------
        x
            The event, with the features `on` and `by`.

        Raises
        ------
        InputError
            If the value is not declared. One that is None or NaN is counted in `missing`.

        Examples
        --------
        >>> agg = BoundsAgg("stars", "shop", "1..5")
        >>> agg.learn_one({"shop": "north", "stars": 4})
        >>> agg.bounder.keys()
        ['north']
        """
        self._learn(x, x.get(self.on))

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        # river's checks feed approval ratings, in percent.
        yield {"on": "gallup", "by": "ordinal_date", "values": Support.from_edges("0..100:5")}


# A pipeline takes a step that is not a `Transformer` for its final model.
class TargetBoundsAgg(_KeyedBounds, base.SupervisedTransformer, base.Transformer):
    """`BoundsAgg` for the target: features named ``y_low``, ``y_high`` and ``y_mean``.

    In a pipeline an event's own target is learnt after its features are made, so it never leaks.

    Parameters
    ----------
    by, values, size, target, method, delta, confidence, side, seed
        As in `BoundsAgg`.

    Raises
    ------
    InputError
        If the values or a setting cannot be used.

    Examples
    --------
    >>> agg = TargetBoundsAgg(by="channel", values=[0, 1])
    >>> agg.transform_one({"channel": "search"})
    {'y_low_by_channel': 0.0, 'y_high_by_channel': 1.0}
    """

    def __init__(
        self,
        by: str | list[str] | None,
        values: SupportLike,
        size: Size = "exact",
        *,
        target: str = "process",
        method: str = "nest",
        delta: float = 0.05,
        confidence: float | None = None,
        side: str = "both",
        seed: int | None = None,
    ) -> None:
        super().__init__(
            "y", by, values, size=size, target=target, method=method, side=side, seed=seed,
            delta=delta_of(delta, confidence),
        )  # fmt: skip

    def learn_one(self, x: Features, y: Any) -> None:  # type: ignore[override]
        """Add one event.

        Parameters
        ----------
        x, y
            The event, with the features `by`, and its target.

        Raises
        ------
        InputError
            If the value is not declared. One that is None or NaN is counted in `missing`.

        Examples
        --------
        >>> agg = TargetBoundsAgg("channel", [0, 1])
        >>> agg.learn_one({"channel": "search"}, True)
        >>> agg.bounder.get("search").mean
        1.0
        """
        self._learn(x, y)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"by": "ordinal_date", "values": Support.from_edges("0..100:5")}
