"""The general step: sample, condition, solve, recover."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.engine.steps.cone.convergence import Progress
from optfir.engine.steps.cone.grid import BRISK_ROUNDS, Grid
from optfir.engine.steps.cone.programme import Solver
from optfir.engine.steps.cone.safeguards import BACK_OFF_SHARE, LIMITED, MOST_BACK_OFF, SMALL_BOX, BackOff, Box
from optfir.engine.steps.cone.solution import Solution
from optfir.engine.steps.cone.stack import Stack
from optfir.engine.steps.squares import weighted_fit
from optfir.engine.steps.step import Step
from optfir.support.deadline import Deadline

ACCURACY = 1e-3  # times tol: the accuracy asked of the solver
FAR_OFF, EARLY_ACCURACY = 0.1, 3e-4  # while the last filter is this far off, a rough solve finds the peaks
NEAR = 0.2  # the shortfall under which a bound is stated on its nearer side only
BOX_SHARE = 0.02  # of the allowed gap: the gain from doubling the box that is worth a larger one
TINY_ERROR = 1e-4  # times the gain: from an error this small, a failure may be one of scale
REGULARISATION = 1e-6  # of the objective, per sane unit of the taps' energy: it only breaks ties
MOST_ROUNDS = 50

NOT_UNIQUE = "The optimum is not unique; these are small taps that reach it."


class ConeStep(Step):
    """Exchange on a grid, with `solver` for each sampled problem."""

    def __init__(self, model: Model, tol: float, deadline: Deadline, solver: Solver, name: str) -> None:
        super().__init__(model, tol, deadline)
        self.name, self._solver, self._accuracy = name, solver, ACCURACY * min(tol, 1e-4)
        self._grid, self._progress = self._new_grid(), Progress(tol)
        self._back_off, self._box = BackOff(min(tol, 1e-4)), Box(model)
        self._began_cold, self._last_scale = False, math.inf
        self._last: Candidate | None = None

    def first(self) -> Candidate:
        model = self.model
        model.require_general()
        masked = any(c.domain and c.largest_gain and not c.deviations for c in model.conditions)
        if model.is_opaque or not model.basis.amplitude.affine or masked or not model.deviations:
            return self._start_cold()
        # The objective's error is not known yet, so its bands lean as hard as the tightest tolerance.
        bounded = np.array([deviation in model.conditions for deviation in model.deviations])
        weights = np.array([deviation.largest_weight for deviation in model.deviations])
        tightest, heaviest = weights[bounded].max(initial=0), weights[~bounded].max(initial=0)
        factors = np.where(bounded, 1.0, (tightest / heaviest) ** 2 if tightest and heaviest else 1.0)
        start = weighted_fit(model, self.deadline, factors.tolist())
        if np.abs(start).max() > SMALL_BOX * model.size:
            return self._start_cold()
        return Candidate(start)

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        self.model.require_general()
        solved = candidate is self._last
        if solved:
            self._watch(candidate, verdict)
        else:
            self._box.enclose(candidate.unknowns, least=self._box.radius)
        self._grid.exchange(verdict.inspection.scans, solved)
        if self.model.at_floor(candidate, verdict):
            with suppress(NoSolution, Stalled):
                return self._project(candidate)
        parts = zip(self.model.measures, verdict.values, strict=True)
        total = sum(measure.factor * value.achieved for measure, value in parts if measure.least == 0)
        try:
            return self._round(candidate, total)
        except (NoSolution, Stalled):
            if self._began_cold or total > TINY_ERROR * self.model.gain:
                raise
        self._grid = self._new_grid()  # the constraints may force an error too far above this one to reach
        return self._start_cold()

    def _new_grid(self) -> Grid:
        return Grid([pin.form.frequency for pin in self.model.pins])

    def _start_cold(self) -> Candidate:
        self._began_cold = True
        return self._round(Candidate(np.zeros(self.model.basis.size)), 0.0)

    def _watch(self, candidate: Candidate, verdict: Verdict) -> None:
        """Thicken the grid if the response escapes between its sites, and give up if nothing improves."""
        self._progress.note(verdict, max(candidate.bound, self.model.least))
        if self._progress.needs_more_sites:
            self._grid.thicken()
        if self._progress.has_stalled or self._grid.rounds >= MOST_ROUNDS:
            raise Stalled(f"the exchange made no progress with the {self.name} solver")

    def _round(self, start: Candidate, total: float) -> Candidate:
        self._last = self._recover(self._solve(self._sample(start, total)))
        return self._last

    def _project(self, start: Candidate) -> Candidate:
        """The nearest filter inside the constraints. Minimising an error that is round-off would chase noise."""
        problem = Conditioned(self._sample(start, 0.0), self._box.radius)
        programme = problem.programme(MOST_BACK_OFF)
        nearest = replace(programme, cost=0 * programme.cost, curvature=np.eye(len(programme.cost)))
        self._last = Solution(problem, MOST_BACK_OFF, *self._solver(nearest, self._accuracy, self.deadline)).candidate
        return self._last

    def _sample(self, start: Candidate, total: float) -> Stack:
        model, grid = self.model, self._grid
        self.deadline.check()
        # So near the optimum, no error will swing to the far side of its bound.
        near = self._progress.shortfall < NEAR and not self._box.is_needed
        lasting = (lambda domain: 0) if near else grid.lasting
        blocks = model.blocks(Sampling(start, model.basis.response(start.unknowns), grid.sites, lasting, total))
        self.deadline.check()
        return Stack(blocks, start, model.size)

    def _solve(self, stack: Stack) -> Solution:
        """Solve; and if that fails, solve with no back-off and ever wider boxes, to see which was in the way."""
        self._box.limit_for(stack)
        radii = self._box.radii()
        with suppress(NoSolution, Stalled):
            return self._solve_within(stack, radii[0], self._back_off.amount)
        for radius in radii[:-1]:
            with suppress(NoSolution, Stalled):
                solution = self._solve_within(stack, radius, 0.0)
                break
        else:
            solution = self._solve_within(stack, radii[-1], 0.0)
        if solution.problem.box == radii[0] and stack.start.unknowns.any():
            self._back_off.retreat()
        return solution

    def _solve_within(self, stack: Stack, radius: float, back_off: float) -> Solution:
        """Condition and solve; and again with the box's rows, if they were left out and turn out to be needed."""
        self.deadline.check()
        problem = Conditioned(stack, radius, self._box.is_needed, self.noise_multiple)
        try:
            solved = self._solver(problem.programme(back_off), self._accuracy_for(problem, back_off), self.deadline)
            solution = Solution(problem, back_off, *solved)
            if problem.is_confined or solution.largest <= radius:
                return solution
        except Stalled:
            if problem.is_confined:
                raise
        self._box.is_needed = True
        return self._solve_within(stack, radius, back_off)

    def _accuracy_for(self, problem: Conditioned, back_off: float) -> float:
        if problem.is_confined:
            return self._accuracy / 10
        early = self._progress.shortfall > FAR_OFF and self._grid.rounds < BRISK_ROUNDS
        if early and problem.stack.start.unknowns.any():
            return EARLY_ACCURACY
        return min(self._accuracy, max(back_off / 100, 1e-9))

    def _recover(self, solution: Solution) -> Candidate:
        """The candidate with its bound, prices and notes. The safeguards adapt to what they cost."""
        candidate, scale, from_cost = solution.candidate, solution.problem.scale, self.model.measures[0].from_cost
        objective, slope = from_cost(solution.cost)
        gap = self.tol * abs(objective) / (slope or 1)  # that is allowed, as a cost
        bound = solution.bound() - solution.review()
        candidate.bound = from_cost(bound)[0] if solution.is_well_scaled else -math.inf
        candidate.prices = solution.prices(slope)
        back_off_price, noise_cost = solution.back_off_costs()
        candidate.resolution = slope * 2 * noise_cost
        if self.model.least < 0 and scale > self._last_scale / 2:
            candidate.resolution += 1e-7 * scale  # a user's objective may be zero at its optimum
        self._last_scale = scale
        self._back_off.adapt(back_off_price, gap, self._grid.rounds)

        radius, negligible = solution.problem.box, BOX_SHARE * gap + self._accuracy / 3 * scale
        if solution.largest < 0.99 * radius or solution.box_cost() <= negligible:
            self._box.enclose(candidate.unknowns)
            self._break_ties(solution, solution.cost + BACK_OFF_SHARE * gap + REGULARISATION * scale)
            return candidate
        # Far from feasible, large taps may only be escaping between the sites.
        widen = bool(solution.problem.stack.start.unknowns.any()) and self._progress.violation < FAR_OFF
        if self._box.outgrow(radius, widen):
            candidate.bound = -math.inf
        else:
            candidate.notes = (LIMITED,)
        return candidate

    def _break_ties(self, solution: Solution, most: float) -> None:
        """Where the optimum is not unique, swap in the one with the least energy, if it costs at most `most`."""
        candidate, problem, unique = solution.candidate, solution.problem, solution.is_unique()
        candidate.notes = (NOT_UNIQUE,) if unique is False else ()
        free = problem.is_confined if unique is None else not unique
        if free and np.linalg.norm(candidate.unknowns) > self.model.size / 2:
            programme = problem.programme(solution.back_off, REGULARISATION)
            with suppress(NoSolution, Stalled):
                small = Solution(problem, 0.0, *self._solver(programme, self._accuracy / 10, self.deadline))
                if small.cost <= most:
                    candidate.unknowns = small.candidate.unknowns
                    candidate.extras = candidate.extras | small.candidate.extras
