"""The arithmetic of linear and second-order cones that the interior-point solver needs.

After `rescale`, `unscale` applies W⁻¹, where W is the Nesterov-Todd scaling: W·z = W⁻¹·s.
"""

from collections.abc import Iterator

import numpy as np

from optfir.engine.signals import Stalled
from optfir.engine.steps.cone.programme import Cones
from optfir.support.values import Array

CENTRAL = 4  # a product of slack and dual within this factor of the mean needs no correction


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

    def weights(self) -> Array:
        return self._shrink**2

    def product(self, a: Array, b: Array) -> Array:
        return a * b

    def quotient(self, a: Array, point: Array) -> Array:
        return a / point

    def recentre(self, products: Array) -> Array:
        return _into_range(products)

    def speed(self, point: Array, direction: Array) -> float:
        """The reciprocal of the step to the boundary."""
        return -float((direction / point).min(initial=np.inf))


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

    def weights(self) -> Array:
        return np.repeat(self._shrink[:, 0] ** 2, self._shape[1])

    def unscaled_slabs(self, matrix: Array, height: int) -> Iterator[Array]:
        """W⁻¹ times its rows of a matrix, about `height` at a time."""
        rows, step = matrix[self.rows].reshape(*self._axis.shape, -1), max(height // self._shape[1], 1)
        for part in (slice(start, start + step) for start in range(0, len(rows), step)):
            axis, shrink = self._axis[part], self._shrink[part, :, None]
            inverses = shrink * (axis[:, :, None] * axis[:, None, :] - np.diag(self._mirror))
            yield (inverses @ rows[part]).reshape(-1, matrix.shape[1])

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

    def recentre(self, products: Array) -> Array:
        products = products.reshape(self._shape)
        radius = np.sqrt(_dots(products[:, 1:], products[:, 1:]))
        upper, lower = _into_range(products[:, 0] + radius), _into_range(products[:, 0] - radius)
        result = products * ((upper - lower) / (2 * radius + 1e-300))[:, None]
        result[:, 0] = (upper + lower) / 2
        return result.ravel()

    def speed(self, point: Array, direction: Array) -> float:
        point, direction = (point.reshape(self._shape) / self._size, direction.reshape(self._shape) / self._size)
        head = _dots(point * self._mirror, direction)
        tail = direction[:, 1:] - ((head + direction[:, 0]) / (point[:, 0] + 1))[:, None] * point[:, 1:]
        return float((np.sqrt(_dots(tail, tail)) - head).max())


def _into_range(products: Array) -> Array:
    """The change that makes products central, against a mean of 1. The largest are only nudged."""
    return np.maximum(products.clip(1 / CENTRAL, CENTRAL) - products, -CENTRAL)


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


class ProductCone:
    """All the programme's cones, as one."""

    def __init__(self, cones: list[Cones]) -> None:
        if unknown := {c.kind for c in cones} - {"nonneg", "soc"}:
            raise Stalled(f"the dense solver has no {unknown.pop()} cone")
        self.parts = [_Linear(c) if c.kind == "nonneg" else _Lorentz(c) for c in cones]
        self.identity = np.concatenate([np.empty(0), *(part.identity for part in self.parts)])
        self.curved = [part for part in self.parts if isinstance(part, _Lorentz)]
        self.is_linear = np.repeat([c.kind == "nonneg" for c in cones], [len(part.identity) for part in self.parts])

    def each(self, operation: str, *vectors: Array) -> Array:
        results = [getattr(part, operation)(*(v[part.rows] for v in vectors)) for part in self.parts]
        return results[0] if len(results) == 1 else np.concatenate(results)

    def speed(self, point: Array, direction: Array) -> float:
        return max(part.speed(point[part.rows], direction[part.rows]) for part in self.parts)
