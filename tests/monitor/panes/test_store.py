"""Both pane stores, against a plain count of the events that they were given."""

import random
from collections import Counter
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import streambound as sb
from streambound.monitor.engine import Engine
from streambound.monitor.panes.disk import DamageError, retry_on_damage
from streambound.monitor.panes.key_limit import KeyLimit, PaneKeyLimit
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.store import DiskPaneStore, PaneStore
from streambound.monitor.snapshot import sample_factory_of

METRIC = sb.Metric(key="k", value="v", values="1..3", time="at", window="1h")
FIRST = 500_000


class Disk(dict):
    """Pieces by pane and number, which counts how many were read."""

    reads = 0

    def read(self, wanted):
        self.reads += len(wanted)
        return map(self.get, wanted)

    def checkpoint(self, store, keep_from=float("inf")):
        written = {pane: store.disk.entry_for(store.get(pane)) for pane in store.changed}
        for pane, entry in written.items():
            for _, piece, data in store.disk.pieces(pane, store.get(pane), entry, nullcontext()):
                self[pane, piece] = data
        store.note_written(written, keep_from)


def panes_of(disk=None, metric=METRIC, limit=KeyLimit):
    open_store = PaneStore if disk is None else partial(DiskPaneStore, disk.read)
    return Panes(metric, sample_factory_of(metric), b"secret", open_store, limit())


def digest_of(events):
    rows = [{"at": (FIRST + hour) * 3600, "k": key, "v": value} for hour, key, value in events]
    return Engine(METRIC).prepare(rows)


def add(panes, events):
    for part in panes.load_panes_for(digest_of(events), FIRST).parts:
        panes.add(part)


def counted(counts):
    rows = counts.index.find(counts.index.keys)
    cells = counts.sample(rows, "process").counts.tolist()
    pairs = zip(counts.index.keys, cells, strict=True)
    return +Counter({(key, at + 1): n for key, row in pairs for at, n in enumerate(row)})


@pytest.mark.parametrize("disk", [None, Disk()], ids=["memory", "disk"])
def test_every_window_has_the_events_of_its_panes(disk):
    draw, panes, events = random.Random(1), panes_of(disk), []
    for _ in range(40):
        batch = [(draw.randrange(8), draw.choice("abcde"), draw.randint(1, 3)) for _ in range(9)]
        add(panes, batch)
        events += batch
        if disk is not None and draw.random() < 0.5:
            disk.checkpoint(panes.store, FIRST + draw.randrange(9))
        if draw.random() < 0.2:
            panes.delete([FIRST + (gone := draw.randrange(8))])
            events = [event for event in events if event[0] != gone]
        assert set(panes.readable) == {FIRST + hour for hour, _, _ in events}
        for start, span in [(0, 3), (draw.randrange(8), 1), (draw.randrange(8), 2)]:
            expected = Counter((k, v) for hour, k, v in events if start <= hour < start + span)
            assert counted(panes.window(range(FIRST + start, FIRST + start + span))) == expected
    assert disk is None or disk.reads


def test_a_pane_leaves_memory_only_once_it_is_written_and_closed():
    panes = panes_of(disk := Disk())
    add(panes, [(0, "a", 1), (1, "a", 2)])
    panes.store.note_written({}, FIRST + 1)
    assert set(panes.samples) == {FIRST, FIRST + 1}
    disk.checkpoint(panes.store, FIRST + 1)
    assert set(panes.samples) == {FIRST + 1}
    assert (panes.keys_in(FIRST), disk.reads) == (1, 0)
    assert counted(panes.pane(FIRST)) == {("a", 1): 1}
    assert panes.store.is_evicted(FIRST)


def test_one_keys_history_takes_one_piece_of_each_pane():
    panes = panes_of(disk := Disk())
    add(panes, [(hour, f"key {k}", hour + 1) for hour in range(3) for k in range(2000)])
    disk.checkpoint(panes.store)
    stacked, rows = panes.store.stacked([FIRST, FIRST + 2], ["key 7"])
    assert (disk.reads, len(disk) > 30) == (2, True)
    found = [stacked.sample(np.array(own), "process").counts.tolist() for own in rows.values()]
    assert found == [[[1, 0, 0]], [[0, 0, 1]]]


@pytest.mark.parametrize("damage", ["missing", "cut short", "another pane's"])
def test_a_damaged_pane_is_set_aside_and_takes_no_more_events(damage):
    panes, lost = panes_of(disk := Disk()), []
    panes.on_damage = lost.append
    add(panes, [(0, "a", 1), (1, "a", 2)])
    disk.checkpoint(panes.store)
    found = {"cut short": disk[FIRST, 0][:-1], "another pane's": disk[FIRST + 1, 0]}
    disk[FIRST, 0] = found.get(damage)
    with pytest.raises(DamageError):
        panes.pane(FIRST)
    assert (lost, set(panes.readable)) == ([FIRST], {FIRST + 1})
    assert counted(retry_on_damage(lambda: panes.pane(FIRST + 1))) == {("a", 2): 1}
    assert panes.load_panes_for(digest_of([(0, "a", 3)]), FIRST).tally["late"] == 1


@pytest.mark.parametrize("disk", [None, Disk()], ids=["memory", "disk"])
def test_a_failed_block_leaves_the_store_as_it_was(disk):
    panes = panes_of(disk)
    add(panes, [(0, "a", 1)])
    store = panes.store

    def fail():
        with store.undoing_on_error():
            store.put(FIRST + 1, store.get(FIRST))
            store.remove([FIRST])
            assert set(store.pane_ids) == {FIRST + 1}
            raise OSError

    with pytest.raises(OSError, match=r"^$"):
        fail()
    assert set(store.pane_ids) == {FIRST}
    assert disk is None or store.changed == {FIRST}


def test_a_value_that_is_added_rewrites_no_piece():
    panes = panes_of(disk := Disk())
    add(panes, [(0, "a", 1), (0, "a", 3)])
    disk.checkpoint(panes.store)
    panes.recode(sample_factory_of(METRIC.replace(values="0..3")))
    assert not panes.store.changed
    assert panes.pane(FIRST).sample(np.array([0]), "process").counts.tolist() == [[0, 1, 0, 1]]


def test_the_key_limit_is_of_all_panes_or_of_each():
    metric = METRIC.replace(max_keys=2)
    two_panes = digest_of([(0, "a", 1), (0, "b", 1), (1, "a", 1)]).parts
    three_keys = digest_of([(0, key, 1) for key in "abc"]).parts
    panes_of(None, metric, PaneKeyLimit).check(two_panes, FIRST, enrols=False)
    for limit, parts in (KeyLimit, two_panes), (PaneKeyLimit, three_keys):
        with pytest.raises(sb.LimitError):
            panes_of(None, metric, limit).check(parts, FIRST, enrols=False)
