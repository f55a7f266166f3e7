"""The conditioned cone programme that every general solver receives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from optfir.support.deadline import Deadline
from optfir.support.values import Array

FINEST = 1e-9  # the best accuracy that doubles reliably give


@dataclass(frozen=True)
class Cones:
    """A run of rows that lie, `size` at a time, in cones of one kind."""

    kind: str
    rows: slice
    size: int
    exponent: float = 0.0


@dataclass(frozen=True)
class Guess:
    """What the solution of a similar programme suggests, for a solver that can start from it."""

    duals: Array  # zero for the rows that are new
    nearby: Array  # row by row, the largest of the neighbours' duals
    gap: float  # about how far y = 0 is from the optimum, in the objective


@dataclass(frozen=True)
class Programme:
    """Minimise cost·y + ½·y·curvature·y with [matrix, helpers] @ y + offset in the cones. All data is of order 1.

    The curvature is on the matrix's columns only.
    """

    cost: Array
    curvature: Array | None
    matrix: Array
    helpers: csr_array | None
    offset: Array
    cones: list[Cones]
    constant: float = math.inf  # of the objective; if given, accuracy is relative to the objective where that is finer
    guess: Guess | None = None

    def times(self, y: Array) -> Array:
        """The change of the rows."""
        width = self.matrix.shape[1]
        return self.matrix @ y if self.helpers is None else self.matrix @ y[:width] + self.helpers @ y[width:]

    def adjoint(self, duals: Array) -> Array:
        """The adjoint of `times`."""
        dense = duals @ self.matrix
        return dense if self.helpers is None else np.concatenate([dense, self._transposed_helpers @ duals])

    @cached_property
    def _transposed_helpers(self) -> csr_array:
        assert self.helpers is not None
        return self.helpers.T

    def distance(self, y: Array) -> float:
        """The norm of `y` without the helpers, which drift far where nothing presses on them."""
        return float(np.linalg.norm(y[: self.matrix.shape[1]]))

    def imbalance(self, y: Array, residual: Array, distance: float) -> float:
        """The most by which a `residual` of the duals can overstate their bound, with the optimum this far away."""
        width = self.matrix.shape[1]
        return float(np.linalg.norm(residual) * distance + np.abs(residual[width:]) @ np.abs(y[width:]))

    def objective(self, y: Array) -> float:
        """The objective at `y`."""
        return float(y @ (self.cost + self.gradient(y)) / 2)

    def gradient(self, y: Array) -> Array:
        """The objective's gradient at `y`."""
        gradient, width = self.cost.copy(), self.matrix.shape[1]
        if self.curvature is not None:
            gradient[:width] += self.curvature @ y[:width]
        return gradient


Solver = Callable[[Programme, float, Deadline], tuple[Array, Array]]
"""Takes the relative accuracy wanted, and gives y and the rows' duals, or raises a signal."""
