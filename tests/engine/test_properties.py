"""Seeded random problems."""

import numpy as np
import pytest
import scipy.signal

import optfir as of
from optfir.engine.signals import Stalled
from optfir.engine.steps.exchange.step import RemezStep
from tests import measure

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")


def random_problem(seed, kind=of.PeakError):
    """Seeds cycle through the four types."""
    rng = np.random.default_rng(seed)
    numtaps, antisymmetric = 2 * int(rng.integers(6, 45)) + seed % 2, seed % 4 > 1
    bands = measure.random_bands(rng, numtaps, antisymmetric)
    return of.Problem(numtaps, minimize=kind(*bands), structure=of.LinearPhase(antisymmetric)), rng


@pytest.mark.parametrize("seed", range(40))
def test_minimax_is_as_reported_and_never_worse_than_remez(seed):
    problem, _ = random_problem(seed)
    design, bands = problem.solve(), problem.minimize.bands
    assert np.isfinite(design.taps).all()
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=2e-5)
    assert design.objective <= design.lower_bound * (1 + 1e-4)
    theirs = scipy.signal.remez(
        problem.numtaps,
        [edge for band in bands for edge in (band.lo, band.hi)],
        [band.gain for band in bands],
        weight=[band.weight for band in bands],
        type="hilbert" if problem.structure.antisymmetric else "bandpass",
        fs=2,
        maxiter=200,
    )
    assert design.objective <= measure.objective(theirs, problem) * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_constraints_hold_between_the_grid_points(seed):
    free, rng = random_problem(seed, of.PeakError if seed % 3 else of.SquaredError)
    first, *rest = rng.permutation(np.array(free.minimize.bands))
    hard = [of.Gain(rng.uniform(rest[0].lo, rest[0].hi), rest[0].gain), of.Mask(0, 1, -3, 3)]
    _, reachable = measure.dense(free.add(hard).solve().taps, first.lo, first.hi, free)
    ripple = of.PassbandRipple(
        first.lo, first.hi, rng.uniform(1, 2) * np.abs(reachable - first.gain).max(), gain=first.gain
    )
    problem = free.replace(minimize=type(free.minimize)(*rest)).add(ripple, hard)
    design = problem.solve()
    measure.assert_meets(design, problem)
    assert design.objective == pytest.approx(measure.objective(design.taps, problem), rel=2e-5, abs=1e-13)
    assert design.objective <= design.lower_bound * (1 + 1e-4) + 1e-12


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("kind", "constrained", "step"),
    [
        (of.PeakError, False, "Remez"),
        (of.SquaredError, False, "least squares"),
        (of.SquaredError, True, "least squares"),
        (of.PeakError, True, "Remez"),
    ],
)
def test_each_specialised_step_agrees_with_cvxpy(seed, kind, constrained, step):
    problem, _ = random_problem(seed, kind)
    band = problem.minimize.bands[1]
    problem = problem.add(of.Gain((band.lo + band.hi) / 2, band.gain)) if constrained else problem
    fast, general = problem.solve(), problem.solve(solver="CLARABEL")
    assert fast.report.steps == (step,)
    assert measure.objective(fast.taps, problem) == pytest.approx(measure.objective(general.taps, problem), rel=1e-4)


def test_a_stalled_step_hands_over_until_cvxpy_finishes(monkeypatch):
    def stall(*arguments):
        raise Stalled("forced")

    problem, _ = random_problem(0)
    expected = problem.solve().objective
    monkeypatch.setattr(RemezStep, "start", lambda step, relay: step.first())
    monkeypatch.setattr(RemezStep, "next", stall)
    monkeypatch.setattr("optfir.engine.solving.interior_point", stall)
    design = problem.solve()
    assert design.report.steps == ("Remez", "dense interior point", "cvxpy CLARABEL")
    assert measure.objective(design.taps, problem) == pytest.approx(expected, rel=1e-4)

    monkeypatch.setattr("optfir.engine.steps.cone.CvxpySolver.__call__", stall)
    with pytest.raises(of.SolverError, match="forced") as caught:
        problem.solve()
    assert not caught.value.design.ok
    assert caught.value.design.objective == pytest.approx(
        measure.objective(caught.value.design.taps, problem), rel=1e-4
    )


@pytest.mark.parametrize(("numtaps", "stop"), [(3001, 0.307), (3001, 0.33), (9001, 0.303)])
def test_long_least_squares_past_singular_normal_equations(numtaps, stop):
    problem = of.Problem(
        numtaps, minimize=of.SquaredError(of.Band(0, 0.3), of.Band(stop, 1, 0)), subject_to=of.Null(0.5)
    )
    design = problem.solve()
    kaiser = scipy.signal.firwin(
        numtaps, (0.3 + stop) / 2, window=("kaiser", min(np.pi * numtaps * (stop - 0.3) / 4, 30))
    )
    f = np.linspace(0, 1, 2**20 + 1)
    errors = [
        np.abs(np.abs(np.fft.rfft(taps, 2**21)) - (f <= 0.3))[(f <= 0.3) | (f >= stop)]
        for taps in (design.taps, kaiser)
    ]
    assert np.mean(errors[0] ** 2) < max(np.mean(errors[1] ** 2), 1e-26)
    assert np.abs(design.taps).max() < 1
    assert measure.magnitude(design.taps, 0.5) < 1e-13
