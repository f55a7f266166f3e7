"""Matched pulses and orthogonal banks."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from tests import measure


def pulse(numtaps, factor, edge, kind=of.PeakError):
    leak = kind(of.Band(edge, 1, gain=0))
    return of.Problem(numtaps, minimize=leak, subject_to=of.RootNyquist(factor), structure=of.MinimumPhase())


def interference(taps, factor):
    symbols = np.convolve(taps, taps[::-1])[len(taps) - 1 :: factor]
    return np.abs(symbols - np.eye(1, len(symbols)) / factor).max()


@pytest.mark.parametrize(
    ("numtaps", "factor", "edge", "least"), [(49, 4, 0.3125, 4.5768e-3), (16, 2, 0.6587, 1.00068e-2)]
)
def test_the_least_stopband_peak(numtaps, factor, edge, least):
    design = pulse(numtaps, factor, edge).solve()
    assert measure.objective(design.taps, design.problem) == pytest.approx(least, rel=1e-4)
    assert interference(design.taps, factor) < 1e-14


@pytest.mark.parametrize("seed", range(8))
def test_interference_is_round_off_at_any_length_factor_and_edge(seed):
    rng = np.random.default_rng(seed)
    factor, symbols = int(rng.integers(2, 9)), int(rng.integers(4, 17))
    edge = (1 + min(rng.uniform(1, 5) / symbols, 0.9)) / factor
    numtaps = factor * symbols + int(rng.integers(factor))
    design = pulse(numtaps, factor, edge, (of.PeakError, of.SquaredError)[seed % 2]).solve()
    assert interference(design.taps, factor) < 1e-14
    assert measure.objective(design.taps, design.problem) == pytest.approx(design.lower_bound, rel=2e-4)


def test_with_a_double_zero_at_nyquist_it_is_daubechies_wavelet():
    design = pulse(4, 2, 0.7).add(of.Null(1), of.DerivativeZero(1)).solve()
    assert design.taps == pytest.approx((np.array([1, 3, 3, 1]) + np.sqrt(3) * np.array([1, 1, -1, -1])) / 8, abs=1e-13)


def test_the_shortest_pulse_for_an_attenuation():
    problem = pulse(None, 4, 0.3125).replace(minimize=None).add(of.StopbandBound(0.3125, 1, 4.6e-3))
    design = of.minimum_order(problem)
    assert design.numtaps <= 48 and interference(design.taps, 4) < 1e-14
    measure.assert_meets(design.taps, problem.replace(subject_to=problem.subject_to[1:]))
    with pytest.raises(of.InfeasibleError, match="RootNyquist"):
        problem.replace(numtaps=design.numtaps - 1).solve()


def test_check_measures_the_interference_of_anyones_taps():
    taps = np.sinc(np.arange(-12, 13) / 4) / 4
    row = pulse(None, 4, 0.4).check(taps)["RootNyquist"]
    assert not row.ok and abs(row.achieved - row.required) == pytest.approx(interference(taps, 4))


@pytest.mark.parametrize("structure", [of.LinearPhase(), of.FreePhase()])
def test_each_refusal_names_the_form_that_works(structure):
    with pytest.raises(of.SpecificationError, match=r"RootNyquist\(4\): .*MinimumPhase\(\), or Nyquist\(4\)"):
        pulse(33, 4, 0.4).replace(structure=structure).solve()
    with pytest.raises(of.SpecificationError, match=r"Nyquist\(4\): .*LinearPhase.*or RootNyquist\(4\)"):
        pulse(33, 4, 0.4).replace(subject_to=of.Nyquist(4)).solve()
    with pytest.raises(of.SpecificationError, match=r"MinimumPhase\(\), or state it on fir.taps"):
        pulse(33, 4, 0.4).replace(
            structure=structure, subject_to=of.Custom(lambda f: f.autocorrelation[0] <= 1)
        ).solve()


@pytest.mark.parametrize("factor", [1, 2.5, None])
def test_a_bad_factor_is_refused(factor):
    with pytest.raises(of.SpecificationError, match="RootNyquist: factor"):
        of.RootNyquist(factor)


@pytest.mark.parametrize(("term", "structure"), [(of.RootNyquist, of.MinimumPhase()), (of.Nyquist, of.LinearPhase())])
def test_the_least_roll_off(term, structure):
    problem = of.Problem(49, subject_to=[term(4), of.StopbandBound(0.4, 1, 4.5768e-3)], structure=structure)
    design = of.minimum_transition(problem)
    stopband = design.problem.subject_to[1]
    assert design.trace.value == pytest.approx(2 * (stopband.lo - 0.25))
    assert measure.excess(design.taps, stopband, problem) == pytest.approx(0, abs=1e-5)
    assert stopband.lo == pytest.approx(0.3125, abs=1e-4) if term is of.RootNyquist else stopband.lo < 0.3125


@pytest.mark.parametrize("prefilter", [None, of.Prefilter([0.5, 0.5])])
def test_the_same_term_written_on_the_autocorrelation(prefilter):
    own = of.Custom(lambda fir: [fir.autocorrelation[0] == 1 / 4, fir.autocorrelation[4::4] == 0])
    problem = pulse(49, 4, 0.3125).replace(prefilter=prefilter)
    design = problem.replace(subject_to=own).solve()
    assert design.objective == pytest.approx(problem.solve().objective, rel=2e-4)
    assert interference(design.taps, 4) < 1e-14
    assert not design.problem.check(1.001 * design.taps).ok


def test_a_little_interference_buys_attenuation():
    loose = of.Custom(lambda fir: [fir.autocorrelation[0] == 1 / 4, cp.norm1(fir.autocorrelation[4::4]) <= 1e-3])
    problem = pulse(49, 4, 0.3125, of.SquaredError)
    design = problem.replace(subject_to=loose).solve()
    assert np.abs(np.correlate(design.taps, design.taps, "full")[52::4]).sum() == pytest.approx(1e-3, rel=1e-3)
    assert measure.objective(design.taps, problem) < 0.9 * problem.solve().objective
    plain, lags = design.problem.to_cvxpy()
    plain.solve(cp.HIGHS)
    assert np.abs(lags.value[4::4]).sum() == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("numtaps", [2, 6, 10, 14, 18])
def test_a_bank_with_one_vanishing_moment(numtaps):
    taps = pulse(numtaps, 2, 0.65).add(of.Null(1)).solve().taps
    assert interference(taps, 2) < 1e-14 and measure.magnitude(taps, 1) < 1e-14
