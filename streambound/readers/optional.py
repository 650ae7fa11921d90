"""Finding out which optional columns an input has."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import suppress

from streambound.errors import InputError
from streambound.readers.formats import read
from streambound.readers.options import ReadOptions


def present_columns(
    source: str | bytes, needed: Sequence[str], optional: Sequence[str], options: ReadOptions
) -> list[str]:
    """Those of the `optional` columns that hold anything, in a file or in the bytes of one."""

    def is_present(name: str) -> bool:
        with suppress(InputError):
            opened = io.BytesIO(source) if isinstance(source, bytes) else source
            batches = read(opened, [*needed, name], options)
            return any(batch.data[name].null_count < len(batch.data) for batch in batches)
        return False

    return list(filter(is_present, optional))
