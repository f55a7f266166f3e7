"""What a user should hear about a design that does what was asked."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import TypeGuard

import numpy as np

from optfir.engine import Bounds, Condition, Deviation, Interval, Model, Peak, Pin, Samples, Scan
from optfir.structures.response import Response
from optfir.support.entry import STRUCTURE
from optfir.support.values import Array, span
from optfir.terms.gaps import runs, uncovered

LARGE_GAIN = 2  # times the largest gain within the bands
LEAST_DECIBELS = 10  # times the gain: a stopband bound this large reads as an attenuation
NO_GAIN = 1e-9  # times the gain: taps that sum to less pass nothing
ALIAS_DENSITY = 2  # frequencies per lobe of a passband at which its aliases are looked at
DECISIVE = 0.98  # a jump that forces this much of the error is its cause


def cautions(model: Model, response: Response) -> list[str]:
    """What is likely to be wrong with a filter, though it may meet every term."""
    return [*_misstated(model, response), *_negative_lobes(model, response), *_stray_gains(model, response)]


def _misstated(model: Model, response: Response) -> Iterator[str]:
    """Terms that seem to have decibels where a linear value belongs, and a filter that passes nothing."""
    asked = max((deviation.largest_gain for deviation in model.deviations), default=0) or 1.0
    for condition in model.conditions:
        if isinstance(condition, Deviation) and condition.largest_weight:
            tolerance = 1 / condition.largest_weight
            if tolerance >= model.gain * (1 if condition.largest_gain else LEAST_DECIBELS):
                yield (
                    f"{condition.entry.label} allows an error of {tolerance:.4g}, against a gain of "
                    f"{model.gain:.4g}. delta is linear; for decibels, give "
                    f"{'ripple_db' if condition.largest_gain else 'attenuation_db'}={tolerance:.4g}."
                )
        elif _is_mask(condition) and condition.limits(condition.domain.dense)[1].min() < -LARGE_GAIN * asked:
            yield (
                f"{condition.entry.label} asks for a large negative amplitude. Its bounds are linear; for "
                "decibels, give 10 ** (dB / 20), or use StopbandBound with attenuation_db."
            )
    if np.abs(model.basis.chain(response.taps)).sum() < NO_GAIN * model.gain:
        yield "The taps are all but zero. Ask for a gain, with a passband, a Gain or a positive lower bound."


def _negative_lobes(model: Model, response: Response) -> Iterator[str]:
    """One warning per bound from above alone that the magnitude exceeds, the amplitude being negative."""
    if not model.basis.amplitude.signed:
        return
    masks = [condition for condition in model.conditions if _is_mask(condition)]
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
                f"{mask.entry.label} bounds the signed amplitude, which is negative where the magnitude reaches "
                f"{_gain_at(-float(response.amplitude(f)[0]), float(f[0]), model)}. To cap the magnitude, give "
                "lower=-upper too, or use StopbandBound."
            )


def _is_mask(condition: Condition) -> TypeGuard[Bounds]:
    return isinstance(condition, Bounds) and not condition.form.derivative


def _gain_at(gain: float, f: float, model: Model) -> str:
    return f"{gain:.4g} ({20 * np.log10(gain):.1f} dB) at {_place(f, model)}"


def _place(f: float, model: Model) -> str:
    rounded = float(f"{f:.5g}")
    return span(rounded, rounded, model.basis.fs)


def _stray_gains(model: Model, response: Response) -> Iterator[str]:
    """One warning per range outside all bands in which the gain is large."""
    basis = model.basis
    usual = max(model.gain, 1.0) if model.is_opaque else model.gain
    if np.abs(model.basis.chain(response.taps)).sum() <= LARGE_GAIN * usual:
        return

    def peak(lo: float, hi: float) -> tuple[float, float]:
        scan = Scan(Interval(basis, lo, hi, []), lambda f: np.abs(response.amplitude(f)), 0.0)
        return float(scan.worst[0][0]), scan.worst[1]

    covered = sorted(_covered(model))
    found = [(*gap, *stray) for gap in uncovered(basis, covered) if (stray := peak(*gap))[1] > LARGE_GAIN * usual]
    if found:
        usual = max([usual, *(peak(lo, hi)[1] for lo, hi in covered if hi > lo)])
    for lo, hi, where, height in found:
        if height > LARGE_GAIN * usual:
            cap = f"{usual if usual > 1.5 * model.gain else model.gain:.4g}"
            bounds = f"lower=-{cap}, upper={cap}" if model.basis.amplitude.signed else f"upper={cap}"
            # To TransitionBound, a mask that asks for a gain is a band, even with no upper side.
            asking = (c.domain for c in model.conditions if _is_mask(c) and c.largest_gain)
            is_gap = not any(domain.lo < hi and lo < domain.hi for domain in asking)
            yield (
                f"The gain reaches {_gain_at(height, where, model)}, in the range {span(lo, hi, basis.fs)} "
                f"that no band covers. Add {'TransitionBound() or ' * is_gap}Mask({lo:.8g}, {hi:.8g}, {bounds}) to "
                "cap it."
            )


def _covered(model: Model) -> Iterator[tuple[float, float]]:
    """The ranges in which some term has a say on the size of the gain."""
    domains = [deviation.domain for deviation in model.deviations]
    for condition in model.conditions:
        if isinstance(condition, Bounds):
            form = condition.form
            if form.derivative or form.upper is None or (model.basis.amplitude.signed and form.lower is None):
                continue
        if condition.domain and condition.entry is not STRUCTURE and not isinstance(condition, Pin):
            domains.append(condition.domain)
    for domain in domains:
        if isinstance(domain, Samples):
            yield from runs(model.basis, domain.frequencies(domain.dense))
        else:
            yield domain.lo, domain.hi


def jumps(model: Model, levels: dict[Deviation, float]) -> Iterator[str]:
    """One explanation per pair of bands that, at any length, force all the error that `levels` allow."""
    bands = sorted((d for d in levels if isinstance(d.domain, Interval)), key=lambda d: d.domain.lo)
    yield from _touching(model, bands, levels)
    for passband, stopband in product(bands, bands):
        if passband.largest_gain and not stopband.largest_gain:
            yield from _aliased(model, passband, stopband, levels)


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
        source, target = _place(alias[worst], model), _place(f[worst], model)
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
    levels = {condition: 1 / DECISIVE for condition in model.conditions if isinstance(condition, Deviation)}
    for measure, value in zip(model.measures, values, strict=False):
        if isinstance(measure, Peak):
            levels |= dict.fromkeys(measure.deviations, value)
    return levels
