"""Users' cvxpy constraints as blocks, so that they are conditioned and solved like built-in ones.

The function is called with placeholder variables. cvxpy's `get_problem_data` turns its constraints into
cones, and the placeholders' matrices are substituted afterwards.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.model.state import Sampling
from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms.fir import Fir


@dataclass(frozen=True)
class UserVariable:
    """The key of a user's own variable among a candidate's extras."""

    id: int
    variable: cp.Variable = field(compare=False)

    @classmethod
    def of(cls, variable: cp.Variable) -> "UserVariable":
        """The key of `variable`."""
        return cls(variable.id, variable)

    def flat(self) -> cp.Expression:
        """The variable as a real vector."""
        flat = cp.vec(self.variable, order="C")
        return cp.hstack([cp.real(flat), cp.imag(flat)]) if self.variable.is_complex() else flat

    def assign(self, flat: Array) -> None:
        """Set the variable's value from a real vector."""
        size = self.variable.size
        value = flat[:size] + 1j * flat[size:] if self.variable.is_complex() else flat
        self.variable.project_and_assign(value.reshape(self.variable.shape))


class PlaceholderFir(Fir):
    """A filter whose every expression is a fresh variable that stands for value + rows @ change."""

    def __init__(self, at: Sampling) -> None:
        super().__init__(at.response.basis)
        self.at = at
        self.placeholders: list[tuple[cp.Variable, Array, Array]] = []

    def _taps(self) -> cp.Expression:
        return self._placeholder(self._basis.tap_matrix, self.at.response.taps)

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        return self._placeholder(*self.at.linear(f, derivative))

    def _placeholder(self, rows: Array, value: Array) -> cp.Expression:
        if np.iscomplexobj(rows):
            return self._placeholder(rows.real, value.real) + 1j * self._placeholder(rows.imag, value.imag)
        self.placeholders.append((cp.Variable(len(rows)), rows, value))
        return self.placeholders[-1][0]


def lower(constraints: list[cp.Constraint], fir: PlaceholderFir, entry: Entry | None) -> list[Block]:
    """Convex constraints as blocks of `entry`. The rows that state an inequality's own bound can be relaxed."""
    slack = cp.Variable(1)
    stated = [relaxed for constraint in constraints for relaxed in _relaxed(constraint, slack[0])]
    own = {variable.id for variable, _, _ in fir.placeholders}
    users = {v.id: v for constraint in constraints for v in constraint.variables() if v.id not in own}
    known = {UserVariable.of(variable): _plain(variable, stated) for variable in users.values()}
    tracked = [slack, *(variable for variable, _, _ in fir.placeholders), *known.values()]

    # Each tracked entry gets its own cost, which shows the column that cvxpy gives it.
    codes = np.split(np.arange(1.0, 1 + sum(v.size for v in tracked)), np.cumsum([v.size for v in tracked]))
    marker = cp.sum([code @ cp.vec(v, order="C") for code, v in zip(codes, tracked, strict=False)])
    data = cp.Problem(cp.Minimize(marker), stated).get_problem_data(cp.SCS, ignore_dpp=True)[0]
    order = np.argsort(data["c"], kind="stable")
    auxiliary = order[: np.count_nonzero(data["c"] == 0)]
    matrix, value = -data["A"].tocsc(), np.array(data["b"], float)
    parts = (matrix[:, order[len(auxiliary) + code.astype(int) - 1]] for code in codes)

    relax = next(parts).toarray()[:, 0]
    columns: dict[Hashable, Array] = {UNKNOWNS: np.zeros((len(value), fir.at.response.basis.size))}
    for (_, rows, current), part in zip(fir.placeholders, parts, strict=False):
        columns[UNKNOWNS] += part @ rows
        value += part @ current
    for key, part in zip(known, parts, strict=False):
        columns[key] = part.toarray()
        value += part @ fir.at.candidate.extras.get(key, np.zeros(part.shape[1]))
    helpers = matrix[:, auxiliary].toarray()
    if auxiliary.size:
        columns[object()] = helpers
    if np.isnan(value).any() or not all(np.isfinite(column).all() for column in columns.values()):
        raise SpecificationError("its function holds a NaN or an infinite coefficient; make them finite.")
    typical = max((float(np.abs(current).max()) for _, _, current in fir.placeholders), default=0.0)
    blocks = [replace(block, entry=entry) for block in _blocks(data["dims"], columns, value, relax, typical)]
    if data["dims"].zero:  # an equality that defines one of cvxpy's helper variables is not the user's to relax
        defining = helpers[: data["dims"].zero].any(axis=1)
        halves = [blocks[0].part(~defining), replace(blocks[0].part(defining), entry=None)]
        blocks[:1] = [half for half in halves if half.value.size]
    return blocks


def _plain(variable: cp.Variable, stated: list[cp.Constraint]) -> cp.Variable:
    """The variable itself, or a plain one tied to it where cvxpy would replace it by others."""
    attributes = {key for key, value in variable.attributes.items() if value is not None and value is not False}
    if attributes & {"boolean", "integer"}:
        raise SpecificationError(
            f"the variable {variable.name()} is integer, which is not convex. For integer taps use quantize."
        )
    if not attributes:
        return variable
    flat = UserVariable.of(variable).flat()
    proxy = cp.Variable(flat.size)
    stated.append(proxy == flat)
    return proxy


def _relaxed(constraint: cp.Constraint, slack: cp.Expression) -> list[cp.Constraint]:
    """An inequality with room for `slack`. Bounds on |e| and e² are restated with no helper variables."""
    if isinstance(constraint, cp.NonNeg):
        constraint = constraint.args[0] >= 0
    if not isinstance(constraint, cp.constraints.Inequality):
        return [constraint]
    left, right = constraint.args
    if _is_square(left) and right.is_constant() and np.all(right.value > 0):
        root, inner = np.sqrt(right.value), left.args[0]
        left, right = inner if isinstance(inner, cp.abs) else cp.abs(inner), root + slack / (2 * root)
    else:
        right = right + slack
    if not (isinstance(left, cp.abs) and left.args[0].is_affine() and right.is_affine()):
        return [left <= right]
    inner = left.args[0]
    if inner.is_real():
        return [inner <= right, -inner <= right]
    inner, right = (cp.vec(side + np.zeros(constraint.shape), order="C") for side in (inner, right))
    return [cp.SOC(right, cp.vstack([cp.real(inner), cp.imag(inner)]))]


def _is_square(expression: cp.Expression) -> bool:
    return isinstance(expression, cp.Power) and expression.p.value == 2


def _blocks(dims: Any, columns: dict[Hashable, Array], value: Array, relax: Array, typical: float) -> Iterator[Block]:
    """Split rows in SCS's order of cones into blocks."""
    layout: list[tuple[Any, int, int, float]] = [("zero", 1, dims.zero, 0), ("nonneg", 1, dims.nonneg, 0)]
    layout += [("soc", size, len(list(run)), 0) for size, run in groupby(dims.soc)]
    layout += [("psd", side * (side + 1) // 2, 1, 0) for side in dims.psd]
    layout += [("exp", 3, dims.exp, 0)]
    layout += [("power", 3, len(list(run)), exponent) for exponent, run in groupby(dims.p3d)]
    start = 0
    for cone, size, count, exponent in layout:
        rows = np.arange(start, start + size * count)
        start += size * count
        if cone == "nonneg":
            rows = rows[value[rows] < np.inf]
        if rows.size:
            part = {key: column[rows] for key, column in columns.items()}
            block = Block(cone, part, value[rows], size=size, relax=relax[rows], strict=True, exponent=exponent)
            if cone == "soc" and size > 2:
                _balance(block, typical)
            yield block


def _balance(block: Block, typical: float) -> None:
    """Rescale cones that say a·constant ≥ |rest|², so that a square of 1e-14 is not lost beside 1."""
    assert block.relax is not None
    count = len(block.value) // block.size
    arrays = [a.reshape(count, block.size, -1) for a in (block.value, block.relax, *block.columns.values())]
    value = arrays[0][:, :, 0]
    for sign in (1, -1):
        constant = value[:, 0] - sign * value[:, 1]
        rotated = constant > 0
        for array in arrays[1:]:
            rotated &= (array[:, 0] == sign * array[:, 1]).all(axis=1)
        if rotated.any() and (radius := np.linalg.norm(value[rotated, 2:], axis=1).max() or typical):
            ratio = (radius / constant[rotated])[:, None]
            for array in arrays:
                head, second = array[rotated, 0], sign * array[rotated, 1]
                free, fixed = (head + second) / ratio, (head - second) * ratio
                array[rotated, 0], array[rotated, 1] = (free + fixed) / 2, (free - fixed) / 2
