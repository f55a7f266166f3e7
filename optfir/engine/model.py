"""A problem at one length, as conditions and measures."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from optfir.engine.bounds import Bounds
from optfir.engine.conditions import Condition
from optfir.engine.custom import Convex, Scalar
from optfir.engine.deviation import Deviation
from optfir.engine.equalities import Equalities
from optfir.engine.finite import Pin, TapBounds
from optfir.engine.measures import Budget, Measure, Peak, Squares
from optfir.engine.response import Response
from optfir.engine.signals import Stalled
from optfir.engine.state import UNKNOWNS, Block, Candidate, Entry, Finding, Inspection, Sampling
from optfir.terms.bands import Band
from optfir.terms.basis import Basis
from optfir.terms.values import Array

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


STRUCTURE = Entry("the structure")
"""The entry of conditions that no term asked for."""
