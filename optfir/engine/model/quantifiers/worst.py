"""The largest of several objectives."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.magnitudes import measure_types
from optfir.engine.model.measures import Budget
from optfir.engine.model.parts import Measure
from optfir.engine.model.state import Sampling
from optfir.errors import SpecificationError
from optfir.numerics.blocks import Block
from optfir.support.entry import Entry


class Total(Budget):
    """A sum of measures, as one of the errors of a `Largest`: a budget whose limit is their level."""

    is_error = True

    def __init__(self, entry: Entry, measures: list[Measure]) -> None:
        super().__init__(entry, measures, 0.0)
        self.deviations = [deviation for measure in measures for deviation in measure.deviations]
        self.is_opaque = any(measure.is_opaque for measure in measures)

    def peak(self, inspection: Inspection) -> Finding:
        """The sum."""
        finding = self.judge(inspection)
        return Finding(finding.achieved, noise=finding.noise)

    def level(self, at: Sampling) -> float:
        """The sum, for the filter about which rows are stated."""
        return self.peak(Inspection(at.response, at.candidate.extras, polished=False)).achieved

    def within(self, at: Sampling, level: float, variable: Hashable) -> list[Block]:
        """The rows of sum ≤ level, plus any change in `variable`."""
        total, *others = Budget(self.entry, list(self.measures), level).blocks(at)
        total.columns[variable] = np.ones((1, 1))
        return [replace(total, entry=None, relax=None, strict=False), *others]


class Largest(Measure):
    """The largest of some `errors`: each a `Total`, a `Deviation`, or either for every value of a parameter."""

    def __init__(self, entry: Entry, factor: float, errors: list[Any]) -> None:
        self.entry, self.factor, self.errors = entry, factor, errors
        self.deviations = [deviation for error in errors for deviation in error.deviations]
        self.is_opaque = any(error.is_opaque for error in errors)
        self.least = -np.inf if all(error.is_opaque for error in errors) else 0.0

    @property
    def variables(self) -> list[Hashable]:
        return [key for error in self.errors for key in error.variables]

    def judge(self, inspection: Inspection) -> Finding:
        peaks = [error.peak(inspection) for error in self.errors]
        return replace(max(peaks, key=lambda peak: peak.achieved), noise=max(peak.noise for peak in peaks))

    def blocks(self, at: Sampling) -> list[Block]:
        variable, level = object(), max(error.level(at) for error in self.errors)
        level = (level if self.least else max(level, at.total / self.factor)) or 1.0
        level = level if abs(level) < 1e100 else 1.0  # a start outside a function's domain
        cost = Block("cost", {variable: np.array([[self.factor]])}, np.array([self.factor * level]))
        return [cost, *(block for error in self.errors for block in error.within(at, level, variable))]


def peak_of(entry: Entry, factor: float, errors: list[Any]) -> Measure:
    """The largest of some errors."""
    bases = [deviation.basis for error in errors for deviation in error.deviations]
    if not any(error.measures for error in errors):
        least_linear = min(bases, key=lambda basis: basis.amplitude.affine)
        return measure_types(least_linear)[0](entry, factor, least_linear, errors)
    for error in errors:
        if not all(m.adds for m in error.measures) or not (
            error.measures or error.deviations[0].basis.amplitude.affine
        ):
            raise SpecificationError(
                "the worst of a peak error and another kind is not convex under MinimumPhase. Minimise one kind, with "
                "the other as a limit (part <= number), or use LinearPhase or FreePhase."
            )
    return Largest(entry, factor, errors)
