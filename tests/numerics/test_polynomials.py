import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from optfir.numerics.barycentric import Nodes
from optfir.numerics.equilibrium import Mesh, turning_points
from optfir.support.deadline import Deadline


def test_nodes_interpolate_a_polynomial_that_is_flat_at_multiple_ones():
    x = np.cos(np.pi * (np.arange(40) + 0.5) / 40)
    multiplicity = np.where(np.arange(40) == 11, 3.0, 1.0)
    polynomial = 2 + Chebyshev.fromroots([x[11]] * 3) * Chebyshev(np.random.default_rng(0).standard_normal(35))
    nodes, kept = Nodes(x, multiplicity, Deadline()).thinned(38, np.ones(40), multiplicity == 1, Deadline())
    targets = np.linspace(-0.99, 0.99, 51)
    assert kept.sum() == 36
    assert nodes.interpolate(polynomial(nodes.x), targets, Deadline()) == pytest.approx(polynomial(targets), abs=1e-9)
    assert nodes.cardinals(x[~kept]) @ polynomial(nodes.x) == pytest.approx(polynomial(x[~kept]), abs=1e-9)


@pytest.mark.parametrize("degree", [20, 5000])
def test_the_ripples_of_one_band_are_expected_where_chebyshevs_are(degree):
    mesh = Mesh(np.array([1.0]), degree)
    inside = mesh.middles < 1
    masses = mesh.masses(0 * mesh.middles, np.where(inside, 1e-3, np.inf), inside, degree)
    expected = 2 * np.arcsin(np.sin(0.5) * np.sin(np.pi / 2 * np.arange(degree + 1) / degree))
    assert np.abs(turning_points(mesh.walls, masses, (False, False), degree + 1) - expected).max() < 0.01
