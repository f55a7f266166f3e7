"""A finished filter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from optfir.engine.spectrum import ComplexSpectrum, group_delay
from optfir.report import Report
from optfir.tables import Table, Tabular
from optfir.terms import values
from optfir.terms.values import Array

if TYPE_CHECKING:
    from optfir.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Design(Tabular):
    """Taps, with the problem that they solve and their check.

    ``np.asarray(design)`` gives the taps, so a design goes wherever SciPy takes them.

    Attributes
    ----------
    taps : numpy.ndarray
    problem : Problem
        With the length, or the edges, that a search found.
    report : Report
    """

    taps: Array
    problem: Problem
    report: Report

    @property
    def numtaps(self) -> int:
        """The number of taps, which is the order plus one."""
        return len(self.taps)

    @property
    def fs(self) -> float:
        """The sampling rate, which sets the unit of every frequency."""
        return self.problem.fs

    @property
    def objective(self) -> float:
        """The objective, measured on the taps over the whole bands."""
        return self.report.objective

    @property
    def lower_bound(self) -> float | None:
        """What no filter of this length and structure can beat; None if no solve made the taps."""
        return self.report.lower_bound

    @property
    def ok(self) -> bool:
        """Whether the design keeps the promise: see `Report.ok`."""
        return self.report.ok

    @property
    def extremal_frequencies(self) -> Array:
        """Where a minimax error peaks."""
        return np.array(self.report.extremal_frequencies)

    @property
    def alternations(self) -> int | None:
        """How many extremal frequencies alternate in sign."""
        return self.report.alternations

    def response(self, f: ArrayLike) -> Any:
        """The complex frequency response H at one frequency or an array of them, in the units of `fs`."""
        cycles = values.array(f, "f") / self.fs
        return ComplexSpectrum(self.taps, 0)(cycles.ravel()).reshape(cycles.shape)[()]

    def group_delay(self, f: ArrayLike) -> Any:
        """The group delay in samples at `f`; NaN at a zero of the response."""
        cycles = values.array(f, "f") / self.fs
        return group_delay(self.taps, cycles.ravel()).reshape(cycles.shape)[()]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.taps, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.taps)

    def __repr__(self) -> str:
        return str(self)

    def _table(self) -> Table:
        return replace(self.report._table())
