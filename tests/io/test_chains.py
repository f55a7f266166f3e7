"""Prefilters, matched pulses and transition bounds in problem files, saved designs and exports."""

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

import optfir as of
from optfir import cli

TERMS = """
[[subject_to]]
term = "StopbandBound"
lo = 9000
hi = 24000
delta = 0.1

[[subject_to]]
term = "RootNyquist"
factor = 2

[[subject_to]]
term = "TransitionBound"

[[subject_to]]
term = "TransitionBound"
delta = 1.5
"""
CIC = of.Prefilter.cic(2, 3)
PROBLEM = of.Problem(
    12,
    subject_to=[of.StopbandBound(9_000, 24_000, 0.1), of.RootNyquist(2), of.TransitionBound(), of.TransitionBound(1.5)],
    structure=of.MinimumPhase(),
    fs=48_000,
    prefilter=CIC,
)


def written(folder, prefilter):
    (folder / "fixed.csv").write_text("0.125\n0.375\n0.375\n0.125\n")
    (path := folder / "chain.toml").write_text(
        f'fs = 48000\nnumtaps = 12\nstructure = "MinimumPhase"\nprefilter = {prefilter}\n{TERMS}'
    )
    return path


@pytest.mark.parametrize(
    "text",
    [
        "{ cic = { decimation = 2, stages = 3 } }",
        "{ taps = [0.125, 0.375, 0.375, 0.125], decimation = 2 }",
        '{ taps = { file = "fixed.csv" }, decimation = 2 }',
    ],
)
def test_a_problem_file_states_them(tmp_path, text):
    assert of.read_problem(written(tmp_path, text)) == PROBLEM


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1, 2, 1]", "prefilter: .*give a table"),
        ("{ taps = [] }", "prefilter: .*non-empty"),
        ("{ taps = [1, nan] }", "finite"),
        ("{ decimation = 2 }", "'taps' is missing"),
        ("{ decimation = 2, stages = 3 }", "unknown key 'stages'.*cic"),
        ("{ cic = { decimation = 2 } }", "'stages' is missing"),
        ("{ cic = { decimation = 2, stages = 3 }, decimation = 2 }", "alone"),
        ('{ taps = { file = "absent.csv" } }', "cannot read"),
    ],
)
def test_a_bad_prefilter_is_named(tmp_path, text, message):
    with pytest.raises(of.SpecificationError, match=message):
        of.read_problem(written(tmp_path, text))


@pytest.mark.parametrize("prefilter", [CIC, of.Prefilter(CIC.taps * np.exp(0.01j * np.arange(4)), 2)])
def test_a_saved_design_opens_whole(tmp_path, prefilter):
    design = PROBLEM.replace(prefilter=prefilter, subject_to=PROBLEM.subject_to[:2]).add(of.TransitionBound(2)).solve()
    of.save(design, tmp_path / "chain.json")
    loaded = of.load(tmp_path / "chain.json")
    assert (loaded.problem, loaded.report) == (design.problem, design.report)
    assert loaded.response(5_000) == design.response(5_000) and loaded.problem.check(loaded.taps).ok


def test_exports_hold_the_designed_filter_at_its_own_rate(tmp_path, capsys):
    design, file = PROBLEM.solve(), str(written(tmp_path, "{ cic = { decimation = 2, stages = 3 } }"))
    for name in ("taps.wav", "taps.mat", "taps.h"):
        of.export(design, tmp_path / name)
    rate, samples = scipy.io.wavfile.read(tmp_path / "taps.wav")
    assert (rate, len(samples), scipy.io.loadmat(tmp_path / "taps.mat")["fs"]) == (24_000, 12, 24_000)
    assert "fs = 24000" in (tmp_path / "taps.h").read_text()
    assert cli.main(["check", file, str(tmp_path / "taps.mat")]) == 0
    assert "Warning" not in capsys.readouterr().out
