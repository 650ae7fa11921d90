"""Chooses the columns that `report --key` reports when no value is named."""

from __future__ import annotations

from streambound.cli.flags import FlagValues
from streambound.cli.input.keys import split_keys
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.profile import vocabulary
from streambound.cli.profile.columns import ColumnProfile, Kind
from streambound.cli.profile.doubts import of_repeats
from streambound.cli.profile.roles import repeating_unit
from streambound.cli.profile.scan import scan
from streambound.cli.profile.shell import flag_words
from streambound.errors import show
from streambound.text.formatting import counted

_MOST_OFFERED = 12


def true_or_false_columns(
    files: Rereadable, flags: FlagValues
) -> tuple[dict[str, FlagValues], list[str]]:
    """Return the metric flags of each true-or-false column, by its name, and lines of advice.

    The columns that `flags` already use are left out. The advice gives flags for other numeric
    columns, and a line that starts with "warning" if a person's rows would count one by one.
    """
    files.copy_pipes()
    keys, _ = split_keys(flags.get("key", []), files.path_of(files.sources[0]), files.flags)
    used = [*keys, *(flags[name] for name in ("unit", "time", "until", "count") if name in flags)]
    profile = scan(files, flags, used)
    taken = set(map(profile.find, used))
    free = [column for column in profile.columns if column not in taken]
    chosen = [column for column in free if column.kind is Kind.true_or_false]
    lines = []
    if digits := [show(column.name) for column in chosen if column.tally.numbers.count]:
        lines.append(
            f"Taken as true or false, because only 0 and 1 occur: {', '.join(digits)}. "
            "If another number can occur, declare it with --value and --values."
        )
    lines += (
        f"{show(column.name)} has {counted(column.stray, 'value')} other than true or false, "
        "left out with --on-invalid skip."
        for column in chosen
        if column.stray
    )
    lines += (
        f"{show(column.name)} is only ever true or blank. It is not reported, as a blank may mean "
        "false or unknown. If it means false, fill those cells in."
        for column in free
        if column.distinct == 1 and column.tally.blank and column.values_like(vocabulary.TRUE)
    )
    lines += _offers([column for column in free if column.is_measure], flags)
    unit = None if flags.keys() & {"unit", "where"} else repeating_unit(profile)
    if unit and unit not in taken:
        lines.append(of_repeats(unit, is_certain=unit.tally.has_repeats))
    return {c.name: {"value": c.selector, **c.declaration()} for c in chosen}, lines


def _offers(columns: list[ColumnProfile], flags: FlagValues) -> list[str]:
    """Return lines with the flags that would report each of these numeric columns."""
    lines = []
    for column in columns[:_MOST_OFFERED]:
        own: FlagValues = {"value": column.selector, **column.declaration(as_range="unit" in flags)}
        if "unit" in flags and "aggregate" not in flags:
            own["aggregate"] = "mean"
        lines.append(
            f"  {show(column.name)}: {column.problem}" if column.problem else f"  {flag_words(own)}"
        )
    if len(columns) > _MOST_OFFERED:
        lines.append(f"  and {len(columns) - _MOST_OFFERED} more, which report lists without --key")
    heading = "To report a numeric column, add its flags, and widen them if other values can occur:"
    return [heading, *lines] if lines else []
