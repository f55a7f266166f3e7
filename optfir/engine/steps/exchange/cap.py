"""The caps that the exchange puts on the gain wherever no term does."""

import numpy as np

from optfir.engine.confinement import LIMITED
from optfir.engine.steps.exchange.levelling import Levelling
from optfir.engine.steps.exchange.sites import SMALL, Sites
from optfir.structures.response import EPS
from optfir.support.values import Array

DROWNED = 3e4 * EPS  # of the highest cap, the narrowest box: round-off then stays 1e3 under it
DROWNED_FACTOR = 1e-7  # the same for a magnitude, whose factorisation adds its own
WORTHWHILE = 0.01  # where round-off ends the gain before the optimum does, the least that is worth a huge one

MODEST = (
    "A huge gain where no band speaks would lower the objective, by about {:.2g}% for each doubling. "
    "The lower bound covers filters without one."
)


class Caps:
    """Range by range, a small cap first, and the highest that round-off allows once that is seen to pay."""

    heights: Array
    highest: float
    level: float  # for which they were set

    def __init__(self, sites: Sites, tol: float) -> None:
        self._sites, self._tol, self._raised = sites, tol, np.zeros(sites.range_count, bool)

    def expect(self, level: float) -> Array:
        """The expected sites at this level, under the caps that then stand."""
        sites, small = self._sites, SMALL * self._sites.gain
        drowned = DROWNED if sites.basis.amplitude.affine else DROWNED_FACTOR
        self.highest, self.level = max(sites.narrowest(level) / drowned, SMALL * small), level
        self.heights, all_high = np.where(self._raised, self.highest, small), np.full(len(self._raised), self.highest)
        f = sites.expect(level, self.heights)
        self._endless = sites.reaches(level, all_high) if sites.gaps else all_high < 0
        if not sites.gaps:
            self.heights = all_high
        return f

    def costs(self, levelling: Levelling) -> Array:
        """Range by range, the objective's relative fall per neper of the cap."""
        return np.bincount(self._sites.ranges(levelling.rows.f), levelling.cap_costs, len(self.heights))

    def rise(self, costs: Array, error: float, decisive: bool) -> bool:
        """Raise the caps whose `costs` call for it, or that are under the `error` that a band is allowed."""
        worthwhile = np.where(self._endless & (not decisive), WORTHWHILE, self._tol / 10)
        worthwhile[self._endless & self._sites.is_sampled & (not decisive)] = np.inf  # a curve is to be followed
        rising = (costs * np.log(self.highest / self.heights) > worthwhile) | (error > self.heights)
        rising &= self.heights < self.highest
        self._raised |= rising
        return bool(rising.any())

    def notes(self, costs: Array) -> tuple[str, ...]:
        """What the report must say of caps with these costs."""
        binding, high = costs > self._tol / 100, self.heights == self.highest
        if (high & (binding | self._endless)).any():
            return (LIMITED,)
        return (MODEST.format(100 * np.log(2) * costs.sum()),) if binding.any() else ()
