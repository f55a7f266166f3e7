"""Blocks as one matrix on the free variables, with the range and the round-off of each row."""

import math
from collections.abc import Hashable, Iterator

import numpy as np

from optfir.engine.model.equalities import DEPENDENT, Equalities
from optfir.engine.model.state import Candidate
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.structures.response import NOISE
from optfir.support.values import Array

FEW_ROWS = 15  # fewer than this may all be active at once, and then their slack shows no range
THINNEST = 1e-9  # the least range that is inferred from slack, against the range over all sane taps
_ORDER = ["nonneg", "soc", "psd", "exp", "power", "squares", "cost"]


class Stack:
    """The rows value + reduced @ (change of the free variables): cones, then squares, then costs.

    `size` is that of sane unknowns. A row's `range` is how much it varies over good filters, its `noise` is its
    round-off, and its `tap_norm` is its largest coefficient on the structure's unknowns.
    """

    def __init__(self, blocks: list[Block], start: Candidate, size: float) -> None:
        self.start, self.size = start, size
        self.columns: dict[Hashable, slice] = {UNKNOWNS: slice(0, len(start.unknowns))}
        self._width = count = len(start.unknowns)
        for key, column in (item for block in blocks for item in block.columns.items()):
            if key not in self.columns:
                self.columns[key] = slice(self._width, self._width + column.shape[1])
                self._width += column.shape[1]
        zero = [block for block in blocks if block.cone == "zero"]
        self.equalities = Equalities(self._matrix(zero), zero, size, kept=count)
        self.is_tap = self.equalities.free < count

        self._blocks = sorted((b for b in blocks if b.cone != "zero"), key=lambda b: _ORDER.index(b.cone))
        kinds = np.repeat([_ORDER.index(b.cone) for b in self._blocks], [len(b.value) for b in self._blocks])
        first_square, first_cost = np.searchsorted(kinds, [_ORDER.index("squares"), _ORDER.index("cost")])
        self.cones, self.squares = slice(0, first_square), slice(first_square, first_cost)
        self.costs = slice(first_cost, None)
        self.unit_norm = math.sqrt(max(first_cost, 1))  # the norm of that many rows, each of size 1

        self.matrix = self._matrix(self._blocks)
        self.value = np.concatenate([b.value for b in self._blocks]) + self.matrix @ self.equalities.shift
        self.reduced = self.equalities.reduce(self.matrix)
        taps = int(self.is_tap.sum())  # the free ones come first
        tap_norm_before, self.tap_norm = _row_norms(self.matrix[:, :count]), _row_norms(self.reduced[:, :taps])
        before = np.maximum(tap_norm_before, _row_norms(self.matrix[:, count:]))
        self._norm = np.maximum(self.tap_norm, _row_norms(self.reduced[:, taps:]))
        self.uncancelled = self._norm / np.maximum(before, 1e-300)  # the part of a row that the equalities leave
        self.reduced[self.uncancelled <= DEPENDENT] = 0
        self.tap_norm[self.uncancelled <= DEPENDENT] = 0
        self.origin = start.unknowns + self.equalities.shift[:count]  # the unknowns before any change
        self.noise = NOISE * np.abs(self.origin).sum() * np.maximum(self.tap_norm, tap_norm_before)
        self.range = np.maximum(self._ranges(before), 4 * self.noise)

    def blocks(self) -> Iterator[tuple[Block, slice]]:
        """Each block but the equalities, with its rows."""
        start = 0
        for block in self._blocks:
            yield block, slice(start, start + len(block.value))
            start += len(block.value)

    def _matrix(self, blocks: list[Block]) -> Array:
        matrix = np.zeros((sum(len(block.value) for block in blocks), self._width))
        start = 0
        for block in blocks:
            for key, column in block.columns.items():
                matrix[start : start + len(column), self.columns[key]] = column
            start += len(block.value)
        return matrix

    def _ranges(self, before: Array) -> Array:
        """Each row's range, given its norm `before` the equalities.

        Too wide a range only costs accuracy, but too narrow a one hides better filters from the solver.
        So a row's slack is never taken for its range, unless the other side is bounded too.
        """
        ranges = self.size * np.where(before > 0, before, 1)
        unscaled = np.zeros(len(ranges), bool)
        for block, rows in self.blocks():
            value, heads = np.abs(self.value[rows]), slice(rows.start, rows.stop, block.size)
            if block.cone == "squares":
                ranges[rows] = (max(float(np.linalg.norm(value)), block.scale or 0) or self.size) / self.unit_norm
            elif block.scale is not None:
                ranges[rows] = block.scale
            elif block.cone == "soc" and not self._norm[heads].any() and self.value[heads].min() > 0:
                ranges[rows] = np.repeat(self.value[heads], block.size)
            elif block.cone != "cost":
                unscaled[rows] = block.cone == "nonneg"
                if len(value) >= FEW_ROWS and self.reduced[rows][:, ~self.is_tap].any():  # an epigraph
                    norms = np.repeat(before[rows].reshape(-1, block.size).max(axis=1), block.size)
                    norms[norms == 0] = np.inf if block.size == 1 else 1
                    if block.cone != "nonneg":  # its rows differ in size, and the taps' show its range
                        norms = np.repeat(self.tap_norm[rows].reshape(-1, block.size).max(axis=1), block.size)
                        norms[norms == 0] = 1
                    if distance := (value / norms).max():
                        ranges[rows] = max(distance, THINNEST * self.size) * norms
            ranges[rows] = np.minimum(ranges[rows], block.widest)
        first, second = self._opposites(np.flatnonzero(unscaled & (self.uncancelled > DEPENDENT)))
        width = np.abs(self.value[first] / self._norm[first] + self.value[second] / self._norm[second])
        for side in (first, second):
            ranges[side] = np.maximum(width, 1e-15 * self.size) * self._norm[side]
        return ranges

    def _opposites(self, rows: Array) -> tuple[Array, Array]:
        """Pairs of rows that bound one thing from both sides, found by a random projection."""
        if not rows.size:
            return rows, rows
        probe: Array = np.random.default_rng(0).standard_normal((self.reduced.shape[1],))
        signed = self.reduced[rows] @ probe / self._norm[rows]
        order = np.argsort(np.abs(signed))
        signed, rows = signed[order], rows[order]
        paired = np.flatnonzero(np.abs(signed[1:] + signed[:-1]) < 1e-13 * np.abs(signed[1:]))
        return rows[paired], rows[paired + 1]


def _row_norms(matrix: Array) -> Array:
    return np.maximum(matrix.max(axis=1, initial=0), -matrix.min(axis=1, initial=0))
