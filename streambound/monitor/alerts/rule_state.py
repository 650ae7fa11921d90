"""What every kind of rule keeps for each key: whether it fires, since when, and who knows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.errors import require
from streambound.metric.alert_rules import AlertRule
from streambound.query import Key
from streambound.sampling.base import Rows, grown
from streambound.state.keys import KeyIndex, key_from_json
from streambound.windows import DAY

WHOLE: Key = ()
NEVER = np.iinfo(np.int64).min
# A key that is gone for good must not fire for ever.
LEAST_REMEMBERED = 7 * DAY

# Times are epoch microseconds. `last` is of the key's newest evidence. One that fires on a
# `backfill` alone pages nobody; any other may be `told` from the clock's time `due`.
STATE = [
    ("firing", "u1"),
    ("backfill", "u1"),
    ("told", "u1"),
    ("since", "<i8"),
    ("last", "<i8"),
    ("due", "<i8"),
]


class Change(NamedTuple):
    """An alert began or ended. One that is `forgotten` ended as its key has long had no events."""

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
    """`began` is the clock's time at the first batch: what ended before that is a backfill.

    Attributes
    ----------
    news
        The latest change of each key that its listeners may not know of.
    """

    FIELDS: ClassVar[list[Any]] = STATE

    def __init__(self, rule: AlertRule, record: Callable[[Change], None]) -> None:
        self.rule, self._record, self.index = rule, record, KeyIndex()
        self.began: int | None = None
        self.news: dict[Key, Change] = {}
        self._state: NDArray[np.void] = np.zeros(0, self.FIELDS)

    @property
    def state(self) -> NDArray[np.void]:
        return self._state[: len(self.index)]

    def to_tell(self, now: int) -> list[Change]:
        """What stands now and was not told. An alarm that is over before it is told is not."""
        found = []
        for key, change in list(self.news.items()):
            row = self.index.rows.get(key)
            own = None if row is None else self._state[row]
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

    def dump(self) -> dict[str, Any]:
        columns = {name: self.state[name] for name, *_ in self.FIELDS}
        known = {"began": self.began, "keys": self.index.keys, "news": list(self.news.values())}
        return {"rule": self.rule.identity, **known, **columns}

    def load(self, stored: dict[str, Any]) -> None:
        keys = list(map(key_from_json, stored["keys"]))
        require(len(set(keys)) == len(keys), "an alert's key is repeated")
        self.index, self._state = KeyIndex(), np.zeros(len(keys), self.FIELDS)
        self.index.extend(keys)
        for name, *_ in self.FIELDS:
            require(stored[name].dtype == self._state[name].dtype, "an alert has a wrong type")
            self._state[name] = stored[name].reshape(self._state[name].shape)
        self.began = None if stored["began"] is None else int(stored["began"])
        self.news = {change.key: change for change in map(Change.load, stored["news"])}

    def _holds_back(self, key: Key, now: int) -> bool:
        return False

    def _rows_for(self, keys: Sequence[Key]) -> Rows:
        rows = self.index.find(keys)
        if len(new := np.flatnonzero(rows < 0)):
            rows[new] = np.arange(len(self.index), len(self.index) + len(new))
            self._state = grown(self._state, len(self.index) + len(new))
            self._state[rows[new]] = self._blank()
            self.index.extend([keys[at] for at in new.tolist()])
        return rows

    def _blank(self) -> NDArray[np.void]:
        blank = np.zeros(1, self.FIELDS)
        blank["since"] = blank["last"] = NEVER
        return blank

    def _change(self, row: int, change: Change, due: int = 0) -> None:
        own = self._state[row]
        own["firing"], own["since"], own["due"] = change.firing, change.at, due
        own["backfill"] = change.firing and change.backfill
        if change.backfill and not own["told"]:
            self.news.pop(change.key, None)
        else:
            self.news[change.key] = change
        self._record(change)

    def _forget(self, gone: NDArray[np.bool_], at: int) -> None:
        if not gone.any():
            return
        for row in np.flatnonzero(gone & (self.state["firing"] > 0)).tolist():
            key, backfill = self.index.keys[row], bool(self._state[row]["backfill"])
            self._change(row, Change(self.rule.name, key, False, at, backfill, forgotten=True))
        for row in np.flatnonzero(gone & (self.state["told"] == 0)).tolist():
            self.news.pop(self.index.keys[row], None)
        keys = [self.index.keys[row] for row in np.flatnonzero(~gone).tolist()]
        self._state, self.index = self.state[~gone], KeyIndex()
        self.index.extend(keys)
