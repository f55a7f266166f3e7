"""Users' own variables and Parameters: a term holds only if values exist that meet it and their attributes."""

import pickle

import cvxpy as cp
import joblib
import numpy as np
import pytest

import optfir as of
from tests import measure

MINIMAX = of.Problem(45, minimize=of.PeakError(*measure.LOWPASS))
SHORT = of.Problem(21, minimize=of.PeakError(of.Band(0, 0.3), of.Band(0.5, 1, 0)))
PASSBAND = SHORT.replace(minimize=of.PeakError(of.Band(0, 0.3)))


def maker(inside, *shape, **attributes):
    """A function that gives a fresh variable at each call, or always the same one."""
    shared = cp.Variable(*shape, **attributes)
    return lambda: cp.Variable(*shape, **attributes) if inside else shared


def on_band(lo, hi, quantity, state, way, **attributes):
    """A bound on a quantity over a band; `state(x, slack)` writes it with an optional slack."""
    level = maker(way == "inside")

    def function(fir, f):
        if way == "direct":
            return state(quantity(fir, f), 0)
        if way == "alias":
            alias = cp.Variable(len(f), **attributes)
            return [alias == quantity(fir, f), state(alias, 0)]
        slack = cp.Variable(len(f)) if way == "slack" else level()
        return [state(quantity(fir, f), slack), slack >= 0]

    return of.OnBand(lo, hi, function)


def on_taps(quantity, state, way):
    alias, slack = maker(way == "alias", SHORT.numtaps), maker(way != "outside", nonneg=True)

    def function(fir):
        if way in ("alias", "outside"):
            taps = alias()
            return [taps == fir.taps, state(quantity(taps), slack() if way == "outside" else 0)]
        return state(quantity(fir.taps), 0 if way == "direct" else slack())

    return of.Custom(function)


def amplitude(fir, f):
    return fir.amplitude(f)


def cases(rng):
    """A problem, a built-in term that binds in it, and how to write that term in a given way."""
    edge, delta, low = rng.uniform(0.5, 0.6), 10 ** rng.uniform(-3.5, -2.5), rng.uniform(-2e-3, 0)
    top, stop = rng.uniform(1.02, 1.05), of.StopbandBound(edge, 1, delta)

    def capped(x, slack):
        return cp.abs(x) + slack <= delta

    return {
        "stopband": (PASSBAND, stop, lambda way: on_band(edge, 1, amplitude, capped, way)),
        "mask": (
            SHORT,
            of.Mask(0, 1, lower=low),
            lambda way: on_band(0, 1, amplitude, lambda x, slack: x - slack >= low, way),
        ),
        "step": (
            SHORT,
            of.StepResponse(upper=top),
            lambda way: on_taps(cp.cumsum, lambda x, slack: x + slack <= top, way),
        ),
        "free phase": (
            PASSBAND.replace(numtaps=15, structure=of.FreePhase(5)),
            stop,
            lambda way: on_band(edge, 1, amplitude, capped, way, complex=True),
        ),
        "minimum phase": (
            PASSBAND.replace(numtaps=13, structure=of.MinimumPhase()),
            stop,
            lambda way: on_band(edge, 1, of.Fir.power, lambda x, slack: x + slack <= delta**2, way),
        ),
    }


@pytest.mark.parametrize("way", ["direct", "alias", "slack", "inside", "outside"])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(cases(np.random.default_rng(0)))))
def test_every_way_of_writing_a_term_reaches_its_optimum_and_its_verdicts(seed, name, way):
    base, built_in, write = cases(np.random.default_rng(seed))[name]
    stated, own = base.add(built_in), base.add(write(way))
    best, design = stated.solve(), own.solve()
    measure.assert_meets(design, stated)
    assert measure.objective(design.taps, stated) == pytest.approx(best.objective, rel=2e-4)
    for scale in (0.999, 1.001):
        taps = scale * best.taps
        assert own.check(taps).ok == (measure.excess(taps, built_in, stated) <= 0) == (scale < 1)


def test_an_attribute_holds_at_each_frequency():
    problem = MINIMAX.add(of.OnBand(0, 1, lambda fir, f: fir.amplitude(f) == cp.Variable(len(f), nonneg=True)))
    taps = problem.solve().taps
    measure.assert_meets(taps, MINIMAX.add(of.Mask(0, 1, lower=0)))
    assert measure.objective(taps, problem) == pytest.approx(0.0087068, rel=1e-4)
    assert not problem.check(MINIMAX.solve().taps).ok


@pytest.mark.parametrize(
    ("attributes", "state", "most"),
    [
        ({"shape": (), "nonneg": True}, lambda x, s: x + s == 0.2, 0.2),
        ({"shape": (), "nonpos": True}, lambda x, s: x - s == 0.2, 0.2),
        ({"shape": 2, "bounds": [None, np.array([0.1, 0.2])]}, lambda x, y: x == cp.sum(y), 0.3),
        ({"shape": (2, 2), "symmetric": True}, lambda x, y: [x == y[0, 1], y[1, 0] <= 0.3], 0.3),
        ({"shape": (2, 2), "diag": True}, lambda x, y: [x == cp.sum(y), y <= 0.15], 0.3),
        ({"shape": (3, 3), "sparsity": ([0, 1], [2, 1])}, lambda x, y: [x == cp.sum(y), y <= 0.15], 0.3),
        ({"shape": (2, 2), "NSD": True}, lambda x, y: [x == y[0, 1], cp.diag(y) >= -0.3], 0.3),
        ({"shape": (), "imag": True}, lambda x, z: [x == cp.imag(z) + cp.real(z), cp.abs(z) <= 0.3], 0.3),
        ({"shape": (), "complex": True}, lambda x, z: [z == (3 + 4j) * x, cp.abs(z) <= 1.5], 0.3),
        ({"shape": (2, 2), "hermitian": True}, lambda x, z: [z[0, 1] == 1j * x, cp.imag(z[1, 0]) >= -0.3], 0.3),
        ({"shape": 2, "nonneg": True}, lambda x, y: [x <= y[0], cp.square(y[0] + cp.abs(y[1])) <= 0.09], 0.3),
    ],
    ids=lambda value: "-".join(list(value)[1:]) if isinstance(value, dict) else "",
)
def test_each_attribute_holds(attributes, state, most):
    inside, base = len(str(attributes)) % 2, SHORT.replace(numtaps=7)
    variable = maker(inside, **attributes)
    problem = base.add(of.Custom(lambda fir: state(fir.taps[3], variable())))
    taps = problem.solve().taps
    assert most - 1e-4 < taps[3] <= most + 1e-8
    assert problem.check(taps).ok
    assert not problem.check(1.001 * taps).ok


@pytest.mark.parametrize("objective", [of.PeakError, of.SquaredError])
def test_a_scalar_made_inside_has_one_value_on_the_band(objective):
    def problem(inside):
        level = maker(inside)

        def narrow(fir, f):
            s = level()
            return [fir.amplitude(f) >= s, fir.amplitude(f) <= s + 0.002]

        return of.Problem(45, minimize=objective(*measure.LOWPASS), subject_to=of.OnBand(0, 0.3, narrow))

    design = problem(True).solve()
    assert 0.00199 < np.ptp(measure.dense(design.taps, 0, 0.3, MINIMAX)[1]) <= 0.002
    assert design.objective == pytest.approx(problem(False).solve().objective, rel=1e-4)
    assert not problem(True).check(MINIMAX.solve().taps).ok


@pytest.mark.parametrize("inside", [True, False])
def test_a_gram_matrix_makes_the_amplitude_nonnegative(inside):
    matrix = maker(inside, (11, 11), PSD=True)

    def sum_of_squares(fir):
        gram = matrix()
        return [cp.sum(cp.diag(gram, k)) == fir.taps[10 + k] for k in range(-10, 11)]

    problem = SHORT.add(of.Custom(sum_of_squares))
    taps = problem.solve().taps
    measure.assert_meets(taps, SHORT.add(of.Mask(0, 1, lower=0)))
    assert measure.objective(taps, problem) == pytest.approx(0.015072, rel=1e-4)
    assert problem.check(taps if inside else SHORT.solve().taps).ok == inside


def test_an_alias_changes_nothing():
    f = np.linspace(0.4, 1, 60)
    for quantity, size, state in [
        (lambda fir: fir.taps, 45, lambda y: cp.norm1(y) <= 1.5),
        (lambda fir: fir.amplitude(f), 60, lambda y: cp.abs(y) <= 1e-3),
    ]:

        def aliased(fir, quantity=quantity, size=size, state=state):
            y = cp.Variable(size)
            return [y == quantity(fir), state(y)]

        direct = MINIMAX.add(of.Custom(lambda fir, quantity=quantity, state=state: state(quantity(fir))))
        taps = MINIMAX.add(of.Custom(aliased)).solve().taps
        assert direct.check(taps).ok
        assert MINIMAX.add(of.Custom(aliased)).check(taps).ok
        assert measure.objective(taps, direct) == pytest.approx(direct.solve().objective, rel=1e-4)


def test_a_term_that_fails_takes_no_other_with_it():
    taps = SHORT.solve().taps
    terms = [of.Custom(lambda fir, most=most: fir.taps[10] <= cp.Variable(bounds=[0, most])) for most in (0.1, 0.5)]
    assert [row.ok for row in SHORT.add(terms).check(taps).rows[1:]] == [False, True]


def test_variables_are_fitted_to_taps_of_any_phase():
    t, taps = cp.Variable(), np.array([1.0, 0.5, 0.1])
    peak = of.OnBand(0.5, 1, lambda fir, f: fir.amplitude(f) <= t)
    assert of.Problem(minimize=of.Custom(lambda fir: t), subject_to=peak).check(taps)["OnBand"].ok
    assert t.value == pytest.approx(measure.magnitude(taps, 0.5)[0], rel=1e-6)


def test_a_value_outside_an_atoms_domain_fails():
    problem = of.Problem(subject_to=of.OnBand(0, 0.3, lambda fir, f: cp.inv_pos(fir.amplitude(f)) <= 2))
    assert [problem.check([sign]).ok for sign in (1, -1)] == [True, False]


def test_a_grid_and_integer_taps_are_checked_with_the_best_variables():
    def capped(fir):
        sizes = cp.Variable(fir.numtaps)
        return [sizes == fir.taps, cp.norm1(sizes) <= 1.3]

    problem = SHORT.replace(numtaps=11).add(of.Custom(capped))
    fixed = of.quantize(problem.solve(), 6)
    assert fixed.ok
    assert np.abs(fixed.taps).sum() <= 1.3
    direct = problem.replace(subject_to=of.Custom(lambda fir: cp.norm1(fir.taps) <= 1.3))
    assert fixed.objective == pytest.approx(of.quantize(direct.solve(), 6).objective)
    floor = SHORT.add(of.OnBand(0, 1, lambda fir, f: fir.amplitude(f) >= cp.Variable(nonneg=True)))
    with pytest.warns(of.DesignWarning, match="OnBand"):
        assert not floor.solve(grid=np.linspace(0, 1, 41)).report["OnBand"].ok


SLICED = cp.Variable(10_000)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda fir, f: fir.amplitude(f) <= cp.min(fir.amplitude(f)) + 0.1, "depends on the others"),
        (lambda fir, f: fir.amplitude(f) <= np.linspace(1, 2, len(f)), "depends on the others"),
        (lambda fir, f: fir.amplitude(f) == SLICED[: len(f)], "depends on the others"),
        (lambda fir, f: fir.amplitude(f) <= cp.cumsum(cp.Variable(len(f))), "depends on the others"),
        (lambda fir, f: fir.amplitude(f) <= cp.diag(cp.Variable((len(f),) * 2, PSD=True)), "ambiguous"),
        (lambda fir, f: [fir.amplitude(one) <= 1 for one in f], "depends on f"),
        (lambda fir, f: fir.amplitude(f) <= cp.Variable(len(f), boolean=True), "integer variable at each"),
        (lambda fir, f: fir.amplitude(f) <= cp.Parameter(name="cap"), "Parameter cap has no value; set"),
    ],
)
def test_an_ambiguous_function_is_refused_by_name(function, words):
    problem = SHORT.add(of.OnBand(0, 1, function, name="mine"))
    for call in (problem.solve, problem.to_cvxpy, lambda: problem.check(np.ones(5))):
        with pytest.raises(of.SpecificationError, match=f"^mine: .*{words}"):
            call()


@pytest.mark.parametrize(
    "make",
    [
        lambda p: p * SHORT.minimize,
        lambda p: SHORT.minimize * p,
        lambda p: p >= SHORT.minimize,
        lambda p: of.StopbandBound(0.5, 1, p),
        lambda p: of.Mask(0, 1, upper=cp.hstack([p, p])),
        lambda p: of.Points([0.1, 0.2], [p, p]),
        lambda p: SHORT.add(of.StopbandBound(0.5, 1, lambda f: p)).solve(),
    ],
)
def test_a_parameter_is_no_number(make):
    with pytest.raises(of.SpecificationError, match=r"(PeakError|objective|StopbandBound|Mask|Points).*\.value"):
        make(cp.Parameter(value=0.1))


def shared_parameter():
    """A function that sets a Parameter, the cap on the centre tap; and a variable that copies that tap."""
    cap, centre = cp.Parameter(), cp.Variable()
    terms = [of.Custom(lambda fir: [centre == fir.taps[5], centre <= cap]), of.PassbandRipple(0, 0.3, 0.1)]
    problem = of.Problem(11, minimize=of.PeakError(of.Band(0.6, 1, 0)), subject_to=terms)

    def build(value):
        cap.value = value
        return problem

    return build, centre


def test_bisect_ends_with_the_parameter_at_the_value_found():
    build, centre = shared_parameter()
    for minimize in (build(0).minimize, None):

        def bounded(value, minimize=minimize):
            return build(value).replace(minimize=minimize).add(of.StopbandBound(0.6, 1, 0.1))

        design = of.bisect(bounded, 0.2, 0.6, resolution=0.02)
        assert centre.value == pytest.approx(design.taps[5], abs=1e-12)
        assert design.taps[5] <= design.trace.value < 0.45
        assert design.problem.check(design.taps).ok


def test_each_point_of_a_sweep_keeps_its_parameter():
    caps = [0.36, 0.33, 0.3]
    with joblib.parallel_config("threading"):
        designs = of.sweep(shared_parameter()[0], {"value": caps}, n_jobs=2).designs
    assert [design.taps[5] for design in designs] == pytest.approx(caps, abs=1e-4)
    assert all(design.problem.check(design.taps).ok for design in designs)


@pytest.mark.parametrize("inside", [True, False])
def test_each_point_of_a_sweep_keeps_a_parameter_in_a_variables_bounds(inside):
    cap = cp.Parameter()
    level = maker(inside, bounds=[0, cap])
    problem = PASSBAND.add(of.OnBand(0.5, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= level()))

    def build(value):
        cap.value = value
        return problem

    for design, value in zip(of.sweep(build, {"value": [1e-3, 1e-2]}).designs, [1e-3, 1e-2], strict=True):
        again = design.problem.solve().taps
        assert measure.magnitude(again, np.linspace(0.5, 1, 4001)).max() == pytest.approx(value, rel=1e-3)


def test_variables_from_another_process_are_told_apart():
    first = cp.Variable(nonneg=True)
    second = pickle.loads(pickle.dumps(first))  # the same id
    taps = SHORT.add(of.Custom(lambda fir: [first == fir.taps[10], second == -fir.taps[7]])).solve().taps
    assert taps == pytest.approx(SHORT.solve().taps, abs=1e-4)


@pytest.mark.parametrize("numtaps", [61, 81, 101])
def test_a_ripple_on_top_of_one_is_resolved_or_noted(numtaps):
    t, stop = cp.Variable(), of.StopbandBound(0.24, 1, attenuation_db=60)
    within = of.OnBand(0, 0.12, lambda fir, f: [cp.inv_pos(t) <= fir.amplitude(f), fir.amplitude(f) <= t])
    design = of.Problem(numtaps, minimize=of.Custom(lambda fir: t), subject_to=[within, stop]).solve()
    plain = of.Problem(numtaps, minimize=of.PeakError(of.Band(0, 0.12)), subject_to=stop)
    ratio = measure.objective(design.taps, plain) / plain.solve().objective
    assert ratio < 1.002 or (numtaps > 81 and any("ripple" in note for note in design.report.notes))


@pytest.mark.parametrize("delta", [1e-3, 1e-5])
def test_a_slack_in_a_curved_constraint_excuses_nothing(delta):
    def rooted(fir, f):
        y = cp.Variable(len(f))
        return [cp.abs(fir.amplitude(f)) <= cp.sqrt(y), y <= delta**2]

    taps = PASSBAND.add(of.StopbandBound(0.6, 1, delta)).solve().taps
    problem = PASSBAND.add(of.OnBand(0.6, 1, rooted))
    assert not problem.check(1.05 * taps).ok
    assert problem.check(0.999 * taps).ok
