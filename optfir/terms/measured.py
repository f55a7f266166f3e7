"""A measured frequency response, as a target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.support import values
from optfir.support.values import Array, Value
from optfir.terms.bands import Points

ONE_TURN = 2.01 * np.pi  # with room for rounding: a phase that spans more is already unwrapped


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredResponse(Value):
    """Magnitude and optional phase at some frequencies. It is a function of frequency, so it can be a gain.

    Between its points it is straight in dB and in unwrapped phase, and beyond them it keeps its end
    values. As a band's gain, its phase counts under `FreePhase` only.

    Attributes
    ----------
    frequencies : numpy.ndarray
        Rising.
    magnitude : numpy.ndarray
        Linear, not dB.
    phase : numpy.ndarray or None
        In radians.
    """

    frequencies: Any
    magnitude: Any
    phase: Any = None

    def __post_init__(self) -> None:
        for key in ("frequencies", "magnitude", *(["phase"] if self.phase is not None else [])):
            self._set(**{key: values.array(getattr(self, key), f"MeasuredResponse: {key}")})
            if getattr(self, key).shape != (self.frequencies.size,) or not self.frequencies.size:
                raise SpecificationError(f"MeasuredResponse: {key} must be flat, with one entry per frequency.")
        if np.any(np.diff(self.frequencies) <= 0) or self.magnitude.min() < 0:
            raise SpecificationError(
                "MeasuredResponse: the frequencies must rise, and the magnitude be linear and not negative."
            )

    @property
    def magnitude_db(self) -> Array:
        """The magnitude in dB."""
        with np.errstate(divide="ignore"):
            return 20 * np.log10(self.magnitude)

    def __call__(self, f: Any) -> Any:
        if self.magnitude.all():
            size = np.exp(np.interp(f, self.frequencies, np.log(self.magnitude)))
        else:
            size = np.interp(f, self.frequencies, self.magnitude)
        if self.phase is None:
            return size
        phase = self.phase if np.ptp(self.phase) > ONE_TURN else np.unwrap(self.phase)
        return size * np.exp(1j * np.interp(f, self.frequencies, phase))

    def normalized(self, at: float) -> MeasuredResponse:
        """The response scaled to a magnitude of 1 at the frequency `at`."""
        lo, hi = self.frequencies[[0, -1]]
        if not lo <= values.real(at, "the frequency to normalise at") <= hi or not abs(self(at)):
            raise SpecificationError(
                f"cannot normalise at {at:g}; give a frequency from {lo:g} to {hi:g} where there is a response."
            )
        return replace(self, magnitude=self.magnitude / abs(self(at)))

    def inverted(self, max_boost_db: float) -> MeasuredResponse:
        """The correction 1/response, its gain capped at `max_boost_db`. Normalise first."""
        floor = 10 ** (-np.clip(values.real(max_boost_db, "max_boost_db"), -600, 600) / 20)
        phase = None if self.phase is None else -self.phase
        return MeasuredResponse(self.frequencies, 1 / np.maximum(self.magnitude, floor), phase)

    def without_phase(self) -> MeasuredResponse:
        """The magnitude alone."""
        return replace(self, phase=None)

    def points(self, lo: float | None = None, hi: float | None = None, weight: Any = 1.0) -> Points:
        """The measured points from `lo` to `hi`, as a band. With a phase, the gain is complex."""
        first, last = (
            end if edge is None else edge for edge, end in zip((lo, hi), self.frequencies[[0, -1]], strict=True)
        )
        first, last = values.edges(first, last, "points").values()
        f = self.frequencies[(self.frequencies >= first) & (self.frequencies <= last)]
        if not f.size:
            raise SpecificationError(f"no measured point lies from {first:g} to {last:g}; widen the range.")
        return Points(f, self(f), weight)

    def __repr__(self) -> str:
        f, phase = self.frequencies, "" if self.phase is None else ", with phase"
        return f"MeasuredResponse({len(f)} points from {f[0]:g} to {f[-1]:g}{phase})"
