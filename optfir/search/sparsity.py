"""The fewest nonzero taps."""

import time
from dataclasses import replace

import numpy as np

from optfir.design import Design
from optfir.engine import Sparsest, fewest_nonzeros, require_sparse
from optfir.errors import SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report.records import Trace, Trial
from optfir.search.trials import require_problem
from optfir.selection import LIST_THEM, refuse_for_all
from optfir.support.deadline import Deadline
from optfir.support.notices import silenced, warn
from optfir.terms.tap_constraints import LinearConstraint

RESERVE = 3  # times the first solve: the time that is kept back for the last, up to half of what is left


def minimum_nonzeros(problem: Problem, *, time_limit: float | None = 30) -> Design:
    """The design with the fewest nonzero taps, at the problem's length, that meets its constraints.

    Its zeros are exact. They join the result's ``problem`` as a `LinearConstraint` named "zeros", and under it the
    objective, or the common margin, is minimised. ``trace.value`` is the count, and a note says whether it is proved
    to be the least; if so, the trace has a failed trial at one less.

    Parameters
    ----------
    problem : Problem
        With a length, and constraints that are linear in the taps. Its objective need not be.
    time_limit : float
        Seconds, after which the sparsest filter so far is returned.

    Raises
    ------
    SpecificationError
        A constraint is not linear, as a band's bound under `FreePhase` is not; or the structure is `MinimumPhase`.
    InfeasibleError
        No filter of this length meets the constraints.
    SolverError
        Time ran out before any filter did.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> halfband = Problem(15, subject_to=[PassbandRipple(0, 0.3, 0.004), StopbandBound(0.7, 1, 0.004)])
    >>> minimum_nonzeros(halfband).trace.value
    9
    """
    deadline, began = deadline_of(time_limit), time.monotonic()
    refuse_for_all(require_problem(problem), "minimum_nonzeros", LIST_THEM)
    if len(problem._filters) > 1 or problem._has_constant:
        raise SpecificationError(
            "minimum_nonzeros takes one unknown filter, with no constant beside it. Move a constant into the bands' "
            "gains, or count several filters' taps with boolean variables in a Custom."
        )
    constraints = problem._without_objective()
    model = constraints._model(dense=True)
    require_sparse(model)
    with silenced():
        full = constraints.solve(time_limit=time_limit)
    reserve = RESERVE * (time.monotonic() - began)
    found = fewest_nonzeros(model, full.taps, Deadline(max(deadline.remaining - reserve, deadline.remaining / 2)))
    if found.zeros.any():
        problem = problem.add(LinearConstraint(np.eye(full.numtaps)[found.zeros], 0, 0, name="zeros"))
    with silenced():
        design = problem.solve(time_limit=max(deadline.remaining, reserve, deadline.seconds / 2))
    warn(*design.report.warnings)
    count = int(np.count_nonzero(design.taps))
    trials = [Trial(passed, True) for passed in dict.fromkeys([*found.counts, count])]
    if found.least and found.limit is None:
        trials.append(Trial(min(found.least, count) - 1, False, reason="branch and bound"))
    report = replace(design.report, notes=(*design.report.notes, _verdict(found, count, design.numtaps)))
    return replace(design, report=report, trace=Trace("nonzeros", count, tuple(trials)))


def _verdict(found: Sparsest, count: int, numtaps: int) -> str:
    lead = f"{count} of the {numtaps} taps are nonzero"
    if found.least >= count and found.limit is None:
        return f"{lead}, which is proved to be the fewest."
    among = "" if found.limit is None else f" with taps up to {found.limit:.3g}"
    known = f": a filter{among} needs at least {found.least}" if found.least else ""
    return f"{lead}, the fewest found. That is not proved to be the least{known}."
