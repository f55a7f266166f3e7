"""The optimal methods of the textbooks, each against its closed form or worked figure."""

import numpy as np
import pytest
import scipy.integrate
import scipy.signal
import scipy.stats

import optfir as of
from tests import measure
from tests.known import OPTIMA


def cosines(f, numtaps):
    return np.cos(np.pi * np.outer(f, np.arange(numtaps) - (numtaps - 1) / 2))


def centred(numtaps):
    return np.arange(numtaps) - (numtaps - 1) / 2


def test_least_squares_on_a_grid_is_lstsq():
    grid = np.linspace(0, 1, 15 * 31)
    used = grid[(grid <= 0.3) | (grid >= 0.4)]
    design = of.Problem(31, minimize=of.SquaredError(*measure.LOWPASS)).solve(grid=grid)
    np.testing.assert_allclose(design.taps, np.linalg.lstsq(cosines(used, 31), 1.0 * (used <= 0.3))[0], atol=1e-12)


def test_a_real_target_makes_free_taps_symmetric():
    objective = of.SquaredError(*measure.LOWPASS)
    free = of.Problem(30, minimize=objective, structure=of.FreePhase()).solve()
    np.testing.assert_allclose(free.taps, of.Problem(30, minimize=objective).solve().taps, atol=1e-12)


def test_complex_least_squares_is_lstsq():
    rng = np.random.default_rng(0)
    f, target, weight = rng.uniform(-1, 1, 200), rng.normal(size=(200, 2)) @ [1, 1j], rng.uniform(1, 3, 200)
    structure = of.FreePhase(delay=4.5, complex_taps=True)
    design = of.Problem(20, minimize=of.SquaredError(of.Points(f, target, weight)), structure=structure).solve()
    rows = np.exp(1j * np.pi * np.outer(f, 4.5 - np.arange(20))) * np.sqrt(weight)[:, None]
    np.testing.assert_allclose(design.taps, np.linalg.lstsq(rows, target * np.sqrt(weight))[0], atol=1e-11)


@pytest.mark.parametrize("numtaps", [30, 31])
@pytest.mark.parametrize("antisymmetric", [False, True])
def test_integral_least_squares_of_every_type(numtaps, antisymmetric):
    bands = [of.Band(0.05, 0.26, (0.5, 1), (1, 3)), of.Band(0.34, 1, 0, 10)]
    design = of.Problem(numtaps, minimize=of.SquaredError(*bands), structure=of.LinearPhase(antisymmetric)).solve()
    nodes, shares = np.polynomial.legendre.leggauss(200)
    rows, targets = [], []
    for band in bands:
        f = band.lo + (band.hi - band.lo) * (nodes + 1) / 2
        root = np.sqrt(shares * (band.hi - band.lo) * measure.profile(band.weight, f, band.lo, band.hi))
        rows.append(root[:, None] * (np.sin if antisymmetric else np.cos)(-np.pi * np.outer(f, centred(numtaps))))
        targets.append(root * measure.profile(band.gain, f, band.lo, band.hi))
    np.testing.assert_allclose(design.taps, np.linalg.lstsq(np.vstack(rows), np.hstack(targets))[0], atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_squared_error_agrees_with_firls(seed):
    rng = np.random.default_rng(seed)
    numtaps = 2 * int(rng.integers(8, 150)) + 1
    bands = measure.random_bands(rng, numtaps)
    edges, gains = [(b.lo, b.hi) for b in bands], [(b.gain, b.gain) for b in bands]
    expected = scipy.signal.firls(numtaps, edges, gains, weight=[band.weight for band in bands])
    np.testing.assert_allclose(of.Problem(numtaps, minimize=of.SquaredError(*bands)).solve(), expected, atol=1e-9)


@pytest.mark.parametrize("numtaps", [31, 61, 121, 241])
def test_no_gap_gives_the_truncated_ideal_and_gibbs(numtaps):
    ideal = 0.3 * np.sinc(0.3 * centred(numtaps))
    for bands in ([of.Band(0, 0.3), of.Band(0.3, 1, 0)], [of.Band(0, 1, lambda f: np.where(f < 0.3, 1, 0))]):
        taps = of.Problem(numtaps, minimize=of.SquaredError(*bands)).solve().taps
        np.testing.assert_allclose(taps, ideal, atol=1e-12)
    assert measure.magnitude(taps, np.linspace(0, 0.3, 4000)).max() == pytest.approx(1.09, abs=0.012)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_spline_transitions_give_a_product_of_sincs(order):
    # The spline is the step smoothed `order` times by a box, which is Irwin and Hall's distribution.
    def target(f):
        return scipy.stats.irwinhall(order).sf((f - 0.26) / 0.08 * order)

    taps = of.Problem(31, minimize=of.SquaredError(of.Band(0, 1, target))).solve().taps
    n = centred(31)
    np.testing.assert_allclose(taps, 0.3 * np.sinc(0.3 * n) * np.sinc(0.04 * n / order) ** order, atol=1e-11)


@pytest.mark.parametrize("name", ["ls_null", "ls_notch"])
def test_equalities_agree_with_lagrange(name):
    problem = OPTIMA[name][0]
    half = np.arange(16)
    normal = sum(
        b.weight * scipy.integrate.quad_vec(lambda f: np.outer(*[np.cos(np.pi * f * half)] * 2), b.lo, b.hi)[0]
        for b in problem.minimize.bands
    )
    right = sum(
        b.weight * b.gain * scipy.integrate.quad_vec(lambda f: np.cos(np.pi * f * half), b.lo, b.hi)[0]
        for b in problem.minimize.bands
    )
    omega = np.pi * problem.subject_to[0].frequency
    rows = np.array([np.cos(omega * half), half * np.sin(omega * half)])[: len(problem.subject_to)]
    system = np.block([[normal, rows.T], [rows, np.zeros((len(rows),) * 2)]])
    expected = np.linalg.solve(system, np.r_[right, np.zeros(len(rows))])[:16]
    np.testing.assert_allclose(problem.solve().taps[15:] * np.where(half, 2, 1), expected, atol=1e-10)


@pytest.mark.parametrize("spacing", ["even", "uneven"])
def test_least_squares_from_samples(spacing):
    f = np.abs(np.fft.fftfreq(512, 0.5)) if spacing == "even" else np.random.default_rng(0).uniform(0, 1, 300)
    f = f[(f <= 0.4) | (f >= 0.5)]
    target, weight = (np.where(f <= 0.4, 1 / np.sinc(np.minimum(np.pi * f / 3, 0.5)), 0), np.where(f <= 0.4, 10, 1))
    design = of.Problem(31, minimize=of.SquaredError(of.Points(f, target, weight))).solve()
    expected, *_ = np.linalg.lstsq(cosines(f, 31) * np.sqrt(weight)[:, None], target * np.sqrt(weight))
    np.testing.assert_allclose(design.taps, expected, atol=1e-11)
    assert design.objective == pytest.approx(weight @ (cosines(f, 31) @ expected - target) ** 2)


def test_a_fixed_grid_claims_more_than_it_delivers():
    problem = OPTIMA["textbook_17"][0]
    with pytest.warns(of.DesignWarning, match="grid claims 0.0795"):
        design = problem.solve(grid=np.linspace(0, 1, 240))
    assert not design.ok
    assert design.lower_bound == pytest.approx(0.0795, abs=1e-4)
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-6)
    assert design.objective == pytest.approx(0.095, abs=1e-4)


@pytest.mark.parametrize("file", ["minimax_bandpass", "five_bands"])
def test_parks_mcclellan_shows_its_alternation(file):
    problem = of.read_problem(measure.ROOT / "problems" / f"{file}.toml")
    design = problem.solve()
    f = design.extremal_frequencies
    bands = [next(band for band in problem.minimize.bands if band.lo <= one <= band.hi) for one in f]
    errors = (measure.amplitude(design.taps, f, problem) - [b.gain for b in bands]) * [b.weight for b in bands]
    assert design.alternations == len(f) >= problem.numtaps // 2 + 2
    assert np.all(errors[1:] * errors[:-1] < 0)
    np.testing.assert_allclose(np.abs(errors), design.objective, rtol=1e-2)


@pytest.mark.parametrize(("at_zero", "at_nyquist"), [(5, 6), (9, 12), (15, 16)])
def test_derivative_zeros_give_the_maximally_flat_filter(at_zero, at_nyquist):
    terms = [of.Gain(0, 1), of.DerivativeZero(0, 2 * at_zero - 1), of.Null(1), of.DerivativeZero(1, 2 * at_nyquist - 1)]
    problem = of.Problem(2 * (at_zero + at_nyquist) - 1, subject_to=terms)
    f = np.linspace(0, 1, 99)
    herrmann = scipy.stats.binom.cdf(at_zero - 1, at_zero + at_nyquist - 1, np.sin(np.pi * f / 2) ** 2)
    np.testing.assert_allclose(measure.amplitude(problem.solve().taps, f, problem), herrmann, atol=1e-9)
