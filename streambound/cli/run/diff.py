"""`streambound diff`: compares each key with a baseline, or each window with the one before."""

from __future__ import annotations

from pathlib import Path

from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.comparison import comparison_of, nothing_to_compare, options_of_diff
from streambound.cli.input.job import InputJob
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.starts import StartsJob
from streambound.cli.input.whole_input import needs_stage
from streambound.cli.output.console import Console
from streambound.cli.output.differences import print_differences
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import SELECTION_WARNING, Ranking
from streambound.cli.output.stdout import guarded_stdout
from streambound.cli.output.terminal import note
from streambound.errors import InputError
from streambound.metric import Metric
from streambound.metric.labels import labels_of
from streambound.monitor import Reporter
from streambound.monitor.diff import (
    Baseline,
    Differences,
    Fallback,
    comparison_labels,
    differences,
)
from streambound.query import Options
from streambound.results.columnar import ColumnarRows, rows_of
from streambound.results.ranking import DIFF_VERDICTS
from streambound.subscribers import Compared, check_comparison


@guarded_stdout()
def run(
    comparison_flags: FlagValues,
    metric_flags: FlagValues,
    start_flags: FlagValues,
    ranking_flags: FlagValues,
    input_flags: FlagValues,
    files: list[str] | None,
    style: Format,
    plot: Path | None,
    state: Path | None,
    enrol: str | None,
    period: str | None,
    unique: str | None,
    explain: bool,
) -> None:
    comparison = comparison_of(comparison_flags)
    paired = comparison.pop("paired")
    no_change = float(comparison["ratio"])
    ranking = Ranking(**{"threshold": no_change, **ranking_flags}, verdicts=DIFF_VERDICTS)

    def check(metric: Metric, reads: list[Options], *, paired: bool) -> tuple[Baseline, Options]:
        """Find a mistake in the comparison or the output before any input is consumed."""
        if len(reads) > 1:
            raise InputError("diff takes one --method: the best of several would have no guarantee")
        if plot:
            from streambound.plots import check_plot_path

            check_plot_path(plot)
        against = Baseline.of(metric, paired=paired, **comparison)
        return against, options_of_diff(metric_flags, reads)

    def show(
        found: Compared | Differences, metric: Metric, against: Baseline, notes: list[str]
    ) -> None:
        labels = comparison_labels(metric, against)
        printer = Printer(style, labels, explain=explain)
        tables: list[ColumnarRows] = []
        if found.rows:
            tables += ranking.apply([ColumnarRows.from_rows(found.rows)])
            print_differences(tables, found.statement, printer, metric)
        else:
            note(nothing_to_compare(against))
        note(*map(printer.named, [*(f"warning: {text}" for text in found.notes), *notes]))
        if ranking.selects_by_estimate and not metric.simultaneous:
            note(SELECTION_WARNING)
        if plot and any(table.row_count for table in tables):
            from streambound.cli.output.chart import draw

            draw(rows_of(tables), [found.statement], labels, plot)

    if needs_stage(metric_flags, start_flags):
        others = {"state": state, "enrol": enrol, "period": period, "unique": unique}
        with Rereadable(files, input_flags) as events:
            staged = StartsJob(metric_flags, start_flags, events, **others)
            plan = staged.plan(compares=True, paired=paired)
            against, options = check(
                plan.metric, staged.reads, paired=paired and not plan.has_starts
            )
            check_comparison(plan, against, options)
            answers = staged.answers(plan)
        show(
            answers.compare(against, options, ranking.threshold),
            plan.metric,
            against,
            answers.warnings,
        )
        return

    job = InputJob(metric_flags, files, input_flags, state, exact=True, unique=unique)
    engine = job.engine
    metric = engine.metric
    against, options = check(metric, job.reads, paired=paired)
    differences(engine, against, options, keys=(), threshold=ranking.threshold, strict=False)
    printer = Printer(style, labels_of(metric))
    reporter = Reporter(engine, job.reads, Console(metric, printer))
    note(*engine.policy.warnings)
    job.enrol(enrol, period)
    job.count_all(reporter.count)
    job.finish()
    # A misspelt baseline makes `differences` raise. A pipe cannot be read again, so it is saved
    # before that call. A file is saved after it, so that it can be read again after the error.
    # A private release has been saved by now in either case, and a second run is answered from it.
    if job.piped:
        job.save()
    found = differences(engine, against, options, threshold=ranking.threshold)
    if job.sources and not job.piped:
        job.save()
    show(found, metric, against, engine.read_warnings(finite=True))
    if enrol and Fallback.SHARED_SUBSCRIBERS in found.fallbacks:
        note(
            "warning: some subscribers are under two keys, and count under both. For an "
            "experiment, --assignments, or in one log --starts, gives each their first key."
        )
    reporter.show_tally()
