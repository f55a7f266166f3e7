"""Measures of a magnitude, as rows on its power; and the floor under that power."""

import math
from collections.abc import Hashable
from copy import copy
from dataclasses import replace

import numpy as np
import scipy.ndimage

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.check.quadrature import Quadrature
from optfir.engine.model.masks import Bounds
from optfir.engine.model.measures import Peak, Squares, squares
from optfir.engine.model.parts import Measure
from optfir.engine.model.state import Candidate, Sampling
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.numerics.rows import interleaved
from optfir.structures.amplitude import Amplitude
from optfir.structures.basis import Basis
from optfir.support.entry import STRUCTURE
from optfir.support.values import Array
from optfir.terms import forms

FALL = 0.5  # the most that a root shrinks in a round: a model taken near zero pins the power there
MOST_EXACT_NODES = 2000  # past this, the exact cones take minutes
TANGENT_FLOOR = 0.01  # a peak's tangents are taken no lower than this part of the current error
POWER_WINDOW = 15  # neighbouring sites, which span a few ripples


def measure_types(basis: Basis) -> tuple[type[Peak], type[Squares]]:
    """The classes that state a peak and a squared error of this basis's amplitude."""
    return (Peak, Squares) if basis.amplitude.affine else (MagnitudePeak, MagnitudeSquares)


class Floor(Bounds):
    """The designed filter's linear response, or a derivative, is not negative: the structure's own condition."""

    def __init__(self, basis: Basis, form: forms.Bounds, domain: Domain) -> None:
        super().__init__(STRUCTURE, basis, form, domain)
        self.amplitude = Amplitude()

    def blocks(self, at: Sampling) -> list[Block]:
        (block,) = super().blocks(at)
        if block.value.any() and not self.form.derivative:  # between its zeros, the power shows its range
            block.scale = scipy.ndimage.maximum_filter1d(np.abs(block.value), POWER_WINDOW)
        return [block]


class MagnitudePeak(Peak):
    """The peak error of a magnitude is convex in its own square, which is the cost."""

    adds = False

    def blocks(self, at: Sampling) -> list[Block]:
        level, square = self._level(at), at.candidate.extras.get(self, np.zeros(1))
        # The optimum lies between the last solve's level and the current error. A tangent at more than
        # twice the optimum would leave the level free to be zero.
        solved = math.sqrt(max(square[0], 0))
        informative = solved > TANGENT_FLOOR**2 * level
        level = min(math.sqrt(level * solved), 1.9 * solved) if informative else TANGENT_FLOOR * level
        blocks = []
        for error in self.errors:
            for block in error.within(at, level, self):
                if error.deviations[0].basis.amplitude.affine:  # it grows with the level: take the tangent of √square
                    block.columns[self] = block.columns[self] / (2 * level)
                block.value += block.columns[self] @ (square - level**2)
                blocks.append(block)
        column: dict[Hashable, Array] = {self: np.ones((1, 1))}
        return [Block("cost", column, square), Block("nonneg", column, square, scale=level**2), *blocks]

    def from_cost(self, cost: float) -> tuple[float, float]:
        level = math.sqrt(max(cost, 0))
        return self.factor * level, self.factor / (2 * level) if level else 0.0


class MagnitudeSquares(Squares):
    """(√power − gain)² is convex in the power, but not quadratic, so it is stated by Newton's model of it.

    As a limit, the model can rule out every filter that meets it. Exact cones cannot, but take a variable per node.
    """

    rows_are_exact = False

    def judge(self, inspection: Inspection) -> Finding:
        finding, nodes = super().judge(inspection), self.nodes
        noise = nodes.weight[nodes.gain == 0].sum() * inspection.response.of(self.basis).amplitude_noise(0.0) ** 2
        return replace(finding, noise=finding.noise + noise)

    def blocks(self, at: Sampling) -> list[Block]:
        nodes, at = self.nodes.scaled(self.factor), replace(at, response=at.response.of(self.basis))
        return _exact_blocks(nodes, at) if self.rows_are_exact else _newton_blocks(nodes, at, self)

    def exactly(self) -> Measure:
        if self.rows_are_exact or not 0 < np.count_nonzero(self.nodes.gain) <= MOST_EXACT_NODES:
            return self
        exact = copy(self)
        exact.rows_are_exact = True
        return exact


def _newton_blocks(nodes: Quadrature, at: Sampling, key: Hashable) -> list[Block]:
    """The model, taken node by node at a magnitude called the root. A candidate's `extras[key]` are the next roots."""
    basis = at.response.basis
    cost, f, gain, weight = _split(nodes, at)
    if not f.size:
        return [cost]
    # Taken no lower than the present magnitude, the model understates the present error.
    root = np.maximum(at.candidate.extras.get(key, gain), at.response.amplitude(f))
    curvature, move = weight * gain / (4 * root**3), 2 * root**2 * (gain - root) / gain
    cost.value += weight @ (root - gain) ** 2 - curvature @ move**2

    def review(solution: Candidate) -> float:
        """How far the model's tangent at the solution lies above the error's own tangent of that slope."""
        power = basis.response(solution.unknowns).linear(f)
        solution.extras[key] = np.sqrt(np.maximum(power, (FALL * root) ** 2))
        growth = (power / root**2 - 1) / 2
        return float(weight @ (gain * root * growth**3 / (1 - growth))) if growth.max() < 1 else math.inf

    cost.reviews = (review,)
    return [cost, squares(at, basis, Quadrature(f, root**2 + move, curvature))]


def _exact_blocks(nodes: Quadrature, at: Sampling) -> list[Block]:
    """Each node's squared error as a variable e, in the cone (power − gain²)² ≤ e·(2·power + 2·gain² − e)."""
    cost, f, gain, weight = _split(nodes, at)
    if not f.size:
        return [cost]
    errors, (rows, power) = object(), at.linear(at.response.basis, f)
    cost.columns[errors] = weight[None]
    typical = math.sqrt(at.total / weight.sum()) or float(gain.max())
    balance = 2 * (gain + typical) / typical  # makes the two factors on the right alike in size
    by_power = np.column_stack([1 / balance, -1 / balance, np.ones(len(f))])
    by_error = np.column_stack([balance - 1 / balance, balance + 1 / balance, np.zeros(len(f))]) / 2
    value = (by_power * (power[:, None] + np.outer(gain**2, [1, 1, -1]))).ravel()
    columns = {
        UNKNOWNS: interleaved([rows * column[:, None] for column in by_power.T]),
        errors: (by_error[:, :, None] * np.eye(len(f))[:, None]).reshape(len(value), -1),
    }
    return [cost, Block("soc", columns, value, size=3, scale=np.repeat(balance * typical**2, 3))]


def _split(nodes: Quadrature, at: Sampling) -> tuple[Block, Array, Array, Array]:
    """The cost of the nodes with no gain, where the error is the power itself; and the others' f, gain and weight."""
    basis, aimed = at.response.basis, (nodes.gain > 0) & (nodes.weight > 0)
    row = basis.pull(nodes.f, nodes.weight * ~aimed)
    cost = Block("cost", {UNKNOWNS: row[None]}, np.array([row @ at.candidate.unknowns]))
    return cost, nodes.f[aimed], nodes.gain[aimed], nodes.weight[aimed]
