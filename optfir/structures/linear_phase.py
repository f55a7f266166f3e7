"""Symmetric and antisymmetric taps, real or complex."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optfir.errors import LengthError
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.structures.basis import Basis, Structure, TapBasis, phasors
from optfir.structures.response import Response
from optfir.support import values
from optfir.support.values import Array


@dataclass(frozen=True, eq=False, repr=False)
class LinearPhase(Structure):
    """Symmetric or antisymmetric taps: types I to IV.

    Band terms speak of the real amplitude A, where H = A·e^(−jω(N−1)/2), times j if antisymmetric.

    Parameters
    ----------
    antisymmetric : bool
    complex_taps : bool
        The taps are then conjugate-symmetric, and bands lie anywhere from −fs/2 to fs/2. At an even length
        A(−fs/2) = −A(fs/2), so a passband across Nyquist needs an odd one.
    """

    antisymmetric: bool = False
    complex_taps: bool = False

    def __post_init__(self) -> None:
        self._set(antisymmetric=values.flag(self.antisymmetric, "LinearPhase: antisymmetric"))
        self._set(complex_taps=values.flag(self.complex_taps, "LinearPhase: complex_taps"))

    def basis(self, numtaps: int, fs: float) -> Basis:
        if self.complex_taps:
            return ConjugateBasis(numtaps, fs, self.antisymmetric)
        if self.antisymmetric and numtaps == 1:
            raise LengthError("numtaps is 1, but one antisymmetric tap is zero; use at least 2.", "shorter")
        return SymmetricBasis(numtaps, fs, self.antisymmetric)

    def describe(self) -> str:
        return "complex " * self.complex_taps + "antisymmetric " * self.antisymmetric + "linear-phase"


class SymmetricBasis(TapBasis):
    """Linear phase: the unknowns are the first half of the taps, from the centre outwards."""

    name = "LinearPhase"

    def __init__(self, numtaps: int, fs: float, antisymmetric: bool = False) -> None:
        self.antisymmetric = antisymmetric
        size = numtaps // 2 if antisymmetric else (numtaps + 1) // 2
        super().__init__(numtaps, fs, size=size, length=numtaps, delay=(numtaps - 1) / 2)
        self.offsets = self.delay - np.arange(size)[::-1]
        self.multiplicity = np.where(self.offsets == 0, 1, 2)

    @property
    def type(self) -> str:
        """The textbook type, I to IV."""
        return (("II", "I"), ("IV", "III"))[self.antisymmetric][self.length % 2]

    @property
    def forced_zeros(self) -> tuple[float, ...]:
        return {"I": (), "II": (self.fs / 2,), "III": (0.0, self.fs / 2), "IV": (0.0,)}[self.type]

    def explain_zero(self, f: float, place: str) -> str:
        count = self.numtaps
        other = "an even" if self.antisymmetric else "an odd"
        shorter = f"{count - 1} or " if count > 1 + self.antisymmetric else ""
        return f"a {count}-tap {self.demand} filter (type {self.type}) is always zero. " + (
            f"Use {other} length, such as {shorter}{count + 1}, or keep the term below {place}."
            if f
            else f"Keep the term above {place}, or use symmetric taps."
        )

    def kernel(self, unknowns: Array) -> Array:
        kernel = np.zeros((self.length, *unknowns.shape[1:]))
        kernel[: self.size] = unknowns[::-1]
        kernel[self.length - self.size :] = -unknowns if self.antisymmetric else unknowns
        return kernel

    def unknowns(self, kernel: Array) -> Array:
        left, right = kernel.real[: self.size][::-1], kernel.real[self.length - self.size :]
        return (left - right if self.antisymmetric else left + right) / 2

    def rows(self, f: Array, derivative: int = 0) -> Array:
        quarter_turns = (derivative - self.antisymmetric) % 4  # of a cosine
        table = phasors(f / self.fs, self.offsets)
        scale = (-1 if quarter_turns in (1, 2) else 1) * self.multiplicity * self.offsets**derivative
        return (table.imag if quarter_turns % 2 else table.real) * scale


class ConjugateResponse(Response):
    """The real response of a conjugate-symmetric kernel, at any frequency."""

    def _spectrum(self, kernel: Array, derivative: int) -> Any:
        spectrum = ComplexSpectrum(kernel * 1j ** (derivative - self.basis.antisymmetric), self.basis.delay)
        return lambda cycles: spectrum(cycles).real


class ConjugateBasis(TapBasis):
    """Complex linear phase: a symmetric filter's unknowns, then those of an antisymmetric one that is times j.

    If `antisymmetric`, the whole kernel is times j again.
    """

    name = "LinearPhase"
    response_type, complex_taps = ConjugateResponse, True

    def __init__(self, numtaps: int, fs: float, antisymmetric: bool = False) -> None:
        super().__init__(numtaps, fs, size=numtaps, length=numtaps, delay=(numtaps - 1) / 2)
        self.antisymmetric, self._turn = antisymmetric, 1j**antisymmetric
        self._even, self._odd = even, odd = SymmetricBasis(numtaps, fs), SymmetricBasis(numtaps, fs, True)
        self.offsets = np.concatenate([even.offsets, odd.offsets])
        self.multiplicity = np.concatenate([even.multiplicity, odd.multiplicity])

    @property
    def demand(self) -> str:
        return f"conjugate-{super().demand}"

    def kernel(self, unknowns: Array) -> Array:
        even, odd = np.split(unknowns, [self._even.size])
        return self._turn * (self._even.kernel(even) + 1j * self._odd.kernel(odd))

    def unknowns(self, kernel: Array) -> Array:
        kernel = kernel / self._turn
        return np.concatenate([self._even.unknowns(kernel.real), self._odd.unknowns(kernel.imag)])

    def fold(self, f: Array) -> tuple[Array, Any, Any]:
        return f, 1.0, 1.0  # its rows and its response take any frequency

    def rows(self, f: Array, derivative: int = 0) -> Array:
        even = self._even
        table = phasors(f / self.fs, even.offsets) * (1j**derivative * even.multiplicity * even.offsets**derivative)
        return np.hstack([table.real, -table.imag[:, self.length % 2 :]])
