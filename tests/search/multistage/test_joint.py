import pytest

import optfir as of
from optfir.search.multistage.chain import Shape
from optfir.search.multistage.joint import refinements
from optfir.search.multistage.outline import Outline
from optfir.support.deadline import Deadline
from tests import measure


@pytest.mark.parametrize(
    ("edge", "stop", "ripple", "depth", "stages"),
    [
        (20 / 1474.56, 41.44 / 1474.56, 3.17e-5, 10**-4.5, [(10, 1), (11, 4), (7, 12), (32, 24)]),
        (0.13, 0.14, 1e-3, 5e-4, [(9, 1), (10, 3), (117, 6)]),
        (0.11, 0.12, 1.1513e-3, 1e-3, [(13, 1), (163, 4)]),
    ],
)
def test_joint_steps_make_lengths_pass_that_the_start_does_not(edge, stop, ripple, depth, stages):
    problem = of.Problem(subject_to=[of.PassbandRipple(0, edge, ripple), of.StopbandBound(stop, 1, depth)])
    shapes = tuple(Shape(numtaps, stretch, False, 2.0) for numtaps, stretch in stages)
    first, *rest = refinements(Outline(problem), shapes, Deadline())
    assert not first.passes and rest[-1].passes and len(rest) <= 10
    measure.assert_meets(rest[-1].chain.taps, problem)
