"""The sites on which the general step states the problem, and their exchange."""

import numpy as np
import scipy.ndimage

from optfir.engine.check.domain import Domain, Interval
from optfir.engine.check.peaks import Scan
from optfir.engine.check.pool import SPARE_PEAKS, Pool, highest
from optfir.support.values import Array

BASE_DENSITY = 2.0  # lasting sites per lobe: between them a response rises by 41% at most
MOST_DENSITY = 4.0  # denser bases confine the response no better
KNOWN, FEW_LOBES = 3, 200  # the most lobes that the base follows: for each of the unknown filter's, and in any case
WINDOW = 21  # neighbouring sites, which span a few ripples and so show their depth
NEARLY_ACTIVE = 0.3  # a site stays while it is within this part of that depth from the top
FLAT = 0.2  # and while it is within this part of the band's depth, since a complex error may have no ripple
NEAR_TOP = 50  # a peak is taken in if it is within this many times its depth from the top
BRACKETS, MOST_BRACKETS = 4, 4  # pairs of sites about the peaks that escape: for each lobe, and about any one


class Grid(Pool):
    """A pool whose added sites are the peaks that currently matter."""

    def __init__(self, pinned: list[float]) -> None:
        super().__init__(BASE_DENSITY, pinned)
        self.rounds = 0

    def share(self, domain: Domain) -> float:
        """The base has only the unknowns to confine, so the further lobes of a long known filter are left to peaks."""
        return min(max(KNOWN * domain.own_lobes, FEW_LOBES) / domain.lobes, 1) if isinstance(domain, Interval) else 1

    @property
    def is_continuous(self) -> bool:
        """Whether any term that has been sampled holds between its sites too."""
        return any(isinstance(domain, Interval) for domain in self.bases)

    def thicken(self) -> None:
        """Double the base at the next exchange."""
        self.density = min(2 * self.density, MOST_DENSITY)

    def exchange(self, scans: dict[Domain, Scan], solved: bool) -> None:
        """Take in a filter's peaks. If it `solved` the problem on these sites, keep those that bind."""
        for domain, scan in scans.items():
            old, order = (
                self.sites(domain),
                highest(domain, scan)[: int(2 * self.share(domain) * domain.lobes) + SPARE_PEAKS],
            )
            new, heights, kept = scan.sites[order], scan.heights[order], old[:0]
            del self.bases[domain]  # it may have been thickened
            if solved:
                old = old[np.argsort(domain.frequencies(old))]
                old_heights = scan.function(old)
                top, troughs = old_heights.max(), scipy.ndimage.minimum_filter1d(old_heights, WINDOW)
                kept = old[
                    top - old_heights <= np.maximum(NEARLY_ACTIVE * (top - troughs), FLAT * (top - troughs.min()))
                ]
                depths = heights - np.interp(domain.frequencies(new), domain.frequencies(old), troughs)
                escaped, new = new[heights > top], new[heights >= top - NEAR_TOP * np.maximum(depths, 0)]
                if self.rounds and isinstance(domain, Interval):
                    new = np.concatenate([new, _brackets(escaped, old, domain, self.share(domain))])
            self.keep(domain, np.concatenate([kept, new]))
        self.rounds += solved


def _brackets(peaks: Array, old: Array, domain: Interval, share: float) -> Array:
    """Sites either side of each peak, evenly spaced up to the old sites beside it: the fewer the peaks, the more.

    Where the optimum only touches a bound, the overshoot falls as the square of the spacing.
    """
    right = np.searchsorted(old, peaks).clip(1, len(old) - 1)
    count = int(np.clip(BRACKETS * share * domain.lobes / max(len(peaks), 1), 1, MOST_BRACKETS))
    steps = np.arange(1, count + 1)[:, None, None] / (count + 1)
    return (peaks + steps * (old[[right - 1, right]] - peaks)).ravel().clip(domain.lo, domain.hi)
