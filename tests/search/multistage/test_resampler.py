"""Resamplers, measured by tones through `filter`."""

import json
import math
from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.signal

import optfir as of
from optfir import cli
from tests import measure

SAMPLE = measure.ROOT / "tests" / "data" / "cascade_v2.json"
LOOSE = {"attenuation_db": 50, "ripple_db": 0.2}


@cache
def small():
    return of.resampler(44_100, 48_000, 12_000, **LOOSE)


def through(chain, rates, f, passband, allow_aliasing):
    """A complex tone's gain, and the size of all else that counts. `f` is a multiple of 1/8 of the rates' divisor."""
    step = math.gcd(*rates) / 8
    periods, settle = [round(rate / step) for rate in rates], math.ceil(len(chain.taps) / chain.fs * step)
    turns = round(f / step) * np.arange((settle + 2) * periods[0]) % periods[0] / periods[0]
    output = chain.filter(np.exp(2j * np.pi * turns))[settle * periods[1] :][: periods[1]]
    sizes, gain = np.abs(np.fft.fft(output)) / periods[1], None
    if f < rates[1] / 2:
        gain, sizes[round(f / step)] = sizes[round(f / step)], 0
    landing = np.abs(np.fft.fftfreq(periods[1], 1 / rates[1]))
    return gain, np.linalg.norm(sizes[landing <= passband] if allow_aliasing and f > passband else sizes)


def assert_resamples(chain, rates, passband, attenuation_db=100, ripple_db=0.01, allow_aliasing=False, tones=24):
    step, low = math.gcd(*rates) / 8, min(rates)
    edges = [0, passband, low / 2 - step, low / 2 + step, low - passband, chain.report[-1].frequency, rates[0] / 2]
    drawn = np.random.default_rng(0).uniform(0, [[passband], [rates[0] / 2]], (2, tones // 2)).ravel()
    for f in {math.floor(f / step) * step for f in [*edges, *drawn] if f <= rates[0] / 2}:
        gain, rest = through(chain, rates, f, passband, allow_aliasing)
        assert rest <= chain.report[-1].achieved * (1 + 1e-6) + 1e-14 and rest <= 10 ** (-attenuation_db / 20), f
        assert f > passband or abs(gain - 1) <= of.units.ripple_db_to_delta(ripple_db), f
    rate, work = rates[0], 0
    for stage in chain.stages:
        work, rate = work + np.count_nonzero(stage.taps) * rate / stage.down, rate * stage.up / stage.down
    assert chain.ok and (rate, work / max(rates)) == pytest.approx((rates[1], chain.cost))


@pytest.mark.parametrize(
    ("rates", "options", "most"),
    [
        ((44_100, 48_000), {"attenuation_db": 140}, 133),
        pytest.param(
            (192_000, 44_100),
            {"attenuation_db": 80, "ripple_db": 0.002, "allow_aliasing": True},
            27,
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_audio_converters_beat_the_published_costs(rates, options, most):
    chain = of.resampler(*rates, 20_000, **options)
    assert_resamples(chain, rates, 20_000, **options)
    assert chain.cost <= most


@pytest.mark.long
@pytest.mark.parametrize("allow_aliasing", [False, True])
@pytest.mark.parametrize("rates", [(8_000, 44_100), (44_100, 8_000), (48_000, 8_000), (8_000, 40_000), (12_000, 8_000)])
def test_other_rates(rates, allow_aliasing):
    chain = of.resampler(*rates, 2_800, allow_aliasing=allow_aliasing, **LOOSE)
    assert_resamples(chain, rates, 2_800, allow_aliasing=allow_aliasing, **LOOSE)
    assert chain.cost <= 1.1 * chain.single_cost


def test_equal_rates_leave_the_signal_alone():
    chain, x = of.resampler(8_000, 8_000, 4_000), np.arange(5.0)
    assert chain.ok and np.array_equal(chain.filter(x), x) and np.array_equal(chain.stream()(x), x)


def test_with_no_time_a_window_still_passes():
    chain = of.resampler(8_000, 12_000, 3_000, time_limit=1e-9)
    assert_resamples(chain, (8_000, 12_000), 3_000)
    assert "Kaiser" in str(chain)


@pytest.mark.parametrize("seed", range(12))
def test_the_check_finds_the_worst_tone_of_any_taps(seed):
    rng = np.random.default_rng(seed)
    up, down = [(3, 2), (2, 5), (6, 4), (1, 3), (4, 1), (7, 5)][seed % 6]
    rates, allow_aliasing, half = (1_000 * down, 1_000 * up), seed >= 6, rng.normal(size=rng.integers(5, 20))
    passband, taps = 300 * min(up, down), np.r_[half, half[::-1]]
    wanted = replace(small().resampling, passband=passband, allow_aliasing=allow_aliasing)
    where, worst = (distortion := wanted.distortion(taps, 1_000 * up * down, up, down)).worst()

    def by_tone(f):
        x = np.exp(2j * np.pi * f / rates[0] * np.arange(2_000 * down + 200))
        sizes = np.abs(np.fft.fft(scipy.signal.upfirdn(up * taps, x, up, down)[50:][: 2_000 * up])) / (2_000 * up)
        landing = np.abs(np.fft.fftfreq(2_000 * up, 1 / rates[1]))
        is_tone = np.isclose(np.fft.fftfreq(2_000 * up, 1 / rates[1]), f) & (f < rates[1] / 2)
        return np.linalg.norm(sizes[~is_tone & ((landing <= passband + 1e-6) | (f <= passband) | (not allow_aliasing))])

    for f in rng.integers(1, rates[0], 5) / 2:
        assert distortion(np.array([f]))[0] == pytest.approx(by_tone(f), abs=1e-9)
    sampled = distortion(np.linspace(0, rates[0] / 2, 50_001)).max()
    assert sampled <= worst * (1 + 1e-9) and (worst <= sampled * 1.001 or where % 500 == 0)


def test_images_of_a_real_tone_that_land_together_count_in_phase():
    # From 3 to 4 Hz, the images of 0.5 Hz at 2.5 and 5.5 Hz both land at 1.5 Hz.
    n = np.arange(-60, 61)
    taps = np.hanning(121) * (np.cos(2 * np.pi * 2.5 / 12 * n) + np.cos(2 * np.pi * 5.5 / 12 * n))
    where, worst = small().resampling.distortion(taps, 12, 4, 3).worst()
    tones = (np.cos(2 * np.pi * 0.5 / 3 * np.arange(300) + phase) for phase in np.linspace(0, np.pi, 13))
    largest = max(np.std(scipy.signal.upfirdn(4 * taps, x, 4, 3)[80:160]) * 2**0.5 for x in tones)
    assert (where, worst) == pytest.approx((0.5, largest), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, 48_000, 1), {}, "input_rate is 0; give a positive"),
        ((44_100, -1, 1), {}, "output_rate is -1; give a positive"),
        ((44_100, math.nan, 1), {}, "finite"),
        ((44_100, 48_000, 0), {}, "passband is 0"),
        ((48_000, 44_100, 22_051), {}, "only what is under 22050"),
        ((48_000, 44_100, 22_050), {}, "room for a transition"),
        ((44_100, 48_001, 100), {}, "Farrow"),
        ((1, math.pi, 0.1), {}, "Farrow"),
        ((44_100, 48_000, 22_049), {}, "Narrow the passband"),
        ((1e12, 1, 0.1), {}, "two resamplers"),
        ((3, 2, 0.5), {"attenuation_db": 400}, "round-off"),
        ((3, 2, 0.5), {"attenuation_db": -80}, "positive"),
        ((3, 2, 0.5), {"allow_aliasing": "no"}, "true or false"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_remedy(arguments, options, message):
    with pytest.raises(of.SpecificationError, match=message):
        of.resampler(*arguments, **options)


def test_the_report_and_the_plot_show_the_sum():
    chain = small()
    row = chain.report["Images and aliases"]
    assert f"{row.achieved_db:.5g} dB" in str(chain) and "44100 to 48000 Hz" in str(chain) and "160/147" in str(chain)
    (panel,) = (ax for ax in chain.plot().axes if ax.get_title() == "Images and aliases together")
    f, level = panel.get_lines()[0].get_data()
    assert np.interp(6_000, f, level) == pytest.approx(
        20 * np.log10(through(chain, (44_100, 48_000), 6_000, 0, False)[1]), abs=0.1
    )
    assert level.max() == pytest.approx(-row.achieved_db, abs=0.5)
    plt.close("all")


def test_a_cascade_of_version_2_opens_whole_and_saves_bit_for_bit(tmp_path):
    chain = of.load(SAMPLE)
    assert_resamples(chain, (20_000, 6_000), 2_600, allow_aliasing=True, **LOOSE)
    assert [(stage.up, stage.down, stage.fixed_point.bits) for stage in chain.stages] == [(3, 5, 16), (1, 2, 16)]
    of.save(chain, tmp_path / "chain.json")
    again = of.load(tmp_path / "chain.json")
    assert (again.stages, again.resampling, str(again)) == (chain.stages, chain.resampling, str(chain))


def test_the_command(tmp_path, capsys):
    options = ["--attenuation-db", "50", "--ripple-db", "0.2", "--allow-aliasing", "--bits", "16", "--json"]
    assert cli.main(["resampler", "12000", "8000", "2000", *options, "-o", str(tmp_path / "chain.json")]) == 0
    printed, chain = json.loads(capsys.readouterr().out), of.load(tmp_path / "chain.json")
    assert_resamples(chain, (12_000, 8_000), 2_000, allow_aliasing=True, **LOOSE)
    assert printed["cost"] == chain.cost and printed["stages"][0]["fixed_point"]["bits"] == 16
    assert cli.main(["resampler", "44100", "48001", "20000"]) == 2
    assert "Farrow" in capsys.readouterr().err


def test_an_interpolating_multistage_reports_the_sum_of_its_images():
    spec = of.Problem(subject_to=[of.PassbandRipple(0, 0.03, 0.1, gain=2), of.StopbandBound(0.25, 1, 0.1)])
    chain, f = of.multistage(spec, interpolation=7), np.linspace(0, 0.03, 2001)
    total = np.sqrt(sum(measure.magnitude(chain.taps, f + 2 * k / 7) ** 2 for k in range(1, 7))).max() / 2
    assert f"add up to {20 * np.log10(total):.1f} dB" in str(chain)
