"""A stack of rows as a well-conditioned programme for a correction, and its solution as a candidate.

The change of the variables is shift + T·y. T keeps the equalities, and orthonormalises the other rows,
each divided by its range. Stock solvers then reach errors of 1e-10 and below.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.linalg import blas, lapack

from optfir.engine.model.state import Candidate, Price
from optfir.engine.steps.cone.programme import Cones, Programme
from optfir.engine.steps.cone.stack import Stack
from optfir.numerics.blocks import UNKNOWNS
from optfir.numerics.triangles import triangular
from optfir.support.entry import Entry
from optfir.support.values import Array

LOOSE = 0.5  # the box's share in T from which the other rows no longer confine the taps
FARTHEST = 100  # a row is scaled so that its slack is at most this
GRAM_CONDITION = 1e6  # up to this condition number, a Cholesky factor serves in place of a QR
BINDING = 1e-5  # the share of the duals from which a term is said to bind
ACTIVE = 1e-2  # the slack under which a row counts towards fixing the solution
ALL_BUT_FIXED = 1e-5  # below this, a row's value is the round-off of the equalities themselves
CANCELLED = 0.1  # a row that the equalities shrink below this is eased by its round-off, not tightened


class Conditioned:
    """The sampled problem about one candidate, over unknowns no larger than `box`.

    The box's rows are left out where the others seem to confine the taps, unless `confine` insists.
    Strict rows are tightened by `room` times their round-off.
    """

    def __init__(self, stack: Stack, box: float, confine: bool = False, room: float = 1.0) -> None:
        self._room = room
        self.stack, self.box, self.reach = stack, box, stack.reach
        self._transform = self._orthonormalise()
        rows = stack.reduced
        if rows.size:  # reduced @ T, for half the work
            rows = blas.dtrmm(1.0, self._transform.T, rows.T, lower=True).T
        cost, squares, residual = (rows[stack.costs].sum(axis=0), rows[stack.squares], stack.value[stack.squares])
        self._constant = float(stack.value[stack.costs].sum() + residual @ residual)
        spread = self.reach * float(stack.range[stack.squares].max(initial=0)) ** 2
        self._unit = max(float(np.linalg.norm(cost)), spread) or abs(self._constant) / self.reach or 1.0
        self._plain = Programme(
            (cost + 2 * residual @ squares) / self._unit,
            2 / self._unit * (squares.T @ squares) if len(squares) else None,
            *self._normalise(rows[stack.cones]),
        )
        self._taps = stack.equalities.expand(self._transform)[stack.columns[UNKNOWNS]]
        self.is_confined = bool(confine or np.linalg.norm(self._taps) > LOOSE * box)
        if self.is_confined:
            self._confine()

    def _orthonormalise(self) -> Array:
        stack = self.stack
        weighted = stack.reduced[: stack.costs.start] / stack.range[: stack.costs.start, None]
        norms = np.sqrt(np.einsum("ij,ij->j", weighted, weighted))
        if not len(norms):
            return np.empty((0, 0))
        ridge = np.where(stack.is_tap, 1 / self.box, np.where(norms > 0, 1e-10 * norms, 1.0))
        norms = np.hypot(norms, ridge)
        weighted /= norms
        gram = weighted.T @ weighted
        np.fill_diagonal(gram, 1.0)
        triangle, failed = lapack.dpotrf(gram)
        if failed or lapack.dtrcon(triangle)[0] < 1 / (GRAM_CONDITION * math.sqrt(len(gram))):
            triangle = triangular(np.concatenate([weighted, np.diag(ridge / norms)]))
        # dtrtri makes inverse @ triangle accurate, and it is the other product that matters here.
        return lapack.dtrtri(triangle.T, lower=True)[0].T / norms[:, None]

    def _normalise(self, rows: Array) -> tuple[Array, Array, list[Cones]]:
        """The cones' rows with norms of about 1, noting which a hair tightens and by how much."""
        stack = self.stack
        norms, value = np.sqrt(np.einsum("ij,ij->i", rows, rows)), stack.value[stack.cones]
        noise, survival = stack.noise[stack.cones].copy(), stack.survival[stack.cones].copy()
        divisor, strict = np.maximum(norms, value / FARTHEST), np.zeros(len(rows), bool)
        blocks = [(block, part) for block, part in stack.blocks() if part.stop <= len(rows)]
        for block, part in blocks:
            for array in (norms, noise, survival, divisor) if block.size > 1 else ():
                array[part] = np.repeat(array[part].reshape(-1, block.size).max(axis=1), block.size)
            if block.strict and block.relax is not None:
                strict[part] = block.relax > 0
        cones = []
        for key, run in groupby(blocks, lambda pair: (pair[0].cone, pair[0].size, pair[0].exponent)):
            parts = [part for _, part in run]
            cones.append(Cones(key[0], slice(parts[0].start, parts[-1].stop), *key[1:]))
        linear = np.arange(len(rows)) < (cones[0].rows.stop if cones and cones[0].kind == "nonneg" else 0)
        whole = np.minimum(survival / CANCELLED, 1)
        value = value + np.where(linear, np.where(survival < ALL_BUT_FIXED, 1.25, (1 - whole) / 2) * noise, 0)
        self._divisor = np.where(norms > 0, divisor, np.maximum(divisor, np.minimum(stack.range[stack.cones], 1)))
        offset = value / self._divisor
        offset[linear & (norms == 0) & (offset > -1e-12)] = 1  # a fixed row that holds must not pinch the rest
        self._hair = np.where(strict, norms / self._divisor, 0)
        self._noise_hair = np.where(strict, self._room * whole * noise / self._divisor, 0)
        rows /= self._divisor[:, None]
        return rows, offset, cones

    def _confine(self) -> None:
        """Add the box, so that taps which the other rows leave free stay small."""
        moving = self._taps.any(axis=1)
        taps, current = self._taps[moving], self.stack.origin[moving]
        norms = np.tile(np.linalg.norm(taps, axis=1), 2)
        slack = self.box + np.concatenate([current, -current])
        self._box_divisor = np.maximum(norms, slack / FARTHEST)
        plain, count = self._plain, len(self._divisor)
        self._plain = replace(
            plain,
            matrix=np.concatenate([plain.matrix, np.concatenate([taps, -taps]) / self._box_divisor[:, None]]),
            offset=np.concatenate([plain.offset, slack / self._box_divisor]),
            cones=[*plain.cones, Cones("nonneg", slice(count, count + len(slack)), 1)],
        )

    def programme(self, hair: float, thrift: float = 0.0) -> Programme:
        """The programme, with strict rows tightened by `hair` and by their round-off; by nothing if 0.

        `thrift` adds the taps' energy to the objective.
        """
        programme = replace(self._plain, offset=self._plain.offset.copy())
        programme.offset[: len(self._hair)] -= hair * self._hair + self._noise_hair if hair else 0
        if not thrift:
            return programme
        pull = 2 * thrift * self.reach / self.stack.size**2 * self._taps.T
        curvature = pull @ self._taps + (0 if programme.curvature is None else programme.curvature)
        return replace(programme, cost=programme.cost + pull @ self.stack.origin, curvature=curvature)

    @property
    def scale(self) -> float:
        """The size of the cost's variation, to which a solver's accuracy is relative."""
        return self._unit * self.reach

    def cost(self, y: Array) -> float:
        """The sampled problem's cost at `y`."""
        return self._constant + self._unit * self._plain.objective(y)

    def bound(self, y: Array, duals: Array) -> float:
        """A lower bound on the untightened cost, from the Lagrangian. An inexact solve only lowers it."""
        plain = self._plain
        imbalance = np.linalg.norm(plain.gradient(y) - duals @ plain.matrix) * (self.reach + np.linalg.norm(y))
        return self.cost(y) - self._unit * float(duals @ (plain.matrix @ y + plain.offset) + imbalance)

    def review(self, candidate: Candidate, duals: Array) -> float:
        """Show the solution to the rows that are local models. Gives how much they overstate the bound."""
        excess = 0.0
        for block, rows in self.stack.blocks():
            for review in block.reviews:
                price = 1.0 if block.cone == "cost" else self._unit * duals[rows.start] / self._divisor[rows.start]
                excess += max(float(price), 1e-300) * review(candidate)
        return excess

    def hair_costs(self, duals: Array) -> tuple[float, float]:
        """The cost of one unit of hair, and that of the tightening by round-off."""
        duals = self._unit * duals[: len(self._hair)]
        return float(duals @ self._hair), float(duals @ self._noise_hair)

    def box_cost(self, duals: Array) -> float:
        """About what doubling the box would gain."""
        duals = duals[len(self._hair) :]
        return self._unit * self.box * float((duals / self._box_divisor).sum()) if duals.size else 0.0

    def is_unique(self, y: Array, hair: float) -> bool | None:
        """Whether enough rows of a linear programme bind to fix its solution; None for other programmes."""
        programme = self.programme(hair)
        if programme.curvature is not None or any(cones.kind != "nonneg" for cones in programme.cones):
            return None
        return bool(np.count_nonzero(programme.matrix @ y + programme.offset < ACTIVE) >= len(y))

    def candidate(self, y: Array) -> Candidate:
        """The variables at `y`."""
        stack, start = self.stack, self.stack.start
        change = stack.equalities.shift + stack.equalities.expand(self._transform @ y)
        moved = {key: start.extras.get(key, 0) + change[part] for key, part in stack.columns.items()}
        return Candidate(start.unknowns + moved.pop(UNKNOWNS), moved)

    def prices(self, y: Array, duals: Array, slope: float) -> dict[Entry, Price]:
        """Term by term, what relaxing it would gain. `slope` is the objective's, against the cost."""
        stack, duals = self.stack, duals[: len(self._divisor)]
        natural = self._unit * duals / self._divisor
        rates: dict[Entry, float] = defaultdict(float)
        shares: dict[Entry, float] = defaultdict(float)
        for block, rows in stack.blocks():
            if block.entry and block.relax is not None:
                rates[block.entry] += float(natural[rows] @ block.relax)
                counted = block.relax > 0 if block.relax.any() else slice(None)
                shares[block.entry] += float(np.abs(duals[rows][counted]).sum()) / self.reach
        residual = stack.value[stack.squares] + stack.reduced[stack.squares] @ (self._transform @ y)
        pulls = np.concatenate([-natural, 2 * residual, np.ones(len(stack.value[stack.costs]))])
        for entry, rate in stack.equalities.rates(pulls @ stack.matrix).items():
            rates[entry] += rate
            shares[entry] += 1e-2 * rate * stack.size / self.scale
        return {entry: Price(slope * rate, shares[entry] > BINDING) for entry, rate in rates.items()}
