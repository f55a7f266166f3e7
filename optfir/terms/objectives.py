"""The two measures of error over bands."""

from dataclasses import dataclass

from optfir import units
from optfir.errors import SpecificationError
from optfir.structures.basis import Basis
from optfir.support import values
from optfir.terms import forms
from optfir.terms.bands import Band, Points
from optfir.terms.base import Objective

_MOST_BANDS_SHOWN = 3  # keeps a label on one line


@dataclass(frozen=True, eq=False, repr=False, init=False)
class _BandError(Objective):
    bands: tuple[Band | Points, ...]

    def __init__(self, *bands: Band | Points, name: str | None = None) -> None:
        self._set(name=name)
        flat = tuple(one for band in bands for one in (band if isinstance(band, list | tuple) else [band]))
        if not flat or not all(isinstance(band, Band | Points) for band in flat):
            raise SpecificationError(f"{self._owner} got {bands!r}; give it one or more Band(lo, hi, gain) or Points.")
        self._set(bands=flat)

    def describe(self, fs: float) -> str:
        if len(self.bands) > _MOST_BANDS_SHOWN:
            return f"{len(self.bands)} bands"
        return ", ".join(values.span(band.lo, band.hi, fs) for band in self.bands)


class PeakError(_BandError):
    """max of weight·|error| over the bands: the minimax, Chebyshev or equiripple objective.

    Examples
    --------
    >>> lowpass = PeakError(Band(0, 0.5, gain=1), Band(0.6, 1, gain=0, weight=10))
    """

    def value(self, basis: Basis) -> forms.Peak:
        return forms.Peak(self.bands)

    def decibels(self, value: float) -> float:
        return units.to_db(value)


class SquaredError(_BandError):
    """(1/π)∫ weight·|error|² dω over the bands, as a true integral; over `Points`, the sum.

    The weight multiplies the square, as in ``scipy.signal.firls``. A band with ``lo == hi`` counts as
    one point of a sum.
    """

    def value(self, basis: Basis) -> forms.Squares:
        return forms.Squares(self.bands)

    def decibels(self, value: float) -> float:
        return units.to_db(value) / 2
