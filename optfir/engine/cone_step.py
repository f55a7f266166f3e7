"""The general step: any terms, sampled, conditioned, and solved as a cone programme."""

import math

import numpy as np

from optfir.engine import least_squares
from optfir.engine.conditioning import Conditioned
from optfir.engine.conditions import Bounds
from optfir.engine.grid import Grid
from optfir.engine.model import Model, Verdict
from optfir.engine.programme import Solver
from optfir.engine.signals import Deadline, NoSolution, Stalled
from optfir.engine.state import Block, Candidate, Sampling
from optfir.engine.step import Step
from optfir.terms.values import Array

FIRST_HAIR = 0.1  # times tol: how far inside its bound a strict row is held, against its range
HAIR_SHARE = 0.2  # of the allowed gap, the part that the hair may cost
HAIR_RANGE = (1e-10, 1e-4)  # below, solvers do not resolve it; above, users would notice
ACCURACY = 1e-5  # times tol: the accuracy asked of the solver
THRIFT = 0.01  # times tol: the price of tap size that breaks ties between optima
LARGE_TAPS = 2  # times the largest gain
MOST_ROUNDS = 50
PATIENCE = 10  # rounds without a better bound, violation or gap

NOT_UNIQUE = "The optimum is not unique; these are small taps that reach it."
LIMITED = (
    "Round-off limits this design: the taps reach {:.3g}, and larger ones would drown the error in it. "
    "The lower bound covers filters whose taps are no larger."
)


class ConeStep(Step):
    """Exchange on a grid, with `solver` for each sampled problem."""

    def __init__(self, model: Model, tol: float, deadline: Deadline, solver: Solver, name: str) -> None:
        super().__init__(model, tol, deadline)
        self.name, self._solver = name, solver
        self._grid = Grid()
        self._hair = max(FIRST_HAIR * min(tol, 1e-4), HAIR_RANGE[0])
        self._last: Candidate | None = None
        self._record, self._idle = np.full(3, math.inf), 0

    def first(self) -> Candidate:
        model = self.model
        model.require_general()
        masked = any(isinstance(c, Bounds) and c.largest_gain for c in model.conditions)
        if model.is_opaque or model.basis.is_power or masked or not model.deviations:
            return self._solve(Candidate(np.zeros(model.basis.size)))
        # The objective's error is not known yet, so its bands lean as hard as the tightest tolerance.
        bounded = [deviation in model.conditions for deviation in model.deviations]
        weights = np.array([deviation.largest_weight for deviation in model.deviations])
        tightest, heaviest = (
            weights.max(initial=0, where=bounded),
            weights.max(initial=0, where=np.logical_not(bounded)),
        )
        lean = (tightest / heaviest) ** 2 if tightest and heaviest else 1.0
        factors = [1.0 if is_bound else lean for is_bound in bounded]
        return Candidate(least_squares.start(model, model.deviations, self.deadline, factors))

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        self.model.require_general()
        solved = candidate is self._last
        if solved:
            self._watch(candidate, verdict)
        self._grid.exchange(verdict.inspection.scans, solved)
        return self._solve(candidate)

    def _watch(self, candidate: Candidate, verdict: Verdict) -> None:
        gap = verdict.objective - candidate.bound if verdict.holds else math.inf
        scores = np.array([-candidate.bound, verdict.violation or math.inf, gap])
        margins = [self.tol * abs(candidate.bound) / 10, scores[1] / 4, scores[2] / 4]
        with np.errstate(invalid="ignore"):
            self._idle = 0 if np.any(scores + margins < self._record) else self._idle + 1
        self._record = np.minimum(self._record, scores)
        if self._idle >= PATIENCE or self._grid.rounds >= MOST_ROUNDS:
            raise Stalled(f"the exchange made no progress with the {self.name} solver")

    def _solve(self, start: Candidate) -> Candidate:
        model = self.model
        self.deadline.check()
        blocks = model.blocks(
            Sampling(start, model.response(start.unknowns), self._grid.sites, self._grid.lasting)
        )
        sampled = Conditioned(blocks, start, model.size)
        y, duals = self._run(sampled)
        candidate, cost = sampled.candidate(y), sampled.cost(y)
        objective, slope = model.measures[0].from_cost(cost)
        allowed = self.tol * abs(objective) / (slope or 1)  # the gap, as a cost
        candidate.bound = model.measures[0].from_cost(sampled.bound(y, duals))[0]
        candidate.prices = sampled.prices(y, duals, slope)
        unit_cost, noise_cost = sampled.hair_costs(duals)
        candidate.resolution = slope * 2 * noise_cost
        if model.least < 0 and abs(cost - sampled.cost(0 * y)) < 1e-3 * sampled.scale:
            candidate.resolution += 1e-7 * sampled.scale  # a user's objective may be zero at its optimum
        if self._hair:
            self._hair = float(np.clip(HAIR_SHARE * allowed / max(unit_cost, 1e-300), *HAIR_RANGE))

        largest = float(np.abs(candidate.unknowns).max())
        large = largest > LARGE_TAPS * model.size
        if sampled.priced and sampled.scale > 10 * abs(cost) and sampled.tap_price(y) > allowed:
            candidate.bound = -math.inf  # the taps were priced against an error far above this one
        elif large and sampled.tap_price(y) > allowed:
            candidate.notes = (LIMITED.format(largest),)
        elif not sampled.is_unique(y, duals):
            candidate.notes = (NOT_UNIQUE,)
        if large or (sampled.priced and candidate.notes):
            self._shrink(candidate, blocks, start, cost + HAIR_SHARE * allowed)
        self._last = candidate
        return candidate

    def _run(self, sampled: Conditioned) -> tuple[Array, Array]:
        """Solve with the hair or, where the constraints leave no room for one, with less or none."""
        while True:
            try:
                return self._solver(
                    sampled.programme(self._hair), ACCURACY * min(self.tol, 1e-4), self.deadline
                )
            except (NoSolution, Stalled):
                if not self._hair:
                    raise
                self._hair = HAIR_RANGE[0] * 10 if self._hair > HAIR_RANGE[0] * 100 else 0.0

    def _shrink(self, candidate: Candidate, blocks: list[Block], start: Candidate, most: float) -> None:
        """Swap in smaller taps, if they cost no more than `most`."""
        thrifty = Conditioned(blocks, start, self.model.size, THRIFT * min(self.tol, 1e-4))
        try:
            y, _ = self._solver(thrifty.programme(self._hair), ACCURACY * min(self.tol, 1e-4), self.deadline)
        except (NoSolution, Stalled):
            return
        if thrifty.cost(y) <= most:
            smaller = thrifty.candidate(y)
            candidate.unknowns, candidate.extras = smaller.unknowns, smaller.extras
