"""A problem's conditions as limits on the amplitude, and the refusal of those that a chain cannot take."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine import Model, Stalled, amplitude_limits
from optfir.errors import SpecificationError
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.bands import Band
from optfir.terms.fir import Fir

PROBES = 513  # frequencies at which a user's function is evaluated, once, since that is slow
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
            fir = _Tapless(model.basis)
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
        case forms.Convex(interval=(lo, hi)) if sample := amplitude_limits(condition):
            with suppress(Stalled):
                lower, upper, *_ = sample(probes := np.linspace(lo, hi, PROBES))
                return Limits(lo, hi, lambda f: (np.interp(f, probes, lower), np.interp(f, probes, upper)))
    return None


def _about_gain(band: Band, f: Array) -> tuple[Any, Any]:
    gain, weight = band.sample(f)
    with np.errstate(divide="ignore"):
        radius = np.divide(1, weight)
    return gain - radius, gain + radius


class _Tapless(Fir):
    """A filter that has a response and nothing else."""

    def _taps(self) -> cp.Expression:
        raise SpecificationError(ON_TAPS)

    _lags = _taps

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        return cp.Variable(len(f))
