"""cvxpy's atoms in users' terms, at any scale: the optimum is reached, and the lower bound is never false."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir.engine.model.users import atoms
from tests import measure

MINIMAX = of.Problem(21, minimize=of.PeakError(*measure.LOWPASS))
PASSBAND = of.Problem(25, minimize=of.PeakError(of.Band(0, 0.3)))
ON_TAPS = {
    "huber": lambda x: cp.sum(cp.huber(x, 0.05)),
    "3-norm": lambda x: cp.pnorm(x, 3),
    "1.5-norm": lambda x: cp.pnorm(x, 1.5),
    "exact 3-norm": lambda x: cp.pnorm(x, 3, approx=False),
    "cubes": lambda x: cp.sum(cp.abs(x) ** 3),
    "squared norm1": lambda x: cp.norm1(x) ** 2,
    "groups": lambda x: cp.sum(cp.norm(cp.vstack([x[:-1], x[1:]]), 2, axis=0)),
    "nuclear": lambda x: cp.normNuc(cp.vstack([x[6:10], x[8:12]])),
    "ptp about round-off": lambda x: cp.ptp(x - 1e-17),
    "norm1 about 1e-12": lambda x: cp.norm1(x[3:] - 1e-12),
}
RISING = {  # with a magnitude, about its limit
    "huber": lambda a, limit: cp.huber(a, limit / 5),
    "power 1.5": lambda a, limit: a**1.5,
    "power 4": lambda a, limit: a**4,
    "sum": lambda a, limit: a**2 + limit * a,
    "barrier": lambda a, limit: -cp.log(2 * limit - a),
}


def by_hand(weight, function, limit=None):
    """The least of MINIMAX's error plus weight·function, under function ≤ limit, by plain cvxpy on a fine grid."""
    f, taps = np.r_[np.linspace(0, 0.3, 300), np.linspace(0.4, 1, 600)], cp.Variable(21)
    error = cp.norm_inf(np.cos(np.pi * np.outer(f, np.arange(21) - 10)) @ taps - (f < 0.35))
    constraints = [taps == taps[::-1], *([] if limit is None else [function(taps) <= limit])]
    return cp.Problem(cp.Minimize(error + weight * function(taps)), constraints).solve("CLARABEL")


def value(function, *numbers):
    return float(function(cp.Constant(numbers[0]), *numbers[1:]).value)


@pytest.mark.parametrize("way", ["limit", "epigraph", "penalty"])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(ON_TAPS)))
def test_an_atom_of_the_taps_agrees_with_plain_cvxpy(seed, name, way):
    function, free, level = ON_TAPS[name], MINIMAX.solve().taps, cp.Variable()
    limit = value(function, np.random.default_rng(seed).uniform(0.6, 1.05) * free)
    weight, stated = 0.05 / limit * (way == "penalty"), of.Custom(lambda fir: function(fir.taps))
    problem = {
        "limit": MINIMAX.add(of.Custom(lambda fir: function(fir.taps) <= limit)),
        "epigraph": MINIMAX.add(of.Custom(lambda fir: [function(fir.taps) <= level, level <= limit])),
        "penalty": MINIMAX.replace(minimize=MINIMAX.minimize + weight * stated),
    }[way]
    design, best = problem.solve(), by_hand(weight, function, None if weight else limit)
    reached = measure.objective(design.taps, MINIMAX) + weight * value(function, design.taps)
    assert design.lower_bound <= reached == pytest.approx(best, rel=5e-4)
    assert weight or value(function, design.taps) <= limit
    assert problem.check(design.taps).ok


@pytest.mark.parametrize("by_level", [False, True])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(RISING)))
def test_a_rising_function_of_the_magnitude_is_a_stopband(seed, name, by_level):
    delta, level = 10 ** np.random.default_rng(seed).uniform(-4.5, -2), cp.Variable()
    limit = value(RISING[name], delta, delta)

    def bounded(fir, f):
        left = RISING[name](cp.abs(fir.amplitude(f)), delta)
        return [left <= level, level <= limit] if by_level else left <= limit

    stated, design = PASSBAND.add(of.StopbandBound(0.6, 1, delta)), PASSBAND.add(of.OnBand(0.6, 1, bounded)).solve()
    measure.assert_meets(design, stated)
    assert design.lower_bound <= measure.objective(design.taps, stated)
    assert design.objective == pytest.approx(stated.solve().objective, rel=2e-4)


@pytest.mark.parametrize("name", ["huber", "3-norm", "cubes"])
def test_a_scale_guessed_far_too_small_proves_no_bound(name, monkeypatch):
    def too_small(self, expression):
        return size(self, expression) * (1e-8 if self._guesses and not self._shows(expression) else 1)

    size, function = atoms.Normaliser._size, ON_TAPS[name]
    monkeypatch.setattr(atoms.Normaliser, "_size", too_small)
    design = MINIMAX.replace(minimize=MINIMAX.minimize + 0.1 * of.Custom(lambda fir: function(fir.taps))).solve()
    assert design.objective == pytest.approx(by_hand(0.1, function), rel=5e-4)


def test_a_power_of_a_small_ripple_has_the_same_optimum():
    t, stated = cp.Variable(), MINIMAX.replace(numtaps=121)
    bands = [of.OnBand(b.lo, b.hi, lambda fir, f, b=b: cp.abs(fir.amplitude(f) - b.gain) <= t) for b in measure.LOWPASS]
    for power in (2, 4):
        taps = of.Problem(121, minimize=of.Custom(lambda fir, p=power: t**p), subject_to=bands).solve().taps
        assert measure.objective(taps, stated) == pytest.approx(stated.solve().objective, rel=1e-4)


def test_a_slack_bounds_a_small_square():
    f, level, base = np.linspace(0.4, 1, 100), cp.Variable(), PASSBAND.replace(numtaps=61)
    problem = base.add(of.Custom(lambda fir: [cp.sum_squares(fir.amplitude(f)) / 100 <= level, level <= 1e-9]))
    taps = problem.solve().taps
    assert 0.999e-9 < np.mean(measure.magnitude(taps, f) ** 2) <= 1e-9
    assert measure.objective(taps, base) == pytest.approx(0.023226, rel=2e-4)
    assert [problem.check(scale * taps).ok for scale in (0.9, 1, 1.001)] == [True, True, False]


@pytest.mark.parametrize("limit", [1e-10, 1e-13, 1e-16])
@pytest.mark.parametrize("way", ["direct", "less", "budget"])
def test_a_square_so_small_that_it_is_all_but_an_equality(limit, way):
    f = np.array([0.5, 0.52])
    notch = {
        "direct": of.Custom(lambda fir: cp.sum_squares(fir.amplitude(f)) <= limit),
        "less": of.Custom(lambda fir: cp.sum_squares(fir.amplitude(f)) - limit <= 0),
        "budget": of.Custom(lambda fir: cp.sum_squares(fir.amplitude(f))) <= limit,
    }[way]
    taps, nulled = MINIMAX.add(notch).solve().taps, MINIMAX.add(map(of.Null, f)).solve()
    assert np.sum(measure.magnitude(taps, f) ** 2) <= limit
    assert measure.objective(taps, MINIMAX) == pytest.approx(nulled.objective, rel=5e-4)


ENDS = np.r_[1.0, 1, np.zeros(19)]


@pytest.mark.parametrize("limit", [1e-12, 1e-16])
@pytest.mark.parametrize(
    ("tiny", "zero"),
    [
        (lambda x: cp.sum_squares(cp.neg(x)), lambda x: -x),
        (lambda x: cp.norm2(cp.pos(x - 0.2)) ** 2, lambda x: x - 0.2),
        (lambda x: cp.sum(cp.multiply(ENDS, cp.square(x))), lambda x: cp.abs(x[:2])),
        (lambda x: ENDS @ cp.abs(x) ** 2, lambda x: cp.abs(x[:2])),
        (lambda x: cp.sum(cp.square(x)[:2]), lambda x: cp.abs(x[:2])),
        (lambda x: cp.quad_form(x, np.diag(ENDS)), lambda x: cp.abs(x[:2])),
        (lambda x: cp.sum_squares(cp.multiply(ENDS, cp.abs(x))), lambda x: cp.abs(x[:2])),
    ],
)
def test_a_tiny_bound_confines_only_what_it_bounds(tiny, zero, limit):
    design = MINIMAX.add(of.Custom(lambda fir: tiny(fir.taps) <= limit)).solve()
    assert value(tiny, design.taps) <= limit
    assert design.objective == pytest.approx(by_hand(0, lambda x: cp.max(zero(x)), 0), rel=5e-4)


@pytest.mark.parametrize("dummy", [1, 1e6, 1e12])
def test_a_large_entry_excuses_no_small_one(dummy):
    levels, caps, weights = cp.Variable(2), np.array([1e-12, dummy]), np.array([1, dummy])
    for function in (
        lambda fir: [cp.square(fir.taps[:2]) <= levels, levels <= caps],
        lambda fir: cp.multiply(weights, fir.taps[:2]) <= np.array([1e-6, 0.5 * dummy]),
    ):
        problem = of.Problem(subject_to=of.Custom(function), structure=of.FreePhase())
        assert [problem.check([first, 0.5]).ok for first in (0.9e-6, 1.1e-6)] == [True, False]


levels, caps = cp.Variable(2), np.r_[1e-12, np.ones(20)]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: [cp.abs(x[:2]) <= levels, levels <= np.array([1e-3, 1e9])],
        lambda x: [x[:2] ** 4 <= levels, levels <= caps[:2]],
        lambda x: [x[0] ** 4 <= levels[0], cp.sum_squares(x) <= levels[1], levels[0] <= 1e-12, levels[1] <= 1],
        lambda x: x**4 <= caps,
    ],
)
def test_a_loose_cap_beside_a_tight_one_changes_nothing(function):
    capped = MINIMAX.add(of.Custom(lambda fir: function(fir.taps)))
    taps, best = capped.solve().taps, by_hand(0, lambda x: cp.abs(x[0]), 1e-3)
    assert abs(taps[0]) <= 1e-3
    assert measure.objective(taps, MINIMAX) == pytest.approx(best, rel=5e-4)


def test_a_tiny_bound_and_an_idle_one_in_one_function():
    both = of.Custom(lambda fir: [cp.sum_squares(fir.taps[:2]) <= 1e-14, cp.norm2(fir.taps[2:5]) <= 50])
    taps = MINIMAX.add(both).solve().taps
    assert taps[:2] @ taps[:2] <= 1e-14
    assert measure.objective(taps, MINIMAX) == pytest.approx(by_hand(0, lambda x: cp.norm2(x[:2]), 0), rel=5e-4)


@pytest.mark.parametrize("weight", [1e6, 1e9])
def test_a_heavy_squared_penalty_is_all_but_a_constraint(weight):
    penalty = of.Custom(lambda fir: weight * cp.sum_squares(cp.neg(fir.taps)))
    design = MINIMAX.replace(minimize=MINIMAX.minimize + penalty).solve()
    assert design.objective == pytest.approx(by_hand(0, lambda x: cp.max(-x), 0), rel=5e-4)


def test_a_remote_bound_waits_until_it_binds():
    huber = of.Custom(lambda fir: ON_TAPS["huber"](fir.taps) <= 0.1)
    taps = MINIMAX.add(huber, of.Custom(lambda fir: cp.pnorm(fir.taps, 3) <= 1e9)).solve().taps
    assert measure.objective(taps, MINIMAX) == pytest.approx(by_hand(0, ON_TAPS["huber"], 0.1), rel=5e-4)
    far = of.Problem(
        5, minimize=of.Custom(lambda fir: -fir.taps[2]), subject_to=of.Custom(lambda fir: cp.norm2(fir.taps) <= 1e6)
    )
    assert far.solve().taps[2] == pytest.approx(1e6, rel=1e-4)  # no warning: only the taps' own terms set the gain
    assert MINIMAX.add(of.Custom(lambda fir: cp.inv_pos(fir.taps) <= 1e4)).solve().taps.min() >= 1e-4


def test_a_gain_that_only_a_function_asks_for():
    gain, base = 2.0**15, of.Problem(27, minimize=of.PeakError(of.Band(0.6, 1, 0)))

    def near(fir, f):
        error = cp.abs(fir.amplitude(f) - gain)
        return error**2 + 10 * error <= 200

    stated, taps = base.add(of.PeakError(of.Band(0, 0.3, gain)) <= 10), base.add(of.OnBand(0, 0.3, near)).solve().taps
    assert np.abs(measure.magnitude(taps, np.linspace(0, 0.3, 5001)) - gain).max() <= 10
    assert measure.objective(taps, base) == pytest.approx(stated.solve().objective, rel=2e-4)


@pytest.mark.parametrize("gain", [1e-4, 1, 1e5])
def test_the_check_finds_variables_at_any_gain(gain):
    v, matrix, taps = cp.Variable(), cp.Variable((2, 2), symmetric=True), gain * np.array([0.25, 0.5, 0.25])
    for function in (
        lambda x, room: [cp.inv_pos(v) <= x[1], v <= room / taps[1]],
        lambda x, room: [cp.quad_over_lin(x, v) <= 1, v <= room * taps @ taps],
        lambda x, room: [cp.log_det(matrix) >= np.log(taps[0] * taps[1] / room), matrix << cp.diag(x[:2])],
    ):
        terms = [of.Custom(lambda fir, f=function, room=room: f(fir.taps, room)) for room in (0.99, 1.01)]
        assert [of.Problem(subject_to=term).check(taps).ok for term in terms] == [False, True]


def test_taps_on_the_edge_of_an_atoms_domain():
    taps = MINIMAX.add(of.Custom(lambda fir: cp.sum(cp.entr(fir.taps)) >= 1.8)).solve().taps
    assert taps.min() > -1e-7 * taps.max()
    assert measure.objective(taps, MINIMAX) == pytest.approx(0.2337, rel=1e-4)


def test_a_tiny_value_outside_an_atoms_domain_fails():
    problem = of.Problem(subject_to=of.OnBand(0, 1, lambda fir, f: cp.inv_pos(2e-9 - fir.amplitude(f)) <= 1e9))
    assert [problem.check([gain]).ok for gain in (0.9e-9, 1.1e-9, 3e-9)] == [True, False, False]


def test_a_power_cone_at_each_frequency():
    def above(fir, f):
        return cp.PowCone3D(fir.amplitude(f), np.ones(len(f)), np.full(len(f), 0.99), 0.3)

    stated, problem = MINIMAX.add(of.Mask(0, 0.3, lower=0.99 ** (1 / 0.3))), MINIMAX.add(of.OnBand(0, 0.3, above))
    taps = problem.solve().taps
    assert measure.objective(taps, stated) == pytest.approx(stated.solve().objective, rel=2e-4)
    assert [problem.check(scale * taps).ok for scale in (0.9999, 1.0001)] == [False, True]


def test_what_has_no_answer_is_refused_by_name():
    indicator = of.Custom(lambda fir: cp.transforms.indicator([fir.taps >= 0]), name="mine")
    for objective, words in [
        (MINIMAX.minimize + indicator, "^mine: .*it uses indicator; return"),
        (of.Custom(lambda fir: -cp.log(fir.taps[7]), name="mine"), "^mine: .*it has no minimum"),
    ]:
        with pytest.raises(of.SpecificationError, match=words):
            MINIMAX.replace(minimize=objective).solve()


def test_a_function_is_refused_by_name_where_no_term_states_a_gain():
    concave = of.Custom(lambda fir: cp.norm2(fir.taps) >= 1, name="mine")
    with pytest.raises(of.SpecificationError, match=r"^mine: .*not convex"):
        of.Problem(11, minimize=of.SquaredError(of.Band(0.5, 1, 0)), subject_to=concave).solve()
