"""Users' cvxpy constraints as blocks, so that they are conditioned and solved like built-in ones.

The function is called with placeholder variables. Its constraints become rows in cones, and the placeholders'
matrices are substituted afterwards.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from optfir.engine.model.state import Sampling
from optfir.engine.model.users.atoms import Normaliser, folded, has_perspective, is_curved
from optfir.engine.model.users.conic import Conic
from optfir.engine.model.users.constraints import Inequality, relaxed, substituted, variables_of
from optfir.engine.model.users.scaling import centre, zoom
from optfir.engine.model.users.variables import Axes, UserVariable
from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.numerics.rows import Matrix, Rows, mixed
from optfir.structures.basis import Basis
from optfir.structures.samples import tap_rows
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms.fir import Fir

Present = Callable[[], dict[UserVariable, Array]]


class PlaceholderFir(Fir):
    """A filter whose every expression is a fresh variable that stands for value + rows @ change.

    Copies of it on other bases share its `placeholders`.
    """

    def __init__(self, basis: Basis, at: Sampling) -> None:
        super().__init__(basis)
        self.at = at
        self.placeholders: list[tuple[cp.Variable, Matrix, Array]] = []

    def _taps(self) -> cp.Expression:
        return self._placeholder(
            self._basis.tap_matrix if self.at.is_dense else tap_rows(self._basis), self.at.response.of(self._basis).taps
        )

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        return self._placeholder(*self.at.linear(self._basis, f, derivative))

    def _lags(self) -> cp.Expression:
        rows = self._basis.lag_matrix
        return self._placeholder(rows if self.at.is_dense else Rows.of(rows), self.at.response.of(self._basis).lags)

    def _placeholder(self, rows: Matrix, value: Array) -> cp.Expression:
        if np.iscomplexobj(rows):
            return self._placeholder(rows.real, value.real) + 1j * self._placeholder(rows.imag, value.imag)
        self.placeholders.append((cp.Variable(len(rows)), rows, value))
        return self.placeholders[-1][0]


def lower(
    constraints: list[cp.Constraint],
    variables: Axes,
    fir: PlaceholderFir,
    entry: Entry | None,
    present: Present | None,
    known: list[Any],
) -> list[Block]:
    """Convex constraints, and the attributes of their `variables`, as blocks of `entry`.

    The rows that state an inequality's own bound can be relaxed. So can an attribute's, if there is an entry.
    A variable with an axis of frequencies is eliminated if an equality defines it, and else is a helper.
    Scales are guessed from the filter and the variables' `present` coordinates; with None, they are left wide.
    Linear rows take no guesses, so they are kept in `known`, for as long as the constraints stay the same.
    """
    kept = [key for key, axis in variables.items() if axis is None]
    conic, (slack, *parts, helpers) = found = known or _conic(constraints, variables, fir, present, bool(entry))
    if not any(map(is_curved, constraints)) and not conic.is_normalised:
        known[:] = found
    relax, value, moved = slack.toarray()[:, 0], conic.value.copy(), np.zeros(len(conic.value))
    form = csr_array.toarray if fir.at.is_dense else Rows.of
    columns: dict[Hashable, Matrix] = {UNKNOWNS: form(csr_array((len(value), fir.at.response.basis.size)))}
    for (_, rows, current), part in zip(fir.placeholders, parts, strict=False):
        columns[UNKNOWNS] += mixed(part, rows)
        value += part @ current
    for key, part in zip(kept, parts[len(fir.placeholders) :], strict=True):
        columns[key] = part.toarray()
        moved += part @ fir.at.candidate.extras.get(key, np.zeros(key.size))
    if not all(np.isfinite(numbers).all() for numbers in (value, conic.matrix.data)):
        raise SpecificationError("its function holds a NaN or an infinite coefficient; make them finite.")
    if helpers.nnz:
        columns[object()] = form(helpers)
    whole = Block("nonneg", columns, value + moved, entry, relax=relax, strict=True)
    return [block for block in _in_cones(whole, conic, helpers) if block.value.size]


def _in_cones(rows: Block, conic: Conic, helpers: Any) -> Iterator[Block]:
    """All the rows, by kind of cone. The helpers of a curved function have size 1, which shows their rows' ranges.

    A stated row on the filter may vary far less, as 1/t ≤ A does in a passband, so its range is left open.
    """
    assert rows.relax is not None
    is_linear, has_filter = np.arange(len(rows.value)) < conic.linear, rows.columns[UNKNOWNS].any(axis=1)
    reach, is_stated = abs(helpers).sum(axis=1), conic.largest(rows.relax != 0)
    is_sized = conic.is_normalised & (conic.largest(reach) > 0) & (~is_stated | (is_linear & ~has_filter))
    unsized = is_linear & ~is_sized
    start = centre(helpers[unsized], rows.value[unsized])
    rows.value += helpers @ start
    is_placed = conic.largest(abs(helpers) @ (start == 0)) == 0  # a helper left at zero says nothing of its cone
    rows.scale = conic.largest(np.abs(rows.value) + reach) if conic.is_normalised else np.full(len(reach), np.inf)
    for cone, size, span, exponent in conic.cones():
        block = replace(rows.part(span), cone=cone, size=size, exponent=exponent)
        if cone == "soc" and size == 3:
            zoom(block, rows.value[unsized], is_placed[span][::size])
        # An equality that defines one of cvxpy's helper variables is not the user's to relax.
        own, entry = (reach[span] == 0, None) if cone == "zero" else (~is_sized[span], rows.entry)
        yield from (replace(block.part(own), scale=None), replace(block.part(~own), entry=entry))


def _conic(
    constraints: list[cp.Constraint], variables: Axes, fir: PlaceholderFir, present: Present | None, is_condition: bool
) -> tuple[Conic, list[Any]]:
    """The rows, and their columns: of the slack, of each placeholder, of each kept variable, and of the helpers."""
    slack, stand_ins = cp.Variable(2), {key: key.stand_in() for key in variables}
    filter_now = {variable: current for variable, _, current in fir.placeholders}
    if fir.at.is_given:
        constraints = [folded(constraint, filter_now) for constraint in constraints]
    table = {id(key.variable): value for key, (_, value) in stand_ins.items()}
    stated = [one for c in constraints for one in _relaxed(substituted(c, table), slack[0], is_condition * fir.at.miss)]
    stated += [left == table[id(left)] for left in variables_of(stated) if id(left) in table]
    for key, (_, value) in stand_ins.items():
        give = slack[0 if is_condition and not key.whole.all() else 1]  # whole numbers meet a bound exactly
        stated += [one for demand in key.demands(value) for one in relaxed(demand, give)]
    lasting = [slack, *filter_now, *(stand_ins[key][0] for key, axis in variables.items() if axis is None)]
    passing = [stand_ins[key][0] for key, axis in variables.items() if axis is not None]
    units = [np.ones(vector.size) for vector in passing]
    if curved := any(map(is_curved, stated)) and not any(map(has_perspective, stated)):
        now = filter_now | {stand_ins[key][0]: value for key, value in present().items()} if present else None
        normaliser = Normaliser(stated, slack, now, fir.at.size)
        stated = [slack[1] <= 1 if is_condition and normaliser.is_remote(one) else one for one in stated]
        stated, units = list(map(normaliser.restated, stated)), list(map(normaliser.units, passing))
    edges = np.cumsum([0, *(vector.size for vector in lasting)])
    conic = replace(Conic.of(stated, [*lasting, *passing]), is_normalised=curved)
    if passing:
        conic = conic.eliminated(edges[-1]).in_units(edges[-1], np.concatenate(units))
    matrix = conic.matrix.tocsc()
    helpers = edges[-1] + np.flatnonzero(np.diff(matrix.indptr[edges[-1] :]))
    return conic, [*(matrix[:, start:stop] for start, stop in pairwise(edges)), matrix[:, helpers].tocsr()]


def _relaxed(constraint: cp.Constraint, slack: cp.Expression, miss: float) -> list[cp.Constraint]:
    """A bound on a square gives way by a tangent of its root, so that is taken where the slack is `miss`."""
    if miss and isinstance(constraint, Inequality):
        return relaxed(constraint.args[0] <= constraint.args[1] + miss, slack - miss)
    return relaxed(constraint, slack)
