"""One damped step, for a model that holds only near its start."""

import math
from dataclasses import replace

import numpy as np

from optfir.engine.model.equalities import Contradiction
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.cone.conditioning import Conditioned
from optfir.engine.steps.cone.interior import interior_point
from optfir.engine.steps.cone.solution import Solution
from optfir.engine.steps.cone.stack import Stack
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.support.deadline import Deadline
from optfir.support.values import Array

ROOMY_BOX = 1e3  # times sane unknowns: it is the damping that confines the step


def damped_step(
    blocks: list[Block], at: Sampling, damping: Array, accuracy: float, back_off: float, deadline: Deadline
) -> tuple[Candidate, float] | None:
    """The candidate that minimises the blocks' cost + |damping·change|², and that cost. None if none was found."""
    penalty = Block("squares", {UNKNOWNS: np.diag(damping)}, np.zeros(len(damping)), scale=math.sqrt(at.total))
    try:
        sampled = Conditioned(Stack([*blocks, penalty], at), ROOMY_BOX * at.size)
        solution = Solution(sampled, back_off, *interior_point(sampled.programme(back_off), accuracy, deadline))
    except (Contradiction, NoSolution, Stalled):
        return None
    change = solution.candidate.unknowns - at.candidate.unknowns
    return replace(solution.candidate, prices=solution.prices(1.0)), solution.cost - float(
        np.sum((damping * change) ** 2)
    )
