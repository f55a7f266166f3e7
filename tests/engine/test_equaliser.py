import tracemalloc

import numpy as np
import pytest
import scipy.signal

import optfir as of
from optfir.engine import solving
from optfir.engine.steps.equaliser import EqualiserStep
from tests import measure

MINIMUM, OWN = of.MinimumPhase(), (EqualiserStep.name,)
KNOTS = np.geomspace(20, 20_000, 60)
CURVE = of.MeasuredResponse(KNOTS, 10 ** ((5 * np.cos(1.7 * np.log(KNOTS)) - 12 * (KNOTS / 20_000) ** 2) / 10))
POINTS = of.Points(np.geomspace(20, 20_000, 480), CURVE)
AUDIBLE = of.Band(20, 20_000, CURVE)


def equaliser(numtaps, band, *constraints, fs=48_000):
    return of.Problem(numtaps, minimize=of.SquaredError(band), subject_to=constraints, structure=MINIMUM, fs=fs)


def cepstral(numtaps, fs):
    cepstrum = np.fft.irfft(np.log(CURVE(np.fft.rfftfreq(1 << 18, 1 / fs))))[: 1 << 17]
    return np.fft.irfft(np.exp(np.fft.rfft(np.r_[cepstrum[0], 2 * cepstrum[1:]], 1 << 18)))[:numtaps]


def spectrum(taps, fs):
    return np.fft.rfftfreq(1 << 20, 1 / fs), np.abs(np.fft.rfft(taps, 1 << 20))


def squared_error(taps, band, fs):
    if isinstance(band, of.Points):
        return np.sum(band.weight * (measure.magnitude(taps, band.frequencies, fs) - band.gain) ** 2)
    f, size = spectrum(taps, fs)
    error = measure.profile(band.weight, f, band.lo, band.hi) * (size - band.gain(f)) ** 2
    running = np.r_[0, np.cumsum(error[1:] + error[:-1])] / (1 << 20)
    return np.diff(np.interp([band.lo, band.hi], f, running))[0]


@pytest.mark.parametrize(
    ("numtaps", "band", "fs"),
    [
        (2048, of.Band(0, 24_000, CURVE, lambda f: 1 / CURVE(f)), 48_000),
        (1023, AUDIBLE, 44_100),
        (1024, of.Band(20, 20_000, CURVE, lambda f: CURVE(f) ** -2), 96_000),
        (128, AUDIBLE, 48_000),
        (2048, POINTS, 48_000),
        (1025, CURVE.points(), 48_000),
    ],
)
def test_an_equaliser_beats_the_cepstral_filter_with_a_modest_gain(numtaps, band, fs):
    design = equaliser(numtaps, band, fs=fs).solve()
    assert design.report.steps == OWN
    assert design.objective == pytest.approx(squared_error(design.taps, band, fs), rel=2e-3)
    assert design.objective * (1 - 1e-4) <= design.lower_bound <= design.objective
    assert design.objective < squared_error(cepstral(numtaps, fs), band, fs)
    f, size = spectrum(design.taps, fs)
    assert size.max() < 2 * CURVE.magnitude.max()
    if numtaps > 1000:  # between the points too
        assert np.abs(20 * np.log10(size / CURVE(f)))[(f > 3000) & (f < 20_000)].max() < 0.5
    assert np.log(size).mean() == pytest.approx(np.log(design.taps[0]), abs=1e-4)  # Jensen's test of minimum phase
    assert any("stray no further" in note for note in design.report.notes) == (band.lo > 0)


@pytest.mark.parametrize(
    "constraints",
    [
        [of.Gain(1000, float(CURVE(1000))), of.Mask(0, 24_000, upper=10)],
        [of.TransitionBound()],
        [of.Mask(0, 24_000, upper=2)],
        [of.Null(0)],
        [of.StopbandBound(22_000, 24_000, attenuation_db=50)],
    ],
)
def test_bounds_and_pins_stay_on_the_step(constraints):
    problem = equaliser(600, AUDIBLE, *constraints)
    design = problem.solve()
    assert design.report.steps == OWN
    if isinstance(constraints[0], of.TransitionBound):
        problem = problem.replace(subject_to=[of.Mask(0, 20, upper=CURVE), of.Mask(20_000, 24_000, upper=CURVE)])
    measure.assert_meets(design.taps, problem)


def test_a_mask_that_does_not_bind_changes_nothing():
    free, masked = (equaliser(500, AUDIBLE, *terms).solve() for terms in ([], [of.Mask(0, 24_000, upper=10)]))
    assert masked.objective == pytest.approx(free.objective, rel=1e-3)
    assert masked.report[1].price == 0


@pytest.mark.parametrize("edges", [(0, 24_000), (20, 20_000)])
def test_a_smooth_curve_is_met_to_round_off(edges):
    def bell(f):
        return np.abs(scipy.signal.freqz([1, -1.7, 0.8], [1, -1.8, 0.9], worN=f, fs=48_000)[1])

    design, f = equaliser(1000, of.Band(*edges, bell)).solve(), np.linspace(*edges, 5001)
    assert design.report.steps == OWN
    assert np.abs(measure.magnitude(design.taps, f, 48_000) - bell(f)).max() < 1e-8


def by_the_general_step(problem, monkeypatch):
    monkeypatch.setattr(solving, "FAST_STEPS", ())
    design = problem.solve()
    assert EqualiserStep.name not in design.report.steps
    return design


@pytest.mark.parametrize("seed", range(18))
def test_it_agrees_with_the_cone_step(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    numtaps = int(rng.integers(2, 50))
    curve = of.MeasuredResponse(np.linspace(0, 1, 9), rng.uniform(0.1, 10) * 10 ** (rng.normal(size=9) / 6))
    bands = [
        [of.Band(0, 1, curve, lambda f: curve(f) ** -2)],
        [of.Band(0, 0.4, curve), of.Band(0.4 + 0.5 / numtaps, 1, curve, 0.1)],
        [of.Points(np.linspace(0, 1, 200), curve)],
    ][seed % 3]
    constraints = [
        [],
        [of.Gain(0.2, 1.1 * float(curve(0.2)))],
        [of.Mask(0, 1, upper=0.8 * curve.magnitude.max())],
        [of.Mask(0.1, 0.3, lower=curve)],
        [of.PassbandRipple(0.5, 0.6, 0.01, gain=float(curve(0.55)))],
        [of.Gain(0, float(curve(0))), of.Gain(1, float(curve(1)))],
    ][seed // 3]
    problem = of.Problem(numtaps, minimize=2 * of.SquaredError(*bands), subject_to=constraints, structure=MINIMUM)
    ours, theirs = problem.solve(), by_the_general_step(problem, monkeypatch)
    assert (ours.report.steps, ours.report.notes) == (OWN, ())
    measure.assert_meets(ours.taps, problem)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    assert ours.lower_bound <= theirs.objective
    for own, other in zip(ours.report.rows[1:], theirs.report.rows[1:], strict=True):
        assert own.price == pytest.approx(other.price, rel=0.05, abs=1e-3 * ours.objective)


def test_the_notes_limit_holds_for_the_best_filter_with_twice_the_gain(monkeypatch):
    problem = of.Problem(80, minimize=of.SquaredError(of.Band(0, 0.7, lambda f: 1 + abs(f - 0.3))), structure=MINIMUM)
    design = problem.solve()
    words = design.report.notes[0].split()
    percent, cap = float(words[words.index("most") + 1].rstrip("%")), 2 * 1.4
    best = by_the_general_step(problem.add(of.Mask(0.7, 1, upper=cap)), monkeypatch)
    assert design.objective * (1 - percent / 100) <= best.objective < design.objective


@pytest.mark.parametrize("stopband", [of.StopbandBound(0.32, 1, 0.01), of.Mask(0.32, 1, upper=0.01)])
def test_the_guide_does_not_shape_a_lowpass(stopband):
    problem = of.Problem(260, minimize=of.SquaredError(of.Band(0, 0.3)), subject_to=stopband, structure=MINIMUM)
    design = problem.solve()
    assert measure.objective(design.taps, problem) < 1e-10
    measure.assert_meets(design.taps, problem)


def test_a_long_equaliser_needs_no_dense_matrix():
    tracemalloc.start()
    design = equaliser(16_384, of.Band(0, 24_000, CURVE)).solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert design.report.steps == OWN
    assert peak < 500e6
