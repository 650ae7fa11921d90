"""`streambound alerts`: replays events, and lists when alert rules fire and resolve."""

from __future__ import annotations

from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.job import InputJob
from streambound.cli.output.console import Console
from streambound.cli.output.printer import Printer, print_lines
from streambound.cli.output.stdout import guarded_stdout
from streambound.cli.output.table import align_columns
from streambound.cli.output.terminal import note
from streambound.errors import InputError
from streambound.metric import Metric, alert_rules_of
from streambound.metric.alert_rules import AlertRule
from streambound.metric.labels import labels_of
from streambound.monitor import Reporter
from streambound.monitor.alerts import Change, row_of
from streambound.results.columnar import ColumnarRows
from streambound.results.rows import Row, key_label
from streambound.results.tables import TextColumn, time_formatter
from streambound.text.formatting import in_unit
from streambound.text.normalize import with_delta

_COLUMNS = ("alert", "key", "firing", "at", "estimate")


@guarded_stdout()
def run(
    rule: FlagValues,
    metric_flags: FlagValues,
    input_flags: FlagValues,
    files: list[str] | None,
    style: Format,
    enrol: str | None,
    period: str | None,
    unique: str | None,
) -> None:
    job = InputJob(
        metric_flags | _rule_fields(rule, metric_flags),
        files,
        input_flags,
        exact=True,
        unique=unique,
    )
    engine = job.engine
    metric = engine.metric
    changes: list[Change] = []
    if not metric.alerts:
        raise InputError("say what to watch for: --below X, --above X or --silent SPAN")
    printer = Printer(style, labels_of(metric))
    reporter = Reporter(engine, job.reads, Console(metric, printer))

    def listen(change: Change, _: AlertRule) -> None:
        changes.append(change)

    engine.alerts.listeners = [listen]
    note(*engine.policy.warnings)
    job.enrol(enrol, period)
    job.count_all(reporter.count)
    job.finish()
    rows = [row_of(change, metric) for change in sorted(changes, key=lambda change: change.at)]
    promises = [each["promise"] for each in engine.alerts.summary()]
    if style is Format.table:
        nothing = f"No rule would have fired in {len(engine.windows()):,} windows."
        print_lines(_table_lines(rows, metric) if rows else [nothing], promises)
    else:
        table = ColumnarRows.from_rows([{name: row[name] for name in _COLUMNS} for row in rows])
        if rows and style is Format.csv:
            table = table.with_full_keys(metric.key)
        printer.write([table])
        note(*promises)
    note(*(each.full for each in engine.read().of_partial_windows()))
    note(*map(printer.named, engine.read_warnings(finite=True)))
    note(*engine.alerts.warnings())
    reporter.show_tally()


def _rule_fields(flags: FlagValues, metric_flags: FlagValues) -> FlagValues:
    """Return the metric's field `alerts` with the rule flags added, or {} if none was given."""
    levels = {"horizon": flags.get("horizon"), "delta": with_delta(metric_flags).get("delta")}
    rules = [{kind: flags[kind], **levels} for kind in ("below", "above") if kind in flags]
    if "horizon" in flags and not rules:
        raise InputError("--horizon is that of --below or --above; give one of those too")
    if "silent" in flags:
        rules.append({"silent": flags["silent"]})
    return {"alerts": [*metric_flags.get("alerts", ()), *rules]} if rules else {}


def _table_lines(rows: list[Row], metric: Metric) -> list[str]:
    label = time_formatter({row["at"] for row in rows}, metric.timezone)
    stats = {rule.name: rule.stat for rule in alert_rules_of(metric)}
    labels = labels_of(metric)

    def latest(row: Row) -> str:
        if row["estimate"] is None:
            return ""
        unit = labels.unit_of({"stat": stats[row["alert"]]})
        return in_unit(float(f"{row['estimate']:.4g}"), unit.name)

    columns = [
        TextColumn(f"at ({metric.timezone})", [label(row["at"]) for row in rows]),
        TextColumn(", ".join(metric.key) or "key", [key_label(row["key"]) for row in rows]),
        TextColumn("alert", [row["alert"] for row in rows]),
        TextColumn("", [_state(row) for row in rows]),
        TextColumn("latest", list(map(latest, rows)), is_number=True),
    ]
    return [line.rstrip() for line in align_columns(columns)]


def _state(row: Row) -> str:
    if row["forgotten"]:
        return "forgotten"
    return "fires" if row["firing"] else "resolves"
