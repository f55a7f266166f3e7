"""Users' atoms, restated on arguments of size 1.

cvxpy states x² ≤ t as a cone on t + 1, t − 1 and x, in which a square of 1e-14 is lost. As σ²·(x/σ)², with σ the
size of x, the cone and the helper variable are both of size 1.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.model.users.constraints import Inequality, rebuilt, substituted, value_of, variables_of

ROUND_OFF = 1e-14  # of an expression's size over all sane filters: a smaller value says nothing of its scale
PROPORTIONAL = (  # to all their arguments together
    *(cp.abs, cp.max, cp.maximum, cp.min, cp.minimum, cp.cummax, cp.sum_largest, cp.norm1, cp.norm_inf, cp.Pnorm),
    *(cp.GeoMean, cp.rel_entr, cp.kl_div, cp.lambda_max, cp.sigma_max, cp.normNuc),
)

Values = dict[cp.Variable, Any]


def is_curved(constraint: cp.Constraint) -> bool:
    """Whether it needs a cone other than the linear one."""
    return isinstance(constraint, cp.constraints.Cone) or not all(side.is_pwl() for side in constraint.args)


def folded(node: Any, known: Values) -> Any:
    """A constraint or an expression, with numbers for its atoms of `known` variables alone, where they have a value."""
    if isinstance(node, cp.Expression) and not node.is_affine() and all(v in known for v in node.variables()):
        value = value_of(substituted(node, _table(known)))
        return cp.Constant(value) if np.isfinite(value).all() else node
    return node if isinstance(node, cp.perspective) else rebuilt(node, [folded(arg, known) for arg in node.args])


class Normaliser:
    """Takes sizes from the variables' `present` values, or from sane ones of about `size` where those show nothing.

    An atom that the `constraints` hold far under that gets the size that they allow, with no `slack`.
    """

    def __init__(
        self, constraints: list[cp.Constraint], slack: cp.Variable, present: Values | None, size: float
    ) -> None:
        rng = np.random.default_rng(0)  # these are in most atoms' domains, and no difference of them cancels
        sane = {variable: size * rng.uniform(0.5, 1, variable.size) for variable in variables_of(constraints)}
        tables = (_table(values | {slack: np.zeros(slack.size)}) for values in (present or sane, sane, {}))
        (self._present, self._sane, self._caps), self._guesses = tables, present is not None
        for constraint in constraints:
            capped = constraint.args[0].variables()
            if len(capped) == 1 and constraint.args[0].is_affine() and (share := self._share(constraint)) < 1:
                self._caps[id(capped[0])] = cp.Constant(np.full(capped[0].size, share * self._size(capped[0])))

    def restated(self, constraint: cp.Constraint) -> cp.Constraint:
        """The same constraint."""
        first, *rest = constraint.args
        return rebuilt(constraint, [self._scaled(first, self._share(constraint)), *map(self._scaled, rest)])

    def unit(self, variable: cp.Variable) -> float:
        """A variable's size."""
        return _largest(self._caps[id(variable)]) if id(variable) in self._caps else self._size(variable)

    def _share(self, constraint: cp.Constraint) -> float:
        """The part of its left side's size that a known bound allows."""
        if not (self._guesses and isinstance(constraint, Inequality)):
            return 1.0
        left, right = constraint.args[0], substituted(constraint.args[1], self._caps)
        bound = 0.0 if right.variables() else value_of(right).max()
        return min(bound / self._size(left), 1.0) if bound > 0 else 1.0

    def _scaled(self, node: cp.Expression, share: float = 1.0) -> cp.Expression:
        """The same expression, which is expected to come to a `share` of its size."""
        if node.is_affine() or isinstance(node, cp.perspective):
            return node
        if isinstance(node, cp.AddExpression):  # a term is no larger than the sum, unless others cancel it
            most = share * self._size(node) if all(arg.is_nonneg() for arg in node.args) else np.inf
            return rebuilt(node, [self._scaled(arg, min(most / self._size(arg), 1.0)) for arg in node.args])
        degree = _degree(node)
        share = share ** (1 / degree) if degree >= 1 else 1.0
        args, size = [self._scaled(arg, share) for arg in node.args], share * self._size(node.args[0])
        if isinstance(node, PROPORTIONAL):
            size = share * max(map(self._size, node.args))
            return size * node.copy([arg / size for arg in args])
        if isinstance(node, cp.huber):
            return size**2 * cp.huber(args[0] / size, node.M.value / size)
        if isinstance(node, cp.quad_over_lin):
            divisor = self._size(node.args[1])
            return size**2 / divisor * node.copy([args[0] / size, args[1] / divisor])
        if isinstance(node, cp.Power | cp.QuadForm):
            return size**degree * node.copy([args[0] / size, *args[1:]])
        if type(node) is cp.log:
            return cp.log(args[0] / size) + np.log(size)
        return rebuilt(node, args)

    def _size(self, expression: cp.Expression) -> float:
        return _largest(substituted(expression, self._present if self._shows(expression) else self._sane)) or 1.0

    def _shows(self, expression: cp.Expression) -> bool:
        """Whether its present value is more than round-off."""
        present = _largest(substituted(expression, self._present))
        if expression.is_affine():
            return present > ROUND_OFF * _largest(substituted(expression, self._sane))
        return present > 0 and any(self._shows(arg) for arg in expression.args if not arg.is_constant())


def _degree(node: cp.Expression) -> float:
    """The power of its first argument's size with which it grows; 0 if that does not show its size."""
    if isinstance(node, cp.Power):
        return float(node.p.value)
    if isinstance(node, cp.huber | cp.quad_over_lin | cp.QuadForm):
        return 2
    only = sum(not arg.is_constant() for arg in node.args) == 1
    return float(only and (isinstance(node, PROPORTIONAL) or node.is_atom_affine()))


def _table(values: Values) -> dict[int, cp.Expression]:
    return {id(variable): cp.Constant(value) for variable, value in values.items()}


def _largest(expression: cp.Expression) -> float:
    sizes = np.abs(value_of(expression))
    return float(sizes.max(initial=0, where=np.isfinite(sizes)))
