"""A key's histogram, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from streambound.fields import MOST_CELLS
from streambound.sampling.histograms import RangeCells, cells_of, combine
from tests.amounts import awkward, revenue

RANDOM = np.random.default_rng(0)
SAMPLES = {
    "cents": revenue(RANDOM, 30_000, buyers=0.6),
    "both signs": RANDOM.normal(size=5000),
    "close together": 1e9 + RANDOM.random(5000),
    "every size": RANDOM.choice([-1, 1], 5000) * 10 ** RANDOM.uniform(-320, 99, 5000),
    "lopsided": awkward(RANDOM, -50, 20, 5000),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_it_is_the_same_to_the_bit_in_any_order_and_any_batches(name):
    values, random = SAMPLES[name], np.random.default_rng(1)
    keys = (random.random(len(values)) < 0.2) * 1
    whole = cells_of(keys, values)
    for order in random.permutation(len(values)), values.argsort():
        merged = cells_of(keys[:0], values[:0])
        for batch in np.split(order, np.sort(random.integers(len(values), size=6))):
            both = zip(cells_of(keys[batch], values[batch]), merged, strict=True)
            merged = combine(RangeCells._make(map(np.concatenate, both)))
        assert [column.tobytes() for column in merged] == [column.tobytes() for column in whole]


@pytest.mark.parametrize("most", [1, 10**9])
@pytest.mark.parametrize("name", SAMPLES)
def test_each_cell_has_the_count_ends_and_mean_of_its_values(name, most):
    values = SAMPLES[name][:5000]
    weights = np.random.default_rng(2).integers(1, most + 1, len(values))
    cells = cells_of(np.zeros(len(values), int), values, weights)
    assert cells.counts.sum() == weights.sum()
    assert len(cells.keys) <= MOST_CELLS or name == "every size"
    assert (cells.high[:-1] < cells.low[1:]).all()
    for count, low, high, mean in zip(*cells[1:4], cells.means(), strict=True):
        inside = (low <= values) & (values <= high)
        pairs = zip(values[inside].tolist(), weights[inside].tolist(), strict=True)
        exact = float(sum(Fraction(value) * weight for value, weight in pairs) / int(count))
        assert (count, low, high) == (
            weights[inside].sum(),
            min(values[inside]),
            max(values[inside]),
        )
        assert abs(mean - exact) <= 2 * abs(np.spacing(exact))


def test_few_values_are_kept_exactly_and_minus_zero_is_zero():
    values = np.append(np.arange(MOST_CELLS) / 100, -0.0)
    cells = cells_of(np.zeros(len(values), int), values)
    assert cells.low.tolist() == cells.high.tolist() == cells.means().tolist() == list(values[:-1])
    assert cells.counts[0] == 2
