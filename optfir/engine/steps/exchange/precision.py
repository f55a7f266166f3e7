"""How a round's polynomial is held, and the round-off that this leaves in each box."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

from optfir.engine.model.equalities import Equalities
from optfir.engine.model.state import Candidate
from optfir.engine.signals import Stalled
from optfir.engine.steps.exchange.levelling import Levelling
from optfir.numerics.barycentric import Nodes
from optfir.structures.basis import Basis
from optfir.structures.minimum_phase import PowerResponse
from optfir.structures.response import EPS, NOISE
from optfir.support.deadline import Deadline
from optfir.support.values import Array

SHALLOW = 3e-6  # radii: the most round-off with which a power is held as coefficients, if values would do better
DROWNING = 0.1  # radii: with this much round-off in the objective's boxes, its level is at the floor
BARYCENTRIC_NOISE = 8  # times the round-off of a sum of coefficients: a value gathers that of many logarithms
LEAK = 0.1  # of the relative round-off in a transition band, what the factor's taps spread everywhere
MOST_LEAK = 0.03  # radii: a passband so flat that more would leak into a hard box is at the floor


class Precision:
    """A polynomial is held as coefficients, unless it is a power too deep for them: then as values at nodes.

    Beside a null it is always too deep, and only values keep their relative accuracy there.
    `noise` is each row's round-off in radii, and `floor` the least level that it leaves resolved.
    """

    def __init__(self, basis: Basis, levelling: Levelling, size: float) -> None:
        self._basis, self._levelling = basis, levelling
        self._radii = levelling.radii / levelling.shares
        self._room = np.minimum(4 * levelling.shares / levelling.hollows, 1)  # beside a pin, the least is spared
        noise, self._deep = 2 * NOISE * size / self._radii, 0.0
        if not levelling.rows.is_affine and (levelling.has_nulls or noise.max() > SHALLOW):
            as_values, in_magnitude = self._noise_as_values(math.sqrt(size))
            if levelling.has_nulls or as_values.max() < noise.max():
                noise, self._deep = as_values, in_magnitude
        self.noise, self.floor = noise / self._room, levelling.level * self._unresolved(noise)

    @property
    def _leak(self) -> float:
        """A transition band is extrapolated from the passband, so its round-off grows as that box narrows."""
        return LEAK * EPS * self._levelling.sharpness

    def _noise_as_values(self, gain: float) -> tuple[Array, float]:
        """For a power held at nodes: each row's round-off in radii, and the magnitude's."""
        rows, level = self._levelling.rows, self._levelling.level
        magnitude = gain * max(BARYCENTRIC_NOISE * NOISE, self._leak)
        own = np.maximum(self._room * magnitude, gain * BARYCENTRIC_NOISE * NOISE)  # a pin is made exact later
        slopes = 2 * np.sqrt(self._levelling.tops.clip(0))
        return own * rows.edges(level)[1].clip(slopes / 10, slopes) / self._radii, magnitude

    def _unresolved(self, noise: Array) -> float:
        """The floor as a part of the level: there the objective's boxes drown, or too much leaks into the others."""
        rows = self._levelling.rows
        drowning = noise[rows.spread > 0].max(initial=0) / DROWNING
        if rows.is_affine:
            return drowning
        leaks = self._deep and self._leak > BARYCENTRIC_NOISE * NOISE
        return max(math.sqrt(drowning), noise[rows.spread == 0].max(initial=0) / MOST_LEAK if leaks else 0)

    def clearance(self, multiple: float) -> Array:
        """How many radii inside its bound each hard row must stay, to be clear of so many times its round-off."""
        return np.minimum(multiple * self.noise, DROWNING)

    def candidate(self, start: Candidate, equalities: Equalities | None, deadline: Deadline) -> Candidate:
        """The solved polynomial. Where it can, it interpolates the change from `start`, whose round-off is less."""
        basis, (nodes, values, change) = self._basis, self._levelling.polynomial()
        base, wanted = (0, values) if self._deep or start.response else (start.unknowns, change)
        unknowns = base + _coefficients(basis, partial(nodes.interpolate, wanted, deadline=deadline))
        if not np.isfinite(unknowns).all():
            raise Stalled("the exchange lost its accuracy")
        candidate = Candidate(equalities.enforced(unknowns) if equalities and not self._deep else unknowns)
        if self._deep:
            candidate.response = _DeepPower(basis, basis.kernel(candidate.unknowns), nodes, values, self._deep)
        return candidate


class _DeepPower(PowerResponse):
    """The power as its values at some nodes, which keeps its relative accuracy. `noise` is that of the magnitude."""

    def __init__(self, basis: Basis, kernel: Array, nodes: Nodes, values: Array, noise: float) -> None:
        super().__init__(basis, kernel)
        self._nodes, self._values, self._noise = nodes, values, noise

    def linear(self, f: Array, derivative: int = 0) -> Array:
        if derivative:
            return super().linear(f, derivative)
        return self._nodes.interpolate(self._values, np.cos(2 * np.pi / self.basis.fs * f), Deadline())

    def noise(self, derivative: int = 0) -> float:
        # Derivatives are held by the nodes, which the coefficients cannot show. The taps are checked for them.
        return math.inf if derivative else (BARYCENTRIC_NOISE * super().noise()) ** 2 / self._size

    def amplitude_noise(self, level: float) -> float:
        return self._noise


def _coefficients(basis: Basis, amplitude: Callable[[Array], Array]) -> Array:
    """The unknowns of a function of cos ω."""
    inverse = scipy.fft.idst if basis.antisymmetric else scipy.fft.idct
    unknowns = inverse(amplitude(np.cos(np.pi / basis.size * (np.arange(basis.size) + 0.5))), type=4 - basis.length % 2)
    if basis.antisymmetric and basis.length % 2:
        unknowns[-1] /= 2  # the transform counts its last sine once, not twice
    return unknowns
