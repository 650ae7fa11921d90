from streambound.integrations.kafka.slow_producers import PATIENCE_SECONDS, SlowProducers
from streambound.windows import SECOND

NOW = 1_800_000_000
LATER = NOW + PATIENCE_SECONDS + 1


def after(age):
    producers = SlowProducers(60 * SECOND, [], NOW)
    producers.observe("t:0", [(NOW - age) * SECOND], NOW)
    return producers


def test_only_a_slow_producer_is_waited_for_and_only_until_it_falls_silent():
    assert after(1).slow(NOW) == set()
    assert after(61).slow(NOW) == {"t:0"}
    assert after(61).slow(LATER) == set()


def test_after_a_restart_a_partition_is_taken_to_be_slow():
    producers = SlowProducers(0, ["t:0"], NOW)
    producers.observe("t:0", [], NOW)
    assert (producers.slow(NOW), producers.slow(LATER)) == ({"t:0"}, set())


def test_junk_and_absurd_times_do_not_renew_the_wait():
    producers = after(61)
    producers.observe("t:0", [], LATER)
    producers.observe("t:0", [2 * NOW * SECOND], LATER)
    assert producers.slow(LATER) == set()
