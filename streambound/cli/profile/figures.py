"""Reads the input again for what no single column shows, such as each person's greatest total."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.arrow_columns import as_column, as_text, factorize
from streambound.bounds.arrays import Floats
from streambound.cli.flags import FlagValues
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.profile.columns import ColumnProfile
from streambound.cli.profile.tally import Tally, number_matcher, time_parser
from streambound.metric import Metric
from streambound.monitor import Engine
from streambound.text.normalize import ID_RULE, MISSING_ID_MARKS
from streambound.windows import DAY

# Ids share this many counters. Two in one counter can only make a range wider than it need be.
_COUNTERS = 1 << 22
_MOST_PERIODS = 2_000_000
# Ids that share a counter seem to change their key.
_SHARE_DIFFERING = 0.005


class Periods(NamedTuple):
    """What the rows of a table with start and end times are like.

    Attributes
    ----------
    long
        Whether most of those that have ended lasted a week or more, as subscriptions do.
    backward
        How many end before they start.
    """

    long: bool
    backward: int


class Figures:
    """Computes figures over all the rows of an input, in bounded memory."""

    def __init__(self, files: Rereadable, flags: FlagValues) -> None:
        self._files = files
        self._flags = flags

    def totals(self, unit: ColumnProfile, value: ColumnProfile | None) -> tuple[float, float]:
        """Return ends that hold each unit's total over any of its rows, or with no value its count.

        Gains and losses are added apart, so the ends hold for any window and any condition.
        """
        gains, losses = np.zeros(_COUNTERS), np.zeros(_COUNTERS)
        weight = self._flags.get("count")
        for table in self._tables([unit, value], weight):
            counters, has_id = _counters(table[unit.selector])
            terms = has_id * (self._numbers(table[value.selector]) if value else 1.0)
            terms *= self._numbers(table[weight]) if weight else 1
            np.add.at(gains, counters, terms.clip(min=0))
            np.add.at(losses, counters, terms.clip(max=0))
        return _tidy(losses.min()), _tidy(gains.max())

    def most_held(
        self, unit: ColumnProfile, value: ColumnProfile, time: ColumnProfile, until: ColumnProfile
    ) -> float:
        """Return a number that the values of a unit's periods never add up to more than at once."""
        if unit.tally.rows > _MOST_PERIODS:
            return self.totals(unit, value)[1]
        parts = []
        for table, start, end in self._periods([unit, value], time, until):
            counters, has_id = _counters(table[unit.selector])
            held = self._numbers(table[value.selector]).clip(min=0) * has_id * (start < end)
            parts += [(counters, start, held), (counters, end, -held)]
        counters, times, changes = map(np.concatenate, zip(*parts, strict=True))
        # Each unit's changes add up to 0, so one running sum serves for all.
        return _tidy(changes[np.lexsort((changes, times, counters))].cumsum().max())

    def periods(self, time: ColumnProfile, until: ColumnProfile) -> Periods:
        ended = long = backward = 0
        for _, start, end in self._periods([], time, until):
            lengths = (end - start)[np.isfinite(start) & np.isfinite(end)]
            ended += len(lengths)
            long += int((lengths >= 7 * DAY).sum())
            backward += int((lengths < 0).sum())
        return Periods(2 * long >= ended, backward)

    def is_part_of(self, part: ColumnProfile, whole: ColumnProfile) -> bool:
        """Return whether one column's count is at most the other's, in every row."""
        return all(
            (self._numbers(table[part.selector]) <= self._numbers(table[whole.selector])).all()
            for table in self._tables([part, whole])
        )

    def has_one_each(
        self, unit: ColumnProfile, key: ColumnProfile, value: ColumnProfile | None
    ) -> bool:
        """Return whether a unit's rows have one key, leaving aside those whose value adds 0."""
        known = np.full(_COUNTERS, -1, np.int32)
        differing = 0
        for table in self._tables([unit, key, value]):
            counters, counts = _counters(table[unit.selector])
            counts &= self._numbers(table[value.selector]) != 0 if value else True
            counters, classes = counters[counts], _counters(table[key.selector])[0][counts]
            is_new = known[counters] < 0
            known[counters[is_new]] = classes[is_new]
            differing += int((known[counters] != classes).sum())
        return differing <= _SHARE_DIFFERING * unit.tally.rows

    def means_where(
        self, value: ColumnProfile, column: ColumnProfile, *groups: list[str]
    ) -> list[float]:
        """Return for each group of a column's texts a value's mean over the rows that have one."""
        totals, rows = np.zeros((2, len(groups)))
        for table in self._tables([value, column]):
            numbers = self._numbers(table[value.selector])
            among = np.array([_is_among(table[column.selector], texts) for texts in groups])
            totals += among @ numbers
            rows += among.sum(axis=1)
        return list(totals / rows.clip(min=1))

    def blanks_where(self, of: ColumnProfile, column: ColumnProfile, texts: list[str]) -> int:
        """Count one column's blanks in the rows that have one of these texts in another."""
        tally = Tally(self._flags)
        for table in self._tables([of, column]):
            if (rows := _is_among(table[column.selector], texts)).any():
                tally.add(table[of.selector].filter(rows))
        return tally.blank

    def share_with_both(
        self, unit: ColumnProfile, column: ColumnProfile, first: list[str], second: list[str]
    ) -> float:
        """Of the units with one of the first texts, return the share with one of the second too."""
        has = np.zeros((2, _COUNTERS), np.bool_)
        for table in self._tables([unit, column]):
            counters, has_id = _counters(table[unit.selector])
            for marks, texts in zip(has, (first, second), strict=True):
                marks[counters[has_id & _is_among(table[column.selector], texts)]] = True
        return int(has.all(axis=0).sum()) / max(int(has[0].sum()), 1)

    def values_kept(self, column: ColumnProfile, where: Sequence[str]) -> set[str]:
        """Return the values of a column of classes in the rows that meet some conditions."""
        spelling = ("decimal", "timezone", "time", "time_format")
        metric = Metric(
            **{name: self._flags[name] for name in spelling if name in self._flags},
            key=[column.selector],
            unit=column.selector,
            aggregate="any",
            where=list(where),
            on_invalid="skip",
        )
        engine = Engine(metric, live=False)
        with closing(self._files.batches(metric.columns)) as source:
            for batch in source:
                engine.add(engine.prepare(batch.data))
        view = engine.read().view(0)
        keys, _ = view.keys(view.find(None))
        return set(filter(None, keys.field(0).to_pylist()))

    def _tables(
        self, columns: Sequence[ColumnProfile | None], other: str | None = None
    ) -> Iterator[pa.Table]:
        wanted = [column.selector for column in columns if column] + ([other] if other else [])
        with closing(self._files.batches(wanted)) as source:
            yield from (batch.data for batch in source)

    def _periods(
        self, columns: Sequence[ColumnProfile], time: ColumnProfile, until: ColumnProfile
    ) -> Iterator[tuple[pa.Table, Floats, Floats]]:
        """Yield each batch with its starts and its ends. A time that is missing is infinite."""
        parsers = {column.selector: time_parser(self._flags) for column in (time, until)}
        for table in self._tables([*columns, time, until]):
            parsed = (parser.parse(table[name]) for name, parser in parsers.items())
            start, end = (np.where(p.missing | p.invalid, np.inf, p.micros) for p in parsed)
            yield table, start, end

    def _numbers(self, column: pa.ChunkedArray) -> Floats:
        numbers, faults = number_matcher(self._flags).numbers(as_column(column, "a column"))
        return np.where((faults == 0) & np.isfinite(numbers), numbers, 0.0)


def _counters(ids: pa.ChunkedArray) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return the counter of each row's id, and whether the row has an id."""
    distinct, codes = factorize(as_column(ids, "the ids"))
    texts = [text or "" for text in as_text(distinct).to_pylist()]
    # A run takes 7 and 7.0 for one id, and a UUID in either letter case.
    hashes = [zlib.crc32(text.lower().removesuffix(".0").encode()) for text in texts]
    has_id = np.array([text.lower() not in MISSING_ID_MARKS[ID_RULE] for text in texts], np.bool_)
    return (np.array(hashes, np.int64) % _COUNTERS)[codes], has_id[codes]


def _is_among(column: pa.ChunkedArray, texts: list[str]) -> NDArray[np.bool_]:
    found = as_text(as_column(column, "a column"))
    return np.asarray(pc.is_in(found, pa.array(texts, found.type)), np.bool_)


def _tidy(total: float) -> float:
    """Drop the rounding error of a sum, which would push 500 up to the next round range."""
    return float(f"{total:.10g}")
