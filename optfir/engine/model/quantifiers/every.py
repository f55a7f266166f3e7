"""A part that stands for every value of a parameter: the loop's exchange again, one level up."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.check.ridges import USUAL_STEPS, Slice, climb, is_resolved, shares
from optfir.engine.model.parts import Condition
from optfir.engine.model.state import Sampling
from optfir.errors import SpecificationError
from optfir.numerics.blocks import Block
from optfir.support.entry import Entry
from optfir.support.values import Array

THINNING = 4  # slices of the check to each that is always stated
WITNESSES = 9  # frequencies across a band at which the slices are seen to be close enough
CLIMBED = 0.5  # for each slice of the check: the highest ridges, which are followed whether or not they could win
MOST_NEW, MOST_WHOLE = 48, 8  # members that a round takes in: on their peaks, and whole
KEPT = 1e-3  # of the heights' range: a site stays while it is this near the top, or nearer than the top is to the peak
UNPOLISHED = 2e-5  # of that range: the most that polishing adds to a peak
REMEMBERED = 256  # members off the check's own slices; each holds some 200 kB of samples


@dataclass(frozen=True)
class _Look:
    """A member's check. `height` gives its heights at other sites, if it has one domain."""

    member: Any
    inspection: Inspection
    finding: Finding
    peaks: Slice
    sites: Array
    height: Callable[[Array], Array] | None = None

    @property
    def top(self) -> float:
        return float(self.peaks.heights.max(initial=-np.inf))

    def at(self, sites: Array | None) -> Array:
        """The heights at some sites; the `top`, for a member that is stated whole."""
        return self.height(sites) if self.height and sites is not None else np.array([self.top])


class Every(Condition):
    """`member(share)` holds at every share of the way from `lo` to `hi`, where it is not None.

    If its members are weighted errors, as a `Deviation` is, it is one too, and may stand in a `Peak`.
    A few members last, on the step's own sites. The others are in a pool, each on the few peaks that it showed.
    """

    varies = True

    def __init__(
        self, entry: Entry, lo: float, hi: float, member: Callable[[float], Any], steps: int, most: int
    ) -> None:
        """The check starts on slices `steps` apart, and doubles those until they resolve it, or come to the `most`."""
        self.entry, self.lo, self.hi, self.member, self.steps = entry, lo, hi, member, steps
        self._most = most
        known = [one for share in shares(self.steps) if (one := member(share))]
        self.is_error = all(one.is_error for one in known)
        self.lasting = self._thinned() or {share: one for share in shares(self.steps) if (one := member(share))}
        first = list(self.lasting.values())
        self.deviations = [deviation for one in first for deviation in one.deviations]
        self.measures = [measure for one in first for measure in one.measures]
        self.largest_gain, self.is_opaque = max(one.largest_gain for one in known), any(o.is_opaque for o in known)
        self.curvature, self.is_resolved = max(one.curvature for one in known), True
        self._pool: dict[float, tuple[Any, Array | None]] = {}  # with no sites, a member is stated whole
        self._stated: dict[float, Array | None] = {}  # in the last sampled problem
        self._last: tuple[Inspection, list[tuple[float, _Look]], float] | None = None

    def _thinned(self) -> dict[float, Any]:
        return {share: one for share in shares(self.steps // THINNING) if (one := self.member(share))}

    def value(self, share: float) -> float:
        """The parameter."""
        return self.lo * (1 - share) + self.hi * share

    @cached_property
    def variables(self) -> list[Hashable]:
        """Those that the members share. One of a member's own would have no value between the samples."""
        keys = list(dict.fromkeys(key for one in self.lasting.values() for key in one.variables))
        if not all(key.is_shared for key in keys):
            raise SpecificationError(
                f"{self.entry.label}: a function in it makes a variable afresh for each value of the parameter. Make "
                "it outside, for all values, or give it an entry per frequency in an OnBand."
            )
        return keys

    def as_tolerances(self, grid: Array | None) -> list[Any]:
        if self.is_error:
            return [self]
        if not all(len(one.as_tolerances(grid)) == 1 for one in self.lasting.values()):
            return []
        return [self._mapped(lambda one: next(iter(one.as_tolerances(grid)), None))]

    def exactly(self) -> Condition:
        return self if all(one.exactly() is one for one in self.lasting.values()) else self._mapped(_exactly)

    def _mapped(self, change: Callable[[Any], Any]) -> Every:
        member = remembered(lambda share: (one := self.member(share)) and change(one))
        return Every(self.entry, self.lo, self.hi, member, self.steps, self._most)

    def blocks(self, at: Sampling) -> list[Block]:
        return [block for one, there in self._sampled(at) for block in one.blocks(there)]

    def level(self, at: Sampling) -> float:
        """The largest error on the sites."""
        return max(one.level(there) for one, there in self._sampled(at))

    def within(self, at: Sampling, level: float, variable: Hashable | None = None) -> list[Block]:
        """The rows of error ≤ level, plus any change in `variable`."""
        return [block for one, there in self._sampled(at) for block in one.within(there, level, variable)]

    def _sampled(self, at: Sampling) -> Iterator[tuple[Any, Sampling]]:
        self._stated = {}
        for share, one in self.lasting.items():
            self._stated[share] = at.sites(one.domain) if one.domain else None
            yield one, at
        for share, (one, sites) in self._pool.items():
            self._stated[share] = sites
            yield one, at if sites is None else _only(at, sites)

    def peak(self, inspection: Inspection) -> Finding:
        """The largest error."""
        return self._worst(inspection, None)

    def judge(self, inspection: Inspection) -> Finding:
        return self._worst(inspection, float(self.is_error))

    def _worst(self, inspection: Inspection, limit: float | None) -> Finding:
        """The finding on the worst member, once every one is polished that might then pass the `limit`."""
        if not self._last or self._last[0] is not inspection:
            self._last = inspection, *self._search(inspection)
        _, looks, spread = self._last
        findings: list[Finding] = []
        for share, look in looks:
            if findings and (limit is None or look.top + UNPOLISHED * spread < limit or not findings[-1].holds):
                break
            look.inspection.polished = inspection.polished
            found = (look.member.peak if limit is None else look.member.judge)(look.inspection)
            findings.append(replace(found, parameters=(self.value(share), *found.parameters)))
        return findings[0] if findings[-1].holds else findings[-1]

    def _search(self, inspection: Inspection) -> tuple[list[tuple[float, _Look]], float]:
        """The members that were looked at, the worst first, and the range of their heights."""
        looks: dict[float, _Look] = {}

        def look(share: float) -> _Look:
            if share not in looks:
                one = self.lasting.get(share) or (self._pool[share][0] if share in self._pool else self.member(share))
                looks[share] = self._look(one, Inspection(inspection.response, inspection.extras, polished=False))
            return looks[share]

        self._resolve(look)
        spread = climb(lambda share: look(share).peaks, self.steps, min(round(CLIMBED * self.steps), MOST_NEW))
        for share in (*self.lasting, *self._pool):
            if look(share).height is None or share in self.lasting:
                inspection.scans |= looks[share].inspection.scans  # for the step to exchange
        ranked = sorted((pair for pair in looks.items() if pair[1].member), key=lambda pair: -pair[1].top)
        self._exchange(ranked, spread)
        return ranked, spread

    def _look(self, member: Any, inspection: Inspection) -> _Look:
        if member is None:
            return _Look(None, inspection, Finding(0.0), Slice(np.empty(0), np.empty(0), 0.0), np.empty(0))
        finding = member.peak(inspection) if self.is_error else member.judge(inspection)
        top, domain = finding.achieved if self.is_error else finding.excess, member.domain
        if domain is None:
            return _Look(member, inspection, finding, Slice(np.zeros(1), np.array([top]), finding.noise), np.empty(0))
        scan = inspection.scans[domain]
        places, shift = (domain.frequencies(scan.sites) - domain.lo) / (domain.hi - domain.lo or 1), top - scan.worst[1]
        peaks = Slice(places, scan.heights + shift, finding.noise)
        return _Look(member, inspection, finding, peaks, scan.sites.copy(), lambda sites: scan.function(sites) + shift)

    def _resolve(self, look: Callable[[float], _Look]) -> None:
        """Double the slices until there are enough to each lobe, at a few places across the band."""
        while True:
            looks = [one for one in map(look, shares(self.steps)) if one.member]
            table = np.array([np.broadcast_to(_witnesses(one), WITNESSES) for one in looks])
            self.is_resolved = is_resolved(table, max(one.peaks.noise for one in looks)) or len(looks) < WITNESSES
            if self.is_resolved or self.steps >= self._most:
                return
            self.steps *= 2
            self.lasting = {**self._thinned(), **self.lasting}

    def _exchange(self, ranked: list[tuple[float, _Look]], spread: float) -> None:
        """Take in the peaks that stand above the stated sites, and keep those sites that are near their top."""
        old = {share: look.at(self._stated[share]) for share, look in ranked if share in self._stated}
        best = ranked[0][1].top
        top = max((float(heights.max()) for heights in old.values()), default=best - spread / 4)
        floor, taken, last = top - max(best - top, 0) - KEPT * spread, 0, np.inf
        pool: dict[float, tuple[Any, Array | None]] = {}
        for share, look in (pair for pair in ranked if pair[0] not in self.lasting):
            if share not in self._pool:
                # Where symmetry in the parameter makes two members alike, as a Farrow filter's ±d, one serves.
                is_twin, last = last - look.top <= look.peaks.noise, look.top
                if is_twin or look.top <= top or taken == (MOST_NEW if look.height else MOST_WHOLE):
                    continue
                taken += 1
            sites = look.sites[look.peaks.heights >= top] if look.height else None
            if sites is not None and (kept := self._pool.get(share, (None, None))[1]) is not None:
                stated = self._stated.get(share)
                sites = np.union1d(sites, kept[(old[share] if stated is kept else look.at(kept)) >= floor])
            if sites is None or sites.size:
                pool[share] = look.member, sites
        self._pool = pool


def _witnesses(look: _Look) -> Any:
    if not look.height:
        return look.top
    dense = look.member.domain.dense
    return look.height(dense[np.linspace(0, len(dense) - 1, WITNESSES).astype(int)])


def _only(at: Sampling, sites: Array) -> Sampling:
    sites = np.repeat(sites, 2) if len(sites) == 1 else sites  # cvxpy treats a vector of one as a scalar
    return replace(at, sites=lambda domain: sites, lasting=lambda domain: 0)


def _exactly(condition: Condition) -> Condition:
    return condition.exactly()


def remembered(member: Callable[[float], Any]) -> Callable[[float], Any]:
    """The same function, which keeps its results on the check's own slices, and the latest of the others."""
    kept: dict[float, Any] = dict.fromkeys(shares(4 * USUAL_STEPS))
    recent = lru_cache(REMEMBERED)(member)

    def known(share: float) -> Any:
        if share not in kept:
            return recent(share)
        kept[share] = kept[share] or member(share)
        return kept[share]

    return known
