"""Taking out of an error's message what could show a person."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from streambound.errors import LimitError, reworded

_NUMBER = r"\b\d[\d,]*\b"


def without_quotations(message: str) -> str:
    """Cut a message short where it begins to quote the input."""
    start, *rest = re.split("['\"]|, not ", message, maxsplit=1)
    if not rest:
        return message
    return f"{start.rstrip(': ')} ... (the rest could show a value, and the metric is private)"


def without_places(message: str) -> str:
    """Replace each line or row number, which tells how many events came before."""
    return re.sub(rf"\b(line|row|event|record|byte)s? {_NUMBER}", r"some \1", message)


@contextmanager
def concealing_counts() -> Iterator[None]:
    """Have a `LimitError` from the block not say how many keys there were."""
    try:
        yield
    except LimitError as error:
        raise reworded(error, re.sub(_NUMBER, "some", error.template, count=1)) from None
