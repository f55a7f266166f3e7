"""A faint target wherever the objective has none, which keeps the gain there near the curve."""

import numpy as np

from optfir.engine.check.quadrature import Quadrature
from optfir.engine.model.model import Model
from optfir.engine.model.outline import Outline
from optfir.support.values import Array
from optfir.terms.bands import Points

LEAST_GAP = 0.5  # lobes: a space between nodes that is wider than any within a band
DENSITY = 3  # nodes per lobe
MODEST = 2.0  # times the largest gain: what a narrow gap may reach
WIDE, WIDE_STRAY = 12, 0.25  # past so many lobes an optimum is seldom modest, so the gain strays by 2 dB at most
STEEP = 10  # a gap across which the curve falls by this factor leads to a stopband
POINT_STRAY = 0.03  # between points that are over a lobe apart the curve is still meant, to a quarter of a decibel


class Guide:
    """Nodes in the gaps between the objective's, on the outline, and as heavy as the bands beside them."""

    def __init__(self, model: Model, nodes: Quadrature, outline: Outline) -> None:
        basis, order = model.basis, np.argsort(nodes.f)
        f, lobe = nodes.f[order], 1 / basis.lobes(0, 1)
        edges = np.concatenate([[0], f, [basis.fs / 2]])
        gaps = np.flatnonzero(np.diff(edges) > LEAST_GAP * lobe)
        lo, hi = edges[gaps], edges[gaps + 1]
        counts = np.ceil(DENSITY * (hi - lo) / lobe).astype(int)
        gap, starts = np.repeat(np.arange(len(gaps)), counts), np.cumsum(counts) - counts
        spacing = ((hi - lo) / counts)[gap]
        sites = lo[gap] + spacing * (np.arange(len(gap)) - starts[gap] + 0.5)
        weight = nodes.weight[order]
        below, above = _density(-f[::-1], weight[::-1], -lo, lobe), _density(f, weight, hi, lobe)
        self.nodes = Quadrature(sites, outline.magnitude(sites), spacing * np.minimum(below, above)[gap])

        gain, ends = self.nodes.gain, (outline.magnitude(lo), outline.magnitude(hi))
        points = np.concatenate([[], *(d.band.frequencies for d in model.deviations if isinstance(d.band, Points))])
        between = np.isin(lo, points) & np.isin(hi, points) & (hi - lo > lobe)
        self._lowest, self._highest = (
            np.where(between[gap], gain, side.reduce([side.reduceat(gain, starts), *ends])[gap])
            for side in (np.minimum, np.maximum)
        )
        self._starts, self._between = starts, between
        self._leash = np.select([between, hi - lo > WIDE * lobe], [POINT_STRAY, WIDE_STRAY], np.inf)
        self.least, self.cap = float(outline.magnitude(edges).min()), MODEST * model.gain
        self.is_wide = bool(np.isfinite(self._leash).any())
        self.is_steep = bool((self._highest > STEEP * self._lowest).any())

    def allow(self, magnitude: Array) -> None:
        """Make room for what a strong guide leaves at the nodes, since that is the curve's own roughness."""
        self._leash = np.maximum(self._leash, 2 * self._straying(magnitude))

    def holds(self, magnitude: Array, pays: bool) -> bool:
        """Whether a magnitude at the nodes is modest and near the curve: if straying `pays`, between points only."""
        near = (self._straying(magnitude) <= self._leash) | (pays & ~self._between)
        return bool((magnitude <= self.cap).all() and near.all())

    def _straying(self, magnitude: Array) -> Array:
        outside = np.maximum(magnitude / self._highest - 1, 1 - magnitude / self._lowest)
        return np.maximum.reduceat(outside, self._starts)


def _density(f: Array, weight: Array, edges: Array, lobe: float) -> Array:
    """The weight per unit of frequency in the lobe above each edge; infinite above the last node."""
    first, past = f.searchsorted(edges), f.searchsorted(edges + lobe)
    mass = np.add.reduceat(np.append(weight, 0), np.column_stack([first, past]).ravel())[::2]
    return np.where(first < len(f), mass / lobe, np.inf)
