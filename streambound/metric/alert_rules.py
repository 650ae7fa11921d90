"""The rules in a metric's `alerts`: what may be written, and what each means."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple

from streambound.bounds.statistics import statistic_of
from streambound.errors import InputError, bad, did_you_mean, setting, show
from streambound.fields import DEFAULT_DELTA, NAME_PATTERN
from streambound.query import Query
from streambound.windows import parse_duration

MOST_RULES = 16
_KINDS = ("below", "above", "silent")
_OF_LEVELS = ("horizon", "delta", "stat")
_FIELDS = (*_KINDS, *_OF_LEVELS, "name", "notify")
_LEAST_DELTA = 1e-30
_are_stored = ContextVar("are_stored", default=False)


class AlertRule(NamedTuple):
    """`span` is the horizon, or for a `silent` rule the silence, as it was written."""

    name: str
    kind: str
    threshold: float
    span: str
    delta: float
    stat: str
    notify: tuple[str, ...]

    @property
    def identity(self) -> list[Any]:
        """Evidence carries over to a new declaration only while this stays the same."""
        return [
            self.name,
            self.kind,
            self.threshold,
            parse_duration(self.span),
            self.delta,
            self.stat,
        ]


def written_rules(given: Any) -> list[dict[str, Any]] | None:
    """Tables, from tables or from text such as ``below=3.5,horizon=30d``.

    >>> written_rules("below=3.5, notify=chat")
    [{'below': 3.5, 'notify': 'chat'}]
    """
    rules = [given] if isinstance(given, str | Mapping) else given or []
    if not isinstance(rules, list | tuple) or len(rules) > MOST_RULES:
        raise bad("alerts", given, f"a list of up to {MOST_RULES} rules")
    return [_table(rule) for rule in rules] or None


def rules_for(tables: list[dict[str, Any]] | None, query: Query) -> list[AlertRule]:
    rules = [_rule(table, query) for table in tables or ()]
    for at, rule in enumerate(rules):
        if any(rule.name == other.name for other in rules[:at]):
            raise InputError(f"two rules are called {show(rule.name)}; give each a name of its own")
    return rules


def hidden_by_bins(rule: AlertRule, query: Query) -> str | None:
    """Say why the bins keep a rule from ever firing or resolving, and what to do, if they do."""
    support = query.support
    if not support.binned or support.is_range or rule.kind == "silent" or ":" in rule.stat:
        return None
    is_low, is_high = rule.threshold <= support.upper[0], rule.threshold >= support.lower[-1]
    if not (is_low or is_high):
        return None
    at = 0 if is_low else -1
    never = "fire" if is_low == (rule.kind == "below") else "resolve"
    remedy = f"declare {setting('range')} in place of bins, or make that bin narrower"
    return (
        f"can never {never}, as its threshold is in the {'first' if is_low else 'last'} bin, "
        f"{support.lower[at]:.15g} to {support.upper[at]:.15g}, and an event may lie anywhere in "
        f"its bin; {'make that bin narrower' if query.noisy else remedy}"
    )


def check_rules(rules: list[AlertRule], query: Query) -> None:
    """Refuse a rule that its bins make useless, unless it was stored by an earlier release."""
    for rule in rules:
        if (why := hidden_by_bins(rule, query)) and not _are_stored.get():
            raise InputError(f"the rule {show(rule.name)} {why}")


@contextmanager
def keeping_stored_rules(*, applies: bool = True) -> Iterator[None]:
    """Within the block, take a metric's rules as earlier releases did. They are then warned of."""
    token = _are_stored.set(applies or _are_stored.get())
    try:
        yield
    finally:
        _are_stored.reset(token)


def _table(rule: Any) -> dict[str, Any]:
    if isinstance(rule, str) and "=" in rule:
        pairs = (part.partition("=")[::2] for part in rule.split(","))
        rule = {name.strip(): _typed(name.strip(), text.strip()) for name, text in pairs}
    if not isinstance(rule, Mapping):
        raise InputError(
            f"a rule is a table, or text such as below=3.5 or silent=30m, not {show(rule)}"
        )
    for name in rule.keys() - _FIELDS:
        advice = did_you_mean(str(name), _FIELDS) or f"; the fields are {', '.join(_FIELDS)}"
        raise InputError(f"a rule has no field {show(name)}{advice}")
    table = {name: value for name, value in rule.items() if value is not None}
    if len(table.keys() & _KINDS) != 1:
        raise InputError("each rule has just one of below, above and silent; write a rule for each")
    if "silent" in table and (spare := table.keys() & _OF_LEVELS):
        raise InputError(f"{min(spare)} has no effect on a silent rule; leave it out")
    for name, value in table.items():
        table[name] = _checked(name, value)
    return table


def _typed(name: str, text: str) -> Any:
    try:
        return float(text) if name in ("below", "above", "delta") else text
    except ValueError:
        return text


def _checked(name: str, value: Any) -> Any:
    if name in ("below", "above", "delta"):
        if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
            raise bad(name, value, "a finite number")
        if name == "delta" and not _LEAST_DELTA <= float(value) < 1:
            raise bad(name, value, "the chance of a false alarm, above 0 and below 1")
        return float(value)
    if name == "notify":
        names = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(each, str) and re.fullmatch(NAME_PATTERN, each) for each in names):
            # An address is a secret, so it is not quoted.
            raise InputError(
                "notify takes the NAME of a [webhooks.NAME] table in the configuration file, "
                "and no address"
            )
        return value if isinstance(value, str) else list(names)
    if not (isinstance(value, str) and 0 < len(value.strip()) <= 100 and value.isprintable()):
        raise bad(
            name,
            value,
            "a duration such as 30d"
            if name in ("silent", "horizon")
            else "text of up to 100 characters",
        )
    if name in ("silent", "horizon") and not parse_duration(value):
        raise bad(name, value, "longer than 0")
    return value


def _is_finite(number: Real) -> bool:
    try:
        return math.isfinite(number)
    except OverflowError:
        return False


def _rule(table: dict[str, Any], query: Query) -> AlertRule:
    (kind,), notify = table.keys() & _KINDS, table.get("notify", ())
    names = (notify,) if isinstance(notify, str) else tuple(dict.fromkeys(notify))
    if kind == "silent":
        return AlertRule(
            table.get("name", f"silent {table[kind]}"), kind, 0, table[kind], 0, "", names
        )
    stat, support, threshold = table.get("stat", query.statistic), query.support, table[kind]
    is_share = statistic_of(stat, support).is_share
    least, most = (0, 1) if is_share else (support.lower[0], support.upper[-1])
    if not least < threshold < most or math.isclose(
        threshold, least if kind == "above" else most, rel_tol=1e-12
    ):
        hint = "; write 5% as 0.05" if most == 1 else ""
        raise InputError(
            f"{kind} must lie between {least:.15g} and {most:.15g}, the least and the most that "
            f"the stat {show(stat)} can be, not {threshold:.15g}{hint}"
        )
    prefix = "" if stat == "mean" else f"{stat} "
    name = table.get("name", f"{prefix}{kind} {threshold:.15g}")
    return AlertRule(
        name,
        kind,
        threshold,
        table.get("horizon", "365d"),
        table.get("delta", DEFAULT_DELTA),
        stat,
        names,
    )
