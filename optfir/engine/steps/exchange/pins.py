"""Pins, and the zeros that a filter's type forces, as nodes of the polynomial."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from optfir.engine.model.equalities import Equalities
from optfir.engine.model.model import Model
from optfir.engine.model.parts import PIN_NOISE
from optfir.engine.signals import NoSolution
from optfir.engine.steps.exchange.boxes import BandBox
from optfir.engine.steps.exchange.rows import SIDES, Rows
from optfir.numerics.blocks import Block
from optfir.structures.basis import EDGE_SLACK, Basis
from optfir.structures.response import NOISE
from optfir.support.values import Array

BESIDE = 1e-6  # lobes: where a bound is sampled to see that it goes on, level, past a pin
MOST_NOISE = {True: 1e-2, False: 1e-9}  # radii, in an affine amplitude or not: a deeper power is held as values
RESOLVED = 1e-13  # the least difference in cos ω from a pin to its probe
NULL_PROBE = 2e-4  # lobes: a power keeps its relative accuracy this near a null, and any dip between is round-off
HOLLOW = 0.25  # lobes for each power of the distance: how far a null holds the response down, as in Bessel's functions


@dataclass(frozen=True)
class Touch:
    """One side of a pin that lies on a bound, which the response leaves as a `power` of the distance.

    It may leave one way only. A *probe* at an `offset` holds it to that, so near that what lies between is round-off.
    """

    f: float
    power: float
    offset: float
    is_null: bool  # of a power, on its floor

    def share(self, f: Array, basis: Basis) -> Array:
        """How much of its box the response can use at some frequencies."""
        reach = (max(HOLLOW * self.power, 1) if self.is_null else 1) / basis.lobes(0, 1)
        distance = (f - self.f) * np.sign(self.offset) / reach
        share = distance.clip(0, 1)
        if self.is_null and 0 < self.f < basis.fs / 2:  # its mirror image may be near too
            share *= (np.minimum(f + self.f, basis.fs - f - self.f) / reach).clip(0, 1)
        return np.where(distance > 0, share**self.power, 1)


@dataclass(frozen=True)
class Fixed:
    """Frequencies that are nodes in every round: with a multiplicity, and a value or NaN if it is free."""

    f: Array
    multiplicity: Array
    value: Array
    touches: list[Touch]
    tangents: list[tuple[float, int]]  # the derivatives that touching a level bound forces to zero

    def equalities(self, model: Model) -> Equalities | None:
        """What every candidate must meet to round-off, since a correction is flat at a multiple node."""
        if not np.any(self.multiplicity > 1):
            return None
        basis, stated = model.basis, model.equalities
        tangents = [(basis.flat_rows if order > 2 else basis.rows)(np.array([f]), order) for f, order in self.tangents]
        block = Block("zero", {}, np.append(stated.value, np.zeros(len(tangents))))
        return Equalities(np.concatenate([stated.rows, *tangents]), [block], model.size) if tangents else stated

    def are_clear(self, f: Array, apart: float) -> Array:
        """Which frequencies are `apart` from every node, and not between a pin and its probes."""
        clear = np.ones(len(f), bool)
        for node in self.f:
            clear &= np.abs(f - node) > apart
        for touch in self.touches:
            clear &= (f - touch.f) * (f - touch.f - touch.offset) > 0
        return clear

    def hollows(self, f: Array, basis: Basis) -> Array:
        """The share of its box that the nulls alone leave to the response."""
        return np.prod([np.ones(len(f)), *(touch.share(f, basis) for touch in self.touches if touch.is_null)], axis=0)

    def narrowed(self, f: Array, middles: Array, basis: Basis) -> tuple[Array, Array]:
        """Beside a pin the response can use little of its box: the middle of that part, and its share of the box."""
        shares = np.ones(len(f))
        for touch in self.touches:
            value, share = self.value[self.f == touch.f], touch.share(f, basis)
            middles, shares = np.where(share < 1, value + (middles - value) * share, middles), shares * share
        return middles, shares


def fixed_nodes(model: Model, boxes: list[BandBox], level: float) -> Fixed:
    """The nodes that a model fixes, with probes for this level. Raises `NoSolution` for a pin beyond a bound."""
    basis, value = model.basis, dict.fromkeys(model.basis.forced_zeros, 0.0)
    orders: dict[float, int] = defaultdict(int, dict.fromkeys(value, 0))  # the last derivative that is pinned
    for pin in model.pins:
        ends = (end for end in (0.0, basis.fs / 2) if abs(end - pin.form.frequency) <= EDGE_SLACK * basis.fs)
        f = next(ends, pin.form.frequency)
        orders[f] = max(orders[f], *pin.derivatives)
        if not pin.form.derivative:
            value.setdefault(f, float(pin.target.real))
    nodes, touches, tangents, contacts = {}, [], [], _contacts(model, boxes, value, level)
    for f, order in orders.items():
        is_level, sides, noise = contacts.get(f, (False, [], 0.0))
        if is_level and order % 2 == 0:  # an odd power would cross a bound that goes on past it
            tangents.append((f, order := order + 1))
        count, power, step = order + 1.0, order + 1.0, 1
        if f in (0, basis.fs / 2):  # where cos ω moves as the square of ω
            count = count // 2 + 0.5 if f in basis.forced_zeros else (count + 1) // 2
            power, step = 2 * count, 2
        nodes[f] = count, value.get(f, np.nan)
        if noise:
            least = (RESOLVED ** (1 / step) / (np.sin(2 * np.pi * f / basis.fs) if step == 1 else 1)) * basis.fs / np.pi
            reach = max(noise ** (1 / (power + step)) / np.pi / basis.lobes(0, 1), least)
            if is_null := not basis.amplitude.affine and value[f] == 0:
                reach = max(NULL_PROBE / basis.lobes(0, 1), least)
            touches += [Touch(f, power, side * reach, is_null) for side in sides if 0 < f + side * reach < basis.fs / 2]
    nodes |= {touch.f + touch.offset: (1, np.nan) for touch in touches}
    table = np.array([(f, *nodes[f]) for f in sorted(nodes)]).reshape(-1, 3)
    return Fixed(table[:, 0], table[:, 1], table[:, 2], touches, tangents)


def _contacts(
    model: Model, boxes: list[BandBox], values: dict[float, float], level: float
) -> dict[float, tuple[bool, list[int], float]]:
    """For each pin on a hard bound: whether that is level past it, the sides it is on, and the round-off in radii."""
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
    noise = (NOISE * model.size / rows.radii(level)[1::3]).clip(NOISE, MOST_NOISE[rows.is_affine])
    goes_on = (np.isfinite(excess) & on[:, :, 1:2]).any(axis=0)
    return {
        pin: (bool(on[:, i].all(axis=1).any()), [side for side in (-1, 1) if goes_on[i, 1 + side]], float(noise[i]))
        for i, pin in enumerate(pins.tolist())
        if goes_on[i, 1]
    }
