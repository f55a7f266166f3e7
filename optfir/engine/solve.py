"""Choosing the steps for a model, and telling infeasibility from failure."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optfir.engine import loop
from optfir.engine.conditions import Condition
from optfir.engine.cone_step import LIMITED, ConeStep
from optfir.engine.custom import uses_variables
from optfir.engine.cvxpy_solver import CvxpySolver
from optfir.engine.equalities import Contradiction
from optfir.engine.interior import solve_dense
from optfir.engine.loop import Outcome
from optfir.engine.measures import Miss
from optfir.engine.model import STRUCTURE, Model
from optfir.engine.remez_step import RemezStep
from optfir.engine.response import Response
from optfir.engine.signals import Deadline, OutOfTime, Unbounded
from optfir.engine.squares_step import SquaresStep
from optfir.engine.state import UNKNOWNS, Block, Entry, Finding, Inspection, Sampling
from optfir.engine.step import Step
from optfir.engine.threads import blas_threads
from optfir.errors import SpecificationError
from optfir.terms.values import Array

MISS_TOL = 1e-2  # the size of a miss is wanted to two digits
VARIABLE_TOL = 1e-7  # a few variables are cheap to fit well


@dataclass
class Conflict(Exception):
    """Proof that terms cannot hold together: by a `factor` on the tolerances, or by an absolute `miss`."""

    entries: list[Entry]
    widened: list[Entry]
    factor: float | None = None
    miss: float | None = None
    limited: bool = False  # the proof covers taps up to the size at which round-off would drown the error


def solve(model: Model, solver: CvxpySolver | None, tol: float, deadline: Deadline) -> Outcome:
    """The loop's outcome on a model with an objective. Raises `Conflict` if it is proved infeasible."""
    with blas_threads(model.basis.size if not model.is_plain else 0):
        outcome = _run(model, solver, tol, deadline)
        if isinstance(outcome.failure, Unbounded) and model.least < 0:
            names = ", ".join(measure.entry.label for measure in model.measures)
            raise SpecificationError(f"{names}: it has no minimum; add a constraint that bounds it.")
        _refute_margin(outcome)
        met = outcome.verdict and outcome.verdict.holds
        if outcome.failure and not met and not isinstance(outcome.failure, OutOfTime):
            _diagnose(outcome, solver, tol, deadline)
    return outcome


def _run(model: Model, solver: CvxpySolver | None, tol: float, deadline: Deadline) -> Outcome:
    steps: list[Step] = []
    if solver is None:
        steps += [step(model, tol, deadline) for step in (SquaresStep, RemezStep) if step.fits(model)]
        steps.append(ConeStep(model, tol, deadline, solve_dense, "dense interior point"))
    solver = solver or CvxpySolver("CLARABEL")
    steps.append(ConeStep(model, tol, deadline, solver, f"cvxpy {solver.name}"))
    outcome = loop.run(model, steps, tol, deadline)
    if isinstance(outcome.failure, Contradiction):
        raise Conflict(outcome.failure.entries, [], miss=outcome.failure.miss)
    return outcome


def _proves(outcome: Outcome, least: float) -> bool:
    """Whether the optimum is above `least`, by a bound clear of round-off that a checked filter comes near."""
    verdict = outcome.verdict
    if not verdict or outcome.bound <= least * (1 + 1e-12) + loop.GAP_NOISE * verdict.noise:
        return False
    return not outcome.failure or outcome.bound / 2 <= verdict.objective <= 2 * outcome.bound


def _refute_margin(outcome: Outcome) -> None:
    if outcome.model.margin and _proves(outcome, 1):
        entries = _binding(outcome, [*outcome.model.margin, *outcome.model.conditions])
        soft = [condition.entry for condition in outcome.model.margin]
        raise Conflict(
            entries, [entry for entry in entries if entry in soft], factor=outcome.bound, limited=_limited(outcome)
        )


def _diagnose(outcome: Outcome, solver: CvxpySolver | None, tol: float, deadline: Deadline) -> None:
    """Raise `Conflict` if a problem that is always feasible proves the model not to be."""
    model = outcome.model
    if not model.margin and (margin := model.with_margin()):
        outcome = _run(margin, solver, tol, deadline)
        _refute_margin(outcome)
        if not outcome.failure:
            return
        model = margin
    stated = [c for c in model.conditions if c.entry is not STRUCTURE and c not in model.exact]
    if not stated:
        return
    rest = [condition for condition in model.conditions if condition not in stated]
    outcome = _run(replace(model, measures=[Miss(stated)], conditions=rest, margin=[]), solver, MISS_TOL, deadline)
    if _proves(outcome, 0):
        raise Conflict(_binding(outcome, model.conditions), [], miss=outcome.bound, limited=_limited(outcome))


def _limited(outcome: Outcome) -> bool:
    return bool(outcome.candidate and LIMITED in outcome.candidate.notes)


def _binding(outcome: Outcome, conditions: Iterable[Any]) -> list[Entry]:
    entries = [entry for entry in dict.fromkeys(c.entry for c in conditions) if entry is not STRUCTURE]
    return [entry for entry in entries if entry in outcome.prices and outcome.prices[entry].binds] or entries


def fit_variables(model: Model, response: Response) -> dict[Hashable, Array]:
    """The best values of the users' own variables for a fixed filter."""
    basis = model.basis
    conditions: list[Condition] = [c for c in model.conditions if uses_variables(c, response)]
    measures = [measure for measure in model.measures if uses_variables(measure, response)]
    if not conditions and not measures:
        return {}
    taps = response.taps
    fixed = basis.unknowns(np.correlate(taps, taps, "full") if basis.is_power else taps)
    pinned = _Pinned(fixed)
    attempts = [Model(basis, measures, [*conditions, pinned])] if measures else []
    attempts += [Model(basis, [Miss(conditions)], [pinned])] if conditions else []
    extras: dict[Hashable, Array] = {}
    for attempt in attempts:
        with suppress(Conflict):
            outcome = _run(attempt, None, VARIABLE_TOL, Deadline())
            extras = outcome.candidate.extras if outcome.candidate else extras
            if not outcome.failure:
                break
    return extras


class _Pinned(Condition):
    """The unknowns have given values."""

    def __init__(self, unknowns: Array) -> None:
        self.entry, self._unknowns = STRUCTURE, unknowns

    def blocks(self, at: Sampling) -> list[Block]:
        return [Block("zero", {UNKNOWNS: np.eye(len(self._unknowns))}, at.candidate.unknowns - self._unknowns)]

    def judge(self, inspection: Inspection) -> Finding:
        return Finding(0.0)
