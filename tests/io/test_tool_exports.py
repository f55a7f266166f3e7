"""Files in the layouts of ngspice, Audio Precision, Siglent, MATLAB and convolvers."""

import re
import struct
import sys

import numpy as np
import pytest

import optfir as of
from tests.io.test_response_file import DB, DEGREES, GAIN, RADIANS, SIZE, F, assert_reads, table
from tests.io.test_taps_file import LIST, TAPS, WORDS


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def refusal(reader, path, **choices):
    with pytest.raises(of.SpecificationError) as caught:
        reader(path, **choices)
    return str(caught.value).removeprefix(str(path))


def wrdata(names, *columns):
    """As ngspice's wrdata writes, with wr_vecnames set."""
    heading = "".join(f" {name:15}" for name in names.split())
    return table(heading, *([f"{value: .12e}" for value in column] for column in columns), delimiter=" ")


def printed(names, *columns, rows_per_page=2):
    """As ngspice prints: with an index, the headings again on each page, and a summary."""
    head = "".join(f"{name:15} " for name in names.split()) + "\n" + "-" * 80
    rows = table("", range(3), *columns, [""] * 3, delimiter="\t").split("\n")[1:]
    rows.insert(rows_per_page, f"\f\nIndex   {head}")
    return (
        f"    ladder\n    An Analysis\n{'-' * 80}\nIndex   {head}\n" + "\n".join(rows) + "\nTotal time (seconds) = 0\n"
    )


@pytest.mark.parametrize("layout", [wrdata, printed])
@pytest.mark.parametrize(
    ("names", "size"),
    [
        ("db(v(load)) ph(v(load))", DB),
        ("vdb(7) vp(7)", DB),
        ("VDB(ATT) VP(ATT)", DB),
        ("db(v(noise)/v(in)) cph(v(noise)/v(in))", DB),
        ("vm(phase) vp(phase)", SIZE),
        ("mag(v(out)) phase(v(out))", SIZE),
        ("gain_db phase", DB),
    ],
)
def test_a_spice_phase_that_may_be_in_radians_is_asked_about(saved, layout, names, size):
    path = saved(layout(f"frequency {names}", F, size, RADIANS))
    assert "phase_unit=" in refusal(of.read_response, path)
    assert_reads(of.read_response(path, phase_unit="rad"))


@pytest.mark.parametrize(
    "text",
    [
        wrdata("frequency vdb(out) vp(out)", F, DB, DEGREES),
        wrdata("frequency vdb(out) frequency 180/pi*cph(v(out))", F, DB, F, DEGREES),
        wrdata("frequency vr(out) vi(out)", F, GAIN.real, GAIN.imag),
        wrdata("frequency v(out) v(out)", F, GAIN.real, GAIN.imag),
        printed("frequency v(out)", F, [f"{gain.real:.12e},\t{gain.imag:.12e}" for gain in GAIN]),
    ],
)
def test_a_spice_table_that_leaves_nothing_open(saved, text):
    assert_reads(of.read_response(saved(text)))


def test_an_unwrapped_spice_phase_does_not_show_its_unit(saved):
    assert "phase_unit=" in refusal(of.read_response, saved(wrdata("frequency vdb(a) cph(a)", F, DB, [-1, -4, -7])))


def test_a_bare_phase_within_pi_gives_a_warning(saved):
    path = saved(table("freq,mag_db,phase", F, DB, RADIANS))
    with pytest.warns(of.DesignWarning, match="phase_unit='rad'"):
        of.read_response(path)
    assert_reads(of.read_response(path, phase_unit="rad"))


PAIRS = '"RMS Level",,,\n{},,{},\nX,Y,X,Y\nHz,dBSPL,Hz,dBSPL'
SUMMARY = '\n"Summary: Bench.Sweep",,,\nChannel,"Passed Lower Limit",,\nCh1,True,,\nCh2,3.5,,\n'
BODE = "Instrument Name,SDS\nAwg Amplitude,2V\nPhase Unit,Degree\nBode Data\nNumber of Points,3\nFrequency(Hz)"
BODE += "".join(f",CH{n} Amplitude(dB),CH{n} Phase(Deg)" for n in (10, 1))


@pytest.mark.parametrize(
    ("text", "name", "gain"),
    [
        (table(PAIRS.format("Left", "Right"), F + 1, DB + 1, F, DB) + SUMMARY, "Right", SIZE),
        (table(PAIRS.format("Ch 1", "Noise"), F, DB, F, DB + 1) + ",,9000,1\n" + SUMMARY[1:], "ch 1", SIZE),
        (table("Near,,Far,\nkHz,dBV,kHz,dBV", F, DB + 1, F / 1000, DB), "Far", SIZE),
        (table("A,,B,,C,\nX,Y,X,Y,X,Y\nHz,dB,Hz,dB,Hz,dB", [","] * 3, F, DB, F, DB + 1), "B", SIZE),
        (table(BODE, F, DB + 1, DEGREES + 1, DB, DEGREES), "CH1", GAIN),
        (table("Hz,L phase,R phase,L dB,R dB,R THD", F, F, DEGREES, F, DB, F), "R", GAIN),
        (wrdata("frequency vdb(in) vp(in) vdb(out) vp(out)", F, F, F, DB, DEGREES), "out", GAIN),
    ],
)
def test_a_channel_is_chosen_by_its_name(saved, text, name, gain):
    assert "channel's name" in refusal(of.read_response, saved(text))
    assert_reads(of.read_response(saved(text), columns=name), gain)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("Hz,dB", F, DB) + table("\nTHD Ratio\nHz,%", F + 1, SIZE), "line 6: text among its rows"),
        (table("Hz,dB", F, DB) + "9OOO,3\n", "line 5: '9OOO'"),
        (table("Hz,dB", F, DB) + "oops,3\n", "line 5: 'oops'"),
        (wrdata("frequency vdb(a) frequency vp(a)", F, DB, F + 1, DEGREES), "columns="),
    ],
)
def test_no_rows_are_lost_or_mixed(saved, text, words):
    assert words in refusal(of.read_response, saved(text))


@pytest.mark.parametrize("delimiter", ["\t", " ", ",", ", "])
@pytest.mark.parametrize(
    "comment",
    [
        "tweeter SPL on baffle, mic at 50 cm, no grille",
        "midrange, nearfield, raw",
        "high frequency driver, 2.83 V, free field",
        "frequency sweep, phase inverted, level matched",
        "SPL at 1 m, phase in degrees, gated",
    ],
)
def test_a_comment_with_a_clause_for_each_column_is_no_heading(saved, comment, delimiter):
    assert_reads(of.read_response(saved(table(f"* {comment}", F, DB, DEGREES, delimiter=delimiter), "a.frd")))


@pytest.mark.parametrize("reference", ["R (75-5j)", "R 50+0.5j", "R (5e1+0j) (60+1j)", "R 50 Ohm", "R50"])
def test_touchstone_with_any_reference(saved, reference):
    text = table(f"# Hz S RI {reference}", F, GAIN.real, GAIN.imag, delimiter=" ")
    assert_reads(of.read_response(saved(text, "a.s1p")))
    assert "option line '# hz s xy" in refusal(of.read_response, saved(text.replace("RI", "XY"), "a.s1p"))


RAMP = [0.0, 0.5, 1.0]


@pytest.mark.parametrize("choices", [{}, {"magnitude": "linear"}, {"magnitude": "linear", "columns": (0, 1)}])
@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (wrdata("time v(out)", RAMP, SIZE), "in time"),
        (printed("time v(out)", RAMP, SIZE), "in time"),
        (table("time\tV(n1)\nStep Information: R=1K", RAMP, SIZE, delimiter="\t") * 2, "in time"),
        (table("Record Length,3\nSecond,Volt", RAMP, SIZE), "in time"),
        (table("X,CH1,Start,Increment\nSequence,Volt,-1e-3,1e-6", range(3), SIZE), "in time"),
        (table("Ch1,\nX,Y\ns,V", RAMP, SIZE), "in time"),
        (wrdata("v-sweep v(out)", RAMP, SIZE), "DC sweep"),
        (printed("temp-sweep i(v1)", RAMP, SIZE), "DC sweep"),
        (table("vsupply\tV(out)\tI(R1)", RAMP, SIZE, SIZE, delimiter="\t"), "DC sweep"),
        (table("Voltage (V),Current (A)", RAMP, SIZE), "DC sweep"),
    ],
)
def test_a_transient_or_dc_export_is_refused_as_that(saved, text, kind, choices):
    message = refusal(of.read_response, saved(text), **choices)
    assert kind in message
    assert "=" not in message


def described(mark, word_format=None, length=4, structure="Direct-Form FIR"):
    """The comment that MATLAB's filter designer writes."""
    lines = ["Discrete-Time FIR Filter (real)", f"Filter Structure  : {structure}", f"Filter Length     : {length}"]
    if word_format:
        lines += ["Arithmetic        : fixed", f"Numerator         : {word_format} -> [-1 1)", "Input : s12,11"]
    return "".join(f"{mark} {line}\n" for line in lines)


def fcf(radix, words, *description):
    return f"% Coefficient Format: {radix}\n\n{described('%', *description)}\nNumerator:\n" + "  \n".join(words) + "\n"


def header(word_format, name="B", scale=2**15):
    values = ", ".join(str(int(tap * scale)) for tap in TAPS)
    return f"{described('//', word_format)}const int {name}L = 4;\nconst int16_T {name}[4] = {{ {values} }};\n"


def bits_of(kind):
    return [struct.pack(kind, tap).hex() for tap in TAPS]


@pytest.mark.parametrize(
    "text",
    [
        fcf("Decimal", map(str, TAPS)),
        fcf("Decimal", map(str, TAPS), "s16,15"),
        fcf("Hexadecimal", bits_of(">d")),
        fcf("Hexadecimal", bits_of(">f")),
        fcf("Binary", [f"{int(word, 16):064b}" for word in bits_of(">d")]),
        fcf("Hexadecimal", [f"{int(tap * 2**17) % 2**18:05x}" for tap in TAPS], "s18,17"),
        fcf("Binary", [f"{int(tap * 2**4) % 2**6:06b}" for tap in TAPS], "s6,4"),
        header("s16,15"),
        header("s12,10", "N", 2**10),
        described("//") + f"const real64_T T[4] = {{{LIST}}};",
        described("//", "s16,15")
        + "".join(f"parameter [15:0] coeff{n + 1} = 16'h{int(tap * 2**15) % 2**16:x};\n" for n, tap in enumerate(TAPS)),
    ],
)
def test_matlabs_exports_give_the_taps_values(saved, text):
    assert of.read_taps(saved(text)).taps.tolist() == TAPS


def test_each_of_matlabs_arrays_has_its_own_scale(saved):
    path = saved(header("s16,15", "LOW") + header("s16,12", "HIGH", 2**12))
    assert [of.read_taps(path, array=name).taps.tolist() for name in ("LOW", "HIGH")] == [TAPS, TAPS]
    assert of.read_taps(saved("// coefficients were truncated\n" + header("s24,23"))).fraction_bits is None


def test_a_stated_length_that_differs_gives_a_warning(saved):
    with pytest.warns(of.DesignWarning, match="length of 7, but 4 taps"):
        of.read_taps(saved(fcf("Decimal", map(str, TAPS), None, 7)))


SECTIONS = "const int L[MWSPT_NSEC] = {1, 2};\nconst float NUM[MWSPT_NSEC][2] = {{0.3, 0}, {1, 1}};\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/* Discrete-Time IIR Filter (real) */\n" + SECTIONS, "IIR"),
        (SECTIONS, "sections"),
        ("const float N[2] = {0.3, 0.3};\nconst float D[2] = {1, -0.4};", "IIR"),
        ("// biquad\nfloat c[5] = {0.3, 0.6, 0.3, 0.1, -0.2};", "IIR"),
        ("% Discrete-Time IIR Filter\nSOS Matrix:\n1 2 1 1 -0.3 0.1\n\nScale Values:\n0.2\n", "IIR"),
        (fcf("Decimal", map(str, TAPS), None, 4, "Lattice Moving-Average (MA)"), "lattice"),
        ("\n".join(bits_of(">d")), "bits of floats"),
        ("const uint32_t h[] = {0x" + ", 0x".join(bits_of(">f")) + "};", "bits of floats"),
    ],
)
def test_no_argument_is_suggested_where_none_gives_the_taps(saved, text, cause):
    message = refusal(of.read_taps, saved(text))
    assert cause in message
    assert "=" not in message


def test_no_width_is_suggested_that_the_digits_do_not_show(saved):
    assert not re.search(r"word_bits=\d", refusal(of.read_taps, saved("3fe66\n004cc\n02000\n")))


@pytest.mark.parametrize(
    ("name", "values"), [("N", WORDS), ("n", WORDS), ("F", WORDS), ("output_stage", [-3, 7, 7, -3])]
)
def test_the_only_array_is_the_taps(saved, name, values):
    text = f"const int length = 4;\nconst short {name}[4] = {{{str(values)[1:-1]}}};"
    assert of.read_taps(saved(text)).taps.tolist() == values


@pytest.mark.parametrize("text", ["float testInput[] = {0.5, 0.1, 0.3};", "n = [0 1 2 3 4 5];"])
def test_an_only_array_that_is_a_signal_is_not(saved, text):
    assert "named as a filter" in refusal(of.read_taps, saved(text))


@pytest.mark.parametrize(("suffix", "kind"), [(".dbl", "<f8"), (".DBL", "<f8"), (".f64", "<f8"), (".f32", "<f4")])
def test_raw_floats(saved, suffix, kind):
    taps = np.random.default_rng(0).normal(size=200).astype(kind)
    assert of.read_taps(saved(taps.tobytes(), f"a{suffix}")).taps.tolist() == taps.tolist()
    assert of.read_taps(saved(table("", TAPS), f"a{suffix}")).taps.tolist() == TAPS
    for data in (taps.tobytes()[:-1], taps.byteswap().tobytes(), np.array(TAPS, kind).byteswap().tobytes(), b"\0"):
        assert "little-endian" in refusal(of.read_taps, saved(data, f"a{suffix}"))


def test_raw_floats_of_the_other_width_are_refused(saved):
    taps = np.random.default_rng(0).normal(size=200) / 10
    assert "64 bits" in refusal(of.read_taps, saved(taps.astype("<f4").tobytes(), "a.dbl"))
    assert "32 bits" in refusal(of.read_taps, saved(taps.tobytes(), "a.f32"))


@pytest.mark.parametrize(
    ("text", "line"), [('""\n0.5\n0.1\n', 1), ('h\n""\n0.5\n0.1\n', 2), ('0.5\n0.1\n""\n', 3), (",0.5,0.1\n", 1)]
)
def test_an_empty_cell_at_either_end_is_refused(saved, text, line):
    assert f"line {line}: a value is missing" in refusal(of.read_taps, saved(text))


@pytest.mark.parametrize("layout", ["float c{0}[] = {{1, 2}};\nx{0} = y * z;\n", "c{0}[0] = 1;\nc{0}[1] = 2;\n"])
def test_the_code_is_not_searched_again_for_each_array(saved, layout):
    def searched(count):
        """How many times a pattern was given a text that grows with the file."""
        path, calls = saved("".join(map(layout.format, range(count)))), []

        def record(frame, event, argument):
            if event == "call" and len(str(frame.f_locals.get("string", ""))) > 400:
                calls.append(frame.f_code.co_name)

        sys.setprofile(record)
        try:
            assert of.read_taps(path, array="c3").taps.tolist() == [1, 2]
        finally:
            sys.setprofile(None)
        return len(calls)

    assert 0 < searched(80) <= searched(40)
