"""Polynomials in x = cos ω, held as their values at some nodes.

With ℓ(x) = Π (2x − 2·node)^multiplicity, a node's weight is 1/ℓ without its own factor. Weights span any
range, so they are kept as logarithms.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optfir.support.deadline import Deadline
from optfir.support.values import Array

GROUP = 32  # differences multiplied before a logarithm is taken: few enough not to underflow
CHUNK = 2048  # targets at a time, so that a block of differences stays in cache
NUDGE = 2.3e-16  # moves a target off the node that it falls on
CANCELLED = 0.1  # a vector that orthogonalisation shrinks below this is orthogonalised again


class Nodes:
    """Falling nodes `x`. At one of whole multiplicity μ, the derivatives from 1 to μ − 1 are zero.

    A further half, at 1 or −1, is the square root that a filter's type puts there: the value is zero.
    """

    def __init__(self, x: Array, multiplicity: Array, deadline: Deadline, logs: Array | None = None) -> None:
        self.x, self.multiplicity = x, multiplicity
        self._simple = multiplicity == 1
        self._crossings = np.concatenate([[0], np.cumsum(multiplicity.astype(int))])
        self._signs = 1 - 2 * (self._crossings % 2)  # of ℓ, below each number of nodes
        self.count = int(self._crossings[-1])  # of conditions on the polynomial
        self._logs = self._log_weights(deadline) if logs is None else logs

    def without(self, dropped: Array, deadline: Deadline) -> Nodes:
        """The same but for some simple nodes."""
        x, logs = np.delete(self.x, dropped), np.delete(self._logs, dropped)
        for chunk, _, block in _differences(x, self.x[dropped], deadline):
            logs[chunk] += np.log(np.abs(block.prod(axis=0)))
        return Nodes(x, np.delete(self.multiplicity, dropped), deadline, logs)

    def equations(self, size: int, scale: Array, free: Array) -> Array:
        """Rows that are zero on values/scale just when a polynomial with `size` coefficients has those values.

        They are the weights times polynomials of low degree, which Arnoldi's process makes orthonormal on
        the simple nodes that are `free`. A multiple node carries the product's Taylor series.
        """
        counted, logs = free & self._simple, self._logs + np.log(scale)
        whole = self.multiplicity % 1 == 0
        multiple = [(i, *self._series(i)) for i in np.flatnonzero(whole & ~self._simple).tolist()]
        weights = self._signs[:-1] * np.exp(np.minimum(logs - logs[counted].max(), 300)) * whole
        vector = np.concatenate([weights, *(weights[i] * g * (2 * h) ** (1.0 - len(g)) for i, h, g in multiple)])
        x = np.concatenate([self.x, *(np.full(len(g), self.x[i]) for i, _, g in multiple)])
        shift = np.concatenate([0 * self.x, *(h * (np.arange(len(g)) > 0) for _, h, g in multiple)])
        counted = np.concatenate([counted, np.zeros(len(x) - len(counted))])
        rows = np.empty((self.count - size, len(x)))
        for j in range(len(rows)):
            norm = np.linalg.norm(vector * counted)
            while j:
                for earlier in (rows[max(j - 2, 0) : j], rows[:j]):  # the last two take nearly all
                    before, vector = norm, vector - (earlier @ (vector * counted)) @ earlier
                    norm = np.linalg.norm(vector * counted)
                if not norm < CANCELLED * before:
                    break
            rows[j] = vector / norm
            vector = x * rows[j]
            if multiple:
                vector[1:] += shift[1:] * rows[j, :-1]
        ends = len(self.x) - 1 + np.cumsum([len(g) for _, _, g in multiple], dtype=int)
        rows[:, [i for i, _, _ in multiple]] = rows[:, ends]
        return rows[:, : len(self.x)]

    def interpolate(self, values: Array, targets: Array, deadline: Deadline) -> Array:
        """The first barycentric form, which keeps its relative accuracy across gaps and in deep stopbands."""
        rising = -self.x
        targets = targets + NUDGE * (self.x[np.searchsorted(rising, -targets).clip(max=len(rising) - 1)] == targets)
        sizes = self._logs + np.log(np.abs(values) + 1e-300)
        amounts = self._signs[:-1] * np.sign(values) * np.exp(sizes - sizes.max())
        logs, sums, simple = sizes.max() + self._multiple_logs(targets), np.zeros(len(targets)), amounts[self._simple]
        for chunk, group, block in _differences(targets, self.x[self._simple], deadline):
            logs[chunk] += np.log(np.abs(block.prod(axis=0)))
            sums[chunk] += simple[group] @ np.divide(1.0, block, out=block)
        result = np.exp(logs) * sums
        for i in np.flatnonzero(~self._simple & (values != 0)).tolist():
            (reach, series), distance = self._series(i), targets - self.x[i]
            own = np.exp(logs - len(series) * np.log(np.abs(2 * distance))) * np.sign(distance) ** len(series)
            result += amounts[i] * own * np.polyval(series[::-1], distance / reach)
        return self._signs[np.searchsorted(rising, -targets)] * result

    def _series(self, i: int) -> tuple[float, Array]:
        """The distance h to the next node; and the Taylor series of weight(x)/weight(node), in (x − node)/h."""
        distances, powers = np.delete(self.x - self.x[i], i), np.delete(self.multiplicity, i)
        reach, series, sums = float(np.abs(distances).min()), [1.0], []
        for order in range(1, int(self.multiplicity[i])):
            powers = powers * reach / distances
            sums.append(powers.sum())
            series.append(float(np.dot(sums, series[::-1])) / order)
        return reach, np.array(series)

    def _log_weights(self, deadline: Deadline) -> Array:
        logs, index = self._multiple_logs(self.x), np.flatnonzero(self._simple)
        for chunk, group, block in _differences(self.x, self.x[index], deadline):
            column = index[group] - chunk.start
            own = np.flatnonzero((column >= 0) & (column < block.shape[1]))
            block[own, column[own]] = 1
            logs[chunk] += np.log(np.abs(block.prod(axis=0)))
        return -logs

    def _multiple_logs(self, targets: Array) -> Array:
        logs = np.zeros(len(targets))
        for node, multiplicity in zip(self.x[~self._simple], self.multiplicity[~self._simple], strict=True):
            logs += multiplicity * np.log(np.abs(2 * (targets - node)) + (targets == node))
        return logs


def _differences(targets: Array, x: Array, deadline: Deadline) -> Iterator[tuple[slice, slice, Array]]:
    """Blocks of 2·(target − x). A block's x are spread out, so that their product stays near 1."""
    stride = -(-len(x) // GROUP)
    # As a matrix product, the same subtraction is faster than NumPy's broadcast.
    left, right = np.column_stack([np.full(len(x), 2.0), -2 * x]), np.array([targets, np.ones(len(targets))])
    for start in range(0, len(targets), CHUNK):
        deadline.check()
        chunk = slice(start, start + CHUNK)
        space = np.empty((GROUP, len(targets[chunk])))
        for first in range(stride):
            group = slice(first, None, stride)
            yield chunk, group, np.matmul(left[group], right[:, chunk], out=space[: len(left[group])])
