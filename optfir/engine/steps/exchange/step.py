"""Remez's exchange, for any boxes and pins on a real amplitude or a power.

The response is a fixed factor times a polynomial in cos ω. The unknowns of a round are its values at the
peaks: every band is then a box, and being a polynomial is one equation for each surplus peak.
"""

import math
from collections import UserDict
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from optfir.engine.check.inspection import Inspection
from optfir.engine.confinement import Confinement
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate
from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.exchange.alternation import Alternation
from optfir.engine.steps.exchange.boxes import boxes_of
from optfir.engine.steps.exchange.cap import Caps
from optfir.engine.steps.exchange.levelling import Levelling
from optfir.engine.steps.exchange.pins import fixed_nodes
from optfir.engine.steps.exchange.precision import Precision
from optfir.engine.steps.exchange.sites import Sites
from optfir.engine.steps.squares import weighted_fit
from optfir.engine.steps.step import Relay, Step
from optfir.structures.response import NOISE
from optfir.support.deadline import Deadline
from optfir.support.values import Array

FIRST_WEIGHTS = (1e3, 1e4)  # the objective's error is first guessed to be the tightest tolerance, within 60 to 80 dB
MOST_GUESSES = 20
FIRST_GAP, GAP_DECAY = 0.1, 0.3  # of each round's programme; solved closely from the start, ripples settle slowly
LEAST_GAP = 1e-8  # unless tol asks for less
NEARLY = 0.03  # the shortfall from which the next round may be the last, and so needs exact peaks
COUNTABLE = 256  # unknowns: up to here a plain design takes a round or two more, to show every alternation
BACK_OFF_SHARE = 0.2  # of tol, what holding hard rows inside their bounds may cost
MOST_BACK_OFF = 1e-4  # radii: more, and users would notice
LOST = 1e-3  # a round whose bound is this far under the best has lost a site that matters
BRISK_ROUNDS = 10  # after these, the optimum is taken to be degenerate, and old sites are kept
FLAT_TOUCH = 6  # a response that leaves a bound as this power of the distance is lost in round-off beside it
GENERAL_SIZE, GENERAL_DEPTH = 512, 1e-6  # within these unknowns and this tolerance, the general step then does better
NEAR_FLOOR = 100  # times the floor: a fit that is this good is a better start than an interpolant
FAR = 10  # times the level at which the sites were expected, or at which a cap was raised
HOPELESS = 1e6  # times the highest cap: a margin that allows this error is kept from converging by hard terms
RUNAWAY = 1e30  # times the gain: unknowns that have lost all accuracy
PATIENCE = 10  # rounds without a better bound or shortfall
MOST_ROUNDS = 100

FORCED = "The optimum is not unique: the terms at one frequency force it, whatever the filter does elsewhere."


class RemezStep(Step):
    """Exchange of all the peaks at once, from where potential theory expects them."""

    name = "Remez"
    rough_peaks = True
    _has_begun = False  # on general rounds
    _level: float  # the estimate of the optimum, about which a round is stated
    _bound: float  # the best so far
    _gap: float  # to which the last programme was solved
    _shortfall: float  # the least so far
    _idle: int
    _brisk: int  # the last round before old sites are kept
    _degenerate: bool
    _precision: Precision
    _confinement: Confinement  # under which the best bound was found
    _costs: tuple[Levelling | None, Array] = None, np.empty(0)  # of the caps, in the last round asked about

    def __init__(self, model: Model, tol: float, deadline: Deadline) -> None:
        super().__init__(model, tol, deadline)
        self._boxes, self._factor = boxes_of(model) or [], model.measures[0].factor
        self._weight = max(band.largest_weight for band in model.measures[0].deviations) or 1.0
        tightest = max((band.largest_weight for c in model.conditions for band in c.deviations), default=0)
        error = model.gain / min(max(tightest * model.gain, FIRST_WEIGHTS[0]), FIRST_WEIGHTS[1])
        self._first_level = 1.0 if model.margin else float(error * self._weight)
        self._rounds, self._back_off = 0, 0.0
        self._blind = False  # whether the expected sites miss what sets the level, such as a target's kinks

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether this step can solve the model."""
        return boxes_of(model) is not None

    is_plain = fits

    @np.errstate(all="ignore")
    def start(self, relay: Relay) -> Candidate:
        model = self.model
        if Alternation.fits(model) and (found := Alternation(model).solve(self._first_level, self.tol, relay)):
            self.rough_peaks, self.has_refuted = False, relay.decides and bool(model.margin) and found.bound > 1
            return found
        first, nearby = self.first(), relay.nearby(model)
        return nearby or first

    @np.errstate(all="ignore")
    def first(self) -> Candidate:
        model, self._has_begun, self.rough_peaks = self.model, True, True
        _ = model.exact and model.equalities  # a contradiction among them comes out here
        self._fixed = fixed_nodes(model, self._boxes, self._first_level)
        self._equalities = self._fixed.equalities(model)
        self._sites = Sites(model.basis, self._boxes, self._fixed, model.gain)
        if self._sites.are_few and model.conditions:
            raise Stalled("the terms leave most of the response free")
        is_flat = any(touch.power >= FLAT_TOUCH and not touch.is_null for touch in self._fixed.touches)
        if is_flat and model.basis.size <= GENERAL_SIZE and self._sites.narrowest(model.gain) > GENERAL_DEPTH:
            raise Stalled("a multiple pin lies on a bound")
        self._caps = Caps(self._sites, self.tol)
        return self._start(self._first_level)

    @np.errstate(all="ignore")
    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        if not self._has_begun:  # alternation came near, but not near enough
            self.first()
        if verdict.holds and verdict.objective < self._factor * self._bound:
            self._bound = 0.0  # round-off, or the cap, overstated it
        if not np.abs(candidate.unknowns).max() < RUNAWAY * self.model.size:
            raise Stalled("the exchange ran away")
        self._rounds += 1
        self._degenerate |= self._idle > 1 or self._rounds > self._brisk
        levelling = self._on_peaks(verdict.inspection)
        shortfall = levelling.shortfall()
        self._idle = 0 if shortfall < 0.9 * self._shortfall else self._idle + 1
        self._shortfall = min(self._shortfall, shortfall)
        if self._idle > PATIENCE or self._rounds > MOST_ROUNDS:
            raise Stalled("Remez made no progress")
        closest = min(max(self._gap / 10, LEAST_GAP), self.tol / 10)
        self._gap = max(min(GAP_DECAY * self._gap, shortfall * min(FIRST_GAP, shortfall)), closest)
        self.rough_peaks = shortfall > NEARLY
        if shortfall < NEARLY and self.model.basis.size <= COUNTABLE and not self.model.conditions:
            self._gap = min(self._gap, LEAST_GAP)  # so that even the ripples that hardly matter reach the level
        level = self._solve(levelling, min(1.0, shortfall))
        if not self._degenerate and levelling.bound < self._bound * (1 - LOST - 4 * self._gap):
            self._degenerate = True
            level = self._solve(levelling := self._on_peaks(verdict.inspection), min(1.0, shortfall))
        self._level = max(level, self._bound, self._level / 10)
        if self._raises_cap(levelling, shortfall < 1):
            return self._start(self._level, least=self._bound / 2 if self._blind else 0.0)
        following = self._candidate(candidate, levelling)
        if self._bound > FAR * self._caps.level:  # fewer ripples are to be expected, and round-off allows higher caps
            self._blind = True
            self._bound *= not self._cap_costs(levelling).any()
            self._expect()
        return following

    def _start(self, level: float, least: float = 0.0) -> Candidate:
        """Level the error on the expected sites, until these were expected at about the level that is found."""
        model, cap, self._level, low, high = self.model, self._caps, level, 0.0, math.inf
        self._gap, self._bound, self._idle, self._shortfall, self._degenerate = FIRST_GAP, 0.0, 0, math.inf, False
        self._brisk = self._rounds + BRISK_ROUNDS
        alone = len(self._boxes) == len(model.measures[0].deviations)  # so that the level hardly moves the sites
        for _ in range(MOST_GUESSES):
            f, guess = self._expect(), self._level
            levelling = self._on(f, np.zeros(len(f)))
            level = max(self._solve(levelling, 1.0), least)
            low, high = (guess, high) if level > guess else (low, guess)
            self._level = level if low < level < high or level == guess else math.sqrt(low * high)
            close = abs(math.log(self._level / guess)) < (math.log(1e3) if alone and not self._sites.gaps else 1)
            if cap.rise(0 * cap.heights, self._level / self._weight, False):
                low, high, self._level = 0.0, math.inf, min(self._level, self._first_level)
            elif close:
                break
        self._last = levelling
        fitted = self._fitted() if levelling.rows.is_affine and self._level < 2 * self._precision.floor else None
        return fitted or self._candidate(Candidate(np.zeros(model.basis.size)), levelling)

    def _expect(self) -> Array:
        if self._fixed.touches:
            self._fixed = self._sites.fixed = fixed_nodes(self.model, self._boxes, self._level)
        return self._caps.expect(self._level)

    def _fitted(self) -> Candidate | None:
        """At the floor, interpolation amplifies round-off to the size of the gain. Least squares does not."""
        model = self.model
        for factors in ([(band.largest_weight or 1) ** -2 for band in model.deviations], None):
            candidate = Candidate(weighted_fit(model, self.deadline, factors))
            verdict = model.check(Inspection(model.basis.response(candidate.unknowns), {}))
            if verdict.holds and verdict.objective < NEAR_FLOOR * self._factor * self._level:
                return candidate
        return None

    def _on_peaks(self, inspection: Inspection) -> Levelling:
        old = self._last.bearing() if self._degenerate else None
        f = self._sites.exchange(inspection, self._level, self._caps.heights, old)
        return self._on(f, inspection.response.linear(f))

    def _on(self, f: Array, values: Array) -> Levelling:
        basis, rows = self.model.basis, self._sites.rows(f, self._caps.heights)
        levelling = Levelling(rows, values, self._fixed, basis, self._level, self.deadline)
        self._precision = Precision(basis, levelling, max(float(np.abs(values).max()), self.model.size))
        return levelling

    def _solve(self, levelling: Levelling, elasticity: float) -> float:
        """Solve a round's programme, and give the level that it points to."""
        back_off = self._back_off + self._precision.clearance(self.noise_multiple)
        levelling.solve(self._gap, elasticity, back_off, self._precision.noise, self._precision.floor)
        level = max(levelling.estimate(), self._precision.floor)
        error = min(levelling.bound, level, levelling.level) / self._weight
        if error / (HOPELESS if self.model.margin else 1) > self._caps.heights.min() == self._caps.highest:
            raise NoSolution  # the constraints force an error that round-off would drown them in
        return level

    def _raises_cap(self, levelling: Levelling, steady: bool) -> bool:
        costs = self._cap_costs(levelling) * (steady and self._is_resolved)
        return self._caps.rise(costs, self._level / self._weight, bool(self.model.margin) and levelling.bound > 1)

    @property
    def _is_resolved(self) -> bool:
        return self._level > 2 * self._precision.floor

    def _cap_costs(self, levelling: Levelling) -> Array:
        """Range by range, the level's relative fall per neper of the cap.

        A low cap whose dual is tiny looks slack, and may yet be worth much on the long way to the highest.
        So the round is solved there too.
        """
        caps = self._caps
        if self._costs[0] is not levelling:
            costs, every = caps.costs(levelling, levelling.active), caps.costs(levelling, True) * caps.are_low
            if every.any() and not (costs * caps.are_low).any():
                f, highest = levelling.rows.f, np.full(len(costs), caps.highest)
                wide = Levelling(
                    self._sites.rows(f, highest), 0 * f, self._fixed, self.model.basis, levelling.level, self.deadline
                )
                wide.solve(self._gap, 0.0, 0.0, 0.0, 0.0)
                costs += every * (wide.bound < levelling.bound * (1 - 4 * self._gap - self.tol / 10))
            self._costs = levelling, costs
        return self._costs[1]

    def _candidate(self, start: Candidate, levelling: Levelling) -> Candidate:
        self._idle *= levelling.bound < self._bound * (1 + self.tol / 10)
        self._last, bound = levelling, min(levelling.bound, self._level)
        if bound >= self._bound * (1 - self.tol / 10):
            self._confinement = self._caps.confinement(self._factor * bound * self._cap_costs(levelling))
        self._bound = max(self._bound, bound)
        hard_cost = levelling.cost(1.0)
        self._back_off = min(BACK_OFF_SHARE * self.tol / max(hard_cost, 1e-300), MOST_BACK_OFF)

        candidate = self._precision.candidate(start, self._equalities, self.deadline)
        candidate.bound, confinement = self._factor * self._bound, self._confinement
        confinement.qualify(candidate, self.tol / 10 * candidate.bound)
        candidate.notes += (FORCED,) if levelling.is_forced and self._bound > 2 * self._precision.floor else ()
        if self.model.margin and self._bound > 1 and self._is_resolved and confinement.falls[self._caps.are_low].any():
            candidate.bound = 0.0  # nothing is refuted until the caps have risen
        forced = self._precision.clearance(self.noise_multiple) + self._precision.noise / 4
        candidate.resolution = 2 * candidate.bound * levelling.cost(forced)
        if not levelling.rows.is_affine:  # the factor's round-off moves the objective too
            candidate.resolution += self.noise_multiple * NOISE * self._factor * self._weight * self.model.gain
            if self._level < 2 * self._precision.floor:
                candidate.resolution += 2 * self._factor * self._precision.floor
        candidate.prices = _Deferred(partial(levelling.prices, self.model, self._boxes))
        return candidate


class _Deferred(UserDict):
    """Prices that are worked out only if they are read, as the last round's are."""

    def __init__(self, work: Callable[[], dict]) -> None:
        self._work = work

    @cached_property
    def data(self) -> dict:  # type: ignore[override]
        return self._work()
