"""Least squares through a triangular factor: of a QR, or of the normal matrix."""

from collections.abc import Callable
from typing import cast

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from optfir.support.values import Array

SLAB = 256  # rows at a time, which stay in the cache
LOADINGS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-7)  # parts of the diagonal, added against round-off


def triangular(matrix: Array) -> Array:
    """The upper triangle R for which |R @ x| = |matrix @ x|."""
    return cast(Array, scipy.linalg.qr(matrix, mode="raw", check_finite=False)[1])


def fit(rows: Array, target: Array) -> tuple[Array, float]:
    """The x that minimises |rows @ x − target|, and that minimum. The rows need full column rank."""
    count = rows.shape[1]
    upper = triangular(np.column_stack([rows, target]))
    solution = scipy.linalg.solve_triangular(upper[:count, :count], upper[:count, -1])
    return solution, float(np.linalg.norm(upper[count:, -1]))


def add_outer_products(normal: Array, rows: Array, weights: Array) -> None:
    """Add the rows' weighted outer products to the lower triangle of a matrix in Fortran order."""
    roots = np.sqrt(np.maximum(weights, 0))
    for start in range(0, len(rows), SLAB):
        if (part := roots[start : start + SLAB, None]).any():
            blas.dsyrk(1.0, (rows[start : start + SLAB] * part).T, 1.0, normal, lower=True, overwrite_c=True)
    if (negative := weights < 0).any():
        slab = rows[negative] * np.sqrt(-weights[negative, None])
        blas.dsyrk(-1.0, slab.T, 1.0, normal, lower=True, overwrite_c=True)


def cholesky(build: Callable[[], Array], least: float, ridge: Array | float = 0.0) -> tuple[Array, float]:
    """The lower factor of a `ridge` plus the matrix from `build`, and the loading, from `least` up, that it took."""
    matrix = build()
    diagonal = np.einsum("ii->i", matrix)
    diagonal += ridge
    diagonal += np.where(diagonal > 0, least * diagonal, diagonal.max() or 1)
    matrix, failed = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    if not failed or least == LOADINGS[-1]:
        return matrix, least
    del matrix, diagonal  # before the next is built, since they may be large
    return cholesky(build, LOADINGS[LOADINGS.index(least) + 1], ridge)


def with_rows(factor: Array, rows: Array) -> Array:
    """A lower factor of factor·factorᵀ + rowsᵀ·rows, found without squaring."""
    upper = lapack.dtpqrt(0, min(32, len(factor)), factor.T, rows, overwrite_a=True)[0]
    factor[:] = upper.T
    return factor


def cholesky_solve(factor: Array, right: Array) -> Array:
    """The solution for one right side; thrice as fast as LAPACK's."""
    return blas.dtrsv(factor, blas.dtrsv(factor, right, lower=True), lower=True, trans=True)
