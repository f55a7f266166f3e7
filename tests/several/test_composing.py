"""Terms, searches and other methods on expressions; and what is refused."""

import pickle

import cvxpy as cp
import joblib
import numpy as np
import pytest

import optfir as of
from tests import measure
from tests.several.examples import HIGH, LOW, MID, SMALL, STOPS, crossover, peak, response

DESIGN = SMALL.solve()
STOP = of.StopbandBound(0.9, 1, 0.1)
LOWPASS = of.Problem(15, subject_to=[of.PassbandRipple(0, 0.2, 0.03), of.StopbandBound(0.55, 1, 0.03)])
DRIFTING = LOWPASS.add(of.ForAll(0.6, 0.7, lambda p: of.StopbandBound(p, p + 0.1, 0.02)))


def said_of(expression, problem=LOWPASS):
    return problem.replace(subject_to=[term.on(expression) for term in problem.subject_to])


def margin(design):
    return max(peak(design[branch].taps, lo, hi) for branch, lo, hi in STOPS) / 10**-1.4


@pytest.mark.parametrize(
    "term",
    [
        of.Gain(1, 1),
        of.Null(0.2),
        of.DerivativeZero(1, 2),
        of.Monotone(0.4, 0.7, increasing=True),
        of.Mask(0, 1, -0.1, 1.001),
        of.PassbandRipple(0.65, 1, 0.02),
        of.StepResponse(-0.27, 0.27),
        of.LinearConstraint(np.eye(21)[:1], 0, 0),
    ],
    ids=lambda term: type(term).__name__,
)
def test_a_term_on_an_expression_is_met_and_named(term):
    design = SMALL.add(term.on(HIGH)).solve()
    measure.assert_meets(design[HIGH].taps, of.Problem(subject_to=term))
    assert design.report[-1].term == f"{term.label(2)} on 1 - low - mid"
    assert design[HIGH].problem.subject_to[-1] == term


def test_fixed_taps_of_a_sum_are_exact_to_its_round_off():
    taps = SMALL.add(of.Nyquist(2).on(HIGH)).solve()[HIGH].taps
    np.testing.assert_allclose(taps[::2], np.eye(11)[5] / 2, rtol=0, atol=measure.round_off(taps))


def test_a_price_is_the_slope_of_the_optimum():
    def solved(delta):
        return SMALL.add(of.Mask(0.3, 0.31, -delta, delta).on(LOW)).solve(tol=1e-7)

    slope = (solved(0.001).objective - solved(0.0011).objective) / 1e-4
    assert solved(0.00105).report[-1].price == pytest.approx(slope, rel=0.05)
    assert slope > 0


def test_a_users_function_gets_a_filter_for_each_expression():
    headroom = of.Custom(lambda a, b: cp.norm1(a.taps) + cp.norm1(b.taps) <= 2.7).on(LOW, HIGH)
    under = of.OnBand(0, 1, lambda a, b, f: cp.abs(a.amplitude(f)) + cp.abs(b.amplitude(f)) <= 1.02).on(LOW, MID)
    design, f = SMALL.add(headroom, under).solve(), np.linspace(0, 1, 5000)
    assert np.abs(design[LOW].taps).sum() + np.abs(design[HIGH].taps).sum() == pytest.approx(2.7, abs=1e-4)
    assert (np.abs(response(design[LOW].taps, f)) + np.abs(response(design[MID].taps, f))).max() <= 1.02 + 1e-12


def test_indexing_gives_a_filter_with_its_own_terms():
    assert [term.lo for term in DESIGN[MID].problem.subject_to] == [0, 0.6]
    assert DESIGN["mid"].report[2].achieved == pytest.approx(peak(DESIGN[MID].taps, 0.6, 1), rel=1e-4)
    assert np.array_equal(pickle.loads(pickle.dumps(DESIGN))[HIGH].taps, DESIGN[HIGH].taps)
    assert "low (21 taps, linear-phase), mid (21 taps" in str(DESIGN)


def test_the_least_order_is_proved_and_infeasibility_explained():
    design = of.minimum_order(SMALL)
    assert margin(design) == pytest.approx(design.objective, rel=1e-4)
    assert design.objective <= 1
    with pytest.raises(of.InfeasibleError, match="on 1 - low - mid") as caught:
        SMALL.replace(numtaps=design.numtaps - 2).solve()
    assert caught.value.factor > 1


def test_bisect_agrees_with_the_margin():
    found = of.bisect(lambda db: crossover((0.08, 0.25, 0.43, 0.6), db)[0].replace(numtaps=21), 20, 60, resolution=0.01)
    assert found.trace.value == pytest.approx(28 - 20 * np.log10(DESIGN.objective), abs=0.02)


def test_other_ways_to_solve_agree():
    assert margin(SMALL.solve(solver="CLARABEL")) == pytest.approx(DESIGN.objective, rel=2e-4)
    assert SMALL.solve(grid=np.linspace(0, 1, 301)).lower_bound == pytest.approx(DESIGN.objective, rel=5e-3)
    programme, taps = SMALL.to_cvxpy()
    assert programme.solve("CLARABEL") == pytest.approx(DESIGN.objective, rel=5e-3)
    assert SMALL.check({one: value.value for one, value in taps.items()}).objective == pytest.approx(
        programme.value, rel=0.02
    )
    assert SMALL.check(DESIGN).objective == SMALL.check({"low": DESIGN[LOW], MID: DESIGN[MID].taps}).objective
    with pytest.raises(of.SolverError, match="time limit") as caught:
        SMALL.solve(time_limit=1e-9)
    assert not caught.value.design[HIGH].ok


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.long)])
def test_a_sweep_keeps_each_points_variables_and_parameters(backend):
    level, limit, low = cp.Variable(), cp.Parameter(), of.Filter(9)

    def build(ripple):
        limit.value = ripple
        stop = of.OnBand(0.5, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= level).on(low)
        rest = of.OnBand(0, 0.2, lambda fir, f: cp.abs(fir.amplitude(f)) <= limit).on(1 - low)
        return of.Problem(minimize=of.Worst(of.Custom(lambda fir: level).on(low)), subject_to=[stop, rest])

    with joblib.parallel_config(backend):
        designs = of.sweep(build, {"ripple": [0.1, 0.01]}, n_jobs=2).designs
    for design in designs:
        assert design[level] == pytest.approx(peak(design[low].taps, 0.5, 1), rel=1e-3)
        assert design.problem.check(design).ok


@pytest.mark.long
def test_a_sweep_keeps_a_parameter_inside_for_all():
    limit = cp.Parameter()

    def build(top):
        limit.value = top
        return LOWPASS.add(of.ForAll(0, 1, lambda p: of.Custom(lambda fir: fir.taps[7] <= limit + p**2)))

    for top, design in zip((0.36, 0.35), of.sweep(build, {"top": [0.36, 0.35]}).designs, strict=True):
        assert design.taps[7] == pytest.approx(top, abs=1e-4)
        assert design.problem.check(design).ok


def test_methods_for_one_filter_take_a_filter():
    one = of.Filter(15)
    problem = said_of(one).replace(numtaps=None)
    assert of.minimum_transition(problem).trace.value == of.minimum_transition(LOWPASS).trace.value
    assert np.array_equal(of.quantize(problem.solve(), 8)[one].taps, of.quantize(LOWPASS.solve(), 8).taps)
    assert np.array_equal(
        of.classical.window(problem, "kaiser", grow=True).taps, of.classical.window(LOWPASS, "kaiser", grow=True).taps
    )


@pytest.mark.long
def test_searches_of_many_methods_take_a_filter():
    problem = said_of(of.Filter(15, of.LinearPhase())).replace(numtaps=None)
    assert [row["order"] for row in of.compare(problem)] == [row["order"] for row in of.compare(LOWPASS)]
    assert isinstance(of.compare(problem).designs["optimal minimum-phase"].problem.structure, of.MinimumPhase)
    assert of.multistage(problem, decimation=2).cost == of.multistage(LOWPASS, decimation=2).cost
    integers = of.quantize(DRIFTING.solve(), 8, time_limit=2)
    measure.assert_meets(integers.taps, LOWPASS.add(of.StopbandBound(0.6, 0.8, 0.02)))


@pytest.mark.long
def test_they_work_behind_a_fixed_filter():
    known = [0.25, 0.5, 0.25]
    problem = said_of(of.Fixed(known) * of.Filter(9))
    integers, sparse = of.minimum_bits(problem.solve()), of.minimum_nonzeros(problem)
    for design in (integers, sparse):
        measure.assert_meets(np.convolve(known, design.taps), LOWPASS)
    assert integers.fixed_point.bits < 8
    assert np.count_nonzero(sparse.taps) < 9
    narrowed = of.minimum_transition(problem)
    assert (edge := narrowed.problem.subject_to[1].term.lo) < 0.55
    assert peak(np.convolve(known, narrowed.taps), edge, 1) == pytest.approx(0.03, rel=1e-3)


@pytest.mark.parametrize(
    "method",
    [of.minimum_transition, of.minimum_nonzeros, of.multistage, of.compare, of.classical.window, of.classical.iir],
)
def test_they_refuse_what_they_would_ignore(method):
    with pytest.raises(of.SpecificationError, match=r"one (unknown )?filter"):
        method(SMALL)
    with pytest.raises(of.SpecificationError, match=r"cannot take ForAll\(0.6 to 0.7, StopbandBound\)"):
        method(DRIFTING)


def hidden(p):
    return STOP.on(MID if 0.45 < p < 0.55 else LOW)


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda: SMALL.add(STOP).solve(), r"StopbandBound.*several filters \(low, mid\).*term.on\(low\)"),
        (lambda: SMALL.add(of.Custom(lambda fir: fir.taps[0] == 0)).solve(), r"Custom.*several filters"),
        (lambda: SMALL.add(of.ForAll(0, 1, lambda p: STOP)).solve(), r"ForAll.*several filters"),
        (lambda: SMALL.add(STOP.on(LOW * MID)).solve(), r"on low \* mid.*multiplies.*Fixed.*refine"),
        (lambda: SMALL.add(of.StepResponse(-1, 2).on(LOW + of.Filter(4))).solve(), "half a sample.*all odd"),
        (lambda: SMALL.replace(numtaps=22).solve()[HIGH], "half a sample"),
        (lambda: SMALL.add(STOP.on(LOW + 0 * of.Filter(name="idle"))), "no term uses idle.*leave it out"),
        (lambda: DESIGN[of.Filter(name="other")], "no term of the design uses other"),
        (lambda: of.ForAll(1, 0, lambda p: STOP), "ForAll.*reversed; swap"),
        (lambda: SMALL.replace(numtaps=5001).solve(), "10,002 taps in all.*limit"),
        (lambda: DRIFTING.replace(numtaps=2049).solve(), "limit under ForAll"),
        (lambda: SMALL.add(STOP.on(LOW, MID)).solve(), "only a Custom or an OnBand"),
        (lambda: SMALL.add(STOP.on(LOW + of.Filter(5, of.MinimumPhase()))).solve(), "MinimumPhase filter in a sum"),
        (lambda: SMALL.add(STOP.on(of.Filter(name="low"))), "2 filters are named 'low'"),
        (lambda: SMALL.add(of.ForAll(0, 1, lambda p: STOP.on(of.Filter()))), "new Filter at each call"),
        (lambda: LOWPASS.add(of.ForAll(0, 1, hidden)).solve(), "speaks of mid at"),
        (lambda: SMALL.check({LOW: [1]}), "nothing for mid"),
        (lambda: DESIGN.taps, r"2 filters \(low, mid\).*design\['low'\]"),
        (lambda: of.quantize(DESIGN, 12), r"several filters.*design\[filter\]"),
        (lambda: of.minimum_bits(DESIGN), "several filters"),
        (lambda: of.classical.iir(LOWPASS).check(SMALL), "in an expression"),
    ],
)
def test_refusals_give_the_cause_and_the_remedy(act, words):
    with pytest.raises(of.SpecificationError, match=words):
        act()


def test_a_branch_that_runs_away_is_named():
    problem, (_, mid, _), _ = crossover((0.02, 0.15, 0.25, 0.8), 20)
    with pytest.warns(of.DesignWarning, match=r"The gain of mid reaches .*\.on\(mid\)"):
        design = problem.replace(numtaps=31).solve()
    assert peak(design[mid].taps, 0, 1) > 2


@pytest.mark.parametrize("as_expression", [False, True])
def test_a_null_whose_alias_is_in_the_passband_is_named_as_the_cause(as_expression):
    problem = of.Problem(21, subject_to=[of.PassbandRipple(0, 0.08, 0.01), of.Null(0.45)])
    if as_expression:
        problem = said_of(of.Fixed([0.25, 0.25, 0.25, 0.25]) * of.Filter().stretched(4), problem)
    else:
        problem = problem.replace(prefilter=of.Prefilter.cic(4, 3))
    with pytest.raises(of.InfeasibleError, match=r"Null\(0.45\).* is the cause.*cannot tell 0.45 from 0.05"):
        problem.solve()
