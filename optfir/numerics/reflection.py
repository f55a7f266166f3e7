"""Minimum-phase taps by reflecting the zeros outside the unit circle, which leaves those on it exactly as they are.

Both methods multiply the response by an all-pass one. They suit multiple zeros, which defeat the cepstrum.
"""

import numpy as np
import scipy.fft
from numpy.polynomial import polynomial

from optfir.support.values import Array

ROUND_OFF = 1e-14  # of the terms' sizes: a response this small cannot be told from zero
WAYPOINTS = np.linspace(0, 1, 8)[:, None]  # from a zero to the circle
SCATTER = 0.1  # round-off may scatter a multiple zero this far from the circle, and it still counts as on it
DECAY = 40  # nepers by which the cepstrum of a zero on the circle falls along the contour's grid
MOST_POINTS = 1 << 23  # on the contour: about 500 MB


def by_roots(taps: Array) -> Array:
    """From the zeros themselves, in N³ time. Neither end tap may be zero."""
    zeros = np.roots(taps)
    zeros = zeros[np.abs(zeros) > 1]
    path = np.abs(zeros) ** (1 - WAYPOINTS) / zeros
    blurred = np.abs(polynomial.polyval(path, taps)) <= ROUND_OFF * polynomial.polyval(np.abs(path), np.abs(taps))
    on_circle = blurred[:-1].all(axis=0)
    if on_circle.all():
        return taps
    if (np.abs(zeros[on_circle]) < 1 + SCATTER).all():
        zeros = zeros[~on_circle]
    size = 4 * len(taps)
    delay = np.exp(-2j * np.pi * scipy.fft.rfftfreq(size))[:, None]
    phase = (np.angle(zeros.conj() - delay) - np.angle(1 - zeros * delay)).sum(axis=1)
    return scipy.fft.irfft(scipy.fft.rfft(taps, size) * np.exp(1j * phase))[: len(taps)]


def by_contour(taps: Array, margin: float) -> Array:
    """From the complex cepstrum on a circle of radius 1 + margin/N, whose anticausal part is the zeros outside it."""
    count = len(taps)
    size = 2 * scipy.fft.next_fast_len(min(round(DECAY * count / margin), MOST_POINTS // 2), real=True)
    growth = max(margin / count, 2 * DECAY / size)
    response = scipy.fft.rfft(taps * np.exp(-growth * np.arange(count)), size)
    phase, omega = np.unwrap(np.angle(response)), 2 * np.pi * scipy.fft.rfftfreq(size)
    outside = round((phase[0] - phase[-1]) / np.pi)
    cepstrum = scipy.fft.irfft(np.log(np.abs(response) + 1e-300) + 1j * (phase - phase[0] + outside * omega))
    lags = np.arange(size // 2)
    turn = 2 * scipy.fft.rfft(cepstrum[-lags] * np.exp(-growth * lags), size).imag + outside * omega
    return scipy.fft.irfft(scipy.fft.rfft(taps, size) * np.exp(1j * turn))[:count]
