"""Groups rows or points, for tables, reports and charts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

_Item = TypeVar("_Item")
_Group = TypeVar("_Group")


def grouped(items: Iterable[_Item], by: Callable[[_Item], _Group]) -> dict[_Group, list[_Item]]:
    """Return the items of each group, with the groups in order of appearance."""
    groups: dict[_Group, list[_Item]] = {}
    for item in items:
        groups.setdefault(by(item), []).append(item)
    return groups
