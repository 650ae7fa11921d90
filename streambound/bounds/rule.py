"""The settings that turn counts into an interval."""

from __future__ import annotations

import difflib
from dataclasses import dataclass
from numbers import Integral, Real

from streambound.bounds.methods import METHODS
from streambound.errors import InputError, LimitError, show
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
        _check_method(self.method)
        object.__setattr__(self, "delta", _checked_delta(self.delta))
        if not isinstance(self.side, str) or self.side not in _SIDES:
            raise InputError(f"side must be 'both', 'upper' or 'lower', not {show(self.side)}")
        for name in ("clusters", "failures"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked_option(self.method, name, value))

    def check(self, support: Support) -> None:
        """Raise `InputError` if `clusters` or `failures` is too large for this support."""
        option = METHODS[self.method].option
        if option and (value := getattr(self, option.name)) is not None:
            option.check(len(support), value)


def _check_method(name: object) -> None:
    if isinstance(name, str) and name in METHODS:
        return
    near = difflib.get_close_matches(name[:80].lower(), METHODS, 1) if isinstance(name, str) else []
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    raise InputError(f"unknown method {show(name)}{hint}: choose from {', '.join(METHODS)}")


def _checked_delta(delta: object) -> float:
    if not isinstance(delta, Real) or delta <= 0 or not delta < 1 or float(delta) == 1:
        raise InputError(
            f"delta must be a number above 0 and below 1, not {show(delta)}: "
            "it is the chance of a miss, so 0.05 gives a 95% interval"
        )
    if float(delta) < _LEAST_DELTA:
        raise LimitError(f"delta {show(delta)} is too small: give at least {_LEAST_DELTA}")
    return float(delta)


def _checked_option(method: str, name: str, value: object) -> int:
    option = METHODS[method].option
    if option is None or option.name != name:
        owner = next(other for other, record in METHODS.items() if name in record.options)
        raise InputError(
            f"method {method!r} does not take {name}: leave it out, or use method {owner!r}"
        )
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < option.least:
        raise InputError(
            f"{name} must be a whole number of at least {option.least}, not {show(value)}"
        )
    return int(value)
