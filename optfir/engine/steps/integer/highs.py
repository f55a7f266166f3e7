"""Linear blocks as a programme for HiGHS."""

import math
from collections.abc import Hashable
from itertools import accumulate
from typing import Any

import highspy
import numpy as np
import scipy.sparse

from optfir.engine.signals import Stalled, Unbounded
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.support.deadline import Deadline, interruptibly
from optfir.support.values import Array

LINEAR = ("zero", "nonneg", "cost")
SPARE = 0.3  # seconds that HiGHS may take past its limit, and the least that it is given
NEGLIGIBLE = 1e-9  # HiGHS drops smaller coefficients, with a warning
NARROWEST = 1e-6  # of its largest coefficient: a row is scaled by no less, so that HiGHS's tolerances stay safe

Status = highspy.HighsModelStatus
NUMERICAL = (Status.kNotset, Status.kSolveError, Status.kUnknown)


class Rows:
    """Blocks as value + matrix @ change, with each row's `cone`. `columns` gives each variable's place."""

    def __init__(self, blocks: list[Block], unknowns: int) -> None:
        widths = {UNKNOWNS: unknowns} | {key: c.shape[1] for block in blocks for key, c in block.columns.items()}
        ends = accumulate(widths.values())
        self.columns: dict[Hashable, slice] = {
            k: slice(end - widths[k], end) for k, end in zip(widths, ends, strict=True)
        }
        self.matrix = np.zeros((sum(len(block.value) for block in blocks), sum(widths.values())))
        for block, end in zip(blocks, accumulate(len(block.value) for block in blocks), strict=True):
            for key, column in block.columns.items():
                self.matrix[end - len(column) : end, self.columns[key]] = column
        self.value = np.concatenate([np.empty(0), *(block.value for block in blocks)])
        self.cone = np.repeat([block.cone for block in blocks], [len(block.value) for block in blocks])
        self._ranges = np.concatenate([np.empty(0), *(_range(block) for block in blocks)])

    @property
    def cost(self) -> tuple[Array, float]:
        """The cost of each variable's change, and the cost with none."""
        return self.matrix[self.cone == "cost"].sum(axis=0), float(self.value[self.cone == "cost"].sum())

    def constraints(self) -> tuple[Array, Array, Array]:
        """The matrix, lower and upper bounds of the other rows, each in units of its range."""
        stated = self.cone != "cost"
        largest = np.abs(self.matrix[stated]).max(axis=1)
        units = np.where(largest > 0, np.clip(self._ranges[stated], NARROWEST * largest, largest), 1)
        lower = -self.value[stated] / units
        return self.matrix[stated] / units[:, None], lower, np.where(self.cone[stated] == "zero", lower, np.inf)

    def metric(self) -> Array:
        """The mean square of the inequalities' changes, each in its range, as a quadratic form in the unknowns."""
        rows = self.constraints()[0][(self.cone == "nonneg")[self.cone != "cost"], self.columns[UNKNOWNS]]
        return rows.T @ rows / max(len(rows), 1)


def _range(block: Block) -> Array:
    guess = np.abs(block.value).max(initial=0) or np.inf if block.cone == "nonneg" else np.inf
    return np.broadcast_to(guess if block.scale is None else block.scale, block.value.shape)


class Highs:
    """lower ≤ matrix @ v ≤ upper, with the variables marked `whole` taking whole values."""

    def __init__(self, matrix: Any, lower: Array, upper: Array, whole: Array | None = None, **options: Any) -> None:
        self._solver, count = highspy.Highs(), matrix.shape[1]
        self._every = np.arange(count, dtype=np.int32)
        usual = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_improving_solution_save": True}
        for option, setting in (usual | options).items():
            self._solver.setOptionValue(option, setting)
        sparse = scipy.sparse.csr_array(matrix)
        sparse.data[np.abs(sparse.data) <= NEGLIGIBLE] = 0
        sparse.eliminate_zeros()
        self._solver.addVars(count, np.full(count, -np.inf), np.full(count, np.inf))
        self._solver.addRows(len(lower), lower, upper, sparse.nnz, sparse.indptr[:-1], sparse.indices, sparse.data)
        self._mixed = whole is not None
        if whole is not None:
            self._solver.changeColsIntegrality(count, self._every, whole.astype(np.uint8))
        self._solver.HandleUserInterrupt = True

    def minimise(self, cost: Array, deadline: Deadline, constant: float = 0.0) -> tuple[list[Array], float]:
        """The solutions that were found, the best first, and a lower bound: infinite if there is none to find."""
        solver, seconds = self._solver, max(deadline.remaining, SPARE)
        solver.changeColsCost(len(cost), self._every, cost)
        solver.changeObjectiveOffset(constant)
        solver.setOptionValue("time_limit", seconds + (0 if self._mixed else solver.getRunTime()))
        try:
            interruptibly(solver.run, Deadline(seconds + 10 * SPARE))
        except BaseException:
            solver.cancelSolve()
            raise
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == Status.kUnboundedOrInfeasible and cost.any():
            status = Status.kUnbounded if self.minimise(0 * cost, deadline)[0] else Status.kInfeasible
        if status in NUMERICAL and not self._mixed and solver.getOptionValue("solver")[1] != "ipm":
            solver.setOptionValue("solver", "ipm")  # a narrow band's rows leave the simplex no sound basis
            solver.setOptionValue("run_crossover", "off")
            solver.clearSolver()
            return self.minimise(cost, deadline, constant)
        if status == Status.kInfeasible:
            return [], math.inf
        if status == Status.kUnbounded:
            raise Unbounded("HiGHS found no minimum")
        if status not in (Status.kOptimal, Status.kTimeLimit):
            raise Stalled(f"HiGHS ended with {solver.modelStatusToString(status)}")
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        solutions = [np.array(solver.getSolution().col_value)] if found else []
        if not self._mixed:
            return solutions, info.objective_function_value if status == Status.kOptimal else -math.inf
        return solutions + [np.array(s.col_value) for s in solver.getSavedMipSolutions()[-2::-1]], info.mip_dual_bound
