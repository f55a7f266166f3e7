import itertools

import numpy as np
import pytest

import optfir as of
from tests import measure
from tests.known import OPTIMA

BANDSTOP = [0, 0.24, 0.4, 0.68, 0.84, 1]


def minimax(numtaps, edges, weights):
    bands = [of.Band(*edges[2 * i : 2 * i + 2], 1 - i % 2, weight) for i, weight in enumerate(weights)]
    return of.Problem(numtaps, minimize=of.PeakError(*bands))


@pytest.mark.parametrize(
    ("problem", "bits", "seconds", "rounding", "required"),
    [
        (minimax(35, [0, 0.4, 0.5, 1], [1, 1]), 8, 20, 0.03267, 0.03002),
        (minimax(35, BANDSTOP, [1, 1, 1]), 8, 20, 0.04688, 0.017873),
        (minimax(35, BANDSTOP, [1, 10, 1]), 9, 20, 0.12208, 0.03255),
        (minimax(125, BANDSTOP, [1, 1, 1]), 21, 10, None, 1.7e-6),
    ],
)
def test_beats_rounding_by_the_known_figures(problem, bits, seconds, rounding, required):
    design = of.quantize(problem.solve(), bits, time_limit=seconds)
    assert np.array_equal(design.integers / 2 ** (bits - 1), design.taps)
    assert design.lower_bound <= measure.objective(design.taps, problem) <= required
    assert rounding is None or design.fixed_point.rounding_objective == pytest.approx(rounding, abs=1e-5)


@pytest.mark.parametrize("kind", [of.PeakError, of.SquaredError])
@pytest.mark.parametrize(("numtaps", "exact_dc"), [(5, False), (6, False), (7, False), (7, True)])
def test_agrees_with_exhaustive_search(kind, numtaps, exact_dc):
    problem = of.Problem(
        numtaps, minimize=kind(of.Band(0, 0.2), of.Band(0.6, 1, 0, 3)), subject_to=[of.Gain(0, 1)] * exact_dc
    )
    halves = np.array(list(itertools.product(range(-8, 8), repeat=(numtaps + 1) // 2))) / 8
    every = np.hstack([halves, halves[:, ::-1][:, numtaps % 2 :]])
    every = every[every.sum(axis=1) == 1] if exact_dc else every
    f = np.r_[np.linspace(0, 0.2, 21), np.linspace(0.6, 1, 41)]
    rough = np.abs(every @ np.cos(np.pi * np.outer(np.arange(numtaps) - (numtaps - 1) / 2, f)) - (f < 0.5)).max(axis=1)
    best = min(measure.objective(taps, problem) for taps in every[np.argsort(rough)[:150]])
    design = of.quantize(problem.solve(), 4)
    assert measure.objective(design.taps, problem) == pytest.approx(best, rel=1e-4)
    assert design.fixed_point.optimal or kind is of.SquaredError


def test_dc_gain_and_nyquist_zeros_are_exact():
    design = of.quantize(OPTIMA["halfband_27"][0].add(of.Gain(0, 1)).solve(), 8)
    assert design.integers.sum() == 128
    assert design.integers[1::2].tolist() == [0] * 6 + [64] + [0] * 6
    assert design.ok
    assert not design.fixed_point.rounding_ok


def test_an_arbitrary_null_is_reported_with_its_depth():
    problem = of.Problem(31, minimize=of.SquaredError(*measure.LOWPASS), subject_to=of.Null(0.61))
    with pytest.warns(of.DesignWarning, match=r"Null\(0.61\).* dB"):
        design = of.quantize(problem.solve(), 10)
    assert not design.ok
    assert design.report["Null"].achieved == pytest.approx(measure.magnitude(design.taps, 0.61)[0])
    assert design.report["Null"].achieved < 2**-7
    assert 0 < design.lower_bound < design.objective


def test_overflow_is_an_error_with_the_remedy():
    design = OPTIMA["textbook_bandpass_33"][0].solve()
    with pytest.raises(of.SpecificationError, match=r"overflows.*fraction_bits=4"):
        of.quantize(design, 8)
    assert np.abs(of.quantize(design, 8, fraction_bits=4, time_limit=1).integers).max() < 128


def test_the_shortest_word_and_too_short_a_one():
    problem = of.Problem(17, subject_to=[of.PassbandRipple(0, 0.3, 0.05), of.StopbandBound(0.55, 1, 0.02)])
    design = of.minimum_bits(problem.solve())
    measure.assert_meets(design, problem)
    assert design.fixed_point.shorter_impossible
    with pytest.raises(of.InfeasibleError, match="minimum_bits"):
        of.quantize(problem.solve(), design.fixed_point.bits - 1)


def test_other_structures_are_rounded_and_checked():
    design = OPTIMA["complex_multiband_11"][0].solve()
    rounded = of.quantize(design, 10)
    assert np.array_equal(rounded.integers @ [1, 1j], np.rint(design.taps * 512))
    assert rounded.objective == pytest.approx(measure.objective(rounded.taps, design.problem), rel=1e-5)
    with pytest.warns(of.DesignWarning, match="6-bit taps miss"):
        assert not of.quantize(of.minimum_order(measure.MASK_48K.replace(structure=of.MinimumPhase())), 6).ok


def test_an_odd_sum_of_paired_integers_is_explained():
    problem = of.Problem(10, minimize=of.PeakError(*measure.LOWPASS), subject_to=of.Gain(0, 31 / 32))
    with pytest.warns(of.DesignWarning, match="appears twice, so their sum cannot be odd"):
        assert of.quantize(problem.solve(), 6).integers.sum() in (30, 32)
    assert of.quantize(problem.replace(numtaps=11).solve(), 6).integers.sum() == 31


def test_integer_taps_after_a_prefilter():
    prefilter = of.Prefilter.cic(4, stages=2)
    terms = [of.PassbandRipple(0, 0.06, 0.03), of.StopbandBound(0.2, 0.3, 0.03)]
    fixed = of.quantize(of.Problem(11, subject_to=terms, prefilter=prefilter).solve(), 8)
    chain = np.convolve(prefilter.taps, np.kron(fixed.integers / 128, [1, 0, 0, 0])[:-3])
    measure.assert_meets(chain, of.Problem(subject_to=terms))
