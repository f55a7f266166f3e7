"""The peaks of a function of frequency and a parameter.

Each value of the parameter gives a *slice*, with its peaks in frequency. The nearest peaks of neighbouring slices make
a *ridge*, whose own peaks are then found as those in frequency are: by parabolas.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optfir.engine.check.domain import EDGE_PROBE
from optfir.support.values import Array

USUAL_STEPS = 64  # between slices across the range, which resolve a polynomial of degree 10
LOBE_STEPS = 6  # the least to each lobe, for a parabola to find its peak
FIRST_DOUBT = 0.5  # of a bracket's fall: how far a kink may rise above its samples
DOUBT = 10  # times the square of a parabola's miss over the fall, which is tiny if the ridge is smooth
ROUGH = 0.02  # of the fall: a miss that shows a kink or a jump, which halving closes in on
FLAT = 1e-7  # of the heights' range: a rise that is not worth a slice
MOST_CLIMBS, MOST_SLICES = 60, 4000  # on one ridge, and on all
SNAP = 32  # parts of a bracket's shorter side, to which a vertex is rounded so that ridges share slices


@dataclass(frozen=True)
class Slice:
    """The peaks at one value of the parameter. Their `places` run from 0 to 1 across the band."""

    places: Array
    heights: Array
    noise: float

    def nearest(self, places: Array, absent: float) -> Array:
        """The heights of the peaks nearest to some places."""
        if not self.places.size:
            return np.full(len(places), absent)
        return self.heights[np.abs(self.places - places[:, None]).argmin(axis=1)]


def shares(steps: int) -> list[float]:
    """Places from 0 to 1 that crowd to the ends, as a polynomial's lobes do. Twice the steps include them all."""
    return [(1 + math.sin(math.pi * (step / steps - 0.5))) / 2 for step in range(steps + 1)]


def is_resolved(table: Array, noise: float) -> bool:
    """Whether a table, with a row for each slice, has enough of them to each lobe of every column."""
    slopes = np.diff(table, axis=0)
    peaks = (slopes[:-1] > noise) & (slopes[1:] < -noise)
    return bool(LOBE_STEPS * peaks.sum(axis=0).max() <= len(slopes))


def climb(look: Callable[[float], Slice], steps: int, least: int) -> float:
    """Look at slices until no ridge can rise above the highest peak seen, and at the `least` highest ridges' tops.

    Gives the range of the heights.
    """
    base = shares(steps)
    base = sorted([*base, EDGE_PROBE * base[1], 1 - EDGE_PROBE * base[1]])
    slices = [look(share) for share in base]
    heights = np.concatenate([one.heights for one in slices])
    best, spread, noise = heights.max(), float(np.ptp(heights)), max(one.noise for one in slices)
    absent, slack = heights.min() - spread - 1, FLAT * spread + noise
    ridges, order = [], itertools.count()
    for index, here in enumerate(slices[1:-1], 1):
        before, after = (slices[index + side].nearest(here.places, absent) for side in (-1, 1))
        is_top = (here.heights >= before) & (here.heights > after) & (here.heights > np.minimum(before, after) + noise)
        for peak in np.flatnonzero(is_top):
            y = [float(side[peak]) for side in (before, here.heights, after)]
            ridge = _Ridge(base[index - 1 : index + 2], y, here.places[peak : peak + 1])
            ridges.append((-ridge.ceiling, next(order), ridge))
    heapq.heapify(ridges)
    seen: set[float] = set()
    while ridges and len(seen) < MOST_SLICES:
        ridge = heapq.heappop(ridges)[2]
        if ridge.ceiling <= best + slack:
            if len(seen) >= least:
                break
            if ridge.climbs:
                continue
        seen.add(share := ridge.next_share())
        there = look(share)
        best = there.heights.max(initial=best)
        if ridge.take(share, float(there.nearest(ridge.place, absent)[0])):
            heapq.heappush(ridges, (-ridge.ceiling, next(order), ridge))
    return spread


class _Ridge:
    """Three shares `x` and their heights `y`, of which the middle one is the highest."""

    def __init__(self, x: list[float], y: list[float], place: Array) -> None:
        self.x, self.y, self.place, self.climbs, self._is_rough = x, y, place, 0, False
        self._fit(FIRST_DOUBT * (y[1] - min(y)))

    def _fit(self, doubt: float) -> None:
        (x0, x1, x2), (y0, y1, y2) = self.x, self.y
        left, right = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
        self._bend = (left - right) / (x2 - x0) or 1e-300
        self._slope = left - self._bend * (x1 - x0)
        self.ceiling = y1 + self._slope**2 / (2 * self._bend) + doubt  # with twice the parabola's rise

    def next_share(self) -> float:
        """The parabola's top or, if that is no help, the middle of the longer side."""
        x0, x1, x2 = self.x
        unit = 2.0 ** math.floor(math.log2(min(x1 - x0, x2 - x1) / SNAP))
        top = round((x1 + self._slope / (2 * self._bend)) / unit) * unit
        if self._is_rough or top == x1 or not x0 < top < x2:
            return (x1 + (x0 if x1 - x0 > x2 - x1 else x2)) / 2
        return top

    def take(self, share: float, height: float) -> bool:
        """Narrow the bracket by one more sample. False if it can go no further."""
        step, fall = share - self.x[1], self.y[1] - min(self.y)
        miss = abs(self.y[1] + self._slope * step - self._bend * step**2 - height)
        points = sorted([*zip(self.x, self.y, strict=True), (share, height)])
        first = int(points[2][1] > points[1][1])
        self.x, self.y = ([point[axis] for point in points[first : first + 3]] for axis in (0, 1))
        self.climbs, self._is_rough = self.climbs + 1, miss > ROUGH * fall
        if self.climbs == MOST_CLIMBS or not fall or min(np.diff(self.x)) < 1e-14:
            return False
        self._fit(min(DOUBT * miss**2 / fall, fall))
        return True
