"""A classifier's accuracy with an interval, for river's `evaluate` module."""

from __future__ import annotations

import math
from typing import Any, Self

from river import metrics

from streambound.errors import InputError, show
from streambound.integrations.river.cloning import Cloning
from streambound.integrations.river.statistic import MeanBounds
from streambound.query import Bound
from streambound.text.formatting import outward
from streambound.text.normalize import delta_of


class AccuracyBounds(Cloning, metrics.base.MultiClassMetric):
    """Accuracy, with an interval that misses with chance at most `delta`.

    The interval is for the model's chance of being right, averaged over the predictions scored.
    By the Azuma-Hoeffding inequality, the default method holds even while the model learns and
    the data drifts, at a number of predictions fixed in advance. The other methods need a model
    that no longer changes, and independent events.

    `get` is the plain accuracy, so that river can rank models by it; `bounds` is the interval.

    Parameters
    ----------
    method, delta, confidence, side
        As in `mean_bounds`.

    Raises
    ------
    InputError
        If a setting cannot be used.

    Examples
    --------
    >>> metric = AccuracyBounds()
    >>> for y_pred in ["cat"] * 90 + ["dog"] * 10:
    ...     metric.update("cat", y_pred)
    >>> metric
    AccuracyBounds: 90.00% (76.41% to 100.00%)
    """

    def __init__(
        self,
        *,
        method: str = "hoeffding",
        delta: float = 0.05,
        confidence: float | None = None,
        side: str = "both",
    ) -> None:
        delta = delta_of(delta, confidence)
        # The base class would only add a confusion matrix, which this has no use for.
        self.method, self.delta, self.side = method, delta, side
        self._hits = MeanBounds([0, 1], method=method, delta=delta, side=side)

    def update(self, y_true: Any, y_pred: Any, w: float = 1.0) -> None:
        """Score one prediction.

        Parameters
        ----------
        y_true, y_pred
            The right label, and the model's.
        w
            river's weight, which must be 1.

        Raises
        ------
        InputError
            If the weight is not 1.

        Examples
        --------
        >>> metric = AccuracyBounds()
        >>> metric.update("cat", "cat")
        >>> metric.bounds().n
        1
        """
        self._hits.update(_hit(y_true, y_pred, w))

    def revert(self, y_true: Any, y_pred: Any, w: float = 1.0) -> None:
        """Take back a prediction that `update` scored.

        Parameters
        ----------
        y_true, y_pred
            The right label, and the model's.
        w
            river's weight, which must be 1.

        Raises
        ------
        InputError
            If there is no such prediction, the weight is not 1, or the method is ``"anytime"``.

        Examples
        --------
        >>> metric = AccuracyBounds()
        >>> metric.update("cat", "cat")
        >>> metric.revert("cat", "cat")
        >>> metric.bounds().n
        0
        """
        self._hits.revert(_hit(y_true, y_pred, w))

    def get(self) -> float:
        """The plain accuracy.

        Returns
        -------
        The share of predictions that were right, or NaN before the first.

        Examples
        --------
        >>> metric = AccuracyBounds()
        >>> metric.update("cat", "cat")
        >>> metric.get()
        1.0
        """
        mean = self.bounds().mean
        return math.nan if mean is None else mean

    def bounds(self) -> Bound:
        """The interval.

        Returns
        -------
        A `Bound`, in shares from 0 to 1.

        Examples
        --------
        >>> metric = AccuracyBounds()
        >>> metric.update("cat", "cat")
        >>> metric.bounds().low, metric.bounds().high
        (0.0, 1.0)
        """
        return self._hits.get()

    @property
    def works_with_weights(self) -> bool:
        """False: a weight would count one prediction as more or less than one."""
        return False

    def __repr__(self) -> str:
        bound = self.bounds()
        accuracy = "None" if bound.mean is None else f"{bound.mean:.2%}"
        low, high = outward(bound.low, bound.high, 4)
        return f"{type(self).__name__}: {accuracy} ({low:.2%} to {high:.2%})"

    def _take_events(self, other: Self) -> None:
        self._hits = other._hits.clone(self._get_params(), include_attributes=True)


def _hit(y_true: Any, y_pred: Any, weight: float) -> int:
    """Return 1 if the prediction is right, and 0 if not. Refuse any weight but 1."""
    if weight != 1:
        raise InputError(
            f"a weight of {show(weight)} would count one prediction as more or less than one; "
            "leave weights out of this metric"
        )
    return int(y_true == y_pred)
