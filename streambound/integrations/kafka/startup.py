"""Starting a consumer: locking its checkpoint file, resuming it, or resharding from others."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from streambound.errors import InputError, naming, setting
from streambound.integrations.kafka.checkpoint import Checkpoint
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.metric import Metric
from streambound.monitor import (
    Clock,
    Engine,
    Monitor,
    Use,
    declared_hash_key,
    monitor_of,
    policy_of,
)
from streambound.system.files import StateFile, refuse_repeats

# New shards that start together each lock the old checkpoints for a moment.
LOCK_WAIT_SECONDS = 10.0
_HOW_TO_RESHARD = (
    f"start a new {setting('state')}, with {setting('after')} for each consumer's checkpoint"
)


@contextmanager
def locked_state_file(path: Path) -> Iterator[StateFile]:
    """Lock a checkpoint file for this process, and yield it.

    The operating system frees the lock if the process dies.
    """
    StateFile(path)  # Refuses a path that cannot be written, before the lock file is made.
    lock = filelock.FileLock(f"{path.resolve()}.lock")
    try:
        lock.acquire(LOCK_WAIT_SECONDS)
    except filelock.Timeout:
        raise InputError(f"a running consumer holds {path}; stop it first") from None
    try:
        yield StateFile(path)
    finally:
        lock.release()


def check_resumable(checkpoint: Checkpoint, shard: Shard | None) -> None:
    """Raise `InputError` if the checkpoint was merged, was retired, or is of another shard."""
    if checkpoint.shard is None:
        raise InputError(f"a merged checkpoint can be read but not resumed; {_HOW_TO_RESHARD}")
    if checkpoint.retired:
        raise InputError(
            f"other consumers took its partitions over with {setting('after')}, "
            "so to resume it would count "
            "events twice; keep it for streambound merge"
        )
    if shard not in (None, checkpoint.shard):
        raise InputError(f"it is of shard {checkpoint.shard}, not {shard}; {_HOW_TO_RESHARD}")


def check_shardable(metric: Metric) -> None:
    """Raise `InputError` if the metric cannot be split among several consumers."""
    policy_of(metric).permit(Use.SHARDS)
    if metric.alerts:
        raise InputError(
            "alerts: each shard would judge only its own part of the events; "
            f"leave out {setting('shard')} "
            f"and {setting('after')}, or the alerts",
            setting="alerts",
        )
    if metric.unit and not declared_hash_key(metric):
        raise InputError(
            "subscriber samples merge only under one hash key; "
            f"give every consumer the same {setting('hash_key')} or STREAMBOUND_HASH_KEY"
        )


class Resharding:
    """Takes over partitions from a complete set of stopped consumers, for one new shard.

    Attributes
    ----------
    spans
        For each partition of the new shard, an empty range at the offset where reading stopped.
    """

    def __init__(self, paths: Sequence[Path], metric: Metric, shard: Shard) -> None:
        refuse_repeats(paths)
        self._spans: dict[Path, list[Span]] = {}
        shards = []
        for path in sorted(paths, key=Path.resolve):
            with naming(path):
                # Under the new metric, to refuse now what merge would refuse later.
                old = Checkpoint.from_bytes(path.read_bytes(), metric)
            self._spans[path] = old.spans
            shards.append(old.shard)
        if set(shards) != {Shard(number + 1, len(paths)) for number in range(len(paths))}:
            given = ", ".join(str(one or "a merged one") for one in shards)
            raise InputError(
                f"{setting('after')} needs the checkpoint of each stopped consumer, 1/N to N/N, "
                f"not {given}"
            )
        self.spans = [
            span.changed(start=span.end, expired=0)
            for spans in self._spans.values()
            for span in spans
            if shard.owns(span.partition)
        ]

    def retire(self) -> None:
        """Mark the old checkpoints so that they cannot be resumed. Call this before counting."""
        with ExitStack() as locks:
            files = [locks.enter_context(locked_state_file(path)) for path in self._spans]
            old_checkpoints = [Checkpoint.from_bytes(file.path.read_bytes()) for file in files]
            if [old.spans for old in old_checkpoints] != list(self._spans.values()):
                raise InputError(
                    f"a consumer of {setting('after')} was still reading; start this one again"
                )
            for file, old in zip(files, old_checkpoints, strict=True):
                if not old.retired:
                    old.retired = True
                    file.save(old.to_bytes())


def new_checkpoint(metric: Metric, shard: Shard, spans: list[Span], clock: Clock) -> Checkpoint:
    """Return the checkpoint of a new consumer, which starts at these spans.

    If the metric samples events with a seed, each consumer derives its own seed from it, so that
    their samples are independent.
    """
    seed = None
    if metric.seed is not None and not metric.unit and (shard != Shard() or spans):
        named = f"{metric.seed} {shard} {sorted((span.name, span.start) for span in spans)}"
        seed = int.from_bytes(hashlib.sha256(named.encode()).digest()[:7])
    engine = Engine(metric, live=True, clock=clock, seed=seed)
    return Checkpoint(monitor_of(engine, Monitor), shard, spans)
