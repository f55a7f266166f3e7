"""One round of the exchange: the best values at some sites, and what their duals prove."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.optimize
from scipy.linalg import lapack

from optfir.engine.model.model import Model
from optfir.engine.model.state import Price
from optfir.engine.signals import Stalled
from optfir.engine.steps.exchange.boxes import BandBox
from optfir.engine.steps.exchange.pins import Fixed
from optfir.engine.steps.exchange.programme import BoxProgramme
from optfir.engine.steps.exchange.rows import Rows
from optfir.numerics.barycentric import Nodes
from optfir.numerics.spectrum import exponential_sums
from optfir.structures.basis import Basis
from optfir.structures.response import EPS
from optfir.support.deadline import Deadline
from optfir.support.entry import Entry
from optfir.support.values import Array

BINDING = 1e-5  # the share of the duals from which a term is said to bind
ACTIVE = 1e-2  # of its box's radius: the slack under which a row's dual counts towards that
NEAR = 0.3  # and that under which its site may be worth keeping
FORCED = 1e-3  # with less than this share of the duals on the equations, the boxes at one site fix the level
STEEP = 100  # a box this many times wider than its neighbour may be more than the response can use
SHADOWED = 4  # sites past such a neighbour: any further one is free of it
LEVEL_STEP = 1e4  # the most by which one round moves the estimate of the level


class Levelling:
    """The least level at which a polynomial keeps to some `rows`, whose sites have these `values` now.

    The programme is stated about an estimate of the `level`, on the values less the middles of their boxes
    and over their `radii`.
    """

    def __init__(self, rows: Rows, values: Array, fixed: Fixed, basis: Basis, level: float, deadline: Deadline) -> None:
        self.rows, self._values, self.level = rows, values, level
        index, multiplicity = rows.f.searchsorted(fixed.f), np.ones(len(rows.f))
        if not np.array_equal(rows.f[index.clip(max=len(rows.f) - 1)], fixed.f):
            raise Stalled("two pins are too close for the exchange")
        multiplicity[index], pinned = fixed.multiplicity, ~np.isnan(fixed.value)
        self._free = np.ones(len(rows.f), bool)
        self._free[index[pinned]] = False
        x, droppable = np.cos(2 * np.pi / basis.fs * rows.f), self._free & (multiplicity == 1)
        nodes = Nodes(x, multiplicity, deadline)
        if not 0 < nodes.count - basis.size <= np.count_nonzero(droppable):
            raise Stalled("the terms leave the exchange too few sites, or too few unknowns")

        (lower, upper), self._radii = rows.tightest(level), rows.radii(level)
        self._origin, open_sided = (lower + upper) / 2, rows.capped.any(axis=0)
        self.has_nulls = any(touch.is_null for touch in fixed.touches)
        hollows = fixed.hollows(rows.f, basis)
        if values.any() and open_sided.any():
            # The cap may be far off, and then says nothing of the scale. The values nearby do.
            distance = np.abs(values - np.where(rows.capped[0], np.where(rows.capped[1], 0, upper), lower)) / hollows
            envelope = scipy.ndimage.maximum_filter1d(np.where(open_sided, distance, self._radii), 3)
            self._radii = np.where(open_sided, np.minimum(self._radii, envelope + 1e-300), self._radii)
            self._origin = np.where(open_sided, values.clip(lower, upper), self._origin)
        self._origin[index[pinned]] = fixed.value[pinned]
        if values.any() and (narrowed := (reach := _reach(rows.f, self._radii)) < self._radii).any():
            self._radii, self._origin = reach, np.where(narrowed, values.clip(lower, upper), self._origin)
        self.sharpness = float(np.max(np.abs(self._origin) / self._radii))  # of the narrowest box, for its middle
        self.tops = np.minimum(upper, np.abs(self._origin) + 2 * self._radii)[rows.site]  # that the response nears
        self._origin, shares = fixed.narrowed(rows.f, self._origin, basis)
        self._radii = self._radii * shares
        self.radii, self.shares, self.hollows = self._radii[rows.site], shares[rows.site], hollows[rows.site]

        # Each surplus site gives an equation: its value is what the other nodes interpolate.
        self._nodes, self._kept = nodes.thinned(basis.size, self._radii, droppable, deadline)
        surplus = np.flatnonzero(~self._kept)
        equations = np.zeros((len(surplus), len(x)))
        equations[:, self._kept] = -self._nodes.cardinals(x[surplus])
        equations[np.arange(len(equations)), surplus] = 1
        scaled = (equations * self._radii).T[self._free]
        if not np.isfinite(scaled).all():
            raise Stalled("the exchange lost its accuracy")
        triangle, reflectors, _, _ = lapack.dgeqrf(scaled)
        self._equations = lapack.dorgqr(triangle, reflectors)[0].T
        self._right = lapack.dtrtrs(triangle[: len(equations)], equations @ (values - self._origin), trans=1)[0]

    def shortfall(self) -> float:
        """How far the present values are outside their boxes, in radii."""
        excess = -self._slack(self.level, self._values) / self.radii
        return float(excess[self._free[self.rows.site]].max(initial=1e-300))

    def solve(self, gap: float, elasticity: float, back_off: Array | float, noise: Array | float, least: float) -> None:
        """Find the values and the duals, to a relative `gap`, at a level of `least` or more.

        Hard rows are held `back_off` radii inside their bounds. They give way by `elasticity` radii as the
        level doubles, so that the programme is always feasible and its level never collapses. The bound allows for
        each row's `noise`.
        """
        rows, free, soft = self.rows, self._free, self.rows.spread > 0
        growth = np.where(soft, rows.edges(self.level)[1] * rows.spread * self.level / self.radii, elasticity)
        offset = self._slack(self.level, self._origin) / self.radii - growth - back_off * ~soft
        # At a pin, only a band of the objective that the pin misses has anything to say.
        stated = free[rows.site] | (soft & (offset < -1e-9 * growth))
        table = np.array([(np.cumsum(free) - 1).clip(0)[rows.site], rows.side * free[rows.site], offset, growth])
        table = table[:, stated]
        if least * LEVEL_STEP > self.level:
            table = np.column_stack([table, [0, 0, -least / self.level, 1]])
        site = table[0].astype(int)
        solution, duals, multipliers = BoxProgramme(self._equations, self._right, site, *table[1:]).solve(gap)
        self._solution, self._duals = self._origin.copy(), np.zeros(len(stated))
        self._solution[free] += self._radii[free] * solution
        self._duals[stated] = duals[: np.count_nonzero(stated)] / self.radii[stated]
        self._change = self._origin - self._values
        self._change[free] += self._radii[free] * solution
        # Whatever the duals leave unbalanced at a site is charged at the far side of its box.
        pull = multipliers @ self._equations
        self.is_forced = np.abs(pull).sum() < FORCED * duals.sum()
        imbalance = pull - np.bincount(site, table[1] * duals, len(solution))
        self._need = float(multipliers @ self._right - np.abs(imbalance) @ (1 + np.abs(solution)))
        self._need -= EPS * float(np.abs(multipliers).sum()) * (1 + np.linalg.norm(solution))
        self._need -= float((self._duals * self.radii * noise).sum()) / 4
        if not math.isfinite(self._need + solution.sum()):
            raise Stalled("the exchange lost its accuracy")

    def _slack(self, level: float, values: Array) -> Array:
        return self.rows.side * (self.rows.edges(level)[0] - values[self.rows.site])

    def _spare(self, level: float) -> tuple[float, float]:
        """What the boxes have to spare against the duals, which any filter makes 0 or more; and its slope."""
        slope = self._duals @ (self.rows.edges(level)[1] * self.rows.spread)
        return float(self._duals @ self._slack(level, self._origin)) - self._need, float(slope)

    @cached_property
    def bound(self) -> float:
        """No filter has a lower level."""
        level, (spare, slope) = self.level, self._spare(self.level)
        if self.rows.is_affine and slope > 0:
            return max(level - spare / slope, 0.0)
        low, high = (level, LEVEL_STEP * level) if spare < 0 else (0.0, level)
        if self._spare(low)[0] >= 0 or self._spare(high)[0] < 0:
            return high if spare < 0 else low
        return float(
            scipy.optimize.brentq(lambda level: self._spare(level)[0], low, high, xtol=1e-13 * level, disp=False)
        )

    def estimate(self) -> float:
        """The level at which the boxes would just be filled, by Newton's method on logarithms."""
        (spare, slope), width = self._spare(self.level), float(self._duals @ self.radii) + 1e-300
        change = math.log(max(1 - spare / width, 1e-30)) * width / max(slope * self.level, 1e-9 * width)
        return self.level * math.exp(min(max(change, -math.log(LEVEL_STEP)), math.log(LEVEL_STEP)))

    def cost(self, back_off: Array | float) -> float:
        """How much the level rises, relatively, if the hard rows are held so many radii inside their bounds."""
        return float(self._duals @ (back_off * self.radii * (self.rows.spread == 0))) / max(
            self._spare(self.level)[1] * self.level, 1e-300
        )

    @cached_property
    def active(self) -> Array:
        """Which rows the solution all but touches."""
        return self._slack(min(self.bound, 2 * self.level), self._solution) < ACTIVE * self.radii

    def bearing(self) -> tuple[Array, Array]:
        """The frequencies at which the solution comes near a bound, and the duals there."""
        near = self._slack(min(self.bound, 2 * self.level), self._solution) < NEAR * self.radii
        duals = np.bincount(self.rows.site, self._duals * self.radii * near, len(self.rows.f))
        sites = np.unique(self.rows.site[near])
        return self.rows.f[sites], duals[sites]

    def cap_costs(self, counted: Array | bool) -> Array:
        """Site by site, how much the level falls, relatively, per neper of the caps in the `counted` rows."""
        rows, capped = self.rows, (self.rows.box < 0) & counted
        if not capped.any():
            return np.zeros(len(rows.f))
        rises = self._duals * capped * np.abs(rows.edges(0.0)[1] * rows.centre)
        return np.bincount(rows.site, rises, len(rows.f)) / max(self._spare(self.level)[1] * self.level, 1e-300)

    def polynomial(self) -> tuple[Nodes, Array, Array]:
        """As many nodes as fix the polynomial, the value at each, and its change."""
        return self._nodes, self._solution[self._kept], self._change[self._kept]

    def prices(self, model: Model, boxes: list[BandBox]) -> dict[Entry, Price]:
        """Term by term, what relaxing it would gain."""
        rows, basis, level = self.rows, model.basis, self.estimate()
        duals = self._duals / max(self._spare(level)[1], 1e-300) * (self.bound > 0)
        gains = duals * rows.edges(level)[1] * rows.relax * np.where(rows.spread > 0, level, 1)
        shares = duals * self.radii * self.active / level
        totals: dict[Entry, Array] = defaultdict(lambda: np.zeros(2))
        for index, box in enumerate(boxes):
            totals[box.entry] += gains[rows.box == index].sum(), shares[rows.box == index].sum()
        if model.exact:
            pulls = np.bincount(rows.site, duals * rows.side, len(rows.f))
            gradient = basis.gather(exponential_sums(rows.f / basis.fs, pulls, basis.length, basis.delay))
            for entry, rate in model.equalities.rates(gradient).items():
                totals[entry] += rate, rate * np.median(self._radii) / level
        factor = model.measures[0].factor
        return {entry: Price(factor * rate, bool(share > BINDING)) for entry, (rate, share) in totals.items()}


def _reach(f: Array, radii: Array) -> Array:
    """The radii, less what a polynomial cannot use just outside a narrow box: it grows no faster than Chebyshev's."""
    reach = radii.copy()
    for sites in (np.arange(len(f)), np.arange(len(f))[::-1]):
        for edge in np.flatnonzero(radii[sites[2:]] > STEEP * radii[sites[1:-1]]) + 1:
            inner, outer = sites[edge - 1], sites[edge + 1 : edge + 1 + SHADOWED]
            ripples = (f[outer] - f[sites[edge]]) / (f[sites[edge]] - f[inner])
            reach[outer] = np.minimum(reach[outer], radii[sites[edge]] * np.cosh(2 * np.pi * np.sqrt(ripples) + 2))
    return reach
