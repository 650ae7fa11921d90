"""A page of differences. Counts are copied at the metric's lock, and compared away from it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from streambound.errors import as_fields
from streambound.metric import Metric
from streambound.monitor.diff import NOT_GIVEN, Baseline, Differences, Pairing, Pairs, places_of
from streambound.query import Key
from streambound.results.ranking import figure_of
from streambound.results.rows import flat_keys
from streambound.service.limits import Limits
from streambound.service.queries.pages import parse_cursor, rows_per_page, standing_notes, turns_for
from streambound.service.queries.parameters import DiffParameters, parse_key
from streambound.service.queries.selection import containing
from streambound.service.storage.durable import DurableMetric

# The pairs of so many counts take about a tenth of a second.
_CELLS_AT_ONCE = 128
_NARROW = "narrow it by window, key or search, or sort by key with no verdict"

_Pick = tuple[Pairs, int]


def diff_page(
    durable: DurableMetric, asked: DiffParameters, limits: Limits, notes: list[str]
) -> dict[str, Any]:
    metric, limit, cursor = durable.metric, rows_per_page(asked, limits), parse_cursor(asked.cursor)
    baseline = _baseline(asked.baseline, metric)
    against = Baseline.of(
        metric, baseline, previous=asked.previous, ratio=asked.ratio, split=asked.split
    )
    turns = turns_for(durable, asked, limits, options := against.options(metric, asked.options()))
    keys = list(dict.fromkeys(parse_key(text, metric) for text in asked.key)) or None
    if len(turns.reading.windows) > 1:
        notes = turns.narrow(None if turns.reading.simultaneous else keys, intervals=False) + notes
    with turns.lock:
        pairing = Pairing(
            durable.engine, turns.reading, against, durable.engine.query.changed(options)
        )
        provisos, notes = turns.reading.provisos(), standing_notes(durable) + notes
    paired = pairing.pairs(turns.views(pairing.needed(keys)))
    found = Differences(pairing, sum(len(pairs.keys) for pairs in paired), asked.threshold)
    picks = [(pairs, at) for pairs in paired for at in _matching(pairs, keys, asked.search)]
    by, descending = asked.sort.lstrip("-"), asked.sort.startswith("-")
    picks = picks[:: -1 if descending and by == "key" else 1]
    start, stats = cursor[0] if cursor else 0, len(pairing.queries)
    # In key order only the page is computed, and it ends early if time is short.
    paged = by == "key" and not asked.verdict
    skipped = start // stats if paged else 0
    wanted = picks[skipped : -(-(start + limit) // stats)] if paged else picks
    for pairs, places in _runs(wanted, max(1, _CELLS_AT_ONCE // len(pairing.asked.support))):
        if paged and found.rows and turns.seconds_left() < limits.query_seconds / 2:
            break
        turns.check_time(_NARROW)
        with turns.lock:
            taken = pairing.take(pairs, np.array(places))
        found.add(taken)
    rows = [row for row in found.rows if asked.verdict in (None, row["verdict"])]
    if by != "key":
        rows.sort(key=lambda row: figure_of(row, by), reverse=descending)
    total = len(picks) * stats if paged else len(rows)
    rows, found.provisos = rows[start - skipped * stats :][:limit], provisos
    more = rows and start + len(rows) < total
    warnings = list(map(as_fields, found.notes))
    return {
        "rows": rows,
        "next": f"{start + len(rows)}.{pairing.windows[-1]}.0" if more else None,
        "total": total,
        "guarantee": found.guarantee,
        "notes": warnings + notes,
        "warnings": warnings,
    }


def _baseline(text: str | None, metric: Metric) -> Any:
    if text is None:
        return NOT_GIVEN
    if len(metric.key) < 2 or not text.startswith(("[", '{"')):
        return text
    with suppress(msgspec.DecodeError, UnicodeError):
        return msgspec.json.decode(text, type=dict[str, str | None])
    return parse_key(text, metric)


def _matching(pairs: Pairs, keys: list[Key] | None, search: str) -> list[int]:
    places = places_of(pairs, None if keys is None else set(keys))
    if search:
        struct, _ = flat_keys(pairs.keys, pairs.view.key_names, rollup=pairs.view.rollup)
        places = places[containing(struct, search)[places]]
    return list(places.tolist())


def _runs(picks: list[_Pick], most: int) -> Iterator[tuple[Pairs, list[int]]]:
    for pairs, group in groupby(picks, itemgetter(0)):
        while places := [place for _, place in islice(group, most)]:
            yield pairs, places
