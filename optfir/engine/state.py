"""What the loop's parts hand to each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from types import TracebackType
from typing import Any, Literal

from optfir.engine.domain import Domain
from optfir.engine.peaks import Scan
from optfir.engine.response import Response
from optfir.errors import SpecificationError
from optfir.terms.values import Array

UNKNOWNS = "unknowns"
"""The key of the structure's unknowns among a block's columns."""


@dataclass(eq=False)
class Entry:
    """One term of a problem. Errors raised inside ``with entry:`` come out naming it."""

    label: str
    decibels: Callable[[float], float | None] = lambda value: None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        if not isinstance(error, Exception) or getattr(error, "_named", False):
            return
        if isinstance(error, SpecificationError):
            error.args = (f"{self.label}: {error}",)
        elif type(error) is ValueError:
            named = SpecificationError(f"{self.label}: {error}")
            vars(named)["_named"] = True
            raise named from error
        else:
            error.add_note(f"raised in the term {self.label}")
        vars(error)["_named"] = True


@dataclass
class Block:
    """Rows of the sampled problem: value + Σ columns[key] @ (change in that variable) lies in `cone`.

    A "cost" row adds to the objective, and so do the squares of "squares" rows.
    """

    cone: Literal["zero", "nonneg", "soc", "psd", "exp", "power", "cost", "squares"]
    columns: dict[Hashable, Array]
    value: Array
    entry: Entry | None = None
    size: int = 1  # rows per cone
    scale: Any = None  # how much each row varies over good filters, if known
    widest: Any = math.inf  # what that cannot exceed
    relax: Array | None = None  # how each row grows as the term's bound is relaxed
    strict: bool = False  # whether rows that can be relaxed are tightened by a hair
    exponent: float = 0.0  # of a power cone
    # Where a single row is only a local model: each takes the solution, and says how much it overstates a cost.
    reviews: tuple[Callable[[Candidate], float], ...] = ()

    def part(self, rows: Array) -> Block:
        """Some rows of a block of single rows that has no scale."""
        columns = {key: column[rows] for key, column in self.columns.items()}
        return replace(
            self, columns=columns, value=self.value[rows], relax=None if self.relax is None else self.relax[rows]
        )


@dataclass(frozen=True)
class Price:
    """What relaxing a term would gain, per unit of its bound, and whether that matters."""

    rate: float
    binds: bool


@dataclass(eq=False)
class Candidate:
    """What a step proposes."""

    unknowns: Array
    extras: dict[Hashable, Array] = field(default_factory=dict)  # users' variables, and levels
    bound: float = -math.inf  # no filter has a lower objective
    resolution: float = 0.0  # the part of the gap that round-off forces
    prices: dict[Entry, Price] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass
class Sampling:
    """The filter about which rows are stated, and the sites to state them on."""

    candidate: Candidate
    response: Response
    sites: Callable[[Domain], Array]
    lasting: Callable[[Domain], int]  # how many leading sites need both sides of a bound
    total: float = 0.0  # the sum of which a measure is part, and so the most that it may come to

    def linear(self, f: Array, derivative: int = 0) -> tuple[Array, Array]:
        """The rows of the linear response at `f`, and its value.

        The FFT is the more accurate, except that a slope's rows shrink to nothing at 0 and at Nyquist.
        """
        rows = self.response.basis.rows(f, derivative)
        return rows, rows @ self.candidate.unknowns if derivative else self.response.linear(f)


@dataclass(frozen=True)
class Finding:
    """One measurement, at the place where it is worst."""

    achieved: float
    required: float | None = None
    excess: float = 0.0  # how far past the bound, in its units; negative inside it
    noise: float = 0.0  # round-off in `excess`, or in an objective's value
    where: float | None = None

    @property
    def holds(self) -> bool:
        """Whether the bound is met, to round-off."""
        return self.excess <= self.noise


class Inspection:
    """One filter under the check, with the peaks found on it so far."""

    def __init__(self, response: Response, extras: dict[Hashable, Array], polished: bool = True) -> None:
        self.response = response
        self.extras = extras
        self.polished = polished
        self.scans: dict[Domain, Scan] = {}

    def scan(self, domain: Domain, function: Callable[[Array], Array], noise: float) -> Scan:
        """The peaks of a term's function. Each domain belongs to one term, and is scanned once."""
        if domain not in self.scans:
            self.scans[domain] = Scan(domain, function, noise)
        if self.polished:
            self.scans[domain].polish()
        return self.scans[domain]
