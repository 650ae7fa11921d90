import copy
import pickle
import subprocess
import sys
from collections import Counter
from dataclasses import asdict

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streambound as sb
from streambound.bounds import METHODS

TIERS = {"free": 0, "basic": 9.99, "pro": 24.99}
KEYS = ["b", "a", "b", None, "b", "a"]
LABELS = ["pro", "free", "pro", "basic", "free", "free"]


def filled(**settings):
    bounder = sb.Bounder(TIERS, **settings)
    bounder.update_many(KEYS, LABELS)
    return bounder


def random_events(count=5000):
    random = np.random.default_rng(1)
    return random.integers(0, 7, count).tolist(), random.choice(list(TIERS), count).tolist()


@pytest.mark.parametrize(
    "column",
    [
        list,
        tuple,
        iter,
        np.array,
        pa.array,
        lambda items: pa.array(items, pa.string_view()),
        lambda items: pa.array(["unused", *items]).dictionary_encode()[1:],
        lambda items: pa.chunked_array([items[:2], items[2:]]),
        lambda items: pa.chunked_array([items[:2], items[2:]]).dictionary_encode(),
        pd.Series,
        pd.Index,
        pd.Categorical,
        lambda items: pd.Series(items, dtype=object),
        lambda items: pd.Series(items, dtype="category"),
        pl.Series,
        lambda items: pl.Series(items, dtype=pl.Categorical),
    ],
)
def test_any_column_counts_like_a_loop(column):
    batch, loop = sb.Bounder(TIERS), sb.Bounder(TIERS)
    batch.update_many(column(KEYS), column(LABELS))
    for key, label in zip(KEYS, LABELS, strict=True):
        loop.update(key, label)
    assert set(batch.keys()) == {"a", "b", None}
    assert batch.counts("b").tolist() == [1, 0, 2]
    assert all(batch.get(key) == loop.get(key) for key in KEYS)


@pytest.mark.parametrize("frame", [pa.table, pa.record_batch, pd.DataFrame, pl.DataFrame])
def test_the_rows_of_a_frame_are_tuple_keys(frame):
    bounder = sb.Bounder([0, 1])
    bounder.update_many(frame({"x": ["a", "a", "b", "a"], "y": [1, 2, 1, 1]}), [0, 1, 1, 1])
    assert bounder.keys() == [("a", 1), ("a", 2), ("b", 1)]
    assert bounder.counts(("a", 1)).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("keys", "column"),
    [
        ([7, None, np.int8(3)], [7, None, 3]),
        ([("a", 1), ("b", None)], [{"0": "a", "1": 1}, {"0": "b", "1": None}]),
        ([7, "7", ("é", 7), 2**70], ["7", '"7"', '["é", 7]', str(2**70)]),
    ],
)
def test_the_key_column_keeps_keys_apart(keys, column):
    bounder = sb.Bounder([0, 1])
    bounder.update_many(keys, [1] * len(keys))
    assert bounder.table()["key"].to_pylist() == column
    assert sb.Bounder.from_bytes(bounder.to_bytes()).keys() == keys


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize("support", [sb.Support("0..3"), sb.Support.from_edges([0, 1, 2, 5])])
def test_get_table_and_mean_bounds_agree(method, side, support):
    one, all_at_once = (sb.Bounder(support, "exact", method=method, side=side) for _ in range(2))
    for bounder in (one, all_at_once):
        bounder.update_many(["a", "a", "a", "b"], [0, 1, 3, 2], [7, 30, 11, 3])
    assert all_at_once.table().to_pylist() == [asdict(one.get(key)) for key in "ab"]
    direct, bound = sb.mean_bounds(one.counts("a"), support, method=method, side=side), one.get("a")
    assert (bound.low, bound.high, bound.n) == (direct.low, direct.high, direct.n)
    assert bound.mean == direct.mean


def test_a_read_may_change_any_option():
    bounder = filled(method="merged", clusters=2)
    counts, values = bounder.counts("b"), list(TIERS.values())
    assert bounder.get("b").high == sb.mean_bounds(counts, values, method="merged", clusters=2).high
    boxed = bounder.get("b", method="box", delta=0.2)
    assert boxed.high == sb.mean_bounds(counts, values, method="box", delta=0.2).high
    assert (boxed.method, boxed.delta, bounder.get("b").method) == ("box", 0.2, "merged")


def test_an_unseen_key_has_the_whole_support_and_no_state():
    bounder = sb.Bounder(TIERS)
    bounder.update("x", "pro", count=0)
    bounder.update_many(["x"], ["pro"], [0])
    bounder.update_many([], [])
    assert bounder.get("x") == sb.Bound("x", 0, 0, None, 0, 24.99, "nest", 0.05, "process")
    assert bounder.counts("x").tolist() == [0, 0, 0]
    assert ("x" in bounder, len(bounder)) == (False, 0)
    assert bounder.table().schema == filled().table().schema


def test_the_stream_mean_is_exact_while_every_event_is_held():
    bounder = sb.Bounder(TIERS, size=3, target="stream")
    bounder.update("key", "basic", 3)
    bound = bounder.get("key")
    assert bound.low == bound.mean == bound.high == 9.99
    assert (bounder.get("key", side="upper").low, bounder.get("key", side="lower").high) == (
        0,
        24.99,
    )
    bounder.update("key", "basic")
    assert bounder.get("key").low < 9.99 < bounder.get("key").high


def test_binned_values_leave_the_stream_mean_as_unsure_as_the_bins():
    bounder = sb.Bounder(sb.Support.from_edges([0, 10, 50]), target="stream")
    bounder.update_many(["key"] * 2, [3.5, 47])
    bound = bounder.get("key")
    assert (bound.low, bound.mean, bound.high) == (5, 17.5, 30)


def test_simultaneous_divides_delta_among_the_keys():
    assert filled().table(simultaneous=True, delta=0.03) == filled().table(delta=0.01)


def test_only_changed_keys_are_recomputed():
    bounder = filled()
    bounder.table()
    bounder.update("a", "pro")
    before = bounder.cache_info()
    table = bounder.table()
    after = bounder.cache_info()
    assert (after.misses - before.misses, after.hits - before.hits) == (1, 2)
    assert table == copy.deepcopy(bounder).table()
    assert bounder.cache_info().inversion_hits > after.inversion_hits
    assert 0 < after.inversion_bytes <= after.inversion_max_bytes


def test_an_event_that_enters_no_slot_recomputes_nothing():
    bounder = sb.Bounder(TIERS, size=8, seed=1)
    bounder.update("key", "pro", 10**12)
    bounder.get("key")
    bounder.update("key", "free")
    assert bounder.get("key").seen == 10**12 + 1
    assert bounder.cache_info()[:2] == (1, 1)


def test_a_seed_fixes_the_result_whatever_the_batching_saving_and_read_order():
    keys, labels = random_events()
    whole, pieces, other = (sb.Bounder(TIERS, size=32, seed=seed) for seed in (5, 5, 6))
    whole.update_many(keys, labels)
    other.update_many(keys, labels)
    for key, label in zip(keys[:2000], labels[:2000], strict=True):
        pieces.update(key, label)
    pieces = pickle.loads(pickle.dumps(pieces))
    pieces.update_many(keys[2000:], labels[2000:])
    assert [asdict(pieces.get(key)) for key in pieces.keys()[::-1]][
        ::-1
    ] == whole.table().to_pylist()
    assert whole.table() != other.table()


def test_unseeded_and_spawned_bounders_differ():
    seeds = [None, None, *np.random.SeedSequence(1).spawn(2)]
    bounders = [sb.Bounder(TIERS, size=32, seed=seed) for seed in seeds]
    for bounder in bounders:
        bounder.update_many(*random_events())
    assert len({tuple(bounder.table()["mean"].to_pylist()) for bounder in bounders}) == 4


def test_merge_leaves_its_argument_alone():
    ours, theirs = filled(size=2), filled(size=2)
    theirs.table()
    saved = theirs.to_bytes()
    ours.merge(theirs)
    ours.update("b", "free", 100)
    assert ours.get("b").seen == 106
    assert theirs.to_bytes() == saved


def test_more_distinct_events_than_the_tally_holds():
    bounder = sb.Bounder(sb.Support.from_edges([0, 0.5, 1]), "exact")
    for step in range(70_000):
        bounder.update(step % 2, step / 70_000)
    assert bounder.counts(0).tolist() == bounder.counts(1).tolist() == [17_500, 17_500]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.update("new", "gold"), "'gold'.*'free', 'basic', 'pro'"),
        (lambda b: b.update("new", None), "missing"),
        (lambda b: b.update("new", ["pro"]), "not allowed"),
        (lambda b: b.update(1.5, "pro"), "key must be.*1.5"),
        (lambda b: b.update(["a"], "pro"), "key must be"),
        (lambda b: b.update("\ud800", "pro"), "Unicode"),
        (lambda b: b.update("a", "pro", -1), "count.*-1"),
        (lambda b: b.update("a", "pro", 1.5), "count.*1.5"),
        (lambda b: b.update("a", "pro", 10**30), "at most"),
        (lambda b: b.update("a", "pro", 10**14), "at most"),
        (lambda b: b.update_many(["new", "a"], ["pro", "gold"]), "position 1.*'gold'"),
        (lambda b: b.update_many(["new", 1.5], ["pro", "pro"]), "key must be"),
        (lambda b: b.update_many([["a"]], ["pro"]), "text or numbers"),
        (lambda b: b.update_many(["new"], ["pro", "pro"]), "1 keys and 2 values"),
        (lambda b: b.update_many("ab", ["pro", "pro"]), "list or a column"),
        (lambda b: b.update_many(["a"], ["pro"], [-1]), "counts must be"),
        (lambda b: b.update_many(["a"], ["pro"], [[1, 2], 3]), "counts must be"),
        (lambda b: b.update_many(["new", "a"], ["pro"] * 2, [1, 10**14]), "at most"),
        (lambda b: b.update_many(["x", "y"], ["pro", "pro"]), "max_keys is 4"),
        (lambda b: b.merge(filled(size=9)), "size 1024, not 9"),
        (lambda b: b.merge(sb.Bounder([0, 1])), "values"),
        (lambda b: b.merge(b), "twice"),
        (lambda b: b.merge("b"), "another Bounder"),
        (lambda b: b.get("a", method="nets"), "did you mean 'nest'"),
        (lambda b: b.get("a", method="anytime"), 'size="exact"'),
        (lambda b: b.get("a", target="all"), "target"),
        (lambda b: b.table(delta=95), "delta"),
        (lambda b: b.table(detla=0.1), "unknown option 'detla'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    bounder = filled(max_keys=4)
    saved = bounder.to_bytes()
    with pytest.raises(sb.StreamboundError, match=message) as caught:
        call(bounder)
    assert isinstance(caught.value, ValueError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert bounder.to_bytes() == saved


def test_max_keys_refuses_only_new_keys():
    bounder, other = filled(max_keys=3), sb.Bounder(TIERS)
    other.update("new", "pro")
    for call in (lambda: bounder.update("new", "pro"), lambda: bounder.merge(other)):
        with pytest.raises(sb.LimitError, match="max_keys is 3"):
            call()
    bounder.update("a", "pro")
    assert (len(bounder), bounder.get("a").seen) == (3, 3)


@pytest.mark.parametrize(
    "settings",
    [
        {"size": 0},
        {"size": "all"},
        {"size": 1.5},
        {"seed": "x"},
        {"max_keys": 0},
        {"method": "anytime"},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(sb.InputError, match=next(iter(settings))):
        sb.Bounder(TIERS, **settings)


STEP = st.tuples(
    st.sampled_from(["update", "lazy", "many", "merge", "reload", "get", "table"]),
    st.sampled_from("ab"),
    st.integers(0, 2),
    st.integers(0, 6),
)


@given(st.lists(STEP, max_size=25), st.sampled_from([1, 5, "exact"]))
def test_any_sequence_of_calls_keeps_the_sample_within_the_events(steps, size):
    bounder, events = sb.Bounder([0, 1, 2], size, seed=0), Counter()
    for action, key, value, count in steps:
        if action == "reload":
            bounder = sb.Bounder.from_bytes(bounder.to_bytes())
        elif action in ("get", "table"):
            bounder.get(key) if action == "get" else bounder.table()
        elif action == "merge":
            other = sb.Bounder([0, 1, 2], size, seed=1)
            other.update(key, value, count)
            other.table()
            bounder.merge(other)
        elif action == "many":
            bounder.update_many([key] * count, [value] * count)
        else:
            bounder.update(key, (lambda value=value: value) if action == "lazy" else value, count)
        events[key, value] += count * (action not in ("reload", "get", "table"))
    assert bounder.table() == sb.Bounder.from_bytes(bounder.to_bytes()).table()
    for key in "ab":
        truth, bound = np.array([events[key, value] for value in range(3)]), bounder.get(key)
        assert bound.seen == truth.sum()
        assert (bounder.counts(key) <= truth).all()
        assert bound.n == bounder.counts(key).sum()
        held = bound.seen if size == "exact" else min(bound.seen, size)
        assert bounder.counts(key, "stream").sum() == held


def test_using_the_library_loads_no_front_and_no_slow_module():
    script = "import sys, streambound as sb; sb.Bounder, sb.Monitor; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "streambound.bounder" in loaded
    assert not loaded & {"scipy.stats", "typer", "fastapi", "river", "matplotlib", "opendp"}
