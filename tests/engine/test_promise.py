"""What a user gets when there is no good filter to return."""

import _thread
import math
import pickle
import re
import threading
import time
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir.engine.signals import Stalled
from tests import measure
from tests.known import OPTIMA

PEAK = of.PeakError(*measure.LOWPASS)
LOWPASS = of.Problem(31, minimize=PEAK)
SLOW = of.Problem(
    1501,
    minimize=of.PeakError(of.Band(0, 0.3), of.Band(0.306, 1, 0)),
    subject_to=[of.Null(0.5), of.StepResponse(upper=1.05)],
)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: of.Band(0, math.nan), "hi is nan"),
        (lambda: of.Band(0, 1, weight=-1), "weight"),
        (lambda: of.Band(0, 1, gain=[1, 2, 3]), "use Points"),
        (lambda: of.Points([0, 1], [1, 2, 3]), "3 entries for 2"),
        (lambda: of.StopbandBound(0.5, 0.4, 0.1, name="mine"), "mine.*reversed"),
        (lambda: of.StopbandBound(0.4, 0.5, attenuation_db=-60), "attenuation_db is -60"),
        (lambda: of.PassbandRipple(0, 1, 0.1, ripple_db=1), "exactly one"),
        (lambda: of.PassbandRipple(0, 1), "exactly one"),
        (lambda: of.Mask(0, 1), "no bound"),
        (lambda: of.Nyquist(1.5), "whole"),
        (lambda: of.Problem(0), "numtaps is 0"),
        (lambda: of.Problem(31, fs=0), "fs is 0"),
        (lambda: of.Problem(31, subject_to=PEAK), "objective <= "),
        (lambda: of.Problem(31, subject_to=lambda fir: fir), "Custom"),
        (lambda: of.Problem(31, structure=of.LinearPhase), "structure"),
        (lambda: of.Problem(31).solve(), "no terms"),
        (lambda: measure.MASK_48K.solve(), "minimum_order"),
        (lambda: -1 * PEAK, "not convex"),
        (lambda: LOWPASS.add(of.Null(1.5)).solve(), r"Null\(1.5\).*past Nyquist"),
        (lambda: LOWPASS.add(of.Null(-0.5)).solve(), "complex_taps"),
        (lambda: LOWPASS.add(of.Mask(0, 1, 2, 1)).solve(), "lower is above upper"),
        (lambda: LOWPASS.add(of.Gain(0, 1j)).solve(), "FreePhase"),
        (lambda: LOWPASS.add(of.LinearConstraint(np.eye(5), 0)).solve(), "5 columns for 31"),
        (lambda: LOWPASS.replace(numtaps=32).add(of.Nyquist(2)).solve(), "31 or 33"),
        (
            lambda: of.Problem(31, minimize=of.PeakError(of.Band(0, 1, 1, lambda f: 1 / f))).solve(),
            "inf at frequency 0",
        ),
        (
            lambda: of.Problem(32, minimize=of.PeakError(of.Band(0, 0.3, 0), of.Band(0.4, 1))).solve(),
            "type II.*31 or 33",
        ),
        (lambda: LOWPASS.replace(structure=of.LinearPhase(True)).solve(), "type III"),
        (lambda: LOWPASS.solve(solver="remez"), "CLARABEL"),
        (lambda: LOWPASS.replace(structure=of.FreePhase()).solve(solver="HIGHS"), "cones"),
        (lambda: LOWPASS.solve(tol=0), "tol"),
        (lambda: LOWPASS.solve(time_limit=-1), "time_limit"),
        (lambda: LOWPASS.solve(grid=100), "linspace"),
        (lambda: LOWPASS.check([1, math.nan]), "nan at index 1"),
        (lambda: LOWPASS.check(np.ones((3, 3))), "flat"),
    ],
)
def test_nonsense_is_refused(make, words):
    with pytest.raises(of.SpecificationError, match=words):
        make()


@pytest.mark.parametrize("objective", [None, of.SquaredError(of.Band(0, 6000))])
@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_infeasibility_names_the_conflict_and_its_size(objective, solver):
    problem = measure.MASK_48K.replace(numtaps=31, minimize=objective).add(of.Mask(0, 24000, -5, 5, name="bystander"))
    with pytest.raises(of.InfeasibleError, match=r"2\.35 times wider") as caught:
        problem.solve(solver=solver)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.terms == ("PassbandRipple(0 to 6000 Hz, 0.05 dB)", "StopbandBound(10000 to 24000 Hz, 60 dB)")
    passband, stopband = measure.MASK_48K.subject_to
    wider = [
        of.PassbandRipple(0, 6000, passband.tolerance * error.factor * 1.001),
        of.StopbandBound(1e4, 24e3, stopband.tolerance * error.factor * 1.001),
    ]
    measure.assert_meets(problem.replace(subject_to=wider).solve(), problem.replace(subject_to=wider))


@pytest.mark.parametrize(
    "other",
    [
        of.Null(0.1, name="b"),
        of.Mask(0, 0.2, upper=0.5, name="b"),
        of.Custom(lambda fir: fir.amplitude(0.1) <= 0.5, name="b"),
    ],
)
def test_hard_constraints_that_conflict(other):
    with pytest.raises(of.InfeasibleError) as caught:
        LOWPASS.add(of.Gain(0.1, 1, name="a"), other, of.Null(0.7)).solve()
    assert [term[0] for term in caught.value.terms] == ["a", "b"]
    assert caught.value.miss == pytest.approx(0.5, rel=0.02)


def test_an_impossible_limit_on_an_objective():
    energy = of.SquaredError(*measure.LOWPASS)
    with pytest.raises(of.InfeasibleError) as caught:
        LOWPASS.add(energy <= 1e-9).solve()
    assert caught.value.miss == pytest.approx(of.Problem(31, minimize=energy).solve().objective, rel=0.02)


def test_touching_bands_are_explained():
    with pytest.warns(of.DesignWarning, match=r"touch at 0\.3.*half the jump, 0\.5"):
        design = of.Problem(31, minimize=of.PeakError(of.Band(0, 0.3), of.Band(0.3, 1, 0))).solve()
    assert measure.objective(design.taps, design.problem) == pytest.approx(0.5, rel=1e-4)
    with pytest.raises(of.InfeasibleError, match="half the jump"):
        of.Problem(31, subject_to=[of.PassbandRipple(0, 0.3, 0.01), of.StopbandBound(0.3, 1, 0.01)]).solve()


def test_a_large_stray_gain_warns_with_its_cure():
    problem = OPTIMA["capped_transition"][0].replace(subject_to=[])
    with pytest.warns(of.DesignWarning, match=r"reaches 1401 .*0\.36 to 0\.402") as caught:
        design = problem.solve()
    assert caught[0].filename == __file__
    assert measure.magnitude(design.taps, np.linspace(0.36, 0.402, 999), 1).max() == pytest.approx(1401, abs=1)
    assert re.search(r"Mask\(.*\)", str(caught[0].message))[0] == "Mask(0.36, 0.402, lower=-1, upper=1)"


def test_taps_limited_by_round_off_say_so():
    problem = of.Problem(101, minimize=of.PeakError(of.Band(0, 0.1), of.Band(0.12, 0.3, 0)))
    with pytest.warns(of.DesignWarning, match="gain reaches"):
        design = problem.solve()
    assert "Round-off limits" in design.report.notes[0]
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-2)


@pytest.mark.filterwarnings("ignore:The gain reaches")
@pytest.mark.parametrize(
    "stopband", [of.StopbandBound(0.5, 1, 1e-3), of.OnBand(0.5, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= 1e-3)]
)
@pytest.mark.parametrize("kind", [of.PeakError, of.SquaredError])
def test_a_constrained_optimum_below_round_off(kind, stopband):
    design = of.Problem(201, minimize=kind(of.Band(0, 0.1)), subject_to=stopband).solve()
    assert np.abs(measure.magnitude(design.taps, np.linspace(0, 0.1, 999)) - 1).max() < 1e-11
    assert measure.magnitude(design.taps, np.linspace(0.5, 1, 9999)).max() <= 1e-3
    assert np.abs(design.taps).max() < 1
    assert "below round-off" in design.report.notes[0]


def test_an_optimum_that_is_not_unique_has_small_taps():
    design = of.Problem(21, minimize=of.PeakError(of.Band(0.2, 0.2)), subject_to=of.Mask(0.2, 0.2, upper=0.5)).solve()
    assert np.abs(design.taps).max() < 0.1
    assert "not unique" in design.report.notes[0]


@pytest.mark.parametrize(
    "terms",
    [[of.Gain(0.15, 1), of.Mask(0, 0.3, upper=1)], [of.Null(0.7), of.Mask(0, 1, lower=0)], [of.Mask(0.1, 0.1, 1, 1)]],
)
def test_constraints_that_leave_no_interior(terms):
    measure.assert_meets(LOWPASS.add(terms).solve(), LOWPASS.add(terms))


@pytest.mark.parametrize(
    "make", [lambda: of.Problem(131_073), lambda: SLOW.replace(numtaps=100_001).add(of.StepResponse(upper=2)).solve()]
)
def test_too_long_a_filter_is_refused_before_memory_is_taken(make):
    tracemalloc.start()
    with pytest.raises(of.SpecificationError, match="8,192"):
        make()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_the_time_limit_is_a_solver_error_with_the_best_design(solver):
    with pytest.raises(of.SolverError, match="time limit") as caught:
        SLOW.replace(numtaps=1201).solve(solver=solver, time_limit=0.5)
    design = caught.value.design
    assert not design.ok
    assert design.objective == pytest.approx(measure.objective(design.taps, SLOW), rel=1e-4)


def test_ctrl_c_stops_a_solve():
    threading.Timer(0.3, _thread.interrupt_main).start()
    finished = False
    with pytest.raises(KeyboardInterrupt):
        finished = SLOW.solve()
        time.sleep(1)
    assert not finished


def test_a_failed_solve_quotes_no_bound_above_a_filter_that_passes(monkeypatch):
    def overstated(self, candidate, verdict):
        if candidate.bound > 0:
            raise Stalled("forced")
        return replace(candidate, bound=2 * verdict.objective)

    monkeypatch.setattr("optfir.engine.solving.FAST_STEPS", ())
    monkeypatch.setattr("optfir.engine.steps.cone.ConeStep.next", overstated)
    problem = of.Problem(21, minimize=of.PeakError(*measure.LOWPASS))
    with pytest.raises(of.SolverError, match=r"against a lower bound of 0\. "):
        problem.solve()
