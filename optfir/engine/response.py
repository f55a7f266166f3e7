"""The numbers that the check measures: one filter's response at any frequency."""

import math
from functools import cached_property

import numpy as np

from optfir.engine.spectrum import ComplexSpectrum, RealSpectrum
from optfir.terms.basis import Basis
from optfir.terms.values import Array

EPS = float(np.finfo(float).eps)
NOISE = 4 * EPS  # round-off in a response, per unit of Σ|taps|
ASYMMETRY_IGNORED = 2 * EPS  # relative to the largest tap
ASYMMETRY_ALLOWED = 1e-6  # taps computed in single precision still count as symmetric


class Response:
    """The response of a kernel that has the basis's structure."""

    def __init__(self, basis: Basis, kernel: Array) -> None:
        self.basis = basis
        self.kernel = kernel
        self._spectra: dict[int, RealSpectrum | ComplexSpectrum] = {}

    @property
    def taps(self) -> Array:
        """The taps, under a structure whose terms may speak of them."""
        return self.kernel

    def linear(self, f: Array, derivative: int = 0) -> Array:
        """The response that is linear in the unknowns, or its derivative per radian."""
        basis = self.basis
        if derivative not in self._spectra:
            kernel = self.kernel * self._offsets**derivative if derivative else self.kernel
            self._spectra[derivative] = (
                ComplexSpectrum(kernel * 1j**derivative if derivative else kernel, basis.delay)
                if basis.is_complex
                else RealSpectrum(kernel, derivative - basis.antisymmetric)
            )
        return self._spectra[derivative](f / basis.fs)

    def amplitude(self, f: Array) -> Array:
        """What band terms speak of."""
        linear = self.linear(f)
        return np.sqrt(np.maximum(linear, 0)) if self.basis.is_power else linear

    def noise(self, derivative: int = 0) -> float:
        """The round-off in `linear`."""
        return NOISE * self._size * max(1.0, np.abs(self._offsets[[0, -1]]).max()) ** derivative

    def amplitude_noise(self, level: float) -> float:
        """The round-off in an amplitude of about this size."""
        noise = NOISE * self._size
        return math.sqrt(level**2 + noise) - level + EPS * level if self.basis.is_power else noise

    @cached_property
    def _size(self) -> float:
        return float(np.abs(self.kernel).sum())

    @cached_property
    def _offsets(self) -> Array:
        return self.basis.delay - np.arange(self.basis.length)


class MagnitudeResponse(Response):
    """Taps measured by their magnitude: under `MinimumPhase`, or when they lack the stated symmetry."""

    def __init__(self, basis: Basis, taps: Array, signed_like: Response | None = None) -> None:
        super().__init__(basis, taps)
        self._signed_like = signed_like

    def linear(self, f: Array, derivative: int = 0) -> Array:
        if not derivative:
            return self.amplitude(f) ** (2 if self.basis.is_power else 1)
        if self._signed_like:
            return self._signed_like.linear(f, derivative)
        slopes = [self._complex(f, order) for order in range(derivative + 1)]
        power = sum(math.comb(derivative, k) * slopes[k] * slopes[-1 - k].conj() for k in range(len(slopes)))
        if self.basis.is_power:
            return np.real(power)
        return np.real(power) / np.maximum(2 * np.abs(slopes[0]), self.noise() or 1)  # if lower ones vanish

    def amplitude(self, f: Array) -> Array:
        magnitude = np.abs(self._complex(f, 0))
        return np.copysign(magnitude, self._signed_like.linear(f)) if self._signed_like else magnitude

    def noise(self, derivative: int = 0) -> float:
        return super().noise(derivative) * (2**derivative * self._size if self.basis.is_power else 1)

    def amplitude_noise(self, level: float) -> float:
        return NOISE * self._size

    @cached_property
    def _offsets(self) -> Array:
        return len(self.kernel) // 2 - np.arange(len(self.kernel), dtype=float)

    def _complex(self, f: Array, order: int) -> Array:
        if order not in self._spectra:
            kernel = self.kernel * (1j * self._offsets) ** order if order else self.kernel
            self._spectra[order] = ComplexSpectrum(kernel, len(kernel) // 2)
        return self._spectra[order](f / self.basis.fs)


def departure(basis: Basis, taps: Array) -> float:
    """How far taps are from the structure's symmetry and realness, relative to the largest."""
    nearest = taps.real if basis.is_power else basis.kernel(basis.unknowns(taps))
    return float(np.abs(taps - nearest).max() / (np.abs(taps).max() or 1))


def response_of(basis: Basis, taps: Array) -> Response:
    """The response of anyone's taps, as the terms of this basis speak of it."""
    if basis.is_power:
        return MagnitudeResponse(basis, taps)
    distance = departure(basis, taps)
    if basis.is_complex or distance == 0:
        return Response(basis, taps)
    nearest = Response(basis, basis.kernel(basis.unknowns(taps)))
    if distance <= ASYMMETRY_IGNORED:
        return nearest
    return MagnitudeResponse(basis, taps, nearest if distance <= ASYMMETRY_ALLOWED else None)
