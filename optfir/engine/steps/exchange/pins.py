"""Pins, and the zeros that a filter's type forces, as nodes of the polynomial."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from optfir.engine.model.boxes import BandBox
from optfir.engine.model.model import Model
from optfir.engine.model.parts import PIN_NOISE
from optfir.engine.signals import NoSolution
from optfir.engine.steps.exchange.rows import Rows
from optfir.structures.basis import EDGE_SLACK
from optfir.structures.response import NOISE
from optfir.support.values import Array

BESIDE = 1e-6  # lobes: where a bound is sampled to see that it goes on, level, past a pin


class Fixed(NamedTuple):
    """Frequencies that are nodes in every round: with a multiplicity, and a value or NaN if it is free."""

    f: Array
    multiplicity: Array
    value: Array


def fixed_nodes(model: Model, boxes: list[BandBox]) -> Fixed:
    """The nodes that a model fixes. Raises `NoSolution` if a pin lies beyond a hard bound."""
    fixed = _nodes(model, ())
    return _nodes(model, flat) if (flat := _touching(model, boxes, fixed)) else fixed


def _nodes(model: Model, flat: tuple[float, ...]) -> Fixed:
    """The nodes, with a slope of zero at `flat` too."""
    basis, value = model.basis, dict.fromkeys(model.basis.forced_zeros, 0.0)
    orders: dict[float, set[int]] = defaultdict(set, {f: {0} for f in value})
    for pin in model.pins:
        same = (f for f in (0.0, basis.fs / 2, *orders) if abs(f - pin.form.frequency) <= EDGE_SLACK * basis.fs)
        f = next(same, pin.form.frequency)
        orders[f].update(pin.derivatives, [1] if f in flat else [])
        if not pin.form.derivative:
            value.setdefault(f, float(pin.target.real))
    multiplicities = []
    for f in sorted(orders):
        count = max(orders[f]) + 1.0  # of derivatives in ω. At an end, x moves as the square of ω.
        if f in (0, basis.fs / 2):
            count = count // 2 + 0.5 if f in basis.forced_zeros else (count + 1) // 2
        multiplicities.append(count)
    values = [value.get(f, np.nan) for f in sorted(orders)]
    return Fixed(np.array(sorted(orders), float), np.array(multiplicities), np.array(values, float))


def _touching(model: Model, boxes: list[BandBox], fixed: Fixed) -> tuple[float, ...]:
    """The pins that lie on a level hard bound, inside its band, where the slope can only be zero."""
    basis, pinned = model.basis, ~np.isnan(fixed.value)
    if not pinned.any():
        return ()
    f = (fixed.f[pinned, None] + BESIDE / basis.lobes(0, 1) * np.array([-1, 0, 1])).ravel()
    rows = Rows(boxes, f, basis.amplitude.affine, np.inf)
    (edges, _), value = rows.edges(0.0), np.repeat(fixed.value[pinned], 3)[rows.site]
    excess = np.where((rows.spread == 0) & (rows.box >= 0), rows.side * (value - edges), -np.inf)
    excess, noise = rows.greatest(excess).reshape(2, -1, 3), PIN_NOISE * NOISE * model.size
    if excess[:, :, 1].max() > noise:
        raise NoSolution
    return tuple(fixed.f[pinned][(np.abs(excess) <= NOISE * np.abs(fixed.value[pinned, None])).all(axis=2).any(axis=0)])
