"""Linear equalities, removed by elimination so that they hold to round-off, redundant ones included."""

from collections import defaultdict

import numpy as np
import scipy.linalg

from optfir.engine.signals import NoSolution
from optfir.numerics.blocks import Block
from optfir.support.entry import Entry
from optfir.support.values import Array

DEPENDENT = 1e-13  # a row within this of the span of others, relatively, repeats them
CONTRADICTION = 1e-10  # a repeated row that misses by this much, relative to sane unknowns, contradicts them


class Contradiction(NoSolution):
    """Equalities that cannot all hold: whose they are, and the largest miss of the best compromise."""

    def __init__(self, entries: list[Entry], miss: float) -> None:
        self.entries, self.miss = entries, miss


class Equalities:
    """value + rows @ change = 0, solved as change[basic] = shift[basic] − coupling @ change[free]."""

    def __init__(self, rows: Array, blocks: list[Block], size: float, kept: int | None = None) -> None:
        """`size` is that of sane unknowns. Those from index `kept` on are eliminated first."""
        self.rows = rows
        self.value = np.concatenate([np.empty(0), *(block.value for block in blocks)])
        self.entries = [block.entry for block in blocks for _ in block.value]
        self.free, self.shift, self._solved = np.arange(rows.shape[1]), np.zeros(rows.shape[1]), np.empty(0, int)
        if not len(rows):
            return
        self._norms = np.abs(rows).max(axis=1, initial=0)
        self._norms[self._norms == 0] = 1

        # A row with one entry pins its unknown exactly, as Nyquist's zeros must be.
        single = np.flatnonzero(np.count_nonzero(rows, axis=1) == 1)
        self._pinned, first = np.unique(np.abs(rows[single]).argmax(axis=1), return_index=True)
        self._pins = single[first]
        self._others = np.delete(np.arange(len(rows)), single)
        loose = np.delete(np.arange(rows.shape[1]), self._pinned)
        scaled = rows[np.ix_(self._others, loose)] / self._norms[self._others, None]
        favour = np.where(loose >= (rows.shape[1] if kept is None else kept), 64.0, 1.0)
        q, r, order = scipy.linalg.qr(scaled * favour, mode="economic", pivoting=True)
        r /= favour[order]
        rank = int(np.cumprod(np.abs(np.diag(r)) > DEPENDENT).sum())
        self._q, self._r, self._solved = q[:, :rank], r[:rank, :rank], loose[order[:rank]]
        rising = rank + np.argsort(order[rank:])
        self._coupling = scipy.linalg.solve_triangular(self._r, r[:rank, rising])
        self.free = loose[order[rising]]
        self.shift = self.correction(self.value)
        self._refuse_contradiction(size)

    def correction(self, value: Array) -> Array:
        """The change of the basic unknowns alone that cancels `value`."""
        change = np.zeros(self.rows.shape[1])
        if not len(value):
            return change
        change[self._pinned] = -value[self._pins] / self.rows[self._pins, self._pinned]
        rest = (value + self.rows @ change)[self._others] / self._norms[self._others]
        change[self._solved] = -scipy.linalg.solve_triangular(self._r, self._q.T @ rest)
        return change

    def enforced(self, unknowns: Array) -> Array:
        """Nearly right unknowns, made right. The second pass removes the first one's rounding."""
        for _ in range(2):
            unknowns = unknowns + self.correction(self.value + self.rows @ unknowns)
        return unknowns

    def reduce(self, matrix: Array) -> Array:
        """Rows on all the unknowns, as rows on the free ones."""
        reduced = matrix.take(self.free, axis=-1)
        if self._solved.size:
            reduced -= matrix.take(self._solved, axis=-1) @ self._coupling
        return reduced

    def reduce_gram(self, lower: Array) -> Array:
        """The same on both sides of a symmetric matrix, of which the lower triangle is given."""
        reduced, solved = lower.T[np.ix_(self.free, self.free)].T, self._solved
        if not solved.size or not reduced.size:
            return reduced
        rows = np.where(solved[:, None] > np.arange(len(lower)), lower[solved], lower.T[solved])
        cross = rows[:, self.free] - rows[:, solved] @ self._coupling / 2
        return scipy.linalg.blas.dsyr2k(-1.0, self._coupling.T, cross.T, 1.0, reduced, lower=True, overwrite_c=True)

    def expand(self, free: Array) -> Array:
        """Changes of the free unknowns, along the first axis, as changes of all that keep the equalities."""
        change = np.zeros((self.rows.shape[1], *free.shape[1:]))
        change[self.free] = free
        if self._solved.size:
            change[self._solved] = -self._coupling @ free
        return change

    def rates(self, gradient: Array) -> dict[Entry, float]:
        """Term by term, the fall of an objective with this gradient per unit by which its rows give."""
        if not (result := np.zeros(len(self.rows))).size:
            return {}
        solved = scipy.linalg.solve_triangular(self._r, gradient[self._solved], trans="T")
        result[self._others] = self._q @ solved / self._norms[self._others]
        result[self._pins] = (gradient - result @ self.rows)[self._pinned] / self.rows[self._pins, self._pinned]
        rates: dict[Entry, float] = defaultdict(float)
        for entry, multiplier in zip(self.entries, result, strict=True):
            if entry:
                rates[entry] += abs(float(multiplier))
        return rates

    def _refuse_contradiction(self, size: float) -> None:
        value, rows = self.value / self._norms, self.rows / self._norms[:, None]
        allowed = CONTRADICTION * max(size, np.abs(self.shift).max(initial=0))
        if np.abs(value + rows @ self.shift).max(initial=0) > allowed:
            miss = np.abs(self.value - self.rows @ np.linalg.lstsq(self.rows, self.value, rcond=DEPENDENT)[0])
            involved = (entry for entry, size in zip(self.entries, miss, strict=True) if size > 1e-6 * miss.max())
            raise Contradiction([entry for entry in dict.fromkeys(involved) if entry], float(miss.max()))
