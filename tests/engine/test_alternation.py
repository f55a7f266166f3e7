"""Remez's own method against a linear programme and the general round; and the exchange on bands that crowd."""

import numpy as np
import pytest
import scipy.optimize

import optfir as of
from optfir.engine.steps.exchange.alternation import Alternation
from tests import measure

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")


def least_on_a_grid(numtaps, antisymmetric, bands):
    """The least peak error on 600 points of each band."""
    offsets = (numtaps - 1) / 2 - np.arange(numtaps // 2 if antisymmetric else (numtaps + 1) // 2)
    rows, targets = [], []
    for band in bands:
        f = np.linspace(band.lo, band.hi, 600)
        gain, weight = (np.linspace(*np.broadcast_to(side, 2), len(f)) for side in (band.gain, band.weight))
        rows.append(weight[:, None] * (np.sin if antisymmetric else np.cos)(np.pi * np.outer(f, offsets)))
        targets.append(weight * gain)
    rows, targets = np.vstack(rows), np.concatenate(targets)
    matrix = np.column_stack([np.vstack([rows, -rows]), -np.ones(2 * len(rows))])
    cost = np.eye(len(offsets) + 1)[-1]
    return scipy.optimize.linprog(cost, matrix, np.append(targets, -targets), bounds=(None, None)).fun


@pytest.mark.parametrize("numtaps", [24, 25])
@pytest.mark.parametrize("antisymmetric", [False, True])
def test_every_type_is_levelled_in_one_round(numtaps, antisymmetric):
    stepped = [of.Band(0.72, 0.85, 0, 3), of.Band(0.85, 1, 0, (10, 20))]
    bands = [of.Band(0, 0.2, 0, 2), of.Band(0.35, 0.55, (1, 0.8), (1, 2)), *stepped]
    problem = of.Problem(numtaps, minimize=of.PeakError(*bands), structure=of.LinearPhase(antisymmetric))
    design, least = problem.solve(), least_on_a_grid(numtaps, antisymmetric, bands)
    assert design.report.rounds == 1
    assert design.lower_bound <= least * (1 + 5e-5)
    assert measure.objective(design.taps, problem) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_the_general_round_on_the_margin_and_the_prices(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    numtaps, antisymmetric = int(rng.integers(8, 200)), seed % 3 == 0
    bands = measure.random_bands(rng, numtaps, antisymmetric=antisymmetric)
    terms = [of.PassbandRipple(band.lo, band.hi, 0.45 / max(band.weight, 1), gain=band.gain) for band in bands]
    problem = of.Problem(numtaps, subject_to=terms, structure=of.LinearPhase(antisymmetric))
    quick = problem.solve()
    monkeypatch.setattr(Alternation, "fits", lambda model: False)
    general = problem.solve()
    assert quick.objective == pytest.approx(general.objective, rel=1e-4)
    assert quick.lower_bound <= general.objective
    for row, other in zip(quick.report.rows[1:], general.report.rows[1:], strict=True):
        assert row.price * row.required == pytest.approx(other.price * row.required, abs=0.02 * quick.objective)


@pytest.mark.parametrize("numtaps", [12, 41, 100])
def test_the_general_round_takes_it_on_to_a_finer_tol(numtaps):
    problem = of.Problem(numtaps, minimize=of.PeakError(of.Band(0, 0.3), of.Band(0.3 + 5 / numtaps, 1, 0, 7)))
    design = problem.solve(tol=1e-8)
    assert design.report.steps == ("Remez",)
    assert measure.objective(design.taps, problem) <= design.lower_bound * (1 + 1e-8)


@pytest.mark.parametrize("numtaps", [3, 4])
@pytest.mark.parametrize("edge", [1e-4, 5e-5, 2e-5])
def test_crowded_bands_are_parted_by_large_taps(numtaps, edge):
    # In f², the bands are 0 to 1 and 4 to 9. A straight line comes within 5/16 of them, and no nearer.
    def within(delta):
        terms = [of.PassbandRipple(0, edge, delta), of.StopbandBound(2 * edge, 3 * edge, delta)]
        return of.Problem(numtaps, subject_to=terms)

    design = within(0.45).solve(time_limit=20)
    measure.assert_meets(design, within(0.45))
    assert design.objective == pytest.approx(5 / 16 / 0.45, rel=1e-3)
    with pytest.raises(of.InfeasibleError) as caught:
        within(0.01).solve(time_limit=20)
    assert caught.value.factor == pytest.approx(5 / 16 / 0.01, rel=1e-3)
