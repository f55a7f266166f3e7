"""The sides of some boxes, at some frequencies."""

from __future__ import annotations

from copy import copy

import numpy as np

from optfir.engine.steps.exchange.boxes import BandBox
from optfir.structures.response import EPS
from optfir.support.values import Array

SIDES = np.array([[-1.0], [1.0]])


class Rows:
    """side·amplitude[site] ≤ side·centre + spread·t, for each finite side of each box at the frequencies `f`.

    A side that no box bounds gets one of the lower and upper `caps`, in a row whose `box` is −1.
    With a `lobe`, dense samples are bands.
    """

    def __init__(self, boxes: list[BandBox], f: Array, is_affine: bool, caps: Array, lobe: float = 0.0) -> None:
        self.f, self.is_affine, tables = f, is_affine, []
        for index, box in enumerate(boxes):
            inside, sites = box.locate(f, lobe)
            if inside.size:
                table = np.empty((6, 2, len(inside)))
                with box.entry:
                    table[0, 0], table[0, 1], table[1], table[2] = box.sample(sites)
                table[3], table[4], table[5] = SIDES, inside, index
                tables.append(table.reshape(6, -1))
        table = np.concatenate([np.empty((6, 0)), *tables], axis=1)
        if not (finite := np.isfinite(table[0] + table[1])).all():
            table = table[:, finite]
        self.capped = np.ones((2, len(f)), bool)
        self.capped[(table[3] > 0) * 1, table[4].astype(int)] = False
        if self.capped.any():
            upper, site = np.nonzero(self.capped)
            side, nothing = 2.0 * upper - 1, np.zeros(len(site))
            closing = [caps[upper, site], nothing, nothing, side, site, nothing - 1]
            table = np.concatenate([table, closing], axis=1)
        self.centre, self.spread, self.relax, self.side = table[:4]
        self.site, self.box = table[4:].astype(int)
        self._edges = np.nan, (self.centre, self.centre)
        self._slot = self.site + len(f) * (self.side > 0)

    def edges(self, level: float) -> tuple[Array, Array]:
        """Each row's bound on the linear response at this level, and its rate of change with the amplitude's."""
        if self._edges[0] != level:  # a round asks for one level many times
            edge = self.centre + self.side * self.spread * level
            self._edges = level, ((edge, np.ones(len(edge))) if self.is_affine else (edge * abs(edge), 2 * abs(edge)))
        return self._edges[1]

    def greatest(self, amounts: Array) -> Array:
        """Site by site, the greatest of the lower rows' amounts, and that of the upper rows'."""
        greatest = np.full(2 * len(self.f), -np.inf)
        np.maximum.at(greatest, self._slot, amounts)
        return greatest.reshape(2, -1)

    def capped_at(self, caps: Array) -> Rows:
        """The same rows under other caps."""
        rows = copy(self)
        rows._edges = np.nan, self._edges[1]
        rows.centre = np.where(self.box < 0, caps[(self.side > 0) * 1, self.site], self.centre)
        return rows

    def tightest(self, level: float, linear: bool = True) -> Array:
        """Site by site, the lower and the upper bound on the linear response, or else on the amplitude."""
        edges = self.edges(level)[0] if linear else self.centre + self.side * self.spread * level
        return -SIDES * self.greatest(-self.side * edges)

    def radii(self, level: float) -> Array:
        """Half the width of each site's box. It is never nothing, even where bounds meet or cross."""
        (lower, upper), moved = self.tightest(level), self.edges(level)[1] * self.spread * level
        least = -self.greatest(-np.where(moved > 0, moved, np.inf)).max(axis=0) / 8
        return np.maximum(np.abs(upper - lower) / 2, np.where(least < np.inf, least, 0) + EPS * np.abs(upper) + 1e-300)
