"""Responses under other headings, units and formats: read right, or refused with the argument that settles it."""

import itertools
import sys

import numpy as np
import pytest

import optfir as of

F, DB, DEGREES = np.array([100.0, 1000, 8000]), np.array([-0.5, -6, -40]), np.array([10.0, -45, 120])
GAIN = 10 ** (DB / 20) * np.exp(1j * np.radians(DEGREES))
RADIANS, SIZE = np.radians(DEGREES), np.abs(GAIN)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(text, name="response.txt", encoding="utf-8", **choices):
        (tmp_path / name).write_bytes(text.encode(encoding, "replace"))
        return of.read_response(tmp_path / name, **choices)

    return saved_and_read


def table(heading, *columns, delimiter=","):
    return "\n".join([heading, *(delimiter.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def assert_reads(response, gain=GAIN, f=F):
    np.testing.assert_allclose(response.frequencies, f)
    assert (response.phase is not None) == np.iscomplexobj(gain)
    np.testing.assert_allclose(response(response.frequencies), gain, rtol=1e-9)


FREQUENCIES = {
    **dict.fromkeys(["Frequency (Hz)", "freq", "f", "f/Hz", "Hz", "frequency_hz", "Frequenz [Hz]", "Freq."], 1),
    **dict.fromkeys(["FreqKHz", "freq_khz", "f [kHz]", "Frequency / kHz", "fkHz", "Frequency in kilohertz"], 1e3),
    **dict.fromkeys(["FreqMHz", "FREQ_MHZ", "Stimulus (MHz)", "freqmhz"], 1e6),
    **{"Frequency(GHz)": 1e9, "f (THz)": 1e12, "f (mHz)": 1e-3},
    **dict.fromkeys(["omega (rad/s)", "Angular frequency [rad/sec]", "w_rad_s"], 1 / (2 * np.pi)),
    **dict.fromkeys(["Normalized Frequency (×π rad/sample)", "Frequency (x pi rad/sample)", "ω/π"], 1),
    **dict.fromkeys(["Frequency (Nyquist = 1)", "Normalized frequency", r"Frequency (\times\pi rad/sample)"], 1),
    **{"Frequency (rad/sample)": 1 / np.pi, "Frequency (cycles/sample)": 2, "f/fs": 2},
}
MAGNITUDES = {
    **dict.fromkeys(["Magnitude (dB)", "GainDB", "mag_db", "dBS21", "S21 Log Mag", "SPL", "Level [dBFS]"], DB),
    **dict.fromkeys(["Power (dBm)", "20log10|H| (dB)", "Pegel (dB)", "magdB", "Left (dB)", "PSD (dB/Hz)"], DB),
    **dict.fromkeys(["Attenuation (dB)", "Insertion Loss [dB]", "AttenDB", "Dämpfung (dB)", "IL_dB"], -DB),
    **dict.fromkeys(["Stopband rejection (dB)", "Atténuation (dB)"], -DB),
    **dict.fromkeys(["Magnitude (linear)", "Gain (V/V)", "mag_lin"], SIZE),
    **dict.fromkeys(["Power (linear)", "|H|² (linear)", "Magnitude squared (linear)"], SIZE**2),
}
PHASES = {
    **dict.fromkeys(["Phase", "Phase (°)", "phase_deg", "angS21", "Phase (unwrapped)", "arg(H) [deg]"], DEGREES),
    **dict.fromkeys(["Phase (Grad)", "PhaseDegrees", "Phase (º)", "Phase(H)"], DEGREES),
    **dict.fromkeys(["PhaseRad", "phase_rad", "Angle [radians]", "phi/rad", "PHASERAD"], RADIANS),
    **{"Phase (×π rad)": DEGREES / 180, "Phase (cycles)": DEGREES / 360},
}


@pytest.mark.parametrize("heading", FREQUENCIES)
def test_a_frequencys_unit(read, heading):
    assert_reads(read(table(f"Gain (dB),{heading}", DB, F / FREQUENCIES[heading])), SIZE)


@pytest.mark.parametrize("heading", MAGNITUDES)
def test_a_magnitudes_unit(read, heading):
    assert_reads(read(table(f"{heading},Frequency (Hz)", MAGNITUDES[heading], F)), SIZE)


@pytest.mark.parametrize("heading", PHASES)
def test_a_phases_unit(read, heading):
    assert_reads(read(table(f"Frequency (Hz),{heading},Gain (dB)", F, PHASES[heading], DB)))


@pytest.mark.parametrize(
    "columns",
    [
        {"Frequency (kHz)": F / 1000, "Magnitude (dB)": DB, "Phase (rad)": RADIANS},
        {"Frequency (Hz)": F, "Insertion loss (dB)": -DB, "Unwrapped phase (deg)": DEGREES, "THD (%)": [1, 2, 3]},
        {"Freq kHz": F / 1000, "Gain dB": DB, "Phase rad": RADIANS},
        {"Frequency (Hz)": F, "Real": GAIN.real, "Imag": GAIN.imag},
        {"freq": F, "Re(H)": GAIN.real, "Im(H)": GAIN.imag},
        {"Frequency (Hz)": F, "Real part": GAIN.real, "Imaginary part": GAIN.imag},
        {"f": F, "I": GAIN.real, "Q": GAIN.imag},
        {"f": F, "H": GAIN},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize(
    ("between_headings", "delimiter"), ["  ", ",,", ";;", "\t\t", ("   ", " "), (", ", " "), " \t"]
)
def test_any_order_of_columns_under_any_title(read, columns, between_headings, delimiter):
    titles = itertools.cycle(
        ["{}", "Sweep of 3 May, 48 kHz\n\n{}", "# {}", "{}\n-----", "* {}\n* by the lab\n* room 3"]
    )
    for names, title in zip(itertools.permutations(columns), titles, strict=False):
        text = table(title.format(between_headings.join(names)), *map(columns.get, names), delimiter=delimiter)
        assert_reads(read(text.replace(".", ",") if delimiter == ";" else text))


@pytest.mark.parametrize(
    ("text", "gain"),
    [
        (table("Frequency,Attenuation\nkHz,dB", F / 1000, -DB), SIZE),
        (table("# Frequencies in kHz, phase in radians\nf,Gain (dB),Phase", F / 1000, DB, RADIANS), GAIN),
        (table("# Frequency unit: kHz\n# Magnitude unit: dB", F / 1000, DB), SIZE),
        (table("# Magnitude (dB) vs frequency (kHz)", F / 1000, DB, delimiter=" "), SIZE),
        (table("* Freq(Hz) SPL(dB) Phase(degrees)", F, DB, delimiter=" "), SIZE),
        (table("# Attenuation in dB\n# Frequency unit: kHz\n# Centre frequency (MHz): 3", F / 1000, -DB), SIZE),
        (table("Frequency (Hz),SPL (dB),Impedance (Ohm),Phase lag", F, DB, F, 360 - DEGREES), GAIN),
        (table("Frequency response (kHz, dB)", F / 1000, DB, delimiter=" "), SIZE),
        (table("Frequency (Hz, 1/3 octave);Level (dB)", F, DB, delimiter=";"), SIZE),
        (table(",Frequency (Hz),Level (dB)", range(3), F, DB), SIZE),
        (table("Frequency (Hz),Level (dB),Group delay (ms),THD (dB)", F, DB, F, DB + 1), SIZE),
        (table("Frequency (Hz),Level (dB),Real,Imag", F, DB, GAIN.real, GAIN.imag), GAIN),
    ],
)
def test_units_and_headings_that_stand_elsewhere(read, text, gain):
    assert_reads(read(text), gain)


@pytest.mark.parametrize(
    ("text", "choice", "gain"),
    [
        (table("Frequency (Hz)  Left (dB)  Right (dB)", F, DB + 1, DB, delimiter=" "), {"columns": "Right"}, SIZE),
        (table("Freq (Hz) Ch 1 (dB) Ch 2 (dB)", F, DB + 1, DB, delimiter=" "), {"columns": (0, 2)}, SIZE),
        (table("Hz,Left (dB),Right", F, DB, DB + 1), {"columns": ("Hz", "Left")}, SIZE),
        (table("Hz,L dB,L phase,Mic dB,Mic phase", F, F, F, DB, DEGREES), {"columns": (0, 3, 4)}, GAIN),
        (table("Time,Level (dB)", F, DB), {"columns": (0, 1)}, SIZE),
        (table("Frequency (Hz),Level (dB)", F, DB, DB), {"columns": (0, 1)}, SIZE),
        (table("# 1: frequency (Hz)\n# 2: phase (deg)\n# 3: gain (dB)", F, DEGREES, DB), {"columns": (0, 2, 1)}, GAIN),
        (table("Hz,Gain (-dB)", F, -DB), {"magnitude": "attenuation"}, SIZE),
        (table("Frequency (uHz),Level (dB)", F, DB), {"frequency_unit": "Hz"}, SIZE),
        (table("Frequency (rpm),Level (dB)", F, DB), {"frequency_unit": "Hz"}, SIZE),
        (table("Frequency (x1000 Hz),Level (dB)", F / 1000, DB), {"frequency_unit": "khz"}, SIZE),
        (table("Frequency (×? rad/sample),Level (dB)", F, DB), {"frequency_unit": "nyquist"}, SIZE),
        (table("omega,Level (dB)", F * np.pi, DB), {"frequency_unit": "rad/sample"}, SIZE),
        (table("Hz,dB,Phase (units)", F, DB, RADIANS), {"phase_unit": "rad"}, GAIN),
        (table("Hz,Attenuation", F, -DB), {"magnitude": "db"}, SIZE),
        (table("Hz,Power", F, SIZE**2), {"magnitude": "linear"}, SIZE),
        (table("", F, -DB), {"magnitude": "attenuation"}, SIZE),
        (table("", F, GAIN.real, GAIN.imag), {"magnitude": "complex"}, GAIN),
    ],
)
def test_what_is_open_is_refused_with_the_argument_that_settles_it(read, text, choice, gain):
    with pytest.raises(of.SpecificationError, match=f"response.txt: .*{next(iter(choice))}="):
        read(text)
    assert_reads(read(text, **choice), gain)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("Frequency (Hz),Level (dB),Zork", F, DB, DEGREES), "'Zork' could not be understood"),
        (table("Frequency (Hz) Level (dB) Zork", F, DB, DEGREES, delimiter=" "), "'Zork' could not be understood"),
        (table("Zork,Level (dB)", F, DB), "'Zork' is not understood"),
        (table("Hz,Insertion loss (dB)", F, DB), "read as a gain"),
    ],
)
def test_a_doubt_is_never_silent(read, text, words):
    with pytest.warns(of.DesignWarning, match=words):
        assert_reads(read(text), SIZE)
    assert_reads(read(text, columns=(0, 1), magnitude="db"), SIZE)


def test_a_column_does_not_borrow_anothers_unit(read):
    with pytest.raises(of.SpecificationError, match="magnitude='db'"):
        read(table("Frequency (Hz),Gain (dB),Zork", F, DB, SIZE), columns=(0, 2))


def test_normalised_frequencies_take_the_sampling_rate(read):
    assert_reads(read(table("f (×π rad/sample),dB", F / 24_000, DB), fs=48_000), SIZE)
    with pytest.raises(of.SpecificationError, match="frequency_unit="):
        read(table("Normalized frequency,dB", F / 24_000, DB), fs=48_000)


FORMS = {"DB": (DB, DEGREES), "MA": (SIZE, DEGREES), "RI": (GAIN.real, GAIN.imag)}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("options", "hertz"), [("MHz S {} R 50", 1e6), ("{} r 75 khz", 1e3), ("S {}", 1e9)])
def test_touchstone_follows_its_option_line(read, form, options, hertz):
    head, other = f"! Freq (Hz) at 25 °C\n# {options.format(form)}", (np.ones(3), np.zeros(3))
    assert_reads(read(table(head, F / hertz, *FORMS[form], delimiter=" "), "a.S1P", "utf-16"))
    two_ports = table(head, F / hertz, *other, *FORMS[form], *other, *other, delimiter="\t")
    assert_reads(read(two_ports + "! noise\n1e-9 1 0.5 20 0.3\n", "a.s2p"))
    assert_reads(read(two_ports, "a.s2p", columns=(0, 3, 4), magnitude="db"))
    assert np.ptp(read(two_ports, "a.s2p", columns="S12").magnitude) == 0


def test_touchstone_of_version_2_and_of_three_ports(read):
    head = "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference] 50\n50"
    rows = table(f"{head}\n[Network Data]", F, F, F, F, F, *FORMS["RI"], F, F, delimiter=" ")
    assert_reads(read(rows + "[End]\n", "a.ts"))
    rows = "".join(f"{f} 1 0 1 0 1 0\n 1 0 1 0 1 0\n {g.real} {g.imag} 1 0 1 0\n" for f, g in zip(F, GAIN, strict=True))
    with pytest.raises(of.SpecificationError, match=r"'S31'.*columns="):
        read(f"# Hz S RI R 50\n{rows}", "a.s3p")
    assert_reads(read(f"# Hz S RI R 50\n{rows}", "a.s3p", columns="s31"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 0.5 0\n", "no option line"),
        ("# Hz Z MA R 50\n1 50 0\n", "Z-parameters"),
        ("# Hz S MA R 50\n1 0.5\n2 0.5 0 0\n", "line 2"),
        ("# Hz S MA R 50\n1 0,5 0\n", "not a valid Touchstone"),
    ],
)
def test_a_bad_touchstone_file(read, text, words):
    with pytest.raises(of.SpecificationError, match=words):
        read(text, "a.s1p")


def test_touchstone_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(of.SpecificationError, match=r"optfir\[touchstone\]"):
        read("# Hz S MA R 50\n1 0.5 0\n")


POLAR = [f"({db:.14e}dB,{degrees:.14e}°)" for db, degrees in zip(DB, DEGREES, strict=True)]
CARTESIAN = [f"{gain.real:.14e},{gain.imag:.14e}" for gain in GAIN]


@pytest.mark.parametrize("pairs", [POLAR, CARTESIAN], ids=["polar", "cartesian"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le"])
def test_ltspice(read, pairs, encoding):
    f = [f"{value:.14e}" for value in F]
    for heading in ("", "Freq.\tV(phase)/V(in)"):
        assert_reads(read(table(heading, f, pairs, delimiter="\t"), encoding=encoding))
    traces = table("Freq.\tV(a,b)\tV(out)", f, pairs[::-1], pairs, delimiter="\t")
    runs = "Freq.\tV(out)\n" + "".join(
        table(f"Step Information: R={n}K  (Run: {n}/2)", f, run, delimiter="\t")
        for n, run in enumerate([pairs[::-1], pairs], 1)
    )
    for text, name in ((traces, "V(out)"), (runs, "V(out) #2")):
        with pytest.raises(of.SpecificationError, match="columns='V"):
            read(text, encoding=encoding)
        assert_reads(read(text, encoding=encoding, columns=name))


@pytest.mark.parametrize(
    ("name", "text", "keys"),
    [
        ("a.s2p", table("# kHz S DB R 50", F / 1000, DB, DEGREES, *[DB * 0] * 6, delimiter=" "), 'columns = "S11"'),
        ("a.txt", table("Freq.\tV(out)", F, POLAR, delimiter="\t"), "phase = true"),
        ("a.csv", table("f (×π rad/sample),Re,Im", F / 24_000, GAIN.real, GAIN.imag), "phase = true"),
        ("a.csv", table("", F / 1000, DB, RADIANS), 'magnitude = "db", frequency_unit = "kHz", phase_unit = "rad"'),
    ],
)
def test_problem_files_take_every_format(tmp_path, name, text, keys):
    (tmp_path / name).write_text(text, encoding="utf-8")
    band = f'{{ lo = 0, hi = 8000, gain = {{ file = "{name}", {keys} }} }}'
    (tmp_path / "p.toml").write_text(f'fs = 48000\nnumtaps = 9\n[minimize]\nterm = "SquaredError"\nbands = [{band}]')
    assert_reads(of.read_problem(tmp_path / "p.toml").minimize.bands[0].gain)
