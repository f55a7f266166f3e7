"""Minimum-phase taps, designed through their power spectrum."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block, between
from optfir.numerics.rows import Matrix
from optfir.structures.amplitude import Amplitude, sides
from optfir.structures.basis import Basis, Nulls, Pinned, Structure
from optfir.structures.linear_phase import SymmetricBasis
from optfir.structures.response import EPS, MagnitudeResponse, Response
from optfir.structures.spectral_factor import spectral_factor
from optfir.support.deadline import Deadline
from optfir.support.values import Array


@dataclass(frozen=True, eq=False, repr=False)
class MinimumPhase(Structure):
    """Real taps with every zero on or inside the unit circle. Band terms speak of the magnitude.

    The problem is solved for the autocorrelation, and the taps of its spectral factor are checked.
    """

    def basis(self, numtaps: int, fs: float) -> Basis:
        return PowerBasis(numtaps, fs)

    def describe(self) -> str:
        return "minimum-phase"


class Magnitude(Amplitude):
    """The amplitude is √q, so bounds on it are squared."""

    signed = affine = False
    hint = "Under MinimumPhase, state it on fir.power(f), which is affine."

    def require_gain(self, gain: Any, structure: str, derivative: int = 0) -> None:
        super().require_gain(gain, structure)
        if np.min(gain) < 0:
            raise SpecificationError(
                f"the gain reaches {np.min(gain):g}, but MinimumPhase speaks of the magnitude. "
                "Give a gain of zero or more, or use LinearPhase."
            )
        if derivative and gain:
            raise SpecificationError("a nonzero slope is not convex under MinimumPhase; use LinearPhase.")

    def to_linear(self, gain: Any) -> Any:
        return gain * abs(gain)

    def zeros(self, order: int) -> list[int]:
        return [2 * order, 2 * order + 1]

    def bounded(self, lower: Array, derivative: int) -> Amplitude:
        return Amplitude() if derivative else self  # the power rises and falls with the magnitude

    def limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.where(lower > 0, lower**2, -np.inf), self.to_linear(upper)

    def between(self, rows: Matrix, value: Array, lower: Array, upper: Array) -> list[Block]:
        return between(rows, value, *self.limits(lower, upper), slopes=2 * np.abs([lower, upper]))

    def within(
        self, rows: Matrix, value: Array, gain: Array, weight: Array, level: float, both: Array
    ) -> tuple[Block, Array]:
        """The rows are convex in the level's square, and grow with that. Their tangents cut off no solution."""
        site, side = sides(value > gain**2, weight > 0, gain * weight > level, both)
        gain, radius = gain[site], level / weight[site]
        edge, width = gain + side * radius, (gain + radius) ** 2 - np.maximum(gain - radius, 0) ** 2
        block = Block("nonneg", {UNKNOWNS: -side[:, None] * rows[site]}, side * (edge**2 - value[site]))
        block.scale, block.relax = width, 2 * edge * level
        return block, edge / (weight[site] * level)

    def limit_ranges(self, blocks: list[Block], basis: Any, unknowns: Array) -> None:
        """The power is never negative, so the slack under an upper bound on it is at most that bound."""
        flat = np.concatenate([np.eye(1, own.size)[0] * (own.amplitude is self) for own in basis.members])
        for block in blocks:
            if block.cone == "nonneg" and list(block.columns) == [UNKNOWNS]:
                rows = block.columns[UNKNOWNS]
                bound = block.value - rows @ unknowns
                block.widest = np.where((rows @ flat < 0) & (bound > 0), bound, np.inf)

    def expression(self, linear: cp.Expression, derivative: int) -> cp.Expression:
        if derivative:
            raise SpecificationError(
                "the magnitude's derivative is not convex under MinimumPhase; use Monotone, or LinearPhase."
            )
        return cp.sqrt(linear)

    def power(self, linear: cp.Expression) -> cp.Expression:
        return linear


class PowerResponse(Response):
    """The response of an autocorrelation."""

    @property
    def lags(self) -> Array:
        return self.kernel[len(self.kernel) // 2 :]

    def amplitude(self, f: Array) -> Array:
        return np.sqrt(np.maximum(self.linear(f), 0))

    def amplitude_noise(self, level: float) -> float:
        return math.sqrt(level**2 + self.noise()) - level + EPS * level


class FactorResponse(MagnitudeResponse):
    """The response of taps, whose linear response is their power."""

    def linear(self, f: Array, derivative: int = 0) -> Array:
        return self._power(f, derivative) if derivative else self.amplitude(f) ** 2

    def noise(self, derivative: int = 0) -> float:
        return super().noise(derivative) * 2**derivative * self._size


class PowerBasis(SymmetricBasis):
    """The unknowns are the autocorrelation, and q is the squared magnitude."""

    name = "MinimumPhase"
    amplitude, response_type, is_power = Magnitude(), PowerResponse, True

    def __init__(self, numtaps: int, fs: float) -> None:
        super().__init__(2 * numtaps - 1, fs)
        self.numtaps = numtaps

    def response_of(self, taps: Array) -> Response:
        return FactorResponse(self, taps)

    def realise(self, response: Response, pinned: Pinned, dip: float, careful: bool, deadline: Deadline) -> Response:
        return self.response_of(spectral_factor(response, pinned, dip, careful, deadline))

    def floors(self, nulls: Nulls) -> list[tuple[float, float, int]]:
        # Beside a null the power is too small to check, so its first derivative that is left is bounded there.
        return [(0, self.fs / 2, 0), *((f, f, 2 * order + 2) for f, order in dict(sorted(nulls)).items())]

    def unknowns_of(self, taps: Array) -> Array:
        return self.unknowns(np.correlate(taps, taps, "full"))

    def nearest(self, taps: Array) -> Array:
        return taps.real

    def require_lags(self) -> None:
        return

    def require_taps(self, remedy: str = "") -> None:
        raise SpecificationError(
            "it speaks of the taps or the phase, which is not convex under MinimumPhase. "
            f"Use LinearPhase or FreePhase, or {remedy or 'state it on fir.power(f) or fir.autocorrelation'}."
        )
