"""A stack of rows as a well-conditioned programme for a correction.

The change of the variables is shift + T·y. T keeps the equalities, and orthonormalises the other rows,
each divided by its range. Stock solvers then reach errors of 1e-10 and below.
"""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.linalg import blas, lapack

from optfir.engine.steps.cone.programme import Cones, Programme
from optfir.engine.steps.cone.stack import Stack
from optfir.numerics.blocks import UNKNOWNS
from optfir.numerics.triangles import triangular
from optfir.support.values import Array

LOOSE = 0.5  # the box's share in T from which the other rows no longer confine the taps
FARTHEST = 100  # a row is scaled so that its slack is at most this
GRAM_CONDITION = 1e6  # up to this condition number, a Cholesky factor serves in place of a QR
ALL_BUT_FIXED = 1e-5  # below this, a row's value is the round-off of the equalities themselves
CANCELLED = 0.1  # a row that the equalities shrink below this is eased by its round-off, not tightened


class Conditioned:
    """The sampled problem about one candidate, over unknowns no larger than `box`.

    The box's rows are left out where the others seem to confine the taps, unless `confine` insists.
    The cost is `constant` + `unit`·(the objective of `plain`), whose rows are the stack's over `divisor`.
    """

    def __init__(self, stack: Stack, box: float, confine: bool = False, noise_multiple: float = 1.0) -> None:
        self.stack, self.box, self._noise_multiple = stack, box, noise_multiple
        self.box_divisor: Array = np.empty(0)
        self.transform = self._orthonormalise()
        rows = stack.reduced
        if rows.size:  # reduced @ T, for half the work
            rows = blas.dtrmm(1.0, self.transform.T, rows.T, lower=True).T
        cost, squares, residual = (rows[stack.costs].sum(axis=0), rows[stack.squares], stack.value[stack.squares])
        self.constant = float(stack.value[stack.costs].sum() + residual @ residual)
        spread = self.stack.unit_norm * float(stack.range[stack.squares].max(initial=0)) ** 2
        self.unit = max(float(np.linalg.norm(cost)), spread) or abs(self.constant) / self.stack.unit_norm or 1.0
        self.plain = Programme(
            (cost + 2 * residual @ squares) / self.unit,
            2 / self.unit * (squares.T @ squares) if len(squares) else None,
            *self._normalise(rows[stack.cones]),
        )
        self._taps = stack.equalities.expand(self.transform)[stack.columns[UNKNOWNS]]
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
        """The cones' rows with norms of about 1, noting which back off and by how much."""
        stack = self.stack
        norms, value = np.sqrt(np.einsum("ij,ij->i", rows, rows)), stack.value[stack.cones]
        noise, uncancelled = stack.noise[stack.cones].copy(), stack.uncancelled[stack.cones].copy()
        divisor, strict = np.maximum(norms, value / FARTHEST), np.zeros(len(rows), bool)
        blocks = [(block, part) for block, part in stack.blocks() if part.stop <= len(rows)]
        for block, part in blocks:
            for array in (norms, noise, uncancelled, divisor) if block.size > 1 else ():
                array[part] = np.repeat(array[part].reshape(-1, block.size).max(axis=1), block.size)
            if block.strict and block.relax is not None:
                strict[part] = block.relax > 0
        cones = []
        for key, run in groupby(blocks, lambda pair: (pair[0].cone, pair[0].size, pair[0].exponent)):
            parts = [part for _, part in run]
            cones.append(Cones(key[0], slice(parts[0].start, parts[-1].stop), *key[1:]))
        linear = np.arange(len(rows)) < (cones[0].rows.stop if cones and cones[0].kind == "nonneg" else 0)
        whole = np.minimum(uncancelled / CANCELLED, 1)
        value = value + np.where(linear, np.where(uncancelled < ALL_BUT_FIXED, 1.25, (1 - whole) / 2) * noise, 0)
        self.divisor = np.where(norms > 0, divisor, np.maximum(divisor, np.minimum(stack.range[stack.cones], 1)))
        offset = value / self.divisor
        offset[linear & (norms == 0) & (offset > -1e-12)] = 1  # a fixed row that holds must not pinch the rest
        self.unit_back_off = np.where(strict, norms / self.divisor, 0)
        self.noise_back_off = np.where(strict, self._noise_multiple * whole * noise / self.divisor, 0)
        rows /= self.divisor[:, None]
        return rows, offset, cones

    def _confine(self) -> None:
        """Add the box, so that taps which the other rows leave free stay small."""
        moving = self._taps.any(axis=1)
        taps, current = self._taps[moving], self.stack.origin[moving]
        norms = np.tile(np.linalg.norm(taps, axis=1), 2)
        slack = self.box + np.concatenate([current, -current])
        self.box_divisor = np.maximum(norms, slack / FARTHEST)
        plain, count = self.plain, len(self.divisor)
        self.plain = replace(
            plain,
            matrix=np.concatenate([plain.matrix, np.concatenate([taps, -taps]) / self.box_divisor[:, None]]),
            offset=np.concatenate([plain.offset, slack / self.box_divisor]),
            cones=[*plain.cones, Cones("nonneg", slice(count, count + len(slack)), 1)],
        )

    def programme(self, back_off: float, regularisation: float = 0.0) -> Programme:
        """The programme, with strict rows tightened by `back_off` and by their round-off; by nothing if 0.

        `regularisation` adds the taps' energy to the objective.
        """
        programme = replace(self.plain, offset=self.plain.offset.copy())
        programme.offset[: len(self.unit_back_off)] -= (
            back_off * self.unit_back_off + self.noise_back_off if back_off else 0
        )
        if not regularisation:
            return programme
        slope = 2 * regularisation * self.stack.unit_norm / self.stack.size**2 * self._taps.T
        curvature = slope @ self._taps + (0 if programme.curvature is None else programme.curvature)
        return replace(programme, cost=programme.cost + slope @ self.stack.origin, curvature=curvature)

    @property
    def scale(self) -> float:
        """The size of the cost's variation, to which a solver's accuracy is relative."""
        return self.unit * self.stack.unit_norm
