"""Pins, and the zeros that a filter's type forces, as nodes of the polynomial."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from optfir.engine.model.boxes import BandBox
from optfir.engine.model.model import Model
from optfir.engine.model.parts import PIN_NOISE
from optfir.engine.signals import NoSolution
from optfir.engine.steps.exchange.rows import SIDES, Rows
from optfir.structures.basis import EDGE_SLACK, Basis
from optfir.structures.response import NOISE
from optfir.support.values import Array

BESIDE = 1e-6  # lobes: where a bound is sampled to see that it goes on, level, past a pin
TYPICAL = 1e-3  # of the gain: the objective's level, as far as it matters here
MOST_NOISE = 1e-8  # radii: a deeper power is held as values, whose round-off is relative
RESOLVED = 1e-13  # the least difference in cos ω from a pin to its probe


@dataclass(frozen=True)
class Fixed:
    """Frequencies that are nodes in every round: with a multiplicity, and a value or NaN if it is free.

    Where a pin lies on a bound, the response may leave it one way only. A *probe* on each side holds it to that,
    so near that what lies between is round-off. `touches` has each such pin's frequency, the power of the distance
    at which the response leaves it, and the distance to its probes.
    """

    f: Array
    multiplicity: Array
    value: Array
    touches: list[tuple[float, float, float]]

    def are_clear(self, f: Array, apart: float) -> Array:
        """Which frequencies are `apart` from every node, and not between a pin and its probes."""
        clear = np.ones(len(f), bool)
        for node, reach in [*((node, apart) for node in self.f), *((node, reach) for node, _, reach in self.touches)]:
            clear &= np.abs(f - node) > reach
        return clear

    def taper(self, f: Array, basis: Basis) -> Array:
        """How much of its usual freedom the response has. Bounds are tightened, or eased, in that proportion."""
        taper = np.ones(len(f))
        for node, power, _ in self.touches:
            taper *= np.minimum(np.abs(f - node) * basis.lobes(0, 1), 1) ** power
        return taper


def fixed_nodes(model: Model, boxes: list[BandBox]) -> Fixed:
    """The nodes that a model fixes. Raises `NoSolution` if a pin lies beyond a hard bound."""
    basis, value = model.basis, dict.fromkeys(model.basis.forced_zeros, 0.0)
    orders: dict[float, int] = defaultdict(int, dict.fromkeys(value, 0))  # the last derivative that is pinned
    for pin in model.pins:
        ends = (end for end in (0.0, basis.fs / 2) if abs(end - pin.form.frequency) <= EDGE_SLACK * basis.fs)
        f = next(ends, pin.form.frequency)
        orders[f] = max(orders[f], *pin.derivatives)
        if not pin.form.derivative:
            value.setdefault(f, float(pin.target.real))
    nodes, touches, contacts = {}, [], _contacts(model, boxes, value)
    for f, order in orders.items():
        is_level, noise = contacts.get(f, (False, 0.0))
        count = order + 1.0 + (is_level and order % 2 == 0)  # an odd power would cross a bound that goes on past it
        power, step = count, 1
        if f in (0, basis.fs / 2):  # where cos ω moves as the square of ω
            count = count // 2 + 0.5 if f in basis.forced_zeros else (count + 1) // 2
            power, step = 2 * count, 2
        nodes[f] = count, value.get(f, np.nan)
        if noise:
            least = (RESOLVED ** (1 / step) / (np.sin(2 * np.pi * f / basis.fs) if step == 1 else 1)) * basis.fs / np.pi
            touches.append((f, power, reach := max(noise ** (1 / (power + step)) / np.pi / basis.lobes(0, 1), least)))
            nodes |= {probe: (1, np.nan) for probe in (f - reach, f + reach) if 0 < probe < basis.fs / 2}
    table = np.array([(f, *nodes[f]) for f in sorted(nodes)]).reshape(-1, 3)
    return Fixed(table[:, 0], table[:, 1], table[:, 2], touches)


def _contacts(model: Model, boxes: list[BandBox], values: dict[float, float]) -> dict[float, tuple[bool, float]]:
    """For each pin that lies on a hard bound: whether that goes on level past it, and the round-off in radii."""
    if not values or not model.conditions:
        return {}
    basis, (pins, value) = model.basis, np.array(sorted(values.items())).T
    f = (pins[:, None] + BESIDE / basis.lobes(0, 1) * np.array([-1, 0, 1])).ravel()
    rows = Rows(boxes, f, basis.amplitude.affine, SIDES * np.full(len(f), model.gain))
    excess = rows.side * (np.repeat(value, 3)[rows.site] - rows.edges(0.0)[0])
    excess = rows.greatest(np.where((rows.spread == 0) & (rows.box >= 0), excess, -np.inf)).reshape(2, -1, 3)
    if excess[:, :, 1].max() > PIN_NOISE * NOISE * model.size:
        raise NoSolution
    on = np.abs(excess) <= NOISE * np.abs(value[:, None])
    noise = (NOISE * model.size / rows.radii(TYPICAL * model.gain)[1::3]).clip(NOISE, MOST_NOISE)
    contacts = zip(pins.tolist(), on.all(axis=2).any(axis=0), noise, on[:, :, 1].any(axis=0), strict=True)
    return {pin: (bool(is_level), float(size)) for pin, is_level, size, touches in contacts if touches}
