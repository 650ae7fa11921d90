"""`streambound diff`."""

from __future__ import annotations

from pathlib import Path

from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.job import InputJob
from streambound.cli.output.console import Console
from streambound.cli.output.differences import draw_differences, print_differences
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import SELECTION_WARNING, Ranking
from streambound.cli.output.stdout import guarded_stdout
from streambound.cli.output.terminal import note
from streambound.errors import InputError
from streambound.monitor import Reporter
from streambound.monitor.diff import NOT_GIVEN, Baseline, differences
from streambound.query import Options
from streambound.results.columnar import ColumnarRows, rows_of
from streambound.results.ranking import DIFF_VERDICTS


@guarded_stdout()
def run(
    metric_flags: FlagValues,
    ranking_flags: FlagValues,
    input_flags: FlagValues,
    files: list[str] | None,
    baseline: str | None,
    previous: bool,
    ratio: bool,
    split: str | None,
    style: Format,
    plot: Path | None,
    state: Path | None,
    enrol: str | None,
    period: str | None,
    unique: str | None,
) -> None:
    ranking = Ranking(**{"threshold": float(ratio), **ranking_flags}, verdicts=DIFF_VERDICTS)
    job = InputJob(metric_flags, files, input_flags, state, exact=True, unique=unique)
    engine, metric = job.engine, job.engine.metric
    if len(job.reads) > 1:
        raise InputError("diff takes one --method: the best of several would have no guarantee")
    given = NOT_GIVEN if baseline is None else baseline
    comparison = Baseline.of(metric, given, previous=previous, ratio=ratio, split=split)
    options: Options = job.reads[0] if "method" in metric_flags else {}
    # Everything that could fail at printing is tried now, before any input is used up.
    differences(engine, comparison, options, keys=(), threshold=ranking.threshold, strict=False)
    if plot:
        from streambound.plots import check_plot_path

        check_plot_path(plot)
    printer = Printer(style, metric.timezone)
    reporter = Reporter(engine, job.reads, Console(metric, printer))
    note(*engine.policy.warnings)
    job.enrol(enrol, period)
    job.count_all(reporter.count)
    job.finish()
    # A misspelt baseline stops a file before it is saved, so that it can be read again. A private
    # release has been saved by now, and a second run is answered from it.
    if job.piped:
        job.save()
    found = differences(engine, comparison, options, threshold=ranking.threshold)
    if job.sources and not job.piped:
        job.save()
    tables: list[ColumnarRows] = []
    if found.rows:
        tables += ranking.apply([ColumnarRows.from_rows(found.rows)])
        print_differences(tables, found.guarantee, style, metric, comparison)
    else:
        note(
            "nothing to compare: no key has rows "
            f"{'in two windows running' if previous else 'besides the baseline'}"
        )
    note(*(f"warning: {text}" for text in found.notes), *engine.read_warnings(finite=True))
    if ranking.selects_by_estimate and not metric.simultaneous:
        note(SELECTION_WARNING)
    reporter.show_tally()
    if plot and any(table.row_count for table in tables):
        draw_differences(list(rows_of(tables)), found.guarantee, metric, comparison, plot)
