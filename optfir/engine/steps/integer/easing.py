"""A model's equalities, restated so that integer taps can meet them."""

from dataclasses import replace

import numpy as np

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.model import Model
from optfir.engine.model.parts import PIN_NOISE, Condition
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.model.users.functions import Convex
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.structures.response import NOISE
from optfir.support.entry import Entry
from optfir.support.values import Array

WHOLE = 1e-9  # a coefficient this near a whole number is one
ODD_SUM = (
    "Each integer of a symmetric filter of even length appears twice, so their sum cannot be odd. Use an odd length, "
    "or one more fraction bit."
)


class _Near(Condition):
    """|rows @ unknowns − target| ≤ reach, row by row; exactly, where the reach is zero."""

    def __init__(self, entry: Entry, rows: Array, target: Array, reach: Array) -> None:
        self.entry, self.rows, self.target, self.reach = entry, rows, target, reach

    def blocks(self, at: Sampling) -> list[Block]:
        value, exact = self.rows @ at.candidate.unknowns - self.target, self.reach == 0
        blocks = [Block("zero", {UNKNOWNS: self.rows[exact]}, value[exact], self.entry)]
        for side in (1, -1):
            rows, reach = side * self.rows[~exact], self.reach[~exact]
            blocks.append(Block("nonneg", {UNKNOWNS: rows}, reach + side * value[~exact], self.entry, scale=reach))
        return [block for block in blocks if block.value.size]

    def judge(self, inspection: Inspection) -> Finding:
        response = inspection.response
        miss = np.abs(self.rows @ response.basis.unknowns_of(response.taps) - self.target)
        worst = int((miss - self.reach).argmax())
        noise = PIN_NOISE * response.noise() * float(np.abs(self.rows[worst]).max()) + NOISE * self.reach[worst]
        return Finding(miss[worst], self.reach[worst], miss[worst] - self.reach[worst], noise)


def for_integers(model: Model, start: Candidate, step: float) -> tuple[Model, dict[Entry, str]]:
    """The model for unknowns that are multiples of `step`, and the terms that had to be eased, with any reason.

    An equality with whole coefficients (the gain at 0 or Nyquist, a fixed tap) is met exactly, or as nearly
    as the word allows. Any other is held to one step, or to what rounding reaches if that is more.
    """
    at = Sampling(start, model.basis.response(start.unknowns), lambda domain: domain.thin(1), lambda domain: 1 << 62)
    rounded = np.rint(start.unknowns / step) * step
    conditions, eased, paired = [], dict[Entry, str](), model.basis.numtaps % 2 == 0
    for condition in model.conditions:
        with condition.entry:
            blocks = condition.blocks(at) if condition in model.exact or isinstance(condition, Convex) else []
        if not blocks or any(block.cone != "zero" or list(block.columns) != [UNKNOWNS] for block in blocks):
            conditions.append(condition)
            continue
        rows = np.concatenate([block.columns[UNKNOWNS] for block in blocks])
        target = rows @ start.unknowns - np.concatenate([block.value for block in blocks])
        reach, moved, reason = np.zeros(len(rows)), False, ""
        for index, row in enumerate(rows):
            largest = float(np.abs(row).max())
            if not largest:
                continue
            unit = float(np.abs(row[np.abs(row) > WHOLE * largest]).min())
            if np.abs(row / unit - np.rint(row / unit)).max() < WHOLE and largest < 1e3 * unit:
                steps = target[index] / (unit * step)
                moved |= abs(steps - round(steps)) * step > PIN_NOISE * NOISE * model.gain
                if paired and np.abs(row).min() > largest - WHOLE and abs(steps % 1 - 0.5) < WHOLE:
                    reason = ODD_SUM
                rows[index], target[index] = np.rint(row / unit), round(steps) * step
            else:
                reach[index], moved = max(largest * step / 2, abs(row @ rounded - target[index])), True
        conditions.append(_Near(condition.entry, rows, target, reach))
        eased |= {condition.entry: reason} if moved else {}
    return replace(model, conditions=conditions), eased
