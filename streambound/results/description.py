"""What a result carries besides its rows, so that a chart or a notebook can name it."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace

from streambound.results.labels import Labels
from streambound.results.rows import Row
from streambound.text.statements import Statement

_SPLIT_BROKEN = "The groups' sizes contradict the planned split, so do not trust this comparison."


@dataclass(frozen=True)
class Description:
    """The words that go with a result. The default says nothing, and so suits any rows.

    Attributes
    ----------
    brief
        The guarantee's short lines, ready to show.
    against
        What a comparison's rows are compared with.
    """

    labels: Labels = field(default_factory=Labels)
    brief: Sequence[str] = ()
    against: str = ""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> Description | None:
        """Read what `to_json` wrote. Return None for other text, such as another release's."""
        try:
            fields = json.loads(text)
            return cls(**fields | {"labels": Labels(**fields["labels"])})
        except (ValueError, TypeError, KeyError):
            return None


def describe(
    rows: Sequence[Row], labels: Labels, statement: Statement, spelled: Callable[[str], str]
) -> Description:
    """Return a result's description. `spelled` writes the settings that its guarantee names.

    Only a comparison needs its `rows`, and with the fields that are for people.
    """
    brief = [labels.named(spelled(line)) for line in statement.brief]
    if any(row.get("split_broken") for row in rows):
        # Rows for programs do not say which of them this concerns, so none is called good or bad.
        labels = replace(labels, better=None)
        brief.append(_SPLIT_BROKEN)
    return Description(labels, brief, labels.against(rows) if labels.compares else "")
