"""A convex problem that no filter of a given one can beat: its terms on the magnitude, under minimum phase.

Every filter has a minimum-phase twin of the same length, magnitude and autocorrelation, and ||H| − |g|| ≤ |H − g|.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optfir.problem import Problem
from optfir.structures.basis import Basis
from optfir.structures.minimum_phase import MinimumPhase
from optfir.support import values
from optfir.terms import forms
from optfir.terms.bands import Band, Points
from optfir.terms.base import Constraint, Objective, Sum, condition_forms, value_forms


@dataclass(frozen=True, eq=False, repr=False)
class _Relaxed(Constraint, Objective):
    """Some forms, under the label of the term that they come from."""

    text: str
    stated: Any

    def conditions(self, basis: Basis) -> Iterable[forms.ConditionForm]:
        return list(self.stated)

    def value(self, basis: Basis) -> Any:
        return self.stated

    def label(self, fs: float) -> str:
        return self.text


def relaxed(problem: Problem, basis: Basis) -> Problem | None:
    """The relaxation of a problem with one real filter; None if its objective is not on the magnitude."""
    if not basis.sole or basis.lowest:
        return None
    parts = value_forms(problem.minimize, basis) if problem.minimize else ()
    aims = [(factor, _bare(form)) for factor, form in parts]
    if not all(isinstance(form, forms.Peak | forms.Squares) for _, form in aims):
        return None
    summands = [(factor, _Relaxed("the objective", type(form)(tuple(map(_size, form.bands))))) for factor, form in aims]
    terms = [
        _Relaxed(term.label(basis.fs), kept)
        for term in problem.subject_to
        if (kept := [one for form in condition_forms(term, basis) for one in _on_magnitude(_bare(form), basis)])
    ]
    objective = Sum(tuple(summands)) if summands else None
    return problem.replace(numtaps=basis.numtaps, minimize=objective, subject_to=terms, structure=MinimumPhase())


def _bare(form: Any) -> Any:
    """In a problem of one filter by itself, `on` says nothing."""
    return _bare(form.form) if isinstance(form, forms.On) else form


def _on_magnitude(form: Any, basis: Basis) -> Iterator[Any]:
    """What a form implies of the magnitude, where that is simple."""
    match form:
        case forms.Tolerance() if type(form) is forms.Tolerance:  # a subclass may depend on terms that are left out
            yield forms.Tolerance(_size(form.band))
        case forms.Pin(derivative=0):
            yield replace(form, value=abs(form.value))
        case forms.Bounds(derivative=0) if not basis.amplitude.signed:
            yield form
        case forms.Bounds(derivative=0, lower=float(lower), upper=float(upper)):
            yield replace(form, lower=max(lower, -upper, 0.0), upper=max(upper, -lower))
        case forms.Interference():
            yield form


def _size(band: Any) -> Band | Points:
    if isinstance(band.gain, float | complex | np.ndarray):
        return replace(band, gain=np.abs(band.gain))
    return replace(band, gain=lambda f: np.abs(values.sample(band.gain, f, band.lo, band.hi, "the gain")))
