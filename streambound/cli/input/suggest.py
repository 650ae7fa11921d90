"""The refusal to run without declared values, with a flag made of those found."""

from __future__ import annotations

import math
import shlex
import time
from collections.abc import Iterable

from streambound.columns import as_column, as_text, factorize
from streambound.errors import InputError
from streambound.readers import Batch
from streambound.spelling import MISSING_MARKS
from streambound.support.numerals import AmbiguousNumeralError, parse_numeral

WHY = (
    "declare every possible value with --values, or bins with --bins. The guarantee rests on "
    "that set: a value not yet seen still counts, so it cannot be taken from the data."
)
_MOST_LISTED, _MOST_KEPT, _LONGEST_SECONDS = 30, 100_000, 2.0


def undeclared_values(source: Iterable[Batch | None], column: str) -> InputError:
    found: set[str] = set()
    deadline, extent = time.monotonic() + _LONGEST_SECONDS, "found"
    for batch in source:
        if batch is not None:
            distinct = factorize(as_column(batch.data[column], column)).distinct
            found.update(filter(None, as_text(distinct).to_pylist()))
        if len(found) > _MOST_KEPT or time.monotonic() > deadline:
            extent = "found at the start of the input"
            break
    written = sorted(text for text in found if text.lower() not in MISSING_MARKS)
    if not written:
        return InputError(WHY)
    numbers = [number for number in map(_number, written) if number is not None]
    if len(numbers) == len(written):
        advice, flag = "add any others that can occur", _numeric_flag(sorted(set(numbers)))
    else:
        labels = list({text.casefold(): text for text in written}.values())
        advice = "put each label's own number after its =, and add any others"
        if len(labels) > _MOST_LISTED:
            advice = f"these are {_MOST_LISTED} of {len(labels):,}, so check that --value is right"
        pairs = (f"{label[:80]}={n}" for n, label in enumerate(labels[:_MOST_LISTED]))
        flag = f"--values {shlex.quote(','.join(pairs))}"
    return InputError(f"{WHY}\nFrom the values {extent} ({advice}):\n  {flag}")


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
