"""The flags that several commands share, in groups.

A command takes a whole group as one parameter, such as `metric_flags: MetricFlags`, and receives
the flags that were given as one dict.
"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeAlias, get_args, get_origin

import typer

from streambound.fields import EVENTS, FIELDS, INTERVAL, OWN_START, Field

# The values of one group's flags, by name with underscores, such as {"time_format": "ms"}. A flag
# that was not given is absent, unless it has a default. The names come from the groups below.
FlagValues: TypeAlias = dict[str, Any]
# The titles of panels in `--help`.
INPUT, OUTPUT, KAFKA, COMPARISON = "Reading files", "Output", "Kafka", "Comparison"


class FlagGroup(dict[str, tuple[Any, Any]]):
    """A group of flags, which maps each flag's name to its annotation and its default."""

    # A group is used inside `Annotated`, which is hashed in type expressions.
    __hash__ = object.__hash__  # type: ignore[assignment]


def flag(kind: Any, panel: str, hint: str, text: str, *names: str) -> Any:
    """Return the annotation of an optional flag for typer.

    In `--help`, the flag is listed in `panel`, with `hint` standing for its value and `text` as its
    help. `names` replace the name that typer would derive from the parameter.
    """
    option = typer.Option(
        *names, metavar=hint, help=text, rich_help_panel=panel, show_default=False
    )
    return Annotated[kind | None, option]


def _group(panel: str, **flags: tuple[Any, str, str]) -> FlagGroup:
    """Build a group from each flag's type, hint and help text."""
    group = FlagGroup()
    for name, (kind, hint, text) in flags.items():
        # Unless a switch is given its name, typer also adds a --no-... form of it.
        names = [f"--{name.replace('_', '-')}"] if kind is bool else []
        group[name] = (flag(kind, panel, hint, text, *names), None)
    return group


def _flag_type(field: Field) -> Any:
    """Return the type that typer should parse. Anything complex is left as text for `Metric`."""
    if get_origin(field.kind) is list:
        return list[str]
    kind, *others = set(get_args(field.kind) or [field.kind]) - {type(None)}
    if others:
        return str
    if get_origin(kind) is list:
        return list[str]
    return kind if kind in (bool, int, float) else str


def _of_field(name: str, field: Field) -> FlagGroup:
    """Return a group with the one flag that sets this field of `Metric`."""
    more = {
        "key": " Repeat, or use commas, for several.",
        "where": " May repeat.",
        "starts": " May repeat.",
        "alerts": " May repeat.",
        "public_keys": " Use commas; with several key columns, repeat it for each key.",
        "method": " Give several as nest,gaffke.",
    }.get(name, "")
    return _group(
        field.about.topic, **{name: (_flag_type(field), field.about.hint, field.help + more)}
    )


def _only(*names: str) -> Any:
    """Return the annotation of a group that has only these of the metric's flags."""
    return Annotated[FlagValues, FlagGroup({name: _METRIC[name] for name in names})]


_METRIC = {name: _of_field(name, field)[name] for name, field in FIELDS.items()}
_METRIC |= _group(INTERVAL, confidence=(float, "P", "1 - delta, such as 0.99."))
_METRIC |= _group(
    EVENTS,
    config=(Path, "FILE", "TOML file that declares metrics."),
    metric=(str, "NAME", "Which metric of --config."),
)
_INPUT = _group(
    INPUT,
    input_format=(str, "FORMAT", "csv, tsv, jsonl, json, parquet or xlsx. Default: detected."),
    encoding=(str, "NAME", "Such as cp1252. Default: detected."),
    delimiter=(str, "CHAR", "One character, or tab. Default: detected."),
    quotes=(str, "STYLE", "Quotes in a cell: double, backslash or none. Default: detected."),
    skip_rows=(int, "N", "Rows at the top that are neither the header nor events."),
    no_header=(bool, " ", "No row names the columns: give positions, from 1."),
    sheet=(str, "NAME", "The worksheet of an xlsx file."),
)
_INPUT |= {
    "skip_rows": (_INPUT["skip_rows"][0], 0),
    "no_header": (_INPUT["no_header"][0], False),
}
_RANKING = _group(
    OUTPUT,
    sort=(str, "NAME", "key, seen, n, mean, estimate, low, high or width; -mean reverses."),
    top=(int, "N", "Only the first N rows: the highest, unless --sort says otherwise."),
    threshold=(float, "X", "Judge each interval as above, below or undecided against this."),
    verdict=(str, "above|below|undecided", "Only the rows that are judged so."),
)
_TOPICS = _group(
    KAFKA,
    brokers=(str, "HOST:PORT,...", "Where to find the cluster."),
    client_config=(Path, "FILE", "librdkafka settings, such as SASL and TLS: name=value."),
    from_end=(bool, " ", "A new state leaves earlier messages out."),
    from_time=(str, "TIME", "A new state begins at the messages of this time."),
    schema_registry=(str, "URL", "Read Avro, with the schemas of this Schema Registry."),
    group=(str, "NAME", "Commit each checkpoint's offsets to this group, for lag tools."),
    dead_letter_topic=(str, "TOPIC", "Copy the messages that are skipped to this topic."),
    skip=(
        list[str],
        "TOPIC:P:OFFSET",
        "Pass over this message, or with schema:ID all of a schema; may repeat.",
    ),
)

MetricFlags = _only(*_METRIC)
EventFlags = _only(*(n for n, f in FIELDS.items() if f.about.topic is EVENTS and n != "rollup"))
IntervalFlags = _only(
    "confidence", *(n for n, field in FIELDS.items() if field.about.topic is INTERVAL)
)
RuleFlags = Annotated[
    FlagValues,
    _group(
        "Rule",
        below=(float, "X", "Fire when the mean has surely fallen below this."),
        above=(float, "X", "Fire when it has surely risen above this."),
        silent=(str, "SPAN", "Fire when a key has had no event for so long."),
        horizon=(str, "SPAN", "--delta is the chance of a false alarm in this. Default 365d."),
    ),
]
GuaranteeFlags = _only("delta", "confidence", "side", "clusters", "failures")
RankingFlags = Annotated[FlagValues, _RANKING]
DiffRankingFlags = Annotated[
    FlagValues,
    FlagGroup(
        _RANKING
        | _group(
            OUTPUT,
            threshold=(float, "X", "Judge against this margin, in place of 0, or 1 for a ratio."),
            verdict=(str, "higher|lower|undecided", "Only the rows that are judged so."),
        )
    ),
]
_COMPARISON = _group(
    COMPARISON,
    baseline=(str, "KEY", "Compare every key with this; of several columns, as in arm=old."),
    previous=(bool, " ", "Compare each window with the one before."),
    paired=(bool, " ", "With --previous: the change of the subscribers in both windows."),
    ratio=(bool, " ", "Bound the ratio, not the difference."),
    split=(str, "R", "An arm's planned size over the baseline's, as in 1 or 10:90."),
)
_COMPARISON |= {name: (_COMPARISON[name][0], False) for name in ("previous", "paired", "ratio")}
ComparisonFlags = Annotated[FlagValues, _COMPARISON]
StartFlags = Annotated[
    FlagValues,
    _group(
        OWN_START,
        assignments=(
            str,
            "FILE",
            "Who takes part, under which key, and from when. Nobody else counts.",
        ),
        assigned_unit=(str, "COL", "The id column of --assignments, if it is not that of --unit."),
        assigned_at=(str, "COL", "Its time column, if it is not that of --time."),
        as_of=(
            str,
            "TIME",
            "The input holds all before this, and nothing later counts. Default: its end.",
        ),
    ),
]
Unique = flag(str, INPUT, "COL", "Drop rows that repeat this event id. Takes 16 bytes for each.")
InputFlags = Annotated[FlagValues, _INPUT]
TopicFlags = Annotated[FlagValues, _TOPICS]


class Format(StrEnum):
    """The values of `--format`."""

    table = "table"
    csv = "csv"
    jsonl = "jsonl"


OutputFormat = flag(Format, OUTPUT, "table|csv|jsonl", "How to print. Default table.", "--format")
Explain = flag(bool, OUTPUT, " ", "State the guarantee in full.", "--explain")
PlotFile = flag(Path, OUTPUT, "FILE", "Also draw a chart: .png, .svg or .pdf.")
