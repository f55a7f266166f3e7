"""Recovering a candidate, its lower bound and its prices from a solved programme."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from optfir.engine.model.state import Price
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.support.entry import Entry
from optfir.support.values import Array

BINDING = 1e-5  # the share of the duals from which a term is said to bind
STRAY = 10  # times the relative gap: the share that rows keep on the central path without binding
JUSTIFYING = 1e-3  # against the cost's slope: a force that the solver is sure to have felt
HEMMED = 30  # ranges
ACTIVE = 0.1  # the slack under which a row counts towards fixing the solution
TRUSTED_MOVE = 1e3  # a solution this many ranges away was badly scaled, so its bound is not used


class Solution:
    """The solution `y` of a conditioned problem under some back-off. Costs are in the sampled problem's units."""

    def __init__(self, problem: Conditioned, back_off: float, y: Array, duals: Array) -> None:
        self.problem, self.back_off, self._y, self._duals = problem, back_off, y, duals
        self._row_duals, self._box_duals = np.split(duals, [problem.stack.cones.stop])
        self._slack = problem.plain.times(y) + problem.plain.offset
        self.cost = problem.constant + problem.unit * problem.plain.objective(y)
        self.candidate = problem.stack.candidate(*problem.change(y))
        self.largest = float(np.abs(self.candidate.unknowns).max())
        self.is_in_doubt = False

    def bound(self) -> float:
        """A lower bound on the cost with no back-off, from the Lagrangian. An inexact solve only lowers it."""
        plain, y, duals = self.problem.plain, self._y, self._duals
        distance = self.problem.stack.unit_norm + plain.distance(y)
        imbalance = plain.imbalance(y, plain.gradient(y) - plain.adjoint(duals), distance)
        return self.cost - self.problem.unit * float(duals @ self._slack + imbalance)

    @property
    def is_trusted(self) -> bool:
        """Whether its bound may be used: it is not in doubt, and lies near enough to the start."""
        is_near = self.problem.plain.distance(self._y) <= TRUSTED_MOVE * self.problem.stack.unit_norm
        return is_near and not self.is_in_doubt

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
        return problem.unit * problem.box * float((self._box_duals / problem.divisor[len(self._row_duals) :]).sum())

    def is_unique(self) -> bool | None:
        """Whether enough rows of a linear programme bind to fix its taps; None for other programmes."""
        programme = self.problem.plain
        if programme.curvature is not None or any(cones.kind != "nonneg" for cones in programme.cones):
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
        residual = stack.value[stack.squares] + stack.reduced[stack.squares] @ problem.change(self._y)[0]
        by_row = np.concatenate([-multipliers, 2 * residual, np.ones(len(stack.value[stack.costs]))])
        for entry, rate in stack.equalities.rates(by_row @ stack.matrix).items():
            rates[entry] += rate
            shares[entry] += 1e-2 * rate * stack.size / problem.scale
        return {entry: Price(slope * rate, shares[entry] > self._binding_share) for entry, rate in rates.items()}

    def doubted(self) -> set[Hashable]:
        """The authors whose narrow ranges the duals do not justify: rows that are squeezed exert no net force."""
        stack, doubted = self.problem.stack, set()
        for author in stack.guessers():
            own = np.zeros(len(self._duals))
            for rows in (rows for block, rows in stack.blocks() if block.author is author and block.cone != "cost"):
                own[rows] = self._duals[rows]
            if np.linalg.norm(self.problem.plain.adjoint(own)) <= max(self._binding_share, JUSTIFYING):
                doubted.add(author)
        return doubted

    def unhemmed(self, authors: set[Hashable]) -> dict[Hashable, Array]:
        """For each author, its families of rows that have no bound of their own within a few ranges, or one beyond."""
        stack, families = self.problem.stack, {}
        for author in authors:
            own = [(block, rows) for block, rows in stack.blocks() if block.author is author]
            labels = np.concatenate([block.families for block, _ in own])
            stated = np.concatenate([np.zeros(len(b.value)) if b.relax is None else b.relax for b, _ in own]) > 0
            far = np.concatenate([self._slack[rows] >= HEMMED for _, rows in own])
            families[author] = np.union1d(labels[stated & far], np.setdiff1d(labels, labels[stated]))
        return families

    @cached_property
    def _binding_share(self) -> float:
        return max(BINDING, STRAY * float(self._duals @ self._slack) / self.problem.stack.unit_norm)

    def _multipliers(self) -> Array:
        """The duals of the stack's own rows."""
        return self.problem.unit * self._row_duals / self.problem.divisor[: len(self._row_duals)]
