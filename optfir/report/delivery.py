"""Keeping the promise: the loop's outcome as a report or an error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.engine import (
    FLOOR_NOISE,
    Conflict,
    CvxpySolver,
    Inspection,
    Model,
    Outcome,
    Peak,
    Squares,
    assign,
    fit_variables,
    solve,
)
from optfir.errors import InfeasibleError, SolverError
from optfir.report import advice
from optfir.report.assembly import build_report
from optfir.report.rows import Report, shortfall
from optfir.report.spikes import spike_notes
from optfir.structures.response import Response
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.values import Array

GRID_TOL = 1e-6  # the textbook method is one exact solve
DEEP = 1e-11  # times the gain: an error this small may fail by round-off
LARGE_TAPS = 10  # times sane ones: the gain between the bands has run away
NO_INTEGERS = "No values of the integer variables allow it."
AT_FLOOR = "The optimum is below round-off, so these are small taps at its floor. Fewer taps would do."

Delivered = tuple[Array, Report, str | None, list[tuple[Any, Array]]]
"""The taps, their check, any failure, and the values of users' variables."""


def deliver(
    problem: Any, model: Model, sampled: Model | None, solver: CvxpySolver | None, tol: float, deadline: Deadline
) -> Delivered:
    """Solve `model`, or `sampled` if a grid was given: the taps, their check against `model`, and any failure."""
    solved = model.completed()
    try:
        if sampled:
            outcome = solve(sampled.completed(), solver, min(tol, GRID_TOL), deadline)
        else:
            outcome = solve(solved, solver, tol, deadline)
    except Conflict as conflict:
        raise _infeasible(problem, model, conflict) from None
    return account(problem, model, solved, outcome, tol, sampled)


def account(
    problem: Any, model: Model, solved: Model, outcome: Outcome, tol: float, sampled: Model | None = None
) -> Delivered:
    """What `deliver` gives, for an outcome of `solved`, which is `model` with an objective, or of `sampled`."""
    posed = sampled or model
    if outcome.failure and not outcome.salvage():
        raise SolverError(_failure(outcome))
    candidate, verdict, taps = outcome.candidate, outcome.verdict, outcome.taps
    assert candidate and verdict and taps is not None
    at_floor = outcome.model.at_floor(candidate, verdict)
    notes, bound = ([AT_FLOOR], 0.0) if at_floor else (list(candidate.notes), outcome.bound)
    if sampled:
        response = model.basis.response_of(taps)
        verdict = solved.check(Inspection(response, fit_variables(model, response)))
        if any(isinstance(part, Squares) for part in posed.parts()):
            bound = solved.least  # a sum on a grid bounds no integral
    prices = [outcome.prices.get(entry) for entry in posed.entries]
    checked = build_report(_title(problem, model), model, solved, verdict, prices)
    assign(verdict.inspection.extras)

    cautions = advice.cautions(model, verdict.inspection.response)
    cautions += advice.jumps(model, advice.error_levels(model, [value.achieved for value in verdict.values]))
    ok = checked.ok and not outcome.failure
    if sampled and (miss := _grid_miss(outcome, checked, tol, verdict.noise)):
        cautions, ok = [miss, *cautions], False
    notes += spike_notes(model, taps) if model.basis.sole else []
    notes += advice.fractional_delays(model)
    gap = verdict.objective - bound
    if ok and not sampled and not at_floor and gap > tol * abs(bound):
        notes.append(f"Round-off keeps the objective {gap:.2g} above its lower bound, which is more than tol.")
    if not ok and not sampled:
        notes.append(_failure(outcome))
    checked = replace(
        checked,
        ok=ok,
        lower_bound=float(min(bound, verdict.objective) if checked.ok else bound),
        steps=tuple(outcome.steps),
        rounds=outcome.rounds,
        notes=tuple(notes),
        warnings=tuple(cautions),
    )
    failure = _failure(outcome) if outcome.failure or not (ok or sampled) else None
    return np.array(taps), checked, failure, values_in(solved, verdict.inspection.extras)


def values_in(model: Model, extras: dict[Any, Array]) -> list[tuple[Any, Array]]:
    """Users' own variables, each with its value."""
    keys = dict.fromkeys(key for part in model.parts() for key in part.variables if key in extras)
    return [(key.variable, key.value(extras[key])) for key in keys]


def report(problem: Any, model: Model, response: Response, structured: bool = True) -> Report:
    """The report on a filter that no solve of this problem made; if not `structured`, it may have any phase."""
    solved = model.completed()
    verdict = solved.check(Inspection(response, fit_variables(model, response)))
    checked = build_report(_title(problem, model), model, solved, verdict, [], structured)
    assign(verdict.inspection.extras)
    return replace(checked, warnings=tuple(advice.cautions(model, response)))


def _title(problem: Any, model: Model) -> str:
    kind = problem._describe(model.basis)
    return f"{problem.name}, a {kind}" if problem.name else kind


def _failure(outcome: Outcome) -> str:
    reason = str(outcome.failure or "") or "the solver found no filter, but could not prove that there is none"
    if isinstance(outcome.failure, OutOfTime):
        return " ".join([f"The solve stopped because {reason}; raise time_limit.", *_shortfalls(outcome)])
    return " ".join([f"The solve stopped because {reason}.", *_shortfalls(outcome), *_remedies(outcome)])


def _shortfalls(outcome: Outcome) -> Iterator[str]:
    """What the best filter lacks, if there is one."""
    verdict = outcome.verdict
    found = zip(outcome.model.conditions, verdict.findings, strict=True) if verdict else ()
    if missed := [f"{c.entry.label} by {finding.excess:.2g}" for c, finding in found if not finding.holds]:
        yield f"The best filter misses {', and '.join(missed)}."
    elif verdict and outcome.bound > -np.inf:
        yield f"The objective is {verdict.objective:.6g}, against a lower bound of {outcome.bound:.6g}."


def _remedies(outcome: Outcome) -> Iterator[str]:
    """The advice that the best filter's numbers support."""
    model, verdict, affine = outcome.model, outcome.verdict, outcome.model.basis.amplitude.affine
    levels = advice.error_levels(model, [value.achieved for value in verdict.values] if verdict else [])
    errors = [level / band.largest_weight for band, level in levels.items() if band.largest_weight]
    if min(errors, default=np.inf) < model.gain * (DEEP if affine else np.sqrt(DEEP)):
        reach = "doubles reach about 260 dB" if affine else "MinimumPhase reaches 140 to 220 dB"
        yield f"The error is near round-off ({reach}): loosen the tolerances, or use fewer taps."
    if outcome.candidate and np.abs(outcome.candidate.unknowns).max() > LARGE_TAPS * model.size:
        yield "Its taps are large: cap the gain between the bands with TransitionBound() or a Mask."
    if own := [part.entry.label for part in model.parts() if part.is_opaque]:
        yield (
            f"In {' and '.join(dict.fromkeys(own))}, give numbers of very different size terms of their own, "
            "and write inequalities that leave no room between them as one equality."
        )
    yield "A larger tol, another length or another solver may succeed."


def _grid_miss(outcome: Outcome, checked: Report, tol: float, noise: float) -> str | None:
    """How the textbook method's result fails between its points, if it does."""
    assert outcome.verdict
    missed = [shortfall(row) for row in checked.rows if not row.ok]
    claim = outcome.verdict.objective
    minimax = not outcome.model.margin and all(isinstance(m, Peak) or m.variables for m in outcome.model.measures)
    if minimax and checked.objective > claim + tol * abs(claim) + FLOOR_NOISE * noise:
        missed.append(f"the objective is {checked.objective:.6g}, where the grid claims {claim:.6g}")
    return f"Between the grid's points, {'; '.join(missed)}. Solve without grid= to mend it." if missed else None


def _infeasible(problem: Any, model: Model, conflict: Conflict) -> InfeasibleError:
    terms = tuple(entry.label for entry in conflict.entries)
    kind = problem._describe(model.basis)
    lines = [f"no {kind} meets {'these together' if len(terms) > 1 else 'this'}:", *(f"  {t}" for t in terms)]
    jumps = list(advice.jumps(model, advice.error_levels(model, [])))
    if conflict.factor:
        count = len(conflict.widened)
        which = "The tolerance" if count == 1 else "Both tolerances" if count == 2 else "The tolerances"
        digits = max(3, 3 - int(np.floor(np.log10(conflict.factor - 1))))
        size = f"{which} would have to be {conflict.factor:.{digits}g} times wider."
        remedy = "minimum_order(problem) finds a length that works, if any does."
    else:
        size = f"They miss by {conflict.miss:.3g}, in their own units." if conflict.miss else NO_INTEGERS
        remedy = "Relax or remove one of them, or try more taps."
    lines.append(" ".join([size, *(jumps or [remedy])]))
    if conflict.caveat:
        lines.append(conflict.caveat)
    return InfeasibleError("\n".join(lines), terms, conflict.factor, conflict.miss)
