from functools import reduce

import numpy as np
import pytest
import scipy.signal
from scipy.special import comb

import optfir as of
from optfir.classical import conversion, minimum_phase


def cascade(*stages):
    return reduce(np.convolve, stages)


def equiripple(numtaps):
    return scipy.signal.remez(numtaps, [0, 0.1, 0.1 + 4 / numtaps, 0.5], [1, 0])


def cic(decimation, stages):
    return cascade(*[np.ones(decimation) / decimation] * stages)


def maximally_flat(k):
    terms = (comb(k - 1 + n, n) * np.pad(cascade([1], *[[-0.25, 0.5, -0.25]] * n), k - 1 - n) for n in range(k))
    return cascade(sum(terms), cic(2, 2 * k))


def magnitude(taps):
    return np.abs(np.fft.rfft(taps, 1 << 19))


NOISE = np.random.default_rng(0).normal(size=5000)
TAPS = {
    "equiripple": equiripple(151),
    "even": equiripple(150),
    "long": equiripple(1501),
    "longer": scipy.signal.firwin(4201, 0.002, pass_zero=False),
    "200 dB": scipy.signal.firwin(701, 0.3, window=("kaiser", 21)),
    "halfband": scipy.signal.firwin(801, 0.5, window="blackman"),
    "hilbert": scipy.signal.remez(501, [0.01, 0.49], [1], type="hilbert"),
    "double zeros": cascade(equiripple(301), equiripple(301)),
    "triple zeros": cascade(*[equiripple(201)] * 3),
    "zeros at 0": cascade(equiripple(451), [1, -3, 3, -1]),
    "maximally flat": maximally_flat(10),
    "compensated cic": cascade(cic(128, 4), [-1, *[0] * 127, 6, *[0] * 127, -1]),
    "quantised": np.round(4096 * equiripple(601)),
    "noise": NOISE[:300],
    "room": NOISE * np.exp(-np.arange(5000) / 700),
}


@pytest.mark.parametrize("name", TAPS)
def test_the_magnitude_stays_and_the_energy_comes_first(name):
    taps = TAPS[name]
    result = minimum_phase(taps)
    before, after = magnitude(taps), magnitude(result)
    assert result.shape == taps.shape
    assert np.abs(after - before).max() < 1e-7 * before.max()
    assert 20 * np.log10(after[len(after) // 2 :].max() / before[len(before) // 2 :].max()) == pytest.approx(
        0, abs=0.01
    )
    assert (np.cumsum(result**2) - np.cumsum(taps**2)).min() > -1e-7 * (taps @ taps)
    # Jensen's formula, on a circle a little outside the zeros, holds only if none is further out.
    shrunk = result * np.exp(-2 / len(taps) * np.arange(len(taps)))
    size = np.abs(np.fft.fft(shrunk, 1 << 19))
    assert np.log(size).mean() == pytest.approx(np.log(abs(result[0])), abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_it_reflects_exactly_the_zeros_outside(seed):
    rng = np.random.default_rng(seed)
    zeros = rng.uniform(0.3, 0.9, 4) * np.exp(1j * rng.uniform(0, 2.5, 4))
    stages = [np.poly([zero, zero.conjugate()]) for zero in zeros]
    on_circle = cic(int(rng.integers(2, 5)), int(rng.integers(1, 5)))
    mixed = cascade(on_circle, *(stage[::-1] if rng.random() < 0.6 else stage for stage in stages))
    assert minimum_phase(mixed) == pytest.approx(cascade(on_circle, *stages), abs=1e-8)


@pytest.mark.parametrize(
    "taps", [[-3], [1, -1], [-1, 1], [1, 4, 6, 4, 1], cic(2, 30), cic(16, 5), cic(256, 3), np.ones(1000), [0, 0, 0]]
)
def test_minimum_phase_taps_come_back_as_they_are(taps):
    assert np.array_equal(minimum_phase(taps), taps)


@pytest.mark.parametrize("gain", [-1, 1e-300, 1e300])
def test_the_gain_and_its_sign_carry_over(gain):
    taps = equiripple(51)
    assert minimum_phase(gain * taps) / gain == pytest.approx(minimum_phase(taps), abs=1e-10)


def test_delay_moves_to_the_end_and_a_design_is_taps():
    assert minimum_phase([0, 0, 1, 3, 2, 0]) == pytest.approx([2, 3, 1, 0, 0, 0])
    design = of.Problem(21, minimize=of.PeakError(of.Band(0, 0.3), of.Band(0.5, 1, gain=0))).solve()
    assert np.array_equal(minimum_phase(design), minimum_phase(design.taps))


@pytest.mark.parametrize(
    ("taps", "message"),
    [
        ([1, 1j], "complex"),
        ([], "non-empty"),
        (np.eye(2), "flat"),
        ([1, np.nan], "finite"),
        (np.ones(1 << 18), "limit"),
    ],
)
def test_bad_taps_are_refused(taps, message):
    with pytest.raises(of.SpecificationError, match=message):
        minimum_phase(taps)


def test_a_result_that_falls_short_is_a_warning(monkeypatch):
    monkeypatch.setattr(conversion, "_attempts", lambda taps: [taps + 1e-4 * np.eye(1, len(taps))[0]])
    with pytest.warns(of.DesignWarning, match="changed the magnitude"):
        minimum_phase(equiripple(151))
