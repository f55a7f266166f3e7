"""What a condition is, and the rows and findings that several kinds share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from optfir.engine.domain import Domain
from optfir.engine.response import EPS
from optfir.engine.state import UNKNOWNS, Block, Entry, Finding, Inspection, Sampling
from optfir.terms.values import Array

PIN_NOISE = 16  # an equality is solved for, not just evaluated, and gathers this much more round-off


class Condition(ABC):
    """Something that must hold."""

    entry: Entry
    domain: Domain | None = None

    @abstractmethod
    def blocks(self, at: Sampling) -> list[Block]:
        """Its rows in the sampled problem."""

    @abstractmethod
    def judge(self, inspection: Inspection) -> Finding:
        """Its worst place, on the whole of its domain."""


def magnitude_block(rows: Array, value: Array, limit: Any) -> Block:
    """|value + rows @ change| ≤ limit, row by complex row."""
    columns = np.zeros((len(rows), 3, rows.shape[1]))
    columns[:, 1], columns[:, 2] = rows.real, rows.imag
    stacked = np.stack([np.broadcast_to(limit, value.shape), value.real, value.imag], axis=1)
    heads = np.tile([1.0, 0.0, 0.0], len(rows))
    return Block("soc", {UNKNOWNS: columns.reshape(3 * len(rows), -1)}, stacked.ravel(), size=3, relax=heads)


def cap_ranges(blocks: list[Block], at: Sampling) -> None:
    """The power is never negative, so the slack under an upper bound on it is at most that bound."""
    for block in blocks:
        if block.cone == "nonneg" and list(block.columns) == [UNKNOWNS]:
            rows = block.columns[UNKNOWNS]
            bound = block.value - rows @ at.candidate.unknowns
            block.widest = np.where((rows[:, 0] < 0) & (bound > 0), bound, np.inf)


def worst_side(value: float, lower: float, upper: float, noise: float, where: float | None) -> Finding:
    """A value against the nearer of its bounds."""
    required, excess = (upper, value - upper) if value - upper >= lower - value else (lower, lower - value)
    return Finding(value, required, excess, noise + EPS * abs(required), where)


def between(rows: Array, value: Array, lower: Array, upper: Array, slopes: Any = (1.0, 1.0)) -> list[Block]:
    """The finite sides of lower ≤ value + rows @ change ≤ upper, with equal sides as equalities."""
    equal, width = lower == upper, upper - lower
    blocks = [Block("zero", {UNKNOWNS: rows[equal]}, (value - upper)[equal])] if equal.any() else []
    for side, limit, slope in zip((-1, 1), (lower, upper), slopes, strict=True):
        if (kept := np.isfinite(limit) & ~equal).any():
            block = Block("nonneg", {UNKNOWNS: -side * rows[kept]}, side * (limit - value)[kept])
            block.scale = width[kept] if np.isfinite(width[kept]).all() else None
            block.relax = np.broadcast_to(slope, value.shape)[kept]
            blocks.append(block)
    return blocks
