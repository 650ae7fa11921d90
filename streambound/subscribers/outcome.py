"""What a run of the stage has found, in a form that adds up over groups of subscribers."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from streambound.monitor.digest import Digest
from streambound.query import Key
from streambound.subscribers.account import Account
from streambound.subscribers.figures import Floats, Ints
from streambound.subscribers.survey import Survey

# What a digest has one event for each subscriber of. `PARTIAL` has only those whose span the
# events may not cover.
FIGURE, ADJUSTED, COVARIATE = "figure", "adjusted", "covariate"
ASSIGNED, PARTIAL = "assigned", "partial"


class Changes(NamedTuple):
    """How many subscribers of a key went from one stored value to another, by the later window.

    `codes` are positions in `keys`.
    """

    keys: list[Key]
    windows: Ints
    codes: Ints
    before: Floats
    after: Floats
    counts: Ints


@dataclass
class Outcome:
    """All that a run has found. The outcomes for separate groups of subscribers add up.

    `digests` are by what they are of and by the text of their span. `end` is the input's end.
    `changes` are for a paired comparison.
    """

    survey: Survey
    end: int
    account: Account = field(default_factory=Account)
    keys: set[Key] = field(default_factory=set)
    digests: defaultdict[tuple[str, str], list[Digest]] = field(
        default_factory=lambda: defaultdict(list)
    )
    changes: list[Changes] = field(default_factory=list)

    def add(self, other: Outcome) -> None:
        self.account.add(other.account)
        self.keys |= other.keys
        self.changes += other.changes
        for name, digests in other.digests.items():
            self.digests[name] += digests
