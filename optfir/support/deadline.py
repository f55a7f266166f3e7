"""Time limits."""

import atexit
import math
import threading
import time
from collections.abc import Callable
from typing import Any

LAST_WAIT = 10  # seconds that an exiting program waits for a solver that ran out of time
POLL = 0.1  # seconds between looks at the clock while a solver runs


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


def interruptibly(work: Callable[[], Any], deadline: Deadline) -> Any:
    """Run native code in a thread, so that Ctrl-C and the time limit need not wait for it."""
    results: list[Any] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            results.append(work())
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive() and deadline.remaining > 0:
        thread.join(POLL)
    if thread.is_alive():  # it has the time limit too, and must not end while the interpreter shuts down
        atexit.register(thread.join, LAST_WAIT)
    deadline.check()
    if errors:
        raise errors[0]
    return results[0]
