"""What a user should hear about a design that does what was asked."""

from collections.abc import Iterator
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np

from optfir.engine import Bounds, Deviation, Interval, Model, Peak, Pin, Scan
from optfir.report.strays import LARGE_GAIN, gain_at, is_mask, place, stray_gains
from optfir.structures.response import Response
from optfir.support.entry import Entry
from optfir.support.values import Array, span

LEAST_DECIBELS = 10  # times the gain: a stopband bound this large reads as an attenuation
NO_GAIN = 1e-9  # times the gain: taps that sum to less pass nothing
ALIAS_DENSITY = 2  # frequencies per lobe of a passband at which its aliases are looked at
DECISIVE = 0.98  # a jump that forces this much of the error is its cause

SILENT = "The taps are all but zero. Ask for a gain, with a passband, a Gain or a positive lower bound."
SPIKY = (
    "its function changes too fast with frequency for the check to follow, so it may be worse between the samples. "
    "Smooth the function, or split the band among several terms."
)
APART = (
    "The parts of {} are a fraction of a sample apart, so building it takes an ideal fractional delay. To avoid that, "
    "make the lengths all odd or all even, where a number counts as one tap, or give whole delays."
)
UNRESOLVED = (
    "it changes too fast with the parameter for the check to follow, so it may be worse between the samples. "
    "Split the range among several ForAll."
)


def cautions(model: Model, response: Response) -> list[str]:
    """What is likely to be wrong with a filter, though it may meet every term."""
    found: dict[Any, str] = {}  # one of a kind for each term, though it be stated at many values of a parameter
    for each in model.each_view():
        for kind, warnings in enumerate([_misstated(each), _negative_lobes(each, response.of(each.basis))]):
            found |= {(kind, entry): warning for entry, warning in warnings if (kind, entry) not in found}
    unresolved = (f"{for_all.entry.label}: {UNRESOLVED}" for for_all in model.for_alls if not for_all.is_resolved)
    parts = (*model.deviations, *model.conditions)
    spiky = (f"{part.entry.label}: {SPIKY}" for part in parts if part.domain and not part.domain.is_resolved)
    silent = np.abs(model.basis.chain(response.taps)).sum() < NO_GAIN * model.gain and not model.basis.constant
    return [
        *found.values(),
        *[SILENT] * bool(silent),
        *stray_gains(model, response),
        *dict.fromkeys([*unresolved, *spiky]),
    ]


def fractional_delays(model: Model) -> list[str]:
    """A note on the first expression whose parts no delay line can line up, if there is one."""
    apart = (each.basis for each in model.each_view() if not each.basis.is_aligned)
    return [APART.format(getattr(basis, "label", "an expression")) for basis in islice(apart, 1)]


def _misstated(model: Model) -> Iterator[tuple[Entry, str]]:
    """Terms that seem to have decibels where a linear value belongs."""
    asked = max((deviation.largest_gain for deviation in model.deviations), default=0) or 1.0
    for condition in model.conditions:
        if isinstance(condition, Deviation) and condition.largest_weight:
            tolerance = 1 / condition.largest_weight
            if tolerance >= model.gain * (1 if condition.largest_gain else LEAST_DECIBELS):
                yield (
                    condition.entry,
                    (
                        f"{condition.entry.label} allows an error of {tolerance:.4g}, against a gain of "
                        f"{model.gain:.4g}. delta is linear; for decibels, give "
                        f"{'ripple_db' if condition.largest_gain else 'attenuation_db'}={tolerance:.4g}."
                    ),
                )
        elif is_mask(condition) and condition.limits(condition.domain.dense)[1].min() < -LARGE_GAIN * asked:
            yield (
                condition.entry,
                (
                    f"{condition.entry.label} asks for a large negative amplitude. Its bounds are linear; for "
                    "decibels, give 10 ** (dB / 20), or use StopbandBound with attenuation_db."
                ),
            )


def _negative_lobes(model: Model, response: Response) -> Iterator[tuple[Entry, str]]:
    """One warning per bound from above alone that the magnitude exceeds, the amplitude being negative."""
    if not model.basis.amplitude.signed:
        return
    masks = [condition for condition in model.conditions if is_mask(condition)]
    floors = [mask.domain for mask in masks if mask.form.upper is None]  # a pair of one-sided masks is deliberate

    def depth(mask: Bounds, sites: Array) -> Array:
        f = mask.domain.frequencies(sites)
        floored = np.any([(f >= floor.lo) & (f <= floor.hi) for floor in floors], axis=0)
        return np.where(floored, 0, -response.amplitude(f) / mask.limits(sites)[1])

    for mask in masks:
        if mask.form.lower is not None or mask.limits(mask.domain.dense)[1].min() <= 0:
            continue
        site, ratio = Scan(mask.domain, partial(depth, mask), 0.0).worst
        if ratio > 1 / DECISIVE:
            f = mask.domain.frequencies(site)
            yield (
                mask.entry,
                (
                    f"{mask.entry.label} bounds the signed amplitude, which is negative where the magnitude reaches "
                    f"{gain_at(-float(response.amplitude(f)[0]), float(f[0]), model)}. To cap the magnitude, give "
                    "lower=-upper too, or use StopbandBound."
                ),
            )


def jumps(model: Model, levels: dict[Deviation, float]) -> Iterator[str]:
    """One explanation per pair of bands that, at any length, force all the error that `levels` allow."""
    found = (jump for each in model.each_view() for jump in _jumps(each, levels))
    return islice(found, 1 if model.for_alls else None)


def _jumps(model: Model, levels: dict[Deviation, float]) -> Iterator[str]:
    bands = [d for d in levels if isinstance(d.domain, Interval) and d.basis is model.basis]
    bands.sort(key=lambda d: d.domain.lo)
    yield from _touching(model, bands, levels)
    for passband, stopband in product(bands, bands):
        if passband.largest_gain and not stopband.largest_gain:
            yield from _aliased(model, passband, stopband, levels)
    for passband, pin in product(bands, model.pins):
        if passband.largest_gain and not pin.form.value and not pin.form.derivative:
            yield from _nulled(model, passband, pin, levels[passband])


def _nulled(model: Model, passband: Deviation, pin: Pin, level: float) -> Iterator[str]:
    """A null that the prefilter lacks is the designed filter's, and so comes again at every alias."""
    basis, f, domain = model.basis, np.array([pin.form.frequency]), passband.domain
    images = basis.aliases(f).ravel()
    images = images[(images >= domain.lo) & (images <= domain.hi) & (basis.fixed_magnitude(f)[0] > 0)]
    gain, weight, _ = np.broadcast_arrays(*passband.target(images), images)
    for image in images[np.abs(gain) * weight > DECISIVE * level][:1]:
        yield (
            f"{pin.entry.label} is the cause: the designed filter cannot tell {place(f[0], model)} from "
            f"{place(image, model)}, in a passband, so it has a null there too, whatever the length. Move the null, or "
            "put it in the prefilter."
        )


def _aliased(model: Model, passband: Deviation, stopband: Deviation, levels: dict[Deviation, float]) -> Iterator[str]:
    """The designed filter cannot tell a frequency from its aliases, so only a prefilter can part them."""
    basis, f = model.basis, passband.domain.thin(ALIAS_DENSITY)
    aliases = basis.aliases(f)
    image, site = np.nonzero((aliases >= stopband.domain.lo) & (aliases <= stopband.domain.hi))
    if not site.size:
        return
    f, alias = f[site], aliases[image, site]
    (gain, weight), (_, stop_weight) = passband.target(f), stopband.target(alias)
    ratio = basis.fixed_magnitude(alias) / np.maximum(basis.fixed_magnitude(f), 1e-300)
    leak = ratio * (np.abs(gain) - levels[passband] / np.maximum(weight, 1e-300))
    worst = int((leak * stop_weight).argmax())
    if (leak * stop_weight)[worst] > DECISIVE * levels[stopband]:
        source, target = place(alias[worst], model), place(f[worst], model)
        yield (
            f"The decimation takes {source}, in a stopband, to {target}, in a passband. Only the prefilter can part "
            f"them, and it does so by {-20 * np.log10(ratio[worst]):.1f} dB, whatever the length. Use a stronger "
            "prefilter or a narrower passband, or ask less of the stopband there."
        )


def _touching(model: Model, bands: list[Deviation], levels: dict[Deviation, float]) -> Iterator[str]:
    """No response can jump from one band's gain to another's."""
    for index, first in enumerate(bands):
        for second in bands[index + 1 :]:
            if second.domain.lo > first.domain.hi:
                break
            f: Array = np.array([second.domain.lo, min(first.domain.hi, second.domain.hi)])
            gain, weight, other_gain, other_weight, _ = np.broadcast_arrays(*first.target(f), *second.target(f), f)
            jump = np.abs(gain - other_gain)
            forced = jump * weight * other_weight > DECISIVE * (levels[first] * other_weight + levels[second] * weight)
            if (forced := forced & (jump > 1e-9 * model.gain)).any():
                i = int(forced.argmax())
                yield (
                    f"Two bands {'touch' if f[0] == f[1] else 'overlap'} at {span(f[i], f[i], model.basis.fs)} "
                    f"with gains {gain[i]:.6g} and {other_gain[i]:.6g}. No response can jump, so at any length "
                    f"the error there is at least half the jump, {jump[i] / 2:.6g}. "
                    "Leave a transition band between them."
                )


def error_levels(model: Model, values: list[float]) -> dict[Deviation, float]:
    """The weighted error that each minimax band has, given its measure's value, or is allowed."""
    # A tolerance counts in full: a cap that touches a passband is no jump to warn of.
    levels = {condition: 1 / DECISIVE for c in model.conditions if c.is_error for condition in c.deviations}
    for measure, value in zip(model.measures, values, strict=False):
        if isinstance(measure, Peak):
            levels |= dict.fromkeys(measure.deviations, value)
    return levels
