"""Taps as other tools and people write them: read right, or refused with the argument that settles it."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.signal

import optfir as of
from optfir.engine import MAX_PLAIN_TAPS
from optfir.io.exports import WRITERS
from optfir.io.taps_file import read_taps

TAPS = [-0.125, 0.5, 0.25, 0.0625]  # not symmetric, so that a reversal shows
WORDS = [-410, 1228, 8192, -3]
COMPLEX = [0.5 + 0.25j, -0.125 - 1j, 0.75j]
LIST, SPACED = ", ".join(map(str, TAPS)), " ".join(map(str, TAPS))


@pytest.fixture
def read(tmp_path):
    def saved_and_read(text, name="taps.txt", encoding="utf-8", **choices):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_taps(tmp_path / name, **choices)

    return saved_and_read


def table(heading, *columns, delimiter=","):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([heading] * bool(heading) + rows) + "\n"


TIMES = [f"{n / 48_000:.8f}" for n in range(4)]
TABLES = [
    table("Time (s),Amplitude", TIMES, TAPS),
    table("Amplitude,Time [ms]", TAPS, [0, 0.125, 0.25, 0.375]),
    table("t,h(t)", [-0.75, -0.25, 0.25, 0.75], TAPS),
    table("Time (s)  Impulse response", TIMES, TAPS, delimiter=" "),
    table("# time value", TIMES, TAPS, delimiter=" "),
    table("Time,Level\ns,V", TIMES, TAPS),
    table("Zeit;Wert", TIMES, TAPS, delimiter=";").replace(".", ","),
    table("n,h[n]", range(-2, 2), TAPS),
    table("k,Coefficient", [3, 2, 1, 0], TAPS[::-1]),
    table("Tap,Weight", range(1, 5), TAPS),
    table("Sample #,Value", range(4), TAPS),
    table("Index,Tap", range(4), TAPS),
    table("#,Coefficient", range(4), TAPS),
    table("x,y", range(4), TAPS),
    table("n,Time (s),h", range(4), TIMES, TAPS),
    table("integer,value", WORDS, TAPS),
    table("Index,Float,Q15,Hex", range(4), TAPS, WORDS, ["FE66", "04CC", "2000", "FFFD"]),
    table('"x"', ['"1"', '"2"', '"3"', '"4"'], TAPS),
    table(",0", range(4), TAPS),
    table(",taps", range(4), TAPS),
    table("", range(4), TAPS),
    table("", TAPS, range(1, 5), delimiter="\t"),
    table("", [n / 48_000 for n in range(4)], TAPS),
    table("", [f"{n:.6e}" for n in range(4)], TAPS, delimiter=" "),
    table("4 taps, lowpass", TAPS),
    table("Linear phase FIR, 60 dB attenuation\nFrequency sampling design", TAPS),
    table("bands = [0, 0.3, 0.4, 1]", TAPS),
    table("% Discrete-Time FIR Filter (real)\n% Filter Length : 4\n\nNumerator:", TAPS),
    table("4-element Vector{Float64}:", TAPS),
    table("", [f"{tap},  // tap" for tap in TAPS]),
    table("", [f"{tap} # h[{n}]" for n, tap in enumerate(TAPS)]),
    table("raw,scaled", [-4096, 16384, 8192, 2048], TAPS),
    table("Time (s),h", ["0.00000", "0.00002", "0.00004", "0.00006"], TAPS),
    table("Time (s),h", ["0.00002", "0.00004", "0.00006", "0.00009"], TAPS),
    pd.DataFrame({"n": range(4), "h": TAPS}).to_csv(),
    pd.DataFrame([TAPS]).to_csv(),
    table("name,value", [f"h[{n}]" for n in range(4)], TAPS),
    table("n,h,Remarks", range(4), TAPS, ["first", "", "x", "y"]),
    table("* Impulse Response data\n0.5 // Peak value\n4 // Response length\n* Data start", TAPS),
    "h =\n\n  Columns 1 through 3\n\n   -0.125    0.5    0.25\n\n  Column 4\n\n    0.0625\n",
    "-0.125\n0.5\n# the tail\n0.25\n\n0.0625\n",
    "-0.125f, 0.5f, 2.5D-01, 0.0625f",
    "0,1,2,3\n" + LIST.replace(" ", ""),
    "h0,h1,h2,h3\n" + LIST.replace(" ", ""),
    "-0.125, 0.5,\n0.25, 0.0625",
    f"restype,fir\nfs,48000\ntaps,{LIST}\nntaps,4",
    f"h: {SPACED}",
    f"b,{LIST}\na,1",
    SPACED,
    SPACED.replace(".", ","),
]


@pytest.mark.parametrize("text", TABLES)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_table_gives_its_real_taps(read, text, encoding, newline):
    assert np.asarray(read(text.replace("\n", newline), encoding=encoding)).tolist() == TAPS


@pytest.mark.parametrize(
    "text",
    [
        f"const float h[4] = {{{LIST}}};",
        "static const float h[] PROGMEM =\n{\n -0.125f, /* 0 */ 0.5F, // 1, 2\n .25f, 6.25e-2f,\n};",
        f"float state[7] = {{0}};\nconst int BL = 4;\nconst real64_T B[4] = {{{LIST}}};",
        f"float testInput[3] = {{1, 2, 3}};\nfloat firCoeffs[4] = {{{LIST}}};\nint f() {{ return 0; }}",
        f"// float old[2] = {{1, 2}};\n#define COEFFS {{ \\\n {LIST} }}",
        f"constexpr std::array<double, 4> h{{{LIST}}};",
        f"std::vector<float> h = {{{{{LIST}}}}};",
        f"double[] h = new double[] {{{LIST}}};",
        f"h := []float64{{{LIST}}}",
        f"val h = doubleArrayOf({LIST})",
        f"const h = new Float32Array([{LIST}]);",
        "float h[4] = {[1] = 0.5, [0] = -0.125, [2] = 0.25, [3] = (float)0.0625};",
        "h[0] = -0.125;\nh[1] = 0.5;\nh[2] = 0.25;\nh[3] = 1.0/16;",
        "h(1) = -0.125\nh(2) = 0.5\nh(3) = 0.25\nh(4) = 0.0625",
        f"[{LIST}]",
        f"({LIST})",
        f"{{{LIST}}}",
        "[-0.125   0.5\n  0.25    0.0625]",
        "[[-0.125 ]\n [ 0.5   ]\n [ 0.25  ]\n [ 0.0625]]",
        "array([-0.125 ,  0.5   ,\n        0.25  ,  0.0625], dtype=float32)",
        f"import numpy as np\nfs = 48000\nh = np.array([{LIST}], dtype=np.float64)  # taps\nprint(len(h))",
        "h = np.array([-2, 8, 4, 1]) / 16",
        "[" + ", ".join(f"np.float64({tap})" for tap in TAPS) + "]",
        f"h: list[float] = [{LIST}]",
        f'FILTER = {{"fs": 48000, "taps": [{LIST}]}}',
        f"fs: 48000\ntaps: [{LIST}]",
        f"% lowpass\nb = [{SPACED}];\na = 1;",
        f"b = [{SPACED}];\na = [1 0 0];",
        "h = [-0.125 0.5 ...\n 0.25 0.0625]';",
        "h = [-0.125; 0.5; 0.25; 0.0625];",
        "h = [\n-0.125\n0.5\n0.25\n0.0625\n];",
        "h = 1/16*[-2 8 4 1];",
        "h = single([-2 8 4 1]) ./ 2^4;",
        "# Created by Octave\n# name: h\n# type: matrix\n# rows: 4\n# columns: 1\n" + table("", TAPS),
        "const h = Float32[-0.125f0, 5f-1, 0.25f0, 0.0625f0]",
        f"pub const H: [f32; 4] = [{LIST}];\nlet mut buffer = [0.0f32; 64];",
        "static H: &[f64] = &[-0.125_f64, 0.5, 0.25f64, 0.062_5];",
        f"let h: Vec<f32> = vec![{LIST}];",
        "taps:\n" + "".join(f"  - {tap}\n" for tap in TAPS),
        f"float minimum_phase_taps[] = {{{LIST}}};\nfloat delay_line[] = {{1, 2}};",
        f"double h[] = {{{LIST}}};\nvoid f() {{ value = value + h[i] * z[i]; n = sizeof(h) / 8; }}",
        f"h <- c({LIST})",
        "real(8) :: h(4) = (/ -0.125d0, 0.5d0, &\n 0.25_dp, 0.0625d0 /)",
        f"constant H : real_vector(0 to 3) := ({LIST}); -- taps",
    ],
)
def test_an_array_in_any_language(read, text):
    assert np.asarray(read(text)).tolist() == TAPS


BINARY = [f"{word & 0xFFFF:016b}" for word in WORDS]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("h.h", "const int16_t h[4] = {0xFE66, 0x04cc, 0x2000, (int16_t)0xfffd};"),
        ("h.h", "const short h[4] = {-0x19A, 0x4cc, 0x2000, -3};"),
        ("h.h", "const int32_t h[] = {0xFFFFFE66, 0x000004CC, 8192L, 0xFFFFFFFDu};"),
        ("h.rs", "const H: [i16; 4] = [-410i16, 1_228, 0x2000, -3];"),
        ("h.sv", "localparam logic signed [15:0] H [0:3] = '{16'hFE66, 16'sd1228, 16'h2000, -16'sd3};"),
        ("h.sv", "localparam signed [17:0] H [3:0] = '{18'h3FFFD, 18'h02000, 18'd1228, 18'h3FE66};"),
        ("h.v", "wire signed [15:0] c [0:3];\n" + "".join(f"assign c[{n}] = 16'b{b};\n" for n, b in enumerate(BINARY))),
        ("h.v", "".join(f"parameter signed [15:0] coeff{n + 1} = 16'b{b}; //sfix16\n" for n, b in enumerate(BINARY))),
        ("h.vhd", 'constant H : rom := (x"FE66", x"04CC", x"2000", x"FFFD");'),
        ("h.vhd", "constant H : rom := (" + ", ".join(f'{n} => "{b}"' for n, b in enumerate(BINARY)) + ");"),
        ("h.vhd", "constant H : rom := (\n" + ",\n".join(f"to_signed({word}, 16)" for word in WORDS) + "\n);"),
        ("h.vhd", "type rom is array (3 downto 0) of integer;\nconstant H : rom := (-3, 16#2000#, 1228, -16#19A#);"),
        (
            "h.vhd",
            "".join(f"CONSTANT coeff{n} : signed(15 DOWNTO 0) := to_signed({w}, 16);\n" for n, w in enumerate(WORDS)),
        ),
        ("h.coe", "; remark\nRadix = 16;\nCoefficient_Width = 18;\nCoefData = 3fe66,\n004cc,\n02000,\n3fffd;"),
        ("h.coe", "radix=16; coefdata=fe66 04cc 2000 fffd;"),
        ("h.coe", "memory_initialization_radix=2;\nmemory_initialization_vector=\n" + ",\n".join(BINARY) + ";"),
        ("h.v", "case (n)\n" + "".join(f"2'd{n}: c <= 16'b{b};\n" for n, b in enumerate(BINARY)) + "endcase"),
        ("h.mif", "WIDTH=16;\nDATA_RADIX=HEX;\nCONTENT BEGIN\n0 : FE66;\n1 : 4CC;\n2 : 2000;\n3 : FFFD;\nEND;"),
        ("h.mem", "// taps\n@0\nfe66\n04cc\n2000\nfffd\n"),
        ("h.txt", "FE66\n04CC\n2000\nFFFD\n"),
        ("h.txt", "0xFE66, 0x04CC, 0x2000, 0xFFFD"),
        ("h.txt", "\n".join(BINARY)),
        ("h.csv", "n,hex\n0,FE66\n1,04CC\n2,2000\n3,FFFD\n"),
        ("h.csv", table("n,h", range(4), WORDS)),
        ("h.csv", table("", range(4), WORDS)),
        ("h.csv", table("dec", WORDS)),
        ("h.csv", ",".join(map(str, WORDS))),
    ],
)
def test_integers_and_twos_complement_words(read, name, text):
    assert np.asarray(read(text, name)).tolist() == WORDS


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0.25\n-0.125,-1.0\n0.0,0.75\n",
        "n;Im;Re\n0;0,25;0,5\n1;-1;-0,125\n2;0,75;0\n",
        "I Q\n0.5 0.25\n-0.125 -1\n0 0.75\n",
        "h_real,h_imag\n0.5,0.25\n-0.125,-1\n0,0.75\n",
        "0.5+0.25i\n-0.125-1i\n0+0.75i\n",
        "0.5 + 0.25im\n-0.125 - 1.0im\n0.0 + 0.75im\n",
        " (5.0e-01+2.5e-01j)\n (-1.25e-01-1.0e+00j)\n (0.0e+00+7.5e-01j)\n",
        ",0\n0,(0.5+0.25j)\n1,(-0.125-1j)\n2,0.75j\n",
        "0.5+0.25i,-0.125-1i,0.75i",
        "[(0.5+0.25j), (-0.125-1j), 0.75j]",
        "[ 0.5  +0.25j -0.125-1.j    0.   +0.75j]",
        "h = [0.5 - 0.25i, -0.125 + 1i, -0.75i]';",
        "float complex h[] = {0.5f + 0.25f*I, -0.125 - 1.0*I, 0.75*I};",
        "std::complex<float> h[] = {{0.5, 0.25}, {-0.125, -1}, {0, 0.75}};",
        "let h = [Complex::new(0.5, 0.25), Complex::new(-0.125, -1.0), Complex::new(0.0, 0.75)];",
        "float h_re[] = {0.5, -0.125, 0};\nfloat h_im[] = {0.25, -1, 0.75};",
    ],
)
def test_complex_taps(read, text):
    assert np.asarray(read(text)).tolist() == COMPLEX


OTHER = [0.5, 0.25, 0.125, 1.5]
BANKS = "{{0.5, 0.25, 0.125, 1.5}, {" + LIST + "}}"


@pytest.mark.parametrize(
    ("text", "choice", "taps"),
    [
        (table("left\tright", OTHER, TAPS, delimiter="\t"), {"columns": "right"}, TAPS),
        (table("n,h,mystery", range(4), TAPS, OTHER), {"columns": 1}, TAPS),
        (table("", OTHER, TAPS, delimiter=" "), {"columns": 1}, TAPS),
        (table("", TAPS, TAPS), {"columns": 0}, TAPS),
        (table("0,1", OTHER, TAPS), {"columns": 1}, TAPS),
        (table("", [0.25, 0.5, 0.25], [0.1, 0.8, 0.1]), {"columns": 0}, [0.25, 0.5, 0.25]),
        ("0.5 0.25\n-0.125 -1\n0 0.75\n", {"columns": (0, 1)}, COMPLEX),
        (table("n,h", [0, 2, 4, 6], TAPS), {"columns": 1}, TAPS),
        (table("Time (s),h", [0, 1e-3, 2e-3, 7e-3], TAPS), {"columns": 1}, TAPS),
        (table("Frequency (Hz),Gain", [1, 2, 3, 4], TAPS), {"columns": 1}, TAPS),
        (table("Time (s),Step response", TIMES, TAPS), {"columns": 1}, TAPS),
        (table("Magnitude,Phase", TAPS, OTHER), {"columns": 0}, TAPS),
        (table("Magnitude (dB)", TAPS), {"columns": 0}, TAPS),
        (f"const float h[2][4] = {BANKS};", {"row": 1}, TAPS),
        (f"0.5, 0.25, 0.125, 1.5\n{LIST}", {"row": 1}, TAPS),
        (f"float h[2][4] = {{0.5, 0.25, 0.125, 1.5, {LIST}}};", {"row": 1}, TAPS),
        ("/* interleaved */ float h[] = {0.5, 0.25, -0.125, -1, 0, 0.75};", {"columns": (0, 1)}, COMPLEX),
        ("# left\n1\n2\n1\n# right\n1\n3\n1\n", {"row": "all"}, [1, 2, 1, 1, 3, 1]),
        (table("", [100, 200, 300, 400], TAPS), {"columns": 1}, TAPS),
        ("-0.125 0.5 0.25\n0.0625", {"row": "all"}, TAPS),
        (f"float lowpass[] = {{1, 2, 1}};\nfloat high_coeffs[] = {{{LIST}}};", {"array": "high_coeffs"}, TAPS),
        (f"#if A\nfloat h[] = {{1, 2, 1}};\n#else\nfloat h[] = {{{LIST}}};\n#endif", {"array": "h#2"}, TAPS),
        (f"f = [{SPACED}];\nb = firpm(30, f, a);", {"array": "f"}, TAPS),
        ("0,3\n1,25\n2,100\n", {"decimal": "."}, [3, 25, 100]),
        ("0,3\n1,25\n2,100\n", {"decimal": ","}, [0.3, 1.25, 2.1]),
        ("3,0\n25,1\n100,2\n", {"decimal": "."}, [3, 25, 100]),
        ("-410\n1,228\n8,192\n-3\n", {"decimal": "."}, WORDS),
        ("3fe66\n004cc\n02000\n3fffd\n", {"word_bits": 18}, WORDS),
        ("const uint16_t h[] = {0xFE66, 0x04CC, 0x2000, 0xFFFD};", {"word_bits": 16}, WORDS),
        ("const uint16_t h[] = {65126, 1228, 8192, 65533};", {"word_bits": 16}, WORDS),
        ("const int h[] = {0xFE66, 0x04CC, 0x2000, 0xFFFD};", {"word_bits": 16}, WORDS),
        ("fe66\n4cc\n2000\nfffd\n", {"radix": 16}, WORDS),
        ("0100\n2000\n0100\n", {"radix": 10}, [100, 2000, 100]),
    ],
)
def test_what_is_open_is_refused_with_the_argument_that_settles_it(read, text, choice, taps):
    with pytest.raises(of.SpecificationError, match=f"taps.txt: .*{next(iter(choice))}="):
        read(text)
    assert np.asarray(read(text, **choice)).tolist() == taps


SECTIONS = scipy.signal.butter(4, 0.3, output="sos")


@pytest.mark.parametrize(
    "text",
    [
        "float b[] = {0.2, 0.4, 0.2};\nfloat a[] = {1, -0.4, 0.2};",
        "double b_coeffs[] = {0.2, 0.4, 0.2};\ndouble a_coeffs[] = {1, -0.4, 0.2};",
        "/* Discrete-Time IIR Filter (real) */\nconst real64_T NUM[2][3] = {{1, 0, 0}, {1, 2, 1}};",
        "num = [0.2 0.4 0.2]; den = [1 -0.4 0.2];",
        "float32_t biquadCoeffs[5] = {0.2, 0.4, 0.2, 0.4, -0.2};",
        "// b0, b1, b2, a1, a2\nfloat c[5] = {0.2, 0.4, 0.2, 0.4, -0.2};",
        "Numerator:\n0.2\n0.4\n0.2\n\nDenominator:\n1\n-0.4\n0.2\n",
        "b,a\n0.2,1\n0.4,-0.4\n0.2,0.2\n",
        "b: 0.2 0.4 0.2\na: 1 -0.4 0.2\n",
        "b0 = 0.2\nb1 = 0.4\nb2 = 0.2\na1 = -0.4\na2 = 0.2\n",
        table("", *SECTIONS.T),
        table("", *SECTIONS[:1].T),
        repr(SECTIONS),
        str(SECTIONS),
        f"c = {SECTIONS.tolist()}",
    ],
)
def test_an_iir_filter_is_refused(read, text):
    with pytest.raises(of.SpecificationError, match="IIR"):
        read(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("array([0.1, 0.2, ..., 0.2, 0.1], shape=(2001,))", "'...', is not a number"),
        ("[0.1 0.2 ...\n 0.2 0.1]", "'...', is not a number"),
        ("h = [0.1, 0.2, 0.3][::-1]", "expression"),
        ("h = [0.1, 0.2] * 2", "repeat"),
        ("h = [1 2 1];\nh = h / sum(h);", "goes on to change"),
        ("half = [0.1, 0.2]\ntaps = half + half[::-1]", "goes on to change"),
        ("h = [0.1, 0.2]\nh.append(0.1)", "goes on to change"),
        ("float h[] = {0.1,\n#if A\n0.2,\n#endif\n0.1};", "'#if'"),
        ("n,h\n0,\n1,\n2,\n", "no taps beside"),
        ('0.25\n""\n0.25\n', "line 2: a value is missing"),
        ("0.25,,0.25", "line 1: a value is missing"),
        ("let h = [0.25; 4];", "repeats"),
        ("short h[] = {SCALE(0.1), SCALE(0.2)};", "is not a number"),
        ("h[0] = 0.1;\nh[2] = 0.2;", "not numbered"),
        ("h[3] = h[0] = 0.1;\nh[2] = h[1] = 0.2;", "not numbered"),
        ("float h[] = {0.1, 0.2,\n0.3,", "no end"),
        ("[0,25 0,5 0,25]", "decimal marks"),
        ("48000\n0.25\n0.5\n0.25\n", "line 1: 48000 may be a setting"),
        ("O.25\n0.5\n0.25\n", "line 1"),
        ("(0.25)\n0.5\n0.25\n", "line 1"),
        ("about 0.25\n0.5\n0.25\n", "line 1"),
        ("-410\n1.228\n8.192\n", "groups thousands"),
        ("0.25\n0.5\noops\n", "line 3"),
        ("1.0e-03 *\n0.25 0.5 0.25\n", "line 1"),
        ("", "no line has"),
    ],
)
def test_what_cannot_be_read_whole_is_refused(read, text, words):
    with pytest.raises(of.SpecificationError, match=re.escape(words)):
        read(text)


@pytest.mark.parametrize(
    ("text", "taps", "words"),
    [
        (pd.Series([0.25, 0.5, 0.25]).to_csv(index=False), [0.25, 0.5, 0.25], "left out, as the heading"),
        (pd.Series([0.0, 0.5, 0.25]).to_csv(index=False), [0, 0.5, 0.25], "left out, as the heading"),
        (pd.Series(TAPS).to_csv(index=False), [0, *TAPS], "read as a tap"),
        (table("4", TAPS), TAPS, "number of taps"),
    ],
)
def test_a_number_that_may_be_a_heading_is_named(read, text, taps, words):
    with pytest.warns(of.DesignWarning, match=words):
        assert np.asarray(read(text)).tolist() == taps


def test_a_mention_of_iir_does_not_outweigh_linear_phase(read):
    assert len(read("// before the IIR stage\nfloat h[] = {1, 2, 3, 4, 3, 2, 1};")) == 7


def test_a_zero_that_is_a_tap_gives_no_warning(read):
    assert len(read("0\n0.25\n0.5\n0.25\n0\n")) == 5
    assert len(read("0.0\n0.25\n0.5\n0.25\n")) == 4


def test_a_stated_scale_and_order_are_applied(read):
    stored = read('#include "arm_math.h"\nq15_t state[8] = {0};\nconst q15_t c[4] = {2048, 8192, 16384, -4096};')
    assert (np.asarray(stored).tolist(), stored.numbers[0]) == (TAPS, -4096)
    assert str(stored) == "4 real taps from the array 'c', stored last tap first, as integers over 2^15"
    assert read(table("n,Q1.7", range(4), [-16, 64, 32, 8])).taps.tolist() == TAPS
    assert read(TABLES[0]).fs == pytest.approx(48_000)


@pytest.mark.parametrize(
    "data",
    [
        TAPS,
        [TAPS],
        {"name": "lowpass", "fs": 48_000, "coefficients": TAPS, "bands": [0, 0.3, 0.4, 1]},
        {"filter": {"b": TAPS, "a": [1]}},
        {"taps": [-2, 8, 4, 1], "fraction_bits": 4},
        [{"n": n, "value": tap} for n, tap in enumerate(TAPS)],
        {"h": dict(enumerate(TAPS))},
    ],
)
def test_json(read, data):
    assert np.asarray(read(json.dumps(data), "taps.json")).tolist() == TAPS


def test_variables_in_binary_files(tmp_path):
    def both(**variables):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        np.savez(tmp_path / "a.npz", **variables)
        return tmp_path / "a.mat", tmp_path / "a.npz"

    for path in both(Num=np.c_[TAPS], Fs=44_100, note="text"):
        assert (read_taps(path).taps.tolist(), read_taps(path).fs) == (TAPS, 44_100)
    for path in both(low=OTHER, high=TAPS):
        with pytest.raises(of.SpecificationError, match="array='low'"):
            read_taps(path)
        assert read_taps(path, array="high").taps.tolist() == TAPS
    for variables in ({"SOS": SECTIONS, "G": [1, 2, 3]}, {"x": SECTIONS}, {"b": TAPS, "a": OTHER}):
        for path in both(**variables):
            with pytest.raises(of.SpecificationError, match="IIR"):
                read_taps(path)


@pytest.mark.parametrize(
    ("kind", "scale", "offset"), [("u1", 2**7, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0)]
)
def test_wav_samples_and_channels(tmp_path, kind, scale, offset):
    samples = (np.c_[TAPS, TAPS[::-1]] * scale + offset).astype(kind)
    scipy.io.wavfile.write(path := tmp_path / "a.wav", 44_100, samples)
    with pytest.raises(of.SpecificationError, match="columns=0"):
        read_taps(path)
    assert (read_taps(path, columns=0).taps.tolist(), read_taps(path, columns=1).fs) == (TAPS, 44_100)


@pytest.mark.parametrize("stem", ["state", "iir", "a", "freq", "q15", "h_im"])
def test_an_export_reads_back_under_any_name(tmp_path, stem):
    design = of.Problem(6, minimize=of.SquaredError(of.Band(0, 0.3), of.Band(0.6, 1, 0)), name="IIR b0 a1").solve()
    for format in WRITERS:
        of.export(design, path := tmp_path / f"{stem}.{format}", format)
        np.testing.assert_allclose(read_taps(path), design.taps, rtol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_random_taps_in_random_layouts(read, seed):
    rng = np.random.default_rng(seed)
    taps = rng.normal(size=rng.integers(3, 40)).round(rng.integers(2, 12))
    for delimiter, decimal in [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), (" ", "."), ("|", ".")]:
        columns = {"Index": range(len(taps)), "Time (ms)": np.arange(len(taps)) / 44.1, "Coefficient": taps}
        names = [name for name in rng.permutation(list(columns)) if name == "Coefficient" or rng.random() < 0.7]
        body = table(delimiter.join(names), *map(columns.get, names), delimiter=delimiter).replace(".", decimal)
        assert read(rng.choice(["", "My filter, 2024\n\n", "# fs = 44100\n"]) + body).taps.tolist() == taps.tolist()


@pytest.mark.parametrize("layout", ["\n{}", "{}, ", "h[] = {{{}}};", "[{}]", "taps,{}", "radix=10;\ncoefdata={};"])
def test_too_many_taps_are_refused_before_any_is_parsed(read, monkeypatch, layout):
    monkeypatch.setattr("optfir.io.readers.numeric_text._number", pytest.fail)
    monkeypatch.setattr("optfir.io.readers.taps.literals.read", pytest.fail)
    with pytest.raises(of.SpecificationError, match="limit of 131,072 taps"):
        read(layout.format(("\n" if layout[0] == "\n" else ",").join(["0.5"] * 4 * MAX_PLAIN_TAPS)))


def test_the_longest_filter_reads(tmp_path):
    np.save(path := tmp_path / "a.npy", np.ones(MAX_PLAIN_TAPS))
    assert len(read_taps(path)) == MAX_PLAIN_TAPS
    np.save(path, np.ones(MAX_PLAIN_TAPS + 1))
    with pytest.raises(of.SpecificationError, match="limit"):
        read_taps(path)
