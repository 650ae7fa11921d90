"""The table of methods. A new one is a file with an ``upper`` function, and a line here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

from streambound.bounds import (
    anytime,
    box,
    gaffke,
    hoeffding,
    maurer_pontil,
    merged,
    nearly_uniform,
    nest,
)
from streambound.bounds.arrays import Floats


@dataclass(frozen=True)
class Option:
    """A method's whole-number setting.

    Attributes
    ----------
    name, least
        Its name in `Rule`, and its smallest value.
    check
        Takes the number of categories and a value, and refuses one that is too large.
    candidates
        Takes the number of categories, and lists the values that a default is chosen from.
    """

    name: str
    least: int
    check: Callable[[int, int], None]
    candidates: Callable[[int], list[int]]


@dataclass(frozen=True)
class Method:
    """One way to bound a mean.

    Attributes
    ----------
    upper
        Takes counts (a row per sample, none empty), two or more ascending values, the chance of a
        miss and the option's value if there is one. Returns upper ends; it need not clip them.
    summary
        One line for a person choosing a method.
    option
        The method's setting, if it has one.
    anytime
        Whether it holds at all times at once, which needs counts that only grow.
    joint
        Whether both ends rest on one event, so that each may use the whole of delta.
    pools
        Whether it has a test of two samples at once, for less width than subtracting.
    spreads
        Whether it is proved to hold for a spread sample of a range. Others take a range as bins.
    """

    upper: Callable[..., Floats]
    summary: str
    option: Option | None = None
    anytime: bool = False
    joint: bool = False
    pools: bool = False
    spreads: bool = False

    @property
    def options(self) -> tuple[str, ...]:
        """The names of the options that the method takes."""
        return (self.option.name,) if self.option else ()


_CLUSTERS = Option("clusters", 1, merged.check, merged.candidates)
_FAILURES = Option("failures", 0, nearly_uniform.check, nearly_uniform.candidates)

METHODS: Mapping[str, Method] = MappingProxyType(
    {
        "nest": Method(nest.upper, "exact limits on cumulative shares; fast, good for few values"),
        "merged": Method(merged.upper, "the nest with close values joined", _CLUSTERS),
        "nearly_uniform": Method(nearly_uniform.upper, "the nest, letting limits fail", _FAILURES),
        "box": Method(box.upper, "exact limits on each share; a baseline", joint=True),
        "hoeffding": Method(hoeffding.upper, "uses only the range; a baseline"),
        "maurer_pontil": Method(maurer_pontil.upper, "uses range and variance; for large samples"),
        "gaffke": Method(
            gaffke.upper,
            "a Dirichlet quantile; never wider than the nest",
            pools=True,
            spreads=True,
        ),
        "anytime": Method(
            anytime.upper, "holds however often you look", anytime=True, pools=True, spreads=True
        ),
    }
)
