"""A specification as the lowpass filter that length formulas speak of."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optfir.numerics.estimates import herrmann_length
from optfir.support.values import Array

LOOSEST = 0.3  # for looser tolerances, the length formulas fail
STOPS = 0.5  # of the passband's gain: limits under this make a stopband


@dataclass(frozen=True)
class Lowpass:
    """Frequencies are fractions of Nyquist, counted down from it if `mirrored`. Gains are over the passband's."""

    mirrored: bool
    passband: tuple[float, float]
    ripple: float
    stopbands: Array  # rows of lower edges, upper edges and depths, for many short ranges

    @classmethod
    def of(cls, f: Array, lower: Array, upper: Array, mirrored: bool) -> Lowpass | None:
        """From limits on runs of rising frequencies. None unless a stopband follows the passband, after a gap."""
        passes, depths = (lower > 0) | (upper < 0), np.maximum(np.abs(lower), np.abs(upper))
        stops = ~passes & (depths < STOPS)
        if not passes.any() or np.any(lower >= upper) or np.isin(f[stops], f[passes]).any():
            return None
        pairs = np.flatnonzero(stops[:-1] & stops[1:] & (f[:-1] < f[1:])) + np.array([[0], [1]])
        f = 1 - f if mirrored else f
        stopbands = np.array([*np.sort(f[pairs], axis=0), depths[pairs].min(axis=0)])
        if not np.any(stopbands[0] > f[passes].max()):
            return None
        ripple = min(float((upper - lower)[passes].min()) / 2, LOOSEST)
        return cls(mirrored, (float(f[passes].min()), float(f[passes].max())), ripple, stopbands)

    @property
    def edge(self) -> float:
        """Where the passband ends."""
        return self.passband[1]

    @cached_property
    def numtaps(self) -> float:
        """An estimate for the shortest single filter."""
        los, his, depths = self.stopbands
        widths = np.maximum(los - self.edge, self.passband[0] - his)
        outside = zip(np.minimum(depths, LOOSEST)[widths > 0], widths[widths > 0], strict=True)
        return max(herrmann_length(self.ripple, depth, width) for depth, width in outside)

    def stop(self, start: float = 0.0) -> float:
        """The first frequency from `start`, and past the passband, at which a stopband holds; 1 if none does."""
        los, his, _ = self.stopbands
        return max(float(los[(his > start) & (los > self.edge)].min(initial=1)), start)

    def depth(self, lo: float, hi: float) -> float:
        """The least gain allowed between two frequencies."""
        los, his, depths = self.stopbands
        return float(depths[(his > lo) & (los <= max(lo, hi))].min(initial=LOOSEST))
