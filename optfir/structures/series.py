"""One unknown filter behind known ones: the view whose nulls, and whose magnitude, are those of its factors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.signal

from optfir.structures.basis import EDGE_SLACK, Basis, Nulls, Pinned
from optfir.structures.known import in_series, spaced
from optfir.structures.response import EPS, MagnitudeResponse, Response
from optfir.structures.views import Branch, View, ViewResponse
from optfir.support import values
from optfir.support.values import Array


class Series(View):
    """A view of one branch."""

    fixed_name, stretch_name = "fixed filter", "stretch"

    def __init__(self, root: Basis, branch: Branch, fs: float, label: str = "") -> None:
        self.branch, self.known, self.own = branch, branch.known, branch.own
        super().__init__(root, [branch], fs, label)

    @property
    def sole(self) -> Basis:
        return self.own

    def seen_in(self, response: Response) -> Response:
        return SeriesResponse(self, response)

    def fixed_magnitude(self, f: Array) -> Array:
        return np.broadcast_to(np.abs(self.known(f.ravel() / self.fs)), f.size).reshape(f.shape)

    def aliases(self, f: Array) -> Array:
        shifted = np.add.outer(self.fs / self.branch.stretch * np.arange(1, self.branch.stretch), f)
        shifted -= self.fs * np.rint(shifted / self.fs)
        return shifted if self.lowest else np.abs(shifted)

    def image(self, f: Array) -> Array:
        return self.fold_for(self.branch, f)[0]

    def _image_of(self, f: float) -> float:
        return float(self.image(np.array([f]))[0])

    def behind(self, taps: Array) -> Array:
        """The taps of the one filter that it amounts to, given the unknown filter's."""
        return in_series(self.known.taps, taps, self.branch.stretch)

    def own_pins(self, pinned: Pinned) -> Pinned:
        # A slope is not passed on, since the known filters' mixes with it.
        given = [(f, value) for f, order, value in pinned.values if not order]
        gains = [(f, value, np.ravel(self.factor(self.branch, np.array([f])))[0].real) for f, value in given]
        own = [(self._image_of(f), 0, value / factor) for f, value, factor in gains if factor]
        return Pinned(self._own_nulls(pinned.nulls), own)

    def _own_nulls(self, nulls: Nulls) -> Nulls:
        """The zeros that the unknown filter must add to the known ones', once for all aliases of a frequency."""
        own: Nulls = []
        for f, order in nulls:
            folded = self._image_of(f)
            folded = next((other for other, _ in own if abs(other - folded) <= EPS * self.fs), folded)
            if (left := order - self.known.multiplicity(f / self.fs, order + 1)) >= 0:
                own.append((folded, left))
        return list(dict.fromkeys(own))

    def zeros(self, places: Array) -> tuple[float, ...]:
        """The known filters' nulls, then every image of the unknown one's zeros."""
        nulls, stretch = np.sort(self.fs * self.known.nulls()), self.branch.stretch
        images = self.fs / stretch * np.add.outer(np.arange(stretch), np.divide(self.own.forced_zeros, self.own.fs))
        zeros = np.r_[places[self.known.vanishes(places / self.fs)], nulls, images.ravel()]
        return tuple(zeros[(zeros >= self.lowest) & (zeros <= self.fs * (0.5 + EDGE_SLACK))].tolist())

    def _is_null(self, f: float) -> bool:
        return bool(self.known.vanishes(np.array([f / self.fs]))[0])

    def zero_needs_length(self, f: float) -> bool:
        return not self._is_null(f) and self.own.zero_needs_length(self._image_of(f))

    def explain_zero(self, f: float, place: str) -> str:
        if self._is_null(f):
            rate = ", with its edges in the units of the input rate fs" * (self.own.fs < self.fs)
            return (
                f"the {self.fixed_name} has a null, which no filter after it can fill. "
                f"Keep the term away from there{rate}."
            )
        own = self._image_of(f)
        alias = f"the {self.stretch_name} gives an alias of {values.span(own, own, self.fs)}, and "
        return alias * (not math.isclose(own, f)) + self.own.explain_zero(own, place)


class SeriesResponse(ViewResponse):
    """The known filters' response times the unknown one's, which may be a magnitude."""

    def __init__(self, basis: Series, source: Response) -> None:
        super().__init__(basis, source)
        self.own = source.member(basis.own)
        self.has_sign = self.own.has_sign

    @property
    def taps(self) -> Array:
        return self.basis.behind(self.own.taps)

    @property
    def lags(self) -> Array:
        known, own = self.basis.known.taps, np.r_[self.own.lags[:0:-1], self.own.lags]
        lags = np.convolve(scipy.signal.correlate(known, known), spaced(own, self.basis.branch.stretch)).real
        return lags[len(lags) // 2 :]

    def linear(self, f: Array, derivative: int = 0) -> Array:
        value = super().linear(f, derivative)
        return (
            value if self.has_sign or not self.basis.is_real else value * np.copysign(1, self.basis.pieces(f)[0].factor)
        )

    def amplitude(self, f: Array) -> Array:
        basis = self.basis
        return (
            self.linear(f) if basis.amplitude.affine else basis.fixed_magnitude(f) * self.own.amplitude(basis.image(f))
        )

    def at_null(self, f: Array, derivative: int) -> tuple[Any, float]:
        basis, cycles = self.basis, f / self.basis.fs
        left = derivative - basis.known.multiplicity(float(cycles[0]), derivative + 1)
        if left < 0 or not isinstance(self.own, MagnitudeResponse):
            return super().at_null(f, derivative)
        value, noise = self.own.at_null(basis.image(f), left)
        known = float(np.abs(basis.known(cycles, derivative - left)).max())
        factor = math.comb(derivative, left) * basis.branch.stretch**left * known
        return factor * value, max(factor * noise, self.amplitude_noise(0.0))

    def amplitude_noise(self, level: float) -> float:
        size = self.basis.known.size
        return size * self.own.amplitude_noise(level / size) if size else 0.0
