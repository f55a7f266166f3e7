"""A stack of rows as a well-scaled programme for a correction.

With each row divided by its range, let T orthonormalise them. A row's norm times T is then how far it moves while the
others stay in range, and so its scale. Dense rows are stated in those coordinates, in which stock solvers reach errors
of 1e-10 and below. An operator keeps its own, and a random sketch of T gives the scales.
"""

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from optfir.engine.steps.cone.helpers import tied
from optfir.engine.steps.cone.programme import Cones, Programme
from optfir.engine.steps.cone.stack import Stack
from optfir.numerics.operator import Operator, gram, stacked
from optfir.numerics.rows import placed, scaled
from optfir.numerics.triangles import cholesky, cholesky_solve, triangular
from optfir.support.values import Array

LOOSE = 0.5  # of the box: variables that T moves this far are not confined by the rows
FARTHEST = 100  # a row is scaled so that its slack is at most this
GRAM_CONDITION = 1e6  # up to this condition number, a Cholesky factor serves in place of a QR
SKETCH = 8  # random columns, which show a row's norm to within a quarter
POWER_STEPS = 2  # of the power method, which give a norm about as nearly
ALL_BUT_FIXED = 1e-5  # a row that the equalities shrink below this has their round-off for its value
CANCELLED = 0.1  # and one that they shrink below this is eased by its round-off, not tightened


class Transform(NamedTuple):
    """T; or for an operator, T times a few random columns."""

    matrix: Array
    longest: float  # its norm on the unknowns: the most that they can change, for a change of 1 in the rows

    @classmethod
    def of(cls, stack: Stack, box: float) -> "Transform":
        """That for a stack's rows and a box of this radius."""
        rows, rng, is_tap = stack.reduced[: stack.costs.start], np.random.default_rng(0), stack.is_tap
        if isinstance(rows, Operator) and len(is_tap):
            weights, ridge = stack.range[: len(rows)] ** -2.0, (box * stack.extents[stack.equalities.free]) ** -2.0
            factor, _ = cholesky(lambda: gram(rows, weights), 1e-14, ridge)
            sketch = rng.standard_normal((len(is_tap), SKETCH)) / math.sqrt(SKETCH)
            matrix = blas.dtrsm(1.0, factor, sketch, lower=True, trans_a=True)
        else:
            matrix, factor = orthonormaliser(stack, box), None
        vector = is_tap * (matrix @ rng.standard_normal(matrix.shape[1]))
        for _ in range(POWER_STEPS):
            vector /= np.linalg.norm(vector) or 1
            vector = is_tap * (matrix @ (vector @ matrix) if factor is None else cholesky_solve(factor, vector))
        return cls(matrix, math.sqrt(np.linalg.norm(vector)))


def orthonormaliser(stack: Stack, box: float) -> Array:
    """T in full."""
    if not len(ridge := 1 / (box * stack.extents[stack.equalities.free])):
        return np.empty((0, 0))
    weighted = np.asarray(stack.reduced[: stack.costs.start]) / stack.range[: stack.costs.start, None]
    norms = _norms(weighted.T)
    ridge = np.where(ridge > 0, ridge, np.where(norms > 0, 1e-10 * norms, 1.0))
    norms = np.hypot(norms, ridge)
    weighted /= norms
    normal = weighted.T @ weighted
    np.fill_diagonal(normal, 1.0)
    triangle, failed = lapack.dpotrf(normal)
    if failed or lapack.dtrcon(triangle)[0] < 1 / (GRAM_CONDITION * math.sqrt(len(normal))):
        triangle = triangular(np.concatenate([weighted, np.diag(ridge / norms)]))
    # dtrtri makes inverse @ triangle accurate, and it is the other product that matters here.
    return lapack.dtrtri(triangle.T, lower=True)[0].T / norms[:, None]


class Conditioned:
    """The sampled problem about one candidate, with each variable at most `box` times its extent.

    The box's rows are left out where the others seem to confine the variables, unless `confine` insists.
    The cost is `unit` times the objective of `plain`, whose cones are the stack's and then the box's, over
    `divisor`. A `transform` T that suited a like problem saves finding one.
    """

    divisor: Array

    def __init__(
        self,
        stack: Stack,
        box: float,
        confine: bool = False,
        noise_multiple: float = 1.0,
        transform: Transform | None = None,
    ) -> None:
        self.stack, self.box = stack, box
        self.transform = transform or Transform.of(stack, box)
        matrix, longest = self.transform
        moves = stack.equalities.expand(matrix)
        spreads, rows = _norms(moves), stack.reduced
        self._variables: Array | Operator  # as rows
        if isinstance(rows, Operator):
            images, self._variables = rows @ matrix, rows.variables()
        else:  # reduced @ T, for half the work
            images = rows = blas.dtrmm(1.0, matrix.T, rows.T, lower=True).T if rows.size else rows
            self._variables = moves
        norms, slopes, helpers = _norms(images), images[stack.costs].sum(axis=0), stack.helpers
        cost, self._helper_scale = np.ones(len(stack.value[stack.costs])) @ rows[stack.costs], np.empty(0)
        if helpers is not None:
            helpers = self._scale_helpers(helpers, norms)
            norms, of_helpers = np.sqrt(norms**2 + (helpers**2).sum(axis=1)), helpers[stack.costs].sum(axis=0)
            cost, slopes = np.append(cost, of_helpers), np.append(slopes, of_helpers)
        constant, squares = float(stack.value[stack.costs].sum()), stack.value[stack.squares]
        of_squares = stack.unit_norm * float(stack.range[stack.squares].max(initial=0)) ** 2
        self.unit = max(float(np.linalg.norm(slopes)), of_squares) or abs(constant) / stack.unit_norm or 1.0

        offset, cones = self._normalise(norms[stack.cones], noise_multiple)
        # A user's variable that its rows hold tightly may have any size. The box is for the others.
        reaches = [float(np.linalg.norm(spreads[own] / stack.extents[own])) for own in stack.boxed[1:]]
        loose = [own for own, reach in zip(stack.boxed[1:], reaches, strict=True) if reach > stack.size]
        self.is_confined = bool(confine or max([longest, *reaches]) > LOOSE * box)
        self.watched = np.concatenate([stack.boxed[0], *loose])
        self.boxed = self.watched[spreads[self.watched] > 0] if self.is_confined else self.watched[:0]
        # Each boxed variable has a row for each side.
        sides, index = np.repeat([1.0, -1.0], len(self.boxed)), np.tile(self.boxed, 2)
        slack, height = box * stack.extents[index] + sides * stack.origin[index], len(offset)
        self.divisor = np.append(self.divisor, np.maximum(spreads[index], slack / FARTHEST))
        factors = np.append(1 / self.divisor, np.full(len(squares), math.sqrt(2 / self.unit)))
        matrix = rows[: stack.costs.start]
        if len(index):
            cones.append(Cones("nonneg", slice(height, height + len(index)), 1))
            matrix = stacked([rows[stack.cones], self._variables[index] * sides[:, None], rows[stack.squares]])
        if helpers is not None:
            helpers = scaled(placed(helpers[stack.cones], np.arange(height), len(factors)), factors)
        offset = np.append(offset, np.append(slack, squares) * factors[height:])
        matrix *= factors[:, None]
        cost, constant = cost / self.unit, constant / self.unit
        self._units, is_refined = np.ones(len(stack.is_tap)), stack.doubt > 1
        if isinstance(rows, Operator):  # rounding may hide T's longest columns, so the taps are granted the whole box
            of_taps, is_refined = max(box / stack.unit_norm, longest), True
            self._units = np.where(stack.is_tap, of_taps, spreads[stack.equalities.free])
        limits = self.limits(stack.doubt)
        self.plain = Programme(cost, matrix, helpers, offset, cones, constant, self._units, limits, is_refined)

    def limits(self, doubt: float) -> Array:
        """How far each variable may be from the optimum, if ranges may be `doubt` times too narrow."""
        limits = self.stack.unit_norm * doubt * np.append(self._units, np.ones(len(self._helper_scale)))
        if isinstance(self._variables, Operator):
            limits[np.flatnonzero(self.stack.is_tap)] /= doubt
        return limits

    def _scale_helpers(self, helpers: csr_array, norms: Array) -> csr_array:
        """Each local helper moves as far as the rest of the rows tied to it, which have these `norms`."""
        rows, helper, coefficient = tied(helpers[self.stack.cones])
        least, widest = np.full(helpers.shape[1], np.inf), np.zeros(helpers.shape[1])
        np.minimum.at(least, helper, np.where(norms[rows] > 0, norms[rows], np.inf) / np.abs(coefficient))
        np.maximum.at(widest, helper, np.nan_to_num(self.stack.range[rows], posinf=0) / np.abs(coefficient))
        self._helper_scale = np.where(least < np.inf, least, widest)
        return csr_array(helpers * self._helper_scale)

    def _normalise(self, norms: Array, noise_multiple: float) -> tuple[Array, list[Cones]]:
        """Find the divisors that make these norms about 1, and each row's back-off. Gives the offsets and cones."""
        stack, value = self.stack, self.stack.value[self.stack.cones]
        noise, uncancelled = stack.noise[stack.cones].copy(), stack.uncancelled[stack.cones].copy()
        divisor, strict, cones = np.maximum(norms, value / FARTHEST), np.zeros(len(norms), bool), []
        blocks = [(block, part) for block, part in stack.blocks() if part.stop <= len(norms)]
        for block, part in blocks:
            if block.strict and block.relax is not None:
                strict[part] = block.relax > 0
        for (kind, size, exponent), run in groupby(blocks, lambda pair: (pair[0].cone, pair[0].size, pair[0].exponent)):
            parts = [part for _, part in run]
            cones.append(Cones(kind, rows := slice(parts[0].start, parts[-1].stop), size, exponent))
            for array in (norms, noise, uncancelled, divisor) if size > 1 else ():
                array[rows] = np.repeat(array[rows].reshape(-1, size).max(axis=1), size)
        linear = np.arange(len(norms)) < (cones[0].rows.stop if cones and cones[0].kind == "nonneg" else 0)
        # A row that equalities hold on its bound could not back off by its round-off, and may miss by it.
        mobility = np.minimum(uncancelled / CANCELLED, 1)
        easing = np.where(uncancelled < ALL_BUT_FIXED, 1.25, (1 - mobility) / 2)
        self.divisor = np.where(norms > 0, divisor, np.maximum(divisor, np.minimum(stack.range[stack.cones], 1)))
        offset = (value + linear * easing * noise) / self.divisor
        offset[linear & (norms == 0) & (offset > -1e-12)] = 1  # a fixed row that holds must not pinch the rest
        self.unit_back_off = np.where(strict, norms / self.divisor, 0)
        self.noise_back_off = np.where(strict, noise_multiple * mobility * noise / self.divisor, 0)
        return offset, cones

    def programme(self, back_off: float, regularisation: float = 0.0) -> Programme:
        """The programme, with strict rows tightened by `back_off` and by their round-off; by nothing if 0.

        `regularisation` times the energy of the unknowns adds to the cost.
        """
        programme, taps = replace(self.plain, offset=self.plain.offset.copy()), self.stack.boxed[0]
        programme.offset[self.stack.cones] -= back_off * self.unit_back_off + self.noise_back_off if back_off else 0
        if not regularisation:
            return programme
        weight = math.sqrt(2 * regularisation / self.unit)
        return programme.with_squares(self._variables[taps] * weight, weight * self.stack.origin[taps])

    def change(self, y: Array) -> tuple[Array, Array]:
        """The change of the stack's free variables, and that of its local helpers."""
        free, helpers = np.split(y, [len(self._units)])
        return free if isinstance(
            self._variables, Operator
        ) else self.transform.matrix @ free, self._helper_scale * helpers

    @property
    def scale(self) -> float:
        """The size of the cost's variation, to which a solver's accuracy is relative."""
        return self.unit * self.stack.unit_norm


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
