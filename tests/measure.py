"""Measurements of taps that share no code with the product's check."""

from pathlib import Path

import numpy as np
import scipy.signal

import optfir as of

ROOT = Path(__file__).parent.parent
LOWPASS = (of.Band(0, 0.3), of.Band(0.4, 1, 0))
MASK_48K = of.Problem(
    fs=48_000,
    subject_to=[of.PassbandRipple(0, 6_000, ripple_db=0.05), of.StopbandBound(10_000, 24_000, attenuation_db=60)],
)


def amplitude(taps, f, problem, derivative=0):
    """What the problem's band terms speak of, by direct sums."""
    structure, f = problem.structure, np.atleast_1d(f)
    delay = getattr(structure, "delay", None)
    offsets = ((len(taps) - 1) / 2 if delay is None else delay) - np.arange(len(taps))
    weighted = taps * (1j * offsets) ** derivative
    chunks = np.array_split(f, 1 + len(f) * len(taps) // 2_000_000)
    values = np.concatenate([np.exp(2j * np.pi * np.outer(chunk / problem.fs, offsets)) @ weighted for chunk in chunks])
    return _as_spoken_of(values, structure)


def _as_spoken_of(values, structure):
    if isinstance(structure, of.MinimumPhase):
        return np.abs(values)
    if isinstance(structure, of.LinearPhase):
        return values.imag if structure.antisymmetric else values.real
    return values


def dense(taps, lo, hi, problem):
    """Frequencies across a band, about 1,000 to a ripple, and the amplitude there."""
    size = 1 << min(int(np.log2(len(taps))) + 11, 23)
    f = np.fft.fftfreq(size, 1 / problem.fs)
    inside = np.flatnonzero((f > lo) & (f < hi))
    delay = getattr(problem.structure, "delay", None)
    delay = (len(taps) - 1) / 2 if delay is None else delay
    turns = (inside - size * (f[inside] < 0)) * delay % size / size
    values = _as_spoken_of(np.fft.fft(taps, size)[inside] * np.exp(2j * np.pi * turns), problem.structure)
    near = min(2 * problem.fs / len(taps), hi - lo) * np.linspace(0, 1, 400) ** 2
    edges = np.r_[lo + near, hi - near]
    return np.r_[f[inside], edges], np.r_[values, amplitude(taps, edges, problem)]


def profile(value, f, lo, hi):
    if isinstance(value, tuple):
        return np.interp(f, [lo, hi], value)
    return value(f) if callable(value) else value


def objective(taps, problem):
    return sum(factor * _value(taps, term, problem) for factor, term in problem.minimize.summands())


def _value(taps, term, problem):
    parts = []
    for band in term.bands:
        if isinstance(term, of.PeakError):
            f, values = dense(taps, band.lo, band.hi, problem)
        else:
            nodes, shares = np.polynomial.legendre.leggauss(2 * len(taps) + 40)
            f = band.lo + (band.hi - band.lo) * (nodes + 1) / 2
            values = amplitude(taps, f, problem)
        error = np.abs(values - profile(band.gain, f, band.lo, band.hi))
        weight = profile(band.weight, f, band.lo, band.hi)
        if isinstance(term, of.PeakError):
            parts.append((weight * error).max())
        else:
            parts.append((band.hi - band.lo) / problem.fs * shares @ (weight * error**2))
    return max(parts) if isinstance(term, of.PeakError) else sum(parts)


def excess(taps, term, problem):
    """How far a built-in constraint is missed, in its own units."""
    if isinstance(term, of.PassbandRipple | of.StopbandBound | of.Mask):
        f, values = dense(taps, term.lo, term.hi, problem)
        if isinstance(term, of.Mask):
            values = np.abs(values) if np.iscomplexobj(values) else values
            lower, upper = (profile(bound, f, term.lo, term.hi) for bound in (term.lower, term.upper))
            return _outside(values, lower, upper)
        error = np.abs(values - profile(getattr(term, "gain", 0), f, term.lo, term.hi))
        return (error - profile(term.tolerance, f, term.lo, term.hi)).max()
    if isinstance(term, of.Gain | of.Null):
        return abs(amplitude(taps, term.frequency, problem)[0] - getattr(term, "value", 0))
    if isinstance(term, of.DerivativeZero):
        orders = range(1, term.order + 1)
        return max(abs(amplitude(taps, term.frequency, problem, k)[0]) / len(taps) ** k for k in orders)
    if isinstance(term, of.Monotone):
        steps = np.diff(amplitude(taps, np.linspace(term.lo, term.hi, 5000), problem))
        return (-steps if term.increasing else steps).max()
    if isinstance(term, of.StepResponse):
        return _outside(np.cumsum(taps), term.lower, term.upper)
    if isinstance(term, of.LinearConstraint):
        return _outside(term.matrix @ taps, term.lower, term.upper)
    if isinstance(term, of.RootNyquist):
        lags = np.correlate(taps, taps, "full")[len(taps) - 1 :: term.factor]
        return max(abs(lags[0] - 1 / term.factor), 2 * np.abs(lags[1:]).sum() - term.interference / term.factor)
    assert isinstance(term, of.Nyquist), f"cannot measure {term}"
    offsets = np.arange(len(taps)) - len(taps) // 2
    exact = np.array_equal(taps[offsets % term.factor == 0], (offsets == 0)[offsets % term.factor == 0] / term.factor)
    return 0 if exact else 1


def _outside(values, lower, upper):
    return max(
        -np.inf if lower is None else np.max(lower - values), -np.inf if upper is None else np.max(values - upper)
    )


def round_off(taps):
    return 1e-14 * np.abs(taps).sum()


def assert_meets(taps, problem):
    taps = np.asarray(taps)
    assert np.isfinite(taps).all()
    for term in problem.subject_to:
        assert excess(taps, term, problem) <= round_off(taps), term


def magnitude(b, f, fs=2.0):
    return np.abs(scipy.signal.freqz(b, worN=np.atleast_1d(f).astype(float), fs=fs)[1])


def random_bands(rng, numtaps, antisymmetric=False):
    """Two to five bands with transitions a few ripples wide, and no gain where the type forbids it."""
    count = int(rng.integers(2, 6))
    centres = np.cumsum(rng.uniform(1, 2, count))
    centres = centres[:-1] / centres[-1]
    half = np.minimum(rng.uniform(2, 4, count - 1) / numtaps, 0.2 / count)
    edges = np.r_[0, np.column_stack([centres - half, centres + half]).ravel(), 1].reshape(-1, 2)
    gains = (np.arange(count) + rng.integers(2)) % 2 * rng.choice([0.5, 1, 2], count)
    if antisymmetric and gains[0]:
        edges[0, 0] = half[0]
    if antisymmetric == (numtaps % 2 == 1) and gains[-1]:
        edges[-1, 1] = 1 - half[-1]
    return [of.Band(lo, hi, gain, 10 ** rng.uniform(0, 1.5)) for (lo, hi), gain in zip(edges, gains, strict=True)]
