"""The local maxima of a function over a whole domain."""

from collections.abc import Callable

import numpy as np

from optfir.engine.check.domain import CHECK_DENSITY, Domain, Interval
from optfir.support.values import Array

SMOOTH_ROUNDS = 2  # each squares the error in a smooth peak's height, which starts near 1e-5
MOST_ROUNDS = 50  # each at least halves a bracket, which pins down even a jump
FLAT = 1e-8  # a bracket whose fall is this fraction of its first is done
STENCIL = 1 / 32  # of a bracket's width, either side of the parabola's vertex
TWINS = 1e-6  # of their fall: two rows' peaks on one sample that differ by less are one peak
REACH = 4  # times its fall: the most that polishing is taken to raise a peak
NEIGHBOURS = np.array([[-1], [0], [1]])


class Scan:
    """The peaks of ``function(sites)``, both ends included, as `sites` and `heights`.

    They start rough, from one parabola through the samples; `polish` makes them exact.
    """

    def __init__(self, domain: Domain, function: Callable[[Array], Array], noise: float) -> None:
        self.function = function
        self._noise = noise
        sites = domain.dense
        heights = function(sites)
        inner = np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:])) + 1
        chosen = np.concatenate([[0], inner, [len(sites) - 1]]) if len(sites) > 1 else np.zeros(1, int)
        self.sites, self.heights = sites[chosen], heights[chosen]
        self._bracket(domain, sites[inner + NEIGHBOURS], heights[inner + NEIGHBOURS])

    def _bracket(self, domain: Domain, x: Array, y: Array) -> None:
        """Note the three samples round each inner peak, and move the peak to their parabola's top."""
        self._x, self._y, self._peak, self._rounds = x, y, np.arange(1, x.shape[1] + 1), 0
        if isinstance(domain, Interval) and x.size:
            self._rounds, top = SMOOTH_ROUNDS if domain.smooth else MOST_ROUNDS, vertex(x, y)
            self._raise_to(self._peak, top, self._at(self._peak, top))

    def _at(self, peak: Array, sites: Array) -> Array:
        """The heights at sites whose last axis runs over some peaks."""
        return self.function(sites.ravel()).reshape(sites.shape)

    @property
    def worst(self) -> tuple[Array, float]:
        """The highest peak: its site, as an array of one, and its height."""
        index = int(self.heights.argmax())
        return self.sites[index : index + 1], float(self.heights[index])

    def polish(self) -> None:
        """Shrink each bracket round its best point: quickly if smooth, surely at a kink or a jump."""
        rounds, self._rounds = self._rounds, 0
        if not rounds:
            return
        x, y, peak = self._x, self._y, self._peak
        flat = FLAT * (y[1] - y.min(axis=0)) + self._noise
        for _ in range(rounds):
            stencil = vertex(x, y) + STENCIL * (x[2] - x[0]) * NEIGHBOURS
            trial = np.concatenate([stencil.clip(x[0], x[2]), (x[:2] + x[1:]) / 2])
            x = np.concatenate([x, trial])
            y = np.concatenate([y, self._at(peak, trial)])
            column = np.arange(len(peak))
            best = y.argmax(axis=0)
            middle = x[best, column]
            left = np.where(x < middle, x, -np.inf).argmax(axis=0)
            right = np.where(x > middle, x, np.inf).argmin(axis=0)
            bracket = np.array([left, best, right])
            x, y = x[bracket, column], y[bracket, column]
            self._raise_to(peak, x[1], y[1])
            width = x[2] - x[0]
            still = (y[1] - y.min(axis=0) > flat) & (x[0] < x[1]) & (x[1] < x[2])
            still &= width > 8 * np.spacing(np.abs(x[1]))
            x, y, peak, flat = x[:, still], y[:, still], peak[still], flat[still]
            if not peak.size:
                return
        top = vertex(x, y)
        self._raise_to(peak, top, self._at(peak, top))

    def _raise_to(self, peak: Array, sites: Array, heights: Array) -> None:
        higher = heights > self.heights[peak]
        self.sites[peak[higher]], self.heights[peak[higher]] = sites[higher], heights[higher]


class RowScan(Scan):
    """The peaks of each row of ``rows(sites)``, every one of which should stay under zero.

    Their maximum, which is `function`, would show a steep row only as spikes between the samples.
    """

    def __init__(self, domain: Domain, rows: Callable[[Array], Array], noise: float) -> None:
        self.function, self._rows, self._noise = lambda sites: rows(sites).max(axis=0), rows, noise
        sites, table = domain.dense, rows(domain.dense)
        row, before = np.nonzero((table[:, 1:-1] >= table[:, :-2]) & (table[:, 1:-1] > table[:, 2:]))
        order = np.lexsort((table[row, before + 1], before))
        row, inner = row[order], before[order] + 1
        y = table[row, inner + NEIGHBOURS]
        own = (np.diff(inner, append=0) != 0) | (np.diff(y[1], append=0) > TWINS * np.ptp(y, axis=0))
        row, inner, y = row[own], inner[own], y[:, own]
        chosen = np.concatenate([[0], inner, [len(sites) - 1]])[: 1 if len(sites) == 1 else None]
        self._row = np.concatenate([table[:, :1].argmax(axis=0), row, table[:, -1:].argmax(axis=0)])[: len(chosen)]
        self.sites, self.heights = sites[chosen], table[self._row, chosen]
        self._bracket(domain, sites[inner + NEIGHBOURS], y)
        matters = y[1] + REACH * np.ptp(y, axis=0) >= min(self.heights.max(), 0)
        matters &= self._ranks()[self._peak] < len(sites) / CHECK_DENSITY  # any more are round-off
        self._x, self._y, self._peak = self._x[:, matters], y[:, matters], self._peak[matters]
        self._rounds *= bool(matters.any())

    def _at(self, peak: Array, sites: Array) -> Array:
        table = self._rows(sites.ravel())
        return table[self._row[peak], np.arange(sites.size).reshape(sites.shape)]

    def _ranks(self) -> Array:
        """For each peak, how many of its row are higher."""
        order = np.lexsort((-self.heights, self._row))
        return (np.arange(len(order)) - np.searchsorted(self._row[order], self._row[order]))[np.argsort(order)]

    def highest(self, count: int) -> Array:
        """The sites of both ends, and of up to `count` of each row's highest peaks."""
        return np.union1d(self.sites[self._ranks() < count], self.sites[[0, -1]])


def vertex(x: Array, y: Array) -> Array:
    """The top of the parabola through each bracket, whose middle point is its highest."""
    left, right = x[1] - x[0], x[2] - x[1]
    pull_left, pull_right = (y[1] - y[2]) * left, (y[1] - y[0]) * right
    return x[1] + (pull_right * right - pull_left * left) / (2 * (pull_left + pull_right) + 1e-300)
