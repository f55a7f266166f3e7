"""Where the ripples of a cosine polynomial lie when it fills a given envelope, by potential theory.

The logarithm of such a polynomial is the potential ∫ log|cos ω − cos ν| of its zeros. Their density makes that
follow the envelope's logarithm wherever they lie, and stay under it elsewhere. That is a small linear system
on a graded mesh, whatever the degree and however deep the envelope.
"""

import math
from itertools import pairwise

import numpy as np
import scipy.special
from scipy.linalg import lapack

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
_CLAUSEN = np.append(scipy.special.zeta(2 * _ORDERS) / (_ORDERS * (2 * _ORDERS + 1)), 1).tolist()


class Mesh:
    """Cells from 0 to π that crowd towards some `edges`, finely enough for about this `degree`."""

    def __init__(self, edges: Array, degree: float) -> None:
        inner = sorted(edge for edge in edges.tolist() if SLIVER < edge < np.pi - SLIVER)
        ends = [0, *(edge for before, edge in pairwise([0, *inner]) if edge - before > SLIVER), np.pi]
        finest, most = FINEST * np.pi / (degree + 1), max(MOST_CELLS // (2 * len(ends)), 2)
        self.walls = np.array([*(wall for lo, hi in pairwise(ends) for wall in _graded(lo, hi, finest, most)), np.pi])
        self.middles = (self.walls[1:] + self.walls[:-1]) / 2
        integrals = np.add(*_clausen(self.walls + np.array([-self.middles, self.middles])[:, :, None]))
        self._potentials = (integrals[:, :-1] - integrals[:, 1:]) / (self.walls[1:] - self.walls[:-1])

    def masses(self, middle: Array, radius: Array, support: Array, degree: float) -> Array:
        """The number of zeros in each cell, for an envelope of middle ± radius, given a guess at which have any.

        Across a gap where the middle jumps, the polynomial need not turn. The zero of its slope that this
        saves joins the others, drawn to the gap's edges as by a negative charge at its steepest point.
        """
        envelope, stated = np.log(radius), degree
        masses = self._balance(envelope, degree, support)
        for start, stop in _runs(masses == 0):
            if not start or stop == len(masses):
                continue
            if abs(middle[stop] - middle[start - 1]) > JUMP * (radius[stop] + radius[start - 1]):
                steepest = start + np.argmax(self._potentials[start:stop] @ masses)
                envelope, degree = envelope + self._potentials[:, steepest], degree + 1
                envelope[start:stop] = np.inf
        return self._balance(envelope, degree, masses > 0) if degree > stated else masses

    def _balance(self, envelope: Array, degree: float, support: Array) -> Array:
        for passes in range(1, MOST_PASSES + len(support)):
            count = np.count_nonzero(support)
            system = np.ones((count + 1, count + 1))
            system[:count, :count], system[count, count] = self._potentials[support][:, support], 0
            solution = lapack.dgesv(system, np.concatenate([envelope[support], [degree]]))[2]
            masses = np.zeros(len(support))
            masses[support] = solution[:count]
            above = ~support & (self._potentials @ masses + solution[count] > envelope) & (passes < MOST_PASSES)
            if not above.any() and masses.min() >= 0:
                break
            support = (masses > 0) | above
        return masses


def turning_points(walls: Array, masses: Array, zeros: tuple[bool, bool], least: int, bias: float = ROUND) -> Array:
    """At least `least` turning points and ends of the runs of cells with zeros, which may be at the outer walls.

    A run has as many ripples as its zeros plus `bias`, rounded down, or more if that makes too few.
    """
    runs, total = _runs(masses > 0), np.concatenate([[0], masses.cumsum()])
    insets = [(zeros[0] * (start == 0) / 2, zeros[1] * (stop == len(masses)) / 2) for start, stop in runs]
    ripples = [
        float(total[stop] - total[start]) - sum(inset) for (start, stop), inset in zip(runs, insets, strict=True)
    ]
    counts = [int(max(ripple + bias, 1)) for ripple in ripples]
    for _ in range(least - sum(counts) - len(runs)):
        counts[max(range(len(runs)), key=lambda run: ripples[run] - counts[run])] += 1
    sites = []
    for (start, stop), (before, after), count in zip(runs, insets, counts, strict=True):
        shares, inside = np.arange(before, before + count + 0.5) / (before + count + after), total[start : stop + 1]
        sites.append(np.interp(inside[0] + shares * (inside[-1] - inside[0]), inside, walls[start : stop + 1]))
    return np.concatenate(sites)


def _runs(marked: Array) -> list[list[int]]:
    """The start and the stop of each run of marked cells."""
    padded = np.concatenate([[False], marked, [False]])
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2).tolist()


def _graded(lo: float, hi: float, finest: float, most: int) -> list[float]:
    """The left walls of one range's cells. Nothing is singular at 0 or π."""
    if lo == 0 and hi == np.pi:
        return np.linspace(lo, hi, math.ceil(np.pi / WIDEST), endpoint=False).tolist()
    reach = (hi - lo) / ((lo > 0) + (hi < np.pi))
    finest = min(finest, reach / 30)
    count = min(math.ceil(math.log(reach / finest, GROWTH)), most)
    graded = (finest * (reach / finest) ** (index / count) for index in range(count + 1))
    inward = sorted({*graded, *(reach - WIDEST * index for index in range(1, math.ceil(reach / WIDEST) - 1))})
    rising = [lo + depth for depth in inward[: 0 if lo == 0 else None if hi < np.pi else -1]]
    return [lo, *rising, *(hi - depth for depth in inward[-2::-1] if hi < np.pi)]


def _clausen(angle: Array) -> Array:
    """−∫ log|2·sin(u/2)| from 0 to the angle."""
    turns = angle / (2 * np.pi)
    turns -= np.rint(turns)
    squares, series = turns * turns, np.full(turns.shape, _CLAUSEN[0])
    for coefficient in _CLAUSEN[1:]:
        series *= squares
        series += coefficient
    return 2 * np.pi * turns * (series - np.log(np.abs(2 * np.pi * turns) + 1e-300))
