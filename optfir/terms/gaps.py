"""The ranges that no band covers, and the gain that their neighbours make natural there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optfir.structures.basis import EDGE_SLACK, Basis
from optfir.support import values
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.bands import Band, Points

NO_GAIN = 1e-9  # a level this small against the largest gain asked for, as sin(π) is, counts as zero
PROBES = 33  # frequencies across a band at which its largest gain is looked for

Range = tuple[float, float]


def uncovered(basis: Basis, covered: Iterable[Range]) -> Iterator[Range]:
    """The basis's frequencies that lie outside some ranges."""
    edge, top = basis.lowest, basis.fs / 2
    for lo, hi in [*sorted(covered), (top, top)]:
        if lo > edge + EDGE_SLACK * basis.fs:
            yield edge, lo
        edge = max(edge, hi)


def runs(basis: Basis, f: Array) -> Iterator[Range]:
    """The ranges that some rising frequencies cover: the spaces between them that are under a lobe."""
    breaks = np.flatnonzero(basis.lobes(0, 1) * np.diff(f) > 1)
    return zip(f[np.append(0, breaks + 1)].tolist(), f[np.append(breaks, -1)].tolist(), strict=True)


@dataclass(frozen=True)
class _Say:
    """What a form says of the magnitude at some rising frequencies, and the ranges that it covers."""

    f: Array
    asked: Array  # NaN where it is a user's function, and so unknown
    allowed: Array
    covered: list[Range]


def caps(basis: Basis, stated: list[Any], delta: float | None) -> list[forms.Bounds]:
    """|H| ≤ `delta`, or each range's natural gain, wherever the `stated` forms have no band."""
    covered = [(lo, hi) for say in _says(basis, stated, np.empty(0)) for lo, hi in say.covered if lo < hi]
    gaps = list(uncovered(basis, covered))
    levels = [delta] * len(gaps) if delta else _levels(basis, stated, gaps)
    signed = basis.amplitude.signed
    return [forms.Bounds(*gap, -level if signed else None, level) for gap, level in zip(gaps, levels, strict=True)]


def passband(basis: Basis, stated: list[Any]) -> Array:
    """Frequencies across the bands in which the `stated` forms ask for a gain."""
    return np.concatenate([np.empty(0), *(say.f[say.asked > 0] for say in _says(basis, stated, np.empty(0)))])


def _levels(basis: Basis, stated: list[Any], gaps: list[Range]) -> list[float]:
    """For each gap, the largest gain that is asked for or allowed at its edges, or at a point term within it."""
    top, lone = basis.fs / 2, [lo for say in _says(basis, stated, np.empty(0)) for lo, hi in say.covered if lo == hi]
    places = np.unique([*np.ravel(gaps), *lone, basis.lowest, top])
    asked, allowed, opaque = np.full(len(places), np.nan), np.full(len(places), np.inf), np.zeros(len(places), bool)
    largest = 0.0
    for say in _says(basis, stated, places):
        here = np.isin(say.f, places)
        index = np.searchsorted(places, say.f[here])
        np.fmax.at(asked, index, say.asked[here])
        np.minimum.at(allowed, index, say.allowed[here])
        opaque[index] |= np.isnan(say.asked[here])
        largest = float(np.fmax.reduce(say.asked, initial=largest))
    natural = np.fmax(asked, np.where(np.isfinite(allowed), allowed, np.where(opaque, largest or 1.0, 0)))
    levels = np.array([natural[(places >= lo) & (places <= hi)].max() for lo, hi in gaps])
    if basis.lowest:  # the two ends of the axis are one frequency
        ends = np.array([lo == basis.lowest or hi == top for lo, hi in gaps], bool)
        levels[ends] = max(levels[ends].max(initial=0), natural[0], natural[-1])
    # A cap of zero would leave no filter. Where no band asks for a gain, terms on the taps do, and in a gap.
    return (np.where(levels > NO_GAIN * largest, levels, largest) if largest else np.maximum(levels, 1)).tolist()


def _says(basis: Basis, stated: Iterable[Any], places: Array) -> Iterator[_Say]:
    """The say of each form on the magnitude. Those on an interval include the `places` within it."""

    def across(lo: float, hi: float) -> Array:
        return np.union1d(np.linspace(lo, hi, PROBES), places[(places >= lo) & (places <= hi)])

    def of_band(band: Band | Points, bounded: bool) -> Iterator[_Say]:
        if isinstance(band, Points):
            order = np.argsort(band.frequencies, kind="stable")
            f, gain, weight = band.frequencies[order], band.gain[order], band.weight[order]
        else:
            gain, weight, f = np.broadcast_arrays(*band.sample(f := across(band.lo, band.hi)), f)
        if weight.any():
            with np.errstate(divide="ignore"):
                allowed = np.abs(gain) + np.where(bounded, 1 / weight, np.inf)
            covered = list(runs(basis, f[weight > 0])) if isinstance(band, Points) else [(band.lo, band.hi)]
            yield _Say(f, np.abs(gain), allowed, covered)

    for form in stated:
        match form:
            case forms.Tolerance():
                yield from of_band(form.band, bounded=True)
            case forms.Peak() | forms.Squares():
                yield from (say for band in form.bands for say in of_band(band, bounded=False))
            case forms.Bounds(derivative=0):
                yield _of_bounds(basis, form, across(form.lo, form.hi))
            case forms.Pin(derivative=0):
                f = np.array([form.frequency])
                yield _Say(f, np.array([abs(form.value)]), np.array([np.inf]), [(form.frequency, form.frequency)])
            case forms.Convex(interval=(lo, hi)):
                f = across(lo, hi)
                yield _Say(f, np.full(len(f), np.nan), np.full(len(f), np.inf), [(lo, hi)])


def _of_bounds(basis: Basis, form: forms.Bounds, f: Array) -> _Say:
    """A mask is a band if it asks for a gain or caps the magnitude. One side of a signed amplitude is no cap."""
    lower, upper = (
        np.broadcast_to(none if side is None else values.sample(side, f, form.lo, form.hi, "a bound"), f.shape)
        for side, none in ((form.lower, -np.inf), (form.upper, np.inf))
    )
    asked = np.maximum(np.maximum(lower, -upper), 0)
    if form.lower is None or not basis.amplitude.signed:
        allowed = np.where(upper > 0, upper, np.inf)
    else:
        allowed = np.maximum(upper, -lower)
    is_band = asked.any() or (form.upper is not None and (form.lower is not None or not basis.amplitude.signed))
    return _Say(f, asked, allowed, [(form.lo, form.hi)] if is_band else [])
