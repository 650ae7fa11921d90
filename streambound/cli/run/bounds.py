"""`streambound bounds`: reads events, saves the state, and prints each key's interval.

The state is saved before the final rows are printed, and before any rows of a pipe.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.batches import feed, with_pauses
from streambound.cli.input.job import InputJob
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.settings import check_every
from streambound.cli.input.whole_input import needs_stage
from streambound.cli.output.console import Console
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import SELECTION_WARNING, Ranking
from streambound.cli.output.stdout import guarded_stdout, has_failed
from streambound.cli.output.terminal import note
from streambound.cli.wiring import deferred_interrupts
from streambound.metric.labels import labels_of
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
    explain: bool,
) -> None:
    check_every(every)
    ranking = Ranking(**ranking_flags)
    if needs_stage(metric_flags, start_flags):
        from streambound.cli.input.starts import StartsJob

        others = {"every": every, "state": state, "enrol": enrol, "period": period}
        others |= {"unique": unique, "hold_open": hold_open}
        with Rereadable(files, input_flags) as events:
            staged = StartsJob(metric_flags, start_flags, events, **others)
            _from_starts(staged, ranking, style, plot, explain=explain)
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
    labels = labels_of(engine.metric)
    printer = Printer(style, labels, redraw=bool(every), explain=explain)
    console = Console(engine.metric, printer, ranking=ranking, repeats=bool(every))
    reporter = Reporter(engine, job.reads, console)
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

        draw(rows_of(ranking.apply(report.tables())), report.statements, labels, plot)


def _from_starts(
    job: StartsJob, ranking: Ranking, style: Format, plot: Path | None, *, explain: bool
) -> None:
    """Print the rows of a metric that needs the whole input."""
    from streambound.subscribers import check_read

    plan = job.plan(compares=False)
    metric = plan.metric
    for read in job.reads:
        check_read(plan, read)
    if plot:
        from streambound.plots import check_plot_path

        check_plot_path(plot)
    labels = labels_of(metric)
    # Rows that are sorted or picked do not fit a table of cohort by age.
    shown = labels if ranking == Ranking() else replace(labels, ages=())
    printer = Printer(style, shown, explain=explain)
    answers = job.answers(plan)
    rows = [row for read in job.reads for row in answers.rows(read)]
    statements = list(dict.fromkeys(map(answers.statement, job.reads)))
    tables = list(ranking.apply([ColumnarRows.from_rows(rows)])) if rows else []
    is_flat = metric.rollup and printer.is_flat
    printer.write(
        (table.with_level(metric.key) if is_flat else table for table in tables), statements
    )
    if not printer.shows_sentences:
        note(*(each.full for each in statements))
    note(*map(printer.named, answers.warnings))
    if ranking.selects_by_estimate and not metric.simultaneous:
        note(SELECTION_WARNING)
    if rows and plot:
        from streambound.cli.output.chart import draw

        draw(rows_of(tables), statements, labels, plot)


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
