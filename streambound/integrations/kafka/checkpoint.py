"""A consumer's checkpoint: a monitor and its offsets, stored together so that they always agree."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from streambound.errors import MergeError, require
from streambound.integrations.kafka.ledger import Shard, Span, check_disjoint
from streambound.metric import Metric
from streambound.monitor import Clock, Monitor
from streambound.state.snapshot import Family

FAMILY = Family(
    "consumer",
    ("shard", "spans", "retired", "unsent", "monitor", "monitor_bytes"),
    # Version 1 has no leader epochs. `Span.load` gives them defaults, so nothing needs changing.
    upgrades=(lambda _: None,),
)


@dataclass
class Checkpoint:
    """The file of ``streambound consume --state``.

    Attributes
    ----------
    monitor
        The `Monitor` that holds every event counted.
    spans
        The offsets counted, for each partition.
    shard
        The share of the partitions that its consumer reads. None once it has been merged.
    retired
        Whether other consumers have taken its partitions over.
    unsent
        The starts of closed windows that may not have reached the output, in microseconds.

    Examples
    --------
    >>> from streambound import Metric
    >>> checkpoint = Checkpoint(Monitor(Metric(value="stars", values="1..5")))
    >>> checkpoint.monitor.rows()
    []
    """

    monitor: Monitor
    shard: Shard | None = None
    spans: list[Span] = field(default_factory=list)
    retired: bool = False
    unsent: list[int] = field(default_factory=list)

    def merge(self, other: Checkpoint) -> None:
        """Take in another consumer's checkpoint. The result can be read, but not resumed.

        Parameters
        ----------
        other
            A checkpoint of the same metric. It is left as it is.

        Raises
        ------
        MergeError
            If the two hold the same messages, or their monitors cannot be joined.

        Examples
        --------
        >>> from streambound import Metric
        >>> checkpoint = Checkpoint(Monitor(Metric(value="stars", values="1..5")))
        >>> checkpoint.merge(Checkpoint(Monitor(checkpoint.monitor.metric)))
        """
        if not isinstance(other, Checkpoint):
            raise MergeError("a consumer's checkpoint does not merge with a Bounder's snapshot")
        check_disjoint(self.spans + other.spans)
        self.monitor.merge(other.monitor)
        self.shard = None
        self.spans = self.spans + other.spans
        self.unsent = []

    def to_bytes(self, state: bytes | None = None) -> bytes:
        """The checkpoint as its file holds it.

        Parameters
        ----------
        state
            The monitor's snapshot, where the caller has it already.

        Returns
        -------
        A snapshot, which every later release opens.

        Examples
        --------
        >>> from streambound import Metric
        >>> checkpoint = Checkpoint(Monitor(Metric(value="stars", values="1..5")))
        >>> checkpoint.to_bytes()[8:16]
        b'consumer'
        """
        state = state or self.monitor.to_bytes()
        document = {
            "shard": self.shard,
            "spans": [span.dump() for span in self.spans],
            "retired": self.retired,
            "unsent": self.unsent,
            "monitor": np.frombuffer(state + bytes(-len(state) % 8), "<u8"),
            "monitor_bytes": len(state),
        }
        return FAMILY.pack(document)

    @classmethod
    def from_bytes(
        cls, data: bytes, metric: Metric | None = None, *, clock: Clock = time.time
    ) -> Self:
        """Open a checkpoint.

        Parameters
        ----------
        data, metric, clock
            As in `Monitor.from_bytes`.

        Returns
        -------
        The checkpoint.

        Raises
        ------
        SnapshotError
            If the data is damaged, of another kind, or from a newer release.
        MergeError
            If the stored data cannot follow `metric`.

        Examples
        --------
        >>> from streambound import Metric
        >>> checkpoint = Checkpoint(Monitor(Metric(value="stars", values="1..5")))
        >>> Checkpoint.from_bytes(checkpoint.to_bytes()).monitor.metric.value
        'stars'
        """
        with FAMILY.unpacked(data) as stored:
            state = stored["monitor"].astype("<u8").tobytes()[: stored["monitor_bytes"]]
            shard = None if stored["shard"] is None else Shard(*map(int, stored["shard"]))
            require(shard is None or 1 <= shard.number <= shard.of, "there is no such shard")
            spans = list(map(Span.load, stored["spans"]))
            retired = bool(stored["retired"])
            unsent = list(map(int, stored["unsent"]))
        monitor = Monitor.from_bytes(state, metric, clock=clock)
        # Without this hold, reading the monitor would close windows that only the fastest
        # partition has passed.
        monitor.hold(span.name for span in spans)
        return cls(monitor, shard, spans, retired, unsent)
