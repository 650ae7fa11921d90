"""The work of `streambound merge`, on snapshots and on consumers' checkpoints."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from streambound.bounder import Bounder
from streambound.cli import results
from streambound.cli.declaration import reads_for
from streambound.cli.flags import Format, IntervalFlags
from streambound.cli.inputs import refuse_repeats
from streambound.cli.output import Printer, report
from streambound.cli.reporting import needs_saying
from streambound.cli.state import StateFile, naming
from streambound.cli.terminal import note
from streambound.errors import InputError
from streambound.integrations.kafka.checkpoint import FAMILY, Checkpoint
from streambound.integrations.kafka.ledger import gaps
from streambound.monitor import Monitor
from streambound.monitor.rows import key_struct
from streambound.samples import Figures
from streambound.snapshot import family_of
from streambound.widening import Widening, widening

_KINDS: dict[str, Any] = {"bounder": Bounder, FAMILY: Checkpoint}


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
    if output and output.exists() and len(paths) > 1 and getattr(_open(output), "shard", None):
        raise InputError(
            f"{output} is a consumer's own checkpoint, and a merged one cannot be resumed; "
            "choose another --output"
        )
    _refuse_copies(paths)
    whole = _open(paths[0])
    for path in paths[1:]:
        other = _open(path)
        with naming(path):
            whole = _join(whole, other)
    joined = whole
    if isinstance(whole, Checkpoint):
        joined = whole.monitor
        _report_holes(whole)

    costs: list[Widening] = []
    if isinstance(joined, Monitor):
        reads = reads_for(flags, flags.method or joined.metric.method)
        table = results.collect(joined, reads, costs, simultaneous=flags.simultaneous)
        sentences = results.guarantees(joined, reads, simultaneous=flags.simultaneous)
        timezone, tally = joined.metric.timezone, joined.tally()
    else:
        reads = reads_for(flags, flags.method or joined.get(None).method)
        tables = [joined.table(simultaneous=bool(flags.simultaneous), **read) for read in reads]
        table = results.in_order(list(map(_with_text_keys, tables)))
        sentences, timezone, tally = [], "UTC", {}
        for read, own in zip(reads, tables, strict=True):
            figures = Figures._make(own[name].to_numpy() for name in Figures._fields)
            query = joined._query.changed(read)
            costs.append(widening(joined._samples, np.arange(len(own)), figures, query))
    if destination:
        destination.save(whole.to_bytes())
    Printer(style, timezone).results(table, sentences)
    report(tally)
    note(*Widening.of(costs).notes())
    if style is not Format.table and isinstance(joined, Monitor) and needs_saying(joined.metric):
        note(*sentences)


def _refuse_copies(paths: list[Path]) -> None:
    """Without a seed, no two runs save the same bytes."""
    originals: dict[bytes, Path] = {}
    for path in paths:
        original = originals.setdefault(hashlib.sha256(path.read_bytes()).digest(), path)
        if (
            original != path
            and isinstance(copy := _open(path), Monitor)
            and copy.metric.seed is None
        ):
            raise InputError(f"{path} is a copy of {original}, and its events would count twice")


def _open(path: Path) -> Any:
    data = path.read_bytes()
    with naming(path):
        return _KINDS.get(family_of(data), Monitor).from_bytes(data)


def _join(ours: Any, theirs: Any) -> Any:
    if Checkpoint in (type(ours), type(theirs)):
        # The offsets are kept, so that a later merge can still refuse an overlap.
        ours, theirs = (Checkpoint(s) if isinstance(s, Monitor) else s for s in (ours, theirs))
    ours.merge(theirs)
    return ours


def _report_holes(checkpoint: Checkpoint) -> None:
    if names := gaps(checkpoint.spans):
        note(f"messages of {', '.join(names)} lie between these checkpoints; is one left out?")
    if names := sorted({span.name for span in checkpoint.spans if span.expired}):
        note(f"messages of {', '.join(names)} expired on the broker before they were read")


def _with_text_keys(table: pa.Table) -> pa.Table:
    keys = table["key"].combine_chunks()
    parts = keys.type.num_fields
    names = [f"key{part + 1}" for part in range(parts)] if parts > 1 else ["key"]
    struct = key_struct(keys.field(0) if parts == 1 else keys, names)
    return table.set_column(0, "key", struct.cast(pa.struct(dict.fromkeys(names, pa.string()))))
