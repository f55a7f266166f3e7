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
NUDGE = 2.3e-16  # keeps the sums finite for a target that falls on a node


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

    def thinned(self, size: int, scale: Array, droppable: Array, deadline: Deadline) -> tuple[Nodes, Array]:
        """Just enough nodes for a polynomial with `size` coefficients, and which those are.

        Each one dropped has the largest weight times `scale`, so the rest predict it best: to about its scale.
        """
        logs, worth, dropped = self._logs.copy(), np.where(droppable, np.log(scale), -np.inf), []
        for _ in range(self.count - size):
            dropped.append(index := int(np.argmax(logs + worth)))
            distances, worth[index] = np.abs(2 * (self.x - self.x[index])), -np.inf
            distances[index] = 1
            logs += np.log(distances)
        kept = np.ones(len(logs), bool)
        kept[dropped] = False
        return Nodes(self.x[kept], self.multiplicity[kept], deadline, logs[kept]), kept

    def cardinals(self, targets: Array) -> Array:
        """The matrix that takes the values at the nodes to those at a few other targets."""
        distances = 2 * (targets[:, None] - self.x)
        logs = np.log(np.abs(distances))
        signs = self._signs[np.searchsorted(-self.x, -targets), None] * self._signs[:-1] * (self.multiplicity % 1 == 0)
        matrix = signs * np.exp((logs @ self.multiplicity)[:, None] + self._logs - logs * self.multiplicity)
        matrix *= np.where((distances < 0) & (self.multiplicity % 2 == 1), -1, 1)
        for i in np.flatnonzero(~self._simple & (self.multiplicity % 1 == 0)).tolist():
            reach, series = self._series(i)
            matrix[:, i] *= np.polyval(series[::-1], (targets - self.x[i]) / reach)
        return matrix

    def interpolate(self, values: Array, targets: Array, deadline: Deadline) -> Array:
        """The first barycentric form, which keeps its relative accuracy across gaps and in deep stopbands."""
        rising = -self.x
        nearest = np.searchsorted(rising, -targets).clip(max=len(rising) - 1)
        targets = targets + NUDGE * (on_node := self.x[nearest] == targets)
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
        return np.where(on_node, values[nearest], self._signs[np.searchsorted(rising, -targets)] * result)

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
