"""A problem's conditions as limits on the amplitude, and the refusal of those that a chain cannot take."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine import Model
from optfir.errors import SpecificationError
from optfir.structures.basis import Basis
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.bands import Band
from optfir.terms.fir import Fir

PROBES = 513  # frequencies at which a user's function is probed; its limits are interpolated between them
FAR = 1e6  # an amplitude that a user's function allows this far out has no limit on that side
HALVINGS = 64  # which narrow a range of FAR to 1e-13
NUDGE = 1e-9  # the relative change of an amplitude that shows which way the violation falls
ON_TAPS = (
    "it speaks of the taps, and a chain has several sets of them. Leave it out (multistage picks halfband stages "
    "itself), or design one filter with minimum_order."
)


@dataclass(frozen=True)
class Limits:
    """From `lo` to `hi`, the amplitude lies between the two arrays ``at(f)``, which may be infinite."""

    lo: float
    hi: float
    at: Callable[[Array], tuple[Any, Any]]


def refuse_terms_on_taps(model: Model) -> None:
    """Refuse, by name, any term that is not on the response."""
    for entry in model.unstated:  # its length is fixed
        raise SpecificationError(f"{entry.label}: {ON_TAPS}")
    for part in model.parts():
        with part.entry:
            fir = _Probe(model.basis)
            match getattr(part, "form", None):
                case forms.TapBounds():
                    raise SpecificationError(ON_TAPS)
                case forms.Convex(function, (lo, hi)):
                    function(fir, np.array([lo, hi]))
                case forms.Convex(function) | forms.Scalar(function):
                    function(fir)


def limits_of(condition: Any) -> Limits | None:
    """A condition as limits on the amplitude over a band, if it is no more than that."""
    if not condition.domain or condition.domain.lo == condition.domain.hi:
        return None
    match getattr(condition, "form", None) or condition.band:
        case Band() as band:
            return Limits(band.lo, band.hi, partial(_about_gain, band))
        case forms.Bounds(lo, hi, derivative=0):
            return Limits(lo, hi, condition.limits)
        case forms.Convex(interval=(lo, hi)):
            with condition.entry, suppress(_Coupled):
                return _probed(condition, np.linspace(lo, hi, PROBES))
    return None


def _about_gain(band: Band, f: Array) -> tuple[Any, Any]:
    gain, weight = band.sample(f)
    with np.errstate(divide="ignore"):
        radius = np.divide(1, weight)
    return gain - radius, gain + radius


class _Coupled(Exception):
    """A user's function speaks of more than the amplitude at each frequency."""


class _Probe(Fir):
    """A filter that has no taps. Given `f`, it has `amplitudes` there, and nothing else."""

    def __init__(self, basis: Basis, f: Array | None = None, amplitudes: Array | None = None) -> None:
        super().__init__(basis)
        self._f, self._amplitudes = f, amplitudes

    def _taps(self) -> cp.Expression:
        raise SpecificationError(ON_TAPS)

    _lags = _taps

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        if self._f is None:
            return cp.Variable(len(f))
        if derivative or not np.array_equal(f, self._f):
            raise _Coupled
        return cp.Constant(self._amplitudes)


def _probed(condition: Any, f: Array) -> Limits:
    """The limits that a user's function sets. Its violation is convex in the amplitude, so bisection finds them."""

    def violation(amplitudes: Array) -> Array:
        constraints = condition.stated(_Probe(condition.basis, f, amplitudes), f)
        if any(constraint.variables() or constraint.shape != f.shape for constraint in constraints):
            raise _Coupled
        with np.errstate(all="ignore"):
            return np.nan_to_num(sum((constraint.violation() for constraint in constraints), 0 * f), nan=np.inf)

    def boundary(holds: Callable[[Array], Array], inside: Array, outside: Array) -> Array:
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = np.where(holds(middle), (middle, outside), (inside, middle))
        return inside

    def nudged(amplitudes: Array) -> Array:
        return amplitudes + NUDGE * (np.abs(amplitudes) + 1e-3)

    far = np.full(f.shape, FAR)
    best = nudged(nudged(boundary(lambda a: violation(nudged(a)) < violation(a), -far, far)))
    if violation(best).any():
        raise _Coupled
    sides = [boundary(lambda a: violation(a) == 0, best, end) for end in (-far, far)]
    lower, upper = (np.where(np.abs(side) > FAR / 2, np.copysign(np.inf, side), side) for side in sides)
    return Limits(f[0], f[-1], lambda at: (np.interp(at, f, lower), np.interp(at, f, upper)))
