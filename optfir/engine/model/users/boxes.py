"""Users' functions that come down to bounds on the amplitude."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.signals import Stalled
from optfir.structures.basis import Basis
from optfir.support.values import Array
from optfir.terms.fir import Fir

SEPARABLE = 1e-12  # relatively, how near a random probe must come to what each entry's own line predicts


class _NotABox(Exception):
    """The function says something else."""


class _ProbeFir(Fir):
    """A filter that has its linear response at `f`, as one variable, and nothing else."""

    def __init__(self, basis: Basis, f: Array) -> None:
        super().__init__(basis)
        self._f, self.linear = f, cp.Variable(len(f))

    def _taps(self) -> cp.Expression:
        raise _NotABox

    _lags = _taps

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        if derivative or not np.array_equal(f, self._f):
            raise _NotABox
        return self.linear

    def line(self, expression: cp.Expression) -> tuple[Array, Array]:
        """The slope and the intercept of an expression each of whose entries depends on its own frequency alone."""
        if not expression.is_affine() or expression.shape not in ((), self.linear.shape):
            raise _NotABox
        probe, values = np.random.default_rng(0).uniform(1, 2, len(self._f)), []
        for self.linear.value in (0 * probe, probe / probe, probe):
            values.append(np.broadcast_to(expression.value, probe.shape))
        slope = values[1] - values[0]
        if not np.all(np.abs(values[0] + slope * probe - values[2]) <= SEPARABLE * (abs(slope) + abs(values[0]))):
            raise _NotABox
        return slope, values[0]


def amplitude_limits(condition: Any) -> Callable[[Array], tuple[Any, ...]] | None:
    """How a box samples a user's constraints on a band; None unless that is all they say."""
    with condition.entry, suppress(_NotABox):
        lower, upper, _, _ = _limits(condition, condition.domain.thin(1))
        return partial(_sample, condition) if np.all(lower < upper) else None
    return None


def _sample(condition: Any, sites: Array) -> tuple[Any, ...]:
    try:
        return _limits(condition, sites)
    except _NotABox:
        raise Stalled("a function is not a bound on the amplitude at every frequency") from None


def _limits(condition: Any, sites: Array) -> tuple[Any, ...]:
    count, sites = len(sites), np.resize(sites, max(len(sites), 2))  # cvxpy treats a vector of one as a scalar
    fir = _ProbeFir(condition.basis, condition.domain.frequencies(sites))
    limits, relax = np.full((2, len(sites)), np.inf), np.zeros((2, len(sites)))  # on −q, then on q
    for constraint in condition.convex(fir, sites):
        known = {variable.id for variable in constraint.variables()} <= {fir.linear.id}
        if not (known and isinstance(constraint, cp.constraints.Inequality)):
            raise _NotABox
        for slope, room, rate in _half_lines(fir, *constraint.args):
            if np.any((slope == 0) & (room < 0)):
                raise _NotABox
            with np.errstate(all="ignore"):
                limit, moved = room / np.abs(slope), rate / np.abs(slope)
            tighter = (np.array([-slope, slope]) > 0) & (limit < limits)
            limits, relax = np.where(tighter, limit, limits), np.where(tighter, moved, relax)
    if not condition.basis.amplitude.affine:  # from the power to the magnitude
        limits = np.sign(limits) * np.sqrt(np.abs(limits))
        relax /= np.maximum(2 * np.abs(limits), 1e-150)
    return -limits[0, :count], limits[1, :count], 0.0, relax[:, :count]


def _half_lines(fir: _ProbeFir, left: cp.Expression, right: cp.Expression) -> list[tuple[Array, Array, Any]]:
    """left ≤ right as slope·q ≤ room, each with the rate at which its room grows with the right side."""
    tilt, bound = fir.line(right)
    rate: Any = 1.0
    if isinstance(left, cp.Power) and left.p.value == 2 and not tilt.any() and bound.min() > 0:
        bound, inner = np.sqrt(bound), left.args[0]
        left, rate = inner if isinstance(inner, cp.abs) else cp.abs(inner), 0.5 / bound
    if not isinstance(left, cp.abs):
        slope, intercept = fir.line(left)
        return [(slope - tilt, bound - intercept, rate)]
    slope, intercept = fir.line(left.args[0])
    if np.iscomplexobj(slope):  # as of the response itself: turn it to the real axis
        intercept = intercept * np.exp(-1j * np.angle(slope))
        if np.any(np.abs(intercept.imag) > SEPARABLE * np.abs(intercept)):
            raise _NotABox
        slope, intercept = np.abs(slope), intercept.real
    return [(side * slope - tilt, bound - side * intercept, rate) for side in (1, -1)]
