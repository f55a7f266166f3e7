"""From a power spectrum to minimum-phase taps.

The cepstrum gives them at any length and depth, provided that the power's zeros stand apart. Where they do
not, Wilson's method does, which is Newton's on the autocorrelation and needs a dense matrix. From a
minimum-phase start its every iterate is minimum-phase, provided that the power is positive, so the power is
first lifted clear of round-off.
"""

from contextlib import suppress

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal

from optfir.numerics.cepstrum import minimum_phase_taps
from optfir.numerics.triangles import fit
from optfir.structures.basis import Nulls, Pinned, phasors
from optfir.structures.response import EPS, Response
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.values import Array

REFINING_DENSITY = 16  # frequencies per tap
DAMPING = 1e-3  # of the largest power: under this, the autocorrelation is mostly round-off
MATCHED = 16  # times its round-off: an error in the power that no method would improve on
QUICK_TAPS, MOST_DENSE_TAPS = 100, 4096  # up to the first, Wilson's method takes no time; at the second, a minute
MOST_ITERATIONS = 60  # the distance of a zero from the circle halves each time, down to 1e-8 and on
CONVERGED = 30 * EPS  # the residual, against the taps' energy, that is round-off
LIFTS = (1, 8, 64, 512)  # times the least lift: near a null, a dip needs more than its depth
FILLED = 1e-4  # of the mean power: a lift this large, as an unfinished design may need, leaves no null to keep
SLIGHT = 1e-7  # a relative change in the taps that mends round-off, and not a misplaced zero
NEWTON_STEPS = 40  # enough to pick one zero out of a cluster


def spectral_factor(power: Response, pinned: Pinned, dip: float, careful: bool, deadline: Deadline) -> Array:
    """The taps with this power, which is at least −`dip`, and all their zeros inside the circle.

    They keep exactly what is `pinned`. At the deadline, the best so far.
    """
    count, fs, noise = power.basis.numtaps, power.basis.fs, power.noise() / 4
    exact, lift = power.kernel[count - 1 :].astype(np.longdouble), max(dip, 0) + noise
    nulls = pinned.nulls if lift < FILLED * exact[0] else []
    zeros, deep = [(f / fs, order + 1) for f, order in dict(sorted(nulls)).items()], noise <= EPS**1.5 * exact[0]
    # Round-off takes a lone zero visibly off the circle. It is factored where it is, and then moved.
    strays = [] if deep else [cycles for cycles, multiplicity in zeros if multiplicity == 1]
    known = [zero for zero in zeros if zero[0] not in strays]
    if deep and known and dip <= power.noise():  # a lift would fill the nulls' hollows, which it resolves
        taps = minimum_phase_taps(lambda cycles: power.linear(cycles * fs), count, noise, known, is_relative=True)
    else:
        taps = minimum_phase_taps(
            lambda cycles: power.linear(cycles * fs) + lift, count, lift if known else noise, known
        )
    if not taps.any():
        return taps
    for cycles in strays:
        taps = _move_zeros(taps, cycles, 1)
    for _ in range(2 if nulls else 1):  # a null leaves more to mend
        taps, residual = _refined(taps, exact + lift * np.eye(1, count)[0])
    taps = _mended(taps, Pinned(nulls, pinned.values), fs) if nulls or pinned.values else taps
    inexact = nulls or residual > MATCHED * EPS * float(np.abs(exact).sum())  # the power cannot show a null's miss
    if inexact and not deep and count <= (MOST_DENSE_TAPS if careful else QUICK_TAPS):
        with suppress(OutOfTime):
            return _by_newton(exact, lift, nulls, fs, deadline)
    return taps


def _refined(taps: Array, target: Array) -> tuple[Array, float]:
    """The taps after a Newton step that is damped where they have little gain; and the power's largest error.

    That needs only FFTs, and takes the passbands to round-off.
    """
    size = scipy.fft.next_fast_len(REFINING_DENSITY * len(taps), real=True)
    wanted = 2 * scipy.fft.rfft(target, size).real - target[0]

    def error(taps: Array) -> Array:
        return (wanted - np.abs(scipy.fft.rfft(taps.astype(np.longdouble), size)) ** 2).astype(float)

    response = scipy.fft.rfft(taps, size)
    gain = np.abs(response) ** 2
    causal = scipy.fft.irfft(error(taps) / (gain + DAMPING * gain.max()), size)[: len(taps)]
    causal[0] /= 2
    taps = taps + scipy.fft.irfft(response * scipy.fft.rfft(causal, size), size)[: len(taps)]
    return taps, float(np.abs(error(taps)).max())


def _null_rows(count: int, nulls: Nulls, fs: float) -> Array:
    cycles, orders = np.array(nulls).T / [[fs], [1]]
    offsets = (count - 1) / 2 - np.arange(count)
    rows = phasors(cycles, offsets) * (offsets / count) ** orders[:, None]
    return np.concatenate([rows.real, rows.imag])


def _mended(taps: Array, pinned: Pinned, fs: float) -> Array:
    """The taps with exact nulls and pins, if a slight change gives them. It is windowed, to leave other gains alone."""
    count = len(taps)
    rows = _null_rows(count, pinned.nulls, fs) if pinned.nulls else np.zeros((0, count))
    miss, lags = rows @ taps, np.arange(1 - count, count)
    for f, order, value in pinned.values:
        form = ((1j * lags / count) ** order * phasors(np.array([f / fs]), lags)[0]).real  # on the autocorrelation
        half = scipy.signal.fftconvolve(form, taps, "valid")  # of its gradient in the taps
        rows, miss = np.vstack([rows, 2 * half]), np.append(miss, half @ taps - value / count**order)
    window = np.hanning(count + 2)[1:-1] ** 2
    change = window * np.linalg.lstsq(rows * window, miss, rcond=SLIGHT)[0]
    return taps - change if np.abs(change).sum() <= SLIGHT * np.abs(taps).sum() else taps


def _by_newton(exact: Array, lift: float, nulls: Nulls, fs: float, deadline: Deadline) -> Array:
    count, impulse = len(exact), np.eye(1, len(exact))[0]
    taps, _ = _wilson(np.sqrt(float(exact[0]) + lift) * impulse, exact + lift * impulse, None, deadline)
    if not nulls:
        return taps

    # A power of 1e-16 leaves a magnitude of 1e-8. So move those zeros to the circle, and go on among the
    # taps that keep them there, with a lift that vanishes at them too.
    for f in sorted({f for f, _ in nulls}):
        taps = _move_zeros(taps, f / fs, sum(other == f for other, _ in set(nulls)))
    allowed = scipy.linalg.null_space(_null_rows(count, nulls, fs), rcond=1e-14)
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
