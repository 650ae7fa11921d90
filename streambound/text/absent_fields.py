"""Notices a field that no event has, which is how a misspelt name shows.

The service reads an absent field as blank, so that an event counts the same in any batch. It says
so in a note, and `AbsentFields` finds the notes that every batch has had.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from streambound.errors import show

_OF_ONE_BATCH = "No event in this batch has the field "
_OF_ALL_BATCHES = "No event so far has had the field "
_READ_IN_FULL = ("events", "missing", "invalid", "late", "future")


def absent_note(name: str) -> str:
    """Return the note for a batch whose events need a field that none of them has."""
    return (
        f"{_OF_ONE_BATCH}{show(name)}, so it is read as blank. If the name is misspelt, "
        "correct the sender or the declaration."
    )


class AbsentFields:
    """Follows the answers to one metric's batches, and warns of the fields that all have lacked.

    >>> fields = AbsentFields()
    >>> fields.observe({"missing": 1, "notes": [absent_note("id"), absent_note("strs")]})
    >>> fields.observe({"missing": 1, "notes": [absent_note("strs")]})
    >>> [warning.partition(",")[0] for warning in fields.warnings()]
    ["No event so far has had the field 'strs'"]
    """

    def __init__(self) -> None:
        self._notes: set[str] | None = None

    def observe(self, answer: Mapping[str, Any]) -> None:
        """Take in one answer. A replay, or a batch that was all filtered out, shows nothing."""
        if answer.get("replayed") or not any(map(answer.get, _READ_IN_FULL)):
            return
        notes = {note for note in answer["notes"] if note.startswith(_OF_ONE_BATCH)}
        self._notes = notes if self._notes is None else self._notes & notes

    def warnings(self) -> list[str]:
        return sorted(note.replace(_OF_ONE_BATCH, _OF_ALL_BATCHES, 1) for note in self._notes or ())
