"""The general step: any terms, sampled, conditioned, and solved as a cone programme."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import NoSolution, Stalled, Unbounded
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.engine.steps.cone.convergence import Progress
from optfir.engine.steps.cone.grid import BRISK_ROUNDS, Grid
from optfir.engine.steps.cone.programme import Solver
from optfir.engine.steps.cone.stack import Stack
from optfir.engine.steps.squares import weighted_fit
from optfir.engine.steps.step import Step
from optfir.structures.response import EPS
from optfir.support.deadline import Deadline
from optfir.support.entry import STRUCTURE
from optfir.support.values import Array

FIRST_HAIR = 0.1  # times tol: how far inside its bound a strict row is held, against its range
HAIR_SHARE = 0.2  # of the allowed gap, the part that the hair may cost
HAIR_RANGE = (1e-10, 1e-4)  # below, solvers do not resolve it; above, users would notice
MENDING_HAIR = 0.1  # with the objective at round-off, room costs nothing
ACCURACY = 1e-3  # times tol: the accuracy asked of the solver
FAR_OFF, EARLY_ACCURACY = 0.1, 3e-4  # while the last filter is this far off, a rough solve finds the peaks
NEAR = 0.2  # the shortfall under which a bound is stated on its nearer side only
SMALL_BOX = 2  # times the largest gain: taps stay within this unless larger ones do better
BOX_GROWTH = 100
BOX_SHARE = 0.02  # of the allowed gap: the gain from doubling the box that is worth a larger one
BOX_NOISE = 2e5 * EPS  # the largest box keeps all the taps' round-off 1e3 under the tightest range
TRUSTED_MOVE = 1e3  # a solution this many ranges away was badly scaled, so its bound is not used
TINY_ERROR = 1e-4  # times the gain: from an error this small, a failure may be one of scale
THRIFT = 1e-6  # of the objective, per sane unit of the taps' energy: it only breaks ties
MOST_ROUNDS = 50

NOT_UNIQUE = "The optimum is not unique; these are small taps that reach it."
LIMITED = (
    "Round-off limits this design: larger taps would do better, but drown the error in it. "
    "The lower bound covers filters whose taps are no larger."
)


class ConeStep(Step):
    """Exchange on a grid, with `solver` for each sampled problem."""

    def __init__(self, model: Model, tol: float, deadline: Deadline, solver: Solver, name: str) -> None:
        super().__init__(model, tol, deadline)
        self.name, self._solver, self._accuracy = name, solver, ACCURACY * min(tol, 1e-4)
        self._grid, self._began_cold = self._new_grid(), False
        self._hair, self._most_hair = max(FIRST_HAIR * min(tol, 1e-4), HAIR_RANGE[0]), math.inf
        self._box, self._confine, self._scale = SMALL_BOX * model.size, False, math.inf
        self._last: Candidate | None = None
        self._progress = Progress(tol)

    def first(self) -> Candidate:
        model = self.model
        model.require_general()
        masked = any(c.domain and c.largest_gain and not c.deviations for c in model.conditions)
        if model.is_opaque or not model.basis.amplitude.affine or masked or not model.deviations:
            return self._solve_cold()
        # The objective's error is not known yet, so its bands lean as hard as the tightest tolerance.
        bounded = np.array([deviation in model.conditions for deviation in model.deviations])
        weights = np.array([deviation.largest_weight for deviation in model.deviations])
        tightest, heaviest = weights[bounded].max(initial=0), weights[~bounded].max(initial=0)
        factors = np.where(bounded, 1.0, (tightest / heaviest) ** 2 if tightest and heaviest else 1.0)
        start = weighted_fit(model, self.deadline, factors.tolist())
        if np.abs(start).max() > SMALL_BOX * model.size:
            return self._solve_cold()
        return Candidate(start)

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        self.model.require_general()
        solved = candidate is self._last
        if solved:
            self._watch(candidate, verdict)
        else:
            self._box = max(self._box, SMALL_BOX * float(np.abs(candidate.unknowns).max()))
        self._grid.exchange(verdict.inspection.scans, solved)
        if self.model.at_floor(candidate, verdict):
            with suppress(NoSolution, Stalled):
                return self._mend(candidate)
        parts = zip(self.model.measures, verdict.values, strict=True)
        total = sum(measure.factor * value.achieved for measure, value in parts if measure.least == 0)
        try:
            return self._solve(candidate, total)
        except (NoSolution, Stalled):
            if self._began_cold or total > TINY_ERROR * self.model.gain:
                raise
        self._grid = self._new_grid()  # the constraints may force an error too far above this one to reach
        return self._solve_cold()

    def _new_grid(self) -> Grid:
        return Grid([pin.form.frequency for pin in self.model.pins])

    def _solve_cold(self) -> Candidate:
        self._began_cold = True
        return self._solve(Candidate(np.zeros(self.model.basis.size)), 0.0)

    def _watch(self, candidate: Candidate, verdict: Verdict) -> None:
        """Thicken the grid if the response escapes between its sites, and give up if nothing improves."""
        self._progress.note(verdict, max(candidate.bound, self.model.least))
        if self._progress.needs_more_sites:
            self._grid.thicken()
        if self._progress.has_stalled or self._grid.rounds >= MOST_ROUNDS:
            raise Stalled(f"the exchange made no progress with the {self.name} solver")

    def _stack(self, start: Candidate, total: float) -> Stack:
        model, grid = self.model, self._grid
        self.deadline.check()
        # So near the optimum, no error will swing to the far side of its bound.
        near = self._progress.shortfall < NEAR and not self._confine
        lasting = (lambda domain: 0) if near else grid.lasting
        at = Sampling(start, model.basis.response(start.unknowns), grid.sites, lasting, total)
        blocks = model.blocks(at)
        self.deadline.check()
        return Stack(blocks, start, model.size)

    def _mend(self, start: Candidate) -> Candidate:
        """The nearest filter inside the constraints. Minimising an error that is round-off would chase noise."""
        sampled = Conditioned(self._stack(start, 0.0), self._box)
        programme = sampled.programme(MENDING_HAIR)
        nearest = replace(programme, cost=0 * programme.cost, curvature=np.eye(len(programme.cost)))
        self._last = sampled.candidate(self._solver(nearest, self._accuracy, self.deadline)[0])
        return self._last

    def _solve(self, start: Candidate, total: float) -> Candidate:
        model, stack = self.model, self._stack(start, total)
        stated = [rows for block, rows in stack.blocks() if block.cone != "cost" and block.entry is not STRUCTURE]
        heaviest = max([1 / model.size, *((stack.heft[rows] / stack.range[rows]).max(initial=0) for rows in stated)])
        limit = max(1 / (BOX_NOISE * heaviest), SMALL_BOX * model.size)
        sampled, hair, y, duals = self._run(stack, limit)

        candidate, cost = sampled.candidate(y), sampled.cost(y)
        objective, slope = model.measures[0].from_cost(cost)
        allowed = self.tol * abs(objective) / (slope or 1)  # the gap, as a cost
        bound = sampled.bound(y, duals) - sampled.review(candidate, duals)
        if np.linalg.norm(y) <= TRUSTED_MOVE * sampled.reach:
            candidate.bound = model.measures[0].from_cost(bound)[0]
        candidate.prices = sampled.prices(y, duals, slope)
        hair_cost, noise_cost = sampled.hair_costs(duals)
        candidate.resolution = slope * 2 * noise_cost
        if model.least < 0 and sampled.scale > self._scale / 2:
            candidate.resolution += 1e-7 * sampled.scale  # a user's objective may be zero at its optimum
        # An exchange that drags on gets whatever room is cheap.
        roomiest = min(HAIR_RANGE[1] * 10 ** max(self._grid.rounds - 2, 0), MENDING_HAIR, self._most_hair)
        self._hair = min(max(HAIR_SHARE * allowed / max(hair_cost, 1e-300), HAIR_RANGE[0]), roomiest)
        self._last, self._scale = candidate, sampled.scale

        largest = float(np.abs(candidate.unknowns).max())
        negligible = BOX_SHARE * allowed + self._accuracy / 3 * sampled.scale
        if largest < 0.99 * sampled.box or sampled.box_cost(duals) <= negligible:
            self._box = SMALL_BOX * max(model.size, largest)
            unique = sampled.is_unique(y, hair)
            candidate.notes = (NOT_UNIQUE,) if unique is False else ()
            free = sampled.is_confined if unique is None else not unique
            if free and np.linalg.norm(candidate.unknowns) > model.size / 2:
                self._shrink(candidate, sampled, hair, cost + HAIR_SHARE * allowed + THRIFT * sampled.scale)
        else:
            self._outgrow_box(candidate, sampled.box, limit, informed=bool(start.unknowns.any()))
        return candidate

    def _outgrow_box(self, candidate: Candidate, box: float, limit: float, informed: bool) -> None:
        """Larger taps would do better: allow them next time or, at the `limit`, say that round-off forbids."""
        may_be_unbounded = self.model.least < 0
        if may_be_unbounded and box > 0.1 * self.model.size / BOX_NOISE:
            raise Unbounded("the objective has no minimum")
        if box >= limit / 2 and not may_be_unbounded:
            self._box, candidate.notes = box, (LIMITED,)
            return
        confined = informed and self._progress.violation < FAR_OFF  # else they may only escape between sites
        self._box, candidate.bound = box * (BOX_GROWTH if confined else 1), -math.inf

    def _run(self, stack: Stack, limit: float) -> tuple[Conditioned, float, Array, Array]:
        """Solve; and if that fails, solve with no hair and the largest box, to see which was in the way."""
        box = self._box if self.model.least < 0 else min(self._box, limit)
        with suppress(NoSolution, Stalled):
            return self._attempt(stack, box, self._hair)
        for wider in dict.fromkeys([box, min(BOX_GROWTH * box, limit)] if box < limit else []):
            with suppress(NoSolution, Stalled):
                solution = self._attempt(stack, wider, 0.0)
                break
        else:
            solution = self._attempt(stack, max(box, limit), 0.0)
        if solution[0].box == box and stack.start.unknowns.any():
            self._most_hair = self._hair / 100 if self._hair > HAIR_RANGE[0] else 0.0
        return solution

    def _attempt(self, stack: Stack, box: float, hair: float) -> tuple[Conditioned, float, Array, Array]:
        """One solve. The box's rows cost time, so they are left out until they are seen to be needed."""
        self.deadline.check()
        sampled = Conditioned(stack, box, self._confine, self.room)
        try:
            early = self._progress.shortfall > FAR_OFF and self._grid.rounds < BRISK_ROUNDS
            scaled = stack.start.unknowns.any() and not sampled.is_confined
            exacting = min(self._accuracy, max(hair / 100, 1e-9)) if not sampled.is_confined else self._accuracy / 10
            accuracy = EARLY_ACCURACY if early and scaled else exacting
            y, duals = self._solver(sampled.programme(hair), accuracy, self.deadline)
            if sampled.is_confined or np.abs(sampled.candidate(y).unknowns).max() <= box:
                return sampled, hair, y, duals
        except Stalled:
            if sampled.is_confined:
                raise
        self._confine = True
        return self._attempt(stack, box, hair)

    def _shrink(self, candidate: Candidate, sampled: Conditioned, hair: float, most: float) -> None:
        """Swap in the optimum with the least energy, provided that it costs no more than `most`."""
        with suppress(NoSolution, Stalled):
            y, _ = self._solver(sampled.programme(hair, THRIFT), self._accuracy / 10, self.deadline)
            if sampled.cost(y) <= most:
                smaller = sampled.candidate(y)
                candidate.unknowns, candidate.extras = smaller.unknowns, candidate.extras | smaller.extras
