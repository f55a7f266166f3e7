"""Seeing a ripple on top of a large objective, as when a user minimises t ≈ 1 with 1/t ≤ A ≤ t.

A relative gap is blind to it. So the problem is solved again, less the part of the objective that is constant.
"""

from collections.abc import Callable
from dataclasses import replace

from optfir.engine.loop import Outcome
from optfir.engine.model.measures import Constant
from optfir.engine.model.model import Model

BLIND = 10  # times tol: a gap this large against the ripple is worth another solve
COARSE = 0.01  # one that stays this large is worth a note
MOST_SOLVES = 2  # each shows a ripple some 1e4 times smaller, and round-off is then near


def sharpened(outcome: Outcome, run: Callable[[Model], Outcome], tol: float) -> Outcome:
    """A success whose gap is small against any ripple that its objective stands for, or else has a note."""
    model = outcome.model
    for solves in range(MOST_SOLVES + 1):
        assert outcome.candidate and outcome.verdict
        objective, ripple = outcome.verdict.objective, _ripple(outcome)
        gap = objective - outcome.bound
        if not 0 < BLIND * ripple < abs(objective) or gap <= BLIND * tol * ripple:
            return outcome
        if solves == MOST_SOLVES:
            break
        offset = objective - ripple
        again = run(replace(model, measures=[*model.measures, Constant(-offset)]))
        if again.failure or not again.verdict or again.verdict.objective - again.bound > gap / 2:
            break
        verdict, rounds = model.check(again.verdict.inspection), outcome.rounds + again.rounds
        outcome = replace(again, model=model, verdict=verdict, bound=again.bound + offset, rounds=rounds)
    if outcome.candidate and gap > COARSE * ripple:
        outcome.candidate.notes += (
            f"The objective is within {gap:.2g} of its bound, but stands for a ripple of only {ripple:.2g}, which may "
            "be far from the least. Minimise the ripple itself, as r in cp.abs(fir.amplitude(f) - 1) <= r.",
        )
    return outcome


def _ripple(outcome: Outcome) -> float:
    """How much the terms that bound the objective's variables vary from entry to entry, in its units."""
    assert outcome.verdict
    variables = {key for measure in outcome.model.measures for key in measure.variables if not key.whole.any()}
    total = 0.0
    for condition in outcome.model.conditions:
        if variables and variables & set(condition.variables) and condition.entry in outcome.prices:
            with condition.entry:
                total += outcome.prices[condition.entry].rate * condition.spread(outcome.verdict.inspection)
    return total
