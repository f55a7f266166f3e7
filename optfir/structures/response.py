"""The numbers that the check measures: one filter's response at any frequency."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from optfir.numerics.spectrum import ComplexSpectrum, RealSpectrum
from optfir.support.values import Array

EPS = float(np.finfo(float).eps)
NOISE = 4 * EPS  # round-off in a response, per unit of Σ|taps|
ASYMMETRY_IGNORED = 2 * EPS  # relative to the largest tap
ASYMMETRY_ALLOWED = 1e-6  # taps computed in single precision still count as symmetric
WORTH_REMEMBERING = 256  # frequencies: fewer are a scan's peaks, which no other view shares


class Response:
    """The real response of a kernel that has the symmetry of its `basis`."""

    alternates = True  # whether a minimax error does
    has_sign = True  # false of taps that are measured by their magnitude alone
    _last = np.empty(0), np.empty(0)

    def __init__(self, basis: Any, kernel: Array) -> None:
        self.basis = basis
        self.kernel = kernel
        self._spectra: dict[int, Any] = {}

    @property
    def taps(self) -> Array:
        """The taps, under a structure whose terms may speak of them."""
        return self.kernel

    @property
    def lags(self) -> Array:
        """The taps' autocorrelation, from lag 0."""
        return np.correlate(self.taps, self.taps, "full")[len(self.taps) - 1 :].real

    @property
    def designed(self) -> "Response":
        """The response of the designed filter alone, without any prefilter."""
        return self

    def of(self, basis: Any) -> "Response":
        """The response of the same unknowns that a term on this basis speaks of."""
        return self if basis is self.basis else basis.seen_in(self)

    def member(self, basis: Any) -> "Response":
        """The response of one of the filters whose unknowns these are."""
        return self

    def remembered(self, f: Array, derivative: int) -> Array:
        """`linear`, not to be changed. Many views of one filter are checked on the same frequencies."""
        if len(f) < WORTH_REMEMBERING or derivative:
            return self.linear(f, derivative)
        if not np.array_equal(f, self._last[0]):
            self._last = f, self.linear(f)
        return self._last[1]

    def linear(self, f: Array, derivative: int = 0) -> Array:
        """The response that is linear in the unknowns, or its derivative per radian."""
        if derivative not in self._spectra:
            kernel = self.kernel * self._offsets**derivative if derivative else self.kernel
            self._spectra[derivative] = self._spectrum(kernel, derivative)
        return self._spectra[derivative](f / self.basis.fs)

    def amplitude(self, f: Array) -> Array:
        """What band terms speak of."""
        return self.linear(f)

    def noise(self, derivative: int = 0) -> float:
        """The round-off in `linear`."""
        return NOISE * self._size * max(1.0, np.abs(self._offsets[[0, -1]]).max()) ** derivative

    @property
    def tap_noise(self) -> float:
        """The round-off in a sum of the `taps`, or of the `lags`."""
        return self.noise()

    def amplitude_noise(self, level: float) -> float:
        """The round-off in an amplitude of about this size."""
        return NOISE * self._size

    def at_null(self, f: Array, derivative: int) -> tuple[Array, float]:
        """A derivative where the amplitude and all its lower ones should vanish, and its round-off."""
        return self.linear(f, derivative), self.noise(derivative)

    def _spectrum(self, kernel: Array, derivative: int) -> Any:
        return RealSpectrum(kernel, derivative - self.basis.antisymmetric)

    @cached_property
    def _size(self) -> float:
        return float(np.abs(self.kernel).sum())

    @cached_property
    def _offsets(self) -> Array:
        return self.basis.delay - np.arange(self.basis.length)


class MagnitudeResponse(Response):
    """Taps measured by their magnitude: those that lack the stated symmetry, for one."""

    alternates = False

    def __init__(self, basis: Any, taps: Array, signed_like: Response | None = None) -> None:
        super().__init__(basis, taps)
        self._signed_like, self.has_sign = signed_like, bool(signed_like)

    def linear(self, f: Array, derivative: int = 0) -> Array:
        if not derivative:
            return self.amplitude(f)
        if self._signed_like:
            return self._signed_like.linear(f, derivative)
        size = np.maximum(np.abs(self._complex(f, 0)), self.noise() / 2 or 0.5)
        return self._power(f, derivative) / (2 * size)  # if lower derivatives vanish

    def amplitude(self, f: Array) -> Array:
        magnitude = np.abs(self._complex(f, 0))
        return np.copysign(magnitude, self._signed_like.linear(f)) if self._signed_like else magnitude

    def at_null(self, f: Array, derivative: int) -> tuple[Array, float]:
        if self._signed_like:
            return super().at_null(f, derivative)
        return np.abs(self._complex(f, derivative)), Response.noise(self, derivative)  # the power's would hide it

    def _power(self, f: Array, derivative: int) -> Array:
        slopes = [self._complex(f, order) for order in range(derivative + 1)]
        return np.real(sum(math.comb(derivative, k) * slopes[k] * slopes[-1 - k].conj() for k in range(len(slopes))))

    @cached_property
    def _offsets(self) -> Array:
        return len(self.kernel) // 2 - np.arange(len(self.kernel), dtype=float)

    def _complex(self, f: Array, order: int) -> Array:
        if order not in self._spectra:
            kernel = self.kernel * (1j * self._offsets) ** order if order else self.kernel
            self._spectra[order] = ComplexSpectrum(kernel, len(kernel) // 2)
        return self._spectra[order](f / self.basis.fs)
