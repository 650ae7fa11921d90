from streambound.integrations.kafka.pace import PATIENCE_SECONDS, Pace
from streambound.windows import SECOND

NOW = 1_800_000_000
LATER = NOW + PATIENCE_SECONDS + 1


def after(age):
    pace = Pace(60 * SECOND, [], NOW)
    pace.observe("t:0", [(NOW - age) * SECOND], NOW)
    return pace


def test_only_a_slow_producer_is_waited_for_and_only_until_it_falls_silent():
    assert after(1).slow(NOW) == set()
    assert after(61).slow(NOW) == {"t:0"}
    assert after(61).slow(LATER) == set()


def test_after_a_restart_a_partition_is_taken_to_be_slow():
    pace = Pace(0, ["t:0"], NOW)
    pace.observe("t:0", [], NOW)
    assert (pace.slow(NOW), pace.slow(LATER)) == ({"t:0"}, set())


def test_junk_and_absurd_times_do_not_renew_the_wait():
    pace = after(61)
    pace.observe("t:0", [], LATER)
    pace.observe("t:0", [2 * NOW * SECOND], LATER)
    assert pace.slow(LATER) == set()
