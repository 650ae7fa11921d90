"""`streambound merge`: joins snapshots or Kafka checkpoints, and prints their intervals."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

from streambound.bounder import Bounder, text_blocks
from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.settings import reads_for
from streambound.cli.output.console import Console
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import Ranking
from streambound.cli.output.stdout import guarded_stdout
from streambound.cli.output.terminal import note
from streambound.errors import InputError, naming
from streambound.integrations.kafka.checkpoint import FAMILY, Checkpoint
from streambound.integrations.kafka.ledger import gaps
from streambound.metric.labels import labels_of
from streambound.monitor import Monitor, Reporter, engine_of
from streambound.results.columnar import columnar_rows
from streambound.results.sampling_cost import SamplingCost
from streambound.state.snapshot import family_of
from streambound.system.files import StateFile, refuse_repeats

# The class that loads each family of file. Any other file is taken for a `Monitor`'s.
_KINDS: dict[str, Any] = {"bounder": Bounder, FAMILY.name: Checkpoint}


@guarded_stdout()
def run(
    snapshots: list[Path],
    flags: FlagValues,
    ranking_flags: FlagValues,
    style: Format,
    output: Path | None,
    explain: bool,
) -> None:
    ranking = Ranking(**ranking_flags)
    refuse_repeats(snapshots)
    if output and output.exists() and not any(map(output.samefile, snapshots)):
        raise InputError(
            f"{output} exists, and its events would be lost; "
            "name it among the snapshots to add to it, or remove it"
        )
    destination = StateFile(output) if output else None
    if output and output.exists() and len(snapshots) > 1 and getattr(_load(output), "shard", None):
        raise InputError(
            f"{output} is a consumer's own checkpoint, and a merged one cannot be resumed; "
            "choose another --output"
        )
    _refuse_copies(snapshots)
    merged = _load(snapshots[0])
    for path in snapshots[1:]:
        other = _load(path)
        with naming(path):
            merged = _merge(merged, other)
    if isinstance(merged, Checkpoint):
        _warn_of_missing_messages(merged)

    def save() -> None:
        if destination:
            destination.save(merged.to_bytes())

    if isinstance(merged, Bounder):
        reads = reads_for(flags, flags.get("method") or merged.get(None).method)
        simultaneous = "simultaneous" in flags
        pairs = [pair for read in reads for pair in text_blocks(merged, read, simultaneous)]
        blocks, costs = zip(*pairs, strict=True)
        save()
        Printer(style, explain=explain).write(ranking.apply(columnar_rows(blocks)))
        note(*SamplingCost.of(costs).notes())
        return
    engine = engine_of(getattr(merged, "monitor", merged))
    reads = reads_for(flags, flags.get("method") or engine.metric.method)
    printer = Printer(style, labels_of(engine.metric, flags.get("stat")), explain=explain)
    console = Console(engine.metric, printer, ranking=ranking)
    reporter = Reporter(engine, reads, console, flags.get("simultaneous"))
    reporter.tally.update(engine.quick_tally())
    reporter.show_rest(save)


def _refuse_copies(paths: list[Path]) -> None:
    """Raise if two files are copies of one monitor's snapshot.

    Without a seed, no two runs save the same bytes, so equal files must be copies.
    """
    originals: dict[bytes, Path] = {}
    for path in paths:
        original = originals.setdefault(hashlib.sha256(path.read_bytes()).digest(), path)
        if original == path:
            continue
        copy = _load(path)
        if isinstance(copy, Monitor) and copy.metric.seed is None:
            raise InputError(f"{path} is a copy of {original}, and its events would count twice")


def _load(path: Path) -> Any:
    """Return the `Bounder`, `Monitor` or `Checkpoint` that the file holds."""
    data = path.read_bytes()
    with naming(path):
        return _KINDS.get(family_of(data), Monitor).from_bytes(data)


def _merge(ours: Any, theirs: Any) -> Any:
    """Merge `theirs` into `ours`. The result is a checkpoint if either of them is one."""
    if Checkpoint in (type(ours), type(theirs)):
        # The offsets are kept, so that a later merge can still refuse an overlap.
        ours, theirs = (Checkpoint(s) if isinstance(s, Monitor) else s for s in (ours, theirs))
    ours.merge(theirs)
    return ours


def _warn_of_missing_messages(checkpoint: Checkpoint) -> None:
    if names := gaps(checkpoint.spans):
        note(f"messages of {', '.join(names)} lie between these checkpoints; is one left out?")
    if names := sorted({span.name for span in checkpoint.spans if span.expired}):
        note(f"messages of {', '.join(names)} expired on the broker before they were read")
