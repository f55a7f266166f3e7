"""A model as one plain cvxpy problem, in natural units, on a fixed grid."""

from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.check.domain import Domain, Interval
from optfir.engine.check.quadrature import triangle
from optfir.engine.check.ridges import shares
from optfir.engine.model.curved import Interference
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.finite import Pin, TapBounds
from optfir.engine.model.magnitudes import MagnitudeSquares
from optfir.engine.model.masks import Bounds
from optfir.engine.model.measures import Budget, Peak, Squares
from optfir.engine.model.model import Model
from optfir.engine.model.parts import Condition, Measure
from optfir.engine.model.quantifiers.worst import Largest, Total
from optfir.engine.model.users.functions import Convex, Scalar
from optfir.structures.basis import Basis
from optfir.support.values import Array
from optfir.terms.fir import Fir

DENSITY = 16  # sites per lobe when no grid is given; both edges are always among them
STEPS = 32  # across the range of a parameter


class VariableFir(Fir):
    """A filter whose expressions are all of one variable, the structure's unknowns."""

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self.unknowns = cp.Variable(basis.size, name="unknowns")

    def _taps(self) -> cp.Expression:
        return self._basis.tap_matrix @ self.unknowns

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        return self._basis.rows(f, derivative) @ self.unknowns

    def _lags(self) -> cp.Expression:
        return self._basis.lag_matrix @ self.unknowns


def to_cvxpy(model: Model) -> tuple[cp.Problem, list[cp.Expression]]:
    """The problem, and each filter's taps; where they are not affine, the autocorrelation from lag 0 instead."""
    writer = _Writer(model.basis)
    objective = cp.sum([writer.value(measure) for measure in model.measures])
    for condition in model.conditions:
        with condition.entry:
            writer.constraints += [one for member in _members(condition) for one in writer.statements(member)]
    firs = {basis: writer.fir._of(basis) for basis in model.basis.filters()}
    taps = [fir.taps if basis.amplitude.affine else fir.autocorrelation for basis, fir in firs.items()]
    if model.basis.sole and not model.basis.amplitude.affine:
        taps = [writer.fir.unknowns]  # the variable itself, which may be given a value
    return cp.Problem(cp.Minimize(objective), writer.constraints), taps


def _members(part: Any) -> list[Any]:
    """The part itself or, if it stands for every value of a parameter, its members at some."""
    if not part.varies:
        return [part]
    return [inner for share in shares(STEPS) if (one := part.member(share)) for inner in _members(one)]


def _sites(domain: Domain) -> Array:
    return domain.thin(DENSITY) if isinstance(domain, Interval) else domain.dense


class _Writer:
    def __init__(self, basis: Basis) -> None:
        self.fir = VariableFir(basis)
        self.constraints: list[cp.Constraint] = []

    def linear(self, basis: Basis, f: Array, derivative: int = 0) -> cp.Expression:
        return basis.rows(f, derivative) @ self.fir.unknowns

    def within(self, deviation: Deviation | Total, level: Any, squared: bool = False) -> list[cp.Constraint]:
        """weight·|error| ≤ level, or its root if it is `squared`, as it is for a magnitude."""
        if isinstance(deviation, Total):
            return [cp.sum([self.value(measure) for measure in deviation.measures]) <= level]
        sites = _sites(deviation.domain)
        gain, weight, f = np.broadcast_arrays(*deviation.target(sites), deviation.domain.frequencies(sites))
        gain, weight, linear = gain[weight > 0], weight[weight > 0], self.linear(deviation.basis, f[weight > 0])
        if deviation.basis.amplitude.affine:
            return [cp.abs(cp.multiply(weight, linear - gain)) <= (cp.sqrt(level) if squared else level)]
        root = cp.sqrt(level)
        return [
            linear <= gain**2 + root * (2 * gain / weight) + level * (1 / weight**2),
            linear >= cp.square(cp.pos(gain - root * (1 / weight))),
        ]

    def value(self, measure: Measure) -> cp.Expression:
        with measure.entry:
            if isinstance(measure, Peak | Largest):
                level, squared = cp.Variable(name="level"), not measure.adds
                for member in (member for error in measure.errors for member in _members(error)):
                    self.constraints.extend(self.within(member, level, squared))
                return measure.factor ** (1 + squared) * level
            if isinstance(measure, MagnitudeSquares):
                nodes, power = measure.nodes, self.linear(measure.basis, measure.nodes.f)
                crossed = (2 * nodes.weight * nodes.gain) @ cp.sqrt(power) if nodes.gain.any() else 0
                return measure.factor * (nodes.weight @ (power + nodes.gain**2) - crossed)
            if isinstance(measure, Squares):
                rows = triangle(measure.basis, measure.nodes)
                return measure.factor * cp.sum_squares(rows[:, :-1] @ self.fir.unknowns - rows[:, -1])
            assert isinstance(measure, Scalar)
            return measure.factor * measure.convex(self.fir, None)[0].args[0]

    def statements(self, condition: Condition) -> list[cp.Constraint]:
        if isinstance(condition, Deviation):
            return self.within(condition, 1.0)
        if isinstance(condition, Bounds):
            sites = _sites(condition.domain)
            linear = self.linear(condition.basis, condition.domain.frequencies(sites), condition.form.derivative)
            return _between(condition.amplitude.size(linear), *condition.amplitude.limits(*condition.limits(sites)))
        if isinstance(condition, Pin):
            return [condition.rows @ self.fir.unknowns == condition.target]
        if isinstance(condition, TapBounds):
            return _between(condition.rows @ self.fir.unknowns, condition.lower, condition.upper)
        if isinstance(condition, Interference):
            form, lags = condition.form, condition.basis.lag_matrix[:: condition.form.factor] @ self.fir.unknowns
            return [
                lags[0] == 1 / form.factor,
                2 * form.factor * (cp.norm1(lags[1:]) if lags.size > 1 else cp.Constant(0)) <= form.limit,
            ]
        if isinstance(condition, Budget):
            return [cp.sum([self.value(measure) for measure in condition.measures]) <= condition.limit]
        assert isinstance(condition, Convex)
        return condition.convex(self.fir, _sites(condition.domain) if condition.domain else None)


def _between(value: cp.Expression, lower: Array, upper: Array) -> list[cp.Constraint]:
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    return [
        *([value[equal] == lower[equal]] if equal.any() else []),
        *([value[below] >= lower[below]] if below.any() else []),
        *([value[above] <= upper[above]] if above.any() else []),
    ]
