"""Trigonometric sums at arbitrary frequencies, to round-off, in N log N.

Zero-padded FFTs of the kernel times n^p give a Taylor series about each bin.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
import scipy.fft

from optfir.support.values import Array

OVERSAMPLING = 3  # bins per kernel entry, at least: fewer need longer series, more need larger FFTs
LAST_TERM = 1e-17  # the series stops below round-off
CHUNK = 8192  # frequencies evaluated at once, so that their series stay in cache


@lru_cache(maxsize=4)
def _series(length: int, centre: float) -> tuple[int, Array]:
    """The number of bins, and the rows (bin width·(centre − n))^p / p!."""
    bins = 1 << (OVERSAMPLING * length).bit_length()
    angles = 2 * np.pi / bins * (centre - np.arange(length))
    reach = float(max(abs(angles[0]), abs(angles[-1]))) / 2
    count = next(p for p in itertools.count(1) if reach**p <= LAST_TERM * math.factorial(p))
    return bins, np.concatenate([np.ones((1, length)), (angles / np.arange(1, count)[:, None]).cumprod(axis=0)])


@lru_cache(maxsize=4)
def _half_sample_shift(bins: int) -> Array:
    return np.exp(1j * np.pi / bins * np.arange(bins // 2 + 1))


def _wrapped(rows: Array, bins: int, origin: int) -> Array:
    padded = np.zeros((len(rows), bins), rows.dtype)
    padded[:, : rows.shape[1] - origin] = rows[:, origin:]
    padded[:, bins - origin :] = rows[:, :origin]
    return padded


def _evaluate(table: Array, position: Array) -> Array:
    if len(position) > CHUNK:
        starts = range(0, len(position), CHUNK)
        return np.concatenate([_evaluate(table, position[start : start + CHUNK]) for start in starts])
    nearest = np.rint(position)
    offset = position - nearest
    terms = table.take(nearest.astype(np.intp), axis=1, mode="wrap")
    total = terms[-1].copy()
    for term in terms[-2::-1]:
        total *= offset
        total += term
    return total


class RealSpectrum:
    """Σ kernel[n]·cos(ω(centre − n) + quarter_turns·π/2), from 0 to half a cycle per sample."""

    def __init__(self, kernel: Array, quarter_turns: int) -> None:
        centre = (len(kernel) - 1) / 2
        self._bins, series = _series(len(kernel), centre)
        turns = (quarter_turns + np.arange(len(series))) % 4
        signs = np.array([1.0, -1.0, -1.0, 1.0])[turns, None]
        spectra = scipy.fft.rfft(_wrapped(series * kernel * signs, self._bins, int(centre)))
        if centre % 1:
            spectra *= _half_sample_shift(self._bins)
        self._table = np.empty(spectra.shape)
        first = quarter_turns % 2
        self._table[first::2] = spectra[first::2].real
        self._table[1 - first :: 2] = spectra[1 - first :: 2].imag

    def __call__(self, cycles: Array) -> Array:
        return _evaluate(self._table, cycles * self._bins)


class ComplexSpectrum:
    """Σ kernel[n]·e^(jω(delay − n)), at any number of cycles per sample."""

    def __init__(self, kernel: Array, delay: float) -> None:
        centre = len(kernel) // 2
        self._bins, series = _series(len(kernel), centre)
        self._table = scipy.fft.fft(_wrapped(series * kernel, self._bins, centre), overwrite_x=True)
        self._table *= np.array([1, 1j, -1, -1j])[np.arange(len(series)) % 4, None]
        self._shift = delay - centre

    def __call__(self, cycles: Array) -> Array:
        values = _evaluate(self._table, (cycles - np.rint(cycles)) * self._bins)
        return values * np.exp(2j * np.pi * self._shift * cycles) if self._shift else values


def exponential_sums(cycles: Array, amounts: Array, length: int, delay: float) -> Array:
    """Σᵢ amounts[i]·e^(jωᵢ(n − delay)) for n below `length`: the adjoint of `ComplexSpectrum`."""
    centre = length // 2
    bins, series = _series(length, centre)
    nearest = np.rint(cycles * bins)
    offset, index = cycles * bins - nearest, nearest.astype(np.intp) % bins
    amounts = amounts * np.exp(2j * np.pi * (centre - delay) * cycles)
    total = np.zeros(length, complex)
    for row in series:
        binned = np.bincount(index, amounts.real, bins) + 1j * np.bincount(index, amounts.imag, bins)
        total += row * scipy.fft.ifft(binned, norm="forward")[np.arange(length) - centre]
        amounts = amounts * offset * -1j
    return total


def group_delay(taps: Array, cycles: Array) -> Array:
    """−dφ/dω in samples; NaN where the response is too near zero to have a phase."""
    centre = len(taps) // 2
    response = ComplexSpectrum(taps, centre)(cycles)
    moment = ComplexSpectrum(taps * (np.arange(len(taps)) - centre), centre)(cycles)
    defined = np.abs(response) > 1e-13 * np.abs(taps).sum()
    return np.where(defined, centre + (moment / np.where(defined, response, 1)).real, np.nan)
