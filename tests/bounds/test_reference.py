"""Intervals against figures from an independent, high-precision computation."""

from pathlib import Path

import pytest

from streambound.bounds import mean_bounds


def reference_rows():
    _, *blocks = Path(__file__).with_name("reference.txt").read_text().split("\n\n")
    for number, block in enumerate(blocks):
        sample, *lines = block.splitlines()
        counts, values, (delta,) = ([float(x) for x in part.split()] for part in sample.split("@"))
        for line in lines:
            method, side, option, low, high = line.split()
            options = {"method": method, "side": side, "delta": delta}
            if option != "-":
                name, value = option.split("=")
                options[name] = int(value)
            ends = float(low), float(high)
            yield pytest.param(counts, values, options, *ends, id=f"{number}-{method}")


@pytest.mark.parametrize(("counts", "values", "options", "low", "high"), list(reference_rows()))
def test_matches_and_is_never_narrower(counts, values, options, low, high):
    result = mean_bounds(counts, values, **options)
    tolerance = 1e-7 * (high - low) + 1e-13 * (max(values) - min(values))
    assert 0 <= low - result.low <= tolerance
    assert 0 <= result.high - high <= tolerance
