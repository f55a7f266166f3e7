"""One damped step, for a model that holds only near its start: the linearisation of a product."""

import math
from dataclasses import replace

import numpy as np

from optfir.engine.model.equalities import Contradiction
from optfir.engine.model.model import Model
from optfir.engine.model.state import Sampling
from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.engine.steps.cone.interior import interior_point
from optfir.engine.steps.cone.solution import Solution
from optfir.engine.steps.cone.stack import Stack
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.support.deadline import Deadline
from optfir.support.values import Array

ACCURACY = 1e-3  # the model itself is no better
ROOMY_BOX = 1e3  # times the largest gain: it is the damping that confines the step


def damped_step(
    model: Model, at: Sampling, further: list[Block], damping: Array, deadline: Deadline
) -> tuple[Array, float] | None:
    """The change that minimises objective + |damping·change|² on some sites, and the objective there.

    It keeps to the `further` rows too. None means that no solution was found.
    """
    penalty = Block("squares", {UNKNOWNS: np.diag(damping)}, np.zeros(len(damping)), scale=math.sqrt(at.total))
    try:
        stack = Stack([*model.blocks(at), *further, penalty], replace(at, size=model.size))
        sampled = Conditioned(stack, ROOMY_BOX * model.size)
        solution = Solution(sampled, 0.0, *interior_point(sampled.programme(0.0), ACCURACY, deadline))
    except (Contradiction, NoSolution, Stalled):
        return None
    change = solution.candidate.unknowns - at.candidate.unknowns
    return change, solution.cost - float(np.sum((damping * change) ** 2))
