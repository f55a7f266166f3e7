"""What band terms speak of, and how a bound on it is stated on the linear response q."""

from typing import Any

import cvxpy as cp
import numpy as np

from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block, between
from optfir.numerics.rows import Matrix
from optfir.support.values import Array


class Amplitude:
    """The amplitude is q itself, real and signed. A structure for which it is not overrides what differs.

    In every method, q is ``value + rows @ (change of the unknowns)``.
    """

    signed = True  # bounds speak of the value, not of its size
    affine = True  # in the unknowns, as the taps then are
    hint = "A lower bound on fir.power(f) is convex under MinimumPhase."  # for a user's term that is not convex

    def require_gain(self, gain: Any, structure: str, derivative: int = 0) -> None:
        """Refuse a target that it cannot have."""
        if np.iscomplexobj(gain):
            raise SpecificationError(
                f"the gain is complex, but {structure} has a real amplitude. Use FreePhase, or a real "
                "gain: of a measured response, without_phase(), or phase = false in a problem file."
            )

    def target(self, band: Any) -> Any:
        """What counts of a band."""
        return band.without_phase()

    def to_linear(self, gain: Any) -> Any:
        """The q of this amplitude."""
        return gain

    def zeros(self, order: int) -> list[int]:
        """The derivatives of q that a zero of this order at a null makes vanish."""
        return [order]

    def bounded(self, lower: Array, derivative: int) -> "Amplitude":
        """What a bound with this lower side speaks of. Refuses one that is not convex."""
        return self

    def size(self, value: Any) -> Any:
        """What a bound is compared with, of a number or a cvxpy expression."""
        return value

    def limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds on the amplitude as bounds on the `size` of q."""
        return lower, upper

    def between(self, rows: Matrix, value: Array, lower: Array, upper: Array) -> list[Block]:
        """The rows of lower ≤ amplitude ≤ upper."""
        return between(rows, value, lower, upper)

    def within(
        self, rows: Matrix, value: Array, gain: Array, weight: Array, level: float, both: Array
    ) -> tuple[Block, Array]:
        """The rows of weight·|amplitude − gain| ≤ level, and how each grows with the level.

        Only the sites marked `both` need the side of the bound that the error is not on.
        """
        site, side = sides(value > gain, weight > 0, weight > 0, both)
        gain, weight = gain[site], weight[site]
        columns = rows[site]
        columns *= (-side * weight)[:, None]
        slack = level - side * weight * (value[site] - gain)
        return Block("nonneg", {UNKNOWNS: columns}, slack, scale=level, relax=level * weight), np.ones(len(site))

    def limit_ranges(self, blocks: list[Block], basis: Any, unknowns: Array) -> None:
        """Note on some rows what the structure knows of their ranges."""

    def expression(self, linear: cp.Expression, derivative: int) -> cp.Expression:
        """The amplitude's derivative in cvxpy, given that of q."""
        return linear

    def power(self, linear: cp.Expression) -> cp.Expression:
        """|H|² in cvxpy."""
        return cp.square(self.size(linear))


def sides(above: Array, capped: Array, floored: Array, both: Array) -> tuple[Array, Array]:
    """The sites with a row, and its side: 1 for an upper bound, −1 for a lower one."""
    upper, lower = np.flatnonzero(capped & (both | above)), np.flatnonzero(floored & (both | ~above))
    return np.concatenate([upper, lower]), np.repeat([1.0, -1.0], [len(upper), len(lower)])
