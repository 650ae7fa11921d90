"""A warning about keys that differ only in letter case, spacing or a trailing .0."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import islice

from streambound.errors import show
from streambound.monitor.digest import Part
from streambound.query import Key
from streambound.state.keys import parts_of

# A column with more keys than this was not typed by people, and is not worth the memory.
_MAX_KEYS = 10_000
_MAX_WARNINGS = 3
_IGNORED = re.compile(r"[\s\u200b\ufeff]+|(?<=[0-9])\.0+$")


class SimilarKeyCheck:
    """Finds keys that are probably one key spelled in two ways. They are still counted apart.

    It looks at the first 10,000 keys, and warns of at most three pairs.
    """

    def __init__(self) -> None:
        self._seen: set[Key] = set()
        self._first: dict[tuple[int, str], str] = {}
        self._notes: dict[Key, str] = {}

    def learn(self, keys: Iterable[Key]) -> None:
        """Remember these keys, and prepare a warning for one that resembles an earlier key."""
        room = max(_MAX_KEYS - len(self._seen), 0)
        for key in islice((key for key in keys if key not in self._seen), room):
            self._seen.add(key)
            for place, part in enumerate(parts_of(key)):
                if isinstance(part, str):
                    first = self._first.setdefault((place, _IGNORED.sub("", part).casefold()), part)
                    if first != part and len(self._notes) < _MAX_WARNINGS:
                        self._notes[key] = (
                            f"The keys {show(first)} and {show(part)} differ only in letter case, "
                            "spacing or .0, and are counted apart; if they are one, mend the input."
                        )

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._notes.values()))

    def among(self, parts: list[Part]) -> list[str]:
        """Learn the keys of a batch, and return the warnings that concern them."""
        for part in parts:
            if not self._seen.issuperset(part.keys[:_MAX_KEYS]):
                self.learn(part.keys)
        found = (
            note for key, note in self._notes.copy().items() if any(key in p.keys for p in parts)
        )
        return list(dict.fromkeys(found))
