"""The groups of flags that commands share. A command gets those of a group that were given."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer

from streambound.fields import EVENTS, FIELDS, INTERVAL, Field

FlagValues = dict[str, Any]
INPUT, OUTPUT, KAFKA, COMPARISON = "Reading files", "Output", "Kafka", "Comparison"


class FlagGroup(dict[str, tuple[Any, Any]]):
    """Each flag's annotation and default, by its name."""

    __hash__ = object.__hash__  # type: ignore[assignment]


def flag(kind: Any, panel: str, hint: str, text: str, *names: str) -> Any:
    option = typer.Option(
        *names, metavar=hint, help=text, rich_help_panel=panel, show_default=False
    )
    return Annotated[kind | None, option]


def _group(panel: str, **flags: tuple[Any, str, str]) -> FlagGroup:
    return FlagGroup(
        {
            # A switch is named outright, or it would get a --no- twin.
            name: (
                flag(kind, panel, *words, *[f"--{name.replace('_', '-')}"] * (kind is bool)),
                None,
            )
            for name, (kind, *words) in flags.items()
        }
    )


def _of_field(name: str, field: Field) -> FlagGroup:
    kinds = (
        {field.kind} if get_origin(field.kind) is list else {*get_args(field.kind)} or {field.kind}
    )
    kind, *others = kinds - {type(None)}
    kind = list[str] if get_origin(kind) is list else kind
    kind = kind if kind in (bool, int, float, list[str]) and not others else str
    more = {
        "key": " Repeat, or use commas, for several.",
        "where": " May repeat.",
        "alerts": " May repeat.",
        "public_keys": " Use commas; with several key columns, repeat it for each key.",
        "method": " Give several as nest,gaffke.",
    }.get(name, "")
    return _group(field.about.topic, **{name: (kind, field.about.hint, field.help + more)})


def _only(*names: str) -> Any:
    return Annotated[FlagValues, FlagGroup({name: _METRIC[name] for name in names})]


_METRIC = {name: _of_field(name, field)[name] for name, field in FIELDS.items()}
_METRIC |= _group(INTERVAL, confidence=(float, "P", "1 - delta, such as 0.99."))
_METRIC |= _group(
    EVENTS,
    config=(Path, "FILE", "TOML file that declares metrics."),
    metric=(str, "NAME", "Which metric of --config."),
)
_READING = _group(
    INPUT,
    input_format=(str, "FORMAT", "csv, tsv, jsonl, json, parquet or xlsx. Default: detected."),
    encoding=(str, "NAME", "Such as cp1252. Default: detected."),
    delimiter=(str, "CHAR", "One character, or tab. Default: detected."),
    quotes=(str, "STYLE", "Quotes in a cell: double, backslash or none. Default: detected."),
    skip_rows=(int, "N", "Rows at the top that are neither the header nor events."),
    no_header=(bool, " ", "No row names the columns: give positions, from 1."),
    sheet=(str, "NAME", "The worksheet of an xlsx file."),
)
_READING |= {
    "skip_rows": (_READING["skip_rows"][0], 0),
    "no_header": (_READING["no_header"][0], False),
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
    skip=(list[str], "TOPIC:P:OFFSET", "Pass over this message; may repeat."),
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
Unique = flag(str, INPUT, "COL", "Drop rows that repeat this event id. Takes 16 bytes for each.")
InputFlags, TopicFlags = Annotated[FlagValues, _READING], Annotated[FlagValues, _TOPICS]


class Format(StrEnum):
    table = "table"
    csv = "csv"
    jsonl = "jsonl"


OutputFormat = flag(Format, OUTPUT, "table|csv|jsonl", "How to print. Default table.", "--format")
PlotFile = flag(Path, OUTPUT, "FILE", "Also draw a chart: .png, .svg or .pdf.")
