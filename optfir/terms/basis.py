"""A structure at one length: the linear map from the real unknowns to the response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.terms.values import Array, hertz

# An edge computed as a fraction of fs may land this far past Nyquist, relatively, by round-off.
EDGE_SLACK = 1e-12
STRIDE = 16  # offsets that share one call of exp, which costs about as much as that many products


class Basis(ABC):
    """The response q(ω) = Σ kernel[n]·e^(−jω(n − delay)), with a kernel that is linear in the unknowns.

    Terms receive one, and may read ``numtaps``, ``fs``, ``delay``, ``is_complex`` (q is complex),
    ``is_power`` (q is the squared magnitude, and the taps are not linear in the unknowns) and
    ``complex_taps``.
    """

    name: str
    is_complex = False
    is_power = False
    complex_taps = False
    antisymmetric = False
    offsets: Array  # for each unknown, the delay less its position
    multiplicity: Any = 1  # how many kernel entries each unknown fills

    def __init__(self, numtaps: int, fs: float, *, size: int, length: int, delay: float) -> None:
        self.numtaps = numtaps
        self.fs = fs
        self.size = size  # of the unknowns
        self.length = length  # of the kernel
        self.delay = delay

    @abstractmethod
    def kernel(self, unknowns: Array) -> Array:
        """The kernel, along the first axis."""

    @abstractmethod
    def unknowns(self, kernel: Array) -> Array:
        """The unknowns of the nearest kernel that the structure allows."""

    @abstractmethod
    def rows(self, f: Array, derivative: int = 0) -> Array:
        """The matrix that takes the unknowns to q, or to a derivative per radian, at `f`."""

    @property
    def lowest(self) -> float:
        """The lowest frequency that a band may have."""
        return -self.fs / 2 if self.complex_taps else 0.0

    @property
    def forced_zeros(self) -> tuple[float, ...]:
        """The frequencies at which symmetry makes every response zero."""
        return ()

    @cached_property
    def tap_matrix(self) -> Array:
        """The matrix that takes the unknowns to the taps."""
        self.require_taps()
        return self.kernel(np.eye(self.size))

    def gather(self, sums: Array) -> Array:
        """The adjoint of `rows` applied to some amounts, given Σ amount·e^(jω(n − delay)) for each n."""
        return self.multiplicity * self.unknowns(1j * sums if self.antisymmetric else sums)

    def lobes(self, lo: float, hi: float) -> float:
        """About how many times the response can turn between two frequencies."""
        reach = 2 * max(abs(self.delay), abs(self.length - 1 - self.delay)) + 1
        return (hi - lo) / self.fs * reach

    def require_taps(self) -> None:
        """Refuse a statement on the taps where they are not linear in the unknowns."""
        if self.is_power:
            raise SpecificationError(
                "it speaks of the taps or the phase, which is not convex under MinimumPhase. "
                "Use LinearPhase or FreePhase, or state it on fir.power(f)."
            )

    def require_range(self, lo: float, hi: float) -> None:
        """Refuse frequencies that this basis does not have."""
        unit, slack = hertz(self.fs), EDGE_SLACK * self.fs
        if hi > self.fs / 2 + slack or lo < -self.fs / 2 - slack:
            raise SpecificationError(
                f"the frequency {max(lo, hi, key=abs):g}{unit} is past Nyquist ({self.fs / 2:g}{unit} at "
                f"fs={self.fs:g}). Move it, or give the Problem the right fs."
            )
        if lo < self.lowest - slack:
            raise SpecificationError(
                f"the frequency {lo:g}{unit} is negative, but real taps mirror the positive frequencies. "
                "Start from 0, or use FreePhase(complex_taps=True)."
            )

    def require_gain(self, gain: Any) -> None:
        """Refuse a target that this basis cannot speak of."""
        if np.iscomplexobj(gain) and not self.is_complex:
            raise SpecificationError(
                f"the gain is complex, but {self.name} has a real amplitude. Use FreePhase, or a real "
                "gain: of a measured response, without_phase(), or phase = false in a problem file."
            )
        if self.is_power and np.min(gain) < 0:
            raise SpecificationError(
                f"the gain reaches {np.min(gain):g}, but MinimumPhase speaks of the magnitude. "
                "Give a gain of zero or more, or use LinearPhase."
            )


class SymmetricBasis(Basis):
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
        phasors = _phasors(f / self.fs, self.offsets)
        scale = (-1 if quarter_turns in (1, 2) else 1) * self.multiplicity * self.offsets**derivative
        return (phasors.imag if quarter_turns % 2 else phasors.real) * scale


class PowerBasis(SymmetricBasis):
    """Minimum phase: the unknowns are the autocorrelation, and q is the squared magnitude."""

    name = "MinimumPhase"
    is_power = True

    def __init__(self, numtaps: int, fs: float) -> None:
        super().__init__(2 * numtaps - 1, fs)
        self.numtaps = numtaps


class FreeBasis(Basis):
    """Any phase: the unknowns are the taps, or their real and then their imaginary parts."""

    name = "FreePhase"
    is_complex = True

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

    def rows(self, f: Array, derivative: int = 0) -> Array:
        offsets = self.offsets[: self.length]
        rows = _phasors(f / self.fs, offsets) * (1j * offsets) ** derivative
        return np.hstack([rows, 1j * rows]) if self.complex_taps else rows


def _phasors(cycles: Array, offsets: Array) -> Array:
    """e^(j2π·cycles·offsets), for evenly spaced offsets. A long row is the product of two short ones."""
    if len(offsets) > 4 * STRIDE:
        coarse, fine = _phasors(cycles, offsets[::STRIDE]), _phasors(cycles, offsets[:STRIDE] - offsets[0])
        return (coarse[:, :, None] * fine[:, None, :]).reshape(len(cycles), STRIDE * coarse.shape[1])[:, : len(offsets)]
    turns = np.outer(cycles, offsets)
    phasors = np.exp(2j * np.pi * (turns - np.rint(turns)))
    # sin(π) is made zero, so that a row which symmetry cancels at Nyquist does not survive as noise.
    for row in np.flatnonzero(np.abs(np.abs(cycles) - 0.5) <= EDGE_SLACK):
        for part in (phasors[row].real, phasors[row].imag):
            part[np.abs(part) < 1e-7] = 0
    return phasors
