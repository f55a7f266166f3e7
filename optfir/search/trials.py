"""What every search shares: trying one problem, keeping the trace, and finishing."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from optfir.design import Design
from optfir.engine import Conflict, Model, Outcome, Relay, solve
from optfir.errors import InfeasibleError, LengthError, SolverError, SpecificationError
from optfir.problem import Problem, solver_of
from optfir.report.delivery import account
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


class _Solve(NamedTuple):
    """A problem, the model of its constraints, that model with an objective, and its outcome."""

    problem: Problem
    model: Model
    solved: Model
    outcome: Outcome


class Search:
    """Trials of the problems that `build` makes from one scalar, each solved for its constraints alone."""

    def __init__(
        self, parameter: str, build: Callable[[Any], Problem], solver: str | None, tol: float, deadline: Deadline
    ) -> None:
        self.parameter, self._build, self.tol, self.deadline = parameter, build, tol, deadline
        self.solver, self._named = solver, solver_of(solver, tol)
        self.trials: dict[float, Trial] = {}
        self.margins: dict[float, float] = {}  # the best guess at each trial's least margin, decided or not
        self.notes: list[str] = []  # for the trace
        self.doubts: list[str] = []  # for the report too: why a better value is not ruled out
        self.best: float | None = None  # set by the search: the value to fall back on
        self._conflict = Conflict([], [])  # of the last trial that failed
        self._caveats: dict[float, str] = {}  # of each failure, the filters that its proof leaves out
        self._passed: dict[float, _Solve] = {}
        self._seconds: dict[float, float] = {}  # that each trial took
        self._rough: set[float] = set()  # the trials that could end once they were decided
        self.relay = Relay()
        self._bar: Any = None

    @contextmanager
    def running(self, progress: bool) -> Iterator[None]:
        """Show the trials on a progress bar."""
        with progress_bar(f"searching {self.parameter}", " solves", progress) as self._bar:
            yield

    def problem_at(self, value: float) -> Problem:
        """The problem of one value."""
        return require_problem(self._build(value), "what the function returned")

    def attempt(self, value: float, exact: bool = False) -> Trial:
        """Try one value. It passes on checked taps and fails on a lower bound; a solver failure is neither.

        Unless its margin is wanted `exact`, the solve ends as soon as it is decided.
        """
        if self.deadline.remaining <= 0:
            raise self._stopped(self._out_of_time())
        start, self.relay.decides = time.monotonic(), not exact
        (self._rough.discard if exact else self._rough.add)(value)
        try:
            trial = self._trial(value)
        except LengthError as error:
            if error.rules_out != "shorter":
                raise
            trial = Trial(value, False, reason=str(error))
        except Conflict as conflict:
            self._conflict = conflict.with_traceback(None)
            trial = Trial(value, False, conflict.factor, conflict.miss, "; ".join(e.label for e in conflict.entries))
            self._caveats[value] = conflict.caveat
            self.margins |= {value: conflict.factor} if conflict.factor else {}
        self.trials[value], self._seconds[value] = trial, time.monotonic() - start
        self._bar.set_postfix_str(f"{value:.6g} {'passes' if trial.passed else 'does not'}", refresh=False)
        self._bar.update()
        undecided = sum(other.passed is None for other in self.trials.values())
        if trial.passed is None and (
            self.deadline.remaining <= 0 or (undecided >= MOST_UNDECIDED and not self._passed)
        ):
            raise self.failure(trial)
        return trial

    def exact(self, trial: Trial) -> Trial:
        """A failure with its margin known to `tol`, if the solver can find it."""
        if trial.margin and trial.value in self._rough and not self.attempt(trial.value, exact=True).margin:
            self.trials[trial.value] = trial
        return self.trials[trial.value]

    def _trial(self, value: float) -> Trial:
        problem = self.problem_at(value)
        model = problem._without_objective()._model(dense=bool(self._named))
        solved = model.completed()
        outcome = solve(solved, self._named, self.tol, self.deadline, self.relay)
        done = _Solve(problem, model, solved, outcome)
        if solved.margin and outcome.bound > 0:
            self.margins[value] = outcome.bound
        if outcome.failure:
            try:
                self._design(done)
            except SolverError as error:
                if not (error.design and all(row.ok for row in error.design.report.rows)):
                    return Trial(value, None, reason=str(error))
        assert outcome.verdict
        if not all(condition.judge(outcome.verdict.inspection).holds for condition in solved.margin):
            return Trial(value, None, reason="Its margin is 1, to within round-off.")
        self._passed[value] = done
        return Trial(value, True, outcome.verdict.objective if solved.margin else None)

    def _design(self, done: _Solve) -> Design:
        posed = done.problem._without_objective()
        with silenced():
            return posed._design(*account(posed, done.model, done.solved, done.outcome, self.tol))

    def crossing(self, trials: Iterable[Trial], apart: float = 0.0, slope: float = 0.0) -> float | None:
        """Where the margin would be 1, if its logarithm ran straight through the two trials that come nearest.

        They are more than `apart`. With one alone, it falls by `slope` for each unit of the value.
        """
        logs = {trial.value: math.log(self.margins[trial.value]) for trial in trials if trial.value in self.margins}
        if not logs:
            return None
        nearest, *others = sorted(logs, key=lambda value: abs(logs[value]))
        for other in others:
            if abs(other - nearest) > apart:
                slope = (logs[nearest] - logs[other]) / (other - nearest)
                break
        return nearest + logs[nearest] / slope if slope else None

    def trace(self, value: float) -> Trace:
        """The trials so far, as the trace of a search that found `value`."""
        nearest = sorted(self._caveats, key=lambda failed: abs(failed - value))[:2]
        caveats = [f"{self.parameter} = {at:.7g} fails. {self._caveats[at]}" for at in nearest if self._caveats[at]]
        return Trace(self.parameter, value, tuple(self.trials.values()), (*self.notes, *caveats, *self.doubts))

    def tried(self) -> str:
        """The trials, for an error's message."""
        ordered = sorted(self.trials.values(), key=lambda trial: trial.value)
        verdicts = {True: "met", False: "fails", None: "undecided"}
        outcomes = (
            f"{t.margin:.4g}×" if t.margin else f"by {t.miss:.3g}" if t.miss else verdicts[t.passed] for t in ordered
        )
        return ", ".join(f"{trial.value:.6g} ({outcome})" for trial, outcome in zip(ordered, outcomes, strict=True))

    def failure(self, trial: Trial) -> SolverError:
        """The error for a search that an undecided trial stops."""
        reason = self._out_of_time() if self.deadline.remaining <= 0 else trial.reason
        return self._stopped(f"the search could not decide {self.parameter} = {trial.value:.6g}. {reason}")

    def _out_of_time(self) -> str:
        message = f"The time limit of {self.deadline.seconds:g} s ran out"
        for value in sorted(self._seconds, key=self._seconds.__getitem__)[-1:]:
            message += f", of which {self.parameter} = {value:.6g} took {self._seconds[value]:.2g} s"
        return f"{message}; raise time_limit."

    def _stopped(self, why: str) -> SolverError:
        """The error for an unfinished search, with the best design that passed."""
        message = f"{why}\nTried: {self.tried() or 'nothing'}."
        if self.best is None:
            return SolverError(message)
        self._build(self.best)  # so that the user's cvxpy Parameters are as they were then
        try:
            design = self._design(self._passed[self.best])
        except SolverError as error:
            design = error.design
        report = replace(design.report, ok=False, notes=(UNFINISHED,))
        message += f" This error's `design` is the best that passed, at {self.best:.6g}. {UNFINISHED}"
        return SolverError(message, replace(design, report=report, trace=self.trace(self.best)))

    def hopeless(self, headline: str, advice: str) -> InfeasibleError:
        """The error for a search in which nothing passed."""
        for trial in [trial for trial in self.trials.values() if trial.passed is False][-1:]:
            self.exact(trial)
        conflict = self._conflict
        terms = tuple(entry.label for entry in conflict.entries)
        lines = [headline, *(f"  {term}" for term in terms)]
        lines += [
            f"Tried {self.parameter}, with the least error over the tolerance: {self.tried()}.",
            advice,
            conflict.caveat,
        ]
        return InfeasibleError("\n".join(filter(None, lines)), terms, conflict.factor, conflict.miss)

    def finish(self, value: float) -> Design:
        """The design at the value found, with the objective minimised to `tol`."""
        self.best = value
        self._build(value)  # so that the user's cvxpy Parameters are as they were then
        try:
            design = self._optimum(self._passed[value])
        except SolverError as error:
            reason = self._out_of_time() if self.deadline.remaining <= 0 else error
            found = f"the search found {self.parameter} = {value:.6g}, but not the optimum there."
            raise self._stopped(f"{found} {reason}") from error
        if self.margins.get(value) and design.problem.minimize is None:
            self.trials[value] = Trial(value, True, design.objective)
        warn(*design.report.warnings)
        report = replace(design.report, notes=(*design.report.notes, *self.doubts))
        return replace(design, report=report, trace=self.trace(value))

    def _optimum(self, done: _Solve) -> Design:
        if done.problem.minimize is None and not done.outcome.failure:
            if done.outcome.is_rough:
                relay = Relay(done.outcome.candidate)
                done = done._replace(outcome=solve(done.solved, self._named, self.tol, self.deadline, relay))
            return self._design(done)
        if self.deadline.remaining <= 0:
            raise SolverError("")
        with silenced():
            return done.problem.solve(solver=self.solver, tol=self.tol, time_limit=self.deadline.remaining)
