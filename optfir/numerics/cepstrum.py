"""Minimum-phase taps from a power spectrum, through the cepstrum.

A zero near the unit circle makes the cepstrum decay too slowly for any grid. So those are found and divided
out. What is left has a smooth logarithm, and the result keeps the power's relative accuracy at any depth.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.polynomial import polynomial

from optfir.support.values import Array

OVERSAMPLINGS = (27, 81, 243)  # grid points per tap. They are odd, so that the coarse grid is part of the fine one.
MOST_POINTS = 1 << 22  # no finer grid is tried past this
NEAR = 10  # grid steps: a zero further from the circle does not alias
TRUSTED = 100  # times its round-off: under this, or its square in a sharp trough, the logarithm is interpolated
SETTLED = 1e-13  # the taps past the last, against the largest gain, that are round-off
CUT_OVERSAMPLING, LEAST_CUT_POINTS = 8, 1 << 15  # for a curve, whose detail owes nothing to the length
ON_NULL = 1e-4  # half steps: a sample this near a null has lost its relative accuracy
NEWTON_STEPS = 6
GROUP = 16  # factors multiplied before a logarithm is taken
CHUNK = 4096  # frequencies at a time, so that a block of factors stays in cache
_WINDOW = np.arange(-6, 7)
_FIT = np.linalg.inv(polynomial.polyvander(_WINDOW / 6, len(_WINDOW) - 1)) / 6.0 ** np.arange(len(_WINDOW))[:, None]

Nulls = list[tuple[float, int]]


def minimum_phase_taps(
    power: Callable[[Array], Array], count: int, noise: float, nulls: Nulls, is_relative: bool = False
) -> Array:
    """`count` taps whose squared magnitude is ``power(cycles per sample)``, which has this round-off.

    `nulls` are zeros known to lie on the circle, as (cycles, multiplicity). If the round-off `is_relative` beside
    them, they are divided out first, which shows any zero that they would hide.
    """
    coarse, best, least = scipy.fft.next_fast_len(max(count, 16)), np.zeros(count), np.inf
    zeros = _zeros_beside if is_relative else _zeros_apart
    for oversampling in OVERSAMPLINGS:
        omega = np.pi * (np.arange(coarse * oversampling) + 0.5) / (coarse * oversampling)
        samples = power(omega / (2 * np.pi))
        if not samples.max() > TRUSTED * noise:
            break
        taps = _factor(omega, samples, *zeros(omega, samples, noise, nulls), oversampling)
        error, before = float(np.abs(taps[count:]).max() / np.sqrt(samples.max())), least
        if error < least:
            best, least = taps[:count], error
        floor = noise / np.sqrt(max(np.quantile(samples, 0.1), TRUSTED * noise, 1e-300) * samples.max())  # a stopband's
        if least < max(SETTLED, floor) or error > before / 3 or 3 * len(omega) > MOST_POINTS:
            break
    return best


def cepstral_filter(magnitude: Callable[[Array], Array], count: int) -> Array:
    """The first `count` taps of the minimum-phase response with any positive ``magnitude(cycles per sample)``."""
    size = 2 * scipy.fft.next_fast_len(max(CUT_OVERSAMPLING * count, LEAST_CUT_POINTS), real=True)
    cepstrum = scipy.fft.irfft(np.log(magnitude(scipy.fft.rfftfreq(size))))[:count]
    cepstrum[1:] *= 2
    return scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum, size)))[:count]


def _trusted(samples: Array, noise: float) -> Array:
    return samples > np.clip(scipy.ndimage.maximum_filter1d(samples, 3) / 30, TRUSTED * noise, TRUSTED**2 * noise)


def _zeros_apart(omega: Array, samples: Array, noise: float, nulls: Nulls) -> tuple[Array, Array]:
    """The zeros near the circle, and the samples to trust. Any found in the hollow round a null stand for it."""
    zeros = _near_zeros(samples, omega)
    walls = np.concatenate([[-np.inf], omega[samples > TRUSTED * noise], [np.inf]])
    for cycles, multiplicity in nulls:
        after = walls.searchsorted(2 * np.pi * cycles)
        outside = (zeros.real < walls[after - 1]) | (zeros.real > walls[after])
        zeros = np.append(zeros[outside], np.full(multiplicity, 2 * np.pi * cycles))
    return zeros, _trusted(samples, noise)


def _zeros_beside(omega: Array, samples: Array, noise: float, nulls: Nulls) -> tuple[Array, Array]:
    """The same, where the samples keep their relative accuracy in those hollows."""
    logs, known = np.zeros(len(omega)), [np.full(multiplicity, 2 * np.pi * cycles) for cycles, multiplicity in nulls]
    is_clear = np.ones(len(omega), bool)
    for cycles, multiplicity in nulls:
        is_clear &= np.abs(omega - 2 * np.pi * cycles) > ON_NULL * omega[0]
        distances = np.abs(np.cos(omega) - np.cos(2 * np.pi * cycles))
        logs += multiplicity * (1 + (0 < cycles < 0.5)) * np.log(distances + 1e-300)
    divisor = np.exp(logs - logs.max())
    is_clear &= divisor > 0
    quotient = np.interp(omega, omega[is_clear], samples[is_clear] / divisor[is_clear])
    return np.concatenate([_near_zeros(quotient, omega), *known]), _trusted(quotient, noise) & (samples > 0) & is_clear


def _factor(omega: Array, samples: Array, zeros: Array, trusted: Array, oversampling: int) -> Array:
    """The taps, and about as many more that would be zero if all were exact."""
    single = (zeros.real == 0) | (zeros.real == np.pi)
    pairs, reals = np.sort(zeros[~single]), np.exp(1j * zeros[single]).real

    # A pair's factor is e^(−jω)·2ρ·[cosh(y)·cos ω − cos θ + j·sinh(y)·sin ω], for zeros ρ·e^(±jθ) with ρ = e^(−y).
    middle, x = np.cos(pairs), np.cos(omega)
    lines = np.column_stack([np.full(len(pairs), 2.0), -2 * middle.real])
    logs = _summed(lines, np.array([x, 1 + 0 * x]), lambda block, group: _log_sizes(block, 2 * middle.imag[group]))
    delay = np.exp(-1j * omega)
    for zero in reals:
        logs += 2 * np.log(np.abs(1 - zero * delay))
    smooth = np.interp(omega, omega[trusted], np.log(samples[trusted]) - logs[trusted])
    cepstrum = scipy.fft.dct(smooth) / (2 * len(omega))
    coarse = slice(oversampling // 2, None, oversampling)
    phase = -scipy.fft.dst(np.append(cepstrum[1:], 0), type=3)[coarse] / 2

    count, delay = len(phase), delay[coarse]
    lines = 2 * np.column_stack([np.cosh(pairs.imag), -np.cos(pairs.real), 1j * np.sinh(pairs.imag)])
    points = np.array([delay.real, np.ones(count), -delay.imag], complex)
    turns = _summed(lines, points, lambda block, group: block.prod(axis=0), np.multiply)
    turns *= np.exp(-0.5j * np.pi / count * (len(pairs) * (2 * np.arange(count) + 1) % (4 * count)))
    for zero in reals:
        turns *= np.sign(1 - zero * delay)
    size = np.where(trusted[coarse], np.sqrt(np.abs(samples[coarse])), np.exp((smooth + logs)[coarse] / 2))
    response = size * np.sign(turns) * np.exp(1j * phase)
    whole = scipy.fft.ifft(np.concatenate([response, response[::-1].conj()]))
    return (whole * np.exp(0.5j * np.pi / count * np.arange(2 * count))).real


def _log_sizes(block: Array, heights: Array) -> Array:
    block *= block
    block += (heights * heights)[:, None]
    return np.log(block.prod(axis=0) + 1e-300)


def _summed(lines: Array, points: Array, reduce: Callable[[Array, slice], Array], combine: np.ufunc = np.add) -> Array:
    """Over blocks of lines @ points, each with lines spread out so that its product stays near 1."""
    stride, total = -(-len(lines) // GROUP), np.full(points.shape[1], combine.identity, points.dtype)
    for start in range(0, len(total), CHUNK):
        part = total[start : start + CHUNK]
        for group in (slice(first, None, stride) for first in range(stride)):
            combine(part, reduce(lines[group] @ points[:, start : start + CHUNK], group), out=part)
            if combine is np.multiply:
                part /= np.abs(part) + 1e-300
    return total


def _near_zeros(samples: Array, omega: Array) -> Array:
    """The zeros θ + jy near each trough, from a polynomial through the samples there. At 0 or π, θ is exact."""
    step, padded = 2 * omega[0], np.pad(samples, len(_WINDOW) // 2, mode="symmetric")
    around = np.pad(samples, 1, mode="constant", constant_values=np.inf)
    troughs = np.flatnonzero((samples <= around[:-2]) & (samples < around[2:]))
    series = _FIT @ padded[troughs + np.arange(len(_WINDOW))[:, None]]
    slope, offset = polynomial.polyder(series), np.zeros(len(troughs))
    bend = polynomial.polyder(slope)

    def at(coefficients: Array, t: Array) -> Array:
        return polynomial.polyval(t, coefficients, tensor=False)

    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            offset = np.nan_to_num(offset - at(slope, offset) / at(bend, offset)).clip(-1, 1)
        zero = first = offset + 1j * np.sqrt(2 * at(series, offset).clip(0) / at(bend, offset))
        for _ in range(NEWTON_STEPS):
            zero = zero - at(series, zero) / at(slope, zero)
        zero = np.where((np.abs(zero - first) < first.imag / 2) & (first.imag > 1e-3), zero, first)
    near = zero.imag < NEAR
    zeros = omega[troughs[near]] + step * zero[near]
    ends = np.pi * np.rint(zeros.real / np.pi)
    return np.where(np.abs(zeros.real - ends) < 0.05 * step, ends + 1j * zeros.imag, zeros)
