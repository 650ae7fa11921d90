"""A batch of events reduced to counts or hashed ids: all that a state, or a log, needs of it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from streambound import snapshot
from streambound.keys import Key, key_from_json
from streambound.sampling.entries import Entries
from streambound.sampling.events import Cells


class Part(NamedTuple):
    """The events of one pane. `newest` is the latest of their times."""

    pane: int
    keys: list[Key]
    batch: Cells | Entries
    events: int
    newest: int


@dataclass(frozen=True)
class Digest:
    """What `Monitor.prepare` makes of a batch. Only `to_bytes` and `from_bytes` are public."""

    parts: list[Part]
    tally: Counter[str] = field(default_factory=Counter)
    recent: list[int] = field(default_factory=list)
    source: str = ""
    enrols: bool = False

    def to_bytes(self) -> bytes:
        parts = [{**part._asdict(), "batch": part.batch._asdict()} for part in self.parts]
        return snapshot.pack("digest", {**vars(self), "parts": parts})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with snapshot.unpacked("digest", data) as state:
            parts = []
            for part in state["parts"]:
                kind = Entries if "hashes" in part["batch"] else Cells
                keys = list(map(key_from_json, part["keys"]))
                parts.append(Part(**{**part, "keys": keys, "batch": kind(**part["batch"])}))
            return cls(**{**state, "parts": parts, "tally": Counter(state["tally"])})
