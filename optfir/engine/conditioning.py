"""Blocks as a well-conditioned programme for a correction, and its solution as a candidate.

The change of the variables is shift + T·y. T keeps the equalities, and orthonormalises the other rows,
each divided by how much it varies over good filters. Stock solvers then reach errors of 1e-10 and below.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from itertools import groupby

import numpy as np
import scipy.linalg
import scipy.ndimage

from optfir.engine.equalities import DEPENDENT, Equalities
from optfir.engine.programme import Cones, Programme
from optfir.engine.response import EPS, NOISE
from optfir.engine.state import UNKNOWNS, Block, Candidate, Entry, Price
from optfir.terms.values import Array

ENVELOPE = 15  # neighbouring rows whose largest slack is a row's scale: about four ripples
RIDGE = 100 * EPS  # the price of a unit of tap size, against the error of the heaviest row
BLOAT, BLOAT_PRICE = 10, 100  # taps past BLOAT times a sane size cost BLOAT_PRICE times more
ILL_CONDITIONED = 1e-4  # the ridge's share in T from which tap size has to be priced
FARTHEST = 100  # a row is scaled so that its slack is at most this
GRAM_CONDITION = 1e6  # up to this condition number, a Cholesky factor serves in place of a QR
BINDING = 1e-5  # the share of the duals from which a term is said to bind
_ORDER = ["nonneg", "soc", "psd", "exp", "power", "squares", "cost"]


class Conditioned:
    """The sampled problem about one candidate.

    `size` is that of sane unknowns. `thrift`, if given, prices tap size at that fraction of the objective
    per sane size, which picks small taps among equally good ones.
    """

    def __init__(self, blocks: list[Block], start: Candidate, size: float, thrift: float = 0.0) -> None:
        self._start, self._size = start, size
        self._columns: dict[Hashable, slice] = {UNKNOWNS: slice(0, len(start.unknowns))}
        self._width = len(start.unknowns)
        for key, column in (item for block in blocks for item in block.columns.items()):
            if key not in self._columns:
                self._columns[key] = slice(self._width, self._width + column.shape[1])
                self._width += column.shape[1]
        zero = [block for block in blocks if block.cone == "zero"]
        self._equalities = Equalities(self._stack(zero), zero, size)
        self._blocks = sorted((b for b in blocks if b.cone != "zero"), key=lambda b: _ORDER.index(b.cone))
        ends = np.cumsum([len(block.value) for block in self._blocks])
        self._rows = [
            slice(end - len(block.value), end) for block, end in zip(self._blocks, ends, strict=True)
        ]
        kinds = np.repeat([_ORDER.index(b.cone) for b in self._blocks], np.diff(ends, prepend=0))
        cone_end, squares_end = np.searchsorted(kinds, [_ORDER.index("squares"), _ORDER.index("cost")])
        self._cone, self._squares, self._cost = (
            slice(cone_end),
            slice(cone_end, squares_end),
            slice(squares_end, None),
        )
        self.reach = math.sqrt(max(squares_end, 1))  # about the largest |y| over good filters

        self._matrix = self._stack(self._blocks)
        self._value = (
            np.concatenate([block.value for block in self._blocks]) + self._matrix @ self._equalities.shift
        )
        reduced = self._equalities.reduce(self._matrix)
        scale, noise = self._scales(reduced)
        self._transform, ridge = self._orthonormalise(reduced[:squares_end], scale[:squares_end], thrift)
        rows = reduced @ self._transform
        self._state_objective(rows, scale)
        self._state_cones(rows[self._cone], scale[self._cone], noise[self._cone])
        taps = self._equalities.expand(self._transform)[self._columns[UNKNOWNS]]
        self.priced = bool(thrift or ridge * np.abs(taps).max(initial=0) > ILL_CONDITIONED)
        if self.priced:
            self._price_taps(taps, ridge)

    def _stack(self, blocks: list[Block]) -> Array:
        matrix = np.zeros((sum(len(block.value) for block in blocks), self._width))
        start = 0
        for block in blocks:
            for key, column in block.columns.items():
                matrix[start : start + len(column), self._columns[key]] = column
            start += len(block.value)
        return matrix

    def _scales(self, reduced: Array) -> tuple[Array, Array]:
        """Row by row, how much it varies over good filters, and its round-off. Clears cancelled rows."""
        is_tap = self._equalities.free < len(self._start.unknowns)
        before = np.abs(self._matrix).max(axis=1, initial=0)
        after = np.abs(reduced).max(axis=1, initial=0)
        self._heft = np.abs(reduced[:, is_tap]).max(axis=1, initial=0)
        noise = NOISE * self._heft * np.abs(self._start.unknowns).sum()
        scale = np.ones(len(reduced))
        for block, rows in zip(self._blocks, self._rows, strict=True):
            reduced[rows][after[rows] <= DEPENDENT * before[rows]] = 0
            value = np.abs(self._value[rows])
            if block.scale is not None:
                scale[rows] = block.scale
            elif block.cone == "squares":
                scale[rows] = np.linalg.norm(value) / self.reach
            else:
                largest = value.reshape(-1, block.size).max(axis=1)
                if len(largest) < ENVELOPE:  # too few to show their range, so take the unconstrained one
                    largest = np.maximum(
                        largest,
                        np.abs(self._matrix[rows, : len(self._start.unknowns)] @ self._start.unknowns).max(),
                    )
                scale[rows] = np.repeat(scipy.ndimage.maximum_filter1d(largest, ENVELOPE), block.size)
            unknown = scale[rows] == 0
            scale[rows][unknown] = self._size * (before[rows].max() or 1)
        return np.maximum(scale, 4 * noise), noise

    def _orthonormalise(self, rows: Array, scale: Array, thrift: float) -> tuple[Array, float]:
        """T, and the ridge on the taps that keeps it finite."""
        weighted = rows / scale[:, None]
        heaviest = float((self._heft[: len(scale)] / scale).max(initial=0))
        ridge = max(RIDGE * (heaviest or 1 / self._size), thrift / self._size)
        norms = np.sqrt(np.einsum("ij,ij->j", weighted, weighted))
        is_tap = self._equalities.free < len(self._start.unknowns)
        diagonal = np.where(is_tap, ridge, np.where(norms > 0, 1e-10 * norms, 1.0))
        if not len(diagonal):
            return np.empty((0, 0)), ridge
        norms = np.hypot(norms, diagonal)
        weighted /= norms
        gram = weighted.T @ weighted
        np.fill_diagonal(gram, 1.0)
        triangle, failed = scipy.linalg.lapack.dpotrf(gram)
        if failed or scipy.linalg.lapack.dtrcon(triangle)[0] < 1 / (GRAM_CONDITION * math.sqrt(len(gram))):
            triangle = np.linalg.qr(np.concatenate([weighted, np.diag(diagonal / norms)]), mode="r")
        return scipy.linalg.lapack.dtrtri(triangle)[0] / norms[:, None], ridge

    def _state_objective(self, rows: Array, scale: Array) -> None:
        cost, squares, residual = (
            rows[self._cost].sum(axis=0),
            rows[self._squares],
            self._value[self._squares],
        )
        self._constant = float(self._value[self._cost].sum() + residual @ residual)
        spread = self.reach * float(scale[self._squares].max(initial=0)) ** 2
        self._unit = max(float(np.linalg.norm(cost)), spread) or abs(self._constant) / self.reach or 1.0
        self._gradient = (cost + 2 * residual @ squares) / self._unit
        self._curvature = 2 / self._unit * (squares.T @ squares) if len(squares) else None

    def _state_cones(self, rows: Array, scale: Array, noise: Array) -> None:
        norms, value = np.sqrt(np.einsum("ij,ij->i", rows, rows)), self._value[self._cone]
        tightened = np.zeros(len(rows), bool)
        divisor = np.maximum(norms, np.abs(value) / FARTHEST)
        for block, part in zip(self._blocks, self._rows, strict=True):
            if part.stop > len(rows):
                break
            if block.size > 1:
                for array in (norms, noise, divisor):
                    array[part] = np.repeat(array[part].reshape(-1, block.size).max(axis=1), block.size)
            if block.strict and block.relax is not None:
                tightened[part] = block.relax > 0
        divisor = np.where(norms > 0, divisor, np.maximum(np.where(scale < math.inf, scale, 1), divisor))
        self._divisor, self._offset = divisor, value / divisor
        rows /= divisor[:, None]
        self._cone_matrix = rows
        self._hair = np.where(tightened, norms / divisor, 0)
        self._noise_hair = np.where(tightened, noise / divisor, 0)
        self._cones = []
        pairs = [
            (block, part)
            for block, part in zip(self._blocks, self._rows, strict=True)
            if part.stop <= len(rows)
        ]
        for (kind, size, exponent), run in groupby(
            pairs, lambda pair: (pair[0].cone, pair[0].size, pair[0].exponent)
        ):
            parts = [part for _, part in run]
            self._cones.append(Cones(kind, slice(parts[0].start, parts[-1].stop), size, exponent))
            if kind == "nonneg":  # a row that the equalities fix, and that holds, must not pinch the interior
                linear = self._cones[-1].rows
                self._offset[linear][(norms[linear] == 0) & (self._offset[linear] > -1e-9)] = 1

    def _price_taps(self, taps: Array, ridge: float) -> None:
        """Add a last variable, at least the price of the largest tap, to the objective."""
        current = (self._start.unknowns + self._equalities.shift[: len(taps)])[:, None]
        signed = np.block([[taps, current], [-taps, -current]]) * (ridge * self.reach)
        bloated = BLOAT_PRICE * signed
        bloated[:, -1] += BLOAT_PRICE * BLOAT * self._size * ridge * self.reach
        rows = np.insert(np.concatenate([signed, bloated]), -1, 1.0, axis=1)
        rows /= np.maximum(np.linalg.norm(rows[:, :-1], axis=1), np.abs(rows[:, -1]) / FARTHEST)[:, None]
        count = len(self._offset)
        self._cone_matrix = np.concatenate([np.pad(self._cone_matrix, ((0, 0), (0, 1))), rows[:, :-1]])
        self._offset = np.concatenate([self._offset, rows[:, -1]])
        self._hair, self._noise_hair = (np.pad(h, (0, len(rows))) for h in (self._hair, self._noise_hair))
        self._cones.append(Cones("nonneg", slice(count, count + len(rows)), 1))
        self._gradient = np.append(self._gradient, 1.0)
        self._curvature = None if self._curvature is None else np.pad(self._curvature, (0, 1))

    def programme(self, hair: float) -> Programme:
        """The programme, with strict rows tightened by `hair` and by their round-off; by nothing if 0."""
        offset = self._offset - hair * self._hair - self._noise_hair if hair else self._offset
        return Programme(self._gradient, self._curvature, self._cone_matrix, offset, self._cones)

    @property
    def scale(self) -> float:
        """The size of the cost's variation, to which a solver's accuracy is relative."""
        return self._unit * self.reach

    def cost(self, y: Array) -> float:
        """The sampled problem's cost at `y`, without the price of the taps."""
        return self._constant + self._unit * self.programme(0).objective(y) - self.tap_price(y)

    def tap_price(self, y: Array) -> float:
        """What the taps' size adds to the cost."""
        return self._unit * float(y[-1]) if self.priced else 0.0

    def bound(self, y: Array, duals: Array) -> float:
        """A lower bound on the untightened cost, from the Lagrangian. An inexact solve only lowers it."""
        programme = self.programme(0)
        imbalance = float(np.linalg.norm(programme.gradient(y) - duals @ programme.matrix))
        return self.cost(y) - self._unit * (
            duals @ (programme.matrix @ y + programme.offset) + imbalance * self.reach
        )

    def hair_costs(self, duals: Array) -> tuple[float, float]:
        """The cost of one unit of hair, and that of the tightening by round-off."""
        return self._unit * float(duals @ self._hair), self._unit * float(duals @ self._noise_hair)

    def is_unique(self, y: Array, duals: Array) -> bool:
        """False if too few rows of a linear programme bind to fix its solution."""
        count, programme = len(self._divisor), self.programme(0)
        if self._curvature is not None or any(cones.kind != "nonneg" for cones in self._cones):
            return True
        slack = (programme.matrix @ y + programme.offset)[:count]
        return np.count_nonzero(slack < 1e-2) >= len(self._transform)

    def candidate(self, y: Array) -> Candidate:
        """The variables at `y`."""
        change = self._change(y)
        moved = {
            key: self._start.extras.get(key, 0) + change[part]
            for key, part in self._columns.items()
            if key != UNKNOWNS
        }
        return Candidate(self._start.unknowns + change[self._columns[UNKNOWNS]], moved)

    def _change(self, y: Array) -> Array:
        return self._equalities.shift + self._equalities.expand(self._transform @ y[: len(self._transform)])

    def prices(self, y: Array, duals: Array, slope: float) -> dict[Entry, Price]:
        """Term by term, what relaxing it would gain. `slope` is the objective's, against the cost."""
        duals = duals[: len(self._divisor)]
        natural = self._unit * duals / self._divisor
        rates: dict[Entry, float] = defaultdict(float)
        shares: dict[Entry, float] = defaultdict(float)
        for block, rows in zip(self._blocks, self._rows, strict=True):
            if block.entry and block.relax is not None:
                rates[block.entry] += float(natural[rows] @ block.relax)
                counted = block.relax > 0 if block.relax.any() else slice(None)
                shares[block.entry] += float(np.abs(duals[rows][counted]).sum()) / self.reach
        matrix = self._matrix
        residual = self._value[self._squares] + matrix[self._squares] @ (
            self._change(y) - self._equalities.shift
        )
        gradient = (
            matrix[self._cost].sum(axis=0)
            + 2 * residual @ matrix[self._squares]
            - natural @ matrix[self._cone]
        )
        for entry, rate in equality_rates(self._equalities, gradient).items():
            rates[entry] += rate
            shares[entry] += 1e-2 * rate * self._size / self.scale
        return {entry: Price(slope * rate, shares[entry] > BINDING) for entry, rate in rates.items()}


def equality_rates(equalities: Equalities, gradient: Array) -> dict[Entry, float]:
    """Term by term, the fall of an objective with this gradient per unit by which its equalities give."""
    rates: dict[Entry, float] = defaultdict(float)
    for entry, multiplier in zip(equalities.entries, equalities.multipliers(gradient), strict=True):
        if entry:
            rates[entry] += abs(float(multiplier))
    return rates
