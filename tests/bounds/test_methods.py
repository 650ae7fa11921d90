"""What every method must do. A new line in METHODS is tested here with no further work."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings

from streambound.bounds import (
    METHODS,
    Rule,
    clear_inversion_cache,
    interval_of,
    intervals,
    mean_bounds,
)
from streambound.support import Support
from tests.bounds.helpers import deltas, samples, sides

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
@settings(max_examples=40)
@given(sample=samples(), delta=deltas, side=sides)
def test_ends_are_ordered_and_mirror_each_other(method, sample, delta, side):
    counts, values = sample
    result = mean_bounds(counts, values, method=method, delta=delta, side=side)
    assert values[0] <= result.low <= result.high <= values[-1]
    if result.n and delta <= 0.05:
        assert result.low <= result.mean <= result.high
    other = {"both": "both", "upper": "lower", "lower": "upper"}[side]
    mirrored = mean_bounds(counts, [-v for v in values], method=method, delta=delta, side=other)
    assert (mirrored.low, mirrored.high) == (-result.high, -result.low)


@every_method
@settings(max_examples=20)
@given(sample=samples())
def test_a_smaller_delta_is_no_narrower(method, sample):
    fixed = {"merged": {"clusters": 2}, "nearly_uniform": {"failures": len(sample[0]) - 2}}
    loose, strict = (
        mean_bounds(*sample, method=method, delta=delta, **fixed.get(method, {}))
        for delta in (0.1, 1e-6)
    )
    assert strict.low <= loose.low <= loose.high <= strict.high


@every_method
@pytest.mark.parametrize("m", [2, 5, 12])
def test_a_row_has_the_same_bits_alone_and_in_any_batch(method, m):
    rng = np.random.default_rng(m)
    support, rule = Support.of(rng.normal(size=m)), Rule(method)
    sizes = rng.choice([0, 1, 2, 7, 60, 1500, 5000, 10**9], 260)
    counts = rng.multinomial(sizes, rng.dirichlet(np.full(m, 0.4), 260))
    together = np.transpose(intervals(counts, support, rule))
    clear_inversion_cache()
    for row, ends in zip(counts[:25].tolist(), together.tolist(), strict=False):
        assert list(interval_of(row, support, rule)) == ends
    backwards = np.transpose(intervals(np.asfortranarray(counts[::-3]), support, rule))
    assert (backwards == together[::-3]).all()


@every_method
def test_degenerate_samples(method):
    def ends(counts, values, **options):
        result = mean_bounds(counts, values, method=method, **options)
        return result.low, result.high

    assert ends([0, 0, 0], [-2, 0.1, 7]) == (-2, 7)
    assert ends([9], [0.1]) == ends([0], [0.1]) == (0.1, 0.1)
    assert ends([9], Support.from_edges([2, 5])) == (2, 5)
    assert ends([50, 0, 0], [0.1, 0.2, 0.7])[0] == 0.1
    assert ends([0, 0, 2**48], [0.1, 0.2, 0.7])[1] == 0.7
    assert ends([5, 5, 5], [1, 2, 3], side="upper")[0] == 1
    assert ends([5, 5, 5], [1, 2, 3], side="lower")[1] == 3
    assert mean_bounds(np.empty((0, 2)), [0, 1], method=method).low.shape == (0,)


@every_method
@pytest.mark.parametrize(("offset", "scale"), [(2.0**40, 1), (0, 2.0**-900), (0, 2.0**300)])
def test_offset_and_scale_never_narrow_an_interval(method, offset, scale):
    counts, values = [30, 5, 0, 65], np.array([0, 1, 4, 9])
    plain = mean_bounds(counts, values, method=method)
    moved = mean_bounds(counts, offset + scale * values, method=method)
    for widening in (
        plain.low - (moved.low - offset) / scale,
        (moved.high - offset) / scale - plain.high,
    ):
        assert -1e-14 <= widening <= 1e-14 + 2 * np.spacing(offset)


@every_method
def test_values_that_round_together_beside_a_huge_one(method):
    result = mean_bounds([5, 6, 7, 1], [0, 1e-30, 2e-30, 1], method=method)
    assert 0 <= result.low < 1 / 19 < result.high <= 1


@every_method
def test_bins_take_each_end_from_its_own_edges(method):
    counts, edges = [40, 25, 0, 5], [0, 10, 50, 100, 400]
    options = {"method": method, "clusters": 3} if method == "merged" else {"method": method}
    binned = mean_bounds(counts, Support.from_edges(edges), **options)
    assert binned.low == mean_bounds(counts, edges[:-1], **options).low
    assert binned.high == mean_bounds(counts, edges[1:], **options).high
    assert binned.mean == pytest.approx((40 * 5 + 25 * 30 + 5 * 250) / 70)


@every_method
def test_ten_thousand_values(method):
    result = mean_bounds(np.ones(10_001), range(10_001), method=method)
    assert 0 < result.low < 5000 < result.high < 10_000
    assert result.low + result.high == pytest.approx(10_000, rel=1e-3)


@pytest.mark.parametrize(
    ("method", "rows"), [("nest", 400_000), ("gaffke", 6000), ("anytime", 6000)]
)
def test_working_memory_does_not_grow_with_the_rows(method, rows):
    counts = np.random.default_rng(0).multinomial(200, np.full(10, 0.1), rows)
    tracemalloc.start()
    intervals(counts, Support.of(range(10)), Rule(method, side="upper"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak - 16 * rows < 12e6


def test_import_leaves_the_slow_modules_alone():
    slow = {"scipy.stats", "scipy.optimize", "scipy.integrate", "matplotlib"}
    modules = "streambound.bounds.noisy.intervals, streambound.plots"
    code = f"import sys, {modules}; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
