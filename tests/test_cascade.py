import json
import math
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.signal

import optfir as of
from optfir import cli
from tests import measure

SPEC = """
name = "by <6>"
fs = 48000
numtaps = "minimum"
subject_to = [
    {term = "PassbandRipple", lo = 0, hi = 1500, delta = 0.02},
    {term = "StopbandBound", lo = 4000, hi = 24000, attenuation_db = 40},
]
"""
SAMPLE = measure.ROOT / "tests" / "data" / "cascade_v1.json"


def built(interpolates):
    """A chain by 6 whose last stage has its taps two samples apart."""
    sample, rng = of.load(SAMPLE), np.random.default_rng(1)
    kind = type(sample.stages[0])
    stages = tuple(kind(rng.normal(size=size), *place) for size, *place in [(5, 1, 2), (8, 2, 3), (4, 12, 1)])
    return of.Cascade(stages[:: -1 if interpolates else 1], sample.problem, sample.report, interpolates, 9.0)


@pytest.mark.parametrize("length", [1, 2, 59, 60, 61])
def test_filter_is_upfirdn_of_the_equivalent_taps(length):
    x, down, up = np.random.default_rng(0).normal(size=(length, 2)), built(False), built(True)
    np.testing.assert_allclose(down.filter(x, axis=0), scipy.signal.upfirdn(down.taps, x, 1, 6, axis=0), atol=1e-12)
    np.testing.assert_allclose(up.filter(x.T), scipy.signal.upfirdn(6 * down.taps, x.T, 6, 1), atol=1e-11)
    assert up.cost == down.cost == pytest.approx(5 / 2 + 8 / 6 + 4 / 6)


def fractional():
    """A chain by 14/15, whose first stage has fewer taps than phases."""
    sample, rng = of.load(SAMPLE.with_stem("cascade_v2")), np.random.default_rng(2)
    kind = type(sample.stages[0])
    stages = (kind(rng.normal(size=4), 2, up=7, down=3), kind(rng.normal(size=23), 6, up=2, down=5))
    return replace(sample, stages=stages)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("chain", [built(False), built(True), fractional()], ids=["down", "up", "fractional"])
def test_blocks_of_any_size_match_the_whole_signal(chain, seed):
    rng = np.random.default_rng(seed)
    shape, axis = [((300,), -1), ((300, 2), 0), ((2, 300, 3), 1), ((3, 300), -1)][seed]
    x = rng.normal(size=shape) + (1j * rng.normal(size=shape) if seed % 2 else 0)
    cuts, stream = np.cumsum(rng.choice([0, 0, 1, 1, 2, 7, 40], 30)), chain.stream(axis)
    blocks, results = [*np.split(x, cuts, axis), np.zeros_like(x)], []
    whole = chain.filter(x, axis)
    for block in blocks:
        results.append(stream(block))
        block[:] = np.nan  # as a caller reuses its buffer
    streamed, count = np.moveaxis(np.concatenate(results, axis), axis, 0), whole.shape[axis]
    np.testing.assert_allclose(streamed[:count], np.moveaxis(whole, axis, 0), atol=1e-11)
    assert not streamed[count:].any() and len(streamed) == math.ceil(600 * chain.up / chain.down)


def test_a_fractional_chain_is_one_upfirdn():
    chain, x = fractional(), np.random.default_rng(0).normal(size=50)
    whole = scipy.signal.upfirdn(14 * chain.taps, x, 14, 15)
    np.testing.assert_allclose(chain.filter(x), whole[: len(chain.filter(x))], atol=1e-11)


def test_a_stream_keeps_to_its_first_blocks_channels():
    stream = built(False).stream()
    assert stream([]).shape == (0,) and stream(np.ones((2, 6), int)).shape == (2, 1)
    with pytest.raises(of.SpecificationError, match="new stream"):
        stream(np.ones((3, 6)))


@pytest.mark.parametrize("x", [[], 3.0, ["a"], None])
def test_filter_refuses_what_is_no_signal(x):
    with pytest.raises(of.SpecificationError, match="give an array of samples"):
        built(False).filter(x)


def test_the_table_has_each_stages_rate_taps_and_cost_and_the_delay():
    lines = [" ".join(line.split()) for line in str(built(True)).splitlines()]
    assert lines[0] == "by <6>: 3 stages, interpolation by 6: ok"
    assert lines[2].startswith("1 8000 Hz 1 12 4 0.666667") and lines[2].endswith("taps 2 samples apart")
    assert lines[4].startswith("3 24000 to 48000 Hz 2 1 5 2.5")
    assert lines[6] == "total delay 27 high-rate samples (0.0005625 s)"
    assert "by &lt;6&gt;" in built(True)._repr_html_()


@pytest.mark.parametrize("log_frequency", [False, True])
def test_the_plot_shows_every_stage_and_the_chain_against_its_mask(log_frequency):
    chain = of.load(SAMPLE)
    stages, whole, _ = chain.plot(log_frequency=log_frequency).axes
    drawn = [line for line in stages.get_lines() if line.get_label().startswith("stage")]
    for line, stage in zip(drawn, chain.stages, strict=True):
        gain = measure.magnitude(stage.taps, line.get_xdata(), chain.fs / stage.stretch)
        np.testing.assert_allclose(10 ** (line.get_ydata() / 20), gain, atol=1e-9)
    f, level = whole.get_lines()[0].get_data()
    np.testing.assert_allclose(10 ** (level / 20), measure.magnitude(chain.taps, f, chain.fs), atol=1e-9)
    assert whole.collections
    ax = plt.subplots()[1]
    assert chain.plot(ax=ax) is ax.figure and len(ax.get_legend().get_texts()) == 1 + len(chain.stages)
    plt.close("all")


def test_a_cascade_of_version_1_opens_whole_and_saves_bit_for_bit(tmp_path):
    chain = of.load(SAMPLE)
    measure.assert_meets(chain.taps, chain.problem)
    assert chain.ok and chain.factor == 6 and len(chain.stages) > 1 and chain.cost < chain.single_cost
    for saved in (chain, built(True)):
        of.save(saved, tmp_path / "chain.json")
        again = of.load(tmp_path / "chain.json")
        assert (again.stages, again.problem, again.report, str(again)) == (
            saved.stages,
            saved.problem,
            saved.report,
            str(saved),
        )
    np.testing.assert_array_equal(of.read_taps(SAMPLE), chain.taps)
    assert json.loads((tmp_path / "chain.json").read_text(encoding="utf-8"))["version"] == 1
    assert [(stage.up, stage.down) for stage in chain.stages] == [(1, stage.factor) for stage in chain.stages]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"stretch": 10**9}, "the limit"),
        ({"stretch": 1}, "must be a multiple"),
        ({"factor": 0}, "whole number"),
        ({"taps": []}, "non-empty"),
        ({"gain": 2}, "damaged"),
    ],
)
def test_a_damaged_cascade_is_refused(damage, message, tmp_path):
    data = json.loads(SAMPLE.read_text(encoding="utf-8"))
    data["stages"][-1] |= damage
    (tmp_path / "chain.json").write_text(json.dumps(data), encoding="utf-8")
    with pytest.raises(of.SpecificationError, match=message):
        of.load(tmp_path / "chain.json")


@pytest.mark.parametrize("suffix", ["csv", "npy", "mat", "wav", "h", "coe"])
def test_each_stage_is_exported_to_a_file_of_its_own(suffix, tmp_path):
    chain = built(False)
    of.export(chain, tmp_path / f"chain.{suffix}")
    paths = sorted(tmp_path.iterdir())
    assert [path.stem for path in paths] == ["chain_1of3", "chain_2of3", "chain_3of3"]
    for path, stage, rate in zip(paths, chain.stages, [48000, 24000, 8000], strict=True):
        stored = of.read_taps(path)
        np.testing.assert_allclose(stored, stage.taps, rtol=1e-7)
        assert suffix not in ("wav", "mat") or stored.fs == rate
    assert suffix != "h" or "stage 3 of 3, with its taps 2 samples apart" in paths[-1].read_text(encoding="utf-8")


def test_the_command_designs_a_chain(tmp_path, capsys):
    (path := tmp_path / "spec.toml").write_text(SPEC, encoding="utf-8")
    assert cli.main(["solve", str(path), "--interpolation", "6", "--json", "-o", str(tmp_path / "chain.json")]) == 0
    printed, chain = json.loads(capsys.readouterr().out), of.load(tmp_path / "chain.json")
    measure.assert_meets(chain.taps, of.read_problem(path))
    assert printed["ok"] and printed["cost"] == chain.cost and printed["interpolates"]
    assert [stage["taps"] for stage in printed["stages"]] == [stage.taps.tolist() for stage in chain.stages]


@pytest.mark.parametrize(
    ("options", "message"),
    [(["0"], "whole number"), (["20"], "decimation=16 or less"), (["6", "--parity", "odd"], "is for a single")],
)
def test_the_command_refuses_a_bad_factor_or_option(options, message, tmp_path, capsys):
    (path := tmp_path / "spec.toml").write_text(SPEC, encoding="utf-8")
    assert cli.main(["solve", str(path), "--decimation", *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("numtaps", [9000, 200_000, None])
def test_the_size_errors_point_to_multistage(numtaps):
    terms = [of.PassbandRipple(0, 0.1, 1e-3), of.StopbandBound(0.10001, 1, 1e-3), of.Monotone(0, 0.1)]
    with pytest.raises(of.SpecificationError, match="multistage"):
        of.Problem(numtaps, subject_to=terms).solve() if numtaps else of.minimum_order(of.Problem(subject_to=terms))
