"""`streambound report`: describes a file, or gives its metrics as tables and as a page to send."""

from __future__ import annotations

from pathlib import Path

import streambound
from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.comparison import compares, comparison_of
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.output.stdout import guarded_stdout
from streambound.cli.output.terminal import held_notes, note
from streambound.cli.profile import describe
from streambound.cli.profile.shell import report_command
from streambound.cli.reporting.choice import choose_metrics, names_a_metric
from streambound.cli.reporting.counting import Inputs, count_metrics
from streambound.cli.reporting.declarations import declarations
from streambound.cli.reporting.sections import sections_of
from streambound.cli.reporting.showing import check_output, print_sections, write_file
from streambound.errors import InputError
from streambound.monitor import policy_of
from streambound.reports import Document


@guarded_stdout()
def run(
    comparison_flags: FlagValues,
    metric_flags: FlagValues,
    start_flags: FlagValues,
    input_flags: FlagValues,
    files: list[str] | None,
    output: Path | None,
    style: Format,
    enrol: str | None,
    period: str | None,
    unique: str | None,
    explain: bool,
) -> None:
    if output:
        check_output(output)
    others = start_flags | comparison_flags | {"enrol": enrol, "period": period, "unique": unique}
    others["output"] = output
    others = {name: v for name, v in others.items() if v is not None and v is not False}
    with Rereadable(files, input_flags) as events:
        if not names_a_metric(metric_flags):
            _describe(events, metric_flags, style, others)
            return
        comparison = comparison_of(comparison_flags) if compares(comparison_flags) else None
        of_reading: list[str] = []
        with held_notes(of_reading):
            choice = choose_metrics(events, metric_flags)
            inputs = Inputs(events, start_flags, enrol, period, unique)
            metrics = count_metrics(choice.flags, inputs, comparison)
        of_reading = list(dict.fromkeys(of_reading))
        note(*of_reading)
        for metric in metrics:
            metric.notes += choice.warnings
        sections = sections_of(metrics, comparison, choice.shared_delta)
        if output:
            document = Document(
                sections,
                events.sources,
                report_command(events, metric_flags, others),
                declarations(choice.flags.values()),
                of_reading,
                streambound.__version__,
            )
            write_file(document, output)
    print_sections(sections, style, explain=explain)
    note(*choice.offers, *([f"Wrote {output}"] if output else []))


def _describe(events: Rereadable, flags: FlagValues, style: Format, others: FlagValues) -> None:
    if policy_of(flags).noisy:
        raise InputError(
            "what the columns hold is not private; name a metric, or leave out --epsilon"
        )
    describe(events, flags, style, others)
    if "output" in others:
        raise InputError("no metric was named, so nothing was written; run one of these commands")
