"""Event times, however they are spelled, as microseconds since the Unix epoch."""

from streambound.timestamps.parser import ParsedTimes, TimeParser

__all__ = ["ParsedTimes", "TimeParser"]
