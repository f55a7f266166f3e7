"""What the loop asks of a step."""

from abc import ABC, abstractmethod

from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate
from optfir.support.deadline import Deadline

BACK_OFF_GROWTH = 4


class Step(ABC):
    """One way to go from a checked candidate to a better one."""

    name: str
    rough_peaks = False  # whether unpolished peaks serve it until the last round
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

    @abstractmethod
    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        """A better candidate, from the peaks of the last. Raises `Stalled` to hand over."""

    def back_off_further(self) -> None:
        """Note that a candidate passed its check, but that the taps made from it did not."""
        self.noise_multiple *= BACK_OFF_GROWTH
