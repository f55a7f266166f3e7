"""The search for a local optimum: a few starts, a descent from each, and the best that passes."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.design import Design
from optfir.engine import Descent, Model, Point, compile_model
from optfir.errors import InfeasibleError, NotConvexError, SolverError, SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report import delivery
from optfir.report.rows import shortfall
from optfir.search.refinement.relaxation import relaxed
from optfir.search.refinement.starts import starts
from optfir.structures.basis import Basis
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.notices import progress_bar, silenced
from optfir.support.threads import blas_threads
from optfir.support.values import Array

MOST_TAPS = 2048  # in all: each step is a dense solve, and a descent takes tens of them
RELAXING, DESCENDING = 0.2, 0.9  # of the time left: for the relaxation, and for descents before their last steps
GRACE = 1.0  # seconds past the limit in which those last steps may end
SAME = 2e-3  # of the objective: two descents that end this close found one optimum
BOUND_TOL = 1e-3  # a local optimum is seldom this near to the bound

LOCAL = "The problem is not convex, so refine found a local optimum. Another start may do better."
BOUND = "The lower bound is that of a minimum-phase filter under the terms on the magnitude."
UNSETTLED = "The time limit ended the descent, so more time may do better."


def refine(problem: Problem, start: Any = None, *, time_limit: float | None = 60, progress: bool = True) -> Design:
    """A locally optimal design for a problem that is not convex, checked against the true terms on the whole bands.

    It takes products of unknown filters, `RootNyquist` under any structure, `GroupDelay`, and a `Mask` with a lower
    bound under `FreePhase`, beside any convex term. A convex problem is simply solved.

    Parameters
    ----------
    start : Design, taps, or dict from each Filter to taps, optional
        A product of unknown filters needs one. The built-in terms find their own.
    time_limit : float
        In seconds. The best design by then is returned.
    progress : bool
        Whether a long search may show a progress bar.

    Raises
    ------
    SolverError
        Nothing that was found meets the constraints. It carries the nearest design.
    InfeasibleError
        A convex relaxation proves that nothing can.

    Examples
    --------
    >>> from optfir import Band, PeakError, RootNyquist
    >>> leak = PeakError(Band(0.4, 1, gain=0))
    >>> refine(Problem(25, minimize=leak, subject_to=RootNyquist(4, interference=1e-2))).ok
    True
    """
    if not isinstance(problem, Problem):
        raise SpecificationError(f"problem is a {type(problem).__name__}; give a Problem.")
    deadline, parts = deadline_of(time_limit), None if start is None else problem._parts(start, "start")
    problem = _of_lengths(problem, parts)
    try:
        problem._model()
    except NotConvexError:
        return _Refinement(problem, parts).run(deadline, progress)
    try:
        return problem.solve(time_limit=time_limit)
    except SolverError as error:
        if deadline.remaining > 0 or not (error.design and all(row.ok for row in error.design.report.rows)):
            raise
        return error.design


def _of_lengths(problem: Problem, parts: list[Array] | None) -> Problem:
    """The problem, with the start's length if it has none. Refuses a start of another."""
    if parts is None:
        return problem
    names = [f"for {one} " for one in problem._filters] or [""]
    shared = (
        len(part) for one, part in zip(problem._filters or [None], parts, strict=True) if not (one and one.numtaps)
    )
    problem = problem.replace(numtaps=problem.numtaps or next(shared, None))
    for name, part, length in zip(names, parts, problem._lengths(problem.numtaps), strict=True):
        if len(part) != length:
            raise SpecificationError(
                f"the start {name}has {len(part)} taps, where the problem has {length}. Give {length}, padding it with "
                "zeros at both ends if it is short, or change numtaps."
            )
    return problem


def _for_any_phase(error: InfeasibleError, numtaps: int) -> InfeasibleError:
    """The proof under minimum phase, as one for the problem. Any caveat on it is its last line."""
    caveats = str(error).splitlines()[len(error.terms) + 2 :]
    size = f"The tolerances would have to be at least {error.factor:.4g} times wider. " if error.factor else ""
    lines = [
        f"no {numtaps}-tap filter, of any phase, has a magnitude that meets these:",
        *(f"  {t}" for t in error.terms),
    ]
    message = "\n".join([*lines, f"{size}Relax one of them, or use more taps.", *caveats])
    return InfeasibleError(message, error.terms, error.factor, error.miss)


class _Refinement:
    """One problem that is not convex."""

    def __init__(self, problem: Problem, parts: list[Array] | None) -> None:
        self._problem, self._lengths = problem, problem._lengths(problem.numtaps)
        self._basis: Any = problem._basis(problem.numtaps)
        if self._basis.numtaps > MOST_TAPS:
            raise SpecificationError(
                f"the problem has {self._basis.numtaps:,} taps in all, but the limit for refine is {MOST_TAPS:,}. Use "
                "fewer, or MinimumPhase for terms on the magnitude."
            )
        self._given = None if parts is None else np.concatenate(parts)
        self._fixed: Model | None = None  # the model, if it has no product to linearise
        try:
            self._fixed = self._compiled(self._basis)
        except NotConvexError as error:
            if parts is None:
                raise SpecificationError(
                    f"{str(error).partition(', which')[0]}, so refine needs a start. Design each filter by itself, and "
                    "give start={filter: taps, ...}."
                ) from None
            self._basis = problem._joint(self._lengths, parts)
        self._steps, self._is_cut_short = 0, False

    def _compiled(self, basis: Basis) -> Model:
        return compile_model(basis, self._problem.minimize, self._problem.subject_to, local=True)

    def _stated(self, unknowns: Array) -> Model:
        if self._fixed:
            return self._fixed
        parts = list(self._basis.split(self._basis.response(unknowns).taps).values())
        return self._compiled(self._problem._joint(self._lengths, parts))

    def run(self, deadline: Deadline, progress: bool) -> Design:
        """The best design from the starts that there is time for."""
        bound, twin = self._relaxation(Deadline(RELAXING * deadline.remaining))
        solved = self._fixed and self._fixed.completed()
        descending, ends = Deadline(DESCENDING * deadline.remaining), list[tuple[Point, Any]]()
        with blas_threads(self._basis.size), progress_bar("refining", " steps", progress) as bar:
            for unknowns in self._starts(twin):
                descent = Descent(lambda unknowns: solved or self._stated(unknowns).completed(), unknowns)
                if any(key.whole.any() for part in descent.here.model.parts() for key in part.variables):
                    raise SpecificationError("refine takes no integer variables; fix them, and try each value.")
                ends.append((self._descend(descent, descending, deadline, bar), descent.prices))
                passed = sorted(point.verdict.objective for point, _ in ends if point.verdict.holds)
                rivals = [*passed[1:2], *([bound] if passed and bound is not None else [])]
                if descending.remaining <= 0 or any(abs(other - passed[0]) <= SAME * abs(other) for other in rivals):
                    break
        return self._delivered(*min(ends, key=lambda end: end[0].verdict.rank), bound)

    def _starts(self, twin: Array | None) -> Iterator[Array]:
        if self._given is not None:
            yield self._basis.unknowns_of(self._given)
            return
        assert self._fixed
        if twin is not None and self._problem.check(twin).ok:  # then it is the global optimum
            yield self._basis.unknowns_of(twin)
        yield from starts(self._fixed.completed())

    def _descend(self, descent: Descent, descending: Deadline, deadline: Deadline, bar: Any) -> Point:
        """Where a descent ends; or its start, if that passes and is better."""
        first = Point(descent.here.model, descent.here.unknowns, polished=True)
        try:
            for point in descent.steps(descending):
                self._steps += 1
                bar.set_postfix_str(f"objective {point.verdict.objective:.5g}", refresh=False)
                bar.update()
        except OutOfTime:
            self._is_cut_short = True
        last = descent.finished(Deadline(max(deadline.remaining, 0) + GRACE))
        return min(last, first, key=lambda point: point.verdict.rank)

    def _relaxation(self, deadline: Deadline) -> tuple[float | None, Array | None]:
        """A lower bound, and the minimum-phase taps that reach it, if a relaxation gives them in time."""
        with silenced(), suppress(SolverError, SpecificationError):
            if self._fixed and (problem := relaxed(self._problem, self._basis)):
                try:
                    design = problem.solve(tol=BOUND_TOL, time_limit=max(deadline.remaining, 1e-3))
                except InfeasibleError as error:
                    raise _for_any_phase(error, self._basis.numtaps) from None
                is_sure = problem.minimize and not any("lower bound covers" in note for note in design.report.notes)
                return (design.lower_bound or None) if is_sure else None, design.taps
        return None, None

    def _delivered(self, point: Point, prices: Mapping[Any, Any], bound: float | None) -> Design:
        problem, solved = self._problem, point.model
        model, extras = self._stated(point.unknowns), point.verdict.inspection.extras
        taps = solved.realised(point.verdict, True, Deadline()).taps
        report = delivery.report(problem, model, model.basis.response_of(taps))
        aims = [measure.entry.label for measure in solved.measures]
        by_label = {entry.label: price for entry, price in prices.items() if entry.label not in aims}
        rows = [
            replace(row, binds=price.binds, price=price.rate * price.binds)
            if (price := by_label.get(row.term))
            else row
            for row in report.rows
        ]
        bound = None if bound is None or not report.ok else min(bound, report.objective)
        notes = (*report.notes, LOCAL, *[BOUND] * (bound is not None), *[UNSETTLED] * self._is_cut_short)
        report = replace(
            report, rows=tuple(rows), lower_bound=bound, steps=("refine",), rounds=self._steps, notes=notes
        )
        missed = "; ".join(shortfall(row) for row in report.rows if not row.ok)
        remedy = "raise time_limit" if self._is_cut_short else "try another start, more taps or looser tolerances"
        failure = f"refine found no filter that meets every term, which does not prove that there is none: {missed}."
        failure = "" if report.ok else f"{failure} To go on, {remedy}."
        return problem._design(np.array(taps), report, failure, delivery.values_in(solved, extras))
