"""Local helpers: the variables of norm1, abs, pos and the like, each of which is in a few linear rows only.

They are kept as sparse columns and eliminated from each Newton system, which so keeps the filter's size.
A row with one of them is *tied* to it. The few rows with several, such as their sum, are *shared*.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from optfir.numerics.operator import Operator
from optfir.support.values import Array

FEWEST = 16  # fewer are as quick in the dense matrix
MOST_ROWS = 5  # of a local helper: each pair of them makes a row of the normal equations
SHARED_PART = 0.25  # against the helpers, the most shared rows: they make a dense block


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


class Elimination:
    """The Schur complement of the helpers in [matrix, helpers]ᵀ·weights·[matrix, helpers].

    It is formed as a sum of squares, so nothing cancels however far apart the weights are. By Lagrange's identity,
    each pair of rows tied to one helper leaves the combination that is free of it.
    """

    def __init__(self, matrix: Array | Operator, helpers: csr_array) -> None:
        self._matrix, self._count = matrix, helpers.shape[1]
        self.is_plain = np.diff(helpers.indptr) == 0
        rows, helper, coefficient = tied(helpers)
        order = np.argsort(helper, kind="stable")
        self._rows, self._helper, self._coefficient = rows[order], helper[order], coefficient[order]
        self._shared = np.flatnonzero(np.diff(helpers.indptr) > 1)
        self._shared_helpers = helpers[self._shared].toarray()
        starts = np.searchsorted(self._helper, np.arange(self._count + 1))
        offsets = np.array(list(combinations(range(MOST_ROWS), 2))).T
        owner, pair = np.nonzero(offsets[1] < np.diff(starts)[:, None])
        self._pair = first, second = starts[owner] + offsets[:, pair]
        sides = np.column_stack([self._rows[first], self._rows[second]]).ravel()
        factors = np.column_stack([self._coefficient[second], -self._coefficient[first]]).ravel()
        self._pairs = csr_array((factors, sides, np.arange(0, len(sides) + 1, 2)), (len(first), len(matrix)))

    def weigh(self, weights: Array) -> list[tuple[csr_array, Array]]:
        """Take the rows' weights. Gives the combinations of rows that are left, with theirs."""
        own, (first, second) = weights[self._rows], self._pair
        self._diagonal = np.bincount(self._helper, own * self._coefficient**2)
        self._shares = own * self._coefficient / self._diagonal[self._helper]  # of a row's change, its helper's
        coupling = self._shared_helpers / self._diagonal @ self._shared_helpers.T + np.diag(1 / weights[self._shared])
        values, vectors = np.linalg.eigh(np.nan_to_num(coupling))
        whiten = (vectors / np.sqrt(np.maximum(values, 1e-16 * values.max(initial=0)))).T
        self._white_helpers, self._white_rows = whiten @ self._shared_helpers, np.zeros((len(whiten), len(weights)))
        self._white_rows[:, self._shared] = whiten
        self._white_rows[:, self._rows] = -self._white_helpers[:, self._helper] * self._shares
        of_pairs = own[first] * own[second] / self._diagonal[self._helper[first]]
        return [(self._pairs, of_pairs), (csr_array(self._white_rows), np.ones(len(whiten)))]

    def reduce(self, right: Array, of_helpers: Array) -> Array:
        """The right side of the reduced system."""
        amounts = self._white_helpers @ (of_helpers / self._diagonal) @ self._white_rows
        amounts[self._rows] += of_helpers[self._helper] * self._shares
        return right - amounts @ self._matrix

    def complete(self, solution: Array, of_helpers: Array) -> Array:
        """The helpers' part of the solution."""
        moved = self._matrix @ solution
        forces = self._white_rows @ moved + self._white_helpers @ (of_helpers / self._diagonal)
        followed = np.bincount(self._helper, self._shares * moved[self._rows])
        return (of_helpers - forces @ self._white_helpers) / self._diagonal - followed
