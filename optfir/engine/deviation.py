"""The weighted error on one band."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from optfir.engine.conditions import Condition, magnitude_block
from optfir.engine.domain import Domain, Samples, domain_of
from optfir.engine.response import NOISE, Response
from optfir.engine.state import UNKNOWNS, Block, Entry, Finding, Inspection, Sampling
from optfir.terms.bands import Band, Points
from optfir.terms.basis import Basis
from optfir.terms.values import Array

TOLERANCE_SLACK = 1e-9  # the most by which round-off may excuse a missed tolerance, relatively


class Deviation(Condition):
    """The weighted error on one band. As a condition, it is at most 1."""

    domain: Domain

    def __init__(self, entry: Entry, basis: Basis, band: Band | Points, domain: Domain) -> None:
        self.entry, self.basis, self.band, self.domain = entry, basis, band, domain
        self._dense_target = self._target(domain.dense)
        gain, weight = self._dense_target
        basis.require_gain(gain)
        self._least_gain = float(np.abs(gain).min())
        self.largest_gain, self.largest_weight = float(np.abs(gain).max()), float(np.max(weight))

    @classmethod
    def of(cls, entry: Entry, basis: Basis, band: Band | Points, grid: Array | None) -> list[Deviation]:
        """The deviation on a band, or none if the grid misses it."""
        if isinstance(band, Points):
            return [cls(entry, basis, band, Samples(basis, band.frequencies))]
        band = band if basis.is_complex else band.without_phase()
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
        return weight * (response.amplitude(self.domain.frequencies(sites)) - gain)

    def peak(self, inspection: Inspection) -> Finding:
        """The largest weighted error."""
        response = inspection.response
        scan = inspection.scan(
            self.domain, lambda sites: np.abs(self.error(response, sites)), self.noise(response, 1.0)
        )
        site, height = scan.worst
        return Finding(height, noise=self.noise(response, height), where=float(self.domain.frequencies(site)[0]))

    def noise(self, response: Response, level: float) -> float:
        """The round-off in a weighted error of about this size."""
        weight = self.largest_weight
        return weight * response.amplitude_noise(self._least_gain + level / weight) if weight else 0.0

    def judge(self, inspection: Inspection) -> Finding:
        peak = self.peak(inspection)
        _, weight = self.target(inspection.scans[self.domain].worst[0])
        delta = 1 / (float(np.max(weight)) or 1.0)
        noise = min(peak.noise * delta, max(TOLERANCE_SLACK * delta, NOISE * self.largest_gain))
        return Finding(peak.achieved * delta, delta, (peak.achieved - 1) * delta, noise, peak.where)

    def blocks(self, at: Sampling) -> list[Block]:
        return [self.within(at, 1.0)]

    def within(self, at: Sampling, level: float, variable: Hashable | None = None) -> Block:
        """The rows of weight·|error| ≤ level, plus any change in `variable`.

        Under a power basis the variable is the level's square, in which the rows are convex; they are
        stated by their tangents, which never cut off a solution.
        """
        sites = at.sites(self.domain)
        f = self.domain.frequencies(sites)
        gain, weight = (np.broadcast_to(value, f.shape) for value in self.target(sites))
        rows, linear = at.linear(f)
        if self.basis.is_complex:
            rows *= weight[:, None]
            block = magnitude_block(rows, weight * (linear - gain), level)
            growth = block.relax
            assert growth is not None
            block.scale, block.relax = level, growth * np.repeat(level * weight, block.size)
        else:
            above = linear > (gain**2 if self.basis.is_power else gain)
            floored = self.basis.is_power & (gain * weight <= level)  # by the power's own floor of zero
            both = np.arange(len(f)) < at.lasting(self.domain)
            upper = np.flatnonzero((weight > 0) & (both | above))
            lower = np.flatnonzero((weight > 0) & (both | ~above) & ~floored)
            site, side = np.concatenate([upper, lower]), np.repeat([1.0, -1.0], [len(upper), len(lower)])
            gain, weight, rows, linear = gain[site], weight[site], rows[site], linear[site]
            if self.basis.is_power:
                edge = gain + side * level / weight
                width = (gain + level / weight) ** 2 - np.maximum(gain - level / weight, 0) ** 2
                growth, relax = edge / (weight * level), 2 * edge * level
                block = Block("nonneg", {UNKNOWNS: -side[:, None] * rows}, side * (edge**2 - linear))
                block.scale, block.relax = width, relax
            else:
                rows *= (-side * weight)[:, None]
                growth = np.ones(len(site))
                block = Block("nonneg", {UNKNOWNS: rows}, level - side * weight * (linear - gain))
                block.scale, block.relax = level, level * weight
        block.entry, block.strict = self.entry, variable is None
        if variable is not None:
            block.columns[variable] = growth[:, None]
        return block
