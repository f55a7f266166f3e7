"""The terms of a `ForAll`, over frequency and the parameter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optfir.engine import Finding, Inspection, Interval, fit_variables
from optfir.errors import SpecificationError
from optfir.report.plot.panels import MISS
from optfir.report.plot.view import Stated
from optfir.support.values import Array

ROWS, COLUMNS = 121, 700  # values of the parameter, and frequencies: about a panel's pixels
NESTED_ROWS = 33  # each states a whole inner ForAll


class Surface:
    """Some `for_alls` of one term, whose heights are alike: weighted errors, or else excesses over bounds.

    A parameter inside another is held at its worst value.
    """

    def __init__(self, stated: Stated, for_alls: list[Any], extras: dict[Any, Array]) -> None:
        self._response, self._extras, self._is_error = stated.response, extras, for_alls[0].is_error
        self._is_limit = for_alls[0] in stated.model.conditions
        self._worst = {for_all: self._finding(for_all, Inspection(stated.response, extras)) for for_all in for_alls}
        self.title, self.is_on_bands = for_alls[0].entry.label, _is_on_bands(for_alls[0])

    def _finding(self, part: Any, inspection: Inspection) -> Finding:
        return part.peak(inspection) if self._is_error else part.judge(inspection)

    def _height(self, finding: Finding) -> float:
        return finding.achieved if self._is_error else finding.excess

    def _members(self, p: float) -> Iterator[Any]:
        for part, worst in self._worst.items():
            if part.lo <= p <= part.hi:
                for value in (p, *worst.parameters[1:]):
                    if part and part.varies:
                        part = part.member(min(max((value - part.lo) / (part.hi - part.lo or 1), 0), 1))
                yield from filter(None, [part])

    def draw(self, ax: Axes) -> None:
        """As a map if the terms are on bands, and else as a curve. A cross marks the worst point."""
        ends = [end for for_all in self._worst for end in (for_all.lo, for_all.hi)]
        is_nested = any(len(worst.parameters) > 1 for worst in self._worst.values())
        values = np.union1d(np.linspace(min(ends), max(ends), NESTED_ROWS if is_nested else ROWS), ends)
        rows, worst = [list(self._members(p)) for p in values], max(self._worst.values(), key=self._height)
        name = "error / tolerance" if self._is_limit else "weighted error" if self.is_on_bands else "value"
        name = name if self._is_error else "excess over the bound"
        if not self.is_on_bands:
            heights = ([self._height(self._finding(one, self._inspection())) for one in row] for row in rows)
            ax.plot(values, [max(row, default=np.nan) for row in heights], linewidth=1.1)
            ax.plot(worst.parameters[0], self._height(worst), clip_on=False, **MISS)
            ax.set(xlabel="p", ylabel=name)
            return
        domains = [one.domain for row in rows for one in row if one.domain]
        lo, hi = min(domain.lo for domain in domains), max(domain.hi for domain in domains)
        f = np.geomspace(lo or hi / 1000, hi, COLUMNS) if ax.get_xscale() == "log" else np.linspace(lo, hi, COLUMNS)
        table = np.array([self._across(row, f) for row in rows])
        mesh = ax.pcolormesh(f, values, table, shading="nearest", rasterized=True, vmin=0 if self._is_error else None)
        ax.figure.colorbar(mesh, ax=ax, label=name, pad=0.02)
        ax.plot(worst.where or 0.0, worst.parameters[0], clip_on=False, **MISS)
        ax.set(ylabel="p", xlim=(f[0], f[-1]))
        ax.grid(False)

    def _inspection(self) -> Inspection:
        return Inspection(self._response, self._extras, polished=False)

    def _across(self, members: list[Any], f: Array) -> Array:
        """The greatest height at each frequency. A band narrower than a pixel still gets one."""
        heights = np.full(len(f), np.nan)
        for member in (member for member in members if isinstance(member.domain, Interval)):
            self._finding(member, inspection := self._inspection())
            domain, scan = member.domain, inspection.scans[member.domain]
            sites = np.r_[f[(f >= domain.lo) & (f <= domain.hi)], scan.sites]  # so that no peak is lost
            nearest = np.rint(np.interp(sites, f, np.arange(len(f)))).astype(int)
            np.fmax.at(heights, nearest, scan.function(sites))
        return heights


def surfaces(stated: Stated) -> Iterator[Surface]:
    """Those of a design. A loaded one has none, since it lacks the functions."""
    groups, extras = defaultdict(list), {}
    for for_all in stated.model.for_alls:
        groups[for_all.entry, for_all.is_error, _is_on_bands(for_all)].append(for_all)
    if any(for_all.is_opaque for for_all in stated.model.for_alls):
        with suppress(SpecificationError):
            extras = fit_variables(stated.model, stated.response)
    return (Surface(stated, for_alls, extras) for for_alls in groups.values())


def _is_on_bands(part: Any) -> bool:
    return any(map(_is_on_bands, part.lasting.values())) if part.varies else isinstance(part.domain, Interval)
