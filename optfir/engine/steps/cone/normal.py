"""The Newton system of the interior-point solver, which is most of a design's work."""

import numpy as np
from scipy.sparse import csr_array, vstack

from optfir.engine.steps.cone.cones import ProductCone
from optfir.engine.steps.cone.helpers import Elimination
from optfir.engine.steps.cone.programme import Programme
from optfir.numerics.operator import Operator, gram
from optfir.numerics.triangles import cholesky, cholesky_solve
from optfir.support.values import Array

MOST_DIRECTIONS = 60  # of conjugate gradients, for one factor
PATIENCE = 8  # directions in which the residual must halve
SPANNED = 1e-7  # a direction that is this near the span of the earlier ones adds only round-off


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
        self._none = csr_array((0, len(programme.offset))), np.empty(0)

    def factor(self, tolerance: float) -> None:
        """Factor for the cones' current scaling. A solve's residual may cost the bound this `tolerance`."""
        programme, self._tolerance, self._factor = self._programme, tolerance, np.empty(0)
        self._directions: list[tuple[Array, Array, Array]] = []
        weights = np.concatenate([self._cones.each("weights"), np.ones(len(programme.offset) - programme.height)])
        sums = [part.rank_ones(len(weights)) for part in self._cones.curved]
        if self._elimination:
            sums += self._elimination.weigh(weights)
            weights = weights * self._elimination.is_plain
        if len(sums) > 1:
            sums = [(vstack([rows for rows, _ in sums], "csr"), np.concatenate([each for _, each in sums]))]
        if self._width:
            terms = weights, *(sums[0] if sums else self._none)
            self._factor, self._loading = cholesky(lambda: gram(programme.matrix, *terms), self._loading)

    def solve(self, target: Array, residual: Array) -> tuple[Array, Array, Array]:
        """The dy that minimises ½·|scaled rows − target|² + residual·dy, its change of the rows, and that times W⁻¹."""
        programme, height = self._programme, len(target)
        left = np.concatenate([target, np.zeros(len(programme.offset) - height)])
        gradient = programme.adjoint(self._scaled(left)) - residual
        dy, change, scaled = np.zeros(len(residual)), np.zeros(len(left)), np.zeros(len(left))
        if not programme.is_refined:
            change = programme.times(dy := self._preconditioned(gradient))
            return dy, change, self._cones.each("unscale", change)
        costs: list[float] = []
        while True:
            is_new = self._extend(self._preconditioned(gradient))
            for direction, moved, unit in self._directions:
                length = direction @ gradient
                dy, change, scaled = dy + length * direction, change + length * moved, scaled + length * unit
            if not is_new:
                break
            gradient = programme.adjoint(self._scaled(left - scaled)) - residual
            costs.append(programme.imbalance(gradient))
            if min(costs) > min(costs[:-PATIENCE], default=np.inf) / 2:  # it is down to round-off
                self._tolerance = 2 * costs[-1]
            if costs[-1] <= self._tolerance:
                break
        return dy, change, scaled[:height]

    def _extend(self, direction: Array) -> bool:
        """Add a direction, made orthogonal to the others in the scaled rows. Gives whether it was new."""
        moved = self._programme.times(direction)
        unit = self._scaled(moved)
        before = np.linalg.norm(unit)
        for old_direction, old_moved, old_unit in self._directions:
            share = old_unit @ unit
            direction, moved, unit = (
                direction - share * old_direction,
                moved - share * old_moved,
                unit - share * old_unit,
            )
        norm = np.linalg.norm(unit)
        if is_new := bool(norm > SPANNED * before and len(self._directions) < MOST_DIRECTIONS):
            self._directions.append((direction / norm, moved / norm, unit / norm))
        return is_new

    def _scaled(self, rows: Array) -> Array:
        return np.concatenate([self._cones.each("unscale", rows), rows[self._programme.squares]])

    def _preconditioned(self, right: Array) -> Array:
        right, of_helpers = right[: self._width], right[self._width :]
        right = self._elimination.reduce(right, of_helpers) if self._elimination else right
        solution = cholesky_solve(self._factor, right) if self._width else right
        return np.append(solution, self._elimination.complete(solution, of_helpers)) if self._elimination else solution
