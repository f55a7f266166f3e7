"""What the loop's parts hand to each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

from optfir.engine.check.domain import Domain
from optfir.numerics.rows import Matrix
from optfir.structures.basis import Basis
from optfir.structures.response import Response
from optfir.structures.samples import Samples
from optfir.support.entry import Entry
from optfir.support.values import Array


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
    prices: Mapping[Entry, Price] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    response: Response | None = None  # where the step has a more accurate one than the unknowns give


@dataclass
class Sampling:
    """The filter about which rows are stated, and the sites to state them on."""

    candidate: Candidate
    response: Response
    sites: Callable[[Domain], Array]
    lasting: Callable[[Domain], int]  # how many leading sites need both sides of a bound
    total: float = 0.0  # the sum of which a measure is part, and so the most that it may come to
    limit: float = 0.0  # on that sum, if it is in a constraint
    miss: float = 0.0  # by how much bounds are about to give
    size: float = 1.0  # of sane unknowns
    guesses_scales: bool = True  # whether those of users' rows may be taken from the candidate
    is_dense: bool = True  # whether rows are wanted as arrays, not as `Rows`
    is_given: bool = False  # whether the filter stays as it is, so that only users' variables are sought

    def linear(self, basis: Basis, f: Array, derivative: int = 0) -> tuple[Matrix, Array]:
        """The rows of a basis's linear response at `f`, and its value.

        The FFT is the more accurate, except that a slope's rows shrink to nothing at 0 and at Nyquist.
        """
        if not self.is_dense:
            return Samples(basis, f, derivative).rows(), self.response.of(basis).linear(f, derivative)
        rows = basis.rows(f, derivative)
        return rows, rows @ self.candidate.unknowns if derivative else self.response.of(basis).linear(f)
