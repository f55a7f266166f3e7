"""Trying plans in the order of their estimates, for as long as they promise a saving."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice

from optfir.cascade import MAX_SPAN
from optfir.report.rows import Report
from optfir.search.multistage import finish
from optfir.search.multistage.chain import Chain, Shape, equivalent_length
from optfir.search.multistage.joint import refinements
from optfir.search.multistage.lengths import Attempt, Lengths, grow, shorten, trade
from optfir.search.multistage.outline import Outline
from optfir.search.multistage.plans import Plan, Planner, cost_of
from optfir.support.deadline import Deadline

MAX_UNKNOWNS = 1500  # each joint step then takes seconds
QUICK_UNKNOWNS = 250  # the first plan is no larger if it can be, so that there is soon something to return
MOST_LISTED = 400  # plans looked through for the next one to try
PATIENCE = 8  # plans in a row that save nothing
PROMISING = 1.1  # times the best cost: an estimate that is worth a try
CLOSE = 1.03  # and a result that moving taps between its stages may bring under it
OVERGROWN = 1.4  # times the best cost: lengths that shortening will not bring back under it
BUDGET = 900  # of `_work`, about 15 s: once it is spent, only a plan that promises a clear saving is tried
CLEAR_SAVING = 0.95
CHANCES = 2  # for one trial's chains to meet the user's own terms, a step apart
UNSOLVED = 4.0  # the margin that stands for a step with no solution


@dataclass(frozen=True)
class Found:
    """A chain that meets the problem."""

    cost: float
    plan: Plan
    chain: Chain
    report: Report


class Explorer:
    """The search for a chain that costs less than `to_beat`. It calls `tell` with that cost after each trial."""

    def __init__(self, outline: Outline, planner: Planner, to_beat: float, tell: Callable[[float], None]) -> None:
        self._outline, self._planner, self._to_beat, self._tell = outline, planner, to_beat, tell
        self._tried: list[Plan] = []
        self._spent = 0.0
        self.best: Found | None = None

    def run(self, deadline: Deadline) -> None:
        """Search until nothing promises more, or raise `OutOfTime`."""
        idle = 0
        while idle < PATIENCE and (plan := self._next()):
            self._tried.append(plan)
            before = self.best
            self._explore(plan, cache(partial(self._attempt, plan, deadline)))
            idle = idle + 1 if self.best is before else 0

    def _next(self) -> Plan | None:
        sizes = {}
        for cost, plan in islice(self._planner.ranked(), MOST_LISTED):
            if cost > (CLEAR_SAVING if self.best and self._spent > BUDGET else PROMISING) * self._to_beat:
                break
            shapes = self._shapes(plan, tuple(link.length(self._planner.estimate(link)) for link in plan))
            if plan not in self._tried and _fits(shapes):
                sizes[plan] = _unknowns(shapes)
                if self.best or sizes[plan] <= QUICK_UNKNOWNS:
                    return plan
        return min(sizes, key=sizes.__getitem__, default=None)

    def _explore(self, plan: Plan, attempt: Attempt) -> None:
        planner = self._planner
        estimates, slopes = [planner.estimate(link) for link in plan], [planner.slope(link) for link in plan]
        lengths, passed = grow(plan, estimates, slopes, attempt, OVERGROWN * self._to_beat)
        if passed:
            lengths = shorten(plan, lengths, [planner.found.get(link) for link in plan], attempt)
            if cost_of(plan, lengths) < CLOSE * self._to_beat:
                lengths = trade(plan, lengths, attempt)
        planner.learn(plan, lengths, passed)

    def _attempt(self, plan: Plan, deadline: Deadline, lengths: Lengths) -> tuple[bool, float]:
        """A chain that would be the best so far passes only once it meets the user's own terms."""
        self._tell(self._to_beat)
        shapes, cost = self._shapes(plan, lengths), cost_of(plan, lengths)
        margin, chances = UNSOLVED, CHANCES
        for progress in refinements(self._outline, shapes, deadline) if _fits(shapes) else ():
            self._spent += _work(shapes)
            margin = progress.forecast or (0.0 if progress.passes else UNSOLVED)
            if not progress.passes:
                continue
            if cost >= self._to_beat * (1 - 1e-12):
                return True, margin
            if met := finish.verified(self._outline, progress.chain, deadline):
                self.best, self._to_beat = Found(cost, plan, *met), cost
                return True, margin
            if not (chances := chances - 1):
                break
        return False, margin

    def _shapes(self, plan: Plan, lengths: Lengths) -> tuple[Shape, ...]:
        pairs = zip(plan, lengths, strict=True)
        return tuple(Shape(numtaps, link.stretch, link.halfband, self._outline.fs) for link, numtaps in pairs)


def _unknowns(shapes: tuple[Shape, ...]) -> int:
    return sum(shape.basis.size for shape in shapes)


def _work(shapes: tuple[Shape, ...]) -> float:
    """The time of one joint step, over that of a small one. Unlike a clock, it gives every machine the same result."""
    return 1 + equivalent_length(shapes) / 5000 + (_unknowns(shapes) / 150) ** 2


def _fits(shapes: tuple[Shape, ...]) -> bool:
    return equivalent_length(shapes) <= MAX_SPAN and _unknowns(shapes) <= MAX_UNKNOWNS
