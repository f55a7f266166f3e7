"""What every search shares: trying one problem, keeping the trace, and finishing."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from optfir.design import Design
from optfir.engine import MARGIN
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.problem import Problem
from optfir.report.records import Trace, Trial
from optfir.support.deadline import Deadline
from optfir.support.notices import progress_bar, silenced, warn

MOST_UNDECIDED = 4  # solver failures after which a search gives up
UNFINISHED = "Every term holds, but `ok` is false because the search did not finish."


def require_problem(problem: Any, what: str = "problem") -> Problem:
    """Refuse what no search can work on."""
    if not isinstance(problem, Problem):
        raise SpecificationError(f"{what} is a {type(problem).__name__}; give a Problem.")
    if not problem.subject_to:
        raise SpecificationError(
            "the problem has no constraints, so there is nothing to pass or fail. Add tolerances, such as "
            "PassbandRipple and StopbandBound, or objective <= number."
        )
    return problem


class Search:
    """Trials of the problems that `build` makes from one scalar, each solved for its constraints alone."""

    def __init__(
        self, parameter: str, build: Callable[[Any], Problem], solver: str | None, tol: float, deadline: Deadline
    ) -> None:
        self.parameter, self._build = parameter, build
        self._solver, self._tol, self._deadline = solver, tol, deadline
        self.trials: dict[float, Trial] = {}
        self.notes: list[str] = []
        self.conflict: InfeasibleError | None = None  # of the last trial that failed
        self._passed: dict[float, tuple[Problem, Design]] = {}
        self._seconds: dict[float, float] = {}  # that each trial took
        self._bar: Any = None
        self.best: float | None = None  # set by the search: the value to fall back on

    @contextmanager
    def running(self, progress: bool) -> Iterator[None]:
        """Show the trials on a progress bar."""
        with progress_bar(f"searching {self.parameter}", " solves", progress) as self._bar:
            yield

    def attempt(self, value: float) -> Trial:
        """Try one value. It passes on checked taps and fails on a lower bound; a solver failure is neither."""
        if self._deadline.remaining <= 0:
            raise self._stopped(self._out_of_time())
        start, design = time.monotonic(), None
        problem = require_problem(self._build(value), "what the function returned")
        try:
            design = self._solve(problem._without_objective())
        except InfeasibleError as error:
            self.conflict = error
            trial = Trial(value, False, error.factor, error.miss, "; ".join(error.terms))
        except SolverError as error:
            trial = Trial(value, None, reason=str(error))
            if error.design and all(row.ok for row in error.design.report.rows):
                design = error.design
        if design:
            self._passed[value] = problem, design
            trial = Trial(value, True, design.objective if design.report[0].term == MARGIN else None)
        self.trials[value], self._seconds[value] = trial, time.monotonic() - start
        self._bar.set_postfix_str(f"{value:.6g} {'passes' if trial.passed else 'does not'}", refresh=False)
        self._bar.update()
        undecided = sum(other.passed is None for other in self.trials.values())
        if trial.passed is None and (self._deadline.remaining <= 0 or undecided >= MOST_UNDECIDED):
            raise self.failure(trial)
        return trial

    def _solve(self, problem: Problem) -> Design:
        if self._deadline.remaining <= 0:
            raise SolverError(f"The time limit of {self._deadline.seconds:g} s ran out; raise time_limit.")
        with silenced():
            return problem.solve(solver=self._solver, tol=self._tol, time_limit=self._deadline.remaining)

    def trace(self, value: float) -> Trace:
        """The trials so far, as the trace of a search that found `value`."""
        return Trace(self.parameter, value, tuple(self.trials.values()), tuple(self.notes))

    def tried(self) -> str:
        """The trials, for an error's message."""
        ordered = sorted(self.trials.values(), key=lambda trial: trial.value)
        outcomes = (
            f"{t.margin:.4g}×" if t.margin else f"by {t.miss:.3g}" if t.miss else "met" if t.passed else "undecided"
            for t in ordered
        )
        return ", ".join(f"{trial.value:.6g} ({outcome})" for trial, outcome in zip(ordered, outcomes, strict=True))

    def failure(self, trial: Trial) -> SolverError:
        """The error for a search that an undecided trial stops."""
        reason = self._out_of_time() if self._deadline.remaining <= 0 else trial.reason
        return self._stopped(f"the search could not decide {self.parameter} = {trial.value:.6g}. {reason}")

    def _out_of_time(self) -> str:
        message = f"The time limit of {self._deadline.seconds:g} s ran out"
        for value in sorted(self._seconds, key=self._seconds.__getitem__)[-1:]:
            message += f", of which {self.parameter} = {value:.6g} took {self._seconds[value]:.2g} s"
        return f"{message}; raise time_limit."

    def _stopped(self, why: str) -> SolverError:
        """The error for an unfinished search, with the best design that passed."""
        message = f"{why}\nTried: {self.tried() or 'nothing'}."
        if self.best is None:
            return SolverError(message)
        design = self._restored(self.best)[1]
        report = replace(design.report, ok=False, notes=(*design.report.notes, UNFINISHED))
        message += f" This error's `design` is the best that passed, at {self.best:.6g}. {UNFINISHED}"
        return SolverError(message, replace(design, report=report, trace=self.trace(self.best)))

    def _restored(self, value: float) -> tuple[Problem, Design]:
        """A trial that passed, with the users' own cvxpy Parameters and variables as they were in it."""
        problem, design = self._passed[value]
        self._build(value)
        if any(part.variables for part in design.problem._model().parts()):
            design.problem.check(design.taps)
        return problem, design

    def hopeless(self, headline: str, advice: str) -> InfeasibleError:
        """The error for a search in which nothing passed."""
        conflict = self.conflict or InfeasibleError("")
        lines = [headline, *(f"  {term}" for term in conflict.terms)]
        lines += [f"Tried {self.parameter}, with the error over the tolerance: {self.tried()}.", advice]
        return InfeasibleError("\n".join(lines), conflict.terms, conflict.factor, conflict.miss)

    def finish(self, value: float) -> Design:
        """The design at the value found, with the objective minimised if there is one."""
        self.best = value
        problem, design = self._restored(value)
        if problem.minimize is not None or not design.ok:
            try:
                design = self._solve(problem)
            except SolverError as error:
                reason = self._out_of_time() if self._deadline.remaining <= 0 else error
                found = f"the search found {self.parameter} = {value:.6g}, but not the optimum there."
                raise self._stopped(f"{found} {reason}") from error
        warn(*design.report.warnings)
        return replace(design, problem=problem, trace=self.trace(value))


def crossing(first: Trial, second: Trial) -> float | None:
    """Where the margin would be 1, if its logarithm ran straight through two trials."""
    if not first.margin or not second.margin or first.margin == second.margin:
        return None
    fraction = math.log(first.margin) / math.log(first.margin / second.margin)
    return first.value + fraction * (second.value - first.value)
