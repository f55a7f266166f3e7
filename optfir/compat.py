"""Drop-in `remez` and `firls` for SciPy's, and `firpm` and `firpmord` for MATLAB's.

The signatures, default sampling rates, signs and scaling are the originals'. The designs are optimal
between the grid points too, and the three designers take ``subject_to=``, in the call's frequency units.

`firls` takes a length, where MATLAB's takes an order: add one to a ported call's first argument.
"""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optfir.errors import SolverError, SpecificationError
from optfir.numerics.estimates import herrmann_length
from optfir.problem import Problem
from optfir.structures.linear_phase import LinearPhase
from optfir.support import values
from optfir.support.notices import warn
from optfir.support.values import Array
from optfir.terms.bands import Band
from optfir.terms.objectives import PeakError, SquaredError

__all__ = ["firls", "firpm", "firpmord", "remez"]

_TIGHT_TOL = 1e-7  # so that the error is never above the original's
_LEAST_SLOPE = 1e-4  # as in the originals, a differentiator's band with less gain is a stopband
_NEAR_ZERO = 2e-3  # of a ripple: where a relative error's band starts, since at 0 it is 0/0


def remez(
    numtaps: int,
    bands: ArrayLike,
    desired: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    type: str = "bandpass",
    maxiter: int = 25,
    grid_density: int = 16,
    fs: float | None = None,
    subject_to: Any = (),
) -> Array:
    """The minimax taps, as ``scipy.signal.remez`` gives them.

    `fs` defaults to 1, and `desired` and `weight` have one entry per band. For a "differentiator",
    `desired` is the slope per cycle per sample, and the error is relative. `maxiter` and `grid_density`
    are accepted and unused, since the design runs until it is checked.
    """
    if type not in ("bandpass", "hilbert", "differentiator"):
        raise SpecificationError(f"type is {type!r}; give 'bandpass', 'hilbert' or 'differentiator'.")
    fs, numtaps = 1.0 if fs is None else values.positive(fs, "fs"), values.whole(numtaps, "numtaps", least=1)
    edges = _edges(bands, "bands")
    gains, weights = _each(desired, len(edges), "desired", "band"), _weights(weight, len(edges))
    targets = [Band(lo, hi, gain, w) for (lo, hi), gain, w in zip(edges, gains, weights, strict=True)]
    if type == "differentiator":
        sloped = (
            Band(b.lo, b.hi, (gain * b.lo / fs, gain * b.hi / fs), b.weight)
            for b, gain in zip(targets, gains, strict=True)
        )
        targets = [
            _relative(b, numtaps, fs) if gain >= _LEAST_SLOPE else b for b, gain in zip(sloped, gains, strict=True)
        ]
    return _minimax(numtaps, targets, type != "bandpass", fs, subject_to)


def firls(
    numtaps: int,
    bands: ArrayLike,
    desired: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    fs: float | None = None,
    subject_to: Any = (),
) -> Array:
    """The least-squares taps, as ``scipy.signal.firls`` gives them, at even lengths too.

    `numtaps` is the length, as in SciPy. MATLAB's ``firls(n, f, a, w)`` takes the order, so it becomes
    ``firls(n + 1, f, a, weight=w)``.

    `fs` defaults to 2. `desired` has one entry per band edge, and `weight` one per band. A band of zero width
    adds nothing to the integral, and is left out with a warning.
    """
    targets = _sloped_bands(bands, desired, weight, ("bands", "desired"))
    if all(band.lo == band.hi for band in targets):
        raise SpecificationError("every band has zero width, so there is no error to integrate; widen them.")
    for band in (band for band in targets if band.lo == band.hi):
        warn(
            f"The band at {band.lo:g} has zero width, so it has no weight. To fix the gain there, give "
            f"subject_to=optfir.Gain({band.lo:g}, gain)."
        )
    objective = SquaredError(*(band for band in targets if band.lo < band.hi))
    return Problem(numtaps, minimize=objective, subject_to=subject_to, fs=2 if fs is None else fs).solve().taps


def firpm(
    n: int, f: ArrayLike, a: ArrayLike, w: Any = None, ftype: Any = None, lgrid: Any = None, *, subject_to: Any = ()
) -> Array:
    """The n + 1 minimax taps, as MATLAB's ``b = firpm(n, f, a, w, ftype)`` gives them.

    `n` is the order, Nyquist is 1, `a` has one entry per edge, and `w` one per band. `ftype` is "hilbert"
    or "differentiator", and may stand in the place of `w`. `lgrid` is accepted and unused. As in MATLAB,
    an odd order with a gain at Nyquist is raised by one, with a warning. `subject_to` keeps optfir's sign,
    in which a Hilbert transformer's amplitude is −a.
    """
    w, ftype = (None, w) if isinstance(w, str) else (w, ftype)
    named = ftype.lower() if isinstance(ftype, str) else ""  # in its place may stand MATLAB's {lgrid}
    kind = next((kind for kind in ("", "hilbert", "differentiator") if kind.startswith(named)), None)
    if kind is None:
        raise SpecificationError(f"ftype is {ftype!r}; give 'hilbert' or 'differentiator'.")
    numtaps, targets = values.whole(n, "n", least=0) + 1, _sloped_bands(f, a, w, ("f", "a"))
    ends = [float(np.ravel(band.sample(np.array([band.hi]))[0])[0]) for band in targets]
    if not kind and numtaps % 2 == 0 and targets[-1].hi == 1 and ends[-1]:
        warn(f"An odd order is zero at Nyquist, so the order is raised to {numtaps}.")
        numtaps += 1
    if kind == "differentiator":
        targets = [_relative(b, numtaps, 2) if end >= _LEAST_SLOPE else b for b, end in zip(targets, ends, strict=True)]
    if kind == "hilbert":  # MATLAB's response is −j·a, where SciPy's is +j·a
        targets = [Band(band.lo, band.hi, tuple(-np.array(band.gain)), band.weight) for band in targets]
    return _minimax(numtaps, targets, bool(kind), 2, subject_to)


def firpmord(f: ArrayLike, a: ArrayLike, dev: ArrayLike, fs: float = 2.0) -> tuple[int, Array, Array, Array]:
    """MATLAB's estimate (n, fo, ao, w), for ``firpm(n, fo, ao, w)``. It is often an order or two short.

    `f` has the edges without 0 and Nyquist, and `a` and `dev` one entry per band. For the true least
    order, use `optfir.minimum_order`.
    """
    gaps = _edges(f, "f") / values.positive(fs, "fs") * 2
    gains, deviations = (_each(given, len(gaps) + 1, what, "band") for given, what in ((a, "a"), (dev, "dev")))
    if gaps.min() < 0 or gaps.max() > 1 or np.any(gaps[:, 0] == gaps[:, 1]) or deviations.min() <= 0:
        raise SpecificationError("f must rise strictly between 0 and fs/2, and every dev be positive.")
    deviations = deviations / np.where(gains == 0, 1, np.abs(gains))
    # In each transition, the band with the larger gain is the passband.
    sides = [(i + 1, i) if abs(gains[i + 1]) > abs(gains[i]) else (i, i + 1) for i in range(len(gaps))]
    length = max(
        herrmann_length(deviations[passband], deviations[stopband], hi - lo)
        for (passband, stopband), (lo, hi) in zip(sides, gaps, strict=True)
    )
    order = max(math.ceil(length) - 1, 1)
    order += order % 2 if gains[-1] else 0
    return order, np.r_[0, gaps.ravel(), 1], np.repeat(gains, 2), deviations.max() / deviations


def _edges(given: ArrayLike, what: str) -> Array:
    edges = values.array(given, what).ravel()
    if not edges.size or edges.size % 2 or any(later < earlier for earlier, later in pairwise(edges)):
        raise SpecificationError(f"{what} is {edges.tolist()}; give pairs of edges that never decrease.")
    return edges.reshape(-1, 2)


def _each(given: ArrayLike, count: int, what: str, per: str) -> Array:
    entries = values.array(given, what).ravel()
    if entries.size != count:
        raise SpecificationError(f"{what} has {entries.size} entries; give one per {per}, which is {count}.")
    return entries


def _weights(given: ArrayLike | None, count: int) -> Array:
    return np.ones(count) if given is None else _each(given, count, "the weight", "band")


def _sloped_bands(edges: ArrayLike, gains: ArrayLike, weights: ArrayLike | None, names: tuple[str, str]) -> list[Band]:
    pairs = _edges(edges, names[0])
    lines = _each(gains, pairs.size, names[1], "edge").reshape(-1, 2)
    return [
        Band(lo, hi, tuple(line), w)
        for (lo, hi), line, w in zip(pairs, lines, _weights(weights, len(pairs)), strict=True)
    ]


def _relative(band: Band, numtaps: int, fs: float) -> Band:
    """The band with its weight divided by the frequency in cycles per sample."""
    lo = max(band.lo, _NEAR_ZERO * min(fs / numtaps, band.hi))
    gain = np.broadcast_to(band.sample(np.array([lo, band.hi]))[0], 2)
    return Band(lo, band.hi, tuple(gain), lambda f: band.sample(f)[1] * fs / f) if lo else band


def _minimax(numtaps: int, bands: list[Band], antisymmetric: bool, fs: float, subject_to: Any) -> Array:
    problem = Problem(
        numtaps, minimize=PeakError(*bands), subject_to=subject_to, structure=LinearPhase(antisymmetric), fs=fs
    )
    if not problem.subject_to:
        with suppress(SolverError):
            return problem.solve(tol=_TIGHT_TOL).taps
    return problem.solve().taps
