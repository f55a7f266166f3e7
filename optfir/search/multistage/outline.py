"""What a chain has to do, in a form that can be planned and fitted."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from optfir.engine import Interval, Model, compile_model, is_plain
from optfir.problem import Problem
from optfir.search.multistage.limits import Limits, limits_of, refuse_terms_on_taps
from optfir.search.multistage.lowpass import Lowpass
from optfir.support.values import Array
from optfir.terms.band_constraints import Mask
from optfir.terms.bands import Band
from optfir.terms.base import Constraint

ANY_LENGTH = 33  # the limits do not depend on it
SAMPLES = 257  # between two edges, for the estimates
OVERSHOOT = 1.12  # 1 dB: how far above its largest gain a chain may go where no term speaks
PINNED = 1e-3  # the relative tolerance that stands for an exact gain, in estimates and starts
STRONG = 0.9  # of the largest gain: the part of the passband in which stages may be scaled


class Outline:
    """A problem as `bands`, whose weighted error must be at most 1, and the `terms` that they do not cover.

    The bands tile the whole axis. They hold the tightest limits that the terms set on the amplitude, however
    those were stated, and a cap where there are none.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.fs = problem, problem.fs
        basis = problem.structure.basis(ANY_LENGTH, problem.fs)
        model = compile_model(basis, problem.minimize, problem.subject_to, designing=False)
        refuse_terms_on_taps(model)
        self.is_plain = not problem.minimize and is_plain(model.completed())  # whether one filter is quick to design
        limits = {condition: limits_of(condition) for condition in model.conditions}
        pieces = list(_pieces([found for found in limits.values() if found], self.fs / 2))
        self.points = f, gain, weight = _points(model)
        f, lower, upper = np.hstack([*map(_sampled, pieces), [f, gain - 1 / weight, gain + 1 / weight]])

        least = np.maximum(lower, -upper)  # the least magnitude, which is positive in the passband
        sizes = [*np.abs(lower[least > 0]), *np.abs(upper[least > 0]), *(d.largest_gain for d in model.deviations)]
        self.scale = float(max(filter(np.isfinite, sizes), default=0)) or 1.0  # the largest gain
        self.passband = (float(f[least > 0].min()), float(f[least > 0].max())) if least.max() > 0 else None
        self._mirrored = bool(self.passband and sum(self.passband) > self.fs / 2)
        self.lowpass = Lowpass.of(2 * f / self.fs, lower / self.scale, upper / self.scale, self._mirrored)

        strong = np.flatnonzero(least >= min(STRONG * least.max(), least.max()))
        site = strong[np.lexsort((np.abs(f[strong] - f[strong].mean()), self.distance(f[strong]) > 0))[0]]
        self.reference = float(f[site])  # where each stage has unit gain: an end of the axis, or mid-passband
        self.gain = float(np.mean(self._limited(lower[site], upper[site])))

        left = {condition.entry for condition, found in limits.items() if not found}
        self.terms: list[Constraint] = [t for t, e in zip(problem.subject_to, model.entries, strict=True) if e in left]
        self.bands: list[Band] = []
        self.caps: list[Mask] = []  # for the ranges in which no term limits the gain
        for piece in pieces:
            self._add(piece)

    def distance(self, f: Array) -> Array:
        """From the end of the axis that the passband is nearer to, as fractions of Nyquist."""
        return 1 - 2 * f / self.fs if self._mirrored else 2 * f / self.fs

    def unguarded(self, factor: int) -> tuple[float, float] | None:
        """The first range that a change of rate folds onto the passband, and in which no term limits the gain."""
        rate, (bottom, top) = self.fs / factor, self.passband or (0.0, 0.0)
        slack = 1e-3 * (top - bottom)  # edges typed to a few digits
        for cap in self.caps:
            for multiple in range(max(int(cap.lo / rate), 1), int(cap.hi / rate) + 2):
                centre = multiple * rate
                for lo, hi in ((centre - top, centre - bottom), (centre + bottom, centre + top)):
                    if min(hi, cap.hi) - max(lo, cap.lo) > slack > 0:
                        return max(lo, cap.lo), min(hi, cap.hi)
        return None

    def _limited(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """Limits with a missing side filled in."""
        cap = OVERSHOOT * self.scale
        return (
            np.where(np.isfinite(lower), lower, np.where((upper > 0) & (upper < cap), -upper, -cap)),
            np.where(np.isfinite(upper), upper, np.where((lower < 0) & (lower > -cap), -lower, cap)),
        )

    def _add(self, piece: Limits) -> None:
        """Tight limits become a band. Loose ones would put a floor under the margin, so they stay a mask."""
        _, lower, upper = _sampled(piece)
        constant = np.all(lower == lower[0]) and np.all(upper == upper[0])

        def profile(of_limits: Callable[[Array, Array], Array]) -> Any:
            if constant:
                return float(of_limits(*self._limited(lower[0], upper[0])))
            return lambda f: of_limits(*self._limited(*piece.at(f)))

        least, most = self._limited(lower, upper)
        if np.all(most > least) and np.min(most - least) < self.scale:
            gain, weight = profile(lambda lo, hi: (hi + lo) / 2), profile(lambda lo, hi: 2 / (hi - lo))
            self.bands.append(Band(piece.lo, piece.hi, gain, weight))
            return
        mask = Mask(piece.lo, piece.hi, profile(lambda lo, hi: lo), profile(lambda lo, hi: hi))
        is_free = np.isinf(lower).all() and np.isinf(upper).all()
        (self.caps if is_free else self.terms).append(mask)
        cap = OVERSHOOT * (self.scale if is_free else max(self.scale, most.max(), -least.min()))
        self.bands.append(Band(piece.lo, piece.hi, 0.0, 1 / cap))


def _pieces(limits: list[Limits], nyquist: float) -> Iterator[Limits]:
    """The axis cut at every edge, with the tightest limits on each piece."""
    edges = np.unique(np.clip([0, nyquist, *(edge for one in limits for edge in (one.lo, one.hi))], 0, nyquist))
    for lo, hi in pairwise(edges.tolist()):
        inside = [one for one in limits if one.lo <= lo and hi <= one.hi]

        def tightest(f: Array, inside: list[Limits] = inside) -> tuple[Array, Array]:
            lower, upper = np.full(f.shape, -np.inf), np.full(f.shape, np.inf)
            for least, most in (one.at(f) for one in inside):
                lower, upper = np.maximum(lower, least), np.minimum(upper, most)
            return lower, upper

        yield Limits(lo, hi, tightest)


def _sampled(limits: Limits) -> Array:
    f = np.linspace(limits.lo, limits.hi, SAMPLES if limits.hi > limits.lo else 1)
    return np.array(np.broadcast_arrays(f, *limits.at(f)))


def _points(model: Model) -> Array:
    """Rows of the frequencies, gains and weights of the terms at single frequencies that ask for a gain."""
    pins = (pin.form for pin in model.pins if pin.form.value and not pin.form.derivative)
    columns = [np.array([[pin.frequency], [pin.value], [1 / (PINNED * abs(pin.value))]]) for pin in pins]
    for band in (band for condition in model.conditions for band in condition.deviations):
        if not isinstance(domain := band.domain, Interval):
            columns.append(np.array(np.broadcast_arrays(domain.frequencies(domain.dense), *band.target(domain.dense))))
    points = np.hstack([np.empty((3, 0)), *columns])
    return points[:, np.abs(points[1]) * points[2] > 1]
