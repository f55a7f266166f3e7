"""The one search over whole numbers, such as lengths."""

import math
from collections.abc import Callable, Iterable, Iterator

from optfir.design import Design
from optfir.engine import Model
from optfir.errors import LengthError
from optfir.report.records import Trial
from optfir.search.trials import MOST_UNDECIDED, Search

BOLDER = 1.5  # by which the step grows, once predictions keep falling short
PREDICTIONS = 4  # that must halve the open range, or the search bisects


def allowed(search: Search, probes: Iterable[int]) -> dict[int, Model]:
    """Of a value for each parity, those at which the terms can be stated, with their models."""
    models, refusals = {}, []
    for value in probes:
        problem = search.problem_at(value)
        try:
            models[value] = problem._model()
        except LengthError as error:
            if error.rules_out == "search":
                raise
            refusals.append(error)
            search.notes.append(
                f"{'Odd' if (problem._resolved().numtaps or 0) % 2 else 'Even'} lengths are ruled out, as here: {error}"
            )
    if not models:
        raise refusals[0]
    return models


class Lengths:
    """The hardest value that passes, on some *ladders*: ranges that all run from harder values to easier ones.

    A failure rules out the harder values of its own ladder. Odd and even lengths are a ladder each, since 33 taps can
    pass where 34 fail. With no trials yet, it begins at `start`, and expects `slope` nepers of margin for each unit.
    """

    def __init__(self, search: Search, ladders: list[range], start: int = 0, slope: float = 0.0) -> None:
        self._search, self._ladders, self._start, self._slope = search, ladders, start, slope
        self._sign = 1 if ladders[0].step > 0 else -1
        self._widths: list[float] = []  # of the range that was open at each prediction
        self._short = 0  # predictions that failed before anything passed

    def run(self, watch: Callable[[], None] = lambda: None) -> Design | None:
        """The design at the value found, or None if all fail. While nothing has passed, `watch` may give up."""
        search = self._search
        search.relay.is_hasty = True
        while True:  # each trial is of a new value, and the open range keeps halving
            passed = (trial.value for trial in search.trials.values() if trial.passed)
            search.best = min(passed, key=lambda value: self._sign * value, default=None)
            ranges = list(filter(None, self._open()))
            undecided = [trial for trial in search.trials.values() if any(trial.value in r for r in ranges)]
            untried = [r for r in ranges if any(value not in search.trials for value in r)]
            if not untried or len(undecided) >= MOST_UNDECIDED:
                break
            if search.best is None:
                watch()
            self._attempt(untried)
        if search.best is None:
            if undecided:
                raise search.failure(undecided[-1])
            return None
        search.doubts += self._doubts(ranges, undecided)
        return search.finish(search.best)

    def _open(self) -> Iterator[range]:
        """Of each ladder, the values that would beat the best, and that no failure covers."""
        best, sign = self._search.best, self._sign
        for ladder in self._ladders:
            failed = [int(t.value) for t in self._search.trials.values() if t.passed is False and t.value in ladder]
            start = max(failed, key=ladder.index) + ladder.step if failed else ladder.start
            yield range(
                start, ladder.stop if best is None else sign * min(sign * int(best), sign * ladder.stop), ladder.step
            )

    def _attempt(self, ranges: list[range]) -> None:
        """Try the open value that is nearest to where the margin is expected to reach 1."""
        search, sign = self._search, self._sign
        trials = list(search.trials.values())
        # One parity can be far behind the other, so once it is settled its trials no longer guide.
        own = [trial for trial in trials if any((trial.value - r.start) % r.step == 0 for r in ranges)]
        trials = own if len(own) > 1 else trials
        guess = search.crossing(trials, abs(ranges[0].step), self._slope)
        if not trials:
            target, is_blind = float(self._start), not self._slope
        elif search.best is None:
            target, is_blind = self._beyond(max(trial.value for trial in trials), guess)
        else:
            target, is_blind = self._between(trials, ranges, sign * search.best, guess), False
        # The answer and the two values before it are all needed, and a failure is the quicker to decide.
        aim = sign * (math.ceil(sign * target) - bool(trials and not is_blind))
        nearby: list[int] = []
        for open_range in ranges:
            index = (aim - open_range.start) // open_range.step
            index = min(max(index, 0), open_range.index(open_range[-1]))
            nearby += open_range[max(index - MOST_UNDECIDED, 0) : index + MOST_UNDECIDED + 1]
        value = min(set(nearby) - set(search.trials), key=lambda value: abs(sign * (value - aim) - 0.1))
        search.attempt(value, exact=is_blind)

    def _beyond(self, longest: float, guess: float | None) -> tuple[float, bool]:
        """While nothing has passed: the next length, and whether it is a mere doubling, whose trend must be exact."""
        if guess is None or not longest - 2 < guess < 2 * longest:
            return 2 * longest + 1, True
        self._short += 1
        return min(longest + max(guess - longest, 1) * BOLDER ** max(self._short - 2, 0), 2 * longest + 1), False

    def _between(self, trials: list[Trial], ranges: list[range], easy: float, guess: float | None) -> float:
        """The prediction, or the middle if predictions have gone astray. Times the sign, values rise to `easy`."""
        sign = self._sign
        failed = [sign * t.value for t in trials if t.passed is False and sign * t.value < easy]
        hard = max([*failed, min(sign * r.start for r in ranges) - 1])
        self._widths.append(easy - hard)
        is_slow = len(self._widths) > PREDICTIONS and self._widths[-1] > self._widths[-1 - PREDICTIONS] / 2
        if guess is None or is_slow or not hard - 2 < sign * guess < easy + 2:
            return sign * (hard + easy) / 2
        return guess

    def _doubts(self, ranges: list[range], undecided: list[Trial]) -> Iterator[str]:
        if undecided:
            name, values = self._search.parameter, ", ".join(map(str, sorted(trial.value for trial in undecided)))
            hardest = min((r.start for r in ranges), key=lambda value: self._sign * value)
            yield (
                f"The search could not decide {name} = {values}. This design is the best that passed; "
                f"the best possible may be at {name} = {hardest}, and is no further."
            )
