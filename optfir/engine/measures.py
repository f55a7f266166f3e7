"""The forms of objective, each as rows for the solve and as a measurement for the check."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from optfir.engine.conditions import Condition
from optfir.engine.deviation import Deviation
from optfir.engine.magnitude_fit import exact_blocks, newton_blocks
from optfir.engine.quadrature import Quadrature, joined, quadrature, triangle
from optfir.engine.response import EPS
from optfir.engine.state import UNKNOWNS, Block, Entry, Finding, Inspection, Sampling
from optfir.terms.bands import Band, Points
from optfir.terms.basis import Basis
from optfir.terms.values import Array

MOST_EXACT_NODES = 2000  # past this, the exact cones of a magnitude's squared error take minutes
TANGENT_FLOOR = 0.01  # a power basis's tangents are taken no lower than this part of the current error


class Measure(ABC):
    """A convex value, which `factor` scales."""

    entry: Entry
    factor: float
    least = 0.0  # no filter has a lower value
    deviations: list[Deviation]

    @abstractmethod
    def blocks(self, at: Sampling) -> list[Block]:
        """Its rows in the sampled problem, with the factor in the "cost" or "squares" among them."""

    @abstractmethod
    def judge(self, inspection: Inspection) -> Finding:
        """Its value on the whole bands, without the factor."""

    def from_cost(self, cost: float) -> tuple[float, float]:
        """The objective that a cost of the sampled problem stands for, and its rate of change."""
        return cost, 1.0


class Peak(Measure):
    """The largest weighted error over some bands."""

    def __init__(self, entry: Entry, factor: float, basis: Basis, deviations: list[Deviation]) -> None:
        self.entry, self.factor, self.basis, self.deviations = entry, factor, basis, deviations

    def judge(self, inspection: Inspection) -> Finding:
        peaks = []
        for deviation in self.deviations:
            with deviation.entry:
                peaks.append(deviation.peak(inspection))
        worst = max(peaks, key=lambda peak: peak.achieved)
        noise = max(deviation.noise(inspection.response, worst.achieved) for deviation in self.deviations)
        return Finding(worst.achieved, noise=noise, where=worst.where)

    def blocks(self, at: Sampling) -> list[Block]:
        heaviest = max(deviation.largest_weight for deviation in self.deviations) or 1.0
        errors = (deviation.error(at.response, at.sites(deviation.domain)) for deviation in self.deviations)
        level = max(float(np.abs(error).max()) for error in errors) or heaviest
        level = max(level, *(deviation.noise(at.response, 0.0) for deviation in self.deviations))
        if not self.basis.is_power:
            variable, level = object(), max(level, at.total / self.factor)
            cost = Block("cost", {variable: np.array([[self.factor]])}, np.array([self.factor * level]))
            return [cost, *(deviation.within(at, level, variable) for deviation in self.deviations)]
        square = at.candidate.extras.get(self, np.zeros(1))
        # The optimum lies between the last solve's level and the current error. A tangent at more than
        # twice the optimum would leave the level free to be zero.
        solved = math.sqrt(max(square[0], 0))
        informative = solved > TANGENT_FLOOR**2 * level
        level = min(math.sqrt(level * solved), 1.9 * solved) if informative else TANGENT_FLOOR * level
        blocks = [deviation.within(at, level, self) for deviation in self.deviations]
        for block in blocks:
            block.value += block.columns[self] @ (square - level**2)
        column: dict[Hashable, Array] = {self: np.ones((1, 1))}
        return [Block("cost", column, square), Block("nonneg", column, square, scale=level**2), *blocks]

    def from_cost(self, cost: float) -> tuple[float, float]:
        if not self.basis.is_power:
            return cost, 1.0
        level = math.sqrt(max(cost, 0))
        return self.factor * level, self.factor / (2 * level) if level else 0.0


class Squares(Measure):
    """The weighted squared error over some bands."""

    def __init__(self, entry: Entry, factor: float, basis: Basis, deviations: list[Deviation]) -> None:
        self.entry, self.factor, self.basis, self.deviations = entry, factor, basis, deviations

    @property
    def bands(self) -> list[Band | Points]:
        """What is integrated or summed."""
        return [deviation.band for deviation in self.deviations]

    @cached_property
    def nodes(self) -> Quadrature:
        """The sum that stands for the integral."""
        return joined([quadrature(self.basis, band) for band in self.bands])

    def judge(self, inspection: Inspection) -> Finding:
        nodes, response = self.nodes, inspection.response
        error = np.abs(response.amplitude(nodes.f) - nodes.gain)
        value, total = float(nodes.weight @ error**2), float(nodes.weight.sum())
        noise = math.sqrt(total) * response.noise()
        floor = float(nodes.weight[nodes.gain == 0].sum()) * response.noise() if self.basis.is_power else 0.0
        return Finding(value, noise=noise * (noise + math.sqrt(value)) + floor)

    def blocks(self, at: Sampling) -> list[Block]:
        if self.basis.is_power:
            return newton_blocks(self.nodes.scaled(self.factor), at, self)
        rows, target = self._triangle[:, :-1], self._triangle[:, -1]
        return [Block("squares", {UNKNOWNS: rows}, rows @ at.candidate.unknowns - target, scale=math.sqrt(at.total))]

    @cached_property
    def _triangle(self) -> Array:
        return math.sqrt(self.factor) * triangle(self.basis, self.nodes)


class _ExactSquares(Squares):
    """The squared error of a magnitude, with no local model."""

    def blocks(self, at: Sampling) -> list[Block]:
        return exact_blocks(self.nodes.scaled(self.factor), at)


class Budget(Condition):
    """A sum of measures is at most `limit`."""

    def __init__(self, entry: Entry, measures: list[Measure], limit: float) -> None:
        self.entry, self.measures, self.limit = entry, measures, limit

    def exactly(self) -> Budget:
        """The same with slower, exact rows in place of local models; or itself, if there are none or too many."""
        local = [m for m in self.measures if type(m) is Squares and m.basis.is_power]
        if not 0 < sum(np.count_nonzero(m.nodes.gain) for m in local) <= MOST_EXACT_NODES:
            return self
        exact: list[Measure] = [_ExactSquares(m.entry, m.factor, m.basis, m.deviations) for m in local]
        return Budget(self.entry, exact + [m for m in self.measures if m not in local], self.limit)

    def judge(self, inspection: Inspection) -> Finding:
        findings = [(measure.factor, measure.judge(inspection)) for measure in self.measures]
        value = sum(factor * finding.achieved for factor, finding in findings)
        noise = sum(factor * finding.noise for factor, finding in findings) + EPS * abs(self.limit)
        return Finding(value, self.limit, value - self.limit, noise)

    def blocks(self, at: Sampling) -> list[Block]:
        total = Block("nonneg", {}, np.array([self.limit]), self.entry, relax=np.ones(1), strict=True)
        total.scale = abs(self.limit) or None
        blocks, at = [total], replace(at, total=abs(self.limit))
        for block in (block for measure in self.measures for block in measure.blocks(at)):
            if block.cone == "squares":
                cone, block = _epigraph(block, math.sqrt(max(abs(self.limit), float(block.value @ block.value))) or 1.0)
                blocks.append(cone)
            if block.cone == "cost":
                total.value, total.reviews = total.value - block.value, total.reviews + block.reviews
                for key, column in block.columns.items():
                    total.columns[key] = total.columns.get(key, 0) - column
            else:
                blocks.append(replace(block, entry=None, relax=None, strict=False))
        return blocks


def _epigraph(squares: Block, radius: float) -> tuple[Block, Block]:
    """Σ squares ≤ radius² + a new variable, as a rotated cone, and the right side as a cost."""
    variable, size = object(), len(squares.value) + 2
    columns = {key: np.pad(column, ((2, 0), (0, 0))) for key, column in squares.columns.items()}
    columns[variable] = np.pad(np.full((2, 1), 0.5 / radius), ((0, size - 2), (0, 0)))
    value = np.concatenate([[radius, 0], squares.value])
    cone = Block("soc", columns, value, size=size, scale=radius / math.sqrt(size))
    return cone, Block("cost", {variable: np.ones((1, 1))}, np.array([radius**2]))


class Miss(Measure):
    """How far every one of some conditions' inequalities has to give, in its own units."""

    def __init__(self, conditions: list[Condition]) -> None:
        self.entry, self.factor, self.deviations = Entry("the miss"), 1.0, []
        self.conditions = conditions

    def judge(self, inspection: Inspection) -> Finding:
        findings = []
        for condition in self.conditions:
            with condition.entry:
                findings.append(condition.judge(inspection))
        worst = max(findings, key=lambda finding: finding.excess)
        return Finding(max(worst.excess, 0), noise=worst.noise)

    def blocks(self, at: Sampling) -> list[Block]:
        miss = at.candidate.extras.get(self, np.zeros(1))
        blocks: list[Block] = []
        for condition in self.conditions:
            with condition.entry:
                blocks += condition.blocks(at)
        for block in blocks:
            if block.strict and block.relax is not None:
                block.columns[self] = block.relax[:, None]
                block.value = block.value + block.relax * miss
                block.strict = False
                block.scale = None if block.scale is None else block.scale + 2 * block.relax.max() * abs(miss[0])
        column: dict[Hashable, Array] = {self: np.ones((1, 1))}
        return [Block("cost", column, miss), Block("nonneg", column, miss, scale=math.inf), *blocks]
