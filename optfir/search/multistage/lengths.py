"""The shortest lengths at which one plan passes."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

from optfir.search.multistage.plans import Link, Plan, cost_of

Lengths = tuple[int, ...]
Attempt = Callable[[Lengths], tuple[bool, float]]
"""Whether some lengths pass, and the ratio of error to tolerance that they can reach."""

MOST_GROWTHS = 10
LEAST_GROWTH = 0.03  # of each length, since the margin does not say which stage is short
BOLDEST = 1.0  # nepers of margin that one growth tries to make up
FIRST_CUT = 0.04  # of a length: about the error of its estimate
NEAR = 1.3  # a margin that a change of parity can make up
ROOMY = 0.5  # a margin that is worth a longer stride


def grow(
    plan: Plan, estimates: Sequence[float], slopes: Sequence[float], attempt: Attempt, most: float
) -> tuple[Lengths, bool]:
    """Lengthen all the stages until they pass, or would cost more than `most`. Says which it was."""
    lengths = tuple(map(Link.length, plan, estimates))
    for _ in range(MOST_GROWTHS):
        passed, margin = attempt(lengths)
        if passed:
            return lengths, True
        nepers = min(math.log(max(margin, 1)), BOLDEST)
        estimates = [n + max(s * nepers, LEAST_GROWTH * n + 0.3) for n, s in zip(estimates, slopes, strict=True)]
        lengths = tuple(map(Link.length, plan, estimates))
        if cost_of(plan, lengths) > most:
            break
    return lengths, False


def shorten(plan: Plan, lengths: Lengths, known: Sequence[int | None], attempt: Attempt) -> Lengths:
    """Shorten each stage in turn until none gives way. `known` has the least that each needed in other plans."""
    before = None
    while lengths != before:
        before = lengths
        for index, least in enumerate(known):
            lengths = _shorten(plan, lengths, index, attempt, least)
    return lengths


def _shorten(plan: Plan, lengths: Lengths, index: int, attempt: Attempt, known: int | None = None) -> Lengths:
    """Shorten one stage as far as it goes, or to the least length `known`: in growing strides, then by bisection."""
    if known and attempt(trial := _with(lengths, {index: min(known, lengths[index])}))[0]:
        return trial
    link, failed = plan[index], 0
    stride = max(1, int(FIRST_CUT * lengths[index] / link.step))
    while lengths[index] > link.shortest:
        numtaps = max(lengths[index] - stride * link.step, failed + link.step, link.shortest)
        is_last = numtaps >= lengths[index]
        if is_last:  # the other parity has failed, which says little of this one
            numtaps = lengths[index] - 2
            if link.step > 1 or numtaps < link.shortest:
                break
        trial = _with(lengths, {index: numtaps})
        passed, margin = attempt(trial)
        if passed:
            lengths, failed = trial, 0 if is_last else failed
            stride += (stride + 1) // 2 if stride > 1 or margin < ROOMY else 0
        elif is_last:
            break
        else:
            failed, stride = numtaps, max(1, (lengths[index] - numtaps) // link.step // 2)
    return lengths


def trade(plan: Plan, lengths: Lengths, attempt: Attempt) -> Lengths:
    """Move taps between stages, for as long as that saves anything."""
    while True:
        for other, trial in _trades(plan, lengths):
            passed, margin = attempt(trial)
            if not passed and margin < NEAR and plan[other].step == 1 and trial[other] > plan[other].shortest:
                passed, _ = attempt(trial := _with(trial, {other: trial[other] - 1}))  # the better parity, perhaps
            if passed:
                lengths = _shorten(plan, trial, other, attempt)
                break
        else:
            return lengths


def _trades(plan: Plan, lengths: Lengths) -> Iterator[tuple[int, Lengths]]:
    """Change a stage a little, and give the next or the last the most taps that still cost less in all."""
    last = len(plan) - 1
    for steps, index in product((-1, -2, 1), range(last)):
        link = plan[index]
        numtaps = lengths[index] + steps * link.step
        saving = link.cost(lengths[index]) - link.cost(numtaps)
        for other in sorted({index + 1, last}):
            taker = plan[other]
            price = taker.cost(taker.step) - taker.cost(0)
            length = lengths[other] + taker.step * (math.ceil(saving / price - 1e-9) - 1)
            if numtaps >= link.shortest and length >= taker.shortest:
                yield other, _with(lengths, {index: numtaps, other: length})


def _with(lengths: Lengths, changes: dict[int, int]) -> Lengths:
    return tuple(changes.get(index, numtaps) for index, numtaps in enumerate(lengths))
