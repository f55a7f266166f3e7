"""The one rule for free gain.

A step may confine, in its own way, the gain that no term limits. The optimum is convex in the confinement's radius, so
it stays above the tangent that the duals give, and may follow it. A lower bound, or a proof of infeasibility, therefore
covers all filters only if that tangent, carried out to the round-off limit, cannot move it. Otherwise a note says so.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from optfir.engine.model.state import Candidate
from optfir.structures.response import EPS
from optfir.support.values import Array

DROWNED = 3e4 * EPS  # of a gain, the least error that stays 1e3 above its round-off
NEAR_LIMIT = 0.5  # of the limit: a radius this wide is not worth widening

LIMITED = (
    "Round-off limits this design: larger taps may do better, but drown the error in it. "
    "The lower bound covers filters whose taps are no larger."
)
KEPT = (
    "Where no band speaks, the gain is kept {kept}. Letting it stray may lower the objective{fall}. "
    "The lower bound covers filters that stray no further."
)
LEFT_OUT = {  # for the end of each note, what a proof must say
    LIMITED: "This leaves out filters whose taps are so large that round-off would drown their error.",
    KEPT.rpartition("}")[2]: "This leaves out filters whose gain strays far where no band speaks.",
}


@dataclass(frozen=True)
class Confinement:
    """Some size of the filter, held within `radius`. Arrays stand for several sizes, each confined apart."""

    radius: float | Array
    rate: float | Array  # the net dual: how fast the objective falls as the radius grows
    limit: float | Array  # the radius at which round-off would drown the error
    kept: str = "modest"  # how the note describes the gain

    @property
    def falls(self) -> Array:
        """For each size, the most that filters out to the round-off limit could gain."""
        return np.atleast_1d(np.maximum(self.rate, 0.0) * np.maximum(self.limit, self.radius))

    @property
    def can_widen(self) -> Array:
        """For each size, whether round-off allows much more of it."""
        return np.atleast_1d(self.radius < NEAR_LIMIT * self.limit)

    def matters(self, slack: float) -> bool:
        """Whether filters outside it may beat the bound by more than `slack`."""
        return not self.falls.sum() <= slack

    def qualify(self, candidate: Candidate, slack: float) -> None:
        """Make a bound that was found within it true: lower it by at most `slack`, or else note what it covers."""
        if not self.matters(slack):
            candidate.bound -= float(self.falls.sum())
        elif self.falls[self.can_widen].sum() <= slack:
            candidate.notes += (LIMITED,)
        else:
            share = float(np.sum(self.rate * self.radius)) / (abs(candidate.bound) or EPS)
            fall = f", by at most {100 * share:.2g}% for the first doubling" if 0 < share < 1 else ""
            candidate.notes += (KEPT.format(kept=self.kept, fall=fall),)


def left_out(notes: Iterable[str]) -> str:
    """The caveat on a proof that rests on a bound with these notes; empty if it covers all filters."""
    return next((caveat for note in notes for end, caveat in LEFT_OUT.items() if note.endswith(end)), "")
