import numpy as np
import pytest

import optfir as of
from optfir.search.multistage.chain import Chain, Shape, Tangent
from optfir.search.multistage.joint import refinements
from optfir.search.multistage.outline import Outline
from optfir.support.deadline import Deadline
from tests import measure


@pytest.mark.parametrize("derivative", [0, 1, 3])
def test_the_tangent_is_the_chains_response_to_first_order(derivative):
    rng, shapes = np.random.default_rng(0), (Shape(4, 1, False, 2.0), Shape(7, 2, True, 2.0), Shape(6, 6, False, 2.0))
    chain = Chain(shapes, tuple(rng.normal(size=len(shape.free)) for shape in shapes))
    tangent, f = Tangent(chain), np.linspace(0, 1, 13)
    rows, change = tangent.rows(f, derivative), 1e-6 * rng.normal(size=tangent.size)
    here, up, down = (
        measure.amplitude(chain.moved(sign * change).taps, f, of.Problem(), derivative) for sign in (0, 1, -1)
    )
    np.testing.assert_allclose(rows @ tangent.origin, here, atol=1e-11 * np.abs(here).max())
    np.testing.assert_allclose(rows @ change, (up - down) / 2, atol=1e-13 * np.abs(here).max())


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
