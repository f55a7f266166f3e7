"""`bisect` over a length."""

import pytest

import optfir as of
from tests import measure

STOP = of.StopbandBound(0, 0.5, attenuation_db=50)
SPECIFICATIONS = {
    "highpass": of.Problem(subject_to=[STOP, of.PassbandRipple(0.65, 1, 0.01)]),
    "highpass mask": of.Problem(subject_to=[STOP, of.Mask(0.65, 1, 0.99, 1.01)]),
    "highpass objective": of.Problem(
        minimize=of.PeakError(of.Band(0.9, 1)), subject_to=[STOP, of.PassbandRipple(0.65, 0.9, 0.01)]
    ),
    "halfband": of.Problem(subject_to=[of.StopbandBound(0.6, 1, 0.003), of.Nyquist(2)]),
    "hilbert": of.Problem(subject_to=of.PassbandRipple(0.1, 1, 0.01), structure=of.LinearPhase(antisymmetric=True)),
    "either parity": measure.MASK_48K,
}


@pytest.mark.parametrize("name", SPECIFICATIONS)
@pytest.mark.filterwarnings("ignore::optfir.DesignWarning")
def test_bisect_over_a_length_finds_the_least(name):
    spec = SPECIFICATIONS[name]
    least = of.minimum_order(spec).numtaps
    for lo, hi in [(1, 60), (10, 61), (least - 2, least + 1)]:
        design = of.bisect(lambda numtaps: spec.replace(numtaps=numtaps), lo, hi, integer=True)
        assert design.numtaps == design.trace.value == least
    measure.assert_meets(design, spec)
    assert of.bisect(lambda cut: spec.replace(numtaps=70 - cut), 0, 60, integer=True).numtaps == least


def test_a_skipped_parity_is_named():
    def build(numtaps):
        return SPECIFICATIONS["highpass"].replace(numtaps=int(numtaps))

    assert "Even lengths are ruled out" in of.bisect(build, 10, 60, integer=True).trace.notes[0]
    with pytest.raises(of.SpecificationError, match="both 51 and 59 pass"):
        of.bisect(build, 50, 60, integer=True)
    with pytest.raises(of.InfeasibleError, match="neither 5 nor 9"):
        of.bisect(build, 4, 10, integer=True)
    with pytest.raises(of.SpecificationError, match="integer=True"):
        of.bisect(build, 10, 60)


def test_the_length_of_a_filter_of_its_own_has_a_parity_too():
    spec = SPECIFICATIONS["highpass"]

    def build(numtaps):
        own = of.Filter(numtaps)
        return of.Problem(subject_to=[term.on(own) for term in spec.subject_to])

    assert of.bisect(build, 10, 60, integer=True).trace.value == of.minimum_order(spec).numtaps
