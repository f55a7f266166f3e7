"""A change of rate by any ratio: the ways to split it into sections, and the check of the whole."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import islice, product

import numpy as np

from optfir import units
from optfir.cascade import MAX_SPAN, Cascade, Stage, slowings
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report.distortion import Resampling
from optfir.report.rows import Report
from optfir.search.multistage.finish import noted, rechecked
from optfir.search.multistage.search import CLEARLY, NOT_CONVEX, OUT_OF_TIME
from optfir.search.multistage.sections import Part, Section
from optfir.support import values
from optfir.support.deadline import Deadline
from optfir.support.notices import progress_bar, silenced
from optfir.terms.band_constraints import PassbandRipple, StopbandBound

MAX_TERMS = 1 << 21  # the product of the ratio's two terms: the check visits as many frequencies
DEEPEST_DB = 240  # the sum of a tone's images then stands clear of their round-off
SAME_RATIO = 1e-12  # relative: what rates typed as floats may be off by
INNER_FACTORS = (1, 2, 3, 4, 6, 8, 16, 32, 64)  # whole changes of rate next to the lower rate
WIDEST_FRACTION = 4  # a fraction beyond this is dearer than one that leaves more to a whole section
LEAST_SHARE = 0.05  # of the tolerances, for any section
PROMISING = 0.97  # times the best cost: an estimate that is worth a try
MOST_PLANS = 3
TUNINGS = 4  # designs of one plan's last section, each with the slack that the check found in the one before
USABLE = 0.99  # of each tolerance: the rest is for rounding the taps, and costs a thousandth of them
SNUG = 0.97  # of the distortion allowed: a sum this near leaves no tap to save
WORTHWHILE = 0.002  # of the cost: a saving after which another design is tried
SINGLE_SHARE = 0.3  # of the time, for a single stage that a chain should beat
SPAN_SHARE = 0.85  # of the longest span: an estimate up to this leaves room for its error
PLANS_SHARE = 0.85  # of the time limit: the rest is for the last check, or for a window
FARROW = (
    "For such a ratio use a Farrow filter, which computes each output's delay: see ForAll. Or take a nearby ratio of "
    "small terms."
)
WINDOWED = "No optimal design passed in time, so this is a Kaiser window; a larger time_limit may find a cheaper chain."

Plan = tuple[Section, ...]


def resampler(
    input_rate: float,
    output_rate: float,
    passband: float,
    *,
    attenuation_db: float = 100,
    ripple_db: float = 0.01,
    allow_aliasing: bool = False,
    time_limit: float | None = 60,
) -> Cascade:
    """The chain with the fewest multiplications found that takes a signal from one rate to another.

    Parameters
    ----------
    input_rate, output_rate : float
    passband : float
        Its edge, in the rates' units, under half the lower rate.
    attenuation_db : float
        For any unit tone, all else in the output together is at least this far down.
    ripple_db : float
        Peak to peak, over the passband.
    allow_aliasing : bool
        The attenuation then holds for tones in the passband. Of any other tone, only what lands in the passband
        counts. That saves up to half the cost.
    time_limit : float or None
        In seconds. When it runs out, the best chain so far is returned, with a note.

    Raises
    ------
    SpecificationError
        A rate is not positive, the lower rate cannot hold the passband, or the ratio's terms are too large.

    Examples
    --------
    >>> chain = resampler(48_000, 32_000, 10_000, attenuation_db=60, ripple_db=0.1)
    >>> chain.ok, chain.filter(np.ones(300))[100].round(1).item()
    (True, 1.0)
    """
    deadline = deadline_of(time_limit)
    rates = values.positive(input_rate, "input_rate"), values.positive(output_rate, "output_rate")
    wanted = Resampling(passband, attenuation_db, allow_aliasing)
    with progress_bar("searching stages", " chains", True) as bar, silenced():
        search = _Search(rates, wanted, values.positive(ripple_db, "ripple_db"), bar.update)
        return search.run(Deadline(PLANS_SHARE * deadline.seconds))


def _ratio(low: float, high: float) -> Fraction:
    """The higher rate over the lower, in lowest terms."""
    if high / low > MAX_SPAN:
        raise SpecificationError(f"the ratio is {high / low:,.0f}, but the limit is {MAX_SPAN:,}; use two resamplers.")
    ratio = Fraction(high / low).limit_denominator(math.isqrt(int(MAX_TERMS * low / high)))
    if abs(ratio * low / high - 1) > SAME_RATIO:
        raise SpecificationError(
            f"the ratio of {high:.12g} to {low:.12g} has terms that are too large: their product may be up to "
            f"{MAX_TERMS:,}, as in {ratio.numerator}/{ratio.denominator}. {FARROW}"
        )
    return ratio


class _Search:
    """A plan has up to three sections. From the lower rate: a sharp whole ratio, a fraction, a gentle whole ratio."""

    def __init__(
        self, rates: tuple[float, float], wanted: Resampling, ripple_db: float, tell: Callable[[], object]
    ) -> None:
        low, high = sorted(rates)
        ratio, edge = _ratio(low, high), wanted.passband
        if edge > low / 2 or (edge == low / 2 and ratio > 1):
            raise SpecificationError(
                f"passband is {edge:.10g}, but the lower rate of {low:.10g} holds only what is under {low / 2:.10g}. "
                f"Give the edge in the rates' units, with room for a transition: {0.45 * low:.10g}, say."
            )
        self._wanted, self._ripple_db, self._ripple = wanted, ripple_db, USABLE * units.ripple_db_to_delta(ripple_db)
        self._leak = USABLE * units.attenuation_db_to_delta(wanted.attenuation_db)
        if min(self._leak, self._ripple) < USABLE * units.attenuation_db_to_delta(DEEPEST_DB):
            raise SpecificationError(
                f"attenuation_db is {wanted.attenuation_db:g} and ripple_db {ripple_db:g}, but round-off drowns errors "
                f"that are over {DEEPEST_DB} dB down; ask for less."
            )
        stop = low - edge if wanted.allow_aliasing else low / 2
        self._whole = Section(low, ratio, rates[0] < rates[1], edge, stop, wanted.allow_aliasing)
        self._numtaps = self._whole.numtaps(self._ripple, self._leak) if ratio > 1 else 1
        if self._numtaps > MAX_SPAN * SPAN_SHARE:
            raise SpecificationError(
                f"the chain would span about {self._numtaps:,.0f} samples, too near the limit of {MAX_SPAN:,}. Narrow "
                f"the passband, which widens the transition. {FARROW * (ratio.denominator > 1)}".strip()
            )
        self._work = cache(lambda section: section.work(self._ripple, self._leak))
        self._tell, self._was_hurried = tell, False

    def run(self, deadline: Deadline) -> Cascade:
        """A single stage first, so that there is soon something to return, and then the plans that promise most."""
        if self._whole.ratio == 1:
            return replace(self._checked([(np.ones(1), 1, 1, 1)]), single_is_estimate=False)
        single = (replace(self._whole, gapped=self._whole.gapped and self._whole.ratio.denominator == 1),)
        plans = sorted(self._plans(), key=self._estimate)[:MOST_PLANS]
        is_beaten = bool(plans) and self._estimate(plans[0]) < CLEARLY * self._estimate(single)
        seconds = Deadline(deadline.remaining * (SINGLE_SHARE if is_beaten else 1))
        found = self._passing(single, seconds, 1 if is_beaten else TUNINGS)
        single_cost = min((chain.cost for chain in found), default=None)
        for plan in plans:
            if self._estimate(plan) < PROMISING * min((chain.cost for chain in found), default=math.inf):
                found += self._passing(plan, deadline, TUNINGS)
        if not found:
            return self._windowed()
        best = min(found, key=lambda chain: (round(chain.cost, 9), len(chain.stages)))
        if single_cost:
            single_cost = min(single_cost, best.cost) if len(best.stages) == 1 else single_cost
            best = replace(best, single_cost=single_cost, single_is_estimate=False)
        return noted(best, NOT_CONVEX, *[OUT_OF_TIME] * (self._was_hurried or deadline.remaining <= 0))

    def _plans(self) -> Iterator[Plan]:
        """Every plan but the single stage."""
        ratio = self._whole.ratio
        if ratio.denominator == 1:
            yield (replace(self._whole, staged=True),)
            return
        outers = [factor for factor in range(1, math.ceil(ratio)) if ratio.numerator % factor == 0]
        for inner, outer in product(INNER_FACTORS, outers):
            fraction = ratio / inner / outer
            is_one_filter = math.gcd(fraction.denominator, outer) == 1
            span = self._numtaps * inner * fraction.numerator * outer / ratio.numerator
            is_balanced = outer == 1 or (fraction < WIDEST_FRACTION and inner <= WIDEST_FRACTION)
            if (
                fraction > 1 / 2
                and inner * outer > 1
                and is_one_filter
                and is_balanced
                and span <= MAX_SPAN * SPAN_SHARE
            ):
                yield tuple(self._sections([Fraction(inner), fraction, Fraction(outer)]))

    def _sections(self, ratios: list[Fraction]) -> Iterator[Section]:
        """After the first, a section has only to stop the images of what the first passes."""
        whole, reached = self._whole, Fraction(1)
        for ratio in (ratio for ratio in ratios if ratio != 1):
            rate = whole.inner * reached
            stop = whole.stop if reached == 1 else rate - whole.stop
            yield replace(whole, inner=rate, ratio=ratio, stop=stop, gapped=False, staged=ratio.denominator == 1)
            reached *= ratio

    def _estimate(self, plan: Plan) -> float:
        return sum(map(self._work, plan)) / (self._whole.inner * self._whole.ratio)

    def _passing(self, plan: Plan, deadline: Deadline, tunings: int) -> list[Cascade]:
        """The chains of one plan that pass, but for any whose gain runs away where nothing limits it."""
        found: list[Cascade] = []
        with suppress(SolverError, InfeasibleError, SpecificationError):  # the last is a limit on size
            for count, chain in enumerate(islice(self._chains(plan, deadline), TUNINGS), 1):
                found += [chain] * (chain.ok and self._used(chain) <= 1 and not chain.report.warnings)
                saved = found[-2].cost / found[-1].cost - 1 if len(found) > 1 else math.inf
                if found and (count >= tunings or saved < WORTHWHILE):
                    break
        return found

    def _chains(self, plan: Plan, deadline: Deadline) -> Iterator[Cascade]:
        """Chains of one plan, ever nearer to the distortion allowed.

        The sections share the ripple and the leaked power as they do the work. One, the fraction if there is any, is
        designed last, and then again with whatever slack the check finds.
        """
        works = np.array([self._work(section) for section in plan])
        shares = np.maximum(works / works.sum(), LEAST_SHARE)
        shares /= shares.sum()
        last = next((index for index, section in enumerate(plan) if not section.staged), 0)
        parts: list[list[Part]] = [[] for _ in plan]
        gain = 1 + self._ripple  # what the sections still to come may reach together
        for index, (section, share) in enumerate(zip(plan, shares.tolist(), strict=True)):
            if index != last:
                tolerances = (1 + self._ripple) ** share - 1, self._leak * math.sqrt(share)
                parts[index], ripple = self._designed(section, *tolerances, Deadline(deadline.remaining / 2))
                gain /= 1 + ripple
        section, power = plan[last], float(shares[last])
        while True:
            parts[last], _ = self._designed(section, gain - 1, self._leak * math.sqrt(power), deadline)
            yield (chain := self._checked([part for group in parts[:: 1 if section.rises else -1] for part in group]))
            if (used := self._used(chain)) <= 1 and (used > SNUG or section.staged):
                return
            spare = ((1 + SNUG) / 2 / max(used, 1 / 2)) ** 2
            power *= spare if spare > 1 else max(1 - (1 - spare) / shares[last], 1 / 10)

    def _used(self, chain: Cascade) -> float:
        return (chain.report[-1].achieved or 0) / self._leak

    def _designed(self, section: Section, ripple: float, leak: float, deadline: Deadline) -> tuple[list[Part], float]:
        """A section's stages, and the most ripple that they have."""
        if not section.staged:
            return [section.single(ripple, leak, deadline)], ripple
        chain = section.chain(ripple, leak, deadline)
        self._was_hurried |= OUT_OF_TIME in chain.report.notes
        parts = [(stage.taps, stage.stretch // slowing, stage.up, stage.down) for stage, slowing in chain._placed()]
        return parts, chain.report["PassbandRipple"].achieved or 0.0

    def _windowed(self) -> Cascade:
        for tighter in (0.8, 0.4, 0.1, 0.01):  # Kaiser's formulas are a few dB off, and more when very deep
            if (chain := self._checked([self._whole.windowed(tighter * self._ripple, tighter * self._leak)])).ok:
                return noted(chain, WINDOWED)
        raise SolverError("no chain was found that meets the specification; raise time_limit, or ask for less.")

    def _checked(self, parts: list[Part]) -> Cascade:
        whole, wanted = self._whole, self._wanted
        slowed = slowings([(up, down) for _, _, up, down in parts])
        stages = [
            Stage(taps, spacing * slowing, up=up, down=down)
            for (taps, spacing, up, down), slowing in zip(parts, slowed, strict=True)
        ]
        terms = [PassbandRipple(0, wanted.passband, ripple_db=self._ripple_db)]
        fs = whole.inner * math.prod(stage.up if whole.rises else stage.down for stage in stages)
        stopbands = whole.stopbands() if whole.ratio > 1 else []
        problem = Problem(subject_to=terms, fs=fs).add(
            StopbandBound(lo, hi, attenuation_db=wanted.attenuation_db) for lo, hi in stopbands
        )
        single_cost = self._numtaps / whole.ratio.numerator
        unchecked = Report("", fs, False, (), math.inf)
        self._tell()
        return rechecked(Cascade(tuple(stages), problem, unchecked, whole.rises, single_cost, True, wanted))
