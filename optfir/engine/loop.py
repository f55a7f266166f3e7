"""The solve-and-check loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from optfir.engine.check.inspection import Inspection
from optfir.engine.confinement import LIMITED, left_out
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate, Price
from optfir.engine.signals import Jammed, NoSolution, Stalled, Unbounded
from optfir.engine.sketch import sketch
from optfir.engine.steps.step import Relay, Step
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.entry import Entry
from optfir.support.values import Array

GAP_NOISE = 4  # a gap within this many times the objective's round-off is closed
CAREFUL = 10  # once a step backs off by this many times the round-off, taps are made by the slow method
TIED = 1e-9  # a margin this near 1 is met, to round-off
MOST_ROUNDS = 1000  # of one step, each of which gives up far sooner
GRACE = 1.0  # seconds past the limit in which the best design so far may be factored


@dataclass
class Outcome:
    """The best candidate that the loop checked, and why it stopped if not for success."""

    model: Model
    candidate: Candidate | None = None
    verdict: Verdict | None = None
    taps: Array | None = None
    bound: float = -math.inf
    prices: Mapping[Entry, Price] = field(default_factory=dict)  # from the step that gave the bound
    caveat: str = ""  # the filters that the bound leaves out, if any
    steps: list[str] = field(default_factory=list)
    rounds: int = 0
    failure: Exception | None = None
    is_rough: bool = False  # whether it ended with a margin decided, and the gap still open

    def offer(self, candidate: Candidate, verdict: Verdict) -> None:
        """Keep a candidate if it is the best so far."""
        if not self.verdict or verdict.rank < self.verdict.rank:
            self.candidate, self.verdict = candidate, verdict

    def salvage(self) -> bool:
        """After a failure, take the taps of the best candidate, fully checked, if there is one.

        When time ran out there always is: a quick fit stands in for none, or for a worse one.
        """
        model = self.model
        if self.candidate and self.verdict:
            self.verdict.inspection.polished = True
            verdict = model.check(self.verdict.inspection)
            self.taps, self.verdict = realise(model, self.candidate, verdict, False, Deadline(GRACE))
        if isinstance(self.failure, OutOfTime) and not (self.verdict and any(p.variables for p in model.parts())):
            taps = sketch(model)
            verdict = model.check(Inspection(model.basis.response_of(taps), {}))
            if not self.verdict or verdict.rank < self.verdict.rank:
                self.candidate, self.verdict, self.taps = Candidate(model.basis.unknowns_of(taps)), verdict, taps
        if self.verdict and self.verdict.holds and self.bound > self.verdict.objective + GAP_NOISE * self.verdict.noise:
            self.bound = model.least  # the step that failed was past its accuracy
        return self.verdict is not None


def run(model: Model, steps: list[Step], tol: float, deadline: Deadline, relay: Relay | None = None) -> Outcome:
    """Step and check until every condition holds and the gap is within `tol`.

    A step that stalls hands the best candidate so far to the next.
    """
    outcome, relay = Outcome(model, bound=model.least), relay or Relay()
    for step in steps:
        outcome.steps.append(step.name)
        try:
            candidate = outcome.candidate or step.start(relay)
            for _ in range(MOST_ROUNDS):
                outcome.rounds, relay.last = outcome.rounds + 1, candidate
                outcome.bound, outcome.prices = max(candidate.bound, model.least), candidate.prices
                outcome.caveat = left_out(candidate.notes)
                verdict = None if step.has_refuted else _check(model, candidate, step.rough_peaks, tol, relay)
                if not verdict or _is_refuted(model, candidate, verdict, relay):
                    return replace(outcome, candidate=candidate, verdict=verdict, failure=None, is_rough=True)
                if is_settled(model, candidate, verdict, tol) or _is_met(model, candidate, verdict, relay):
                    taps, final = realise(model, candidate, verdict, step.noise_multiple > CAREFUL, deadline)
                    final = replace(final, noise=verdict.noise)
                    rough = not is_settled(model, candidate, final, tol)
                    if not rough or _is_met(model, candidate, final, relay):
                        outcome.is_rough = rough
                        return replace(outcome, candidate=candidate, verdict=final, taps=taps, failure=None)
                    step.back_off_further()
                outcome.offer(candidate, verdict)
                deadline.check()
                candidate = step.next(candidate, verdict)
            raise Stalled(f"{MOST_ROUNDS} rounds were not enough")
        except (Jammed, NoSolution, OutOfTime, Unbounded) as signal:
            return replace(outcome, failure=signal)
        except Stalled as signal:
            outcome.failure = signal
    return outcome


def _check(model: Model, candidate: Candidate, rough: bool, tol: float, relay: Relay) -> Verdict:
    """The verdict on a candidate. `rough` peaks are polished only once they look final."""
    response = candidate.response or model.basis.response(candidate.unknowns)
    inspection = Inspection(response, candidate.extras, polished=not rough)
    verdict = model.check(inspection)
    if not rough or _is_refuted(model, candidate, verdict, relay):
        return verdict
    if is_settled(model, candidate, verdict, tol) or _is_met(model, candidate, verdict, relay):
        inspection.polished = True
        return model.check(inspection)
    return verdict


def _is_refuted(model: Model, candidate: Candidate, verdict: Verdict, relay: Relay) -> bool:
    """Whether a trial may end on its bound: one that a checked filter comes near, and that no wider cap can move."""
    clear = candidate.bound - candidate.resolution > 1 + GAP_NOISE * verdict.noise + TIED
    is_final = not left_out(note for note in candidate.notes if note != LIMITED)
    return bool(model.margin and clear and is_final and relay.is_content(candidate.bound, verdict.objective))


def _is_met(model: Model, candidate: Candidate, verdict: Verdict, relay: Relay) -> bool:
    """Whether a trial may end on this filter."""
    meets = model.margin and verdict.holds and verdict.objective < 1 - GAP_NOISE * verdict.noise
    return bool(meets and relay.is_content(candidate.bound, verdict.objective))


def is_settled(model: Model, candidate: Candidate, verdict: Verdict, tol: float) -> bool:
    """Whether the conditions hold, the gap is closed, and a margin is clearly met or clearly not."""
    bound = max(candidate.bound, model.least)
    if not verdict.holds:
        return False
    if model.margin and bound <= 1 and not all(c.judge(verdict.inspection).holds for c in model.margin):
        return False
    if model.at_floor(candidate, verdict) or candidate.resolution == math.inf:
        return True
    allowed = tol * abs(bound) / 2 + max(tol * abs(bound) / 2, GAP_NOISE * verdict.noise + candidate.resolution)
    # A filter that beats the bound shows the bound to be wrong.
    return bound > -math.inf and abs(verdict.objective - bound) <= min(allowed, max(abs(bound), candidate.resolution))


def realise(
    model: Model, candidate: Candidate, verdict: Verdict, careful: bool, deadline: Deadline
) -> tuple[Array, Verdict]:
    """A candidate's taps, and the check of those very taps."""
    response, final = verdict.inspection.response, model.realised(verdict, careful, deadline)
    return final.taps, verdict if final is response else model.check(Inspection(final, candidate.extras))
