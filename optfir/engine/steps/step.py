"""What the loop asks of a step."""

from abc import ABC, abstractmethod

from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate
from optfir.support.deadline import Deadline

ROOM_GROWTH = 4


class Step(ABC):
    """One way to go from a checked candidate to a better one."""

    name: str
    rough_peaks = False  # whether unpolished peaks serve it until the last round
    room = 1.0  # how many times its round-off a strict bound is tightened by

    def __init__(self, model: Model, tol: float, deadline: Deadline) -> None:
        self.model, self.tol, self.deadline = model, tol, deadline

    @abstractmethod
    def first(self) -> Candidate:
        """A candidate from nothing."""

    @abstractmethod
    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        """A better candidate, from the peaks of the last. Raises `Stalled` to hand over."""

    def leave_more_room(self) -> None:
        """Note that a candidate passed its check, but that the taps made from it did not."""
        self.room *= ROOM_GROWTH
