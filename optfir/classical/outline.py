"""What a classical method can read from a problem: flat bands, and their tolerances."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from optfir.engine import compile_model
from optfir.errors import SpecificationError
from optfir.problem import Problem
from optfir.selection import plain

Result = TypeVar("Result", bound=Any)
ANY_LENGTH = 33  # the bands do not depend on it


@dataclass(frozen=True)
class Level:
    """A band of one gain. Its tolerance is infinite if the problem gives none."""

    lo: float
    hi: float
    gain: float
    delta: float


class Outline:
    """A problem's bands in order, and the labels of the terms that no classical method can express."""

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise SpecificationError(f"problem is a {type(problem).__name__}; give a Problem.")
        self.problem = problem = plain(problem, "a classical method")
        basis = problem._basis(problem.numtaps or ANY_LENGTH)
        model = compile_model(basis, problem.minimize, problem.subject_to, designing=False)
        self.antisymmetric, self.complex_taps = basis.designed.antisymmetric, basis.complex_taps
        masks = [mask for mask in model.masks if mask.largest_weight * model.gain > 2]  # not mere caps
        self._bounded = [*(d for c in model.conditions for d in c.deviations), *masks]
        self.bands = sorted([*model.deviations, *masks], key=lambda band: (band.domain.lo, band.domain.hi))
        used = {deviation.entry for deviation in self._bounded}
        self.ignored = [entry.label for entry in model.entries if entry not in used]

    def require_real(self, method: str) -> None:
        """Refuse a problem that has no bands, a complex target or a prefilter."""
        if self.problem.prefilter:
            raise SpecificationError(f"{method} cannot express a prefilter; use solve or minimum_order.")
        if not self.bands:
            raise SpecificationError(f"{method} needs bands; give PassbandRipple and StopbandBound terms.")
        for band in self.bands:
            if self.complex_taps or np.iscomplexobj(band.target(band.domain.dense)[0]):
                raise SpecificationError(f"{method} cannot express {band.entry.label}, which is complex.")

    def levels(self, method: str) -> list[Level]:
        """The flat bands, neighbours of one gain merged."""
        self.require_real(method)
        if self.antisymmetric:
            raise SpecificationError(f"{method} cannot express antisymmetric taps; use frequency_sampling or solve.")
        levels: list[Level] = []
        for band in self.bands:
            gain = np.ravel(band.target(band.domain.dense)[0])
            if np.ptp(gain) > 1e-12 * band.largest_gain:
                raise SpecificationError(f"{method} cannot express {band.entry.label}, whose gain is not constant.")
            delta = 1 / band.largest_weight if band in self._bounded else math.inf
            level = Level(band.domain.lo, band.domain.hi, float(gain[0]), delta)
            if levels and math.isclose(
                levels[-1].gain, level.gain, abs_tol=min(delta, levels[-1].delta, 1) / 2 * (delta < math.inf)
            ):
                last = levels.pop()
                level = replace(last, hi=max(last.hi, level.hi), delta=min(last.delta, delta))
            levels.append(level)
        if len(levels) < 2 or any(left.hi > right.lo for left, right in pairwise(levels)):
            raise SpecificationError(f"{method} needs a passband and a stopband that do not overlap.")
        return levels

    def notes(self, method: str) -> tuple[str, ...]:
        """What the method left out."""
        left_out = f"{method} cannot express {', '.join(self.ignored)}, which is only checked."
        return (left_out[0].upper() + left_out[1:],) if self.ignored else ()


def grown(design: Callable[[int], Result], sizes: Iterable[int], unit: str) -> Result:
    """The first of `sizes` whose design passes; failing that, the first of all, with a note."""
    first = size = None
    for size in sizes:
        result = design(size)
        if result.ok:
            return result
        first = first or result
    assert first
    note = f"No {unit} up to {size} passes; this is the first tried."
    return replace(first, report=replace(first.report, notes=(*first.report.notes, note)))
