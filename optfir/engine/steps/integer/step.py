"""The step for integer taps: a search for a good start, then mixed-integer programming on HiGHS."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace

import highspy
import numpy as np
import scipy.sparse

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Inspection
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.integer.search import IntegerSearch
from optfir.engine.steps.step import Step
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.structures.response import Response
from optfir.support.deadline import Deadline, interruptibly
from optfir.support.values import Array

DENSITY = 4  # sites per lobe in the first programme; each later one adds the last solution's peaks
CHECKED = 8  # how many of the search's best get the full check
MOST_UNKNOWNS = 100  # past this, branch and bound neither improves on the search nor proves anything
MOST_SEARCHED = 1500  # past this, the search's dense matrices are too large, and rounding stands
SPARE = 0.3  # seconds kept back from HiGHS to check its answer


class IntegerStep(Step):
    """Unknowns that are whole multiples of `step`, within `limits`. It never proposes worse than its best.

    With `any_will_do`, the first candidate that meets the constraints ends the loop. `fit` gives users'
    variables their values for some taps.
    """

    name = "lattice search and HiGHS"

    def __init__(
        self,
        model: Model,
        tol: float,
        deadline: Deadline,
        starts: list[Candidate],
        fit: Callable[[Response], dict[Hashable, Array]],
        step: float,
        limits: tuple[int, int],
        any_will_do: bool = False,
    ) -> None:
        super().__init__(model, tol, deadline)
        self._start, self._step, self._limits, self._any_will_do = starts[0], step, limits, any_will_do
        self._fit, self._sites = fit, dict[Domain, Array]()
        self._basis = np.eye(model.basis.size)
        self._rank, self._seen, self._exhausted = (math.inf, math.inf), set[bytes](), False
        for start in starts:
            self._offer(np.rint(start.unknowns / step))

    def _offer(self, integers: Array) -> Verdict:
        response = self.model.basis.response(integers * self._step)
        candidate = Candidate(integers * self._step, self._fit(response))
        verdict = self.model.check(Inspection(response, candidate.extras))
        in_range = self._limits[0] <= integers.min() and integers.max() <= self._limits[1]
        if in_range and verdict.rank < self._rank:
            self._best, self._verdict, self._rank = candidate, verdict, verdict.rank
        return verdict

    def _met(self) -> bool:
        return self._verdict.holds and all(c.judge(self._verdict.inspection).holds for c in self.model.margin)

    def _proposal(self, bound: float) -> Candidate:
        if self._any_will_do and self._met():
            return replace(self._best, bound=max(bound, 0), resolution=math.inf)
        return replace(self._best, bound=bound)

    def first(self) -> Candidate:
        if self.model.basis.size <= MOST_SEARCHED and not (self._any_will_do and self._met()):
            search = IntegerSearch(self.model, self._start, self._step, self._limits)
            share = 0.5 if self.model.basis.size <= MOST_UNKNOWNS else 0.9
            self._basis, found = search.run(Deadline(share * self.deadline.remaining))
            for integers in found[:CHECKED]:
                self._offer(integers)
        return self._proposal(self._start.bound)

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        if self._exhausted or self.model.basis.size > MOST_UNKNOWNS or self.deadline.remaining < 2 * SPARE:
            raise Stalled("branch and bound has nothing more to give")
        self._add_sites(self._verdict)
        best, model = self._best, self.model
        at = Sampling(best, model.basis.response(best.unknowns), self._sites_of, lambda domain: 1 << 62)
        blocks = model.blocks(at)
        if any(block.cone not in ("zero", "nonneg", "cost") for block in blocks):
            raise Stalled("only linear programmes can be proved")
        ceiling = self._verdict.objective if self._verdict.holds else math.inf
        ceiling = min(ceiling, 1 + self.tol) if self._any_will_do and model.margin else ceiling
        change, bound = self._branch_and_bound(blocks, ceiling)
        if bound == math.inf:
            raise NoSolution
        self._exhausted = change is None
        if change is not None:
            integers = np.rint(best.unknowns / self._step) + change
            self._exhausted = integers.tobytes() in self._seen
            self._seen.add(integers.tobytes())
            self._add_sites(self._offer(integers))
        return self._proposal(max(bound, candidate.bound))

    def _sites_of(self, domain: Domain) -> Array:
        return self._sites.setdefault(domain, domain.thin(DENSITY))

    def _add_sites(self, verdict: Verdict) -> None:
        for domain, scan in verdict.inspection.scans.items():
            self._sites[domain] = np.union1d(self._sites_of(domain), scan.sites)

    def _branch_and_bound(self, blocks: list[Block], ceiling: float) -> tuple[Array | None, float]:
        """A change of the integers that costs less than `ceiling`, if found, and a lower bound.

        The integer variables are the reduced basis's coordinates, on which branching is far more effective.
        """
        count, (least, most) = len(self._basis), self._limits
        widths = {UNKNOWNS: count} | {key: c.shape[1] for b in blocks for key, c in b.columns.items()}
        rows = [
            np.hstack([b.columns.get(key, np.zeros((len(b.value), w))) for key, w in widths.items()]) for b in blocks
        ]
        matrix, value = np.concatenate(rows), np.concatenate([block.value for block in blocks])
        cone = np.concatenate([[block.cone] * len(block.value) for block in blocks])
        matrix[:, :count] = matrix[:, :count] @ self._basis * self._step
        unit = float(np.median(np.abs(matrix[:, :count]).max(axis=1)[cone != "cost"])) or self._step
        matrix[:, count:] *= unit  # so that the other variables, too, move by about 1
        cost, constant = matrix[cone == "cost"].sum(axis=0), float(value[cone == "cost"].sum())
        worth = float(np.abs(cost).max()) or 1.0
        stated = cone != "cost"
        norms = np.abs(matrix[stated]).max(axis=1)
        norms = np.where(norms > 1e-9 * unit, norms, unit)
        lower = -value[stated] / norms
        current = np.rint(self._best.unknowns / self._step)
        gap = self.tol / 2 * abs(ceiling if ceiling < math.inf else constant)
        solution, bound = _highs(
            cost / worth,
            np.vstack(
                [matrix[stated] / norms[:, None], np.pad(self._basis, ((0, 0), (0, len(cost) - count))), cost / worth]
            ),
            np.concatenate([lower, least - current, [-np.inf]]),
            np.concatenate(
                [np.where(cone[stated] == "zero", lower, np.inf), most - current, [(ceiling - gap - constant) / worth]]
            ),
            count,
            gap / worth,
            self.deadline,
        )
        bound = min(constant + worth * bound, ceiling - gap)
        return None if solution is None else self._basis @ np.rint(solution[:count]), bound


def _highs(
    cost: Array, matrix: Array, lower: Array, upper: Array, integers: int, gap: float, deadline: Deadline
) -> tuple[Array | None, float]:
    """Minimise cost·v for lower ≤ matrix @ v ≤ upper, the leading variables whole: v if found, and a bound."""
    solver = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": gap, "threads": 1}
    for option, setting in (options | {"time_limit": max(deadline.remaining - SPARE, SPARE)}).items():
        solver.setOptionValue(option, setting)
    count, sparse = len(cost), scipy.sparse.csr_array(np.where(np.abs(matrix) > 1e-9, matrix, 0))
    solver.addVars(count, np.full(count, -np.inf), np.full(count, np.inf))
    solver.changeColsCost(count, np.arange(count, dtype=np.int32), cost)
    solver.changeColsIntegrality(integers, np.arange(integers, dtype=np.int32), np.ones(integers, np.uint8))
    solver.addRows(len(lower), lower, upper, sparse.nnz, sparse.indptr[:-1], sparse.indices, sparse.data)
    solver.HandleUserInterrupt = True
    try:
        interruptibly(solver.run, Deadline(deadline.remaining + 2 * SPARE))
    finally:
        solver.cancelSolve()
    status, info = solver.getModelStatus(), solver.getInfo()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None, math.inf
    if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
        raise Stalled(f"HiGHS ended with {solver.modelStatusToString(status)}")
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(solver.getSolution().col_value) if found else None, info.mip_dual_bound
