"""Each kind of cvxpy constraint: how far numbers are past it, and how it gives way."""

from collections.abc import Iterable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from optfir.engine.check.inspection import Finding
from optfir.engine.model.parts import PIN_NOISE
from optfir.engine.model.users.lengths import as_cone
from optfir.errors import SpecificationError
from optfir.structures.response import NOISE
from optfir.support.values import Array

CONE_SLACK = 1e-7  # what cannot be tightened, as an atom's domain cannot, holds to the solver's accuracy
SINGULAR = 1e-8  # of its diagonal: the accuracy of a matrix that other terms force to be singular
NO_SCALE = 1e-28  # of the largest entry: a diagonal one that is the square of round-off
OUTSIDE = float(np.sqrt(np.finfo(float).max))  # the excess of a value outside its function's domain

Inequality, Equality = cp.constraints.Inequality, cp.constraints.Equality


def constraints_of(result: Any) -> list[cp.Constraint]:
    """What a user's function returned, as a flat list with one way of saying each thing."""
    if isinstance(result, cp.NonNeg):
        return [result.args[0] >= 0]
    if isinstance(result, cp.NonPos):
        return [result.args[0] <= 0]
    if isinstance(result, cp.Zero):
        return [result.args[0] == 0]
    if isinstance(result, cp.FiniteSet):
        entries, allowed = (cp.vec(side, order="C") for side in result.args)
        chosen = cp.Variable((entries.size, allowed.size), boolean=True)
        return [entries == chosen @ allowed, cp.sum(chosen, axis=1) == 1]
    if isinstance(result, cp.Constraint):
        return [result]
    if isinstance(result, Iterable) and not isinstance(result, cp.Expression | np.ndarray | str):
        return [constraint for item in result for constraint in constraints_of(item)]
    raise SpecificationError(
        f"its function returned {type(result).__name__}; return cvxpy constraints, such as cp.norm1(fir.taps) <= 2."
    )


def variables_of(constraints: list[cp.Constraint]) -> list[cp.Variable]:
    """Each variable once, in order. Their own ids may clash, if they come from another process."""
    return list({id(v): v for constraint in constraints for v in constraint.variables()}.values())


def per_frequency(constraints: list[cp.Constraint], count: int) -> list[Array]:
    """Each constant with an axis of `count` entries, summed over its other axes."""
    constants = [leaf.value for constraint in constraints for leaf in constraint.constants() if count in leaf.shape]
    others = [tuple(axis for axis in range(value.ndim) if axis != value.shape.index(count)) for value in constants]
    return [
        np.ravel(value.sum(axes[0] if len(axes) == 1 else axes)) for value, axes in zip(constants, others, strict=True)
    ]


def value_of(expression: cp.Expression) -> Array:
    """The value of an expression of numbers; NaN where it has none. An atom's domain has some slack at zero."""
    value = _evaluated(expression)
    if np.isfinite(value).all() or not expression.args or isinstance(expression, cp.perspective):
        return value
    args = [value_of(arg) for arg in expression.args]
    if not all(np.isfinite(arg).all() and np.isrealobj(arg) for arg in args):
        return value
    lifted = [np.where(arg < -CONE_SLACK * np.abs(arg).max(), arg, np.maximum(arg, 0)) for arg in args]
    exact, eased = (_evaluated(expression.copy(list(map(cp.Constant, each)))) for each in (args, lifted))
    return np.where(np.isfinite(exact), exact, eased)


def _evaluated(expression: cp.Expression) -> Array:
    try:
        with np.errstate(all="ignore"):
            value = expression.value
    except ValueError:  # as of a singular matrix
        value = None
    if value is None:
        return np.full(expression.shape, np.nan)
    return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)


def largest_number(constraint: cp.Constraint) -> float:
    """The size of its sides, and of their terms."""
    terms = [term for side in constraint.args for term in (side, *side.args)]
    return max(float(np.abs(value_of(term)).max()) for term in terms)


def excess(constraint: cp.Constraint) -> Array:
    """Entry by entry, or cone by cone, how far a constraint on numbers is past its bound."""
    result = _excess(constraint)
    for limit in (limit for side in constraint.args for limit in side.domain):  # cvxpy evaluates 1/x at x < 0 too
        if (past := _excess(limit)).max() > 0:
            outside = past > CONE_SLACK * min(1, largest_number(limit))
            result = np.where(outside if outside.shape == result.shape else outside.any(), OUTSIDE, result)
    return result


def _excess(constraint: cp.Constraint) -> Array:
    sides = [value_of(side) for side in constraint.args]
    with np.errstate(all="ignore"):
        if isinstance(constraint, Inequality):
            result = sides[0] - sides[1]
        elif isinstance(constraint, Equality):
            result = np.abs(sides[0] - sides[1])
        elif isinstance(constraint, cp.SOC):
            result = np.linalg.norm(np.atleast_1d(sides[1]), axis=constraint.axis) - sides[0]
        elif isinstance(constraint, cp.PSD):
            result = _indefiniteness((sides[0] + np.swapaxes(sides[0], -1, -2).conj()) / 2)
        elif isinstance(constraint, cp.ExpCone):
            x, y, z = sides
            result = np.where(y > 0, y * np.exp(x / y), np.maximum(np.maximum(x, -y) - CONE_SLACK, 0)) - z
        elif isinstance(constraint, cp.PowCone3D):
            (x, y, z), share = sides, np.reshape(constraint.alpha.value, sides[0].shape)
            mean = np.maximum(x, 0) ** share * np.maximum(y, 0) ** (1 - share)
            result = np.maximum(np.abs(z) - mean, -np.minimum(x, y)) - CONE_SLACK * np.abs(sides).max()
        else:
            result = constraint.violation() - CONE_SLACK
    return np.nan_to_num(np.asarray(result, float), nan=OUTSIDE, posinf=OUTSIDE, neginf=-OUTSIDE)


def balanced(matrix: cp.Expression, present: Array, other: Array) -> cp.Constraint:
    """matrix ≽ 0, scaled to a diagonal of about 1, given its `present` value and any `other`.

    A diagonal entry that varies counts as no less than the rest of its row needs.
    """
    diagonal, other_diagonal = (np.diagonal(value, axis1=-2, axis2=-1).real for value in (present, other))
    needed = (np.abs(present / _roots(present, diagonal)[..., None, :]) ** 2).max(axis=-1)
    roots = _roots(present, np.where(diagonal == other_diagonal, diagonal, needed))
    return cp.multiply(1 / roots[..., None] / roots[..., None, :], matrix) >> 0


def _roots(matrix: Array, diagonal: Array) -> Array:
    """The scale of each row and column of some matrices: the largest, where the diagonal shows none."""
    largest = np.abs(matrix).max(axis=(-2, -1))[..., None]
    return np.sqrt(np.where(diagonal > NO_SCALE * largest, diagonal, np.where(largest > 0, largest, 1)))


def _indefiniteness(matrix: Array) -> Array:
    """About the least eigenvalue's negative, less what is excused on the scale of the entries that it involves."""
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape[:-2], OUTSIDE)
    roots, plain = _roots(matrix, np.diagonal(matrix, axis1=-2, axis2=-1).real), np.linalg.eigvalsh(matrix)
    values, vectors = np.linalg.eigh(matrix / roots[..., None] / roots[..., None, :])
    # The eigenvector's Rayleigh quotient in the matrix itself has the right sign, however small it is.
    scaled = -(values[..., 0] + SINGULAR * values[..., -1]) / (np.abs(vectors[..., 0] / roots) ** 2).sum(axis=-1)
    return np.maximum(scaled, -plain[..., 0] - SINGULAR * np.abs(plain).max(axis=-1))


def drops(node: Any, shape: tuple[int, ...]) -> Iterator[Array]:
    """For each branch of each maximum or minimum of this shape in a constraint, how far it is from taking over."""
    if isinstance(node, cp.maximum | cp.minimum) and node.shape == shape:
        for branch in (branch for branch in node.args if branch.shape == shape):
            top, own = (np.nan_to_num(value_of(part)).clip(-OUTSIDE, OUTSIDE) for part in (node, branch))
            yield np.abs(top - own)
    for arg in node.args:
        yield from drops(arg, shape)


def finding(constraint: cp.Constraint, noise: Array) -> tuple[Finding, tuple[int, ...]]:
    """A constraint's worst entry, as its left side against its right; and its index. `noise` is entry by entry."""
    past = excess(constraint)
    left, right, noise = past, np.zeros(past.shape), np.broadcast_to(noise, past.shape)
    if isinstance(constraint, Inequality | Equality):
        sides = (np.broadcast_to(value_of(side), past.shape) for side in constraint.args)
        left, right = (np.abs(side) if np.iscomplexobj(side) else side for side in sides)
        noise = noise + NOISE * np.nan_to_num(np.abs(left) + np.abs(right), posinf=0)
    if isinstance(constraint, Equality):
        noise = noise * PIN_NOISE
    elif isinstance(constraint, Inequality):
        bound, expression = constraint.args
        if isinstance(bound, cp.Constant) and bound.size < expression.size:
            left, right = right, left  # written as expression >= bound
    missed = past > noise
    worst = np.unravel_index(np.where(missed | ~missed.any(), past, -np.inf).argmax(), past.shape)
    achieved, required, beyond, error = (float(each[worst]) for each in (left, right, past, noise))
    return Finding(achieved, required, beyond, error), tuple(map(int, worst))


def along(constraint: cp.Constraint, vector: cp.Expression, axis: int) -> cp.Expression:
    """A vector repeated to the shape of a constraint's `excess`, so that it runs along one axis."""
    shape = constraint.args[0].shape if isinstance(constraint, cp.constraints.Cone) else constraint.shape
    shape = shape[:-2] if isinstance(constraint, cp.PSD) else shape
    return vector if len(shape) == 1 else cp.reshape(vector[np.indices(shape)[axis].ravel()], shape, order="C")


def relaxed(constraint: cp.Constraint, slack: cp.Expression) -> list[cp.Constraint]:
    """A constraint whose `excess` may be `slack`. Bounds on a length are restated with no helper variables."""
    if isinstance(constraint, cp.SOC):
        return [cp.SOC(constraint.args[0] + slack, constraint.args[1], constraint.axis)]
    if isinstance(constraint, cp.PSD):
        matrix, slack = constraint.args[0], cp.reshape(slack, (*slack.shape, 1, 1), order="C")
        return [matrix + cp.multiply(slack, np.eye(matrix.shape[-1])) >> 0]
    if isinstance(constraint, cp.ExpCone):
        return [cp.ExpCone(*constraint.args[:2], constraint.args[2] + slack)]
    if not isinstance(constraint, Inequality):
        return [constraint]
    left, right = constraint.args
    return (not left.is_affine() and as_cone(left, right, slack)) or [left <= right + slack]


def substituted(node: Any, table: dict[int, cp.Expression]) -> Any:
    """A constraint or an expression, with the leaves whose ``id`` is in `table` replaced."""
    if id(node) in table:
        return table[id(node)]
    if isinstance(node, cp.perspective):  # it takes bare variables only, so they stay in it, with their values
        for variable in node.variables():
            if id(variable) in table and table[id(variable)].is_constant():
                variable.project_and_assign(table[id(variable)].value)
        return node
    if isinstance(node, cp.logic.Not):
        return 1 - substituted(node.args[0], table)
    return rebuilt(node, [substituted(arg, table) for arg in node.args])


def rebuilt(node: Any, args: list[Any]) -> Any:
    """A constraint or an expression on other arguments; itself, if they are the same."""
    return node if all(new is old for new, old in zip(args, node.args, strict=True)) else node.copy(args)
