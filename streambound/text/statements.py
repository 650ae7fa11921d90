"""The parts of a guarantee, each in full for programs and in brief for people."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Statement(NamedTuple):
    """Something that a result promises or assumes.

    Attributes
    ----------
    full
        The exact wording.
    brief
        Lines of at most 30 plain words. There are none if the statement only explains, and does
        not change what the answer means.
    """

    full: str
    brief: tuple[str, ...] = ()


def stated(full: str, *brief: str) -> Statement:
    """Return a statement. Brief lines that are empty are left out."""
    return Statement(full, tuple(filter(None, brief)))


def joined(statements: Iterable[Statement]) -> Statement:
    """Return several statements as one.

    >>> joined([stated("It holds.", "Holds."), stated("It is slow.")])
    Statement(full='It holds. It is slow.', brief=('Holds.',))
    """
    parts = list(statements)
    lines = dict.fromkeys(line for part in parts for line in part.brief)
    return Statement(" ".join(filter(None, (part.full for part in parts))), tuple(lines))
