"""One filter under the check, and what is found on it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from optfir.engine.check.domain import Domain
from optfir.engine.check.peaks import Scan
from optfir.structures.response import EPS, Response
from optfir.support.values import Array


@dataclass(frozen=True)
class Finding:
    """One measurement, at the place where it is worst."""

    achieved: float
    required: float | None = None
    excess: float = 0.0  # how far past the bound, in its units; negative inside it
    noise: float = 0.0  # round-off in `excess`, or in an objective's value
    where: float | None = None
    parameters: tuple[float, ...] = ()  # for a term that holds for all their values, the worst

    @property
    def holds(self) -> bool:
        """Whether the bound is met, to round-off."""
        return self.excess <= self.noise


def worst_side(value: float, lower: float, upper: float, noise: float, where: float | None) -> Finding:
    """A value against the nearer of its bounds."""
    required, excess = (upper, value - upper) if value - upper >= lower - value else (lower, lower - value)
    return Finding(value, required, excess, noise + EPS * abs(required), where)


class Inspection:
    """One filter under the check, with the peaks found on it so far."""

    def __init__(self, response: Response, extras: dict[Hashable, Array], polished: bool = True) -> None:
        self.response = response
        self.extras = extras
        self.polished = polished
        self.scans: dict[Domain, Scan] = {}

    def scan(self, domain: Domain, function: Callable[[Array], Array], noise: float, kind: Any = Scan) -> Any:
        """The peaks of a term's function. Each domain belongs to one term, and is scanned once."""
        if domain not in self.scans:
            self.scans[domain] = kind(domain, function, noise)
        if self.polished:
            self.scans[domain].polish()
        return self.scans[domain]
