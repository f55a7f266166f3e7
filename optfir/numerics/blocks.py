"""Rows of a sampled problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from optfir.numerics.rows import Matrix
from optfir.support.entry import Entry
from optfir.support.values import Array

UNKNOWNS = "unknowns"
"""The key of the structure's unknowns among a block's columns."""


@dataclass
class Block:
    """Rows of the sampled problem: value + Σ columns[key] @ (change in that variable) lies in `cone`.

    A "cost" row adds to the objective, and so do the squares of "squares" rows.
    """

    cone: Literal["zero", "nonneg", "soc", "psd", "exp", "power", "cost", "squares"]
    columns: dict[Hashable, Matrix]
    value: Array
    entry: Entry | None = None
    size: int = 1  # rows per cone
    scale: Any = None  # how much each row varies over good filters, if known
    widest: Any = math.inf  # what that cannot exceed
    is_users: bool = False  # whether it states a user's function, whose scale can only be guessed
    relax: Array | None = None  # how each row grows as the term's bound is relaxed
    strict: bool = False  # whether rows that can be relaxed back off: are held just inside their bound
    exponent: float = 0.0  # of a power cone
    # Where a single row is only a local model: each takes the solved candidate, and gives the overstated cost.
    reviews: tuple[Callable[[Any], float], ...] = ()

    def part(self, rows: Array | slice) -> Block:
        """Some whole cones."""
        columns = {key: column[rows] for key, column in self.columns.items()}
        by_row = {name: getattr(self, name) for name in ("value", "relax", "scale", "widest")}
        return replace(self, columns=columns, **{name: each[rows] for name, each in by_row.items() if np.ndim(each)})


def between(rows: Matrix, value: Array, lower: Array, upper: Array, slopes: Any = (1.0, 1.0)) -> list[Block]:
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
