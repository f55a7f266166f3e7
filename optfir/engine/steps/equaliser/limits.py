"""The bounds on the power, its floor included, as rows on sites that each round adds to."""

from dataclasses import dataclass

import numpy as np

from optfir.engine.check.inspection import Inspection
from optfir.engine.check.pool import Pool
from optfir.engine.model.model import Model
from optfir.engine.model.state import Price
from optfir.support.entry import STRUCTURE, Entry
from optfir.support.values import Array

DENSITY = 8  # sites per lobe at first
PINNED = 1e-3  # lobes: a pin decides the power this near it, so a row there could only contradict it
BRACKET = 0.03  # lobes either side of a peak that missed at which sites are added too, shrinking each round
SHRINKING = 0.3


@dataclass(frozen=True)
class Rows:
    """side·(power at f − limit) ≥ 0."""

    f: Array
    side: Array
    limit: Array
    room: Array  # from 0 at a pin to 1 a lobe away: how much of any back-off the row takes
    owner: Array  # the index of its condition


class Limits:
    """The sites of every condition that bounds the magnitude."""

    def __init__(self, model: Model) -> None:
        self._model, self._lobe = model, 1 / model.basis.lobes(0, 1)
        self._bounds = [(c, c.domain) for c in model.conditions if c.domain and c.envelope(c.domain.dense[:1])]
        self._pool, self._bracket = Pool(DENSITY), BRACKET * self._lobe
        self.rows = self._stated()

    def exchange(self, inspection: Inspection) -> None:
        """Add the peaks of each bound that a filter misses."""
        for condition, domain in self._bounds:
            if not condition.judge(inspection).holds:
                self._pool.add(domain, domain.around(inspection.scans[domain].sites, self._bracket))
        self._bracket *= SHRINKING
        self.rows = self._stated()

    def prices(self, duals: Array, negligible: float) -> dict[Entry, Price]:
        """Each bound's price per unit of magnitude. It binds if doubling it would gain more than is `negligible`."""
        rows, prices = self.rows, {}
        entries = [condition.entry for condition, _ in self._bounds]
        for entry in (entry for entry in entries if entry is not STRUCTURE):
            own = np.array([other is entry for other in entries])[rows.owner]
            rate = float(2 * duals[own] @ np.sqrt(np.abs(rows.limit[own])))
            prices[entry] = Price(rate, bool(duals[own] @ np.abs(rows.limit[own]) > negligible))
        return prices

    def _stated(self) -> Rows:
        parts = []
        for index, (condition, domain) in enumerate(self._bounds):
            sites = self._pool.sites(domain)
            f, lower, upper = np.broadcast_arrays(domain.frequencies(sites), *condition.envelope(sites) or ())
            lowest = lower > (-np.inf if condition.entry is STRUCTURE else 0)
            for side, edge, stated in ((1, lower, lowest), (-1, upper, np.isfinite(upper))):
                parts.append(np.array(np.broadcast_arrays(f, side, edge * np.abs(edge), index))[:, stated])
        f, side, limit, owner = np.concatenate(parts, axis=1)
        distance = np.ones(len(f))
        for pin in self._model.pins:
            if not pin.form.derivative:
                distance = np.minimum(distance, np.abs(f - pin.form.frequency) / self._lobe)
        kept = distance > PINNED
        return Rows(f[kept], side[kept], limit[kept], distance[kept] ** 2, owner[kept].astype(int))
