"""A quick fit to the terms' targets, for a solve whose time runs out before it has anything better."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from optfir.engine.model.model import Model
from optfir.engine.model.outline import Outline
from optfir.numerics.spectrum import exponential_sums
from optfir.support.values import Array

DENSITY, LEAST_SITES = 2, 256  # sites per lobe, and in all
UNSTATED = 0.01  # the weight of the error between the bands: enough to keep the gain there modest
ITERATIONS, LONGEST_WEIGHTED = 25, 4096  # these take a few tenths of a second at this length


def sketch(model: Model) -> Array:
    """Taps that roughly follow the outline, from FFTs alone. They heed no other term."""
    if not model.basis.sole:  # several filters have no one outline
        return np.zeros(model.basis.numtaps)
    basis, outline = model.basis, Outline(model)
    if not basis.amplitude.affine:
        return outline.minimum_phase_taps()
    count = max(round(DENSITY * basis.lobes(basis.lowest, basis.fs / 2)), LEAST_SITES)
    f = np.linspace(basis.lowest, basis.fs / 2, 2 * count + 1)[1::2]
    is_short = basis.length <= LONGEST_WEIGHTED  # else all weights are equal, and two iterations do
    weight = np.where(outline.is_stated(f), 1.0, UNSTATED if is_short else 1.0)

    def forward(unknowns: Array) -> Array:
        return (weight * basis.response(unknowns).linear(f)).astype(complex).view(float)

    def backward(errors: Array) -> Array:
        return basis.gather(exponential_sums(f / basis.fs, weight * errors.view(complex), basis.length, basis.delay))

    rows = LinearOperator((2 * count, basis.size), forward, backward, dtype=float)
    target = (weight * outline.gain(f)).astype(complex).view(float)
    unknowns = lsqr(rows, target, iter_lim=ITERATIONS if is_short else 2)[0]
    return basis.response(unknowns).taps
