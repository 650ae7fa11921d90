"""The rows of a run of the stage, with their guarantee: one read of an engine for each span."""

from __future__ import annotations

from typing import NamedTuple

import pyarrow as pa

from streambound.errors import InputError, setting, show
from streambound.metric import is_carried, query_of
from streambound.monitor import Engine, declaration_warnings
from streambound.monitor.diff import Baseline, differences, messages
from streambound.monitor.diff.pairing import Fallback
from streambound.monitor.diff.planning import Unsettled, more_needed
from streambound.monitor.ingest.similar_keys import SimilarKeyCheck
from streambound.monitor.read import guarantee
from streambound.query import Options, Query
from streambound.results.columnar import columnar_rows, rows_of
from streambound.results.rows import COLUMNS, Row, key_label
from streambound.subscribers.outcome import ADJUSTED, ASSIGNED, COVARIATE, FIGURE, PARTIAL, Outcome
from streambound.subscribers.plan import Plan
from streambound.subscribers.stage import metric_of
from streambound.subscribers.subscriptions import notes as subscription_notes
from streambound.subscribers.subscriptions.source import engine_for
from streambound.subscribers.survey import Survey
from streambound.text.statements import Statement, joined, stated

# The chance of a false warning that the keys differ in their covariate.
_FALSE_IMBALANCE = 0.001


class Compared(NamedTuple):
    """The rows of a comparison, its guarantee in words, and warnings about it."""

    rows: list[Row]
    statement: Statement
    notes: list[str]

    @property
    def guarantee(self) -> str:
        return self.statement.full


def check_comparison(plan: Plan, against: Baseline, options: Options) -> None:
    """Raise `InputError` if this comparison cannot be made. It needs no input."""
    metric = plan.metric
    query = check_read(plan, options)
    if is_carried(metric):
        differences(engine_for(plan, Outcome(Survey(), 0)), against, options)
        return
    if plan.is_paired:
        raise InputError(
            f"{setting('paired')}: each cohort has other people, so nobody is in two; leave it out"
        )
    if against.previous and not metric.within:
        raise InputError(
            f"{setting('previous')}: an earlier cohort has had more time; give both the same with "
            f"{setting('within')}, such as 30d"
        )
    obstacles = {
        "it needs keys that were assigned at random, and cohorts were not": against.previous,
        "it keeps a difference the same, but not a ratio": against.ratio,
        "it narrows only a mean": set(query.stats) - {"mean"},
        "the means of the stream are exact without it": query.target == "stream",
        "the values do not vary": len(set(metric.support.extremes)) < 2,
    }
    for why, applies in obstacles.items():
        if applies and metric.covariate:
            raise InputError(f"covariate: {why}; leave it out", setting="covariate")


def check_read(plan: Plan, options: Options) -> Query:
    """Return the query of a read, or raise `InputError` if it does not suit the metric."""
    return query_of(plan.metric).changed(options)


class Answers:
    """Reads the outcome of a stage.

    Attributes
    ----------
    warnings
        Who and what was not counted, and what looks wrong.
    """

    def __init__(self, plan: Plan, outcome: Outcome) -> None:
        account = outcome.account
        if plan.has_subscriptions:
            subscription_notes.check(plan, outcome)
        if not is_carried(plan.metric):
            account.check(plan, outcome.survey)
        self._plan = plan
        self._outcome = outcome
        self._together = "all rows" if plan.metric.simultaneous else None
        self.warnings = declaration_warnings(plan.metric)
        self.warnings += account.of_reading(plan)
        if plan.has_subscriptions:
            self.warnings += subscription_notes.warnings(plan, outcome)
        if not is_carried(plan.metric):
            self.warnings += account.warnings(plan, outcome.survey, outcome.end)
        similar = SimilarKeyCheck()
        similar.learn(sorted(outcome.keys, key=str))
        self.warnings += similar.notes
        if plan.metric.covariate and not plan.compares:
            self.warnings.append("The covariate narrows only a comparison, so it is not used here.")

    def table(self, options: Options) -> pa.Table:
        """Return the rows of `Monitor.table`, by window and then by span."""
        tables = []
        for span in self._plan.spans:
            reading = self._engine(FIGURE, span.text).read(self._of_one_span(options))
            table = reading.table()
            self.warnings += [note for note in reading.notes if note not in self.warnings]
            if span.text:
                table = table.append_column("within", pa.repeat(span.text, len(table)))
            tables.append(table.select(["key", *(n for n in COLUMNS if n in table.column_names)]))
        table = pa.concat_tables(tables)
        return table.sort_by("window_start") if self._plan.metric.window else table

    def rows(self, options: Options) -> list[Row]:
        """Return the same rows as dicts, in the order in which people read them."""
        by_span = []
        for span in self._plan.spans:
            reading = self._engine(FIGURE, span.text).read(self._of_one_span(options))
            computed = list(reading.computed())
            self.warnings += [
                note for note in reading.bin_notes(computed) if note not in self.warnings
            ]
            rows = rows_of(columnar_rows([reading.block(*each) for each in computed]))
            by_span.append([_with_span(row, span.text) for row in rows])
        return self._interleaved(by_span)

    def guarantee(self, options: Options) -> str:
        return self.statement(options).full

    def statement(self, options: Options) -> Statement:
        query = check_read(self._plan, options)
        return joined([guarantee.promise(self._plan.metric, query, self._together), self._whom()])

    def compare(
        self, against: Baseline, options: Options, threshold: float | None = None
    ) -> Compared:
        """Compare keys or cohorts in each span. A covariate is taken off first."""
        plan, metric = self._plan, self._plan.metric
        options = against.options(metric, options)
        broken, notes = self._check_assignments(against, options)
        by_span = []
        fallbacks: set[Fallback] = set()
        unsettled: list[Unsettled] = []
        for span in plan.spans:
            own = self._of_one_span(options)
            engine = self._engine(ADJUSTED if metric.covariate else FIGURE, span.text)
            own |= {"stat": metric.stat or options.get("stat")}
            found = differences(
                engine, against, own, threshold=threshold, strict=False, checks_split=False
            )
            if metric.covariate:
                self._restore_means(found.rows, span.text)
            if against.previous:
                self._mark_partial(found.rows, span.text)
            if against.split:
                for row in found.rows:
                    row["split_broken"] = _place(row) in broken
            by_span.append([_with_span(row, span.text) for row in found.rows])
            fallbacks |= found.fallbacks
            unsettled += (
                each._replace(row=_with_span(each.row, span.text))
                for each in found.unsettled
                if not each.row.get("partial")
            )
            notes += found.notes
        query = check_read(plan, options)
        said = messages.what_is_compared(metric, query, against, self._together)
        said += [*messages.why_subtracted(fallbacks, ratio=against.ratio), self._whom()]
        if metric.covariate:
            what = (
                f"their figure in the {metric.covariate} before"
                if plan.look_back
                else show(metric.covariate)
            )
            adjusted = (
                f"{metric.slope:.15g} times {what} is taken off each subscriber's figure, which "
                "is valid only if that was settled before the keys were assigned at random."
            )
            brief = (
                f"Adjusted by {what}, which is valid only if keys were assigned at random later."
            )
            said.append(stated(adjusted, brief))
            notes += self._check_balance(against, options)
        said += more_needed(unsettled, metric, query)
        return Compared(self._interleaved(by_span), joined(said), list(dict.fromkeys(notes)))

    def _whom(self) -> Statement:
        plan, outcome = self._plan, self._outcome
        rule = [subscription_notes.who_is_current(plan.metric)] if plan.has_subscriptions else []
        whom = outcome.account.statement(plan, outcome.survey, outcome.end)
        return joined([*map(stated, rule), whom])

    def _engine(self, kind: str, span: str = "") -> Engine:
        engine = Engine(metric_of(kind, self._plan), live=False)
        for digest in self._outcome.digests[kind, span]:
            engine.add(digest)
        return engine

    def _of_one_span(self, options: Options) -> Options:
        """Return the options with the share of delta that each span gets."""
        if not self._together:
            return options
        delta = check_read(self._plan, options).rule.delta / len(self._plan.spans)
        return {**options, "delta": delta, "confidence": None}

    def _check_assignments(
        self, against: Baseline, options: Options
    ) -> tuple[set[object], list[str]]:
        """Refuse a baseline that nobody has, and check the split. Return where that is broken."""
        is_watched = check_read(self._plan, options).rule.method == "anytime"
        own: Options = {"method": "anytime" if is_watched else "gaffke"}
        keys = None if against.split else ()
        found = differences(self._engine(ASSIGNED), against, own, keys=keys, has_everyone=True)
        return {_place(row) for row in found.rows if row.get("split_broken")}, found.notes

    def _check_balance(self, against: Baseline, options: Options) -> list[str]:
        """Warn if the keys differ in their covariate, which random assignment would not allow."""
        is_watched = check_read(self._plan, options).rule.method == "anytime"
        own: Options = {
            "method": "anytime" if is_watched else "gaffke",
            "delta": _FALSE_IMBALANCE,
            "side": "both",
            "target": "process",
        }
        found = differences(
            self._engine(COVARIATE), against, own, None, True, strict=False, checks_split=False
        )
        uneven = [key_label(row["key"]) for row in found.rows if row["verdict"] != "undecided"]
        if not uneven:
            return []
        return [
            f"The covariate differs from the baseline's in {show(uneven[:5])}, as it would by "
            "chance once in 1,000 runs. If the keys were not assigned at random, or it was "
            "measured after the start, the rows are not of the difference in the means: leave "
            f"out {setting('covariate')}."
        ]

    def _mark_partial(self, rows: list[Row], span: str) -> None:
        """Give no verdict on two cohorts if the events may not cover the spans of one of them."""
        cohorts = list(
            self._engine(PARTIAL, span).read({"method": "hoeffding"}, None, False).rows()
        )
        own = {row["window_start"] for row in cohorts}
        following = {row["window_end"] for row in cohorts}
        for row in rows:
            row["partial"] = row["window_start"] in own or row["window_start"] in following
            if row["partial"]:
                row["verdict"] = "undecided"
                row["words"] = messages.not_comparable(this_window=row["window_start"] in own)

    def _restore_means(self, rows: list[Row], span: str) -> None:
        """Give adjusted rows the means of their keys' own figures."""
        reading = self._engine(FIGURE, span).read({"method": "hoeffding"}, None, False)
        means = {_place(row): row["mean"] for row in reading.rows()}
        for row in rows:
            row["value"] = means.get(_place(row))
            row["baseline_value"] = means.get(_place(row | {"key": row["baseline"]}))

    def _interleaved(self, by_span: list[list[Row]]) -> list[Row]:
        """Order the rows by window, key and span. The span that most have passed has every key."""
        places = {
            _place(row): None for rows in sorted(by_span, key=len, reverse=True) for row in rows
        }
        order = {place: at for at, place in enumerate(places)}
        return sorted((row for rows in by_span for row in rows), key=lambda row: order[_place(row)])


class WindowAnswers(Answers):
    """Reads the outcome for `current` or `churn`, in which a subscriber is in many windows."""

    def __init__(self, plan: Plan, outcome: Outcome) -> None:
        super().__init__(plan, outcome)
        self._counted = engine_for(plan, outcome)
        if not self._counted.source.index.all():
            self.warnings.append(subscription_notes.no_rows(plan, outcome))

    def statement(self, options: Options) -> Statement:
        return self._counted.read(options).statement()

    def compare(
        self, against: Baseline, options: Options, threshold: float | None = None
    ) -> Compared:
        found = differences(self._counted, against, options, threshold=threshold)
        return Compared(found.rows, found.statement, found.notes)

    def _engine(self, kind: str, span: str = "") -> Engine:
        return self._counted


def _place(row: Row) -> object:
    return row.get("window_start"), tuple(row["key"].items())


def _with_span(row: Row, span: str) -> Row:
    """Return a row with the field `within`, after those that say whose it is."""
    if not span:
        return row
    labels = ("key", "baseline", "window_start", "window_end")
    return {name: row[name] for name in labels if name in row} | {"within": span} | row
