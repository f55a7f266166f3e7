"""The general step on rows that are never formed reaches what it does on dense ones."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir.engine.steps.cone import step
from optfir.engine.steps.cone.cvxpy_solver import CvxpySolver
from tests import measure

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")
BANDS = of.Band(0, 0.27), of.Band(0.42, 1, 0)
LOWPASS = of.Problem(41, minimize=of.PeakError(*BANDS))
PASSBAND = LOWPASS.replace(minimize=of.PeakError(BANDS[0]))
BOTH_SIDES = of.PeakError(of.Band(-1, -0.1, 0), of.Band(0.05, 0.4), of.Band(0.6, 1, 0))
LEVEL, LOW, HIGH = cp.Variable(), of.Filter(21), of.Filter(15, of.FreePhase(7))
PROBLEMS = {
    "monotone": LOWPASS.add(of.Monotone(0, 0.27)),
    "step response": LOWPASS.add(of.StepResponse(-0.05, 1.05)),
    "Nyquist and nulls": LOWPASS.add(of.Nyquist(3), of.Null(0.7), of.DerivativeZero(0.7)),
    "norm1": LOWPASS.add(of.Custom(lambda fir: cp.norm1(fir.taps) <= 1.4)),
    "dense rows": LOWPASS.add(of.LinearConstraint(np.random.default_rng(0).normal(size=(20, 41)), upper=0.3)),
    "squares": LOWPASS.replace(minimize=of.SquaredError(BANDS[1])).add(of.PassbandRipple(0, 0.27, 1e-3)),
    "a limit on squares": PASSBAND.add(of.SquaredError(BANDS[1]) <= 1e-7),
    "low delay": LOWPASS.replace(structure=of.FreePhase(11.5)),
    "complex taps": of.Problem(31, minimize=BOTH_SIDES, structure=of.FreePhase(9, complex_taps=True)),
    "complex linear phase": of.Problem(32, minimize=BOTH_SIDES, structure=of.LinearPhase(complex_taps=True)),
    "minimum phase": LOWPASS.replace(numtaps=21, structure=of.MinimumPhase()).add(of.Monotone(0, 0.27)),
    "prefilter": of.Problem(
        30, minimize=of.PeakError(of.Band(0, 0.1), of.Band(0.16, 1, 0)), prefilter=of.Prefilter.cic(3, 4)
    ),
    "two frequencies in a row": LOWPASS.add(
        of.OnBand(0, 0.1, lambda fir, f: cp.abs(fir.amplitude(f) + fir.amplitude(1 - f) - 1) <= 1e-4)
    ),
    "a user's level": PASSBAND.replace(minimize=PASSBAND.minimize + of.Custom(lambda fir: LEVEL)).add(
        of.OnBand(0.42, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= LEVEL)
    ),
    "a helper for each frequency": PASSBAND.add(
        of.Custom(lambda fir: cp.norm1(fir.amplitude(np.linspace(0.42, 1, 90))) <= 0.05)
    ),
    "several filters": of.Problem(
        minimize=of.PeakError(*BANDS).on(LOW + of.Fixed([1, 0.5]) * HIGH.stretched(2)),
        subject_to=of.StopbandBound(0.5, 1, 0.1).on(1 - HIGH),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_operators_agree_with_dense_rows(name, monkeypatch):
    problem = PROBLEMS[name]
    dense = problem.solve()
    monkeypatch.setattr(step, "FEWEST_OPERATED", 0)
    monkeypatch.setattr(step, "MOST_DENSE", 0)
    design = problem.solve()
    assert design.ok and design.report.steps == ("dense interior point",)
    assert design.objective == pytest.approx(dense.objective, rel=1e-4)
    assert design.lower_bound <= dense.objective


@pytest.mark.parametrize(
    ("numtaps", "upper_edge", "optimum"),
    [
        (256, 3800, None),
        *(pytest.param(2048, *case, marks=pytest.mark.long) for case in [(3100, 1.6586e-3), (3200, None)]),
    ],
)
def test_a_complex_bandpass_closes_its_gap(numtaps, upper_edge, optimum, monkeypatch):
    monkeypatch.setattr(step, "MOST_DENSE", 0)
    bands = of.Band(-24000, 150 - 204800 / numtaps, 0, 100), of.Band(150, 3000), of.Band(upper_edge, 24000, 0, 100)
    problem = of.Problem(numtaps, minimize=of.PeakError(*bands), structure=of.LinearPhase(complex_taps=True), fs=48000)
    design = problem.solve()
    assert measure.objective(design.taps, problem) == pytest.approx(optimum or design.lower_bound, rel=2e-4)


@pytest.mark.parametrize("numtaps", [201, pytest.param(1001, marks=pytest.mark.long)])
def test_a_low_delay_at_130_db(numtaps, monkeypatch):
    monkeypatch.setattr(step, "MOST_DENSE", 0)
    bands = of.Band(0, 0.27), of.Band(0.27 + 18 / numtaps, 1, 0)
    problem = of.Problem(numtaps, minimize=of.PeakError(*bands), structure=of.FreePhase(0.3 * (numtaps - 1)))
    design = problem.solve()
    assert design.lower_bound <= measure.objective(design.taps, problem) <= min(1.0001 * design.lower_bound, 3.2e-7)


@pytest.fixture
def operators_alone(monkeypatch):
    monkeypatch.setattr(step, "MOST_DENSE", 0)
    monkeypatch.setattr(CvxpySolver, "__call__", lambda *_: pytest.fail("the built-in solver gave up"))


@pytest.mark.parametrize("numtaps", [548, pytest.param(1644, marks=pytest.mark.long)])
def test_constraints_that_force_an_error_far_above_the_first_fits(numtaps, operators_alone):
    terms = of.PassbandRipple(0, 0.453, 4e-4), of.StepResponse(upper=1.068)
    problem = of.Problem(numtaps, minimize=of.SquaredError(of.Band(0.453 + 10.5 / numtaps, 1, 0)), subject_to=terms)
    design = problem.solve()
    measure.assert_meets(design.taps, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(design.lower_bound, rel=2e-4)


def test_a_lasting_jam_goes_straight_to_the_diagnosis(operators_alone):
    error = of.SquaredError(of.Band(0.425, 1, 0))
    terms = of.PassbandRipple(0, 0.4, 2e-4), of.StepResponse(upper=1.06), error <= 1e-6
    with pytest.raises(of.InfeasibleError, match="StepResponse"):
        of.Problem(401, minimize=error, subject_to=terms).solve()


@pytest.mark.long
def test_a_slope_held_very_near_zero_frequency_does_not_spoil_the_factor(operators_alone):
    bands = of.Band(0, 0.27), of.Band(0.27 + 2 * (80 - 13) / (14.6 * 3000), 1, 0)
    problem = of.Problem(3001, minimize=of.PeakError(*bands), subject_to=of.Monotone(0, 0.27))
    design = problem.solve()
    measure.assert_meets(design.taps, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(design.lower_bound, rel=2e-4)


@pytest.mark.long
def test_dense_rows_close_a_gap_that_operators_cannot():
    terms = of.PassbandRipple(0.4786, 0.6786, 2.2e-6), of.Custom(lambda fir: cp.abs(fir.taps[:10]) <= 5e-8)
    error = of.SquaredError(of.Band(0, 0.4687, 0), of.Band(0.6973, 1, 0))
    design = of.Problem(1494, minimize=error, subject_to=terms).solve()
    assert design.report.steps == ("dense interior point",)
    assert measure.objective(design.taps, design.problem) == pytest.approx(design.lower_bound, rel=2e-4)
