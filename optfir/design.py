"""A finished filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from optfir.errors import SpecificationError
from optfir.numerics.spectrum import ComplexSpectrum, group_delay
from optfir.report.records import FixedPoint, Trace
from optfir.report.rows import Report
from optfir.report.tables import Table, Tabular
from optfir.structures.expressions import Expression
from optfir.structures.response import Response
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
    _variables: Sequence[tuple[Any, Array]] = field(default=(), kw_only=True)  # users' own, with their values

    __iter__ = None  # it is indexed, but is no sequence

    def __getitem__(self, key: Any) -> Any:
        """For a `Filter`, its name, or an expression of filters: the `Design` of the one filter that it amounts to.

        For a user's own cvxpy variable: its value in this design, whatever was solved since.
        """
        return self.problem._select(self, key)

    def _expression(self, key: Any) -> Expression:
        """An expression of the design's filters, given that or a filter's name."""
        filters = self.problem._filters
        names, shown = {str(one): one for one in filters}, ", ".join(map(str, filters)) or "none"
        if isinstance(key, str) and key in names:
            return names[key]
        if not isinstance(key, Expression):
            raise SpecificationError(
                f"a design was indexed by {key!r}; give a Filter or its name (it has {shown}), an expression of "
                "filters, or a cvxpy Variable. For the taps, index design.taps."
            )
        for one in (one for one, _ in key._filters() if one not in filters and one.name not in names):
            raise SpecificationError(f"no term of the design uses {one}; it has {shown}. Say a term .on({one}).")
        return key._with({one: names[str(one)] for one, _ in key._filters() if one not in filters})

    def _joint_response(self) -> Response:
        """The response of all its filters, whose basis has a view of any expression of them."""
        if self.problem.prefilter:
            raise SpecificationError(
                "after a prefilter, a design has no expressions. Leave out the prefilter, and say the terms "
                ".on(Fixed(taps) * filter.stretched(decimation))."
            )
        parts = list(self._parts.values())
        return self.problem._joint([len(part) for part in parts], parts).response_of(np.concatenate(parts))

    def _response_of(self, expression: Expression) -> Response:
        """The response of an expression of its filters."""
        whole = self._joint_response()
        return whole.of(whole.basis.view(expression))

    @property
    def _parts(self) -> dict[Any, Array]:
        """The taps of each `Filter`."""
        return dict.fromkeys(self.problem._filters, self.taps)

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
        *others: Design | Expression | str,
        panels: str | Sequence[str] | None = None,
        ax: Axes | None = None,
        labels: Sequence[str] | None = None,
        log_frequency: bool = False,
    ) -> Figure:
        """Draw the design against its specification, and return the matplotlib figure.

        With terms on expressions, it draws each filter, and each expression that they speak of. A `ForAll` is drawn
        over frequency and its parameter, with a cross at the worst point.

        Parameters
        ----------
        *others : Design, or expression of filters
            Designs are drawn over it. Expressions, or filters' names, are drawn in its place.
        panels : str or sequence of str, optional
            Any of "magnitude", "passband", "error", "taps", "step", "delay", "zeros" and, for a `ForAll`,
            "parameter". The default for one filter is the first four.
        ax : matplotlib Axes, optional
            Where to draw a single panel: the magnitude, unless `panels` names another.
        labels : sequence of str, optional
            One per design or expression, for the legend.
        log_frequency : bool
            Use a logarithmic frequency axis.
        """
        from optfir.report.plot.figures import plot_designs

        designs, keys = (
            [one for one in others if isinstance(one, Design)],
            [o for o in others if not isinstance(o, Design)],
        )
        names = list(map(str, self.problem._filters))
        if not all(isinstance(key, Expression) or (isinstance(key, str) and key in names) for key in keys):
            raise SpecificationError(
                f"plot takes other designs to overlay{', or expressions of ' * bool(names)}{', '.join(names)}. Give "
                "panels=... by name, and save with plot().savefig(path)."
            )
        return plot_designs([self, *designs], panels, ax, labels, log_frequency, list(map(self._expression, keys)))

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


@dataclass(frozen=True, eq=False, repr=False)
class JointDesign(Design):
    """The design of several filters. It has no taps of its own: ``design[filter]`` has."""

    taps: Array = field(init=False)
    _taps: Array = field(kw_only=True)  # the filters', one after another

    def __getattr__(self, name: str) -> Any:
        if name != "taps":
            raise AttributeError(f"a Design has no attribute {name!r}")
        names = [str(one) for one in self.problem._filters]
        raise SpecificationError(
            f"the design has {len(names)} filters ({', '.join(names)}), so it has no one set of taps. Take "
            f"design[{names[0]!r}], or design[expression], which is the Design of one."
        )

    @property
    def numtaps(self) -> int:
        """The length that the filters share or, if each has its own, the longest."""
        lengths = {one.numtaps for one in self.problem._filters}
        return int(self.problem.numtaps if None in lengths else max(lengths))

    @property
    def _parts(self) -> dict[Any, Array]:
        return self.problem._basis(self.problem.numtaps).split(self._taps)

    def __bool__(self) -> bool:
        return True

    def _table(self) -> Table:
        table, usual = super()._table(), self.problem.structure
        kinds = (
            f"{one} ({len(taps)} taps, {(one.structure or usual).describe()})" for one, taps in self._parts.items()
        )
        return replace(table, notes=[f"Filters: {', '.join(kinds)}", *table.notes])
