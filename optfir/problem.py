"""The statement of a design."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from optfir.design import Design
from optfir.engine import (
    MAX_PLAIN_TAPS,
    MAX_TAPS,
    MOST_PLAIN_PINS,
    CvxpySolver,
    Model,
    compile_model,
    is_plain,
    to_cvxpy,
)
from optfir.errors import SolverError, SpecificationError
from optfir.report import delivery
from optfir.report.rows import Report
from optfir.report.tables import Table, Tabular
from optfir.structures.basis import Basis, Structure
from optfir.structures.linear_phase import LinearPhase
from optfir.structures.prefilter import ChainBasis, Prefilter
from optfir.support import values
from optfir.support.deadline import Deadline
from optfir.support.notices import warn
from optfir.support.values import Array, Value
from optfir.terms.base import Constraint, Objective

MAX_GRID = 1_000_000
TOL_RANGE = (1e-12, 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Value, Tabular):
    """Minimise an objective over filters of one length and structure, subject to constraints. Immutable.

    Parameters
    ----------
    numtaps : int, optional
        The order plus one. Leave it out for `minimum_order` and `check`.
    minimize : Objective, optional
        With none, the best common margin is found: the least largest ratio of error to tolerance over
        the ripple and stopband terms.
    subject_to : constraints, in lists nested to any depth
    structure : LinearPhase, FreePhase or MinimumPhase
    fs : float
        The sampling rate. At the default of 2, Nyquist is 1.
    name : str, optional
        Shown in reports, plots and exported files.
    prefilter : Prefilter, optional
        A fixed filter, and a change of rate, ahead of the designed one. `fs` is then the input rate, and band
        and point terms speak of the chain.

    Examples
    --------
    >>> from optfir import Band, PeakError
    >>> design = Problem(17, minimize=PeakError(Band(0, 0.5, gain=1), Band(0.6, 1, gain=0))).solve()
    >>> round(design.objective, 4)
    0.0857
    """

    numtaps: int | None = None
    _: KW_ONLY
    minimize: Objective | None = None
    subject_to: Any = ()
    structure: Structure = LinearPhase()  # noqa: RUF009 (immutable)
    fs: float = 2.0
    name: str | None = None
    prefilter: Prefilter | None = None

    def __post_init__(self) -> None:
        if self.numtaps is not None:
            self._set(numtaps=_length(self.numtaps, "numtaps"))
        self._set(fs=values.positive(self.fs, "fs"), subject_to=tuple(_flatten(self.subject_to)))
        if not isinstance(self.minimize, Objective | None):
            raise SpecificationError(
                f"minimize is a {type(self.minimize).__name__}; give PeakError(...), SquaredError(...), "
                "Custom(function) or a sum of them."
            )
        if not isinstance(self.structure, Structure):
            raise SpecificationError(
                f"structure is {self.structure!r}; give LinearPhase(), FreePhase() or MinimumPhase()."
            )
        if not isinstance(self.prefilter, Prefilter | None):
            raise SpecificationError(
                f"prefilter is a {type(self.prefilter).__name__}; give Prefilter(taps, decimation) or "
                "Prefilter.cic(decimation, stages)."
            )

    def add(self, *constraints: Any) -> Problem:
        """A new problem with more constraints."""
        return self.replace(subject_to=[self.subject_to, constraints])

    def replace(self, **fields: Any) -> Problem:
        """A new problem with some fields changed."""
        return dataclasses.replace(self, **fields)

    def solve(
        self,
        *,
        solver: str | None = None,
        tol: float = 1e-4,
        grid: ArrayLike | None = None,
        time_limit: float | None = None,
    ) -> Design:
        """Taps that meet every constraint between the grid points too, and are optimal within `tol`.

        Parameters
        ----------
        solver : str, optional
            Any cvxpy solver's name. By default, the fastest step that fits the problem.
        tol : float
            The relative gap allowed between the objective and its lower bound.
        grid : array of frequencies, optional
            The textbook method: solve on exactly these points, then check the whole bands. A miss is a
            `DesignWarning`, and ``ok`` is false.
        time_limit : float, optional
            In seconds.

        Raises
        ------
        SpecificationError
            The problem makes no sense.
        InfeasibleError
            No such filter exists.
        SolverError
            The solver failed or time ran out. It carries the best design so far.
        """
        deadline, named = deadline_of(time_limit), solver_of(solver, tol)
        model = self._model(dense=named is not None)
        sampled = None if grid is None else self._model(grid, dense=named is not None)
        return self._design(*delivery.deliver(self, model, sampled, named, tol, deadline))

    def _design(self, taps: Array, report: Report, failure: str | None) -> Design:
        """What a solve returns, or raises."""
        if failure:
            raise SolverError(f"{failure} The best design so far is this error's `design`.", Design(taps, self, report))
        warn(*report.warnings)
        return Design(taps, self, report)

    def check(self, taps: ArrayLike) -> Report:
        """A report on anyone's taps, of any length, over the whole bands.

        Users' own variables in the terms take their best values for these taps.
        """
        data = values.array(taps, "taps", allow_complex=True)
        if data.size != max(data.shape, default=1) or not data.size:
            raise SpecificationError(f"taps has shape {data.shape}; give one flat, non-empty list of them.")
        basis = self._basis(_length(data.size, "the number of taps"))
        model = compile_model(basis, self.minimize, self.subject_to, designing=False)
        return delivery.report(self, model, basis.response_of(data.ravel()))

    def to_cvxpy(self, grid: ArrayLike | None = None) -> tuple[cp.Problem, cp.Expression]:
        """The problem in plain cvxpy and natural units, and the taps as an expression of its variable.

        It holds on the grid only: by default, 16 points per tap over the circle, with every band's edges.
        Pass the solution to `check`. Under `MinimumPhase` the expression is the autocorrelation from
        lag 0, and a peak error is minimised as its square.
        """
        return to_cvxpy(self._model(grid, dense=True).completed())

    def _basis(self, numtaps: int) -> Basis:
        """What the terms speak of at one length: the structure's basis, behind the prefilter if there is one."""
        if self.prefilter is None:
            return self.structure.basis(numtaps, self.fs)
        return ChainBasis(self.prefilter, self.structure, numtaps, self.fs)

    def _without_objective(self) -> Problem:
        """The constraints alone. The objective is only switched off, so that its bands do not become gaps."""
        return self if self.minimize is None else self.replace(minimize=0 * self.minimize)

    @property
    def _decimation(self) -> int:
        """How many input samples there are to each of the designed filter's."""
        return self.prefilter.decimation if self.prefilter else 1

    @property
    def _most_taps(self) -> int:
        """The longest filter that the general step takes."""
        return self.prefilter._longest(MAX_TAPS) if self.prefilter else MAX_TAPS

    def _describe(self, numtaps: int) -> str:
        """The filter in words, as in "a ..." or "no ..."."""
        after = f" after {self.prefilter._describe()}" if self.prefilter else ""
        return f"{numtaps}-tap {self.structure.describe()} filter{after}"

    def _model(self, grid: ArrayLike | None = None, dense: bool = False) -> Model:
        if self.numtaps is None:
            raise SpecificationError("the problem has no numtaps; give one, or use minimum_order(problem).")
        if self.minimize is None and not self.subject_to:
            raise SpecificationError("the problem has no terms; give minimize, subject_to or both.")
        basis = self._basis(self.numtaps)
        if self.prefilter and self.numtaps > self._most_taps:
            raise SpecificationError(
                f"numtaps is {self.numtaps:,}, but the limit after {self.prefilter._describe()} is "
                f"{self._most_taps:,}. Shorten it, or decimate in stages."
            )
        frequencies: Array | None = None
        if grid is not None:
            if np.ndim(grid) != 1 or not 0 < np.size(grid) <= MAX_GRID:
                raise SpecificationError(
                    f"grid has shape {np.shape(grid)}; give a flat array of up to {MAX_GRID:,} frequencies, "
                    "such as numpy.linspace(0, fs / 2, 15 * numtaps)."
                )
            frequencies = values.array(grid, "grid")
        model = compile_model(basis, self.minimize, self.subject_to, frequencies)
        if self.numtaps > MAX_TAPS and (dense or not is_plain(model.completed())):
            raise SpecificationError(
                f"numtaps is {self.numtaps:,}, but the limit for this problem is {MAX_TAPS:,}. Only a peak error under "
                f"band bounds and point constraints, and least squares with up to {MOST_PLAIN_PINS} point constraints "
                f"(and band bounds, under MinimumPhase), go to {MAX_PLAIN_TAPS:,}, with solver=None. Shorten it, or "
                "design it in stages with multistage(problem)."
            )
        return model

    def _table(self) -> Table:
        length = "any length" if self.numtaps is None else f"{self.numtaps} taps"
        title = f"{self.name or 'Problem'}: {length}, {self.structure.describe()}, fs = {self.fs:.10g}"
        rows = [["minimize", self.minimize.label(self.fs) if self.minimize else "the common margin"]]
        rows += [["subject to", constraint.label(self.fs)] for constraint in self.subject_to]
        rows += [["after", self.prefilter._describe()]] if self.prefilter else []
        return Table(title, ["role", "term"], rows)


def deadline_of(time_limit: float | None) -> Deadline:
    """A user's ``time_limit``, counted from now."""
    return Deadline(None if time_limit in (None, np.inf) else values.positive(time_limit, "time_limit"))


def solver_of(solver: str | None, tol: float) -> CvxpySolver | None:
    """A user's ``solver``, once it and ``tol`` are seen to be valid."""
    if not TOL_RANGE[0] <= values.real(tol, "tol") <= TOL_RANGE[1]:
        raise SpecificationError(f"tol is {tol:g}; give a relative gap from {TOL_RANGE[0]:g} to {TOL_RANGE[1]:g}.")
    return None if solver is None else CvxpySolver.named(solver)


def _length(value: Any, what: str) -> int:
    length = values.whole(value, what, least=1)
    if length > MAX_PLAIN_TAPS:
        raise SpecificationError(
            f"{what} is {length:,}, but the limit is {MAX_PLAIN_TAPS:,} for band and point terms, "
            f"and {MAX_TAPS:,} in general. Shorten the filter, or design it in stages with multistage(problem)."
        )
    return length


def _flatten(item: Any) -> Iterator[Constraint]:
    if isinstance(item, Constraint):
        yield item
    elif isinstance(item, Iterable) and not isinstance(item, str | dict | np.ndarray | cp.Expression):
        for inner in item:
            yield from _flatten(inner)
    else:
        if isinstance(item, Objective):
            remedy = "compare it with a number, as in objective <= 0.01"
        elif callable(item) or isinstance(item, cp.Constraint):
            remedy = "call a function that returns constraints, or wrap your own as Custom(lambda fir: ...)"
        else:
            remedy = "give constraints such as StopbandBound(...), or lists of them"
        raise SpecificationError(f"subject_to holds a {type(item).__name__}; {remedy}.")
