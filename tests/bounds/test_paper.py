"""The orderings that Bax and Ouimet state for their eight figures."""

import numpy as np
import pytest

from streambound.bounds import mean_bounds
from streambound.bounds.compute import apportion

N, B, H, MP = "nest", "box", "hoeffding", "maurer_pontil"
EQUAL, LINEAR, DOUBLING = np.ones(10), np.arange(10), 2 ** np.arange(10)
HUNDREDS = range(100, 1001, 100)


def ranking(weights, values, n, by="width", methods=None):
    """The methods' names, tightest first."""
    methods = methods or {name: {"method": name} for name in (N, B, H, MP)}

    def looseness(name):
        r = mean_bounds(apportion(weights, n), values, **methods[name])
        return {"width": r.high - r.low, "high": r.high, "low": -r.low}[by]

    return sorted(methods, key=looseness)


def with_baselines(method, option, settings):
    varied = {setting: {"method": method, option: setting} for setting in settings}
    return varied | {name: {"method": name} for name in (H, MP)}


def test_figure_1():
    for n in HUNDREDS:
        assert ranking(EQUAL, LINEAR, n) == ([N, H, MP, B] if n <= 600 else [N, MP, H, B])


def test_figure_2():
    assert ranking(EQUAL, DOUBLING, 100)[-1] == MP
    for n in HUNDREDS:
        order = ranking(EQUAL, DOUBLING, n)
        assert order[0] == N
        assert (order.index(MP) < order.index(H)) == (n > 500)


@pytest.mark.parametrize(
    ("weights", "values", "by", "crossing"),
    [
        (EQUAL, LINEAR, "width", 1900),
        (EQUAL, DOUBLING, "width", 7500),
        (DOUBLING, LINEAR, "high", 6200),  # The paper says 4,000.
        (DOUBLING, LINEAR, "low", 2500),  # The paper says 200.
        (DOUBLING, DOUBLING, "width", 6800),
    ],
    ids=["1", "2", "3 upper", "3 lower", "4"],
)
def test_where_maurer_pontil_overtakes_the_nest(weights, values, by, crossing):
    for n in (*HUNDREDS, crossing - 100):
        assert ranking(weights, values, n, by)[0] == N
    for n in (crossing, 10 * crossing):
        assert ranking(weights, values, n, by)[0] == MP


def test_figure_4_favours_the_nest_but_not_the_box():
    for n in HUNDREDS:
        order = ranking(DOUBLING, DOUBLING, n)
        assert order.index(H) < order.index(B)


def test_figure_5():
    for n in HUNDREDS:
        assert ranking(np.ones(3), range(3), n)[:2] == [N, B]


def test_figure_6():
    assert ranking(np.ones(100), range(100), 100) == [H, N, MP, B]
    for n in HUNDREDS:
        assert ranking(np.ones(100), range(100), n)[0] == (H if n < 500 else MP)


def test_figure_7():
    methods = with_baselines("merged", "clusters", (20, 50, 100))
    steep, gentle = (2 ** (power * np.arange(100) / 100) for power in (20, 1))
    best = [ranking(np.ones(100), steep, n, "high", methods)[0] for n in HUNDREDS]
    assert best == [20] + [50] * 6 + [MP] * 3
    assert all(ranking(np.ones(100), gentle, n, "high", methods)[0] in (H, MP) for n in HUNDREDS)


def test_figure_8():
    methods = with_baselines("nearly_uniform", "failures", (0, 2, 4, 8, 16))
    orders = [ranking(np.ones(100), range(100), n, "high", methods) for n in HUNDREDS]
    assert [order[0] for order in orders] == [8] * 5 + [4] * 2 + [MP] * 3
    assert all(min(order.index(H), order.index(MP)) < order.index(0) for order in orders)
    assert all(order[-1] == 16 for order in orders[4:])
