"""A dense interior-point solver for linear and second-order cones, on LAPACK's Cholesky.

It is Mehrotra's predictor-corrector with Nesterov-Todd scaling W, for which W·z = W⁻¹·s = λ. It counts
on the conditioning that the programme has had, and the loop trusts only the bound that its duals prove.
"""

import math

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.cone.cones import ProductCone
from optfir.engine.steps.cone.programme import Programme
from optfir.support.deadline import Deadline
from optfir.support.values import Array

MOST_ITERATIONS = 100
TO_BOUNDARY = 0.99  # of the longest step that stays in the cones
FARKAS = 1e-8  # duals that balance to this, relative to the contradiction that they show, prove it
GOOD_ENOUGH = 1e-5  # the error of an iterate that is still worth returning when progress stops
LEAST_LIFT = 0.5  # how far inside the cones the start is put; warmer starts measured slower
FAR = 100  # past this many times its expected size, a solution is wanted to relative accuracy only
SINGLE_SHARE = 0.01  # single precision serves until the duals' imbalance rises past this part of the gap
SINGLE_SPREAD = math.log(1000)  # or the factor's diagonal spreads wider than this
LOADINGS = (1e-15, 1e-13, 1e-10, 1e-7)
PATIENCE = 4  # iterations without progress, once it is good enough


def solve_dense(programme: Programme, accuracy: float, deadline: Deadline) -> tuple[Array, Array]:
    """The solution and the duals."""
    matrix, offset = programme.matrix, programme.offset
    if not len(offset):
        curvature = np.zeros((len(programme.cost),) * 2) if programme.curvature is None else programme.curvature
        return -np.linalg.lstsq(curvature, programme.cost)[0], offset
    cones, unit_norm = ProductCone(programme.cones), math.sqrt(len(offset))
    depth = cones.each("depth", offset)
    lift = max(LEAST_LIFT, -float(depth.min()))
    y, s = np.zeros(len(programme.cost)), offset + cones.identity * (lift + np.maximum(-depth, 0))
    z = cones.each("inverse", s) * (2 * lift * unit_norm / cones.identity.sum())
    normal = _NormalEquations(programme, cones)
    best, least, idle, imbalance = (y, z), math.inf, 0, math.inf
    with np.errstate(all="ignore"):
        for _ in range(MOST_ITERATIONS):
            deadline.check()
            reaction = z @ matrix
            residuals = matrix @ y + offset - s, programme.gradient(y) - reaction
            extent = 1 + math.sqrt(y @ y) / (FAR * unit_norm)
            error = max(s @ z / unit_norm, float(np.abs(residuals[0]).max())) / extent
            before, imbalance = imbalance, float(np.linalg.norm(residuals[1]) / (1 + np.linalg.norm(reaction) / FAR))
            if imbalance > max(before, SINGLE_SHARE * error):  # with an exact factor, it only ever falls
                normal.use_doubles()
            error = max(error, imbalance)
            if not math.isfinite(error + y @ y):
                break
            idle = 0 if error < 0.9 * least else idle + 1
            if error < least:
                best, least = (y, z), error
            if error <= accuracy or (idle >= PATIENCE and least <= GOOD_ENOUGH):
                break
            if np.linalg.norm(reaction) * max(lift, 1) < -FARKAS * (offset @ z):
                raise NoSolution
            y, s, z = _advance(programme, cones, normal, (y, s, z), residuals)
    if least > max(accuracy, GOOD_ENOUGH):
        raise Stalled("the dense solver did not converge")
    return best


def _advance(
    programme: Programme,
    cones: ProductCone,
    normal: "_NormalEquations",
    iterate: tuple[Array, ...],
    residuals: tuple[Array, Array],
) -> tuple[Array, Array, Array]:
    """One predictor-corrector step. ds and dz are scaled by W⁻¹ and W."""
    (y, s, z), (primal, dual) = iterate, residuals
    point = cones.each("rescale", s, z)
    normal.factor()
    scaled_primal = cones.each("unscale", primal)

    def lengths(ds: Array, dz: Array) -> tuple[float, float]:
        speeds = cones.speed(point, ds), cones.speed(point, dz)
        if programme.curvature is not None:  # it ties the two steps together
            speeds = (max(speeds),) * 2
        return TO_BOUNDARY / max(speeds[0], TO_BOUNDARY), TO_BOUNDARY / max(speeds[1], TO_BOUNDARY)

    # The predictor only aims the corrector, so it may use the scaled rows in whatever precision they have.
    rows = normal.scaled
    dy = normal.solve((-point - scaled_primal).astype(rows.dtype) @ rows - dual)
    ds = rows @ dy.astype(rows.dtype) + scaled_primal
    dz = -point - ds
    primal_step, dual_step = lengths(ds, dz)
    gap, hoped = point @ point, (point + primal_step * ds) @ (point + dual_step * dz)
    wanted = (hoped / gap) ** 3 * gap / cones.identity.sum() * cones.identity - cones.each("product", ds, dz)

    target = cones.each("quotient", wanted, point) - point
    dy = normal.solve(cones.each("unscale", target - scaled_primal) @ programme.matrix - dual)
    change = programme.matrix @ dy + primal
    ds = cones.each("unscale", change)
    primal_step, dual_step = lengths(ds, target - ds)
    return y + primal_step * dy, s + primal_step * change, z + dual_step * cones.each("unscale", target - ds)


class _NormalEquations:
    """curvature + (W⁻¹·matrix)ᵀ(W⁻¹·matrix), which is most of the work.

    Residuals are always exact, so a rough factor only slows convergence. Single precision is twice as
    fast, and serves until the last few iterations.
    """

    def __init__(self, programme: Programme, cones: ProductCone) -> None:
        self._programme, self._cones = programme, cones
        self._rows = programme.matrix.astype(np.float32)
        self._rows[np.abs(self._rows) < 1e-12] = 0  # their products would be denormal, which is slow
        self.scaled = np.empty_like(self._rows)

    def use_doubles(self) -> None:
        if self._rows.dtype != float:
            self._rows, self.scaled = self._programme.matrix, np.empty_like(self._programme.matrix)

    def factor(self) -> None:
        """Factor for the cones' current scaling, with the least loading that makes the matrix definite."""
        for part in self._cones.parts:
            part.unscale_rows(self._rows[part.rows], self.scaled[part.rows])
        if not self.scaled.shape[1]:
            return
        (product,), (cholesky,) = get_blas_funcs(["syrk"], [self.scaled]), get_lapack_funcs(["potrf"], [self.scaled])
        normal = product(1.0, self.scaled.T, lower=True)
        if self._programme.curvature is not None:
            normal += self._programme.curvature
        for loading in LOADINGS:
            factor, failed = cholesky(normal, lower=True, clean=False)
            if normal.dtype != float and (failed or not np.ptp(np.log(factor.diagonal())) < SINGLE_SPREAD):
                self.use_doubles()
                self.factor()
                return
            self._factor = factor
            if not failed:
                break
            normal[np.diag_indices_from(normal)] += loading * normal.diagonal().max()

    def solve(self, right: Array) -> Array:
        if not len(right):
            return right
        (solve,) = get_blas_funcs(["trsv"], [self._factor])  # for one vector, thrice as fast as potrs
        halfway = solve(self._factor, right.astype(self._factor.dtype), lower=True)
        return solve(self._factor, halfway, lower=True, trans=True).astype(float)
