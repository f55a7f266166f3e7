import runpy
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir.terms import forms
from tests import measure
from tests.known import OPTIMA

LOWPASS = of.Problem(41, minimize=of.PeakError(*measure.LOWPASS))
DEEP = {
    "abs": lambda fir, f: cp.abs(fir.amplitude(f)) <= 1e-7,
    "two sides": lambda fir, f: [fir.amplitude(f) <= 1e-7, fir.amplitude(f) >= -1e-7],
    "power": lambda fir, f: fir.power(f) <= 1e-14,
    "response": lambda fir, f: cp.abs(fir.response(f)) <= 1e-7,
    "scaled": lambda fir, f: 1e7 * cp.abs(fir.amplitude(f)) - 1 <= 0,
    "maximum": lambda fir, f: cp.maximum(fir.amplitude(f), -fir.amplitude(f)) <= 1e-7,
    "scaled square": lambda fir, f: 2 * cp.square(fir.amplitude(f)) <= 2e-14,
}
RESTATED = [
    ("monotone_passband", of.OnBand(0, 0.3, lambda fir, f: fir.amplitude(f, derivative=1) <= 0)),
    ("no_overshoot", of.Custom(lambda fir: [cp.sum(fir.taps) == 1, cp.cumsum(fir.taps) <= 1])),
    *(pytest.param("fixed_stopband_140dB", of.OnBand(0.42, 1, function), id=name) for name, function in DEEP.items()),
]


@pytest.mark.parametrize(("name", "term"), RESTATED)
def test_own_term_reaches_the_built_in_optimum(name, term):
    problem, optimum = OPTIMA[name]
    design = problem.replace(subject_to=term).solve()
    assert measure.objective(design.taps, problem) == pytest.approx(optimum, rel=2e-4)
    measure.assert_meets(design, problem)
    assert design.report[1].binds


@pytest.mark.parametrize("attributes", [{}, {"pos": True}])
def test_a_variable_is_shared_between_terms(attributes):
    t = cp.Variable(**attributes)
    within = of.OnBand(0, 0.12, lambda fir, f: [cp.inv_pos(t) <= fir.amplitude(f), fir.amplitude(f) <= t])
    problem = of.Problem(
        21, minimize=of.Custom(lambda fir: t), subject_to=[within, of.StopbandBound(0.24, 1, attenuation_db=30)]
    )
    design = problem.solve()
    _, passband = measure.dense(design.taps, 0, 0.12, problem)
    assert design.objective == t.value == pytest.approx(1.05158, abs=5e-5)
    assert 1 / t.value <= passband.min() <= passband.max() <= t.value
    t.value = None
    assert problem.check(design.taps).objective == pytest.approx(max(passband.max(), 1 / passband.min()), abs=1e-6)


def test_a_variable_made_inside_the_function():
    def by_hand(fir):
        sizes = cp.Variable(fir.numtaps)
        return [fir.taps <= sizes, -fir.taps <= sizes, cp.sum(sizes) <= 1.4]

    design = LOWPASS.add(of.Custom(by_hand)).solve()
    assert np.abs(design.taps).sum() <= 1.4
    assert design.objective == pytest.approx(
        LOWPASS.add(of.Custom(lambda fir: cp.norm1(fir.taps) <= 1.4)).solve().objective, rel=1e-4
    )


def test_own_objective_reproduces_a_built_in_one():
    f, passband = np.linspace(0.5, 1, 300), of.PassbandRipple(0, 0.2, 1e-3)
    own = of.Problem(41, minimize=of.Custom(lambda fir: cp.sum_squares(fir.amplitude(f))), subject_to=passband)
    built_in = own.replace(minimize=of.SquaredError(of.Points(f, 0)))
    assert own.solve().objective == pytest.approx(built_in.solve().objective, rel=2e-4)


@pytest.mark.parametrize(
    ("function", "value"),
    [
        (lambda taps: cp.log_sum_exp(20 * taps), lambda taps: np.log(np.exp(20 * taps).sum())),
        (lambda taps: 20 * cp.lambda_max(cp.diag(taps)), lambda taps: 20 * taps.max()),
        (lambda taps: 15 * cp.pnorm(taps, 2.37, approx=False), lambda taps: 15 * np.linalg.norm(taps, 2.37)),
    ],
    ids=["exponential", "semidefinite", "power"],
)
def test_any_cone_agrees_with_plain_cvxpy(function, value):
    problem = LOWPASS.replace(numtaps=15).add(of.Custom(lambda fir: function(fir.taps) <= 6.5))
    design, (plain, _) = problem.solve(), problem.to_cvxpy(np.linspace(0, 1, 2001))
    assert 6.49 < value(design.taps) <= 6.5
    assert design.objective == pytest.approx(plain.solve(solver="CLARABEL"), rel=2e-4)


def test_a_jump_in_a_tolerance_is_found():
    def delta(f):
        return np.where(f < 0.6123, 1e-2, 1e-5)

    pieces = of.Problem(
        61,
        minimize=of.PeakError(of.Band(0, 0.3)),
        subject_to=[of.StopbandBound(0.4, 1, 1e-2), of.StopbandBound(0.6123, 1, 1e-5)],
    )
    for term in (
        of.StopbandBound(0.4, 1, delta),
        of.OnBand(0.4, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= delta(f)),
    ):
        design = pieces.replace(subject_to=term).solve()
        measure.assert_meets(design, pieces)
        assert design.objective == pytest.approx(pieces.solve().objective, rel=1e-4)


def test_an_equality_on_a_band():
    problem, optimum = OPTIMA["halfband_27"]
    mirrored = of.OnBand(0, 0.25, lambda fir, f: fir.amplitude(f) + fir.amplitude(0.5 - f) == 1)
    assert problem.replace(subject_to=mirrored).solve().objective == pytest.approx(optimum, rel=2e-4)


def test_a_subclass_has_the_built_ins_hooks():
    @dataclass(frozen=True)
    class Hum(of.Constraint):
        base: float

        def conditions(self, basis):
            return [of.Null(self.base), forms.Pin(2 * self.base)]

    class Leakage(of.Objective):
        def value(self, basis):
            return of.SquaredError(of.Band(0.4, basis.fs / 2, 0))

    design = of.Problem(
        31, minimize=Leakage(), subject_to=[of.PassbandRipple(0, 0.3, 0.01), Hum(0.45, name="hum")]
    ).solve()
    assert measure.magnitude(design.taps, [0.45, 0.9]).max() < 1e-14
    assert design.report["hum"].term == "hum: Hum()"


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (of.Custom(lambda fir: cp.norm1(fir.taps) >= 2, name="mine"), "not convex"),
        (of.Custom(lambda fir: fir.taps, name="mine"), "return cvxpy constraints"),
        (of.Custom(lambda fir: fir.amplitude(6000) <= 1, name="mine"), "past Nyquist"),
        (of.Custom(lambda fir: cp.norm2(fir.taps) <= cp.Variable(integer=True), name="mine"), "integer"),
        (of.OnBand(0, 1, lambda fir, f: cp.max(fir.amplitude(f)) <= 1, name="mine"), "one entry per frequency"),
        (of.OnBand(0, 1, lambda fir, f: fir.amplitude(f) <= np.nan * f, name="mine"), "NaN"),
    ],
)
def test_a_bad_term_is_refused_by_name(term, words):
    with pytest.raises(of.SpecificationError, match=f"^mine: .*{words}"):
        LOWPASS.add(term).solve()


def test_a_users_exception_is_kept_and_named():
    with pytest.raises(ZeroDivisionError, match="mine"):
        LOWPASS.add(of.Custom(lambda fir: 1 / 0, name="mine")).solve()


def test_an_unbounded_objective_is_refused():
    with pytest.raises(of.SpecificationError, match="no minimum"):
        of.Problem(21, minimize=of.Custom(lambda fir: fir.taps[0])).solve()


def test_the_pulse_has_limited_ringing():
    terms = runpy.run_path(str(measure.ROOT / "problems" / "pulse_shape.py"))["quiet_pulse"](4, 0.1)
    taps = of.Problem(33, fs=4, minimize=of.PeakError(of.Band(0.75, 2, 0)), subject_to=terms).solve().taps
    assert taps[::4].tolist() == [0, 0, 0, 0, 0.25, 0, 0, 0, 0]
    assert 0.0249 < np.abs(taps[:13]).max() <= 0.025


def test_a_steep_constraint_is_not_hidden_by_a_gentle_one():
    pins, edge = [of.Gain(0, 1), of.Null(0.4), of.Null(0.55), of.Null(0.8)], 0.3005936073
    base = of.Problem(301, minimize=of.PeakError(of.Band(0, 0.27)), subject_to=pins)
    own = of.OnBand(edge, 1, lambda fir, f: [1e4 * fir.amplitude(f) <= 1, fir.amplitude(f) >= -1e-4])
    measure.assert_meets(base.add(own).solve(), base.add(of.StopbandBound(edge, 1, 1e-4)))


@pytest.mark.parametrize(
    "state",
    [
        lambda steep, gentle: [steep <= 0, gentle <= 0],
        lambda steep, gentle: cp.vstack([steep, gentle]) <= 0,
        lambda steep, gentle: cp.maximum(steep, gentle) <= 0,
        lambda steep, gentle: 3 * cp.pos(steep) <= 0,
        lambda steep, gentle: steep + cp.Variable(steep.size, bounds=[0, 1e-9]) <= 0,
    ],
    ids=["two", "rows", "branches", "positive part", "slack"],
)
def test_a_miss_between_the_samples_shows_in_any_entry_of_a_function(state):
    taps = np.random.default_rng(0).standard_normal(151)
    taps = np.r_[taps, taps[-2::-1]]
    peak = measure.dense(taps, 0.1, 0.9, LOWPASS)[1].max()

    def capped(cap):
        return of.OnBand(0.1, 0.9, lambda fir, f: state(fir.amplitude(f) - cap, 1e-9 * fir.amplitude(f) - 1e-6))

    assert [LOWPASS.add(capped(peak * scale)).check(taps).ok for scale in (1 - 1e-7, 1 + 1e-4)] == [False, True]
