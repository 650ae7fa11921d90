"""Writes a command's `--help`, which fits a screen: two examples, and the flags that most need."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from typing import Any

_WIDTH = 80

_VALUES = {
    "key": "Column to group by, such as a plan or an arm.",
    "value": "Column whose mean you want.",
    "values": "All that a value can be: 1..5, or 0,1, or free=0,pro=25.",
    "range": "Or, for amounts, their two ends: 0..500.",
    "cap": "Move a number beyond an end onto that end.",
    "where": "Count only these rows: event=renew, or amount>0.",
}
_PEOPLE = {
    "unit": "Column of ids, if one person has several rows.",
    "aggregate": "Each person's count, sum, mean, any, current or churn.",
}
_TIME = {
    "time": "Column with each row's time.",
    "window": "A row for each day, week, month, or span such as 1h.",
}
_COMPARISON = {
    "baseline": "Compare every key with this one.",
    "previous": "Compare each window with the one before.",
}
_OUTPUT = {
    "confidence": "Such as 0.99. Default 0.95.",
    "style": "csv or jsonl for programs. Default table.",
    "explain": "State the guarantee in full.",
}
_CONFIG = {"config": "TOML file that declares metrics, in place of flags."}
_PLOT = {"plot": "Also draw a chart: .png, .svg or .pdf."}
_ASSIGNMENTS = {"assignments": "Who is in an experiment, in which arm, and from when."}

# The flags that each command lists, with a line on each. A command that is not here lists them all.
USUAL_FLAGS: dict[str, dict[str, str]] = {
    "report": {
        **_VALUES | _PEOPLE | _TIME,
        "until": "Column with each subscription's end.",
        **_ASSIGNMENTS | _COMPARISON,
        "config": "Report every metric that this TOML file declares.",
        "output": "Also write a report to send: .html or .md.",
        **_OUTPUT,
    },
    "bounds": {
        **_VALUES | _PEOPLE | _TIME,
        "stat": "In place of the mean: median, p95 or at_least:4.",
        "size": "Sample size for each key, or exact. Default 1024.",
        **_CONFIG,
        "state": "Resume from this file, and save to it.",
        **_PLOT | _OUTPUT,
    },
    "diff": {
        **_COMPARISON,
        "ratio": "Give the ratio, in place of the difference.",
        **_VALUES | _PEOPLE | _TIME | _ASSIGNMENTS | _CONFIG | _PLOT | _OUTPUT,
    },
    "alerts": {
        "below": "Fire when the mean has surely fallen below this.",
        "above": "Fire when it has surely risen above this.",
        "silent": "Fire when a key has had no event for so long.",
        **_VALUES | _PEOPLE | _TIME | _CONFIG,
        "style": _OUTPUT["style"],
    },
    "merge": {"output": "Save the joined snapshot.", **_OUTPUT},
    "compare": {
        "counts": "A count for each declared value, in place of a file.",
        **_VALUES,
        "select": "The key to compare; once for each --key.",
        **_PLOT | _OUTPUT,
    },
    "consume": {
        "brokers": "Where to find the cluster.",
        "state": "The checkpoint of the state and its offsets.",
        "until_end": "Print and exit once all is read.",
        "client_config": "Kafka settings, such as SASL and TLS.",
        "schema_registry": "Read Avro, with the schemas of this registry.",
        **_VALUES | _PEOPLE | _TIME | _CONFIG | _OUTPUT,
    },
}


def short_help(command: Any, usage: str) -> str:
    """Return the help of a typer command, whose own text ends with its examples."""
    paragraphs = [" ".join(text.split()) for text in command.help.split("\n\n")]
    examples = [text for text in paragraphs if text.startswith("Example: ")]
    lines = [usage, ""]
    lines += textwrap.wrap(" ".join(text for text in paragraphs if text not in examples), _WIDTH)
    lines += ["", "Examples:"]
    for example in examples:
        lines += _example_lines(example.removeprefix("Example: "))
    lines += ["", "Usual flags:" if command.name in USUAL_FLAGS else "Flags:"]
    lines += _flag_lines(command)
    return "\n".join(lines)


def _example_lines(example: str) -> list[str]:
    """Break a command between its flags, so that it can still be pasted."""
    first, *flags = re.split(" (?=--)", example)
    lines = [f"  {first}"]
    for flag in flags:
        if len(f"{lines[-1]} {flag} \\") > _WIDTH:
            lines[-1] += " \\"
            lines.append("     ")
        lines[-1] += f" {flag}"
    return lines


def _flag_lines(command: Any) -> Iterator[str]:
    flags = {flag.name: flag for flag in command.params if flag.opts[0].startswith("--")}
    texts = USUAL_FLAGS.get(command.name) or {name: flag.help for name, flag in flags.items()}
    if command.name in USUAL_FLAGS:
        texts = texts | {"help_all": f"List all {len(flags)} flags."}
    hints = {name: flags[name].metavar or "" for name in texts} | {"style": "NAME"}
    spelled = {name: f"  {flags[name].opts[0]} {hints[name]}".rstrip() for name in texts}
    indent = max(map(len, spelled.values())) + 2
    for name, text in texts.items():
        first = spelled[name].ljust(indent)
        yield from textwrap.wrap(text, _WIDTH, initial_indent=first, subsequent_indent=" " * indent)
