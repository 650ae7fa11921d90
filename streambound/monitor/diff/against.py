"""What each key is compared with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from streambound.bounds.split import split_of
from streambound.errors import InputError, setting, show
from streambound.metric import Metric
from streambound.monitor.policy import policy_of
from streambound.query import Options
from streambound.spelling import matches
from streambound.state.keys import Key, KeyPart, parts_of
from streambound.state.rows import stored_key


class _NotGiven:
    def __repr__(self) -> str:
        return "<not given>"


# None is a key: the blank one.
NOT_GIVEN = _NotGiven()


@dataclass(frozen=True)
class Against:
    """The window before, unless one of these is set.

    Attributes
    ----------
    one
        The baseline of all other keys, in a list.
    parts
        By place, the parts that turn a key into its own baseline.
    """

    one: tuple[Key, ...] = ()
    parts: tuple[tuple[int, KeyPart], ...] = ()
    ratio: bool = False
    split: float | None = None

    @classmethod
    def of(
        cls, metric: Metric, baseline: Any, *, previous: bool, ratio: bool, split: object
    ) -> Self:
        if (baseline is NOT_GIVEN) != bool(previous):
            raise InputError(
                f"say what to compare with: either {setting('baseline')} and a key, "
                f"or {setting('previous')} for the window before"
            )
        planned = split_of(split)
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
            return cls(ratio=ratio)
        if not (names := metric.key):
            raise InputError(f"{setting('baseline')} is one of the keys; set {setting('key')} too")
        named = _by_column(baseline, metric)
        if named and len(named) < len(names):
            texts = parts_of(stored_key(named, list(named)))
            return cls((), tuple(zip(map(names.index, named), texts, strict=True)), ratio, planned)
        if named is None and len(names) > 1 and not isinstance(baseline, tuple | list):
            raise InputError(
                f"{setting('baseline')}: there are several key columns, so write COLUMN=VALUE, "
                f"with the one of {show(names)} that {show(baseline)} is in"
            )
        return cls(
            (stored_key(baseline if named is None else named, names, rollup=metric.rollup),),
            (),
            ratio,
            planned,
        )

    @property
    def previous(self) -> bool:
        return not (self.one or self.parts)

    def baseline_of(self, key: Key) -> Key:
        """A key that has none, such as a subtotal over the baseline's column, is its own."""
        if self.one:
            return self.one[0]
        parts = list(parts_of(key))
        if not self.parts or max(self.parts)[0] >= len(parts):
            return key
        for place, part in self.parts:
            parts[place] = part
        return tuple(parts)

    def options(self, metric: Metric, given: Options) -> Options:
        """The default method of one key has no test of two, and is far wider here."""
        usual = metric.method == "nest" and not policy_of(metric).noisy
        return {**given, "method": "gaffke"} if usual and not given.get("method") else given


def _by_column(baseline: Any, metric: Metric) -> dict[str, Any] | None:
    """The parts that a mapping names, or text such as ``variant=control,country=de``."""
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
