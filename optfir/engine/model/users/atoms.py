"""Users' atoms, restated on arguments of size 1.

cvxpy states x² ≤ t as a cone on t + 1, t − 1 and x, in which a square of 1e-14 is lost. As σ²·(x/σ)², with σ the
size of x, the cone and the helper variable are both of size 1.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.model.users.constraints import rebuilt, substituted, value_of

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
    """Takes sizes from the `present` values of some `variables`; where those show nothing, from values about `size`."""

    def __init__(self, present: Values | None, variables: list[cp.Variable], size: float) -> None:
        rng = np.random.default_rng(0)  # these are in most atoms' domains, and no difference of them cancels
        sane = {variable: size * rng.uniform(0.5, 1, variable.size) for variable in variables}
        self._present, self._sane = _table(present or sane), _table(sane)

    def restated(self, node: Any) -> Any:
        """The same constraint or expression."""
        if not node.args or not node.variables() or isinstance(node, cp.perspective):
            return node
        args = [self.restated(arg) for arg in node.args]
        if isinstance(node, PROPORTIONAL):
            size = self.size(*node.args)
            return size * node.copy([arg / size for arg in args])
        if isinstance(node, cp.huber):
            size = self.size(node.args[0])
            return size**2 * cp.huber(args[0] / size, node.M.value / size)
        if isinstance(node, cp.quad_over_lin):
            top, bottom = map(self.size, node.args)
            return top**2 / bottom * node.copy([args[0] / top, args[1] / bottom])
        if isinstance(node, cp.Power | cp.QuadForm):
            size, degree = self.size(node.args[0]), float(node.p.value) if isinstance(node, cp.Power) else 2
            return size**degree * node.copy([args[0] / size, *args[1:]])
        if type(node) is cp.log:
            size = self.size(node.args[0])
            return cp.log(args[0] / size) + np.log(size)
        return rebuilt(node, args)

    def size(self, *expressions: cp.Expression) -> float:
        """That of the largest entry of any."""
        present, sane = (max(_largest(substituted(e, t)) for e in expressions) for t in (self._present, self._sane))
        return present if present > ROUND_OFF * sane else sane or 1.0


def _table(values: Values) -> dict[int, cp.Expression]:
    return {id(variable): cp.Constant(value) for variable, value in values.items()}


def _largest(expression: cp.Expression) -> float:
    sizes = np.abs(value_of(expression))
    return float(sizes.max(initial=0, where=np.isfinite(sizes)))
