"""Making sure that no guess at the scale of a user's rows hid better filters, and so overstated the bound."""

from collections.abc import Callable, Hashable
from contextlib import suppress

from optfir.engine.model.state import Trust
from optfir.engine.signals import NoSolution, Stalled, Unbounded
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.engine.steps.cone.programme import Programme
from optfir.engine.steps.cone.solution import Solution
from optfir.engine.steps.cone.stack import Stack
from optfir.support.values import Array

LEAST_BACK_OFF = 1e-7  # so that no other solution gains by missing a bound within its solver's tolerance


class Audit:
    """Other solves of one round, none of which may beat its `solution`'s bound. `solve` must be sharp."""

    def __init__(
        self, solution: Solution, solve: Callable[[Programme], tuple[Array, Array]], noise_multiple: float
    ) -> None:
        self._solution, self._solve, self._noise_multiple = solution, solve, noise_multiple
        self._bound = solution.bound()

    def result(self, sample: Callable[[Trust], Stack]) -> Solution:
        """The same solution, in doubt if nothing confirms it; or a better one.

        Rows that seem not to bind can be left out, or else stated at a wide scale. At that scale a tiny bound leaves
        no room, but then that bound shows the narrow scale to be right for the rows that it hems in.
        """
        solution, doubted = self._solution, self._solution.doubted()
        if self._stands_without(solution, doubted):
            return solution
        if wide := self._solved(sample(lambda author: author not in doubted)):
            return wide if wide.cost < self._bound else solution
        unhemmed = solution.unhemmed(doubted)
        if any(families.size for families in unhemmed.values()):
            hemmed = self._solved(solution.problem.stack.without(unhemmed))
            solution.is_in_doubt = not hemmed or hemmed.cost < self._bound
        return solution

    def _stands_without(self, solution: Solution, authors: set[Hashable]) -> bool:
        """Whether the bound holds without some authors' rows, and without any that come into doubt then."""
        if not authors:
            return True
        looser = self._solved(solution.problem.stack.without(dict.fromkeys(authors)))
        return looser is not None and looser.cost >= self._bound and self._stands_without(looser, looser.doubted())

    def _solved(self, stack: Stack) -> Solution | None:
        problem = Conditioned(stack, self._solution.problem.box, True, self._noise_multiple)
        back_off = max(self._solution.back_off, LEAST_BACK_OFF)
        with suppress(NoSolution, Stalled, Unbounded):
            return Solution(problem, back_off, *self._solve(problem.programme(back_off)))
        return None
