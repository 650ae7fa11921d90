"""A consumer's checkpoint file: holding it, resuming it, and taking over from others."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from streambound.cli.inputs import refuse_repeats
from streambound.cli.state import StateFile, naming
from streambound.errors import InputError
from streambound.integrations.kafka.checkpoint import Checkpoint
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.metric import Metric
from streambound.monitor import Monitor
from streambound.monitor.compatibility import declared_hash_key
from streambound.monitor.monitor import Clock

# Successors that start together each hold the old checkpoints for a moment.
LOCK_WAIT_SECONDS = 10.0
_HOW_TO_RESHARD = "start a new --state, with --after for each consumer's checkpoint"


@contextmanager
def owned(path: Path) -> Iterator[StateFile]:
    """The file, for this process alone. The system frees the lock if the process dies."""
    StateFile(path)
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
    if checkpoint.shard is None:
        raise InputError(f"a merged checkpoint can be read but not resumed; {_HOW_TO_RESHARD}")
    if checkpoint.retired:
        raise InputError(
            "other consumers took its partitions over with --after, so to resume it would count "
            "events twice; keep it for streambound merge"
        )
    if shard not in (None, checkpoint.shard):
        raise InputError(f"it is of shard {checkpoint.shard}, not {shard}; {_HOW_TO_RESHARD}")


def check_shardable(metric: Metric) -> None:
    if metric.epsilon is not None:
        raise InputError(
            "each consumer would make its own release of a key; with epsilon, "
            "leave out --shard and --after"
        )
    if metric.unit and not declared_hash_key(metric):
        raise InputError(
            "subscriber samples merge only under one hash key; "
            "give every consumer the same --hash-key or STREAMBOUND_HASH_KEY"
        )


class Inheritance:
    """Where a whole set of stopped consumers left off, in the partitions of one new shard."""

    def __init__(self, paths: Sequence[Path], metric: Metric, shard: Shard) -> None:
        refuse_repeats(list(map(str, paths)))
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
                f"--after needs the checkpoint of each stopped consumer, 1/N to N/N, not {given}"
            )
        self.spans = [
            span._replace(start=span.end, expired=0)
            for spans in self._spans.values()
            for span in spans
            if shard.owns(span.partition)
        ]

    def retire(self) -> None:
        """Keep the old consumers from ever reading on. Nothing may be counted before this."""
        with ExitStack() as locks:
            files = [locks.enter_context(owned(path)) for path in self._spans]
            olds = [Checkpoint.from_bytes(file.path.read_bytes()) for file in files]
            if [old.spans for old in olds] != list(self._spans.values()):
                raise InputError("a consumer of --after was still reading; start this one again")
            for file, old in zip(files, olds, strict=True):
                if not old.retired:
                    old.retired = True
                    file.save(old.to_bytes())


def new_monitor(metric: Metric, shard: Shard, spans: Sequence[Span], clock: Clock) -> Monitor:
    """Under one seed, each consumer of a topic still draws its own random numbers."""
    if metric.seed is None or metric.unit or (shard == Shard() and not spans):
        return Monitor(metric, live=True, clock=clock)
    starts = sorted((span.name, span.start) for span in spans)
    seed = int.from_bytes(hashlib.sha256(f"{metric.seed} {shard} {starts}".encode()).digest()[:7])
    blank = Monitor(metric.replace(seed=seed), live=True)
    return Monitor.from_bytes(blank.to_bytes(), metric, clock=clock)
