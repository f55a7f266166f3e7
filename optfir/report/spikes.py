"""The spikes that a wide, flat stopband puts on a filter's end taps."""

import numpy as np

from optfir.engine import Model
from optfir.support.values import Array

SPIKE = 4  # times the largest of its neighbours: the end taps of a plain lowpass of middling width reach 3
NEIGHBOURS = 6
NEGLIGIBLE = 1e-9  # of the largest tap


def spike_notes(model: Model, taps: Array) -> list[str]:
    """A note if an end tap towers over its neighbours, in a design whose stopbands cover half the axis or more."""
    stopped = sum(band.domain.hi - band.domain.lo for band in model.deviations if not band.largest_gain)
    if len(taps) < 4 * NEIGHBOURS or 2 * stopped < model.basis.fs / 2 - model.basis.lowest:
        return []
    sizes = np.abs(taps) / (np.abs(taps).max() or 1)
    ends = [(side[0], side[1 : 1 + NEIGHBOURS].max()) for side in (sizes, sizes[::-1])]
    if not (spikes := [end for end, beside in ends if end > SPIKE * beside > NEGLIGIBLE]):
        return []
    return [
        f"An end tap is a spike, at {100 * max(spikes):.2g}% of the largest tap. A flat stopband does that, and lets "
        "the leakage from all its width add up. StopbandBound(..., db_per_octave=6), or a weight that grows as f, "
        "cures both for a few more taps."
    ]
