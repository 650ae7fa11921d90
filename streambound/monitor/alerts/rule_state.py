"""What every kind of alert rule keeps for each key: whether it fires, and if that was sent."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.errors import require
from streambound.metric.alert_rules import AlertRule
from streambound.query import Key
from streambound.sampling.base import Rows, grown
from streambound.state.keys import KeyIndex, key_from_json
from streambound.windows import DAY

# The key that stands for the whole metric.
WHOLE: Key = ()
NEVER = np.iinfo(np.int64).min
# A key with no events is forgotten, but not sooner than this. It must not fire for ever.
LEAST_REMEMBERED = 7 * DAY

# What is kept for each key. Times are epoch microseconds. `last` is that of its newest evidence.
# A key that fires on a `backfill` alone pages nobody. Any other is notified from the clock's time
# `due` on, and is then marked as `told`.
KEY_FIELDS = [
    ("firing", "u1"),
    ("backfill", "u1"),
    ("told", "u1"),
    ("since", "<i8"),
    ("last", "<i8"),
    ("due", "<i8"),
]


class Change(NamedTuple):
    """The start or end of one key's alert. A `forgotten` one ended as its key has gone quiet."""

    alert: str
    key: Key
    firing: bool
    at: int
    backfill: bool = False
    forgotten: bool = False
    estimate: float | None = None

    @classmethod
    def load(cls, stored: Sequence[Any]) -> Change:
        change = cls(*stored)
        return change._replace(key=key_from_json(change.key), at=int(change.at))


class RuleState:
    """Keeps the state of one alert rule for every key. Subclasses decide when a key fires.

    Attributes
    ----------
    began
        The clock's time at the first batch. A window that ended before it is a backfill.
    news
        The latest change of each key, where a notification of it may still be due.
    """

    FIELDS: ClassVar[list[Any]] = KEY_FIELDS

    def __init__(self, rule: AlertRule, record: Callable[[Change], None]) -> None:
        self.rule = rule
        self._record = record
        self.index = KeyIndex()
        self.began: int | None = None
        self.news: dict[Key, Change] = {}
        self._by_key: NDArray[np.void] = np.zeros(0, self.FIELDS)

    @property
    def by_key(self) -> NDArray[np.void]:
        """A record of `FIELDS` for each key, in the order of `index`."""
        return self._by_key[: len(self.index)]

    def due_changes(self, now: int) -> list[Change]:
        """Return the changes to notify of now, without alarms that ended before they were sent."""
        found = []
        for key, change in list(self.news.items()):
            row = self.index.rows.get(key)
            own = None if row is None else self._by_key[row]
            if own is not None and change.firing and not own["told"]:
                if now < own["due"] or self._holds_back(key, now):
                    continue
                found.append(change)
            elif not change.firing and (own is None or own["told"]):
                found.append(change)
            if own is not None:
                own["told"] = change.firing
            del self.news[key]
        return found

    def announced(self) -> Iterator[Change]:
        """Yield the start of each alert that has been notified of, and is still firing."""
        for row in np.flatnonzero(self.by_key["told"] & self.by_key["firing"]).tolist():
            since = self._by_key["since"].item(row)
            yield Change(
                self.rule.name, self.index.keys[row], True, since, estimate=self._estimate_of(row)
            )

    def dump(self) -> dict[str, Any]:
        columns = {name: _once_if_constant(self.by_key[name]) for name, *_ in self.FIELDS}
        known = {"began": self.began, "keys": self.index.keys, "news": list(self.news.values())}
        return {"rule": self.rule.identity, **known, **columns}

    def load(self, stored: dict[str, Any]) -> None:
        keys = list(map(key_from_json, stored["keys"]))
        require(len(set(keys)) == len(keys), "an alert's key is repeated")
        self._by_key = np.zeros(len(keys), self.FIELDS)
        self.index = KeyIndex()
        self.index.extend(keys)
        for name, *_ in self.FIELDS:
            require(stored[name].dtype == self._by_key[name].dtype, "an alert has a wrong type")
            self._by_key[name] = stored[name].reshape(-1, *self._by_key[name].shape[1:])
        self.began = None if stored["began"] is None else int(stored["began"])
        self.news = {change.key: change for change in map(Change.load, stored["news"])}

    def _estimate_of(self, row: int) -> float | None:
        return None

    def _holds_back(self, key: Key, now: int) -> bool:
        """Return whether this key's notification should wait, though it is due."""
        return False

    def _rows_for(self, keys: Sequence[Key]) -> Rows:
        """Return these keys' rows, and add a row for each key that is new."""
        rows = self.index.find(keys)
        if len(new := np.flatnonzero(rows < 0)):
            wanted = [keys[at] for at in new.tolist()]
            before, added = len(self.index), list(dict.fromkeys(wanted))
            self._by_key = grown(self._by_key, before + len(added))
            self._by_key[before : before + len(added)] = self._blank()
            self.index.extend(added)
            rows[new] = self.index.find(wanted)
        return rows

    def _blank(self) -> NDArray[np.void]:
        blank = np.zeros(1, self.FIELDS)
        blank["since"] = blank["last"] = NEVER
        return blank

    def _change(self, row: int, change: Change, due: int = 0) -> None:
        """Record that a key's alert began or ended, to be notified of from the time `due`."""
        own = self._by_key[row]
        own["firing"], own["since"], own["due"] = change.firing, change.at, due
        own["backfill"] = change.firing and change.backfill
        if change.backfill and not own["told"]:
            self.news.pop(change.key, None)
        else:
            self.news[change.key] = change
        self._record(change)

    def _forget(self, gone: NDArray[np.bool_], at: int) -> None:
        """Drop these keys, and end the alerts of those that fire."""
        if not gone.any():
            return
        for row in np.flatnonzero(gone & (self.by_key["firing"] > 0)).tolist():
            key, backfill = self.index.keys[row], bool(self._by_key[row]["backfill"])
            self._change(row, Change(self.rule.name, key, False, at, backfill, forgotten=True))
        for row in np.flatnonzero(gone & (self.by_key["told"] == 0)).tolist():
            self.news.pop(self.index.keys[row], None)
        keys = [self.index.keys[row] for row in np.flatnonzero(~gone).tolist()]
        self._by_key = self.by_key[~gone]
        self.index = KeyIndex()
        self.index.extend(keys)


def _once_if_constant(column: NDArray[Any]) -> NDArray[Any]:
    """Return a column, or only its first row if all are alike, as most are while no key fires."""
    return (
        column[:1] if (column[-1:] == column[:1]).all() and (column == column[:1]).all() else column
    )
