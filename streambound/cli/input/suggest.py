"""The refusal to run without declared values, with a flag made of those found."""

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
_MOST_LISTED, _MOST_KEPT, _LONGEST_SECONDS = 30, 100_000, 2.0
_MOST_SPELLED = 201
_NUMERAL = r"-?[0-9]+(?:[.,][0-9]+)?"
_OWN_NUMBER = re.compile(rf"({_NUMERAL})(?![0-9+kKmM])[^0-9]*|[^0-9]*[ (]({_NUMERAL})\)?")


def undeclared_values(source: Iterable[Batch | None], column: str) -> InputError:
    found: set[str] = set()
    deadline, extent = time.monotonic() + _LONGEST_SECONDS, "found"
    for batch in source:
        if batch is not None:
            found |= _texts(batch, column)
        if len(found) > _MOST_KEPT or time.monotonic() > deadline:
            extent = "found at the start of the input"
            break
    written = sorted(text for text in found if text.lower() not in MISSING_MARKS)
    if not written:
        return InputError(VALUES_REQUIRED)
    numbers = [number for number in map(_number, written) if number is not None]
    if len(numbers) == len(written):
        advice, flag = "add any others that can occur", _numeric_flag(sorted(set(numbers)))
    else:
        labels = list({text.casefold(): text for text in written}.values())
        own = {label: _own_number(label) for label in labels}
        advice = "put each label's number in place of any ?, and add any others"
        if len(labels) > _MOST_LISTED:
            advice = f"these are {_MOST_LISTED} of {len(labels):,}, so check that --value is right"
        flag = _labelled_flag(dict(list(own.items())[:_MOST_LISTED]))
    return InputError(f"{VALUES_REQUIRED}\nFrom the values {extent} ({advice}):\n  {flag}")


def with_own_numbers(batch: Batch, metric: Metric) -> list[str]:
    """A flag that keeps the declared values, and adds the labels that each hold one of them."""
    support, aggregate = metric.support, aggregate_of(metric)
    if (
        not metric.value
        or support.binned
        or len(support) > _MOST_SPELLED
        or (aggregate and aggregate.adds)
    ):
        return []
    texts, matcher = sorted(_texts(batch, metric.value)), Matcher(support, metric.decimal)
    refused = [
        t
        for t, at in zip(texts, matcher.categories(texts).categories, strict=True)
        if at == INVALID
    ]
    own = {
        text: number for text in refused if (number := _own_number(text)) in support.values.tolist()
    }
    if not own or len(own) > _MOST_SPELLED:
        return []
    declared = dict(support.labels) or {f"{value:.15g}": value for value in support.values.tolist()}
    return [
        "If each of these labels stands for the number in it, give:",
        f"  {_labelled_flag(declared | own)}",
    ]


def _texts(batch: Batch, column: str) -> set[str]:
    distinct = factorize(as_column(batch.data[column], column)).distinct
    return set(filter(None, as_text(distinct).to_pylist()))


def _labelled_flag(numbers: Mapping[str, float | None]) -> str:
    """A label with no number gets a placeholder, so that the flag cannot run as it is."""
    ordered = sorted(numbers.items(), key=lambda pair: (pair[1] is None, pair[1] or 0))
    spec = ",".join(f"{label[:200]}={'?' if n is None else f'{n:.15g}'}" for label, n in ordered)
    return f"--values{'=' if spec.startswith('-') else ' '}{shlex.quote(spec)}"


def _own_number(label: str) -> float | None:
    """The one number that starts or ends a label, as in 5 - Very satisfied, 25% or Good (4)."""
    if (plain := _number(label)) is not None:
        return plain
    found = _OWN_NUMBER.fullmatch(label)
    return _number(found[1] or found[2]) if found else None


def _number(text: str) -> float | None:
    try:
        number = parse_numeral(text)
    except AmbiguousNumeralError:
        return None
    return number if number is not None and abs(number) < 1e100 else None


def _numeric_flag(numbers: list[float]) -> str:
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
