"""A design as the panels need it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optfir.engine import Domain, Interval, Model, compile_model
from optfir.errors import SpecificationError
from optfir.support.values import Array

FLOOR = 1e-17  # what a zero is drawn as
MOST_POINTS = 400_000
PASSBAND = 0.05  # of the largest gain


class View:
    """One design, with the frequencies on which it is drawn."""

    def __init__(self, design: Any, label: str, colour: str, log_frequency: bool) -> None:
        self.design, self.label, self.colour = design, label, colour
        self.basis = design.problem._basis(design.numtaps)
        self.response = self.basis.response_of(design.taps)
        count, top = min(32 * len(design._chain) + 2000, MOST_POINTS), design.fs / 2
        edges = [edge for band in self.model.deviations for edge in (band.domain.lo, band.domain.hi)]
        f = np.union1d(np.linspace(self.basis.lowest, top, count), edges)
        lowest = min([top / 1000, *(edge for edge in edges if edge > 0)])
        self.f = np.union1d(f[f >= lowest], np.geomspace(lowest, top, 2000)) if log_frequency else f

    @cached_property
    def model(self) -> Model:
        """The terms that can be stated; a loaded design's functions cannot."""
        problem, stated = self.design.problem, []
        for term in problem.subject_to:
            with suppress(SpecificationError):
                compile_model(self.basis, None, [term], designing=False)
                stated.append(term)
        with suppress(SpecificationError):
            return compile_model(self.basis, problem.minimize, stated, designing=False)
        return compile_model(self.basis, None, stated, designing=False)

    def sites(self, domain: Domain) -> Array:
        return self.f[(self.f >= domain.lo) & (self.f <= domain.hi)] if isinstance(domain, Interval) else domain.dense

    def limits(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each constraint on the amplitude: frequencies, and the least and greatest magnitude allowed."""
        for condition in self.model.conditions:
            if condition.domain and (envelope := condition.envelope(sites := self.sites(condition.domain))):
                f, lower, upper = np.broadcast_arrays(condition.domain.frequencies(sites), *envelope)
                yield f, lower, upper

    def passbands(self) -> Array:
        """Which of `f` lie where a gain is asked for; with no such term, where there is one."""
        inside = np.zeros(len(self.f), bool)
        wanted = [(d.domain, d.largest_gain) for d in self.model.deviations]
        wanted += [(c.domain, c.largest_gain) for c in self.model.conditions if c.domain]
        for domain, gain in wanted:
            inside |= (self.f >= domain.lo) & (self.f <= domain.hi) & (gain > PASSBAND * self.model.gain)
        size = np.abs(self.design.response(self.f))
        return inside if inside.sum() > 1 else size >= 0.9 * size.max()

    def line(self, ax: Axes, x: Array, y: Array, **style: Any) -> None:
        usual: dict[str, Any] = {"color": self.colour, "linewidth": 1.1, "label": self.label}
        ax.plot(x, y, **usual | style)
