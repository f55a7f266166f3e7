import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from tests import measure

LOWPASS = of.PeakError(of.Band(0, 0.1), of.Band(0.14, 0.25, gain=0))
SLOPE, MINIMUM, CIC = of.Monotone(0, 0.1), of.MinimumPhase(), of.Prefilter.cic(4, 3)


def out_of_time(problem):
    with pytest.raises(of.SolverError, match="time limit") as caught:
        problem.solve(time_limit=1e-9)
    assert not caught.value.design.ok
    return caught.value.design


@pytest.mark.parametrize(
    "fields",
    [
        {"subject_to": SLOPE},
        {"subject_to": SLOPE, "numtaps": 4200},
        {"subject_to": SLOPE, "structure": MINIMUM, "numtaps": 1001},
        {"structure": of.FreePhase(delay=60)},
        {"structure": of.FreePhase(delay=60, complex_taps=True)},
        {"subject_to": of.Custom(lambda fir: cp.abs(fir.taps) <= cp.Variable())},
        {"subject_to": of.Custom(lambda fir: cp.sum(fir.taps) == cp.Variable(integer=True))},
        {"minimize": of.PeakError(of.Band(0.1, 0.9, gain=-1)), "structure": of.LinearPhase(antisymmetric=True)},
        {"minimize": of.SquaredError(of.Band(0, 0.8, gain=(1, 2))), "structure": MINIMUM},
    ],
)
def test_a_solve_with_no_time_at_all_carries_a_checked_fit(fields):
    problem = of.Problem(201, minimize=LOWPASS).replace(**fields)
    design = out_of_time(problem)
    assert design.numtaps == problem.numtaps
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=1e-2)
    assert design.lower_bound <= design.objective < 0.05


@pytest.mark.parametrize("structure", [of.LinearPhase(), MINIMUM])
def test_the_fit_undoes_a_prefilter(structure):
    design = out_of_time(of.Problem(101, minimize=LOWPASS, subject_to=SLOPE, structure=structure, prefilter=CIC))
    f = np.linspace(0, 0.1, 200)
    assert np.abs(measure.magnitude(CIC.taps, f) * measure.magnitude(design.taps, 4 * f) - 1).max() < 0.08  # of 0.16


def test_the_fit_follows_masks():
    masks = [of.Mask(0, 0.3, lower=1.8, upper=2.2), of.Mask(0.35, 1, upper=0.02), SLOPE]
    design = out_of_time(of.Problem(401, subject_to=masks, structure=MINIMUM))
    assert measure.magnitude(design.taps, [0.15, 0.7]) == pytest.approx([2, 0.01], abs=0.02)
