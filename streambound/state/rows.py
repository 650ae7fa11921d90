"""The path under which earlier releases pickled `StatedRows`."""

from streambound.results.rows import StatedRows

__all__ = ["StatedRows"]
