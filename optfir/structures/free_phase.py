"""Taps with no symmetry, whose amplitude is complex."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.errors import NotConvexError, SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.numerics.rows import Matrix, interleaved
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.structures.amplitude import Amplitude
from optfir.structures.basis import Basis, Structure, TapBasis, phasors
from optfir.structures.response import Response
from optfir.support import values
from optfir.support.values import Array

MAX_DELAY = 131_072  # that of the longest filter; the check needs samples in proportion
HEAD = (1.0, 0.0, 0.0)  # of a disc's three rows, the one that is its radius


@dataclass(frozen=True, eq=False, repr=False)
class FreePhase(Structure):
    """Taps with no symmetry. Band terms speak of the complex H·e^(jω·delay).

    Parameters
    ----------
    delay : float, optional
        In samples, whole or not. The default is (N − 1)/2. After a prefilter it is the whole chain's, in
        input samples, and the default is the chain's centre.
    complex_taps : bool
        With complex taps, bands lie anywhere from −fs/2 to fs/2.
    """

    delay: float | None = None
    complex_taps: bool = False

    def __post_init__(self) -> None:
        self._set(complex_taps=values.flag(self.complex_taps, "FreePhase: complex_taps"))
        if self.delay is not None:
            self._set(delay=values.real(self.delay, "FreePhase: delay"))
            if abs(self.delay) > MAX_DELAY:
                raise SpecificationError(
                    f"FreePhase: delay is {self.delay:g}; give it in samples, up to {MAX_DELAY:,}."
                )

    def basis(self, numtaps: int, fs: float) -> Basis:
        return FreeBasis(numtaps, fs, self.delay, self.complex_taps)

    def behind(self, delay: float, decimation: int) -> Structure:
        return self if self.delay is None else replace(self, delay=(self.delay - delay) / decimation)

    def describe(self) -> str:
        kind = "complex" if self.complex_taps else "free-phase"
        return kind if self.delay is None else f"{kind} (delay {self.delay:g})"


class ComplexAmplitude(Amplitude):
    """The amplitude is a complex q, and bounds on it are discs."""

    signed = False

    def require_gain(self, gain: Any, structure: str, derivative: int = 0) -> None:
        pass

    def target(self, band: Any) -> Any:
        return band

    def bounded(self, lower: Array, derivative: int) -> Amplitude:
        if derivative:
            raise SpecificationError(
                "a bound on the slope of the magnitude is not convex under FreePhase. Use LinearPhase or MinimumPhase, "
                "or state the complex target with PassbandRipple."
            )
        if np.any(lower > 0):
            raise NotConvexError("a lower bound on the magnitude is not convex under FreePhase.")
        return self

    def size(self, value: Any) -> Any:
        return cp.abs(value) if isinstance(value, cp.Expression) else np.abs(value)

    def limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.full(lower.shape, -np.inf), upper

    def between(self, rows: Matrix, value: Array, lower: Array, upper: Array) -> list[Block]:
        return [_discs(rows, value, upper)] if np.isfinite(upper).any() else []

    def within(
        self, rows: Matrix, value: Array, gain: Array, weight: Array, level: float, both: Array
    ) -> tuple[Block, Array]:
        block, growth = _discs(rows * weight[:, None], weight * (value - gain), level), np.tile(HEAD, len(rows))
        block.scale, block.relax = level, growth * np.repeat(level * weight, block.size)
        return block, growth


def _discs(rows: Matrix, value: Array, radius: Any) -> Block:
    """|value + rows @ change| ≤ radius, row by complex row."""
    columns = interleaved([None, rows.real, rows.imag])
    stacked = np.stack([np.broadcast_to(radius, value.shape), value.real, value.imag], axis=1).ravel()
    return Block("soc", {UNKNOWNS: columns}, stacked, size=3, relax=np.tile(HEAD, len(rows)))


class ComplexResponse(Response):
    """The response of any kernel, less its delay."""

    alternates = False

    def _spectrum(self, kernel: Array, derivative: int) -> Any:
        return ComplexSpectrum(kernel * 1j**derivative if derivative else kernel, self.basis.delay)


class FreeBasis(TapBasis):
    """Any phase: the unknowns are the taps, or their real and then their imaginary parts."""

    name = "FreePhase"
    amplitude, response_type, is_complex = ComplexAmplitude(), ComplexResponse, True

    def __init__(self, numtaps: int, fs: float, delay: float | None, complex_taps: bool) -> None:
        self.complex_taps = complex_taps
        delay = (numtaps - 1) / 2 if delay is None else delay
        super().__init__(numtaps, fs, size=numtaps * (1 + complex_taps), length=numtaps, delay=delay)
        self.offsets = np.tile(delay - np.arange(numtaps), 1 + complex_taps)

    def kernel(self, unknowns: Array) -> Array:
        if self.complex_taps:
            return unknowns[: self.length] + 1j * unknowns[self.length :]
        return unknowns.copy()

    def unknowns(self, kernel: Array) -> Array:
        return np.concatenate([kernel.real, kernel.imag]) if self.complex_taps else kernel.real.copy()

    def fold(self, f: Array) -> tuple[Array, Any, Any]:
        return f, 1.0, 1.0  # its rows and its response take any frequency

    def rows(self, f: Array, derivative: int = 0) -> Array:
        offsets = self.offsets[: self.length]
        rows = phasors(f / self.fs, offsets) * (1j * offsets) ** derivative
        return np.hstack([rows, 1j * rows]) if self.complex_taps else rows

    def response_of(self, taps: Array) -> Response:
        return ComplexResponse(self, taps)
