"""Blocks as one matrix on the free variables, with the range and the round-off of each row."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from optfir.engine.model.equalities import DEPENDENT, Equalities
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.steps.cone.helpers import FEWEST, MOST_ROWS, find_local, least_move, tied
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.numerics.operator import Operator, largest
from optfir.numerics.rows import nonzeros
from optfir.structures.response import NOISE
from optfir.support.entry import STRUCTURE, Entry
from optfir.support.values import Array

FEW_ROWS = 15  # fewer than this may all be active at once, and then their slack shows no range
THINNEST = 1e-9  # the least range that is inferred from slack, against the range over all sane taps
ROOMY = 100  # the least number of ranges by which a user's variable of sane size may move its rows
MOST_DOUBT = 1e8  # a residual that is this far under the accuracy is round-off
MOST_WORK = 5e9  # rows × columns², at which a dense solve takes seconds
EVEN = math.log(100)  # a helper whose coefficients spread wider than this might have to move absurdly far
DEAR = 1e3  # times what the cheapest row's range costs: a spread that the solver absorbs unaided
_ORDER = ["nonneg", "soc", "psd", "exp", "power", "squares", "cost"]


class Stack:
    """The rows value + [reduced, helpers] @ (change of the free variables): cones, then squares, then costs.

    `size` is that of sane unknowns. A row's `range` is how much it varies over good filters, its `noise` is its
    round-off, and its `tap_norm` is its largest coefficient on the structure's unknowns. Some ranges of users' rows
    are guesses, which may be as much as `doubt` times too narrow.

    The variables are the unknowns, and then the others but for local helpers. Each has an `origin`, and an extent:
    its size against the unknowns'. Those that a box may hold are `boxed`: the unknowns, and then each of the `users`.
    """

    def __init__(self, blocks: list[Block], at: Sampling, users: Iterable[Hashable] = ()) -> None:
        self.start, self.size, self._at = at.candidate, at.size, at
        zero = [block for block in blocks if block.cone == "zero"]
        self._blocks = sorted((b for b in blocks if b.cone != "zero"), key=lambda b: (_ORDER.index(b.cone), b.size))
        self._heights = [len(block.value) for block in self._blocks]
        kinds = np.repeat([_ORDER.index(block.cone) for block in self._blocks], self._heights)
        first_square, first_cost = np.searchsorted(kinds, [_ORDER.index("squares"), _ORDER.index("cost")])
        self.cones, self.squares = slice(0, first_square), slice(first_square, first_cost)
        self.costs = slice(first_cost, None)
        self.unit_norm = math.sqrt(max(first_cost, 1))  # the norm of that many rows, each of size 1

        unknowns, linear = self.start.unknowns, kinds == _ORDER.index("nonneg")
        extra, self.helpers = self._extra_columns([*self._blocks, *zero], linear, np.arange(len(kinds)) >= first_cost)
        count, own = len(unknowns), extra[: len(kinds)] if zero else extra
        self.matrix = _joined(self._blocks, count, own, at.is_dense)
        held = _joined(zero, count, extra[len(kinds) :], True) if zero else np.empty((0, self.matrix.shape[1]))
        self.equalities = Equalities(held, zero, float(np.abs(unknowns).max(initial=self.size)), kept=count)
        self.is_tap = self.equalities.free < count
        present = (self.start.extras.get(key, np.zeros(part.stop - part.start)) for key, part in self._columns.items())
        self.origin = np.append(unknowns, np.concatenate([np.empty(0), *present])[~self._is_local])
        self.origin += self.equalities.shift
        self.value, self.reduced = np.concatenate([b.value for b in self._blocks]), self.matrix
        if zero:
            self.value += self.matrix @ self.equalities.shift
            reduce = self.equalities.reduce if at.is_dense else partial(replace, equalities=self.equalities)
            self.reduced = reduce(self.matrix)
        probe = np.random.default_rng(0).standard_normal(len(self.origin))
        self.labels = self.matrix @ (probe * (np.arange(len(probe)) < count))  # tell rows apart

        taps = int(self.is_tap.sum())  # the free ones come first
        tap_norm_before = largest(self.matrix, slice(count)) if at.is_dense else self.matrix.bounds
        self.tap_norm = largest(self.reduced, slice(taps)) if zero or not at.is_dense else tap_norm_before.copy()
        local = np.zeros(len(kinds)) if self.helpers is None else _row_maxima(self.helpers)
        before = np.maximum(tap_norm_before, np.maximum(local, _row_maxima(own)))
        self._helper_norm = np.maximum(local, largest(self.reduced, slice(taps, None)) if zero else _row_maxima(own))
        self._norm = np.maximum(self.tap_norm, self._helper_norm)
        self.uncancelled = self._norm / np.maximum(before, 1e-300)  # the part of a row that the equalities leave
        if (before * (is_fixed := self.uncancelled <= DEPENDENT)).any():
            self.reduced = self.reduced * (1.0 - is_fixed)[:, None]
            self.tap_norm[is_fixed] = self._helper_norm[is_fixed] = 0
        self.noise = NOISE * np.abs(self.origin[:count]).sum() * np.maximum(self.tap_norm, tap_norm_before)
        self.noise += NOISE * (abs(own) @ np.abs(self.origin[count:]))
        self.range = np.maximum(self._ranges(before, local), 4 * self.noise)
        self._start_helpers(linear)
        self._narrow_dear_ranges()
        self._measure_variables(own, users)
        self.doubts = self._doubts(before, zero)
        self.doubt = max(self.doubts.values(), default=1.0)

    @property
    def is_small(self) -> bool:
        """Whether its rows are quick enough to use as dense ones."""
        return len(self.value) * len(self.is_tap) ** 2 <= MOST_WORK

    def blocks(self) -> Iterator[tuple[Block, slice]]:
        """Each block but the equalities, with its rows."""
        return _with_rows(self._blocks)

    def candidate(self, free: Array, helpers: Array) -> tuple[Candidate, Array]:
        """The result of a change of the free variables and of the local helpers; and all the variables then."""
        start, count, moved = self.start, len(self.start.unknowns), np.empty(len(self._is_local))
        change = self.equalities.expand(free + self._free_start)
        moved[~self._is_local] = (self.equalities.shift + change)[count:]
        moved[self._is_local] = helpers + self._helper_start
        extras = {key: start.extras.get(key, 0) + moved[part] for key, part in self._columns.items()}
        return Candidate(self.origin[:count] + change[:count], extras), self.origin + change

    def _extra_columns(self, blocks: list[Block], linear: Array, is_cost: Array) -> tuple[csr_array, csr_array | None]:
        """The blocks' columns but the unknowns': those of the other variables, and those of any local helpers."""
        self._columns: dict[Hashable, slice] = {}
        width, height = 0, sum(len(block.value) for block in blocks)
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for block, rows in _with_rows(blocks):
            for key, column in block.columns.items():
                if key != UNKNOWNS:
                    part = self._columns.setdefault(key, slice(width, width + column.shape[1]))
                    width, (values, row, index) = max(width, part.stop), nonzeros(column)
                    entries.append((values, rows.start + row, part.start + index))
        values, row, index = map(np.concatenate, zip(*entries, strict=True))
        extra, self._is_local = csr_array((values, (row, index)), (height, width)), np.zeros(width, bool)
        if width >= FEWEST and any(UNKNOWNS in block.columns for block in self._blocks):  # the taps set their scale
            padding = 0, height - len(linear)
            self._is_local = find_local(extra, np.pad(linear, padding), ~np.pad(linear | is_cost, padding))
        if not self._is_local.any():
            return extra, None
        return extra[:, ~self._is_local], extra[: len(linear), self._is_local]

    def _measure_variables(self, extra: csr_array, users: Iterable[Hashable]) -> None:
        """Find each variable's extent: at the edge of the box, it moves its rows as many ranges as the unknowns do."""
        count, sensitivities = len(self.start.unknowns), np.zeros(extra.shape[1])
        stated = np.repeat([b.cone != "cost" and b.entry is not STRUCTURE for b in self._blocks], self._heights)
        self.sensitivity = max(float((stated * self.tap_norm / self.range).max(initial=0)), 1 / self.size)
        np.maximum.at(
            sensitivities, extra.indices, np.abs(extra.data) * (stated / self.range).repeat(np.diff(extra.indptr))
        )
        self.extents, self.boxed = np.append(np.ones(count), np.full(len(sensitivities), np.inf)), [np.arange(count)]
        places = np.cumsum(~self._is_local) - 1
        for part in (self._columns[key] for key in users if key in self._columns):
            own = places[part][~self._is_local[part]]
            own = own[sensitivities[own] > 0]
            self.extents[count + own] = max(self.sensitivity, ROOMY / self.size) / sensitivities[own]
            self.boxed.append(count + own)

    def _doubts(self, before: Array, zero: list[Block]) -> dict[Entry | None, float]:
        """Term by term, how many times wider a guessed range would be over all sane variables."""
        ratios = self._is_guessed * self.size * np.maximum(before, self._norm) / self.range
        found = [(block.entry, ratios[rows]) for block, rows in self.blocks() if block.is_users]
        for block in (block for block in zero if block.is_users and block.scale is not None):  # it scales helpers
            norms = np.abs(np.hstack([*map(np.asarray, block.columns.values())])).max(axis=1)
            found.append((block.entry, self.size * norms / np.maximum(block.scale, 1e-300)))
        doubts: dict[Entry | None, float] = {}
        for entry, own in found:
            doubts[entry] = min(float(own.max(initial=doubts.get(entry, 1))), MOST_DOUBT)
        return doubts

    def _start_helpers(self, linear: Array) -> None:
        """Move helpers that only bound something to where they do so, since cvxpy's own begin each round at zero."""
        self._helper_start, self._free_start = np.empty(0), np.zeros(len(self.is_tap))
        if self.helpers is not None:
            rows, helper, coefficient = tied(self.helpers[self.cones])
            self._helper_start = least_move(self.value[rows], helper, coefficient, self.helpers.shape[1])
            self.value += self.helpers @ self._helper_start
        for index in np.flatnonzero(~self.is_tap)[:FEWEST]:
            column = self.reduced @ (1.0 * (np.arange(len(self.is_tap)) == index))
            rows = np.flatnonzero(column[: self.costs.start])
            if rows.size and linear[rows].all() and np.ptp(np.log(np.abs(column[rows]))) < EVEN:
                (move,) = least_move(self.value[rows], np.zeros_like(rows), column[rows], 1)
                if np.count_nonzero(move * column[rows] < 0) <= MOST_ROWS:  # else it is no mere bound
                    self._free_start[index], self.value = move, self.value + move * column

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
                if block.is_users:  # a user's variable may have drifted far, where nothing presses on it
                    ranges[rows] = np.maximum(ranges[rows], value * (self._helper_norm[rows] > 0))
                is_epigraph = len(value) >= FEW_ROWS and self._helper_norm[rows].any()
                if is_epigraph and (self._at.guesses_scales or not block.is_users):
                    norms = np.repeat(before[rows].reshape(-1, block.size).max(axis=1), block.size)
                    norms[norms == 0] = np.inf if block.size == 1 else 1
                    if block.cone != "nonneg":  # its rows differ in size, and the taps' show its range
                        norms = np.repeat(self.tap_norm[rows].reshape(-1, block.size).max(axis=1), block.size)
                        norms[norms == 0] = 1
                    if (distance := (value / norms).max()) > NOISE * self.size:
                        ranges[rows] = max(distance, THINNEST * self.size) * norms
            ranges[rows] = np.minimum(ranges[rows], block.widest)
        self._is_guessed = np.repeat([block.is_users for block in self._blocks], self._heights)
        first, second = self._opposites(np.flatnonzero(unscaled & (self.uncancelled > DEPENDENT) & (local == 0)))
        width = np.abs(self.value[first] / self._norm[first] + self.value[second] / self._norm[second])
        for side in (first, second):
            ranges[side] = np.maximum(width, 1e-15 * self.size) * self._norm[side]
            self._is_guessed[side] = False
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


def _joined(blocks: list[Block], count: int, extra: csr_array, is_dense: bool) -> Any:
    """The blocks' columns for the `count` unknowns, beside the `extra` ones: as an array, or else an operator."""
    parts = [(rows.start, block.columns[UNKNOWNS]) for block, rows in _with_rows(blocks) if UNKNOWNS in block.columns]
    if not is_dense:
        return Operator.of(parts, count, extra.tocoo())
    matrix = np.zeros((extra.shape[0], count + extra.shape[1]))
    matrix[:, count:] = extra.toarray()
    for start, rows in parts:
        matrix[start : start + len(rows), :count] = rows
    return matrix


def _row_maxima(matrix: csr_array) -> Array:
    maxima = np.zeros(matrix.shape[0])
    np.maximum.at(maxima, np.arange(len(maxima)).repeat(np.diff(matrix.indptr)), np.abs(matrix.data))
    return maxima
