"""A chain of symmetric filters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optfir.cascade import equivalent_taps
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.structures.basis import Basis
from optfir.structures.linear_phase import SymmetricBasis
from optfir.support.values import Array

FEW_TERMS = 5000  # up to this many, summing cosines is faster than an FFT's series
MOST_GAIN = 32  # 30 dB: a stage that makes up for more droop may save taps, but needs over five more bits


class _Halfband(Basis):
    """Symmetric taps, of which every second one from the centre is zero."""

    name = "LinearPhase"

    def __init__(self, numtaps: int, fs: float) -> None:
        self._whole = SymmetricBasis(numtaps, fs)
        self._free = np.append(0, np.arange(1, self._whole.size, 2))
        super().__init__(numtaps, fs, size=len(self._free), length=numtaps, delay=self._whole.delay)

    def kernel(self, unknowns: Array) -> Array:
        padded = np.zeros((self._whole.size, *unknowns.shape[1:]))
        padded[self._free] = unknowns
        return self._whole.kernel(padded)

    def unknowns(self, kernel: Array) -> Array:
        return self._whole.unknowns(kernel)[self._free]

    def rows(self, f: Array, derivative: int = 0) -> Array:
        return self._whole.rows(f, derivative)[:, self._free]


@dataclass(frozen=True)
class Shape:
    """A stage without its values. Its unknowns are its nonzero taps, from the centre outwards."""

    numtaps: int
    stretch: int
    halfband: bool
    fs: float  # the high rate

    @cached_property
    def basis(self) -> Basis:
        """The stage's basis, at the rate that its stretch stands for."""
        return (_Halfband if self.halfband else SymmetricBasis)(self.numtaps, self.fs / self.stretch)

    def rows(self, f: Array) -> Array:
        """The matrix that takes the unknowns to the amplitude."""
        return self.basis.rows(f)

    def gain_row(self, reference: float) -> Array:
        """What takes the unknowns to the stage's gain: twice a halfband's centre tap, or else the amplitude there."""
        return 2.0 * (np.arange(self.basis.size) == 0) if self.halfband else self.rows(np.array([reference]))[0]

    def taps(self, unknowns: Array) -> Array:
        """All `numtaps` taps."""
        return self.basis.kernel(unknowns)

    def unknowns(self, taps: Array) -> Array:
        """The inverse of `taps`."""
        return self.basis.unknowns(taps)

    def amplitude(self, unknowns: Array, f: Array) -> Array:
        """The amplitude at some frequencies."""
        if len(f) * self.numtaps <= FEW_TERMS:
            return self.rows(f) @ unknowns
        return ComplexSpectrum(self.taps(unknowns), self.basis.delay)(f / self.basis.fs).real


def equivalent_length(shapes: Sequence[Shape]) -> int:
    """The number of taps of the one filter that some stages amount to."""
    return 1 + sum((shape.numtaps - 1) * shape.stretch for shape in shapes)


def carrier_of(shapes: Sequence[Shape]) -> int:
    """The stage that carries the gain and evens out the passband: the last one, halfbands apart if it can be."""
    return max((index for index, shape in enumerate(shapes) if not shape.halfband), default=len(shapes) - 1)


@dataclass(frozen=True)
class Chain:
    """Stages from the high rate down, with one array of unknowns each."""

    shapes: tuple[Shape, ...]
    parts: tuple[Array, ...]

    @property
    def carrier(self) -> int:
        """See `carrier_of`."""
        return carrier_of(self.shapes)

    @property
    def stages(self) -> list[tuple[Array, int]]:
        """The taps and the stretch of each stage."""
        return [(shape.taps(part), shape.stretch) for shape, part in zip(self.shapes, self.parts, strict=True)]

    @cached_property
    def taps(self) -> Array:
        """The equivalent filter."""
        return equivalent_taps(self.stages)

    def strain(self, scale: float) -> float:
        """The largest gain of any stage at any frequency, over the most allowed. `scale` is the chain's own gain."""
        gains = np.array([np.abs(np.fft.rfft(taps, 16 * len(taps))).max() for taps, _ in self.stages])
        gains[self.carrier] /= scale
        return float(gains.max() / MOST_GAIN)

    def at(self, unknowns: Array) -> Chain:
        """The chain whose stages have these unknowns, one after another. Any further ones are left out."""
        return replace(self, parts=tuple(np.split(unknowns, np.cumsum([len(part) for part in self.parts]))[:-1]))

    def with_part(self, index: int, part: Array) -> Chain:
        """The chain with other unknowns for one stage."""
        return replace(self, parts=(*self.parts[:index], part, *self.parts[index + 1 :]))

    def normalised(self, reference: float) -> Chain:
        """The same product, with every stage but the carrier at unit gain."""
        pairs = zip(self.shapes, self.parts, strict=True)
        gains = [shape.gain_row(reference) @ part or 1.0 for shape, part in pairs]
        gains[self.carrier] = 1 / math.prod(gain for index, gain in enumerate(gains) if index != self.carrier)
        return replace(self, parts=tuple(map(np.divide, self.parts, gains)))
