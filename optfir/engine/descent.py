"""The loop for a model that is not convex: damped steps on its tangent, each judged by the true check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optfir.engine.check.domain import Domain, Interval
from optfir.engine.check.inspection import Inspection
from optfir.engine.model.curved import CurvedBounds, Interference
from optfir.engine.model.masks import Bounds
from optfir.engine.model.measures import Miss, Squares
from optfir.engine.model.model import Model
from optfir.engine.model.state import Candidate, Price, Sampling
from optfir.engine.steps.cone import damped_step
from optfir.engine.variables import fit_variables
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.numerics.triangles import fit
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.entry import STRUCTURE, Entry
from optfir.support.values import Array

DENSITY = 2  # sites per lobe. On the peaks alone, the factors of a product run wild between them
PEAKS = 2  # per unknown: the highest peaks that a step takes into account
ROUGH, SHARP = 1e-3, 1e-5  # the accuracy of a step, while its tangent is no better, and at best
CORRECTIONS = 3  # each squares the error of second order
CORRECTED = 1e-3  # of the tolerances: an error that needs none
CORRECTION_DAMPING = 10  # times the step's, so that a correction stays far smaller
EXACT = 1e6  # the weight of an equality in a correction, against the heaviest band
FIRST_DAMPING = 3.0  # a change of a tenth of the taps then costs a tenth of the objective
LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e6
EASE, STIFFEN = 2.5, 3.0  # what a good and a bad step do to the damping
PENALTY = 2  # times a condition's price: what missing it costs, which is more than the miss can gain
SETTLED = 1e-4  # of the objective: a gain that is not worth a step
CRAWL, WINDOW = 1e-3, 12  # and one that is not worth that many
BACK_OFF, MOST_BACK_OFF = 1e-5, 1e-2  # of a bound's range, to hold it between the sites
MOST_STEPS, ELASTIC_STEPS = 500, 4  # of a descent, and at a time on the miss alone
LAST_STEPS, STIFFENINGS = 40, 8  # that end it inside its conditions; the first few are each shorter than the last

Linearise = Callable[[Array], Model]
"""The model, with any product linearised about some unknowns."""
Base = Callable[[Domain], Array]


@dataclass(frozen=True)
class Move:
    """A damped step from the candidate of `at`. Its tangent promises an objective of `level`."""

    at: Sampling
    change: Array
    level: float
    prices: Mapping[Entry, Price]


class Point:
    """Some unknowns, the model that is linearised about them, and their check, which is exact."""

    def __init__(self, model: Model, unknowns: Array, polished: bool = False) -> None:
        self.model, self.unknowns, response = model, unknowns, model.basis.response(unknowns)
        extras = fit_variables(model, response) if model.is_opaque else {}
        self.verdict = model.check(Inspection(response, extras, polished))
        self.scale = max(abs(self.verdict.objective), self.verdict.noise) or 1.0
        scans, most = self.verdict.inspection.scans, PEAKS * (model.basis.size + 10)
        aims = dict.fromkeys(band.domain for measure in model.measures for band in measure.deviations)
        heights = np.concatenate([[-np.inf], *(scans[domain].heights for domain in aims if domain in scans)])
        lowest = np.sort(heights)[-most:][0]
        self.peaks = [
            scan.sites[scan.heights >= lowest] if domain in aims else scan.sites[np.argsort(-scan.heights)[:most]]
            for domain, scan in scans.items()
        ]

    def step(
        self,
        damping: Array,
        earlier: Sequence[Point],
        deadline: Deadline,
        base: Base = lambda domain: domain.thin(DENSITY),
        further: Sequence[Block] = (),
        accuracy: float = ROUGH,
        back_off: float = 0.0,
    ) -> Move | None:
        """The step on both sides of each bound at the `base` sites, and one side at its own and `earlier` peaks.

        It keeps to the `further` rows too. None means that no step meets the tangent's conditions.
        """
        inspection, model = self.verdict.inspection, self.model
        seen = [point.peaks for point in (self, *earlier) if len(point.peaks) == len(self.peaks)]
        peaks = {domain: np.unique(np.concatenate(each)) for domain, *each in zip(inspection.scans, *seen, strict=True)}
        bases: dict[Domain, Array] = {}

        def lasting(domain: Domain) -> Array:
            return bases[domain] if domain in bases else bases.setdefault(domain, base(domain))

        def sites(domain: Domain) -> Array:
            found = peaks.get(domain, lasting(domain)[:0])
            if isinstance(domain, Interval):
                return np.append(lasting(domain), found[(found > domain.lo) & (found < domain.hi)])
            return np.append(lasting(domain), np.setdiff1d(np.intersect1d(found, domain.dense), lasting(domain)))

        start, total = Candidate(self.unknowns, inspection.extras), self.scale if model.least == 0 else 0.0
        size = max(model.size, float(np.abs(self.unknowns).max()))
        at = Sampling(start, inspection.response, sites, lambda domain: len(lasting(domain)), total, size=size)
        deadline.check()
        if not (found := damped_step([*model.blocks(at), *further], at, damping, accuracy, back_off, deadline)):
            return None
        level = model.measures[0].from_cost(found[1])[0]
        return Move(at, found[0].unknowns - self.unknowns, level, found[0].prices)

    def corrected(self, move: Move, linearise: Linearise, damping: Array, deadline: Deadline) -> Array:
        """The unknowns near a step at which each term has the values that the tangent promised.

        Without this, the step's error of second order would swamp a tight tolerance, and only tiny steps would pay.
        """
        places = [move.at.sites(part.domain)[: move.at.lasting(part.domain)] for part in _on_bands(self.model)]
        rows, value, is_exact = _samples(self.model, self.unknowns, places, self.scale)
        promised, unknowns = np.where(is_exact, 0, value + rows @ move.change), self.unknowns + move.change
        ridge = np.diag(CORRECTION_DAMPING * damping / self.scale)
        for _ in range(CORRECTIONS):
            deadline.check()
            rows, value, _ = _samples(linearise(unknowns), unknowns, places, self.scale)
            if np.abs(promised - value).max(initial=0) < CORRECTED:
                break
            unknowns = unknowns + fit(np.vstack([rows, ridge]), np.append(promised - value, np.zeros(len(ridge))))[0]
        return unknowns

    def merit(self, prices: Mapping[Entry, Price]) -> float:
        """The objective, and a penalty on each condition that is missed."""
        merit = self.verdict.objective
        for condition, finding in zip(self.model.conditions, self.verdict.findings, strict=True):
            price = prices[condition.entry].rate if condition.entry in prices else 0.0
            usual = self.scale / (abs(finding.required or 0) or self.model.gain)
            merit += max(PENALTY * price, usual / 10) * max(finding.excess - finding.noise, 0)
        return merit


def _conditions(model: Model) -> list[Any]:
    return [one for c in model.conditions for one in (c.lasting.values() if c.varies else [c])]


def _on_bands(model: Model) -> list[Any]:
    """The parts whose values along a band have a scale: errors, and bounds with two sides."""
    bounds = [c for c in _conditions(model) if isinstance(c, Bounds) and c.entry is not STRUCTURE]
    sided = [c for c in bounds if c.curvature or None not in (c.form.lower, c.form.upper)]
    parts: list[Any] = [*model.deviations, *sided]
    return [part for part in parts if part.basis.amplitude.affine]


def _samples(model: Model, unknowns: Array, places: list[Array], objective: float) -> tuple[Array, Array, Array]:
    """Rows and values that the terms speak of, each over its tolerance; and which of them must be zero."""
    at = Sampling(Candidate(unknowns), model.basis.response(unknowns), lambda domain: domain.dense, lambda domain: 0)
    squared = {band for measure in model.measures if isinstance(measure, Squares) for band in measure.deviations}
    aims = {band for measure in model.measures for band in measure.deviations}
    found: list[Any] = [(np.empty((0, len(unknowns))), np.empty(0), np.empty(0))]
    for part, sites in zip(_on_bands(model), places, strict=False):
        f = part.domain.frequencies(sites)
        if isinstance(part, Bounds):
            lower, upper = part.limits(sites)
            weight = 2 / np.maximum(np.where(np.isfinite(upper - lower), upper - lower, np.abs(lower)), 1e-12)
        else:
            weight = part.target(sites)[1] / (objective if part in aims else 1)
        pair = part.tangent(at, f) if isinstance(part, CurvedBounds) else at.linear(part.basis, f, _order(part))
        found.append((*pair, np.broadcast_to(np.sqrt(weight) if part in squared else weight, f.shape)))
    heaviest, exact = max([1.0, *(weight.max(initial=0) for *_, weight in found)]), []
    for condition in _conditions(model):
        if isinstance(condition, Interference):
            rows, value = condition.tangent(at)
            free = slice(1, None) if condition.form.limit else slice(0)
            found.append((rows[free], value[free], np.full(len(value[free]), len(value) / (condition.form.limit or 1))))
            exact.append((rows[: 1 if condition.form.limit else None], value[: 1 if condition.form.limit else None]))
        elif condition.is_equality:
            exact += [(np.asarray(block.columns[UNKNOWNS]), block.value) for block in condition.blocks(at)]
    fixed = [(rows, value, EXACT * heaviest / np.maximum(np.abs(rows).max(axis=1), 1)) for rows, value in exact]
    rows, value, weight = (np.concatenate(each) for each in zip(*found, *fixed, strict=True))
    is_exact = np.arange(len(value)) >= sum(len(each[1]) for each in found)
    rows, value, turned = rows * weight[:, None], value * weight, np.iscomplex(rows).any(axis=1)
    return np.r_[rows.real, rows[turned].imag], np.r_[value.real, value[turned].imag], np.r_[is_exact, is_exact[turned]]


def _order(part: Any) -> int:
    return part.form.derivative if isinstance(part, Bounds) else 0


class Descent:
    """Ever better points from a start. `here` is the best so far, which may miss its conditions a little."""

    def __init__(self, linearise: Linearise, unknowns: Array) -> None:
        self._linearise, self.here = linearise, Point(linearise(unknowns), unknowns)
        self.prices: Mapping[Entry, Price] = {}
        self._strength, self._earlier, self._accuracy = FIRST_DAMPING, list[Point](), ROUGH

    @property
    def _damping(self) -> Array:
        unknowns = self.here.unknowns
        norm = float(np.linalg.norm(unknowns[: -1 if self.here.model.basis.constant else None])) or self.here.model.size
        return np.full(len(unknowns), self._strength * math.sqrt(self.here.scale) / norm)

    def steps(self, deadline: Deadline) -> Iterator[Point]:
        """`here` after each step, until it settles at a local optimum or finds no way to meet the conditions."""
        gains: list[float] = []
        for _ in range(MOST_STEPS):
            here, damping = self.here, self._damping
            if not (move := here.step(damping, self._earlier, deadline, accuracy=self._accuracy, back_off=BACK_OFF)):
                if not self._approach(deadline):
                    return
                yield self.here
                continue
            self.prices, unknowns = move.prices, here.corrected(move, self._linearise, damping, deadline)
            there = Point(self._linearise(unknowns), unknowns)
            merit = here.merit(move.prices)
            hoped, gained = (merit - move.level) / here.scale, (merit - there.merit(move.prices)) / here.scale
            if gained > 0:
                self.here, self._earlier = there, [here, *self._earlier[:1]]
                self._strength = max(self._strength / (EASE if gained > hoped / 2 else 1), LEAST_DAMPING)
            else:
                self._earlier, self._strength = [there, *self._earlier[:3]], self._strength * STIFFEN
            self._accuracy = float(np.clip(hoped / 10, SHARP, ROUGH))
            gains.append(max(gained, 0))
            yield self.here
            held_back = float(np.sum((damping * move.change) ** 2)) / here.scale  # about what less damping would gain
            settled = hoped < SETTLED and (held_back < hoped / 10 or self._strength == LEAST_DAMPING)
            if settled or self._strength > MOST_DAMPING or (len(gains) > WINDOW and sum(gains[-WINDOW:]) < CRAWL):
                return

    def _approach(self, deadline: Deadline) -> bool:
        """A few steps that only lessen the miss, where the tangent's conditions conflict. False if they cannot."""
        if isinstance(self.here.model.measures[0], Miss):
            return False

        def missing(unknowns: Array) -> Model:
            model = self._linearise(unknowns)
            soft = [c for c in model.conditions if c.entry is not STRUCTURE and not c.is_equality]
            return replace(model, measures=[Miss(soft)], conditions=[c for c in model.conditions if c not in soft])

        if all(c.entry is STRUCTURE or c.is_equality for c in self.here.model.conditions):
            return False
        elastic = Descent(missing, self.here.unknowns)
        before, elastic._strength = elastic.here.verdict.objective, self._strength
        for _ in zip(range(ELASTIC_STEPS), elastic.steps(deadline), strict=False):
            pass
        self.here, self._strength = (
            Point(self._linearise(elastic.here.unknowns), elastic.here.unknowns),
            elastic._strength,
        )
        return elastic.here.verdict.objective < (1 - CRAWL) * before

    def finished(self, deadline: Deadline) -> Point:
        """A point near `here` that meets every condition, if ever shorter steps reach one; else the nearest."""
        best = here = Point(self.here.model, self.here.unknowns, polished=True)
        damping, earlier = self._damping, [*self._earlier]
        for count in range(LAST_STEPS):
            move, back_off = None, min(BACK_OFF * 2**count, MOST_BACK_OFF)
            damping = damping * (STIFFEN if count < STIFFENINGS else 1)
            with suppress(OutOfTime):
                move = (
                    None
                    if best.verdict.holds
                    else here.step(damping, earlier, deadline, accuracy=SHARP, back_off=back_off)
                )
            if not move:
                break
            earlier, unknowns = [here, *earlier[:5]], here.unknowns + move.change
            here = Point(self._linearise(unknowns), unknowns, polished=True)
            best = min(best, here, key=lambda point: point.verdict.rank)
        return best
