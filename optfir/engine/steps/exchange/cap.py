"""The cap that the exchange puts on the gain wherever no term does."""

import math

from optfir.engine.steps.cone import LIMITED
from optfir.engine.steps.exchange.sites import Sites
from optfir.structures.response import EPS
from optfir.support.values import Array

SMALL = 2.0  # times the largest gain: the cap, unless a higher one does better
DROWNED = 3e4 * EPS  # of the highest cap, the narrowest box: round-off then stays 1e3 under it
DROWNED_FACTOR = 1e-7  # the same for a magnitude, whose factorisation adds its own
WORTHWHILE = 0.01  # where round-off ends the gain before the optimum does, the least that is worth a huge one

MODEST = (
    "A huge gain where no band speaks would lower the objective a little, by an estimated 1% or less. "
    "The lower bound covers filters without one."
)


class Cap:
    """A small cap first, and the highest that round-off allows once that is seen to pay."""

    height: float
    highest: float
    level: float  # for which the highest was set

    def __init__(self, sites: Sites, tol: float) -> None:
        self._sites, self._tol, self._raised = sites, tol, False

    def expect(self, level: float) -> Array:
        """The expected sites at this level, under the cap that then stands."""
        sites, small = self._sites, SMALL * self._sites.gain
        drowned = DROWNED if sites.basis.amplitude.affine else DROWNED_FACTOR
        self.highest = max(sites.narrowest(level) / drowned, SMALL * small)
        self.height, self.level = self.highest if self._raised else small, level
        f = sites.expect(level, self.height)
        if not sites.gaps:
            self.height = self.highest
        self._endless = bool(sites.gaps) and (self._raised or sites.reaches(level, self.highest))
        return f

    def should_rise(self, cost: float, error: float, decisive: bool) -> bool:
        """Whether to go to the highest cap, which then stands.

        `cost` is the objective's relative fall per neper of this cap, and `error` the least that it allows a band.
        """
        worthwhile = WORTHWHILE if self._endless and not decisive else self._tol / 10
        rises = self.height < self.highest and (
            cost * math.log(self.highest / self.height) > worthwhile or error > self.height
        )
        self._raised |= rises
        return rises

    def notes(self, cost: float) -> tuple[str, ...]:
        """What the report must say of a cap with this cost."""
        if self._raised:
            return (LIMITED,) if self._endless or cost > self._tol / 100 else ()
        return (MODEST,) if cost > self._tol / 100 else ()
