"""Large gains where no term limits them."""

from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np

from optfir.engine import Bounds, Condition, Interval, Model, Pin, Samples, Scan, TapBounds
from optfir.structures.basis import Basis
from optfir.structures.response import Response
from optfir.support.entry import STRUCTURE
from optfir.support.values import Array, span
from optfir.terms.gaps import runs, uncovered

LARGE_GAIN = 2  # times the largest gain within the bands
CANCELLING = 10  # times it: the share of a filter that is only a part of sums, at which they cancel suspiciously
DENSITY = 16  # frequencies per lobe at which each of several filters is looked at
FAINTEST = 1e-100  # stands for a factor of zero in a divisor


def stray_gains(model: Model, response: Response) -> list[str]:
    """One warning per range, or for each of several filters, in which the gain is large."""
    views = model.each_view()
    if model.basis.sole:
        return list(_in_gaps(model, response, views))
    return [warning for view in model.basis.filters() for warning in _of_filter(model, response.of(view), views)]


def is_mask(condition: Condition) -> TypeGuard[Bounds]:
    """Whether it bounds the amplitude itself."""
    return isinstance(condition, Bounds) and not condition.form.derivative


def gain_at(gain: float, f: float, model: Model) -> str:
    """A gain and its frequency in words."""
    return f"{gain:.4g} ({20 * np.log10(gain):.1f} dB) at {place(f, model)}"


def place(f: float, model: Model) -> str:
    """A frequency in words."""
    rounded = float(f"{f:.5g}")
    return span(rounded, rounded, model.basis.fs)


def _in_gaps(model: Model, response: Response, views: list[Model]) -> Iterator[str]:
    """One warning per range outside all bands in which the gain is large."""
    basis = model.basis
    usual = max(model.gain, 1.0) if model.is_opaque else model.gain
    if np.abs(model.basis.chain(response.taps)).sum() <= LARGE_GAIN * usual:
        return

    def peak(lo: float, hi: float) -> tuple[float, float]:
        scan = Scan(Interval(basis, lo, hi, []), lambda f: np.abs(response.amplitude(f)), 0.0)
        return float(scan.worst[0][0]), scan.worst[1]

    covered = sorted({covered for view in views for covered in _covered(view)})
    found = [(*gap, *stray) for gap in uncovered(basis, covered) if (stray := peak(*gap))[1] > LARGE_GAIN * usual]
    if found:
        within = max((peak(lo, hi)[1] for lo, hi in covered if hi > lo), default=0.0)
        may_pass = within > usual / LARGE_GAIN and any(c.is_opaque and c.domain for c in model.conditions)
        is_window = not may_pass and _is_scaled_by_taps(model)  # its main lobe lies in a gap
        usual = max(usual, within, *(height for *_, height in found if is_window))
    for lo, hi, where, height in found:
        if height > LARGE_GAIN * usual:
            cap = f"{usual if usual > 1.5 * model.gain else model.gain:.4g}"
            bounds = f"lower=-{cap}, upper={cap}" if model.basis.amplitude.signed else f"upper={cap}"
            # To TransitionBound, a mask that asks for a gain is a band, even with no upper side.
            asking = (c.domain for c in model.conditions if is_mask(c) and c.largest_gain)
            is_gap = not any(domain.lo < hi and lo < domain.hi for domain in asking)
            yield (
                f"The gain reaches {gain_at(height, where, model)}, in the range {span(lo, hi, basis.fs)} "
                f"that no band covers. Add {'TransitionBound() or ' * is_gap}Mask({lo:.8g}, {hi:.8g}, {bounds}) to "
                "cap it."
            )


def _is_scaled_by_taps(model: Model) -> bool:
    """Whether no term asks for a gain, and one may ask for taps that need a large one, as unit energy does."""
    if any(part.largest_gain for part in (*model.deviations, *model.conditions)):
        return False
    sizes = [np.maximum(c.lower, -c.upper).max() for c in model.conditions if isinstance(c, TapBounds)]
    return any(c.is_opaque and not c.domain for c in model.conditions) or max(sizes, default=0) > 1 / LARGE_GAIN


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


def _of_filter(model: Model, response: Response, views: list[Model]) -> Iterator[str]:
    """Bands on a sum leave its parts free to cancel, and bands behind a weak fixed filter leave a part free too."""
    basis = response.basis
    f = np.linspace(basis.lowest, basis.fs / 2, round(DENSITY * basis.lobes(basis.lowest, basis.fs / 2)) + 256)
    gain, (alone, shared, constant) = np.abs(response.amplitude(f)), _reach(basis, f, views)
    usual, covered = max(model.gain, constant, float(model.is_opaque)), (alone > 0) | (shared > 0)
    inside = max(usual, (gain * alone).max()) * (LARGE_GAIN if alone.any() else CANCELLING)
    outside = LARGE_GAIN * gain[covered].max(initial=usual / max(alone.max(), shared.max(), FAINTEST))
    excess = np.where(covered, np.where(alone > 0, 0, gain * shared / inside), gain / outside)
    if covered.any() and excess[worst := int(excess.argmax())] > 1:
        why = "other filters cancel it" if covered[worst] else "no band covers it"
        cap = f"{gain[worst] / excess[worst]:.2g}"
        yield (
            f"The gain of {basis.label} reaches {gain_at(gain[worst], f[worst], model)}, where {why}. To cap it, add "
            f"Mask({basis.lowest:g}, {basis.fs / 2:g}, {f'lower=-{cap}, ' * basis.amplitude.signed}upper={cap})"
            f".on({basis.label}), or add its SquaredError to the objective."
        )


def _reach(basis: Basis, f: Array, views: list[Model]) -> tuple[Array, Array, float]:
    """At each frequency, a filter's largest factor in bands where it is the one unknown, and in the others.

    The third result is the largest constant beside it.
    """
    factors, constant, step = np.zeros((2, len(f))), 0.0, f[1] - f[0]
    for model in views:
        view: Any = model.basis
        unknown = {branch.own for branch in view.branches} - {view.root.constant and view.root.constant.sole}
        constant = max([constant, *(b.known.peak for b in view.branches if b.own not in unknown)])
        for branch in (branch for branch in view.branches if branch.own is basis.sole):
            for lo, hi in dict.fromkeys(_covered(model)):
                sites = np.linspace(lo, hi, round(2 * branch.stretch * (hi - lo) / step) + 2)
                nearest = np.rint((view.fold_for(branch, sites)[0] - f[0]) / step).astype(int) % len(f)
                size = np.abs(branch.known(sites / view.fs)) + np.finfo(float).tiny
                np.maximum.at(factors[int(len(unknown) > 1)], nearest, size)
    return factors[0], factors[1], constant
