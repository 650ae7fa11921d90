"""Keys that differ only in letter case, spacing or a trailing .0 stay apart, with a notice."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import islice

from streambound.errors import show
from streambound.monitor.digest import Part
from streambound.query import Key
from streambound.state.keys import parts_of

# More keys than these are no categories that people type, and are not worth the memory.
_MOST_KEYS = 10_000
_MOST_TOLD = 3
_UNSEEN = re.compile(r"[\s\u200b\ufeff]+|(?<=[0-9])\.0+$")


class SimilarKeyCheck:
    def __init__(self) -> None:
        self._seen: set[Key] = set()
        self._first: dict[tuple[int, str], str] = {}
        self._notes: dict[Key, str] = {}

    def learn(self, keys: Iterable[Key]) -> None:
        room = max(_MOST_KEYS - len(self._seen), 0)
        for key in islice((key for key in keys if key not in self._seen), room):
            self._seen.add(key)
            for place, part in enumerate(parts_of(key)):
                if isinstance(part, str):
                    first = self._first.setdefault((place, _UNSEEN.sub("", part).casefold()), part)
                    if first != part and len(self._notes) < _MOST_TOLD:
                        self._notes[key] = (
                            f"The keys {show(first)} and {show(part)} differ only in letter case, "
                            "spacing or .0, and are counted apart; if they are one, mend the input."
                        )

    def among(self, parts: list[Part]) -> list[str]:
        """The notices for the keys of a batch."""
        for part in parts:
            if not self._seen.issuperset(part.keys[:_MOST_KEYS]):
                self.learn(part.keys)
        found = (
            note for key, note in self._notes.copy().items() if any(key in p.keys for p in parts)
        )
        return list(dict.fromkeys(found))
