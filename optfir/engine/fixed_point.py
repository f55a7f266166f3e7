"""The loop on taps that are whole multiples of a step."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from optfir.engine import loop
from optfir.engine.loop import Outcome
from optfir.engine.model.model import Model
from optfir.engine.model.state import Candidate
from optfir.engine.signals import NoSolution
from optfir.engine.solving import Conflict, solve
from optfir.engine.steps.integer import IntegerStep, for_integers
from optfir.engine.variables import fit_variables
from optfir.support.deadline import Deadline
from optfir.support.entry import Entry
from optfir.support.threads import blas_threads
from optfir.support.values import Array


def solve_integers(
    stated: Model,
    starts: list[Array],
    bound: float | None,
    step: float,
    limits: tuple[int, int],
    tol: float,
    deadline: Deadline,
    any_will_do: bool,
) -> tuple[Outcome, dict[Entry, str], bool]:
    """The outcome, the terms that were eased for integers, and whether it is proved that none meet the rest.

    `starts` are taps, first those of the optimum over the reals. `bound` is that optimum's, if it is known.
    """
    basis = stated.basis
    known = [Candidate(basis.unknowns_of(taps), fit_variables(stated, basis.response_of(taps))) for taps in starts]
    model, eased = for_integers(stated.completed(), known[0], step)
    if bound is None or eased:
        bound = model.least
        with suppress(Conflict):
            if not (relaxed := solve(model, None, tol, Deadline(deadline.remaining / 4))).failure:
                bound = relaxed.bound
    known[0] = replace(known[0], bound=bound)
    with blas_threads():
        search = IntegerStep(model, tol, deadline, known, partial(fit_variables, model), step, limits, any_will_do)
        outcome = loop.run(model, [search], tol, deadline)
    return outcome, eased, isinstance(outcome.failure, NoSolution) or (bool(model.margin) and outcome.bound > 1)
