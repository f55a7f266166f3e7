"""The signed peaks of a real error, and the alternating sets among them."""

from typing import NamedTuple

import numpy as np

from optfir.engine.check.domain import Samples
from optfir.engine.check.inspection import Inspection
from optfir.engine.model.deviation import Deviation
from optfir.structures.basis import EDGE_SLACK
from optfir.support.values import Array

SWEEPS = 6  # times that each dropped pair is chosen afresh, given the others
CANCELLED = 1e-10  # below this, a pair's effect on the level is lost in round-off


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


def thinned(extrema: Extrema, most: int) -> Extrema:
    """At most `most` alternating peaks, by dropping the smallest."""
    extrema = alternating(extrema)
    while (surplus := len(extrema.f) - most) > 0:
        smallest = np.argsort(np.abs(extrema.error))[: (surplus + 1) // 2]  # each may take a neighbour with it
        extrema = alternating(extrema.take(np.delete(np.arange(len(extrema.f)), smallest)))
    return extrema


def best_reference(x: Array, log_duals: Array, heights: Array, count: int) -> Array:
    """The indices of `count` of some alternating peaks that still alternate, with the highest level.

    The level is the mean of the heights, weighted by the duals, and dropping a peak multiplies each dual by
    its distance to that peak in x. Dropping the smallest peaks instead leaves a hole in the wrong place,
    which then takes a round to move each few ripples.
    """
    surplus, last = len(x) - count, len(x) - 1
    if not surplus:
        return np.arange(count)

    def duals_without(dropped: list[int]) -> tuple[Array, Array]:
        kept = np.delete(np.arange(len(x)), dropped)
        logs = log_duals[kept] + np.log(np.abs(x[kept, None] - x[dropped])).sum(axis=1)
        duals = np.exp(logs - logs.max())
        return kept, duals / duals.sum()

    def best_pair(dropped: list[int]) -> list[int]:
        kept, duals = duals_without(dropped)
        centred, excess = x[kept] - duals @ x[kept], heights[kept] - duals @ heights[kept]
        product, total = centred[:-1] * centred[1:], centred[:-1] + centred[1:]
        spread = duals @ centred**2
        gain = (duals * excess) @ centred**2 - total * ((duals * excess) @ centred)
        index = int(np.argmax(gain / np.maximum(spread + product, CANCELLED * spread)))
        return [kept[index], kept[index + 1]]

    references = []
    for ends in ([0], [last]) if surplus % 2 else ([], [0, last]):
        pairs: list[int] = []
        for _ in range((surplus - len(ends)) // 2):
            pairs += best_pair(ends + pairs)
        for _ in range(SWEEPS * (len(pairs) // 2) if len(pairs) > 2 else 0):
            pairs = pairs[2:] + best_pair(ends + pairs[2:])
        references.append(duals_without(ends + pairs))
    return max(references, key=lambda reference: reference[1] @ heights[reference[0]])[0]
