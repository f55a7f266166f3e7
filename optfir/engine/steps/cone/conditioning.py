"""A stack of rows as a well-conditioned programme for a correction.

The change of the variables is shift + T·y. T keeps the equalities, and orthonormalises the other rows,
each divided by its range. Stock solvers then reach errors of 1e-10 and below.
"""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array, vstack

from optfir.engine.steps.cone.helpers import tied
from optfir.engine.steps.cone.programme import Cones, Programme
from optfir.engine.steps.cone.stack import Stack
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
    The cost is `constant` + `unit`·(the objective of `plain`), whose rows are the stack's, then the box's, over
    `divisor`. A `transform` that suited a like problem saves finding one.
    """

    def __init__(
        self,
        stack: Stack,
        box: float,
        confine: bool = False,
        noise_multiple: float = 1.0,
        transform: Array | None = None,
    ) -> None:
        self.stack, self.box, self._noise_multiple = stack, box, noise_multiple
        self.transform = self._orthonormalise() if transform is None else transform
        rows = stack.reduced
        if rows.size:  # reduced @ T, for half the work
            rows = blas.dtrmm(1.0, self.transform.T, rows.T, lower=True).T
        norms, helpers = np.sqrt(np.einsum("ij,ij->i", rows, rows)), None
        cost, squares, residual = rows[stack.costs].sum(axis=0), rows[stack.squares], stack.value[stack.squares]
        cost_of_helpers = self._helper_scale = np.empty(0)
        if stack.helpers is not None:
            helpers = self._scale_helpers(stack.helpers, norms)
            norms, cost_of_helpers = np.sqrt(norms**2 + (helpers**2).sum(axis=1)), helpers[stack.costs].sum(axis=0)
        self.constant = float(stack.value[stack.costs].sum() + residual @ residual)
        spread = stack.unit_norm * float(stack.range[stack.squares].max(initial=0)) ** 2
        slope = math.sqrt(cost @ cost + cost_of_helpers @ cost_of_helpers)
        self.unit = max(slope, spread) or abs(self.constant) / stack.unit_norm or 1.0
        offset, cones = self._normalise(norms[stack.cones])
        rows[stack.cones] /= self.divisor[:, None]
        self.plain = Programme(
            np.concatenate([cost + 2 * residual @ squares, cost_of_helpers]) / self.unit,
            2 / self.unit * (squares.T @ squares) if len(squares) else None,
            rows[stack.cones],
            None if helpers is None else csr_array(helpers[stack.cones] / self.divisor[:, None]),
            offset,
            cones,
            self.constant / self.unit,
        )
        self._taps = stack.equalities.expand(self.transform)[: len(stack.origin)]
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

    def _scale_helpers(self, helpers: csr_array, norms: Array) -> csr_array:
        """Each local helper moves as far as the rest of the rows tied to it, which have these `norms`."""
        rows, helper, coefficient = tied(helpers[self.stack.cones])
        least, widest = np.full(helpers.shape[1], np.inf), np.zeros(helpers.shape[1])
        np.minimum.at(least, helper, np.where(norms[rows] > 0, norms[rows], np.inf) / np.abs(coefficient))
        np.maximum.at(widest, helper, np.nan_to_num(self.stack.range[rows], posinf=0) / np.abs(coefficient))
        self._helper_scale = np.where(least < np.inf, least, widest)
        return csr_array(helpers * self._helper_scale)

    def _normalise(self, norms: Array) -> tuple[Array, list[Cones]]:
        """Find the divisors that make these norms about 1, and each row's back-off. Gives the offsets and cones."""
        stack, value = self.stack, self.stack.value[self.stack.cones]
        noise, uncancelled = stack.noise[stack.cones].copy(), stack.uncancelled[stack.cones].copy()
        divisor, strict = np.maximum(norms, value / FARTHEST), np.zeros(len(norms), bool)
        blocks = [(block, part) for block, part in stack.blocks() if part.stop <= len(norms)]
        for block, part in blocks:
            for array in (norms, noise, uncancelled, divisor) if block.size > 1 else ():
                array[part] = np.repeat(array[part].reshape(-1, block.size).max(axis=1), block.size)
            if block.strict and block.relax is not None:
                strict[part] = block.relax > 0
        cones = []
        for key, run in groupby(blocks, lambda pair: (pair[0].cone, pair[0].size, pair[0].exponent)):
            parts = [part for _, part in run]
            cones.append(Cones(key[0], slice(parts[0].start, parts[-1].stop), *key[1:]))
        linear = np.arange(len(norms)) < (cones[0].rows.stop if cones and cones[0].kind == "nonneg" else 0)
        whole = np.minimum(uncancelled / CANCELLED, 1)
        value = value + np.where(linear, np.where(uncancelled < ALL_BUT_FIXED, 1.25, (1 - whole) / 2) * noise, 0)
        self.divisor = np.where(norms > 0, divisor, np.maximum(divisor, np.minimum(stack.range[stack.cones], 1)))
        offset = value / self.divisor
        offset[linear & (norms == 0) & (offset > -1e-12)] = 1  # a fixed row that holds must not pinch the rest
        self.unit_back_off = np.where(strict, norms / self.divisor, 0)
        self.noise_back_off = np.where(strict, self._noise_multiple * whole * noise / self.divisor, 0)
        return offset, cones

    def _confine(self) -> None:
        """Add the box, so that taps which the other rows leave free stay small."""
        moving = self._taps.any(axis=1)
        taps, current = self._taps[moving], self.stack.origin[moving]
        slack = self.box + np.concatenate([current, -current])
        divisor = np.maximum(np.tile(np.linalg.norm(taps, axis=1), 2), slack / FARTHEST)
        plain, count, helpers = self.plain, len(self.divisor), self.plain.helpers
        self.divisor = np.concatenate([self.divisor, divisor])
        self.plain = replace(
            plain,
            matrix=np.concatenate([plain.matrix, np.concatenate([taps, -taps]) / divisor[:, None]]),
            helpers=None if helpers is None else vstack([helpers, csr_array((len(slack), helpers.shape[1]))]),
            offset=np.concatenate([plain.offset, slack / divisor]),
            cones=[*plain.cones, Cones("nonneg", slice(count, count + len(slack)), 1)],
        )

    def programme(self, back_off: float, regularisation: float = 0.0) -> Programme:
        """The programme, with strict rows tightened by `back_off` and by their round-off; by nothing if 0.

        `regularisation` times the unknowns' energy adds to the cost.
        """
        programme = replace(self.plain, cost=self.plain.cost.copy(), offset=self.plain.offset.copy())
        programme.offset[self.stack.cones] -= back_off * self.unit_back_off + self.noise_back_off if back_off else 0
        if not regularisation:
            return programme
        slope = 2 * regularisation / self.unit * self._taps.T
        programme.cost[: len(slope)] += slope @ self.stack.origin
        curvature = slope @ self._taps + (0 if programme.curvature is None else programme.curvature)
        return replace(programme, curvature=curvature)

    def change(self, y: Array) -> tuple[Array, Array]:
        """The change of the stack's free variables, and that of its local helpers."""
        return self.transform @ y[: len(self.transform)], self._helper_scale * y[len(self.transform) :]

    @property
    def scale(self) -> float:
        """The size of the cost's variation, to which a solver's accuracy is relative."""
        return self.unit * self.stack.unit_norm
