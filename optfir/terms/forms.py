"""The few mathematical forms in which every term is stated.

A term says what it wants by returning forms. The engine solves and checks forms, and never sees the
term's class. "The amplitude" below is whatever the structure's band terms speak of.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from optfir.support.values import Array, Profile
from optfir.terms.bands import Band, Points

__all__ = ["Bounds", "Budget", "Convex", "Peak", "Pin", "Scalar", "Squares", "TapBounds", "Tolerance"]


@dataclass(frozen=True)
class Tolerance:
    """weight·|amplitude − gain| ≤ 1 on a band. With no objective, these share the common margin."""

    band: Band | Points


@dataclass(frozen=True)
class Bounds:
    """lower ≤ the amplitude, or one of its derivatives per radian, ≤ upper, from `lo` to `hi`."""

    lo: float
    hi: float
    lower: Profile | None = None
    upper: Profile | None = None
    derivative: int = 0


@dataclass(frozen=True)
class Delay(Bounds):
    """The same on the group delay, in samples."""

    derivative: int = 1


@dataclass(frozen=True)
class Gaps:
    """|H| ≤ delta wherever the other forms have no band. It becomes `Bounds` once they are all known."""

    delta: float | None = None


@dataclass(frozen=True)
class Pin:
    """The amplitude, or one of its derivatives per radian, equals `value` at one frequency."""

    frequency: float
    value: complex = 0.0
    derivative: int = 0


@dataclass(frozen=True)
class TapBounds:
    """lower ≤ transform(taps) ≤ upper, where `transform` is linear and acts along the first axis."""

    transform: Callable[[Array], Array]
    lower: Any = None
    upper: Any = None


@dataclass(frozen=True)
class LagBounds(TapBounds):
    """The same on the taps' autocorrelation, from lag 0."""


@dataclass(frozen=True)
class Interference:
    """The autocorrelation is 1/factor at lag 0, and its sizes at ±factor, ±2·factor, ... sum to `limit` times that."""

    factor: int
    limit: float


@dataclass(frozen=True)
class Convex:
    """The cvxpy constraints ``function(fir)``, or ``function(fir, f)`` for every f of an `interval`."""

    function: Callable[..., Any]
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Peak:
    """The value max weight·|amplitude − gain| over the bands."""

    bands: tuple[Band | Points, ...]


@dataclass(frozen=True)
class Squares:
    """The value (1/π)∫ weight·|amplitude − gain|² dω over the bands; over single points, the sum."""

    bands: tuple[Band | Points, ...]


@dataclass(frozen=True)
class Scalar:
    """The value of the convex cvxpy expression ``function(fir)``."""

    function: Callable[..., Any]


@dataclass(frozen=True)
class On:
    """A form that speaks of these bases, in place of the term's own."""

    bases: tuple[Any, ...]
    form: Any


@dataclass(frozen=True)
class Worst:
    """The largest of some sums of values."""

    choices: tuple["Parts", ...]


@dataclass(frozen=True)
class ForAll:
    """``stated(p)`` for every p from `lo` to `hi`: condition forms that hold, or a sum of values at its largest."""

    lo: float
    hi: float
    stated: Callable[[float], Any]


ValueForm = Peak | Squares | Scalar | On | Worst | ForAll
Parts = tuple[tuple[float, ValueForm], ...]
"""Σ factor·value."""


def scaled(parts: Parts, factor: float) -> Parts:
    """A sum of values, times a factor."""
    return tuple((factor * own, form) for own, form in parts)


@dataclass(frozen=True)
class Budget:
    """Σ factor·value ≤ limit, over (factor, value form) pairs."""

    parts: Parts
    limit: float


ConditionForm = Tolerance | Bounds | Gaps | Pin | TapBounds | Interference | Convex | Budget | On | ForAll
