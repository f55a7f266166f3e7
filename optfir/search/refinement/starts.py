"""Where a descent begins, if the user gave no start."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.integrate
import scipy.optimize
import scipy.signal

from optfir.engine import DelayBounds, Interference, MagnitudeBounds, Model
from optfir.numerics.triangles import fit
from optfir.support.values import Array

SHAPES = (1.0, 0.4, 0.15, 0.7)  # times the Kaiser window that suits the stopband: each may lead to another optimum
USUAL_ROLL_OFF = 0.5  # of a pulse that has no stopband to show its own
DENSITY = 4  # sites per lobe of a fit
LEANS = (1.0, 30.0, 0.03)  # how much harder than their tolerances say the stopbands lean on a fit
RIDGE = 1e-4  # against the heaviest band: it keeps the gain small where none speaks
ABOVE = 1.1  # times a lower bound that has no upper one: the magnitude that is aimed at


def starts(model: Model) -> Iterator[Array]:
    """Unknowns near which a good optimum is likely, the likeliest first."""
    parts = [one for c in model.conditions for one in (c.lasting.values() if c.varies else [c])]
    pulses = [part for part in parts if isinstance(part, Interference) and part.curvature]
    for choice in SHAPES if pulses else LEANS:
        fits = [*_targets(model, parts, 1.0 if pulses else choice)]
        heaviest = max((np.abs(rows).max() for rows, _ in fits), default=1.0) or 1.0
        exact = [(pulse.basis.tap_matrix, _pulse(model, pulse, choice)) for pulse in pulses]
        exact += [(model.basis.constant.tap_matrix, np.ones(1))] if model.basis.constant else []
        fits += [(1e3 * heaviest * rows, 1e3 * heaviest * taps) for rows, taps in exact]
        rows, target = (np.concatenate(each) for each in zip(*fits, strict=True))
        ridge = RIDGE * heaviest * np.eye(model.basis.size)
        unknowns = fit(np.r_[rows.real, rows.imag, ridge], np.r_[target.real, target.imag, np.zeros(len(ridge))])[0]
        yield model.equalities.enforced(unknowns) if model.exact else unknowns


def _targets(model: Model, parts: list[Any], lean: float) -> Iterator[tuple[Array, Array]]:
    """Weighted rows and values: each band's target, and each magnitude's with the phase of the delay asked for."""
    tolerances = [band.largest_weight for band in model.deviations if band in parts]
    curved = [part for part in parts if isinstance(part, MagnitudeBounds | DelayBounds)]
    aimed = []
    for part in curved:
        sites = part.domain.thin(DENSITY)
        f, (lower, upper) = part.domain.frequencies(sites), part.limits(sites)
        if isinstance(part, MagnitudeBounds):
            upper = np.where(np.isfinite(upper), upper, np.abs(lower) * (2 * ABOVE - 1) + 1e-3 * model.gain)
            size, weight = np.where(lower > 0, (lower + upper) / 2, 0), 2 / np.maximum(upper - lower, 1e-6 * upper)
            tolerances.append(float(weight.max()))
        else:
            size, weight = np.full(len(f), model.gain), np.full(len(f), 1 / model.gain)
        aimed.append((part.basis, f, size * _phase(part.basis, f, curved), weight))
    for band in (band for band in [*model.deviations, *model.masks] if band.basis.amplitude.affine):
        sites = band.domain.thin(DENSITY)
        gain, weight, f = np.broadcast_arrays(*band.target(sites), band.domain.frequencies(sites))
        is_aim = any(band in measure.deviations for measure in model.measures)
        weight = weight * (max(tolerances, default=1.0) / (band.largest_weight or 1) if is_aim else 1)
        aimed.append((band.basis, f, gain, weight * (1 if band.largest_gain else lean)))
    for basis, f, gain, weight in aimed:
        yield basis.rows(f) * weight[:, None], gain * weight


def _phase(basis: Any, f: Array, curved: list[Any]) -> Array:
    """The phasors of a response that has the delays asked of it, joined by straight lines; else its basis's own."""
    delays = [part for part in curved if isinstance(part, DelayBounds) and part.basis is basis]
    if not delays:
        return np.ones(len(f))
    known = np.hstack([(d.domain.frequencies(d.domain.dense), np.mean(d.limits(d.domain.dense), 0)) for d in delays])
    axis = np.linspace(-basis.fs / 2, basis.fs / 2, 4097)
    excess = np.interp(axis if basis.lowest else np.abs(axis), *known[:, np.argsort(known[0])]) - basis.delay
    turns = scipy.integrate.cumulative_trapezoid(excess, axis / basis.fs, initial=0)
    return np.exp(-2j * np.pi * np.interp(f, axis, turns - turns[len(axis) // 2]))


def _pulse(model: Model, part: Interference, shape: float) -> Array:
    """A Kaiser lowpass whose cut-off gives the least interference; its mirror image, if the stopband is the low one."""
    basis, factor = part.basis.designed, part.form.factor
    count, stops = basis.numtaps, [b.domain for b in model.deviations if b.basis is part.basis and not b.largest_gain]
    is_high = basis.antisymmetric or any(stop.lo <= 0 for stop in stops)
    edges = [1 - 2 * stop.hi / basis.fs if is_high else 2 * stop.lo / basis.fs for stop in stops]
    edge = min((edge for edge in edges if edge > 1 / factor), default=(1 + USUAL_ROLL_OFF) / factor)
    beta = shape * scipy.signal.kaiser_beta(scipy.signal.kaiser_atten(count, 1.7 * (edge - 1 / factor)))

    def taps(cutoff: float) -> Array:
        lowpass = scipy.signal.firwin(count, min(cutoff / factor, 0.999), window=("kaiser", min(beta, 25) + shape))
        return lowpass / np.sqrt(factor * lowpass @ lowpass)

    def interference(cutoff: float) -> float:
        pulse = taps(cutoff)
        return float(np.abs(scipy.signal.correlate(pulse, pulse)[count - 1 + factor :: factor]).sum())

    best = taps(scipy.optimize.minimize_scalar(interference, bounds=(0.9, 1.6), method="bounded").x)
    return best * (-1.0) ** np.arange(count) if is_high else best
