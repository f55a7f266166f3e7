import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io.wavfile

from optfir import cli
from optfir.io.exports import WRITERS
from tests import measure

LOWPASS = str(measure.ROOT / "problems" / "lowpass_48k.toml")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_solve_writes_taps_that_check_accepts(capsys, tmp_path):
    assert cli.main(["solve", LOWPASS, "-o", "taps.csv", "--plot", "a.png"]) == 0
    assert "36-tap" in capsys.readouterr().out
    measure.assert_meets(np.loadtxt("taps.csv"), measure.MASK_48K)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert cli.main(["check", LOWPASS, "taps.csv"]) == 0
    np.savetxt("short.txt", np.loadtxt("taps.csv")[1:-1])
    assert cli.main(["check", LOWPASS, "short.txt"]) == 1
    assert "MISSED" in capsys.readouterr().out


def test_json_holds_the_report_and_the_taps(capsys):
    assert cli.main(["solve", LOWPASS, "--json", "--parity", "odd"]) == 0
    result = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (result["ok"], result["numtaps"], len(result["rows"])) == (True, 37, 3)
    measure.assert_meets(result["taps"], measure.MASK_48K)


def test_integers_of_no_stated_scale(capsys):
    assert cli.main(["solve", LOWPASS, "--bits", "18", "--time-limit", "1", "-o", "t.txt", "--format", "intel"]) == 0
    measure.assert_meets(np.loadtxt("t.txt", delimiter=",", dtype=int) / 2**17, measure.MASK_48K)
    assert cli.main(["check", LOWPASS, "t.txt"]) == 0
    assert "fit best over 2^17" in capsys.readouterr().out
    assert cli.main(["check", LOWPASS, "t.txt", "--fraction-bits", "16"]) == 1


def test_check_says_what_it_read(capsys, tmp_path):
    assert cli.main(["solve", LOWPASS, "-o", "taps.csv"]) == 0
    taps = np.loadtxt("taps.csv")
    np.savetxt("t.csv", np.c_[np.arange(36) / 48_000, taps], delimiter=",", header="Time (s),Amplitude", comments="")
    capsys.readouterr()
    assert cli.main(["check", LOWPASS, "t.csv"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Read 36 real taps from column 'Amplitude'.")
    assert "Warning" not in printed
    np.savetxt("two.txt", np.c_[taps / 2, taps], header="left right")
    assert cli.main(["check", LOWPASS, "two.txt"]) == 2
    assert "--columns=0,1 for real" in capsys.readouterr().err
    assert cli.main(["check", LOWPASS, "two.txt", "--columns", "right", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["read"] == "36 real taps from column 'right'"
    scipy.io.wavfile.write("t.wav", 44_100, taps)
    cli.main(["check", LOWPASS, "t.wav"])
    assert "is 44100 Hz, but the problem's is 48000 Hz" in capsys.readouterr().out


def test_an_infeasible_problem_writes_nothing(capsys, tmp_path):
    (tmp_path / "p.toml").write_text((measure.ROOT / LOWPASS).read_text().replace('"minimum"', "31"))
    assert cli.main(["solve", "p.toml", "-o", "taps.csv"]) == 1
    assert "times wider" in capsys.readouterr().err
    assert not (tmp_path / "taps.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "absent.toml"], "absent.toml: No such file"),
        (["solve", "."], "directory"),
        (["solve", LOWPASS, "-o", "taps.xyz"], "names no format"),
        (["solve", LOWPASS, "-o", "absent/taps.csv"], "does not exist"),
        (["solve", LOWPASS, "-o", LOWPASS, "--format", "csv"], "overwritten"),
        (["solve", LOWPASS, "--bits", "1"], "at least 2"),
        (["check", LOWPASS, LOWPASS], "no line has"),
    ],
)
def test_bad_input_exits_2_with_one_message(capsys, arguments, words):
    assert cli.main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_compare(capsys):
    assert cli.main(["compare", LOWPASS, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["order"] == 35


def test_help_does_not_import_the_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "optfir", "--help"],
        capture_output=True,
        text=True,
        check=True,
        cwd=measure.ROOT,
    )
    assert "solve" in run.stdout
    assert "cvxpy" not in run.stderr
    assert "numpy" not in run.stderr
    assert set(cli.FORMATS) == set(WRITERS)
