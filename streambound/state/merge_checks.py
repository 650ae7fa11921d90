"""The checks that are made before two states are merged, or a stored state is resumed."""

from __future__ import annotations

from collections.abc import Mapping

from streambound.errors import MergeError, show


def check_distinct(ours: object, theirs: object) -> None:
    """Raise `MergeError` unless these are two different objects of the same kind."""
    kind = type(ours).__name__
    if not isinstance(theirs, type(ours)) and not isinstance(ours, type(theirs)):
        raise MergeError(f"a {kind} merges with another {kind}, not {show(theirs)}")
    if ours is theirs:
        raise MergeError(f"cannot merge a {kind} into itself: its events would count twice")


def check_same_settings(
    ours: Mapping[str, object], theirs: Mapping[str, object], action: str
) -> None:
    """Raise `MergeError` for the first setting that differs. `action` goes in the message."""
    for name, left in ours.items():
        if left != (right := theirs[name]):
            raise MergeError(
                f"cannot {action}: the stored data has {name} {show(left, 200)}, not "
                f"{show(right, 200)}; use the same {name} for both, or start a new state",
                setting=name,
                value=right,
            )
