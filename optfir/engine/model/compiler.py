"""From terms, through their forms, to a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from optfir.engine.check.domain import Interval, domain_of
from optfir.engine.model.deviation import ZERO_GAIN, Deviation
from optfir.engine.model.finite import LagBounds, Pin, TapBounds
from optfir.engine.model.magnitudes import Floor, measure_types
from optfir.engine.model.masks import Bounds, Cap
from optfir.engine.model.measures import Budget
from optfir.engine.model.model import Model
from optfir.engine.model.parts import Condition, Measure
from optfir.engine.model.users.functions import Convex, Scalar
from optfir.errors import LengthError, SpecificationError
from optfir.structures.basis import EDGE_SLACK, Basis
from optfir.support import values
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.bands import Band, Points
from optfir.terms.base import Constraint, Objective, condition_forms, scaled_label, value_forms
from optfir.terms.gaps import caps, passband
from optfir.terms.rolloff import Rolloff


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
    entries, unstated, stated = [], {}, []
    for factor, term in objective.summands() if objective else ():
        with (entry := Entry(scaled_label(factor, term, basis.fs), term.decibels)):
            measures += _measures(entry, basis, value_forms(factor * term, basis), grid)
    for constraint in constraints:
        entries.append(entry := Entry(constraint.label(basis.fs), constraint.decibels))
        try:
            with entry:
                for form in condition_forms(constraint, basis):
                    conditions += _conditions(entry, basis, form, grid)
                    stated.append((entry, form))
        except LengthError as error:
            if designing:
                raise
            unstated[entry] = str(error)
    conditions += _by_context(basis, objective, stated, grid)
    model = Model(basis, measures, conditions, grid, entries, unstated=unstated)
    _merge_pins(model)
    _chain_pins(model)
    if designing:
        _refuse_forced_zeros(model)
        _refuse_sums(model)
        _add_floors(model)
    _share_edges(model)
    return model


def _measures(
    entry: Entry, basis: Basis, parts: tuple[tuple[float, forms.ValueForm], ...], grid: Array | None
) -> list[Measure]:
    measures: list[Measure] = []
    peak, squares = measure_types(basis)
    for factor, form in parts:
        if isinstance(form, forms.Scalar):
            measures.append(Scalar(entry, factor, basis, form))
            continue
        deviations = [one for band in form.bands for one in Deviation.of(entry, basis, band, grid)]
        if not deviations:
            raise SpecificationError("no point of the grid lies in its bands; give the grid in the units of fs.")
        if isinstance(form, forms.Peak):
            measures.append(peak(entry, factor, basis, deviations))
        else:
            measures.append(squares(entry, factor, basis, deviations if grid is None else _summed(deviations)))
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
        case forms.Gaps() | Rolloff():
            return []  # until every band is known
        case forms.Tolerance():
            return [*Deviation.of(entry, basis, form.band, grid)]
        case forms.Bounds():
            domain = domain_of(basis, form.lo, form.hi, [form.lower, form.upper], grid)
            return [Bounds(entry, basis, form, domain)] if domain else []
        case forms.Pin():
            return [Pin(entry, basis, form)]
        case forms.LagBounds():
            return [LagBounds(entry, basis, form)]
        case forms.TapBounds():
            return [TapBounds(entry, basis, form)]
        case forms.Convex(interval=(lo, hi)):
            domain = domain_of(basis, lo, hi, [form.function], grid)
            return [Convex(entry, basis, form, domain)] if domain else []
        case forms.Convex():
            return [Convex(entry, basis, form, None)]
        case forms.Budget():
            return [Budget(entry, _measures(entry, basis, form.parts, grid), form.limit)]


def _by_context(
    basis: Basis, objective: Objective | None, stated: list[tuple[Entry, forms.ConditionForm]], grid: Array | None
) -> Iterator[Condition]:
    """What depends on the other bands. An objective's count even where a factor of zero switches it off."""

    def others() -> list[object]:
        aims = [aim for _, term in (objective.summands() if objective else ()) for _, aim in value_forms(term, basis)]
        return [*aims, *(other for _, other in stated)]

    for entry, form in stated:
        if isinstance(form, Rolloff):
            with entry:
                yield from _conditions(entry, basis, form.facing(passband(basis, others())), grid)
        if isinstance(form, forms.Gaps):
            for cap in caps(basis, others(), form.delta):
                if domain := domain_of(basis, cap.lo, cap.hi, [], grid):
                    yield Cap(entry, basis, cap, domain)


def _share_edges(model: Model) -> None:
    """Have bounds that may be one-sided checked closely wherever another term begins or ends."""
    edges = _edges(model)
    for condition in model.conditions:
        if isinstance(condition, Bounds | Convex) and isinstance(condition.domain, Interval):
            condition.domain.split_at(edges if condition.basis is model.basis else condition.basis.fold(edges)[0])


def _edges(model: Model) -> Array:
    """Where a term begins or ends, or pins a value."""
    domains = [part.domain for part in (*model.deviations, *model.conditions) if part.domain]
    return np.array([*(pin.form.frequency for pin in model.pins), *(edge for d in domains for edge in (d.lo, d.hi))])


def _merge_pins(model: Model) -> None:
    """Give one frequency to pins that only rounding parts, as it does 0.6 and 0.2 * 3. Else they would pin a slope."""
    for before, pin in pairwise(sorted(model.pins, key=lambda pin: pin.form.frequency)):
        if pin.form.frequency - before.form.frequency <= 4 * np.spacing(abs(pin.form.frequency)):
            pin.form = replace(pin.form, frequency=before.form.frequency)


def _chain_pins(model: Model) -> None:
    """Tell each pin of a zero which lower derivatives vanish with it."""
    pins = [pin for pin in model.pins if not pin.form.value]
    vanishing = {(pin.form.frequency, pin.form.derivative) for pin in pins}
    for pin in pins:
        f, order = pin.form.frequency, pin.form.derivative
        flat = all((f, lower) in vanishing for lower in range(1, order))
        if flat and (f, 0) in vanishing:
            pin.is_null, pin.derivatives = True, model.basis.amplitude.zeros(order)
        pin.follows_lower = flat and order > 2 and len(pin.derivatives) == 1


def _refuse_sums(model: Model) -> None:
    for measures in [model.measures, *(condition.measures for condition in model.conditions)]:
        for measure in measures:
            if len(measures) > 1 and not measure.adds:
                raise SpecificationError(
                    f"{measure.entry.label}: in a sum it is not convex under {model.basis.name}. Minimise it alone, "
                    "with the other parts as limits (part <= number), or use LinearPhase or FreePhase."
                )


def _add_floors(model: Model) -> None:
    designed = model.basis.designed
    for lo, hi, derivative in model.basis.floors(model.pinned.nulls):
        domain = domain_of(designed, lo, hi, [], None)
        assert domain
        model.conditions.append(Floor(designed, forms.Bounds(lo, hi, lower=0.0, derivative=derivative), domain))


def _refuse_forced_zeros(model: Model) -> None:
    basis, slack = model.basis, EDGE_SLACK * model.basis.fs
    for zero in basis.zeros(_edges(model)):
        aimed = (deviation for deviation in model.deviations if deviation not in model.conditions)
        demands = [(d.entry, gain) for d in aimed for gain in d.demands(zero, slack, level=0)]
        for condition in model.conditions:
            least = 0 if condition.deviations else ZERO_GAIN * model.gain
            demands += [(condition.entry, gain) for gain in condition.demands(zero, slack) if abs(gain) > least]
        for entry, gain in demands:
            place = values.span(zero, zero, basis.fs)
            raise (LengthError if basis.zero_needs_length(zero) else SpecificationError)(
                f"{entry.label}: it asks for a gain of {gain:g} at {place}, where {basis.explain_zero(zero, place)}"
            )
