"""The work of `streambound merge`, on snapshots from the command line or from a `Bounder`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pyarrow as pa

from streambound.bounder import Bounder
from streambound.cli import results
from streambound.cli.declaration import reads_for
from streambound.cli.flags import Format, IntervalFlags
from streambound.cli.inputs import refuse_repeats
from streambound.cli.output import Printer, report
from streambound.cli.state import StateFile, naming
from streambound.errors import InputError
from streambound.monitor import Monitor
from streambound.monitor.rows import key_struct
from streambound.snapshot import family_of


def join_and_print(
    paths: list[Path], flags: IntervalFlags, style: Format, output: Path | None
) -> None:
    refuse_repeats(list(map(str, paths)))
    if output and output.exists() and not any(map(output.samefile, paths)):
        raise InputError(
            f"{output} exists, and its events would be lost; "
            "name it among the snapshots to add to it, or remove it"
        )
    destination = StateFile(output) if output else None
    joined = _open(paths[0])
    for path in paths[1:]:
        other = _open(path)
        with naming(path):
            joined.merge(other)

    if isinstance(joined, Monitor):
        reads = reads_for(flags, flags.method or joined.metric.method)
        table = results.collect(joined, reads, simultaneous=flags.simultaneous)
        sentences = results.guarantees(joined, reads, simultaneous=flags.simultaneous)
        timezone, tally = joined.metric.timezone, joined.tally()
    else:
        reads = reads_for(flags, flags.method or joined.get(None).method)
        tables = [joined.table(simultaneous=bool(flags.simultaneous), **read) for read in reads]
        table = results.in_order(list(map(_with_text_keys, tables)))
        sentences, timezone, tally = [], "UTC", {}
    if destination:
        destination.save(joined.to_bytes())
    Printer(style, timezone).results(table, sentences)
    report(tally)


def _open(path: Path) -> Any:
    data = path.read_bytes()
    with naming(path):
        return (Bounder if family_of(data) == "bounder" else Monitor).from_bytes(data)


def _with_text_keys(table: pa.Table) -> pa.Table:
    keys = table["key"].combine_chunks()
    parts = keys.type.num_fields
    names = [f"key{part + 1}" for part in range(parts)] if parts > 1 else ["key"]
    struct = key_struct(keys.field(0) if parts == 1 else keys, names)
    return table.set_column(0, "key", struct.cast(pa.struct(dict.fromkeys(names, pa.string()))))
