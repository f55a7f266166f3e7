"""The responses of known filters, each with its delay taken out. Frequencies are in cycles per sample."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import scipy.signal

from optfir.errors import SpecificationError
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.structures.expressions import symmetry
from optfir.structures.response import EPS, NOISE
from optfir.support import values
from optfir.support.values import Array

NULL_DENSITY = 16  # samples per tap over the circle, which part neighbouring nulls
NULL_STEPS = 5  # each doubles the digits of a null's frequency
LONG = 2000  # taps of both filters, from which FFTs save more than direct sums' accuracy is worth
PROBES = 257  # frequencies at which the size of a function is looked for

Derivatives = Callable[[int], Any]
"""A function's derivatives per radian at some frequencies, by order."""


def leibniz(first: Derivatives, second: Derivatives, order: int) -> Any:
    """A derivative of the product of two functions."""
    return reduce(np.add, (float(math.comb(order, k)) * first(k) * second(order - k) for k in range(order + 1)))


def spaced(taps: Array, stretch: int) -> Array:
    """Taps with zeros between them, along the first axis."""
    result = np.zeros((stretch * (len(taps) - 1) + 1, *taps.shape[1:]), taps.dtype)
    result[::stretch] = taps
    return result


def in_series(known: Array, taps: Array, stretch: int) -> Array:
    """The taps of a known filter followed by one whose taps are spaced apart."""
    if min(len(known), len(taps)) > LONG:
        return scipy.signal.oaconvolve(known, spaced(taps, stretch))
    return scipy.signal.upfirdn(known, taps, up=stretch)


class KnownTaps:
    """The response of some taps. What is under its round-off is exactly zero."""

    function: Any = None

    def __init__(self, taps: Array, delay: float, basis: Any = None) -> None:
        """Taps of an unknown filter's `basis` have the symmetry that it has, whatever their values."""
        self.taps, self.delay, self.size = taps, delay, float(np.abs(taps).sum())
        self.turns = symmetry(taps) if 2 * delay == len(taps) - 1 else None  # see `symmetry`
        if basis:
            self.turns = int(basis.antisymmetric) if basis.amplitude.signed else None
        self._spectra: dict[int, tuple[ComplexSpectrum, float]] = {}
        self._last: dict[int, Any] = {}

    def __call__(self, cycles: Array, derivative: int = 0) -> Array:
        """The branches of a tangent ask for the same frequencies, so the last are remembered."""
        if not np.array_equal(cycles, self._last.get(derivative, (None,))[0]):
            self._last[derivative] = cycles, self._evaluate(cycles, derivative)
        return self._last[derivative][1]

    def _evaluate(self, cycles: Array, derivative: int) -> Array:
        if derivative not in self._spectra:
            kernel = self.taps * (1j * (self.delay - np.arange(len(self.taps)))) ** derivative
            self._spectra[derivative] = ComplexSpectrum(kernel, self.delay), NOISE * float(np.abs(kernel).sum())
        spectrum, noise = self._spectra[derivative]
        value = spectrum(cycles)
        return np.where(np.abs(value) > noise, value, 0)


class KnownFunction(KnownTaps):
    """A user's function of frequency, from `lowest` to fs/2. It counts as one tap."""

    def __init__(self, function: Callable[[Array], Any], delay: float, fs: float, lowest: float) -> None:
        self.function, self.taps, self.delay, self.turns = function, np.ones(1), delay, None
        self._fs, self._is_mirrored = fs, not lowest
        self.size = float(np.abs(self(np.linspace(lowest / fs, 0.5, 2 * PROBES + 1)[1::2])).max())

    def __call__(self, cycles: Array, derivative: int = 0) -> Array:
        if derivative:
            raise SpecificationError("it speaks of a slope, which Fixed(function) does not give; use Fixed(taps).")
        folded = cycles - np.rint(cycles)
        mirrored = (folded < 0) & self._is_mirrored
        value = values.sample(self.function, np.where(mirrored, -folded, folded) * self._fs, 0, 0, "Fixed's")
        value = np.where(mirrored, value.conj(), value) if mirrored.any() else value
        return value * np.exp(2j * np.pi * self.delay * cycles) if self.delay else value


class Known:
    """A coefficient times known filters in series, each with the spacing of its taps."""

    def __init__(self, coefficient: complex, factors: Sequence[tuple[KnownTaps, int]] = ()) -> None:
        self.coefficient, self.factors = coefficient, factors
        self.delay = sum(stretch * factor.delay for factor, stretch in factors)
        self.length = 1 + sum(stretch * (len(factor.taps) - 1) for factor, stretch in factors)
        self.size = abs(coefficient) * math.prod(factor.size for factor, _ in factors)
        self.complex_taps = isinstance(coefficient, complex) or any(np.iscomplexobj(one.taps) for one, _ in factors)
        own = 0 if not isinstance(coefficient, complex) else 1 if coefficient.imag and not coefficient.real else None
        turns = [own, *(factor.turns for factor, _ in factors)]
        self.turns = None if None in turns else sum(filter(None, turns))

    @property
    def functions(self) -> list[tuple[KnownTaps, int]]:
        """The factors that have no taps."""
        return [(factor, stretch) for factor, stretch in self.factors if factor.function is not None]

    def __call__(self, cycles: Array, derivative: int = 0) -> Any:
        """The response, or its derivative per radian. With no factors, it is one number."""
        orders = range(derivative + 1)
        product = [self.coefficient * (not order) for order in orders]
        for factor, stretch in self.factors:
            own = [factor(stretch * cycles, order) * float(stretch) ** order for order in orders]
            product = [leibniz(product.__getitem__, own.__getitem__, order) for order in orders]
        return product[-1]

    def power(self, cycles: Array, derivative: int = 0) -> Any:
        """The squared magnitude, or its derivative per radian."""
        return np.real(leibniz(partial(self, cycles), lambda order: np.conj(self(cycles, order)), derivative))

    def multiplicity(self, cycles: float, most: int) -> int:
        """How many zeros it has at one frequency, up to `most`."""
        return next((order for order in range(most) if np.any(self(np.array([cycles]), order))), most)

    @cached_property
    def taps(self) -> Array:
        """Those of the one filter that it amounts to, functions apart."""
        stages = (spaced(factor.taps, stretch) for factor, stretch in self.factors)
        return reduce(scipy.signal.convolve, stages, np.array([self.coefficient]))

    @cached_property
    def _samples(self) -> Array:
        return np.abs(np.fft.fft(self.taps, NULL_DENSITY << (self.length - 1).bit_length()))

    @property
    def peak(self) -> float:
        """About its largest gain."""
        return float(self._samples.max()) * math.prod(factor.size for factor, _ in self.functions)

    def nulls(self) -> Array:
        """Its zeros on the unit circle, in cycles from −1/2 to 1/2. A function's are not known."""
        if self.functions or self.length == 1 or not self.size:
            return np.empty(0)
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
        """Where its taps make it zero, as nearly as a frequency's own round-off allows."""
        if self.functions or self.length == 1:
            return np.zeros(len(cycles), bool)
        return np.abs(self(cycles)) <= 2 * np.pi * EPS * np.abs(self(cycles, 1))
