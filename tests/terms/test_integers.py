"""Users' boolean and integer variables, against the best of every choice that they could make."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir.engine.steps.integer import mixed
from optfir.support.deadline import OutOfTime
from tests import measure

LOWPASS = of.Problem(13, minimize=of.PeakError(of.Band(0, 0.2), of.Band(0.45, 1, 0)))


def at_most(count, used=None):
    def function(fir):
        on = cp.Variable(fir.numtaps, boolean=True) if used is None else used
        return [cp.abs(fir.taps) <= on, cp.sum(on) <= count]

    return of.Custom(function, name="few")


def test_a_count_of_taps_reaches_the_best_of_every_support():
    pairs = (np.eye(13)[list(dropped)] for dropped in combinations(range(6), 2))
    best = min(LOWPASS.add(of.LinearConstraint(rows, 0, 0)).solve().objective for rows in pairs)
    used = cp.Variable(13, boolean=True)
    problem = LOWPASS.add(at_most(9, used))
    design = problem.solve()
    assert np.count_nonzero(design.taps) == 9
    assert (used.value == (design.taps != 0)).all()
    assert design.lower_bound <= measure.objective(design.taps, problem) == pytest.approx(best, rel=1e-4)
    assert problem.check(design.taps).ok
    assert not problem.check(LOWPASS.solve().taps).ok
    assert np.count_nonzero(of.quantize(design, 5).integers) <= 9


@pytest.mark.parametrize("structure", [of.LinearPhase(), of.MinimumPhase()])
def test_a_boolean_chooses_between_two_bands(structure):
    first = cp.Variable(boolean=True)
    base, bands = LOWPASS.replace(numtaps=9, structure=structure), [(0.5, 0.6), (0.8, 0.9)]

    def quiet(off):
        if isinstance(structure, of.MinimumPhase):
            return lambda fir, f: fir.power(f) <= 1e-4 + off
        return lambda fir, f: cp.abs(fir.amplitude(f)) <= 1e-2 + off

    design = base.add(of.OnBand(*bands[0], quiet(1 - first)), of.OnBand(*bands[1], quiet(first))).solve()
    options = [base.add(of.StopbandBound(*band, 1e-2)) for band in bands]
    measure.assert_meets(design, options[1 - int(first.value)])
    assert measure.objective(design.taps, base) == pytest.approx(min(p.solve().objective for p in options), rel=2e-4)


def test_integer_variables_agree_with_quantize():
    problem = LOWPASS.replace(numtaps=9)
    design = problem.add(of.Custom(lambda fir: 16 * fir.taps == cp.Variable(9, integer=True))).solve()
    assert 16 * design.taps == pytest.approx(np.rint(16 * design.taps), abs=1e-14)
    assert design.objective == pytest.approx(of.quantize(problem.solve(), 5).objective)


def test_a_finite_set_is_a_choice():
    allowed = [0, 1 / 16, 1 / 8, 1 / 4, 1 / 2]
    taps = LOWPASS.replace(numtaps=5).add(of.Custom(lambda fir: cp.FiniteSet(fir.taps, allowed))).solve().taps
    every = (np.array([a, b, c, b, a]) for a in allowed for b in allowed for c in allowed)
    assert set(taps.round(12)) <= set(allowed)
    assert LOWPASS.check(taps).objective == pytest.approx(min(LOWPASS.check(one).objective for one in every))


def test_an_objective_of_booleans_under_free_phase():
    used = cp.Variable(8, boolean=True)
    terms = [of.Custom(lambda fir: cp.abs(fir.taps) <= used), of.Gain(0, 1), of.Null(0.5)]
    problem = of.Problem(8, minimize=of.Custom(lambda fir: cp.sum(used)), subject_to=terms, structure=of.FreePhase())
    design = problem.solve()
    measure.assert_meets(design, problem.replace(subject_to=terms[1:]))
    assert np.count_nonzero(design.taps) == design.objective == 2


def test_a_search_over_lengths_and_a_proof_that_no_choice_works():
    spec = of.Problem(subject_to=[of.PassbandRipple(0, 0.3, 0.03), of.StopbandBound(0.7, 1, 0.03)])
    design = of.minimum_order(spec.add(at_most(5)))
    measure.assert_meets(design, spec)
    assert np.count_nonzero(design.taps) <= 5
    with pytest.raises(of.InfeasibleError, match="times wider"):
        spec.replace(numtaps=7).add(at_most(3)).solve()
    with pytest.raises(of.InfeasibleError, match="integer variables"):
        LOWPASS.add(of.Custom(lambda fir: 2 * cp.Variable(integer=True) == 1)).solve()


def test_out_of_time_there_is_a_checked_design_and_its_bound(monkeypatch):
    def late(*args):
        raise OutOfTime("the time limit of 1 s ran out")

    problem = LOWPASS.add(at_most(9))
    best = problem.solve().objective
    monkeypatch.setattr(mixed.MixedStep, "next", late)
    with pytest.raises(of.SolverError, match=r"time limit.*lower bound") as caught:
        problem.solve()
    design = caught.value.design
    assert not design.ok
    assert np.count_nonzero(design.taps) <= 9
    assert 0 < design.lower_bound <= best <= design.objective * (1 + 1e-4)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"minimize": of.SquaredError(of.Band(0, 0.2))}, "SquaredError"),
        ({"structure": of.FreePhase()}, "PeakError"),
        ({"subject_to": [at_most(9), of.Custom(lambda fir: cp.norm2(fir.taps) <= 1, name="ball")]}, "ball"),
    ],
)
def test_a_cone_that_highs_lacks_is_refused_by_name(change, named):
    with pytest.raises(of.SpecificationError, match=f"^{named}.*not linear.*integer variables.*HiGHS"):
        LOWPASS.add(at_most(9)).replace(**change).solve()


@pytest.mark.parametrize(("depth", "optimum"), [(1e-3, 9.6482e-3), (1e-5, 2.96556e-2)])
def test_a_boolean_chooses_which_of_two_narrow_bands_is_deeper(depth, optimum):
    first = cp.Variable(boolean=True)
    terms = [
        of.StopbandBound(0.4, 1, attenuation_db=50),
        of.OnBand(0.5, 0.6, lambda fir, f: cp.abs(fir.amplitude(f)) <= depth + 1 - first),
        of.OnBand(0.6, 0.7, lambda fir, f: cp.abs(fir.amplitude(f)) <= depth + first),
    ]
    taps = of.Problem(31, minimize=of.PeakError(of.Band(0, 0.25)), subject_to=terms).solve().taps
    lo = 0.5 if first.value else 0.6
    assert measure.magnitude(taps, np.linspace(lo, lo + 0.1, 999)).max() <= depth * (1 + 1e-9)
    assert np.abs(measure.magnitude(taps, np.linspace(0, 0.25, 999)) - 1).max() == pytest.approx(optimum, rel=2e-4)
