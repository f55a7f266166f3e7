"""The weighted error on one band."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from optfir.engine.check.domain import Domain, Samples, domain_of
from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.parts import Condition
from optfir.engine.model.state import Sampling
from optfir.numerics.blocks import Block
from optfir.structures.basis import Basis
from optfir.structures.response import EPS, NOISE, Response
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms.bands import Band, Points

TOLERANCE_SLACK = 1e-9  # the most by which round-off may excuse a missed tolerance, relatively
ZERO_GAIN = 1e-9  # a target this small against the band's largest, as sin(π) is, counts as zero


class Deviation(Condition):
    """The weighted error on one band. As a condition, it is at most 1."""

    domain: Domain
    is_error = True

    def __init__(self, entry: Entry, basis: Basis, band: Band | Points, domain: Domain) -> None:
        self.entry, self.basis, self.band, self.domain = entry, basis, band, domain
        self.deviations, self._dense_target = [self], self._target(domain.dense)
        gain, weight = self._dense_target
        basis.amplitude.require_gain(gain, basis.name)
        self._least_gain = float(np.abs(gain).min())
        self.largest_gain, self.largest_weight = float(np.abs(gain).max()), float(np.max(weight))

    @classmethod
    def of(cls, entry: Entry, basis: Basis, band: Band | Points, grid: Array | None) -> list[Deviation]:
        """The deviation on a band, or none if the grid misses it."""
        if isinstance(band, Points):
            return [cls(entry, basis, band, Samples(basis, band.frequencies))]
        band = basis.amplitude.target(band)
        domain = domain_of(basis, band.lo, band.hi, [band.gain, band.weight], grid)
        return [cls(entry, basis, band, domain)] if domain else []

    def target(self, sites: Array) -> tuple[Any, Any]:
        """The gain and the weight. A constant comes back as a scalar."""
        return self._dense_target if sites is self.domain.dense else self._target(sites)

    def _target(self, sites: Array) -> tuple[Any, Any]:
        if isinstance(self.band, Points):
            return self.band.gain[sites], self.band.weight[sites]
        return self.band.sample(self.domain.frequencies(sites))

    def error(self, response: Response, sites: Array) -> Array:
        """weight·(amplitude − gain)."""
        gain, weight = self.target(sites)
        return weight * (response.of(self.basis).amplitude(self.domain.frequencies(sites)) - gain)

    def peak(self, inspection: Inspection) -> Finding:
        """The largest weighted error."""
        response = inspection.response.of(self.basis)
        scan = inspection.scan(
            self.domain, lambda sites: np.abs(self.error(response, sites)), self.noise(response, 1.0)
        )
        site, height = scan.worst
        return Finding(height, noise=self.noise(response, height), where=float(self.domain.frequencies(site)[0]))

    def noise(self, response: Response, level: float) -> float:
        """The round-off in a weighted error of about this size."""
        weight = self.largest_weight
        return weight * response.of(self.basis).amplitude_noise(self._least_gain + level / weight) if weight else 0.0

    def judge(self, inspection: Inspection) -> Finding:
        peak = self.peak(inspection)
        _, weight = self.target(inspection.scans[self.domain].worst[0])
        delta = 1 / (float(np.max(weight)) or 1.0)
        noise = min(peak.noise * delta, max(TOLERANCE_SLACK * delta, NOISE * self.largest_gain))
        return Finding(peak.achieved * delta, delta, (peak.achieved - 1) * delta, noise, peak.where)

    def demands(self, f: float, slack: float, level: float = 1.0) -> Iterator[float]:
        if self.domain.lo - slack <= f <= self.domain.hi + slack:
            sites = self.domain.near(f, slack)
            for gain, weight, _ in np.broadcast(*self.target(sites), sites):
                if weight and abs(gain) > max(level / weight, ZERO_GAIN * self.largest_gain):
                    yield gain

    def as_tolerances(self, grid: Array | None) -> list[Deviation]:
        return [self]

    def envelope(self, sites: Array) -> tuple[Any, Any]:
        gain, weight = self.target(sites)
        radius = 1 / np.maximum(weight, EPS)
        return np.abs(gain) - radius, np.abs(gain) + radius

    def blocks(self, at: Sampling) -> list[Block]:
        return self.within(at, 1.0)

    def level(self, at: Sampling) -> float:
        """The largest weighted error on the sites."""
        return float(np.abs(self.error(at.response, at.sites(self.domain))).max(initial=0))

    def within(self, at: Sampling, level: float, variable: Hashable | None = None) -> list[Block]:
        """The rows of weight·|error| ≤ level, plus any change in `variable`."""
        sites = at.sites(self.domain)
        f = self.domain.frequencies(sites)
        gain, weight = (np.broadcast_to(value, f.shape) for value in self.target(sites))
        both = np.arange(len(f)) < at.lasting(self.domain)
        block, growth = self.basis.amplitude.within(*at.linear(self.basis, f), gain, weight, level, both)
        block.entry, block.strict = self.entry, variable is None
        if variable is not None:
            block.columns[variable] = growth[:, None]
        return [block]
