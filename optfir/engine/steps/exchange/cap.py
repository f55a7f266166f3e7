"""The caps that the exchange puts on the gain wherever no term does."""

import numpy as np

from optfir.engine.confinement import DROWNED, Confinement
from optfir.engine.steps.exchange.levelling import Levelling
from optfir.engine.steps.exchange.sites import SMALL, Sites
from optfir.support.values import Array

DROWNED_FACTOR = 1e-7  # `DROWNED` for a magnitude, whose factorisation adds its own
WORTHWHILE = 0.01  # where round-off ends the gain before the optimum does, the least that is worth a huge one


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

    @property
    def are_low(self) -> Array:
        """Range by range, whether the cap can rise."""
        return self.heights < self.highest

    def costs(self, levelling: Levelling, counted: Array | bool) -> Array:
        """Range by range, the objective's relative fall per neper of the cap, by the duals of the `counted` rows."""
        return np.bincount(self._sites.ranges(levelling.rows.f), levelling.cap_costs(counted), len(self.heights))

    def rise(self, costs: Array, error: float, decisive: bool) -> bool:
        """Raise the caps that are under the `error` that a band is allowed, or whose `costs` call for it.

        Any cost does, if it is `decisive` for a proof. Otherwise a gain that is likely to be small is left unclaimed.
        """
        worthwhile = np.where(self._endless, WORTHWHILE, self._tol / 10)
        worthwhile[self._endless & self._sites.is_sampled] = np.inf  # a curve is to be followed
        likely = costs * np.log(self.highest / self.heights)
        rising = ((likely > (0 if decisive else worthwhile)) | (error > self.heights)) & self.are_low
        self._raised |= rising
        return bool(rising.any())

    def confinement(self, falls: Array) -> Confinement:
        """The caps as they stand, given the objective's fall per neper of each."""
        return Confinement(
            self.heights, np.where(self._endless & ~self.are_low, np.inf, falls / self.heights), self.highest
        )
