import numpy as np
import pytest

import optfir as of
from tests import measure
from tests.known import AT_MOST, OPTIMA

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")
SHORT = [name for name, (problem, _) in OPTIMA.items() if problem.numtaps <= 71]
LINEAR = [
    name
    for name in SHORT
    if isinstance(OPTIMA[name][0].minimize, of.PeakError) and isinstance(OPTIMA[name][0].structure, of.LinearPhase)
]
RUNS = [(name, None) for name in OPTIMA] + [(name, "CLARABEL") for name in SHORT] + [(name, "HIGHS") for name in LINEAR]


@pytest.mark.parametrize(("name", "solver"), RUNS)
def test_reaches_the_optimum(name, solver):
    problem, optimum = OPTIMA[name]
    design = problem.solve(solver=solver)
    noise = 2e-14 if isinstance(problem.minimize, of.PeakError) else 0
    measured = measure.objective(design.taps, problem)
    assert abs(measured - optimum) <= 2e-4 * optimum + noise
    assert abs(design.objective - measured) <= 2e-5 * measured + noise
    assert optimum * (1 - 2e-4) - noise <= design.lower_bound <= optimum * (1 + 2e-6) + noise
    assert design.ok
    assert solver is None or design.report.steps == (f"cvxpy {solver}",)
    measure.assert_meets(design, problem)


@pytest.mark.parametrize("name", AT_MOST)
def test_stays_under_the_ceiling_with_sane_taps(name):
    problem, ceiling, largest_tap = AT_MOST[name]
    design = problem.solve()
    assert measure.objective(design.taps, problem) <= ceiling
    assert np.abs(design.taps).max() <= largest_tap
    assert ceiling > 1e-10 or "below round-off" in design.report.notes[0]
