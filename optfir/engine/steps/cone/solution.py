"""Recovering a candidate, its lower bound and its prices from a solved programme."""

from collections import defaultdict

import numpy as np

from optfir.engine.model.state import Candidate, Price
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.numerics.blocks import UNKNOWNS
from optfir.support.entry import Entry
from optfir.support.values import Array

BINDING = 1e-5  # the share of the duals from which a term is said to bind
ACTIVE = 1e-2  # the slack under which a row counts towards fixing the solution
TRUSTED_MOVE = 1e3  # a solution this many ranges away was badly scaled, so its bound is not used


class Solution:
    """The solution `y` of a conditioned problem under some back-off. Costs are in the sampled problem's units."""

    def __init__(self, problem: Conditioned, back_off: float, y: Array, duals: Array) -> None:
        self.problem, self.back_off, self._y, self._duals = problem, back_off, y, duals
        self._row_duals, self._box_duals = np.split(duals, [len(problem.divisor)])
        self.cost = problem.constant + problem.unit * problem.plain.objective(y)
        stack, start = problem.stack, problem.stack.start
        change = stack.equalities.shift + stack.equalities.expand(problem.transform @ y)
        moved = {key: start.extras.get(key, 0) + change[part] for key, part in stack.columns.items()}
        self.candidate = Candidate(start.unknowns + moved.pop(UNKNOWNS), moved)
        self.largest = float(np.abs(self.candidate.unknowns).max())

    def bound(self) -> float:
        """A lower bound on the cost with no back-off, from the Lagrangian. An inexact solve only lowers it."""
        plain, y, duals = self.problem.plain, self._y, self._duals
        distance = self.problem.stack.unit_norm + np.linalg.norm(y)
        imbalance = np.linalg.norm(plain.gradient(y) - duals @ plain.matrix) * distance
        return self.cost - self.problem.unit * float(duals @ (plain.matrix @ y + plain.offset) + imbalance)

    @property
    def is_well_scaled(self) -> bool:
        """Whether it lies near enough to the start for its bound to be trusted."""
        return bool(np.linalg.norm(self._y) <= TRUSTED_MOVE * self.problem.stack.unit_norm)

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

    def box_cost(self) -> float:
        """About what doubling the box would gain."""
        problem = self.problem
        return problem.unit * problem.box * float((self._box_duals / problem.box_divisor).sum())

    def is_unique(self) -> bool | None:
        """Whether enough rows of a linear programme bind to fix its solution; None for other programmes."""
        programme = self.problem.programme(self.back_off)
        if programme.curvature is not None or any(cones.kind != "nonneg" for cones in programme.cones):
            return None
        return bool(np.count_nonzero(programme.matrix @ self._y + programme.offset < ACTIVE) >= len(self._y))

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
        residual = stack.value[stack.squares] + stack.reduced[stack.squares] @ (problem.transform @ self._y)
        by_row = np.concatenate([-multipliers, 2 * residual, np.ones(len(stack.value[stack.costs]))])
        for entry, rate in stack.equalities.rates(by_row @ stack.matrix).items():
            rates[entry] += rate
            shares[entry] += 1e-2 * rate * stack.size / problem.scale
        return {entry: Price(slope * rate, shares[entry] > BINDING) for entry, rate in rates.items()}

    def _multipliers(self) -> Array:
        """The duals of the stack's own rows."""
        return self.problem.unit * self._row_duals / self.problem.divisor
