"""Suggests a `--values` or `--range` flag from the input, for use in error messages."""

from __future__ import annotations

import re
import shlex
import time
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from streambound.arrow_columns import as_column, as_text, factorize
from streambound.cli.flags import FlagValues
from streambound.cli.input.suggest_range import AmountCounter, Amounts, flag_text, range_offer
from streambound.errors import InputError
from streambound.metric import Metric, aggregate_of
from streambound.monitor import Engine, policy_of
from streambound.readers import Batch
from streambound.support.numerals import AmbiguousNumeralError, parse_numeral
from streambound.support.observed import INVALID, Matcher
from streambound.support.ranges import offered_bins, round_range
from streambound.text.normalize import MISSING_MARKS
from streambound.text.nouns import noun_for, with_noun

VALUES_REQUIRED = (
    "declare every possible value with --values, or for amounts their two ends with --range. The "
    "guarantee rests on that: a value not yet seen still counts, so it cannot be taken from the "
    "data."
)
PRIVATE_VALUES_REQUIRED = (
    "declare every possible value with --values, or for amounts bins, such as "
    f"--bins {offered_bins(0, 500)} --cap. A private metric's cannot be taken from the data."
)
# The most values that a new flag lists one by one.
_MOST_LISTED = 30
# The search of the input stops after this many distinct values, or this many seconds.
_MOST_KEPT = 100_000
_LONGEST_SECONDS = 2.0
_LONGEST_SECONDS_OF_TOTALS = 10.0
# Amounts that each occur this often on average look like a list of prices.
_LEAST_REPEATS = 3
# The most declared values, and the most new labels, for which `suggest_labels` makes a flag.
_MOST_SPELLED = 201
_NUMERAL = r"-?[0-9]+(?:[.,][0-9]+)?"
_NUMBER_IN_LABEL = re.compile(rf"({_NUMERAL})(?![0-9+kKmM])[^0-9]*|[^0-9]*[ (]({_NUMERAL})\)?")


def no_metric_error(sources: Sequence[str]) -> InputError:
    """Return the error for a run that names no value, with the command that helps to choose one."""
    files = [f"./{name}" if name.startswith("-") else name for name in sources if name != "-"]
    return InputError(
        f"name a column with --value, and {VALUES_REQUIRED}\n"
        "To see what the columns hold, and commands that fit them, run:\n"
        f"  streambound report {shlex.join(files) or 'FILE'}"
    )


def undeclared_values(
    source: Iterable[Batch | None], counter: AmountCounter, flags: FlagValues
) -> InputError:
    """Return the error for missing `--values`, with a flag made of the values in the input."""
    found: set[str] = set()
    deadline = time.monotonic() + _LONGEST_SECONDS
    extent = "found"
    for batch in source:
        if batch is not None:
            found |= _distinct_texts(batch, flags["value"])
            counter.add(batch)
        if len(found) > _MOST_KEPT or time.monotonic() > deadline:
            extent = "found at the start of the input"
            break
    written = sorted(text for text in found if text.lower() not in MISSING_MARKS)
    if not written:
        return InputError(VALUES_REQUIRED)
    amounts = counter.amounts()
    if not (len(amounts.numbers) or counter.others):
        return InputError(VALUES_REQUIRED)
    if not counter.others or len(amounts.numbers) > max(_MOST_LISTED, counter.others):
        lines = _numeric_offer(amounts, f"values {extent}", flags)
    else:
        labels = list({text.casefold(): text for text in written}.values())
        by_label = {label: _number_in_label(label) for label in labels}
        advice = "put each label's number in place of any ?, and add any others"
        if len(labels) > _MOST_LISTED:
            advice = f"these are {_MOST_LISTED} of {len(labels):,}, so check that --value is right"
        flag = _labelled_flag(dict(list(by_label.items())[:_MOST_LISTED]))
        lines = [f"From the values {extent} ({advice}):", f"  {flag}"]
    return InputError("\n".join([VALUES_REQUIRED, *lines]))


def undeclared_totals(engine: Engine, source: Iterable[Batch | None]) -> InputError:
    """Return the same error for subscribers' totals, which `engine` forms under no limit."""
    deadline = time.monotonic() + _LONGEST_SECONDS_OF_TOTALS
    extent = "found"
    for batch in source:
        if batch is not None:
            engine.add(engine.prepare(batch.data, rejected=[], at_once=True))
        if time.monotonic() > deadline:
            extent = "at the start of the input, which may still grow"
            break
    views = engine.read().views()
    totals = [engine.source.members(v.number, v.counts, v.find(None)).least for v in views]
    amounts = Amounts(*np.unique(np.concatenate([[], *totals]), return_counts=True))
    if not len(amounts.numbers):
        return InputError(VALUES_REQUIRED)
    found = with_noun(f"subscribers' totals {extent}", noun_for(engine.metric.unit))
    lines = range_offer(amounts, found, always_cap=True)
    return InputError("\n".join([VALUES_REQUIRED, *lines]))


def suggest_range(batch: Batch, metric: Metric) -> list[str]:
    """Return lines of advice where amounts were refused: a range, and what a cap would do."""
    aggregate = aggregate_of(metric)
    if not metric.value or metric.support.labels or (aggregate and aggregate.totals):
        return []
    try:
        counter = AmountCounter(dict(metric))
        counter.add(batch)
    except InputError:
        return []  # A later row has another fault, and the first must be reported.
    amounts = counter.amounts()
    low, high = metric.support.extremes
    lines = []
    if not metric.cap and amounts.beyond(low, high):
        lines.append(f"In the rows read with this one, --cap {amounts.effect_of_cap(low, high)}.")
    is_refused = Matcher(metric.support).locate(amounts.numbers).categories == INVALID
    are_amounts = is_refused.sum() > (0 if metric.support.binned else _MOST_LISTED)
    if are_amounts and not policy_of(metric).noisy:
        ends = round_range(min(low, amounts.numbers[0]), max(high, amounts.numbers[-1]))
        lines += ["This holds all the numbers in those rows:", f"  {flag_text('range', ends)}"]
    return lines


def suggest_labels(batch: Batch, metric: Metric) -> list[str]:
    """Return lines of advice for refused labels that contain a declared value, like "Good (4)".

    The advice is a flag that keeps the declared values and adds these labels. It may be empty.
    """
    support = metric.support
    aggregate = aggregate_of(metric)
    if (
        not metric.value
        or support.binned
        or len(support) > _MOST_SPELLED
        or (aggregate and aggregate.adds)
    ):
        return []
    texts = sorted(_distinct_texts(batch, metric.value))
    categories = Matcher(support, metric.decimal).categories(texts).categories
    refused = [text for text, found in zip(texts, categories, strict=True) if found == INVALID]
    numbers = {text: _number_in_label(text) for text in refused}
    allowed = support.values.tolist()
    by_label = {text: number for text, number in numbers.items() if number in allowed}
    if not by_label or len(by_label) > _MOST_SPELLED:
        return []
    declared = dict(support.labels) or {f"{value:.15g}": value for value in support.values.tolist()}
    return [
        "If each of these labels stands for the number in it, give:",
        f"  {_labelled_flag(declared | by_label)}",
    ]


def _distinct_texts(batch: Batch, column: str) -> set[str]:
    distinct = factorize(as_column(batch.data[column], column)).distinct
    return set(filter(None, as_text(distinct).to_pylist()))


def _labelled_flag(numbers: Mapping[str, float | None]) -> str:
    """Return a `--values` flag of label=number pairs.

    A label with no number gets "?", so that the flag fails until the user has filled it in.
    """
    ordered = sorted(numbers.items(), key=lambda pair: (pair[1] is None, pair[1] or 0))
    spec = ",".join(f"{label[:200]}={'?' if n is None else f'{n:.15g}'}" for label, n in ordered)
    return flag_text("values", spec)


def _number_in_label(label: str) -> float | None:
    """Return the one number that starts or ends a label, as in "5 - Great", "25%" or "Good (4)"."""
    if (plain := _number(label)) is not None:
        return plain
    found = _NUMBER_IN_LABEL.fullmatch(label)
    return _number(found[1] or found[2]) if found else None


def _number(text: str) -> float | None:
    try:
        number = parse_numeral(text)
    except AmbiguousNumeralError:
        return None
    return number if number is not None and abs(number) < 1e100 else None


def _numeric_offer(amounts: Amounts, found: str, flags: FlagValues) -> list[str]:
    """Offer the values of a scale or of a short list, and a range for amounts."""
    numbers = amounts.numbers.tolist()
    low, high = numbers[0], numbers[-1]
    # A reservoir of events cannot keep a range.
    needs_bins = flags.get("size", "exact") != "exact" and "unit" not in flags
    as_range = range_offer(amounts, found, as_bins=needs_bins)
    if len(numbers) > _MOST_LISTED or flags.get("aggregate") == "mean":
        return as_range
    is_scale = all(number.is_integer() for number in numbers) and high - low <= _MOST_LISTED
    spec = ",".join(f"{number:.15g}" for number in numbers)
    if is_scale and len(numbers) > max(2, high - low):
        spec = f"{low:.0f}..{high:.0f}"
    listed = f"  {flag_text('values', spec)}"
    if is_scale or amounts.counts.sum() >= _LEAST_REPEATS * len(numbers):
        lines = [f"From the {found} (add any others that can occur):", listed]
        return lines if is_scale else [*lines, "If other amounts can occur:", as_range[1]]
    return [*as_range, "If no other values can occur:", listed]
