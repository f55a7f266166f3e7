"""The linear programme in a response's values at some sites: boxes, and a few equations."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from optfir.support.values import Array

MOST_ITERATIONS = 60
TO_BOUNDARY = 0.99  # of the longest step that keeps slacks and duals positive
FEASIBLE = 1e-9  # of the start's residuals, what may be left
LEAST_LEVEL = 1e-9  # the gap is relative to the level, or to this if the level is less


@dataclass(frozen=True)
class BoxProgramme:
    """The least level t with equations @ u = right and side·u[site] ≤ offset + growth·t, row by row."""

    equations: Array
    right: Array
    site: Array
    side: Array
    offset: Array
    growth: Array

    def solve(self, gap: float) -> tuple[Array, Array, Array]:
        """Values whose level is within about `gap` of the least, relatively; the rows' duals; and the equations'."""
        count, sites = self.equations.shape
        if count <= 2 and len(self.site) == 2 * sites and self.side.all() and (vertex := self._vertex()):
            return vertex
        return self._centre(gap)

    def _vertex(self) -> tuple[Array, Array, Array] | None:
        """With one equation, Remez's levelling; with two, that of the best reference, which leaves one site out."""
        equations, sites = self.equations, np.arange(self.equations.shape[1])
        row = np.empty((2, len(sites)), int)  # of each site's lower bound, then its upper one
        row[(self.side > 0) * 1, self.site] = np.arange(len(self.site))
        offset, growth = self.offset[row], self.growth[row]
        if len(equations) == 1:
            multipliers, spare = np.sign(self.right - equations @ (offset[1] - offset[0]) / 2), sites[:0]
        else:
            # As the multipliers turn through a circle, each site's dual changes sign twice.
            turned = np.concatenate([-equations, equations], axis=1)
            order = np.argsort(np.arctan2(turned[1], turned[0]))
            along, across = turned[:, order], np.array([-turned[1], turned[0]])[:, order]
            behind = np.concatenate([order.argsort()[len(sites) :], order.argsort()[: len(sites)]])[order]

            def total(amounts: Array) -> Array:
                """For each direction, the duals of the half-circle that follows it, times some amounts."""
                sums = np.cumsum(along * amounts.ravel()[order], axis=1)
                wraps = behind < np.arange(len(behind))
                return ((sums[:, behind] - sums + sums[:, -1:] * wraps) * across).sum(axis=0)

            best = np.argmax((self.right @ across - total(offset)) / np.maximum(total(growth), 1e-300))
            multipliers, spare = across[:, best], order[best : best + 1] % len(sites)
        pull = multipliers @ equations
        pull[spare] = 0
        tight, duals = row[(pull > 0) * 1, sites], np.zeros(len(self.site))
        duals[tight] = np.abs(pull)
        if not (unit := duals @ self.growth) > 0:
            return None
        level = (multipliers @ self.right - duals @ self.offset) / unit
        values = self.side[tight] * (self.offset[tight] + self.growth[tight] * level)
        for column in equations.T[spare]:
            values[spare] += (self.right - equations @ values) @ column / (column @ column)
        inside = self.offset + self.growth * level - self.side * values[self.site] >= -FEASIBLE * abs(level)
        return (values, duals / unit, multipliers / unit) if level > 0 and inside.all() else None

    def _centre(self, gap: float) -> tuple[Array, Array, Array]:
        """Mehrotra's predictor-corrector, to the point of the central path with this gap.

        There, sites that hardly matter keep some slack, and so their ripples stay where they are.
        """
        equations, site, side, growth = self.equations, self.site, self.side, self.growth
        (count, sites), rows = equations.shape, len(site)
        values, multipliers = self.right @ equations, np.zeros(count)
        level = max(1.0, float(np.abs(values).max()))
        slack = np.maximum(self.offset + growth * level - side * values[site], level / 2)
        duals = 1 / slack
        duals /= duals @ growth
        system, residual = np.empty((count + 1, count + 1)), 1.0
        for _ in range(MOST_ITERATIONS):
            miss = slack + side * values[site] - self.offset - growth * level
            tilt = multipliers @ equations - np.bincount(site, side * duals, sites)
            short = self.right - equations @ values
            stiffness, products = duals / slack, slack * duals
            give = 1 / np.bincount(site, stiffness * np.abs(side), sites)
            drift = np.bincount(site, stiffness * side * growth, sites) * give  # of the values, with the level
            net = growth - side * drift[site]
            weighted = equations * np.sqrt(give)
            system[:count, :count] = weighted @ weighted.T
            system[:count, count] = system[count, :count] = equations @ drift
            system[count, count] = -stiffness @ net**2
            factor, pivots, _ = lapack.dgetrf(system)
            wanted, aim = gap * max(abs(level), LEAST_LEVEL) / rows, -products
            for corrector in (False, True):
                push = aim / slack + stiffness * miss
                force = tilt - np.bincount(site, side * push, sites)
                last = 1 - growth @ (duals + push) - drift @ force
                both = lapack.dgetrs(factor, pivots, np.concatenate([short - equations @ (force * give), [last]]))[0]
                move = (force + both[:count] @ equations) * give + drift * both[count]
                slack_move = growth * both[count] - side * move[site] - miss
                dual_move = aim / slack - stiffness * slack_move
                speed = -min((slack_move / slack).min(), (dual_move / duals).min())
                if not corrector:
                    centre = (1 - 1 / max(speed, 1)) ** 3 * float(slack @ duals) / rows
                    aim = max(centre, wanted) - products - (slack_move * dual_move if centre > wanted / 30 else 0)
            if not np.isfinite(speed):
                break
            step = TO_BOUNDARY / max(speed, TO_BOUNDARY)
            values, level = values + step * move, level + step * both[count]
            multipliers = multipliers + step * both[:count]
            slack, duals, residual = slack + step * slack_move, duals + step * dual_move, residual * (1 - step)
            if residual < FEASIBLE and slack @ duals < 2 * gap * max(abs(level), LEAST_LEVEL):
                break
        return values + (self.right - equations @ values) @ equations, duals, multipliers
