"""Suggests a `--values` or `--bins` flag from the input, for use in error messages."""

from __future__ import annotations

import math
import re
import shlex
import time
from collections.abc import Iterable, Mapping

from streambound.arrow_columns import as_column, as_text, factorize
from streambound.errors import InputError
from streambound.metric import Metric, aggregate_of
from streambound.readers import Batch
from streambound.support.numerals import AmbiguousNumeralError, parse_numeral
from streambound.support.observed import INVALID, Matcher
from streambound.text.normalize import MISSING_MARKS

VALUES_REQUIRED = (
    "declare every possible value with --values, or bins with --bins. The guarantee rests on "
    "that set: a value not yet seen still counts, so it cannot be taken from the data."
)
# The most values that a new flag lists one by one.
_MOST_LISTED = 30
# The search of the input stops after this many distinct values, or this many seconds.
_MOST_KEPT = 100_000
_LONGEST_SECONDS = 2.0
# The most declared values, and the most new labels, for which `suggest_labels` makes a flag.
_MOST_SPELLED = 201
_NUMERAL = r"-?[0-9]+(?:[.,][0-9]+)?"
_NUMBER_IN_LABEL = re.compile(rf"({_NUMERAL})(?![0-9+kKmM])[^0-9]*|[^0-9]*[ (]({_NUMERAL})\)?")


def undeclared_values(source: Iterable[Batch | None], column: str) -> InputError:
    """Return the error for missing `--values`, with a flag made of the values found in `column`."""
    found: set[str] = set()
    deadline = time.monotonic() + _LONGEST_SECONDS
    extent = "found"
    for batch in source:
        if batch is not None:
            found |= _distinct_texts(batch, column)
        if len(found) > _MOST_KEPT or time.monotonic() > deadline:
            extent = "found at the start of the input"
            break
    written = sorted(text for text in found if text.lower() not in MISSING_MARKS)
    if not written:
        return InputError(VALUES_REQUIRED)
    numbers = [number for number in map(_number, written) if number is not None]
    if len(numbers) == len(written):
        advice = "add any others that can occur"
        flag = _numeric_flag(sorted(set(numbers)))
    else:
        labels = list({text.casefold(): text for text in written}.values())
        by_label = {label: _number_in_label(label) for label in labels}
        advice = "put each label's number in place of any ?, and add any others"
        if len(labels) > _MOST_LISTED:
            advice = f"these are {_MOST_LISTED} of {len(labels):,}, so check that --value is right"
        flag = _labelled_flag(dict(list(by_label.items())[:_MOST_LISTED]))
    return InputError(f"{VALUES_REQUIRED}\nFrom the values {extent} ({advice}):\n  {flag}")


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
    return f"--values{'=' if spec.startswith('-') else ' '}{shlex.quote(spec)}"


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


def _numeric_flag(numbers: list[float]) -> str:
    """Return a flag that covers these sorted numbers: as a range, as a list, or as bins."""
    low, high = numbers[0], numbers[-1]
    whole = all(number.is_integer() for number in numbers)
    dense = len(numbers) > max(2, high - low) or len(numbers) > _MOST_LISTED
    if whole and dense and high - low <= 200:
        name, spec = "values", f"{low:.0f}..{high:.0f}"
    elif len(numbers) <= _MOST_LISTED:
        name, spec = "values", ",".join(f"{number:.15g}" for number in numbers)
    else:
        step = 10.0 ** math.floor(math.log10((high - low) / 20))
        first, last = math.floor(low / step) * step, math.ceil(high / step) * step
        name, spec = "bins", f"{first:.15g}..{last:.15g}:{step:.15g}"
    return f"--{name}{'=' if low < 0 else ' '}{spec}"
