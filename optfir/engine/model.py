"""A problem at one length, compiled from terms to conditions and measures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from optfir.engine.conditions import Bounds, Condition, Deviation, Pin, TapBounds
from optfir.engine.custom import Convex, Scalar
from optfir.engine.domain import Interval, domain_of
from optfir.engine.equalities import Equalities
from optfir.engine.measures import Budget, Measure, Peak, Squares
from optfir.engine.response import Response
from optfir.engine.signals import Stalled
from optfir.engine.state import UNKNOWNS, Block, Candidate, Entry, Finding, Inspection, Sampling
from optfir.errors import LengthError, SpecificationError
from optfir.terms import forms, values
from optfir.terms.bands import Band, Points
from optfir.terms.base import Constraint, Objective, condition_forms, scaled_label, value_forms
from optfir.terms.basis import EDGE_SLACK, Basis, SymmetricBasis
from optfir.terms.values import Array

MARGIN = "common margin (error / tolerance)"
MAX_TAPS = 8_192  # dense matrices need gigabytes here
MAX_PLAIN_TAPS = 131_072  # a Remez round needs half a minute here
MOST_PLAIN_PINS = 64  # each is a dense row
FLOOR_NOISE = 50  # an objective within this many times its round-off is at the floor
SANE_TAPS = 100  # times the largest gain: round-off from larger taps is no excuse
ZERO_GAIN = 1e-9  # a target this small against the band's largest, as sin(π) is, counts as zero


@dataclass(frozen=True)
class Verdict:
    """The check of one filter against a model."""

    inspection: Inspection
    findings: list[Finding]  # one per condition
    values: list[Finding]  # one per measure
    objective: float
    noise: float  # round-off in the objective

    @property
    def holds(self) -> bool:
        """Whether every condition is met."""
        return all(finding.holds for finding in self.findings)

    @property
    def violation(self) -> float:
        """The largest miss, relative to its bound where that is not zero."""
        return max((f.excess / (abs(f.required or 0) or 1) for f in self.findings if not f.holds), default=0)


@dataclass(frozen=True)
class Model:
    """Minimise the sum of `measures` under `conditions`."""

    basis: Basis
    measures: list[Measure]
    conditions: list[Condition]
    grid: Array | None = None
    entries: list[Entry] = field(default_factory=list)  # one per constraint, in order
    margin: list[Condition] = field(default_factory=list)  # restated in the objective; met if it is ≤ 1
    unstated: dict[Entry, str] = field(default_factory=dict)  # terms that this length rules out, and why

    def check(self, inspection: Inspection) -> Verdict:
        """Measure one filter on the whole of every band."""
        findings, measured = [], []
        for condition in self.conditions:
            with condition.entry:
                findings.append(condition.judge(inspection))
        for measure in self.measures:
            with measure.entry:
                measured.append(measure.judge(inspection))
        pairs = list(zip(self.measures, measured, strict=True))
        objective = sum(measure.factor * value.achieved for measure, value in pairs)
        noise = sum(measure.factor * value.noise for measure, value in pairs)
        return Verdict(inspection, findings, measured, objective, noise)

    def at_floor(self, candidate: Candidate, verdict: Verdict) -> bool:
        """Whether the objective is down to the round-off of sane taps."""
        sane = np.abs(candidate.unknowns).max() <= SANE_TAPS * self.size
        return bool(sane and self.least == 0 and verdict.objective <= FLOOR_NOISE * verdict.noise)

    def blocks(self, at: Sampling) -> list[Block]:
        """The sampled problem."""
        blocks = []
        parts: list[Measure | Condition] = [*self.measures, *self.conditions]
        for part in parts:
            with part.entry:
                blocks += part.blocks(at)
        return blocks

    def response(self, unknowns: Array) -> Response:
        """The response of some values of the unknowns."""
        return Response(self.basis, self.basis.kernel(unknowns))

    def with_margin(self) -> Model | None:
        """The best common margin of the tolerances, or else of the masks; None if there are neither."""
        soft: dict[Condition, list[Deviation]] = {c: [c] for c in self.conditions if isinstance(c, Deviation)}
        if not soft:
            masks = {c: c.as_deviation(self.grid) for c in self.conditions if isinstance(c, Bounds)}
            soft = {mask: deviations for mask, deviations in masks.items() if deviations}
        if not soft:
            return None
        deviations = [deviation for group in soft.values() for deviation in group]
        peak = Peak(Entry(MARGIN), 1.0, self.basis, deviations)
        hard = [condition for condition in self.conditions if condition not in soft]
        return replace(self, measures=[peak], conditions=hard, margin=list(soft))

    def completed(self) -> Model:
        """The model with an objective: its own, the common margin, or failing both the taps' energy."""
        if self.measures:
            return self
        if margin := self.with_margin():
            return margin
        entry, basis = Entry("tap energy (no objective was given)"), self.basis
        everywhere = Band(basis.lowest, basis.fs / 2, 0.0, 0.5 if basis.complex_taps else 1.0)
        return replace(self, measures=[Squares(entry, 1.0, basis, Deviation.of(entry, basis, everywhere, None))])

    def parts(self) -> Iterator[Measure | Condition]:
        """Every measure and condition, those inside budgets included."""
        yield from self.measures
        for condition in self.conditions:
            yield condition
            yield from condition.measures if isinstance(condition, Budget) else []

    @cached_property
    def deviations(self) -> list[Deviation]:
        """Every band with a target."""
        groups = ([p] if isinstance(p, Deviation) else getattr(p, "deviations", []) for p in self.parts())
        return [deviation for group in groups for deviation in group]

    @cached_property
    def gain(self) -> float:
        """The largest gain that a term asks for, or 1 if none does: the size of sane taps."""
        gains = [deviation.largest_gain for deviation in self.deviations]
        gains += [c.largest_gain for c in self.conditions if isinstance(c, Bounds)]
        gains += [abs(c.form.value) for c in self.conditions if isinstance(c, Pin)]
        return max(gains, default=0.0) or 1.0

    @property
    def size(self) -> float:
        """The size of sane unknowns."""
        return self.gain**2 if self.basis.is_power else self.gain

    @property
    def least(self) -> float:
        """The objective's lower bound before any solve."""
        return -math.inf if any(measure.least < 0 for measure in self.measures) else 0.0

    @property
    def is_opaque(self) -> bool:
        """Whether a user's function is among the terms."""
        return any(isinstance(part, Convex | Scalar) for part in self.parts())

    @property
    def is_plain(self) -> bool:
        """Whether it needs no dense matrix: linear-phase minimax, or squared error with a few pins."""
        basis, kinds = self.basis, [type(measure) for measure in self.measures]
        if kinds == [Peak]:
            return not (self.conditions or basis.is_complex or basis.is_power)
        pins = len(self.conditions) <= MOST_PLAIN_PINS and all(isinstance(c, Pin) for c in self.conditions)
        return set(kinds) == {Squares} and pins and not basis.is_power

    def require_general(self) -> None:
        """Stop a plain model that is too long for dense matrices from falling back on them."""
        if self.basis.numtaps > MAX_TAPS:
            raise Stalled(f"the specialised step stalled, and the general one takes at most {MAX_TAPS:,} taps")

    @cached_property
    def exact(self) -> list[Condition]:
        """The conditions that are plainly linear equalities."""
        return [c for c in self.conditions if isinstance(c, Pin) or (isinstance(c, TapBounds) and c.is_equality)]

    @cached_property
    def equalities(self) -> Equalities:
        """The `exact` conditions, as value + rows @ unknowns = 0."""
        zero = np.zeros(self.basis.size)
        at = Sampling(Candidate(zero), self.response(zero), lambda domain: domain.dense, lambda domain: 0)
        blocks = [block for condition in self.exact for block in condition.blocks(at)]
        rows = np.concatenate([np.empty((0, len(zero))), *(block.columns[UNKNOWNS] for block in blocks)])
        return Equalities(rows, blocks, self.size)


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


def _state_power(model: Model) -> None:
    """Add what a power basis needs: a power that is nowhere negative, and double zeros at its nulls."""
    basis = model.basis
    for measures in [model.measures, *(c.measures for c in model.conditions if isinstance(c, Budget))]:
        for peak in (measure for measure in measures if isinstance(measure, Peak)):
            if len(measures) > 1:
                raise SpecificationError(
                    f"{peak.entry.label}: in a sum it is not convex under MinimumPhase. Minimise it alone, "
                    "with the other parts as limits (part <= number), or use LinearPhase or FreePhase."
                )
    pins = [condition for condition in model.conditions if isinstance(condition, Pin)]
    vanishing = {(pin.form.frequency, pin.form.derivative) for pin in pins if not pin.form.value}
    for pin in pins:
        order = pin.form.derivative
        if all((pin.form.frequency, lower) in vanishing for lower in range(order + 1)):
            pin.derivatives = [2 * order, 2 * order + 1]
    # Beside a null the power is too small to check, so its first derivative that is left is bounded there.
    nulls = sorted((pin.form.frequency, pin.derivatives[-1] + 1) for pin in pins if len(pin.derivatives) > 1)
    orders = dict(nulls)
    for lo, hi, order in [(0, basis.fs / 2, 0), *((f, f, order) for f, order in orders.items())]:
        domain = domain_of(basis, lo, hi, [], None)
        assert domain
        form = forms.Bounds(lo, hi, lower=0.0, derivative=order)
        model.conditions.append(Bounds(STRUCTURE, basis, form, domain, on_power=not order))


STRUCTURE = Entry("the structure")
"""The entry of conditions that no term asked for."""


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
