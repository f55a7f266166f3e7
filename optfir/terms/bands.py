"""Targets for the response: over an interval, or at given frequencies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.support import values
from optfir.support.values import Array, Profile, Value


@dataclass(frozen=True, eq=False, repr=False)
class Band(Value):
    """A desired gain, and the weight of missing it, from `lo` to `hi`.

    Parameters
    ----------
    lo, hi : float
        The edges, in the units of the problem's ``fs``. ``lo == hi`` is one point.
    gain, weight : number, (left, right) or function of frequency
        A pair is a straight line across the band. The gain may be complex under `FreePhase`.
    """

    lo: float
    hi: float
    gain: Profile = 1.0
    weight: Profile = 1.0

    def __post_init__(self) -> None:
        self._set(**values.edges(self.lo, self.hi, "Band"))
        self._set(
            gain=values.profile(self.gain, f"{self._label}: gain", values.number),
            weight=values.profile(self.weight, f"{self._label}: weight"),
        )
        if not callable(self.weight):
            _check_weight(self.weight, self._label)

    @property
    def _label(self) -> str:
        return f"Band({self.lo:g} to {self.hi:g})"

    def without_phase(self) -> "Band":
        """The band for a structure with a real amplitude, where a measured gain counts by its magnitude."""
        strip = getattr(self.gain, "without_phase", None)
        return replace(self, gain=strip()) if strip else self

    def sample(self, f: Array) -> tuple[Any, Any]:
        """The gain and the weight at the frequencies `f`. A constant comes back as a scalar."""
        gain = values.sample(self.gain, f, self.lo, self.hi, "the gain")
        weight = values.sample(self.weight, f, self.lo, self.hi, "the weight")
        if callable(self.weight):
            _check_weight(weight, self._label)
        return gain, weight


@dataclass(frozen=True, eq=False, repr=False)
class Points(Value):
    """A band known only at some frequencies, evenly spaced or not.

    Parameters
    ----------
    frequencies : array
        In the units of the problem's ``fs``, in any order.
    gain, weight : number, array or function of frequency
        An array has one entry per frequency.
    """

    frequencies: Any
    gain: Any
    weight: Any = 1.0

    def __post_init__(self) -> None:
        f = np.atleast_1d(values.array(self.frequencies, "Points: frequencies"))
        if f.ndim != 1 or not f.size:
            raise SpecificationError(f"Points: frequencies has shape {f.shape}; give a flat, non-empty list.")
        self._set(frequencies=f)
        for key in ("gain", "weight"):
            given, what = getattr(self, key), f"Points: {key}"
            if callable(given):
                given = values.sample(given, f, self.lo, self.hi, what)
            data = values.array(given, what, allow_complex=key == "gain")
            if data.shape not in ((), f.shape):
                raise SpecificationError(
                    f"{what} has {data.size} entries for {f.size} frequencies; give one each, or one number."
                )
            self._set(**{key: np.broadcast_to(data, f.shape)})
        _check_weight(self.weight, "Points")

    @property
    def lo(self) -> float:
        """The lowest frequency."""
        return float(self.frequencies.min())

    @property
    def hi(self) -> float:
        """The highest frequency."""
        return float(self.frequencies.max())


def heavier(band: Band | Points, factor: float) -> Band | Points:
    """The band with its weight times a factor."""
    if factor == 1:
        return band
    if isinstance(band, Points):
        return Points(band.frequencies, band.gain, factor * band.weight)
    if isinstance(band.weight, float):
        return Band(band.lo, band.hi, band.gain, factor * band.weight)
    return Band(band.lo, band.hi, band.gain, lambda f: factor * band.sample(f)[1])


def _check_weight(weight: Any, owner: str) -> None:
    if isinstance(weight, float) and weight >= 0:
        return
    if np.iscomplexobj(weight) or np.min(weight) < 0:
        raise SpecificationError(f"{owner}: the weight reaches {np.min(weight):g}; give real weights of zero or more.")
