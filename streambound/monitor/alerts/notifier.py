"""Decides who is told what: of alerts, of rules that are edited, and of a store that fails."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts import messages
from streambound.monitor.alerts.outbox import Outbox
from streambound.monitor.alerts.pages import Pages
from streambound.monitor.alerts.rule_state import WHOLE, Change, RuleState
from streambound.monitor.panes.samples import Panes
from streambound.results.rows import Row
from streambound.windows import SECOND, parse_duration

STORAGE = "events cannot be stored"
# A store must fail for so long to be paged, and then work for so long to be resolved.
_FAILING, _WORKING = 5 * SECOND, 60 * SECOND
# A webhook with so short a `silent` rule hears of a failing store by that.
_SHORT_SILENCE = 600 * SECOND


class Notifier:
    """Puts one metric's messages in its `outbox`."""

    def __init__(self, panes: Panes) -> None:
        self._panes = panes
        self.outbox = Outbox()
        self._pages = Pages(self.outbox, lambda: panes.secret)
        # Whether the store was failing when last seen, and since when.
        self._storage: tuple[bool, int] | None = None

    @property
    def has_open_pages(self) -> bool:
        return bool(self._pages)

    def notify(self, state: RuleState, changes: Sequence[Change]) -> None:
        """Tell a rule's webhooks of its changes, and a new webhook of all that fires."""
        rule = state.rule
        for webhook in rule.notify:
            self._pages.update(
                rule.name, webhook, changes, state.announced, partial(self._body, rule)
            )

    def change_rule(self, old: AlertRule, new: AlertRule | None, now: int) -> None:
        """Resolve the pages that an edit leaves behind. `new` is the rule, if it lives on."""
        gone = [
            each for each in self._pages.webhooks_of(old.name) if not new or each not in new.notify
        ]
        why = (
            "its rule no longer notifies this webhook" if new else "its rule was changed or removed"
        )
        self._close(old, gone, now, why)

    def delete_rule(self, rule: AlertRule, now: int) -> None:
        """Resolve a rule's pages, and any of the store, because their metric is being deleted."""
        self._close(rule, self._pages.webhooks_of(rule.name), now, "its metric was deleted")
        self._pages.close(STORAGE, self._pages.webhooks_of(STORAGE), now, self._of_storage)

    def note_storage(self, rules: Sequence[AlertRule], now: int, *, fails: bool) -> None:
        if self._storage is None or self._storage[0] != fails or now < self._storage[1]:
            self._storage = fails, now
        since = self._storage[1]
        if not fails and now - since >= _WORKING:
            self._pages.close(STORAGE, self._pages.webhooks_of(STORAGE), now, self._of_storage)
        elif fails and now - since >= _FAILING:
            quick = (
                r for r in rules if r.kind == "silent" and parse_duration(r.span) <= _SHORT_SILENCE
            )
            covered = {webhook for rule in quick for webhook in rule.notify}
            firing = [Change(STORAGE, WHOLE, True, since)]
            for webhook in sorted({each for rule in rules for each in rule.notify} - covered):
                self._pages.update(STORAGE, webhook, [], firing.__iter__, self._of_storage)

    def dump(self) -> dict[str, Any]:
        return {**self.outbox.dump(), "pages": self._pages.dump()}

    def load(self, stored: dict[str, Any], states: Sequence[RuleState]) -> None:
        self.outbox.load(stored)
        if stored["pages"] is not None:
            self._pages.load(stored["pages"])
            return
        for state in states:
            self._pages.assume_sent(state.rule.name, state.rule.notify, list(state.announced()))

    def _close(self, rule: AlertRule, webhooks: Collection[str], now: int, why: str) -> None:
        metric = self._panes.metric

        def describe(change: Change) -> Row:
            text = messages.unwatched(change, metric, why)
            return messages.body_of(change, metric, text, messages.promise(rule, metric))

        self._pages.close(rule.name, webhooks, now, describe)

    def _body(self, rule: AlertRule, change: Change) -> Row:
        metric = self._panes.metric
        text = messages.line(change, rule, metric, chat=True)
        return messages.body_of(change, metric, text, messages.promise(rule, metric))

    def _of_storage(self, change: Change) -> Row:
        text = "events are being stored again"
        if change.firing:
            text = "the disk is full or failing, so events are refused and no threshold is watched"
        promised = "Fires while the service cannot store events."
        return messages.body_of(change, self._panes.metric, text, promised)
