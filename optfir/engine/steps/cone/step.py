"""The general step: sample, condition, solve, recover."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optfir.engine.confinement import Confinement
from optfir.engine.model.implied import tangencies
from optfir.engine.model.model import FLOOR_NOISE, Model, Verdict
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import Jammed, NoSolution, Stalled
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.engine.steps.cone.grid import Grid
from optfir.engine.steps.cone.interior import interior_point
from optfir.engine.steps.cone.programme import FINEST, Solver
from optfir.engine.steps.cone.safeguards import MOST_BACK_OFF, SMALL_BOX, BackOff, Box, Progress
from optfir.engine.steps.cone.solution import Solution
from optfir.engine.steps.cone.stack import Stack
from optfir.engine.steps.cone.warm_start import WarmStart
from optfir.engine.steps.squares import weighted_fit
from optfir.engine.steps.step import Relay, Step
from optfir.structures.samples import has_series
from optfir.support.deadline import Deadline

ACCURACY = 1e-3  # times tol: the accuracy of a sharp solution
FAR_OFF = 0.1  # the violation past which large taps may only be escaping between the sites
INSIDE = 0.9  # of the box: a solution within this does not rest on it
BOX_SHARE = 0.02  # of the allowed gap: the gain from doubling the box that is worth a larger one
TINY_ERROR = 1e-4  # times the gain: from an error this small, a failure may be one of scale
REGULARISATION = 0.2  # of the allowed gap, the most that a preference for small taps may cost
CONFINED = 10  # times the usual accuracy, at which the duals show whether the box binds
BLOATED = 1.2  # times the energy of the last small taps: more is worth a solve for smaller ones
SHARPER = 3  # times the usual accuracy, at which that preference outweighs the pull to the centre
LEAST_REGULARISED = 50 * FINEST  # and the least gap at which it still does
UNDER_NOISE = 0.3  # times the cost of round-off: a narrower gap than this gains nothing
DOUBTFUL = 100  # the solver sees past a range that is guessed less than this many times too narrow
FEWEST_OPERATED, MOST_DENSE = 180, 4096  # unknowns: operators are the quicker from the first, and dense rows fit memory
CROWDED = 1.3  # times sooner than that, where a complex response or another filter brings more rows for each
BLURRED = 3  # rounds whose gap is the operators' round-off, before dense rows take over
BRISK_ROUNDS, MOST_ROUNDS = 8, 50  # most exchanges end within the first

NOT_UNIQUE = "The optimum is not unique; these are small taps that reach it."


class ConeStep(Step):
    """Exchange on a grid, with `solver` for each sampled problem."""

    def __init__(self, model: Model, tol: float, deadline: Deadline, solver: Solver, name: str) -> None:
        super().__init__(model, tol, deadline)
        self.name, self._solver, self._accuracy = name, solver, ACCURACY * min(tol, 1e-4)
        self._grid, self._progress = self._new_grid(), Progress(min(tol, 1e-4))
        self._back_off, self._box = BackOff(min(tol, 1e-4)), Box(model)
        self._began_cold, self._last_scale = False, math.inf
        self._warm: WarmStart | None = None
        self._noise = 0.0  # the part of the last objective that backing off by round-off cost
        self._imbalance = 0.0  # what the duals' residual cost the last bound
        self._blurred = 0  # the rounds in which that was most of the gap, with every term holding
        self._least_energy = 0.0  # of the last unknowns that were made small
        self._last: Candidate | None = None
        basis = model.basis
        crowding = CROWDED if basis.sole is not basis or (basis.amplitude.affine and not basis.amplitude.signed) else 1
        self._is_dense = (
            solver is not interior_point or crowding * basis.size < FEWEST_OPERATED or not has_series(basis)
        )

    def start(self, relay: Relay) -> Candidate:
        return relay.nearby(self.model) or self.first()

    def first(self) -> Candidate:
        model = self.model
        model.require_general()
        masked = any(c.domain and c.largest_gain and not c.deviations for c in model.conditions)
        if model.is_opaque or masked or not (model.basis.amplitude.affine and model.deviations and model.is_single):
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
            self._box.enclose(float(np.abs(candidate.unknowns).max()), least=self._box.radius)
        self._grid.exchange(verdict.inspection.scans, solved)
        if self.model.at_floor(candidate, verdict):
            with suppress(NoSolution, Stalled):
                nearest = self._project(candidate)
                nearest.resolution = (self.noise_multiple - 1) * FLOOR_NOISE * verdict.noise  # what making taps costs
                return nearest
        parts = zip(self.model.measures, verdict.values, strict=True)
        total = sum(measure.factor * value.achieved for measure, value in parts if measure.least == 0)
        try:
            return self._round(candidate, total)
        except (NoSolution, Stalled):
            if self._began_cold or total > TINY_ERROR * self.model.gain:
                raise
        self._grid = self._new_grid()  # the constraints may force an error too far above this one to reach
        return self._start_cold()

    def back_off_further(self) -> None:
        if self._box.retreat():  # it is large unknowns that spoil the taps
            self._progress = Progress(min(self.tol, 1e-4))
        else:
            super().back_off_further()
            self._back_off.resume(self.noise_multiple)

    def _new_grid(self) -> Grid:
        return Grid([pin.form.frequency for pin in self.model.pins])

    def _start_cold(self) -> Candidate:
        self._began_cold, self._warm = True, None
        return self._round(Candidate(np.zeros(self.model.basis.size)), 0.0)

    def _watch(self, candidate: Candidate, verdict: Verdict) -> None:
        """Thicken the grid if the response escapes between its sites, and give up if nothing improves."""
        self._progress.note(verdict, max(candidate.bound, self.model.least))
        if self._progress.needs_more_sites:
            self._grid.thicken()
        self._blurred += verdict.holds and 2 * self._imbalance > verdict.objective - candidate.bound
        if self._blurred >= BLURRED and not self._is_dense and self.model.basis.size <= MOST_DENSE:
            self._is_dense, self._warm, self._progress = True, None, Progress(min(self.tol, 1e-4))
        if self._progress.has_stalled or self._grid.rounds >= MOST_ROUNDS:
            raise Stalled(f"the exchange made no progress with the {self.name} solver")

    def _round(self, start: Candidate, total: float) -> Candidate:
        """Solve on the present sites: with operators and guessed scales if those serve, and else without."""
        stack, solution = self._sample(start, total), None
        try:
            solution = self._solve(stack)
        except (NoSolution, Stalled) as signal:
            if type(signal) is Stalled and not self._is_dense and self._ease(stack):
                return self._round(start, total)
            if stack.doubt < DOUBTFUL:
                raise
        if not solution:
            solution = self._solve(self._sample(start, total, guesses_scales=False))
        elif stack.doubt >= DOUBTFUL and solution.imbalance > self._sufficient_accuracy() * solution.problem.scale:
            with suppress(NoSolution, Stalled):
                wide = self._solve(self._sample(start, total, guesses_scales=False))
                solution = wide if wide.bound() > solution.bound() else solution
        self._last = self._recover(solution)
        return self._last

    def _ease(self, stack: Stack) -> bool:
        """Help operators past their accuracy: by dense rows if those are quick, or else a smaller box, or slow ones."""
        self._warm = None
        if not stack.is_small and self._box.retreat():
            return True
        self._is_dense = self.model.basis.size <= MOST_DENSE
        return self._is_dense

    def _project(self, start: Candidate) -> Candidate:
        """The nearest filter inside the constraints. Minimising an error that is round-off would chase noise."""
        problem = Conditioned(self._sample(start, 0.0), self._box.radius)
        programme = problem.programme(MOST_BACK_OFF)
        nearest = replace(programme, cost=0 * programme.cost, constant=math.inf)
        nearest.offset[nearest.squares] = 0
        nearest = nearest.with_squares(nearest.matrix[: nearest.height], np.zeros(nearest.height))
        self._last = Solution(problem, MOST_BACK_OFF, *self._solver(nearest, self._accuracy, self.deadline)).candidate
        return self._last

    def _sample(self, start: Candidate, total: float, guesses_scales: bool = True) -> Stack:
        model, grid = self.model, self._grid
        self.deadline.check()
        at = Sampling(start, model.basis.response(start.unknowns), grid.sites, grid.lasting, total, size=model.size)
        at.guesses_scales, at.is_dense = guesses_scales, self._is_dense
        blocks = model.blocks(at)
        self.deadline.check()
        # A crossing of higher order soon sinks under round-off, at less cost than ruling it out.
        blocks += tangencies(model, start.unknowns, 2 if grid.rounds < BRISK_ROUNDS else math.inf)
        return Stack(blocks, at, dict.fromkeys(key for part in model.parts() for key in part.variables))

    def _solve(self, stack: Stack) -> Solution:
        """Solve; and if that fails, solve with no back-off and ever wider boxes, to see which was in the way."""
        self._box.limit_for(stack)
        radii = self._box.radii()
        with suppress(NoSolution, *[Stalled] * self._is_dense):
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
        warm, self._warm = self._warm, None  # a second try starts afresh
        transform = warm.transform_for(stack) if warm else None
        problem = Conditioned(stack, radius, self._box.is_needed, self._back_off.noise_multiple, transform)
        programme = problem.programme(back_off)
        if warm:
            programme = replace(programme, guess=warm.guess(problem, max(self._progress.gap, self._progress.accuracy)))
        try:
            accuracy = self._sufficient_accuracy() / (CONFINED if problem.is_confined else 1)
            y, duals = self._solver(programme, accuracy, self.deadline)
            solution = Solution(problem, back_off, y, duals)
            if problem.is_confined or solution.largest <= radius:
                self._warm = WarmStart(problem, duals, solution.cost, warm)
                return solution
        except Stalled as signal:
            if warm:
                return self._solve_within(stack, radius, back_off)
            if isinstance(signal, Jammed) and not self._is_dense:
                raise
            if problem.is_confined:
                raise Stalled(*signal.args) from None  # on dense rows, the next step is quick enough to try
        self._box.is_needed = True
        return self._solve_within(stack, radius, back_off)

    def _sufficient_accuracy(self) -> float:
        """With no peaks to come, there is no cause to stop short of a sharp solution."""
        if not self._grid.is_continuous:
            return self._accuracy
        return max(self._progress.accuracy, UNDER_NOISE * self._noise)

    def _recover(self, solution: Solution) -> Candidate:
        """The candidate with its bound, prices and notes. The safeguards adapt to what they cost."""
        problem, candidate, from_cost = solution.problem, solution.candidate, self.model.measures[0].from_cost
        objective, slope = from_cost(solution.cost)
        gap = self.tol * abs(objective) / (slope or 1)  # that is allowed, as a cost
        bound = solution.bound() - solution.review()
        candidate.bound = from_cost(bound)[0]
        candidate.prices, self._imbalance = solution.prices(slope), slope * solution.imbalance
        back_off_price, noise_cost = solution.back_off_costs()
        candidate.resolution = slope * 2 * noise_cost
        if self.model.least < 0 and problem.scale > self._last_scale / 2:
            candidate.resolution += 10 * FINEST * problem.scale  # a user's objective may be zero at its optimum
        self._last_scale, self._noise = problem.scale, noise_cost / (max(abs(solution.cost), noise_cost) or 1)
        self._back_off.adapt(back_off_price, gap, self._grid.rounds)

        is_sharp = self._sufficient_accuracy() < self.tol or solution.cost - bound < gap  # so it may be the last
        self._adapt_box(solution, is_sharp, slope, BOX_SHARE * gap + noise_cost + self._accuracy / 3 * problem.scale)
        if tied := is_sharp and solution.largest < INSIDE * problem.box and solution.is_unique() is False:
            candidate.notes = (NOT_UNIQUE, *candidate.notes)
        if tied or (problem.is_confined and candidate.unknowns @ candidate.unknowns > BLOATED * self._least_energy):
            self._regularise(solution, max(gap, noise_cost))
        return candidate

    def _adapt_box(self, solution: Solution, is_sharp: bool, slope: float, negligible: float) -> None:
        """Fit the box to a solution that it does not hold back, or widen it if that pays. Else qualify the bound."""
        problem, candidate, box = solution.problem, solution.candidate, self._box
        gain, limit, fall = solution.box_rate * problem.box, box.drowning, math.inf  # the first is from doubling it
        unclear = negligible + solution.cost - solution.bound()
        if gain <= unclear:
            if solution.largest < INSIDE * problem.box:
                box.enclose(solution.largest)
            if problem.is_confined and (self._is_dense or is_sharp):
                fall = solution.fall(max(limit, problem.box))
        elif gain > unclear + box.worthwhile(BOX_SHARE * self.tol) * abs(solution.cost):
            widen = bool(problem.stack.start.unknowns.any()) and self._progress.violation < FAR_OFF
            if box.outgrow(problem.box, self._noise, widen):
                candidate.bound = -math.inf
                if widen:
                    self._progress.forget()
                    if problem.stack.is_small and not self._is_dense:
                        self._is_dense, self._warm = True, None
                return
            limit = problem.box
        if problem.is_confined:
            rate = solution.box_rate if fall > negligible else fall / max(limit, problem.box)
            Confinement(problem.box, slope * rate, limit).qualify(candidate, slope * negligible)

    def _regularise(self, solution: Solution, gap: float) -> None:
        """Swap in a solution with small taps, clear of the bounds that need not bind, for a share of the `gap`."""
        candidate, problem, accuracy = solution.candidate, solution.problem, self._sufficient_accuracy()
        gap = max(gap, SHARPER * accuracy * abs(solution.cost), LEAST_REGULARISED * problem.scale)
        energy = max(float(candidate.unknowns @ candidate.unknowns), self.model.size**2)
        programme = problem.programme(solution.back_off, REGULARISATION * gap / energy)
        with suppress(NoSolution, Stalled):
            small = Solution(problem, 0.0, *self._solver(programme, accuracy / SHARPER, self.deadline))
            if small.cost <= solution.cost + gap / 2:
                candidate.unknowns = small.candidate.unknowns
                candidate.extras = candidate.extras | small.candidate.extras
                self._least_energy = float(candidate.unknowns @ candidate.unknowns)
