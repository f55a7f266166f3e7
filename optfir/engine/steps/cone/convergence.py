"""Whether an exchange is getting anywhere."""

import math

import numpy as np

from optfir.engine.model.model import Verdict

PATIENCE = 8  # rounds without a better bound, violation or gap
ESCAPE = 0.5  # a shortfall above this, and above half the last, shows the response escaping between sites
ROUGHEST = 0.03  # the relative gap at which the first sampled problems are left: it is enough to find the peaks
AHEAD = 0.1  # times the shortfall: the gap of the later ones
LAST_GAP = 0.3  # times tol: that of the last, which leaves the rest to the back-off and to peaks between sites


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

    @property
    def has_stalled(self) -> bool:
        """Whether nothing has improved for too long."""
        return self._idle >= PATIENCE
