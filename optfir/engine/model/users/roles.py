"""What a user's function means: whose each variable is, and which entries belong to which frequency.

It is called on some frequencies, and again on two parts of them. A variable that comes back is shared. One made
afresh has one value for the whole term, unless its shape follows the count of frequencies.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from optfir.engine.model.users.constraints import excess, substituted, value_of, variables_of
from optfir.engine.model.users.variables import Axes, UserVariable
from optfir.errors import SpecificationError
from optfir.support.values import Array

PROBES = ([0, 1, 2, 3, 4, 5, 6], [0, 1, 4], [2, 3, 5, 6])  # of seven frequencies; no part is symmetric
ALIKE = 1e-7  # values of two calls agree within this, relatively: a function may magnify round-off

CHANGING = (
    "its function does not state the same thing at each call. Draw random numbers, and make any variable that two "
    "terms share, outside it."
)
UNEVEN = (
    "the number of its constraints or variables depends on f. Give one entry per frequency in each, as in "
    "cp.abs(fir.amplitude(f)) <= 0.1; use Custom for the rest."
)
COUPLED = (
    "what its function states at one frequency depends on the others in f, or changes from call to call, so it has "
    "no meaning on a whole band. Compute each entry from its own frequency. For one level across the band use a "
    "scalar cp.Variable(), for one at each frequency make cp.Variable(len(f)) inside the function, and for fixed "
    "frequencies use Custom."
)


@dataclass(frozen=True)
class Roles:
    """The variables and the constraints of any call, in order. An axis is that along which the frequencies run."""

    variables: Axes
    shared: set[UserVariable]
    axes: list[int | None]  # of the constraints

    @classmethod
    def of(cls, call: Callable[[list[int]], list[cp.Constraint]], owner: Hashable, on_band: bool) -> "Roles":
        """The roles in a function, which `call` evaluates on a filter of numbers and on some of seven frequencies."""
        probes = PROBES if on_band else (PROBES[0], PROBES[0])
        calls = [call(probe) for probe in probes]
        _require_values(calls[0])
        for constraint in calls[0]:
            _require_supported(constraint)
        found = [variables_of(constraints) for constraints in calls]
        if len({(len(constraints), len(variables)) for constraints, variables in zip(calls, found, strict=True)}) > 1:
            raise SpecificationError(UNEVEN if on_band else CHANGING)

        count, variables, shared = len(calls[0]), {}, set()
        for index, same in enumerate(zip(*found, strict=True)):
            fresh = any(variable is not same[0] for variable in same)
            key = UserVariable(same[0], (owner, index) if fresh else None)
            axis = variables[key] = _variable_axis(key, [variable.shape for variable in same], probes)
            shared |= set() if fresh else {key}
            value = key.value(np.random.default_rng(index).uniform(0.5, 2, key.size))
            for constraints, variable, probe in zip(calls, same, probes, strict=True):
                number = cp.Constant(value if axis is None else value.take(probe, axis))
                constraints[:] = [substituted(constraint, {id(variable): number}) for constraint in constraints]
                constraints += UserVariable(variable).demands(number)

        if len({len(constraints) for constraints in calls}) > 1:
            raise SpecificationError(UNEVEN if on_band else CHANGING)
        axes = [_constraint_axis(same, probes, on_band) for same in zip(*calls, strict=True)][:count]
        if on_band and axes and all(axis is None for axis in axes):
            raise _not_per_frequency(calls[0][0])
        return cls(variables, shared, axes)

    def match(self, constraints: list[cp.Constraint], others: Sequence[cp.Variable] = ()) -> Axes:
        """The `variables` of a later call, which may also have `others` that are not the user's."""
        foreign, matched = {id(variable) for variable in others}, Axes()
        found = [variable for variable in variables_of(constraints) if id(variable) not in foreign]
        if len(found) != len(self.variables) or len(constraints) != len(self.axes):
            raise SpecificationError(UNEVEN if any(axis is not None for axis in self.axes) else CHANGING)
        for variable, (key, axis) in zip(found, self.variables.items(), strict=True):
            if axis is not None:
                key = UserVariable(variable)
            elif variable.shape != key.variable.shape or (key in self.shared and variable is not key.variable):
                raise SpecificationError(CHANGING)
            key.variable, matched[key] = variable, axis
        return matched


def _require_values(constraints: list[cp.Constraint]) -> None:
    bounds = [bound for variable in variables_of(constraints) for bound in variable.attributes["bounds"] or ()]
    for holder in (*constraints, *(bound for bound in bounds if isinstance(bound, cp.Expression))):
        for parameter in holder.parameters():
            if parameter.value is None:
                raise SpecificationError(f"its Parameter {parameter.name()} has no value; set its .value first.")


def _require_supported(node: cp.Constraint | cp.Expression) -> None:
    if isinstance(node, cp.logic.And | cp.logic.Or | cp.logic.Xor):
        raise SpecificationError(
            f"it uses {type(node).__name__}; state the logic as inequalities on the booleans, as x + y >= 1 for Or."
        )
    if isinstance(node, cp.transforms.indicator):
        raise SpecificationError("it uses indicator; return those constraints from a Custom under subject_to.")
    for arg in node.args:
        _require_supported(arg)


def _axis(shapes: Sequence[tuple[int, ...]], probes: Sequence[list[int]]) -> int | None:
    """The one axis whose length is the count of frequencies; None if the shapes are the same, and −1 if neither."""
    if len(set(shapes)) == 1:
        return None
    for axis in range(len(shapes[0])):
        before, after = shapes[0][:axis], shapes[0][axis + 1 :]
        if all(shape == (*before, len(probe), *after) for shape, probe in zip(shapes, probes, strict=True)):
            return axis
    return -1


def _variable_axis(key: UserVariable, shapes: list[tuple[int, ...]], probes: Sequence[list[int]]) -> int | None:
    axis = _axis(shapes, probes)
    if axis == -1:
        raise SpecificationError(
            f"its function made a variable of shape {shapes[0]} for {len(probes[0])} frequencies, which is ambiguous. "
            "Give it a fixed shape, for one value across the band, or one axis of len(f), for one at each frequency."
        )
    if axis is not None and key.whole.any():
        raise SpecificationError(
            "it has an integer variable at each frequency, and a band has infinitely many. Use one for the whole "
            "band, or state the term on fixed frequencies with Custom."
        )
    return axis


def _constraint_axis(same: Sequence[cp.Constraint], probes: Sequence[list[int]], on_band: bool) -> int | None:
    axis = _axis([excess(constraint).shape for constraint in same], probes)
    if axis == -1:
        raise _not_per_frequency(same[0]) if on_band else SpecificationError(CHANGING)
    for sides in zip(*(constraint.args for constraint in same), strict=True):
        values = [value_of(side) for side in sides]
        along = _axis([value.shape for value in values], probes)
        expected = [values[0] if along in (None, -1) else values[0].take(probe, along) for probe in probes]
        if (axis is None and along is not None) or not all(map(_alike, values, expected)):
            if on_band and axis is None:
                raise _not_per_frequency(same[0])
            raise SpecificationError(COUPLED if on_band else CHANGING)
    return axis


def _alike(first: Array, second: Array) -> bool:
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, 0, ALIKE * size, equal_nan=True)


def _not_per_frequency(constraint: cp.Constraint) -> SpecificationError:
    return SpecificationError(
        f"its function gave a constraint of shape {excess(constraint).shape} for {len(PROBES[0])} frequencies. Give "
        "one entry per frequency, as in cp.abs(fir.amplitude(f)) <= 0.1; use Custom for the rest."
    )
