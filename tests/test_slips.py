"""A newcomer's slips get an error with the remedy."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from tests import measure

LOWPASS = of.Problem(11, minimize=of.PeakError(*measure.LOWPASS))


@pytest.mark.parametrize("function", [lambda h: h[0] == 0, lambda h: cp.sum(h) == 1, lambda h: sum(h) == 1])
def test_the_filter_is_taken_for_its_taps(function):
    with pytest.raises(of.SpecificationError, match=r"Custom.*Write fir\.taps"):
        LOWPASS.add(of.Custom(function)).solve()


@pytest.mark.parametrize(
    ("term", "signature"),
    [
        (of.OnBand(0, 0.2, lambda fir: fir.taps <= 1), "fir, f"),
        (of.Custom(lambda fir, f: fir.amplitude(f) <= 1), "fir"),
        (of.Custom(lambda fir: fir.taps <= 1).on(of.Filter(), of.Filter()), "fir1, fir2"),
    ],
)
def test_a_function_takes_the_wrong_arguments(term, signature):
    with pytest.raises(of.SpecificationError, match=f"Write lambda {signature}:"):
        of.Problem(11, subject_to=term).solve()


def test_a_type_error_inside_a_function_stays_its_own():
    with pytest.raises(TypeError, match="has no len"):
        LOWPASS.add(of.Custom(lambda fir: len(fir.numtaps))).solve()


def test_samples_are_given_to_stream_itself():
    with pytest.raises(of.SpecificationError, match=r"run\(block\)"):
        of.resampler(2, 2, 0.5).stream(np.ones(8))


def test_a_file_name_is_given_for_taps():
    with pytest.raises(of.SpecificationError, match="read_taps"):
        LOWPASS.check("taps.csv")


@pytest.mark.parametrize(("numtaps", "is_noted"), [(20, True), (21, False)])
def test_a_complement_of_even_length_is_noted(numtaps, is_noted):
    low = of.Filter(numtaps, name="low")
    terms = [of.StopbandBound(0.4, 1, 0.01).on(low), of.StopbandBound(0, 0.15, 0.01).on(1 - low)]
    notes = of.Problem(subject_to=terms).solve().report.notes
    assert any("1 - low are a fraction of a sample apart" in note for note in notes) == is_noted


@pytest.mark.parametrize("slip", [lambda error: error < 0.01, lambda error: max(error, 2 * error)])
def test_objectives_are_compared_strictly(slip):
    with pytest.raises(of.SpecificationError, match=r"objective <= number.*Worst"):
        slip(LOWPASS.minimize)
