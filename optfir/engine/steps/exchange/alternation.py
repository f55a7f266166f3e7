"""Remez's own method, for a short filter whose peak error is under no constraint.

The error is levelled on one more site than there are unknowns, and its alternating peaks are the next sites. That is
the general round with one equation and nothing to adapt to, at a fraction of the cost. What is irregular, it leaves.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from optfir.engine.check.domain import Interval
from optfir.engine.model.model import Model
from optfir.engine.model.state import Candidate, Price
from optfir.engine.steps.exchange.levelling import BINDING
from optfir.engine.steps.exchange.series import Series
from optfir.engine.steps.exchange.sites import SMALL
from optfir.engine.steps.step import NEARBY, Relay
from optfir.numerics.equilibrium import Mesh, turning_points
from optfir.structures.basis import EDGE_SLACK
from optfir.support.values import Array

LONGEST = 400  # unknowns: past this, the general round's N² beats a factorisation's N³
MOST_LEVELLINGS = 15
LAST_GAP = 10  # times tol: the next levelling about squares a gap this small
LOW = 0.9  # of the level: a lower peak is no site, even allowing for its fall between the samples


class Alternation:
    """The method, on a model that `fits`."""

    def __init__(self, model: Model) -> None:
        self._model, self._series = model, Series(model)

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether a model of boxes is a short filter's error on bands that are straight and do not overlap."""
        if model.conditions or model.basis.size > LONGEST or not model.basis.amplitude.affine:
            return False
        domains = sorted((band.domain for band in model.deviations), key=lambda domain: domain.lo)
        straight = all(isinstance(domain, Interval) and domain.smooth for domain in domains)
        return straight and all(left.hi <= right.lo for left, right in pairwise(domains))

    def solve(self, level: float, tol: float, relay: Relay) -> Candidate | None:
        """The optimum, which is guessed to be near this `level`; or a filter whose bound fails a trial."""
        model, series, count = self._model, self._series, self._model.basis.size + 1
        if not series.least_weight > 0:
            return None
        f, owner = self._inherited(relay) or self._expected(level, relay)
        system, signs = np.empty((count, count), order="F"), 1 - 2.0 * (np.arange(count) % 2)
        terms, highest = None, math.inf
        for _ in range(MOST_LEVELLINGS):
            if len(f) != count:
                return None
            rows, (gain, weight) = series.rows(f), series.target(f, owner)
            if terms is not None:
                highest = float(np.abs(weight * (rows @ terms - gain)).max())
            is_last = highest < level * (1 + LAST_GAP * tol)
            system[:, :-1], system[:, -1] = rows, signs / weight
            lu, pivots, solution, _ = lapack.dgesv(system, gain, overwrite_a=True)
            terms, level = solution[:-1], abs(float(solution[-1]))
            fails = bool(model.margin) and level > 1 + tol
            if (fails := fails and relay.is_content(level, level if relay.is_hasty else highest)) or is_last:
                break
            f, owner, _ = self._alternating_peaks(terms, level)
        else:
            return None
        # No filter does better than the least of errors that alternate (de la Vallée Poussin).
        noise = series.noise(terms) * float(weight.max())
        bound = float((weight * (gain - rows @ terms) * signs * np.sign(solution[-1])).min()) - noise
        if not noise < tol / 10 * bound or (not fails and series.largest(terms) > SMALL * model.gain):
            return None  # round-off, or the caps, would have a say
        duals = np.abs(lapack.dgetrs(lu, pivots, 1.0 * (np.arange(count) == count - 1), trans=1)[0])
        factor, prices = model.measures[0].factor, {}
        for entry in dict.fromkeys(band.entry for band in series.bands):
            own = duals * np.array([band.entry is entry for band in series.bands])[owner]
            prices[entry] = Price(factor * level * float(own.sum()), bool(own @ (1 / weight) > BINDING))
        return Candidate(terms / series.taps, bound=factor * bound, prices=prices)

    def _inherited(self, relay: Relay) -> tuple[Array, Array] | None:
        """The peaks of a neighbour's filter, if it all but meets these bands too; and the band of each."""
        if relay.is_hasty or not relay.last or len(relay.last.unknowns) != self._model.basis.size:
            return None
        f, owner, error = self._alternating_peaks(relay.last.unknowns * self._series.taps, 0.0)
        return (f, owner) if len(f) > self._model.basis.size and np.abs(error).max() < NEARBY else None

    def _expected(self, level: float, relay: Relay) -> tuple[Array, Array]:
        """The same by potential theory. At another length, that does better than a neighbour's peaks."""
        basis, (lo, hi), radians = self._model.basis, self._series.edges, 2 * np.pi / self._model.basis.fs
        if (key := (Mesh, basis.size.bit_length(), *lo.tolist(), *hi.tolist())) not in relay.kept:
            relay.kept[key] = Mesh(self._series.edges.ravel() * radians, basis.size)
        mesh = relay.kept[key]
        cells = mesh.middles / radians
        owner = np.maximum(lo.searchsorted(cells) - 1, 0)
        (gain, weight), inside = self._series.target(cells, owner), (lo[owner] < cells) & (cells < hi[owner])
        masses = mesh.masses(gain, np.where(inside, level / weight, np.inf), inside, max(basis.delay, 1))
        zeros = 0 in basis.forced_zeros, basis.fs / 2 in basis.forced_zeros
        f = turning_points(mesh.walls / radians, masses, zeros, basis.size + 1, bias=-1)
        owner = np.maximum(lo.searchsorted(f + EDGE_SLACK * basis.fs) - 1, 0)
        return np.minimum(np.maximum(f, lo[owner]), hi[owner]), owner

    def _alternating_peaks(self, terms: Array, level: float) -> tuple[Array, Array, Array]:
        """The highest peaks that alternate, up to one more than there are unknowns; their bands; and their errors."""
        f, owner, error = self._series.peaks(terms, LOW * level)
        kept = np.array(_alternating(error, len(terms) + 1), int)
        return f[kept], owner[kept], error[kept]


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
