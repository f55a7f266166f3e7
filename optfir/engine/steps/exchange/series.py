"""A real amplitude as a series of cosines or of sines, and its error on straight bands, in few calls."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from optfir.engine.check.peaks import NEIGHBOURS, vertex
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.model import Model
from optfir.structures.basis import EDGE_SLACK
from optfir.structures.response import EPS
from optfir.support.values import Array

BINS = 16  # for each tap, at least: the check's samples are twice as far apart, except near an edge


class Series:
    """Its coefficients are the `terms`: each unknown times the `taps` that it fills. A site's `owner` is its band."""

    def __init__(self, model: Model) -> None:
        self._basis = basis = model.basis
        self.bands = sorted(model.deviations, key=lambda band: band.domain.lo)
        self._lines, self._bins = np.array(list(map(_lines, self.bands))).T, 1 << (BINS * basis.length).bit_length()
        self.edges, self.least_weight = self._lines[:2], self._lines[-1].min()
        self._first, self.taps = basis.delay - basis.size + 1, np.full(basis.size, 2.0)  # the least multiple of ω
        self.taps[0] -= not self._first

    def rows(self, f: Array) -> Array:
        """The series' functions. As powers of a phasor they are quick, and gather one round-off for each."""
        size, power = self._basis.size, np.exp(2j * np.pi / self._basis.fs * f)
        table = np.empty((size, len(f)), complex)
        table[0] = self._phasors(f)
        for done in (1 << doubling for doubling in range((size - 1).bit_length())):
            np.multiply(table[: min(done, size - done)], power, out=table[done : 2 * done])
            power *= power
        return table.real.copy().T

    def noise(self, terms: Array) -> float:
        """The round-off in a product with the `rows`."""
        return 2 * EPS * float(np.abs(terms) @ np.arange(4.0, len(terms) + 4))

    def target(self, f: Array, owner: Array) -> tuple[Array, Array]:
        """The gain and the weight."""
        lo, _, gain, gain_slope, weight, weight_slope, _ = self._lines.take(owner, axis=1)
        return gain + gain_slope * (along := f - lo), weight + weight_slope * along

    def largest(self, terms: Array) -> float:
        """About the largest gain at any frequency."""
        return float(np.abs(np.fft.rfft(self._basis.kernel(terms / self.taps), self._bins // 4)).max())

    def peaks(self, terms: Array, least: float) -> tuple[Array, Array, Array]:
        """The weighted error's peaks and ends above some size: their frequencies, owners and sampled errors."""
        f, owner, is_inner, is_end, error = self._sampled(terms)
        rising = error[1:] > error[:-1]
        inner = ((rising[:-1] != rising[1:]) & (rising[:-1] == (error[1:-1] > 0)) & is_inner).nonzero()[0] + 1
        f, is_peak, around = f.copy(), is_end.copy(), inner + NEIGHBOURS
        f[inner], is_peak[inner] = vertex(f[around], np.sign(error[inner]) * error[around]), True
        index = (is_peak & (np.abs(error) > least)).nonzero()[0]
        return f[index], owner[index], error[index]

    @cached_property
    def _sampled(self) -> Callable[[Array], tuple[Array, ...]]:
        """Some terms' error on the check's samples, which are moved to an FFT's bins but where they crowd."""
        basis, bins, f = self._basis, self._bins, np.concatenate([band.domain.dense for band in self.bands])
        owner = np.repeat(np.arange(len(self.bands)), [len(band.domain.dense) for band in self.bands])
        position, is_inner = f * (bins / basis.fs), owner[:-2] == owner[2:]
        apart, is_end = position[1:] - position[:-1] > 1, np.concatenate([[True], ~is_inner, [True]])
        for zero in basis.forced_zeros:
            is_end &= np.abs(f - zero) > EDGE_SLACK * basis.fs
        binned = np.concatenate([[False], is_inner & apart[1:] & apart[:-1], [False]])
        nearest, crowded = np.rint(position).astype(int), (~binned).nonzero()[0]
        f = np.where(binned, nearest * (basis.fs / bins), f)
        rows, turn, (gain, weight) = self.rows(f[crowded]), np.conj(self._phasors(f)), self.target(f, owner)

        def sampled(terms: Array) -> tuple[Array, ...]:
            amplitude = (np.fft.rfft(terms, bins)[nearest] * turn).real
            amplitude[crowded] = rows @ terms
            return f, owner, is_inner, is_end, weight * (amplitude - gain)

        return sampled

    def _phasors(self, f: Array) -> Array:
        """Those whose real parts are the series' first function."""
        turn = -1j if self._basis.antisymmetric else 1
        return turn * np.exp(2j * np.pi * self._first / self._basis.fs * f) if self._first else np.array(turn)


def _lines(band: Deviation) -> tuple[float, ...]:
    """A band's edges; its gain at the first and the gain's slope; the same of its weight; and its least weight."""
    lo, hi = band.domain.lo, band.domain.hi
    gain, weight = ((side[0], side[-1]) if np.ndim(side) else (side, side) for side in band.target(band.domain.dense))
    return lo, hi, gain[0], (gain[1] - gain[0]) / (hi - lo), weight[0], (weight[1] - weight[0]) / (hi - lo), min(weight)
