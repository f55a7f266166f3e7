"""The general step's bound is true or says what it covers, and hard problems have an answer."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import optfir as of
from tests import measure

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")
MINIMUM = of.MinimumPhase()
GRID_GAP = 3e-3  # the most by which the grid below understates an optimum


def cosines(f, count):
    return np.cos(np.pi * np.outer(f, np.arange(count)))


def grid(lo, hi, count):
    return lo + (hi - lo) * (1 - np.cos(np.linspace(0, np.pi, 200 + int(50 * count * (hi - lo))))) / 2


def least_peak(soft, hard):
    """min t with |rows @ x − target| ≤ t for the `soft` pairs, and ≤ 1 for the `hard`; infinite if there is none.

    It is stated on the rows' singular vectors, so that variables of any sane size are in reach.
    """
    rows, target = (np.concatenate(part) for part in zip(*soft, *hard, strict=True))
    is_soft = np.arange(len(rows)) < sum(len(own) for own, _ in soft)
    vectors, values, _ = np.linalg.svd(rows, full_matrices=False)
    vectors = vectors[:, values > 1e-10 * values[0]] * np.sqrt(len(rows))
    target = target - vectors @ (target @ vectors) / len(rows)
    matrix = np.vstack([np.column_stack([side * vectors, -1.0 * is_soft]) for side in (1, -1)])
    cost = np.eye(matrix.shape[1])[-1]
    found = scipy.optimize.linprog(cost, matrix, np.r_[~is_soft + target, ~is_soft - target], bounds=(None, None))
    assert found.status in (0, 2)
    return np.inf if found.status else found.fun


def assert_true_claims(problem, optimum):
    try:
        design = problem.solve()
    except of.InfeasibleError as error:
        assert optimum == np.inf or "leaves out" in str(error)
        return
    assert design.ok and design.objective == pytest.approx(measure.objective(design.taps, problem), 1e-3, 1e-12)
    if not any("lower bound covers" in note for note in design.report.notes):
        assert design.lower_bound <= optimum * (1 + GRID_GAP) + 1e-9


def masked(numtaps, count, free, passband, stop, delta):
    """A filter and a user's cosine series add up to 1 in the passband. The series is small outside its `free` range."""
    g, half = cp.Variable(count), numtaps // 2 + 1
    terms = [
        of.OnBand(0, free[0], lambda fir, f: cp.abs(cosines(f, count) @ g) <= delta),
        of.OnBand(free[1], 1, lambda fir, f: cp.abs(cosines(f, count) @ g) <= delta),
        of.OnBand(0, passband, lambda fir, f: cp.abs(1 - fir.amplitude(f) - cosines(f, count) @ g) <= delta),
    ]

    def rows(lo, hi, of_taps, of_series, target):
        f = grid(lo, hi, max(half, count))
        return np.hstack([of_taps * cosines(f, half), of_series * cosines(f, count)]), np.full(len(f), target)

    small = [rows(0, free[0], 0, 1 / delta, 0.0), rows(free[1], 1, 0, 1 / delta, 0.0)]
    optimum = least_peak([rows(stop, 1, 1, 0, 0.0)], [*small, rows(0, passband, 1 / delta, 1 / delta, 1 / delta)])
    return of.Problem(numtaps, minimize=of.PeakError(of.Band(stop, 1, 0)), subject_to=terms), optimum


def seeds(quick, count):
    return [pytest.param(seed, marks=[pytest.mark.long] * (seed >= quick)) for seed in range(count)]


@pytest.mark.parametrize(
    "numtaps", [25, *(pytest.param(n, marks=pytest.mark.long) for n in range(15, 46, 2) if n != 25)]
)
def test_a_users_series_beside_the_filter(numtaps):
    problem, optimum = masked(numtaps, 21, (0.04, 0.45), 0.3, 0.15, 0.02)
    design = problem.solve()
    assert design.objective == pytest.approx(0.05478 if numtaps == 25 else optimum, rel=GRID_GAP)
    assert design.report.steps == ("dense interior point",)


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_bounds_with_users_vector_variables(seed):
    rng = np.random.default_rng(seed)
    lo, passband = rng.uniform(0.02, 0.08), rng.uniform(0.2, 0.4)
    free, stop = (lo, passband + rng.uniform(0.05, 0.5)), rng.uniform(lo + 0.05, passband)
    numtaps, count = 2 * int(rng.integers(5, 20)) + 1, int(rng.integers(6, 40))
    assert_true_claims(*masked(numtaps, count, free, passband, stop, 10 ** rng.uniform(-3, -1.3)))


@pytest.mark.parametrize("seed", seeds(4, 24))
def test_bounds_with_wide_free_ranges(seed):
    rng = np.random.default_rng(seed)
    half, edge, delta = int(rng.integers(6, 36)), rng.uniform(0.05, 0.3), 10 ** rng.uniform(-3, -1)
    stop = edge + rng.uniform(0.5, 2.5) / half
    top = min(stop + rng.uniform(0.1, 0.5), 1)
    own = of.OnBand(0, edge, lambda fir, f: cp.square(fir.amplitude(f) - 1) <= delta**2)
    terms = [own if seed % 2 else of.PassbandRipple(0, edge, delta), of.StepResponse(-1e15, 1e15)]
    problem = of.Problem(2 * half - 1, minimize=of.PeakError(of.Band(stop, top, 0)), subject_to=terms)
    passband, stopband = cosines(grid(0, edge, half), half), cosines(grid(stop, top, half), half)
    hard = passband / delta, np.full(len(passband), 1 / delta)
    assert_true_claims(problem, least_peak([(stopband, np.zeros(len(stopband)))], [hard]))


@pytest.mark.parametrize(("gain", "power"), [(100, 0.01), (1, 1e-6), (100, 1e-5)])
def test_a_bound_on_a_power_is_proved_infeasible(gain, power):
    terms = [
        of.OnBand(0, 0.2183, lambda fir, f: cp.abs(fir.amplitude(f) - gain) <= 1e-3 * gain),
        of.OnBand(0.6788, 1, lambda fir, f: fir.power(f) <= power),
        of.Null(0.9173),
        of.StepResponse(upper=1.05 * gain),
    ]
    problem = of.Problem(
        20, minimize=of.SquaredError(of.Band(0, 0.2183, gain), of.Band(0.6788, 1, 0)), subject_to=terms
    )
    with pytest.raises(of.InfeasibleError, match="StepResponse"):
        problem.solve()


@pytest.mark.parametrize(("numtaps", "f"), [(20, 0.99), (22, 0.98), (21, 0.9)])
def test_a_double_null_in_a_power_at_its_floor(numtaps, f):
    terms = [of.PassbandRipple(0, 0.29, 0.005), of.Null(f), of.DerivativeZero(f)]
    problem = of.Problem(numtaps, minimize=of.SquaredError(of.Band(0.77, 1, 0)), subject_to=terms, structure=MINIMUM)
    design = problem.solve()
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) < 1e-12


@pytest.mark.parametrize(("numtaps", "limit"), [(25, 1e-15), (25, 2.5e-15), (25, 4e-15), (25, 1e-14), (23, 2.5e-15)])
def test_round_off_in_the_power_excuses_no_taps(numtaps, limit):
    energy = of.SquaredError(of.Band(0.8316, 1, 0))
    problem = of.Problem(numtaps, minimize=of.PeakError(of.Band(0, 0.3594)), structure=MINIMUM).add(energy <= limit)
    taps = problem.solve().taps
    reached = measure.objective(taps, problem.replace(minimize=energy))
    assert reached <= limit
    assert [problem.check(taps * np.sqrt(share * limit / reached)).ok for share in (0.99, 1.01)] == [True, False]
