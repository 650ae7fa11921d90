"""The words that go with a table are true of it."""

from fractions import Fraction

import numpy as np
import pytest

import streambound as sb
from streambound.text.formatting import confidence
from tests.checks import Clock

T = 1_800_000_000
METRIC = sb.Metric(key="k", value="v", values="0..1")
WINDOWED = METRIC.replace(time="t", window="1h")


@pytest.mark.parametrize("delta", [0.05, 1 / 3, 1e-9, 1.2345678e-20, 1e-28, 1e-30, 1e-100])
def test_confidence_is_never_rounded_up(delta):
    text = confidence(delta)
    said = Fraction(text[:-1]) / 100 if text.endswith("%") else 1 - Fraction(text[4:])
    assert said == 1 - Fraction(repr(delta))
    assert f"at least {text} confidence" in sb.Monitor(METRIC.replace(delta=delta)).guarantee()


def test_get_is_a_row_of_the_simultaneous_table():
    monitor = sb.Monitor(WINDOWED.replace(simultaneous=True))
    monitor.add({"k": np.arange(5000) % 50, "v": np.arange(5000) // 50 % 2, "t": [T] * 5000})
    monitor.add({"k": "0", "v": 1, "t": T - 1})
    bound, (row,) = monitor.get("0"), monitor.rows(keys=["0"], window="latest")
    assert (bound.delta, bound.low, bound.high) == (0.001, row["low"], row["high"])
    assert monitor.get("0", simultaneous=False).delta == 0.05


@pytest.mark.parametrize(
    ("metric", "arguments", "terms"),
    [
        (METRIC, {}, "(however often you look)"),
        (WINDOWED, {}, "(however often you look at one window)"),
        (METRIC, {"simultaneous": True}, "only while the same keys are shown)"),
        (WINDOWED, {"simultaneous": True}, "(all rows together, over repeated looks only while"),
        (WINDOWED, {"simultaneous": True, "window": "latest"}, "(all rows of this window together"),
    ],
)
def test_watching_is_promised_only_for_a_fixed_set_of_rows(metric, arguments, terms):
    monitor = sb.Monitor(metric.replace(size="exact", method="anytime"))
    assert terms in monitor.guarantee(**arguments)


def test_events_left_out_are_counted_in_the_sentence():
    clock = Clock(T + 7200)
    monitor = sb.Monitor(WINDOWED.replace(lateness="1s", on_invalid="skip"), clock=clock)
    monitor.add({"k": ["a"] * 1000, "v": [1] * 1000, "t": [clock.now] * 1000})
    assert "left out" not in monitor.guarantee()
    times = [T] * 250 + [clock.now] * 3 + [T + 10**7]
    monitor.add({"k": ["a"] * 254, "v": [0] * 250 + [7, 7, None, 0], "t": times})
    assert (
        "254 of 1,254 events were left out "
        "(250 late, 1 dated too far ahead, 2 invalid, 1 with a missing value, time or id)"
    ) in sb.Monitor.from_bytes(monitor.to_bytes()).guarantee()


def test_a_private_sentence_says_what_epsilon_protects_and_counts_only_the_late():
    monitor = sb.Monitor(METRIC.replace(epsilon=0.1234564))
    monitor.add({"k": ["a", "a"], "v": [1, None]})
    monitor.finish()
    monitor.add({"k": "a", "v": 1})
    assert "epsilon 0.1234564, which protects one event and not one person" in monitor.guarantee()
    assert "So far 1 event was left out (1 late)" in monitor.guarantee()
    by_person = sb.Monitor(monitor.metric.replace(unit="u", aggregate="max"))
    assert "protects one subscriber's figure" in by_person.guarantee()


def test_the_value_column_is_named_and_stays_text():
    sentence = sb.Monitor(METRIC.replace(value="a\x1b[2J\u202eb")).guarantee()
    assert r"the mean value in 'a\x1b[2J\u202eb'" in sentence
