"""The one rule for free gain, and the steps that follow it."""

import numpy as np
import pytest

import optfir as of
from optfir.engine import Candidate, Confinement, left_out
from tests import measure


def qualified(confinement):
    candidate = Candidate(np.zeros(1), bound=1.0)
    confinement.qualify(candidate, slack=1e-5)
    return candidate


def test_a_dual_that_cannot_move_the_bound_only_lowers_it():
    candidate = qualified(Confinement(radius=2.0, rate=1e-16, limit=1e10))
    assert candidate.bound == pytest.approx(1 - 1e-6, abs=1e-12)
    assert not candidate.notes and not left_out(candidate.notes)


def test_a_dual_that_one_doubling_would_miss_is_carried_to_the_limit():
    candidate = qualified(Confinement(radius=2.0, rate=1e-9, limit=1e10))
    assert "stray no further" in candidate.notes[0] and "strays far" in left_out(candidate.notes)


def test_round_off_is_blamed_only_if_no_radius_that_matters_can_widen():
    radii = np.array([2.0, 1e10])
    assert "round-off" in left_out(qualified(Confinement(radii, np.array([0, 1e-9]), 1e10)).notes)
    assert "strays far" in left_out(qualified(Confinement(radii, np.array([1e-9, 1e-9]), 1e10)).notes)


@pytest.mark.filterwarnings("ignore:The gain reaches")
@pytest.mark.parametrize(
    ("numtaps", "edges", "is_confined"),
    [
        (101, (0.2, 0.25, 0.7), True),
        (3, (1e-6, 2e-6, 3e-6), True),
        (3, (1e-2, 2e-2, 3e-2), False),
        (41, (0.2, 0.25, 0.7), False),
        (101, (0.2, 0.25, 1), False),
    ],
)
def test_a_least_squares_bound_is_true_or_says_what_it_covers(numtaps, edges, is_confined):
    bands = of.Band(0, edges[0]), of.Band(*edges[1:], 0)
    problem = of.Problem(numtaps, minimize=of.SquaredError(*bands))
    design = problem.solve()
    # Polynomials that are orthogonal on the bands reach the optimum, however large its taps.
    nodes, shares = np.polynomial.legendre.leggauss(200)
    f, root, gain = np.hstack(
        [
            [b.lo + (b.hi - b.lo) * (nodes + 1) / 2, np.sqrt((b.hi - b.lo) / 2 * shares), b.gain + 0 * nodes]
            for b in bands
        ]
    )
    columns = (root / np.linalg.norm(root))[:, None]
    for _ in range(numtaps // 2):
        columns = np.linalg.qr(np.c_[columns, np.sin(np.pi * f / 2) ** 2 * columns[:, -1]])[0]
    least = np.sum((root * gain - columns @ (root * gain @ columns)) ** 2)
    assert bool(left_out(design.report.notes)) == is_confined
    assert is_confined or design.lower_bound == pytest.approx(least, rel=1e-6)
    assert measure.objective(design.taps, problem) == pytest.approx(design.objective, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The gain reaches")
def test_constraints_that_force_huge_taps_are_reached_from_the_best_margin():
    bands = of.Band(0.5562, 0.5868), of.Band(-1, 0.1964, 0), of.Band(0.7104, 1, 0)
    terms = [of.Null(1), of.Gain(0.5715, 1), of.Mask(0.7104, 1, -5e-4, 5e-4)]
    problem = of.Problem(17, minimize=of.SquaredError(*bands), structure=of.LinearPhase(complex_taps=True)).add(terms)
    design = problem.add(of.TransitionBound()).solve()
    measure.assert_meets(design.taps, problem)
    assert measure.objective(design.taps, problem) == pytest.approx(design.lower_bound, rel=2e-4)
