"""The ways to split a filter into stages, cheapest first by estimate."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from optfir.numerics.estimates import herrmann_length
from optfir.search.multistage.lowpass import LOOSEST, Lowpass

MOST_RATIO = 10  # between neighbouring stretches: two smaller steps are cheaper, unless the rate falls as much
OVERLAP = 1.5  # how far past a stage's own Nyquist frequency the stopband may begin
DROOP = 2.0  # nepers that an early stage's passband may fall before it needs taps to hold it up
SHORTEST_HALFBAND = 7  # three taps have no zero among them


@dataclass(frozen=True)
class Link:
    """One stage of a plan, before it has a length."""

    stretch: int
    following: int | None  # the next stage's stretch
    halfband: bool
    flat: bool  # whether only halfbands follow, which cannot make up for a droop
    slowing: int  # the product of the factors down to its low-rate side
    odd: bool  # whether an even length would put a zero in the passband

    @property
    def step(self) -> int:
        """Between the lengths that it may have."""
        return 4 if self.halfband else 2 if self.odd else 1

    @property
    def shortest(self) -> int:
        """The least of them."""
        return SHORTEST_HALFBAND if self.halfband else 3 if self.odd else 2

    def length(self, estimate: float) -> int:
        """The length that it may have nearest to an estimate, rather more than less."""
        return self.shortest + self.step * max(math.ceil((estimate - self.shortest) / self.step - 0.25), 0)

    def cost(self, numtaps: float) -> float:
        """Multiplications per high-rate sample."""
        return ((numtaps + 3) / 2 if self.halfband else numtaps) / self.slowing


Plan = tuple[Link, ...]


def cost_of(plan: Plan, lengths: Sequence[float]) -> float:
    """Multiplications per high-rate sample."""
    return sum(link.cost(numtaps) for link, numtaps in zip(plan, lengths, strict=True))


class Planner:
    """Plans as paths from a stretch of 1 through its multiples.

    The rate falls as early as the next stretch allows, so the stretches decide the factors. A link's length
    owes little to the rest of its plan, so the lengths found for one plan correct the estimates of others.
    """

    def __init__(self, lowpass: Lowpass, factor: int, numtaps: float) -> None:
        self._lowpass, self._factor, self._numtaps = lowpass, factor, numtaps
        self._stop = lowpass.stop()
        self._most = min(OVERLAP / self._stop, 0.999 / (lowpass.edge or 1e-9))
        self._ratios = [ratio for ratio in range(2, int(self._most) + 1) if ratio <= MOST_RATIO or factor % ratio == 0]
        self._formula, self._links = cache(self._by_formula), cache(self._links_from)
        self.found: dict[Link, int] = {}
        self._failed: dict[Link, int] = {}

    def estimate(self, link: Link) -> float:
        """The length that a link should need."""
        return self.found.get(link) or self._failed.get(link) or self._formula(link)

    def slope(self, link: Link) -> float:
        """The taps that it needs for each neper of margin."""
        return max(self._by_formula(link, 1 / math.e) - self._formula(link), 0.1)

    def learn(self, plan: Plan, lengths: Sequence[int], passed: bool) -> None:
        """Take in the shortest lengths that passed, or the longest that did not."""
        known = self.found if passed else self._failed
        for link, numtaps in zip(plan, lengths, strict=True):
            known[link] = min(known.get(link, numtaps), numtaps)

    def ranked(self) -> Iterator[tuple[float, Plan]]:
        """Every plan and its estimated cost, cheapest first."""

        def price(link: Link) -> float:
            return link.cost(self.estimate(link))

        def rest(link: Link) -> float:
            return least(link.following, link.flat) if link.following else 0.0

        @cache
        def least(stretch: int, flat: bool | None) -> float:
            return min((price(link) + rest(link) for link in self._links(stretch, flat)), default=math.inf)

        queue: list[tuple[float, int, float, Plan]] = [(least(1, None), 0, 0.0, ())]
        count = 0
        while queue:
            total, _, spent, plan = heapq.heappop(queue)
            if plan and not plan[-1].following:
                yield total, plan
                continue
            for link in self._links(plan[-1].following, plan[-1].flat) if plan else self._links(1, None):
                if rest(link) < math.inf:
                    count, more = count + 1, spent + price(link)
                    heapq.heappush(queue, (more + rest(link), count, more, (*plan, link)))

    def _links_from(self, stretch: int, halfbands: bool | None) -> list[Link]:
        """The links at one stretch; `halfbands` says whether they and all that follow are such, if that matters."""
        lowpass, links = self._lowpass, []
        odd = lowpass.mirrored and stretch % 2 == 1
        for following in [None, *(ratio * stretch for ratio in self._ratios if ratio * stretch <= self._most)]:
            slowing = math.gcd(following, self._factor) if following else self._factor
            if following:
                may_halve = following == 2 * stretch and self._stop * following < 1
            else:
                may_halve = lowpass.edge * stretch < 0.5 < self._stop * stretch
            for halfband in (False, True) if may_halve else (False,):
                for flat in (False, True) if following else (True,):
                    link = Link(stretch, following, halfband, flat, slowing, odd)
                    plain_single = stretch == 1 and not following and not halfband
                    needless = halfband and self._formula(link) < SHORTEST_HALFBAND - 2
                    if halfbands in (None, halfband and flat) and not plain_single and not needless:
                        links.append(link)
        return links

    def _by_formula(self, link: Link, tighter: float = 1.0) -> float:
        lowpass, stretch = self._lowpass, link.stretch
        edge, ripple = lowpass.edge * stretch, lowpass.ripple * tighter
        if not link.following:
            depth = lowpass.depth(self._stop, 1 / stretch) * tighter
            if link.halfband:
                error = min(ripple, depth)
                return herrmann_length(error, error, 2 * min(0.5 - edge, self._stop * stretch - 0.5))
            width = self._stop - lowpass.edge
            more = herrmann_length(ripple, depth, width) - herrmann_length(ripple / tighter, depth / tighter, width)
            return max((self._numtaps + more) / stretch, 3)
        # The next stage's first image counts from two thirds of the way down its transition band.
        image = 2 / link.following - (lowpass.edge + 2 * self._stop) / 3
        stop = min(lowpass.stop(image) * stretch, 0.999)
        # Where the stopband deepens further out, only some of the stage's zeros have to reach that depth.
        depth = math.sqrt(lowpass.depth(image, 2 / link.following) * lowpass.depth(image, 1 / stretch)) * tighter
        if link.halfband:
            return herrmann_length(depth, depth, max(2 * stop - 1, 1e-9))
        numtaps = _image_length(edge, stop, link.following // stretch, depth)
        if link.flat:
            return max(numtaps, herrmann_length(ripple, depth, stop - edge))
        droop = (numtaps - 1) / 2 * (_growth(0, stop) - _growth(edge, stop))
        held_up = herrmann_length(LOOSEST, depth, stop - edge)
        return numtaps + max(held_up - numtaps, 0) * (1 - DROOP / max(droop, DROOP))


def _image_length(edge: float, stop: float, ratio: int, depth: float) -> float:
    """The taps that suppress the images of a filter stretched `ratio` times, however the passband droops.

    It is the mean of two Chebyshev filters' lengths: a lowpass, and ratio − 1 notches as wide as the images.
    """
    half_width = 2 / ratio - stop
    notches = ratio / 2 / _growth(ratio * edge / 2, 1 - ratio * half_width / 2)
    return 1 + math.acosh(1 / depth) * (1 / _growth(edge, stop) + notches)


def _growth(at: float, stop: float) -> float:
    """Nepers per two taps by which a Chebyshev lowpass is higher `at` one frequency than from `stop` up."""
    ratio = math.cos(math.pi * at / 2) / max(abs(math.cos(math.pi * stop / 2)), 1e-6)
    return 2 * math.acosh(max(ratio, 1 + 1e-12))
