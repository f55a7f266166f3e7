"""Branch and bound on the sampled problem, for integer taps and users' integer variables alike."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Inspection
from optfir.engine.check.pool import Pool, highest
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.integer.highs import LINEAR, Highs, Rows
from optfir.engine.steps.step import Step
from optfir.numerics.blocks import UNKNOWNS
from optfir.support.deadline import Deadline
from optfir.support.values import Array

LEAST_GAP = 4e-6  # HiGHS holds a row to 1e-6, so it cannot be asked to do better by less


def integer_variables(model: Model) -> list[Any]:
    """The keys of users' variables that have whole entries."""
    return list(dict.fromkeys(key for part in model.parts() for key in part.variables if key.whole.any()))


def sampling(model: Model, candidate: Candidate, sites: Callable[[Domain], Array]) -> Sampling:
    """Rows about a candidate, with both sides of every bound."""
    return Sampling(candidate, model.basis.response(candidate.unknowns), sites, lambda domain: 1 << 62)


class BranchingStep(Step):
    """It keeps the `best` filter so far, and has HiGHS beat it on the sites of a `pool` or raise the `bound`."""

    lattice: Array | None = None  # if the unknowns are confined to one: columns whose whole multiples change them

    def __init__(self, model: Model, tol: float, deadline: Deadline, density: float) -> None:
        super().__init__(model, tol, deadline)
        self.pool, self.keys = Pool(density), integer_variables(model)
        self.best, self.rank = Candidate(np.zeros(model.basis.size)), (math.inf, math.inf)
        self.bound, self.resolution = model.least, 0.0

    def offer(self, candidate: Candidate, is_allowed: bool = True) -> Verdict:
        """Check a filter, and keep it if it is the best so far."""
        verdict = self.model.check(Inspection(self.model.basis.response(candidate.unknowns), candidate.extras))
        if is_allowed and verdict.rank < self.rank:
            self.best, self.verdict, self.rank = candidate, verdict, verdict.rank
        return verdict

    def add_peaks(self, verdict: Verdict) -> None:
        """State later programmes on a filter's peaks too."""
        for domain, scan in verdict.inspection.scans.items():
            self.pool.add(domain, scan.sites[highest(domain, scan)])

    @abstractmethod
    def cuts(self, rows: Rows) -> tuple[Array, Array, Array, float]:
        """More rows, as a matrix with its lower and upper bounds; and a bound on the objective where they cut."""

    def branch(self, deadline: Deadline, most: float = math.inf, **options: Any) -> list[Candidate]:
        """Solutions on the sites that beat both the best so far and `most`, the best first. It raises the bound."""
        model, best, from_cost = self.model, self.best, self.model.measures[0].from_cost
        blocks = model.blocks(sampling(model, best, self.pool.sites))
        if any(block.cone not in LINEAR for block in blocks):
            raise Stalled("only linear programmes can be proved")
        rows = Rows(blocks, model.basis.size)
        width = rows.matrix.shape[1]
        origin, whole, units = np.zeros(width), np.zeros(width, bool), np.ones(width)
        for key in self.keys:  # the integers are stated as they are, so that HiGHS knows a boolean
            origin[rows.columns[key]], whole[rows.columns[key]] = key.whole * best.extras.get(key, 0), key.whole
        rows.value -= rows.matrix @ origin
        if self.lattice is not None:
            taps = rows.columns[UNKNOWNS]
            rows.matrix[:, taps], whole[taps] = rows.matrix[:, taps] @ self.lattice, True
            effect = np.median(np.abs(rows.matrix[rows.cone != "cost", taps]).max(axis=1)) or np.abs(self.lattice).max()
            rows.matrix *= (units := np.where(whole, 1, effect))  # so that the other variables, too, move by about 1
        (cost, constant), (matrix, lower, upper) = rows.cost, rows.constraints()

        violation, objective = self.rank
        objective = min(most, math.inf if violation else objective)
        size = abs(objective) if objective < math.inf else 0.0
        worth = max(size or abs(constant), 0.1 * np.abs(cost[whole]).max(), LEAST_GAP * np.abs(cost).max()) or 1.0
        gap = max(self.tol / 2 * size, LEAST_GAP * worth)
        self.resolution = max(best.resolution, 2 * gap - self.tol * size)
        ceiling = objective - gap if objective < math.inf and from_cost(objective)[0] == objective else math.inf
        cuts, least, greatest, known = self.cuts(rows)
        solutions, bound = Highs(
            np.vstack([matrix, cuts, cost / worth]),
            np.concatenate([lower, least, [-np.inf]]),
            np.concatenate([upper, greatest, [(ceiling - constant) / worth]]),
            whole,
            mip_abs_gap=gap / worth,
            **options,
        ).minimise(cost / worth, deadline, constant / worth)
        self.bound = max(self.bound, min(known, from_cost(min(worth * bound, ceiling))[0]))
        found = []
        for change in (units * solution - origin for solution in solutions):
            moved = {key: best.extras.get(key, 0) + change[part] for key, part in rows.columns.items()}
            step = moved.pop(UNKNOWNS)
            step = step if self.lattice is None else self.lattice @ np.rint(step)
            found.append(Candidate(best.unknowns + step, moved))
        if self.bound == math.inf and not found:
            raise NoSolution
        return found
