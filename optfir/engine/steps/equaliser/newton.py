"""A primal-dual Newton method for Σ weight·(√power − gain)² under rows on the power.

Every term is a function of the power at one frequency, so the Hessian in the autocorrelation is Toeplitz.
A node's dual is its slope over its weight, 1 − gain/√power at the optimum. Any duals below 1 give a bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optfir.engine.check.quadrature import Quadrature
from optfir.engine.model.model import Model
from optfir.engine.steps.equaliser.limits import Rows
from optfir.numerics.gridding import CosineSums
from optfir.numerics.toeplitz import ToeplitzSolver
from optfir.structures.response import NOISE
from optfir.support.deadline import Deadline
from optfir.support.values import Array

TO_BOUNDARY = 0.995  # of the way that a step may go
MOST_FALL = 0.9  # of a node's power in one step: past this, the model of its root is poor
LEAST_SLACK = 1e-3  # of a row's limit, at the start
LEAST_CENTRING = 0.02  # of the barrier, after a step


@dataclass(frozen=True)
class State:
    """The unknowns, the slacks and the duals; or a change in them."""

    lags: Array
    power: Array  # at the nodes, then at the rows
    slopes: Array
    slacks: Array
    duals: Array
    multipliers: Array  # of the equalities

    def moved(self, change: "State", step: float) -> "State":
        """The state after part of a change."""
        return State(
            *(own + step * other for own, other in zip(vars(self).values(), vars(change).values(), strict=True))
        )


class Newton:
    """The iteration on one set of nodes and rows. The nodes' `weight` and the rows' `back_off` may change."""

    def __init__(
        self, model: Model, nodes: Quadrature, rows: Rows, lags: Array, barrier: float, deadline: Deadline
    ) -> None:
        """`barrier` is about how far the objective of the `lags` is above the optimum."""
        basis, self.rows, self._count = model.basis, rows, len(nodes.f)
        self._gain, self.weight, self.back_off = nodes.gain, nodes.weight, np.zeros(len(rows.f))
        self._aimed, self._size = nodes.gain > 0, model.size
        self._sums = CosineSums(np.concatenate([nodes.f, rows.f]).clip(0, basis.fs / 2) / basis.fs, basis.size)
        self._solver, self._twice = ToeplitzSolver(basis.length, deadline), np.where(np.arange(basis.size), 2.0, 1.0)
        self._pins, self._pinned = model.equalities.rows / self._twice, -model.equalities.value
        power = self._sums.values(lags)
        lift = 2 * max(-power[: self._count].min(), 0) + NOISE * self._size
        lags, power = lags + lift * np.eye(1, len(lags))[0], power + lift
        slacks = np.abs(power[self._count :] - rows.limit)
        slacks = np.maximum(slacks, np.maximum(LEAST_SLACK * np.abs(rows.limit), lift))
        slopes = 1 - self._gain / np.sqrt(power[: self._count])
        self.state = State(lags, power, slopes, slacks, barrier / len(slacks) / slacks, np.zeros(len(self._pins)))

    @property
    def magnitude(self) -> Array:
        """At the nodes."""
        return np.sqrt(np.maximum(self.state.power[: self._count], 0))

    @property
    def margins(self) -> Array:
        """How far inside its limit each row is."""
        return self.rows.side * (self.state.power[self._count :] - self.rows.limit)

    @property
    def noise(self) -> float:
        """The round-off in the power."""
        return NOISE * float(self._twice @ np.abs(self.state.lags))

    def gap(self) -> float:
        """The distance to the dual bound, summed term by term so that nothing cancels.

        A node's part is how far its error lies above the tangent with its dual's slope. The last part is what the
        duals' imbalance could hide, for unknowns of a sane size.
        """
        state, magnitude = self.state, self.magnitude
        miss = magnitude - self._gain - state.slopes * magnitude
        nodes = self.weight @ (miss**2 / np.where(self._aimed, 1 - state.slopes, 1))
        imbalance = math.sqrt(self._twice @ (self.gradient() - state.multipliers @ self._pins) ** 2)
        return float(
            nodes + state.duals @ self.margins + state.multipliers @ self._pin_misses() + imbalance * self._size
        )

    def remaining(self) -> float:
        """The gap under the rows as backed off, with what meeting them and the equalities may yet cost."""
        state = self.state
        misses = state.duals @ np.abs(self.margins - self.back_off - state.slacks)
        misses += np.abs(state.multipliers) @ np.abs(self._pin_misses())
        return float(self.gap() - state.duals @ self.back_off + 2 * misses)

    def gradient(self, slopes: Array | float = 0.0, duals: Array | float = 0.0) -> Array:
        """The Lagrangian's, without the equalities, per entry of the kernel; after these changes in the duals."""
        state = self.state
        amounts = np.concatenate([self.weight * (state.slopes + slopes), -self.rows.side * (state.duals + duals)])
        return self._sums.moments(amounts)[: len(state.lags)]

    def advance(self, least_barrier: float) -> float:
        """Take one step of Mehrotra's, keeping the barrier's total above `least_barrier`. Gives its length."""
        state, change_for = self.state, self._linearised()
        products = state.slacks * state.duals
        affine = change_for(-products)
        ahead = state.moved(affine, reach := self._longest(affine))
        centring = max((ahead.slacks @ ahead.duals / products.sum()) ** 3, LEAST_CENTRING)
        aim = max(centring * products.sum(), least_barrier) / len(products)
        change = change_for(aim - products - reach * affine.slacks * affine.duals)
        self.state = state.moved(change, step := self._longest(change))
        return step

    def _linearised(self) -> Callable[[Array], State]:
        """Newton's change, as a function of how far each slack times its dual is to move."""
        state, count, magnitude = self.state, self._count, np.where(self._aimed, self.magnitude, 1)
        behind = np.where(self._aimed, (magnitude - self._gain) / magnitude - state.slopes, 0)
        bend, stiffness = (1 - state.slopes) / (2 * magnitude**2), state.duals / state.slacks
        excess, pins = self.margins - self.back_off - state.slacks, self._pins * self._twice
        self._solver.use(self._sums.moments(np.concatenate([self.weight * bend, stiffness])))
        reactions = np.array([self._solved(row) for row in self._pins]).reshape(pins.shape)

        def change_for(products: Array) -> State:
            duals = products / state.slacks - stiffness * excess
            lags = self._solved(state.multipliers @ self._pins - self.gradient(behind, duals))
            multipliers = np.linalg.lstsq(pins @ reactions.T, -self._pin_misses() - pins @ lags)[0]
            lags = lags + multipliers @ reactions
            power = self._sums.values(lags)
            moves = self.rows.side * power[count:]
            return State(
                lags, power, behind + bend * power[:count], excess + moves, duals - stiffness * moves, multipliers
            )

        return change_for

    def _solved(self, right: Array) -> Array:
        kernel = self._solver.solve(np.concatenate([right[:0:-1], right]))
        return (kernel + kernel[::-1])[len(right) - 1 :] / 2

    def _pin_misses(self) -> Array:
        return self._pins @ (self._twice * self.state.lags) - self._pinned

    def _longest(self, change: State) -> float:
        state, aimed = self.state, self._aimed
        fastest = max(
            (-change.slacks / state.slacks).max() / TO_BOUNDARY,
            (-change.duals / state.duals).max() / TO_BOUNDARY,
            (-change.power[: self._count][aimed] / state.power[: self._count][aimed]).max(initial=0) / MOST_FALL,
            (change.slopes[aimed] / (1 - state.slopes[aimed])).max(initial=0) / TO_BOUNDARY,
        )
        return 1 / max(float(fastest), 1)
