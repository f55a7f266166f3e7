"""A primal-dual Newton method for Σ weight·(√power − gain)² under rows on the power.

Every term is a function of the power at one frequency, so the Hessian in the autocorrelation is Toeplitz.
A node's dual is its slope over its weight, 1 − gain/√power at the optimum. Any duals below 1 give a bound.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optfir.engine.check.quadrature import Quadrature
from optfir.engine.model.model import Model
from optfir.engine.steps.equaliser.limits import Rows
from optfir.numerics.gridding import CosineSums
from optfir.numerics.toeplitz import ToeplitzSolver
from optfir.structures.response import EPS, NOISE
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

    def __init__(self, model: Model, nodes: Quadrature, rows: Rows, lags: Array, barrier: float) -> None:
        """`lags` give a power that is positive at the nodes, and `barrier` is about how far from optimal they are."""
        basis, self.rows, self._count = model.basis, rows, len(nodes.f)
        self.gain, self.weight, self.back_off = nodes.gain, nodes.weight, np.zeros(len(rows.f))
        self._aimed, self._size = nodes.gain > 0, model.size
        self._sums = CosineSums(np.concatenate([nodes.f, rows.f]).clip(0, basis.fs / 2) / basis.fs, basis.size)
        self._solver, self._twice = ToeplitzSolver(basis.length), np.where(np.arange(basis.size), 2.0, 1.0)
        self._pins = model.equalities.rows / self._twice
        self._pinned = -model.equalities.value
        power = self._sums.values(lags)
        slacks = np.abs(rows.side * (power[self._count :] - rows.limit))
        slacks = np.maximum(slacks, np.maximum(LEAST_SLACK * np.abs(rows.limit), EPS * self._size))
        slopes = 1 - self.gain / np.sqrt(np.maximum(power[: self._count], EPS * self._size))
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

    def node_gaps(self) -> Array:
        """For each node, how far its error lies above the tangent that has its dual for a slope."""
        magnitude, slopes = self.magnitude, self.state.slopes
        miss = magnitude - self.gain - slopes * magnitude
        return self.weight * miss**2 / np.where(self._aimed, 1 - slopes, 1)

    def other_gaps(self) -> float:
        """The rest of the distance to the dual bound: the rows', and what the duals' imbalance could hide."""
        state = self.state
        imbalance = math.sqrt(self._twice @ (self.gradient() - state.multipliers @ self._pins) ** 2)
        return float(state.duals @ self.margins + state.multipliers @ self.pin_misses()) + imbalance * self._size

    def remaining(self) -> float:
        """The whole gap under the rows as backed off, with what meeting them and the equalities may yet cost."""
        state = self.state
        misses = state.duals @ np.abs(self.margins - self.back_off - state.slacks)
        misses += np.abs(state.multipliers) @ np.abs(self.pin_misses())
        return float(self.node_gaps().sum() + self.other_gaps() - state.duals @ self.back_off + 2 * misses)

    def pin_misses(self) -> Array:
        """By how much each equality is exceeded."""
        return self._pins @ (self._twice * self.state.lags) - self._pinned

    def gradient(self, slopes: Array | float = 0.0, duals: Array | float = 0.0) -> Array:
        """The Lagrangian's, without the equalities, per entry of the kernel; after these changes in the duals."""
        state = self.state
        amounts = np.concatenate([self.weight * (state.slopes + slopes), -self.rows.side * (state.duals + duals)])
        return self._sums.moments(amounts)[: len(state.lags)]

    def advance(self, least_barrier: float) -> float:
        """Take one step of Mehrotra's, keeping the barrier's total above `least_barrier`. Gives its length."""
        state, system = self.state, _System(self)
        products = state.slacks * state.duals
        affine = system.change(-products)
        ahead = state.moved(affine, self._longest(affine))
        centring = max((ahead.slacks @ ahead.duals / products.sum()) ** 3, LEAST_CENTRING)
        aim = max(centring * products.sum(), least_barrier) / len(products)
        change = system.change(aim - products - self._longest(affine) * affine.slacks * affine.duals)
        self.state = state.moved(change, step := self._longest(change))
        return step

    def _longest(self, change: State) -> float:
        state, aimed = self.state, self._aimed
        fastest = max(
            (-change.slacks / state.slacks).max() / TO_BOUNDARY,
            (-change.duals / state.duals).max() / TO_BOUNDARY,
            (-change.power[: self._count][aimed] / state.power[: self._count][aimed]).max(initial=0) / MOST_FALL,
            (change.slopes[aimed] / (1 - state.slopes[aimed])).max(initial=0) / TO_BOUNDARY,
        )
        return 1 / max(float(fastest), 1)


class _System:
    """The Newton equations at one state, with the slacks and the duals eliminated."""

    def __init__(self, newton: Newton) -> None:
        self._newton, state = newton, newton.state
        magnitude = np.where(newton._aimed, newton.magnitude, 1)
        self._lag = np.where(newton._aimed, (magnitude - newton.gain) / magnitude - state.slopes, 0)
        self._bend = (1 - state.slopes) / (2 * magnitude**2)
        self._excess = newton.margins - newton.back_off - state.slacks
        curvature = np.concatenate([newton.weight * self._bend, state.duals / state.slacks])
        newton._solver.use(newton._sums.moments(curvature))

    def change(self, products: Array) -> State:
        """The change that moves each slack times its dual by this much, and meets the other conditions."""
        newton, state = self._newton, self._newton.state
        duals = (products - state.duals * self._excess) / state.slacks
        lags = self._solved(state.multipliers @ newton._pins - newton.gradient(self._lag, duals))
        rows = newton._pins * newton._twice
        multipliers = np.linalg.lstsq(rows @ self._reactions.T, -newton.pin_misses() - rows @ lags)[0]
        lags = lags + multipliers @ self._reactions
        power = newton._sums.values(lags)
        moves = newton.rows.side * power[newton._count :]
        slopes = self._lag + self._bend * power[: newton._count]
        return State(lags, power, slopes, self._excess + moves, duals - state.duals / state.slacks * moves, multipliers)

    @cached_property
    def _reactions(self) -> Array:
        pins = self._newton._pins
        return np.array([self._solved(row) for row in pins]).reshape(pins.shape)

    def _solved(self, right: Array) -> Array:
        kernel = self._newton._solver.solve(np.concatenate([right[:0:-1], right]))
        return (kernel + kernel[::-1])[len(right) - 1 :] / 2
