"""The sites of each round: at first where potential theory expects the ripples, then the peaks found."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from optfir.engine.check.domain import Domain, Interval
from optfir.engine.check.inspection import Inspection
from optfir.engine.check.peaks import Scan
from optfir.engine.steps.exchange.boxes import DENSE, BandBox
from optfir.engine.steps.exchange.pins import Fixed
from optfir.engine.steps.exchange.rows import SIDES, Rows
from optfir.numerics.equilibrium import Mesh, turning_points
from optfir.structures.basis import Basis
from optfir.support.values import Array

APART = 1e-4  # lobes: sites closer than this are one
RESOLVED = 1e-14  # and so are those whose cosines are this close
IRREGULAR, SHORTAGE = 1.2, 0.5  # of sites: once a stretch lacks more than the first, none may lack the second
MOVED = 3e-4  # lobes: an old site this near a peak adds nothing to it
MOST_KEPT = 60  # old sites that moved most, and as many that matter most: each is an equation
SMALL = 2.0  # times the largest gain: a cap, unless a higher one does better
CURVE = 8  # this many lone samples are taken to trace a curve
FEW = 30  # more peaks than expected: past this, they come from the target's own detail
LOW = 0.5  # radii under its bound: such a peak then only crowds the others
MOST_SURPLUS = 200  # a rough target has thousands of peaks to spare


class Sites:
    """The ripples expected of some boxes, and the choice among peaks."""

    def __init__(self, basis: Basis, boxes: list[BandBox], fixed: Fixed, gain: float) -> None:
        self.basis, self._boxes, self.fixed = basis, boxes, fixed
        self._lobe, self._radians = 1 / basis.lobes(0, 1), 2 * np.pi / basis.fs
        runs = np.concatenate([self._runs(box.domain) for box in boxes])
        self._lone, self._edges = runs[runs[:, 0] == runs[:, 1], 0], np.unique(runs[runs[:, 0] < runs[:, 1]])
        self._degree, span = max(basis.delay, 1), np.ptp(runs)
        self._apart = APART * min(self._lobe, span or np.inf)  # bands that crowd together have ripples that do too
        self._mesh = Mesh(self._edges * self._radians, self._degree)
        spans = sorted((box.domain.lo, box.domain.hi) for box in boxes)
        self._overlap = any(right[0] <= left[1] for left, right in pairwise(spans))
        self.range_count = len(self._edges) + 1
        self._curve = np.empty(0)
        self._cells = self.rows(self._mesh.middles / self._radians, np.ones(self.range_count), self._lobe)
        self._open = self._cells.capped[0] | self._cells.capped[1]
        self.gain = max(gain, float((-self._cells.side * self._cells.centre).max()))
        self._lone, self.is_sampled = np.unique(self._lone), np.zeros(self.range_count, bool)
        if len(self._lone) >= CURVE:
            lone = self.rows(self._lone, np.full(self.range_count, self.gain))
            self._curve = lone.tightest(0.0, linear=False).mean(axis=0)
            self.is_sampled[self.ranges(self._lone)] = True
        self.are_few = self._open.all() and 2 * len(self._lone) < basis.size  # too few to shape the response
        self._support = ~self._open if not self._open.all() else self._open

    def _runs(self, domain: Domain) -> Array:
        """The ends of each stretch that confines the response throughout."""
        if isinstance(domain, Interval):
            return np.array([[domain.lo, domain.hi]])
        f = domain.frequencies(domain.dense)
        breaks = np.flatnonzero(np.diff(f) >= DENSE * self._lobe)
        runs = np.column_stack([f[np.append(0, breaks + 1)], f[np.append(breaks, -1)]])
        short = np.repeat(np.diff(runs)[:, 0] < self._lobe, np.diff(breaks + 1, prepend=0, append=len(f)))
        return np.concatenate([runs[np.diff(runs)[:, 0] >= self._lobe], np.column_stack([f[short], f[short]])])

    def rows(self, f: Array, caps: Array, lobe: float = 0.0) -> Rows:
        """The boxes' rows at some frequencies, given a cap for each range between edges."""
        return Rows(self._boxes, f, self.basis.amplitude.affine, self._sides(f, caps), lobe)

    def _sides(self, f: Array, caps: Array) -> Array:
        """The lower and the upper cap. Between lone samples a small one follows their curve, as the filter will."""
        heights = caps[self.ranges(f)]
        if len(self._curve) < 2:
            return SIDES * heights
        curve = np.interp(f, self._lone, self._curve, left=np.nan, right=np.nan)
        following = (
            curve + SIDES * heights if self.basis.amplitude.affine else SIDES * np.hypot(2**0.5 * curve, heights / 20)
        )
        return np.where(np.isnan(curve) | (heights > SMALL * self.gain), SIDES * heights, following)

    def ranges(self, f: Array) -> Array:
        """The range between edges that each frequency lies in, numbered from 0 to `range_count` − 1."""
        return np.where(f > 0, self._edges.searchsorted(f), self._edges.searchsorted(f, "right"))

    def narrowest(self, level: float) -> float:
        """The least radius of a box on the amplitude."""
        lower, upper = self._cells.tightest(level, linear=False)[:, ~self._open]
        return float(np.abs(upper - lower).min(initial=2 * self.gain)) / 2

    def _masses(self, level: float, caps: Array) -> Array:
        cells = self._cells.capped_at(self._sides(self._cells.f, caps))
        return self._mesh.masses(cells.tightest(level).mean(axis=0), cells.radii(level), self._support, self._degree)

    def reaches(self, level: float, caps: Array) -> Array:
        """Range by range, whether a filter that fills the boxes at this level would reach its cap."""
        return np.bincount(self.ranges(self._cells.f), self._masses(level, caps) * self._open, self.range_count) > 0

    def expect(self, level: float, caps: Array) -> Array:
        """The sites of a filter that fills the boxes at this level. If it would reach a cap, `gaps` are watched."""
        masses, basis = self._masses(level, caps), self.basis
        self._support, walls = masses > 0, self._mesh.walls / self._radians
        gaps = walls[np.flatnonzero(np.diff(self._open, prepend=False, append=False))].reshape(-1, 2)
        self.gaps = [Interval(basis, lo, hi, []) for lo, hi in gaps] if masses[self._open].any() else []
        zeros = 0 in basis.forced_zeros, basis.fs / 2 in basis.forced_zeros
        f = turning_points(walls, masses, zeros, basis.size + 1)
        spacing = np.minimum(np.diff(f, prepend=-np.inf), np.diff(f, append=np.inf))
        f = self._snapped(f)
        if len(
            known := np.setdiff1d(np.concatenate([self._edges, self._lone]), basis.forced_zeros)
        ):  # each takes the place of a site near it
            near = _nearest(f, known)
            taken = np.abs(f[near] - known) < spacing[near] / 2
            f[near[taken]] = known[taken]
        self._expected, self._spacing = f, spacing
        return self._completed(np.concatenate([known, f]))

    def _snapped(self, f: Array) -> Array:
        """Rising frequencies, those among dense samples moved on to the next."""
        for box in self._boxes:
            if not isinstance(box.domain, Interval):
                inside, sites = box.locate(f, self._lobe)
                f[inside] = box.domain.frequencies(sites)
                f.sort()
        return f

    def exchange(self, inspection: Inspection, level: float, caps: Array, old: tuple[Array, Array] | None) -> Array:
        """A checked filter's peaks, and of some `old` sites and duals, those that they leave behind."""
        response = inspection.response
        found = [_peaks(box, inspection) for box in self._boxes]
        crests = [Scan(gap, lambda f: np.abs(response.linear(f)), 0.0).sites for gap in self.gaps]
        owners = np.repeat([*range(len(found)), *[-1] * len(crests)], [len(part) for part in found + crests])
        f = np.concatenate(found + crests)
        order = np.argsort(f, kind="stable")
        f = f[order]
        if self._overlap or crests or not self._is_regular(f):
            f = self._telling(f, owners[order], response.linear(f), level, caps)
        f = np.sort(np.concatenate([self._lone, f]))
        if old:
            moved = np.abs(f[_nearest(f, old[0])] - old[0]) / self._lobe
            kept = [np.argsort(-worth)[:MOST_KEPT] for worth in (moved, (moved > MOVED) * old[1] * moved)]
            f = np.concatenate([f, old[0][(index := np.union1d(*kept))[moved[index] > MOVED]]])
        return self._completed(f)

    def _is_regular(self, f: Array) -> bool:
        """Whether some peaks are about those expected, as an equiripple error's are."""
        return len(f) < len(self._expected) + FEW + len(self._lone) and not self._is_short(f)

    def _telling(self, f: Array, owners: Array, values: Array, level: float, caps: Array) -> Array:
        """The peaks that are against their own box's bound; and if they are irregular, only the high ones."""
        rows, index = self.rows(f, caps), np.arange(len(f))
        excess = rows.side * (values[rows.site] - rows.edges(level)[0])
        own = rows.greatest(np.where(rows.box == owners[rows.site], excess, -np.inf))
        upper = own.argmax(axis=0)
        kept = own[upper, index] >= rows.greatest(excess)[upper, index]
        kept |= (values < 0) & (not rows.is_affine)  # a magnitude's error is flat where the power is negative
        if self._is_regular(f[kept]):
            return f[kept]
        heights = own.max(axis=0) / rows.radii(level)
        kept &= (heights > -LOW) | np.isin(f, self._edges)
        f, upper, heights = f[kept], upper[kept], heights[kept]
        starts, highest = np.diff(upper, prepend=-1) != 0, np.zeros(len(f), bool)  # of each run on one side
        highest[np.lexsort((-heights, np.cumsum(starts)))[starts]] = True
        order = np.lexsort((-heights, ~highest))
        # Each peak past the first of an expected ripple is one more equation.
        crowded = np.ones(len(f), bool)
        crowded[np.unique(_nearest(self._expected, f[order]), return_index=True)[1]] = False
        return np.sort(f[order][np.cumsum(crowded) * crowded <= MOST_SURPLUS])

    def _completed(self, f: Array) -> Array:
        """Distinct sites with the fixed nodes among them, enough for the polynomial, and leaving no ripple out."""
        f = self._distinct(f)
        if self._is_short(f):
            f = self._filled(f, self._wanted(f))
        while (lacking := self.basis.size + 1 - len(f) - int((self.fixed.multiplicity // 1 - 1).sum())) > 0:
            places = self._places(f).clip(0, len(self._expected) - 1)
            widest = np.argsort(-np.diff(places))[:lacking]
            before, f = len(f), self._filled(f, (places[widest] + places[widest + 1]) / 2)
            if len(f) <= before:
                break
        return f

    def _places(self, f: Array) -> Array:
        """Rising frequencies, counted in expected sites; with one more before the first, and one past the last."""
        count = len(self._expected)
        return np.concatenate([[-1], np.interp(f, self._expected, np.arange(count)), [count]])

    def _is_short(self, f: Array) -> bool:
        """Whether some stretch has too few sites. A polynomial grows exponentially with the shortage there."""
        debts = self._places(f) - np.arange(len(f) + 2)
        return bool((debts - np.minimum.accumulate(debts)).max() > IRREGULAR)

    def _wanted(self, f: Array) -> list[float]:
        """The places of sites that would give every stretch about its expected number of them."""
        places, wanted, debt = self._places(f), list[float](), 0.0
        for start, width in zip(places.tolist(), np.diff(places).tolist(), strict=False):
            debt = max(debt + width - 1, 0)
            if debt > SHORTAGE and width > 1:
                count = min(math.ceil(debt - SHORTAGE), math.ceil(width))
                wanted += [start + width * (index + 1) / (count + 1) for index in range(count)]
                debt = max(debt - count, 0)
        return wanted

    def _filled(self, f: Array, places: ArrayLike) -> Array:
        """Sites with more at some places. One that would fall in a transition goes just before it."""
        expected, places = self._expected, np.clip(places, 0, len(self._expected) - 1)
        before = places.astype(int)
        across = np.diff(expected, append=np.inf)[before] > 3 * self._spacing[before]
        between = np.interp(places, np.arange(len(expected)), expected)
        added = np.where(
            across & (places > before), expected[before] - self._spacing[before] * (places - before), between
        )
        return self._distinct(np.concatenate([f, self._snapped(np.sort(added))]))

    def _distinct(self, f: Array) -> Array:
        """The fixed nodes, and other sites. Of those that are all but one, an edge stands for the rest."""
        f = np.sort(f[self.fixed.are_clear(f, max(self._apart, math.sqrt(2 * RESOLVED) / self._radians))])
        starts = np.append(True, (np.diff(f) > self._apart) & (np.diff(np.cos(f * self._radians)) < -RESOLVED))
        if not starts.all():
            f = f[np.lexsort((~np.isin(f, self._edges), np.cumsum(starts)))[starts[: len(f)]]]
        return np.sort(np.concatenate([f, self.fixed.f])) if len(self.fixed.f) else f


def _peaks(box: BandBox, inspection: Inspection) -> Array:
    """Where a box's error peaks. Between coarse samples it may change sign, which the check's peaks do not show."""
    domain = box.domain
    if isinstance(domain, Interval):
        return inspection.scans[domain].sites
    f, (lower, upper, spread, _) = domain.frequencies(domain.dense), box.sample(domain.dense)
    middle = np.where(np.isfinite(lower), np.where(np.isfinite(upper), (lower + upper) / 2, lower), upper)
    error = inspection.response.amplitude(f) - np.nan_to_num(middle, posinf=0)
    error /= np.where(np.isfinite(upper - lower), spread + (upper - lower) / 2, 1)
    slopes = np.sign(np.diff(error))
    return f[np.diff(slopes, prepend=2, append=2) != 0]


def _nearest(rising: Array, points: Array) -> Array:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, points)
