"""The step for integer taps: a search for a good start, then mixed-integer programming on HiGHS."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate
from optfir.engine.signals import Stalled
from optfir.engine.steps.integer.branching import BranchingStep
from optfir.engine.steps.integer.highs import SPARE, Rows
from optfir.engine.steps.integer.search import IntegerSearch
from optfir.structures.response import Response
from optfir.support.deadline import Deadline
from optfir.support.values import Array

DENSITY = 4  # sites per lobe in the first programme; each later one adds the last solution's peaks
CHECKED = 8  # how many of the search's best get the full check
MOST_UNKNOWNS = 100  # past this, branch and bound neither improves on the search nor proves anything
MOST_SEARCHED = 1500  # past this, the search's dense matrices are too large, and rounding stands


class IntegerStep(BranchingStep):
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
        super().__init__(model, tol, deadline, DENSITY)
        self._start, self._step, self._limits, self._any_will_do = starts[0], step, limits, any_will_do
        self._fit, self._seen, self._exhausted = fit, set[bytes](), False
        self.bound = self._start.bound
        for start in starts:
            self._offer(np.rint(start.unknowns / step))

    def _offer(self, integers: Array) -> Verdict:
        candidate = Candidate(integers * self._step, self._fit(self.model.basis.response(integers * self._step)))
        return self.offer(candidate, self._limits[0] <= integers.min() and integers.max() <= self._limits[1])

    def _will_do(self) -> bool:
        margin = (condition.judge(self.verdict.inspection).holds for condition in self.model.margin)
        return self._any_will_do and self.verdict.holds and all(margin)

    def _proposal(self) -> Candidate:
        if self._will_do():
            return replace(self.best, bound=max(self.bound, 0), resolution=math.inf)
        return replace(self.best, bound=self.bound)

    def first(self) -> Candidate:
        if self.model.basis.size <= MOST_SEARCHED and not self._will_do():
            search = IntegerSearch(self.model, self._start, self._step, self._limits)
            share = 0.5 if self.model.basis.size <= MOST_UNKNOWNS else 0.9
            reduced, found = search.run(Deadline(share * self.deadline.remaining))
            self.lattice = self._step * reduced  # on whose coordinates branching is far more effective
            for integers in found[:CHECKED]:
                self._offer(integers)
        return self._proposal()

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        is_small = self.lattice is not None and len(self.lattice) <= MOST_UNKNOWNS
        if self._exhausted or not is_small or self.deadline.remaining < 2 * SPARE:
            raise Stalled("branch and bound has nothing more to give")
        self.add_peaks(self.verdict)
        most = 1 + self.tol if self._any_will_do and self.model.margin else math.inf
        solutions, self._exhausted = self.branch(Deadline(self.deadline.remaining - SPARE), most), True
        for integers in (np.rint(found.unknowns / self._step) + 0.0 for found in solutions[:1]):
            self._exhausted = integers.tobytes() in self._seen
            self._seen.add(integers.tobytes())
            self.add_peaks(self._offer(integers))
        return self._proposal()

    def cuts(self, rows: Rows) -> tuple[Array, Array, Array, float]:
        """They keep the integers within the word."""
        assert self.lattice is not None
        matrix = np.pad(self.lattice / self._step, ((0, 0), (0, rows.matrix.shape[1] - len(self.lattice))))
        current = np.rint(self.best.unknowns / self._step)
        return matrix, self._limits[0] - current, self._limits[1] - current, math.inf
