import numpy as np
import pandas as pd
import pytest
import scipy.signal

import optfir as of
from optfir import classical
from tests import measure
from tests.measure import MASK_48K


def lowpass(edge, stop, db, **fields):
    delta = 10 ** (-db / 20)
    top = fields.get("fs", 2) / 2
    return of.Problem(subject_to=[of.PassbandRipple(0, edge, 2 * delta), of.StopbandBound(stop, top, delta)], **fields)


def sos_magnitude(sections, f, fs=2):
    return np.abs(scipy.signal.sosfreqz(sections.sos, np.asarray(f, float), fs=fs)[1])


def test_the_rectangular_window_and_splines_are_the_least_squares_filters():
    def least_squares(*bands):
        return of.Problem(31, minimize=of.SquaredError(*bands))

    no_gap = least_squares(of.Band(0, 0.3), of.Band(0.3, 1, 0))
    np.testing.assert_allclose(classical.window(no_gap, "rectangular").taps, no_gap.solve().taps, atol=1e-13)
    gap = [of.Band(0, 0.26), of.Band(0.34, 1, 0)]
    line = least_squares(*gap, of.Band(0.26, 0.34, (1, 0))).solve()
    np.testing.assert_allclose(classical.spline(least_squares(*gap)).taps, line.taps, atol=1e-13)
    n = np.arange(-15, 16)
    expected = 0.3 * np.sinc(0.3 * n) * np.sinc(0.04 * n / 1.5) ** 1.5
    np.testing.assert_allclose(classical.spline(least_squares(*gap), 1.5).taps, expected, atol=1e-15)


def test_length_estimates():
    assert classical.kaiser_length(0.01, 0.001, 0.2) == pytest.approx((50 - 13) / 1.46 + 1)
    assert classical.bellanger_length(0.01, 0.001, 100, fs=1000) == pytest.approx(8 / 0.3)


@pytest.mark.filterwarnings("ignore:The .* misses")
@pytest.mark.parametrize(
    ("db", "name", "numtaps"), [(20, "boxcar", 11), (40, "hann", 33), (50, "hamming", 35), (70, "blackman", 57)]
)
def test_a_fixed_window_is_chosen_and_sized(db, name, numtaps):
    expected = scipy.signal.firwin(numtaps, 0.4, window=name, scale=False)
    np.testing.assert_allclose(classical.window(lowpass(0.3, 0.5, db)).taps, expected, atol=1e-15)


@pytest.mark.filterwarnings("ignore:The .* misses")
def test_a_kaiser_bandpass():
    terms = [of.StopbandBound(0, 0.45, 0.02), of.PassbandRipple(0.55, 0.95, 0.02), of.StopbandBound(1.05, np.pi, 0.02)]
    design = classical.window(of.Problem(subject_to=terms, fs=2 * np.pi), "kaiser")
    expected = scipy.signal.firwin(115, [0.5, 1], window=("kaiser", 2.655), pass_zero=False, scale=False, fs=2 * np.pi)
    np.testing.assert_allclose(design.taps, expected, atol=2e-5)


def test_a_formula_that_misses_says_so_and_grows_on_request():
    with pytest.warns(of.DesignWarning, match="misses .*StopbandBound.*grow=True"):
        short = classical.window(MASK_48K, "hamming")
    grown = classical.window(MASK_48K, "hamming", grow=True)
    assert not short.ok
    assert measure.excess(short.taps, MASK_48K.subject_to[1], MASK_48K) > 0
    measure.assert_meets(grown, MASK_48K)


@pytest.mark.parametrize(("numtaps", "antisymmetric"), [(20, False), (21, False), (20, True), (21, True)])
def test_frequency_sampling_passes_through_the_samples(numtaps, antisymmetric):
    bands = of.Band(0, 0.3, (0, 1)), of.Band(0.5, 1, 0)
    problem = of.Problem(numtaps, minimize=of.PeakError(*bands), structure=of.LinearPhase(antisymmetric))
    f = np.arange(0, 1, 2 / numtaps)
    taps = classical.frequency_sampling(problem).taps
    np.testing.assert_allclose(measure.amplitude(taps, f, problem), np.interp(f, [0, 0.3, 0.5], [0, 1, 0]), atol=1e-14)


@pytest.mark.parametrize("kind", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
@pytest.mark.parametrize("gains", [(1, 0), (0, 1), (0, 1, 0), (1, 0, 1)])
def test_iir_filters_meet_the_digital_specification(kind, gains):
    edges = [(0, 4), (8, 16)] if len(gains) == 2 else [(0, 4), (5, 8), (10, 16)]
    terms = [
        of.PassbandRipple(*band, 0.02 if gain else 0.003, gain=gain) for band, gain in zip(edges, gains, strict=True)
    ]
    sections = classical.iir(of.Problem(subject_to=terms, fs=32), kind)
    assert sections.ok
    assert np.abs(scipy.signal.sos2zpk(sections.sos)[1]).max() < 1
    for term in terms:
        assert np.abs(sos_magnitude(sections, np.linspace(term.lo, term.hi, 9999), 32) - term.gain).max() <= term.delta


def test_prewarping_and_the_textbook_order():
    assert classical.prewarp(8000, 32000) / classical.prewarp(4000, 32000) == pytest.approx(2.414, abs=1e-3)
    problem = of.Problem(
        fs=32, subject_to=[of.PassbandRipple(0, 4, loss_db=3), of.StopbandBound(8, 16, attenuation_db=15)]
    )
    sections = classical.iir(problem, "butterworth")
    assert sections.order == 2
    assert sos_magnitude(sections, [0, 4], 32) == pytest.approx([1, 10**-0.15], abs=1e-5)


def test_the_bilinear_transform():
    expected = [0.1923, 0.3846, 0.1923, 1, 1.1538, 0.9231]
    np.testing.assert_allclose(classical.bilinear(([1], [1, 0.2, 4]), k=1).sos, [expected], atol=1e-4)
    matched = classical.bilinear(([1], [1, 1]), fs=32_000, match=(1, 4000))
    np.testing.assert_allclose(matched.sos, classical.bilinear(([1], [1, 1]), k=2.41421).sos, atol=1e-5)
    with pytest.raises(of.SpecificationError, match="unstable"):
        classical.bilinear(([1], [1, -1]))


@pytest.mark.parametrize(
    "system", [([2], [1, 3]), ([1], [1, 2, 1]), ([1, 1], [1, 2, 5]), scipy.signal.butter(7, 4, analog=True)]
)
def test_impulse_invariance_samples_the_analogue_response(system):
    digital = scipy.signal.sosfilt(classical.impulse_invariance(system, fs=10).sos, np.eye(1, 100)[0])
    np.testing.assert_allclose(digital, scipy.signal.impulse(system, T=np.arange(100) / 10)[1] / 10, atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "order", "edges"),
    [("butter", 40, 0.35), ("butter", 12, [0.3, 0.35]), ("cheby2", 8, 0.02), ("ellip", 5, [0.02, 0.04])],
)
def test_impulse_invariance_holds_for_steep_and_narrow_filters(kind, order, edges):
    shape = "bandpass" if np.ndim(edges) else "lowpass"
    zeros, poles, gain = scipy.signal.iirfilter(order, edges, 0.5, 60, shape, True, kind, "zpk")
    omega = np.linspace(0.5 * np.min(edges), 1.5 * np.max(edges), 300)
    found = scipy.signal.sosfreqz(classical.impulse_invariance((zeros, poles, gain), fs=1).sos, omega)[1]
    if kind == "butter":  # far too steep to alias
        wanted = scipy.signal.freqs_zpk(zeros, poles, gain, omega)[1]
    else:
        residues = [gain * np.prod(pole - zeros) / np.prod(pole - poles[poles != pole]) for pole in poles]
        wanted = 1 / (1 - np.exp(poles - 1j * omega[:, None])) @ residues + gain * (len(zeros) == len(poles))
    np.testing.assert_allclose(found, wanted, atol=1e-8)


def test_impulse_invariance_refuses_what_round_off_would_spoil():
    with pytest.raises(of.SpecificationError, match="round-off"):
        classical.impulse_invariance(scipy.signal.cheby1(47, 0.5, [1, 2], "bandpass", True, "zpk"), fs=1)


@pytest.mark.parametrize("transform", [classical.bilinear, classical.impulse_invariance])
@pytest.mark.parametrize(("order", "cutoff", "fs"), [(40, 10, 1e6), (78, 100, 48e3), (64, 1000, 48e3), (32, 1e7, 4e9)])
def test_a_gain_past_the_range_of_doubles(transform, order, cutoff, fs):
    sections = transform(scipy.signal.butter(order, 2 * np.pi * cutoff, analog=True, output="zpk"), fs=fs)
    assert sos_magnitude(sections, [0, cutoff / 2], fs) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("fs", "lo", "hi", "kind", "order"),
    [(192e3, 40, 52, "butterworth", 26), (192e3, 40, 52, "chebyshev1", 16), (48e3, 45, 70, "chebyshev1", 8)],
)
def test_a_narrow_bandstop_has_the_least_order(fs, lo, hi, kind, order):
    terms = [of.PassbandRipple(0, lo, 0.01), of.StopbandBound(49, 51, 1e-3), of.PassbandRipple(hi, fs / 2, 0.01)]
    sections = classical.iir(of.Problem(subject_to=terms, fs=fs), kind)
    assert sections.order == order
    assert sos_magnitude(sections, np.linspace(49, 51, 200), fs).max() <= 1e-3
    assert sos_magnitude(sections, [lo, hi], fs) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("kind", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
def test_a_very_narrow_lowpass_leaves_room_for_round_off(kind):
    terms = [of.PassbandRipple(0, 10, 0.01), of.StopbandBound(12, 5e5, 1e-4)]
    sections = classical.iir(of.Problem(subject_to=terms, fs=1e6), kind)
    assert sos_magnitude(sections, np.linspace(0, 10, 2000), 1e6) == pytest.approx(1, abs=0.01)
    assert sos_magnitude(sections, np.geomspace(12, 5e5, 20_000), 1e6).max() <= 1e-4


def test_aliasing_shows_in_the_check():
    with pytest.warns(of.DesignWarning, match="misses"):
        sections = classical.iir(lowpass(0.5, 0.9, 25), "elliptic", method="impulse")
    row = next(row for row in sections.report if not row.ok)
    assert abs(sos_magnitude(sections, [row.frequency])[0] - (row.frequency <= 0.5)) > row.required


def test_all_pass_substitutions_move_the_edge():
    prototype = scipy.signal.cheby2(5, 40, 0.5, output="sos")
    edge, f = 2 * np.arctan((1 - 0.6) / (1 + 0.6)), np.linspace(0, 1, 99)  # that of α = 0.6
    assert edge == pytest.approx(0.49, abs=1e-3)
    for move, shape in ((classical.lowpass_to_lowpass, "lowpass"), (classical.lowpass_to_highpass, "highpass")):
        moved, direct = (
            move(prototype, 0.5, edge / np.pi),
            scipy.signal.cheby2(5, 40, edge / np.pi, shape, output="sos"),
        )
        np.testing.assert_allclose(sos_magnitude(moved, f), sos_magnitude(classical.IIR(direct), f), atol=1e-10)
        assert moved.order == 5


def test_compare_measures_every_method():
    table = of.compare(MASK_48K)
    rows = pd.DataFrame(table).set_index("method")
    assert rows.loc["optimal linear-phase", ["order", "multiplications", "delay_max"]].tolist() == [35, 18, 17.5]
    assert (
        rows.loc["elliptic IIR", "order"]
        < rows.loc["optimal minimum-phase", "order"]
        < 35
        < rows.loc["Kaiser window", "order"]
    )
    for method, design in table.designs.items():
        f = np.linspace(10_000, 24_000, 20_001)
        peak = (
            sos_magnitude(design, f, 48e3) if hasattr(design, "sos") else measure.magnitude(design.taps, f, 48e3)
        ).max()
        assert rows.loc[method, "attenuation_db"] == pytest.approx(-20 * np.log10(peak), abs=0.01)
        assert rows.loc[method, "ok"] == (peak <= 1e-3)


def test_a_method_that_cannot_express_a_term_says_so():
    table = of.compare(MASK_48K.replace(numtaps=41).add(of.StepResponse(upper=1.2, name="<i>")))
    notes = {row["method"]: row["note"] for row in table}
    assert "not convex" in notes["optimal minimum-phase"]
    assert "cannot express <i>: StepResponse" in notes["Hann window"]
    assert "<i>" not in table._repr_html_()
