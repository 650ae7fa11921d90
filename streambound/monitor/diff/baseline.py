"""Reads what each key is to be compared with, and checks the margin."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from streambound.bounds.statistics import statistic_of
from streambound.bounds.twosample.sample_ratio import split_of
from streambound.errors import InputError, setting, show
from streambound.metric import Metric, aggregate_of, is_churn
from streambound.metric.labels import labels_of
from streambound.monitor.privacy.policy import policy_of
from streambound.query import Key, KeyPart, Options, Query
from streambound.results.labels import Labels
from streambound.results.rows import stored_key
from streambound.state.keys import parts_of
from streambound.text.normalize import matches

# Nobody tests for a fall of three quarters, but a margin of this size is often meant as a change.
_DOUBTFUL_RATIO = 0.25


class _NotGiven:
    def __repr__(self) -> str:
        return "<not given>"


# None is a key: the blank one.
NOT_GIVEN = _NotGiven()


@dataclass(frozen=True)
class Baseline:
    """Says what each key is compared with. With neither `one` nor `parts`, it is the window before.

    Attributes
    ----------
    one
        The one key that all others are compared with. It is in a tuple, as None is a key too.
    parts
        Positions in a key, each with the value that turns the key into its baseline. With
        ``variant=control``, (new, de) is compared with (control, de).
    ratio, split
        Whether to divide and not subtract, and the planned size of a key over its baseline's.
    paired
        Whether to bound the change of the subscribers who are in both windows.
    """

    one: tuple[Key, ...] = ()
    parts: tuple[tuple[int, KeyPart], ...] = ()
    ratio: bool = False
    split: float | None = None
    paired: bool = False

    @classmethod
    def of(
        cls,
        metric: Metric,
        baseline: Any,
        *,
        previous: bool,
        ratio: bool,
        split: object,
        paired: bool = False,
    ) -> Self:
        """Check what the user gave, and return it as a baseline."""
        if (baseline is NOT_GIVEN) != bool(previous):
            raise InputError(
                f"say what to compare with: either {setting('baseline')} and a key, "
                f"or {setting('previous')} for the window before"
            )
        planned = split_of(split)
        if paired and (why := obstacle_to_pairing(metric, previous=previous, ratio=ratio)):
            raise InputError(f"{setting('paired')}: {why}", setting="paired")
        if previous:
            if not metric.window:
                raise InputError(
                    f"{setting('previous')} compares windows; set {setting('window')} too"
                )
            if planned:
                raise InputError(
                    f"{setting('split')} is of an experiment's arms; leave it out, "
                    "or name a baseline"
                )
            return cls(ratio=ratio, paired=paired)
        if not (names := metric.key):
            raise InputError(f"{setting('baseline')} is one of the keys; set {setting('key')} too")
        named = _by_column(baseline, metric)
        if named and len(named) < len(names):
            texts = parts_of(stored_key(named, list(named)))
            parts = tuple(zip(map(names.index, named), texts, strict=True))
            return cls(parts=parts, ratio=ratio, split=planned)
        if named is None and len(names) > 1 and not isinstance(baseline, tuple | list):
            raise InputError(
                f"{setting('baseline')}: there are several key columns, so write COLUMN=VALUE, "
                f"with the one of {show(names)} that {show(baseline)} is in"
            )
        key = stored_key(baseline if named is None else named, names, rollup=metric.rollup)
        return cls(one=(key,), ratio=ratio, split=planned)

    @property
    def previous(self) -> bool:
        return not (self.one or self.parts)

    def baseline_of(self, key: Key) -> Key:
        """Return a key's baseline. A key that has none, such as a total, is its own."""
        if self.one:
            return self.one[0]
        parts = list(parts_of(key))
        if not self.parts or max(self.parts)[0] >= len(parts):
            return key
        for place, part in self.parts:
            parts[place] = part
        return tuple(parts)

    def check_threshold(self, threshold: float | None, queries: Sequence[Query]) -> list[str]:
        """Refuse a margin that no result can reach, and warn of one that looks mistaken."""
        if threshold is None or threshold == float(self.ratio):
            return []
        name = f"{setting('threshold')} {threshold:.15g}"
        if not self.ratio:
            return _check_difference(threshold, name, queries)
        if threshold <= 0:
            change = -threshold / (100 if threshold <= -1 else 1)
            change = change if 0 < change < 1 else 0.02
            raise InputError(
                f"{name}: with {setting('ratio')} it is a ratio, which is never below 0, and 1 "
                f"means no change; for {100 * change:.15g}% lower, write {1 - change:.15g}",
                value=threshold,
            )
        if 50 <= threshold <= 200:
            percent = f"For {threshold:.15g}% of the baseline, write {threshold / 100:.15g}"
            return [f"{name} is a ratio, and so means that many times the baseline. {percent}."]
        if threshold > _DOUBTFUL_RATIO:
            return []
        return [
            f"{name} is a ratio, and so means {100 - 100 * threshold:.15g}% lower than the "
            f"baseline. For {100 * threshold:.15g}% lower write {1 - threshold:.15g}, and for that "
            f"much higher write {1 + threshold:.15g}."
        ]

    def options(self, metric: Metric, given: Options) -> Options:
        """Return the options, with `gaffke` in place of the default method.

        The default has no two-sample test, so its comparisons are far wider.
        """
        usual = metric.method == "nest" and not policy_of(metric).noisy
        return {**given, "method": "gaffke"} if usual and not given.get("method") else given


def obstacle_to_pairing(metric: Metric, *, previous: bool, ratio: bool) -> str | None:
    """Say why this comparison cannot be paired, and what to do, unless it can be."""
    if not previous:
        return f"it follows each subscriber from one window to the next; use {setting('previous')}"
    if not metric.unit:
        return f"it follows each subscriber; name their column with {setting('unit')}"
    if ratio:
        return f"it bounds a difference; leave out {setting('ratio')}"
    if policy_of(metric).noisy:
        return "a private metric keeps no subscriber's figure once it is released; leave it out"
    if is_churn(metric):
        return "one who is in both windows did not leave in the first; leave it out"
    return None


def comparison_labels(metric: Metric, against: Baseline) -> Labels:
    """Return the labels of a metric's rows in this comparison."""
    return replace(
        labels_of(metric),
        compares="previous" if against.previous else "baseline",
        ratio=against.ratio,
        paired=against.paired,
        has_midpoints=bool(metric.bins) and not compares_exact_values(metric, against),
    )


def compares_exact_values(metric: Metric, against: Baseline) -> bool:
    """Return whether a comparison rests on subscribers' own totals or averages, and not on bins."""
    aggregate = aggregate_of(metric)
    return against.paired and bool(aggregate and aggregate.adds)


def _check_difference(threshold: float, name: str, queries: Sequence[Query]) -> list[str]:
    """Refuse a margin beyond every possible difference, and warn of one that looks like a ratio."""
    support = queries[0].support
    span = float(support.upper[-1] - support.lower[0])
    most = max(1.0 if statistic_of(q.statistic, support).is_share else span for q in queries)
    if abs(threshold) >= most > 0:
        points = f"; for {abs(threshold):.15g} points, write {threshold / 100:.15g}"
        raise InputError(
            f"{name}: a difference here lies between -{most:.15g} and {most:.15g}, so give a "
            f"margin inside that range{points if most == 1 else ''}",
            value=threshold,
        )
    if most == 1 and threshold >= 0.8:
        return [
            f"{name} is a difference, of {100 * threshold:.15g} points. If it is meant as a ratio "
            f"to the baseline, add {setting('ratio')}."
        ]
    return []


def _by_column(baseline: Any, metric: Metric) -> dict[str, Any] | None:
    """Return the parts by column, from a mapping or text like ``variant=control,country=de``."""
    names = metric.key
    if isinstance(baseline, str):
        if metric.rollup and baseline in ("{}", "(all)"):
            return {}
        pairs: list[list[str]] = []
        for piece in baseline.split(","):
            name, sign, text = piece.partition("=")
            if sign and matches(name, names):
                pairs.append([name, text])
            elif pairs:
                pairs[-1][1] += f",{piece}"
            else:
                return None
        baseline = dict(pairs)
    if not isinstance(baseline, Mapping):
        return None
    for name in baseline:
        if not matches(str(name), names):
            raise InputError(
                f"{setting('baseline')}: {show(name)} is not among the key columns, {show(names)}"
            )
    return {names[matches(str(name), names)[0]]: part for name, part in baseline.items()}
