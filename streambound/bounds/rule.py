"""The settings that turn counts into an interval."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

from streambound.bounds.methods import METHODS
from streambound.errors import InputError, LimitError, bad, did_you_mean, show, whole_number
from streambound.support import Support

_SIDES = ("both", "upper", "lower")
_LEAST_DELTA = 1e-100  # Tails underflow somewhere beyond it, and could no longer be checked.


@dataclass(frozen=True)
class Rule:
    """A method with its settings, checked when made.

    Parameters
    ----------
    method
        A name in `METHODS`.
    delta
        The chance that the interval misses, between 0 and 1.
    side
        ``"both"``, ``"upper"`` or ``"lower"``. An end not asked for is the edge of the support.
    clusters, failures
        The settings of ``merged`` and ``nearly_uniform``. Left out, they are chosen from the
        support, delta and the sample size, never from how the counts fall.

    Examples
    --------
    >>> Rule("merged", clusters=2)
    Rule(method='merged', delta=0.05, side='both', clusters=2, failures=None)
    """

    method: str = "nest"
    delta: float = 0.05
    side: str = "both"
    clusters: int | None = None
    failures: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            named = f"{show(self.method)}{did_you_mean(str(self.method), METHODS)}"
            message = f"unknown method {named}: choose from {', '.join(METHODS)}"
            raise InputError(message, setting="method", value=self.method)
        object.__setattr__(self, "delta", _checked_delta(self.delta))
        if not isinstance(self.side, str) or self.side not in _SIDES:
            raise bad("side", self.side, "'both', 'upper' or 'lower'")
        for name in ("clusters", "failures"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked_option(self.method, name, value))

    def check(self, support: Support) -> None:
        """Raise `InputError` if `clusters` or `failures` is too large for this support."""
        option = METHODS[self.method].option
        if option and (value := getattr(self, option.name)) is not None:
            option.check(len(support), value)


def _checked_delta(delta: object) -> float:
    if not isinstance(delta, Real) or delta <= 0 or not delta < 1 or float(delta) == 1:
        advice = ": it is the chance of a miss, so 0.05 gives a 95% interval"
        raise bad("delta", delta, "a number above 0 and below 1", advice)
    if float(delta) < _LEAST_DELTA:
        message = f"delta {show(delta)} is too small: give at least {_LEAST_DELTA}"
        raise LimitError(message, setting="delta", value=delta)
    return float(delta)


def _checked_option(method: str, name: str, value: object) -> int:
    option = METHODS[method].option
    if option is None or option.name != name:
        owner = next(other for other, record in METHODS.items() if name in record.options)
        message = f"method {method!r} does not take {name}: leave it out, or use method {owner!r}"
        raise InputError(message, setting=name, value=value)
    return whole_number(name, value, option.least)
