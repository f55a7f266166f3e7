"""Recovering a candidate, its lower bound and its prices from a solved programme."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from optfir.engine.model.state import Price
from optfir.engine.steps.cone.conditioning import Conditioned, orthonormaliser
from optfir.numerics.operator import Operator
from optfir.support.entry import Entry
from optfir.support.values import Array

BINDING = 1e-5  # the share of the duals from which a term is said to bind
STRAY = 10  # times the relative gap: the share that rows keep on the central path without binding
FELT = 1e-3  # against the cost's slope: a force that the solver is sure to have felt
ACTIVE = 0.1  # the slack under which a row counts towards fixing the solution


class Solution:
    """The solution `y` of a conditioned problem under some back-off. Costs are in the sampled problem's units."""

    def __init__(self, problem: Conditioned, back_off: float, y: Array, duals: Array) -> None:
        self.problem, self.back_off, self._y, self._duals = problem, back_off, y, duals
        self._row_duals, self._box_duals = np.split(duals, [problem.stack.cones.stop])
        self._slack, self._squares = np.split(problem.plain.times(y) + problem.plain.offset, [len(duals)])
        self.cost = problem.unit * problem.plain.objective(y, self._squares)
        self.candidate, variables = problem.stack.candidate(*problem.change(y))
        self.largest = float(np.abs(variables / problem.stack.extents)[problem.watched].max())
        self._box_forces = np.subtract(*np.split(self._box_duals / problem.divisor[len(self._row_duals) :], 2))

    @cached_property
    def imbalance(self) -> float:
        """What the duals' residual may cost the bound."""
        problem, residual = self.problem, self.problem.plain.residual(self._duals, self._squares)
        plain = replace(problem.plain, limits=problem.limits(self._doubt))
        return problem.unit * plain.imbalance(residual, self._y)

    @cached_property
    def _doubt(self) -> float:
        """The stack's doubt, less that of terms which bind: rows whose range is far too narrow exert no net force."""
        stack, plain, doubt = self.problem.stack, self.problem.plain, 1.0
        for entry in (entry for entry, own in stack.doubts.items() if own > 1):
            duals = np.zeros(len(plain.offset))
            for block, rows in stack.blocks():
                if block.is_users and block.entry is entry and rows.stop <= stack.cones.stop:
                    duals[rows] = self._duals[rows]
            if plain.force(plain.adjoint(duals)) <= max(self._binding_share, FELT):
                doubt = max(doubt, stack.doubts[entry])
        return doubt

    def bound(self) -> float:
        """The Lagrangian's bound on the cost in the box, with no back-off. An inexact solve only lowers it."""
        return self.cost - self.problem.unit * float(self._duals @ self._slack) - self.imbalance

    def review(self) -> float:
        """Show the candidate to the rows that are local models. Gives how much they overstate the bound."""
        excess, multipliers = 0.0, self._multipliers()
        for block, rows in self.problem.stack.blocks():
            for review in block.reviews:
                price = 1.0 if block.cone == "cost" else multipliers[rows.start]
                excess += max(float(price), 1e-300) * review(self.candidate)
        return excess

    def back_off_costs(self) -> tuple[float, float]:
        """The cost of one unit of back-off, and that of the further back-off by round-off."""
        duals = self.problem.unit * self._row_duals
        return float(duals @ self.problem.unit_back_off), float(duals @ self.problem.noise_back_off)

    @property
    def box_rate(self) -> float:
        """How fast the cost falls as the box grows."""
        return self.problem.unit * float(np.abs(self._box_forces) @ self.problem.stack.extents[self.problem.boxed])

    def fall(self, radius: float) -> float:
        """The most that the bound falls in a box of this radius, given that the rows too limit how far it is filled."""
        problem, stack, most = self.problem, self.problem.stack, self.box_rate * radius
        if isinstance(stack.reduced, Operator) and not stack.is_small:  # only a QR can show so wide a box
            return most
        forces = self._box_forces @ stack.equalities.expand(orthonormaliser(stack, radius))[problem.boxed]
        return min(problem.unit * stack.unit_norm * self._doubt * float(np.linalg.norm(forces)), most)

    def is_unique(self) -> bool | None:
        """Whether enough rows of a linear programme bind to fix its taps; None for other programmes."""
        programme = self.problem.plain
        if self._squares.size or any(cones.kind != "nonneg" for cones in programme.cones):
            return None
        return bool(np.count_nonzero(self._slack < ACTIVE + self.back_off) >= self.problem.stack.is_tap.sum())

    def prices(self, slope: float) -> dict[Entry, Price]:
        """Term by term, what relaxing it would gain. `slope` is the objective's, against the cost."""
        problem, stack, multipliers = self.problem, self.problem.stack, self._multipliers()
        rates: dict[Entry, float] = defaultdict(float)
        shares: dict[Entry, float] = defaultdict(float)
        for block, rows in stack.blocks():
            if block.entry and block.relax is not None:
                rates[block.entry] += float(multipliers[rows] @ block.relax)
                counted = block.relax > 0 if block.relax.any() else slice(None)
                shares[block.entry] += float(np.abs(self._row_duals[rows][counted]).sum()) / stack.unit_norm
        residual = self._squares * np.sqrt(problem.unit / 2)
        by_row = np.concatenate([-multipliers, 2 * residual, np.ones(len(stack.value[stack.costs]))])
        for entry, rate in stack.equalities.rates(by_row @ stack.matrix).items():
            rates[entry] += rate
            shares[entry] += 1e-2 * rate * stack.size / problem.scale
        return {entry: Price(slope * rate, shares[entry] > self._binding_share) for entry, rate in rates.items()}

    @cached_property
    def _binding_share(self) -> float:
        return max(BINDING, STRAY * float(self._duals @ self._slack) / self.problem.stack.unit_norm)

    def _multipliers(self) -> Array:
        """The duals of the stack's own rows."""
        return self.problem.unit * self._row_duals / self.problem.divisor[: len(self._row_duals)]
