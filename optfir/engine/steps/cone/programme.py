"""The conditioned cone programme that every general solver receives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from optfir.numerics.operator import Operator, stacked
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
    """The rows are [matrix, helpers] @ y + offset. The leading ones lie in the cones, and the rest are `squares`.

    Minimise constant + cost·y + ½·|squares|². The rows and the objective are of order 1.
    """

    cost: Array
    matrix: Array | Operator
    helpers: csr_array | None
    offset: Array
    cones: list[Cones]
    constant: float  # accuracy is relative to the objective, where that is under 1
    units: Array  # of the matrix's variables: a change of that size moves each row by about 1/√(their count)
    limits: Array  # on the change of each variable, as far as the optimum can be
    is_refined: bool  # whether those call for a smaller residual than a Cholesky factor leaves
    guess: Guess | None = None

    @property
    def height(self) -> int:
        """How many rows lie in cones."""
        return self.cones[-1].rows.stop if self.cones else 0

    @property
    def squares(self) -> slice:
        """The other rows."""
        return slice(self.height, None)

    def times(self, y: Array) -> Array:
        """The change of the rows."""
        width = len(self.units)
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
        return float(np.linalg.norm(y[: len(self.units)] / self.units))

    def force(self, gradient: Array) -> float:
        """The norm of a gradient, per unit of `distance`."""
        return float(np.linalg.norm(np.append(gradient[: len(self.units)] * self.units, gradient[len(self.units) :])))

    def objective(self, y: Array, squares: Array) -> float:
        """The objective at `y`, where those rows have these values."""
        return float(self.constant + self.cost @ y + squares @ squares / 2)

    def residual(self, duals: Array, squares: Array) -> Array:
        """The gradient of the Lagrangian."""
        return self.cost - self.adjoint(np.concatenate([duals, -squares]))

    def imbalance(self, residual: Array, y: Array | float = 0.0) -> float:
        """The most by which a `residual` at `y` can overstate the duals' bound (Jansson, 2004)."""
        return float(np.linalg.norm(residual * self.limits) + np.sum(np.abs(residual * y)))

    def with_squares(self, matrix: Array | Operator, offset: Array) -> "Programme":
        """The same with further squares, in which no helper is."""
        helpers = self.helpers
        if helpers is not None:
            helpers = vstack([helpers, csr_array((len(offset), helpers.shape[1]))], "csr")
        matrix, offset = stacked([self.matrix, matrix]), np.concatenate([self.offset, offset])
        return replace(self, matrix=matrix, helpers=helpers, offset=offset)


Solver = Callable[[Programme, float, Deadline], tuple[Array, Array]]
"""Takes the relative accuracy wanted, and gives y and the cones' duals, or raises a signal."""
