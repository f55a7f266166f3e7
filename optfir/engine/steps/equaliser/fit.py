"""The objective plus `pull` times the guide's error, minimised on one set of rows."""

import math

import numpy as np

from optfir.engine.check.quadrature import Quadrature, joined
from optfir.engine.confinement import DROWNED, Confinement
from optfir.engine.model.model import Model
from optfir.engine.steps.equaliser.guide import MODEST, Guide
from optfir.engine.steps.equaliser.limits import Rows
from optfir.engine.steps.equaliser.newton import Newton
from optfir.support.deadline import Deadline
from optfir.support.values import Array

MOST_ITERATIONS, RELEASE_ITERATIONS = 100, 8
PATIENCE, BLOWN_UP = 20, 1e3  # the iterations without halving the gap, or its growth, that show round-off to rule
JAMMED = 0.2  # after a step this short, the barrier is raised again
BACK_OFF_SHARE = 0.5  # of the final gap: what backing off the bounds may cost, and the floor as much again
MOST_BACK_OFF, MOST_LIFT = 1e-5, 0.01  # of a limit, and of the least power that is asked for: users would notice more
SOLVE_ERROR = 1e-8  # of the round-off in the slopes: what a linear solve leaves of it


class GuidedFit:
    """Newton's iteration with the objective's nodes first, and then the guide's."""

    newton: Newton

    def __init__(self, model: Model, nodes: Quadrature, guide: Guide, accuracy: float, deadline: Deadline) -> None:
        """`accuracy` is the relative gap that is wanted in the end."""
        self._model, self._deadline, self.nodes, self.guide = model, deadline, nodes, guide
        self.pull, self.accuracy, self._noise_multiple = 1.0, accuracy, 1.0

    def start(self, lags: Array, rows: Rows, distance: float, noise_multiple: float) -> None:
        """Begin again from a filter whose objective is about `distance` above the optimum."""
        nodes, self._noise_multiple = joined([self.nodes, self.guide.nodes]), noise_multiple
        self.newton = Newton(self._model, nodes, rows, lags, distance, self._deadline)

    def converge(self, accuracy: float, most: int = MOST_ITERATIONS) -> float:
        """Iterate until the relative gap is this small, or stops falling. Keeps the best state, and gives its gap."""
        newton, best, reached, least, idle, step = self.newton, self.newton.state, math.inf, math.inf, 0, 1.0
        newton.weight = np.concatenate([self.nodes.weight, self.pull * self.guide.nodes.weight])
        for iteration in range(most + 1):
            self._deadline.check()
            objective, round_off = self.objective, self.round_off
            remaining = newton.remaining()
            gap = (remaining - round_off) / (objective or 1.0)
            if gap < max(reached, accuracy) and (newton.margins >= 0).all():
                best, reached = newton.state, gap
            least, idle = (remaining, 0) if remaining < least / 2 else (least, idle + 1)
            lost = iteration == most or idle > PATIENCE or not remaining < BLOWN_UP * max(least, objective, round_off)
            if lost or (iteration and reached <= accuracy):  # a rough gap hides what a faint guide does, so take a step
                break
            self._back_off(BACK_OFF_SHARE * self.accuracy * objective)
            aim = accuracy if step > JAMMED else max(accuracy, min(gap, 1))
            step = newton.advance((aim * objective + round_off) / 4)
        newton.state = best
        return reached

    def _back_off(self, cost: float) -> None:
        """Hold the bounds, and the floor, as far inside as this cost buys each, so that they hold between sites."""
        newton, rows = self.newton, self.newton.rows
        reaches = MOST_BACK_OFF * np.abs(rows.limit), MOST_LIFT * self.guide.least**2 * (rows.limit == 0)
        shares = (reach * min(cost / (newton.state.duals @ reach + 1e-300), 1) for reach in reaches)
        newton.back_off = rows.room * (sum(shares) + (rows.limit != 0) * self._noise_multiple * newton.noise)

    @property
    def fitted(self) -> Array:
        """The magnitude at the objective's nodes."""
        return self.newton.magnitude[: len(self.nodes.f)]

    @property
    def guided(self) -> Array:
        """The magnitude at the guide's nodes."""
        return self.newton.magnitude[len(self.nodes.f) :]

    @property
    def objective(self) -> float:
        """Without the guide."""
        return float(self.nodes.weight @ (self.fitted - self.nodes.gain) ** 2)

    @property
    def guide_cost(self) -> float:
        """The guide's own weighted error."""
        return self.pull * float(self.guide.nodes.weight @ (self.guided - self.guide.nodes.gain) ** 2)

    @property
    def round_off(self) -> float:
        """In the objective, from that in the power."""
        fitted, in_power = self.fitted, self.newton.noise
        noise = in_power / (fitted + math.sqrt(in_power))
        return float(self.nodes.weight @ (noise * (np.abs(fitted - self.nodes.gain) + noise) + SOLVE_ERROR * in_power))

    @property
    def gap(self) -> float:
        """No filter that is as near the guide has an objective this much lower."""
        return self.newton.gap()

    @property
    def cap(self) -> float:
        """A gain at the guide's nodes that is modest, and well above the present one."""
        return max(self.guide.cap, MODEST * float(self.guided.max(initial=0)))

    @property
    def freedom(self) -> float:
        """How much lower still the objective could be, for any filter under the `cap`."""
        slopes = (self.newton.weight * self.newton.state.slopes)[len(self.nodes.f) :]
        return float(slopes.clip(0).sum() * self.cap**2 - slopes @ self.guided**2)

    def is_free(self, share: float) -> bool:
        """Whether the guide costs no more than this share of the objective."""
        return self.freedom <= share * self.objective + self.round_off

    def release(self, share: float) -> None:
        """Drop a guide that `is_free`, if the gain then stays modest. Only that shows that no larger one would pay."""
        if not (len(self.guide.nodes.f) and self.is_free(share)):
            return
        newton, pull, cap = self.newton, self.pull, self.cap
        kept, self.pull = (newton.state, newton.weight), 0.0
        if self.converge(self.accuracy, RELEASE_ITERATIONS) > self.accuracy or (self.guided > cap).any():
            newton.state, newton.weight = kept
        self.pull = pull

    @property
    def confinement(self) -> Confinement:
        """The guide, as a cap on the power at its nodes."""
        error, power = math.sqrt(self.objective / self.nodes.weight.sum()), self.cap**2
        limit = max(self._model.gain * error / DROWNED, MODEST**2 * power)
        return Confinement(power, self.freedom / power, limit, "near the target's curve, as it is between points")
