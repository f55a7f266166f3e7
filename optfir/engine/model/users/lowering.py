"""Users' cvxpy constraints as blocks, so that they are conditioned and solved like built-in ones.

The function is called with placeholder variables. Its constraints become rows in cones, and the placeholders'
matrices are substituted afterwards.
"""

from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.model.state import Sampling
from optfir.engine.model.users.conic import Conic
from optfir.engine.model.users.constraints import relaxed, substituted, variables_of
from optfir.engine.model.users.scaling import balance, centre, zoom
from optfir.engine.model.users.variables import Axes, UserVariable
from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms.fir import Fir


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

    def _lags(self) -> cp.Expression:
        return self._placeholder(np.eye(self._basis.size), self.at.response.lags)

    def _placeholder(self, rows: Array, value: Array) -> cp.Expression:
        if np.iscomplexobj(rows):
            return self._placeholder(rows.real, value.real) + 1j * self._placeholder(rows.imag, value.imag)
        self.placeholders.append((cp.Variable(len(rows)), rows, value))
        return self.placeholders[-1][0]


def lower(constraints: list[cp.Constraint], variables: Axes, fir: PlaceholderFir, entry: Entry | None) -> list[Block]:
    """Convex constraints, and the attributes of their `variables`, as blocks of `entry`.

    The rows that state an inequality's own bound can be relaxed. So can an attribute's, if there is an entry.
    A variable with an axis of frequencies is eliminated if an equality defines it, and else is a helper.
    """
    kept = [key for key, axis in variables.items() if axis is None]
    conic, (slack, *parts, helpers) = _conic(constraints, variables, kept, fir, relax_attributes=bool(entry))
    relax, value, moved = slack.toarray()[:, 0], conic.value, np.zeros(len(conic.value))
    columns: dict[Hashable, Array] = {UNKNOWNS: np.zeros((len(value), fir.at.response.basis.size))}
    for (_, rows, current), part in zip(fir.placeholders, parts, strict=False):
        columns[UNKNOWNS] += part @ rows
        value += part @ current
    for key, part in zip(kept, parts[len(fir.placeholders) :], strict=True):
        columns[key] = part.toarray()
        moved += part @ fir.at.candidate.extras.get(key, np.zeros(key.size))
    if not all(np.isfinite(numbers).all() for numbers in (value, helpers.data, *columns.values())):
        raise SpecificationError("its function holds a NaN or an infinite coefficient; make them finite.")
    linear = slice(conic.equalities + conic.inequalities)
    # Before there is a filter, the size of what is squared is guessed from the smallest bound.
    typical = max((float(np.abs(current).max()) for _, _, current in fir.placeholders), default=0.0)
    typical = typical or np.sqrt(value[linear].min(initial=1, where=value[linear] > 0))
    if helpers.nnz:
        moved += helpers @ centre(helpers[linear], (value + moved)[linear])
        columns[object()] = helpers.toarray()

    slacks, blocks = (value + moved)[linear], []
    for cone, size, span, exponent in conic.cones():
        part = {key: column[span] for key, column in columns.items()}
        block = Block(cone, part, value[span], entry, size, relax=relax[span], strict=True, exponent=exponent)
        if cone == "soc" and size > 2:
            balance(block, moved[span], typical)
        block.value += moved[span]
        if cone == "soc" and size == 3:
            zoom(block, slacks)
        if cone == "zero":  # an equality that defines one of cvxpy's helper variables is not the user's to relax
            defining = abs(helpers[span]).sum(axis=1) > 0
            blocks += [block.part(~defining), replace(block.part(defining), entry=None)]
        else:
            blocks.append(block)
    return [block for block in blocks if block.value.size]


def _conic(
    constraints: list[cp.Constraint],
    variables: Axes,
    kept: list[UserVariable],
    fir: PlaceholderFir,
    relax_attributes: bool,
) -> tuple[Conic, list[Any]]:
    """The rows, and their columns: of the slack, of each placeholder, of each kept variable, and of the helpers."""
    slack, stand_ins = cp.Variable(2), {key: key.stand_in() for key in variables}
    table = {id(key.variable): value for key, (_, value) in stand_ins.items()}
    stated = [one for constraint in constraints for one in relaxed(substituted(constraint, table), slack[0])]
    stated += [left == table[id(left)] for left in variables_of(stated) if id(left) in table]
    for key, (_, value) in stand_ins.items():
        give = slack[0 if relax_attributes and not key.whole.all() else 1]  # whole numbers meet a bound exactly
        stated += [one for demand in key.demands(value) for one in relaxed(demand, give)]
    lasting = [slack, *(variable for variable, _, _ in fir.placeholders), *(stand_ins[key][0] for key in kept)]
    passing = [vector for key, (vector, _) in stand_ins.items() if key not in kept]
    edges, conic = np.cumsum([0, *(vector.size for vector in lasting)]), Conic.of(stated, [*lasting, *passing])
    conic = conic.eliminated(edges[-1]) if passing else conic
    matrix = conic.matrix.tocsc()
    helpers = edges[-1] + np.flatnonzero(np.diff(matrix.indptr[edges[-1] :]))
    return conic, [*(matrix[:, start:stop] for start, stop in pairwise(edges)), matrix[:, helpers]]
