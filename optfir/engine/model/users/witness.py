"""The best values of variables that a function has one of at each frequency, for a given filter."""

import math
from dataclasses import replace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse

from optfir.engine.model.users.conic import Conic, groups
from optfir.structures.response import EPS
from optfir.support.values import Array

ROOMIEST = 10  # times a frequency's largest number: room beyond this is not sought, which bounds the problem
ACCURACY = 1e-10  # asked of Clarabel
AMPLE = 30 * ACCURACY  # room of which half is still well clear of the solver's error
ZOOM = 1e-6  # a linear problem is solved again at this scale, which leaves only round-off
FARTHEST = 1e3  # at that scale, a row with more slack than this is treated as having this much


def best_coordinates(constraints: list[cp.Constraint], misses: cp.Variable, vectors: list[cp.Variable]) -> list[Array]:
    """Values of the `vectors` that meet the equalities, and give each frequency the least of its `misses`."""
    count, width = misses.size, sum(vector.size for vector in vectors)
    conic = Conic.of(constraints, [misses, *vectors])
    carried = scipy.sparse.eye_array(width, conic.matrix.shape[1], k=count)  # rows that come to give the values
    value = np.append(np.nan_to_num(conic.value, nan=0, posinf=0, neginf=0), np.zeros(width))
    conic = replace(conic, matrix=scipy.sparse.vstack([conic.matrix, carried], "csr"), value=value).eliminated(count)
    values, freedom = conic.value[-width:], conic.matrix[-width:]
    if freedom.nnz:
        values = values + freedom @ _least_misses(conic, count, width)
    return np.split(values, np.cumsum([vector.size for vector in vectors])[:-1])


def _least_misses(conic: Conic, count: int, carried: int) -> Array:
    """The variables at which the first `count` are least. Each frequency is scaled by its own numbers."""
    conic = _balanced(conic)
    runs = [run for run in conic.cones() if run[0] != "zero"]
    order = np.concatenate([_clarabel_rows(*run[:3]) for run in runs] or [np.zeros(0, int)])
    sizes = np.concatenate([np.full((r.stop - r.start) // size, size) for _, size, r, _ in runs] or [np.zeros(0, int)])
    floors = scipy.sparse.eye_array(count, conic.matrix.shape[1])
    matrix, value = (
        scipy.sparse.vstack([floors, conic.matrix[order]], "csc"),
        np.append(np.zeros(count), conic.value[order]),
    )
    cone = np.repeat(np.arange(count + len(sizes)), np.append(np.ones(count, int), sizes))
    entries = matrix.tocoo()
    by_cone, by_column = groups(scipy.sparse.coo_array((entries.data, (cone[entries.row], entries.col)), matrix.shape))
    scale = np.zeros(sum(matrix.shape))
    np.maximum.at(scale, by_cone[cone], np.abs(value))
    scale[scale == 0] = 1
    row_scale, column_scale = scale[by_cone[cone]], scale[by_column]
    value[:count] = ROOMIEST * row_scale[:count]

    cones = [clarabel.NonnegativeConeT(count), *(one for run in runs for one in _clarabel_cones(*run))]
    cost = 1.0 * (np.arange(matrix.shape[1]) < count)
    best = column_scale * _solve(cost, matrix, value / row_scale, cones)
    if all(kind == "nonneg" for kind, *_ in runs):
        slack = np.minimum((value + matrix @ best) / (ZOOM * row_scale), FARTHEST)
        best += ZOOM * column_scale * _solve(cost, matrix, slack, cones)
    else:  # the most room may lie on the edge of an atom's domain, so give up half of it where it is ample
        value[:count] = np.where(best[:count] < -AMPLE * row_scale[:count], -best[:count] / 2, value[:count])
        best = column_scale * _solve(cost, matrix, value / row_scale, cones)
    return np.where(np.abs(best) > EPS * column_scale, best, 0)  # a slack that is held at zero must be zero


def _balanced(conic: Conic) -> Conic:
    """The same, with cones that say a·constant ≥ |rest|² rescaled to the size of the other numbers."""
    spans = [
        np.arange(rows.start, rows.stop, size) for kind, size, rows, _ in conic.cones() if kind == "soc" and size > 2
    ]
    heads, matrix, value = np.concatenate([np.zeros(0, int), *spans]), conic.matrix, conic.value
    for sign in (1, -1):
        constant = value[heads] - sign * value[heads + 1]
        rotated = (abs(matrix[heads] - sign * matrix[heads + 1]).sum(axis=1) == 0) & (constant > 0)
        first, second = heads[rotated], heads[rotated] + 1
        radius = np.abs(np.delete(value, np.append(first, second))).max(initial=0)
        if radius and rotated.any():
            ratio, diagonal = np.minimum(radius / constant[rotated], 1), np.ones(len(value))
            diagonal[first] = diagonal[second] = (1 / ratio + ratio) / 2
            across = np.zeros(len(value) - 1)
            across[first] = sign * (1 / ratio - ratio) / 2
            boost = scipy.sparse.diags_array([across, diagonal, across], offsets=[-1, 0, 1], format="csr")
            matrix, value = boost @ matrix, boost @ value
    return replace(conic, matrix=matrix, value=value)


def _clarabel_rows(kind: str, size: int, rows: slice) -> Array:
    """Clarabel lists a matrix's lower triangle by rows, where SCS does so by columns."""
    if kind == "psd":
        return rows.start + np.lexsort(np.triu_indices(math.isqrt(2 * size)))
    return np.arange(rows.start, rows.stop)


def _clarabel_cones(kind: str, size: int, rows: slice, exponent: float) -> list[Any]:
    count = (rows.stop - rows.start) // size
    match kind:
        case "nonneg":
            return [clarabel.NonnegativeConeT(count)]
        case "soc":
            return [clarabel.SecondOrderConeT(size)] * count
        case "psd":
            return [clarabel.PSDTriangleConeT(math.isqrt(2 * size))]
        case "exp":
            return [clarabel.ExponentialConeT()] * count
    return [clarabel.PowerConeT(exponent)] * count


def _solve(cost: Array, matrix: Any, value: Array, cones: list[Any]) -> Array:
    """Minimise cost·x with value + matrix @ x in the cones. No status is trusted: the values are checked."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.max_threads = False, "qdldl", 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = ACCURACY
    flat = scipy.sparse.csc_matrix((len(cost), len(cost)))
    solver = clarabel.DefaultSolver(flat, cost, scipy.sparse.csc_matrix(-matrix), value, cones, settings)
    return np.nan_to_num(np.array(solver.solve().x), posinf=0, neginf=0)
