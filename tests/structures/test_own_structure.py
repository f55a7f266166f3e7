"""A structure that the package knows nothing of."""

import numpy as np
import pytest

import optfir as of
from optfir.structures.basis import Basis, Structure
from tests import measure

ZEROED = [1, 4, 9]


class Thinned(Structure):
    """Symmetric taps, with those at `ZEROED` and their mirrors forced to zero."""

    def basis(self, numtaps, fs):
        return ThinnedBasis(numtaps, fs)

    def describe(self):
        return "thinned"


class ThinnedBasis(Basis):
    name = "Thinned"

    def __init__(self, numtaps, fs):
        self.kept = np.setdiff1d(np.arange((numtaps + 1) // 2), ZEROED)
        super().__init__(numtaps, fs, size=len(self.kept), length=numtaps, delay=(numtaps - 1) / 2)

    def kernel(self, unknowns):
        kernel = np.zeros((self.length, *unknowns.shape[1:]))
        kernel[self.kept] = kernel[-1 - self.kept] = unknowns
        return kernel

    def unknowns(self, kernel):
        return (kernel[self.kept] + kernel[-1 - self.kept]).real / 2


@pytest.mark.parametrize("numtaps", [30, 31])
@pytest.mark.parametrize("kind", [of.PeakError, of.SquaredError])
@pytest.mark.parametrize("terms", [[], [of.Gain(0, 1)], [of.StopbandBound(0.7, 1, 0.01), of.DerivativeZero(0.1, 3)]])
def test_it_reaches_the_optimum_of_the_same_zeros_as_constraints(numtaps, kind, terms):
    problem = of.Problem(numtaps, minimize=kind(*measure.LOWPASS), subject_to=terms)
    design = problem.replace(structure=Thinned()).solve()
    expected = problem.add(of.LinearConstraint(np.eye(numtaps)[ZEROED], 0, 0)).solve()
    assert not design.taps[ZEROED].any()
    measure.assert_meets(design, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(measure.objective(expected.taps, problem), rel=2e-4)
