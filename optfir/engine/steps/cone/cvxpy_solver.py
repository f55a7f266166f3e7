"""A conditioned programme through cvxpy, on any solver that it has."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, hstack

from optfir.engine.signals import NoSolution, Stalled, Unbounded
from optfir.engine.steps.cone.programme import Cones, Programme
from optfir.errors import SpecificationError
from optfir.support.deadline import POLL, Deadline, interruptibly
from optfir.support.values import Array

# First-order solvers stop too early by default, and the exchange converges far better from the interior
# of a face of optima than from one of its vertices.
OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"direct_solve_method": "faer", "max_threads": 1},
    "HIGHS": {"highs_options": {"solver": "ipm", "run_crossover": "off"}},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 100_000},
    "PIQP": {"backend": "dense"},
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
}
TIME_OPTION = {"CLARABEL": "time_limit", "HIGHS": "time_limit", "OSQP": "time_limit", "SCS": "time_limit_secs"}


class CvxpySolver:
    """One of cvxpy's solvers, by name."""

    def __init__(self, name: str) -> None:
        self.name = name

    @classmethod
    def named(cls, name: Any) -> "CvxpySolver":
        """The solver that a user asked for."""
        installed = cp.installed_solvers()
        if not isinstance(name, str) or name.upper() not in installed:
            raise SpecificationError(
                f"solver is {name!r}, which cvxpy does not have here; use None or one of {', '.join(installed)}."
            )
        return cls(name.upper())

    def __call__(self, programme: Programme, accuracy: float, deadline: Deadline) -> tuple[Array, Array]:
        y = cp.Variable(max(len(programme.cost), 1))
        matrix, cost, width = programme.matrix, programme.cost.copy(), programme.matrix.shape[1]
        assert isinstance(matrix, np.ndarray)
        squares = matrix[programme.squares]
        cost[:width] += programme.offset[programme.squares] @ squares
        if programme.helpers is not None:
            matrix = hstack([csr_array(matrix), programme.helpers], "csr")
        if not len(cost):  # the equalities left nothing free
            matrix, cost = np.zeros((len(matrix), 1)), np.zeros(1)
        objective = cost @ y
        if squares.size:
            objective = objective + cp.quad_form(y[:width], squares.T @ squares / 2, assume_PSD=True)
        stated = [_state(c, matrix[c.rows] @ y + programme.offset[c.rows]) for c in programme.cones]
        problem = cp.Problem(cp.Minimize(objective), [c for constraints, _ in stated for c in constraints])
        options = {} if self.name == "HIGHS" and squares.size else OPTIONS.get(self.name, {})
        options = {key: dict(value) if isinstance(value, dict) else value for key, value in options.items()}
        if self.name in TIME_OPTION and deadline.remaining < math.inf:
            options[TIME_OPTION[self.name]] = max(deadline.remaining, 0) + POLL
        try:
            data, chain, inverse = problem.get_problem_data(self.name, solver_opts=options)
        except cp.SolverError:
            raise SpecificationError(
                f"solver {self.name} cannot take this problem's cones; use solver=None or CLARABEL."
            ) from None
        try:
            raw = interruptibly(lambda: chain.solve_via_data(problem, data, solver_opts=options), deadline)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the loop checks it anyway
                problem.unpack_results(raw, chain, inverse)
        except (cp.SolverError, ValueError) as error:
            raise Stalled(f"{self.name} failed") from error
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise NoSolution
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise Unbounded(f"{self.name} found no minimum")
        if y.value is None or not np.isfinite(y.value).all():
            raise Stalled(f"{self.name} ended with status {problem.status}")
        return y.value[: len(programme.cost)], np.concatenate([np.empty(0), *(duals() for _, duals in stated)])


def _state(cones: Cones, rows: cp.Expression) -> tuple[list[cp.Constraint], Callable[[], Array]]:
    """Constraints that put rows in their cones, and how to read the rows' duals after the solve."""
    if cones.kind == "nonneg":
        linear = rows >= 0
        return [linear], lambda: np.maximum(linear.dual_value, 0)
    size = cones.size
    if cones.kind == "soc":
        table = cp.reshape(rows, (rows.size // size, size), order="C")
        lorentz = cp.SOC(table[:, 0], table[:, 1:], axis=1)
        return [lorentz], lambda: np.column_stack(lorentz.dual_value).ravel()
    inside = cp.Variable(rows.size)
    tie = inside == rows
    if cones.kind == "psd":  # lower triangles by columns, off the diagonal times √2
        side = math.isqrt(2 * size)
        column, row = np.triu_indices(side)
        index = np.zeros((side, side), int)
        index[row, column] = index[column, row] = np.arange(size)
        shrink = np.where(np.eye(side), 1, math.sqrt(0.5))
        matrices = (
            cp.reshape(inside[start + index.ravel()], (side, side), order="C") for start in range(0, rows.size, size)
        )
        within = [cp.multiply(shrink, matrix) >> 0 for matrix in matrices]
    elif cones.kind == "exp":
        within = [cp.ExpCone(inside[0::3], inside[1::3], inside[2::3])]
    else:
        within = [cp.PowCone3D(inside[0::3], inside[1::3], inside[2::3], cones.exponent)]
    return [tie, *within], lambda: np.ravel(tie.dual_value)
