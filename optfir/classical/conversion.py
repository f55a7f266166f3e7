"""Taps that a user already has, made minimum-phase."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike

from optfir.engine import MAX_PLAIN_TAPS
from optfir.errors import SpecificationError
from optfir.numerics import reflection
from optfir.numerics.cepstrum import minimum_phase_taps
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.structures.response import EPS
from optfir.support import values
from optfir.support.notices import warn
from optfir.support.values import Array

GAIN_ERROR, LOBE_ERROR = 1e-5, 0.05  # the change allowed: of the peak gain, and of each lobe's height (0.42 dB)
FLOOR = 1e-12  # of Σ|taps|: a change this small is round-off, at any depth
AMPLE = 1e-3  # of the allowed change: no other method is tried after one that comes this close
DENSITY, LOBE = 16, 2  # frequencies to each cycle of the fastest ripple; and the cycles that stand for one lobe
MOST_ROOTS = 400  # finding them takes a fifth of a second here
LONG = 4096  # past this, dividing out a stopband's zeros for the cepstrum takes seconds
LIFTS = (1e-14, 3e-13, 1e-10, 1e-8)  # of Σ|taps|: floors under the magnitude, which move multiple zeros off the circle
MARGINS = (0.1, 0.37)  # over the length: how far outside the circle a contour runs
PASSES_ZERO = 0.1  # of the peak gain: with this much at 0, the taps have a polarity to keep
UNCHANGED = 1e-7  # of the largest tap: a result this near the taps shows that they were minimum-phase


def minimum_phase(taps: ArrayLike) -> Array:
    """Taps of the same length and magnitude, with every zero on or inside the unit circle.

    Parameters
    ----------
    taps : array or Design
        Real, and of any phase.

    Returns
    -------
    numpy.ndarray
        Taps that pass zero frequency keep the sign of their gain there. For others, the first tap is positive,
        unless they were minimum-phase already.

    Warns
    -----
    DesignWarning
        The magnitude changed by over 1e-5 of its peak, or by over 0.5 dB of a lobe that is clear of round-off.

    Examples
    --------
    >>> minimum_phase([0, 1, 3, 2]).round(12)
    array([2., 3., 1., 0.])
    """
    given = _checked(taps)
    result, scale = np.zeros(len(given)), np.abs(given).max()
    if not scale:
        return result
    kept = np.flatnonzero(np.abs(given) > EPS * scale / len(given))
    scale = 2.0 ** (np.frexp(scale)[1] - 1)  # so that scaling rounds nothing
    core = given[kept[0] : kept[-1] + 1] / scale
    before = _magnitude(core)
    lobes = scipy.ndimage.maximum_filter1d(before, LOBE * DENSITY + 1)
    allowed = np.minimum(GAIN_ERROR * before.max(), LOBE_ERROR * lobes + FLOOR * np.abs(core).sum())
    best, least = core, np.inf
    for attempt in _attempts(core):
        if (miss := (np.abs(_magnitude(attempt) - before) / allowed).max()) < least:
            best, least = attempt, miss
        if least < AMPLE:
            break
    if least > 1:
        warn(_shortfall(np.abs(_magnitude(best) - before), allowed, lobes))
    if min(np.abs(best - core).max(), np.abs(best + core).max()) < UNCHANGED:
        best = core
    elif (best.sum() * core.sum() if before[0] > PASSES_ZERO * before.max() else best[0]) < 0:
        best = -best
    result[: len(best)] = best * scale
    return result


def _checked(taps: ArrayLike) -> Array:
    data = values.array(taps, "taps", allow_complex=True)
    if np.iscomplexobj(data):
        raise SpecificationError("taps is complex, but minimum_phase converts real taps only; give real ones.")
    if data.size != max(data.shape, default=1) or not data.size:
        raise SpecificationError(f"taps has shape {data.shape}; give one flat, non-empty list of them.")
    if data.size > MAX_PLAIN_TAPS:
        raise SpecificationError(f"there are {data.size:,} taps, but the limit is {MAX_PLAIN_TAPS:,}. Shorten them.")
    return data.ravel()


def _attempts(taps: Array) -> Iterator[Array]:
    """The result of each method in turn, from the most exact."""
    if len(taps) <= MOST_ROOTS:
        yield reflection.by_roots(taps)
    response, floors = ComplexSpectrum(taps, len(taps) // 2), np.abs(taps).sum() * np.array(LIFTS)

    def lifted(floor: float) -> Array:
        return minimum_phase_taps(lambda cycles: np.abs(response(cycles)) ** 2 + floor**2, len(taps), 0.0, [])

    if len(taps) > LONG:
        yield reflection.by_contour(taps, MARGINS[0])
    yield lifted(floors[0])
    yield from (reflection.by_contour(taps, margin) for margin in MARGINS[len(taps) > LONG :])
    yield from (lifted(floor) for floor in floors[1:])


def _magnitude(taps: Array) -> Array:
    return np.abs(scipy.fft.rfft(taps, 2 * scipy.fft.next_fast_len(DENSITY * len(taps) // 2, real=True)))


def _shortfall(change: Array, allowed: Array, lobes: Array) -> str:
    worst, peak = int((change / allowed).argmax()), lobes.max()
    depth = 20 * np.log10(peak / max(lobes[worst], EPS * peak))
    return (
        f"minimum_phase changed the magnitude by {change[worst] / peak:.2g} of its peak at "
        f"{worst / (len(change) - 1):.4g} of Nyquist, where the lobes are {depth:.0f} dB down. If the taps are a "
        "cascade, convert each stage and convolve the results; or design with structure=MinimumPhase()."
    )
