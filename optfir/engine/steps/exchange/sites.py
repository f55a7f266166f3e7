"""The sites of each round: at first where potential theory expects the ripples, then the peaks found."""

from itertools import pairwise

import numpy as np

from optfir.engine.check.domain import Domain, Interval
from optfir.engine.check.inspection import Inspection
from optfir.engine.check.peaks import Scan
from optfir.engine.model.boxes import DENSE, BandBox
from optfir.engine.steps.exchange.pins import Fixed
from optfir.engine.steps.exchange.rows import Rows
from optfir.numerics.equilibrium import Mesh
from optfir.structures.basis import Basis
from optfir.support.values import Array

APART = 1e-4  # lobes: sites closer than this are one
RESOLVED = 1e-14  # and so are those whose cosines are this close
VACANT = 0.8  # an expected ripple with no site within this much of its spacing is taken as a site
MOVED = 2e-3  # lobes: an old site this near a peak adds nothing to it
MOST_KEPT = 100
MOST_SURPLUS = 200  # peaks beyond the unknowns, since each is an equation; a rough target has thousands


class Sites:
    """The ripples expected of some boxes, and the choice among peaks."""

    def __init__(self, basis: Basis, boxes: list[BandBox], fixed: Fixed, gain: float) -> None:
        self.basis, self._boxes, self._fixed = basis, boxes, fixed
        self._lobe, self._radians = 1 / basis.lobes(0, 1), 2 * np.pi / basis.fs
        runs = np.concatenate([self._runs(box.domain) for box in boxes])
        self._lone, self._edges = runs[runs[:, 0] == runs[:, 1], 0], np.unique(runs[runs[:, 0] < runs[:, 1]])
        self._mesh = Mesh(self._edges * self._radians, max(basis.delay, 1))
        spans = sorted((box.domain.lo, box.domain.hi) for box in boxes)
        self._overlap = any(right[0] <= left[1] for left, right in pairwise(spans))
        self._cells = self.rows(self._mesh.middles / self._radians, 1.0, self._lobe)
        self._open = self._cells.capped[0] | self._cells.capped[1]
        self.gain = max(gain, float((-self._cells.side * self._cells.centre).max()))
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

    def rows(self, f: Array, cap: float, lobe: float = 0.0) -> Rows:
        """The boxes' rows at some frequencies."""
        return Rows(self._boxes, f, self.basis.amplitude.affine, cap, lobe)

    def narrowest(self, level: float) -> float:
        """The least radius of a box on the amplitude."""
        lower, upper = self._cells.tightest(level, linear=False)[:, ~self._open]
        return float(np.abs(upper - lower).min(initial=2 * self.gain)) / 2

    def _masses(self, level: float, cap: float) -> Array:
        cells = self._cells.capped_at(cap)
        return self._mesh.masses(cells.tightest(level).mean(axis=0), cells.radii(level), self._support)

    def reaches(self, level: float, cap: float) -> bool:
        """Whether a filter that fills the boxes at this level would reach a cap."""
        return bool(self._masses(level, cap)[self._open].any())

    def expect(self, level: float, cap: float) -> Array:
        """The sites of a filter that fills the boxes at this level. If it would reach the cap, `gaps` are watched."""
        masses, basis = self._masses(level, cap), self.basis
        self._support, walls = masses > 0, self._mesh.walls / self._radians
        gaps = walls[np.flatnonzero(np.diff(self._open, prepend=False, append=False))].reshape(-1, 2)
        self.gaps = [Interval(basis, lo, hi, []) for lo, hi in gaps] if masses[self._open].any() else []
        zeros = 0 in basis.forced_zeros, basis.fs / 2 in basis.forced_zeros
        f = self._mesh.peaks(masses, zeros, basis.size + 1) / self._radians
        spacing = np.minimum(np.diff(f, prepend=-np.inf), np.diff(f, append=np.inf))
        self._between = self._snapped((f[1:] + f[:-1])[np.diff(f) < 2 * np.maximum(spacing[1:], spacing[:-1])] / 2)
        f = self._snapped(f)
        if len(known := np.concatenate([self._edges, self._lone])):  # each takes the place of a site near it
            known.sort()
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

    def exchange(self, inspection: Inspection, level: float, cap: float, old: Array) -> Array:
        """A checked filter's peaks, and those of some `old` sites that they have left furthest behind."""
        response = inspection.response
        found = [box.domain.frequencies(inspection.scans[box.domain].sites) for box in self._boxes]
        crests = [Scan(gap, lambda f: np.abs(response.linear(f)), 0.0).sites for gap in self.gaps]
        f, most = np.concatenate(found + crests), self.basis.size + MOST_SURPLUS
        if self._overlap or crests or len(f) > most:
            owner = np.repeat([*range(len(found)), *[-1] * len(crests)], [len(part) for part in found + crests])
            order = np.argsort(f, kind="stable")
            f, rows = f[order], self.rows(f[order], cap)
            values = response.linear(f)
            excess = rows.side * (values[rows.site] - rows.edges(level)[0])
            own = rows.greatest(np.where(rows.box == owner[order][rows.site], excess, -np.inf))
            upper, index = own.argmax(axis=0), np.arange(len(f))
            tightest = own[upper, index] >= rows.greatest(excess)[upper, index]  # else another box has the peak
            tightest |= (values < 0) & (not rows.is_affine)  # a magnitude's error is flat where the power is negative
            f, upper, height = f[tightest], upper[tightest], (own.max(axis=0) / rows.radii(level))[tightest]
            if len(f) > most:  # first the highest of each run on one side, then the rest
                starts, highest = np.diff(upper, prepend=-1) != 0, np.zeros(len(f), bool)
                highest[np.lexsort((-height, np.cumsum(starts)))[starts]] = True
                f = f[np.lexsort((-height, ~highest))[:most]]
        f = np.sort(np.concatenate([self._lone, f]))
        moved = np.abs(f[_nearest(f, old)] - old) / self._lobe
        return self._completed(np.concatenate([f, old[np.argsort(-moved)[: min(np.sum(moved > MOVED), MOST_KEPT)]]]))

    def _completed(self, f: Array) -> Array:
        """Distinct sites with the fixed nodes among them, enough for the polynomial, and leaving no ripple out."""
        f, expected, fixed = self._distinct(f), self._expected, self._fixed
        if (vacant := np.abs(f[_nearest(f, expected)] - expected) > VACANT * self._spacing).any():
            f = self._distinct(np.concatenate([f, expected[vacant]]))
        while (lacking := self.basis.size + 1 - len(f) - int((fixed.multiplicity // 1 - 1).sum())) > 0:
            spare = np.concatenate([expected, self._between])
            vacancy = np.abs(f[_nearest(f, spare)] - spare) / np.interp(spare, expected, self._spacing)
            before, f = len(f), self._distinct(np.concatenate([f, spare[np.argsort(-vacancy)[:lacking]]]))
            if len(f) == before:
                break
        return f

    def _distinct(self, f: Array) -> Array:
        """Of sites that are all but one, a fixed node or an edge stands for the rest."""
        f, fixed = np.concatenate([self._fixed.f, f]), len(self._fixed.f)
        order = np.argsort(f, kind="stable")
        f = f[order]
        starts = np.append(True, (np.diff(f) > APART * self._lobe) & (np.diff(np.cos(f * self._radians)) < -RESOLVED))
        if starts.all():
            return f
        rank = np.where(order < fixed, 0, 2 - np.isin(f, self._edges))
        return f[np.lexsort((rank, np.cumsum(starts)))[starts]]


def _nearest(rising: Array, points: Array) -> Array:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, points)
