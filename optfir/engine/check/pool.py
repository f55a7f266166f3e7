"""The sites on which a step states its sampled problem."""

from collections.abc import Iterable

import numpy as np

from optfir.engine.check.domain import Domain, Interval
from optfir.engine.check.peaks import Scan
from optfir.support.values import Array

SPARE_PEAKS = 64  # beyond two a lobe: a function that is all round-off has a peak every third sample


class Pool:
    """Domain by domain, a lasting base of `density` sites per lobe, and the sites that were added to it."""

    def __init__(self, density: float, pinned: Iterable[float] = ()) -> None:
        """A bound that contradicts a `pinned` value may do so at that very frequency alone, so the base has it."""
        self.density, self._pinned = density, np.array([*pinned])
        self.bases: dict[Domain, Array] = {}
        self.added: dict[Domain, Array] = {}

    def base(self, domain: Domain) -> Array:
        """The lasting sites."""
        if domain not in self.bases:
            inside = self._pinned[(self._pinned > domain.lo) & (self._pinned < domain.hi)]
            thin = domain.thin(self.density * self.share(domain))
            self.bases[domain] = np.union1d(thin, inside) if isinstance(domain, Interval) else thin
        return self.bases[domain]

    def share(self, domain: Domain) -> float:
        """The part of a domain's lobes that the base follows."""
        return 1.0

    def lasting(self, domain: Domain) -> int:
        """How many of the leading `sites` are the base."""
        return len(self.base(domain))

    def sites(self, domain: Domain) -> Array:
        """The base, then the added sites."""
        return np.concatenate([self.base(domain), self.added[domain]]) if domain in self.added else self.base(domain)

    def keep(self, domain: Domain, sites: Array) -> None:
        """Have these in the place of the sites that were added before."""
        self.added[domain] = np.setdiff1d(sites, self.base(domain))

    def add(self, domain: Domain, sites: Array) -> None:
        """Have these as well."""
        self.keep(domain, np.concatenate([self.sites(domain), sites]))


def highest(domain: Domain, scan: Scan) -> Array:
    """The indices of as many of a scan's peaks as a response can have, the highest first."""
    return np.argsort(-scan.heights)[: int(2 * domain.lobes) + SPARE_PEAKS]
