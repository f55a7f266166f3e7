"""A model with users' integer variables fixed, which leaves a convex problem."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from optfir.engine.check.inspection import Inspection
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Sampling
from optfir.engine.signals import Stalled
from optfir.engine.steps.integer.highs import Highs, Rows
from optfir.numerics.blocks import Block
from optfir.support.deadline import Deadline
from optfir.support.values import Array

ROOM = 1e-3  # times sane unknowns: the slack that is sought in each row
NO_ROOM = 1e-6  # of that: a row which can have no more is an equality; HiGHS's tolerance is a tenth of it


@dataclass(frozen=True)
class Fixed(Model):
    """The model `free`, in which the whole coordinates of some variables have these `values`."""

    free: Model = field(kw_only=True)
    values: dict[Any, Array] = field(kw_only=True)

    @classmethod
    def of(cls, model: Model, values: dict[Any, Array]) -> "Fixed":
        """The model with these values."""
        return cls(model.basis, model.measures, model.conditions, margin=model.margin, free=model, values=values)

    def _extras(self, extras: dict[Hashable, Array]) -> dict[Hashable, Array]:
        return extras | {key: np.where(key.whole, value, extras.get(key, 0)) for key, value in self.values.items()}

    def check(self, inspection: Inspection) -> Verdict:
        inspection.extras = self._extras(inspection.extras)
        return self.free.check(inspection)

    def blocks(self, at: Sampling) -> list[Block]:
        extras = at.candidate.extras
        blocks = self.free.blocks(replace(at, candidate=replace(at.candidate, extras=self._extras(extras))))
        for block in blocks:
            block.columns |= {key: block.columns[key] * ~key.whole for key in self.values if key in block.columns}
        for key, value in self.values.items():
            pin = {key: np.eye(key.size)[key.whole]}
            blocks.append(Block("zero", pin, (extras.get(key, 0) - value)[key.whole]))
        entries = {c.entry for c in self.conditions if not c.domain or self.values.keys() & set(c.variables)}
        chosen = [block for block in blocks if block.entry in entries and block.cone in ("zero", "nonneg")]
        others = [block for block in blocks if not any(block is one for one in chosen)]
        return [*others, *_with_equalities(chosen, self.basis.size, self.size)]


def _with_equalities(blocks: list[Block], unknowns: int, size: float) -> list[Block]:
    """Blocks whose inequalities become equalities where they leave no room, as |h| ≤ M·z does at z = 0.

    A solver would miss such a row by its tolerance, but an equality holds to round-off.
    """
    rows = Rows(blocks, unknowns)
    norms = np.abs(rows.matrix).max(axis=1, initial=0)
    used = norms > 0
    tight = (rows.cone == "nonneg")[used]
    if not tight.any():
        return blocks
    count, width = int(used.sum()), rows.matrix.shape[1]
    slacks, lower = scipy.sparse.eye_array(count), -rows.value[used] / (norms[used] * ROOM * size)
    matrix = scipy.sparse.block_array([[rows.matrix[used] / norms[used, None], -slacks], [None, slacks]])
    solver = Highs(matrix, np.append(lower, np.zeros(count)), np.append(np.where(tight, np.inf, lower), tight))
    while tight.any():
        found = []
        with suppress(Stalled):
            found = solver.minimise(np.append(np.zeros(width), -1.0 * tight), Deadline())[0]
        if not found:
            return blocks
        if not (loose := tight & (found[0][width:] > NO_ROOM)).any():
            break
        tight &= ~loose
    used[used] = tight
    result = []
    for block, equal in zip(blocks, np.split(used, np.cumsum([len(b.value) for b in blocks])), strict=False):
        plain = replace(block, scale=None)
        result += [replace(plain.part(equal), cone="zero"), plain.part(~equal)] if equal.any() else [block]
    return [block for block in result if block.value.size]
