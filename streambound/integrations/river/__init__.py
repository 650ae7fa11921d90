"""Guaranteed intervals as a river statistic, as features, and as a model's score."""

from streambound.integrations.river.accuracy import AccuracyBounds
from streambound.integrations.river.features import BoundsAgg, TargetBoundsAgg
from streambound.integrations.river.statistic import MeanBounds

__all__ = ["AccuracyBounds", "BoundsAgg", "MeanBounds", "TargetBoundsAgg"]
