"""Equal ways to bound a length become the same cone."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir.engine.model.users.constraints import excess, relaxed
from tests import measure

WEIGHTS = np.array([1.0, 2, 0, 4])
STATEMENTS = {
    "abs": lambda x, y: cp.abs(x + 1j * y) <= 1,
    "norm": lambda x, y: cp.norm(cp.vstack([x, y]), axis=0) <= 1,
    "norm of rows": lambda x, y: cp.norm(cp.vstack([x, y, x + 1j * y]).T, 2, axis=1) <= 2 + y,
    "squares": lambda x, y: cp.square(x) + 4 * cp.abs(y) ** 2 <= 2,
    "summed squares": lambda x, y: cp.sum(cp.square(cp.vstack([x, y])), axis=0) <= 1,
    "sum_squares": lambda x, y: cp.sum_squares(cp.vstack([x, y]), axis=0) <= 1,
    "squared norm": lambda x, y: cp.norm(cp.vstack([x, y]), axis=0) ** 2 / 3 - 1 <= 0,
    "weighted": lambda x, y: cp.multiply(cp.norm(cp.vstack([x, y]), axis=0), WEIGHTS) <= 2,
    "real": lambda x, y: cp.abs(x) / 2 + y - 1 <= 0,
    "one against many": lambda x, y: cp.abs(x[0] + 1j * y[0]) <= WEIGHTS,
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_it_needs_no_helper_and_admits_the_same_points(name):
    x, y, rng = cp.Variable(4), cp.Variable(4), np.random.default_rng(0)
    stated = STATEMENTS[name](x, y)
    restated = relaxed(stated, cp.Constant(0.0))
    assert all(side.is_affine() for one in restated for side in one.args)
    for x.value, y.value in rng.normal(size=(12, 2, 4)):
        assert np.array_equal(np.max([excess(one) for one in restated], axis=0) > 0, excess(stated) > 0)


def test_a_norm_on_a_band_gives_the_filter_of_a_stopband():
    def stacked(fir, f):
        return cp.norm(cp.vstack([cp.real(fir.amplitude(f)), cp.imag(fir.amplitude(f))]), axis=0) <= 0.01

    built_in = of.Problem(
        41,
        minimize=of.PeakError(of.Band(0, 0.2)),
        subject_to=of.StopbandBound(0.3, 1, 0.01),
        structure=of.FreePhase(delay=12),
    )
    taps = built_in.replace(subject_to=of.OnBand(0.3, 1, stacked)).solve().taps
    measure.assert_meets(taps, built_in)
    assert measure.objective(taps, built_in) == pytest.approx(built_in.solve().objective, rel=2e-4)
