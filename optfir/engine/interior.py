"""A dense interior-point solver for linear and second-order cones, on LAPACK's Cholesky.

It is Mehrotra's predictor-corrector with Nesterov-Todd scaling W, for which W·z = W⁻¹·s = λ. It counts
on the conditioning that the programme has had, and the loop trusts only the bound that its duals prove.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from optfir.engine.programme import Cones, Programme
from optfir.engine.signals import Deadline, NoSolution, Stalled
from optfir.terms.values import Array

MOST_ITERATIONS = 100
TO_BOUNDARY = 0.99  # of the longest step that stays in the cones
FARKAS = 1e-8  # duals that balance to this, relative to the contradiction that they show, prove it
GOOD_ENOUGH = 1e-5  # the error of an iterate that is still worth returning when progress stops
LEAST_LIFT = 0.5  # how far inside the cones the start is put; warmer starts measured slower
FAR = 100  # past this many times its expected size, a solution is wanted to relative accuracy only
PATIENCE = 4  # iterations without progress, once it is good enough


class _Linear:
    """Rows that are each at least zero."""

    def __init__(self, cones: Cones) -> None:
        self.rows = cones.rows
        self.identity = np.ones(cones.rows.stop - cones.rows.start)

    def depth(self, s: Array) -> Array:
        return s

    def inverse(self, s: Array) -> Array:
        return 1 / s

    def rescale(self, s: Array, z: Array) -> Array:
        self._shrink = np.sqrt(z / s)
        return s * self._shrink

    def unscale(self, v: Array) -> Array:
        return v * self._shrink

    def unscale_rows(self, rows: Array, out: Array) -> None:
        np.multiply(rows, self._shrink[:, None], out=out)

    def product(self, a: Array, b: Array) -> Array:
        return a * b

    def quotient(self, a: Array, point: Array) -> Array:
        return a / point

    def speed(self, point: Array, direction: Array) -> float:
        """The reciprocal of the step to the boundary."""
        return -float((direction / point).min())


class _Lorentz:
    """Runs of rows whose first is at least the norm of the rest."""

    def __init__(self, cones: Cones) -> None:
        self.rows, self._shape = cones.rows, (-1, cones.size)
        self._mirror = np.where(np.arange(cones.size) == 0, 1.0, -1.0)
        self.identity = (np.arange(cones.rows.stop - cones.rows.start) % cones.size == 0) * 1.0

    def _determinant(self, v: Array) -> Array:
        tail = np.sqrt(_dots(v[:, 1:], v[:, 1:]))
        return (v[:, 0] - tail) * (v[:, 0] + tail)

    def depth(self, s: Array) -> Array:
        s = s.reshape(self._shape)
        return np.repeat(s[:, 0] - np.linalg.norm(s[:, 1:], axis=1), self._shape[1])

    def inverse(self, s: Array) -> Array:
        s = s.reshape(self._shape)
        return (s * self._mirror / self._determinant(s)[:, None]).ravel()

    def rescale(self, s: Array, z: Array) -> Array:
        s, z = s.reshape(self._shape), z.reshape(self._shape)
        s_size, z_size = np.sqrt(self._determinant(s))[:, None], np.sqrt(self._determinant(z))[:, None]
        unit_s, unit_z = s / s_size, z / z_size
        axis = (unit_s * self._mirror + unit_z) / np.sqrt(2 + 2 * _dots(unit_s, unit_z))[:, None]
        axis[:, 0] += 1
        self._axis, self._shrink = axis / np.sqrt(axis[:, :1]), np.sqrt(z_size / s_size)
        self._size = np.sqrt(s_size * z_size)
        return self.unscale(s.ravel())

    def unscale(self, v: Array) -> Array:
        v = v.reshape(self._shape)
        return (self._shrink * (self._axis * _dots(self._axis, v)[:, None] - v * self._mirror)).ravel()

    def unscale_rows(self, rows: Array, out: Array) -> None:
        matrices = self._axis[:, :, None] * self._axis[:, None, :] - np.diag(self._mirror)
        shape = (*self._axis.shape, -1)
        np.matmul(matrices * self._shrink[:, :, None], rows.reshape(shape), out=out.reshape(shape))

    def product(self, a: Array, b: Array) -> Array:
        a, b = a.reshape(self._shape), b.reshape(self._shape)
        result = a[:, :1] * b + b[:, :1] * a
        result[:, 0] = _dots(a, b)
        return result.ravel()

    def quotient(self, a: Array, point: Array) -> Array:
        a, point = a.reshape(self._shape), point.reshape(self._shape)
        head = _dots(point * self._mirror, a)[:, None] / self._size**2
        result = (a - head * point) / point[:, :1]
        result[:, :1] = head
        return result.ravel()

    def speed(self, point: Array, direction: Array) -> float:
        point, direction = (point.reshape(self._shape) / self._size, direction.reshape(self._shape) / self._size)
        head = _dots(point * self._mirror, direction)
        tail = direction[:, 1:] - ((head + direction[:, 0]) / (point[:, 0] + 1))[:, None] * point[:, 1:]
        return float((np.sqrt(_dots(tail, tail)) - head).max())


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


class _Product:
    """All the programme's cones, as one."""

    def __init__(self, cones: list[Cones]) -> None:
        if unknown := {c.kind for c in cones} - {"nonneg", "soc"}:
            raise Stalled(f"the dense solver has no {unknown.pop()} cone")
        self.parts = [_Linear(c) if c.kind == "nonneg" else _Lorentz(c) for c in cones]
        self.identity = np.concatenate([np.empty(0), *(part.identity for part in self.parts)])

    def each(self, operation: str, *vectors: Array) -> Array:
        results = [getattr(part, operation)(*(v[part.rows] for v in vectors)) for part in self.parts]
        return results[0] if len(results) == 1 else np.concatenate(results)

    def speed(self, point: Array, direction: Array) -> float:
        return max(part.speed(point[part.rows], direction[part.rows]) for part in self.parts)


def solve_dense(programme: Programme, accuracy: float, deadline: Deadline) -> tuple[Array, Array]:
    """The solution and the duals."""
    matrix, offset = programme.matrix, programme.offset
    if not len(offset):
        curvature = np.zeros((len(programme.cost),) * 2) if programme.curvature is None else programme.curvature
        return -np.linalg.lstsq(curvature, programme.cost)[0], offset
    cones, reach = _Product(programme.cones), math.sqrt(len(offset))
    depth = cones.each("depth", offset)
    lift = max(LEAST_LIFT, -float(depth.min()))
    y, s = np.zeros(len(programme.cost)), offset + cones.identity * (lift + np.maximum(-depth, 0))
    z = cones.each("inverse", s) * (2 * lift * reach / cones.identity.sum())
    scaled = np.empty_like(matrix)
    best, least, idle = (y, z), math.inf, 0
    with np.errstate(all="ignore"):
        for _ in range(MOST_ITERATIONS):
            deadline.check()
            pull = z @ matrix
            residuals = matrix @ y + offset - s, programme.gradient(y) - pull
            extent = 1 + math.sqrt(y @ y) / (FAR * reach)
            error = max(s @ z / reach, float(np.abs(residuals[0]).max())) / extent
            error = max(error, float(np.linalg.norm(residuals[1]) / (1 + np.linalg.norm(pull) / FAR)))
            if not math.isfinite(error + y @ y):
                break
            idle = 0 if error < 0.9 * least else idle + 1
            if error < least:
                best, least = (y, z), error
            if error <= accuracy or (idle >= PATIENCE and least <= GOOD_ENOUGH):
                break
            if np.linalg.norm(pull) * max(lift, 1) < -FARKAS * (offset @ z):
                raise NoSolution
            y, s, z = _advance(programme, cones, scaled, (y, s, z), residuals)
    if least > max(accuracy, GOOD_ENOUGH):
        raise Stalled("the dense solver did not converge")
    return best


def _advance(
    programme: Programme, cones: _Product, scaled: Array, iterate: tuple[Array, ...], residuals: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """One predictor-corrector step. `scaled` is workspace for W⁻¹·matrix."""
    (y, s, z), (primal, dual) = iterate, residuals
    point = cones.each("rescale", s, z)
    for part in cones.parts:
        part.unscale_rows(programme.matrix[part.rows], scaled[part.rows])
    factor = _factor(scaled, programme.curvature)
    scaled_primal = cones.each("unscale", primal)

    def newton(target: Array) -> tuple[Array, Array, Array, float, float]:
        dy = lapack.dpotrs(factor, (target - scaled_primal) @ scaled - dual, lower=True)[0] if len(y) else y
        ds = scaled @ dy + scaled_primal
        dz = target - ds
        speeds = cones.speed(point, ds), cones.speed(point, dz)
        if programme.curvature is not None:  # it ties the two steps together
            speeds = (max(speeds),) * 2
        primal_step, dual_step = (TO_BOUNDARY / max(speed, TO_BOUNDARY) for speed in speeds)
        return dy, ds, dz, primal_step, dual_step

    _, ds, dz, primal_step, dual_step = newton(-point)
    gap, hoped = point @ point, (point + primal_step * ds) @ (point + dual_step * dz)
    wanted = (hoped / gap) ** 3 * gap / cones.identity.sum() * cones.identity - cones.each("product", ds, dz)
    dy, ds, dz, primal_step, dual_step = newton(cones.each("quotient", wanted, point) - point)
    return (
        y + primal_step * dy,
        s + primal_step * (programme.matrix @ dy + primal),
        z + dual_step * cones.each("unscale", dz),
    )


def _factor(scaled: Array, curvature: Array | None) -> Array:
    """The Cholesky factor of the normal matrix, with the least loading that makes it definite."""
    if not scaled.shape[1]:
        return np.empty((0, 0))
    normal = blas.dsyrk(1.0, scaled.T, lower=True)
    if curvature is not None:
        normal += curvature
    for loading in (1e-15, 1e-13, 1e-10, 1e-7):
        factor, failed = lapack.dpotrf(normal, lower=True, clean=False)
        if not failed:
            break
        normal[np.diag_indices_from(normal)] += loading * normal.diagonal().max()
    return factor
