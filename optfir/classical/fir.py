"""FIR designs by formula: windows, spline transitions and frequency sampling."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.signal

from optfir import units
from optfir.classical.outline import Level, Outline, grown
from optfir.design import Design
from optfir.engine import MAX_PLAIN_TAPS
from optfir.errors import SpecificationError
from optfir.numerics.estimates import kaiser_length
from optfir.problem import Problem
from optfir.structures.linear_phase import LinearPhase
from optfir.support import values
from optfir.support.notices import warn
from optfir.support.values import Array

# Name: SciPy's name, the attenuation in dB, and the transition's width in units of π/m, for 2m + 1 taps.
FIXED_WINDOWS = {
    "rectangular": ("boxcar", 20.9, 0.92),
    "hann": ("hann", 43.9, 3.11),
    "hamming": ("hamming", 54.5, 3.32),
    "blackman": ("blackman", 75.3, 5.56),
}
MOST_GROWTH = 8  # times the first length
FINE_GROWTH = 200  # up to this length every one is tried, and from it steps of 1%


def window(problem: Problem, kind: str | None = None, *, grow: bool = False) -> Design:
    """The ideal response, cut off in the middle of each transition, times a window.

    The length is the problem's or, if it has none, the window's formula's for its tolerances. A formula's
    length may miss: then ``ok`` is false, and there is a `DesignWarning`.

    Parameters
    ----------
    kind : "rectangular", "hann", "hamming", "blackman" or "kaiser", optional
        By default, the first of these that has enough attenuation.
    grow : bool
        Lengthen the filter until it passes.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> spec = Problem(subject_to=[PassbandRipple(0, 0.3, 0.02), StopbandBound(0.5, 1, attenuation_db=40)])
    >>> window(spec, "kaiser", grow=True).ok
    True
    """
    outline = Outline(problem)
    levels = outline.levels("a window")
    jump = max(abs(left.gain - right.gain) for left, right in pairwise(levels))
    attenuation = units.delta_to_attenuation_db(min(level.delta for level in levels) / jump)
    if kind not in (None, "kaiser", *FIXED_WINDOWS):
        raise SpecificationError(f"kind is {kind!r}; give one of {', '.join(FIXED_WINDOWS)}, kaiser.")
    width = 2 * _narrowest(levels) / problem.fs
    if attenuation == -math.inf and problem.numtaps:  # no tolerance, so take what Kaiser's length formula allows
        attenuation = 2.285 * math.pi * width * (problem.numtaps - 1) + 7.95
    kind = kind or next((name for name, (_, db, _) in FIXED_WINDOWS.items() if db >= attenuation), "kaiser")
    shape: str | tuple[str, float]
    if kind == "kaiser":
        shape = ("kaiser", beta := scipy.signal.kaiser_beta(min(attenuation, 320)))
        method = f"Kaiser window (β = {beta:.4g})"
    else:
        shape, method = FIXED_WINDOWS[kind][0], f"{kind.capitalize()} window"

    def formula() -> float:
        if kind == "kaiser":
            return scipy.signal.kaiserord(max(attenuation, 21), width)[0]
        return 2 * math.ceil(FIXED_WINDOWS[kind][2] / width - 1e-9) + 1

    def taps(count: int) -> Array:
        return _ideal(levels, count, problem.fs) * scipy.signal.get_window(shape, count, fftbins=False)

    return _sized(outline, method, taps, formula, grow)


def spline(problem: Problem, order: float = 1.0, *, grow: bool = False) -> Design:
    """The least-squares filter whose transitions are splines of any real `order`: sinc × sinc^order.

    Order 1 is a straight line. With no length in the problem, Kaiser's estimate is taken; `grow`
    lengthens the filter until it passes.
    """
    outline, order = Outline(problem), values.positive(order, "order")
    levels = outline.levels("a spline transition")

    def taps(count: int) -> Array:
        return _ideal(levels, count, problem.fs, order)

    return _sized(outline, f"spline transition (order {order:g})", taps, lambda: _estimate(outline), grow)


def frequency_sampling(problem: Problem, *, grow: bool = False) -> Design:
    """The linear-phase filter through samples of the target at multiples of fs/numtaps.

    The target runs straight across transitions. With no length in the problem, Kaiser's estimate is
    taken; `grow` lengthens the filter until it passes.
    """
    outline = Outline(problem)
    outline.require_real("frequency sampling")

    def taps(count: int) -> Array:
        f = np.fft.rfftfreq(count, 1 / problem.fs)
        known = []
        for band in outline.bands:
            domain = band.domain
            inside = f[(f > domain.lo) & (f < domain.hi)]
            sites = np.union1d(inside, [domain.lo, domain.hi]) if domain.dense.dtype.kind == "f" else domain.dense
            known.append(np.broadcast_arrays(domain.frequencies(sites), band.target(sites)[0]))
        places, gains = np.concatenate(known, axis=1)
        order = np.argsort(places, kind="stable")
        amplitude = np.interp(f, places[order], gains[order]) * (1j if outline.antisymmetric else 1)
        result = np.fft.irfft(amplitude * np.exp(-1j * np.pi * (count - 1) * f / problem.fs), count)
        return (result + (-1 if outline.antisymmetric else 1) * result[::-1]) / 2

    return _sized(outline, "frequency sampling", taps, lambda: _estimate(outline), grow)


def _narrowest(levels: list[Level]) -> float:
    return min(right.lo - left.hi for left, right in pairwise(levels))


def _estimate(outline: Outline) -> float:
    levels = outline.levels("a length estimate")
    delta = min(level.delta for level in levels) / max(abs(level.gain) for level in levels)
    return kaiser_length(delta, delta, _narrowest(levels), outline.problem.fs)


def _ideal(levels: list[Level], count: int, fs: float, spline_order: float | None = None) -> Array:
    """The ideal response's central taps: the last gain everywhere, and a lowpass for each step down."""
    n = np.abs(np.arange(count) - (count - 1) / 2)
    taps = levels[-1].gain * (n == 0)
    for left, right in pairwise(levels):
        cutoff = (left.hi + right.lo) / fs
        lowpass = cutoff * np.sinc(cutoff * n)
        if spline_order:
            lowpass *= ((np.sinc((right.lo - left.hi) / fs * n / spline_order) + 0j) ** spline_order).real
        taps = taps + (left.gain - right.gain) * lowpass
    return taps


def _sized(
    outline: Outline, method: str, taps: Callable[[int], Array], formula: Callable[[], float], grow: bool
) -> Design:
    """The checked design at the problem's length or the formula's, grown if asked."""
    problem = outline.problem.replace(structure=LinearPhase(outline.antisymmetric))
    top = max(outline.bands, key=lambda band: band.domain.hi)
    reaches_nyquist = np.any(top.target(top.domain.dense[-1:])[0]) and (not outline.antisymmetric)
    if not (first := problem.numtaps):
        levels = outline.levels(method)
        if not _narrowest(levels) or min(level.delta for level in levels) == math.inf:
            raise SpecificationError(
                f"the {method} cannot be sized without a transition band and a tolerance; give the problem "
                "a numtaps, or PassbandRipple and StopbandBound terms with a gap between them."
            )
        first = max(math.ceil(formula()), 3) | bool(reaches_nyquist)
    elif reaches_nyquist and first % 2 == 0:
        raise SpecificationError(
            f"{first} symmetric taps are zero at Nyquist, where the {method} needs a gain; "
            f"use {first - 1} or {first + 1}."
        )

    def design(count: int) -> Design:
        sized = problem.replace(numtaps=count)
        report = sized.check(result := taps(count))
        title = f"{report.title}, by {method}"
        return Design(
            result, sized, replace(report, title=title, notes=(*report.notes, *outline.notes(f"the {method}")))
        )

    sizes = [first]
    while grow and sizes[-1] < min(MOST_GROWTH * first, 0.98 * MAX_PLAIN_TAPS):
        sizes.append((sizes[-1] + (1 if sizes[-1] < FINE_GROWTH else sizes[-1] // 100)) | bool(reaches_nyquist))
    result = grown(design, sizes, "length") if grow else design(first)
    if not result.ok:
        missed = ", ".join(row.term for row in result.report.rows if not row.ok)
        warn(f"The {result.numtaps}-tap {method} misses {missed}." + ("" if grow else " grow=True lengthens it."))
    return result
