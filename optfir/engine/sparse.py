"""The fewest nonzero taps: a heuristic finds a sparse filter, then branch and bound a sparser one or a proof."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.finite import TapBounds
from optfir.engine.model.model import Model
from optfir.engine.model.parts import Measure
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.model.users.functions import Convex, Scalar
from optfir.engine.model.users.variables import UserVariable
from optfir.engine.signals import Stalled, Unbounded
from optfir.engine.solving import Conflict, run_mixed, run_steps
from optfir.engine.steps.integer import Highs, Rows, require_linear, sampling
from optfir.engine.variables import fit_variables
from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.entry import Entry
from optfir.support.threads import blas_threads
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.fir import Fir

ROUGH = 0.03  # the tol of the heuristic's solves, which only have to show that a filter exists
REWEIGHTINGS = 3  # of an l1 norm, after which its zeros seldom change
VANISHED = 0.02  # times the typical error: a tap this small is taken to be zero
SOFTNESS = (0.1, 0.3, 1.0, 3.0, 10.0)  # times that error: taps much smaller than this get the same l1 weight
SCATTER = 1.5  # the deviation of the logarithm of a restart's random weights
PATIENCE = 12  # restarts that may gain nothing
MOST_REFUSALS = 5  # taps in a row that cannot be dropped, after which dearer ones are not tried
HEURISTIC_SHARE = 0.4  # of the time, where branch and bound may follow
MOST_PROVED = 100  # unknowns; past this, branch and bound neither improves on the heuristic nor proves much
LARGEST_TAP = 1e3  # times sane ones: branch and bound needs a limit, and loses its accuracy at a higher one
DENSITY = 4  # sites per lobe, for the taps' limits and for the cost of dropping one

SPARSITY = Entry("the count of nonzero taps")


@dataclass(frozen=True)
class Sparsest:
    """The best filter that was found."""

    zeros: Array  # which taps are zero
    counts: list[int]  # of nonzero taps, in each filter that was the best so far
    least: int  # no filter has fewer
    limit: float | None = None  # unless it has a tap larger than this


def fewest_nonzeros(model: Model, start: Array, deadline: Deadline) -> Sparsest:
    """The sparsest filter that meets a model's conditions, as the taps `start` do."""
    search, small = _Search(model, start), model.basis.size <= MOST_PROVED
    least, limit = 0, None
    with blas_threads(model.basis.size):
        with suppress(OutOfTime):
            search.explore(Deadline(deadline.remaining * (HEURISTIC_SHARE if small else 1)))
        if small and search.counts[-1]:
            with suppress(OutOfTime, Stalled, Unbounded):
                least, limit = search.prove(deadline)
    return Sparsest(search.taps(search.best_zeros), search.counts, min(least, search.counts[-1]), limit)


def require_sparse(model: Model) -> None:
    """Refuse, by name, what keeps a model's nonzero taps from being counted by a linear programme."""
    with SPARSITY:
        matrix = model.basis.tap_matrix
        if any(np.count_nonzero(part, axis=1).max() > 1 for part in (matrix.real, matrix.imag)):
            raise SpecificationError(f"the taps of {model.basis.name} depend on each other; use LinearPhase.")
    require_linear(model, "minimum_nonzeros needs")


class _Size(Measure):
    """Σ weight·|unknown|."""

    def __init__(self, weights: Array) -> None:
        self.entry, self.factor, self._weights = SPARSITY, 1.0, weights / weights.max()

    def blocks(self, at: Sampling) -> list[Block]:
        unknowns, sizes, eye = at.candidate.unknowns, object(), np.eye(len(self._weights))
        columns = {UNKNOWNS: np.vstack([eye, -eye]), sizes: np.vstack([eye, eye])}
        cost = Block("cost", {sizes: self._weights[None]}, np.array([self._weights @ np.abs(unknowns)]))
        return [cost, Block("nonneg", columns, np.concatenate([np.abs(unknowns) + s * unknowns for s in (1, -1)]))]

    def judge(self, inspection: Inspection) -> Finding:
        response = inspection.response
        return Finding(float(self._weights @ np.abs(response.basis.unknowns_of(response.taps))))


class _Search:
    """Taps are dropped in groups: a mirrored pair, or the two parts of a complex tap. Masks are by group."""

    def __init__(self, model: Model, start: Array) -> None:
        self.model, self._filled = model, model.basis.tap_matrix != 0
        self._leaders, self._group = np.unique(self._filled.argmax(axis=0), return_inverse=True)
        self._taps_in = np.zeros(len(self._leaders))
        self._taps_in[self._group] = self._filled.sum(axis=0)
        self._best = Candidate(model.basis.unknowns_of(start), fit_variables(model, model.basis.response_of(start)))
        self._origin = self._best.unknowns
        self.best_zeros = self._sizes(self._best.unknowns) == 0
        self.counts = [self._count(self.best_zeros)]
        self._rows = Rows(model.blocks(sampling(model, self._best, lambda d: d.thin(DENSITY))), model.basis.size)
        self._metric = self._rows.metric() + np.eye(model.basis.size) / model.size**2
        self._error = 1 / math.sqrt(np.median(np.diag(self._metric)))

    def taps(self, groups: Array) -> Array:
        """A mask of groups as one of taps."""
        return np.asarray(self._filled[:, groups[self._group]].any(axis=1))

    def _sizes(self, unknowns: Array) -> Array:
        return np.bincount(self._group, np.abs(unknowns))

    def _count(self, zeros: Array) -> int:
        return int(self._taps_in @ ~zeros)

    def _note(self, candidate: Candidate, zeros: Array) -> None:
        if self._count(zeros) <= self.counts[-1]:
            self._best, self.best_zeros = candidate, zeros
        if self._count(zeros) < self.counts[-1]:
            self.counts.append(self._count(zeros))

    def _solve(self, model: Model, deadline: Deadline) -> Candidate | None:
        deadline.check()
        with suppress(Conflict):
            outcome = run_steps(model, None, ROUGH, deadline)
            if not outcome.failure and not (model.margin and outcome.bound > 1):
                return outcome.candidate
        return None

    def _without(self, zeros: Array, deadline: Deadline) -> Candidate | None:
        """A filter with these zeros and the best margin, if there is one."""
        model, dropped = self.model, self._leaders[zeros]
        held = TapBounds(SPARSITY, model.basis, forms.TapBounds(lambda taps: taps[dropped], 0.0, 0.0))
        if candidate := self._solve(replace(model, conditions=[*model.conditions, held]).completed(), deadline):
            self._note(candidate, zeros)
        return candidate

    def explore(self, deadline: Deadline) -> None:
        """Thin the starting filter; then filters of least weighted l1 norm, first plain, then at random."""
        self._thin(self._best.unknowns, deadline)
        rng, weights, idle = np.random.default_rng(0), self._taps_in, 0
        while idle < PATIENCE and self.counts[-1]:
            count, found = self.counts[-1], None
            for _ in range(REWEIGHTINGS):
                found = self._solve(replace(self.model, measures=[_Size(weights[self._group])]), deadline)
                if not found:
                    break
                weights = self._taps_in / (self._sizes(found.unknowns) + SOFTNESS[0] * self._error)
            if found:
                self._thin(found.unknowns, deadline)
            idle = 0 if self.counts[-1] < count else idle + 1
            weights = self._taps_in / (self._sizes(self._best.unknowns) + rng.choice(SOFTNESS) * self._error)
            weights *= rng.lognormal(0, SCATTER, len(weights))

    def _thin(self, unknowns: Array, deadline: Deadline) -> None:
        """Drop the cheapest taps, in batches that halve whenever no filter is left."""
        zeros, needed = np.zeros((2, len(self._leaders)), bool)
        vanished = int(np.count_nonzero(self._sizes(unknowns) < VANISHED * self._error))
        batch, refusals = max(vanished, len(zeros) // 8, 1), 0
        while refusals < MOST_REFUSALS and not (zeros | needed).all():
            dropped = self._cheapest(unknowns, zeros, needed, batch)
            if found := self._without(zeros | dropped, deadline):
                unknowns, zeros, refusals = found.unknowns, zeros | dropped, 0
                batch = min(batch, max(int((~zeros).sum()) // 8, 1))
            elif batch > 1:
                batch = vanished if 0 < vanished < batch and not zeros.any() else batch // 2
            else:
                needed, refusals = needed | dropped, refusals + 1

    def _cheapest(self, unknowns: Array, zeros: Array, needed: Array, count: int) -> Array:
        """The groups whose loss the others best make up for, in least squares, chosen one by one."""
        live = np.flatnonzero(~zeros[self._group])
        spread, values, groups = np.linalg.inv(self._metric[np.ix_(live, live)]), unknowns[live], self._group[live]
        dropped = np.zeros(len(zeros), bool)
        for _ in range(min(count, int((~(zeros | needed)).sum()))):
            costs = np.bincount(groups, values**2 / np.maximum(np.diag(spread), 1e-300), len(zeros)) / self._taps_in
            group = np.where(zeros | needed | dropped, np.inf, costs).argmin()
            for index in np.flatnonzero(groups == group):
                pull = spread[index] / max(spread[index, index], 1e-300)
                values, spread = values - pull * values[index], spread - np.outer(pull, spread[index])
            dropped[group] = True
        return dropped

    def prove(self, deadline: Deadline) -> tuple[int, float | None]:
        """Branch and bound: the least count that it leaves open, and any limit on the taps that it assumed."""
        basis, limit = self.model.basis, LARGEST_TAP * self.model.size
        lower, upper = self._limits(deadline)
        assumed = limit if max(-lower.min(), upper.max()) > limit else None
        lower, upper = np.clip([lower, upper], -limit, limit)
        used = cp.Variable(len(self._leaders), boolean=True)
        reader = np.linalg.pinv(np.vstack([basis.tap_matrix.real, basis.tap_matrix.imag])).round(9)

        def switched(fir: Fir) -> list[cp.Constraint]:
            taps = cp.hstack([cp.real(fir.taps), cp.imag(fir.taps)]) if basis.complex_taps else fir.taps
            unknowns, on = reader[:, : taps.size] @ taps, used[self._group]
            return [unknowns >= cp.multiply(lower, on), unknowns <= cp.multiply(upper, on)]

        model = replace(
            self.model,
            measures=[Scalar(SPARSITY, 1.0, basis, forms.Scalar(lambda fir: self._taps_in @ used))],
            conditions=[*self.model.conditions, Convex(SPARSITY, basis, forms.Convex(switched), None)],
        )
        key = UserVariable(used)
        start = Candidate(self._best.unknowns, self._best.extras | {key: 1.0 * ~self.best_zeros})
        outcome = run_mixed(model, 1 / self.counts[-1], deadline, start)
        if outcome.candidate and outcome.verdict and outcome.verdict.holds:
            self._note(outcome.candidate, np.rint(outcome.candidate.extras[key]) == 0)
        return math.ceil(max(outcome.bound, 0) - 1e-6), assumed

    def _limits(self, deadline: Deadline) -> Array:
        """The least and the greatest value of each unknown over the filters that meet the sampled conditions."""
        rows, count = self._rows, self.model.basis.size
        solver = Highs(*rows.constraints(), presolve="off", simplex_strategy=4)
        limits = np.full((2, count), np.inf)
        for side, index in np.ndindex(limits.shape):
            deadline.check()
            with suppress(Unbounded, Stalled):
                cost = (1 - 2 * side) / self._error * np.eye(1, rows.matrix.shape[1], index)[0]
                limits[side, index] = abs(solver.minimise(cost, deadline)[1]) * self._error
        return self._origin + np.array([[-1], [1]]) * (limits * 1.001 + 1e-3 * self._error)
