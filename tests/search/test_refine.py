"""Local optima of problems that are not convex, measured on the taps."""

import runpy

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.signal

import optfir as of
from optfir import cli
from tests import measure

BANK = measure.ROOT / "problems" / "four_band_bank.toml"
MASKING = runpy.run_path(str(measure.ROOT / "problems" / "masking_lowpass.py"))


def pulse(numtaps, factor, interference, edge, *terms, **fields):
    leak = of.PeakError(of.Band(edge, 1, 0))
    return of.Problem(numtaps, minimize=leak, subject_to=[of.RootNyquist(factor, interference), terms], **fields)


def low_delay(numtaps=31, delay=10, tolerance=0.5, *terms):
    stated = [of.Mask(0, 0.3, 10 ** (-1 / 20), 1), of.GroupDelay(0, 0.25, delay, tolerance), *terms]
    return of.Problem(numtaps, minimize=of.PeakError(of.Band(0.4, 1, 0)), subject_to=stated, structure=of.FreePhase())


def magnitude(taps, lo, hi):
    return measure.magnitude(taps, np.linspace(lo, hi, 40_001))


def delays(taps, lo, hi):
    return scipy.signal.group_delay((taps, 1), np.linspace(lo, hi, 20_001), fs=2)[1]


def assert_root_nyquist(taps, factor, interference):
    lags = factor * np.correlate(taps, taps, "full")[len(taps) - 1 :: factor]
    assert lags[0] == pytest.approx(1, abs=1e-12)
    assert 2 * np.abs(lags[1:]).sum() <= interference + 1e-11


def assert_low_delay(taps, delay, tolerance):
    gain = magnitude(taps, 0, 0.3)
    assert gain.min() >= 10 ** (-1 / 20) and gain.max() <= 1
    assert np.abs(delays(taps, 0, 0.25) - delay).max() <= tolerance


@pytest.fixture(scope="module")
def bank():
    return of.refine(of.read_problem(BANK))


def test_the_prototype_of_a_four_band_bank(bank):
    assert bank.ok and np.array_equal(bank.taps, bank.taps[::-1])
    assert_root_nyquist(bank.taps, 8, 1e-4)
    assert magnitude(bank.taps, 0.25, 1).max() == pytest.approx(bank.objective, rel=1e-4)
    assert 0 < bank.lower_bound < bank.objective <= 6.2e-6
    assert any("local" in note for note in bank.report.notes)


def test_a_signal_comes_back_from_the_bank(bank):
    k, n, x = np.arange(4)[:, None], np.arange(63) - 31, np.random.default_rng(0).standard_normal(4000)
    analysis = 2 * bank.taps * np.cos(np.pi / 4 * (k + 0.5) * n + (-1) ** k * np.pi / 4)
    y = sum(scipy.signal.upfirdn(4 * h[::-1], scipy.signal.upfirdn(h, x, down=4), up=4) for h in analysis)
    assert 20 * np.log10(np.linalg.norm(x) / np.linalg.norm(y[62 : 62 + len(x)] - x)) >= 75


def test_a_symmetric_modem_pulse():
    taps = of.refine(pulse(49, 4, 1e-3, 0.3125)).taps
    assert_root_nyquist(taps, 4, 1e-3)
    assert np.array_equal(taps, taps[::-1]) and magnitude(taps, 0.3125, 1).max() <= 1.9e-2


def test_bounds_on_the_magnitude_and_the_delay():
    taps = of.refine(low_delay()).taps
    assert_low_delay(taps, 10, 0.5)
    assert magnitude(taps, 0.4, 1).max() <= 8.7e-3


def test_a_masking_lowpass():
    design = of.refine(MASKING["problem"], MASKING["start"])
    shape, upper, lower = (design[name].taps for name in ("shape", "upper", "lower"))
    spaced = np.kron(shape, np.r_[1, np.zeros(8)])[:-8]
    complement = (np.arange(len(spaced)) == len(spaced) // 2) - spaced
    taps = np.convolve(spaced, upper) + np.convolve(complement, np.pad(lower, 4))
    error = max(np.abs(magnitude(taps, 0, 0.6) - 1).max(), magnitude(taps, 0.61, 1).max())
    assert error == pytest.approx(design.objective, rel=1e-3) and error <= 7.8e-3
    assert design.lower_bound is None and design[MASKING["lowpass"]].taps == pytest.approx(taps, abs=1e-14)


def test_a_general_optimiser_finds_nothing_better_nearby():
    design, f = of.refine(pulse(16, 2, 0, 0.7)), np.linspace(0.7, 1, 1500)
    rows = 2 * np.cos(np.pi * np.outer(f, 7.5 - np.arange(8)))

    def lags(x):
        taps = np.r_[x[:8], x[7::-1]]
        return np.correlate(taps, taps, "full")[15::2] - np.r_[0.5, np.zeros(7)]

    assert_root_nyquist(design.taps, 2, 0)
    limits = [{"type": "eq", "fun": lags}, {"type": "ineq", "fun": lambda x: x[8] - np.abs(rows @ x[:8])}]
    found = scipy.optimize.minimize(lambda x: x[8], np.r_[design.taps[:8], design.objective], constraints=limits)
    assert design.objective <= 1.01 * found.fun or np.abs(lags(found.x)).max() > 1e-12


def test_interference_is_convex_under_minimum_phase():
    design = pulse(17, 4, 1e-2, 0.45, structure=of.MinimumPhase()).solve()
    lags, level, f = cp.Variable(17), cp.Variable(), np.linspace(0, 1, 2001)
    power = np.cos(np.pi * np.outer(f, np.arange(17))) * np.r_[1e4, np.full(16, 2e4)] @ lags
    limits = [lags[0] == 0.25, 8 * cp.norm1(lags[4::4]) <= 1e-2, power >= 0, power[f >= 0.45] <= level]
    assert_root_nyquist(design.taps, 4, 1e-2)
    assert design.objective**2 == pytest.approx(cp.Problem(cp.Minimize(level), limits).solve("HIGHS") / 1e4, rel=2e-3)
    written, _ = design.problem.to_cvxpy()
    assert np.sqrt(written.solve("CLARABEL", tol_gap_abs=1e-9, tol_feas=1e-7)) == pytest.approx(
        design.objective, rel=2e-2
    )


def test_free_phase_reaches_the_bound_of_terms_on_the_magnitude():
    design = of.refine(low_delay().replace(subject_to=of.Mask(0, 0.3, 0.9, 1)))
    assert magnitude(design.taps, 0, 0.3).min() >= 0.9
    assert magnitude(design.taps, 0.4, 1).max() == pytest.approx(design.lower_bound, rel=2e-3)


def test_convex_terms_hold_beside_them():
    terms = of.Null(0.73), of.StepResponse(upper=1.05), of.Custom(lambda fir: cp.norm1(fir.taps) <= 1.5)
    taps = of.refine(low_delay(25, 8, 0.5, *terms)).taps
    assert_low_delay(taps, 8, 0.5)
    assert measure.magnitude(taps, 0.73)[0] < 1e-14 and np.cumsum(taps).max() <= 1.05 and np.abs(taps).sum() <= 1.5


def test_a_convex_problem_is_solved():
    problem = of.Problem(21, minimize=of.PeakError(*measure.LOWPASS))
    assert np.array_equal(of.refine(problem).taps, problem.solve().taps)


@pytest.mark.parametrize("problem", [pulse(33, 4, 1e-3, 0.4), low_delay(), MASKING["problem"]])
def test_solve_refuses_and_names_refine(problem):
    with pytest.raises(of.SpecificationError, match=r"not convex.*refine\(problem"):
        problem.solve()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: of.refine(MASKING["problem"]), "needs a start"),
        (lambda: of.refine(MASKING["problem"], {MASKING["shape"]: np.ones(45)}), "nothing for upper or lower"),
        (lambda: of.refine(MASKING["problem"], MASKING["start"] | {MASKING["upper"]: [1]}), "upper has 1 taps.*41"),
        (lambda: of.refine(low_delay(), np.ones(30)), "has 30 taps, where the problem has 31"),
        (lambda: of.refine(pulse(4097, 4, 0, 0.4)), "limit for refine"),
        (lambda: of.refine(low_delay().replace(structure=of.LinearPhase())), "delay is 15 samples. Use FreePhase"),
        (lambda: of.refine(low_delay().replace(structure=of.MinimumPhase())), "no say in the phase"),
        (lambda: of.RootNyquist(4, interference=-60), "ratio from 0 to 1"),
        (lambda: of.GroupDelay(0, 0.2, 10, 0), "positive"),
        (lambda: low_delay().add(of.Custom(lambda fir: fir.group_delay(0.1) <= 3)).check([1]), "GroupDelay.*refine"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(of.SpecificationError, match=message):
        call()


def test_only_a_relaxation_proves_infeasibility():
    with pytest.raises(of.InfeasibleError, match="of any phase"):
        of.refine(low_delay(15, 5, 0.5, of.StopbandBound(0.32, 1, 1e-3)))
    with pytest.raises(of.SolverError, match="does not prove") as caught:
        of.refine(pulse(13, 4, 0, 0.4, of.StopbandBound(0.4, 1, 0.045)), time_limit=5)
    assert not caught.value.design.ok and len(caught.value.design.taps) == 13


def test_the_best_so_far_is_returned_when_time_is_up():
    design = of.refine(MASKING["problem"], MASKING["start"], time_limit=1e-3)
    assert design.ok and design.objective <= MASKING["problem"].check(MASKING["start"]).objective * (1 + 1e-9)
    assert any("time limit" in note for note in design.report.notes)


def test_check_measures_the_true_terms():
    taps = scipy.signal.minimum_phase(scipy.signal.firwin(61, 0.35))
    row = low_delay().check(taps)["GroupDelay"]
    assert not row.ok and row.achieved == pytest.approx(delays(taps, 0, 0.25).min(), rel=1e-6)


def test_a_refined_design_is_saved_and_rounded(bank, tmp_path):
    for design in (bank, of.refine(low_delay(15, 5, 1))):
        of.save(design, tmp_path / "design.json")
        assert of.load(tmp_path / "design.json").problem == design.problem
    with pytest.warns(of.DesignWarning, match="miss a term"):
        rounded = of.quantize(bank, 16)
    assert not rounded.fixed_point.optimal and np.abs(rounded.taps - bank.taps).max() <= 2.0**-16


def test_the_command_refines_a_file_that_needs_it(capsys):
    assert cli.main(["solve", str(BANK)]) == 0
    assert "not convex, so refine" in capsys.readouterr().out


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_seeded_pulses_and_delays_meet_their_terms(seed):
    rng = np.random.default_rng(seed)
    factor, interference = int(rng.integers(2, 9)), 10 ** rng.uniform(-5, -2)
    numtaps, edge = int(factor * rng.uniform(6, 12)), rng.uniform(1.25, 1.9) / factor
    design = of.refine(pulse(numtaps, factor, interference, edge))
    assert_root_nyquist(design.taps, factor, interference)
    assert magnitude(design.taps, edge, 1).max() == pytest.approx(design.objective, rel=1e-3)
    numtaps = int(rng.integers(21, 50))
    delay, tolerance = numtaps * rng.uniform(0.2, 0.45), 10 ** rng.uniform(-1.5, 0)
    assert_low_delay(of.refine(low_delay(numtaps, delay, tolerance)).taps, delay, tolerance)
