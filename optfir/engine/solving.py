"""Choosing the steps for a model, and telling infeasibility from failure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from optfir.engine import loop
from optfir.engine.loop import Outcome
from optfir.engine.model.equalities import Contradiction
from optfir.engine.model.measures import Miss
from optfir.engine.model.model import Model
from optfir.engine.model.state import Candidate
from optfir.engine.offset import sharpened
from optfir.engine.signals import NoSolution, Unbounded
from optfir.engine.steps.cone import ConeStep, CvxpySolver, interior_point
from optfir.engine.steps.equaliser import EqualiserStep
from optfir.engine.steps.exchange import RemezStep
from optfir.engine.steps.integer import MixedStep
from optfir.engine.steps.squares import SquaresStep
from optfir.engine.steps.step import Relay, Step
from optfir.engine.symmetry import restored, symmetric_twin
from optfir.errors import SpecificationError
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.entry import STRUCTURE, Entry
from optfir.support.threads import blas_threads

FAST_STEPS: tuple[type[Step], ...] = (SquaresStep, RemezStep, EqualiserStep)
MISS_TOL = 1e-2  # the size of a miss is wanted to two digits


@dataclass
class Conflict(Exception):
    """Proof that terms cannot hold together: by a `factor` on the tolerances, or by an absolute `miss`."""

    entries: list[Entry]
    widened: list[Entry]
    factor: float | None = None
    miss: float | None = None
    caveat: str = ""  # the filters that the proof leaves out, if any


@dataclass(kw_only=True)
class _Restart(Relay):
    """It has the general steps begin from a filter that meets the conditions, or all but."""

    start: Candidate

    def nearby(self, model: Model) -> Candidate:
        return Candidate(self.start.unknowns, self.start.extras)


def is_plain(model: Model) -> bool:
    """Whether some step solves the model with no dense matrix."""
    return any(step.is_plain(model) for step in FAST_STEPS)


def solve(
    model: Model, solver: CvxpySolver | None, tol: float, deadline: Deadline, relay: Relay | None = None
) -> Outcome:
    """The loop's outcome on a model with an objective. Raises `Conflict` if it is proved infeasible."""
    plain = is_plain(model)
    with blas_threads(0 if plain else model.basis.size):
        model = model if plain else model.with_implied_gain()
        outcome = run_steps(model, solver, tol, deadline, relay)
        if isinstance(outcome.failure, Unbounded) and model.least < 0:
            names = ", ".join(measure.entry.label for measure in model.measures)
            raise SpecificationError(f"{names}: it has no minimum; add a constraint that bounds it.")
        _refute_margin(outcome)
        if isinstance(outcome.failure, NoSolution) and MixedStep.fits(model):  # branch and bound is its own proof
            raise Conflict(_binding(replace(outcome, prices={}), [*model.margin, *model.conditions]), [])
        if outcome.failure and not isinstance(outcome.failure, OutOfTime) and not _has_filter(outcome):
            nearest = _diagnose(outcome, solver, tol, deadline)
            exact = [condition.exactly() for condition in model.conditions]
            if exact != model.conditions:
                return solve(replace(model, conditions=exact), solver, tol, deadline)
            if nearest and not model.margin and not MixedStep.fits(model):  # the first start was too far from it
                again = _run_convex(model, solver, tol, deadline, _Restart(start=nearest))
                outcome = again if _has_filter(again) else outcome
        if not outcome.failure:
            return sharpened(outcome, lambda shifted: run_steps(shifted, solver, tol, deadline), tol)
    return outcome


def run_steps(
    model: Model, solver: CvxpySolver | None, tol: float, deadline: Deadline, relay: Relay | None = None
) -> Outcome:
    """The loop on a model, whether or not it has integer variables."""
    if MixedStep.fits(model):
        if solver and solver.name != "HIGHS":
            raise SpecificationError(f"solver {solver.name} is not used for integer variables; use None or HIGHS.")
        return run_mixed(model, tol, deadline)
    if solver is None and (twin := symmetric_twin(model)):
        return restored(run_steps(twin, None, tol, deadline, relay), model)
    outcome = _run_convex(model, solver, tol, deadline, relay)
    if isinstance(outcome.failure, Contradiction):
        raise Conflict(outcome.failure.entries, [], miss=outcome.failure.miss)
    return outcome


def run_mixed(model: Model, tol: float, deadline: Deadline, start: Candidate | None = None) -> Outcome:
    """The loop on a model with integer variables, from a `start` if one is known."""
    step = MixedStep(model, tol, deadline, lambda fixed, finer: _run_convex(fixed, None, finer, deadline), start)
    return loop.run(model, [step], tol, deadline)


def _run_convex(
    model: Model, solver: CvxpySolver | None, tol: float, deadline: Deadline, relay: Relay | None = None
) -> Outcome:
    """The loop on the steps that fit, fastest first; with a named solver, on that alone."""
    steps, fast = list[Step](), () if isinstance(relay, _Restart) else FAST_STEPS
    if solver is None:
        try:
            steps += [step(model, tol, deadline) for step in fast if step.fits(model)]
        except Contradiction as signal:
            return Outcome(model, failure=signal)
        steps.append(ConeStep(model, tol, deadline, interior_point, "dense interior point"))
        if EqualiserStep.is_plain(model):  # a modest filter with a note is better than none
            steps.append(EqualiserStep(model, tol, deadline, last_resort=True))
    solver = solver or CvxpySolver("CLARABEL")
    steps.append(ConeStep(model, tol, deadline, solver, f"cvxpy {solver.name}"))
    return loop.run(model, steps, tol, deadline, relay)


def _has_filter(outcome: Outcome) -> bool:
    """Whether the best candidate meets the conditions, at its exact peaks."""
    if not outcome.verdict:
        return False
    outcome.verdict.inspection.polished = True
    return outcome.model.check(outcome.verdict.inspection).holds


def _proves(outcome: Outcome, least: float) -> bool:
    """Whether the optimum is above `least`, by a bound clear of round-off that a checked filter comes near."""
    if outcome.is_rough:
        return outcome.bound > least
    verdict = outcome.verdict
    if not verdict or outcome.bound <= least * (1 + 1e-12) + loop.GAP_NOISE * verdict.noise:
        return False
    return not outcome.failure or outcome.bound / 2 <= verdict.objective <= 2 * outcome.bound


def _refute_margin(outcome: Outcome) -> None:
    if outcome.model.margin and _proves(outcome, 1):
        entries = _binding(outcome, [*outcome.model.margin, *outcome.model.conditions])
        soft = [condition.entry for condition in outcome.model.margin]
        widened = [entry for entry in entries if entry in soft]
        raise Conflict(entries, widened, factor=outcome.bound, caveat=outcome.caveat)


def _diagnose(outcome: Outcome, solver: CvxpySolver | None, tol: float, deadline: Deadline) -> Candidate | None:
    """Raise `Conflict` if a problem that is always feasible proves the model not to be; or give its solution."""
    model = outcome.model
    if not model.margin and (margin := model.with_margin()):
        outcome = run_steps(margin, solver, tol, deadline)
        _refute_margin(outcome)
        if not outcome.failure:
            return outcome.candidate
        model = margin
    stated = [c for c in model.conditions if c.entry is not STRUCTURE and c not in model.exact]
    if not stated:
        return None
    rest = [condition for condition in model.conditions if condition not in stated]
    outcome = run_steps(replace(model, measures=[Miss(stated)], conditions=rest, margin=[]), solver, MISS_TOL, deadline)
    if _proves(outcome, 0):
        raise Conflict(_binding(outcome, model.conditions), [], miss=outcome.bound, caveat=outcome.caveat)
    return None if outcome.failure else outcome.candidate


def _binding(outcome: Outcome, conditions: Iterable[Any]) -> list[Entry]:
    entries = [entry for entry in dict.fromkeys(c.entry for c in conditions) if entry is not STRUCTURE]
    return [entry for entry in entries if entry in outcome.prices and outcome.prices[entry].binds] or entries
