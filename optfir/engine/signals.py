"""How a step tells the loop that it cannot go on."""

import math
import time


class Stalled(Exception):
    """This step makes no progress; the next one may."""


class Unbounded(Exception):
    """The objective has no minimum."""


class NoSolution(Exception):
    """The sampled problem looks infeasible. Only a diagnosis can prove it."""


class OutOfTime(Exception):
    """The time limit has passed."""


class Deadline:
    """A time limit, counted from now."""

    def __init__(self, seconds: float | None = None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self._end = time.monotonic() + self.seconds

    @property
    def remaining(self) -> float:
        """The seconds left."""
        return self._end - time.monotonic()

    def check(self) -> None:
        """Raise `OutOfTime` if the limit has passed."""
        if self.remaining <= 0:
            raise OutOfTime(f"the time limit of {self.seconds:g} s ran out")
