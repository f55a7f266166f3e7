"""Matrices whose diagonal spans many decades."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from tests import measure

F = np.linspace(0.5, 1, 10)
LOWPASS = of.Problem(31, minimize=of.PeakError(of.Band(0, 0.3), of.Band(0.45, 1, 0)))


def energy_within(corner, rest=1.0):
    """Σa² ≤ corner·rest, by Schur's complement."""

    def function(fir):
        column = cp.reshape(fir.amplitude(F), (len(F), 1), order="C")
        return cp.bmat([[cp.reshape(corner, (1, 1), order="C"), column.T], [column, rest * np.eye(len(F))]]) >> 0

    return of.Custom(function)


def energy(taps):
    return np.sum(measure.amplitude(taps, F, LOWPASS) ** 2)


@pytest.mark.parametrize(("limit", "rest", "is_variable"), [(1e-12, 1, False), (1e-18, 1e6, False), (1e-12, 1, True)])
def test_a_tiny_corner_holds_and_costs_what_the_norm_does(limit, rest, is_variable):
    t = cp.Variable()
    terms = [energy_within(t, rest), of.Custom(lambda fir: t <= limit)] if is_variable else energy_within(limit, rest)
    design = LOWPASS.add(terms).solve()
    by_norm = LOWPASS.add(of.Custom(lambda fir: cp.norm(fir.amplitude(F)) <= np.sqrt(limit * rest))).solve()
    assert energy(design.taps) <= limit * rest * (1 + 1e-6)
    assert design.objective == pytest.approx(by_norm.objective, rel=2e-4)


def test_the_check_judges_a_matrix_on_the_scale_of_its_diagonal():
    taps = LOWPASS.add(of.Custom(lambda fir: cp.norm(fir.amplitude(F)) <= 1e-6)).solve().taps
    assert LOWPASS.add(energy_within(1.01 * energy(taps))).check(taps).ok
    assert not LOWPASS.add(energy_within(0.99 * energy(taps))).check(taps).ok
