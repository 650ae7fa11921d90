"""The groups of flags that commands share. None means that a flag was not given."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(panel: str, metavar: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False, **settings
    )


EVENTS, INTERVAL, SAMPLE = "Events", "Interval", "Sample"
TIME, SUBSCRIBERS, PRIVACY = "Time windows", "Subscribers", "Privacy"
INPUT, OUTPUT = "Reading files", "Output"

Text = str | None
Files = Annotated[
    list[str] | None,
    typer.Argument(metavar="FILE", help="Files of events; none, or -, is standard input."),
]


@dataclass(frozen=True)
class EventFlags:
    key: Annotated[
        list[str] | None, flag(EVENTS, "COL", "Column to group by; repeat for several.")
    ] = None
    value: Annotated[Text, flag(EVENTS, "COL", "Column whose mean is bounded.")] = None
    values: Annotated[
        Text,
        flag(
            EVENTS, "SPEC", "Every possible value: 1,2,3 or 0..20 or 0.5..5:0.5 or free=0,pro=25."
        ),
    ] = None
    bins: Annotated[
        Text, flag(EVENTS, "SPEC", "Bin edges for a continuous value: 0,10,50 or 0..100:5.")
    ] = None
    cap: Annotated[
        bool | None, flag(EVENTS, " ", "Move a number beyond either end onto that end.", "--cap")
    ] = None
    on_invalid: Annotated[
        Text,
        flag(EVENTS, "error|skip", "Stop at a value that is not allowed (default), or skip it."),
    ] = None
    decimal: Annotated[Text, flag(EVENTS, ".|,", "The decimal mark, where 1,234 is unclear.")] = (
        None
    )


@dataclass(frozen=True)
class GuaranteeFlags:
    delta: Annotated[
        float | None, flag(INTERVAL, "P", "Chance that an interval misses. Default 0.05.")
    ] = None
    confidence: Annotated[float | None, flag(INTERVAL, "P", "1 - delta, such as 0.99.")] = None
    side: Annotated[Text, flag(INTERVAL, "both|upper|lower", "Ends to bound. Default both.")] = None
    clusters: Annotated[int | None, flag(INTERVAL, "N", "The setting of merged.")] = None
    failures: Annotated[int | None, flag(INTERVAL, "N", "The setting of nearly_uniform.")] = None


@dataclass(frozen=True)
class IntervalFlags(GuaranteeFlags):
    method: Annotated[
        Text,
        flag(
            INTERVAL,
            "NAME,...",
            "nest (default), gaffke (narrowest), anytime (safe to watch), merged, "
            "nearly_uniform, box, hoeffding or maurer_pontil.",
        ),
    ] = None
    target: Annotated[
        Text,
        flag(
            INTERVAL,
            "process|stream",
            "The mean of the process behind the events (default), or of the events seen.",
        ),
    ] = None
    simultaneous: Annotated[
        bool | None, flag(INTERVAL, " ", "Make all rows hold together.", "--simultaneous")
    ] = None


@dataclass(frozen=True)
class MetricFlags(IntervalFlags, EventFlags):
    config: Annotated[Path | None, flag(EVENTS, "FILE", "TOML file that declares metrics.")] = None
    metric: Annotated[Text, flag(EVENTS, "NAME", "Which metric of --config.")] = None

    size: Annotated[Text, flag(SAMPLE, "N|exact", "Sample size per key. Default 1024.")] = None
    seed: Annotated[int | None, flag(SAMPLE, "N", "Make the sample repeatable.")] = None
    max_keys: Annotated[int | None, flag(SAMPLE, "N", "Refuse more keys. Default 10000000.")] = None

    time: Annotated[Text, flag(TIME, "COL", "Column with each event's time.")] = None
    window: Annotated[Text, flag(TIME, "SPAN", "Length of a window, such as 15m or 7d.")] = None
    slide: Annotated[Text, flag(TIME, "SPAN", "Start a window this often.")] = None
    timezone: Annotated[
        Text, flag(TIME, "ZONE", "For local days, and times with no offset. Default UTC.")
    ] = None
    time_format: Annotated[
        Text, flag(TIME, "FORMAT", "A pattern such as %d/%m/%Y, or s, ms, us, ns or excel.")
    ] = None
    lateness: Annotated[
        Text, flag(TIME, "SPAN", "How long a live window waits past its end. Default 1m.")
    ] = None
    retention: Annotated[
        Text, flag(TIME, "SPAN", "How long a closed window is kept. Default 60 windows.")
    ] = None

    unit: Annotated[Text, flag(SUBSCRIBERS, "COL", "Sample the subscribers in this column.")] = None
    aggregate: Annotated[
        Text, flag(SUBSCRIBERS, "count|sum|max|last", "Each subscriber's figure.")
    ] = None
    hash_key: Annotated[
        Text,
        flag(SUBSCRIBERS, "SECRET", "Shared by shards that merge; or set STREAMBOUND_HASH_KEY."),
    ] = None

    epsilon: Annotated[
        float | None, flag(PRIVACY, "E", "Release each key once, differentially private.")
    ] = None
    min_size: Annotated[int | None, flag(PRIVACY, "N", "Withhold smaller keys. Default 20.")] = None


@dataclass(frozen=True)
class InputFlags:
    input_format: Annotated[
        Text, flag(INPUT, "FORMAT", "csv, tsv, jsonl, json, parquet or xlsx. Default: detected.")
    ] = None
    encoding: Annotated[Text, flag(INPUT, "NAME", "Such as cp1252. Default: detected.")] = None
    delimiter: Annotated[Text, flag(INPUT, "CHAR", "One character, or tab. Default: detected.")] = (
        None
    )
    skip_rows: Annotated[
        int, flag(INPUT, "N", "Rows at the top that are neither the header nor events.")
    ] = 0
    no_header: Annotated[
        bool, flag(INPUT, " ", "No row names the columns: give positions, from 1.", "--no-header")
    ] = False
    sheet: Annotated[Text, flag(INPUT, "NAME", "The worksheet of an xlsx file.")] = None


class Format(StrEnum):
    table = "table"
    csv = "csv"
    jsonl = "jsonl"


OutputFormat = Annotated[
    Format, flag(OUTPUT, "table|csv|jsonl", "How to print. Default table.", "--format")
]
PlotFile = Annotated[Path | None, flag(OUTPUT, "FILE", "Also draw a chart: .png, .svg or .pdf.")]
