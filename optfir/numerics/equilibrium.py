"""Where the ripples of a cosine polynomial lie when it fills a given envelope, by potential theory.

The logarithm of such a polynomial is the potential ∫ log|cos ω − cos ν| of its zeros. Their density makes that
follow the envelope's logarithm wherever they lie, and stay under it elsewhere. That is a small linear system
on a graded mesh, whatever the degree and however deep the envelope.
"""

import math
from itertools import pairwise

import numpy as np
import scipy.special

from optfir.support.values import Array

FINEST = 0.02  # lobes: the cell at an edge, where the density is singular
GROWTH = 1.7  # from cell to cell, away from an edge
WIDEST = 0.2  # radians: a cell that still follows a sloping envelope
SLIVER = 1e-9  # radians: edges this close are one
ROUND = 0.2  # a run this close to one more ripple gets it, which measured fewest rounds
JUMP = 2  # times the radii: a change of the middle that forces a transition
MOST_CELLS = 1200  # with more edges than this allows, the cells grow faster
MOST_PASSES = 15  # that may add cells to the support; later ones only remove
_ORDERS = np.arange(12, 0, -1)
_CLAUSEN = np.append(scipy.special.zeta(2 * _ORDERS) / (_ORDERS * (2 * _ORDERS + 1)), 1)


class Mesh:
    """Cells from 0 to π that crowd towards some `edges`."""

    def __init__(self, edges: Array, degree: float) -> None:
        edges = np.sort(edges[(edges > SLIVER) & (edges < np.pi - SLIVER)])
        self._degree, edges = degree, np.concatenate([[0], edges[np.diff(edges, prepend=0) > SLIVER], [np.pi]])
        most = max(MOST_CELLS // (2 * len(edges)), 2)
        parts = [_graded(lo, hi, FINEST * np.pi / (degree + 1), most) for lo, hi in pairwise(edges.tolist())]
        self.walls = np.append(np.concatenate(parts), np.pi)
        self.middles = (self.walls[1:] + self.walls[:-1]) / 2
        middles = self.middles[:, None]
        integrals = _clausen(self.walls - middles) + _clausen(self.walls + middles)
        self._potentials = -np.diff(integrals) / np.diff(self.walls)

    def masses(self, middle: Array, radius: Array, support: Array) -> Array:
        """The number of zeros in each cell, for an envelope of middle ± radius, given a guess at which have any.

        Across a gap where the middle jumps, the polynomial need not turn. The zero of its slope that this
        saves joins the others, drawn to the gap's edges as by a negative charge at its steepest point.
        """
        envelope, degree = np.log(radius), self._degree
        masses = self._balance(envelope, degree, support)
        for start, stop in _runs(masses == 0):
            ends = [start - 1, stop % len(masses)]
            if start and ends[1] and np.ptp(middle[ends]) > JUMP * radius[ends].sum():
                steepest = start + np.argmax(self._potentials[start:stop] @ masses)
                envelope, degree = envelope + self._potentials[:, steepest], degree + 1
                envelope[start:stop] = np.inf
        return self._balance(envelope, degree, masses > 0) if degree > self._degree else masses

    def _balance(self, envelope: Array, degree: float, support: Array) -> Array:
        passes = 0
        while True:
            count = np.count_nonzero(support)
            system = np.ones((count + 1, count + 1))
            system[:count, :count], system[count, count] = self._potentials[support][:, support], 0
            solution, masses = np.linalg.solve(system, np.append(envelope[support], degree)), np.zeros(len(support))
            masses[support], passes = solution[:count], passes + 1
            above = ~support & (self._potentials @ masses + solution[count] > envelope) & (passes < MOST_PASSES)
            if not above.any() and masses.min() >= 0:
                return masses
            support = (masses > 0) | above

    def peaks(self, masses: Array, zeros: tuple[bool, bool], least: int) -> Array:
        """At least `least` turning points and ends of the runs of cells with zeros, which may be at 0 and π."""
        runs, total = _runs(masses > 0), np.concatenate([[0], np.cumsum(masses)])
        insets = np.array(zeros) * (runs == [0, len(masses)]) / 2
        ripples = np.diff(total[runs])[:, 0] - insets.sum(axis=1)
        counts = np.maximum(ripples + ROUND, 1).astype(int)
        while counts.sum() + len(runs) < least:
            counts[np.argmax(ripples - counts)] += 1
        sites = []
        for (start, stop), (before, after), count in zip(runs, insets, counts, strict=True):
            shares = (np.arange(count + 1) + before) / (before + count + after)
            inside = total[start : stop + 1] - total[start]
            sites.append(np.interp(shares * inside[-1], inside, self.walls[start : stop + 1]))
        return np.concatenate(sites)


def _runs(marked: Array) -> Array:
    """The start and the stop of each run of marked cells."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _graded(lo: float, hi: float, finest: float, most: int) -> Array:
    """The left walls of one range's cells. Nothing is singular at 0 or π."""
    if lo == 0 and hi == np.pi:
        return np.linspace(lo, hi, math.ceil(np.pi / WIDEST), endpoint=False)
    reach = (hi - lo) / ((lo > 0) + (hi < np.pi))
    finest = min(finest, reach / 30)
    count = min(math.ceil(math.log(reach / finest, GROWTH)), most)
    inward = finest * (reach / finest) ** (np.arange(count + 1) / count)
    inward = np.union1d(inward, np.arange(reach - WIDEST, WIDEST, -WIDEST))
    rising = lo + inward[: 0 if lo == 0 else None if hi < np.pi else -1]
    return np.concatenate([[lo], rising, hi - inward[-2::-1] if hi < np.pi else []])


def _clausen(angle: Array) -> Array:
    """−∫ log|2·sin(u/2)| from 0 to the angle."""
    turns = angle / (2 * np.pi)
    turns -= np.rint(turns)
    return 2 * np.pi * turns * (np.polyval(_CLAUSEN, turns * turns) - np.log(np.abs(2 * np.pi * turns) + 1e-300))
