"""The linear forms of constraint, each as rows for the solve and as a measurement for the check."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.ndimage

from optfir.engine.domain import Domain, Samples, domain_of
from optfir.engine.response import EPS, NOISE, Response
from optfir.engine.state import UNKNOWNS, Block, Entry, Finding, Inspection, Sampling
from optfir.errors import SpecificationError
from optfir.terms import forms, values
from optfir.terms.bands import Band, Points
from optfir.terms.basis import Basis
from optfir.terms.values import Array

TOLERANCE_SLACK = 1e-9  # the most by which round-off may excuse a missed tolerance, relatively
POWER_WINDOW = 15  # neighbouring sites, which span a few ripples
TOUCH_NOISE = 2  # where an equality holds the response on a bound, its round-off adds to the check's
PIN_NOISE = 16  # an equality is solved for, not just evaluated, and gathers this much more round-off


class Condition(ABC):
    """Something that must hold."""

    entry: Entry
    domain: Domain | None = None

    @abstractmethod
    def blocks(self, at: Sampling) -> list[Block]:
        """Its rows in the sampled problem."""

    @abstractmethod
    def judge(self, inspection: Inspection) -> Finding:
        """Its worst place, on the whole of its domain."""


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


def magnitude_block(rows: Array, value: Array, limit: Any) -> Block:
    """|value + rows @ change| ≤ limit, row by complex row."""
    columns = np.zeros((len(rows), 3, rows.shape[1]))
    columns[:, 1], columns[:, 2] = rows.real, rows.imag
    stacked = np.stack([np.broadcast_to(limit, value.shape), value.real, value.imag], axis=1)
    heads = np.tile([1.0, 0.0, 0.0], len(rows))
    return Block("soc", {UNKNOWNS: columns.reshape(3 * len(rows), -1)}, stacked.ravel(), size=3, relax=heads)


def cap_ranges(blocks: list[Block], at: Sampling) -> None:
    """The power is never negative, so the slack under an upper bound on it is at most that bound."""
    for block in blocks:
        if block.cone == "nonneg" and list(block.columns) == [UNKNOWNS]:
            rows = block.columns[UNKNOWNS]
            bound = block.value - rows @ at.candidate.unknowns
            block.widest = np.where((rows[:, 0] < 0) & (bound > 0), bound, np.inf)


def _worst_side(value: float, lower: float, upper: float, noise: float, where: float | None) -> Finding:
    required, excess = (upper, value - upper) if value - upper >= lower - value else (lower, lower - value)
    return Finding(value, required, excess, noise + EPS * abs(required), where)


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
        return _worst_side(value, float(lower[0]), float(upper[0]), noise, where)

    def blocks(self, at: Sampling) -> list[Block]:
        sites = np.sort(at.sites(self.domain))
        f, (lower, upper) = self.domain.frequencies(sites), self.linear_limits(sites)
        rows, value = at.linear(f, self.form.derivative)
        if self.basis.is_complex:
            blocks = [] if self.form.upper is None else [magnitude_block(rows, value, upper)]
        elif self._on_magnitude:
            blocks = _between(rows, value, lower, upper, slopes=2 * np.abs(self.limits(sites)))
        else:
            blocks = _between(rows, value, lower, upper)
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


def _between(rows: Array, value: Array, lower: Array, upper: Array, slopes: Any = (1.0, 1.0)) -> list[Block]:
    """The finite sides of lower ≤ value + rows @ change ≤ upper, with equal sides as equalities."""
    equal, width = lower == upper, upper - lower
    blocks = [Block("zero", {UNKNOWNS: rows[equal]}, (value - upper)[equal])] if equal.any() else []
    for side, limit, slope in zip((-1, 1), (lower, upper), slopes, strict=True):
        if (kept := np.isfinite(limit) & ~equal).any():
            block = Block("nonneg", {UNKNOWNS: -side * rows[kept]}, side * (limit - value)[kept])
            block.scale = width[kept] if np.isfinite(width[kept]).all() else None
            block.relax = np.broadcast_to(slope, value.shape)[kept]
            blocks.append(block)
    return blocks


class Pin(Condition):
    """The amplitude, or a derivative, has one value at one frequency.

    A zero of the magnitude is a double zero of the power, so under a power basis one pin may fix
    several `derivatives` of the linear response.
    """

    def __init__(self, entry: Entry, basis: Basis, form: forms.Pin) -> None:
        basis.require_range(form.frequency, form.frequency)
        basis.require_gain(form.value)
        if basis.is_power and form.derivative and form.value:
            raise SpecificationError("a nonzero slope is not convex under MinimumPhase; use LinearPhase.")
        self.entry, self.basis, self.form = entry, basis, form
        self.derivatives = [form.derivative]
        self._f = np.array([form.frequency])
        self.target = form.value**2 if basis.is_power else form.value

    @property
    def rows(self) -> Array:
        """The matrix that must take the unknowns to `target`."""
        return np.concatenate([self.basis.rows(self._f, order) for order in self.derivatives])

    def blocks(self, at: Sampling) -> list[Block]:
        rows = self.rows
        value = rows @ at.candidate.unknowns - self.target
        if self.basis.is_complex:
            rows, value = np.concatenate([rows.real, rows.imag]), np.concatenate([value.real, value.imag])
        return [Block("zero", {UNKNOWNS: rows}, value, self.entry)]

    def judge(self, inspection: Inspection) -> Finding:
        response, form = inspection.response, self.form
        # Rounding the frequency shifts each tap's phase; for decaying taps that adds up like √N.
        spread = PIN_NOISE + math.sqrt(self.basis.length)
        if form.derivative:
            value, noise = response.linear(self._f, form.derivative)[0], response.noise(form.derivative)
        else:
            value, noise = response.amplitude(self._f)[0], response.amplitude_noise(abs(form.value))
        achieved, required = (abs(v) if self.basis.is_complex else v.real for v in (value, form.value))
        return Finding(float(achieved), required, float(abs(value - form.value)), spread * noise, form.frequency)


class TapBounds(Condition):
    """lower ≤ transform(taps) ≤ upper. Complex taps must make the transform real where it is fixed."""

    def __init__(self, entry: Entry, basis: Basis, form: forms.TapBounds) -> None:
        basis.require_taps()
        self.entry, self.basis, self.form = entry, basis, form
        shape = np.shape(form.transform(np.zeros(basis.numtaps)))
        self.lower = np.broadcast_to(-np.inf if form.lower is None else form.lower, shape)
        self.upper = np.broadcast_to(np.inf if form.upper is None else form.upper, shape)
        self.is_equality = bool(np.all(self.lower == self.upper))
        if basis.complex_taps and not self.is_equality:
            raise SpecificationError(
                "complex taps have no order, so they cannot be bounded. Use real taps, or Custom with "
                "cp.real, cp.imag or cp.abs."
            )

    @cached_property
    def rows(self) -> Array:
        """The matrix that takes the unknowns to the bounded values."""
        return self.form.transform(self.basis.tap_matrix)

    def blocks(self, at: Sampling) -> list[Block]:
        value = self.rows @ at.candidate.unknowns
        blocks = _between(self.rows.real, value.real, self.lower, self.upper)
        if self.basis.complex_taps:
            blocks.append(Block("zero", {UNKNOWNS: self.rows.imag}, value.imag))
        for block in blocks:
            block.entry, block.strict = self.entry, True
        return blocks

    def judge(self, inspection: Inspection) -> Finding:
        taps = inspection.response.taps
        value = self.form.transform(taps)
        excess = np.maximum(value.real - self.upper, self.lower - value.real) + np.abs(value.imag)
        worst = int(excess.argmax())
        if excess[worst] == -np.inf:
            return Finding(float(value[worst].real))
        noise = PIN_NOISE * inspection.response.noise() * self._largest_coefficient
        side = _worst_side(float(value[worst].real), self.lower[worst], self.upper[worst], noise, None)
        return Finding(side.achieved, float(side.required or 0), float(excess[worst]), float(side.noise))

    @cached_property
    def _largest_coefficient(self) -> float:
        """Estimated from random signs, since a long filter's matrix may be too large to form."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.basis.numtaps, 4))
        return float(np.abs(self.form.transform(signs)).max())
