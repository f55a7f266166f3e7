"""cvxpy constraints as sparse rows in cones, through `get_problem_data`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from optfir.engine.model.equalities import DEPENDENT
from optfir.errors import SpecificationError
from optfir.support.values import Array


@dataclass(frozen=True)
class Conic:
    """The rows value + matrix @ x lie in cones, the `equalities` first. Any rows past the cones are only carried."""

    matrix: Any
    value: Array
    equalities: int
    inequalities: int
    dims: Any  # cvxpy's sizes of the curved cones
    is_normalised: bool = False  # whether its helper variables have size 1

    @classmethod
    def of(cls, constraints: list[cp.Constraint], tracked: list[cp.Variable]) -> "Conic":
        """The leading columns are the `tracked` vectors, in order; the rest are cvxpy's helper variables.

        A tracked vector's sign is there for the DCP rules only: its rows are left out.
        """
        # Each tracked entry gets its own cost, which shows the column that cvxpy gives it.
        count = sum(vector.size for vector in tracked)
        marker = np.arange(1.0, 1 + count) @ cp.hstack(tracked)
        problem, flat = cp.Problem(cp.Minimize(marker), constraints), all(map(_is_flat, constraints))
        try:
            data = problem.get_problem_data(cp.SCS, ignore_dpp=True, canon_backend=None if flat else "SCIPY")[0]
        except cp.SolverError:
            raise SpecificationError(
                "it has a constraint that is no convex cone. State a choice among values with boolean variables."
            ) from None
        order = np.roll(np.argsort(data["c"], kind="stable"), count)
        matrix, value, dims = -scipy.sparse.csr_array(data["A"])[:, order], np.array(data["b"], float), data["dims"]
        matrix.eliminate_zeros()
        signs = np.zeros(len(order))
        signs[:count] = np.concatenate([np.full(v.size, v.is_nonneg() - v.is_nonpos()) for v in tracked])
        signing = (np.diff(matrix.indptr) == 1) & (value == 0) & (matrix @ signs > 0)
        row = np.arange(len(value))
        idle = (signing | (value == np.inf)) & (row >= dims.zero) & (row < dims.zero + dims.nonneg)
        return cls(matrix[~idle], value[~idle], dims.zero, dims.nonneg - int(idle.sum()), dims)

    @property
    def linear(self) -> int:
        """How many of the leading rows are linear."""
        return self.equalities + self.inequalities

    def cones(self) -> Iterator[tuple[Any, int, slice, float]]:
        """Each run of like cones, in SCS's order: their kind, the rows in each, all their rows, and any exponent."""
        dims = self.dims
        runs: list[tuple[str, int, int, float]] = [("zero", 1, self.equalities, 0), ("nonneg", 1, self.inequalities, 0)]
        runs += [("soc", size, len(list(run)), 0) for size, run in groupby(dims.soc)]
        runs += [("psd", side * (side + 1) // 2, 1, 0) for side in dims.psd]
        runs += [("exp", 3, dims.exp, 0)]
        runs += [("power", 3, len(list(run)), exponent) for exponent, run in groupby(dims.p3d)]
        start = 0
        for kind, size, count, exponent in runs:
            if count:
                yield kind, size, slice(start, start := start + size * count), exponent

    def largest(self, amounts: Array) -> Array:
        """For each row, the largest of the amounts in its cone."""
        runs = (amounts[rows].reshape(-1, size).max(axis=1).repeat(size) for _, size, rows, _ in self.cones())
        return np.concatenate([amounts[:0], *runs])

    def in_units(self, first: int, units: Array) -> "Conic":
        """The same, with some variables from column `first` on counted in these units."""
        factors = np.ones(self.matrix.shape[1])
        factors[first : first + len(units)] = units
        return replace(self, matrix=self.matrix @ scipy.sparse.diags_array(factors))

    def eliminated(self, first: int) -> "Conic":
        """The same, with the equalities solved for variables from column `first` on, whose columns become empty."""
        equalities = self.matrix[: self.equalities, first:].tocoo()
        if not equalities.nnz:
            return self
        # Equalities that share no variable, as those of different frequencies, are solved at once.
        heaviest = np.argsort(-np.abs(equalities.data), kind="stable")
        chosen = heaviest[np.unique(groups(equalities)[0][equalities.row[heaviest]], return_index=True)[1]]
        rows, columns = equalities.row[chosen], first + equalities.col[chosen]
        factors = self.matrix[:, columns] @ scipy.sparse.diags_array(1 / equalities.data[chosen])
        update = factors @ self.matrix[rows]
        matrix = self.matrix - update
        matrix = matrix.multiply(abs(matrix) > DEPENDENT * abs(update)).tocsr()
        matrix.eliminate_zeros()
        kept, value = np.setdiff1d(np.arange(len(self.value)), rows), self.value - factors @ self.value[rows]
        reduced = replace(self, matrix=matrix[kept], value=value[kept], equalities=self.equalities - len(rows))
        return reduced.eliminated(first)


def _is_flat(node: Any) -> bool:
    """Whether nothing in it has over two axes. Else cvxpy changes its backend, with a warning."""
    return len(getattr(node, "shape", ())) <= 2 and all(map(_is_flat, node.args))


def groups(matrix: Any) -> tuple[Array, Array]:
    """Labels for the rows and for the columns of a sparse matrix, the same where its entries link them."""
    entries, (height, width) = matrix.tocoo(), matrix.shape
    links = scipy.sparse.coo_array((np.ones(entries.nnz), (entries.row, height + entries.col)), (height + width,) * 2)
    labels = connected_components(links, directed=False)[1]
    return labels[:height], labels[height:]
