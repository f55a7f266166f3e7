"""The signed peaks of a real error, and the alternating sets among them."""

from typing import NamedTuple

import numpy as np

from optfir.engine.conditions import Deviation
from optfir.engine.domain import Samples
from optfir.engine.state import Inspection
from optfir.terms.basis import EDGE_SLACK
from optfir.terms.values import Array


class Extrema(NamedTuple):
    """Peaks in order of frequency: the weighted error, the weight, and the index of the band."""

    f: Array
    error: Array
    weight: Array
    band: Array

    def take(self, index: Array) -> "Extrema":
        """Some of them."""
        return Extrema(*(column[index] for column in self))


def extrema_of(deviations: list[Deviation], inspection: Inspection) -> Extrema:
    """The peaks that a check has found, but for those where the filter's type leaves no choice."""
    parts, response = [], inspection.response
    for index, deviation in enumerate(deviations):
        domain = deviation.domain
        sites = domain.dense if isinstance(domain, Samples) else inspection.scans[domain].sites
        part = np.empty((4, len(sites)))
        part[0], (gain, part[2]), part[3] = domain.frequencies(sites), deviation.target(sites), index
        part[1] = part[2] * (response.amplitude(part[0]) - gain)
        parts.append(part)
    table = np.concatenate(parts, axis=1)
    wanted = table[1] != 0
    for zero in response.basis.forced_zeros:
        wanted &= np.abs(table[0] - zero) > EDGE_SLACK * response.basis.fs
    table = table[:, wanted]
    f, error, weight, band = table[:, np.argsort(table[0], kind="stable")]
    return Extrema(f, error, weight, band.astype(int))


def alternating(extrema: Extrema) -> Extrema:
    """The largest of each run of peaks with one sign."""
    positive = extrema.error > 0
    starts = np.ones(len(positive), bool)
    starts[1:] = positive[1:] != positive[:-1]
    return extrema.take(np.lexsort((-np.abs(extrema.error), np.cumsum(starts)))[starts])


def reference(extrema: Extrema, count: int) -> Extrema | None:
    """`count` alternating peaks, as large as can be; None if there are fewer."""
    extrema = alternating(extrema)
    while (surplus := len(extrema.f) - count) > 0:
        sizes = np.abs(extrema.error)
        smallest = int(sizes.argmin()) if surplus > 1 else (0 if sizes[0] < sizes[-1] else -1)
        extrema = alternating(extrema.take(np.delete(np.arange(len(sizes)), smallest)))
    return extrema if surplus == 0 else None
