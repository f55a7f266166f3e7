"""A finished filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from optfir.numerics.spectrum import ComplexSpectrum, group_delay
from optfir.report.records import FixedPoint, Trace
from optfir.report.rows import Report
from optfir.report.tables import Table, Tabular
from optfir.support import values
from optfir.support.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
    trace : Trace or None
        Every solve of the search that found it.
    fixed_point : FixedPoint or None
        The word length and how near optimal the integers are, after `quantize`.
    """

    taps: Array
    problem: Any  # a Problem, whose module imports this one
    report: Report
    trace: Trace | None = None
    fixed_point: FixedPoint | None = None

    @property
    def numtaps(self) -> int:
        """The number of taps, which is the order plus one."""
        return len(self.taps)

    @property
    def fs(self) -> float:
        """The sampling rate, which sets the unit of every frequency. After a prefilter, the chain's input rate."""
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

    @property
    def integers(self) -> Array | None:
        """After `quantize`, the taps times 2^fraction_bits; for complex taps, (real, imaginary) pairs."""
        if self.fixed_point is None:
            return None
        parts = np.column_stack([self.taps.real, self.taps.imag]) if np.iscomplexobj(self.taps) else self.taps
        return np.rint(np.ldexp(parts, self.fixed_point.fraction_bits)).astype(np.int64)

    @property
    def _rate(self) -> float:
        """The rate at which the taps run."""
        return self.fs / self.problem._decimation

    @property
    def _chain(self) -> Array:
        return self.problem.prefilter._chain(self.taps) if self.problem.prefilter else self.taps

    def response(self, f: ArrayLike) -> Any:
        """The complex frequency response H at one frequency or an array of them, in the units of `fs`.

        After a prefilter, it is the whole chain's.
        """
        cycles = values.array(f, "f") / self.fs
        return ComplexSpectrum(self._chain, 0)(cycles.ravel()).reshape(cycles.shape)[()]

    def group_delay(self, f: ArrayLike) -> Any:
        """The group delay at `f`, in samples of `fs` and with any prefilter's; NaN at a zero of the response."""
        cycles = values.array(f, "f") / self.fs
        return group_delay(self._chain, cycles.ravel()).reshape(cycles.shape)[()]

    def plot(
        self,
        *others: Design,
        panels: str | Sequence[str] | None = None,
        ax: Axes | None = None,
        labels: Sequence[str] | None = None,
        log_frequency: bool = False,
    ) -> Figure:
        """Draw the design against its specification, and return the matplotlib figure.

        Parameters
        ----------
        *others : Design
            Drawn over it.
        panels : str or sequence of str, optional
            Any of "magnitude", "passband", "error", "taps", "step", "delay" and "zeros". The default is
            the first four.
        ax : matplotlib Axes, optional
            Where to draw a single panel: the magnitude, unless `panels` names another.
        labels : sequence of str, optional
            One per design, for the legend.
        log_frequency : bool
            Use a logarithmic frequency axis.
        """
        from optfir.report.plot.figures import plot_designs

        return plot_designs([self, *others], panels, ax, labels, log_frequency)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.taps, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.taps)

    def __repr__(self) -> str:
        return str(self)

    def _table(self) -> Table:
        table = self.report._table()
        summaries = [record.summary() for record in (self.trace, self.fixed_point) if record]
        return replace(table, notes=[*table.notes, *summaries])
