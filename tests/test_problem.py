import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal

import optfir as of
from optfir import units
from tests import measure
from tests.known import OPTIMA

PEAK, SQUARES = of.PeakError(*measure.LOWPASS), of.SquaredError(*measure.LOWPASS)


def test_the_package_lists_what_it_has():
    assert all(getattr(of, name).__doc__ for name in of.__all__)
    assert set(of.__all__) == {name for name in dir(of) if not name.startswith("_")}


def test_unit_conversions():
    assert units.loss_db_to_delta(0.1) == pytest.approx(0.011447, abs=1e-6)
    assert units.attenuation_db_to_delta(35) == pytest.approx(0.0177828, abs=1e-7)
    assert units.hz_to_radians(0.03, 300) == pytest.approx(0.0002 * math.pi)
    assert units.delta_to_ripple_db(0.1) == pytest.approx(20 * math.log10(1.1 / 0.9))
    assert units.ripple_db_to_delta(units.delta_to_ripple_db(0.1)) == pytest.approx(0.1)
    assert of.PassbandRipple(0, 1, loss_db=0.1, gain=-10).tolerance == pytest.approx(0.11447, abs=1e-5)


def test_a_problem_is_an_immutable_value():
    problem = of.Problem(31, subject_to=[[of.Null(0.5), [of.Null(0.6)]]])
    assert problem.add([of.Null(0.7)]).subject_to == (of.Null(0.5), of.Null(0.6), of.Null(0.7))
    assert problem.replace(numtaps=33) != problem == problem.add()
    with pytest.raises(AttributeError):
        problem.numtaps = 5


def test_a_design_goes_where_scipy_takes_taps():
    design = measure.MASK_48K.replace(numtaps=40).solve()
    f = np.array([0, 1234.5, 30_000, -700])
    np.testing.assert_allclose(design.response(f), scipy.signal.freqz(design, worN=f, fs=48_000)[1], atol=1e-14)
    assert design.group_delay(1000) == pytest.approx(19.5)
    assert np.array_equal(scipy.signal.lfilter(design, 1, np.eye(1, 40)[0]), design.taps)


def test_with_no_objective_the_margin_is_common():
    design = measure.MASK_48K.replace(numtaps=40).solve()
    for term in measure.MASK_48K.subject_to:
        assert 1 + measure.excess(design.taps, term, design.problem) / term.tolerance == pytest.approx(
            design.objective, rel=2e-4
        )


def test_masks_alone_share_the_margin():
    masks = of.Problem(41, subject_to=[of.Mask(0, 0.3, 0.95, 1.05), of.Mask(0.4, 1, -0.02, 0.02)])
    tolerances = masks.replace(subject_to=[of.PassbandRipple(0, 0.3, 0.05), of.StopbandBound(0.4, 1, 0.02)])
    np.testing.assert_allclose(masks.solve().taps, tolerances.solve().taps, atol=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        of.Problem(41, minimize=PEAK + np.float64(100) * SQUARES),
        of.Problem(41, minimize=PEAK, subject_to=SQUARES <= 3e-5),
        of.Problem(41, minimize=SQUARES, subject_to=2 * PEAK <= 0.024),
        of.Problem(41, minimize=SQUARES, subject_to=sum([PEAK, SQUARES / 0.01]) <= 0.0145),
        of.Problem(41, minimize=PEAK, subject_to=of.LinearConstraint(np.eye(41), lower=0)),
        of.Problem(41, minimize=PEAK, subject_to=[of.Gain(0, 1), of.DerivativeZero(0, 4), of.Nyquist(3)]),
        of.Problem(21, minimize=PEAK, subject_to=of.Mask(0, 1, upper=1), structure=of.FreePhase(6)),
        OPTIMA["monotone_passband"][0],
    ],
)
def test_the_loop_agrees_with_the_plain_cvxpy_problem(problem):
    design, (plain, taps) = problem.solve(), problem.to_cvxpy(np.linspace(0, 1, 4001))
    plain.solve("CLARABEL", tol_gap_abs=1e-12)
    assert measure.objective(design.taps, problem) == pytest.approx(design.objective, rel=1e-5)
    assert measure.objective(taps.value, problem) == pytest.approx(design.objective, rel=2e-3)
    for term in problem.subject_to:
        if hasattr(term, "limit"):
            assert measure.objective(design.taps, problem.replace(minimize=term.objective)) <= term.limit
        else:
            measure.assert_meets(design, problem.replace(subject_to=term))


@pytest.mark.parametrize(
    ("term", "objective"),
    [
        (lambda give: of.StopbandBound(0.4, 1, 0.003 + give), of.PeakError(of.Band(0, 0.3))),
        (lambda give: of.StepResponse(upper=1.03 + give), PEAK),
        (lambda give: of.Custom(lambda fir: cp.cumsum(fir.taps) <= 1.03 + give), PEAK),
        (lambda give: of.Custom(lambda fir: cp.norm1(fir.taps) <= 1.4 + give), SQUARES),
        (lambda give: of.Custom(lambda fir: cp.sum(fir.taps) == 1.1 - give), PEAK),
        (lambda give: of.OnBand(0.4, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= 0.02 + give), SQUARES),
        (lambda give: of.PeakError(of.Band(0.4, 1, 0)) <= 0.02 + give, SQUARES),
        (lambda give: 0.09 + give >= 1000 * SQUARES, PEAK),
        (lambda give: of.Gain(0, 1.1 - give), SQUARES),
        (lambda give: of.Custom(lambda fir: fir.taps[15] <= 0.3 + give), PEAK),
    ],
)
def test_the_price_is_what_relaxing_gains(term, objective):
    tight, loose = (
        of.Problem(31, minimize=objective, subject_to=[term(give), of.Mask(0, 1, -9, 9)]).solve(tol=1e-7)
        for give in (0, 2e-5)
    )
    assert tight.report[1].price == pytest.approx((tight.objective - loose.objective) / 2e-5, rel=0.02)
    assert tight.report[1].binds
    assert (tight.report[2].binds, tight.report[2].price) == (False, 0)


def test_check_judges_taps_of_any_length():
    good, bad = (scipy.signal.firwin(n, 8000, window=("kaiser", 6), fs=48_000) for n in (61, 30))
    assert measure.MASK_48K.check(good).ok
    row = measure.MASK_48K.check(list(bad))["StopbandBound"]
    assert not row.ok
    assert row.frequency == 10_000
    assert row.achieved_db == pytest.approx(-20 * np.log10(measure.magnitude(bad, 10_000, 48_000)[0]))


def test_check_sees_a_miss_of_one_part_in_a_million():
    taps = OPTIMA["textbook_17"][0].solve().taps
    peak = measure.magnitude(taps, np.linspace(0.62, 1, 400_001)).max()
    verdicts = [
        of.Problem(subject_to=of.StopbandBound(0.62, 1, peak * factor)).check(taps).ok
        for factor in (1 - 1e-6, 1 + 1e-6)
    ]
    assert verdicts == [False, True]


def test_check_reports_what_the_taps_cannot_be():
    minimum_phase = of.minimum_order(measure.MASK_48K.replace(structure=of.MinimumPhase()))
    report = measure.MASK_48K.add(of.Nyquist(3)).check(np.r_[minimum_phase.taps, np.zeros(minimum_phase.numtaps % 2)])
    assert [row.ok for row in report] == [True, True, True, False, False]
    assert report[-1].term == "LinearPhase: symmetric taps"


def test_a_missed_constraint_on_a_fixed_grid_warns():
    problem = OPTIMA["fixed_passband_ripple"][0]
    with pytest.warns(of.DesignWarning, match="PassbandRipple"):
        design = problem.solve(grid=np.linspace(0, 1, 64))
    assert not design.ok
    assert measure.excess(design.taps, problem.subject_to[0], problem) > 0


def test_names_stay_text_in_tables():
    problem = of.Problem(31, minimize=PEAK, subject_to=of.Null(0.5, name="<b>$x$\x1b[2J"), name="<script>")
    for item in (problem, problem.solve(), problem.solve().report):
        assert "&lt;b&gt;" in item._repr_html_()
        assert "<script>" not in item._repr_html_()
        assert "$x$" not in item._repr_html_()
        assert "\x1b" not in str(item)


def test_a_function_of_one_frequency_at_a_time():
    taps = [of.Problem(21, minimize=of.PeakError(of.Band(0, 0.8, cos))).solve().taps for cos in (math.cos, np.cos)]
    np.testing.assert_allclose(*taps, atol=1e-9)
