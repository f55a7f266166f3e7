"""Values for users' own variables when the taps are given."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.measures import Miss
from optfir.engine.model.model import Model
from optfir.engine.model.parts import Condition
from optfir.engine.model.state import Sampling
from optfir.engine.model.users.functions import uses_variables
from optfir.engine.solving import Conflict, run_steps
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.structures.response import Response
from optfir.support.deadline import Deadline
from optfir.support.entry import STRUCTURE
from optfir.support.values import Array

VARIABLE_TOL = 1e-7  # a few variables are cheap to fit well


def fit_variables(model: Model, response: Response) -> dict[Hashable, Array]:
    """The best values of the users' own variables for a fixed filter."""
    basis = model.basis
    conditions: list[Condition] = [c for c in model.conditions if uses_variables(c, response)]
    measures = [measure for measure in model.measures if uses_variables(measure, response)]
    if not conditions and not measures:
        return {}
    pinned = _Pinned(basis.unknowns_of(response.taps))
    attempts = [Model(basis, measures, [*conditions, pinned])] if measures else []
    attempts += [Model(basis, [Miss(conditions)], [pinned])] if conditions else []
    extras: dict[Hashable, Array] = {}
    for attempt in attempts:
        with suppress(Conflict):
            outcome = run_steps(attempt, None, VARIABLE_TOL, Deadline())
            extras = outcome.candidate.extras if outcome.candidate else extras
            if not outcome.failure:
                break
    return extras


class _Pinned(Condition):
    """The unknowns have given values."""

    def __init__(self, unknowns: Array) -> None:
        self.entry, self._unknowns = STRUCTURE, unknowns

    def blocks(self, at: Sampling) -> list[Block]:
        return [Block("zero", {UNKNOWNS: np.eye(len(self._unknowns))}, at.candidate.unknowns - self._unknowns)]

    def judge(self, inspection: Inspection) -> Finding:
        return Finding(0.0)
