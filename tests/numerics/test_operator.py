"""Rows that are never formed agree with the dense ones."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import optfir as of
from optfir.engine.model.equalities import Equalities
from optfir.numerics.blocks import Block
from optfir.numerics.operator import Operator
from optfir.numerics.rows import Rows, mixed, placed
from optfir.structures.prefilter import ChainBasis
from optfir.structures.samples import Samples

STRUCTURES = [
    *(of.LinearPhase(odd, complex_taps=both) for odd in (False, True) for both in (False, True)),
    *(of.FreePhase(), of.FreePhase(3.3), of.FreePhase(-2, complex_taps=True), of.MinimumPhase()),
]


def bases():
    for structure in STRUCTURES:
        yield from (structure.basis(numtaps, 2) for numtaps in (2, 3, 40, 75))
        if not getattr(structure, "complex_taps", False):
            yield ChainBasis(of.Prefilter.cic(3, 2), structure, 36, 2)


def assorted_rows(basis, rng):
    """Pairs of the same rows, lazy and dense: samples, slopes, mixtures of both, sparse rows and running sums."""
    f = np.r_[basis.lowest, 1, rng.uniform(basis.lowest, 1, 30)]
    (value, dense_value), (slope, dense_slope) = ((Samples(basis, f, d).rows(), basis.rows(f, d)) for d in (0, 1))
    factors, pairs = rng.normal(size=(len(f), 1)), scipy.sparse.random_array((20, len(f)), density=0.1, rng=rng)
    steps = scipy.sparse.vstack([scipy.sparse.csr_array(np.eye(basis.size)[::-1]), -scipy.sparse.eye_array(basis.size)])
    plain = rng.normal(size=(3, basis.size))

    def made(value, slope):
        turned = (value * (1 + 2j) - factors * slope)[5:]
        return [
            value.real,
            turned.real,
            turned.imag,
            mixed(pairs, slope).real,
            placed(value[:2].real, np.array([1, 3]), 5),
        ]

    yield from zip(made(value, slope), made(dense_value, dense_slope), strict=True)
    yield from [
        (Rows.of(steps), steps.toarray()),
        (plain, plain),
        (value[:3].real + plain, dense_value[:3].real + plain),
    ]
    yield Rows.running_sums(steps) * 2.0, 2 * np.cumsum(steps.toarray(), axis=0)


@pytest.mark.parametrize(("seed", "basis"), list(enumerate(bases())))
def test_products_and_the_normal_matrix(seed, basis):
    rng = np.random.default_rng(seed)
    lazy, dense = zip(*assorted_rows(basis, rng), strict=True)
    x = rng.normal(size=basis.size)
    for rows, matrix in zip(lazy, dense, strict=True):
        np.testing.assert_allclose(np.asarray(rows), matrix, atol=1e-11)
        np.testing.assert_allclose(rows @ x, matrix @ x, atol=1e-9)

    starts = np.cumsum([0, *map(len, dense)])
    extra = scipy.sparse.random_array((starts[-1], [0, 2, 20][seed % 3]), density=0.2, rng=rng)
    operator = Operator.of(zip(starts, lazy, strict=False), basis.size, extra)
    matrix = np.hstack([np.concatenate(dense), extra.toarray()])
    if seed % 2 and basis.size > 3:
        held = np.vstack([np.eye(matrix.shape[1])[1], rng.normal(size=(2, matrix.shape[1]))])
        equalities = Equalities(held, [Block("zero", {}, np.zeros(3))], 1.0)
        operator, matrix = replace(operator, equalities=equalities), equalities.reduce(matrix)
    x, weights = rng.normal(size=matrix.shape[1]), rng.uniform(size=len(matrix))
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-12 * np.abs(matrix).max() * len(x))
    np.testing.assert_allclose(weights @ operator, weights @ matrix, atol=1e-12 * np.abs(matrix).max() * len(x))

    same_site = scipy.sparse.eye_array(9, len(matrix), k=starts[1]) + scipy.sparse.eye_array(9, len(matrix), k=5)
    combine = scipy.sparse.vstack(
        [same_site, scipy.sparse.random_array((6, len(matrix)), density=0.02, rng=rng)], "csr"
    )
    combined = rng.uniform(size=15)
    expected = matrix.T * weights @ matrix + (combine @ matrix).T * combined @ (combine @ matrix)
    found = operator.gram(weights, combine, combined)
    np.testing.assert_allclose(np.tril(found), np.tril(expected), atol=1e-12 * expected.max())
