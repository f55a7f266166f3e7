import cvxpy as cp
import numpy as np
import pytest
import scipy.signal

import optfir as of
from tests import measure
from tests.known import LENGTHS, OPTIMA

PEAK = of.PeakError(*measure.LOWPASS)


def minimum_phase(numtaps, **terms):
    return of.Problem(numtaps, structure=of.MinimumPhase(), **terms)


def test_a_channel_equaliser():
    channel = [0.3263, 0.10785, -0.13195, 0.9012, -0.3215, 0.0548, -0.3595, 0.2103, -0.00965, 0.33015]

    def gain(f):
        return scipy.signal.freqz(channel, worN=f, fs=2)[1]

    band = of.Band(0, 1, lambda f: 1 / gain(f), lambda f: np.abs(gain(f)))
    taps = of.Problem(30, minimize=of.PeakError(band), structure=of.FreePhase(delay=10)).solve().taps
    assert 0.09641 < np.abs(np.fft.fft(np.convolve(taps, channel) - np.eye(1, 39, 10)[0], 1 << 16)).max() < 0.09645


def test_the_report_gives_the_group_delay():
    design = OPTIMA["low_delay_31"][0].solve()
    delay = scipy.signal.group_delay((design.taps, 1), np.linspace(0, 0.06, 999), fs=1)[1]
    assert design.report.group_delay == pytest.approx((delay.min(), delay.max()), abs=1e-3)
    np.testing.assert_allclose(design.group_delay(np.linspace(0, 0.06, 999)), delay, atol=1e-9)


def test_a_fractional_delay():
    taps = of.Problem(24, minimize=of.PeakError(of.Band(0, 0.7)), structure=of.FreePhase(11.3)).solve().taps
    n = np.arange(100)
    np.testing.assert_allclose(
        scipy.signal.lfilter(taps, 1, np.sin(2 * n))[24:], np.sin(2 * (n - 11.3))[24:], atol=1e-5
    )


def test_the_117_tap_search_is_minimum_phase():
    design = of.minimum_order(LENGTHS["matlab_minphase_117"][0])
    assert design.numtaps == 117
    assert np.abs(np.roots(design.taps)).max() <= 1 + 1e-9


@pytest.mark.parametrize("decibels", [60, 100, 120, 140])
def test_deep_stopbands_hold_on_the_factored_taps(decibels):
    problem = minimum_phase(
        61, minimize=of.PeakError(of.Band(0, 0.3)), subject_to=of.StopbandBound(0.45, 1, attenuation_db=decibels)
    )
    design = problem.solve()
    assert measure.magnitude(design.taps, np.linspace(0.45, 1, 50_001)).max() <= 10 ** (-decibels / 20)
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-4)
    assert design.objective <= design.lower_bound * (1 + 1e-4) or "more than tol" in design.report.notes[-1]
    assert decibels > 100 or not design.report.notes


@pytest.mark.parametrize(
    "terms",
    [
        [of.Null(0.6), of.Null(1), of.Gain(0, 1)],
        [of.Null(0.6), of.DerivativeZero(0.6)],
        [of.Mask(0, 0.3, 0.999, 1.002), of.Monotone(0, 0.3)],
        [of.StopbandBound(0.6, 0.62, 2e-5)],
    ],
)
def test_constraints_on_the_magnitude(terms):
    problem = minimum_phase(41, minimize=PEAK, subject_to=terms)
    design = problem.solve()
    measure.assert_meets(design, problem)
    assert np.abs(np.roots(design.taps)).max() <= 1 + 1e-5
    assert measure.objective(design.taps, problem) <= design.lower_bound * (1 + 1e-4)


def test_peak_error_on_the_magnitude_agrees_with_bisection():
    def within(error):
        return minimum_phase(25, subject_to=[of.PassbandRipple(0, 0.3, error), of.StopbandBound(0.4, 1, error)])

    problem = minimum_phase(25, minimize=PEAK)
    assert problem.solve().objective == pytest.approx(of.bisect(within, 1e-3, 0.1).trace.value, rel=2e-4)
    assert problem.solve().objective == pytest.approx(
        np.sqrt(problem.to_cvxpy(np.linspace(0, 1, 1001))[0].solve("CLARABEL")), rel=2e-3
    )


def test_own_terms_on_the_power():
    built_in = minimum_phase(61, minimize=of.PeakError(of.Band(0, 0.3)), subject_to=of.StopbandBound(0.45, 1, 1e-5))
    design = built_in.replace(subject_to=of.OnBand(0.45, 1, lambda fir, f: fir.power(f) <= 1e-10)).solve()
    measure.assert_meets(design, built_in)
    assert design.objective == pytest.approx(built_in.solve().objective, rel=2e-4)


def test_stopband_energy_under_minimum_phase():
    problem = minimum_phase(41, minimize=of.SquaredError(of.Band(0.4, 1, 0)), subject_to=of.Mask(0, 0.3, 0.99, 1.01))
    design = problem.solve()
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(design.lower_bound, rel=1e-4)


SAMPLES = np.linspace(0, 1, 200)


def wavy(seed):
    shares = np.random.default_rng(seed).normal(scale=0.5, size=5)
    return np.exp(sum(share * np.cos(2.3 * (k + 1) * SAMPLES + k) for k, share in enumerate(shares)))


def squared_miss(taps, target):
    return ((measure.magnitude(taps, SAMPLES) - target) ** 2).sum()


@pytest.mark.parametrize(
    ("numtaps", "target"),
    [
        (15, np.where(SAMPLES < 0.6, 1 + 0.5 * np.abs(np.sin(9 * SAMPLES)), 0.2 * (SAMPLES < 0.8))),
        *((9, wavy(seed)) for seed in range(6)),
    ],
)
def test_least_squares_on_the_magnitude(numtaps, target):
    problem = minimum_phase(numtaps, minimize=of.SquaredError(of.Points(SAMPLES, target)))
    design = problem.solve()
    plain, _ = problem.to_cvxpy()
    with np.errstate(invalid="ignore"):  # cvxpy takes the root of a power a hair below zero
        plain.solve("CLARABEL")
    assert design.lower_bound <= squared_miss(design.taps, target) == pytest.approx(plain.solution.opt_val, rel=2e-4)


@pytest.mark.parametrize("room", [1.02, 1.5])
@pytest.mark.parametrize("seed", range(6))
def test_a_limit_on_the_squared_error_of_the_magnitude(seed, room):
    target = wavy(seed)
    error = of.SquaredError(of.Points(SAMPLES, target))
    limit = room * minimum_phase(9, minimize=error).solve().objective
    problem = minimum_phase(9, minimize=of.SquaredError(of.Band(0.8, 1, 0)), subject_to=error <= limit)
    taps = problem.solve().taps
    assert squared_miss(taps, target) <= limit

    lags = cp.Variable(9)

    def power(f):
        return np.cos(np.pi * np.outer(f, np.arange(9))) @ lags

    nodes, shares = np.polynomial.legendre.leggauss(40)
    within = cp.sum(power(SAMPLES)) - 2 * target @ cp.sqrt(power(SAMPLES)) + target @ target <= limit
    script = cp.Problem(
        cp.Minimize(0.1 * shares @ power(0.9 + 0.1 * nodes)), [within, power(np.linspace(0, 1, 5000)) >= 0]
    )
    assert measure.objective(taps, problem) == pytest.approx(script.solve("CLARABEL"), rel=1e-4)


def test_a_measured_target_with_a_free_top_octave():
    response = of.read_response(measure.ROOT / "problems" / "loudspeaker.csv").normalized(1000)
    problem = minimum_phase(63, minimize=of.PeakError(of.Band(20, 20_000, response.inverted(6))), fs=48_000)
    with pytest.warns(of.DesignWarning, match="20000 to 24000"):
        design = problem.solve()
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-3)


@pytest.mark.parametrize(
    ("structure", "term", "other"),
    [
        (of.MinimumPhase(), of.StepResponse(upper=1), "LinearPhase or FreePhase"),
        (of.MinimumPhase(), of.Nyquist(2), "LinearPhase or FreePhase"),
        (of.MinimumPhase(), of.Custom(lambda fir: fir.taps[0] <= 1), "LinearPhase or FreePhase"),
        (of.MinimumPhase(), of.OnBand(0, 1, lambda fir, f: fir.amplitude(f) <= 1), "fir.power"),
        (of.FreePhase(), of.Mask(0, 0.3, lower=0.9), "LinearPhase or MinimumPhase"),
        (of.FreePhase(), of.Monotone(0, 0.3), "LinearPhase or MinimumPhase"),
    ],
)
def test_a_term_that_is_not_convex_is_refused_by_name(structure, term, other):
    with pytest.raises(of.SpecificationError, match=f"^{type(term).__name__}.*not convex.*{other}"):
        of.Problem(31, minimize=PEAK, subject_to=term, structure=structure).solve()
