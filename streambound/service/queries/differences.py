"""Builds one page of differences or ratios.

Counts are copied under the metric's lock. The slow comparison runs after the lock is released.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, TypedDict

import msgspec
import numpy as np

from streambound.errors import as_fields
from streambound.metric import Metric
from streambound.monitor.diff import NOT_GIVEN, Baseline, Differences, Pairs, pairing_of
from streambound.query import Key
from streambound.results.ranking import figure_of
from streambound.results.rows import Row, flat_keys
from streambound.service.limits import Limits
from streambound.service.queries.pages import (
    Cursor,
    parse_cursor,
    rows_per_page,
    standing_notes,
    start_read,
)
from streambound.service.queries.parameters import DiffParameters, parse_key
from streambound.service.queries.selection import containing
from streambound.service.storage.durable import DurableMetric

# Comparing pairs with this many counts in all takes about a tenth of a second.
_CELLS_AT_ONCE = 128
_NARROW = "narrow it by window, key or search, or sort by key with no verdict"

_Pick = tuple[Pairs, int]


class DifferencesPage(TypedDict):
    """The JSON answer to a read of differences. `models.DiffPage` describes it."""

    rows: list[Row]
    next: str | None
    total: int
    guarantee: str
    notes: list[str]
    warnings: list[str]


def diff_page(
    durable: DurableMetric, params: DiffParameters, limits: Limits, notes: list[str]
) -> DifferencesPage:
    """Return the page of differences that a request asks for. `notes` are added to its own."""
    metric = durable.metric
    limit = rows_per_page(params, limits)
    cursor = parse_cursor(params.cursor)
    baseline = _baseline(params.baseline, metric)
    against = Baseline.of(
        metric,
        baseline,
        previous=params.previous,
        paired=params.paired,
        ratio=params.ratio,
        split=params.split,
    )
    options = against.options(metric, params.options())
    sliced = start_read(durable, params, limits, options)
    keys = list(dict.fromkeys(parse_key(text, metric) for text in params.key)) or None
    if len(sliced.reading.windows) > 1:
        notes = (
            sliced.narrow(None if sliced.reading.simultaneous else keys, intervals=False) + notes
        )
    with sliced.ready_for(sliced.reading.windows[-1:]):
        pairing = pairing_of(durable.engine, sliced.reading, against)
        provisos = sliced.reading.provisos()
        notes = standing_notes(durable) + notes
    paired = pairing.pairs(sliced.views(pairing.needed(keys)))
    differences = Differences(pairing, sum(len(pairs.keys) for pairs in paired), params.threshold)
    picks = [(pairs, at) for pairs in paired for at in _matching(pairs, keys, params.search)]
    by = params.sort.lstrip("-")
    descending = params.sort.startswith("-")
    if descending and by == "key":
        picks.reverse()
    start = cursor.offset if cursor else 0
    stats = len(pairing.queries)  # Each pair gives one row for each statistic.
    # In key order only the page is computed, and it ends early if time is short.
    paged = by == "key" and not params.verdict
    skipped = 0
    wanted = picks
    if paged:
        skipped = start // stats
        end = (start + limit + stats - 1) // stats  # Rounded up to a whole pair.
        wanted = picks[skipped:end]
    for pairs, places in _runs(wanted, max(1, _CELLS_AT_ONCE // pairing.asked.support.read_size)):
        if paged and differences.rows and sliced.seconds_left() < limits.query_seconds / 2:
            break
        sliced.check_time(_NARROW)
        windows = [pairs.other.number, pairs.view.number] if against.paired else []
        with sliced.ready_for(windows, members=True):
            counts = pairing.copy_counts(pairs, np.array(places))
        differences.add(counts)
    rows = [row for row in differences.rows if params.verdict in (None, row["verdict"])]
    if by != "key":
        rows.sort(key=lambda row: figure_of(row, by), reverse=descending)
    total = len(picks) * stats if paged else len(rows)
    rows = rows[start - skipped * stats :][:limit]
    differences.provisos = provisos
    next_cursor = None
    if rows and start + len(rows) < total:
        next_cursor = str(Cursor(start + len(rows), pairing.windows[-1], key_hash=0))
    warnings = list(map(as_fields, differences.notes))
    return {
        "rows": rows,
        "next": next_cursor,
        "total": total,
        "guarantee": as_fields(differences.guarantee),
        "notes": warnings + notes,
        "warnings": warnings,
    }


def _baseline(text: str | None, metric: Metric) -> Any:
    """Parse the `baseline` parameter: text, a JSON object of some key columns, or a whole key."""
    if text is None:
        return NOT_GIVEN
    if len(metric.key) < 2 or not text.startswith(("[", '{"')):
        return text
    with suppress(msgspec.DecodeError, UnicodeError):
        return msgspec.json.decode(text, type=dict[str, str | None])
    return parse_key(text, metric)


def _matching(pairs: Pairs, keys: list[Key] | None, search: str) -> list[int]:
    """Return the positions of the pairs that match the request's keys and search text."""
    places = pairs.places_of(None if keys is None else set(keys))
    if search:
        struct, _ = flat_keys(pairs.keys, pairs.view.key_names, rollup=pairs.view.rollup)
        places = places[containing(struct, search)[places]]
    return list(places.tolist())


def _runs(picks: list[_Pick], most: int) -> Iterator[tuple[Pairs, list[int]]]:
    """Split the picks into runs of at most `most` positions, each within one `Pairs`."""
    for pairs, group in groupby(picks, itemgetter(0)):
        while places := [place for _, place in islice(group, most)]:
            yield pairs, places
