"""The many ways to write a bound on a Euclidean length, as one cone.

cvxpy gives each atom a helper variable for each entry, so that a band's worth of them would outnumber the taps.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

QUOTIENT = type(cp.Constant(1) / 2)  # cvxpy exports no name for it


class Length(NamedTuple):
    """Entry by entry, the root of the sum of the squared sizes of some affine `parts`; or that sum.

    A part has the entries' shape or, if that is a vector's, may stack several such as rows.
    """

    parts: list[cp.Expression]
    is_squared: bool = False


def as_cone(left: cp.Expression, right: cp.Expression, slack: cp.Expression) -> list[cp.Constraint] | None:
    """left ≤ right + slack with no helper variables, if it bounds a length."""
    shape = np.broadcast_shapes(left.shape, right.shape, slack.shape)
    if isinstance(left, cp.AddExpression):
        if not shape:  # an objective comes so, and needs its helper
            return None
        curved, linear = ([term for term in left.args if term.is_affine() == side] for side in (False, True))
        length = _summed(curved)
        right = right - sum(linear) if linear else right
    else:
        length = _length(left)
    root = np.sqrt(right.value) if right.is_constant() and np.all(right.value > 0) else None
    if length is None and root is not None and isinstance(left, cp.Power) and left.p.value == 2:
        return [cp.abs(left.args[0]) <= root + slack / (2 * root)]
    if length is None or not right.is_affine() or (length.is_squared and root is None):
        return None
    right = root + slack / (2 * root) if length.is_squared and root is not None else right + slack
    first, *others = length.parts
    if not others and first.is_real() and first.ndim <= left.ndim:
        return [first <= right, -first <= right]
    rows = [part if part.ndim > left.ndim else _flat(part, shape) for part in length.parts]
    if any(row.shape[-1] != np.prod(shape) for row in rows):
        return None
    real = [one for row in rows for one in ([row] if row.is_real() else [cp.real(row), cp.imag(row)])]
    return [cp.SOC(_flat(right, shape), cp.vstack(real))]


def _flat(entries: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return cp.vec(entries + np.zeros(shape), order="C")


def _length(node: cp.Expression) -> Length | None:
    inner = node.args[0] if node.args else node
    match node:
        case cp.abs() if inner.is_affine():
            return Length([inner])
        case cp.Power() if node.p.value == 2:
            root = Length([inner]) if inner.is_affine() else _length(inner)
            return Length(root.parts, True) if root and not root.is_squared else None
        case cp.Pnorm() if node.p == 2 and inner.is_affine():
            return _stacked(node, Length([inner]))
        case cp.quad_over_lin() if inner.is_affine() and node.args[1].is_constant():
            return _scaled(_stacked(node, Length([inner], True)), 1 / node.args[1].value)
        case cp.Sum() if (squares := _length(inner)) and squares.is_squared:
            return _stacked(node, squares)
        case cp.AddExpression():
            return _summed(node.args)
        case cp.multiply() if inner.is_constant() or node.args[1].is_constant():
            factor, other = node.args if inner.is_constant() else node.args[::-1]
            return _scaled(_length(other), factor.value) if other.shape == node.shape else None
        case _ if type(node) is QUOTIENT and node.args[1].is_constant():
            return _scaled(_length(inner), 1 / node.args[1].value) if inner.shape == node.shape else None
    return None


def _summed(terms: list[cp.Expression]) -> Length | None:
    lengths = [length for length in map(_length, terms) if length]
    if len(terms) == len(lengths) == 1:
        return lengths[0]
    if len(terms) != len(lengths) or len({term.shape for term in terms}) != 1:
        return None
    parts = [part for length in lengths for part in length.parts]
    return Length(parts, True) if all(length.is_squared for length in lengths) else None


def _stacked(node: cp.Expression, length: Length) -> Length | None:
    """The length along the axis that an atom takes away from a matrix."""
    if node.ndim != 1 or node.args[0].ndim != 2:
        return None
    return Length([part if node.axis in (0, -2) else part.T for part in length.parts], length.is_squared)


def _scaled(length: Length | None, factor: np.ndarray) -> Length | None:
    if length is None or scipy.sparse.issparse(factor) or not np.all(factor == np.abs(factor)):
        return None
    factor = np.sqrt(factor) if length.is_squared else factor
    parts = [cp.multiply(np.broadcast_to(factor, part.shape), part) for part in length.parts]
    return Length(parts, length.is_squared)
