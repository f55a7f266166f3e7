"""Chains in integers."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import optfir as of
from optfir import cli
from tests import measure
from tests.search.multistage.test_resampler import LOOSE, assert_resamples, small
from tests.test_cascade import SAMPLE, SPEC

CHAIN = of.load(SAMPLE)


def with_gain(gain):
    """The sample with a gain moved from its first stage into its last."""
    first, last = CHAIN.stages
    return replace(CHAIN, stages=(replace(first, taps=first.taps / gain), replace(last, taps=last.taps * gain)))


def assert_in_words(chain, bits):
    for stage in chain.stages:
        assert stage.fixed_point.bits == bits and -(2 ** (bits - 1)) <= min(stage.integers) <= max(
            stage.integers
        ) < 2 ** (bits - 1)
        assert np.array_equal(stage.integers * 2.0**-stage.fixed_point.fraction_bits, stage.taps)


def test_each_stage_has_integers_and_a_point_of_its_own_and_the_whole_is_checked():
    fixed = of.quantize(with_gain(8), 16)
    assert_in_words(fixed, 16)
    measure.assert_meets(fixed.taps, CHAIN.problem)
    assert [stage.fixed_point.fraction_bits for stage in fixed.stages] == [15, 12]
    assert fixed.ok and fixed.report.objective == pytest.approx(CHAIN.problem.check(fixed.taps).objective)


def test_points_finer_than_a_q_formats_are_taken_only_where_needed_and_noted():
    fixed = of.quantize(with_gain(2**12), 16, time_limit=0.01)
    measure.assert_meets(fixed.taps, CHAIN.problem)
    assert fixed.stages[0].fixed_point.fraction_bits == 30 and "finer than" in str(fixed)


def test_the_points_may_be_given():
    assert [stage.fixed_point.fraction_bits for stage in of.quantize(CHAIN, 16, fraction_bits=[17, 14]).stages] == [
        17,
        14,
    ]
    for points, message in [(17, r"stage 2 overflows.*\[18, 15\]"), ([15], "one for each of 2"), ([15, 1.5], "whole")]:
        with pytest.raises(of.SpecificationError, match=message):
            of.quantize(CHAIN, 16, fraction_bits=points)


def test_a_miss_names_the_stage_with_the_gain_and_a_word_that_works():
    with pytest.warns(of.DesignWarning, match="Stage 2 has a gain of 2. dB") as caught:
        fixed = of.quantize(with_gain(16), 4, time_limit=0.01)
    assert not fixed.ok and str(caught[0].message) in str(fixed)
    bits = int(re.search(r"Use (\d+) bits", str(fixed))[1])
    measure.assert_meets(of.quantize(with_gain(16), bits).taps, CHAIN.problem)


@pytest.mark.long
def test_the_search_passes_where_rounding_does_not():
    terms = [of.PassbandRipple(0, 3_000, ripple_db=0.1), of.StopbandBound(5_000, 24_000, attenuation_db=60)]
    fixed = of.minimum_bits(chain := of.multistage(of.Problem(fs=48_000, subject_to=terms), decimation=6))
    assert_in_words(fixed, fixed.stages[0].fixed_point.bits)
    measure.assert_meets(fixed.taps, chain.problem)
    assert fixed.ok and not fixed.stages[0].fixed_point.rounding_ok and fixed.cost <= chain.cost


def test_a_resampler_in_integers_is_checked_on_its_sum():
    assert_resamples(fixed := of.quantize(small(), 18), (44_100, 48_000), 12_000, tones=4, **LOOSE)
    assert_in_words(fixed, 18)
    with pytest.warns(of.DesignWarning, match="Images and aliases"):
        assert not of.quantize(small(), 8).ok


@pytest.mark.long
def test_the_command_quantizes_a_chain(tmp_path, capsys):
    (path := tmp_path / "spec.toml").write_text(SPEC, encoding="utf-8")
    options = ["--decimation", "6", "--bits", "16", "--json", "-o", str(tmp_path / "chain.h"), "--format", "cmsis"]
    assert cli.main(["solve", str(path), *options]) == 0
    stages = json.loads(capsys.readouterr().out)["stages"]
    assert all(stage["fixed_point"]["bits"] == 16 for stage in stages)
    assert "arm_fir_decimate_init_q15" in (tmp_path / f"chain_1of{len(stages)}.h").read_text(encoding="utf-8")
