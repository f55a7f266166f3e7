"""The forms of objective, each as rows for the solve and as a measurement for the check."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.check.quadrature import Quadrature, joined, quadrature, triangle
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.parts import Condition, Measure
from optfir.engine.model.state import Sampling
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.numerics.rows import interleaved, placed
from optfir.structures.basis import Basis
from optfir.structures.response import EPS
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms.bands import Band, Points

MANY_NODES, MOST_QR_WORK = 8, 2e10  # nodes per unknown from which their triangle is the quicker, if this allows one


class Peak(Measure):
    """The largest of some weighted `errors`: each a `Deviation`, or one for every value of a parameter."""

    deviations: list[Deviation]

    def __init__(self, entry: Entry, factor: float, basis: Basis, errors: list[Any]) -> None:
        self.entry, self.factor, self.basis, self.errors = entry, factor, basis, errors
        self.deviations = [deviation for error in errors for deviation in error.deviations]

    def judge(self, inspection: Inspection) -> Finding:
        peaks = []
        for error in self.errors:
            with error.entry:
                peaks.append(error.peak(inspection))
        worst = max(peaks, key=lambda peak: peak.achieved)
        noise = max(deviation.noise(inspection.response, worst.achieved) for deviation in self.deviations)
        return replace(worst, noise=noise)

    def _level(self, at: Sampling) -> float:
        heaviest = max(deviation.largest_weight for deviation in self.deviations) or 1.0
        level = max(error.level(at) for error in self.errors) or heaviest
        return max(level, *(deviation.noise(at.response, 0.0) for deviation in self.deviations))

    def blocks(self, at: Sampling) -> list[Block]:
        variable, level = object(), max(self._level(at), at.total / self.factor)
        cost = Block("cost", {variable: np.array([[self.factor]])}, np.array([self.factor * level]))
        return [cost, *(block for error in self.errors for block in error.within(at, level, variable))]


class Squares(Measure):
    """The weighted squared error over some bands."""

    deviations: list[Deviation]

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
        nodes, response = self.nodes, inspection.response.of(self.basis)
        error = np.abs(response.amplitude(nodes.f) - nodes.gain)
        value, total = float(nodes.weight @ error**2), float(nodes.weight.sum())
        noise = math.sqrt(total) * response.noise()
        return Finding(value, noise=noise * (noise + math.sqrt(value)))

    def blocks(self, at: Sampling) -> list[Block]:
        count, size = len(self.nodes.f), self.basis.size
        is_dense = at.is_dense or (count > MANY_NODES * size and count * size**2 < MOST_QR_WORK)
        return [squares(at, self.basis, self.nodes.scaled(self.factor), self._triangle if is_dense else None)]

    @cached_property
    def _triangle(self) -> Array:
        return math.sqrt(self.factor) * triangle(self.basis, self.nodes)


def squares(at: Sampling, basis: Basis, nodes: Quadrature, known: Array | None = None) -> Block:
    """The rows of a squared error. Dense ones are fewer as its `triangle`, which may be `known`."""
    if at.is_dense or known is not None:
        both = triangle(basis, nodes) if known is None else known
        rows, value = both[:, :-1], both[:, :-1] @ at.candidate.unknowns - both[:, -1]
    else:
        (rows, value), roots = at.linear(basis, nodes.f), np.sqrt(nodes.weight)
        rows, value = rows * roots[:, None], roots * (value - nodes.gain)
        if np.iscomplexobj(value):
            rows, value = interleaved([rows.real, rows.imag]), value.view(float)
    return Block("squares", {UNKNOWNS: rows}, value, scale=math.sqrt(at.total))


class Constant(Measure):
    """A number."""

    def __init__(self, value: float) -> None:
        self.entry, self.factor, self.least = Entry("a constant"), 1.0, value

    def blocks(self, at: Sampling) -> list[Block]:
        return [Block("cost", {}, np.array([self.least]))]

    def judge(self, inspection: Inspection) -> Finding:
        return Finding(self.least)


class Budget(Condition):
    """A sum of measures is at most `limit`."""

    def __init__(self, entry: Entry, measures: list[Measure], limit: float) -> None:
        self.entry, self.measures, self.limit = entry, measures, limit

    @property
    def variables(self) -> list[Hashable]:
        return [key for measure in self.measures for key in measure.variables]

    def exactly(self) -> Budget:
        exact = [measure.exactly() for measure in self.measures]
        return self if exact == self.measures else Budget(self.entry, exact, self.limit)

    def judge(self, inspection: Inspection) -> Finding:
        findings = [(measure.factor, measure.judge(inspection)) for measure in self.measures]
        value = sum(factor * finding.achieved for factor, finding in findings)
        noise = sum(factor * finding.noise for factor, finding in findings) + EPS * abs(self.limit)
        return Finding(value, self.limit, value - self.limit, noise)

    def blocks(self, at: Sampling) -> list[Block]:
        total = Block("nonneg", {}, np.array([self.limit]), self.entry, relax=np.ones(1), strict=True)
        total.scale = abs(self.limit) or None
        blocks, at = [total], replace(at, total=abs(self.limit), limit=self.limit)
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


def _epigraph(block: Block, radius: float) -> tuple[Block, Block]:
    """Σ squares ≤ radius² + a new variable, as a rotated cone, and the right side as a cost."""
    variable, size = object(), len(block.value) + 2
    columns = {key: placed(column, np.arange(2, size), size) for key, column in block.columns.items()}
    columns[variable] = np.pad(np.full((2, 1), 0.5 / radius), ((0, size - 2), (0, 0)))
    value = np.concatenate([[radius, 0], block.value])
    cone = Block("soc", columns, value, size=size, scale=radius / math.sqrt(size))
    return cone, Block("cost", {variable: np.ones((1, 1))}, np.array([radius**2]))


class Miss(Measure):
    """How far every one of some conditions' inequalities has to give, in its own units."""

    room = 0.0  # how far the solve may take it below zero

    def __init__(self, conditions: list[Condition]) -> None:
        self.entry, self.factor = Entry("the miss"), 1.0
        self.conditions = conditions

    @property
    def variables(self) -> list[Hashable]:
        return [key for condition in self.conditions for key in condition.variables]

    def judge(self, inspection: Inspection) -> Finding:
        worst = max(self._findings(inspection), key=lambda finding: finding.excess)
        return Finding(max(worst.excess, 0), noise=worst.noise)

    def _findings(self, inspection: Inspection) -> list[Finding]:
        findings = []
        for condition in self.conditions:
            with condition.entry:
                findings.append(condition.judge(inspection))
        return findings

    def blocks(self, at: Sampling) -> list[Block]:
        miss = at.candidate.extras.get(self, np.zeros(1))
        blocks: list[Block] = []
        for condition in self.conditions:
            with condition.entry:
                blocks += condition.blocks(replace(at, miss=max(float(miss[0]), 0.0)))
        for block in blocks:
            if block.strict and block.relax is not None:
                block.columns[self] = block.relax[:, None]
                block.value = block.value + block.relax * miss
                block.strict = False
                block.scale = None if block.scale is None else block.scale + 2 * block.relax.max() * abs(miss[0])
        column: dict[Hashable, Array] = {self: np.ones((1, 1))}
        return [Block("cost", column, miss), Block("nonneg", column, miss + self.room, scale=math.inf), *blocks]
