"""Saved designs, and taps for other tools."""

import csv
import json
import re
import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

import optfir as of
from optfir.io.exports import WRITERS
from optfir.io.taps_file import read_taps
from tests import measure
from tests.known import OPTIMA

NAME = '=cmd "a" */ #error ??/\n#error\\\n; radix=2; <b>'
ASYMMETRIC = OPTIMA["low_delay_31"][0].replace(name=NAME).solve()
FIXED = of.quantize(ASYMMETRIC, 12)
COMPLEX = OPTIMA["complex_multiband_11"][0].solve()


class Mine(of.Constraint):
    def conditions(self, basis):
        return [of.Null(0.9)]


def test_a_saved_design_opens_whole(tmp_path):
    peak = of.PeakError(*measure.LOWPASS, name="peak")
    rich = of.Problem(
        21,
        minimize=peak
        + 0.1 * of.SquaredError(of.Points([0.5, 0.6], 0), of.Band(0, 0.1, of.MeasuredResponse([0, 1], [1, 1.1]))),
        subject_to=[
            peak <= 0.5,
            of.Null(1),
            of.Nyquist(3),
            of.LinearConstraint(np.eye(21)[:2], [-np.inf, -1], 1),
            of.Mask(0, 1, upper=(2, 3)),
        ],
        name=NAME,
    )
    for design in (rich.solve(), of.minimum_order(measure.MASK_48K), FIXED, COMPLEX):
        of.save(design, tmp_path / "d.json")
        json.loads((tmp_path / "d.json").read_text(), parse_constant=pytest.fail)
        loaded = of.load(tmp_path / "d.json")
        assert loaded.taps.tobytes() == design.taps.tobytes()
        for part in ("problem", "report", "trace", "fixed_point"):
            assert getattr(loaded, part) == getattr(design, part)


def test_functions_are_saved_by_name(tmp_path):
    def headroom(fir):
        return cp.norm1(fir.taps) <= 2

    design = of.Problem(
        21, minimize=of.PeakError(of.Band(0, 0.3, np.cos), of.Band(0.5, 1, 0)), subject_to=[of.Custom(headroom), Mine()]
    ).solve()
    of.save(design, tmp_path / "d.json")
    loaded = of.load(tmp_path / "d.json")
    assert (loaded.report, str(loaded.problem)) == (design.report, str(design.problem))
    assert np.array_equal(loaded.taps, design.taps)
    assert len(loaded.plot().axes) == 4
    of.save(loaded, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "d.json").read_bytes()
    with pytest.raises(of.SpecificationError, match="by name only"):
        loaded.problem.solve()


def test_the_stored_version_1_files_open():
    design = of.load(measure.ROOT / "tests" / "data" / "design_v1.json")
    problem = of.read_problem(measure.ROOT / "tests" / "data" / "problem_v1.toml")
    assert design.problem.replace(subject_to=design.problem.subject_to[:-1]) == problem.replace(numtaps=design.numtaps)
    assert design.problem.subject_to[-1].label(2) == "Custom(headroom)"
    assert design.integers.sum() == 2**design.fixed_point.fraction_bits
    assert design.trace.value == design.numtaps
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-5)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text[:500], "not valid JSON"),
        (lambda text: "[1]", "not a saved design"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "upgrade"),
        (lambda text: text.replace('"rows"', '"rose"'), "damaged"),
        (lambda text: text.replace('"numtaps": 31', '"numtaps": 32'), "31 taps"),
    ],
)
def test_a_bad_saved_design_is_refused(tmp_path, edit, words):
    of.save(ASYMMETRIC, path := tmp_path / "d.json")
    path.write_text(edit(path.read_text()))
    with pytest.raises(of.SpecificationError, match=words):
        of.load(path)


@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("design", [ASYMMETRIC, FIXED, COMPLEX], ids=["float", "fixed", "complex"])
def test_every_format_reads_back(tmp_path, format, design):
    path = tmp_path / f"taps.{format}"
    if design is COMPLEX and format in ("wav", "cmsis", "intel"):
        with pytest.raises(of.SpecificationError, match="complex"):
            of.export(design, path, format)
        return
    of.export(design, path, format)
    stored = read_taps(path)
    scale = 11 if (design, format) == (FIXED, "intel") else stored.fraction_bits or 0
    np.testing.assert_allclose(stored.numbers / 2**scale, design.taps, rtol=1e-7 if format in ("wav", "cmsis") else 0)


def test_formats_as_their_owners_read_them(tmp_path):
    def written(design, name, format=None):
        of.export(design, tmp_path / name, format)
        return tmp_path / name

    assert np.array_equal(np.loadtxt(written(ASYMMETRIC, "a.csv")), ASYMMETRIC.taps)
    assert np.array_equal(np.load(written(COMPLEX, "a.npy")), COMPLEX.taps)
    assert scipy.io.loadmat(written(FIXED, "a.mat"))["name"] == [NAME]
    rate, samples = scipy.io.wavfile.read(written(of.minimum_order(measure.MASK_48K), "a.wav"))
    assert (rate, samples.dtype, samples.shape) == (48_000, np.float32, (36,))
    statements = "".join(line for line in written(FIXED, "a.coe").read_text().splitlines() if not line.startswith(";"))
    assert statements == f"radix=10;coefdata={','.join(map(str, FIXED.integers))};"
    assert not re.search(r"\de", written(OPTIMA["deep_200dB"][0].solve(), "b.coe").read_text().partition("coefdata")[2])
    assert written(FIXED, "a.txt", "intel").read_text().splitlines() == [", ".join(map(str, FIXED.integers))]
    (row,) = csv.reader(written(COMPLEX, "g.csv", "gnuradio").read_text().splitlines())
    assert row[0] == "taps"
    assert re.search(r"\d\dj", row[1])
    assert [complex(cell) for cell in row[1:]] == COMPLEX.taps.tolist()


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("design", [ASYMMETRIC, FIXED], ids=["float", "fixed"])
@pytest.mark.parametrize("format", ["c", "cmsis"])
def test_a_header_compiles_and_filters_as_numpy_does(tmp_path, design, format):
    of.export(design, tmp_path / "3-way.h", format)
    (tmp_path / "arm_math.h").write_text("typedef float float32_t; typedef short q15_t;\n")
    (tmp_path / "main.c").write_text(f"""
        #include <stdio.h>
        #include "3-way.h"
        #define N FIR_3_WAY_NUMTAPS
        #ifndef FIR_3_WAY_FRACTION_BITS
        #define FIR_3_WAY_FRACTION_BITS 0
        #endif
        int main(void) {{
            for (int n = 0; n < 80; n++) {{
                double y = 0;
                for (int k = 0; k < N && k <= n; k++)
                    y += fir_3_way_taps[{"N - 1 - k" if format == "cmsis" else "k"}] * (double)((n - k) * (n - k) % 17);
                printf("%.17g\\n", y / (1 << FIR_3_WAY_FRACTION_BITS));
            }}
            fprintf(stderr, "%d", N);
        }}""")
    subprocess.run(
        ["gcc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c", "-o", "main"], cwd=tmp_path, check=True
    )
    run = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True)
    np.testing.assert_allclose(
        np.array(run.stdout.split(), float), np.convolve(design.taps, np.arange(80) ** 2 % 17)[:80], atol=1e-6
    )
    assert int(run.stderr) == (32 if (design, format) == (FIXED, "cmsis") else 31)


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "taps.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"taps\.csv"):
        of.export(ASYMMETRIC, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("taps.csv", "old")]


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n-0.5\n1e-1\n",
        "taps\r\n0,25\r\n-0,5\r\n0,1\r\n",
        "0.25, -0.5, 0.1",
        "0,25;-0,5;0,1",
        "n,h\n0,0.25\n1,-0.5\n2,0.1\n",
        "[0.25 -0.5\n 0.1]",
    ],
)
def test_taps_as_people_save_them(tmp_path, text):
    (tmp_path / "taps.txt").write_bytes(text.encode("utf-16"))
    assert read_taps(tmp_path / "taps.txt").numbers.tolist() == [0.25, -0.5, 0.1]


@pytest.mark.parametrize("first", ["#N/A", "n/a", "about 0.12345"])
def test_a_bad_first_tap_is_not_taken_for_a_heading(tmp_path, first):
    (tmp_path / "taps.csv").write_text(f"{first}\n0.5\n0.25\n")
    with pytest.raises(of.SpecificationError, match="line 1"):
        read_taps(tmp_path / "taps.csv")


def test_a_pickle_is_never_run(tmp_path):
    np.save(tmp_path / "taps.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(of.SpecificationError, match="plain array"):
        read_taps(tmp_path / "taps.npy")
