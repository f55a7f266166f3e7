"""A stopband that deepens away from the passband, wherever the other terms put that."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.bands import Band

DB_PER_POWER = 20 * np.log10(2)  # the decibels per octave of 1/f
DEEPEST_DB = 3000  # past this, 1/δ² overflows
TO_ZERO_OCTAVES, TO_ZERO_DB = 10, 80  # 0 Hz is endless octaves away, so the growth towards it ends at either


@dataclass(frozen=True)
class Rolloff(forms.Tolerance):
    """A tolerance whose weight has yet to grow by `db_per_octave`. It is stated once the other forms are known."""

    band: Band
    db_per_octave: float

    def facing(self, passband: Array) -> forms.Tolerance:
        """The tolerance, given frequencies at which a gain is asked. Between two passbands it grows from both edges."""
        band, power = self.band, self.db_per_octave / DB_PER_POWER
        lo, hi = band.lo, band.hi
        edges = [lo] * bool(np.any(passband <= lo)) + [hi] * bool(np.any(passband >= hi))
        edges = edges or [max(lo, hi, key=abs) if lo * hi == 0 else min(lo, hi, key=abs)]
        if lo * hi < 0 or not any(edges):
            raise SpecificationError(
                "octaves cannot be counted from 0 Hz or across it. Split the band there, or give attenuation_db as a "
                "line or a function."
            )
        most = min(TO_ZERO_OCTAVES, TO_ZERO_DB / self.db_per_octave) if lo * hi == 0 else abs(np.log2(hi / lo))
        if most * self.db_per_octave > DEEPEST_DB:
            raise SpecificationError(f"db_per_octave adds {most * self.db_per_octave:g} dB; doubles end near 300 dB.")

        def weight(f: Array) -> Any:
            octaves = np.min([np.abs(np.log2(np.abs(f / edge))) for edge in edges if edge], axis=0)
            return band.sample(f)[1] * 2 ** (power * np.minimum(octaves, most))

        return forms.Tolerance(replace(band, weight=weight))
