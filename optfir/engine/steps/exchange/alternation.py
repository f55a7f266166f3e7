"""Remez's own method, for a short filter whose peak error is under no constraint.

The error is levelled on one more site than there are unknowns, and its alternating peaks are the next sites. That is
the general round with one equation and nothing to adapt to, at a fraction of the cost. What is irregular, it leaves.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from optfir.engine.check.domain import Interval
from optfir.engine.check.peaks import NEIGHBOURS, vertex
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.model import Model
from optfir.engine.model.state import Candidate, Price
from optfir.engine.steps.exchange.levelling import BINDING
from optfir.engine.steps.exchange.sites import SMALL
from optfir.engine.steps.step import NEARBY, Relay
from optfir.numerics.equilibrium import Mesh, turning_points
from optfir.structures.basis import EDGE_SLACK
from optfir.structures.response import EPS
from optfir.support.values import Array

LONGEST = 400  # unknowns: past this, the general round's N² beats a factorisation's N³
BINS = 16  # for each tap, at least: the check's samples are twice as far apart, except near an edge
MOST_LEVELLINGS = 15
LAST_GAP = 10  # times tol: the next levelling about squares a gap this small
LOW = 0.9  # of the level: a lower peak is no site, even allowing for its fall between the samples


class Alternation:
    """The bands of a model that `fits`, sampled about as its check samples them, but mostly on an FFT's bins.

    The amplitude is a series of cosines, or of sines, whose coefficients are the `terms`.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._basis, basis = model, model.basis, model.basis
        self._bands = sorted(model.deviations, key=lambda band: band.domain.lo)
        self._lines, self._bins = np.array(list(map(_lines, self._bands))).T, 1 << (BINS * basis.length).bit_length()
        self._first = basis.delay - basis.size + 1  # of the series' multiples of ω
        self._taps = np.concatenate([[2.0 if self._first else 1.0], np.full(basis.size - 1, 2.0)])  # in each term
        f = np.concatenate([band.domain.dense for band in self._bands])
        self._owner = np.repeat(np.arange(len(self._bands)), [len(band.domain.dense) for band in self._bands])
        position, self._inner = f * (self._bins / basis.fs), self._owner[:-2] == self._owner[2:]
        apart = position[1:] - position[:-1] > 1
        binned = np.concatenate([[False], self._inner & apart[1:] & apart[:-1], [False]])
        self._bin, self._crowded = np.rint(position).astype(int), (~binned).nonzero()[0]
        self._f = np.where(binned, self._bin * (basis.fs / self._bins), f)
        self._crowded_rows, self._turn = self._rows(self._f[self._crowded]), np.conj(self._phasors(self._f))
        self._gain, self._weight = self._target(self._f, self._owner)
        self._is_end = np.concatenate([[True], ~self._inner, [True]])
        for zero in basis.forced_zeros:
            self._is_end &= np.abs(f - zero) > EDGE_SLACK * basis.fs

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether a model of boxes is a short filter's error on bands that are straight and do not overlap."""
        if model.conditions or model.basis.size > LONGEST or not model.basis.amplitude.affine:
            return False
        domains = sorted((band.domain for band in model.deviations), key=lambda domain: domain.lo)
        straight = all(isinstance(domain, Interval) and domain.smooth for domain in domains)
        return straight and all(left.hi <= right.lo for left, right in pairwise(domains))

    def solve(self, level: float, tol: float, relay: Relay) -> Candidate | None:
        """The optimum, which is guessed to be near this `level`; or a filter whose bound decides a trial."""
        model, count = self._model, self._basis.size + 1
        if not self._weight.min() > 0:
            return None
        f, owner = self._inherited(relay) or self._expected(level, relay)
        system, signs = np.empty((count, count), order="F"), 1 - 2.0 * (np.arange(count) % 2)
        terms, highest = None, math.inf
        for _ in range(MOST_LEVELLINGS):
            if len(f) != count:
                return None
            rows, (gain, weight) = self._rows(f), self._target(f, owner)
            if terms is not None:
                highest = float(np.abs(weight * (rows @ terms - gain)).max())
            is_last = highest < level * (1 + LAST_GAP * tol)
            system[:, :-1], system[:, -1] = rows, signs / weight
            lu, pivots, solution, _ = lapack.dgesv(system, gain, overwrite_a=True)
            terms, level = solution[:-1], abs(float(solution[-1]))
            if is_last or (model.margin and level > 1 + tol and relay.is_content(level, level if relay.is_hasty else highest)):
                break
            f, owner, _ = self._peaks(terms, level)
        else:
            return None
        # No filter does better than the least of errors that alternate (de la Vallée Poussin).
        noise = 2 * EPS * float(np.abs(terms) @ np.arange(4, count + 3) * weight.max())
        bound = float((weight * (gain - rows @ terms) * signs * np.sign(solution[-1])).min()) - noise
        unknowns, factor = terms / self._taps, model.measures[0].factor
        largest = np.abs(np.fft.rfft(self._basis.kernel(unknowns), self._bins // 4)).max()
        if not (noise < tol / 10 * bound and largest < SMALL * model.gain):  # the caps would have a say
            return None
        duals = np.abs(lapack.dgetrs(lu, pivots, 1.0 * (np.arange(count) == count - 1), trans=1)[0])
        prices = {}
        for entry in dict.fromkeys(band.entry for band in self._bands):
            own = duals * np.array([band.entry is entry for band in self._bands])[owner]
            prices[entry] = Price(factor * level * float(own.sum()), bool(own @ (1 / weight) > BINDING))
        return Candidate(unknowns, bound=factor * bound, prices=prices)

    def _phasors(self, f: Array) -> Array:
        """Those whose real parts are the series' first function."""
        turn = -1j if self._basis.antisymmetric else 1
        return turn * np.exp(2j * np.pi * self._first / self._basis.fs * f) if self._first else np.array(turn)

    def _rows(self, f: Array) -> Array:
        """The series' functions. As powers of a phasor they are quick, and gather one round-off for each."""
        size, power = self._basis.size, np.exp(2j * np.pi / self._basis.fs * f)
        table = np.empty((size, len(f)), complex)
        table[0] = self._phasors(f)
        for done in (1 << doubling for doubling in range((size - 1).bit_length())):
            np.multiply(table[: min(done, size - done)], power, out=table[done : 2 * done])
            power *= power
        return table.real.copy().T

    def _target(self, f: Array, owner: Array) -> tuple[Array, Array]:
        lo, _, gain, gain_slope, weight, weight_slope = self._lines.take(owner, axis=1)
        return gain + gain_slope * (f - lo), weight + weight_slope * (f - lo)

    def _inherited(self, relay: Relay) -> tuple[Array, Array] | None:
        """The peaks of a neighbour's filter, if it all but meets these bands too; and the band of each."""
        if not relay.last or len(relay.last.unknowns) != self._basis.size:
            return None
        f, owner, error = self._peaks(relay.last.unknowns * self._taps, 0.0)
        return (f, owner) if len(f) > self._basis.size and np.abs(error).max() < NEARBY else None

    def _expected(self, level: float, relay: Relay) -> tuple[Array, Array]:
        """The same by potential theory. At another length, that does better than a neighbour's peaks."""
        basis, (lo, hi), radians = self._basis, self._lines[:2], 2 * np.pi / self._basis.fs
        if (key := (Mesh, basis.size.bit_length(), *lo.tolist(), *hi.tolist())) not in relay.kept:
            relay.kept[key] = Mesh(self._lines[:2].ravel() * radians, basis.size)
        mesh = relay.kept[key]
        cells = mesh.middles / radians
        owner = np.maximum(lo.searchsorted(cells) - 1, 0)
        (gain, weight), inside = self._target(cells, owner), (lo[owner] < cells) & (cells < hi[owner])
        masses = mesh.masses(gain, np.where(inside, level / weight, np.inf), inside, max(basis.delay, 1))
        zeros = 0 in basis.forced_zeros, basis.fs / 2 in basis.forced_zeros
        f = turning_points(mesh.walls / radians, masses, zeros, basis.size + 1, bias=-1)
        owner = np.maximum(lo.searchsorted(f + EDGE_SLACK * basis.fs) - 1, 0)
        return np.minimum(np.maximum(f, lo[owner]), hi[owner]), owner

    def _peaks(self, terms: Array, level: float) -> tuple[Array, Array, Array]:
        """The highest peaks that alternate, up to one more than there are unknowns; their bands; and their errors."""
        amplitude = (np.fft.rfft(terms, self._bins)[self._bin] * self._turn).real
        amplitude[self._crowded] = self._crowded_rows @ terms
        error = self._weight * (amplitude - self._gain)
        rising, is_peak = error[1:] > error[:-1], self._is_end.copy()
        inner = ((rising[:-1] != rising[1:]) & (rising[:-1] == (error[1:-1] > 0)) & self._inner).nonzero()[0] + 1
        f, around, is_peak[inner] = self._f.copy(), inner + NEIGHBOURS, True
        f[inner] = vertex(f[around], np.sign(error[inner]) * error[around])
        index = (is_peak & (np.abs(error) > LOW * level)).nonzero()[0]
        index = index[_alternating(error[index], len(terms) + 1)]
        return f[index], self._owner[index], error[index]


def _lines(band: Deviation) -> tuple[float, ...]:
    """A band's edges; its gain at the first and the gain's slope; and the same of its weight."""
    lo, hi = band.domain.lo, band.domain.hi
    gain, weight = ((side[0], side[-1]) if np.ndim(side) else (side, side) for side in band.target(band.domain.dense))
    return lo, hi, gain[0], (gain[1] - gain[0]) / (hi - lo), weight[0], (weight[1] - weight[0]) / (hi - lo)


def _alternating(errors: Array, count: int) -> list[int]:
    """Which errors to keep so that at most `count` are left, they alternate, and the smallest are dropped."""
    heights, kept, last = np.abs(errors).tolist(), list[int](), None
    for index, positive in enumerate((errors > 0).tolist()):
        if positive != last:
            kept.append(index)
        elif heights[index] > heights[kept[-1]]:
            kept[-1] = index
        last = positive
    while len(kept) > count:
        places = [0, len(kept) - 1] if len(kept) == count + 1 else range(len(kept))
        del kept[(least := min(places, key=lambda place: heights[kept[place]]))]
        if 0 < least < len(kept):  # its neighbours have one sign
            del kept[least - (heights[kept[least - 1]] < heights[kept[least]])]
    return kept
