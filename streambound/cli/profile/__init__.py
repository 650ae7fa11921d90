"""Finds out what the columns of an input hold, and which metrics would suit them."""

from streambound.cli.profile.description import describe
from streambound.cli.profile.doubts import doubts_about
from streambound.cli.profile.true_or_false import true_or_false_columns

__all__ = ["describe", "doubts_about", "true_or_false_columns"]
