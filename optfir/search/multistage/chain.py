"""A chain of symmetric filters, and its linearisation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from optfir.cascade import equivalent_taps
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.structures.basis import Basis
from optfir.structures.linear_phase import SymmetricBasis
from optfir.support.values import Array

FEW_TERMS = 5000  # up to this many, summing cosines is faster than an FFT's series
MOST_GAIN = 32  # 30 dB: a stage that makes up for more droop may save taps, but needs over five more bits


@dataclass(frozen=True)
class Shape:
    """A stage without its values. Its unknowns are its nonzero taps, from the centre outwards."""

    numtaps: int
    stretch: int
    halfband: bool
    fs: float  # the high rate

    @cached_property
    def basis(self) -> SymmetricBasis:
        """The stage's basis, at the rate that its stretch stands for."""
        return SymmetricBasis(self.numtaps, self.fs / self.stretch)

    @cached_property
    def free(self) -> Array:
        """Which of the basis's unknowns are not held at zero."""
        index = np.arange(self.basis.size)
        return index[(index % 2 == 1) | (index == 0)] if self.halfband else index

    def rows(self, f: Array, derivative: int = 0) -> Array:
        """The matrix that takes the unknowns to the amplitude, or to a derivative per high-rate radian."""
        return self.basis.rows(f, derivative)[:, self.free] * float(self.stretch) ** derivative

    def gain_row(self, reference: float) -> Array:
        """What takes the unknowns to the stage's gain: twice a halfband's centre tap, or else the amplitude there."""
        return 2.0 * (self.free == 0) if self.halfband else self.rows(np.array([reference]))[0]

    def taps(self, unknowns: Array) -> Array:
        """All `numtaps` taps."""
        padded = np.zeros(self.basis.size)
        padded[self.free] = unknowns
        return self.basis.kernel(padded)

    def unknowns(self, taps: Array) -> Array:
        """The inverse of `taps`."""
        return self.basis.unknowns(taps)[self.free]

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

    def split(self, unknowns: Array) -> list[Array]:
        """One array for all the stages as one each."""
        return np.split(unknowns, np.cumsum([len(part) for part in self.parts])[:-1])

    def moved(self, change: Array) -> Chain:
        """The chain with a change to all its unknowns."""
        return replace(self, parts=tuple(map(np.add, self.parts, self.split(change))))

    def with_part(self, index: int, part: Array) -> Chain:
        """The chain with other unknowns for one stage."""
        return replace(self, parts=(*self.parts[:index], part, *self.parts[index + 1 :]))

    def normalised(self, reference: float) -> Chain:
        """The same product, with every stage but the carrier at unit gain."""
        pairs = zip(self.shapes, self.parts, strict=True)
        gains = [shape.gain_row(reference) @ part or 1.0 for shape, part in pairs]
        gains[self.carrier] = 1 / math.prod(gain for index, gain in enumerate(gains) if index != self.carrier)
        return replace(self, parts=tuple(map(np.divide, self.parts, gains)))


class Tangent(Basis):
    """The linearisation of a chain: the sum, over its stages, of some taps for one times the others as they are.

    At `origin` it is the chain itself, and a change from there is to first order that of the chain's unknowns.
    """

    name = "a chain of stages"

    def __init__(self, chain: Chain) -> None:
        self._about, length = chain, equivalent_length(chain.shapes)
        self.origin = np.concatenate([part * (index == chain.carrier) for index, part in enumerate(chain.parts)])
        super().__init__(length, chain.shapes[0].fs, size=len(self.origin), length=length, delay=(length - 1) / 2)

    def kernel(self, unknowns: Array) -> Array:
        parts = enumerate(self._about.split(unknowns))
        return sum((self._about.with_part(i, part).taps for i, part in parts if part.any()), np.zeros(self.length))

    def unknowns(self, kernel: Array) -> Array:
        return np.linalg.lstsq(np.column_stack([self.kernel(unit) for unit in np.eye(self.size)]), kernel)[0]

    def rows(self, f: Array, derivative: int = 0) -> Array:
        # Each factor as its Taylor series about f, so that Leibniz's rule is a product of series.
        orders = range(derivative + 1)
        own = [[shape.rows(f, order) / math.factorial(order) for order in orders] for shape in self._about.shapes]
        series = [[rows @ part for rows in each] for each, part in zip(own, self._about.parts, strict=True)]
        columns = []
        for index, product in enumerate(own):
            others: list[Any] = [np.full(len(f), float(not order)) for order in orders]
            for factor in series[:index] + series[index + 1 :]:
                others = [sum(others[k] * factor[order - k] for k in range(order + 1)) for order in orders]
            columns.append(sum(product[k] * others[derivative - k][:, None] for k in orders))
        return np.hstack(columns) * float(math.factorial(derivative))
