"""Turns the questions that suit an input into commands, together with the flags already given."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.settings import declare
from streambound.cli.profile.columns import Kind
from streambound.cli.profile.figures import Figures
from streambound.cli.profile.questions import Question, Questions, cited, window_for
from streambound.cli.profile.roles import Roles, roles_of
from streambound.cli.profile.scan import Profile
from streambound.cli.profile.shell import quoted, report_command
from streambound.errors import InputError
from streambound.text.nouns import noun_for, plural

_MOST_COMMANDS = 4
_MOST_TRIED = 20
_ORDER = ("key", "baseline", "unit", "subscription", "time", "until", "aggregate", "value")
_WINDOW_NAMES = {"1h": "hour", "1d": "day"}
_NEED_A_UNIT = ("--assignments", "--enrol")


class Command(NamedTuple):
    """One line for a shell, and the question that it answers."""

    question: str
    line: str
    flags: FlagValues


def commands_for(
    files: Rereadable, profile: Profile, flags: FlagValues, more: Sequence[str]
) -> tuple[list[Command], list[str]]:
    """Return a few commands for an input, and what the user should know before running one."""
    # Words such as --baseline=-1 are split, so that each flag can be looked up.
    words = [part for word in more for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    given = {flag: value for flag, value in pairwise([*words, ""]) if flag.startswith("--")}
    figures = Figures(files, flags)
    roles = _roles(profile, figures, flags, given)
    commands: dict[str, Command] = {}
    for question in islice(Questions(profile, roles, figures, flags), _MOST_TRIED):
        if (own := _joined(question, roles, flags, given)) is not None:
            shown = {name: value for name, value in own.items() if name != "hash_key"}
            reading = {name: value for name, value in files.flags.items() if value}
            line = report_command(files.sources, shown | reading, more)
            baseline = own.get("baseline", given.get("--baseline"))
            commands[line] = Command(_sentence(question, own, baseline), line, own)
        if len(commands) == _MOST_COMMANDS:
            break
    chosen = list(commands.values())
    return chosen, list(_cautions(chosen, profile, roles, given))


def _roles(profile: Profile, figures: Figures, flags: FlagValues, given: dict[str, str]) -> Roles:
    """Return the roles, given the flags that compare or that choose rows."""
    roles = roles_of(profile, flags, given.get("--baseline"))
    if any(flag in given for flag in _NEED_A_UNIT):
        roles = roles._replace(unit=roles.person)
    if "--previous" in given:
        return roles._replace(baseline=None)
    if roles.key and roles.baseline and flags.get("where"):
        kept = figures.values_kept(roles.key, flags["where"])
        if roles.baseline not in kept or len(kept) < 2:
            return roles._replace(baseline=None)
    return roles


def _joined(
    question: Question, roles: Roles, flags: FlagValues, given: dict[str, str]
) -> FlagValues | None:
    """Return a question's flags together with the user's, or None if they make no valid metric."""
    own = {"key": [question.key.selector]} if question.key else {}
    own |= question.flags
    if "--baseline" in given and own.pop("baseline", None) is None:
        return None
    if roles.time and ("--previous" in given or flags.keys() & {"window", "within"}):
        own.setdefault("time", roles.time.selector)
        if "--previous" in given:
            own.setdefault("window", window_for(roles.time))
    joined = own | flags
    if conditions := [*flags.get("where", []), *own.get("where", [])]:
        joined["where"] = list(dict.fromkeys(conditions))
    if joined.get("window") and not joined.get("time"):
        return None
    if "--previous" in given and not joined.get("window"):
        return None
    try:
        declare({name: value for name, value in joined.items() if name != "baseline"}, exact=True)
    except InputError:
        return None
    return {name: joined[name] for name in [*_ORDER, *joined] if name in joined}


def _sentence(question: Question, flags: FlagValues, baseline: str | None) -> str:
    figure, groups = question.figure, []
    if flags.get("stat", "mean") != "mean":
        figure = f"the {flags['stat']} in place of {figure}"
    if question.key and baseline is None:
        groups.append(cited(question.key))
    if window := flags.get("window"):
        is_word = re.fullmatch("[a-z]+", window)
        groups.append(_WINDOW_NAMES.get(window, window if is_word else f"window of {window}"))
    each = f", for each {' and '.join(groups)}" if groups else ""
    if question.key and baseline is not None:
        return f"Does {figure} differ from {cited(question.key)} {baseline}{each}?"
    return f"What is {figure}{each}?"


def _cautions(
    commands: Sequence[Command], profile: Profile, roles: Roles, given: dict[str, str]
) -> Iterator[str]:
    used = {name for command in commands for name in command.flags}
    values = [profile.find(command.flags.get("value")) for command in commands]
    if "range" in used or any(value and value.is_measure for value in values):
        yield "Each --range and --values holds this input. Widen it if other values can occur."
    if "on_invalid" in used:
        yield "--on-invalid skip leaves out the stray cells, and the report counts them."
    is_enrolled = "starts" in used or any(flag in given for flag in _NEED_A_UNIT)
    if "baseline" in used and roles.person and not is_enrolled and "until" not in used:
        yield (
            f"Only {plural(noun_for(roles.person.name))} with a row count. If those who did "
            "nothing have none, list everyone with --assignments FILE."
        )
    if commands and "unit" not in used:
        ids = (c for c in profile.of_kind(Kind.id) if c.tally.has_repeats)
        if repeated := next(ids, None):
            yield (
                f"Rows are taken as independent. If those with the same {cited(repeated)} are not, "
                f"run this again with --unit {quoted(repeated.selector)}."
            )
