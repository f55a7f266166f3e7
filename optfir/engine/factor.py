"""From an autocorrelation to minimum-phase taps."""

import numpy as np
import scipy.linalg

from optfir.engine.domain import Interval
from optfir.engine.peaks import Scan
from optfir.engine.response import EPS, Response
from optfir.engine.signals import Deadline
from optfir.terms.basis import FreeBasis
from optfir.terms.values import Array

MOST_ITERATIONS = 80  # the distance of a zero from the circle halves each time, down to 1e-8 and on
POLISHES = 3  # Gauss-Newton steps that put required zeros exactly on the circle


def spectral_factor(power: Response, nulls: list[tuple[float, int]], deadline: Deadline) -> Array:
    """The taps with this power and all zeros inside the circle, but for `nulls`: (frequency, derivative).

    Wilson's method is Newton's on the autocorrelation. From a minimum-phase start every iterate is
    minimum-phase, provided that the power is positive, so it is first lifted clear of round-off.
    """
    basis = power.basis
    count = basis.numtaps
    exact = power.kernel[count - 1 :]
    dip = Scan(Interval(basis, 0, basis.fs / 2, []), lambda f: -power.linear(f), power.noise())
    dip.polish()
    target = exact.copy()
    target[0] += max(dip.worst[1] + power.noise() / 4, 0)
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
    """A power of 1e-16 leaves a magnitude of 1e-8; refit among the taps whose nulls are exact."""
    rows = np.concatenate([basis.rows(np.array([f]), order) / basis.length**order for f, order in nulls])
    allowed = scipy.linalg.null_space(np.concatenate([rows.real, rows.imag]), rcond=1e-14)
    taps = allowed @ (taps @ allowed)
    for _ in range(POLISHES):
        step = scipy.linalg.lstsq(
            _jacobian(taps) @ allowed, target - _autocorrelation(taps), lapack_driver="gelsy"
        )
        taps = taps + allowed @ step[0]
    return taps
