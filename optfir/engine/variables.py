"""Values for users' own variables when the taps are given."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.measures import Constant, Miss
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.parts import Part
from optfir.engine.model.state import Sampling
from optfir.engine.solving import MISS_TOL, Conflict, run_steps
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.structures.linear_phase import SymmetricBasis
from optfir.structures.response import Response
from optfir.support.deadline import Deadline
from optfir.support.values import Array

VARIABLE_TOL = 1e-7  # a few variables are cheap to fit well
CLOSE_UP = 1e3  # times the miss: how far the variables are then expected to move


def fit_variables(model: Model, response: Response) -> dict[Hashable, Array]:
    """The best values of the users' own variables for a fixed filter; failing that, those that miss the least.

    Terms that share none are fitted apart, so that one which cannot hold takes no other with it.
    """
    extras: dict[Hashable, Array] = {}
    size = max(model.basis.amplitude.to_linear(float(np.abs(response.taps).sum())), 1.0)
    for group in _linked([*model.measures, *model.conditions]):
        measures, conditions = [m for m in model.measures if m in group], [c for c in model.conditions if c in group]
        given = _Given(SymmetricBasis(1, model.basis.fs), measures, conditions, implied_gain=size, response=response)
        extras |= _fitted(given)
    return extras


def _fitted(given: Model) -> dict[Hashable, Array]:
    if given.measures and (best := _solved(given, VARIABLE_TOL)) and best.verdict.holds:
        return best.candidate.extras
    if not given.conditions:
        return best.candidate.extras if best else {}
    nearest = _solved(replace(given, measures=[_Shortfall(given.conditions)], conditions=[]), MISS_TOL)
    if not nearest or nearest.verdict.objective > 0 >= nearest.bound:
        # One miss for all constraints cannot resolve those in far smaller units. Any point inside them will do.
        inside = _solved(replace(given, measures=[Constant(0.0)]), MISS_TOL)
        nearest = inside if inside and inside.verdict.holds else nearest
    return nearest.candidate.extras if nearest else {}


def _solved(model: Model, tol: float) -> Any:
    """The loop's outcome, if it has a candidate."""
    with suppress(Conflict):
        outcome = run_steps(model, None, tol, Deadline())
        return outcome if outcome.candidate else None
    return None


def _linked(parts: list[Part]) -> list[list[Part]]:
    """The parts that have variables, in groups that share none."""
    groups: list[list[Part]] = []
    for part in (part for part in parts if part.variables):
        touched = [group for group in groups if any(set(part.variables) & set(other.variables) for other in group)]
        groups = [*(group for group in groups if group not in touched), [*(p for g in touched for p in g), part]]
    return groups


class _Shortfall(Miss):
    """A miss that is zero only once every condition holds. The solve seeks room, since a design leaves little."""

    room = 1.0

    def blocks(self, at: Sampling) -> list[Block]:
        """Each later round looks as closely as the last one missed, since a solver's accuracy is relative."""
        blocks = super().blocks(at)
        if self in at.candidate.extras and all(block.cone in ("cost", "zero", "nonneg") for block in blocks):
            miss = self.judge(Inspection(at.response, at.candidate.extras)).achieved
            for block in (block for block in blocks if block.is_users and miss):
                block.widest = np.minimum(block.widest, CLOSE_UP * miss)
        return blocks

    def judge(self, inspection: Inspection) -> Finding:
        return Finding(max((one.excess for one in self._findings(inspection) if not one.holds), default=0.0))


@dataclass(frozen=True)
class _Given(Model):
    """A model whose terms speak of one `response`, of any taps. Its basis has one idle unknown, held at zero."""

    response: Response = field(kw_only=True)

    def check(self, inspection: Inspection) -> Verdict:
        given = Inspection(self.response, inspection.extras, inspection.polished)
        given.scans = inspection.scans
        return replace(super().check(given), inspection=inspection)

    def blocks(self, at: Sampling) -> list[Block]:
        candidate = replace(at.candidate, unknowns=self.response.basis.unknowns_of(self.response.taps))
        blocks = super().blocks(replace(at, candidate=candidate, response=self.response, is_given=True))
        for block in blocks:
            block.columns.pop(UNKNOWNS, None)
        return [*blocks, Block("zero", {UNKNOWNS: np.ones((1, 1))}, at.candidate.unknowns)]
