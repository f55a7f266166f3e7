"""Carrying one round's conditioning and duals to the next."""

import math

import numpy as np
import scipy.ndimage

from optfir.engine.steps.cone.conditioning import Conditioned, Transform
from optfir.engine.steps.cone.programme import FINEST, Guess
from optfir.engine.steps.cone.stack import Stack
from optfir.support.values import Array

SAME_ROW = 1e-12  # two projections of one row differ by no more than this, relatively
ALIKE = 2  # ranges within this factor call for the same conditioning
RESCALED = 100  # once the cost's scale moves by this factor, old duals mislead
NEIGHBOURS = 11  # rows either side of a new one, which span a ripple or two and so show the size of its dual


class WarmStart:
    """The duals of a solved problem. A row is known again by its random projection, whatever term it came from."""

    def __init__(self, problem: Conditioned, duals: Array, cost: float, last: "WarmStart | None") -> None:
        self._blocks, self._duals = _labels(problem), duals * problem.unit / problem.divisor
        self._cost, self._unit, self._free = abs(cost), problem.unit, problem.stack.equalities.free
        self._transform = None if problem.is_confined else problem.transform
        self._ranges: Array = last._ranges if last and last._transform is problem.transform else _ranges(problem.stack)

    def transform_for(self, stack: Stack) -> Transform | None:
        """The last conditioning, if it was made for the same variables and much the same ranges."""
        ranges = _ranges(stack)
        same = np.array_equal(stack.equalities.free, self._free) and ranges.shape == self._ranges.shape
        return self._transform if same and np.all(np.abs(ranges - self._ranges) < math.log(ALIKE)) else None

    def guess(self, problem: Conditioned, gap: float) -> Guess | None:
        """For a problem whose start is this relative `gap` from the optimum. None if it is too unlike the last."""
        blocks, factors = _labels(problem), problem.divisor / problem.unit
        sizes, old_sizes = ([labels.shape[1] for _, labels in each] for each in (blocks, self._blocks))
        if sizes != old_sizes or abs(math.log(problem.unit / self._unit)) > math.log(RESCALED):
            return None
        duals, nearby = np.zeros(len(factors)), np.zeros(len(factors))
        for (rows, labels), (old_rows, old_labels) in zip(blocks, self._blocks, strict=True):
            size, (source, found) = labels.shape[1], _match(labels.sum(axis=1), old_labels.sum(axis=1))
            duals[rows] = (self._duals[old_rows].reshape(-1, size)[source] * found[:, None]).ravel() * factors[rows]
            nearby[rows] = np.repeat(scipy.ndimage.maximum_filter1d(duals[rows][::size], NEIGHBOURS), size)
        return Guess(duals, nearby, gap * max(self._cost, FINEST * problem.scale) / problem.unit)


def _ranges(stack: Stack) -> Array:
    """Block by block, the mean logarithm of the rows' ranges."""
    logarithms = np.log(stack.range.clip(1e-300, 1e300))
    return np.array(
        [logarithms[rows].mean() for _, rows in stack.blocks() if stack.costs.start >= rows.stop > rows.start]
    )


def _labels(problem: Conditioned) -> list[tuple[slice, Array]]:
    """Each block's rows, and their projections, a cone to a line. The box's rows, if any, are the last block."""
    stack = problem.stack
    blocks = [(rows, block.size) for block, rows in stack.blocks() if stack.cones.stop >= rows.stop > rows.start]
    labels = [(rows, stack.labels[rows].reshape(-1, size)) for rows, size in blocks]
    box = slice(stack.cones.stop, len(problem.divisor))
    return [*labels, (box, np.arange(box.stop - box.start)[:, None])] if box.stop > box.start else labels


def _match(new: Array, old: Array) -> tuple[Array, Array]:
    """For each new label, the index of the nearest old one, and whether they are the same."""
    if len(old) == len(new) and np.allclose(old, new, SAME_ROW, 0):
        return np.arange(len(new)), np.ones(len(new), bool)
    order = np.argsort(old)
    nearest = order[np.searchsorted((old[order[1:]] + old[order[:-1]]) / 2, new)]
    return nearest, np.abs(old[nearest] - new) <= SAME_ROW * np.abs(new)
