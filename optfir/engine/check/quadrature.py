"""A band's integral as a weighted sum, exact to round-off."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from optfir.engine.check.domain import Interval
from optfir.numerics.triangles import triangular
from optfir.structures.basis import Basis
from optfir.support.values import Array
from optfir.terms.bands import Band, Points

NODES, WEIGHTS = legendre.leggauss(32)
PANEL_LOBES = 8  # 32 nodes integrate this many cycles to round-off
PANEL_SITES = 32  # and take the place of this many of the sites that follow a function's detail
ROUGHNESS = 1e-13  # a panel is split while a user's function departs from a polynomial by this much
MOST_PANELS = 1 << 13  # where splitting gives up, on a function that is rough everywhere
_PROBES = np.array([-1.0, -0.3, 1.0])
_TO_PROBES = legendre.legvander(_PROBES, 31) @ np.linalg.inv(legendre.legvander(NODES, 31))


@dataclass(frozen=True)
class Quadrature:
    """The squared error is Σ weight·|amplitude(f) − gain|²."""

    f: Array
    gain: Array
    weight: Array

    def scaled(self, factor: float) -> "Quadrature":
        """The sum, times a factor."""
        return Quadrature(self.f, self.gain, factor * self.weight)


def quadrature(basis: Basis, band: Band | Points) -> Quadrature:
    """The sum that stands for (1/π)∫ weight·|error|² dω; for single points, their plain sum."""
    if isinstance(band, Points):
        return Quadrature(band.frequencies, band.gain, band.weight)
    if band.lo == band.hi:
        f, share = np.array([band.lo]), np.ones(1)
    else:
        lo, hi = _panels(basis, band)
        f, share = _inside(lo, hi, NODES).ravel(), np.outer((hi - lo) / basis.fs, WEIGHTS).ravel()
    gain, weight = band.sample(f)
    return Quadrature(f, np.broadcast_to(gain, f.shape), weight * share)


def joined(parts: list[Quadrature]) -> Quadrature:
    """Several sums as one."""
    return Quadrature(*(np.concatenate([getattr(part, key) for part in parts]) for key in ("f", "gain", "weight")))


def triangle(basis: Basis, nodes: Quadrature) -> Array:
    """A triangular [rows, target] with the same squared error as the nodes, built a slab at a time."""
    slab = max(4096, 2 * basis.size)
    result = np.empty((0, basis.size + 1))
    for start in range(0, len(nodes.f), slab):
        part = slice(start, start + slab)
        rows = np.column_stack([basis.rows(nodes.f[part]), nodes.gain[part]])
        rows *= np.sqrt(nodes.weight[part])[:, None]
        stacked = [result, rows.real, rows.imag] if np.iscomplexobj(rows) else [result, rows]
        result = triangular(np.concatenate(stacked))
    return result


def _inside(lo: Array, hi: Array, nodes: Array) -> Array:
    return lo[:, None] * (1 - nodes) / 2 + hi[:, None] * (1 + nodes) / 2


def _panels(basis: Basis, band: Band) -> tuple[Array, Array]:
    """Panels short enough for the response, and split round every kink and jump of the target."""
    interval = Interval(basis, band.lo, band.hi, [p for p in (band.gain, band.weight) if callable(p)])
    count = math.ceil(interval.lobes / PANEL_LOBES) + (1 if interval.smooth else PANEL_LOBES)
    edges = np.union1d(
        np.linspace(band.lo, band.hi, count + 1), np.append(interval.knots, interval.detail[::PANEL_SITES])
    )
    lo, hi = edges[:-1], edges[1:]
    if interval.smooth:
        return lo, hi

    def profiles(f: Array) -> list[Any]:
        return [*band.sample(f), *(function(f) for function in basis.functions)]

    sizes = [np.abs(profile).max() or 1 for profile in profiles(interval.dense)]
    done: list[Array] = []
    while len(lo) and sum(part.shape[1] for part in done) + len(lo) < count + MOST_PANELS:
        f = _inside(lo, hi, np.concatenate([NODES, _PROBES]))
        rough = np.zeros(len(lo), bool)
        for profile, size in zip(profiles(f.ravel()), sizes, strict=True):
            sampled = np.broadcast_to(profile, f.size).reshape(f.shape)
            misfit = np.abs(sampled[:, : len(NODES)] @ _TO_PROBES.T - sampled[:, len(NODES) :]).max(axis=1)
            rough |= misfit * (hi - lo) > ROUGHNESS * size * (band.hi - band.lo)
        done.append(np.array([lo[~rough], hi[~rough]]))
        middle = (lo + hi)[rough] / 2
        lo, hi = np.concatenate([lo[rough], middle]), np.concatenate([middle, hi[rough]])
    lo, hi = np.concatenate([*done, np.array([lo, hi])], axis=1)
    return lo, hi
