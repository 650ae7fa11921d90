"""Reads the roster of subscribers for `--enrol`."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import batches, is_pipe, options_of
from streambound.cli.output.terminal import note
from streambound.errors import show
from streambound.metric import Metric, optional_roster_columns, roster_columns
from streambound.monitor import conditions_on, ids_by_outcome, policy_of
from streambound.readers import Batch
from streambound.readers.formats import declares
from streambound.readers.optional import present_columns

_START_COLUMNS = (
    "exposed_at",
    "assigned_at",
    "enrolled_at",
    "exposure_time",
    "exposure_date",
    "assignment_time",
    "assignment_date",
)


def roster_batches(
    file: str, metric: Metric, flags: FlagValues, sources: Sequence[str]
) -> Iterable[Batch]:
    """Return the roster's batches, with those `--where` columns that select subscribers.

    `sources` are the files of events. The roster may be one of them.
    """
    needed = roster_columns(metric)
    optional = optional_roster_columns(metric)
    if not optional:
        return batches([file], needed, flags)
    content = None
    if is_pipe(file) or file == "-":
        content = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    present = present_columns(
        file if content is None else content, needed, optional, options_of(flags)
    )
    opened = None if content is None else io.BytesIO(content)
    found = list(batches([file], needed + present, flags, first=opened))
    is_event_file = any(_is_same_file(file, source) for source in sources)
    about_people = [
        name for name in present if _is_about_people(name, found, metric, is_event_file)
    ]
    return [replace(batch, data=batch.data.select(needed + about_people)) for batch in found]


def assignments_advice(
    file: str, metric: Metric, flags: FlagValues, sources: Sequence[str]
) -> list[str]:
    """Return warnings where a roster looks like assignments, which `--enrol` reads only in part."""
    options = options_of(flags)
    files = [each for each in (file, *sources[:1]) if each != "-" and not is_pipe(each)]
    if not policy_of(metric).shows_events or file not in files:
        return []
    found = []
    if name := next((name for name in _START_COLUMNS if declares(file, name, options)), None):
        found.append(
            f"warning: --enrol does not read the roster's {show(name)}, so events from before it "
            "count too. To count from each subscriber's own start, give the file as --assignments, "
            f"with --assigned-at {name} and --time."
        )
    for events in files[1:]:
        has_header = declares(events, str(metric.unit), options)
        if has_header and not all(declares(events, name, options) for name in metric.key):
            found.append("If only the roster has the key, give it as --assignments.")
    return found


def _is_same_file(one: str, other: str) -> bool:
    with suppress(OSError):
        return os.path.samefile(one, other)
    return False


def _is_about_people(column: str, roster: list[Batch], metric: Metric, is_event_file: bool) -> bool:
    """Return whether the `--where` conditions on this column select people. If not, warn."""
    meeting, failing = set[str](), set[str]()
    for batch in roster:
        met, failed = ids_by_outcome(batch.data, column, metric)
        meeting |= met
        failing |= failed
    if not meeting:
        why = "no row of the roster meets it"
    elif is_event_file and meeting & failing:
        why = "one person's rows differ in it, so it is about their events"
    else:
        return True
    conditions = " and ".join(map(show, conditions_on(column, metric)))
    note(
        f"warning: --where {conditions} is not applied to the roster, as {why}. "
        "Everyone in the roster is enrolled."
    )
    return False
