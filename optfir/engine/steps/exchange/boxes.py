"""Bands as boxes on the amplitude, which is all that the exchange needs to know of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from optfir.engine.check.domain import Domain, Interval
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.finite import Pin
from optfir.engine.model.magnitudes import Floor
from optfir.engine.model.masks import Bounds
from optfir.engine.model.measures import Peak
from optfir.engine.model.model import Model
from optfir.engine.model.users.boxes import amplitude_limits
from optfir.structures.linear_phase import SymmetricBasis
from optfir.support.entry import Entry
from optfir.support.values import Array

DENSE = 0.7  # lobes: samples closer than this confine the response as a band does
MOST_PINS = 200  # each is a dense row


@dataclass(frozen=True)
class BandBox:
    """lower − spread·t ≤ amplitude ≤ upper + spread·t on a domain, where t is the objective's level.

    `sample` gives lower, upper and spread at some sites; and how far each side moves as the term is relaxed,
    which where there is a spread is per unit of t.
    """

    entry: Entry
    domain: Domain
    sample: Callable[[Array], tuple[Any, Any, Any, Any]]

    def locate(self, f: Array, lobe: float) -> tuple[Any, Array]:
        """Which of some rising frequencies are in the domain, and their sites.

        Given a `lobe`, a frequency among dense samples counts as the next of them.
        """
        domain = self.domain
        if isinstance(domain, Interval):
            inside = np.arange(f.searchsorted(domain.lo), f.searchsorted(domain.hi, "right"))
            return inside, f[inside]
        own = domain.frequencies(domain.dense)
        if lobe:
            after = own.searchsorted(f)
            inside = np.flatnonzero(np.diff(own, prepend=-np.inf, append=np.inf)[after] < DENSE * lobe)
            return inside, domain.dense[after[inside]]
        index = f.searchsorted(own).clip(max=len(f) - 1)
        return index[f[index] == own], domain.dense[f[index] == own]


def boxes_of(model: Model) -> list[BandBox] | None:
    """The objective's bands, then the conditions that are not pins; None unless all are boxes on a polynomial."""
    measures, conditions, pins = model.measures, model.conditions, model.pins
    if not isinstance(model.basis, SymmetricBasis) or not model.is_single:
        return None
    if len(measures) != 1 or not isinstance(measures[0], Peak) or len(pins) > MOST_PINS or not _only_flatten(pins):
        return None
    boxes = [BandBox(band.entry, band.domain, partial(_aimed, band)) for band in measures[0].deviations]
    for condition in conditions:
        match condition:
            case Deviation():
                boxes.append(BandBox(condition.entry, condition.domain, partial(_tolerated, condition)))
            case Bounds() if not condition.form.derivative and np.less(*condition.limits(condition.domain.dense)).all():
                boxes.append(BandBox(condition.entry, condition.domain, partial(_masked, condition)))
            case _ if condition.is_opaque and condition.domain and (limits := amplitude_limits(condition)):
                boxes.append(BandBox(condition.entry, condition.domain, limits))
            case Pin() | Floor():  # a floor on a derivative only repeats, at a null, that on the power
                pass
            case _:
                return None
    return boxes


def _only_flatten(pins: list[Pin]) -> bool:
    """Whether each derivative that is pinned is zero, as are all from the first up to it."""
    flat = {(pin.form.frequency, order) for pin in pins for order in pin.derivatives if order}
    zero = not any(pin.form.derivative and pin.target for pin in pins)
    return zero and all(order == 1 or (f, order - 1) in flat for f, order in flat)


def _aimed(band: Deviation, sites: Array) -> tuple[Any, ...]:
    gain, weight = band.target(sites)
    return gain, gain, np.divide(1, weight), 1.0


def _tolerated(band: Deviation, sites: Array) -> tuple[Any, ...]:
    gain, _, radius, _ = _aimed(band, sites)
    return gain - radius, gain + radius, 0.0, 1.0


def _masked(mask: Bounds, sites: Array) -> tuple[Any, ...]:
    return *mask.limits(sites), 0.0, 1.0
