"""The squared error of a magnitude, as rows on the power.

(√power − gain)² is convex in the power, but not quadratic. Newton's model of it is quick. As a limit, though,
the model can rule out every filter that meets it; the exact cones cannot, but take a variable per node.
"""

import math
from collections.abc import Hashable

import numpy as np

from optfir.engine.quadrature import Quadrature, triangle
from optfir.engine.response import Response
from optfir.engine.spectrum import exponential_sums
from optfir.engine.state import UNKNOWNS, Block, Candidate, Sampling
from optfir.terms.values import Array

FALL = 0.5  # the most that a root shrinks in a round: a model taken near zero pins the power there


def newton_blocks(nodes: Quadrature, at: Sampling, key: Hashable) -> list[Block]:
    """The model, taken node by node at a magnitude called the root. A candidate's `extras[key]` are the next roots."""
    basis, unknowns = at.response.basis, at.candidate.unknowns
    cost, f, gain, weight = _split(nodes, at)
    if not f.size:
        return [cost]
    # Taken no lower than the present magnitude, the model understates the present error.
    root = np.maximum(at.candidate.extras.get(key, gain), at.response.amplitude(f))
    curvature, move = weight * gain / (4 * root**3), 2 * root**2 * (gain - root) / gain
    cost.value += weight @ (root - gain) ** 2 - curvature @ move**2

    def review(solution: Candidate) -> float:
        """How far the model's tangent at the solution lies above the error's own tangent of that slope."""
        power = Response(basis, basis.kernel(solution.unknowns)).linear(f)
        solution.extras[key] = np.sqrt(np.maximum(power, (FALL * root) ** 2))
        growth = (power / root**2 - 1) / 2
        return float(weight @ (gain * root * growth**3 / (1 - growth))) if growth.max() < 1 else math.inf

    cost.reviews = (review,)
    rows = triangle(basis, Quadrature(f, root**2 + move, curvature))
    value = rows[:, :-1] @ unknowns - rows[:, -1]
    return [cost, Block("squares", {UNKNOWNS: rows[:, :-1]}, value, scale=math.sqrt(at.total))]


def exact_blocks(nodes: Quadrature, at: Sampling) -> list[Block]:
    """Each node's squared error as a variable e, in the cone (power − gain²)² ≤ e·(2·power + 2·gain² − e)."""
    cost, f, gain, weight = _split(nodes, at)
    if not f.size:
        return [cost]
    errors, (rows, power) = object(), at.linear(f)
    cost.columns[errors] = weight[None]
    typical = math.sqrt(at.total / weight.sum()) or float(gain.max())
    balance = 2 * (gain + typical) / typical  # makes the two factors on the right alike in size
    by_power = np.column_stack([1 / balance, -1 / balance, np.ones(len(f))])
    by_error = np.column_stack([balance - 1 / balance, balance + 1 / balance, np.zeros(len(f))]) / 2
    value = (by_power * (power[:, None] + np.outer(gain**2, [1, 1, -1]))).ravel()
    columns = {
        UNKNOWNS: (by_power[:, :, None] * rows[:, None]).reshape(len(value), -1),
        errors: (by_error[:, :, None] * np.eye(len(f))[:, None]).reshape(len(value), -1),
    }
    return [cost, Block("soc", columns, value, size=3, scale=np.repeat(balance * typical**2, 3))]


def _split(nodes: Quadrature, at: Sampling) -> tuple[Block, Array, Array, Array]:
    """The cost of the nodes with no gain, where the error is the power itself; and the others' f, gain and weight."""
    basis, aimed = at.response.basis, (nodes.gain > 0) & (nodes.weight > 0)
    row = basis.gather(exponential_sums(nodes.f / basis.fs, nodes.weight * ~aimed, basis.length, basis.delay))
    cost = Block("cost", {UNKNOWNS: row[None]}, np.array([row @ at.candidate.unknowns]))
    return cost, nodes.f[aimed], nodes.gain[aimed], nodes.weight[aimed]
