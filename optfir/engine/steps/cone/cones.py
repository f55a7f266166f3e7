"""The arithmetic of linear and second-order cones that the interior-point solver needs.

After `rescale`, `unscale` applies W⁻¹, where W is the Nesterov-Todd scaling: W·z = W⁻¹·s.
"""

import numpy as np

from optfir.engine.signals import Stalled
from optfir.engine.steps.cone.programme import Cones
from optfir.support.values import Array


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
        np.multiply(rows, self._shrink.astype(rows.dtype)[:, None], out=out)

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
        np.matmul((matrices * self._shrink[:, :, None]).astype(rows.dtype), rows.reshape(shape), out=out.reshape(shape))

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


class ProductCone:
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
