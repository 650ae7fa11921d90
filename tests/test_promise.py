"""Whatever is declared, what the sentence promises is what happens.

Each seed draws a whole declaration and a way of running it. The truth is worked out here from the
simulation, and the promise is read from the sentence alone. A new feature joins `Scenario.draw`.
"""

import math
import re
import warnings
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pytest

import streambound as sb
from streambound.monitor.monitor import engine_of
from streambound.monitor.read import guarantee
from streambound.monitor.reporter import Reporter
from streambound.monitor.windowing import timeline
from tests.checks import LEVEL, Clock

T = 1_800_000_000
PANES, KEYS, PEOPLE, RUNS = 6, 2, 30, 30
# So large a delta shows a broken promise in few runs.
DELTA = 0.3


@dataclass
class Scenario:
    fields: dict
    live: bool = False
    shards: int = 1
    enrol_at: int | None = None
    chance: float = 0.5
    activity: float = 0.5
    stragglers: bool = False
    printed: bool = False
    amends: bool = False

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)

        def pick(*options):
            return options[random.integers(len(options))]

        timed = {"time": "t", "window": "1m"}
        sliding = {**timed, "window": "3m", "slide": "1m"}
        fields = {"simultaneous": pick(False, True), "size": pick("exact", "exact", 8)}
        fields |= pick({}, timed, timed, sliding) | pick({}, {"unit": "u", "aggregate": "max"})
        fields |= pick({}, {"method": "gaffke"}, {"target": "stream"}, {"side": "lower"})
        if fields.keys() <= {"simultaneous", "size", *timed} and fields["size"] == "exact":
            fields |= pick({}, {"method": "anytime"})
        if not fields.keys() & {"slide", "method", "target"}:
            fields |= pick({}, {"epsilon": 3, "min_size": 1})
        live = "window" in fields and pick(False, True)
        fields |= {"lateness": "1s", "retention": pick("1m", "1h")} if live else {}
        shards = 1 if live and "epsilon" in fields else pick(1, 1, 3)
        scenario = cls(
            fields,
            live,
            shards,
            enrol_at=pick(None, 0, 0, 3) if "unit" in fields else None,
            chance=pick(0.1, 0.5),
            activity=pick(0.01, 0.3, 0.9),
            stragglers=live and pick(False, True),
            printed=live and shards == 1 and pick(False, True),
        )
        read_once = live and not scenario.printed and fields.get("method") != "anytime"
        if read_once and "epsilon" not in fields and pick(False, True):
            scenario.amends, fields["on_late"] = True, "count"
        fields |= pick({}, {"where": "kind=real"}) | pick({}, {"stat": "median,at_least:1"})
        if "epsilon" not in fields:
            fields |= pick({}, {"rollup": True}) | pick({}, {"count": "n"})
        if "epsilon" not in fields and (fields["size"] == "exact" or "unit" in fields):
            fields |= pick({}, {"values": None, "range": "0..1"})
        return scenario

    def metric(self, seed):
        secrets = {} if "epsilon" in self.fields else {"seed": seed}
        secrets |= {"hash_key": str(seed)} if "unit" in self.fields else {}
        fields = {"key": "k", "value": "v", "values": "0,1", **self.fields}
        return sb.Metric(delta=DELTA, **fields, **secrets)


class Screen:
    """Stands in for the terminal of a live pipe."""

    def __init__(self):
        self.looks = []

    def show(self, report, last):
        self.looks.append((list(report.rows()), *(each.full for each in report.statements)))

    def show_tally(self, tally):
        pass

    def note(self, text):
        pass


class Run:
    """Each person, in each key and pane, may have one event, which is 1 with the set chance."""

    def __init__(self, scenario, seed):
        self.scenario, random = scenario, np.random.default_rng(seed)
        self.active = random.random((PANES, KEYS, PEOPLE)) < scenario.activity
        self.ones = self.active & (random.random(self.active.shape) < scenario.chance)
        self.homes = random.integers(scenario.shards, size=self.active.shape)
        # The ones come a window late, so a row that missed them would be far too low.
        delays = self.ones * scenario.amends
        self.arrivals = np.minimum(np.arange(PANES)[:, None, None] + delays, PANES - 1)
        self.metric, self.late = scenario.metric(seed), 0
        self.clocks = [Clock(T) for _ in range(scenario.shards)]
        self.shards = [sb.Monitor(self.metric, live=scenario.live, clock=c) for c in self.clocks]

    def looks(self):
        """Each table that a user would read, with its sentence."""
        scenario, whole, screen = self.scenario, self.shards[0], Screen()
        reporter = Reporter(engine_of(whole), [{"method": self.metric.method}], screen)
        watched = self.metric.method == "anytime" and scenario.shards == 1
        for pane in range(PANES):
            closed = self.feed(pane)
            if scenario.printed and closed:
                reporter.keep(closed)
                reporter.show_closed(lambda: None)
            elif watched and not scenario.printed:
                screen.looks.append((whole.rows(), whole.guarantee()))
        if len(self.shards) > 1:
            # One shard runs on alone, until its retention has dropped what the others hold.
            self.clocks[1].now += 120
            self.shards[1].advance()
            self.shards[1].advance()
        with warnings.catch_warnings(action="ignore", category=sb.StreamboundWarning):
            for other in self.shards[1:]:
                whole.merge(sb.Monitor.from_bytes(other.to_bytes(), clock=self.clocks[0]))
        whole.finish()
        if scenario.printed:
            reporter.show_rest(None)
        else:
            screen.looks.append((whole.rows(), whole.guarantee()))
        return screen.looks

    def feed(self, pane):
        closed = []
        for home, (shard, clock) in enumerate(zip(self.shards, self.clocks, strict=True)):
            clock.now = T + 60 * pane + 30
            if pane == self.scenario.enrol_at:
                keys, people = np.indices((KEYS, PEOPLE)).reshape(2, -1)
                shard.enrol({"k": keys, "u": people})
            due = self.active & (self.homes == home) & (self.arrivals == pane)
            panes, keys, people = np.nonzero(due)
            events = {"k": keys, "u": people, "v": self.ones[due], "t": T + 60 * panes + 30}
            shard.add(self.disguised(events))
            if self.scenario.stragglers and pane in panes:
                shard.add({"k": 0, "u": 0, "v": 0, "t": T - 7200, "kind": "real", "n": 1})
                self.late += 1
            closed += shard.advance()
        return closed

    def disguised(self, events):
        """Already counted, or among events of another kind, if the metric expects that."""
        if self.metric.count:
            rows = np.column_stack(list(events.values())) * [1, bool(self.metric.unit), 1, 1]
            rows, counts = np.unique(rows, axis=0, return_counts=True)
            events = dict(zip(events, rows.T, strict=True)) | {"n": counts}
        if self.metric.where:
            real = np.arange(2 * len(events["v"])) % 2 == 0
            events = {name: column.repeat(2) for name, column in events.items()}
            events |= {"v": events["v"] | ~real, "kind": np.where(real, "real", "other")}
        return events

    def truth(self, row, sentence):
        """What the sentence says this row is of. A share of ones is their mean."""
        mean = self.mean(row, sentence)
        return float(mean > 0.5) if row.get("stat") == "median" else mean

    def mean(self, row, sentence):
        keys, panes = [int(row["key"]["k"])] if row["key"] else list(range(KEYS)), slice(0, PANES)
        if "window_start" in row:
            ends = (datetime.fromisoformat(row[end]) for end in ("window_start", "window_end"))
            panes = slice(*(max(0, int(end.timestamp() - T) // 60) for end in ends))
        active, ones = (of[panes, keys].reshape(-1, PEOPLE) for of in (self.active, self.ones))
        activity, chance = self.scenario.activity, self.scenario.chance
        if "per subscriber" not in sentence:
            return ones.sum() / active.sum() if "over all events seen" in sentence else chance
        zeros = "count as 0" in sentence
        if "is a zero only in windows that were still open" in sentence:
            # Whether this window was is plain from its end; a merge enrols the rest too.
            zeros = self.enrolled_in(row, panes, active)
        if "over all subscribers seen" in sentence:
            return ones.any(axis=0).sum() / (PEOPLE if zeros else active.any(axis=0).sum())
        anyone = 1 if zeros else 1 - (1 - activity) ** len(active)
        return (1 - (1 - activity * chance) ** len(active)) / anyone

    def enrolled_in(self, row, panes, active):
        if panes.stop > self.scenario.enrol_at:
            return True
        return row["seen"] > max(active.any(axis=0).sum(), 0.5 * PEOPLE * (row["n"] < row["seen"]))

    def misses(self):
        """For each thing that was promised with confidence 1 - DELTA, whether it failed."""
        promises = {}
        looks = self.looks()
        for number, (rows, sentence) in enumerate(looks):
            assert "at least 70% confidence" in sentence
            places = [
                (row["key"].get("k"), row.get("window_start"), row.get("stat")) for row in rows
            ]
            shown = frozenset(places)
            for row, scope in zip(rows, places, strict=True):
                if "earlier closed windows together" in sentence:
                    scope = "the run"
                elif "together" in sentence:
                    scope = shown if "repeated looks only while the same" in sentence else number
                elif "however often you look" not in sentence:
                    scope = (number, scope)
                missed = not row["low"] - 1e-9 <= self.truth(row, sentence) <= row["high"] + 1e-9
                exact = row["low"] == row["high"] and row.get("stat") != "median"
                assert not (missed and exact), ("an exact mean is wrong", row)
                promises[scope] = promises.get(scope, False) or missed
        said = re.search(r"left out \((\d+) late\)", looks[-1][1])
        assert (int(said[1]) if said else 0) == self.late
        # A row that might have been shown, and was not, misled nobody.
        possible = 1 if "together" in looks[-1][1] else KEYS * (PANES if self.metric.window else 1)
        return sum(promises.values()) / max(len(promises), possible)


class Subscriptions(Run):
    """Each month a person may renew, under either key and with a value of 1 or 0, or may cancel."""

    CANCELS = 0.3

    def feed(self, pane):
        """The first key's draws say who has an event, and its value."""
        random = np.random.default_rng([pane, *np.packbits(self.active).tolist()])
        for home, shard in enumerate(self.shards):
            (people,) = np.nonzero(self.active[pane, 0] & (self.homes[pane, 0] == home))
            kinds = np.where(random.random(len(people)) < self.CANCELS, "cancel", "renew")
            events = {"u": people, "v": self.ones[pane, 0, people] * 1, "kind": kinds}
            events |= {"k": random.integers(KEYS, size=len(people))}
            shard.add(events | {"t": [f"2026-0{pane + 1}-09"] * len(people)})
        return []

    def truth(self, row, sentence):
        assert "of the process behind the subscribers" in sentence
        churn = self.scenario.activity * self.CANCELS
        return churn if "Churn is 1 for" in sentence else self.scenario.chance


class Compared(Run):
    """Both keys have one law, in every window, so each true difference is 0."""

    def misses(self):
        self.looks()
        asked = {"previous": True} if self.metric.window else {"baseline": 0}
        rows = self.shards[0].diff(**asked)
        assert "at least 70% confidence" in rows.guarantee
        missed = [row["verdict"] != "undecided" for row in rows]
        return any(missed) if "together" in rows.guarantee else np.mean(missed)


def keeps_its_promise(scenario, seed=0, kind=Run):
    """By Chernoff's bound, which holds for any independent shares between 0 and 1."""
    share = np.mean([kind(scenario, 1000 * seed + run).misses() for run in range(RUNS)])
    surprise = sum(p * math.log(p / q) for p, q in ((share, DELTA), (1 - share, 1 - DELTA)) if p)
    return share <= DELTA or math.exp(-RUNS * surprise) > LEVEL


@pytest.mark.parametrize(
    "seed", [*range(20), *(pytest.param(n, marks=pytest.mark.system) for n in range(20, 60))]
)
@pytest.mark.filterwarnings("ignore:No event was counted")
def test_what_the_sentence_promises_is_what_happens(seed, seeded_noise):
    scenario = Scenario.draw(seed)
    assert keeps_its_promise(scenario, seed), scenario


FIGURES = {
    "current": {"ends": "kind=cancel"},
    "churn": {"ends": "kind=cancel", "value": None, "values": None},
    "mean": {"values": None, "range": "0..1", "window": "quarter"},
}


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize(
    "more", [{"size": "exact", "simultaneous": True}, {"size": 8, "rollup": True}]
)
def test_it_holds_for_subscribers_who_move_between_keys(figure, more):
    fields = {"unit": "u", "aggregate": figure, "time": "t", "window": "month", **FIGURES[figure]}
    scenario = Scenario(fields | more, shards=2, chance=0.3, activity=0.8)
    assert keeps_its_promise(scenario, kind=Subscriptions)


@pytest.mark.parametrize(
    "fields",
    [
        {"rollup": True, "size": 8},
        {"unit": "u", "aggregate": "max", "size": 8},
        {"epsilon": 3, "min_size": 1},
        {"time": "t", "window": "2m", "slide": "1m", "simultaneous": True},
    ],
)
@pytest.mark.filterwarnings("ignore:Sampling makes")
def test_it_holds_for_differences(fields, seeded_noise):
    assert keeps_its_promise(Scenario(fields, shards=2), kind=Compared)


LIVE = {"time": "t", "window": "1m", "lateness": "1s", "size": "exact"}
ENROLLED = {**LIVE, "unit": "u", "aggregate": "max"}


def test_it_would_notice_a_live_pipe_that_spent_delta_on_every_window(monkeypatch):
    scenario = Scenario({**LIVE, "simultaneous": True}, live=True, activity=1, printed=True)
    assert keeps_its_promise(scenario)
    read = Reporter._read
    monkeypatch.setattr(Reporter, "_read", lambda self, windows, share: read(self, windows, 1))
    assert not keeps_its_promise(scenario)


def test_it_would_notice_a_sentence_that_enrols_too_many(monkeypatch):
    scenario = Scenario({**ENROLLED, "target": "stream"}, live=True, enrol_at=3)
    assert keeps_its_promise(scenario)
    monkeypatch.setitem(guarantee._ENROLLED, "some", guarantee._ENROLLED["all"])
    with pytest.raises(AssertionError, match="an exact mean is wrong"):
        keeps_its_promise(scenario)


def test_it_would_notice_part_of_a_window_passing_for_the_whole(monkeypatch):
    scenario = Scenario({**LIVE, "target": "stream", "retention": "1m"}, live=True, shards=3)
    assert keeps_its_promise(scenario)
    monkeypatch.setattr(timeline, "union", lambda spans: [])
    with pytest.raises(AssertionError, match="an exact mean is wrong"):
        keeps_its_promise(scenario)


def test_it_would_notice_amendments_that_were_lost():
    fields = {**LIVE, "target": "stream", "on_late": "count"}
    assert keeps_its_promise(Scenario(fields, live=True, amends=True))
    with pytest.raises(AssertionError, match="an exact mean is wrong"):
        keeps_its_promise(Scenario(fields | {"on_late": "drop"}, live=True, amends=True))
