"""Each way to design a case. Every function does the whole job, from the numbers to the taps."""

from functools import partial

import cvxpy as cp
import numpy as np
import scipy.signal
from cases import NULLS, STOPBAND, delay

import optfir as of


def optfir(case, solver=None):
    bands = [of.Band(*band) for band in case.bands]
    lo, hi, _ = case.bands[-1]
    stopband = of.StopbandBound(lo, hi, STOPBAND)
    if case.kind == "constrained by OnBand":
        stopband = of.OnBand(lo, hi, lambda fir, f: cp.abs(fir.amplitude(f)) <= STOPBAND)
    if case.kind.startswith("constrained"):
        terms = {"minimize": of.PeakError(bands[0]), "subject_to": [stopband, of.Gain(0, 1), map(of.Null, NULLS)]}
    elif case.kind == "minimum phase":
        terms = {"minimize": of.PeakError(bands[0]), "subject_to": stopband}
    elif case.kind == "complex Chebyshev":
        terms = {"minimize": of.PeakError(*bands), "structure": of.FreePhase(delay(case.numtaps))}
    elif case.kind == "step response":
        terms = {"minimize": of.PeakError(*bands), "subject_to": of.StepResponse(-0.08, 1.08)}
    else:
        terms = {"minimize": (of.SquaredError if case.kind.startswith("least squares") else of.PeakError)(*bands)}
        terms["subject_to"] = of.Monotone(*case.bands[0][:2]) if case.kind == "monotone" else ()
    if case.is_minimum_phase:
        terms["structure"] = of.MinimumPhase()
    return of.Problem(case.numtaps, **terms).solve(solver=solver).taps


def _edges_and_gains(case):
    return [edge for band in case.bands for edge in band[:2]], [band[2] for band in case.bands]


def scipy_remez(case):
    return scipy.signal.remez(case.numtaps, *_edges_and_gains(case), fs=2)


def scipy_firls(case):
    edges, gains = _edges_and_gains(case)
    return scipy.signal.firls(case.numtaps, edges, np.repeat(gains, 2), fs=2)


def pm_remez(case):
    import pm_remez

    return np.array(pm_remez.remez(case.numtaps, *_edges_and_gains(case), fs=2).impulse_response)


def script(case, solver):
    """The textbook cvxpy script: 15 points per tap, and one solve."""
    count = case.numtaps
    grid = np.linspace(0, 1, 15 * count)
    passband, stopband = (grid[(grid >= lo) & (grid <= hi)] for lo, hi, _ in case.bands)
    level = cp.Variable()
    if case.kind == "complex Chebyshev":
        taps = cp.Variable(count)

        def response(f):
            return np.exp(-1j * np.pi * np.outer(f, np.arange(count) - delay(count))) @ taps

        constraints = [cp.abs(response(passband) - 1) <= level, cp.abs(response(stopband)) <= level]
        cp.Problem(cp.Minimize(level), constraints).solve(solver=solver)
        return taps.value

    half = cp.Variable(count if case.kind == "minimum phase" else (count + 1) // 2)

    def cosines(f):
        n = np.arange(half.size)
        return (np.cos(np.pi * np.outer(f, n)) * np.where(n, 2, 1)) @ half

    constraints = [cosines(passband) - 1 <= level, 1 - cosines(passband) <= level]
    if case.kind == "minimum phase":
        constraints += [cosines(stopband) <= STOPBAND**2, cosines(grid) >= 0]
    elif case.kind == "minimax":
        constraints += [cosines(stopband) <= level, -cosines(stopband) <= level]
    else:
        constraints += [cosines(stopband) <= STOPBAND, -cosines(stopband) <= STOPBAND]
        constraints += [cosines([0]) == 1, cosines(NULLS) == 0]
    cp.Problem(cp.Minimize(level), constraints).solve(solver=solver)
    whole = np.r_[half.value[:0:-1], half.value]
    return scipy.signal.minimum_phase(whole, n_fft=1 << 17) if case.kind == "minimum phase" else whole


CONTENDERS = {
    "optfir": optfir,
    "optfir on PIQP": partial(optfir, solver="PIQP"),
    "optfir on Clarabel": partial(optfir, solver="CLARABEL"),
    "scipy remez": scipy_remez,
    "scipy firls": scipy_firls,
    "pm-remez": pm_remez,
    "script on HiGHS": partial(script, solver="HIGHS"),
    "script on Clarabel": partial(script, solver="CLARABEL"),
}
