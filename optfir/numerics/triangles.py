"""Least squares through the triangular factor of a QR."""

from typing import cast

import numpy as np
import scipy.linalg

from optfir.support.values import Array


def triangular(matrix: Array) -> Array:
    """The upper triangle R for which |R @ x| = |matrix @ x|."""
    return cast(Array, np.linalg.qr(matrix, mode="r"))


def fit(rows: Array, target: Array) -> tuple[Array, float]:
    """The x that minimises |rows @ x − target|, and that minimum. The rows need full column rank."""
    count = rows.shape[1]
    upper = triangular(np.column_stack([rows, target]))
    solution = scipy.linalg.solve_triangular(upper[:count, :count], upper[:count, -1])
    return solution, float(np.linalg.norm(upper[count:, -1]))
