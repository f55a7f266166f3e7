"""The step for integer taps: a search for a good start, then mixed-integer programming on HiGHS."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Inspection
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate
from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.integer.highs import LINEAR, SPARE, Highs, Rows
from optfir.engine.steps.integer.mixed import integer_variables, sampling
from optfir.engine.steps.integer.search import IntegerSearch
from optfir.engine.steps.step import Step
from optfir.numerics.blocks import Block
from optfir.structures.response import Response
from optfir.support.deadline import Deadline
from optfir.support.values import Array

DENSITY = 4  # sites per lobe in the first programme; each later one adds the last solution's peaks
CHECKED = 8  # how many of the search's best get the full check
MOST_UNKNOWNS = 100  # past this, branch and bound neither improves on the search nor proves anything
MOST_SEARCHED = 1500  # past this, the search's dense matrices are too large, and rounding stands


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
        blocks = model.blocks(sampling(model, best, self._sites_of))
        if any(block.cone not in LINEAR for block in blocks):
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
        rows = Rows(blocks, count)
        matrix, value, cone = rows.matrix, rows.value, rows.cone
        matrix[:, :count] = matrix[:, :count] @ self._basis * self._step
        unit = float(np.median(np.abs(matrix[:, :count]).max(axis=1)[cone != "cost"])) or self._step
        whole = np.arange(matrix.shape[1]) < count
        for key in integer_variables(self.model):
            whole[rows.columns[key]] = key.whole
        matrix[:, ~whole] *= unit  # so that the other variables, too, move by about 1
        cost, constant = rows.cost
        worth = float(np.abs(cost).max()) or 1.0
        stated = cone != "cost"
        norms = np.abs(matrix[stated]).max(axis=1)
        norms = np.where(norms > 1e-9 * unit, norms, unit)
        lower = -value[stated] / norms
        current = np.rint(self._best.unknowns / self._step)
        gap = self.tol / 2 * abs(ceiling if ceiling < math.inf else constant)
        solutions, bound = Highs(
            np.vstack(
                [matrix[stated] / norms[:, None], np.pad(self._basis, ((0, 0), (0, len(cost) - count))), cost / worth]
            ),
            np.concatenate([lower, least - current, [-np.inf]]),
            np.concatenate(
                [np.where(cone[stated] == "zero", lower, np.inf), most - current, [(ceiling - gap - constant) / worth]]
            ),
            whole,
            mip_abs_gap=gap / worth,
        ).minimise(cost / worth, Deadline(self.deadline.remaining - SPARE))
        bound = min(constant + worth * bound, ceiling - gap)
        return self._basis @ np.rint(solutions[0][:count]) if solutions else None, bound
