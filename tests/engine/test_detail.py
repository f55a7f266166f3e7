"""Users' functions with far more detail than the filter has."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal

import optfir as of
from tests import measure

STOPBAND = of.Band(0.5, 1, 0)


def room(length, seed=0, echoes=0.15):
    """The knots of a room's magnitude up to 0.4, at which every peak lies, and the line through them."""
    taps = np.r_[1, echoes / np.sqrt(length) * np.random.default_rng(seed).normal(size=length - 1)]
    f, size = np.fft.rfftfreq(2 * length, 0.5), np.abs(np.fft.rfft(taps, 2 * length))
    return np.r_[f[f < 0.4], 0.4], lambda x: np.interp(x, f, size)


def equalising(gain, ripple):
    term = of.OnBand(0, 0.4, lambda fir, f: cp.abs(cp.multiply(gain(f), fir.amplitude(f)) - 1) <= ripple)
    return of.Problem(21, minimize=of.PeakError(of.Band(0.42, 1, 0)), subject_to=term)


@pytest.mark.parametrize("structure", [of.LinearPhase(), of.FreePhase(delay=8)])
def test_a_function_of_a_long_room_holds_at_every_knot(structure):
    f, gain = room(24_000)
    problem = equalising(gain, 0.6).replace(structure=structure)
    design = problem.solve()
    reached = np.abs(gain(f) * measure.amplitude(design.taps, f, problem) - 1).max()
    assert reached <= 0.6 and design.report.rows[1].achieved == pytest.approx(reached, rel=1e-5)


@pytest.mark.long
def test_a_room_that_is_too_uneven_is_proved_so():
    with pytest.raises(of.InfeasibleError):
        equalising(room(24_000, echoes=0.5)[1], 0.97).solve()


@pytest.mark.parametrize("seed", range(6))
def test_gains_weights_and_masks_are_measured_at_their_true_peaks(seed):
    f, curve = room(int(10 ** np.random.default_rng(seed).uniform(3, 4.5)), seed)
    taps = scipy.signal.firwin(31, 0.8)
    amplitude = measure.amplitude(taps, f, of.Problem())
    for band, error in (
        (of.Band(0, 0.4, curve), amplitude - curve(f)),
        (of.Band(0, 0.4, 0, curve), curve(f) * amplitude),
    ):
        assert of.Problem(minimize=of.PeakError(band)).check(taps).objective == pytest.approx(np.abs(error).max())
    row = of.Problem(subject_to=of.Mask(0, 0.4, upper=curve)).check(taps).rows[-1]
    assert row.achieved - row.required == pytest.approx((amplitude - curve(f)).max())


@pytest.mark.parametrize("delay", [8_366, 25_104, 60_001])
def test_an_echo_cannot_hide_by_aliasing(delay):
    band = of.Band(0, 1, lambda f: 1 + 0.1 * np.cos(np.pi * delay * f) * np.exp(-(((f - 0.4) / 0.05) ** 2)))
    assert of.Problem(minimize=of.PeakError(band)).check([1.0]).objective == pytest.approx(0.1)


def test_the_squared_error_against_a_room_is_its_integral():
    _, gain = room(50_000)
    f = np.linspace(0, 0.4, 2_000_001)
    report = of.Problem(minimize=of.SquaredError(of.Band(0, 0.4, gain))).check([1.0])
    assert report.objective == pytest.approx(np.trapezoid((gain(f) - 1) ** 2, f), rel=1e-4)


def test_endless_detail_warns_and_round_off_does_not(monkeypatch):
    monkeypatch.setattr("optfir.engine.check.detail.MOST_SITES", 50_000)
    wild, single = (lambda f: 1 + 0.1 * np.sin(1e12 * f * f)), (lambda f: np.cos(f.astype(np.float32)))
    with pytest.warns(of.DesignWarning, match="changes too fast with frequency"):
        of.Problem(11, minimize=of.SquaredError(of.Band(0, 0.4, wild), STOPBAND)).solve()
    assert not of.Problem(11, minimize=of.PeakError(of.Band(0, 0.4, single), STOPBAND)).solve().report.warnings
