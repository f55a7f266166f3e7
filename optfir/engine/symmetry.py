"""Solving for complex taps among the conjugate-symmetric ones, where some optimum is among them.

About the centre, reversing and conjugating the taps conjugates the response. If that changes no term, the mean of an
optimum and its mirror image is an optimum too. Its response is real: half the unknowns, and intervals for discs.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from optfir.engine.check.inspection import Inspection
from optfir.engine.loop import Outcome
from optfir.engine.model.curved import CurvedBounds
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.finite import Pin
from optfir.engine.model.masks import Bounds
from optfir.engine.model.measures import Budget, Peak, Squares
from optfir.engine.model.model import Model
from optfir.structures.basis import Basis
from optfir.structures.free_phase import FreeBasis
from optfir.structures.linear_phase import ConjugateBasis
from optfir.support import values


class _Asymmetric(Exception):
    """Conjugation may change this part."""


def symmetric_twin(model: Model) -> Model | None:
    """The model under complex linear phase, if that has the same optimum."""
    own = model.basis
    if not (isinstance(own, FreeBasis) and own.complex_taps and 2 * own.delay == own.numtaps - 1 and model.is_single):
        return None
    basis = ConjugateBasis(own.numtaps, own.fs)
    try:
        measures, conditions, margin = (_twins(p, basis) for p in (model.measures, model.conditions, model.margin))
    except _Asymmetric:
        return None
    return replace(model, basis=basis, measures=measures, conditions=conditions, margin=margin)


def restored(outcome: Outcome, model: Model) -> Outcome:
    """The outcome on a model's twin, as one on the model."""
    if not outcome.candidate:
        return replace(outcome, model=model)
    unknowns = model.basis.unknowns(outcome.model.basis.kernel(outcome.candidate.unknowns))
    verdict = model.check(Inspection(model.basis.response(unknowns), {}))
    return replace(outcome, model=model, candidate=replace(outcome.candidate, unknowns=unknowns), verdict=verdict)


def _twins(parts: list[Any], basis: Basis) -> list[Any]:
    return [_twin(part, basis) for part in parts]


def _twin(part: Any, basis: Basis) -> Any:
    match part:
        case Deviation() if not np.iscomplexobj(part.target(part.domain.dense)[0]):
            return Deviation(part.entry, basis, part.band, part.domain)
        case Peak() | Squares():
            return type(part)(part.entry, part.factor, basis, _twins(part.deviations, basis))
        case Budget():
            return Budget(part.entry, _twins(list(part.measures), basis), part.limit)
        case CurvedBounds():
            pass
        case Bounds() if (upper := part.form.upper) is not None and not part.largest_gain:  # it is on the magnitude
            form = replace(part.form, lower=lambda f: -values.sample(upper, f, part.form.lo, part.form.hi, "a bound"))
            return type(part)(part.entry, basis, form, part.domain)
        case Pin() if not np.imag(part.form.value):
            pin = Pin(part.entry, basis, replace(part.form, value=np.real(part.form.value)))
            pin.is_null, pin.follows_lower = part.is_null, part.follows_lower
            return pin
    raise _Asymmetric
