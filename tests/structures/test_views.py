"""Views of expressions, against the taps of the one filter that they amount to."""

import numpy as np
import pytest

import optfir as of
from tests import measure

STRUCTURES = [of.LinearPhase(), of.LinearPhase(antisymmetric=True), of.FreePhase(delay=2), of.LinearPhase(False, True)]


def spaced(taps, stretch):
    return np.kron(taps, np.eye(stretch)[0])[: stretch * (len(taps) - 1) + 1]


@pytest.mark.parametrize("derivative", [0, 1, 3])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_products_view_is_its_response_to_first_order(structure, derivative):
    rng, f = np.random.default_rng(derivative), np.linspace(0, 1, 13)
    a, b, c, known = of.Filter(4), of.Filter(7, structure), of.Filter(6), rng.normal(size=3)
    expression = a * b.stretched(2) * of.Fixed(known, delay=1) * c.stretched(6)
    problem = of.Problem(minimize=of.PeakError(of.Band(0, 1)).on(expression))
    plain = problem._joint([4, 7, 6])
    unknowns, change = rng.normal(size=plain.size), 1e-6 * rng.normal(size=plain.size)

    def parts(x):
        return list(plain.split(plain.response(x).taps).values())

    def response(x):
        first, second, third = parts(x)
        taps = np.convolve(np.convolve(first, spaced(second, 2)), np.convolve(known, spaced(third, 6)))
        delay = 1.5 + 2 * (getattr(structure, "delay", None) or 3) + 1 + 6 * 2.5
        return measure.amplitude(taps, f, of.Problem(structure=of.FreePhase(delay)), derivative)

    joint = problem._joint([4, 7, 6], parts(unknowns))
    view, here = joint.view(expression), response(unknowns)
    rows, size = view.rows(f, derivative), np.abs(here).max()
    assert joint.response(np.append(unknowns, 1)).of(view).linear(f, derivative) == pytest.approx(
        here, abs=1e-11 * size
    )
    assert rows @ np.append(unknowns, 1) == pytest.approx(here, abs=1e-11 * size)
    slope = (response(unknowns + change) - response(unknowns - change)) / 2
    assert rows @ np.append(change, 0) == pytest.approx(slope, abs=1e-13 * size)
