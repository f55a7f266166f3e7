"""Blocks as one matrix on the free variables, with the range and the round-off of each row."""

import math
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
from scipy.sparse import csr_array

from optfir.engine.model.equalities import DEPENDENT, Equalities
from optfir.engine.model.state import Candidate, Trust
from optfir.engine.steps.cone.helpers import FEWEST, find_local, least_move, tied
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.structures.response import NOISE
from optfir.support.values import Array

FEW_ROWS = 15  # fewer than this may all be active at once, and then their slack shows no range
THINNEST = 1e-9  # the least range that is inferred from slack, against the range over all sane taps
NARROW = 1e-2  # of that range: the solver sees past a guess that is no narrower
EVEN = math.log(100)  # a helper whose coefficients spread wider than this might have to move absurdly far
DEAR = 1e3  # times what the cheapest row's range costs: a spread that the solver absorbs unaided
_ORDER = ["nonneg", "soc", "psd", "exp", "power", "squares", "cost"]


class Stack:
    """The rows value + [reduced, helpers] @ (change of the free variables): cones, then squares, then costs.

    `size` is that of sane unknowns. A row's `range` is how much it varies over good filters, its `noise` is its
    round-off, and its `tap_norm` is its largest coefficient on the structure's unknowns.
    """

    def __init__(self, blocks: list[Block], start: Candidate, size: float, trusts: Trust = lambda author: True) -> None:
        self.start, self.size, self._trusts = start, size, trusts
        self._zero = zero = [block for block in blocks if block.cone == "zero"]
        self._blocks = sorted((b for b in blocks if b.cone != "zero"), key=lambda b: _ORDER.index(b.cone))
        kinds = np.repeat([_ORDER.index(b.cone) for b in self._blocks], [len(b.value) for b in self._blocks])
        first_square, first_cost = np.searchsorted(kinds, [_ORDER.index("squares"), _ORDER.index("cost")])
        self.cones, self.squares = slice(0, first_square), slice(first_square, first_cost)
        self.costs = slice(first_cost, None)
        self.unit_norm = math.sqrt(max(first_cost, 1))  # the norm of that many rows, each of size 1

        count, linear = len(start.unknowns), kinds == _ORDER.index("nonneg")
        matrix, self.helpers = self._gather([*self._blocks, *zero], linear, np.arange(len(kinds)) >= first_cost)
        self.matrix, largest = matrix[: len(kinds)], float(np.abs(start.unknowns).max(initial=size))
        self.equalities = Equalities(matrix[len(kinds) :], zero, largest, kept=count)
        self.is_tap = self.equalities.free < count
        self.origin = start.unknowns + self.equalities.shift[:count]  # the unknowns before any change
        self.value = np.concatenate([b.value for b in self._blocks])
        self.value += self.matrix @ self.equalities.shift if zero else 0
        self.reduced = self.equalities.reduce(self.matrix) if zero else self.matrix
        self.labels = self.matrix[:, :count] @ np.random.default_rng(0).standard_normal(count)  # tell rows apart

        taps = int(self.is_tap.sum())  # the free ones come first
        tap_norm_before = _row_norms(self.matrix[:, :count])
        self.tap_norm = _row_norms(self.reduced[:, :taps]) if zero else tap_norm_before
        local = np.zeros(len(kinds)) if self.helpers is None else abs(self.helpers).max(axis=1).toarray().ravel()
        before = np.maximum(tap_norm_before, np.maximum(local, _row_norms(self.matrix[:, count:])))
        self._helper_norm = np.maximum(local, _row_norms(self.reduced[:, taps:]))
        self._norm = np.maximum(self.tap_norm, self._helper_norm)
        self.uncancelled = self._norm / np.maximum(before, 1e-300)  # the part of a row that the equalities leave
        for array in (self.reduced, self.tap_norm, self._helper_norm):
            array[self.uncancelled <= DEPENDENT] = 0
        self.noise = NOISE * np.abs(self.origin).sum() * np.maximum(self.tap_norm, tap_norm_before)
        self.range = np.maximum(self._ranges(before, local), 4 * self.noise)
        self._start_helpers(linear)
        self._narrow_dear_ranges()

    def blocks(self) -> Iterator[tuple[Block, slice]]:
        """Each block but the equalities, with its rows."""
        return _with_rows(self._blocks)

    def guessers(self) -> set[Hashable]:
        """The authors of rows whose ranges were guessed to be so narrow that they could hide better filters."""
        narrow = [block for block, rows in self.blocks() if self._is_narrow[rows].any()]
        for block in (block for block in self._zero if block.scale is not None):  # it hands its range on to helpers
            if np.any(block.scale < NARROW * self.size * _row_norms(np.hstack([*block.columns.values()]))):
                narrow.append(block)
        return {block.author for block in narrow if block.author}

    def without(self, families: Mapping[Hashable, Array | None]) -> "Stack":
        """A relaxation of it, with none of some authors' rows: those of some families, or all for None."""
        kept = [block for block in (*self._blocks, *self._zero) if block.author not in families]
        for block in (*self._blocks, *self._zero):
            if (dropped := families.get(block.author)) is not None:
                kept.append(block.part(~np.isin(block.families, dropped)))
        return Stack([block for block in kept if block.value.size], self.start, self.size, self._trusts)

    def candidate(self, free: Array, helpers: Array) -> Candidate:
        """The variables after a change of the free ones and of the local helpers."""
        start, count, moved = self.start, len(self.origin), np.empty(len(self._is_local))
        dense = self.equalities.shift + self.equalities.expand(free + self._free_start)
        moved[~self._is_local], moved[self._is_local] = dense[count:], helpers + self._helper_start
        extras = {key: start.extras.get(key, 0) + moved[part] for key, part in self._columns.items()}
        return Candidate(start.unknowns + dense[:count], extras)

    def _gather(self, blocks: list[Block], linear: Array, is_cost: Array) -> tuple[Array, csr_array | None]:
        """The blocks' columns: a dense matrix that begins with the unknowns', and those of any local helpers."""
        self._columns: dict[Hashable, slice] = {}
        width, count, height = 0, len(self.start.unknowns), sum(len(block.value) for block in blocks)
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for block, rows in _with_rows(blocks):
            for key, column in block.columns.items():
                if key != UNKNOWNS:
                    part = self._columns.setdefault(key, slice(width, width + column.shape[1]))
                    width, (row, index) = max(width, part.stop), np.divmod(np.flatnonzero(column != 0), column.shape[1])
                    entries.append((column[row, index], rows.start + row, part.start + index))
        values, row, index = map(np.concatenate, zip(*entries, strict=True))
        self._is_local, helpers = np.zeros(width, bool), None
        if width >= FEWEST and any(UNKNOWNS in block.columns for block in self._blocks):  # the taps set their scale
            extra, padding = csr_array((values, (row, index)), (height, width)), (0, height - len(linear))
            self._is_local = find_local(extra, np.pad(linear, padding), ~np.pad(linear | is_cost, padding))
            helpers = extra[: len(linear), self._is_local] if self._is_local.any() else None
        matrix, dense = np.zeros((height, count + np.count_nonzero(~self._is_local))), ~self._is_local[index]
        matrix[row[dense], count - 1 + np.cumsum(~self._is_local)[index[dense]]] = values[dense]
        for block, rows in _with_rows(blocks):
            if UNKNOWNS in block.columns:
                matrix[rows, :count] = block.columns[UNKNOWNS]
        return matrix, helpers

    def _start_helpers(self, linear: Array) -> None:
        """Move helpers that only bound something to where they do so, since cvxpy's own begin each round at zero."""
        self._helper_start, self._free_start = np.empty(0), np.zeros(len(self.is_tap))
        if self.helpers is not None:
            rows, helper, coefficient = tied(self.helpers[self.cones])
            self._helper_start = least_move(self.value[rows], helper, coefficient, self.helpers.shape[1])
            self.value += self.helpers @ self._helper_start
        for index in np.flatnonzero(~self.is_tap)[:FEWEST]:
            column = self.reduced[:, index]
            rows = np.flatnonzero(column[: self.costs.start])
            if rows.size and linear[rows].all() and np.ptp(np.log(np.abs(column[rows]))) < EVEN:
                (self._free_start[index],) = least_move(self.value[rows], np.zeros_like(rows), column[rows], 1)
                self.value += self._free_start[index] * column

    def _narrow_dear_ranges(self) -> None:
        """A row far dearer than others, as in a reweighted norm, moves no further than the whole cost would buy."""
        if self.helpers is None or not (total := abs(float(self.value[self.costs].sum()))):
            return
        (rows, helper, coefficient), prices = tied(self.helpers[self.cones]), abs(self.helpers[self.costs].sum(axis=0))
        prices = prices[helper] / np.abs(coefficient)  # of a unit of each row
        spent = prices * self.range[rows] * (self.tap_norm[rows] > 0)
        dear = spent > DEAR * spent[spent > 0].min(initial=math.inf)
        rows, affordable = rows[dear], total / prices[dear]
        least = np.maximum(np.abs(self.value[rows]), 4 * self.noise[rows])
        self.range[rows] = np.minimum(self.range[rows], np.maximum(affordable, least))

    def _ranges(self, before: Array, local: Array) -> Array:
        """Each row's range, given its norm `before` the equalities, and that on the `local` helpers.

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
                if block.author:  # a user's variable may have drifted far, where nothing presses on it
                    ranges[rows] = np.maximum(ranges[rows], value * (self._helper_norm[rows] > 0))
                is_epigraph = len(value) >= FEW_ROWS and self._helper_norm[rows].any()
                if is_epigraph and self._trusts(block.author):
                    norms = np.repeat(before[rows].reshape(-1, block.size).max(axis=1), block.size)
                    norms[norms == 0] = np.inf if block.size == 1 else 1
                    if block.cone != "nonneg":  # its rows differ in size, and the taps' show its range
                        norms = np.repeat(self.tap_norm[rows].reshape(-1, block.size).max(axis=1), block.size)
                        norms[norms == 0] = 1
                    if (distance := (value / norms).max()) > NOISE * self.size:
                        ranges[rows] = max(distance, THINNEST * self.size) * norms
            ranges[rows] = np.minimum(ranges[rows], block.widest)
        self._is_narrow = ranges < NARROW * self.size * np.maximum(before, self._norm)
        first, second = self._opposites(np.flatnonzero(unscaled & (self.uncancelled > DEPENDENT) & (local == 0)))
        width = np.abs(self.value[first] / self._norm[first] + self.value[second] / self._norm[second])
        for side in (first, second):
            ranges[side] = np.maximum(width, 1e-15 * self.size) * self._norm[side]
            self._is_narrow[side] = False
        return ranges

    def _opposites(self, rows: Array) -> tuple[Array, Array]:
        """Pairs of rows that bound one thing from both sides, found by a random projection."""
        if not rows.size:
            return rows, rows
        probe: Array = np.random.default_rng(0).standard_normal((self.reduced.shape[1],))
        signed = (self.reduced @ probe)[rows] / self._norm[rows]
        order = np.argsort(np.abs(signed))
        signed, rows = signed[order], rows[order]
        paired = np.flatnonzero(np.abs(signed[1:] + signed[:-1]) < 1e-13 * np.abs(signed[1:]))
        return rows[paired], rows[paired + 1]


def _with_rows(blocks: list[Block]) -> Iterator[tuple[Block, slice]]:
    start = 0
    for block in blocks:
        yield block, slice(start, start + len(block.value))
        start += len(block.value)


def _row_norms(matrix: Array) -> Array:
    return np.maximum(matrix.max(axis=1, initial=0), -matrix.min(axis=1, initial=0))
