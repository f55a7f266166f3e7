"""From terms, through their forms, to a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from optfir.engine.bounds import Bounds
from optfir.engine.conditions import Condition
from optfir.engine.custom import Convex, Scalar
from optfir.engine.deviation import Deviation
from optfir.engine.domain import Interval, domain_of
from optfir.engine.finite import Pin, TapBounds
from optfir.engine.measures import Budget, Measure, Peak, Squares
from optfir.engine.model import STRUCTURE, Model
from optfir.engine.state import Entry
from optfir.errors import LengthError, SpecificationError
from optfir.terms import forms, values
from optfir.terms.bands import Band, Points
from optfir.terms.base import Constraint, Objective, condition_forms, scaled_label, value_forms
from optfir.terms.basis import EDGE_SLACK, Basis, SymmetricBasis
from optfir.terms.values import Array

ZERO_GAIN = 1e-9  # a target this small against the band's largest, as sin(π) is, counts as zero


def compile_model(
    basis: Basis,
    objective: Objective | None,
    constraints: Iterable[Constraint],
    grid: Array | None = None,
    designing: bool = True,
) -> Model:
    """State the terms at one length, on whole bands or on the points of a grid.

    When only checking someone's taps, a term that their length rules out is a miss, not an error.
    """
    measures: list[Measure] = []
    conditions: list[Condition] = []
    entries, unstated = [], {}
    for factor, term in objective.summands() if objective else ():
        with (entry := Entry(scaled_label(factor, term, basis.fs), term.decibels)):
            measures += _measures(entry, basis, value_forms(factor * term, basis), grid)
    for constraint in constraints:
        entries.append(entry := Entry(constraint.label(basis.fs), constraint.decibels))
        try:
            with entry:
                for form in condition_forms(constraint, basis):
                    conditions += _conditions(entry, basis, form, grid)
        except LengthError as error:
            if designing:
                raise
            unstated[entry] = str(error)
    model = Model(basis, measures, conditions, grid, entries, unstated=unstated)
    if designing:
        _refuse_forced_zeros(model)
        _chain_pins(model)
        if basis.is_power:
            _state_power(model)
    _share_edges(model)
    return model


def _measures(
    entry: Entry, basis: Basis, parts: tuple[tuple[float, forms.ValueForm], ...], grid: Array | None
) -> list[Measure]:
    measures: list[Measure] = []
    for factor, form in parts:
        if isinstance(form, forms.Scalar):
            measures.append(Scalar(entry, factor, basis, form))
            continue
        deviations = [one for band in form.bands for one in Deviation.of(entry, basis, band, grid)]
        if not deviations:
            raise SpecificationError("no point of the grid lies in its bands; give the grid in the units of fs.")
        if isinstance(form, forms.Peak):
            measures.append(Peak(entry, factor, basis, deviations))
        else:
            measures.append(Squares(entry, factor, basis, deviations if grid is None else _summed(deviations)))
    return measures


def _summed(deviations: list[Deviation]) -> list[Deviation]:
    """Integrals as sums over a grid's points, each with the same share of the bands' width."""
    wide = [d for d in deviations if isinstance(d.band, Band) and d.band.lo < d.band.hi]
    summed = [deviation for deviation in deviations if deviation not in wide]
    for deviation in wide:
        basis, sites = deviation.basis, deviation.domain.dense
        share = 2 / basis.fs * sum(d.band.hi - d.band.lo for d in wide) / sum(len(d.domain.dense) for d in wide)
        gain, weight = deviation.target(sites)
        points = Points(deviation.domain.frequencies(sites), gain, share * weight)
        summed += Deviation.of(deviation.entry, basis, points, None)
    return summed


def _conditions(entry: Entry, basis: Basis, form: forms.ConditionForm, grid: Array | None) -> list[Condition]:
    match form:
        case forms.Tolerance():
            return [*Deviation.of(entry, basis, form.band, grid)]
        case forms.Bounds():
            domain = domain_of(basis, form.lo, form.hi, [form.lower, form.upper], grid)
            return [Bounds(entry, basis, form, domain)] if domain else []
        case forms.Pin():
            return [Pin(entry, basis, form)]
        case forms.TapBounds():
            return [TapBounds(entry, basis, form)]
        case forms.Convex(interval=(lo, hi)):
            domain = domain_of(basis, lo, hi, [form.function], grid)
            return [Convex(entry, basis, form, domain)] if domain else []
        case forms.Convex():
            return [Convex(entry, basis, form, None)]
        case forms.Budget():
            return [Budget(entry, _measures(entry, basis, form.parts, grid), form.limit)]


def _share_edges(model: Model) -> None:
    """Have bounds that may be one-sided checked closely wherever another term begins or ends."""
    touchy = [c.domain for c in model.conditions if isinstance(c, Bounds | Convex)]
    domains = [part.domain for part in (*model.deviations, *model.conditions) if part.domain]
    pins = [condition.form.frequency for condition in model.conditions if isinstance(condition, Pin)]
    for domain in touchy:
        if isinstance(domain, Interval):
            domain.split_at(np.array([*pins, *(edge for other in domains for edge in (other.lo, other.hi))]))


def _chain_pins(model: Model) -> None:
    """Tell each pin of a zero which lower derivatives vanish with it."""
    pins = [condition for condition in model.conditions if isinstance(condition, Pin) and not condition.form.value]
    vanishing = {(pin.form.frequency, pin.form.derivative) for pin in pins}
    for pin in pins:
        f, order = pin.form.frequency, pin.form.derivative
        flat = all((f, lower) in vanishing for lower in range(1, order))
        if flat and model.basis.is_power and (f, 0) in vanishing:
            pin.derivatives = [2 * order, 2 * order + 1]
        else:
            pin.follows_lower = flat and order > 2


def _state_power(model: Model) -> None:
    """Add what a power basis needs: a power that is nowhere negative."""
    basis = model.basis
    for measures in [model.measures, *(c.measures for c in model.conditions if isinstance(c, Budget))]:
        for peak in (measure for measure in measures if isinstance(measure, Peak)):
            if len(measures) > 1:
                raise SpecificationError(
                    f"{peak.entry.label}: in a sum it is not convex under MinimumPhase. Minimise it alone, "
                    "with the other parts as limits (part <= number), or use LinearPhase or FreePhase."
                )
    pins = [condition for condition in model.conditions if isinstance(condition, Pin)]
    # Beside a null the power is too small to check, so its first derivative that is left is bounded there.
    nulls = sorted((pin.form.frequency, pin.derivatives[-1] + 1) for pin in pins if len(pin.derivatives) > 1)
    orders = dict(nulls)
    for lo, hi, order in [(0, basis.fs / 2, 0), *((f, f, order) for f, order in orders.items())]:
        domain = domain_of(basis, lo, hi, [], None)
        assert domain
        form = forms.Bounds(lo, hi, lower=0.0, derivative=order)
        model.conditions.append(Bounds(STRUCTURE, basis, form, domain, on_power=not order))


def _refuse_forced_zeros(model: Model) -> None:
    basis = model.basis
    for zero in basis.forced_zeros:
        assert isinstance(basis, SymmetricBasis)
        for entry, gain in _demands(model, zero):
            count, place = basis.numtaps, values.span(zero, zero, basis.fs)
            if zero:
                other = "an even" if basis.antisymmetric else "an odd"
                shorter = f"{count - 1} or " if count > 1 + basis.antisymmetric else ""
                remedy = f"Use {other} length, such as {shorter}{count + 1}, or keep the term below {place}."
            else:
                remedy = f"Keep the term above {place}, or use symmetric taps."
            raise (LengthError if zero else SpecificationError)(
                f"{entry.label}: it asks for a gain of {gain:g} at {place}, where a {count}-tap "
                f"{'anti' * basis.antisymmetric}symmetric filter (type {basis.type}) is always zero. {remedy}"
            )


def _demands(model: Model, f: float) -> Iterator[tuple[Entry, float]]:
    """The terms that a response of zero at `f` cannot satisfy, each with the gain that it wants."""
    slack = EDGE_SLACK * model.basis.fs
    for deviation in model.deviations:
        domain = deviation.domain
        if domain.lo - slack <= f <= domain.hi + slack:
            sites = domain.dense[np.abs(domain.frequencies(domain.dense) - f) <= slack]
            for gain, weight, _ in np.broadcast(*deviation.target(sites), sites):
                allowed = 1 / weight if weight and deviation in model.conditions else 0
                if weight and abs(gain) > max(allowed, ZERO_GAIN * deviation.largest_gain):
                    yield deviation.entry, gain
    for condition in model.conditions:
        if isinstance(condition, Pin | Bounds) and not condition.form.derivative:
            if isinstance(condition, Pin):
                gain = condition.form.value if abs(condition.form.frequency - f) <= slack else 0
            else:
                domain = condition.domain
                lower, upper = condition.limits(domain.dense[np.abs(domain.frequencies(domain.dense) - f) <= slack])
                gain = lower.max(initial=0) or upper.min(initial=0)
            if abs(gain) > ZERO_GAIN * model.gain:
                yield condition.entry, gain
