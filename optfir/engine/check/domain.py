"""Where a term is sampled: thinly for the solve, densely for the check.

A *site* is a place in a domain: a frequency in an `Interval`, an index in `Samples`.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from optfir.engine.check.detail import Sampler, detail
from optfir.errors import SpecificationError
from optfir.structures.basis import EDGE_SLACK, Basis
from optfir.support import values
from optfir.support.values import Array

EDGE_LOBES = 12  # ripples crowd towards an edge; a 200 dB design has about this many extra ones there
EDGE_DENSITY = 1.25  # sites per lobe there, at least, so that a narrow band is never underdetermined
CHECK_DENSITY = 8  # samples per lobe, which put a parabola's vertex within 1e-5 of each peak's height
FUNCTION_SAMPLES = 4096  # the least for a user's function, whose detail owes nothing to the length
EDGE_PROBE = 1e-3  # one more sample, this fraction of a step inside each edge, brackets a peak there


def spaced(lo: float, hi: float, lobes: float, density: float) -> Array:
    """`density` frequencies per lobe: evenly spaced in the middle, crowding quadratically to the edges."""
    steps = math.ceil(density * (lobes + EDGE_LOBES))
    ramp = min(steps / 2, density * EDGE_LOBES)
    t = np.arange(steps + 1.0)
    position = t + (np.maximum(ramp - t, 0) ** 2 - np.maximum(t - (steps - ramp), 0) ** 2) / (2 * ramp)
    sites = lo + (hi - lo) / (steps - ramp) * (position - ramp / 2)
    sites[0], sites[-1] = lo, hi
    return sites


def _distinct(sites: Array) -> Array:
    sites = np.sort(sites, kind="stable")  # quick on rising runs, as np.unique is not
    return sites[np.concatenate([[True], sites[1:] > sites[:-1]])]


class Domain(ABC):
    """The frequencies on which one term holds."""

    def __init__(self, basis: Basis, lo: float, hi: float) -> None:
        basis.require_range(lo, hi)
        self.lo, self.hi = lo, hi
        self.lobes, self.own_lobes = basis.lobes(lo, hi), basis.own_lobes(lo, hi)

    dense: Array
    """The sites that the check samples, in order."""
    is_resolved = True
    """Whether they follow the detail of the user's functions."""

    def resolve(self, sample: Sampler) -> None:
        """Have the check follow the detail of a user's function."""
        return

    @abstractmethod
    def thin(self, density: float) -> Array:
        """About `density` sites per lobe."""

    @abstractmethod
    def frequencies(self, sites: Array) -> Array:
        """The frequencies of some sites."""

    def near(self, f: float, slack: float) -> Array:
        """Sites within `slack` of a frequency."""
        return self.dense[np.abs(self.frequencies(self.dense) - f) <= slack]

    def around(self, sites: Array, reach: float) -> Array:
        """Some sites, and any that lie exactly `reach` to either side of them."""
        return sites


class Interval(Domain):
    """Every frequency from `lo` to `hi`. `functions` are the user's functions that shape the term."""

    def __init__(self, basis: Basis, lo: float, hi: float, functions: list[Any]) -> None:
        super().__init__(basis, lo, hi)
        functions = [*functions, *basis.functions]
        self.smooth, self.detail = not functions, np.empty(0)
        knots = [np.asarray(getattr(function, "frequencies", []), float) for function in functions]
        self.knots = np.concatenate([np.empty(0), *(k[(k > lo) & (k < hi)] for k in knots)])
        self.split_at(np.empty(0))
        if unknown := [function for function, known in zip(functions, knots, strict=True) if not known.size]:
            with suppress(SpecificationError):  # the function's term says better what is wrong with it
                self.resolve(lambda f: (values.sample(function, f, lo, hi, "a") for function in unknown))

    def resolve(self, sample: Sampler) -> None:
        if self.smooth:
            self.smooth = False
            self.split_at(self._edges)
        if (added := detail(self._even, sample)) is None:
            self.is_resolved = False
        elif added.size:
            self.detail = np.union1d(self.detail, added)
            self.split_at(self._edges)

    def split_at(self, frequencies: Array) -> None:
        """Sample for the check as if a band ended at each of these frequencies too.

        Zeros crowd into another term's narrow band, far closer than a lobe, and a bound that the response
        touches there can fail between them.
        """
        inside = self._edges = frequencies[(frequencies > self.lo) & (frequencies < self.hi)]
        edges = [self.lo, *np.unique(inside), self.hi] if inside.size else [self.lo, self.hi]
        lobes = self.lobes if self.smooth else max(2 * self.lobes, FUNCTION_SAMPLES / CHECK_DENSITY)
        per_unit = lobes / (self.hi - self.lo)
        sites = np.concatenate([spaced(lo, hi, per_unit * (hi - lo), CHECK_DENSITY) for lo, hi in pairwise(edges)])
        probes = sites[[0, -1]] + EDGE_PROBE * (sites[[1, -2]] - sites[[0, -1]])
        self._even = sites if self.smooth else _distinct(sites)
        self.dense = _distinct(np.concatenate([sites, probes, self.knots, self.detail]))

    def near(self, f: float, slack: float) -> Array:
        return np.array([f] if self.lo - slack <= f <= self.hi + slack else []).clip(self.lo, self.hi)

    def around(self, sites: Array, reach: float) -> Array:
        return np.concatenate([sites - reach, sites, sites + reach]).clip(self.lo, self.hi)

    def thin(self, density: float) -> Array:
        at_edges = max(density, EDGE_DENSITY)
        return spaced(self.lo, self.hi, self.lobes * density / at_edges, at_edges)

    def frequencies(self, sites: Array) -> Array:
        return sites


class Samples(Domain):
    """Some frequencies, and none between them."""

    def __init__(self, basis: Basis, f: Array) -> None:
        super().__init__(basis, float(f.min()), float(f.max()))
        self._f = f
        self.dense = np.argsort(f, kind="stable")

    def thin(self, density: float) -> Array:
        wanted = spaced(self.lo, self.hi, self.lobes, density)
        if len(self._f) <= 2 * len(wanted):
            return self.dense
        by_frequency = np.searchsorted(self._f[self.dense], wanted).clip(max=len(self._f) - 1)
        by_rank = np.linspace(0, len(self._f) - 1, len(wanted) // 4 + 2).astype(int)
        return self.dense[np.union1d(by_frequency, by_rank)]

    def frequencies(self, sites: Array) -> Array:
        return self._f[sites]


def domain_of(basis: Basis, lo: float, hi: float, profiles: list[Any], grid: Array | None) -> Domain | None:
    """The domain of a band; given a grid, its points within the band, or None if it has none."""
    if lo == hi:
        return Samples(basis, np.array([lo]))
    interval = Interval(basis, lo, hi, [profile for profile in profiles if callable(profile)])
    if grid is None:
        return interval
    slack = EDGE_SLACK * basis.fs
    inside = grid[(grid >= lo - slack) & (grid <= hi + slack)].clip(lo, hi)
    return Samples(basis, inside) if inside.size else None
