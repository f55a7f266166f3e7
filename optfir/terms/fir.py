"""The filter as a user's function sees it."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import NoReturn

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from optfir.errors import SpecificationError
from optfir.structures.basis import Basis
from optfir.support import values
from optfir.support.values import Array

DELAY = "That is not convex: give GroupDelay(lo, hi, delay, tolerance) to refine(problem), or ask for a complex gain."
NOT_TAPS = "its function's argument is the filter, not its taps. Write fir.taps, as in lambda fir: fir.taps[0] == 0."
HINTS = {"group_delay": DELAY, "delay": DELAY, "phase": DELAY, "magnitude": "Write cp.abs(fir.amplitude(f))."}


class _Unknown(SpecificationError, AttributeError):
    """A user's function asks for what a `Fir` does not have."""


class Fir(ABC):
    """What the function of a `Custom` or `OnBand` term receives: the filter, as cvxpy expressions.

    The solve passes variables and the check passes numbers. Frequencies are in the units of `fs`, one
    or an array of them.

    Attributes
    ----------
    numtaps : int
    fs : float
    """

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self.numtaps = basis.numtaps
        self.fs = basis.fs

    def _of(self, basis: Basis) -> "Fir":
        """The same kind of filter, on another view of the unknowns."""
        if basis is self._basis:
            return self
        other = copy(self)
        Fir.__init__(other, basis)
        for cached in ("taps", "autocorrelation"):
            vars(other).pop(cached, None)
        return other

    @abstractmethod
    def _taps(self) -> cp.Expression:
        """The taps."""

    @abstractmethod
    def _lags(self) -> cp.Expression:
        """The autocorrelation, where its lags are the unknowns."""

    @abstractmethod
    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        """The response that is linear in the unknowns, at a flat array of frequencies."""

    @cached_property
    def taps(self) -> cp.Expression:
        """All `numtaps` taps. Not under `MinimumPhase`."""
        self._basis.require_taps()
        return self._taps()

    @cached_property
    def autocorrelation(self) -> cp.Expression:
        """Σ taps[n]·taps[n + lag] for the lags 0 to `numtaps` − 1, affine. Under `MinimumPhase` only."""
        self._basis.require_lags()
        return self._lags()

    def amplitude(self, f: ArrayLike, derivative: int = 0) -> cp.Expression:
        """What band terms speak of, or its derivative per radian.

        It is real and affine under `LinearPhase`, complex and affine under `FreePhase`, and concave
        under `MinimumPhase`.
        """
        derivative = values.whole(derivative, "derivative", least=0)
        return self._basis.amplitude.expression(self._at(f, derivative), derivative)

    def response(self, f: ArrayLike) -> cp.Expression:
        """The complex frequency response H, affine. Not under `MinimumPhase`."""
        basis = self._basis
        if not basis.amplitude.affine:
            basis.require_taps()
        amplitude = self._at(f, 0)
        phase = np.exp(-2j * np.pi * basis.delay * np.asarray(f) / self.fs)
        return cp.multiply(1j * phase if basis.antisymmetric else phase, amplitude)

    def power(self, f: ArrayLike) -> cp.Expression:
        """|H|²: affine under `MinimumPhase`, and convex under the other structures."""
        return self._basis.amplitude.power(self._at(f, 0))

    def __getattr__(self, name: str) -> NoReturn:
        offered = "taps, autocorrelation, amplitude(f), response(f), power(f), numtaps and fs"
        raise (AttributeError if name.startswith("_") else _Unknown)(
            f"fir has no {name}; it has {offered}. {HINTS.get(name, '')}".strip()
        )

    def __getitem__(self, key: object) -> NoReturn:
        raise SpecificationError(NOT_TAPS)

    def __array__(self, *args: object, **keywords: object) -> NoReturn:
        raise SpecificationError(NOT_TAPS)

    def _at(self, f: ArrayLike, derivative: int) -> cp.Expression:
        frequencies = values.array(f, "a frequency given to fir")
        if not frequencies.size:
            raise SpecificationError("fir was given no frequencies; narrow the term's edges instead of f.")
        self._basis.require_range(frequencies.min(), frequencies.max())
        linear = self._linear(frequencies.ravel(), derivative)
        return linear if frequencies.ndim == 1 else cp.reshape(linear, frequencies.shape, order="C")
