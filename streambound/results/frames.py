"""Keeps a result's description with its data frame, and has a notebook show it.

The frame keeps its own type. pandas has `attrs` for a description, and Arrow has metadata. polars
has neither, so only the very frame that was returned is known, and not one made from it.
"""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import narwhals
import pyarrow as pa

from streambound.results.description import Description
from streambound.results.html import folded

_GUARANTEE, _DESCRIPTION = "guarantee", "streambound"


class _Returned(NamedTuple):
    """What is known of a frame that was returned. `copy` shows whether it was changed in place."""

    description: Description
    page: Callable[[], str]
    copy: Any


# By id, as frames cannot be hashed. An entry goes when its frame does.
_RETURNED: dict[int, _Returned] = {}


def described(frame: Any, description: Description, guarantee: str, page: Callable[[], str]) -> Any:
    """Return the frame with its description. `page` gives the HTML that a notebook shows."""
    texts = {_GUARANTEE: guarantee, _DESCRIPTION: description.to_json()}
    copy = None
    if isinstance(frame, pa.Table):
        frame = frame.replace_schema_metadata(texts)
        _register_arrow_formatter()
    elif isinstance(wrapped := narwhals.from_native(frame), narwhals.DataFrame):
        copy = wrapped.clone().to_native()
        # Set on this frame alone, so that a frame computed from it promises nothing.
        vars(frame)["_repr_html_"] = _FrameHtml(frame)
    if hasattr(frame, "attrs"):
        frame.attrs.update(texts)
    _RETURNED[id(frame)] = _Returned(description, page, copy)
    weakref.finalize(frame, _RETURNED.pop, id(frame), None)
    return frame


def description_of(frame: Any) -> Description:
    """Return a frame's description, or one that says no more than is known."""
    if returned := _unchanged(frame):
        return returned.description
    if isinstance(frame, pa.Table):
        stored = frame.schema.metadata or {}
        texts = {
            name: stored.get(name.encode(), b"").decode() for name in (_GUARANTEE, _DESCRIPTION)
        }
    else:
        texts = getattr(frame, "attrs", {})
    found = Description.from_json(texts.get(_DESCRIPTION, ""))
    return found or Description(brief=[texts.get(_GUARANTEE, "")])


def _unchanged(frame: Any) -> _Returned | None:
    returned = _RETURNED.get(id(frame))
    return returned if returned and (returned.copy is None or frame.equals(returned.copy)) else None


class _FrameHtml:
    """One frame's `_repr_html_`. The frame's usual table is folded away beneath ours."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def __call__(self) -> str | None:
        usual: str | None = type(self._frame)._repr_html_(self._frame)
        returned = _unchanged(self._frame)
        # pandas gives None if the user has turned HTML off.
        if not (returned and usual):
            return usual
        return returned.page() + folded("The data frame", usual)


def _register_arrow_formatter() -> None:
    """Have a running IPython show Arrow results, which can take no method of their own."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if shell:
        formatter = shell.display_formatter.formatters["text/html"]
        if pa.Table not in formatter:  # The user's own formatter stays.
            formatter.for_type(pa.Table, _arrow_html)


def _arrow_html(table: pa.Table) -> str | None:
    returned = _unchanged(table)
    return returned.page() if returned else None
