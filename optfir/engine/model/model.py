"""A problem at one length, as conditions and measures."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.equalities import Equalities
from optfir.engine.model.finite import Pin
from optfir.engine.model.magnitudes import Floor, measure_types
from optfir.engine.model.measures import Peak
from optfir.engine.model.parts import Condition, Measure, Part
from optfir.engine.model.quantifiers.worst import peak_of
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import Stalled
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.structures.basis import Basis, Pinned
from optfir.structures.response import Response
from optfir.support.deadline import Deadline
from optfir.support.entry import STRUCTURE, Entry
from optfir.support.values import Array
from optfir.terms.bands import Band

MARGIN = "common margin (error / tolerance)"
MAX_TAPS = 8_192  # dense matrices need gigabytes here
MAX_PLAIN_TAPS = 131_072  # a Remez round needs half a minute here
MOST_PLAIN_PINS = 64  # each is a dense row
FLOOR_NOISE = 50  # an objective within this many times its round-off is at the floor
SANE_TAPS = 100  # times the largest gain: round-off from larger taps is no excuse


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
    def rank(self) -> tuple[float, float]:
        """Lower for the better of two filters: first by how far it misses, then by its objective."""
        return self.violation, self.objective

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
    implied_gain: float = 1.0  # stands in where no built-in term asks for one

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
        parts: list[Part] = [*self.measures, *self.conditions]
        for part in parts:
            with part.entry:
                blocks += part.blocks(at)
        return blocks

    def with_margin(self) -> Model | None:
        """The best common margin of the tolerances, or else of the masks; None if there are neither."""
        softened = {c: tolerances for c in self.conditions if (tolerances := c.as_tolerances(self.grid))}
        soft = {condition: softened[condition] for condition in softened if condition.deviations} or softened
        if not soft:
            return None
        peak = peak_of(Entry(MARGIN), 1.0, [error for group in soft.values() for error in group])
        hard = [condition for condition in self.conditions if condition not in soft]
        return replace(self, measures=[peak], conditions=hard, margin=list(soft))

    def completed(self) -> Model:
        """The model with an objective: its own, the common margin, or failing both the taps' energy."""
        if self.measures:
            return self
        if margin := self.with_margin():
            return margin
        entry = Entry("tap energy (no objective was given)")
        return replace(self, measures=[_energy(entry, basis) for basis in self.basis.filters()])

    def parts(self) -> Iterator[Part]:
        """Every measure and condition, those inside budgets included."""
        yield from self.measures
        for condition in self.conditions:
            yield condition
            yield from condition.measures

    @property
    def is_single(self) -> bool:
        """Whether its terms are finitely many, and all speak of its own basis, as the fast steps need."""
        parts = [part for part in (*self.parts(), *self.deviations) if part.entry is not STRUCTURE]
        return not self.for_alls and all(getattr(part, "basis", self.basis) is self.basis for part in parts)

    @property
    def for_alls(self) -> list[Any]:
        """The parts that stand for every value of a parameter."""
        return [one for part in self.parts() for one in (part, *part.errors) if one.varies]

    def each_view(self) -> list[Model]:
        """For each thing that terms speak of, a model of their bands and conditions on it. It is not for solving."""
        if self.basis.sole and self.is_single:
            return [self]
        inner = [one for c in self.conditions for one in (c.lasting.values() if c.varies else [c])]
        stated = [c for c in inner if c.entry is not STRUCTURE]
        views: dict[Basis, tuple[list[Measure], list[Condition]]] = defaultdict(lambda: ([], []))
        for deviation in (d for d in dict.fromkeys(self.deviations) if d not in stated):
            views[deviation.basis][0].append(Peak(deviation.entry, 1.0, deviation.basis, [deviation]))
        for condition in stated:
            for basis in getattr(condition, "bases", None) or filter(None, [getattr(condition, "basis", None)]):
                views[basis][1].append(condition)
        own = {basis: parts for basis, parts in views.items() if basis is not self.basis or basis.sole}
        return [Model(basis, *parts, self.grid, implied_gain=self.gain) for basis, parts in own.items()]

    @cached_property
    def deviations(self) -> list[Deviation]:
        """Every band with a target."""
        return [deviation for part in self.parts() for deviation in part.deviations]

    @cached_property
    def gain(self) -> float:
        """The largest gain that a term asks for: the size of sane taps."""
        return self._stated_gain or self.implied_gain

    @property
    def _stated_gain(self) -> float:
        return max((part.largest_gain for part in (*self.deviations, *self.conditions)), default=0.0)

    def with_implied_gain(self) -> Model:
        """The same, knowing of any gain above 1 that only users' functions ask for: how far they are from no filter."""
        if self._stated_gain or not self.is_opaque:
            return self
        at, size = replace(self._at_zero(lambda domain: domain.thin(1)), guesses_scales=False), 0.0
        for block in self.blocks(at):
            if block.is_users and (norm := np.abs(block.columns[UNKNOWNS]).max()):
                needs = -block.value if block.cone == "nonneg" else np.abs(block.value)
                size = max(size, needs[block.columns[UNKNOWNS].any(axis=1)].max() / norm)
        gain = self.basis.fixed_gain * (size if self.basis.amplitude.affine else math.sqrt(size))
        return replace(self, implied_gain=max(float(gain), 1.0))

    def _at_zero(self, sites: Callable[[Domain], Array]) -> Sampling:
        zero = np.zeros(self.basis.size)
        return Sampling(Candidate(zero), self.basis.response(zero), sites, lambda domain: 0)

    @cached_property
    def size(self) -> float:
        """The size of sane unknowns."""
        views = {self.basis} if self.basis.sole else {deviation.basis for deviation in self.deviations} or {self.basis}
        sizes = [view.amplitude.to_linear(self.gain / view.fixed_gain) for view in views]
        return max(float(np.median(sizes)), float(bool(self.basis.constant)))

    @property
    def least(self) -> float:
        """The objective's lower bound before any solve."""
        return -math.inf if any(measure.least < 0 for measure in self.measures) else 0.0

    @property
    def is_opaque(self) -> bool:
        """Whether a user's function is among the terms."""
        return any(part.is_opaque for part in self.parts())

    def require_general(self) -> None:
        """Stop a plain model that is too long for dense matrices from falling back on them."""
        if self.basis.numtaps > MAX_TAPS or self.basis.designed.numtaps * self.basis.length > 2 * MAX_TAPS**2:
            raise Stalled(f"the specialised step stalled, and the general one takes at most {MAX_TAPS:,} taps")

    @property
    def pins(self) -> list[Pin]:
        """The equalities at one frequency."""
        return [condition for condition in self.conditions if isinstance(condition, Pin)]

    @property
    def pinned(self) -> Pinned:
        """The pins, as a basis needs them."""
        return _pinned(self.pins)

    def pinned_of(self, member: Basis) -> Pinned:
        """What the pins fix of one filter alone."""
        views = dict.fromkeys(pin.basis for pin in self.pins if pin.basis.sole is member)
        each = [view.own_pins(_pinned([pin for pin in self.pins if pin.basis is view])) for view in views]
        nulls = dict.fromkeys(null for pinned in each for null in pinned.nulls)
        return Pinned(list(nulls), [value for pinned in each for value in pinned.values])

    def realised(self, verdict: Verdict, careful: bool, deadline: Deadline) -> Response:
        """The response of the taps that a checked solution stands for. See `Basis.realise`."""
        response, dips = verdict.inspection.response, dict[Any, float]()
        for condition, finding in zip(self.conditions, verdict.findings, strict=True):
            if isinstance(condition, Floor):
                dips.setdefault(condition.basis.sole, finding.excess)
        members = {member: response.member(member) for member in self.basis.members}
        final = [m.realise(own, self.pinned_of(m), dips.get(m, 0.0), careful, deadline) for m, own in members.items()]
        return response if final == list(members.values()) else self.basis.assembled(final)

    @property
    def masks(self) -> list[Deviation]:
        """The masks that have a middle, as tolerances about it."""
        tolerances = (one for c in self.conditions if not c.deviations for one in c.as_tolerances(None))
        return [deviation for one in tolerances for deviation in one.deviations]

    @cached_property
    def exact(self) -> list[Condition]:
        """The conditions that are plainly linear equalities."""
        return [c for c in self.conditions if c.is_equality]

    @cached_property
    def equalities(self) -> Equalities:
        """The `exact` conditions, as value + rows @ unknowns = 0."""
        at = self._at_zero(lambda domain: domain.dense)
        blocks = [block for condition in self.exact for block in condition.blocks(at)]
        rows = np.concatenate([np.empty((0, self.basis.size)), *(block.columns[UNKNOWNS] for block in blocks)])
        return Equalities(rows, blocks, self.size)


def _pinned(pins: list[Pin]) -> Pinned:
    nulls = [pin for pin in pins if len(pin.derivatives) > 1]
    return Pinned(
        [(pin.form.frequency, pin.form.derivative) for pin in nulls],
        [(pin.form.frequency, pin.form.derivative, pin.target.real) for pin in pins if pin not in nulls],
    )


def _energy(entry: Entry, basis: Basis) -> Measure:
    everywhere = Band(basis.lowest, basis.fs / 2, 0.0, 0.5 if basis.complex_taps else 1.0)
    return measure_types(basis)[1](entry, 1.0, basis, Deviation.of(entry, basis, everywhere, None))
