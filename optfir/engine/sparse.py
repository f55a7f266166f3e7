"""The fewest nonzero taps: a heuristic finds a sparse filter, then branch and bound a sparser one or a proof."""

import bisect
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from optfir.engine.model.finite import TapBounds
from optfir.engine.model.model import Model
from optfir.engine.model.state import Candidate
from optfir.engine.model.users.functions import Convex, Scalar
from optfir.engine.model.users.variables import UserVariable
from optfir.engine.signals import Stalled, Unbounded
from optfir.engine.solving import Conflict, run_mixed, run_steps
from optfir.engine.steps.integer import Highs, Rows, require_linear, sampling
from optfir.engine.variables import fit_variables
from optfir.errors import SpecificationError
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.entry import Entry
from optfir.support.threads import blas_threads
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.fir import Fir

ROUGH = 0.03  # the tol of the heuristic's solves, which only have to show that a filter exists
BATCH = 8  # at most one in this many of the remaining taps is dropped at once
KEPT = (0.0, 0.5, 0.8)  # the parts of the best filter's zeros that a restart may keep
SCATTER = (0.5, 1.0, 2.0)  # the deviations of the logarithm of its random costs
PATIENCE = 10  # restarts that may gain nothing; fewer for a short filter, whose proof is quicker
MOST_REFUSALS = 5  # taps in a row that cannot be dropped, after which dearer ones are not tried
HEURISTIC_SHARE = 0.4  # of the time, where branch and bound may follow
MOST_PROVED = 100  # unknowns; past this, branch and bound neither improves on the heuristic nor proves much
LARGEST_TAP = 1e3  # times sane ones: branch and bound needs a limit, and loses its accuracy at a higher one
DENSITY = 4  # sites per lobe, for the taps' limits and for the cost of dropping one
RIDGE = 1e-14  # of its trace: what keeps the least-squares metric invertible
BOUND_SLACK = 0.01  # of a tap: more than HiGHS's tolerances can add to its bound
TINY = 1e-100  # stands for zero in a divisor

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
        matrix = model.basis.view(None).tap_matrix
        if any(np.count_nonzero(part, axis=1).max() > 1 for part in (matrix.real, matrix.imag)):
            raise SpecificationError(f"the taps of {model.basis.name} depend on each other; use LinearPhase.")
    require_linear(model, "minimum_nonzeros needs")


class _Search:
    """Taps are dropped in groups: a mirrored pair, or the two parts of a complex tap. Masks are by group."""

    def __init__(self, model: Model, start: Array) -> None:
        self.model, self._filled = model, model.basis.view(None).tap_matrix != 0
        self._leaders, self._group = np.unique(self._filled.argmax(axis=0), return_inverse=True)
        self._taps_in = np.zeros(len(self._leaders))
        self._taps_in[self._group] = self._filled.sum(axis=0)
        self._start = Candidate(model.basis.unknowns_of(start), fit_variables(model, model.basis.response_of(start)))
        self._best, self.best_zeros = self._start, np.bincount(self._group, np.abs(self._start.unknowns)) == 0
        self.counts = [self._count(self.best_zeros)]
        self._rows = Rows(model.blocks(sampling(model, self._start, lambda d: d.thin(DENSITY))), model.basis.size)
        metric = self._rows.metric()
        self._metric = metric + (RIDGE * np.trace(metric) + 1 / model.size**2) * np.eye(len(metric))
        self._error = 1 / math.sqrt(np.median(np.diag(self._metric)))  # about the most that one tap can move alone

    def taps(self, groups: Array) -> Array:
        """A mask of groups as one of taps."""
        return np.asarray(self._filled[:, groups[self._group]].any(axis=1))

    def _count(self, zeros: Array) -> int:
        return int(self._taps_in @ ~zeros)

    def _note(self, candidate: Candidate, zeros: Array) -> None:
        if self._count(zeros) <= self.counts[-1]:
            self._best, self.best_zeros = candidate, zeros
        if self._count(zeros) < self.counts[-1]:
            self.counts.append(self._count(zeros))

    def _without(self, zeros: Array, deadline: Deadline) -> Candidate | None:
        """A filter with these zeros and the best margin, if there is one."""
        deadline.check()
        if not zeros.any():
            return self._start
        model, dropped = self.model, self._leaders[zeros]
        held = TapBounds(SPARSITY, model.basis.view(None), forms.TapBounds(lambda taps: taps[dropped], 0.0, 0.0))
        model = replace(model, conditions=[*model.conditions, held]).completed()
        with suppress(Conflict):
            outcome = run_steps(model, None, ROUGH, deadline)
            if outcome.candidate and not outcome.failure and not (model.margin and outcome.bound > 1):
                self._note(outcome.candidate, zeros)
                return outcome.candidate
        return None

    def explore(self, deadline: Deadline) -> None:
        """Thin the whole filter and the shortest full one; then restore some of the best one's taps, and thin again."""
        none = np.zeros(len(self._leaders), bool)
        inwards = np.argsort(np.argsort(-np.abs(self._leaders - self.model.basis.designed.delay), kind="stable"))
        if not self._without(inwards < len(none) // 2, deadline):  # else most taps are idle, and thinning is slow
            self._thin(none, self._taps_in, deadline)
        cut = bisect.bisect(range(len(none) + 1), False, key=lambda k: not self._without(inwards < k, deadline)) - 1
        self._thin(inwards < cut, self._taps_in, deadline)
        rng, idle = np.random.default_rng(0), 0
        while idle < min(PATIENCE, len(none) // 4) and self.counts[-1]:
            count, zeros = self.counts[-1], self.best_zeros & (rng.random(len(none)) < rng.choice(KEPT))
            self._thin(zeros, self._taps_in * rng.lognormal(0, rng.choice(SCATTER), len(none)), deadline)
            idle = 0 if self.counts[-1] < count else idle + 1

    def _thin(self, zeros: Array, rewards: Array, deadline: Deadline) -> None:
        """Drop the taps that cost the least for their reward, in batches that halve whenever no filter is left."""
        current, needed, batch, refusals = self._without(zeros, deadline), np.zeros_like(zeros), len(zeros), 0
        while current and refusals < MOST_REFUSALS and (left := int((~zeros & ~needed).sum())):
            batch = max(min(batch, left // BATCH), 1)
            fewer = self._cheapest(current.unknowns, zeros, np.where(needed, 0, rewards), batch)
            if found := self._without(fewer, deadline):
                current, zeros, refusals = found, fewer, 0
            elif batch > 1:
                batch //= 2
            else:
                needed, refusals = needed | (fewer & ~zeros), refusals + 1

    def _cheapest(self, unknowns: Array, zeros: Array, rewards: Array, count: int) -> Array:
        """`count` more zeros: one by one, the groups whose loss the others best make up for, in least squares."""
        live, zeros = np.flatnonzero(~zeros[self._group]), zeros.copy()
        spread, values, groups = np.linalg.inv(self._metric[np.ix_(live, live)]), unknowns[live], self._group[live]
        variances, factor = np.diag(spread), np.empty((0, len(live)))  # a Cholesky factor of what was dropped
        for _ in range(count):
            costs = np.bincount(groups, values**2 / np.maximum(variances, TINY), len(zeros))
            group = np.where(zeros, -1, rewards / (costs + TINY)).argmax()
            for index in np.flatnonzero(groups == group):
                pivot = max(variances[index], RIDGE * spread[index, index])
                row = spread[index] - factor[:, index] @ factor
                values, variances = values - row * values[index] / pivot, variances - row**2 / pivot
                factor = np.vstack([factor, row / math.sqrt(pivot)])
            zeros[group] = True
        return zeros

    def prove(self, deadline: Deadline) -> tuple[int, float | None]:
        """Branch and bound: the least count that it leaves open, and any limit on the taps that it assumed."""
        basis, limit = self.model.basis.view(None), LARGEST_TAP * self.model.size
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
            measures=[Scalar(SPARSITY, 1.0, (basis,), forms.Scalar(lambda fir: self._taps_in @ used))],
            conditions=[*self.model.conditions, Convex(SPARSITY, (basis,), forms.Convex(switched), None)],
        )
        key = UserVariable(used)
        start = Candidate(self._best.unknowns, self._best.extras | {key: 1.0 * ~self.best_zeros})
        outcome = run_mixed(model, 1 / self.counts[-1], deadline, start)
        if outcome.candidate and outcome.verdict and outcome.verdict.holds:
            self._note(outcome.candidate, np.rint(outcome.candidate.extras[key]) == 0)
        return math.ceil(max(outcome.bound, 0) - BOUND_SLACK), assumed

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
        return self._start.unknowns + np.array([[-1], [1]]) * (limits * 1.001 + 1e-3 * self._error)
