from streambound.integrations.kafka.ledger import Span
from streambound.integrations.kafka.pace import PATIENCE_SECONDS, Pace
from streambound.windows import SECOND

NOW = 1_800_000_000
LATER = NOW + PATIENCE_SECONDS + 1
SPANS = [Span("t", "", 0, 0, 10)]


def held(pace, end=10, now=NOW):
    return pace.held(SPANS, {} if end is None else {"t:0": end}, now) == {"t:0"}


def after(age, at_end=True):
    pace = Pace(60 * SECOND, [], NOW)
    pace.observe("t:0", [(NOW - age) * SECOND], at_end=at_end, now=NOW)
    return pace


def test_a_partition_on_time_is_held_only_while_it_may_have_a_backlog():
    assert not held(after(1))
    assert held(after(1), end=11)
    assert held(after(1), end=None)
    assert held(after(1, at_end=False), end=3), "a broker may understate its end"
    assert held(Pace(0, [], NOW), now=LATER)


def test_a_slow_producer_is_waited_for_until_it_falls_silent():
    assert held(after(61))
    assert not held(after(61), now=LATER)
    assert held(after(61), end=11, now=LATER)


def test_after_a_restart_a_partition_is_taken_to_be_slow():
    pace = Pace(0, ["t:0"], NOW)
    pace.observe("t:0", [], at_end=True, now=NOW)
    assert held(pace)
    assert not held(pace, now=LATER)


def test_a_steady_flow_of_junk_does_not_hold_windows_for_ever():
    pace = after(1)
    pace.observe("t:0", [], at_end=True, now=NOW)
    assert held(pace, end=11)
    pace.observe("t:0", [2 * NOW * SECOND], at_end=True, now=LATER)
    assert not held(pace, end=11, now=LATER)
    assert held(pace, end=11, now=LATER), "until it is read to its end again"
