"""The search over lengths, where trials are undecided or the margin is slow to fall."""

import re

import numpy as np
import pytest

import optfir as of
from optfir.engine import Conflict, Outcome, Stalled
from optfir.search import trials
from tests import measure
from tests.measure import MASK_48K

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")


@pytest.fixture
def undecided(monkeypatch):
    """The lengths at which the solver is made to fail."""
    solve, lengths = trials.solve, set()

    def flaky(model, *options):
        return Outcome(model, failure=Stalled("forced")) if model.basis.numtaps in lengths else solve(model, *options)

    monkeypatch.setattr(trials, "solve", flaky)
    return lengths


@pytest.mark.parametrize(
    ("lengths", "found", "doubt"),
    [({35}, 36, "= 35. .* = 35, and"), ({36}, 37, "= 36. .* = 36, and"), (set(range(37)), 37, "could not decide")],
)
def test_undecided_lengths_leave_the_shortest_that_passed_and_a_note(undecided, lengths, found, doubt):
    undecided |= lengths
    for design in (
        of.minimum_order(MASK_48K),
        of.bisect(lambda numtaps: MASK_48K.replace(numtaps=numtaps), 20, 60, integer=True)
        if len(lengths) < 2
        else None,
    ):
        if design:
            assert design.ok and design.numtaps == found
            measure.assert_meets(design, MASK_48K)
            assert re.search(doubt, design.report.notes[-1])
            assert all(trial.passed is None for trial in design.trace if trial.value in lengths)


def test_a_search_in_which_nothing_is_decided_is_no_proof(undecided):
    undecided |= set(range(1000))
    with pytest.raises(of.SolverError, match=r"could not decide .*forced"):
        of.minimum_order(MASK_48K)


def test_rough_trials_bracket_the_true_margins_and_the_design_is_sharp():
    rng = np.random.default_rng(0)
    for extra in ([], [of.Gain(0, 1)], [of.Monotone(0, 0.1)]):
        edge, width = rng.uniform(0.15, 0.5), rng.uniform(0.15, 0.25)
        spec = of.Problem(subject_to=[of.PassbandRipple(0, edge, 0.02), of.StopbandBound(edge + width, 1, 1e-3), extra])
        for design in (of.minimum_order(spec), of.minimum_transition(spec.replace(numtaps=25))):
            assert design.objective <= design.lower_bound * (1 + 1e-4)
            assert design.objective == pytest.approx(design.problem.solve().objective, rel=1e-4)
            measure.assert_meets(design, design.problem)
        for trial in of.minimum_order(spec).trace:
            wide = [of.PassbandRipple(0, edge, 0.4), of.StopbandBound(edge + width, 1, 0.02), extra]
            least = 20 * of.Problem(trial.value, subject_to=wide).solve().objective
            assert least / 1.001 <= trial.margin <= 1 if trial.passed else 1 < trial.margin <= least * 1.001


def test_a_tie_leaves_the_last_value_that_passed_and_a_note(monkeypatch):
    def build(db):
        return of.Problem(31, subject_to=[of.PassbandRipple(0, 0.3, 0.01), of.StopbandBound(0.5, 1, attenuation_db=db)])

    def blind_near_one(model, *options):
        try:
            return solve(model, *options)
        except Conflict as conflict:
            if conflict.factor > 1.0005:
                raise
            return Outcome(model, bound=conflict.factor, failure=Stalled("forced"))

    solve, expected = trials.solve, of.bisect(build, 20, 120).trace.value
    monkeypatch.setattr(trials, "solve", blind_near_one)
    design = of.bisect(build, 20, 120)
    assert design.ok and design.trace.value == pytest.approx(expected, abs=0.05)
    assert "ties with 1" in design.report.notes[-1]
    measure.assert_meets(design, build(design.trace.value))


def low_corner(corner, delta):
    return of.Problem(
        fs=44_100, subject_to=of.PassbandRipple(0, 22_050, delta, gain=lambda f: 1 / (1 + (f / corner) ** 8))
    )


def test_a_margin_that_is_speeding_up_has_not_stalled():
    spec = low_corner(100, 0.03)
    design = of.minimum_order(spec)
    assert design.numtaps > 600
    measure.assert_meets(design, spec)


def test_a_plateau_between_two_corners_is_no_stall():
    def curve(f):
        return 1 / (1 + (f / 1500) ** 8) + 0.05 / (1 + (f / 30) ** 8)

    spec = of.Problem(fs=44_100, subject_to=of.PassbandRipple(0, 22_050, 0.015, gain=curve))
    measure.assert_meets(of.minimum_order(spec), spec)


def test_a_search_that_ends_at_its_limit_gives_the_true_factor():
    with pytest.raises(of.InfeasibleError) as searched:
        of.minimum_order(MASK_48K, max_numtaps=30, parity="even")
    with pytest.raises(of.InfeasibleError) as solved:
        MASK_48K.replace(numtaps=30).solve()
    assert searched.value.factor == pytest.approx(solved.value.factor, rel=1e-4)


@pytest.mark.long
def test_a_curve_with_a_low_corner_gets_its_thousands_of_taps():
    spec = low_corner(100, 1e-5)
    design = of.minimum_order(spec)
    assert 3000 < design.numtaps <= 3909
    measure.assert_meets(design, spec)


@pytest.mark.long
def test_a_weighting_within_a_tenth_of_a_decibel():
    def curve(f):
        poles = (f**2 + 20.6**2) * np.sqrt((f**2 + 107.7**2) * (f**2 + 737.9**2)) * (f**2 + 12194**2)
        return 1.2589 * 12194**2 * f**4 / poles

    step = 10 ** (0.1 / 20)
    spec = of.Problem(fs=48_000, subject_to=of.Mask(20, 20_000, lambda f: curve(f) / step, lambda f: curve(f) * step))
    design = of.minimum_order(spec)
    assert design.ok and design.numtaps <= 1072
    measure.assert_meets(design, spec)
