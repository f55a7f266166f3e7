"""The Newton system of the interior-point solver, which is most of a design's work."""

import numpy as np
from scipy.linalg import blas, lapack

from optfir.engine.steps.cone.cones import ProductCone
from optfir.engine.steps.cone.helpers import Elimination
from optfir.engine.steps.cone.programme import Programme
from optfir.support.values import Array

NEGLIGIBLE = 0.03  # times the least eigenvalue: a linear row lighter than this is left out
LIGHT = 3e4  # and one lighter than this is summed in single precision, which is twice as fast
SURPRISE = 10  # a least eigenvalue this many times under its forecast calls for a second try
SMALL_WORK = 4e6  # rows × columns², under which sorting the rows costs more than it saves
SLAB = 512  # rows at a time, which stay in the cache
TINY = np.float32(1e-12)  # added to every entry, since products of smaller ones are denormal, which is slow
LOADINGS = (1e-15, 1e-13, 1e-10, 1e-7)


class NormalEquations:
    """curvature + (W⁻¹·rows)ᵀ(W⁻¹·rows), with each row given the precision that its weight needs.

    Residuals are always exact, so a rough factor only slows convergence. `coupled` marks the rows not left out.
    """

    def __init__(self, programme: Programme, cones: ProductCone) -> None:
        self._programme, self._cones = programme, cones
        matrix, helpers = programme.matrix, programme.helpers
        self._width, self._norms = matrix.shape[1], np.einsum("ij,ij->i", matrix, matrix)
        self._elimination = None if helpers is None else Elimination(matrix, helpers)
        self._plain = np.ones(len(matrix), bool) if helpers is None else np.diff(helpers.indptr) == 0
        self._is_small = matrix.size * self._width < SMALL_WORK
        self._weakest: Array = np.random.default_rng(0).standard_normal((self._width,))  # tends to an eigenvector
        self._least, self._gap = 0.0, 0.0
        self.coupled = np.ones(len(matrix))

    def factor(self, gap: float) -> None:
        """Factor for the cones' current scaling, at which the duality gap is `gap`."""
        weights = self._cones.each("weights")
        if self._is_small:
            self._factor_for(weights, 0.0)
            return
        # The lightest rows set the least eigenvalue, and their weights fall with the gap.
        forecast = self._least * min(gap / self._gap, 1) if self._gap else np.quantile(weights * self._norms, 0.25)
        for _ in range(2):
            self._least = self._least_eigenvalue() if self._factor_for(weights, forecast) else 0.0
            if self._least * SURPRISE >= forecast:
                break
            forecast = self._least
        else:
            self._factor_for(weights, 0.0)
        self._least, self._gap = self._least or self._least_eigenvalue(), gap

    def _factor_for(self, weights: Array, least: float) -> bool:
        """Whether there is a factor, supposing this least eigenvalue. With 0 there is, if need be by loading."""
        if not self._width:
            if self._elimination:
                self._elimination.weigh(weights)
            return True
        normal = self._sum(weights, least)
        for loading in LOADINGS:
            self._factor, failed = lapack.dpotrf(normal, lower=True, clean=False, overwrite_a=bool(least))
            if least or not failed:
                break
            normal[np.diag_indices_from(normal)] += loading * normal.diagonal().max()
        return not failed

    def _sum(self, weights: Array, least: float) -> Array:
        matrix, sizes = self._programme.matrix, weights * self._norms
        total = _Gram(self._width, least)
        self.coupled = 1.0 - (self._plain & self._cones.is_linear & (sizes < NEGLIGIBLE * least))
        total.add_weighted(matrix, weights * (self._plain & self._cones.is_linear) * self.coupled, sizes)
        for part in self._cones.curved:
            for rows in part.unscaled_slabs(matrix, SLAB):
                total.add_weighted(rows, None, np.einsum("ij,ij->i", rows, rows))
        if self._elimination:
            pairs, (shares, shared) = self._elimination.pairs, self._elimination.weigh(weights)
            total.add_weighted(pairs, shares, shares * np.einsum("ij,ij->i", pairs, pairs))
            total.add(shared)
        return total.result(self._programme.curvature)

    def _least_eigenvalue(self) -> float:
        """By inverse iteration."""
        for _ in range(2):
            self._weakest = self._solve_dense(self._weakest / np.linalg.norm(self._weakest))
        return float(np.nan_to_num(1 / np.linalg.norm(self._weakest)))

    def _solve_dense(self, right: Array) -> Array:
        if not self._width:
            return right
        halfway = blas.dtrsv(self._factor, right, lower=True)  # for one vector, thrice as fast as potrs
        return blas.dtrsv(self._factor, halfway, lower=True, trans=True)

    def solve(self, right: Array) -> Array:
        """The solution for one right side."""
        if not self._elimination:
            return self._solve_dense(right)
        of_helpers = right[self._width :]
        solution = self._solve_dense(self._elimination.reduce(right[: self._width], of_helpers))
        return np.concatenate([solution, self._elimination.complete(solution, of_helpers)])


class _Gram:
    """The lower triangle of a sum of rows' outer products, whose least eigenvalue will be about `least`."""

    def __init__(self, width: int, least: float) -> None:
        self._least, self._double = least, np.zeros((width, width), order="F")
        self._single = np.zeros((width, width), np.float32, order="F")  # in units of `least`

    def add(self, rows: Array) -> None:
        if len(rows):
            blas.dsyrk(1.0, rows.T, 1.0, self._double, lower=True, overwrite_c=True)

    def add_weighted(self, rows: Array, weights: Array | None, sizes: Array) -> None:
        """Add rows times the roots of their weights. `sizes` are their squared norms then."""
        roots = np.ones(len(rows)) if weights is None else np.sqrt(weights)
        is_light = sizes < LIGHT * self._least
        for light in (False, True):
            chosen = np.flatnonzero((roots > 0) & (is_light == light))
            for start in range(0, len(chosen), SLAB):
                part = chosen[start : start + SLAB]
                if light:
                    slab = rows[part].astype(np.float32)
                    slab *= (roots[part, None] / np.sqrt(self._least)).astype(np.float32)
                    slab += TINY
                    blas.ssyrk(1.0, slab.T, 1.0, self._single, lower=True, overwrite_c=True)
                else:
                    slab = rows[part]
                    slab *= roots[part, None]
                    self.add(slab)

    def result(self, curvature: Array | None) -> Array:
        if self._least:
            self._double += np.float64(self._least) * self._single
        if curvature is not None:
            self._double += curvature.T
        return self._double
