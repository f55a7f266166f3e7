"""The arithmetic of linear and second-order cones that the interior-point solver needs.

After `rescale`, `unscale` applies W⁻¹, where W is the Nesterov-Todd scaling: W·z = W⁻¹·s.
"""

import numpy as np
from scipy.sparse import csr_array

from optfir.engine.signals import Stalled
from optfir.engine.steps.cone.programme import Cones
from optfir.support.values import Array

CENTRAL = 4  # a product of slack and dual within this factor of the mean needs no correction


class _Linear:
    """Rows that are each at least zero."""

    def __init__(self, cones: Cones) -> None:
        self.rows, self.order = cones.rows, np.arange(cones.rows.start, cones.rows.stop)
        self.identity = np.ones(len(self.order))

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
    """Cones whose first row, the head, is at least the norm of the rest. All their heads come first, and so on."""

    def __init__(self, cones: Cones) -> None:
        self.rows, self._shape = cones.rows, (cones.size, -1)
        self.order = np.arange(cones.rows.start, cones.rows.stop).reshape(-1, cones.size).T.ravel()
        self._mirror = np.where(np.arange(cones.size) == 0, 1.0, -1.0)[:, None]
        self.identity = ((self.order - cones.rows.start) % cones.size == 0) * 1.0

    def _determinant(self, v: Array) -> Array:
        tail = _norms(v[1:])
        return (v[0] - tail) * (v[0] + tail)

    def depth(self, s: Array) -> Array:
        s = s.reshape(self._shape)
        return np.tile(s[0] - _norms(s[1:]), len(s))

    def inverse(self, s: Array) -> Array:
        s = s.reshape(self._shape)
        return (s * self._mirror / self._determinant(s)).ravel()

    def rescale(self, s: Array, z: Array) -> Array:
        s, z = s.reshape(self._shape), z.reshape(self._shape)
        s_size, z_size = np.sqrt(self._determinant(s)), np.sqrt(self._determinant(z))
        unit_s, unit_z = s / s_size, z / z_size
        self._scaling_point = (unit_s * self._mirror + unit_z) / np.sqrt(2 + 2 * _dots(unit_s, unit_z))
        axis = self._scaling_point + self.identity.reshape(self._shape)
        self._axis, self._shrink = axis / np.sqrt(axis[0]), np.sqrt(z_size / s_size)
        self._size = np.sqrt(s_size * z_size)
        return self.unscale(s.ravel())

    def unscale(self, v: Array) -> Array:
        v = v.reshape(self._shape)
        return (self._shrink * (self._axis * _dots(self._axis, v) - v * self._mirror)).ravel()

    def weights(self) -> Array:
        return np.tile(self._shrink**2 * (self._shape[0] != 3), self._shape[0])

    def rank_ones(self, height: int) -> tuple[csr_array, Array]:
        """W⁻² less the diagonal `weights`, as combinations of rows, with a weight for each.

        It is shrink², but for two eigenvalues that are a factor above and below. A disc has only one more.
        """
        (size, count), length = self._scaling_point.shape, _norms(self._scaling_point[1:])
        head, tail, factor = np.ones((1, count)), self._scaling_point[1:].copy(), (self._scaling_point[0] + length) ** 2
        tail[0, length == 0] = 1
        tail /= np.where(length > 0, length, 1)
        vectors, values = [np.vstack([head, tail]), np.vstack([head, -tail])], [factor - 1, 1 / factor - 1]
        if size == 3:
            vectors, values = [*vectors, np.vstack([0 * head, -tail[1], tail[0]])], [factor, 1 / factor, 2 * head[0]]
        rows = np.tile(np.arange(self.rows.start, self.rows.stop).reshape(self._shape).T.ravel(), len(vectors))
        entries = np.hstack(vectors).T.ravel(), rows, size * np.arange(count * len(vectors) + 1)
        return csr_array(entries, (count * len(vectors), height)), (self._shrink**2 / 2 * values).ravel()

    def product(self, a: Array, b: Array) -> Array:
        a, b = a.reshape(self._shape), b.reshape(self._shape)
        result = a[0] * b + b[0] * a
        result[0] = _dots(a, b)
        return result.ravel()

    def quotient(self, a: Array, point: Array) -> Array:
        a, point = a.reshape(self._shape), point.reshape(self._shape)
        head = _dots(point * self._mirror, a) / self._size**2
        result = (a - head * point) / point[0]
        result[0] = head
        return result.ravel()

    def recentre(self, products: Array) -> Array:
        products = products.reshape(self._shape)
        radius = _norms(products[1:])
        upper, lower = _into_range(products[0] + radius), _into_range(products[0] - radius)
        result = products * ((upper - lower) / (2 * radius + 1e-300))
        result[0] = (upper + lower) / 2
        return result.ravel()

    def speed(self, point: Array, direction: Array) -> float:
        point, direction = (point.reshape(self._shape) / self._size, direction.reshape(self._shape) / self._size)
        head = _dots(point * self._mirror, direction)
        tail = direction[1:] - (head + direction[0]) / (point[0] + 1) * point[1:]
        return float((_norms(tail) - head).max())


def _into_range(products: Array) -> Array:
    """The change that makes products central, against a mean of 1. The largest are only nudged."""
    return np.maximum(products.clip(1 / CENTRAL, CENTRAL) - products, -CENTRAL)


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _norms(a: Array) -> Array:
    return np.sqrt(_dots(a, a))


class ProductCone:
    """All the programme's cones, as one. Its vectors have the rows in an `order` that makes the arithmetic quick."""

    def __init__(self, cones: list[Cones]) -> None:
        if unknown := {c.kind for c in cones} - {"nonneg", "soc"}:
            raise Stalled(f"the interior-point solver has no {unknown.pop()} cone")
        self.parts = [_Linear(c) if c.kind == "nonneg" else _Lorentz(c) for c in cones]
        self.identity = np.concatenate([np.empty(0), *(part.identity for part in self.parts)])
        self.curved = [part for part in self.parts if isinstance(part, _Lorentz)]
        self.order = np.concatenate([np.empty(0, int), *(part.order for part in self.parts)])

    def each(self, operation: str, *vectors: Array) -> Array:
        results = [getattr(part, operation)(*(v[part.rows] for v in vectors)) for part in self.parts]
        return results[0] if len(results) == 1 else np.concatenate([np.empty(0), *results])

    def speed(self, point: Array, direction: Array) -> float:
        return max(part.speed(point[part.rows], direction[part.rows]) for part in self.parts)
