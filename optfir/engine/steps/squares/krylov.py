"""Least squares for long filters, from products with the response alone.

Golub-Kahan bidiagonalisation works on the rows and not on their normal matrix, so it reaches errors
whose squares are below round-off. With few distinct weights the singular values cluster, and a few
hundred products suffice at any length.
"""

import numpy as np
import scipy.linalg

from optfir.engine.check.quadrature import Quadrature
from optfir.engine.model.equalities import Equalities
from optfir.numerics.spectrum import exponential_sums
from optfir.numerics.triangles import fit
from optfir.structures.basis import Basis
from optfir.support.deadline import Deadline
from optfir.support.values import Array

WINDOW, SETTLED = (25, 1e-7)  # done when the error has fallen by less than this fraction over so many iterations


def solve_iteratively(
    basis: Basis, nodes: Quadrature, equalities: Equalities | None, ridge: float, most: int, deadline: Deadline
) -> Array | None:
    """The unknowns that minimise the squared error plus ridge²·|unknowns|²; None if unsettled after `most` steps."""
    root, cycles = np.sqrt(nodes.weight), nodes.f / basis.fs
    fixed = scipy.linalg.orth(equalities.rows.T) if equalities else np.empty((basis.size, 0))
    origin = fixed @ (equalities.shift @ fixed) if equalities else np.zeros(basis.size)

    def forward(unknowns: Array) -> Array:
        return root * basis.response(unknowns).linear(nodes.f)

    def backward(residual: Array) -> Array:
        return basis.gather(exponential_sums(cycles, root * residual, basis.length, basis.delay))

    left = root * nodes.gain - forward(origin)
    size = beta = float(np.linalg.norm(left))
    directions = np.empty((most, basis.size))
    bidiagonal = np.zeros((most + 1, most))
    amounts, error = np.empty(0), np.inf
    for count in range(most):
        deadline.check()
        alpha = 0.0
        if beta > ridge * 1e-3:
            left = left / beta
            right = backward(left)
            for _ in range(2):  # once leaves round-off behind
                right -= directions[:count] @ right @ directions[:count] + fixed @ (right @ fixed)
            alpha = float(np.linalg.norm(right))
        if alpha <= ridge or count % WINDOW == 0:
            rows = np.concatenate([bidiagonal[: count + 1, :count], ridge * np.eye(count)])
            previous, (amounts, error) = error, fit(rows, size * np.eye(len(rows), 1))
            if alpha <= ridge or error >= previous * (1 - SETTLED) or error <= 8 * ridge * np.linalg.norm(amounts):
                return origin + amounts @ directions[:count]
        directions[count] = right / alpha
        left = forward(directions[count]) - alpha * left
        beta = float(np.linalg.norm(left))
        bidiagonal[count : count + 2, count] = alpha, beta
    return None
