"""What adapts from round to round: the accuracy asked for, and two safeguards that the duals price."""

import math

import numpy as np

from optfir.engine.model.model import Model, Verdict
from optfir.engine.signals import Unbounded
from optfir.engine.steps.cone.stack import Stack
from optfir.structures.response import EPS

PATIENCE = 8  # rounds without a better bound, violation or gap
ESCAPE = 0.5  # a shortfall above this, and above half the last, shows the response escaping between sites
ROUGHEST = 0.03  # the relative gap at which the first sampled problems are left: it is enough to find the peaks
AHEAD = 0.1  # times the shortfall: the gap of the later ones
LAST_GAP = 0.3  # times tol: that of the last, which leaves the rest to the back-off and to peaks between sites
FIRST_BACK_OFF = 0.1  # times tol, before any duals have priced it
BACK_OFF_SHARE = 0.2  # of the allowed gap, the part that the back-off may cost
LEAST_BACK_OFF = 1e-10  # solvers resolve no less
USUAL_BACK_OFF = 1e-4  # the most in a brisk exchange: users would notice more
MOST_BACK_OFF = 0.1  # the most in one that drags on, or where it costs nothing
SMALL_BOX = 2  # times the largest gain: taps stay within this unless larger ones do better
BOX_GROWTH = 100  # crosses the range of doubles in a few rounds
WORTH_ANY_TAPS = 5e-4  # of the objective, at each doubling: that comes to 1% across the range of doubles
BOX_NOISE = 2e5 * EPS  # the largest box keeps all the taps' round-off 1e3 under the tightest range
NOISE_SHARE = 0.02  # and what that round-off costs under this part of the objective


class Progress:
    """The record of the rounds so far."""

    def __init__(self, tol: float) -> None:
        self._tol, self._record, self._idle, self._escapes = tol, np.full(3, math.inf), 0, 0
        self.shortfall = math.inf  # the larger of the last violation and the last relative gap
        self.violation, self.gap = 0.0, 1.0
        self.accuracy = ROUGHEST  # to which the next sampled problem is worth solving
        self.needs_more_sites = False

    def note(self, verdict: Verdict, bound: float) -> None:
        """Take in one round's check and lower bound."""
        gap = verdict.objective - bound
        shortfall = max(verdict.violation, gap / abs(verdict.objective or 1))
        self.gap = min(abs(gap / (verdict.objective or 1)), 1.0)
        self.accuracy = min(self.accuracy, max(AHEAD * shortfall, LAST_GAP * self._tol))
        if verdict.holds and self._idle:  # it is the solves that keep the gap open
            self.accuracy /= 10
        escaped = shortfall > max(ESCAPE, self.shortfall / 2)
        self._escapes += escaped
        self.needs_more_sites = escaped and self._escapes >= 2
        self.shortfall, self.violation = shortfall, verdict.violation
        scores = np.array([-bound, verdict.violation or math.inf, gap if verdict.holds else math.inf])
        margins = [self._tol * abs(bound) / 10, scores[1] / 4, scores[2] / 4]
        self._idle = 0 if np.any(scores + margins < self._record) else self._idle + 1
        self._record = np.minimum(self._record, scores)

    def forget(self) -> None:
        """Start the record afresh, for a wider box."""
        self._record[:] = math.inf

    @property
    def has_stalled(self) -> bool:
        """Whether nothing has improved for too long."""
        return self._idle >= PATIENCE


class BackOff:
    """How far inside its bound a strict row is held, against its range, so that it holds between sites too."""

    def __init__(self, tol: float) -> None:
        self.amount, self._ceiling = max(FIRST_BACK_OFF * tol, LEAST_BACK_OFF), MOST_BACK_OFF
        self.noise_multiple = 1.0  # and it is held inside by this many times its round-off as well
        self._most_noise = math.inf

    def adapt(self, price: float, gap: float, rounds: int) -> None:
        """Take what a share of the allowed `gap` buys, at this `price` for a unit."""
        most = min(USUAL_BACK_OFF * 10 ** max(rounds - 2, 0), self._ceiling)
        self.amount = min(max(BACK_OFF_SHARE * gap / max(price, 1e-300), LEAST_BACK_OFF), most)

    def resume(self, noise_multiple: float) -> None:
        """Taps have missed, so back off by this multiple of round-off; or by half of one that left no solution."""
        if not self.amount and (self.noise_multiple > 1 or self._most_noise < math.inf):
            self._most_noise = self.noise_multiple / 2
        self.noise_multiple = min(noise_multiple, self._most_noise)
        self.amount, self._ceiling = max(self.amount, LEAST_BACK_OFF), max(self._ceiling, LEAST_BACK_OFF)

    def retreat(self) -> None:
        """Stay well under the present amount, which left no solution."""
        self._ceiling = self.amount / 100 if self.amount > LEAST_BACK_OFF else 0.0


class Box:
    """A trust region about zero, |unknown| ≤ radius, for the unknowns that the terms leave almost free."""

    def __init__(self, model: Model) -> None:
        self._size, self._may_be_unbounded = model.size, model.least < 0
        self.radius = SMALL_BOX * model.size
        self.drowning = math.inf  # the radius past which round-off drowns the error
        self._ceiling = math.inf  # and that past which the solver gave no good taps
        self.limit = math.inf  # the lesser
        self.is_needed = False  # its rows cost time, so they are left out until a solution strays

    def limit_for(self, stack: Stack) -> None:
        """Set the limit by the stated row that is most sensitive to the unknowns."""
        self.drowning = 1 / (BOX_NOISE * stack.sensitivity)
        self.limit = max(min(self.drowning, self._ceiling), SMALL_BOX * self._size)

    def radii(self) -> list[float]:
        """The radius to try first, then the wider ones."""
        first = min(self.radius, self._ceiling if self._may_be_unbounded else self.limit)
        return sorted({first, max(first, min(BOX_GROWTH * first, self.limit)), max(first, self.limit)})

    def enclose(self, largest: float, least: float = 0.0) -> None:
        """Fit the box loosely round variables of this size."""
        self.radius = max(least, SMALL_BOX * max(self._size, largest))

    def retreat(self) -> bool:
        """Stay well under the present radius, unless it is small already."""
        if min(self.radius, self._ceiling) < BOX_GROWTH * SMALL_BOX * self._size:
            return False
        self._ceiling = min(self.radius, self._ceiling) / BOX_GROWTH
        return True

    def worthwhile(self, least: float) -> float:
        """The part of the objective that a doubling must gain, beyond the `least`: the larger the taps, the more."""
        return min(least * (self.radius / (SMALL_BOX * self._size) - 1), WORTH_ANY_TAPS)

    def outgrow(self, radius: float, noise: float, widen: bool) -> bool:
        """Note that a box of this radius held the objective up. False if round-off allows no wider one.

        `noise` is the part of the objective that round-off already costs. It grows with the radius.
        """
        if self._may_be_unbounded and radius > 0.1 * self._size / BOX_NOISE:
            raise Unbounded("the objective has no minimum")
        growth = min(BOX_GROWTH, NOISE_SHARE / max(noise, EPS))
        possible = growth > 2 and radius < (self._ceiling if self._may_be_unbounded else self.limit) / 2
        self.radius = radius * (growth if possible and widen else 1)
        return possible
