"""Band bounds and pins at Remez's speed: the same answers as the general step, with no hand-over to it."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir import compat
from tests import measure

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")

PINS = [of.Gain(0, 1), of.Null(0.4), of.Null(0.55), of.Null(0.8)]
KNOTS = np.geomspace(20, 20_000, 60)
DECIBELS = 5 * np.cos(1.7 * np.log(KNOTS)) - 12 * (KNOTS / 20_000) ** 2


def stop_edge(numtaps, attenuation_db=80):
    return 0.27 + 2 * (attenuation_db - 13) / 14.6 / (numtaps - 1)


def lowpass(numtaps, *terms):
    bands = of.Band(0, 0.27), of.Band(stop_edge(numtaps), 1, 0)
    return of.Problem(numtaps, minimize=of.PeakError(*bands), subject_to=terms)


def bounded(numtaps, *terms, delta=1e-4, attenuation_db=80, structure=None):
    stopband = of.StopbandBound(stop_edge(numtaps, attenuation_db), 1, delta)
    problem = of.Problem(numtaps, minimize=of.PeakError(of.Band(0, 0.27)), subject_to=[stopband, terms])
    return problem.replace(structure=structure) if structure else problem


def solved(problem, most_rounds=16):
    """The design, which the exchange must reach alone and briskly."""
    design = problem.solve(time_limit=120)
    assert design.report.steps == ("Remez",)
    assert design.report.rounds <= most_rounds
    assert design.objective <= design.lower_bound * (1 + 1e-4)
    return design


def random_problem(seed):
    """Each band is minimised, bounded or masked, with some pins. Seeds cycle through the four types."""
    rng = np.random.default_rng(seed)
    numtaps, antisymmetric = 2 * int(rng.integers(15, 35)) + seed % 2, seed % 4 > 1
    first, *rest = rng.permutation(np.array(measure.random_bands(rng, numtaps, antisymmetric)))
    terms = []
    for band in rest:
        delta = 10 ** rng.uniform(-2.3, -1)
        ripple = of.PassbandRipple(band.lo, band.hi, delta, gain=band.gain)
        terms.append(
            ripple if rng.random() < 0.6 else of.Mask(band.lo, band.hi, band.gain - delta / 3, band.gain + delta)
        )
    f = rng.uniform(first.lo, first.hi)
    terms += [[], [of.Gain(f, first.gain)], [of.DerivativeZero(f, 2)]][seed % 3]
    structure = of.LinearPhase(antisymmetric)
    return of.Problem(
        numtaps, minimize=of.PeakError(first), subject_to=[terms, of.Mask(0, 1, -3, 3)], structure=structure
    )


@pytest.mark.parametrize("seed", range(24))
def test_it_agrees_with_cvxpy_on_optimum_prices_and_infeasibility(seed):
    problem = random_problem(seed)
    try:
        general = problem.solve(solver="CLARABEL")
    except of.InfeasibleError as expected:
        with pytest.raises(of.InfeasibleError) as caught:
            problem.solve()
        ours, theirs = (error.factor or error.miss for error in (caught.value, expected))
        assert ours == pytest.approx(theirs, rel=1e-3 if expected.factor else 2e-2)
        return
    design = solved(problem, most_rounds=25)
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(general.objective, rel=2e-4)
    assert design.lower_bound <= general.objective
    for ours, theirs in zip(design.report.rows[1:], general.report.rows[1:], strict=True):
        scale = general.objective / (theirs.required or 1)
        assert ours.price == pytest.approx(theirs.price, rel=0.05, abs=2e-3 * abs(scale))


@pytest.mark.parametrize("shorter", [2, 4, 11])
def test_it_proves_infeasibility_with_the_general_steps_factor(shorter):
    problem = measure.MASK_48K.replace(numtaps=36 - shorter, minimize=of.PeakError(of.Band(20e3, 24e3, 0)))
    factors = []
    for solver in (None, "CLARABEL"):
        with pytest.raises(of.InfeasibleError) as caught:
            problem.add(of.Gain(0, 1)).solve(solver=solver)
        factors.append(caught.value.factor)
    assert factors[0] == pytest.approx(factors[1], rel=2e-4)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (bounded(301, PINS), 1.181995e-4),
        (bounded(2001, PINS), 1.119696e-4),
        (lowpass(1001, of.Gain(0, 1), of.DerivativeZero(0, 4), of.Null(0.5), of.DerivativeZero(0.5)), 1.063051e-4),
        (of.Problem(3128, minimize=of.PeakError(of.Band(0, 1.8), of.Band(2.1, 64, 0)), fs=128), 1.14496e-6),
    ],
)
def test_known_optima_of_long_filters(problem, optimum):
    design = solved(problem)
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(optimum, rel=2e-4)


def test_a_constrained_filter_may_be_longer_than_a_dense_matrix_allows():
    problem = of.Problem(9001, minimize=of.PeakError(of.Band(0.25, 500)), subject_to=of.Null(0), fs=1000)
    design = solved(problem)
    assert abs(design.taps.sum()) < 1e-13
    assert measure.objective(design.taps, problem) == pytest.approx(design.lower_bound, rel=2e-4)


@pytest.mark.parametrize("numtaps", [100, 301, 1001])
@pytest.mark.parametrize(
    "terms",
    [
        [of.Gain(0, 1), of.Mask(0, 1, upper=1)],
        [of.Gain(0.1, 1), of.Mask(0, 1, upper=1)],
        [of.Null(0.5), of.Null(1), of.Mask(0, 1, lower=0)],
        [of.Null(0.5), of.Mask(0.5, 1, lower=0)],
        [of.DerivativeZero(0.1, 12), of.Null(0.6), of.Null(0.2 * 3)],
    ],
)
@pytest.mark.filterwarnings("ignore:Mask")
def test_pins_that_lie_on_a_bound_or_flatten_a_band(numtaps, terms):
    problem = lowpass(numtaps, terms)
    measure.assert_meets(solved(problem), problem)


@pytest.mark.parametrize(
    "function",
    [
        lambda fir, f: cp.abs(fir.amplitude(f)) <= 1e-4,
        lambda fir, f: [2 * fir.amplitude(f) <= 2e-4, fir.amplitude(f) >= -1e-4],
        lambda fir, f: cp.abs(fir.response(f)) <= 1e-4,
        lambda fir, f: fir.power(f) <= 1e-8,
    ],
)
def test_a_function_that_bounds_the_amplitude_is_a_box(function):
    problem = bounded(301, PINS)
    design = solved(problem.replace(subject_to=[of.OnBand(stop_edge(301), 1, function), PINS]))
    measure.assert_meets(design, problem)
    assert design.objective == pytest.approx(1.181995e-4, rel=2e-4)


def test_a_function_that_says_more_is_not_taken_for_a_box():
    def coupled(fir, f):
        return fir.amplitude(f) + fir.amplitude(f / 2) <= 1.0001

    design = lowpass(61, of.OnBand(0.45, 0.54, coupled)).solve()
    f, problem = np.linspace(0.45, 0.54, 999), design.problem
    assert "Remez" not in design.report.steps
    assert (measure.amplitude(design.taps, f, problem) + measure.amplitude(design.taps, f / 2, problem)).max() <= 1.0001


@pytest.mark.parametrize("numtaps", [*range(1001, 1602, 50), 2003])
def test_no_length_leaves_the_exchange(numtaps):
    gap = stop_edge(numtaps) - 0.27
    edges = [(0, 0.15, 0), (0.15 + gap, 0.35, 1), (0.35 + gap, 0.55, 0), (0.55 + gap, 0.75, 1), (0.75 + gap, 1, 0)]
    solved(lowpass(numtaps), most_rounds=8)
    solved(of.Problem(numtaps, minimize=of.PeakError(*(of.Band(*band) for band in edges))))


def test_the_drop_in_remez_stays_on_the_exchange(monkeypatch):
    monkeypatch.delattr("optfir.engine.steps.cone.ConeStep.next")
    taps = compat.remez(2003, [0, 0.1, 0.105, 1], [1, 0], weight=[1, 10], fs=2)
    problem = of.Problem(2003, minimize=of.PeakError(of.Band(0, 0.1), of.Band(0.105, 1, 0, 10)))
    assert measure.objective(taps, problem) == pytest.approx(solved(problem).lower_bound, rel=1e-4)


def test_a_measured_curve_with_kinks():
    def gain(f):
        return 10 ** (np.interp(f, KNOTS, DECIBELS) / 10)

    problem = of.Problem(4095, minimize=of.PeakError(of.Band(0, 24_000, gain, lambda f: 1 / gain(f))), fs=48_000)
    design = solved(problem)
    assert measure.objective(design.taps, problem) == pytest.approx(design.objective, rel=1e-3)


MINIMUM = of.MinimumPhase()


@pytest.mark.parametrize(("numtaps", "optimum"), [(301, 6.83257e-4), (1001, 6.47243e-4)])
def test_long_minimum_phase_lowpass(numtaps, optimum):
    problem = bounded(numtaps, attenuation_db=60, structure=MINIMUM)
    design = solved(problem)
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize(("attenuation_db", "numtaps"), [(145, 123), (170, 140), (200, 160)])
def test_minimum_phase_resamplers_past_the_reach_of_coefficients(attenuation_db, numtaps):
    terms = of.PassbandRipple(0, 20e3, ripple_db=0.01), of.StopbandBound(24e3, 48e3, attenuation_db=attenuation_db)
    problem = of.Problem(subject_to=terms, structure=MINIMUM, fs=96_000)
    design = of.minimum_order(problem)
    assert design.numtaps == numtaps
    measure.assert_meets(design, problem)
    assert measure.magnitude(design.taps, np.linspace(24e3, 48e3, 9999), 96_000).max() < 10 ** (-attenuation_db / 20)
    energy = np.cumsum(design.taps**2) - np.cumsum(design.taps[::-1] ** 2)
    assert energy.min() > -1e-12


def test_a_deep_minimum_phase_filter_keeps_its_pins():
    problem = bounded(151, of.Gain(0, 1), of.Null(0.7), of.Null(1), delta=1e-8, attenuation_db=100, structure=MINIMUM)
    design = solved(problem)
    assert measure.magnitude(design.taps, [0, 0.7, 1]) == pytest.approx([1, 0, 0], abs=1e-13)
    assert measure.magnitude(design.taps, np.linspace(stop_edge(151, 100), 1, 9999)).max() <= 1e-8


@pytest.mark.parametrize("kind", ["whole", "audible", "points"])
def test_a_minimum_phase_equaliser_beats_the_curves_cepstral_filter_with_a_sane_gain(kind):
    curve = of.MeasuredResponse(KNOTS, 10 ** (DECIBELS / 20))
    band = {"whole": of.Band(0, 24e3, curve), "audible": of.Band(20, 20e3, curve), "points": curve.points()}[kind]
    design = solved(of.Problem(1024, minimize=of.PeakError(band), structure=MINIMUM, fs=48_000), most_rounds=20)
    cepstrum = np.fft.irfft(np.log(curve(np.fft.rfftfreq(1 << 17, 1 / 48_000))))[:1024]
    cut = np.fft.irfft(np.exp(np.fft.rfft(np.r_[cepstrum[0], 2 * cepstrum[1:]], 1 << 17)))[:1024]
    f = KNOTS if kind == "points" else np.r_[KNOTS, np.linspace(band.lo, band.hi, 20_000)]
    ours, theirs = (np.abs(measure.magnitude(taps, f, 48_000) - curve(f)).max() for taps in (design.taps, cut))
    assert ours <= min(theirs, design.objective * (1 + 1e-9))
    assert measure.magnitude(design.taps, np.linspace(20, 24e3, 9999), 48_000).max() < 5


@pytest.mark.parametrize("seed", range(30))
def test_minimum_phase_problems_with_free_ranges_are_decided(seed):
    rng = np.random.default_rng(seed)
    numtaps = int(rng.integers(20, 70))
    bands = measure.random_bands(rng, numtaps | 1)
    first, *rest = rng.permutation(np.array(bands))[: max(len(bands) - seed % 2, 2)]
    terms = [of.PassbandRipple(b.lo, b.hi, 10 ** rng.uniform(-2.5, -1), gain=b.gain) for b in rest]
    problem = of.Problem(numtaps, minimize=of.PeakError(first), subject_to=terms, structure=MINIMUM)
    try:
        design = problem.solve()
    except of.InfeasibleError as error:
        assert error.factor > 1
        return
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(design.objective, rel=1e-3, abs=1e-7)


@pytest.mark.filterwarnings("ignore:Mask")
def test_round_off_beside_a_pin_does_not_inflate_the_bound():
    bands = of.Band(0, 0.69), of.Band(0.95, 1, 0, 10)
    problem = of.Problem(96, minimize=of.PeakError(*bands), subject_to=[of.Null(0.972), of.Mask(0, 1, lower=0)])
    design = problem.solve()
    assert design.lower_bound < 2.44e-10
    assert measure.objective(design.taps, problem) == pytest.approx(2.436e-10, rel=3e-3)


@pytest.mark.parametrize(("numtaps", "db", "width_db"), [(1001, 80, 70), (121, 160, 125), (300, 190, 140)])
def test_minimum_phase_keeps_pins_and_nulls_when_long_or_with_a_passband_at_round_off(numtaps, db, width_db):
    pins, delta = (of.Gain(0, 1), of.Null(0.7), of.Null(1)), 10 ** (-db / 20)
    design = bounded(
        numtaps, *pins, of.TransitionBound(), delta=delta, attenuation_db=width_db, structure=MINIMUM
    ).solve()
    assert design.report.steps == ("Remez",)
    assert design.objective < 5e-5
    assert measure.magnitude(design.taps, [0, 0.7, 1]) == pytest.approx([1, 0, 0], abs=1e-13)
    assert measure.magnitude(design.taps, np.linspace(stop_edge(numtaps, width_db), 1, 9999)).max() <= delta


def test_a_peak_of_a_wide_box_just_outside_a_narrow_one_does_not_stall_the_exchange():
    error = of.PeakError(of.Band(134 / 14_600, 0.6))
    design = solved(of.Problem(1001, minimize=error, subject_to=of.TransitionBound(), structure=of.LinearPhase(True)))
    assert measure.magnitude(design.taps, np.linspace(0.6, 1, 9999)).max() <= 1
    assert design.objective == pytest.approx(1.0057e-7, rel=1e-4)


@pytest.mark.parametrize(("numtaps", "terms"), [(100, []), (110, [of.DerivativeZero(0.47, 2), of.Gain(0.47, 1)])])
def test_a_deep_minimum_phase_bandpass_with_a_very_flat_passband(numtaps, terms):
    stopbands = [of.StopbandBound(0, 0.2279, attenuation_db=150), of.StopbandBound(0.7121, 1, attenuation_db=150)]
    error = of.PeakError(of.Band(0.37, 0.57))
    design = of.Problem(numtaps, minimize=error, subject_to=[stopbands, terms], structure=MINIMUM).solve()
    assert design.report.steps == ("Remez",)
    assert np.abs(measure.magnitude(design.taps, np.linspace(0.37, 0.57, 999)) - 1).max() < 1.89e-7
    assert measure.magnitude(design.taps, np.linspace(0, 0.2279, 9999)).max() <= 10**-7.5


@pytest.mark.parametrize(("numtaps", "edge", "optimum"), [(79, 0.3, 1.51776e-5), (80, 0.2 + 0.1, 1.14529e-5)])
def test_a_minimum_phase_highpass_with_a_fourfold_null_reaches_its_optimum(numtaps, edge, optimum):
    terms = of.StopbandBound(0, 0.2, 1e-4), of.Null(0), of.DerivativeZero(0, 3)
    taps = (
        of.Problem(numtaps, minimize=of.PeakError(of.Band(edge, 1)), subject_to=terms, structure=MINIMUM).solve().taps
    )
    assert np.abs(measure.magnitude(taps, np.linspace(edge, 1, 9999)) - 1).max() == pytest.approx(optimum, rel=2e-4)
