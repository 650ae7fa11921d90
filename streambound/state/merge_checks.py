"""The checks that come before two states are joined."""

from __future__ import annotations

from collections.abc import Mapping

from streambound.errors import MergeError, show


def check_distinct(ours: object, theirs: object) -> None:
    kind = type(ours).__name__
    if not isinstance(theirs, type(ours)) and not isinstance(ours, type(theirs)):
        raise MergeError(f"a {kind} merges with another {kind}, not {show(theirs)}")
    if ours is theirs:
        raise MergeError(f"cannot merge a {kind} into itself: its events would count twice")


def check_same_settings(
    ours: Mapping[str, object], theirs: Mapping[str, object], action: str
) -> None:
    for name, left in ours.items():
        if left != (right := theirs[name]):
            raise MergeError(
                f"cannot {action}: the stored data has {name} {show(left, 200)}, not "
                f"{show(right, 200)}; use the same {name} for both, or start a new state",
                setting=name,
                value=right,
            )
