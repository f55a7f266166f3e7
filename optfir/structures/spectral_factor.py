"""From an autocorrelation to minimum-phase taps.

Wilson's method is Newton's on the autocorrelation. From a minimum-phase start every iterate is
minimum-phase, provided that the power is positive, so the power is first lifted clear of round-off.
"""

import numpy as np
import scipy.linalg
import scipy.signal

from optfir.numerics.triangles import fit
from optfir.structures.free_phase import FreeBasis
from optfir.structures.response import EPS, Response
from optfir.support.deadline import Deadline
from optfir.support.values import Array

MOST_ITERATIONS = 60  # the distance of a zero from the circle halves each time, down to 1e-8 and on
CONVERGED = 30 * EPS  # the residual, against the taps' energy, that is round-off
LIFTS = (1, 8, 64, 512)  # times the least lift: near a null, a dip needs more than its depth
NEWTON_STEPS = 40  # enough to pick one zero out of a cluster


def spectral_factor(power: Response, dip: float, nulls: list[tuple[float, int]], deadline: Deadline) -> Array:
    """The taps with this power, which is at least −`dip`, and all their zeros inside the circle.

    `nulls` are the (frequency, derivative) pairs at which they vanish exactly.
    """
    count = power.basis.numtaps
    exact, impulse = power.kernel[count - 1 :].astype(np.longdouble), np.eye(1, count)[0]
    lift = max(dip, 0) + power.noise() / 4
    if not lift:
        return np.zeros(count)
    taps, _ = _wilson(np.sqrt(float(exact[0]) + lift) * impulse, exact + lift * impulse, None, deadline)
    if not nulls:
        return taps

    # A power of 1e-16 leaves a magnitude of 1e-8. So move those zeros to the circle, and go on among the
    # taps that keep them there, with a lift that vanishes at them too.
    basis = FreeBasis(count, power.basis.fs, None, False)
    for f in sorted({f for f, _ in nulls}):
        taps = _move_zeros(taps, f / basis.fs, sum(other == f for other, _ in set(nulls)))
    rows = np.concatenate([basis.rows(np.array([f]), order) / count**order for f, order in nulls])
    allowed = scipy.linalg.null_space(np.concatenate([rows.real, rows.imag]), rcond=1e-14)
    start, shape = allowed @ (taps @ allowed), _autocorrelation(allowed @ allowed[0])
    attempts = []
    for factor in LIFTS:
        attempts.append(_wilson(start, exact + factor * lift * shape, allowed, deadline))
        if attempts[-1][1] < CONVERGED * np.sqrt(count):
            break
    return min(attempts, key=lambda attempt: attempt[1])[0]


def _wilson(taps: Array, target: Array, allowed: Array | None, deadline: Deadline) -> tuple[Array, float]:
    """The iterate nearest to the target, among the combinations of `allowed` if given, and its residual."""
    best, least, idle = taps, np.inf, 0
    for _ in range(MOST_ITERATIONS):
        deadline.check()
        residual = (target - _autocorrelation(taps)).astype(float)
        size = float(np.abs(residual).sum() / target[0])
        idle = 0 if size < least / 2 else idle + 1
        if size < least:
            best, least = taps, size
        if idle >= 2 and least < CONVERGED * np.sqrt(len(taps)):
            break
        jacobian = scipy.linalg.hankel(taps) + scipy.linalg.toeplitz(np.eye(1, len(taps))[0] * taps[0], taps)
        try:
            step = (
                np.linalg.solve(jacobian, residual)
                if allowed is None
                else allowed @ fit(jacobian @ allowed, residual)[0]
            )
        except np.linalg.LinAlgError:
            break
        taps = taps + step
    return best, least


def _autocorrelation(taps: Array) -> Array:
    """In extended precision where there is any, since its round-off is the floor of the stopband's power."""
    wide = taps.astype(np.longdouble)
    return np.correlate(wide, wide, "full")[len(taps) - 1 :]


def _move_zeros(taps: Array, cycles: float, count: int) -> Array:
    """Replace the `count` zeros nearest to a frequency by zeros on the circle there, and their mirrors."""
    moved, point = taps.astype(complex), np.exp(2j * np.pi * cycles)
    for wanted in [point] if cycles in (0, 0.5) else [point, point.conjugate()]:
        for _ in range(count):
            zero, powers = wanted * (1 - 1e-7 + 1e-9j), np.arange(len(moved))[::-1]
            with np.errstate(all="ignore"):
                for _ in range(NEWTON_STEPS):
                    terms = moved * zero**powers
                    zero -= zero * terms.sum() / (terms @ powers)
            if not abs(zero - wanted) < 1 / len(taps):
                return taps
            moved = scipy.signal.lfilter([np.sqrt(abs(zero))], [1, -zero], moved)[:-1]
        moved = np.convolve(moved, np.poly([wanted] * count))
    return moved.real
