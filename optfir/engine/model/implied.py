"""Equalities that a bound and a pin imply together."""

from itertools import count

import numpy as np

from optfir.engine.model.masks import Bounds
from optfir.engine.model.model import Model
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.support.entry import STRUCTURE
from optfir.support.values import Array


def tangencies(model: Model, unknowns: Array, highest: float) -> list[Block]:
    """Where pins hold the response on a bound inside its band, the rows that keep it from crossing there.

    It can only touch, so the first derivative that is left must be of even order: `Monotone` across a
    `DerivativeZero` is an inflection. Left to inequalities, that has no interior, and an exchange closes in for ever.
    Derivatives above the `highest` are left alone.
    """
    pinned = {(pin.form.frequency, pin.form.derivative): pin.form.value for pin in model.pins}
    bounds = [c for c in model.conditions if isinstance(c, Bounds) and c.entry is not STRUCTURE]
    blocks = []
    for bound, ((f, order), value) in ((bound, pin) for bound in bounds for pin in pinned.items()):
        form, sides = bound.form, (bound.form.lower, bound.form.upper)
        touches = any(isinstance(side, float | int) and side == value for side in sides)
        if touches and order == form.derivative <= 1 and form.lo < f < form.hi:
            free = next(higher for higher in count(order + 1) if pinned.get((f, higher)) != 0)
            if (free - order) % 2 and free <= highest:
                rows = (model.basis.flat_rows if free > 2 else model.basis.rows)(np.array([f]), free)
                if np.isrealobj(rows):  # a complex response may turn along its bound
                    blocks.append(Block("zero", {UNKNOWNS: rows}, rows @ unknowns, bound.entry))
    return blocks
