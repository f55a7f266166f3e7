"""What the loop asks of a step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from optfir.engine.check.inspection import Inspection
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate
from optfir.support.deadline import Deadline

BACK_OFF_GROWTH = 4
DECIDED = 0.5  # of a margin's distance from 1, the gap at which it is known well enough to guide a search
WIDEST = 0.3  # nepers: and the widest such gap
NEARBY = 2  # a filter whose margin is within this factor of 1 is a better start than none


@dataclass
class Relay:
    """What one solve of a search hands to the next: the `last` candidate that it checked.

    If it `decides`, a solve for a common margin ends once that is known to be met, or known not to be.
    """

    last: Candidate | None = None
    decides: bool = False
    is_hasty: bool = False  # whether a rough bound will do even just above 1, as the values searched are far apart
    kept: dict[Hashable, Any] = field(default_factory=dict)  # what a step has worked out, and may need again

    def nearby(self, model: Model) -> Candidate | None:
        """The last candidate's filter, if it has the model's size and all but meets its margin too."""
        if not self.last or len(self.last.unknowns) != model.basis.size or not model.margin:
            return None
        if any(part.variables for part in model.parts()):
            return None
        inspection = Inspection(model.basis.response(self.last.unknowns), {}, polished=False)
        margin = model.measures[0].judge(inspection).achieved
        return Candidate(self.last.unknowns) if 1 / NEARBY < margin < NEARBY else None

    def is_content(self, bound: float, margin: float) -> bool:
        """Whether a margin between these two is known well enough."""
        if not (self.decides and 0 < bound <= margin):
            return False
        distance = math.inf if self.is_hasty and bound > 1 else max(math.log(bound), -math.log(margin))
        return math.log(margin / bound) < min(DECIDED * distance, WIDEST)


class Step(ABC):
    """One way to go from a checked candidate to a better one."""

    name: str
    rough_peaks = False  # whether unpolished peaks serve it until the last round
    has_refuted = False  # whether it has itself measured a bound that fails a trial, so that no check is needed
    noise_multiple = 1.0  # a strict row backs off from its bound by this many times its round-off

    def __init__(self, model: Model, tol: float, deadline: Deadline) -> None:
        self.model, self.tol, self.deadline = model, tol, deadline

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether this step can solve the model."""
        return True

    @staticmethod
    def is_plain(model: Model) -> bool:
        """Whether it can do so with no dense matrix, and so at any length."""
        return False

    @abstractmethod
    def first(self) -> Candidate:
        """A candidate from nothing."""

    def start(self, relay: Relay) -> Candidate:
        """The first candidate of a solve that may be one of a search."""
        return self.first()

    @abstractmethod
    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        """A better candidate, from the peaks of the last. Raises `Stalled` to hand over."""

    def back_off_further(self) -> None:
        """Note that a candidate passed its check, but that the taps made from it did not."""
        self.noise_multiple *= BACK_OFF_GROWTH
