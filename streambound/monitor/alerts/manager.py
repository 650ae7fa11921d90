"""All the alerts of one metric."""

from __future__ import annotations

import hashlib
import json
import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from streambound.metric.alert_rules import AlertRule, rules_for
from streambound.monitor.alerts import messages
from streambound.monitor.alerts.outbox import Notification, Outbox
from streambound.monitor.alerts.rule_state import NEVER, Change, RuleState
from streambound.monitor.alerts.silence import SilenceRule
from streambound.monitor.alerts.thresholds import STALE, ThresholdRule, Watched, threshold_rule
from streambound.monitor.digest import Digest
from streambound.monitor.panes.disk import retry_on_damage
from streambound.monitor.panes.samples import Panes
from streambound.monitor.privacy.policy import Policy
from streambound.monitor.read.source import WindowSource
from streambound.monitor.windowing.timeline import Timeline, lateness_of
from streambound.query import Query
from streambound.results.rows import Row, key_object
from streambound.windows import rfc3339, to_datetime

HISTORY_KEPT = 1000
# When more keys than this change at once, the last message stands for the rest.
_MOST_AT_ONCE = 20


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
        The seconds that one call may spend on a backlog of panes.
    """

    def __init__(self, panes: Panes, source: WindowSource) -> None:
        self._panes = panes
        self._source = source
        self.outbox = Outbox()
        self.listeners: list[Callable[[Change, AlertRule], None]] = []
        self.delivers = False
        self.patience = math.inf
        self._states: list[RuleState] = []
        self._history: deque[Change] = deque(maxlen=HISTORY_KEPT)
        # When each pane was last amended, for those that are still being amended.
        self._amended_at: dict[int, int] = {}
        # The panes' generation and the pane up to which `follow` has nothing left to do.
        self._followed: object = None

    @property
    def rules(self) -> list[AlertRule]:
        return [state.rule for state in self._states]

    def declare(self, query: Query, policy: Policy) -> None:
        """Take the rules of a new declaration. One that is unchanged keeps its evidence."""
        kept = self._states
        self._states = []
        self._followed = None
        for rule in rules_for(self._source.metric.alerts, query):
            same = (state for state in kept if state.rule.identity == rule.identity)
            state = next(same, None) or self._new_state(rule, query, policy)
            state.rule = rule
            if isinstance(state, ThresholdRule):
                state.query = query
            self._states.append(state)

    def observe(self, digest: Digest) -> None:
        """Take note of a batch that was counted in a live stream."""
        if not (self._states and self._timeline.live and digest.events):
            return
        metric, now = self._source.metric, self._timeline.now()
        for state in self._states:
            state.began = now if state.began is None else min(state.began, now)
            if isinstance(state, SilenceRule):
                for part in digest.parts:
                    newest = min(part.newest, now) if metric.time else now
                    state.hear(part.keys if metric.key else [], newest, now)
        self._amended_at |= {p.pane: now for p in digest.parts if p.pane < (digest.amends or NEVER)}

    def follow(self, first_open: int) -> None:
        """Evaluate the threshold rules on the panes before this one, which have closed."""
        position = self._panes.generation, first_open
        if not self._states or self._followed == position:
            return
        now = self._timeline.now()
        deadline = time.monotonic() + self.patience
        # The rest of an upload may be on its way, and a part of it may be unlike the whole.
        quiet = now - min(lateness_of(self._source.metric), STALE)
        self._amended_at = {pane: at for pane, at in self._amended_at.items() if quiet < at <= now}

        def catch_up(state: ThresholdRule) -> bool:
            amending = (pane for pane in self._amended_at if pane >= state.cursor)
            settled = min([first_open, *amending])
            for step in state.steps(settled):
                state.evaluate(step, now)
                if time.monotonic() > deadline:
                    return False
            return settled == first_open

        thresholds = [state for state in self._states if isinstance(state, ThresholdRule)]
        finished = [retry_on_damage(partial(catch_up, state)) for state in thresholds]
        self._followed = position if all(finished) else None

    def advance(self, first_open: int, watermark: int | None) -> None:
        """Bring every rule up to a live stream's present, and queue the notifications now due."""
        now = self._timeline.now()
        for state in self._states:
            if isinstance(state, ThresholdRule) and state.cursor > first_open:
                state.restart(first_open)
        self.follow(first_open)
        for state in self._states:
            if isinstance(state, SilenceRule):
                state.check(watermark, now, live=True)
            self._notify(state.rule, state.due_changes(now))

    def replay(self) -> None:
        """Go through all that a finite input holds, as if it had come live."""
        for state in self._states:
            if isinstance(state, ThresholdRule):
                for step in state.steps(math.inf):
                    state.evaluate(step, 0)
            elif isinstance(state, SilenceRule):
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

    def dump(self) -> dict[str, Any] | None:
        outbox = self.outbox.dump()
        if not (self._states or self._history or outbox["letters"]):
            return None
        return {
            "watches": [state.dump() for state in self._states],
            "history": list(self._history),
            **outbox,
        }

    def load(self, stored: dict[str, Any] | None) -> None:
        if stored is not None:
            for state, own in zip(self._states, stored["watches"], strict=True):
                state.load(own)
            self._history.extend(map(Change.load, stored["history"]))
            self.outbox.load(stored)

    @property
    def _timeline(self) -> Timeline:
        assert isinstance(self._source.timeline, Timeline)
        return self._source.timeline

    def _new_state(self, rule: AlertRule, query: Query, policy: Policy) -> RuleState:
        if rule.kind == "silent":
            return SilenceRule(rule, self._record)
        watched = Watched(self._panes, self._source, self._timeline)
        state = threshold_rule(rule, self._record, watched, query)
        # When a private metric's first batch came is not to be stored.
        state.began = None if policy.shows_traffic else self._timeline.now()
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
        if rule.kind == "silent":
            settings: Row = {rule.kind: rule.span}
        else:
            settings = {rule.kind: rule.threshold, "horizon": rule.span}
            settings |= {"delta": rule.delta, "stat": rule.stat}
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

    def _notify(self, rule: AlertRule, changes: list[Change]) -> None:
        """Put a notification of each change in the outbox, for each of the rule's webhooks."""
        if not self.delivers:
            return
        for firing in (True, False):
            alike = [change for change in changes if change.firing == firing]
            for number, change in enumerate(alike[:_MOST_AT_ONCE], 1):
                others = len(alike) - number if number == _MOST_AT_ONCE else 0
                body = self._body(rule, change, others)
                for webhook in rule.notify:
                    self.outbox.add(Notification(webhook, dict(body)))

    def _body(self, rule: AlertRule, change: Change, others: int) -> Row:
        metric = self._source.metric
        # The id is the same after a crash, so that a receiver can tell a repeat.
        name = hashlib.sha256(self._panes.secret + json.dumps(change[:4]).encode()).hexdigest()[:32]
        text = messages.line(change, rule, metric, chat=True)
        if others:
            text += f"; likewise {others:,} more keys"
        body = {"id": name, "text": text, **messages.row_of(change, metric), "others": others}
        del body["backfill"]
        return body | {"promise": messages.promise(rule, metric)}
