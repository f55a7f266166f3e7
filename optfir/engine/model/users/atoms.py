"""Users' atoms, restated on arguments of size 1.

cvxpy states x² ≤ t as a cone on t + 1, t − 1 and x, in which a square of 1e-14 is lost. As σ²·(x/σ)², with σ the
size of x, the cone and the helper variable are both of size 1.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.model.users.constraints import Inequality, balanced, rebuilt, substituted, value_of, variables_of
from optfir.support.values import Array

ROUND_OFF = 1e-14  # of an expression's size over all sane filters: a smaller value says nothing of its scale
REMOTE = 1e3  # times both that size and the present one: a bound that is this far off
NORMS = (cp.abs, cp.norm1, cp.norm_inf, cp.Pnorm, cp.sigma_max, cp.normNuc)  # a bound on one bounds its argument
PROPORTIONAL = (  # to all their arguments together
    *(*NORMS, cp.max, cp.maximum, cp.min, cp.minimum, cp.cummax, cp.sum_largest, cp.lambda_max),
    *(cp.GeoMean, cp.rel_entr, cp.kl_div),
)
ELEMENTWISE = (cp.abs, cp.Power, cp.AddExpression)  # whose entries can each have a size
UNBOUNDED = np.array(np.inf)

Values = dict[cp.Variable, Any]


def is_curved(constraint: cp.Constraint) -> bool:
    """Whether it needs a cone other than the linear one."""
    return isinstance(constraint, cp.constraints.Cone) or not all(side.is_pwl() for side in constraint.args)


def has_perspective(node: Any) -> bool:
    """Whether it has the one atom that cannot be restated."""
    return isinstance(node, cp.perspective) or any(map(has_perspective, node.args))


def folded(node: Any, known: Values) -> Any:
    """A constraint or an expression, with numbers for its atoms of `known` variables alone, where they have a value."""
    if isinstance(node, cp.Expression) and not node.is_affine() and all(v in known for v in node.variables()):
        value = value_of(substituted(node, _table(known)))
        return cp.Constant(value) if np.isfinite(value).all() else node
    return node if isinstance(node, cp.perspective) else rebuilt(node, [folded(arg, known) for arg in node.args])


class Normaliser:
    """Takes sizes from the variables' `present` values, or from sane ones of about `size` where those show nothing.

    An atom that the `constraints` bound, with no `slack`, gets the size that they allow, up to a sane one.
    """

    def __init__(
        self, constraints: list[cp.Constraint], slack: cp.Variable, present: Values | None, size: float
    ) -> None:
        rng = np.random.default_rng(0)  # these are in most atoms' domains, and no difference of them cancels
        sane = {variable: size * rng.uniform(0.5, 1, variable.size) for variable in variables_of(constraints)}
        self._no_slack = _table({slack: np.zeros(slack.size)})
        tables = (_table(values) | self._no_slack for values in (present or sane, sane, {}))
        (self._present, self._sane, self._caps), self._guesses = tables, present is not None
        for constraint in (c for c in constraints if self._guesses and isinstance(c, Inequality)):
            self._note_caps(*constraint.args)

    def _note_caps(self, left: cp.Expression, right: cp.Expression) -> None:
        """If it says that some entries of one variable are at most known numbers."""
        if len(left.variables()) != 1 or not left.is_affine() or (right := substituted(right, self._caps)).variables():
            return
        (variable,) = left.variables()
        labels = np.arange(1.0, variable.size + 1)
        picked, roots = (value_of(substituted(left, _table({variable: each}))) for each in (labels, np.sqrt(labels)))
        if np.isin(picked, labels).all() and np.array_equal(np.sqrt(picked), roots):
            caps = np.array(value_of(self._caps[id(variable)])) if id(variable) in self._caps else np.inf * labels
            np.minimum.at(caps, *map(np.ravel, np.broadcast_arrays(picked.astype(int) - 1, value_of(right))))
            sane = value_of(self._sane[id(variable)])
            self._caps[id(variable)] = cp.Constant(caps)
            self._sane[id(variable)] = cp.Constant(np.where(caps > 0, np.minimum(caps, sane), sane))

    def is_remote(self, constraint: cp.Constraint) -> bool:
        """Whether it is a bound so far off that it may wait. Its helper variables would drift towards it."""
        if not isinstance(constraint, Inequality) or constraint.args[0].is_affine() or constraint.args[0].domain:
            return False
        left, right = constraint.args[0], substituted(constraint.args[1], self._no_slack)
        sizes = [_largest(substituted(left, table)) for table in (self._present, self._sane)]
        return not right.variables() and left.is_nonneg() and value_of(right).min() > REMOTE * max(sizes) > 0

    def restated(self, constraint: cp.Constraint) -> cp.Constraint:
        """The same constraint."""
        first, *rest = constraint.args
        if isinstance(constraint, cp.PSD):
            return balanced(first, *(value_of(substituted(first, table)) for table in (self._present, self._sane)))
        return rebuilt(constraint, [self._scaled(first, self._shares(constraint)), *map(self._scaled, rest)])

    def units(self, variable: cp.Variable) -> Array:
        """The size of each of a variable's entries."""
        size = self._size(variable)
        caps = value_of(self._caps[id(variable)]) if id(variable) in self._caps else np.full(variable.size, size)
        return np.where(caps > 0, np.minimum(caps, size), size)

    def _shares(self, constraint: cp.Constraint) -> Array:
        """Entry by entry, the multiple of its left side's size that a known bound allows."""
        if not (self._guesses and isinstance(constraint, Inequality)):
            return UNBOUNDED
        left, right = constraint.args[0], substituted(constraint.args[1], self._caps)
        bounds = UNBOUNDED if right.variables() else value_of(right)
        return np.where(bounds > 0, bounds / self._size(left), np.inf)

    def _scaled(self, node: cp.Expression, shares: Array = UNBOUNDED) -> cp.Expression:
        """The same expression, whose entries cannot exceed these `shares` of its size."""
        if node.is_affine():
            return node
        if not (isinstance(node, ELEMENTWISE) and shares.shape == node.shape == node.args[0].shape):
            shares = np.array(shares.max())
        if node.is_atom_affine():
            return rebuilt(node, [self._scaled(arg, self._passed(node, arg, shares)) for arg in node.args])
        degree = _degree(node)
        shares = shares ** (1 / degree) if degree >= 1 else UNBOUNDED
        widest = max(_largest(substituted(node.args[0], self._sane)) / self._size(node.args[0]), 1)
        args, allowed = [self._scaled(arg, shares) for arg in node.args], np.where(shares < np.inf, shares, 1)
        part = np.minimum(allowed, widest)
        size = part * self._size(node.args[0])
        if isinstance(node, PROPORTIONAL):
            size = part * max(map(self._size, node.args))
            return cp.multiply(size, node.copy([_over(arg, size) for arg in args]))
        if isinstance(node, cp.QuadForm):  # its matrix may see little of the argument
            seen = np.sqrt(self._size(node) / self._size(node.args[1]))
            size = np.minimum(seen * allowed, self._size(node.args[0]))
        if isinstance(node, cp.Power | cp.QuadForm | cp.tr_inv):
            return cp.multiply(size**degree, node.copy([_over(args[0], size), *args[1:]]))
        if isinstance(node, cp.huber):
            return size**2 * cp.huber(args[0] / size, node.M.value / size)
        if isinstance(node, cp.quad_over_lin | cp.MatrixFrac):
            divisor = self._size(node.args[1])
            return size**2 / divisor * node.copy([args[0] / size, args[1] / divisor])
        if type(node) in (cp.log, cp.log_det):
            return node.copy([args[0] / size]) + np.log(size) * (1 if type(node) is cp.log else args[0].shape[0])
        if isinstance(node, cp.entr):
            return size * cp.entr(args[0] / size) - np.log(size) * args[0]
        return rebuilt(node, args)

    def _passed(self, node: cp.Expression, term: cp.Expression, shares: Array) -> Array:
        """The shares that a linear function's own leave to one of its terms, if none can cancel another."""
        if term.is_affine() or shares.min() == np.inf or not all(arg.is_nonneg() for arg in node.args):
            return UNBOUNDED
        if isinstance(node, cp.AddExpression):
            return shares * self._size(node) / self._size(term)
        entries = cp.Variable(term.shape, value=np.zeros(term.shape))
        args = [entries if arg is term else substituted(arg, self._sane) for arg in node.args]
        weights = value_of(cp.Constant(cp.sum(node.copy(args)).grad[entries])).reshape(term.shape, order="F")
        with np.errstate(divide="ignore"):
            return shares * self._size(node) / (np.abs(weights) * self._size(term))

    def _size(self, expression: cp.Expression) -> float:
        return _largest(substituted(expression, self._present if self._shows(expression) else self._sane)) or 1.0

    def _shows(self, expression: cp.Expression) -> bool:
        """Whether its present value is more than round-off."""
        present = _largest(substituted(expression, self._present))
        if expression.is_affine():
            return present > ROUND_OFF * _largest(substituted(expression, self._sane))
        return present > 0 and any(self._shows(arg) for arg in expression.args if not arg.is_constant())


def _degree(node: cp.Expression) -> float:
    """The power of its first argument's size with which it grows; 0 if a bound on it does not bound that size."""
    if isinstance(node, cp.Power):
        return float(node.p.value)
    if isinstance(node, cp.tr_inv):
        return -1
    if isinstance(node, cp.huber | cp.quad_over_lin | cp.QuadForm):
        return 2
    return float(isinstance(node, NORMS))


def _over(expression: cp.Expression, size: Array) -> cp.Expression:
    """Division by one number keeps a matrix symmetric, as far as cvxpy can tell."""
    return cp.multiply(1 / size, expression) if np.ndim(size) else expression / size


def _table(values: Values) -> dict[int, cp.Expression]:
    return {id(variable): cp.Constant(value) for variable, value in values.items()}


def _largest(expression: cp.Expression) -> float:
    sizes = np.abs(value_of(expression))
    return float(sizes.max(initial=0, where=np.isfinite(sizes)))
