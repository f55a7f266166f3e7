"""A design, or one expression of its filters, as the panels need it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optfir.engine import Domain, Inspection, Interval, Model, compile_model
from optfir.errors import SpecificationError
from optfir.numerics.spectrum import group_delay
from optfir.structures.basis import EDGE_SLACK, Basis
from optfir.support.values import Array
from optfir.terms.base import Sum
from optfir.terms.quantifiers import Worst, mapped

FLOOR = 1e-17  # what a zero is drawn as
MOST_POINTS = 400_000
PASSBAND = 0.05  # of the largest gain


class Stated:
    """A design's response, and the terms that can be stated; a loaded design's functions cannot.

    If it is `joint`, its basis has a view of any expression.
    """

    def __init__(self, design: Any, joint: bool) -> None:
        self.design = design
        if joint:
            self.response = design._joint_response()
            self.basis = self.response.basis
        else:
            self.basis = design.problem._basis(design.numtaps)
            self.response = self.basis.response_of(design.taps)

    @cached_property
    def model(self) -> Model:
        problem = self.design.problem
        constraints = filter(None, map(self._kept, problem.subject_to))
        objective = problem.minimize and self._kept(problem.minimize, is_objective=True)
        return compile_model(self.basis, objective, constraints, designing=False)

    def _kept(self, term: Any, is_objective: bool = False) -> Any:
        """As much of a term as can be stated."""
        with suppress(SpecificationError):
            compile_model(self.basis, term if is_objective else None, [term] * (not is_objective), designing=False)
            return term
        return mapped(term, partial(self._kept, is_objective=True)) if isinstance(term, Sum | Worst) else None

    @cached_property
    def subjects(self) -> dict[Basis, Model]:
        """The terms on each expression that does not change with a parameter."""
        moving: set[Basis] = set()
        for for_all in self.model.for_alls:
            spoken_of = [set(_bases(member)) for member in _members(for_all)]
            moving |= set.union(*spoken_of) - set.intersection(*spoken_of)
        return {each.basis: each for each in self.model.each_view() if each.basis not in moving}


def _members(part: Any) -> list[Any]:
    """The part itself or, if it stands for every value of a parameter, its members at some."""
    return [inner for one in part.lasting.values() for inner in _members(one)] if part.varies else [part]


def _bases(part: Any) -> Iterator[Basis]:
    for one in (part, *part.deviations):
        yield from getattr(one, "bases", None) or filter(None, [getattr(one, "basis", None)])


class View:
    """One design, with the frequencies on which it is drawn."""

    subject = ""  # which of a design's expressions it is
    has_taps = True

    def __init__(self, stated: Stated, label: str, colour: str, log_frequency: bool) -> None:
        self.stated, self.design, self.label, self.colour = stated, stated.design, label, colour
        self.response = stated.response.of(self.basis)
        count, top = min(32 * self.basis.length + 2000, MOST_POINTS), self.design.fs / 2
        edges = [edge for band in self.model.deviations for edge in (band.domain.lo, band.domain.hi)]
        f = np.union1d(np.linspace(self.basis.lowest, top, count), edges)
        lowest = min([top / 1000, *(edge for edge in edges if edge > 0)])
        self.f = np.union1d(f[f >= lowest], np.geomspace(lowest, top, 2000)) if log_frequency else f

    @property
    def basis(self) -> Any:
        return self.stated.basis

    @property
    def model(self) -> Model:
        return self.stated.model

    @property
    def taps(self) -> Array:
        return self.design.taps

    @property
    def extremal(self) -> Array:
        return self.design.extremal_frequencies

    def gain(self, f: Array) -> Array:
        return np.abs(self.design.response(f))

    def delay(self, f: Array) -> Array:
        return self.design.group_delay(f)

    def misses(self) -> Array:
        """The frequencies at which terms are missed."""
        return np.array([row.frequency for row in self.design.report.rows if not row.ok and row.frequency is not None])

    def sites(self, domain: Domain) -> Array:
        return self.f[(self.f >= domain.lo) & (self.f <= domain.hi)] if isinstance(domain, Interval) else domain.dense

    def limits(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each constraint on the amplitude: frequencies, and the least and greatest magnitude allowed.

        Those of a `ForAll` are the tightest, for its passbands and for the rest.
        """
        tightest: dict[Any, Array] = {}
        varying = {for_all.entry for for_all in self.stated.model.for_alls}
        for condition in (member for one in self.model.conditions for member in _members(one)):
            if condition.domain and (envelope := condition.envelope(sites := self.sites(condition.domain))):
                f, lower, upper = np.broadcast_arrays(condition.domain.frequencies(sites), *envelope)
                if condition.entry not in varying or not isinstance(condition.domain, Interval):
                    yield f, lower, upper
                    continue
                key, at = (condition.entry, bool(np.all(lower > 0))), self.f.searchsorted(f)
                both = tightest.setdefault(key, np.full((2, len(self.f)), np.nan))
                both[:, at] = np.fmax(both[0, at], lower), np.fmin(both[1, at], upper)
        for lower, upper in tightest.values():
            runs = np.split(at := np.flatnonzero(~np.isnan(upper)), np.flatnonzero(np.diff(at) > 1) + 1)
            yield from ((self.f[run], lower[run], upper[run]) for run in runs)

    def passbands(self) -> Array:
        """Which of `f` lie where a gain is asked for; with no such term, where there is one."""
        inside = np.zeros(len(self.f), bool)
        wanted = [(d.domain, d.largest_gain) for d in self.model.deviations]
        wanted += [(c.domain, c.largest_gain) for c in self.model.conditions if c.domain]
        for domain, gain in wanted:
            inside |= (self.f >= domain.lo) & (self.f <= domain.hi) & (gain > PASSBAND * self.model.gain)
        size = self.gain(self.f)
        return inside if inside.sum() > 1 else size >= 0.9 * size.max()

    def line(self, ax: Axes, x: Array, y: Array, **style: Any) -> None:
        usual: dict[str, Any] = {"color": self.colour, "linewidth": 1.1, "label": self.label}
        ax.plot(x, y, **usual | style)


class ExpressionView(View):
    """One expression of a design's filters, with the terms that are said of it."""

    def __init__(self, stated: Stated, basis: Any, label: str, colour: str, log_frequency: bool) -> None:
        self._basis, self.subject = basis, basis.label
        self.has_taps = basis.is_aligned and not basis.functions
        super().__init__(stated, label, colour, log_frequency)

    @property
    def basis(self) -> Any:
        return self._basis

    @property
    def model(self) -> Model:
        return self.stated.subjects.get(self.basis) or Model(self.basis, [], [])

    @property
    def taps(self) -> Array:
        self.basis.require_kernel()
        return self.response.taps

    @property
    def extremal(self) -> Array:
        return np.empty(0)

    def gain(self, f: Array) -> Array:
        inset = EDGE_SLACK * self.basis.fs * bool(self.basis.functions)  # a function may have a pole at an end
        return np.abs(self.response.amplitude(f.clip(self.basis.lowest + inset, self.basis.fs / 2 - inset)))

    def delay(self, f: Array) -> Array:
        return group_delay(self.taps, f / self.basis.fs)

    def misses(self) -> Array:
        inspection = Inspection(self.stated.response, {})
        findings = [c.judge(inspection) for c in self.model.conditions if not (self.design.ok or c.is_opaque)]
        return np.array([finding.where for finding in findings if not finding.holds and finding.where is not None])
