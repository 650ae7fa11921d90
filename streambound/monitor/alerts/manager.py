"""All the alerts of one metric."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from streambound.metric.alert_rules import AlertRule, rules_for
from streambound.monitor.alerts import messages
from streambound.monitor.alerts.notifier import Notifier
from streambound.monitor.alerts.rule_state import NEVER, Change, RuleState
from streambound.monitor.alerts.silence import SilenceRule
from streambound.monitor.alerts.thresholds import ThresholdRule, Watched
from streambound.monitor.alerts.weighing import Weighing
from streambound.monitor.digest import Digest
from streambound.monitor.panes.samples import Panes
from streambound.monitor.privacy.policy import Policy
from streambound.monitor.read.source import WindowSource
from streambound.monitor.windowing.timeline import Timeline
from streambound.query import Query
from streambound.results.rows import Row, key_object
from streambound.windows import rfc3339, to_datetime

HISTORY_KEPT = 1000


class AlertManager:
    """Evaluates a metric's alert rules as its windows close, and queues their notifications.

    Only a metric with windows can have rules.

    Attributes
    ----------
    listeners
        Each is given every change, with its rule.
    delivers
        Whether some front sends what is put in the outbox.
    patience
        The seconds that one call may spend on a backlog.
    """

    def __init__(self, panes: Panes, source: WindowSource) -> None:
        self._panes = panes
        self._source = source
        self._notifier = Notifier(panes)
        self.outbox = self._notifier.outbox
        self.listeners: list[Callable[[Change, AlertRule], None]] = []
        self.delivers = False
        self.patience = math.inf
        self._states: list[RuleState] = []
        self._weighing: Weighing | None = None
        self._history: deque[Change] = deque(maxlen=HISTORY_KEPT)

    @property
    def rules(self) -> list[AlertRule]:
        return [state.rule for state in self._states]

    @property
    def has_backlog(self) -> bool:
        """Whether the last call ran out of `patience`."""
        return bool(self._weighing and self._weighing.has_backlog)

    def declare(self, query: Query, policy: Policy) -> None:
        """Take the rules of a new declaration. One that is unchanged keeps its evidence."""
        kept = self._states
        self._states = []
        rules = rules_for(self._source.metric.alerts, query)
        if any(rule.kind != "silent" for rule in rules):
            watched = Watched(self._panes, self._source, self._timeline)
            self._weighing = self._weighing or Weighing(watched, shows_traffic=policy.shows_traffic)
        else:
            self._weighing = None
        for state in kept:
            same = next((rule for rule in rules if rule.identity == state.rule.identity), None)
            self._notifier.change_rule(state.rule, same, self._timeline.now())
        for rule in rules:
            unchanged = (state for state in kept if state.rule.identity == rule.identity)
            state = next(unchanged, None) or self._new_state(rule, query, policy)
            state.rule = rule
            self._states.append(state)
        if self._weighing:
            self._weighing.declare([s for s in self._states if isinstance(s, ThresholdRule)], query)

    def observe(self, digest: Digest) -> None:
        """Take note of a batch, or a roster, that was counted in a live stream."""
        if not (self._states and self._timeline.live):
            return
        metric, now = self._source.metric, self._timeline.now()
        if self._weighing and not digest.enrols:
            self._weighing.note_dropped(digest)
        if not (digest.events or digest.enrols):
            return
        for state in self._states:
            state.began = now if state.began is None else min(state.began, now)
            if isinstance(state, SilenceRule) and not digest.enrols:
                for part in digest.parts:
                    newest = min(part.newest, now) if metric.time else now
                    reached = (
                        self._timeline.progress.watermark.reached if newest > state.began else None
                    )
                    state.hear(part.keys if metric.key else [], newest, now, reached)
        if self._weighing and not digest.enrols:
            self._weighing.observe(digest, now)

    def follow(self, first_open: int) -> None:
        """Weigh the panes before this one, which have closed, and the late events that are due."""
        if self._weighing:
            self._weighing.work(first_open, self._timeline.now(), time.monotonic() + self.patience)

    def advance(self, first_open: int, watermark: int | None) -> None:
        """Bring every rule up to a live stream's present, and queue the notifications now due."""
        if not self._states:
            return
        now = self._timeline.now()
        if self._weighing:
            self._weighing.follow_setback(first_open)
        self.follow(first_open)
        for state in self._states:
            if isinstance(state, SilenceRule):
                state.check(watermark, now, live=True)
                if state.needs_storing:
                    state.stored_quiet, self.outbox.changed = state.quiet, True
            changes = state.due_changes(now)
            if self.delivers:
                self._notifier.notify(state, changes)

    def note_storage(self, *, fails: bool) -> None:
        """Say whether batches cannot be stored. That is paged, as it leaves the rules blind."""
        if self._states or self._notifier.has_open_pages:
            self._notifier.note_storage(self.rules, self._timeline.now(), fails=fails)

    def close_pages(self) -> None:
        """Resolve every page that is open, because the metric is being deleted."""
        for rule in self.rules:
            self._notifier.delete_rule(rule, self._timeline.now())

    def replay(self) -> None:
        """Go through all that a finite input holds, as if it had come live."""
        if self._weighing:
            self._weighing.work(math.inf, 0, math.inf)
        for state in self._states:
            if isinstance(state, SilenceRule):
                self._replay_silence(state)
            state.news.clear()

    def rows(self, most: int | None = None, *, only_firing: bool = False) -> list[Row]:
        """Return where each rule stands for up to `most` of its keys, those that fire first."""
        rows = []
        for state in self._states:
            by_key = state.by_key
            order = np.lexsort((by_key["backfill"], by_key["firing"] == 0))
            if only_firing:
                order = order[: int(by_key["firing"].sum())]
            for row in order[:most].tolist():
                firing, backfill, _, since = by_key[row].item()[:4]
                rows.append(
                    {
                        "alert": state.rule.name,
                        "key": key_object(state.index.keys[row], self._source.metric.key),
                        "firing": bool(firing),
                        "since": None if since == NEVER else rfc3339(to_datetime(since)),
                        "backfill": bool(backfill),
                    }
                )
        return sorted(rows, key=lambda row: not row["firing"])

    def summary(self) -> list[Row]:
        """Return each rule, with its promise and how many of its keys fire on live events."""
        return list(map(self._summary_of, self._states))

    def history(self) -> list[Row]:
        """Return the latest changes, oldest first."""
        changes = sorted(self._history, key=lambda change: change.at)
        return [messages.row_of(change, self._source.metric) for change in changes]

    def warnings(self) -> list[str]:
        """Say which rules are behind, miss events, or cannot decide."""
        return self._weighing.warnings(self._timeline.now()) if self._weighing else []

    def dump(self) -> dict[str, Any] | None:
        messages_kept = self._notifier.dump()
        if not (
            self._states or self._history or messages_kept["letters"] or messages_kept["refused"]
        ):
            return None
        watches = [state.dump() for state in self._states]
        for before, watch in reversed(list(pairwise(watches))):
            # Rules mostly have the same keys, which are then stored once.
            watch["keys"] = None if watch["keys"] == before["keys"] else watch["keys"]
        return {
            "watches": watches,
            "weighing": self._weighing and self._weighing.dump(),
            "history": list(self._history),
            **messages_kept,
        }

    def load(self, stored: dict[str, Any] | None) -> None:
        if stored is None:
            return
        for before, watch in pairwise(stored["watches"]):
            watch["keys"] = before["keys"] if watch["keys"] is None else watch["keys"]
        for state, own in zip(self._states, stored["watches"], strict=True):
            state.load(own)
        if self._weighing:
            self._weighing.load(stored["weighing"])
        self._history.extend(map(Change.load, stored["history"]))
        self._notifier.load(stored, self._states)

    @property
    def _timeline(self) -> Timeline:
        assert isinstance(self._source.timeline, Timeline)
        return self._source.timeline

    def _new_state(self, rule: AlertRule, query: Query, policy: Policy) -> RuleState:
        if rule.kind == "silent":
            return SilenceRule(rule, self._record)
        assert self._weighing
        state = self._weighing.new_rule(rule, self._record, query)
        # When a private metric's first batch came is not to be stored.
        if self._panes.pane_ids or not policy.shows_traffic:
            state.began = self._timeline.now()
        return state

    def _replay_silence(self, state: SilenceRule) -> None:
        start = self._timeline.grid.start
        heard = state.by_key["last"].item(0)
        for pane in sorted(p for p in self._panes.readable if start(p + 1) > heard):
            keys = self._panes.pane(pane).index.keys if self._source.metric.key else []
            state.check(start(pane), start(pane), live=False)
            state.hear(keys, start(pane + 1), start(pane + 1))
            state.check(start(pane), start(pane), live=False)

    def _summary_of(self, state: RuleState) -> Row:
        rule = state.rule
        settings: Row = {rule.kind: rule.span}
        if isinstance(state, ThresholdRule) and self._weighing:
            settings = {rule.kind: rule.threshold, "horizon": rule.span}
            settings |= {"delta": rule.delta, "stat": rule.stat}
            settings |= self._weighing.progress(state, self._timeline.now())
        return {
            "alert": rule.name,
            **settings,
            "notify": list(rule.notify),
            "promise": messages.promise(rule, self._source.metric),
            "keys": len(state.index),
            "firing": int((state.by_key["firing"] > state.by_key["backfill"]).sum()),
        }

    def _record(self, change: Change) -> None:
        self._history.append(change)
        self.outbox.changed = True
        for listener in self.listeners:
            listener(change, next(rule for rule in self.rules if rule.name == change.alert))
