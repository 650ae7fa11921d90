"""Match the names that a user typed to the names in a file."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

from streambound.errors import show
from streambound.readers.options import ReadJob
from streambound.text.normalize import fold, holder, matches

_LISTED = 40


def position(column: str) -> int | None:
    """The index that a column stands for, if it is typed as a position."""
    return int(column) - 1 if re.fullmatch(r"[1-9][0-9]{0,8}", column) else None


def select(
    names: Sequence[str], job: ReadJob, place: str | None = None, advice: str = ""
) -> list[int]:
    """The index of each wanted column. A name wins over a position."""
    indices = []
    for column in job.columns:
        found, index = matches(column, names), position(column)
        if not found and (parts := holder(column, names)):
            found, job.inner[column] = matches(parts[0], names), parts[1]
        if index is not None and index >= len(names):
            index = None
        if len(found) > 1 and index is None:
            numbers = " and ".join(str(i + 1) for i in found[:_LISTED])
            raise job.error(
                f"{show(column)} names columns {numbers}; pick one by its position. "
                f"The columns are {listing(names)}",
                place,
            )
        if len(found) == 1:
            if index not in (None, found[0]):
                job.notify(f"taking {show(column)} as the name of column {found[0] + 1}", place)
            index = found[0]
        if index is None:
            raise job.error(
                f"there is no column {show(column)}{suggestion(column, names)} "
                f"The columns are {listing(names)}{advice}",
                place,
            )
        indices.append(index)
        job.named.add(column)
    return indices


def suggestion(column: str, names: Sequence[str]) -> str:
    """End a sentence about an unknown name, with the nearest known one if any is near."""
    folded = {fold(name[:200]): name for name in names[:2000]}
    typed = fold(column[:200])
    near = difflib.get_close_matches(typed, folded, n=1)
    near = near or [name for name in folded if len(typed) > 2 and typed in name]
    return f"; did you mean {show(folded[near[0]], 200)}?" if near else "."


def listing(names: Sequence[str], numbered: bool = True) -> str:
    shown = [
        f"{i} {show(name, 50)}" if numbered else show(name, 50)
        for i, name in enumerate(names, 1)
        if name.strip()
    ]
    more = f" and {len(shown) - _LISTED} more" if len(shown) > _LISTED else ""
    return ", ".join(shown[:_LISTED]) + more
