"""The local maxima of a function over a whole domain."""

from collections.abc import Callable

import numpy as np

from optfir.engine.check.domain import Domain, Interval
from optfir.support.values import Array

SMOOTH_ROUNDS = 2  # each squares the error in a smooth peak's height, which starts near 1e-5
MOST_ROUNDS = 50  # each at least halves a bracket, which pins down even a jump
FLAT = 1e-8  # a bracket whose fall is this fraction of its first is done
STENCIL = 1 / 32  # of a bracket's width, either side of the parabola's vertex
_NEIGHBOURS = np.array([[-1], [0], [1]])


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
        self._rounds = 0
        if isinstance(domain, Interval) and inner.size:
            self._rounds = SMOOTH_ROUNDS if domain.smooth else MOST_ROUNDS
            self._x, self._y = sites[inner + _NEIGHBOURS], heights[inner + _NEIGHBOURS]
            vertex = _vertex(self._x, self._y)
            self._raise_to(np.arange(1, len(inner) + 1), vertex, function(vertex))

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
        x, y = self._x, self._y
        peak = np.arange(1, x.shape[1] + 1)
        flat = FLAT * (y[1] - y.min(axis=0)) + self._noise
        for _ in range(rounds):
            stencil = _vertex(x, y) + STENCIL * (x[2] - x[0]) * _NEIGHBOURS
            trial = np.concatenate([stencil.clip(x[0], x[2]), (x[:2] + x[1:]) / 2])
            x = np.concatenate([x, trial])
            y = np.concatenate([y, self.function(trial.ravel()).reshape(trial.shape)])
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
        vertex = _vertex(x, y)
        self._raise_to(peak, vertex, self.function(vertex))

    def _raise_to(self, peak: Array, sites: Array, heights: Array) -> None:
        higher = heights > self.heights[peak]
        self.sites[peak[higher]], self.heights[peak[higher]] = sites[higher], heights[higher]


def _vertex(x: Array, y: Array) -> Array:
    """The top of the parabola through each bracket, whose middle point is its highest."""
    left, right = x[1] - x[0], x[2] - x[1]
    pull_left, pull_right = (y[1] - y[2]) * left, (y[1] - y[0]) * right
    return x[1] + (pull_right * right - pull_left * left) / (2 * (pull_left + pull_right) + 1e-300)
