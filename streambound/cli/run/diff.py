"""`streambound diff`: compares each key with a baseline, or each window with the one before."""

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
from streambound.errors import InputError, as_flags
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
    paired: bool,
    ratio: bool,
    split: str | None,
    style: Format,
    plot: Path | None,
    state: Path | None,
    enrol: str | None,
    period: str | None,
    unique: str | None,
) -> None:
    no_change = 1.0 if ratio else 0.0
    ranking = Ranking(**{"threshold": no_change, **ranking_flags}, verdicts=DIFF_VERDICTS)
    job = InputJob(metric_flags, files, input_flags, state, exact=True, unique=unique)
    engine = job.engine
    metric = engine.metric
    if len(job.reads) > 1:
        raise InputError("diff takes one --method: the best of several would have no guarantee")
    given = NOT_GIVEN if baseline is None else baseline
    comparison = Baseline.of(
        metric, given, previous=previous, paired=paired, ratio=ratio, split=split
    )
    options: Options = job.reads[0] if "method" in metric_flags else {}
    # Try the comparison and the output first, so that a mistake is found before input is consumed.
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
    # A misspelt baseline makes `differences` raise. A pipe cannot be read again, so it is saved
    # before that call. A file is saved after it, so that it can be read again after the error.
    # A private release has been saved by now in either case, and a second run is answered from it.
    if job.piped:
        job.save()
    found = differences(engine, comparison, options, threshold=ranking.threshold)
    if job.sources and not job.piped:
        job.save()
    sentence = as_flags(found.guarantee)
    tables: list[ColumnarRows] = []
    if found.rows:
        tables += ranking.apply([ColumnarRows.from_rows(found.rows)])
        print_differences(tables, sentence, style, metric, comparison)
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
        draw_differences(list(rows_of(tables)), sentence, metric, comparison, plot)
