"""The one rule for free gain, and the steps that follow it."""

import numpy as np
import pytest

from optfir.engine import Candidate, Confinement, left_out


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
