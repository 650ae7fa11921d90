"""`streambound bounds`: reads events, saves the state, and prints each key's interval.

The state is saved before the final rows are printed, and before any rows of a pipe.
"""

from __future__ import annotations

import math
import time
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.batches import feed, with_pauses
from streambound.cli.input.job import InputJob
from streambound.cli.input.settings import check_every
from streambound.cli.input.whole_input import needs_stage
from streambound.cli.output.cohorts import cohort_lines
from streambound.cli.output.console import Console
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import SELECTION_WARNING, Ranking
from streambound.cli.output.stdout import guarded_stdout, has_failed
from streambound.cli.output.terminal import note
from streambound.cli.wiring import deferred_interrupts
from streambound.errors import as_flags
from streambound.monitor import Reporter
from streambound.results.columnar import ColumnarRows, rows_of

if TYPE_CHECKING:
    from streambound.cli.input.starts import StartsJob


@guarded_stdout()
def run(
    metric_flags: FlagValues,
    start_flags: FlagValues,
    ranking_flags: FlagValues,
    input_flags: FlagValues,
    files: list[str] | None,
    style: Format,
    plot: Path | None,
    every: float | None,
    state: Path | None,
    enrol: str | None,
    period: str | None,
    unique: str | None,
    hold_open: bool | None,
) -> None:
    check_every(every)
    ranking = Ranking(**ranking_flags)
    if needs_stage(metric_flags, start_flags):
        from streambound.cli.input.starts import StartsJob

        others = {"every": every, "state": state, "enrol": enrol, "period": period}
        others |= {"unique": unique, "hold_open": hold_open}
        with StartsJob(metric_flags, start_flags, files, input_flags, **others) as staged:
            _from_starts(staged, ranking, style, plot)
        return
    job = InputJob(
        metric_flags,
        files,
        input_flags,
        state,
        watches=bool(every),
        unique=unique,
        hold_open=bool(hold_open),
    )
    engine = job.engine
    # Set up the output first, so that a mistake in it is found before any input is consumed.
    printer = Printer(style, engine.metric.timezone, redraw=bool(every))
    reporter = Reporter(engine, job.reads, Console(engine.metric, printer, ranking=ranking))
    if plot:
        from streambound.plots import check_plot_path

        check_plot_path(plot)
    note(*engine.policy.warnings)
    job.enrol(enrol, period)
    if every or engine.live:
        _follow(job, reporter, every, writes_files=bool(state or plot))
        if has_failed() and not (state or plot):
            return
    else:
        job.count_all(reporter.count)
    job.finish()
    report = reporter.show_rest(job.save if job.sources else None, last=True)
    if report.blocks and plot:
        from streambound.cli.output.chart import draw

        draw(rows_of(ranking.apply(report.tables())), report.sentences, engine.metric, plot)


def _from_starts(job: StartsJob, ranking: Ranking, style: Format, plot: Path | None) -> None:
    """Print the rows of a metric that needs the whole input."""
    from streambound.subscribers import check_read

    plan = job.plan(compares=False)
    metric = plan.metric
    for read in job.reads:
        check_read(plan, read)
    if plot:
        from streambound.plots import check_plot_path

        check_plot_path(plot)
    printer = Printer(style, metric.timezone)
    has_one_row_a_cell = len(job.reads) == 1 and not metric.stat and ranking == Ranking()
    if (
        metric.aggregate == "retained"
        and metric.window
        and len(plan.spans) > 1
        and has_one_row_a_cell
    ):
        layout = partial(cohort_lines, ages=[span.text for span in plan.spans])
        printer = Printer(style, metric.timezone, layout=layout)
    answers = job.answers(plan)
    rows = [row for read in job.reads for row in answers.rows(read)]
    sentences = list(dict.fromkeys(as_flags(answers.guarantee(read)) for read in job.reads))
    tables = list(ranking.apply([ColumnarRows.from_rows(rows)])) if rows else []
    is_flat = metric.rollup and printer.is_flat
    printer.write(
        (table.with_level(metric.key) if is_flat else table for table in tables), sentences
    )
    note(*([] if printer.shows_sentences else sentences), *answers.warnings)
    if ranking.selects_by_estimate and not metric.simultaneous:
        note(SELECTION_WARNING)
    if rows and plot:
        from streambound.cli.output.chart import draw

        draw(rows_of(tables), sentences, metric, plot)


def _follow(job: InputJob, reporter: Reporter, every: float | None, *, writes_files: bool) -> None:
    """Read the input, and print meanwhile: `every` so many seconds, or else as windows close.

    A pipe cannot be read again, so its events are saved as they are shown. A file's events are
    saved whole or not at all, so that running it again counts nothing twice.

    If standard output closes, reading goes on only if the command `writes_files`.
    """
    due = time.monotonic() + (every or math.inf)
    stdout_is_open = True
    with deferred_interrupts([]) as interrupted:
        # Ctrl-C also stops the program that feeds the pipe, which looks like the end of input.
        # The final None gives one more round, in which the interrupt is noticed.
        for batch in chain(with_pauses(job.batches(progress=False)), [None]):
            if batch is not None:
                feed(job.engine, batch, reporter.count)
            closed = job.engine.advance()
            reporter.keep(closed)
            if job.engine.alerts.outbox.changed and job.piped:
                job.save()
                job.engine.alerts.outbox.stored()
            if closed and not every:
                reporter.show_closed(job.save)
            if interrupted:
                if job.piped:
                    job.save()
                raise KeyboardInterrupt
            if every and time.monotonic() >= due:
                reporter.show_rest(job.save if job.piped else None)
                due = time.monotonic() + every
            if stdout_is_open and has_failed():
                if not writes_files:
                    return
                stdout_is_open = False
                if job.piped:
                    note("standard output has closed; reading on, for --state or --plot")
