"""The general step: degenerate problems, helper variables, and its Newton system."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal
import scipy.sparse

import optfir as of
from optfir.engine.model.users.conic import Conic
from optfir.engine.steps.cone.helpers import Elimination, find_local
from tests import measure

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")
DENSE = ("dense interior point",)


def lowpass(numtaps):
    return of.PeakError(of.Band(0, 0.27), of.Band(0.27 + 2 * 67 / 14.6 / (numtaps - 1), 1, 0))


def solved(problem, rounds=12):
    """A design by the dense solver alone, in few rounds, whose taps are as reported."""
    design = problem.solve()
    assert design.report.steps == DENSE
    assert design.report.rounds <= rounds
    measure.assert_meets(design, problem)
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-4)
    return design


def test_a_monotone_passband():
    design = solved(of.Problem(301, minimize=lowpass(301), subject_to=of.Monotone(0, 0.27)))
    assert design.objective == pytest.approx(0.0004354183, rel=1e-4)
    assert design.report.notes == ()


@pytest.mark.parametrize(("numtaps", "most"), [(80, 0.36803), (81, np.inf), (95, np.inf), (96, 0.36312)])
def test_a_monotone_passband_under_a_bounded_step_response(numtaps, most):
    terms = [of.PassbandRipple(0, 0.462, 0.00122), of.Monotone(0, 0.462), of.StepResponse(-0.114, 1.035)]
    design = solved(of.Problem(numtaps, minimize=of.PeakError(of.Band(0.544, 1, 0)), subject_to=terms))
    assert design.objective <= min(most, design.lower_bound * (1 + 1e-4))


def test_a_monotone_minimum_phase_passband_with_a_flat_point():
    terms = [of.PassbandRipple(0, 0.456, 0.0659), of.StopbandBound(0.502, 1, 0.2), of.Monotone(0, 0.456)]
    problem = of.Problem(93, minimize=of.PeakError(of.Band(0, 0.456)), subject_to=terms, structure=of.MinimumPhase())
    design = problem.add(of.DerivativeZero(0.048, 3)).solve()
    assert design.report.steps == DENSE
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(5.5756e-6, rel=3e-4)


def test_a_zero_slope_inside_a_monotone_band_is_an_inflection():
    terms = [of.Monotone(0, 0.211), of.DerivativeZero(0.151)]
    problem = of.Problem(21, minimize=of.PeakError(of.Band(0, 0.211), of.Band(0.762, 1, 0)), subject_to=terms)
    design = solved(problem)
    assert abs(measure.amplitude(design.taps, 0.151, problem, derivative=2)[0]) < 1e-13
    assert design.objective == pytest.approx(3.17607e-5, rel=1e-4)


@pytest.mark.parametrize("as_objective", [False, True])
@pytest.mark.parametrize(
    "function",
    [cp.norm1, cp.tv, lambda x: cp.max(cp.abs(x)), lambda x: cp.sum(cp.pos(-x)), lambda x: cp.sum_largest(x, 5)],
    ids=["norm1", "tv", "max", "pos", "sum_largest"],
)
def test_helper_variables_agree_with_plain_cvxpy(function, as_objective):
    numtaps, f = 41, np.r_[np.linspace(0, 0.25, 400), np.linspace(0.45, 1, 800)]
    taps = cp.Variable(numtaps)
    error = cp.abs(np.cos(np.pi * np.outer(f, np.arange(numtaps) - 20)) @ taps - (f < 0.3))
    if as_objective:
        bounds = [of.PassbandRipple(0, 0.25, 0.01), of.StopbandBound(0.45, 1, 0.01)]
        problem = of.Problem(numtaps, minimize=of.Custom(lambda fir: function(fir.taps)), subject_to=bounds)
        plain = cp.Problem(cp.Minimize(function(taps)), [error <= 0.01, taps == taps[::-1]])
    else:
        limit = 0.9 * function(cp.Constant(scipy.signal.firwin(numtaps, 0.35))).value
        bands = of.PeakError(of.Band(0, 0.25), of.Band(0.45, 1, 0))
        problem = of.Problem(numtaps, minimize=bands, subject_to=of.Custom(lambda fir: function(fir.taps) <= limit))
        plain = cp.Problem(cp.Minimize(cp.max(error)), [function(taps) <= limit, taps == taps[::-1]])
    design = problem.solve()
    assert design.report.steps == DENSE
    assert design.objective == pytest.approx(plain.solve(cp.CLARABEL), rel=1e-3)
    assert function(cp.Constant(design.taps)).value <= (design.objective if as_objective else limit) + 1e-12


@pytest.mark.parametrize("floor", [1e-4, 1e-6, 1e-9])
def test_a_reweighted_norm_reaches_its_bound(floor):
    bounds, weights = [of.PassbandRipple(0, 0.3, 0.01), of.StopbandBound(0.45, 1, 0.01)], np.ones(61)
    for _ in range(3):
        norm = of.Custom(lambda fir, weights=weights: cp.norm1(cp.multiply(weights, fir.taps)))
        design = of.Problem(61, minimize=norm, subject_to=bounds).solve()
        assert weights @ np.abs(design.taps) <= design.lower_bound * (1 + 1e-4)
        assert design.report.notes == ()
        weights = 1 / (np.abs(design.taps) + floor)


@pytest.mark.parametrize(
    ("bands", "term", "unique"),
    [
        ((of.Band(0, 0.8), of.Band(0.85, 1, 0, 10)), of.StepResponse(-5, 5), True),
        ((of.Band(0, 0.3), of.Band(0.32, 1, 0)), of.Custom(lambda fir: cp.norm1(fir.taps) <= 10), True),
        ((of.Band(0, 0.3), of.Band(0.35, 1, 0)), [of.Gain(0.1, 1.2), of.StepResponse(-5, 5)], False),
    ],
)
def test_only_an_optimum_that_leaves_the_taps_free_is_called_not_unique(bands, term, unique):
    notes = of.Problem(201, minimize=of.PeakError(*bands), subject_to=term).solve().report.notes
    assert any("not unique" in note for note in notes) != unique


@pytest.mark.parametrize("seed", range(10))
def test_minimum_phase_with_a_wide_free_range(seed):
    rng = np.random.default_rng(seed)
    numtaps, edge = int(rng.integers(12, 40)), rng.uniform(0.1, 0.4)
    stop = edge + 4 / numtaps
    stopband = of.Band(stop, stop + (1 - stop) * rng.uniform(0.3, 0.8), 0)
    terms = [of.PassbandRipple(0, edge, 0.05), of.Monotone(0, edge) if seed % 2 else of.Null(stop + 0.02)]
    problem = of.Problem(numtaps, minimize=of.SquaredError(stopband), subject_to=terms, structure=of.MinimumPhase())
    design = problem.solve()
    assert design.report.steps == DENSE
    measure.assert_meets(design, problem)
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-3, abs=1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_eliminating_helpers_solves_the_whole_system(seed):
    rng, count, width = np.random.default_rng(seed), 20, 6
    owners = np.repeat(np.arange(count), rng.integers(1, 5, count))
    tied = np.eye(count)[rng.permutation(owners)] * rng.standard_normal((len(owners), 1))
    columns = np.vstack([tied, np.zeros((10, count)), rng.standard_normal((seed % 2, count))])
    helpers, matrix = scipy.sparse.csr_array(columns), rng.standard_normal((len(columns), width))
    weights, right = 10 ** rng.uniform(-2, 2, len(columns)), rng.standard_normal(width + count)
    assert find_local(helpers, np.ones(len(columns), bool), np.zeros(len(columns), bool)).all()

    elimination = Elimination(matrix, helpers)
    normal = matrix.T * (weights * elimination.is_plain) @ matrix
    normal += sum((combine @ matrix).T * shares @ (combine @ matrix) for combine, shares in elimination.weigh(weights))
    dense = np.linalg.solve(normal, elimination.reduce(right[:width], right[width:]))
    whole = np.hstack([matrix, columns])
    expected = np.linalg.solve(whole.T * weights @ whole, right)
    np.testing.assert_allclose(np.r_[dense, elimination.complete(dense, right[width:])], expected, rtol=1e-7)


def test_a_piecewise_linear_function_is_lowered_once(monkeypatch):
    lowered, of_constraints = [], Conic.of
    monkeypatch.setattr(Conic, "of", lambda *arguments: lowered.append(1) or of_constraints(*arguments))
    design = of.Problem(41, minimize=lowpass(41), subject_to=of.Custom(lambda fir: cp.norm1(fir.taps) <= 1.3)).solve()
    assert len(lowered) == 1 < design.report.rounds
    assert np.abs(design.taps).sum() == pytest.approx(1.3, rel=1e-4)
