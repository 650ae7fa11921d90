"""All the alerts of one engine."""

from __future__ import annotations

import hashlib
import json
import math
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from streambound.metric.alert_rules import AlertRule, rules_for
from streambound.monitor.alerts import messages
from streambound.monitor.alerts.outbox import Notification, Outbox
from streambound.monitor.alerts.rule_state import NEVER, Change, RuleState
from streambound.monitor.alerts.silence import SilenceRule
from streambound.monitor.alerts.thresholds import (
    STALE,
    DetectorRule,
    IntervalRule,
    ThresholdRule,
    uses_detector,
)
from streambound.monitor.digest import Digest
from streambound.monitor.panes.disk import retry_on_damage
from streambound.monitor.windowing.timeline import lateness_of
from streambound.results.rows import Row, key_object
from streambound.windows import rfc3339, to_datetime

if TYPE_CHECKING:
    from streambound.monitor.engine import Engine

HISTORY_KEPT = 1000
# When more keys than this change at once, the last message stands for the rest.
_MOST_AT_ONCE = 20


class AlertManager:
    """Only a metric with windows has rules.

    Attributes
    ----------
    listeners
        Each is given every change, with its rule.
    delivers
        Whether some front sends what is put in the outbox.
    patience
        The seconds that one call may spend on a backlog of panes.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self.outbox = engine, Outbox()
        self._watches: list[RuleState] = []
        self._history: deque[Change] = deque(maxlen=HISTORY_KEPT)
        self.listeners: list[Callable[[Change, AlertRule], None]] = []
        self.delivers, self.patience = False, math.inf
        self._amended_at: dict[int, int] = {}
        self._followed: object = None

    @property
    def rules(self) -> list[AlertRule]:
        return [watch.rule for watch in self._watches]

    def declare(self) -> None:
        engine, kept, self._watches, self._followed = self._engine, self._watches, [], None
        for rule in rules_for(engine.metric.alerts, engine.query):
            watch = next((w for w in kept if w.rule.identity == rule.identity), None) or self._new(
                rule
            )
            watch.rule = rule
            self._watches.append(watch)

    def observe(self, digest: Digest) -> None:
        engine = self._engine
        if not (self._watches and engine.live and digest.events):
            return
        now = self._now()
        for watch in self._watches:
            watch.began = now if watch.began is None else min(watch.began, now)
            for part in digest.parts if isinstance(watch, SilenceRule) else ():
                newest = min(part.newest, now) if engine.metric.time else now
                watch.hear(part.keys if engine.metric.key else [], newest, now)  # type: ignore[attr-defined]
        self._amended_at |= {p.pane: now for p in digest.parts if p.pane < (digest.amends or NEVER)}

    def follow(self, until: int) -> None:
        """Weigh the panes before this one, which have closed in a live stream."""
        engine = self._engine
        if not self._watches or self._followed == (state := (engine.panes.generation, until)):
            return
        now, deadline = self._now(), time.monotonic() + self.patience
        # The rest of an upload may be on its way, and a part of it may be unlike the whole.
        quiet = now - min(lateness_of(engine.metric), STALE)
        self._amended_at = {pane: at for pane, at in self._amended_at.items() if quiet < at <= now}

        def weigh(watch: ThresholdRule) -> bool:
            settled = min([until, *(pane for pane in self._amended_at if pane >= watch.cursor)])
            for step in watch.steps(settled):
                watch.weigh(step, now)
                if time.monotonic() > deadline:
                    return False
            return settled == until

        levels = [watch for watch in self._watches if isinstance(watch, ThresholdRule)]
        finished = [retry_on_damage(lambda watch=watch: weigh(watch)) for watch in levels]  # type: ignore[misc]
        self._followed = state if all(finished) else None

    def advance(self, until: int, reached: int | None) -> None:
        now = self._now()
        for watch in self._watches:
            if isinstance(watch, ThresholdRule) and watch.cursor > until:
                watch.restart(until)
        self.follow(until)
        for watch in self._watches:
            if isinstance(watch, SilenceRule):
                watch.check(reached, now, live=True)
            self._post(watch.rule, watch.to_tell(now))

    def replay(self) -> None:
        """Go through all that a finite input holds, as if it had come live."""
        engine = self._engine
        for watch in self._watches:
            if isinstance(watch, ThresholdRule):
                for step in watch.steps(math.inf):
                    watch.weigh(step, 0)
            elif isinstance(watch, SilenceRule) and engine.timeline:
                start, heard = engine.timeline.grid.start, watch.state["last"].item(0)
                for pane in sorted(p for p in engine.panes.visible if start(p + 1) > heard):
                    keys = engine.panes.pane(pane).index.keys * bool(engine.metric.key)
                    watch.check(start(pane), start(pane), live=False)
                    watch.hear(keys, start(pane + 1), start(pane + 1))
                    watch.check(start(pane), start(pane), live=False)
            watch.news.clear()

    def rows(self, most: int | None = None, *, only_firing: bool = False) -> list[Row]:
        """Up to `most` keys of each rule, those that fire first."""
        rows, names = [], self._engine.metric.key
        for watch in self._watches:
            state = watch.state
            order = np.lexsort((state["backfill"], state["firing"] == 0))
            for row in order[: int(state["firing"].sum()) if only_firing else None][:most].tolist():
                firing, backfill, _, since = state[row].item()[:4]
                rows.append(
                    {
                        "alert": watch.rule.name,
                        "key": key_object(watch.index.keys[row], names),
                        "firing": bool(firing),
                        "since": None if since == NEVER else rfc3339(to_datetime(since)),
                        "backfill": bool(backfill),
                    }
                )
        return sorted(rows, key=lambda row: not row["firing"])

    def summary(self) -> list[Row]:
        """Each rule, with its promise and how many of its keys fire on live events."""
        return [
            {
                "alert": rule.name,
                rule.kind: rule.span if rule.kind == "silent" else rule.threshold,
                **(
                    {"horizon": rule.span, "delta": rule.delta, "stat": rule.stat}
                    if rule.stat
                    else {}
                ),
                "notify": list(rule.notify),
                "promise": messages.promise(rule, self._engine.metric),
                "keys": len(watch.index),
                "firing": int((watch.state["firing"] > watch.state["backfill"]).sum()),
            }
            for rule, watch in zip(self.rules, self._watches, strict=True)
        ]

    def history(self) -> list[Row]:
        return [
            messages.row_of(c, self._engine.metric)
            for c in sorted(self._history, key=lambda c: c.at)
        ]

    def dump(self) -> dict[str, Any] | None:
        outbox = self.outbox.dump()
        if not (self._watches or self._history or outbox["letters"]):
            return None
        return {
            "watches": [watch.dump() for watch in self._watches],
            "history": list(self._history),
            **outbox,
        }

    def load(self, stored: dict[str, Any] | None) -> None:
        if stored is not None:
            for watch, own in zip(self._watches, stored["watches"], strict=True):
                watch.load(own)
            self._history.extend(map(Change.load, stored["history"]))
            self.outbox.load(stored)

    def _new(self, rule: AlertRule) -> RuleState:
        engine = self._engine
        if rule.kind == "silent":
            return SilenceRule(rule, self._record)
        watch = (DetectorRule if uses_detector(rule, engine) else IntervalRule)(
            rule, self._record, engine
        )
        # When a private metric's first batch came is not to be stored.
        watch.began = None if engine.policy.shows_traffic else self._now()
        return watch

    def _record(self, change: Change) -> None:
        self._history.append(change)
        self.outbox.changed = True
        for listener in self.listeners:
            listener(change, next(rule for rule in self.rules if rule.name == change.alert))

    def _post(self, rule: AlertRule, changes: list[Change]) -> None:
        if not (self.delivers and changes):
            return
        metric, secret = self._engine.metric, self._engine.panes.secret
        for firing in (True, False):
            own = [change for change in changes if change.firing == firing]
            for at, change in enumerate(own[:_MOST_AT_ONCE], 1):
                others = len(own) - at if at == _MOST_AT_ONCE else 0
                # The same after a crash, so that a receiver can tell a repeat.
                name = hashlib.sha256(secret + json.dumps(change[:4]).encode()).hexdigest()[:32]
                text = messages.line(
                    change, rule, metric, chat=True
                ) + f"; likewise {others:,} more keys" * bool(others)
                body = {
                    "id": name,
                    "text": text,
                    **messages.row_of(change, metric),
                    "others": others,
                }
                del body["backfill"]
                for webhook in rule.notify:
                    self.outbox.add(
                        Notification(webhook, body | {"promise": messages.promise(rule, metric)})
                    )

    def _now(self) -> int:
        assert self._engine.timeline
        return self._engine.timeline.now()
