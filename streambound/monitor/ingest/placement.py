"""Where each row of a batch went in its digest, to tell afterwards which rows were left out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.monitor.digest import Part
from streambound.query import Key


class Placement(NamedTuple):
    """The rows of one batch, by their positions in it. Rows that `where` left out are not here.

    Attributes
    ----------
    unusable
        The rows that were skipped for a missing or invalid field.
    rows, panes, codes
        The other rows, each with its pane and the position of its key in `keys`.
    parts
        The digest's parts, as they were prepared.
    """

    unusable: NDArray[np.int64]
    rows: NDArray[np.int64]
    panes: NDArray[np.int64]
    codes: NDArray[np.int64]
    keys: list[Key]
    parts: list[Part]

    def left_out(self, admitted: list[Part]) -> list[int]:
        """Return the rows that are not in these parts: unusable, late, or of a key with no room."""
        # Admission may move a part to another pane, but it keeps the time of its newest event.
        kept = {part.newest: part for part in admitted}
        lost: set[tuple[int, Key]] = set()
        for part in self.parts:
            gone = set(part.keys).difference(kept[part.newest].keys if part.newest in kept else ())
            lost.update((part.pane, key) for key in gone)
        found: list[int] = self.unusable.tolist()
        if lost:
            places = zip(self.rows.tolist(), self.panes.tolist(), self.codes.tolist(), strict=True)
            found += (row for row, pane, code in places if (pane, self.keys[code]) in lost)
        return found
