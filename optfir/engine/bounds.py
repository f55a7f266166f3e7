"""Bounds on the amplitude or its slope, over a band."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.ndimage

from optfir.engine.conditions import Condition, between, cap_ranges, magnitude_block, worst_side
from optfir.engine.deviation import Deviation
from optfir.engine.domain import Domain
from optfir.engine.response import Response
from optfir.engine.state import Block, Entry, Finding, Inspection, Sampling
from optfir.errors import SpecificationError
from optfir.terms import forms, values
from optfir.terms.bands import Band
from optfir.terms.basis import Basis
from optfir.terms.values import Array

POWER_WINDOW = 15  # neighbouring sites, which span a few ripples
TOUCH_NOISE = 2  # where an equality holds the response on a bound, its round-off adds to the check's


class Bounds(Condition):
    """lower ≤ the amplitude, or a derivative, ≤ upper on a domain.

    With ``on_power``, the bounds are on a power basis's linear response instead of on its square root.
    """

    domain: Domain

    def __init__(self, entry: Entry, basis: Basis, form: forms.Bounds, domain: Domain, on_power: bool = False) -> None:
        self.entry, self.basis, self.form, self.domain = entry, basis, form, domain
        self._on_power = on_power
        self._on_magnitude = basis.is_power and not form.derivative and not on_power
        lower, upper = self.limits(domain.dense)
        if np.iscomplexobj(lower) or np.iscomplexobj(upper):
            raise SpecificationError("a bound is complex; give real bounds.")
        if np.any(lower > upper):
            where = domain.frequencies(domain.dense)[np.argmax(lower - upper)]
            raise SpecificationError(f"lower is above upper at frequency {where:g}; swap or move them.")
        if basis.is_complex and (form.derivative or np.any(lower > 0)):
            raise SpecificationError(
                f"{'a bound on the slope of' if form.derivative else 'a lower bound on'} the magnitude is "
                "not convex under FreePhase. Use LinearPhase or MinimumPhase, or state the complex target "
                "with PassbandRipple."
            )
        self.largest_gain = 0.0 if form.derivative else float(np.maximum(lower, -upper).max(initial=0))

    def limits(self, sites: Array) -> tuple[Array, Array]:
        """The lower and upper bound, infinite where there is none."""
        f, form = self.domain.frequencies(sites), self.form
        lower, upper = (
            np.broadcast_to(none if side is None else values.sample(side, f, form.lo, form.hi, "a bound"), f.shape)
            for side, none in ((form.lower, -np.inf), (form.upper, np.inf))
        )
        return lower, upper

    def linear_limits(self, sites: Array) -> tuple[Array, Array]:
        """The bounds on the linear response or, if that is complex, on its size."""
        lower, upper = self.limits(sites)
        if self._on_magnitude or self.basis.is_complex:
            lower = np.where(lower > 0, lower**2, -np.inf)
        return lower, upper * np.abs(upper) if self._on_magnitude else upper

    def _value(self, response: Response, sites: Array) -> Array:
        f = self.domain.frequencies(sites)
        value = response.amplitude(f) if self._on_magnitude else response.linear(f, self.form.derivative)
        return np.abs(value) if self.basis.is_complex else value

    def judge(self, inspection: Inspection) -> Finding:
        response = inspection.response

        def excess(sites: Array) -> Array:
            (lower, upper), value = self.limits(sites), self._value(response, sites)
            return np.maximum(value - upper, lower - value)

        noise = TOUCH_NOISE * response.noise(self.form.derivative)
        site, _ = inspection.scan(self.domain, excess, noise).worst
        value, (lower, upper) = float(self._value(response, site)[0]), self.limits(site)
        if self._on_magnitude:
            noise = response.amplitude_noise(value)
        where = float(self.domain.frequencies(site)[0])
        return worst_side(value, float(lower[0]), float(upper[0]), noise, where)

    def blocks(self, at: Sampling) -> list[Block]:
        sites = np.sort(at.sites(self.domain))
        f, (lower, upper) = self.domain.frequencies(sites), self.linear_limits(sites)
        rows, value = at.linear(f, self.form.derivative)
        if self.basis.is_complex:
            blocks = [] if self.form.upper is None else [magnitude_block(rows, value, upper)]
        elif self._on_magnitude:
            blocks = between(rows, value, lower, upper, slopes=2 * np.abs(self.limits(sites)))
        else:
            blocks = between(rows, value, lower, upper)
        for block in blocks:
            block.entry, block.strict = self.entry, True
        if self._on_magnitude:
            cap_ranges(blocks, at)
        if self._on_power:  # between its zeros, the power shows how large it is allowed to be
            blocks[0].scale = scipy.ndimage.maximum_filter1d(np.abs(value), POWER_WINDOW) if value.any() else None
        return blocks

    def as_deviation(self, grid: Array | None) -> list[Deviation]:
        """The same condition as a tolerance about its middle, if it has one."""
        form, on_size = self.form, self.basis.is_complex or self._on_magnitude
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
