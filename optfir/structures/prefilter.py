"""A fixed filter, and a change of rate, ahead of the designed filter.

Decimating by M and then filtering by G(z) is filtering by G(z^M) and then decimating. So the chain is one filter at
the input rate, P(z)·G(z^M), and its response past the designed filter's Nyquist frequency is that of the aliases.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.signal

from optfir.errors import SpecificationError
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.structures.basis import EDGE_SLACK, Basis, Nulls, Piece, Pinned, Structure
from optfir.structures.response import EPS, NOISE, MagnitudeResponse, Response
from optfir.support import values
from optfir.support.deadline import Deadline
from optfir.support.values import Array, Value

MAX_FIXED = 131_072  # taps, and the decimation: as many as the longest designed filter has
MAX_CHAIN = 1 << 20  # taps of the one equivalent filter; each check then takes seconds
MAX_STAGES = 64  # of a CIC filter: by far the most that any word length could carry
SYMMETRIC = 1e-12  # relative to the largest tap: what asymmetry leaks is then under any tolerance
NULL_DENSITY = 16  # samples per tap over the circle, which part neighbouring nulls
NULL_STEPS = 5  # each doubles the digits of a null's frequency
DESIGNED_TRAITS = ("name", "amplitude", "complex_taps", "is_complex", "is_power")  # which a chain has too


@dataclass(frozen=True, eq=False, repr=False)
class Prefilter(Value):
    """A fixed filter ahead of the designed one, which runs at fs/`decimation`.

    The problem's ``fs`` is the input rate. Band and point terms speak of the whole chain, so a stopband up to
    fs/2 bounds every alias. ``numtaps`` and terms on the taps speak of the designed filter.

    Parameters
    ----------
    taps : array
        At the input rate. `LinearPhase` needs them real, and symmetric or antisymmetric.
    decimation : int
        One sample in this many is kept between the two filters.

    Examples
    --------
    >>> from optfir import PassbandRipple, Problem, StopbandBound
    >>> bands = [PassbandRipple(0, 0.02, 1e-3), StopbandBound(0.045, 1, 1e-4)]
    >>> Problem(40, subject_to=bands, prefilter=Prefilter.cic(8, stages=5)).solve().ok
    True
    """

    taps: Any
    decimation: int = 1

    def __post_init__(self) -> None:
        taps = values.array(self.taps, "Prefilter: taps", allow_complex=True)
        if taps.size != max(taps.shape, default=1) or not taps.size:
            raise SpecificationError(f"Prefilter: taps has shape {taps.shape}; give one flat, non-empty list of them.")
        if not taps.any():
            raise SpecificationError("Prefilter: every tap is zero, so it passes nothing. To only decimate, give [1].")
        self._set(taps=taps.ravel(), decimation=values.whole(self.decimation, "Prefilter: decimation", least=1))
        _require_size(taps.size, "the number of taps")
        _require_size(self.decimation, "decimation")

    @classmethod
    def cic(cls, decimation: int, stages: int) -> Prefilter:
        """A cascaded integrator-comb decimator, with a differential delay of 1 and unit gain at 0.

        Parameters
        ----------
        decimation : int
        stages : int
            How many moving averages of `decimation` samples it amounts to.
        """
        decimation = values.whole(decimation, "Prefilter.cic: decimation", least=1)
        stages = values.whole(stages, "Prefilter.cic: stages", least=1)
        if stages > MAX_STAGES:
            raise SpecificationError(f"Prefilter.cic: stages is {stages}; the limit is {MAX_STAGES}.")
        _require_size(stages * (decimation - 1) + 1, "the length of the CIC filter")
        taps = reduce(np.convolve, [np.full(decimation, 1 / decimation)] * stages)
        return cls((taps + taps[::-1]) / 2, decimation)

    def _chain(self, taps: Array) -> Array:
        """The one filter, at the input rate, that equals this one followed by `taps`."""
        return scipy.signal.upfirdn(self.taps, taps, up=self.decimation)

    def _longest(self, limit: int) -> int:
        """The most taps that may follow, in the memory that `limit` taps take with no prefilter."""
        numtaps = np.arange(1, limit + 1)
        length = len(self.taps) + self.decimation * (numtaps - 1)
        return int(np.count_nonzero((length <= MAX_CHAIN) & (length * numtaps <= limit**2)))

    def _describe(self) -> str:
        return f"a {len(self.taps)}-tap prefilter" + f" and decimation by {self.decimation}" * (self.decimation > 1)


def _require_size(size: int, what: str) -> None:
    if size > MAX_FIXED:
        raise SpecificationError(f"Prefilter: {what} is {size:,}, but the limit is {MAX_FIXED:,}. Design it in stages.")


class _Fixed:
    """The prefilter's own response, about its centre. What is under its round-off is exactly zero."""

    def __init__(self, taps: Array) -> None:
        self.taps, self.centre, self.size = taps, (len(taps) - 1) / 2, float(np.abs(taps).sum())
        self._spectra: dict[int, tuple[ComplexSpectrum, float]] = {}

    def __call__(self, cycles: Array, derivative: int = 0) -> Array:
        if derivative not in self._spectra:
            kernel = self.taps * (1j * (self.centre - np.arange(len(self.taps)))) ** derivative
            self._spectra[derivative] = ComplexSpectrum(kernel, self.centre), NOISE * float(np.abs(kernel).sum())
        spectrum, noise = self._spectra[derivative]
        value = spectrum(cycles)
        return np.where(np.abs(value) > noise, value, 0)

    def power(self, cycles: Array, derivative: int = 0) -> Array:
        """The squared magnitude, or its derivative per radian."""
        return _leibniz(lambda k: self(cycles, k), lambda k: self(cycles, k).conj(), derivative).real

    def multiplicity(self, cycles: float, most: int) -> int:
        """How many zeros it has at one frequency, up to `most`."""
        return next((order for order in range(most) if self(np.array([cycles]), order)[0]), most)

    @cached_property
    def _samples(self) -> Array:
        return np.abs(np.fft.fft(self.taps, NULL_DENSITY << (len(self.taps) - 1).bit_length()))

    @property
    def peak(self) -> float:
        """About its largest gain."""
        return float(self._samples.max())

    def nulls(self) -> Array:
        """Its zeros on the unit circle, in cycles from −1/2 to 1/2."""
        size = np.maximum(self._samples, NOISE * self.size)  # so that a multiple zero is one flat trough
        top = int(size.argmax())
        cycles = (top + scipy.signal.find_peaks(-np.r_[size[top:], size[: top + 1]])[0]) / len(size)
        for _ in range(NULL_STEPS):  # Newton's method on value/slope, whose zeros are all simple
            value, slope, bend = (self(cycles, order) / self.size for order in range(3))
            divisor = slope**2 - value * bend
            step = (value * slope / np.where(divisor == 0, np.inf, divisor)).real / (2 * np.pi)
            cycles = cycles - step.clip(-1 / len(size), 1 / len(size))
        cycles = cycles - np.rint(cycles)
        return cycles[self.vanishes(cycles)]

    def vanishes(self, cycles: Array) -> Array:
        """Where it is zero, as nearly as a frequency's own round-off allows."""
        return np.abs(self(cycles)) <= 2 * np.pi * EPS * np.abs(self(cycles, 1))


class ChainBasis(Basis):
    """A structure's basis behind a prefilter. The unknowns and the taps are those of the `designed` filter."""

    def __init__(self, prefilter: Prefilter, structure: Structure, numtaps: int, fs: float) -> None:
        self.prefilter, self.decimation, self.fixed = prefilter, prefilter.decimation, _Fixed(prefilter.taps)
        if (length := len(prefilter.taps) + self.decimation * (numtaps - 1)) > MAX_CHAIN:
            raise SpecificationError(
                f"{numtaps:,} taps after {prefilter._describe()} span {length:,} input samples, but the limit is "
                f"{MAX_CHAIN:,}. Shorten the filter, or decimate in stages."
            )
        own = self._designed = structure.behind(self.fixed.centre, self.decimation).basis(numtaps, fs / self.decimation)
        for trait in DESIGNED_TRAITS:
            setattr(self, trait, getattr(own, trait))
        odd = own.amplitude.signed and _is_antisymmetric(prefilter.taps)
        self.antisymmetric = own.antisymmetric != odd
        # An antisymmetric filter's response is j times its amplitude, and two of them make −1.
        self._turn = (1j if own.antisymmetric else -1j) if odd else 1
        span = (len(prefilter.taps) - 1) * (1 if own.amplitude.affine else 2)
        length, delay = span + 1 + self.decimation * (own.length - 1), span / 2 + self.decimation * own.delay
        super().__init__(numtaps, fs, size=own.size, length=length, delay=delay)

    @property
    def designed(self) -> Basis:
        return self._designed

    @property
    def fixed_gain(self) -> float:
        return self.fixed.peak

    def fixed_magnitude(self, f: Array) -> Array:
        return np.abs(self.fixed(f.ravel() / self.fs)).reshape(f.shape)

    def aliases(self, f: Array) -> Array:
        shifted = np.add.outer(self.designed.fs * np.arange(1, self.decimation), f)
        shifted -= self.fs * np.rint(shifted / self.fs)
        return shifted if self.lowest else np.abs(shifted)

    @cached_property
    def _fixed_kernel(self) -> Array:
        taps = self.prefilter.taps
        return taps if self.amplitude.affine else scipy.signal.correlate(taps, taps)

    def chain(self, taps: Array) -> Array:
        return self.prefilter._chain(taps)

    def kernel(self, unknowns: Array) -> Array:
        return scipy.signal.upfirdn(self._fixed_kernel, self.designed.kernel(unknowns), up=self.decimation, axis=0)

    def unknowns(self, kernel: Array) -> Array:
        matrix = self._kernel_matrix
        return np.linalg.lstsq(np.concatenate([matrix.real, matrix.imag]), np.r_[kernel.real, kernel.imag])[0]

    def factor(self, f: Array, derivative: int = 0) -> Array:
        """The prefilter's factor in q, or its derivative per radian."""
        if not self.amplitude.affine:
            return self.fixed.power(f / self.fs, derivative)
        value = self.fixed(f / self.fs, derivative)
        return (self._turn * value).real if self.amplitude.signed else value

    def product(self, own: Callable[[Array, int], Array], f: Array, derivative: int) -> Array:
        """The chain's q or a derivative, given the designed filter's: as values, or as rows."""
        folded, sign, direction = self.designed.fold(f)

        def stretched(order: int) -> Array:
            return own(folded, order).T * (sign * (direction * float(self.decimation)) ** order)

        return _leibniz(lambda order: self.factor(f, order), stretched, derivative).T

    def rows(self, f: Array, derivative: int = 0) -> Array:
        return self.product(self.designed.rows, f, derivative)

    def pieces(self, f: Array, derivative: int = 0) -> list[Piece]:
        own, (folded, sign, direction) = self.designed, self.designed.fold(f)
        pieces = []
        for order in range(derivative + 1):
            stretch = math.comb(derivative, order) * sign * (direction * float(self.decimation)) ** order
            pieces.append(Piece(own, slice(0, own.size), folded, order, stretch * self.factor(f, derivative - order)))
        return pieces

    def seen_in(self, response: Response) -> Response:
        return ChainResponse(self, response.designed)

    def gather(self, sums: Array) -> Array:
        own = scipy.signal.correlate(sums, self._turn * self._fixed_kernel, "valid")
        return self.designed.gather(own[:: self.decimation])

    def response(self, unknowns: Array) -> Response:
        return ChainResponse(self, self.designed.response(unknowns))

    def response_of(self, taps: Array) -> Response:
        return ChainResponse(self, self.designed.response_of(taps))

    def realise(self, response: Response, pinned: Pinned, dip: float, careful: bool, deadline: Deadline) -> Response:
        own = self.designed.realise(response.designed, self._own_pins(pinned), dip, careful, deadline)
        return response if own is response.designed else ChainResponse(self, own)

    def floors(self, nulls: Nulls) -> list[tuple[float, float, int]]:
        return self.designed.floors(self._own_nulls(nulls))

    def _own_pins(self, pinned: Pinned) -> Pinned:
        """What is pinned of the designed filter alone. A slope is not, since the prefilter's mixes with it."""
        gains = [(f, value, self.factor(np.array([f]))[0].real) for f, order, value in pinned.values if not order]
        own = [(self._image_of(f), 0, value / factor) for f, value, factor in gains if factor]
        return Pinned(self._own_nulls(pinned.nulls), own)

    def _own_nulls(self, nulls: Nulls) -> Nulls:
        """The zeros that the designed filter must add to the prefilter's, once for all aliases of a frequency."""
        own: Nulls = []
        for f, order in nulls:
            folded = self._image_of(f)
            folded = next((other for other, _ in own if abs(other - folded) <= EPS * self.fs), folded)
            if (left := order - self.fixed.multiplicity(f / self.fs, order + 1)) >= 0:
                own.append((folded, left))
        return list(dict.fromkeys(own))

    def unknowns_of(self, taps: Array) -> Array:
        return self.designed.unknowns_of(taps)

    def nearest(self, taps: Array) -> Array:
        return self.designed.nearest(taps)

    @property
    def demand(self) -> str:
        return self.designed.demand

    @property
    def tap_matrix(self) -> Array:
        return self.designed.tap_matrix

    def require_taps(self, remedy: str = "") -> None:
        self.designed.require_taps(remedy)

    def require_lags(self, remedy: str = "") -> None:
        self.designed.require_lags(remedy)

    @property
    def lowest(self) -> float:
        return -self.fs / 2 if np.iscomplexobj(self.prefilter.taps) else super().lowest

    def zeros(self, places: Array) -> tuple[float, ...]:
        """The prefilter's nulls, then every image of the designed filter's zeros."""
        nulls = np.sort(self.fs * self.fixed.nulls())
        images = np.add.outer(self.designed.fs * np.arange(self.decimation), self.designed.forced_zeros).ravel()
        zeros = np.r_[places[self.fixed.vanishes(places / self.fs)], nulls, images]
        return tuple(zeros[(zeros >= self.lowest) & (zeros <= self.fs * (0.5 + EDGE_SLACK))].tolist())

    def _is_null(self, f: float) -> bool:
        return bool(self.fixed.vanishes(np.array([f / self.fs]))[0])

    def _image_of(self, f: float) -> float:
        return float(self.designed.fold(np.array([f]))[0][0])

    def zero_needs_length(self, f: float) -> bool:
        return not self._is_null(f) and self.designed.zero_needs_length(self._image_of(f))

    def explain_zero(self, f: float, place: str) -> str:
        if self._is_null(f):
            rate = ", with its edges in the units of the input rate fs" * (self.decimation > 1)
            return f"the prefilter has a null, which no filter after it can fill. Keep the term away from there{rate}."
        own = self._image_of(f)
        alias = f"the decimation gives an alias of {values.span(own, own, self.fs)}, and " * (not math.isclose(own, f))
        return alias + self.designed.explain_zero(own, place)


class ChainResponse(Response):
    """The prefilter's response times the designed filter's, so each keeps its own accuracy."""

    alternates = False  # the aliases share their unknowns, so the alternation theorem does not hold

    def __init__(self, basis: ChainBasis, designed: Response) -> None:
        super().__init__(basis, designed.kernel)
        self._designed, self.has_sign = designed, designed.has_sign

    @property
    def taps(self) -> Array:
        return self.designed.taps

    @property
    def lags(self) -> Array:
        return self.designed.lags

    @property
    def designed(self) -> Response:
        return self._designed

    def linear(self, f: Array, derivative: int = 0) -> Array:
        basis = self.basis
        value = basis.product(self.designed.linear, f, derivative)
        return value if self.has_sign else value * np.copysign(1, basis.factor(f) * basis.designed.fold(f)[1])

    def amplitude(self, f: Array) -> Array:
        basis = self.basis
        if basis.amplitude.affine:
            return self.linear(f)
        return basis.fixed_magnitude(f) * self.designed.amplitude(basis.designed.fold(f)[0])

    def at_null(self, f: Array, derivative: int) -> tuple[Array, float]:
        basis, cycles = self.basis, f / self.basis.fs
        left = derivative - basis.fixed.multiplicity(float(cycles[0]), derivative + 1)
        if left < 0 or not isinstance(self.designed, MagnitudeResponse):
            return super().at_null(f, derivative)
        value, noise = self.designed.at_null(basis.designed.fold(f)[0], left)
        factor = math.comb(derivative, left) * basis.decimation**left * abs(basis.fixed(cycles, derivative - left)[0])
        return factor * value, max(factor * noise, self.amplitude_noise(0.0))

    def noise(self, derivative: int = 0) -> float:
        reach = max(1.0, self.basis.lobes(0, self.basis.fs) / 2)
        return self.basis.amplitude.to_linear(self.basis.fixed.size) * self.designed.noise() * reach**derivative

    def amplitude_noise(self, level: float) -> float:
        return self.basis.fixed.size * self.designed.amplitude_noise(level / self.basis.fixed.size)


def _leibniz(first: Callable[[int], Array], second: Callable[[int], Array], derivative: int) -> Array:
    """A derivative of the product of two functions, given each one's derivatives by order."""
    terms = (float(math.comb(derivative, k)) * first(k) * second(derivative - k) for k in range(derivative + 1))
    return reduce(np.add, terms)


def _is_antisymmetric(taps: Array) -> bool:
    """Which symmetry a prefilter has. Refuses one that has neither."""
    even, odd = (float(np.abs(taps - sign * taps[::-1].real).max() / np.abs(taps).max()) for sign in (1, -1))
    if min(even, odd) > SYMMETRIC:
        raise SpecificationError(
            "LinearPhase needs a prefilter with real taps that are symmetric or antisymmetric, but they depart from "
            f"that by {min(even, odd):.2g} of the largest. Make them so, or use MinimumPhase or FreePhase."
        )
    return odd < even
