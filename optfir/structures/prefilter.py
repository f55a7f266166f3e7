"""A fixed filter, and a change of rate, ahead of the designed filter.

Decimating by M and then filtering by G(z) is filtering by G(z^M) and then decimating. So the chain is one filter at
the input rate, P(z)·G(z^M), and its response past the designed filter's Nyquist frequency is that of the aliases.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.signal

from optfir.errors import SpecificationError
from optfir.structures.basis import Basis, Structure
from optfir.structures.expressions import asymmetry, fixed_taps, require_fixed_size
from optfir.structures.known import Known, KnownTaps, in_series
from optfir.structures.response import Response
from optfir.structures.series import Series, SeriesResponse
from optfir.structures.views import MAX_SPAN, Branch
from optfir.support import values
from optfir.support.values import Array, Value

MAX_STAGES = 64  # of a CIC filter: by far the most that any word length could carry


@dataclass(frozen=True, eq=False, repr=False)
class Prefilter(Value):
    """A fixed filter ahead of the designed one, which runs at fs/`decimation`.

    The problem's ``fs`` is the input rate. Band and point terms speak of the whole chain, so a stopband up to
    fs/2 bounds every alias. ``numtaps`` and terms on the taps speak of the designed filter.

    Parameters
    ----------
    taps : array
        At the input rate. `LinearPhase` needs them real, and symmetric or antisymmetric.
    decimation : int
        One sample in this many is kept between the two filters.

    Examples
    --------
    >>> from optfir import PassbandRipple, Problem, StopbandBound
    >>> bands = [PassbandRipple(0, 0.02, 1e-3), StopbandBound(0.045, 1, 1e-4)]
    >>> Problem(40, subject_to=bands, prefilter=Prefilter.cic(8, stages=5)).solve().ok
    True
    """

    taps: Any
    decimation: int = 1

    def __post_init__(self) -> None:
        taps = fixed_taps(self.taps, "Prefilter")
        if not taps.any():
            raise SpecificationError("Prefilter: every tap is zero, so it passes nothing. To only decimate, give [1].")
        self._set(taps=taps, decimation=values.whole(self.decimation, "Prefilter: decimation", least=1))
        require_fixed_size(self.decimation, "Prefilter: decimation")

    @classmethod
    def cic(cls, decimation: int, stages: int) -> Prefilter:
        """A cascaded integrator-comb decimator, with a differential delay of 1 and unit gain at 0.

        Parameters
        ----------
        decimation : int
        stages : int
            How many moving averages of `decimation` samples it amounts to.
        """
        decimation = values.whole(decimation, "Prefilter.cic: decimation", least=1)
        stages = values.whole(stages, "Prefilter.cic: stages", least=1)
        if stages > MAX_STAGES:
            raise SpecificationError(f"Prefilter.cic: stages is {stages}; the limit is {MAX_STAGES}.")
        require_fixed_size(stages * (decimation - 1) + 1, "Prefilter: the length of the CIC filter")
        taps = reduce(np.convolve, [np.full(decimation, 1 / decimation)] * stages)
        return cls((taps + taps[::-1]) / 2, decimation)

    def _chain(self, taps: Array) -> Array:
        """The one filter, at the input rate, that equals this one followed by `taps`."""
        return in_series(self.taps, taps, self.decimation)

    def _longest(self, limit: int) -> int:
        """The most taps that may follow, in the memory that `limit` taps take with no prefilter."""
        numtaps = np.arange(1, limit + 1)
        length = len(self.taps) + self.decimation * (numtaps - 1)
        return int(np.count_nonzero((length <= MAX_SPAN) & (length * numtaps <= limit**2)))

    def _describe(self) -> str:
        return f"a {len(self.taps)}-tap prefilter" + f" and decimation by {self.decimation}" * (self.decimation > 1)


class ChainBasis(Series):
    """The view Fixed(taps) * Filter().stretched(M), except that its taps are those of the `designed` filter."""

    fixed_name, stretch_name = "prefilter", "decimation"

    def __init__(self, prefilter: Prefilter, structure: Structure, numtaps: int, fs: float) -> None:
        fixed, self.decimation = KnownTaps(prefilter.taps, (len(prefilter.taps) - 1) / 2), prefilter.decimation
        own = structure.behind(fixed.delay, self.decimation).basis(numtaps, fs / self.decimation)
        if own.amplitude.signed and (fixed.turns is None or np.iscomplexobj(fixed.taps) > own.complex_taps):
            raise SpecificationError(
                "LinearPhase needs a prefilter with real taps that are symmetric or antisymmetric, but they depart "
                f"from that by {min(asymmetry(fixed.taps, real=True)):.2g} of the largest. Make them so, or use "
                "MinimumPhase or FreePhase."
            )
        branch = Branch(Known(1.0, [(fixed, 1)]), own, self.decimation, slice(0, own.size))
        super().__init__(own, branch, fs, f"a {numtaps:,}-tap filter after {prefilter._describe()}")
        self.numtaps, self.complex_taps = numtaps, own.complex_taps
        for method in ("unknowns_of", "nearest", "require_taps", "require_lags"):
            setattr(self, method, getattr(own, method))

    @property
    def designed(self) -> Basis:
        return self.own

    @property
    def lowest(self) -> float:
        return -self.fs / 2 if self.known.complex_taps else super().lowest

    @property
    def demand(self) -> str:
        return self.own.demand

    @property
    def tap_matrix(self) -> Array:
        return self.own.tap_matrix

    @property
    def lag_matrix(self) -> Array:
        return self.own.lag_matrix

    def view(self, expression: Any) -> Basis:
        return Basis.view(self, expression)

    def chain(self, taps: Array) -> Array:
        return self.behind(taps)

    def gather(self, sums: Array) -> Array:
        turn = 1j ** (self.own.antisymmetric - self.antisymmetric)
        own = scipy.signal.correlate(sums, turn * self.branch.known_kernel, "valid")
        return self.own.gather(own[:: self.decimation])

    def seen_in(self, response: Response) -> Response:
        return ChainResponse(self, response)

    def response_of(self, taps: Array) -> Response:
        return self.seen_in(self.own.response_of(taps))


class ChainResponse(SeriesResponse):
    """The chain's response, with the designed filter's taps."""

    @property
    def designed(self) -> Response:
        return self.own

    @property
    def taps(self) -> Array:
        return self.own.taps

    @property
    def lags(self) -> Array:
        return self.own.lags

    @property
    def tap_noise(self) -> float:
        return self.own.noise()
