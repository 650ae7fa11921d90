"""Counts a report's metrics. Those that can take a stream share one read of the input."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from typing import Any, NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import batches, feed, feed_all
from streambound.cli.input.comparison import options_of_diff
from streambound.cli.input.job import InputJob
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.starts import StartsJob
from streambound.cli.input.unique import without_repeats
from streambound.cli.input.whole_input import inputs_of, needs_stage
from streambound.cli.output.console import Console
from streambound.cli.output.terminal import held_notes, note
from streambound.cli.profile import doubts_about
from streambound.errors import InputError, naming, show
from streambound.metric import Metric
from streambound.monitor import Reporter
from streambound.monitor.diff import Baseline, differences
from streambound.results.columnar import ColumnarRows, rows_of
from streambound.results.rows import Row
from streambound.subscribers import Compared, check_comparison, check_read
from streambound.text.formatting import counted
from streambound.text.statements import Statement, joined


class Inputs(NamedTuple):
    """What a report reads. The other fields are the flags of these names."""

    files: Rereadable
    start_flags: FlagValues
    enrol: str | None
    period: str | None
    unique: str | None


class Counted(ABC):
    """One metric of a report. Once it is counted, it gives its intervals or a comparison.

    Attributes
    ----------
    notes
        What its reader should be told.
    """

    metric: Metric

    def __init__(self, name: str, flags: FlagValues, *, is_alone: bool) -> None:
        self.name = name
        self.notes: list[str] = []
        self._flags = flags
        self._is_alone = is_alone

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keep the block's notes as this metric's. If there are others, name it in any error."""
        place = nullcontext() if self._is_alone else naming(f"metric {show(self.name)}")
        with held_notes(self.notes), place:
            yield

    @abstractmethod
    def finish(self) -> None:
        """Do what is left after the shared read."""

    @abstractmethod
    def bounds(self) -> tuple[list[Row], Statement]:
        """Return the rows of `streambound bounds`, and their guarantee."""

    @abstractmethod
    def compare(self, comparison: dict[str, Any]) -> tuple[Compared, Baseline]:
        """Return what `streambound diff` finds. `comparison` has the arguments of `Baseline.of`."""


class _Streamed(Counted):
    """A metric that takes its events a batch at a time. It is its own `Console`'s destination."""

    shows_sentences = True
    is_flat = redraws = explains = False
    _written: tuple[list[Row], Statement] | None = None

    def start(self, inputs: Inputs) -> None:
        files = inputs.files
        paths = list(map(files.path_of, files.sources))
        self._job = InputJob(dict(self._flags), paths, files.flags, unique=inputs.unique)
        self.engine = engine = self._job.engine
        self.metric = engine.metric
        self.reporter = Reporter(engine, self._job.reads, Console(self.metric, self))
        if engine.policy.noisy:
            note("Each run over the same data spends epsilon again, and draws new noise.")
        # Among several metrics, these two are for those that can use them.
        enrol = inputs.enrol if self._is_alone or self.metric.unit else None
        has_use = enrol or engine.policy.hides_people or engine.marks_partial
        period = inputs.period if self._is_alone or (has_use and self.metric.window) else None
        self._job.enrol(enrol and files.path_of(enrol), period)

    def finish(self) -> None:
        self._job.finish()
        if filtered := self.engine.total_tally().get("filtered"):
            note(f"{counted(filtered, 'row')} did not meet --where")

    def bounds(self) -> tuple[list[Row], Statement]:
        self.reporter.show_rest(None, last=True)
        return self._written or ([], self.engine.read().statement())

    def compare(self, comparison: dict[str, Any]) -> tuple[Compared, Baseline]:
        against = Baseline.of(self.metric, **comparison)
        found = differences(self.engine, against, options_of_diff(self._flags, self._job.reads))
        note(*self.engine.read_warnings(finite=True))
        self.reporter.show_tally()
        return Compared(found.rows, found.statement, found.notes), against

    def write(self, tables: Iterable[ColumnarRows], statements: Sequence[Statement]) -> None:
        self._written = list(rows_of(tables)), joined(statements)

    def named(self, text: str) -> str:
        return text


class _Staged(Counted):
    """A metric of own starts or subscriptions, which goes over the input in its own way."""

    def start(self, inputs: Inputs, comparison: dict[str, Any] | None) -> None:
        others = {"enrol": inputs.enrol, "period": inputs.period, "unique": inputs.unique}
        flags = {name: value for name, value in self._flags.items() if value is not None}
        self._job = StartsJob(flags, inputs.start_flags, inputs.files, **others)
        paired = bool(comparison and comparison["paired"])
        self._plan = self._job.plan(compares=bool(comparison), paired=paired)
        self.metric = self._plan.metric
        check_read(self._plan, self._job.reads[0])

    def finish(self) -> None:
        self._answers = self._job.answers(self._plan)

    def bounds(self) -> tuple[list[Row], Statement]:
        read = self._job.reads[0]
        rows = self._answers.rows(read)
        note(*self._answers.warnings)
        return rows, self._answers.statement(read)

    def compare(self, comparison: dict[str, Any]) -> tuple[Compared, Baseline]:
        paired = comparison["paired"] and not self._plan.has_starts
        against = Baseline.of(self.metric, **comparison | {"paired": paired})
        options = options_of_diff(self._flags, self._job.reads)
        check_comparison(self._plan, against, options)
        found = self._answers.compare(against, options)
        note(*self._answers.warnings)
        return found, against


def count_metrics(
    by_name: dict[str, FlagValues], inputs: Inputs, comparison: dict[str, Any] | None
) -> list[Counted]:
    """Check all the metrics, and then read the input into them."""
    inputs.files.copy_pipes(filter(None, [inputs.enrol]))
    metrics = [
        _started(name, flags, inputs, comparison, is_alone=len(by_name) == 1)
        for name, flags in by_name.items()
    ]
    if inputs.enrol and not any(each.metric.unit for each in metrics):
        raise InputError("--enrol lists subscribers, and no metric has a unit; leave it out")
    streamed = [each for each in metrics if isinstance(each, _Streamed)]
    if "as_of" in inputs.start_flags:
        inputs_of(inputs.start_flags).check(needs_whole_input=len(streamed) < len(metrics))
        for each in streamed:
            each.notes.append("--as-of does not apply to this metric, which counts later rows too.")
    private = [each for each in streamed if each.engine.policy.noisy]
    for each in private if len(private) < len(metrics) else ():
        each.notes.append("Other metrics here are not private, and may show what this one hides.")
    if streamed:
        _read_once(streamed, inputs)
    # With assignments, a metric's columns may be in either table.
    if not private and "assignments" not in inputs.start_flags:
        doubts = doubts_about(inputs.files, [each.metric for each in metrics], inputs.unique)
        for metric, own in zip(metrics, doubts, strict=True):
            metric.notes += own
    for metric in metrics:
        with metric.working():
            metric.finish()
    return metrics


def _started(
    name: str,
    flags: FlagValues,
    inputs: Inputs,
    comparison: dict[str, Any] | None,
    *,
    is_alone: bool,
) -> Counted:
    # Among several metrics, --as-of is for those that can use it.
    checked = {name: v for name, v in inputs.start_flags.items() if is_alone or name != "as_of"}
    if needs_stage(flags, checked):
        staged = _Staged(name, flags, is_alone=is_alone)
        with staged.working():
            staged.start(inputs, comparison)
        return staged
    streamed = _Streamed(name, flags, is_alone=is_alone)
    with streamed.working():
        streamed.start(inputs)
    return streamed


def _read_once(metrics: list[_Streamed], inputs: Inputs) -> None:
    """Read the columns of all these metrics, and give each batch to each of them."""
    files, unique = inputs.files, inputs.unique
    # The reader must hide whatever the most private metric hides.
    engines = (each.engine for each in metrics)
    strictest = max(engines, key=lambda engine: (engine.policy.hides_people, engine.policy.noisy))
    columns = [column for each in metrics for column in each.metric.columns]
    wanted = list(dict.fromkeys([*columns, *filter(None, [unique])]))
    found = batches(files.sources, wanted, files.flags, strictest.policy, copies=files.copies)
    with closing(without_repeats(found, unique, strictest) if unique else found) as source:
        if len(metrics) == 1:
            feed_all(strictest, source, metrics[0].reporter.count)
            return
        for batch in source:
            for each in metrics:
                with each.working():
                    feed(each.engine, batch, each.reporter.count)
