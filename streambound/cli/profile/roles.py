"""Picks the columns that play each part in a metric: the unit, the time, the key and the values."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.profile import vocabulary
from streambound.cli.profile.columns import ColumnProfile, Kind
from streambound.cli.profile.scan import Profile
from streambound.cli.profile.vocabulary import Words

_MOST_KEYS = 20
_MOST_LEVELS = 6


class Roles(NamedTuple):
    """The column for each part, or None where none fits. The user's flags come first.

    Attributes
    ----------
    person
        The id of a person or an account, whether or not it repeats.
    unit
        The id whose rows belong together, so that they must be counted as one.
    until
        Where each row is a period that begins at `time`, its end.
    event
        The column that says what happened in each row.
    baseline
        The value of `key` that names the control group of an experiment.
    values
        The columns whose mean is worth asking for, the most likely first.
    weight
        The column that says how many events or people each row stands for.
    is_enrolled
        Whether another file lists everyone who counts, as `--assignments` and `--enrol` do.
    """

    person: ColumnProfile | None
    subscription: ColumnProfile | None
    unit: ColumnProfile | None
    time: ColumnProfile | None
    until: ColumnProfile | None
    event: ColumnProfile | None
    key: ColumnProfile | None
    baseline: str | None
    values: list[ColumnProfile]
    weight: ColumnProfile | None
    is_enrolled: bool = False


def roles_of(profile: Profile, flags: FlagValues, baseline: str | None = None) -> Roles:
    """Return the roles. `baseline` is one that the user has named."""
    person = profile.find(flags.get("unit")) or person_of(profile)
    subscription = profile.find(flags.get("subscription")) or _id_of(
        profile, vocabulary.SUBSCRIPTIONS
    )
    time, until = _times(profile, flags)
    classes = profile.of_kind(Kind.category, Kind.code)
    event = next((column for column in classes if _names_events(column)), None)
    key, baseline = _arms(profile, baseline)
    key = key or _best_key(column for column in classes if column is not event)
    key = key or _levels(profile)
    unit = person if "unit" in flags else repeating_unit(profile)
    taken = {person, time, until, key, profile.find(flags.get("count"))}
    values = [column for column in _ranked_values(profile) if column not in taken]
    weight = weight_of(profile)
    if weight in values and len(values) > 1 and not unit:
        values.remove(weight)
    else:
        weight = None
    return Roles(person, subscription, unit, time, until, event, key, baseline, values, weight)


def weight_of(profile: Profile) -> ColumnProfile | None:
    """Return a column of counts, in a table whose rows seem to be groups and not people."""
    counts = (
        column
        for column in profile.columns
        if column.name.lower() in vocabulary.WEIGHTS
        and column.tally.numbers.count == profile.rows
        and column.tally.is_whole
        and column.tally.numbers.least >= 0
        and column.tally.numbers.most > 1
    )
    found = next(counts, None)
    return found if person_of(profile) in (None, found) else None


def unpaid_in(profile: Profile) -> tuple[ColumnProfile, list[str]] | None:
    """Return a column of payments' statuses, and those of its values that mean no money came."""
    for column in profile.of_kind(Kind.category):
        unpaid = column.values_like(vocabulary.UNPAID)
        if vocabulary.STATUSES.end(column.name) and unpaid and column.values_like(vocabulary.PAID):
            return column, unpaid
    return None


def with_assignments(
    roles: Roles, assignments: Profile, baseline: str | None
) -> tuple[Roles, FlagValues]:
    """Take the arms from a file of assignments. Also return the flags that match it to events."""
    own = roles_of(assignments, {}, baseline)
    flags: FlagValues = {}
    if own.person and roles.person and own.person.selector != roles.person.selector:
        flags["assigned_unit"] = own.person.selector
    if own.time and roles.time:  # Events from before a person's assignment must not count.
        flags |= {"time": roles.time.selector, "assigned_at": own.time.selector}
    return roles._replace(key=own.key, baseline=own.baseline), flags


def person_of(profile: Profile) -> ColumnProfile | None:
    """Return the column that looks most like a person's id. One with few blanks is preferred."""
    people = [c for c in profile.of_kind(Kind.id) if vocabulary.names_a_person(c.name)]
    return min(
        people,
        key=lambda c: (10 * c.tally.blank > profile.rows, vocabulary.PEOPLE.rank(c.name)),
        default=None,
    )


def repeating_unit(profile: Profile) -> ColumnProfile | None:
    """Return the `likely_unit`, if it repeats."""
    unit = likely_unit(profile)
    return unit if unit and unit.may_repeat else None


def likely_unit(profile: Profile) -> ColumnProfile | None:
    """Return the id of a person, or else of a subscription or a session, or a bare repeating id."""
    others = (_id_of(profile, words) for words in (vocabulary.SUBSCRIPTIONS, vocabulary.SESSIONS))
    bare = (c for c in profile.of_kind(Kind.id) if not vocabulary.owner_of(c.name))
    first = person_of(profile) or next(filter(None, others), None)
    return first or next(
        (c for c in bare if vocabulary.IDS.end(c.name) and c.tally.has_repeats), None
    )


def _id_of(profile: Profile, owners: Words) -> ColumnProfile | None:
    return next(
        (c for c in profile.of_kind(Kind.id) if vocabulary.owner_of(c.name) in owners), None
    )


def _times(
    profile: Profile, flags: FlagValues
) -> tuple[ColumnProfile | None, ColumnProfile | None]:
    """Return each row's time, and its end if it seems to have one."""
    times = [
        c for c in profile.of_kind(Kind.time) if not vocabulary.NOT_EVENT_TIMES.occur_in(c.name)
    ]
    ends = [column for column in times if vocabulary.ENDS.occur_in(column.name)]
    until = profile.find(flags.get("until")) or min(
        ends, key=lambda column: vocabulary.ENDS.rank(column.name), default=None
    )
    starts = [column for column in times if column not in ends and column is not until]

    def rank(column: ColumnProfile) -> tuple[bool, int]:
        # In a log of orders, the time of signing up is the customer's and not the row's.
        is_start = vocabulary.STARTS.occur_in(column.name)
        is_own = is_start if until else not is_start or vocabulary.STARTS.rank(column.name) > 7
        return not is_own, column.tally.blank

    time = profile.find(flags.get("time")) or min(starts, key=rank, default=None)
    return time, until if time and until is not time else None


def _names_events(column: ColumnProfile) -> bool:
    words = vocabulary.words_of(column.name)
    known = (vocabulary.SUBSCRIBING, vocabulary.EXPOSURE, vocabulary.REFUND)
    return column.kind is Kind.category and (
        "".join(words) in ("event", "eventname", "eventtype", "action")
        or (vocabulary.EVENTS.end(column.name) and any(map(column.values_like, known)))
    )


def _arms(profile: Profile, named: str | None) -> tuple[ColumnProfile | None, str | None]:
    """Return the column of an experiment's arms, and the value of its control."""
    kinds = (Kind.category, Kind.code, Kind.text, Kind.true_or_false, Kind.scale)
    columns = [c for c in profile.of_kind(*kinds) if 1 < c.distinct <= _MOST_KEYS]
    columns.sort(key=lambda column: vocabulary.ARMS.rank(column.name))
    for column in columns:
        patterns = [vocabulary.CONTROL]
        if named is not None:
            patterns = [re.compile(re.escape(named))]
        elif vocabulary.ARMS.end(column.name):
            patterns.append(vocabulary.HOLDOUT)
            if not vocabulary.ANY_GROUPS.end(column.name):
                patterns.append(vocabulary.FIRST_ARM)
        if found := [text for pattern in patterns for text in column.values_like(pattern)]:
            return column, found[0]
    return None, None


def _best_key(classes: Iterable[ColumnProfile]) -> ColumnProfile | None:
    """Return a column with a few values that are mostly filled in. A known name is preferred."""
    fitting = [
        column
        for column in classes
        if 1 < column.distinct <= min(_MOST_KEYS, column.tally.filled / 2)
        and column.tally.blank <= column.tally.filled
        and (column.kind is Kind.category or vocabulary.KEYS.occur_in(column.name))
    ]
    return min(fitting, key=lambda column: vocabulary.KEYS.rank(column.name), default=None)


def _levels(profile: Profile) -> ColumnProfile | None:
    """Return a column of a few fractions that recur, as the doses of a trial do."""
    numbers = profile.of_kind(Kind.number)
    fitting = (
        column
        for column in numbers
        if 1 < column.distinct <= min(_MOST_LEVELS, column.tally.filled / _MOST_KEYS)
        and not column.tally.is_whole
        and not vocabulary.MEASURES.occur_in(column.name)
    )
    return next(fitting, None) if len(numbers) > 1 else None


def _ranked_values(profile: Profile) -> list[ColumnProfile]:
    def rank(column: ColumnProfile) -> tuple[int, int]:
        if column.kind is Kind.true_or_false:
            is_class = vocabulary.CODES.end(column.name) or vocabulary.IDS.end(column.name)
            return (0 if vocabulary.OUTCOMES.occur_in(column.name) else 5 if is_class else 3), 0
        if vocabulary.MEASURES.occur_in(column.name):
            return 1, vocabulary.MEASURES.rank(column.name)
        # Whole numbers under an unknown name may yet be codes, unless they start at 0 as counts do.
        may_be_code = column.tally.is_whole and column.tally.numbers.least > 0
        return (4 if may_be_code and column.kind is Kind.number else 3), 0

    columns = profile.of_kind(Kind.true_or_false, Kind.scale, Kind.number)
    varied = [column for column in columns if column.distinct > 1 or rank(column)[0] < 2]
    # Of a survey's questions, those that most people answered come first.
    return sorted(varied, key=lambda c: (rank(c), 10 * c.tally.blank // c.tally.rows))
