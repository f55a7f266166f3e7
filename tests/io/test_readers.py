"""Problem files and measured responses, as people save them."""

import numpy as np
import pytest

import optfir as of
from tests import measure

PROBLEMS = sorted((measure.ROOT / "problems").glob("*.toml"))
TOML = """# Grüße
fs = 48000
numtaps = 41

[minimize]
term = "PeakError"
bands = [{ lo = 0, hi = 6000, gain = 1 }, { lo = 10000, hi = 24000, gain = 0, weight = [1, 10] }]

[[subject_to]]
term = "Null"
frequency = 15000
"""
CLEAN = "Frequency (Hz),Magnitude (dB),Phase (°)\n20.5,-6.25,90\n1000,0,0.5\n12500.75,3.5,-45\n"


def saved(tmp_path, text, name="file.csv", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_every_shipped_problem_is_met(path):
    problem = of.read_problem(path)
    design = of.refine(problem) if problem.numtaps else of.minimum_order(problem)
    assert path.read_text(encoding="utf-8").startswith("# ")
    assert design.ok
    measure.assert_meets(design, problem)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, newline):
    bands = of.Band(0, 6000), of.Band(10000, 24000, 0, (1, 10))
    expected = of.Problem(41, fs=48000, minimize=of.PeakError(*bands), subject_to=of.Null(15000))
    assert of.read_problem(saved(tmp_path, TOML.replace("\n", newline), "p.toml", encoding)) == expected
    assert of.read_response(saved(tmp_path, CLEAN.replace("\n", newline), encoding=encoding)).magnitude_db[
        0
    ] == pytest.approx(-6.25)


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(of.SpecificationError, match="UTF-8"):
        of.read_problem(saved(tmp_path, f'name = "Фильтр"\n{TOML[8:]}', "p.toml", "cp1251"))


def test_sums_limits_and_complex_numbers(tmp_path):
    text = """
    numtaps = "minimum"
    structure = "FreePhase"
    minimize = [
        { term = "PeakError", bands = [{ lo = 0, hi = 0.3, gain = { imag = 1 } }] },
        { term = "SquaredError", factor = 0.1, bands = [{ frequencies = [0.5, 0.6], gain = 0 }] },
    ]
    subject_to = [{ term = "SquaredError", limit = 0.01, bands = [{ lo = 0.7, hi = 1, gain = 0 }] }]
    """
    objective = of.PeakError(of.Band(0, 0.3, 1j)) + 0.1 * of.SquaredError(of.Points([0.5, 0.6], 0))
    expected = of.Problem(
        minimize=objective, subject_to=of.SquaredError(of.Band(0.7, 1, 0)) <= 0.01, structure=of.FreePhase()
    )
    assert of.read_problem(saved(tmp_path, text, "p.toml")) == expected


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("frequency", "frequncy", r"line 11, subject_to #1: unknown key 'frequncy'. Did you mean 'frequency'"),
        ("weight", "wieght", r"minimize, bands #2: .*Did you mean 'weight'"),
        ("numtaps", "num_taps", "line 3, .*Did you mean 'numtaps'"),
        ('"Null"', '"null"', "Did you mean 'Null'"),
        ('"Null"', '"Custom"', "never runs"),
        ("frequency = 15000", "", "'frequency' is missing"),
        ("15000", '"__import__(1)"', "subject_to #1: .*give a number"),
        ("15000", "15000\nfs = 2", "top of the file"),
        ("15000", "0,5", "line 11.*decimals with a point"),
        ("41", '"least"', '"minimum"'),
        ("gain = 1", 'gain = { file = "absent.csv" }', "absent.csv"),
        ("gain = 1", 'gain = { function = "exec" }', "unknown key"),
        ("fs = 48000", "version = 2", "upgrade"),
    ],
)
def test_a_slip_in_a_problem_file_is_located(tmp_path, old, new, words):
    with pytest.raises(of.SpecificationError, match=f"p.toml: .*{words}"):
        of.read_problem(saved(tmp_path, TOML.replace(old, new), "p.toml"))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ",").replace("12500", "12.500"),
        CLEAN.replace(",", ", ").replace(".", ","),
        CLEAN.replace(",", ";").replace("12500", "12,500").replace("-", "\u2212"),
        "Left ear, 2024\n\n" + CLEAN.replace("\n", ",\n") + ",,,\n",
        '"f (Hz)","dB","deg"\n"20,5","-6,25","90"\n"1000","0","0,5"\n"12500,75","3,5","-45"\n',
        "* Measurement data\n* Freq(Hz) SPL(dB) Phase(degrees)\n12500.75 3.5 -45\n* remark\n1000  0  0.5\n"
        " 20.5 -6.25 90\n",
        "No.,Phase,Level,Frequency\n-,deg,dB,kHz\n1,90,-6.25,0.0205\n2,0.5,0,1\n3,-45,3.5,12.50075\n",
        '"Sens Factor =-1.2dB, SERNO: 1"\n20.5\t-6.25\t90\n1000\t0\t0.5\n12500.75\t3.5\t-45\n',
    ],
)
def test_a_response_reads_like_the_clean_file(tmp_path, text):
    response = of.read_response(saved(tmp_path, text))
    np.testing.assert_allclose(response.frequencies, [20.5, 1000, 12500.75])
    np.testing.assert_allclose(response.magnitude_db, [-6.25, 0, 3.5], atol=1e-12)
    np.testing.assert_allclose(np.degrees(response.phase), [90, 0.5, -45])


@pytest.mark.parametrize("rows", ["10 -3\n5000 6\n", "10 -3 20\n5000 6 -20\n"])
@pytest.mark.parametrize(
    "comment",
    [
        "Sample rate 48 kHz",
        "Sensitivity at 1 kHz: -38 dB",
        "Measured 20 Hz - 20 kHz",
        "Sampling frequency (kHz): 48",
        "48 kHz",
        "Rate 48 kHz",
        "Rate: 48kHz",
        "Woofer frequency response",
        "Frequency response data",
        "High frequency gain",
    ],
)
def test_a_comment_is_no_heading(tmp_path, comment, rows):
    response = of.read_response(saved(tmp_path, f"* {comment}\n{rows}", "a.frd"))
    assert response.frequencies.tolist() == [10, 5000]
    assert response.magnitude_db == pytest.approx([-3, 6])
    assert response.phase == (pytest.approx(np.radians([20, -20])) if "20" in rows else None)


@pytest.mark.parametrize(
    ("text", "hertz", "degrees"),
    [
        ("Frequency (Hz),Phase (deg),Frequency response (dB)\n2,30,6", 2, 30),
        ("Frequency (Hz),Frequency response (dB),Coherence\n2,6,0.9", 2, None),
        ("Frequency (Hz),Level (dB re 1 kHz),THD (%)\n2,6,0.9", 2, None),
        ("Frequency (Hz),On axis 0 deg (dB)\n2,6", 2, None),
        ("Frequency (rad/s),Magnitude (dB)\n2,6", 1 / np.pi, None),
        ("Frequency (mHz),Magnitude (dB)\n2,6", 0.002, None),
        ("FREQ (MHZ),Magnitude (dB)\n2,6", 2e6, None),
        ("* Freq (kHz)  SPL (dB)  Phase (degrees)\n2 6 30", 2000, 30),
        ("Measured in dB, at 45 °C\nFrequency (Hz),Level (dB)\n2,6", 2, None),
        ("Frequency,Level,Phase\nkHz,dB,deg\n2,6,30", 2000, 30),
        ("Frequency (kHz),Level\n-,dB\n2,6", 2000, None),
        ("Index Freq(Hz) dB\n1 2 6", 2, None),
    ],
)
def test_headings_choose_the_columns_and_units(tmp_path, text, hertz, degrees):
    response = of.read_response(saved(tmp_path, text))
    assert (response.frequencies[0], response.magnitude_db[0]) == pytest.approx((hertz, 6))
    assert response.phase == (degrees and pytest.approx(np.radians([degrees])))


def test_an_unwrapped_phase_is_kept():
    f, between = np.geomspace(20, 20_000, 200), np.linspace(20, 20_000, 999)
    delay = of.MeasuredResponse(f, np.ones(200), -2 * np.pi * 0.002 * f)
    np.testing.assert_allclose(delay(between), np.exp(-2j * np.pi * 0.002 * between), atol=1e-10)


def test_decibels_or_linear_is_never_guessed(tmp_path):
    path = saved(tmp_path, "100 2\n200 20\n")
    with pytest.raises(of.SpecificationError, match="magnitude='db'"):
        of.read_response(path)
    assert of.read_response(path, magnitude="linear").magnitude[1] == 20
    assert of.read_response(path, magnitude="dB").magnitude[1] == pytest.approx(10)
    assert of.read_response(saved(tmp_path, "100 2\n200 20\n", "a.frd")).magnitude[1] == pytest.approx(10)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("1000,0", "1000,oops"), "line 3: 'oops'"),
        (CLEAN.replace("20.5", "2O.5"), "line 2: '2O.5'"),
        (CLEAN.replace("3.5", "nan"), "line 4: 'nan'"),
        (CLEAN.replace(",0.5", ""), "line 3: a value is missing"),
        (CLEAN + "1000,1,0\n", "lines 3 and 5"),
        ("Hz;dB\n1,000;2\n2,000;3\n", "line 2: .*decimal="),
        ("Hz,left dB,right dB\n1,2,3\n", "columns="),
        ("Band,Left dB,Right dB\n1,2,3\n", "columns="),
        ("Freq (Hz),Left freq response (dB),Right freq response (dB)\n1,2,3\n", "columns="),
        ("Hz,dB\n20,5,65,1\n", "columns="),
        ("nothing here\n", "no line has"),
        ("x" * (17 << 20), "limit of 16 MB"),
    ],
    ids=range(12),
)
def test_a_bad_response_is_refused_with_its_line(tmp_path, text, words):
    with pytest.raises(of.SpecificationError, match=f"file.csv: .*{words}"):
        of.read_response(saved(tmp_path, text))


def test_a_response_is_normalised_inverted_and_interpolated():
    response = of.MeasuredResponse([100, 200, 400], [0.1, 10, 40], [0, 3, -3])
    correction = response.normalized(200).inverted(max_boost_db=20)
    np.testing.assert_allclose(np.abs(correction([0, 100, 200, 300, 400, 900])), [10, 10, 1, 0.5, 0.25, 0.25])
    assert np.angle(-correction(300)) == pytest.approx(0)  # halfway from 3 to 2π − 3
    assert response.without_phase().points(150).gain == pytest.approx([10, 40])


def test_the_equaliser_flattens_its_loudspeaker():
    design = of.read_problem(measure.ROOT / "problems" / "equaliser.toml").solve()
    f, decibels = np.loadtxt(measure.ROOT / "problems" / "loudspeaker.csv", delimiter=",", skiprows=2).T
    corrected = decibels + 20 * np.log10(measure.magnitude(design.taps, f, 48_000))
    assert (
        np.ptp(corrected[(f >= 200) & (f <= 16_000)])
        <= of.units.delta_to_ripple_db(design.objective) * (1 + 1e-9)
        < 0.1
    )
