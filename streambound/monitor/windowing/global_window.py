"""The one window of a metric that declares none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

from streambound.errors import SnapshotError
from streambound.metric import Metric
from streambound.monitor.digest import Digest
from streambound.monitor.windowing.clock import Clock
from streambound.monitor.windowing.timeline import Timeline
from streambound.windows import Window


class GlobalWindow:
    """Stands in for a `Timeline`: all events are in pane 0, none is late, and nothing expires."""

    span = 1
    closed = 0
    counts_late = False
    possible = range(1)

    def __init__(self) -> None:
        self.released_until: int | None = None
        self.revisions: Counter[int] = Counter()

    def declare(self, metric: Metric, *, live: bool) -> None:
        self.live = live

    def set_clock(self, clock: Clock) -> None:
        pass

    def closed_panes(self, unreleased_from: int) -> range:
        """Return pane 0 once a private metric has released it, which is the only way it closes."""
        return range(max(unreleased_from, 0))

    def first_pane_in_use(self) -> int:
        return 0

    def window(self, number: int) -> None:
        return None

    def windows(self, numbers: Iterable[int]) -> list[Window]:
        return []

    def retention_text(self) -> str | None:
        return None

    def drop_late(self, digest: Digest, watermark: int | None) -> Digest:
        return digest

    def annotated(self, admitted: Digest) -> Digest:
        return admitted

    def reopen_for(self, digest: Digest) -> bool:
        return False

    def observe(self, digest: Digest) -> None:
        pass

    def hold(self, sources: Iterable[str]) -> None:
        pass

    def lose(self, pane: int) -> None:
        raise SnapshotError("its stored counts are damaged; restore a backup")

    def lost_panes(self, damaged: Collection[int]) -> list[Window]:
        return []

    def is_dropped(self, pane: int) -> bool:
        return False

    def merge_warnings(self, other: Any, ours: set[int], theirs: set[int]) -> list[str]:
        return []

    def merge(self, other: Any) -> None:
        pass

    def dump(self, unreleased_from: int) -> None:
        return None

    def load(self, state: object) -> None:
        pass

    def dump_steady_time(self) -> int | None:
        return None

    def load_steady_time(self, time: int) -> None:
        pass


Windowing: TypeAlias = Timeline | GlobalWindow
