"""The conditioned cone programme that every general solver receives."""

from collections.abc import Callable
from dataclasses import dataclass

from optfir.support.deadline import Deadline
from optfir.support.values import Array


@dataclass(frozen=True)
class Cones:
    """A run of rows that lie, `size` at a time, in cones of one kind."""

    kind: str
    rows: slice
    size: int
    exponent: float = 0.0


@dataclass(frozen=True)
class Programme:
    """Minimise cost·y + ½·y·curvature·y with matrix @ y + offset in the cones. All data is of order 1."""

    cost: Array
    curvature: Array | None
    matrix: Array
    offset: Array
    cones: list[Cones]

    def objective(self, y: Array) -> float:
        """The objective at `y`."""
        return float(y @ (self.cost + self.gradient(y)) / 2)

    def gradient(self, y: Array) -> Array:
        """The objective's gradient at `y`."""
        return self.cost if self.curvature is None else self.cost + self.curvature @ y


Solver = Callable[[Programme, float, Deadline], tuple[Array, Array]]
"""Takes the relative accuracy wanted, and gives y and the rows' duals, or raises a signal."""
