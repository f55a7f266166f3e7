"""`minimum_transition` at stepped masks, and with terms that cannot move."""

import pytest

import optfir as of
from tests import measure

PASS = of.PassbandRipple(0, 0.2, 0.01)


def stop(lo, hi, db):
    return of.StopbandBound(lo, hi, attenuation_db=db)


def narrowest(numtaps, *terms, **options):
    design = of.minimum_transition(of.Problem(numtaps, subject_to=terms), **options)
    measure.assert_meets(design, design.problem)
    return design


@pytest.mark.parametrize(
    "steps",
    [
        [stop(0.25, 0.28, 40), stop(0.28, 1, 60)],
        [stop(0.25, 1, 40), stop(0.28, 1, 60)],
        [stop(0.25, 0.28, 40), stop(0.2801, 1, 60)],
        [stop(0.22, 0.25, 20), stop(0.25, 0.3, 40), stop(0.28, 1, 60)],
        [of.Mask(0.25, 0.28, -0.01, 0.01), of.Mask(0.28, 1, -0.001, 0.001)],
        [of.PeakError(of.Band(0.25, 0.28, 0), of.Band(0.28, 1, 0, 10)) <= 0.01],
    ],
)
def test_an_edge_passes_the_steps_of_its_stopband(steps):
    width = narrowest(41, PASS, stop(0.3, 1, 60)).trace.value
    design = of.minimum_transition(of.Problem(41, subject_to=[PASS, *steps]))
    assert design.trace.value == pytest.approx(width, rel=1e-3)
    measure.assert_meets(design, of.Problem(subject_to=[PASS, stop(0.2 + design.trace.value, 1, 60)]))


def test_an_edge_that_stays_in_a_step_leaves_no_hole():
    _, first, second = narrowest(
        41, PASS, *map(stop, (0.22, 0.25, 0.5), (0.25, 0.5, 1), (20, 40, 60))
    ).problem.subject_to
    assert (0.25 < first.lo < 0.35, first.hi, second) == (True, 0.5, stop(0.5, 1, 60))


def test_steps_below_a_passband_and_on_both_sides_of_a_stopband():
    high = narrowest(41, stop(0, 0.72, 60), stop(0.72, 0.75, 40), of.PassbandRipple(0.8, 1, 0.01))
    assert high.trace.value == pytest.approx(narrowest(41, PASS, stop(0.3, 1, 60)).trace.value, rel=1e-3)
    passbands = PASS, of.PassbandRipple(0.8, 1, 0.01)
    width = narrowest(41, *passbands, stop(0.3, 0.7, 60)).trace.value
    side_by_side = stop(0.25, 0.28, 40), stop(0.28, 0.72, 60), stop(0.72, 0.75, 40)
    for steps in (side_by_side, (stop(0.25, 0.75, 40), side_by_side[1])):
        assert narrowest(41, *passbands, *steps).trace.value == pytest.approx(width, rel=1e-3)


def test_a_stepped_passband_and_an_objective_follow():
    steps = of.PassbandRipple(0, 0.4, 0.001), of.PassbandRipple(0.4, 0.45, 0.01), stop(0.5, 1, 60)
    energy = of.SquaredError(of.Band(0, 0.4), of.Band(0.4, 0.45)) + of.SquaredError(of.Band(0.4, 0.45))
    found = of.minimum_transition(of.Problem(41, minimize=energy, subject_to=steps), move="pass").problem
    ((_, term),) = found.minimize.summands()
    assert [band.hi for band in term.bands] == [found.subject_to[0].hi]
    assert (found.subject_to[0].hi < 0.4, found.subject_to[1:]) == (True, steps[2:])


def test_the_last_step_is_never_dropped():
    with pytest.raises(of.InfeasibleError, match=r"no transition up to 0\.1 "):
        narrowest(3, of.PassbandRipple(0, 0.2, 1e-3), stop(0.25, 0.28, 40), stop(0.28, 0.3, 60))


class Voice(of.PassbandRipple):
    def __init__(self):
        super().__init__(0, 0.2, 0.01)


def test_a_term_that_cannot_move_stays_as_it_is():
    voice, null = Voice(), of.Null(0.5)
    found = narrowest(41, voice, stop(0.25, 1, 60), null).problem.subject_to
    assert (found[0] is voice, found[1].lo > 0.3, found[2] is null) == (True, True, True)
    with pytest.raises(of.SpecificationError, match="Move the other edge"):
        narrowest(41, voice, stop(0.25, 1, 60), move="pass")
