"""Bounds on the amplitude or its slope, over a band."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Finding, Inspection, worst_side
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.parts import Condition
from optfir.engine.model.state import Sampling
from optfir.errors import SpecificationError
from optfir.numerics.blocks import Block
from optfir.structures.basis import Basis
from optfir.structures.response import Response
from optfir.support import values
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.bands import Band

TOUCH_NOISE = 2  # where an equality holds the response on a bound, its round-off adds to the check's


class Bounds(Condition):
    """lower ≤ the amplitude, or a derivative, ≤ upper on a domain."""

    domain: Domain

    def __init__(self, entry: Entry, basis: Basis, form: forms.Bounds, domain: Domain) -> None:
        self.entry, self.basis, self.form, self.domain = entry, basis, form, domain
        lower, upper = self.limits(domain.dense)
        if np.iscomplexobj(lower) or np.iscomplexobj(upper):
            raise SpecificationError("a bound is complex; give real bounds.")
        if np.any(lower > upper):
            where = domain.frequencies(domain.dense)[np.argmax(lower - upper)]
            raise SpecificationError(f"lower is above upper at frequency {where:g}; swap or move them.")
        self.amplitude = basis.amplitude if self.curvature else basis.amplitude.bounded(lower, form.derivative)
        self.largest_gain = 0.0 if form.derivative else float(np.maximum(lower, -upper).max(initial=0))

    def limits(self, sites: Array) -> tuple[Array, Array]:
        """The lower and upper bound, infinite where there is none."""
        f, form = self.domain.frequencies(sites), self.form
        lower, upper = (
            np.broadcast_to(none if side is None else values.sample(side, f, form.lo, form.hi, "a bound"), f.shape)
            for side, none in ((form.lower, -np.inf), (form.upper, np.inf))
        )
        return lower, upper

    def _value(self, response: Response, sites: Array) -> Array:
        f, amplitude = self.domain.frequencies(sites), self.amplitude
        return amplitude.size(response.linear(f, self.form.derivative) if amplitude.affine else response.amplitude(f))

    def judge(self, inspection: Inspection) -> Finding:
        response = inspection.response.of(self.basis)

        def excess(sites: Array) -> Array:
            (lower, upper), value = self.limits(sites), self._value(response, sites)
            return np.maximum(value - upper, lower - value)

        noise = TOUCH_NOISE * response.noise(self.form.derivative)
        site, _ = inspection.scan(self.domain, excess, noise).worst
        value, (lower, upper) = float(self._value(response, site)[0]), self.limits(site)
        if not self.amplitude.affine:
            noise = response.amplitude_noise(value)
        where = float(self.domain.frequencies(site)[0])
        return worst_side(value, float(lower[0]), float(upper[0]), noise, where)

    def blocks(self, at: Sampling) -> list[Block]:
        sites = np.sort(at.sites(self.domain))
        rows, value = at.linear(self.basis, self.domain.frequencies(sites), self.form.derivative)
        blocks = self.amplitude.between(rows, value, *self.limits(sites))
        self.amplitude.limit_ranges(blocks, self.basis, at.candidate.unknowns)
        for block in blocks:
            block.entry, block.strict = self.entry, True
        return blocks

    def demands(self, f: float, slack: float) -> Iterator[float]:
        if not self.form.derivative:
            lower, upper = self.limits(self.domain.near(f, slack))
            yield lower.max(initial=0) or upper.min(initial=0)

    def envelope(self, sites: Array) -> tuple[Any, Any] | None:
        low, high = self.limits(sites)
        greatest = np.where(np.isfinite(low) & (low < 0), np.maximum(high, -low), high)
        return None if self.form.derivative else (np.maximum(low, -high), greatest)

    def as_tolerances(self, grid: Array | None) -> list[Deviation]:
        form, on_size = self.form, not self.amplitude.signed
        if form.derivative or form.upper is None or (form.lower is None and not on_size):
            return []

        def tube(f: Array) -> tuple[Any, Any]:
            lower, upper = (
                values.sample(side or 0.0, f, form.lo, form.hi, "a bound") for side in (form.lower, form.upper)
            )
            lower = np.where(on_size & (lower <= 0), -upper, lower)
            return (upper + lower) / 2, (upper - lower) / 2

        middle, radius = tube(self.domain.frequencies(self.domain.dense))
        if np.min(radius) <= 0:
            return []
        if np.ndim(radius):
            band = Band(form.lo, form.hi, lambda f: tube(f)[0], lambda f: 1 / tube(f)[1])
        else:
            band = Band(form.lo, form.hi, middle, 1 / radius)
        return Deviation.of(self.entry, self.basis, band, grid)


class Cap(Bounds):
    """A bound on the magnitude between bands. It is no tolerance, so no margin widens it."""

    def as_tolerances(self, grid: Array | None) -> list[Deviation]:
        return []

    def judge(self, inspection: Inspection) -> Finding:
        finding = super().judge(inspection)
        return replace(finding, achieved=abs(finding.achieved), required=abs(finding.required or 0))
