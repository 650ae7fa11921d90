"""Sets up a run that needs the whole input: for subscribers' own starts, or subscriptions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import batches, options_of
from streambound.cli.input.keys import split_keys
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.settings import declare, has_values
from streambound.cli.input.suggest import VALUES_REQUIRED
from streambound.cli.input.suggest_range import Amounts, range_offer
from streambound.cli.input.unique import without_repeats
from streambound.cli.input.whole_input import configured_metric, inputs_of
from streambound.errors import InputError, reworded
from streambound.metric.start_checks import FIRST
from streambound.monitor import Engine, named_columns, policy_of
from streambound.readers.optional import present_columns
from streambound.subscribers import (
    OTHER_NAMES,
    Answers,
    Plan,
    Rows,
    answers_for,
    stage_for,
    with_starts,
)
from streambound.text.nouns import noun_for, with_noun

# The flags of a stream, or of another way to say who takes part, and why each is refused.
_REFUSED = {
    "state": "a later file could hold an earlier start or an end; give all the files in one run",
    "every": "nobody can be counted until the input has ended; leave it out",
    "enrol": "the rows say who takes part; for starts, give that file as --assignments",
    "period": "say where the input ends with --as-of",
    "hold_open": "it is for a private metric; leave it out",
}


class FileTable:
    """Some `sources` that are read as one table, in the way of a command's `files`.

    With `unique`, rows that repeat an id in that column are dropped.
    """

    def __init__(self, sources: Sequence[str], files: Rereadable, *, advice: str = "") -> None:
        self._sources = sources
        self._files = files
        self._advice = advice
        self.unique: tuple[str, Engine] | None = None

    def present(self, names: Sequence[str]) -> list[str]:
        paths = map(self._files.path_of, self._sources)
        options = options_of(self._files.flags)
        found = {name for path in paths for name in present_columns(path, [], names, options)}
        return [name for name in names if name in found]

    def read(self, names: Sequence[str]) -> Iterator[Rows]:
        wanted = [*names, self.unique[0]] if self.unique else names
        found = batches(self._sources, wanted, self._files.flags, copies=self._files.copies)
        has_begun = False
        try:
            with closing(without_repeats(found, *self.unique) if self.unique else found) as source:
                for batch in source:
                    has_begun = True
                    if len(batch.data):
                        yield Rows(named_columns(batch.data, names), batch.locate)
        except InputError as error:
            raise reworded(error, error.template + ("" if has_begun else self._advice)) from None


class StartsJob:
    """One such run of a command. `others` are the flags that only an `InputJob` takes."""

    def __init__(
        self,
        flags: FlagValues,
        start_flags: FlagValues,
        files: Rereadable,
        **others: Any,
    ) -> None:
        for name, why in _REFUSED.items():
            if others.get(name):
                raise InputError(
                    f"--{name.replace('_', '-')} does not go with subscribers' own starts or "
                    f"subscriptions: {why}"
                )
        self._flags = flags
        self._start_flags = start_flags
        self._files = files
        self._unique = others.get("unique")

    def plan(self, *, compares: bool, paired: bool = False) -> Plan:
        """Check the flags, and set `reads`, which has the options of each method."""
        assignments = self._start_flags.get("assignments")
        self._files.copy_pipes(filter(None, [assignments]))
        flags, configured = dict(self._flags), configured_metric(self._flags)
        if "key" in flags:
            keyed = assignments or self._files.sources[0]
            flags["key"], _ = split_keys(
                flags["key"], self._files.path_of(keyed), self._files.flags
            )
        if assignments and "starts" not in flags and not (configured and configured.starts):
            flags["starts"] = (
                [FIRST] if "config" in flags else with_starts(flags, has_assignments=True)["starts"]
            )
        if not has_values(flags):
            raise self._undeclared_values_error(flags)
        metric, self.reads = declare(flags, exact=True)
        return Plan(metric, inputs_of(self._start_flags), compares=compares, paired=paired)

    def answers(self, plan: Plan) -> Answers:
        """Read all the input."""
        try:
            return answers_for(plan, stage_for(plan, *self._tables(plan)).outcome())
        except InputError as error:
            if error.setting != "values":
                raise
            advice = "To go on, declare it, give --cap, or skip such rows with --on-invalid skip."
            raise reworded(error, f"{error.template}\n{advice}") from None

    def _tables(self, plan: Plan) -> tuple[FileTable, FileTable]:
        events = FileTable(self._files.sources, self._files)
        starts = FileTable(self._files.sources, self._files)
        if file := self._start_flags.get("assignments"):
            starts = FileTable([file], self._files, advice=OTHER_NAMES)
            self._check_no_assignments_among_events(plan)
        if self._unique:
            events.unique = self._unique, Engine(plan.metric_of_figures(), live=False)
        return events, starts

    def _check_no_assignments_among_events(self, plan: Plan) -> None:
        """Refuse ``--assignments part*.csv``, which the shell turns into files of events."""
        keys = plan.metric.key
        if not keys or len(self._files.sources) < 2:
            return
        keyed = [
            source
            for source in self._files.sources
            if FileTable([source], self._files).present(keys) == keys
        ]
        if 0 < len(keyed) < len(self._files.sources):
            raise InputError(
                f"{keyed[0]} has the key and other files of events do not, so it may hold "
                "assignments. --assignments takes one file, or a folder of them; if this one does "
                "hold events, put all the events in a folder and name that"
            )

    def _undeclared_values_error(self, flags: FlagValues) -> InputError:
        """Return the error for missing values, with a range for the subscribers' own figures."""
        if not policy_of(flags).shows_events:
            return InputError(VALUES_REQUIRED)
        unlimited = {"range": "-1e100..1e100", "cap": True, "on_invalid": "skip"}
        # An average's range must hold each event, and not only the averages.
        aggregate = {"aggregate": "max"} if flags.get("aggregate") in ("mean", "last") else {}
        metric, _ = declare({k: v for k, v in flags.items() if k != "stat"} | unlimited | aggregate)
        plan = Plan(metric, inputs_of(self._start_flags), compares=False)
        stage = stage_for(plan, *self._tables(plan))
        answers_for(plan, stage.outcome())
        amounts = Amounts(*np.unique(stage.amounts(), return_counts=True))
        if not len(amounts.numbers):
            return InputError(VALUES_REQUIRED)
        is_total = metric.aggregate in ("sum", "count") or bool(metric.subscription)
        found = "subscribers' totals found" if is_total else "subscribers' highest values found"
        if metric.aggregate == "current":
            found = "values that subscribers had"
        found = with_noun(found, noun_for(metric.unit))
        return InputError(
            "\n".join([VALUES_REQUIRED, *range_offer(amounts, found, always_cap=is_total)])
        )
