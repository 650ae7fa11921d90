"""The offset ranges that a state has counted, and the partitions that each shard reads.

Pickles name this module and its classes, so they keep their names.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, pairwise
from typing import Any, NamedTuple, Self

from streambound.errors import InputError, MergeError, require, setting, show
from streambound.state.snapshot import check_known


class Shard(NamedTuple):
    """One of `of` consumers, numbered from 1. Partitions are assigned to them round-robin.

    >>> [partition for partition in range(7) if Shard.parse("2/3").owns(partition)]
    [1, 4]
    """

    number: int = 1
    of: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"([0-9]{1,6})/([0-9]{1,6})", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise InputError(
                f"{setting('shard')} must be I/N with I from 1 to N, like 2/3, not {show(text)}"
            )
        return cls(int(found[1]), int(found[2]))

    def owns(self, partition: int) -> bool:
        return partition % self.of == self.number - 1

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"


class _Offsets(NamedTuple):
    topic: str
    topic_id: str
    partition: int
    start: int
    end: int
    expired: int = 0


class Span(_Offsets):
    """The offset range of one partition that has been counted, from `start` up to `end`.

    Attributes
    ----------
    topic_id
        Tells a topic from an earlier one of the same name. It is empty if the broker has no ids.
    expired
        How many offsets in the range the broker deleted before they were read.
    epoch, epoch_end
        The leader epoch of the last message read, or -1 if unknown, and the offset after that
        message. With these, the broker can detect that its log was truncated, even if the log has
        grown again. They are not items of the tuple, because users' programs unpack it.
    """

    epoch = -1
    epoch_end = 0

    def changed(self, **changes: Any) -> Span:
        """Return a copy with these fields changed. Unlike `_replace`, it keeps the epoch."""
        fields = self.dump() | changes
        span = Span._make(map(fields.pop, self._fields))
        vars(span).update(fields)
        return span

    def dump(self) -> dict[str, Any]:
        """Return the tuple's fields, `epoch` and `epoch_end` by name, to be stored as JSON."""
        return self._asdict() | {"epoch": self.epoch, "epoch_end": self.epoch_end}

    @classmethod
    def load(cls, stored: Mapping[str, Any]) -> Span:
        """Check what `dump` returned, and make a span of it."""
        check_known(stored, (*cls._fields, "epoch", "epoch_end"), "a stored offset")
        span = cls(**{name: stored[name] for name in cls._fields}).changed(**stored)
        kinds = list(map(type, span.dump().values()))
        require(kinds == [str, str, *[int] * 6], "an offset has a wrong type")
        require(span.partition >= 0 and 0 <= span.start <= span.end, "offsets are out of order")
        require(-1 <= span.epoch < 2**31 and 0 <= span.epoch_end <= span.end, "an epoch is wrong")
        return span

    @property
    def fetch_from(self) -> int:
        """The offset at which to resume fetching.

        If the epoch is known, this is just after the last message, and not `end`. Transaction
        markers may lie between the two, and belong to a later epoch.
        """
        return self.end if self.epoch < 0 else self.epoch_end

    @property
    def name(self) -> str:
        return f"{self.topic}:{self.partition}"


def check_disjoint(spans: Iterable[Span]) -> None:
    """Raise `MergeError` if two spans of the same partition overlap."""
    for before, after in _neighbours(span for span in spans if span.start < span.end):
        if after.start < before.end:
            raise MergeError(
                f"cannot merge: two checkpoints hold the same messages of {after.name}, which "
                "would count twice; name each consumer's checkpoint once, and no copy of it"
            )


def gaps(spans: Iterable[Span]) -> list[str]:
    """Return the partitions in which offsets are missing between two spans."""
    names = (after.name for before, after in _neighbours(spans) if before.end < after.start)
    return list(dict.fromkeys(names))


def _neighbours(spans: Iterable[Span]) -> Iterator[tuple[Span, Span]]:
    """Yield each pair of consecutive spans of the same partition."""
    ordered = sorted(spans, key=lambda span: (span.name, span.start, span.end))
    for _, group in groupby(ordered, lambda span: span.name):
        same_partition = list(group)
        # A span with no id may be of any topic of its name.
        for topic_id in sorted({span.topic_id for span in same_partition} - {""}) or [""]:
            yield from pairwise(span for span in same_partition if span.topic_id in (topic_id, ""))
