"""The statement of a design."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from optfir.design import Design, JointDesign
from optfir.engine import CvxpySolver, Model, compile_model, fit_variables, to_cvxpy
from optfir.errors import SolverError, SpecificationError
from optfir.report import delivery
from optfir.report.rows import Report
from optfir.report.tables import Table, Tabular
from optfir.selection import select
from optfir.sizes import length_of, require_size
from optfir.structures.basis import Basis, Structure
from optfir.structures.expressions import Filter, filters_of
from optfir.structures.joint import Joint
from optfir.structures.linear_phase import LinearPhase
from optfir.structures.prefilter import ChainBasis, Prefilter
from optfir.structures.response import Response
from optfir.support import values
from optfir.support.deadline import Deadline
from optfir.support.notices import warn
from optfir.support.values import Array, Value
from optfir.terms.base import Objective, constraints_in
from optfir.terms.quantifiers import expressions_in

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

    if TYPE_CHECKING:  # what the terms hold, which is no argument
        _filters: ClassVar[tuple[Filter, ...]]
        _is_joint: ClassVar[bool]  # whether a term speaks of anything but one filter by itself
        _has_constant: ClassVar[bool]

    def __post_init__(self) -> None:
        if self.numtaps is not None:
            self._set(numtaps=length_of(self.numtaps, "numtaps"))
        self._set(fs=values.positive(self.fs, "fs"), subject_to=tuple(constraints_in(self.subject_to, "subject_to")))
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
        expressions = list(expressions_in([self.minimize, self.subject_to]))
        self._set(_filters=filters_of(expressions), _has_constant=any(one._has_constant for one in expressions))
        self._set(_is_joint=len(self._filters) > 1 or not all(one._is_filter for one in expressions))
        if self.prefilter and self._is_joint:
            raise SpecificationError(
                "the problem has both a prefilter and terms on expressions. Leave out the prefilter, and say the terms "
                ".on(Fixed(taps) * filter.stretched(decimation))."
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

    def _design(self, taps: Array, report: Report, failure: str | None, variables: Any = ()) -> Design:
        """What a solve returns, or raises."""
        if len(self._filters) > 1:
            design: Design = JointDesign(self, report, _taps=taps, _variables=variables)
        else:
            design = Design(taps, self._resolved(), report, _variables=variables)
        if failure:
            raise SolverError(f"{failure} The best design so far is this error's `design`.", design)
        warn(*report.warnings)
        return design

    def check(self, taps: ArrayLike | Design | Mapping[Any, ArrayLike]) -> Report:
        """A report on anyone's taps, of any length, over the whole bands.

        For several filters, give a `Design`, or a dict from each `Filter` to its taps. Users' own variables in the
        terms take their best values for these taps.
        """
        return delivery.report(self, *self._stated_at(self._parts(taps, "taps")))

    def _parts(self, taps: Any, what: str) -> list[Array]:
        """Anyone's taps, for each filter."""
        if isinstance(taps, JointDesign):
            taps = taps._parts
        if len(self._filters) > 1 or (self._filters and isinstance(taps, Mapping)):
            keys = {key: key for key in taps} | {str(key): key for key in taps} if isinstance(taps, Mapping) else {}
            if missing := [str(one) for one in self._filters if one not in keys and str(one) not in keys]:
                raise SpecificationError(
                    f"{what} has nothing for {' or '.join(missing)}; give a dict from each Filter to its taps."
                )
            return [_taps(taps[keys.get(one) or keys[str(one)]], f"{what}[{one}]") for one in self._filters]
        return [_taps(taps, what)]

    def _stated_at(self, parts: list[Array]) -> tuple[Model, Response]:
        """The terms at the lengths of some taps for each filter, and the response of those taps."""
        lengths = [len(part) for part in parts]
        basis = self._joint(lengths, parts) if self._is_joint else self._basis_of(lengths)
        model = compile_model(basis, self.minimize, self.subject_to, designing=False)
        return model, basis.response_of(np.concatenate(parts))

    def to_cvxpy(self, grid: ArrayLike | None = None) -> tuple[cp.Problem, Any]:
        """The problem in plain cvxpy and natural units, and the taps as an expression of its variable.

        It holds on the grid only: by default, 16 points per tap over the circle, with every band's edges.
        Pass the solution to `check`. Under `MinimumPhase` the expression is the autocorrelation from
        lag 0, and a peak error is minimised as its square. For several filters it is a dict from each `Filter` to
        its expression. A `ForAll` is stated at 33 values.
        """
        problem, taps = to_cvxpy(self._model(grid, dense=True).completed())
        return problem, taps[0] if len(taps) == 1 else dict(zip(self._filters, taps, strict=True))

    def _resolved(self) -> Problem:
        """The problem with the length and the structure of its one `Filter`, if that has its own."""
        own = {key: getattr(one, key) for one in self._filters for key in ("numtaps", "structure") if getattr(one, key)}
        return self.replace(**own) if own else self

    def _lengths(self, numtaps: int | None) -> list[int]:
        """Each filter's length, where those with none of their own share `numtaps`."""
        lengths = [one.numtaps or numtaps for one in self._filters] or [numtaps]
        if None in lengths:
            raise SpecificationError("the problem has no numtaps; give one, or use minimum_order(problem).")
        return [length_of(length, "numtaps") for length in lengths]

    def _basis(self, numtaps: int | None) -> Basis:
        """The unknowns at one length."""
        return self._basis_of(self._lengths(numtaps))

    def _basis_of(self, lengths: list[int]) -> Basis:
        """The structure's basis, behind any prefilter; or, if terms speak of expressions, that of all the filters."""
        if self._is_joint:
            return self._joint(lengths)
        structure = next((one.structure for one in self._filters if one.structure), self.structure)
        if self.prefilter:
            return ChainBasis(self.prefilter, structure, lengths[0], self.fs)
        return structure.basis(lengths[0], self.fs)

    def _joint(self, lengths: list[int], about: list[Array] | None = None) -> Joint:
        """The basis of all the filters. Given their taps, what is not linear in them is linearised `about` those."""
        pairs = zip(self._filters, lengths, strict=True)
        bases = {one: (one.structure or self.structure).basis(length, self.fs) for one, length in pairs}
        return Joint(bases, self.fs, self._has_constant, about)

    _select = staticmethod(select)

    def _variables_at(self, design: Design) -> list[tuple[Any, Array]]:
        """Users' own variables, with their best values for a design's taps."""
        model, response = self._stated_at(self._parts(design, "the design"))
        return delivery.values_in(model, fit_variables(model, response))

    def _without_objective(self) -> Problem:
        """The constraints alone. The objective is only switched off, so that its bands do not become gaps."""
        return self if self.minimize is None else self.replace(minimize=0 * self.minimize)

    @property
    def _decimation(self) -> int:
        """How many input samples there are to each of the designed filter's."""
        return self.prefilter.decimation if self.prefilter else 1

    def _describe(self, basis: Basis) -> str:
        """The filter in words, as in "a ..." or "no ..."."""
        if len(self._filters) > 1:
            lengths = dict.fromkeys(str(view.numtaps) for view in basis.filters())
            return f"set of {len(self._filters)} filters of {' and '.join(lengths)} taps"
        after = f" after {self.prefilter._describe()}" if self.prefilter else ""
        return f"{basis.numtaps}-tap {self._resolved().structure.describe()} filter{after}"

    def _model(self, grid: ArrayLike | None = None, dense: bool = False) -> Model:
        basis = self._basis(self.numtaps)
        if self.minimize is None and not self.subject_to:
            raise SpecificationError("the problem has no terms; give minimize, subject_to or both.")
        frequencies: Array | None = None
        if grid is not None:
            if np.ndim(grid) != 1 or not 0 < np.size(grid) <= MAX_GRID:
                raise SpecificationError(
                    f"grid has shape {np.shape(grid)}; give a flat array of up to {MAX_GRID:,} frequencies, "
                    "such as numpy.linspace(0, fs / 2, 15 * numtaps)."
                )
            frequencies = values.array(grid, "grid")
        model = compile_model(basis, self.minimize, self.subject_to, frequencies)
        require_size(self, model, dense)
        return model

    def _table(self) -> Table:
        length = "any length" if self.numtaps is None else f"{self.numtaps} taps"
        title = f"{self.name or 'Problem'}: {length}, {self.structure.describe()}, fs = {self.fs:.10g}"
        rows = [["minimize", self.minimize.label(self.fs) if self.minimize else "the common margin"]]
        rows += [["subject to", constraint.label(self.fs)] for constraint in self.subject_to]
        rows += [["after", self.prefilter._describe()]] if self.prefilter else []
        for one in self._filters:
            length = f"{one.numtaps or self.numtaps or 'any number of'} taps"
            rows.append(["filter", f"{one}: {length}, {(one.structure or self.structure).describe()}"])
        return Table(title, ["role", "term"], rows)


def deadline_of(time_limit: float | None) -> Deadline:
    """A user's ``time_limit``, counted from now."""
    return Deadline(None if time_limit in (None, np.inf) else values.positive(time_limit, "time_limit"))


def solver_of(solver: str | None, tol: float) -> CvxpySolver | None:
    """A user's ``solver``, once it and ``tol`` are seen to be valid."""
    if not TOL_RANGE[0] <= values.real(tol, "tol") <= TOL_RANGE[1]:
        raise SpecificationError(f"tol is {tol:g}; give a relative gap from {TOL_RANGE[0]:g} to {TOL_RANGE[1]:g}.")
    return None if solver is None else CvxpySolver.named(solver)


def _taps(taps: Any, what: str) -> Array:
    if isinstance(taps, str | PathLike):
        raise SpecificationError(f"{what} is {taps!r}; give numbers. For a file, give read_taps(path).")
    data = values.array(np.asarray(taps) if isinstance(taps, Design) else taps, what, allow_complex=True)
    if data.size != max(data.shape, default=1) or not data.size:
        raise SpecificationError(f"{what} has shape {data.shape}; give one flat, non-empty list of them.")
    length_of(data.size, "the number of taps")
    return data.ravel()
