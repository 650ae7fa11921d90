"""Collecting from a batch's columns the facts that the diagnostics need."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import Column, as_list, as_text, factorize
from streambound.monitor.digest.findings import UNKNOWN_KIND, EventLog, Findings
from streambound.monitor.ingest.reduction import Fields
from streambound.query import Key
from streambound.support.numerals import currency_of


def findings_of(
    keys: list[Key],
    fields: Fields,
    ended: float,
    *,
    amounts: Column | None,
    kinds: Column | None,
    lapses: bool,
) -> Findings:
    """Return the currencies and the kinds of event that a batch has, for the diagnostics.

    `amounts` is the column that may have currency symbols, and `kinds` the one that marks
    cancellations. `fields["rows"]` gives each usable event's row in those columns. `ended` is
    the value of a cancellation. With `lapses`, events are logged even if they have no kinds.
    """
    found = Findings()
    if amounts is not None:
        found = found._replace(
            currencies=currencies_of(keys, fields["codes"], amounts, fields["rows"])
        )
    if kinds is not None:
        names, codes = texts_of(kinds, fields["rows"])
        log = EventLog(fields["hashes"], fields["times"], fields["values"] == ended, codes)
        found = found._replace(log=log, kinds=tuple(names))
    elif lapses:
        unknown = np.full(len(fields["rows"]), UNKNOWN_KIND)
        found = found._replace(
            log=EventLog(fields["hashes"], fields["times"], unknown == 0, unknown)
        )
    return found


def currencies_of(
    keys: list[Key], key_codes: NDArray[Any], amounts: Column, rows: NDArray[np.int64]
) -> dict[tuple[Key, str], int]:
    """Count the events that have a currency symbol, by key and symbol.

    `rows` are their places in `amounts`, and `key_codes` their keys' places in `keys`.
    """
    texts, codes = texts_of(amounts, rows)
    symbols, places = np.unique([currency_of(t or "") or "" for t in texts], return_inverse=True)
    cells = key_codes.astype(np.int64) * len(symbols) + places[codes]
    found, counts = np.unique(cells, return_counts=True)
    pairs = (divmod(cell, len(symbols)) for cell in found.tolist())
    return {
        (keys[key], str(symbols[symbol])): count
        for (key, symbol), count in zip(pairs, counts.tolist(), strict=True)
        if symbols[symbol]
    }


def texts_of(column: Column, rows: NDArray[np.int64]) -> tuple[list[str | None], NDArray[np.int64]]:
    """Return a column's distinct texts, and the position among them of each of these rows."""
    written, codes = factorize(as_text(column) if isinstance(column, list) else column)
    return as_list(as_text(written)), codes[rows].astype(np.int64)
