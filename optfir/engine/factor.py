"""From an autocorrelation to minimum-phase taps."""

from collections import Counter

import numpy as np
import scipy.linalg
import scipy.signal

from optfir.engine.response import EPS, Response
from optfir.engine.signals import Deadline
from optfir.terms.basis import FreeBasis
from optfir.terms.values import Array

MOST_ITERATIONS = 80  # the distance of a zero from the circle halves each time, down to 1e-8 and on
WEAKEST = 1e-8  # in weaker directions, fitting round-off would cause a larger error of second order
NEWTON_STEPS = 40  # enough to pick one zero out of a cluster
POLISHES = 3  # Gauss-Newton steps that put required zeros exactly on the circle


def spectral_factor(power: Response, dip: float, nulls: list[tuple[float, int]], deadline: Deadline) -> Array:
    """The taps with this power and all zeros inside the circle, but for `nulls`: (frequency, derivative).

    Wilson's method is Newton's on the autocorrelation. From a minimum-phase start every iterate is
    minimum-phase, provided that the power is positive, so it is first lifted clear of round-off and of
    its deepest `dip` below zero.
    """
    basis = power.basis
    count = basis.numtaps
    exact = power.kernel[count - 1 :]
    target = exact.copy()
    target[0] += max(dip + power.noise() / 4, 0)
    taps = np.sqrt(target[0]) * np.eye(1, count)[0]
    if not target[0]:
        return taps
    best, least = taps, np.inf
    for _ in range(MOST_ITERATIONS):
        deadline.check()
        residual = target - _autocorrelation(taps)
        size = float(np.abs(residual).sum())
        if size < least:
            best, least = taps, size
        elif least < 1e3 * EPS * target[0]:
            break
        taps = taps + np.linalg.solve(_jacobian(taps), residual)
    return _onto_nulls(best, exact, FreeBasis(count, basis.fs, None, False), nulls) if nulls else best


def _autocorrelation(taps: Array) -> Array:
    """In extended precision where there is any, since its round-off is the floor of the stopband's power."""
    wide = taps.astype(np.longdouble)
    return np.correlate(wide, wide, "full")[len(taps) - 1 :].astype(float)


def _jacobian(taps: Array) -> Array:
    return scipy.linalg.hankel(taps) + scipy.linalg.toeplitz(np.eye(1, len(taps))[0] * taps[0], taps)


def _onto_nulls(taps: Array, target: Array, basis: FreeBasis, nulls: list[tuple[float, int]]) -> Array:
    """A power of 1e-16 leaves a magnitude of 1e-8: move those zeros to the circle, then refit with them there."""
    for f, multiplicity in Counter(f for f, _ in set(nulls)).items():
        zero = np.exp(2j * np.pi * f / basis.fs)
        for wanted in [zero] if f in (0, basis.fs / 2) else [zero, zero.conjugate()]:
            taps = _move_zeros(taps, wanted, multiplicity)
    taps = taps.real
    rows = np.concatenate([basis.rows(np.array([f]), order) / basis.length**order for f, order in nulls])
    allowed = scipy.linalg.null_space(np.concatenate([rows.real, rows.imag]), rcond=1e-14)
    taps = allowed @ (taps @ allowed)
    for _ in range(POLISHES):
        residual = target - _autocorrelation(taps)
        taps = taps + allowed @ np.linalg.lstsq(_jacobian(taps) @ allowed, residual, rcond=WEAKEST)[0]
    return taps


def _move_zeros(taps: Array, wanted: complex, count: int) -> Array:
    """Replace the `count` zeros nearest to a point of the circle by zeros at it, keeping the gain elsewhere."""
    rest = taps.astype(complex)
    for _ in range(count):
        zero, powers = wanted * (1 - 1e-7 + 1e-9j), np.arange(len(rest))[::-1]
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                terms = rest * zero**powers
                zero -= zero * terms.sum() / (terms @ powers)
        if not abs(zero - wanted) < 1 / len(taps):
            return taps
        rest = scipy.signal.lfilter([np.sqrt(abs(zero))], [1, -zero], rest)[:-1]
    return np.convolve(rest, np.poly([wanted] * count))
