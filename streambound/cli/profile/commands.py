"""Turns the questions that suit an input into commands, together with the flags already given."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.settings import declare
from streambound.cli.profile.columns import Kind
from streambound.cli.profile.doubts import of_missing_codes
from streambound.cli.profile.figures import Figures
from streambound.cli.profile.questions import Question, Questions, cited, title_of, window_for
from streambound.cli.profile.roles import Roles, roles_of, with_assignments
from streambound.cli.profile.scan import Profile, scan
from streambound.cli.profile.shell import quoted, report_command
from streambound.errors import InputError
from streambound.metric.start_checks import FIRST
from streambound.text.nouns import noun_for, plural

_MOST_COMMANDS = 4
_MOST_TRIED = 20
_ORDER = ("key", "baseline", "unit", "subscription", "time", "until", "aggregate", "value")
_WINDOW_NAMES = {"1h": "hour", "1d": "day"}
_OF_THE_RUN = ("baseline", "assigned_unit", "assigned_at")
_NEED_A_UNIT = ("--assignments", "--enrol")


class Command(NamedTuple):
    """One line for a shell, and the question that it answers."""

    question: str
    line: str
    flags: FlagValues


def commands_for(
    files: Rereadable, profile: Profile, flags: FlagValues, more: FlagValues
) -> tuple[list[Command], list[str]]:
    """Return a few commands for an input, and what the user should know before running one."""
    given = {f"--{name.replace('_', '-')}": str(value) for name, value in more.items()}

    def line_of(own: FlagValues) -> str:
        return report_command(files, own, more)

    if profile.lacks_header:
        doubt = "The first row looks like an event. What do the columns hold if it is one?"
        return [Command(doubt, line_of(flags | {"no_header": True}), flags)], []
    figures = Figures(files, flags)
    roles = _roles(profile, figures, flags, given)
    enrolment: FlagValues = {}
    if os.path.isfile(assignments := given.get("--assignments", "")):
        with Rereadable([assignments], files.flags) as listed:
            roles, enrolment = with_assignments(roles, scan(listed, {}), given.get("--baseline"))
    unsaid = {n: v for n, v in enrolment.items() if f"--{n.replace('_', '-')}" not in given}
    commands: dict[str, Command] = {}
    for asked in islice(Questions(profile, roles, figures, flags), _MOST_TRIED):
        question = _of_stat(asked.but(**unsaid), flags.get("stat") or ["mean"])
        if question and (own := _joined(question, roles, flags, given)):
            baseline = own.get("baseline", given.get("--baseline"))
            sentence = _sentence(question, own, baseline)
            commands[line_of(own)] = Command(sentence, line_of(own), own)
        if len(commands) == _MOST_COMMANDS:
            break
    chosen = list(commands.values())
    return chosen, list(_cautions(chosen, profile, roles))


def _roles(profile: Profile, figures: Figures, flags: FlagValues, given: dict[str, str]) -> Roles:
    """Return the roles, given the flags that compare or that choose rows."""
    roles = roles_of(profile, flags, given.get("--baseline"))
    if any(flag in given for flag in _NEED_A_UNIT):
        roles = roles._replace(unit=roles.person, is_enrolled=True)
    if "--previous" in given:
        return roles._replace(baseline=None)
    if roles.key and roles.baseline and flags.get("where"):
        kept = figures.values_kept(roles.key, flags["where"])
        if roles.baseline not in kept or len(kept) < 2:
            return roles._replace(baseline=None)
    return roles


def _of_stat(question: Question, stats: Sequence[str]) -> Question | None:
    """Reword a question about a mean for other statistics. One about a share has none."""
    if list(stats) == ["mean"]:
        return question
    if not question.figure.startswith("the mean "):
        return None
    figure = question.figure.replace("mean", " and ".join(stats), 1)
    question = question._replace(figure=figure)
    return question.but(title=title_of(figure)) if "title" in question.flags else question


def _joined(
    question: Question, roles: Roles, flags: FlagValues, given: dict[str, str]
) -> FlagValues | None:
    """Return a question's flags together with the user's, or None if they make no valid metric."""
    own: FlagValues = {"key": [question.key.selector]} if question.key else {}
    own |= question.flags
    if "--baseline" in given and own.pop("baseline", None) is None:
        return None
    joined = own | flags
    if conditions := [*flags.get("where", []), *own.get("where", [])]:
        joined["where"] = list(dict.fromkeys(conditions))
    # Flags such as --time and --timezone are valid only with a window.
    choices = [joined]
    if time := roles.time:
        windowed = {"time": time.selector, "window": window_for(time) or "1d"}
        skips = {"on_invalid": "skip"} if time.stray else {}
        choices.append(windowed | skips | joined)
    chosen = next((choice for choice in choices if _is_valid(choice, given)), None)
    return chosen and {name: chosen[name] for name in [*_ORDER, *chosen] if name in chosen}


def _is_valid(flags: FlagValues, given: dict[str, str]) -> bool:
    needs_time = "--previous" in given or flags.get("window")
    if needs_time and not (flags.get("window") and flags.get("time")):
        return False
    fields = {name: value for name, value in flags.items() if name not in _OF_THE_RUN}
    try:
        declare(({"starts": [FIRST]} if "--assignments" in given else {}) | fields, exact=True)
    except InputError:
        return False
    return True


def _sentence(question: Question, flags: FlagValues, baseline: str | None) -> str:
    figure, groups = question.figure, []
    if question.key and baseline is None:
        groups.append(cited(question.key))
    if window := flags.get("window"):
        is_word = re.fullmatch("[a-z]+", window)
        groups.append(_WINDOW_NAMES.get(window, window if is_word else f"window of {window}"))
    each = f", for each {' and '.join(groups)}" if groups else ""
    if question.key and baseline is not None:
        return f"How does each {cited(question.key)} differ from {baseline} in {figure}{each}?"
    return f"What is {figure}{each}?"


def _cautions(commands: Sequence[Command], profile: Profile, roles: Roles) -> Iterator[str]:
    used = {name for command in commands for name in command.flags}
    values = [profile.find(command.flags.get("value")) for command in commands]
    if "range" in used or any(value and value.is_measure for value in values):
        yield "Each --range and --values holds this input. Widen it if other values can occur."
    for value in dict.fromkeys(filter(None, values)):
        yield from of_missing_codes(value)
    if "on_invalid" in used:
        yield "--on-invalid skip leaves out the stray cells, and the report counts them."
    # A table that has people with 0 or false is not only of those who did something.
    has_zeros = any(
        v.kind is Kind.true_or_false or v.tally.numbers.least == 0 for v in roles.values[:1]
    )
    has_everyone = (
        roles.is_enrolled or used & {"starts", "until", "ends"} or (has_zeros and not roles.unit)
    )
    if roles.baseline and roles.person and not has_everyone:
        yield (
            f"Only {plural(noun_for(roles.person.name))} with a row count. If those who did "
            "nothing have none, run this again with --assignments FILE, which lists everyone."
        )
    if commands and "unit" not in used:
        ids = (c for c in profile.of_kind(Kind.id) if c.tally.has_repeats)
        if repeated := next(ids, None):
            yield (
                f"Rows are taken as independent. If those with the same {cited(repeated)} are not, "
                f"run this again with --unit {quoted(repeated.selector)}."
            )
