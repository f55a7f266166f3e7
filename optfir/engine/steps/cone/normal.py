"""The Newton system of the interior-point solver, which is most of a design's work."""

from typing import Any

import numpy as np
from scipy.sparse import eye_array, vstack

from optfir.engine.steps.cone.cones import ProductCone
from optfir.engine.steps.cone.helpers import Elimination
from optfir.engine.steps.cone.programme import Programme
from optfir.numerics.operator import Operator, combinations, gram
from optfir.numerics.rows import scaled
from optfir.numerics.triangles import cholesky, cholesky_solve, with_rows
from optfir.support.values import Array

MOST_DIRECTIONS = 150  # of conjugate gradients, for one factor: a poor one may need over 100
FEW_DIRECTIONS = 12  # more show that the factor is poor
PER_DIRECTION, MOST_SPARE = 100, 20  # one more is borne for so many variables, as a QR grows dear, up to this many
HEAVY = 1e4  # times the weight of the last of as many rows as there are variables
AMPLE = 0.1  # of the tolerance: a factor that does this well at once needs no help with other right sides
PATIENCE = 8  # directions in which the residual must halve
CANCELLED = 1e-3  # a direction that the earlier ones cancel to this has its rows found again, for accuracy


class NormalEquations:
    """Least squares in the scaled rows: W⁻¹ times those in cones, and the squares as they are.

    The normal matrix squares the condition number, which only orthonormalised rows can afford. So its Cholesky factor
    preconditions conjugate gradients, whose residual is kept among the rows. The few directions that the factor gets
    wrong are the same for every right side, so each solve begins with those of the earlier ones.
    """

    def __init__(self, programme: Programme, cones: ProductCone) -> None:
        self._programme, self._cones, self._width = programme, cones, len(programme.units)
        self._elimination = None if programme.helpers is None else Elimination(programme.matrix, programme.helpers)
        self._loading, self._factor = 1e-14 if isinstance(programme.matrix, Operator) else 0.0, np.empty(0)
        self._count, self._is_stiff = 0, False
        # Each direction is a line of three parts: a dy, its change of the rows, and that change scaled.
        edges = np.cumsum([0, len(programme.cost), len(programme.offset), len(programme.offset)])
        self._dy, self._change, self._unit = map(slice, edges, edges[1:])
        self._directions = np.empty((MOST_DIRECTIONS * programme.is_refined, edges[-1]))

    def factor(self, tolerance: float) -> None:
        """Factor for the cones' current scaling. A solve's residual may cost the bound this `tolerance`."""
        programme, self._tolerance, self._factor = self._programme, tolerance, np.empty(0)
        self._is_stiff |= self._count > FEW_DIRECTIONS + min(self._width // PER_DIRECTION, MOST_SPARE)
        self._refines, self._count = programme.is_refined, 0
        weights = np.concatenate([self._cones.each("weights"), np.ones(len(programme.offset) - programme.height)])
        sums = [part.rank_ones(len(weights)) for part in self._cones.curved]
        if self._elimination:
            sums += self._elimination.weigh(weights)
            weights = weights * self._elimination.is_plain
        if self._is_stiff:
            sums, weights = [*sums, (eye_array(len(weights), format="csr"), weights)], 0 * weights
        if len(sums) > 1:
            sums = [(vstack([rows for rows, _ in sums], "csr"), np.concatenate([each for _, each in sums]))]
        if self._width:
            self._factor_sum(weights, *(sums[0] if sums else (None, np.empty(0))))

    def _factor_sum(self, weights: Array, combine: Any, combined: Array) -> None:
        """Where fewer rows bind than there are variables, their round-off drowns the others, so they join by a QR."""
        matrix, excess = self._programme.matrix, 0 * combined
        if self._is_stiff and len(combined) > self._width:
            norms = (combine**2).sum(axis=1)
            most = HEAVY * np.partition(combined * norms, -self._width)[-self._width]
            excess = np.where(combined * norms > max(most, 0), combined - most / norms, 0)
            combined = np.where(excess > 0, most / norms, combined)
        self._factor, self._loading = cholesky(lambda: gram(matrix, weights, combine, combined), self._loading)
        if (heavy := np.flatnonzero(excess)).size:
            self._factor = with_rows(self._factor, combinations(matrix, scaled(combine[heavy], np.sqrt(excess[heavy]))))

    def solve(self, target: Array, residual: Array) -> tuple[Array, Array, Array]:
        """The dy that minimises ½·|scaled rows − target|² + residual·dy, its change of the rows, and that times W⁻¹."""
        programme, height = self._programme, len(target)
        left = np.concatenate([target, np.zeros(len(programme.offset) - height)])
        gradient = programme.adjoint(self._scaled(left)) - residual
        if not self._refines:
            change = programme.times(dy := self._preconditioned(gradient))
            return dy, change, self._cones.each("unscale", change)
        steps, costs = [np.zeros(self._directions.shape[1])], [np.inf]
        while costs[-1] > self._tolerance:
            is_new = self._extend(self._preconditioned(gradient))
            directions = self._directions[: self._count]
            steps.append(steps[-1] + directions[:, self._dy] @ gradient @ directions)
            gradient = programme.adjoint(self._scaled(left - steps[-1][self._unit])) - residual
            costs.append(programme.imbalance(gradient))
            if not is_new or not min(costs) <= min(costs[:-PATIENCE], default=np.inf) / 2:  # it is down to round-off
                self._tolerance = 2 * min(costs)
                break
        self._refines = self._count > 1 or costs[-1] > AMPLE * self._tolerance
        best = steps[np.argmin(costs)]
        return best[self._dy], best[self._change], best[self._unit][:height]

    def _extend(self, dy: Array) -> bool:
        """Add a direction, made orthonormal to the others in the scaled rows. Gives whether it was new."""
        known = self._directions[: self._count]
        for _ in range(2 * (self._count < MOST_DIRECTIONS)):
            change = self._programme.times(dy)
            direction = np.concatenate([dy, change, self._scaled(change)])
            before = np.linalg.norm(direction[self._unit])
            direction -= known[:, self._unit] @ direction[self._unit] @ known
            if (norm := np.linalg.norm(direction[self._unit])) > CANCELLED * before:
                self._directions[self._count] = direction / norm
                self._count += 1
                return True
            dy = direction[self._dy]
        return False

    def _scaled(self, rows: Array) -> Array:
        return np.concatenate([self._cones.each("unscale", rows), rows[self._programme.squares]])

    def _preconditioned(self, right: Array) -> Array:
        right, of_helpers = right[: self._width], right[self._width :]
        right = self._elimination.reduce(right, of_helpers) if self._elimination else right
        solution = cholesky_solve(self._factor, right) if self._width else right
        return np.append(solution, self._elimination.complete(solution, of_helpers)) if self._elimination else solution
