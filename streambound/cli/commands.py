# mypy: disable-error-code="valid-type, empty-body"
"""Declares each command's flags and its help text.

The functions have no body. `wiring.command` passes their arguments to `run` in the module of
`cli/run/` that has the command's name.
"""

from pathlib import Path
from typing import Annotated

import typer

from streambound.cli.flags import (
    KAFKA,
    OUTPUT,
    ComparisonFlags,
    DiffRankingFlags,
    EventFlags,
    Explain,
    Format,
    GuaranteeFlags,
    InputFlags,
    IntervalFlags,
    MetricFlags,
    OutputFormat,
    PlotFile,
    RankingFlags,
    RuleFlags,
    StartFlags,
    TopicFlags,
    Unique,
    flag,
)
from streambound.fields import EVENTS, PRIVACY, SAMPLE, SUBSCRIBERS

_SERVICE = "Options"
Files = Annotated[
    list[str] | None,
    typer.Argument(metavar="FILE", help="Files of events; none, or -, is standard input."),
]
Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 picks a free port.")]
State = flag(Path, SAMPLE, "FILE", "Resume from this file, and save to it.")
Enrol = flag(
    str, SUBSCRIBERS, "FILE", "Subscribers who count as 0 with no event, even before signing up."
)
Period = flag(
    str,
    SUBSCRIBERS,
    "START..END",
    "The time that the input covers. No window in it is partial, and with --enrol or "
    "--privacy person each gets rows.",
)
HoldOpen = flag(
    bool,
    PRIVACY,
    " ",
    "Keep the last window unreleased in --state, for the next file.",
    "--hold-open",
)


def report(
    comparison_flags: ComparisonFlags,
    metric_flags: MetricFlags,
    start_flags: StartFlags,
    input_flags: InputFlags,
    files: Files = None,
    output: flag(
        Path, OUTPUT, "FILE", "Also write a report: .html or .md.", "--output", "-o"
    ) = None,
    style: OutputFormat = Format.table,
    enrol: Enrol = None,
    period: Period = None,
    unique: Unique = None,
    explain: Explain = False,
) -> None:
    """Start here: see what a file holds, and make a report to send.

    With no flags, it suggests commands that fit the file. It always counts exactly.

    Example: streambound report orders.csv

    Example: streambound report test.csv --key arm --baseline control --output report.html
    """


def bounds(
    metric_flags: MetricFlags,
    start_flags: StartFlags,
    ranking_flags: RankingFlags,
    input_flags: InputFlags,
    files: Files = None,
    style: OutputFormat = Format.table,
    plot: PlotFile = None,
    every: flag(float, OUTPUT, "SECONDS", "Reprint this often while input lasts.") = None,
    state: State = None,
    enrol: Enrol = None,
    period: Period = None,
    unique: Unique = None,
    hold_open: HoldOpen = None,
    explain: Explain = False,
) -> None:
    """Bound each key's mean in files or a pipe.

    Example: streambound bounds ratings.csv --key plan --value stars --values 1..5

    Example: streambound bounds orders.csv --value amount --range 0..500 --time at --window month
    """


def diff(
    comparison_flags: ComparisonFlags,
    metric_flags: MetricFlags,
    start_flags: StartFlags,
    ranking_flags: DiffRankingFlags,
    input_flags: InputFlags,
    files: Files = None,
    style: OutputFormat = Format.table,
    plot: PlotFile = None,
    state: State = None,
    enrol: Enrol = None,
    period: Period = None,
    unique: Unique = None,
    explain: Explain = False,
) -> None:
    """Say whether each key's mean is higher than a baseline's, and by how much.

    Here the size is exact and the method gaffke, unless you say otherwise.

    Example: streambound diff trial.csv --key arm --value paid --values 0,1 --baseline control

    Example: streambound diff ratings.csv --config metrics.toml --metric weekly --previous
    """


def alerts(
    rule: RuleFlags,
    metric_flags: MetricFlags,
    input_flags: InputFlags,
    files: Files = None,
    style: OutputFormat = Format.table,
    enrol: Enrol = None,
    period: Period = None,
    unique: Unique = None,
) -> None:
    """Replay events, and say when an alert rule would have fired and resolved.

    With no rule, it takes the metric's own. The size is exact, unless you say otherwise.

    Example: streambound alerts a.csv --value v --values 1..5 --time at --window 1h --below 3.5

    Example: streambound alerts events.csv --config metrics.toml --metric ratings
    """


def merge(
    snapshots: Annotated[
        list[Path], typer.Argument(metavar="SNAPSHOT", help="Files saved by --state.")
    ],
    flags: IntervalFlags,
    ranking_flags: RankingFlags,
    style: OutputFormat = Format.table,
    output: flag(
        Path, OUTPUT, "FILE", "Save the joined snapshot.", "--output", "-o", "--state"
    ) = None,
    explain: Explain = False,
) -> None:
    """Join snapshots of different events, and print their bounds.

    Example: streambound merge east.sb west.sb --output all.sb

    Example: streambound merge all.sb --confidence 0.99 --format csv
    """


def compare(
    events: EventFlags,
    guarantee: GuaranteeFlags,
    input_flags: InputFlags,
    files: Files = None,
    counts: flag(
        str, EVENTS, "N,N,...", "A count for each declared value, in place of a file."
    ) = None,
    select: flag(list[str], EVENTS, "KEY", "The key to compare; once for each --key.") = None,
    style: OutputFormat = Format.table,
    plot: PlotFile = None,
    explain: Explain = False,
) -> None:
    """Show every method's interval for given counts, or for one key of a file.

    Example: streambound compare --counts 60,30,10 --values 0,9.99,24.99

    Example: streambound compare ratings.csv --key plan --select pro --value stars --values 1..5
    """


def consume(
    subscription: TopicFlags,
    metric_flags: MetricFlags,
    ranking_flags: RankingFlags,
    topics: Annotated[
        list[str] | None,
        typer.Argument(metavar="TOPIC", help="Topics whose messages are JSON objects."),
    ] = None,
    state: flag(Path, KAFKA, "FILE", "The checkpoint of the state and its offsets.") = None,
    shard: flag(str, KAFKA, "I/N", "Read the Ith of N shares of the partitions.") = None,
    after: flag(
        list[Path], KAFKA, "FILE", "Take over from stopped consumers; repeat for each checkpoint."
    ) = None,
    until_end: flag(bool, KAFKA, " ", "Print and exit once all is read.", "--until-end") = False,
    every: flag(float, OUTPUT, "SECONDS", "Print this often. Default 10, if no --window.") = None,
    output_topic: flag(str, OUTPUT, "TOPIC", "Send rows there, as JSON, and print none.") = None,
    style: OutputFormat = Format.table,
    explain: Explain = False,
) -> None:
    """Bound each key's mean in Kafka topics, counting each event once across restarts.

    Bad messages are counted and skipped, unless you give --on-invalid error.

    Example: streambound consume ratings --brokers localhost:9092 --value stars --values 1..5

    Example: streambound consume ratings --brokers localhost:9092 --config m.toml --state m.sb
    """


def serve(
    config: flag(Path, _SERVICE, "FILE", "TOML file of metrics, topics and webhooks.") = None,
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder that holds the service's state.")
    ] = Path("streambound-data"),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any address but loopback needs tokens.")
    ] = "127.0.0.1",
    port: Port = 8000,
    read_token_file: flag(
        Path, _SERVICE, "FILE", "Tokens that may read; or set STREAMBOUND_READ_TOKEN."
    ) = None,
    write_token_file: flag(
        Path, _SERVICE, "FILE", "Tokens that may write; or set STREAMBOUND_WRITE_TOKEN."
    ) = None,
    limit: flag(
        list[str], _SERVICE, "NAME=N", "Change a limit, such as metrics=500; may repeat."
    ) = None,
) -> None:
    """Take events over HTTP, and serve their bounds, a dashboard and Prometheus series.

    Example: streambound serve --config metrics.toml --data /var/lib/streambound

    Example: streambound serve --port 8080
    """


def notify(
    config: Annotated[Path, typer.Option(metavar="FILE", help="TOML file of the webhooks.")],
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME", help="Webhooks to test; none is all.")
    ] = None,
) -> None:
    """Send a test alert and its resolution to webhooks, and print their answers.

    Example: streambound notify --config metrics.toml oncall

    Example: streambound notify --config metrics.toml
    """


def demo(port: Port = 8000) -> None:
    """Serve the dashboard over a simulated stream of subscribers. Nothing is kept.

    Example: streambound demo --port 8080

    Example: streambound demo
    """


COMMANDS = (report, bounds, diff, alerts, merge, compare, consume, serve, notify, demo)
