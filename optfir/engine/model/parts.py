"""The two kinds of part that a model has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.state import Sampling
from optfir.numerics.blocks import Block
from optfir.support.entry import Entry
from optfir.support.values import Array

PIN_NOISE = 16  # an equality is solved for, not just evaluated, and gathers this much more round-off


class Part(ABC):
    """A form at one length."""

    entry: Entry
    deviations: Sequence[Any] = ()  # its bands with a target
    is_opaque = False  # whether it is a user's function
    errors: Sequence[Any] = ()  # those of which it is the largest
    varies = False  # whether it stands for every value of a parameter
    lasting: Mapping[float, Any] = {}  # if so, the members that are always stated

    @property
    def variables(self) -> Sequence[Any]:
        """The keys of the user's own variables in it, whose values are among a candidate's extras."""
        return ()

    @abstractmethod
    def blocks(self, at: Sampling) -> list[Block]:
        """Its rows in the sampled problem."""

    @abstractmethod
    def judge(self, inspection: Inspection) -> Finding:
        """Its value or its worst place, on the whole of its bands."""


class Measure(Part):
    """A convex value. `factor` scales its "cost" and "squares" rows, but not its finding."""

    factor: float
    least = 0.0  # no filter has a lower value
    adds = True  # whether it stays convex in a sum

    def from_cost(self, cost: float) -> tuple[float, float]:
        """The objective that a cost of the sampled problem stands for, and its rate of change."""
        return cost, 1.0

    def exactly(self) -> Measure:
        """The same with slower, exact rows in place of a local model."""
        return self


class Condition(Part):
    """Something that must hold."""

    domain: Domain | None = None
    measures: Sequence[Measure] = ()  # those that it limits
    largest_gain = 0.0  # that it asks for
    curvature = ""  # if it is not convex, why, and the remedy
    is_error = False  # whether it has a `peak`, a `level` and rows `within` one, and so may stand in a largest value
    is_equality = False  # whether it is plainly a linear one

    def demands(self, f: float, slack: float) -> Iterator[float]:
        """The gains that it asks for within `slack` of `f`, where zero would not do."""
        return iter(())

    def as_tolerances(self, grid: Array | None) -> list[Any]:
        """The same condition as deviations about its middle, if it has one."""
        return []

    def envelope(self, sites: Array) -> tuple[Any, Any] | None:
        """The least and the greatest magnitude that it allows, if it is such a bound."""
        return None

    def spread(self, inspection: Inspection) -> float:
        """How much a user's inequality varies from entry to entry."""
        return 0.0

    def exactly(self) -> Condition:
        """The same with slower, exact rows in place of local models."""
        return self
