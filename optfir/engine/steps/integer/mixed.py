"""The step for users' boolean and integer variables: HiGHS chooses their values, and the other steps do the rest."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.engine.check.domain import EDGE_LOBES, Domain
from optfir.engine.check.inspection import Inspection
from optfir.engine.loop import Outcome
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import NoSolution, Stalled, Unbounded
from optfir.engine.steps.integer.fixed import Fixed
from optfir.engine.steps.integer.highs import LINEAR, Highs, Rows
from optfir.engine.steps.step import Step
from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS
from optfir.support.deadline import Deadline
from optfir.support.values import Array

DENSITY = 2  # sites per lobe in the first programme; each later one adds the peaks of every filter so far
FIRST_GAP, FIRST_SHARE = 0.3, 0.3  # the first programme only has to show the peaks: its gap, and its part of the time
SHARES = (0.9, 0.6)  # of the time left, for a later one: with a filter that holds in hand, and without
COMPLETED = 2  # of a programme's solutions, how many of the best are completed in search of one that holds
LEAST_GAP = 4e-6  # HiGHS holds a row to 1e-6, so it cannot be asked to do better by less
FIXED_TOL = 0.2  # times tol, for the convex problem that is left
# From a good start, HiGHS's own heuristics only take time from the proof.
PROOF_ONLY = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")}

Convex = Callable[[Model, float], Outcome]
"""Runs the loop on a model without integers, to a given tol."""


def integer_variables(model: Model) -> list[Any]:
    """The keys of users' variables that have whole entries."""
    return list(dict.fromkeys(key for part in model.parts() for key in part.variables if key.whole.any()))


def sampling(model: Model, candidate: Candidate, sites: Callable[[Domain], Array]) -> Sampling:
    """Rows about a candidate, with both sides of every bound."""
    return Sampling(candidate, model.basis.response(candidate.unknowns), sites, lambda domain: 1 << 62)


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


class MixedStep(Step):
    """Branch and bound on the sampled problem gives the integers and the bound.

    With the integers fixed, `convex` gives a filter that holds between the sites, and its peaks join them.
    """

    name = "branch and bound on HiGHS"

    def __init__(
        self, model: Model, tol: float, deadline: Deadline, convex: Convex, start: Candidate | None = None
    ) -> None:
        super().__init__(model, tol, deadline)
        self._convex, self._keys, self._start = convex, integer_variables(model), start
        self._sites: dict[Domain, Array] = {}
        self._best, self._rank = Candidate(np.zeros(model.basis.size)), (math.inf, math.inf)
        self._bound, self._resolution, self._has_peaks = model.least, 0.0, bool(start)
        # The values that were tried, each with a bound on what it allows if that is known.
        self._tried: dict[tuple[float, ...], float | None] = {}

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether the model has integer variables."""
        return bool(integer_variables(model))

    def first(self) -> Candidate:
        require_linear(self.model, "integer variables need")
        if self._start:
            self._offer(self._start)
        while self._rank[1] == math.inf:
            self._round()
        return replace(self._best, bound=self._bound, resolution=self._resolution)

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        self._round()
        return replace(self._best, bound=self._bound, resolution=self._resolution)

    def _round(self) -> None:
        self.deadline.check()
        share, relative_gap = (SHARES[self._rank[0] > 0], 0.0) if self._has_peaks else (FIRST_SHARE, FIRST_GAP)
        self._has_peaks = True
        before, limit = (self._bound, len(self._tried), self._site_count), Deadline(share * self.deadline.remaining)
        solutions = self._branch_and_bound(limit, relative_gap)
        for found in solutions[:COMPLETED] + solutions[COMPLETED:][-1:]:  # the worst has the most room
            if self._complete(found):
                break
        if self._bound == math.inf:
            raise NoSolution
        if (self._bound, len(self._tried), self._site_count) == before and limit.remaining > 0:
            raise Stalled("HiGHS has no other values for the integer variables, and no better bound")

    @property
    def _site_count(self) -> int:
        return sum(map(len, self._sites.values()))

    def _sites_of(self, domain: Domain) -> Array:
        return self._sites.setdefault(domain, domain.thin(DENSITY))

    def _offer(self, candidate: Candidate) -> bool:
        """Take in a filter's peaks, and keep it if it is the best so far. Gives whether it holds."""
        verdict = self.model.check(Inspection(self.model.basis.response(candidate.unknowns), candidate.extras))
        for domain, scan in verdict.inspection.scans.items():
            peaks = scan.sites[np.argsort(-scan.heights)[: int(2 * domain.lobes) + EDGE_LOBES]]
            self._sites[domain] = np.union1d(self._sites_of(domain), peaks)
        if verdict.rank < self._rank:
            self._best, self._rank = candidate, verdict.rank
        return verdict.holds

    def _complete(self, found: Candidate) -> bool:
        """Solve for everything else with a solution's integers. Gives whether that holds."""
        values = {key: key.whole * np.rint(found.extras[key]) for key in self._keys}
        choice = tuple(np.concatenate([values[key][key.whole] for key in self._keys]))
        if choice not in self._tried:
            outcome = self._convex(Fixed.of(self.model, values), FIXED_TOL * self.tol)
            if isinstance(outcome.failure, Unbounded):
                raise outcome.failure
            undecided = math.inf if isinstance(outcome.failure, NoSolution) else None
            self._tried[choice] = undecided if outcome.failure else outcome.bound
            if outcome.candidate and self._offer(outcome.candidate):
                return True
        return self._offer(found)

    def _branch_and_bound(self, deadline: Deadline, relative_gap: float) -> list[Candidate]:
        """Solutions on the sites that beat the best so far, the best first. It raises the bound."""
        model, best, from_cost = self.model, self._best, self.model.measures[0].from_cost
        rows = Rows(model.blocks(sampling(model, best, self._sites_of)), model.basis.size)
        origin, whole = np.zeros(rows.matrix.shape[1]), np.zeros(rows.matrix.shape[1], bool)
        for key in self._keys:  # the integers are stated as they are, so that HiGHS knows a boolean
            origin[rows.columns[key]], whole[rows.columns[key]] = key.whole * best.extras.get(key, 0), key.whole
        rows.value -= rows.matrix @ origin
        (cost, constant), (matrix, lower, upper) = rows.cost, rows.constraints()

        violation, objective = self._rank
        size = 0.0 if violation else abs(objective)
        worth = max(size or abs(constant), 0.1 * np.abs(cost[whole]).max(), LEAST_GAP * np.abs(cost).max()) or 1.0
        gap = max(self.tol / 2 * size, LEAST_GAP * worth)
        self._resolution = max(best.resolution, 2 * gap - self.tol * size)
        ceiling = math.inf if violation or from_cost(objective)[0] != objective else objective - gap
        cuts, least, known = self._cuts(rows)
        solutions, bound = Highs(
            np.vstack([matrix, cuts, cost / worth]),
            np.concatenate([lower, least, [-np.inf]]),
            np.concatenate([upper, np.full(len(least), np.inf), [(ceiling - constant) / worth]]),
            whole,
            mip_abs_gap=gap / worth,
            mip_rel_gap=relative_gap,
            **(PROOF_ONLY if self._start else {}),
        ).minimise(cost / worth, deadline, constant / worth)
        self._bound = max(self._bound, min(known, from_cost(min(worth * bound, ceiling))[0]))
        found = []
        for solution in solutions:
            moved = {key: best.extras.get(key, 0) + (solution - origin)[part] for key, part in rows.columns.items()}
            found.append(Candidate(best.unknowns + moved.pop(UNKNOWNS), moved))
        return found

    def _cuts(self, rows: Rows) -> tuple[Array, Array, float]:
        """cuts @ v ≥ least rules out the choices of booleans whose bound is known; and the lowest such bound."""
        boolean = all(key.is_boolean for key in self._keys)
        known = {choice: bound for choice, bound in self._tried.items() if boolean and bound is not None}
        where = np.concatenate([np.arange(rows.matrix.shape[1])[rows.columns[key]][key.whole] for key in self._keys])
        choices, cuts = np.reshape(list(known), (-1, len(where))), np.zeros((len(known), rows.matrix.shape[1]))
        cuts[:, where] = 1 - 2 * choices
        return cuts, 1 - choices.sum(axis=1), min(known.values(), default=math.inf)
