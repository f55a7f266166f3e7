"""Local helpers: the variables of norm1, abs, pos and the like, each of which is in a few linear rows only.

They are kept as sparse columns and eliminated from each Newton system, which so keeps the filter's size.
A row with one of them is *tied* to it. The few rows with several, such as their sum, are *shared*.
"""

from itertools import combinations

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from optfir.support.values import Array

FEWEST = 16  # fewer are as quick in the dense matrix
MOST_ROWS = 5  # of a local helper: each pair of them makes a dense row
SHARED_PART = 0.25  # against the helpers, the most shared rows: they make a dense block
PARALLEL = 1e-13  # the angle, in projection, within which two rows have one direction


def find_local(columns: csr_array, linear: Array, others: Array) -> Array:
    """Which columns are local helpers, given which rows are `linear` inequalities, and which `others` rule one out."""
    pattern = (columns != 0).astype(float)
    local = (others @ pattern == 0) & (linear @ pattern <= MOST_ROWS)
    local &= (linear & (pattern @ local == 1)) @ pattern > 0
    shared = np.count_nonzero(linear & (pattern @ local > 1))
    return local & (local.sum() >= max(FEWEST, shared / SHARED_PART))


def tied(helpers: csr_array) -> tuple[Array, Array, Array]:
    """The tied rows, with each one's helper and coefficient."""
    rows = np.flatnonzero(np.diff(helpers.indptr) == 1)
    return rows, helpers.indices[helpers.indptr[rows]], helpers.data[helpers.indptr[rows]]


def least_move(value: Array, helper: Array, coefficient: Array, count: int) -> Array:
    """The least change of each helper for which value + coefficient·change ≥ 0; a rise, if it needs both ways."""
    rise, fall, needed = np.zeros(count), np.zeros(count), -value / coefficient
    np.maximum.at(rise, helper[coefficient > 0], needed[coefficient > 0])
    np.minimum.at(fall, helper[coefficient < 0], needed[coefficient < 0])
    return np.where(rise > 0, rise, fall)


def _parallels(projections: Array) -> tuple[Array, csr_array]:
    """Of rows with these two projections, one of each direction; and the map that moves all their weights to those.

    Symmetric taps make every row twice.
    """
    rows = np.flatnonzero(projections[:, 0])
    slopes = np.arctan(projections[rows, 1] / projections[rows, 0])
    order = np.argsort(slopes)
    rows, is_new = rows[order], np.diff(slopes[order], prepend=-np.inf) > PARALLEL
    distinct, group = rows[is_new], np.cumsum(is_new) - 1
    factors = projections[rows, 0] / projections[distinct[group], 0]
    return distinct, csr_array((factors**2, (group, rows)), (len(distinct), len(projections)))


class Elimination:
    """The Schur complement of the helpers in [matrix, helpers]ᵀ·weights·[matrix, helpers].

    It is formed as a sum of squares, so nothing cancels however far apart the weights are. By Lagrange's identity,
    each pair of rows tied to one helper leaves the combination that is free of it, as a row of `pairs`.
    """

    def __init__(self, matrix: Array, helpers: csr_array) -> None:
        self._matrix, self._count = matrix, helpers.shape[1]
        rows, helper, coefficient = tied(helpers)
        order = np.argsort(helper, kind="stable")
        self._rows, self._helper, self._coefficient = rows[order], helper[order], coefficient[order]
        self._starts = np.searchsorted(self._helper, np.arange(self._count + 1))
        self._shared = np.flatnonzero(np.diff(helpers.indptr) > 1)
        self._shared_helpers = helpers[self._shared].toarray()
        offsets = np.array(list(combinations(range(MOST_ROWS), 2))).T
        owner, pair = np.nonzero(offsets[1] < np.diff(self._starts)[:, None])
        self._pair = first, second = self._starts[owner] + offsets[:, pair]
        sides = np.column_stack([self._rows[first], self._rows[second]]).ravel()
        factors = np.column_stack([self._coefficient[second], -self._coefficient[first]]).ravel()
        combine = csr_array((factors, sides, np.arange(0, len(sides) + 1, 2)), (len(first), len(matrix)))
        distinct, self._merge = _parallels(
            combine @ (matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], 2)))
        )
        self.pairs = combine[distinct] @ matrix

    def weigh(self, weights: Array) -> tuple[Array, Array]:
        """Take the rows' weights. Gives those of `pairs`, and the weighted rows that the shared ones leave."""
        own, (first, second) = weights[self._rows], self._pair
        self._diagonal = np.bincount(self._helper, own * self._coefficient**2)
        shares = own * self._coefficient / self._diagonal[self._helper]
        self._follow = csr_array((shares, self._rows, self._starts), (self._count, len(self._matrix))) @ self._matrix
        coupling = self._shared_helpers / self._diagonal @ self._shared_helpers.T + np.diag(1 / weights[self._shared])
        values, vectors = scipy.linalg.eigh(coupling, check_finite=False)
        whiten = (vectors / np.sqrt(np.maximum(values, 1e-16 * values.max(initial=0)))).T
        self._white_helpers = whiten @ self._shared_helpers
        self._white_rows = whiten @ self._matrix[self._shared] - self._white_helpers @ self._follow
        return self._merge @ (own[first] * own[second] / self._diagonal[self._helper[first]]), self._white_rows

    def reduce(self, right: Array, of_helpers: Array) -> Array:
        """The right side of the reduced system."""
        return (
            right - of_helpers @ self._follow - self._white_helpers @ (of_helpers / self._diagonal) @ self._white_rows
        )

    def complete(self, solution: Array, of_helpers: Array) -> Array:
        """The helpers' part of the solution."""
        forces = self._white_rows @ solution + self._white_helpers @ (of_helpers / self._diagonal)
        return (of_helpers - forces @ self._white_helpers) / self._diagonal - self._follow @ solution
