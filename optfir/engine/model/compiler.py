"""From terms, through their forms, to a model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from optfir.engine.check.domain import Interval, domain_of
from optfir.engine.model.deviation import ZERO_GAIN
from optfir.engine.model.finite import TapBounds
from optfir.engine.model.magnitudes import Floor
from optfir.engine.model.masks import Bounds
from optfir.engine.model.model import Model
from optfir.engine.model.parts import Condition, Measure
from optfir.engine.model.translation import Placed, Translator, placed, require_sum
from optfir.engine.model.users.functions import Convex
from optfir.errors import LengthError, NotConvexError, SpecificationError
from optfir.structures.basis import EDGE_SLACK, Basis
from optfir.support import values
from optfir.support.entry import STRUCTURE, Entry
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.base import Constraint, Objective, condition_forms, scaled_label, value_forms


def compile_model(
    basis: Basis,
    objective: Objective | None,
    constraints: Iterable[Constraint],
    grid: Array | None = None,
    designing: bool = True,
    local: bool = False,
) -> Model:
    """State the terms at one length, on whole bands or on the points of a grid.

    When only checking someone's taps, a term that their length rules out is a miss, not an error. Conditions that
    are not convex may be checked, but only a search for a `local` optimum may design under them.
    """
    bare, summands = basis.view(None), objective.summands() if objective else ()
    stated: dict[Entry, list[Any]] = {}
    unstated: dict[Entry, str] = {}

    @cache
    def others(own: Entry) -> list[Placed]:
        """An objective's bands count even where a factor of zero switches it off."""
        aims = [aim for _, term in summands for aim in value_forms(term, bare)]
        return list(placed([*aims, *(form for entry in stated if entry is not own for form in stated[entry])], bare))

    def attempt(entry: Entry, state: Any) -> list[Any]:
        try:
            with entry:
                return state()
        except LengthError as error:
            if designing:
                raise
            unstated[entry] = str(error)
            return []

    measures: list[Measure] = []
    for factor, term in summands:
        with (entry := Entry(scaled_label(factor, term, basis.fs), term.decibels)):
            measures += Translator(entry, (bare,), grid, list).measures(value_forms(factor * term, bare))
    for constraint in constraints:
        entry = Entry(constraint.label(basis.fs), constraint.decibels)
        stated[entry] = attempt(entry, partial(condition_forms, constraint, bare))
    conditions: list[Condition] = []
    for entry, own in stated.items():
        conditions += attempt(entry, partial(Translator(entry, (bare,), grid, partial(others, entry)).together, own))

    model = Model(basis, measures, conditions, grid, list(stated), unstated=unstated)
    for each in model.each_view():
        _merge_pins(each)
        _chain_pins(each)
        if designing:
            _refuse_forced_zeros(each)
            _refuse_sign_change(each)
    if designing:
        for condition in (condition for condition in conditions if condition.curvature and not local):
            raise NotConvexError(f"{condition.entry.label}: {condition.curvature}")
        require_sum(measures)
        _add_floors(model)
    if basis.constant:
        model.conditions.append(TapBounds(STRUCTURE, basis.constant, forms.TapBounds(np.asarray, 1.0, 1.0)))
    _share_edges(model)
    return model


def _share_edges(model: Model) -> None:
    """Have bounds that may be one-sided checked closely wherever another term begins or ends."""
    bounds = [c for c in model.conditions if isinstance(c, Bounds | Convex) and isinstance(c.domain, Interval)]
    edges = {each.basis: _edges(each) for each in model.each_view()} if bounds else {}
    for condition in bounds:
        is_floor, member = condition.entry is STRUCTURE, condition.basis.sole
        shared = [
            basis.image(f) if is_floor else f for basis, f in edges.items() if basis.sole is member or not is_floor
        ]
        assert isinstance(condition.domain, Interval)
        condition.domain.split_at(np.concatenate([np.empty(0), *shared]))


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


def _add_floors(model: Model) -> None:
    for member in model.basis.members:
        for lo, hi, derivative in member.floors(model.pinned_of(member).nulls):
            domain = domain_of(alone := model.basis.alone(member), lo, hi, [], None)
            assert domain
            model.conditions.append(Floor(alone, forms.Bounds(lo, hi, lower=0.0, derivative=derivative), domain))


def _demands(model: Model, f: float) -> list[tuple[Entry, Any]]:
    """The gains that terms ask for at a frequency, where zero would not do."""
    slack, aimed = EDGE_SLACK * model.basis.fs, (d for d in model.deviations if d not in model.conditions)
    demands = [(d.entry, gain) for d in aimed for gain in d.demands(f, slack, level=0)]
    for condition in model.conditions:
        least = 0 if condition.deviations else ZERO_GAIN * model.gain
        demands += [(condition.entry, gain) for gain in condition.demands(f, slack) if abs(gain) > least]
    return demands


def _refuse_forced_zeros(model: Model) -> None:
    basis = model.basis
    for zero in basis.zeros(_edges(model)):
        for entry, gain in _demands(model, zero):
            place = values.span(zero, zero, basis.fs)
            raise (LengthError if basis.zero_needs_length(zero) else SpecificationError)(
                f"{entry.label}: it asks for a gain of {gain:g} at {place}, where {basis.explain_zero(zero, place)}"
            )


def _refuse_sign_change(model: Model) -> None:
    """At an even length, a real amplitude changes its sign from −fs/2 to fs/2, though they are one frequency."""
    basis = model.basis
    if basis.lowest and basis.amplitude.signed and basis.delay % 1:
        below, above = (_demands(model, side * basis.fs / 2) for side in (-1, 1))
        for entry in (entry for entry, gain in below for _, other in above if gain * other > 0):
            raise LengthError(
                f"{entry.label}: it asks for a gain across Nyquist, where the amplitude of an even number of "
                "conjugate-symmetric taps changes sign. Use an odd length."
            )
