"""Butterworth, Chebyshev and elliptic IIR filters from a problem."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.signal

from optfir import units
from optfir.classical.outline import Outline, grown
from optfir.classical.sections import IIR
from optfir.classical.transforms import bilinear, impulse_invariance
from optfir.errors import SpecificationError
from optfir.problem import Problem
from optfir.support import values
from optfir.support.notices import warn

# Name: its title, SciPy's name, and SciPy's choice of order.
KINDS = {
    "butterworth": ("Butterworth", "butter", scipy.signal.buttord),
    "chebyshev1": ("Chebyshev I", "cheby1", scipy.signal.cheb1ord),
    "chebyshev2": ("Chebyshev II", "cheby2", scipy.signal.cheb2ord),
    "elliptic": ("elliptic", "ellip", scipy.signal.ellipord),
}
METHODS = {"bilinear": "bilinear transform", "impulse": "impulse invariance"}
SHAPES = {(1, 0): "lowpass", (0, 1): "highpass", (0, 1, 0): "bandpass", (1, 0, 1): "bandstop"}
MAX_ORDER = 100  # of the prototype; past it, the gain of a narrow filter underflows
MOST_GROWTH = 6  # orders
HAIR_RANGE = (1e-6, 0.05)  # of each tolerance, kept spare for round-off in the sections
ROUND_OFF = 1e-14  # moves the gain by about this, over the edge times the transition in radians per sample
ORDER_SCALE = 1e6  # SciPy places a bandstop's edges to an absolute tolerance, so they are made large


def iir(
    problem: Problem, kind: str = "elliptic", *, method: str = "bilinear", order: int | None = None, grow: bool = False
) -> IIR:
    """The least-order IIR lowpass, highpass, bandpass or bandstop for a problem's tolerances.

    The passband uses the whole of ±δ; given as ``loss_db``, it peaks at its gain, as in the textbooks.
    If the result misses, as aliasing can make it, ``ok`` is false and there is a `DesignWarning`.

    Parameters
    ----------
    kind : "butterworth", "chebyshev1", "chebyshev2" or "elliptic"
    method : "bilinear" or "impulse"
        The bilinear transform with prewarping, or impulse invariance (lowpass and bandpass only).
    order : int, optional
        The lowpass prototype's order, in place of the least.
    grow : bool
        Raise the order until the filter passes.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> iir(Problem(subject_to=[PassbandRipple(0, 0.3, 0.01), StopbandBound(0.4, 1, 0.001)])).order
    7
    """
    for what, given, known in (("kind", kind, KINDS), ("method", method, METHODS)):
        if not isinstance(given, str) or given not in known:
            raise SpecificationError(f"{what} is {given!r}; give one of {', '.join(known)}.")
    title, name, least_order = KINDS[kind]
    outline = Outline(problem)
    shape, passing, stopping, peak, loss, attenuation = _requirements(outline)
    sampled = method == "impulse"
    if sampled and shape in ("highpass", "bandstop"):
        raise SpecificationError(f"impulse invariance cannot express a {shape}, which aliases; use method='bilinear'.")
    # Analogue edges for a time unit of one sample. The prototype is made with its passband near 1.
    edges = np.array([passing, stopping]) * 2 * np.pi / problem.fs
    edges = edges if sampled else 2 * np.tan(edges / 2)
    unit = float(edges[0].mean())
    first, natural = least_order(*(edges / unit * ORDER_SCALE), loss, attenuation, analog=True)
    first = max(int(first), 1) if order is None else values.whole(order, "order", least=1)
    if first > MAX_ORDER:
        raise SpecificationError(f"the {title} order would be {first}, and the limit is {MAX_ORDER}; try 'elliptic'.")

    def design(size: int) -> IIR:
        *roots, gain = scipy.signal.iirfilter(size, natural / ORDER_SCALE, loss, attenuation, shape, True, name, "zpk")
        transform = impulse_invariance if sampled else bilinear
        sections = IIR(transform((*roots, peak * gain), fs=1 / unit).sos, problem.fs)
        report = sections.check(problem)
        heading = f"{title[0].upper()}{title[1:]} {report.title}, by {METHODS[method]}"
        return replace(
            sections, report=replace(report, title=heading, notes=(*report.notes, *outline.notes("an IIR prototype")))
        )

    result = grown(design, range(first, first + MOST_GROWTH + 1), "order") if grow else design(first)
    if result.report and not result.ok:
        missed = ", ".join(row.term for row in result.report.rows if not row.ok)
        warn(f"The {title} filter of order {result.order} misses {missed}.")
    return result


def _requirements(outline: Outline) -> tuple[str, Any, Any, float, float, float]:
    """The shape, the pass and stop edges, the peak gain, and the loss and attenuation from it in dB."""
    levels = outline.levels("an IIR prototype")
    passbands, stopbands = [v for v in levels if v.gain], [v for v in levels if not v.gain]
    shape = SHAPES.get(tuple(int(bool(level.gain)) for level in levels))
    if not shape or not math.isclose(passbands[0].gain, passbands[-1].gain) or passbands[0].gain < 0:
        raise SpecificationError(
            "an IIR prototype cannot express these bands; it is a lowpass, highpass, bandpass or bandstop of one gain."
        )
    gain = passbands[0].gain
    ripple, floor = (min(level.delta for level in group) for group in (passbands, stopbands))
    pairs = [(left.hi, right.lo) if left.gain else (right.lo, left.hi) for left, right in pairwise(levels)]
    if ripple + floor >= gain or any(
        a == b or not 0 < min(a, b) <= max(a, b) < outline.problem.fs / 2 for a, b in pairs
    ):
        raise SpecificationError(
            "an IIR prototype needs PassbandRipple and StopbandBound tolerances that leave room between them, "
            "and transition bands clear of 0 and Nyquist."
        )
    omegas = np.array(pairs) * 2 * np.pi / outline.problem.fs
    drift = ROUND_OFF / (np.sin(omegas).min() * np.abs(np.diff(omegas)).min())
    kept = 1 - float(np.clip(drift * gain / ripple, *HAIR_RANGE))
    ripple, floor = kept * ripple, kept * floor
    by_loss = any(getattr(term, "loss_db", None) for term in outline.problem.subject_to)
    peak = gain if by_loss else gain + ripple
    passing, stopping = np.squeeze(np.transpose(pairs)) if len(pairs) == 1 else np.transpose(pairs)
    return shape, passing, stopping, peak, units.to_db(peak / (gain - ripple)), units.to_db(peak / floor)
