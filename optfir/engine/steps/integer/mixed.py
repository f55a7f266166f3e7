"""The step for users' boolean and integer variables: HiGHS chooses their values, and the other steps do the rest."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optfir.engine.loop import Outcome
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate
from optfir.engine.signals import NoSolution, Stalled, Unbounded
from optfir.engine.steps.integer.branching import BranchingStep, integer_variables, sampling
from optfir.engine.steps.integer.fixed import Fixed
from optfir.engine.steps.integer.highs import LINEAR, Rows
from optfir.errors import SpecificationError
from optfir.support.deadline import Deadline
from optfir.support.values import Array

DENSITY = 2  # sites per lobe in the first programme; each later one adds the peaks of every filter so far
FIRST_GAP, FIRST_SHARE = 0.3, 0.3  # the first programme only has to show the peaks: its gap, and its part of the time
SHARES = (0.9, 0.6)  # of the time left, for a later one: with a filter that holds in hand, and without
COMPLETED = 2  # of a programme's solutions, how many of the best are completed in search of one that holds
MOST_FIRST_ROUNDS = 100  # each has most of the time that is left
FIXED_TOL = 0.2  # times tol, for the convex problem that is left
# From a good start, HiGHS's own heuristics only take time from the proof.
PROOF_ONLY = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")}

Convex = Callable[[Model, float], Outcome]
"""Runs the loop on a model without integers, to a given tol."""


def require_linear(model: Model, purpose: str) -> None:
    """Refuse, by name, a term whose cones HiGHS lacks."""
    at = sampling(model, Candidate(np.zeros(model.basis.size)), lambda domain: domain.thin(1))
    alone = [(c.entry, replace(model, measures=[], conditions=[c])) for c in (*model.conditions, *model.margin)]
    alone += [(m.entry, replace(model, measures=[m], conditions=[])) for m in model.measures]
    for entry, single in alone:
        for block in (block for block in single.blocks(at) if block.cone not in LINEAR or block.reviews):
            with block.entry or entry:
                raise SpecificationError(
                    f"it is not linear under {model.basis.name}, and {purpose} linear terms, since HiGHS has no other "
                    "cones. Use PeakError, ripples and masks on a real amplitude, as under LinearPhase; and in cvxpy "
                    "abs, max, norm1 or norm_inf of real values."
                )


class MixedStep(BranchingStep):
    """Branch and bound on the sampled problem gives the integers and the bound.

    With the integers fixed, `convex` gives a filter that holds between the sites, and its peaks join them.
    """

    name = "branch and bound on HiGHS"

    def __init__(
        self, model: Model, tol: float, deadline: Deadline, convex: Convex, start: Candidate | None = None
    ) -> None:
        super().__init__(model, tol, deadline, DENSITY)
        self._convex, self._start, self._has_peaks = convex, start, bool(start)
        # The values that were tried, each with a bound on what it allows if that is known.
        self._tried: dict[tuple[float, ...], float | None] = {}

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether the model has integer variables."""
        return bool(integer_variables(model))

    def first(self) -> Candidate:
        require_linear(self.model, "integer variables need")
        if self._start:
            self._take(self._start)
        for _ in range(MOST_FIRST_ROUNDS):
            if self.rank[1] < math.inf:
                return replace(self.best, bound=self.bound, resolution=self.resolution)
            self._round()
        raise Stalled("HiGHS found no values for the integer variables")

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        self._round()
        return replace(self.best, bound=self.bound, resolution=self.resolution)

    def _round(self) -> None:
        self.deadline.check()
        share, relative_gap = (SHARES[self.rank[0] > 0], 0.0) if self._has_peaks else (FIRST_SHARE, FIRST_GAP)
        self._has_peaks, before, limit = True, self._progress, Deadline(share * self.deadline.remaining)
        solutions = self.branch(limit, mip_rel_gap=relative_gap, **(PROOF_ONLY if self._start else {}))
        for found in solutions[:COMPLETED] + solutions[COMPLETED:][-1:]:  # the worst has the most room
            if self._complete(found):
                break
        if self._progress == before and limit.remaining > 0:
            raise Stalled("HiGHS has no other values for the integer variables, and no better bound")

    @property
    def _progress(self) -> tuple[float, int, int]:
        return self.bound, len(self._tried), sum(map(len, self.pool.added.values()))

    def _take(self, candidate: Candidate) -> bool:
        """Offer a filter, and take in its peaks. Gives whether it holds."""
        self.add_peaks(verdict := self.offer(candidate))
        return verdict.holds

    def _complete(self, found: Candidate) -> bool:
        """Solve for everything else with a solution's integers. Gives whether that holds."""
        values = {key: key.whole * np.rint(found.extras[key]) for key in self.keys}
        choice = tuple(np.concatenate([values[key][key.whole] for key in self.keys]))
        if choice not in self._tried:
            outcome = self._convex(Fixed.of(self.model, values), FIXED_TOL * self.tol)
            if isinstance(outcome.failure, Unbounded):
                raise outcome.failure
            undecided = math.inf if isinstance(outcome.failure, NoSolution) else None
            self._tried[choice] = undecided if outcome.failure else outcome.bound
            if outcome.candidate and self._take(outcome.candidate):
                return True
        return self._take(found)

    def cuts(self, rows: Rows) -> tuple[Array, Array, Array, float]:
        """They rule out the choices of booleans whose bound is known."""
        boolean = all(key.is_boolean for key in self.keys)
        known = {choice: bound for choice, bound in self._tried.items() if boolean and bound is not None}
        where = np.concatenate([np.arange(rows.matrix.shape[1])[rows.columns[key]][key.whole] for key in self.keys])
        choices, cuts = np.reshape(list(known), (-1, len(where))), np.zeros((len(known), rows.matrix.shape[1]))
        cuts[:, where] = 1 - 2 * choices
        return cuts, 1 - choices.sum(axis=1), np.full(len(cuts), np.inf), min(known.values(), default=math.inf)
