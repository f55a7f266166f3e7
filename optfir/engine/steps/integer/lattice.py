"""Integer vectors near a real one, in the metric |rows @ difference|."""

import math

import numpy as np

from optfir.numerics.triangles import triangular
from optfir.support.deadline import Deadline
from optfir.support.values import Array

LOVASZ = 0.99  # the nearer to 1, the shorter the reduced basis
MOST_SWEEPS = 1000  # times the size squared: far more steps than it takes, unless round-off makes it cycle


def reduce_basis(rows: Array, deadline: Deadline) -> Array:
    """The unimodular U for which the columns of rows @ U are short and nearly orthogonal.

    This is Lenstra, Lenstra and Lovász's reduction, on the triangular factor. At the deadline it returns
    what it has.
    """
    count = rows.shape[1]
    # Each row holds a basis vector: its coordinates in the factor, then its integer combination.
    table = np.hstack([triangular(rows).T, np.eye(count)])

    def shorten(k: int) -> None:
        for j in range(k - 1, -1, -1):
            if multiple := round(table[k, j] / table[j, j]):
                table[k] -= multiple * table[j]

    k = 1
    for _ in range(MOST_SWEEPS * count**2):
        if k == count or deadline.remaining <= 0:
            break
        multiple = round(table[k, k - 1] / table[k - 1, k - 1])
        across, height = table[k, k - 1] - multiple * table[k - 1, k - 1], table[k, k]
        if across**2 + height**2 >= LOVASZ * table[k - 1, k - 1] ** 2:
            k += 1
            continue
        if multiple:
            shorten(k)  # only before a swap, which is enough to keep the entries small
        table[[k - 1, k]] = table[[k, k - 1]]
        rotation = np.array([[across, -height], [height, across]]) / math.hypot(across, height)
        table[k - 1 :, k - 1 : k + 1] = table[k - 1 :, k - 1 : k + 1] @ rotation
        table[k - 1, k] = 0
        k = max(k - 1, 1)
    for k in range(1, count):
        shorten(k)
    return table[:, count:].T


def nearest_planes(triangle: Array, target: Array, width: int) -> Array:
    """Up to `width` integer columns z with a small |triangle @ (z − target)|, the smallest first.

    Babai's rounding fixes one coordinate at a time; this keeps the best `width` ways of doing so.
    """
    misses, costs = np.zeros((0, 1)), np.zeros(1)
    for k in range(len(target) - 1, -1, -1):
        centre = target[k] - triangle[k, k + 1 :] @ misses / triangle[k, k]
        options = np.rint(centre) + np.array([[0.0], [-1.0], [1.0]])
        totals = (costs + (triangle[k, k] * (options - centre)) ** 2).ravel()
        best = np.argsort(totals, kind="stable")[:width]
        misses = np.vstack([options.ravel()[best] - target[k], misses[:, best % len(costs)]])
        costs = totals[best]
    return np.rint(misses + target[:, None])
