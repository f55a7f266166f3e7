"""A chain in integers: a binary point for each stage, and the check of the whole."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from optfir.cascade import Cascade, peak_gain
from optfir.design import Design
from optfir.engine import compile_model
from optfir.errors import SpecificationError
from optfir.report.records import Q_POINTS, FixedPoint, finest
from optfir.report.rows import shortfall
from optfir.search.multistage.finish import behind_the_others, noted, rechecked
from optfir.search.multistage.outline import ANY_LENGTH
from optfir.search.quantizer import MAX_BITS, Quantizer, most_fraction_bits, rounded
from optfir.support.deadline import Deadline
from optfir.support.notices import silenced, warn
from optfir.support.values import Array
from optfir.units import to_db

MOST_SEARCHED, LONGEST_SEARCHED = 400, 20_000  # taps of a stage, and of the chain: past either, rounding has to do
HOPELESS = 30  # times a tolerance: no search makes up for rounding that misses by more
NOTABLE_GAIN = 2  # a stage's peak gain, over the chain's, that costs a bit
FINER = (
    "These binary points are finer than a {bits}-bit Q format's, at which the terms were missed; a CMSIS-DSP header "
    "takes the next wider format."
)

Points = tuple[int, ...]


class ChainQuantizer:
    """One chain, at any word length."""

    def __init__(self, cascade: Cascade) -> None:
        self._cascade, problem = cascade, cascade.problem
        model = compile_model(problem._basis(ANY_LENGTH), problem.minimize, problem.subject_to, designing=False)
        self._equalities = {condition.entry.label for condition in model.exact}
        self._rounded = cache(self._rounded_to)

    def run(self, bits: int, points: list[int] | None, deadline: Deadline) -> Cascade:
        """The best chain found, with a warning if it misses a term."""
        options = self._options(bits) if points is None else [self._allowed(bits, points)]
        return self._delivered(self._best(bits, options, deadline), bits)

    def shortest(self, deadline: Deadline) -> Cascade:
        """The chain in the shortest word found to meet the terms."""
        bits = self._enough(2) or MAX_BITS
        best = self._best(bits, self._options(bits), deadline)
        while bits > 2 and self._met(
            shorter := self._best(bits - 1, self._options(bits - 1), Deadline(deadline.remaining / 2))
        ):
            best, bits = shorter, bits - 1
        return self._delivered(best, bits)

    def _options(self, bits: int) -> list[Points]:
        """The points at which a Q format runs every stage; and then, if they differ, the finest that the taps allow."""
        stages, point = self._cascade.stages, next((point for point in Q_POINTS if bits <= point + 1), math.inf)
        most = tuple(most_fraction_bits(stage.taps, bits) for stage in stages)
        if point == math.inf or any(min(stage.up, stage.down) > 1 for stage in stages):  # it needs a loop of its own
            return [most]
        point = max(int(point), 15)  # narrower words run in Q15, which has the functions that change the rate
        return list(
            dict.fromkeys([tuple(min(m, finest(point, s.up)) for m, s in zip(most, stages, strict=True)), most])
        )

    def _allowed(self, bits: int, points: list[int]) -> Points:
        most = self._options(bits)[-1]
        if len(points) != len(most):
            raise SpecificationError(
                f"fraction_bits has {len(points)} entries; give one, or one for each of {len(most)} stages."
            )
        for number, (point, limit) in enumerate(zip(points, most, strict=True), 1):
            if point > limit:
                raise SpecificationError(
                    f"stage {number} overflows {bits} bits with {point} after the point. Leave fraction_bits out, or "
                    f"give up to {list(most)}."
                )
        return tuple(points)

    def _enough(self, least: int) -> int | None:
        """A short word, from `least` bits up, at which rounding meets the terms."""
        while least <= MAX_BITS:
            if self._met(chain := self._rounded(least, self._options(least)[-1])):
                return least
            least += max(int(math.log2(1 + self._miss(chain)) / 2), 1)  # a bit halves the error, more or less
        return None

    def _best(self, bits: int, options: list[Points], deadline: Deadline) -> Cascade:
        """The first chain that passes, or else the best at the first points."""
        results = []
        for done, points in enumerate(options):
            best = self._rounded(bits, points)
            if not self._met(best) and self._miss(best) < HOPELESS and len(best.taps) <= LONGEST_SEARCHED:
                best = self._searched(best, bits, points, Deadline(deadline.remaining / (len(options) - done)))
            if self._met(best):
                return noted(best, *[FINER.format(bits=bits)] * done)
            results.append(best)
        return results[0]

    def _rounded_to(self, bits: int, points: Points) -> Cascade:
        stages = self._cascade.stages
        chain = _with_taps(
            self._cascade, [rounded(stage.taps, point) for stage, point in zip(stages, points, strict=True)]
        )
        words = (FixedPoint(bits, point, False, None, chain.report.objective, chain.ok) for point in points)
        return replace(chain, stages=tuple(replace(s, fixed_point=w) for s, w in zip(chain.stages, words, strict=True)))

    def _searched(self, chain: Cascade, bits: int, points: Points, deadline: Deadline) -> Cascade:
        """Search each stage's integers behind the others', from the lowest rate up, for as long as that helps."""
        order = sorted(range(len(points)), key=lambda index: -chain.stages[index].stretch)
        order, before = [index for index in order if len(chain.stages[index].taps) <= MOST_SEARCHED], None
        while chain is not before:
            before = chain
            for index in order:
                if self._met(chain) or deadline.remaining <= 0:
                    return chain
                stages, real = [(stage.taps, stage.stretch) for stage in chain.stages], self._cascade.stages[index]
                # A SpecificationError here is a size limit, or a null of the other stages.
                with silenced(), suppress(SpecificationError):
                    problem = behind_the_others(chain.problem._without_objective(), stages, index, real._is_halfband)
                    design = Design(real.taps, problem, replace(chain.report, lower_bound=None))
                    seconds = Deadline(deadline.remaining / len(order))
                    found = Quantizer(design).run(bits, points[index], seconds, any_will_do=True)[0].taps
                    trial = _with_taps(chain, [found if i == index else taps for i, (taps, _) in enumerate(stages)])
                    chain = min(chain, trial, key=lambda one: (not self._met(one), self._miss(one)))
        return chain

    def _met(self, chain: Cascade) -> bool:
        """Whether it meets every term but the equalities, which integers may be unable to."""
        return all(row.ok or row.term in self._equalities for row in chain.report.rows)

    def _miss(self, chain: Cascade) -> float:
        """By how much its worst term misses, relative to what that allows."""
        rows = (row for row in chain.report.rows if not row.ok and row.term not in self._equalities)
        return max(
            (abs((row.achieved or 0) - (row.required or 0)) / (abs(row.required or 0) or 1) for row in rows), default=0
        )

    def _delivered(self, chain: Cascade, bits: int) -> Cascade:
        missed = [shortfall(row) for row in chain.report.rows if not row.ok]
        cautions = [f"{bits}-bit taps miss: {'; '.join(missed)}. {' '.join(self._advice(chain, bits))}".strip()] * bool(
            missed
        )
        cautions += [caution for caution in self._cascade.report.warnings if not self._cascade.stages[0].fixed_point]
        warn(*(warnings := tuple(dict.fromkeys([*cautions, *chain.report.warnings]))))
        return replace(chain, report=replace(chain.report, warnings=warnings))

    def _advice(self, chain: Cascade, bits: int) -> list[str]:
        if self._met(chain):
            return ["Integers cannot meet such an equality."]
        gains = np.array([peak_gain(stage.taps) for stage in self._cascade.stages]) / (
            peak_gain(self._cascade.taps) or 1
        )
        enough = self._enough(bits + 1)
        advice = [f"Use {enough} bits, at which rounding passes; minimum_bits may find fewer."] if enough else []
        if gains.max() > NOTABLE_GAIN:
            advice.insert(
                0,
                f"Stage {gains.argmax() + 1} has a gain of {to_db(gains.max()):.0f} dB, to make up for the others' "
                "droop, which magnifies their rounding and coarsens its own.",
            )
            advice.append("A single filter, from minimum_order with a few taps to spare, has no such gain.")
        return advice


def _with_taps(chain: Cascade, taps: list[Array]) -> Cascade:
    stages = (replace(stage, taps=own) for stage, own in zip(chain.stages, taps, strict=True))
    return rechecked(replace(chain, stages=tuple(stages)))
