"""The Parks-McClellan step, for plain linear-phase minimax.

The amplitude is a fixed factor times a polynomial in cos ω. Each round interpolates the *correction*
that levels the error on an alternating reference, so its round-off shrinks with the error.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import scipy.fft

from optfir.engine.model.measures import Peak
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.state import Candidate, Price
from optfir.engine.signals import Stalled
from optfir.engine.steps.exchange.alternation import Extrema, best_reference, extrema_of, thinned
from optfir.engine.steps.squares import SANE, weighted_fit
from optfir.engine.steps.step import Step
from optfir.structures.linear_phase import SymmetricBasis
from optfir.support.entry import Entry
from optfir.support.values import Array

GROUP = 32  # differences multiplied before a logarithm is taken: few enough not to underflow
CHUNK = 2048  # targets at a time, so that a block of differences stays in cache
MOST_SURPLUS = 24  # peaks beyond the reference that compete for it; smaller ones are dropped outright
MOST_ROUNDS = 200
BLOATED = 1e-5  # large taps whose round-off is this part of the error need the general step's ridge


class RemezStep(Step):
    """Exchange of all the reference at once, from a least-squares start."""

    name = "Remez"
    rough_peaks = True
    _rounds = 0

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether this step can solve the model."""
        return model.is_plain and isinstance(model.measures[0], Peak)

    def first(self) -> Candidate:
        return Candidate(weighted_fit(self.model, self.deadline))

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        basis, factor = self.model.basis, self.model.measures[0].factor
        assert isinstance(basis, SymmetricBasis)
        self._rounds += 1
        peaks = thinned(extrema_of(self.model.deviations, verdict.inspection), basis.size + 1 + MOST_SURPLUS)
        if len(peaks.f) <= basis.size:
            raise Stalled("the error alternates too few times for Remez")
        with np.errstate(all="ignore"):
            points, logs = self._reference(basis, peaks)
            change, level, duals = self._level(basis, points, logs)
        unknowns, bound = candidate.unknowns + change, factor * level
        if not np.isfinite(unknowns).all() or not bound > candidate.bound or self._rounds > MOST_ROUNDS:
            raise Stalled("Remez made no progress")
        bloated = np.abs(unknowns).max() > SANE * self.model.size
        if bloated and verdict.noise > BLOATED * bound and verdict.objective < 2 * bound:
            raise Stalled("Remez's taps are large enough for round-off to matter")
        rates: dict[Entry, float] = defaultdict(float)
        shares = np.bincount(points.band, duals * points.weight, len(self.model.deviations))
        for deviation, share in zip(self.model.deviations, shares, strict=True):
            rates[deviation.entry] += bound * float(share)
        return Candidate(unknowns, bound=bound, prices={e: Price(rate, rate > 0) for e, rate in rates.items()})

    def _reference(self, basis: SymmetricBasis, peaks: Extrema) -> tuple[Extrema, Array]:
        """One more peak than there are unknowns, and the logarithms of their barycentric weights."""
        omega = 2 * np.pi / basis.fs * peaks.f
        x = np.cos(omega)
        logs = -self._log_products(x)
        log_duals = logs - np.log(peaks.weight * _factor(basis, omega))
        kept = best_reference(x, log_duals, np.abs(peaks.error), basis.size + 1)
        restored = np.log(np.abs(2 * (x[kept, None] - np.delete(x, kept)))).sum(axis=1)
        return peaks.take(kept), logs[kept] + restored

    def _level(self, basis: SymmetricBasis, points: Extrema, logs: Array) -> tuple[Array, float, Array]:
        """The change that makes the error ±level on the reference, that level, and the duals."""
        omega = 2 * np.pi / basis.fs * points.f
        x, shape = np.cos(omega), _factor(basis, omega)
        sizes = np.exp(logs - logs.max())
        duals = sizes / (points.weight * shape)
        duals /= duals.sum()
        level = float(duals @ np.abs(points.error))
        wanted = (np.sign(points.error) * level - points.error) / (points.weight * shape)

        nodes = np.pi / basis.size * (np.arange(basis.size) + 0.5)
        amounts = wanted * sizes * np.where(np.arange(len(x)) % 2, -1, 1)
        values = self._interpolate(x, amounts, np.cos(nodes), logs.max()) * _factor(basis, nodes)
        inverse = scipy.fft.idst if basis.antisymmetric else scipy.fft.idct
        change = inverse(values, type=3 if basis.length % 2 else 4)
        if basis.type == "III":
            change[-1] /= 2  # the transform counts its last sine once, not twice
        return change, level, duals

    def _differences(self, targets: Array, x: Array) -> Iterator[tuple[slice, slice, Array]]:
        """Blocks of 2·(target − x). A block's x are spread out, so that their product stays near 1."""
        stride = -(-len(x) // GROUP)
        # As a matrix product, the same subtraction is faster than NumPy's broadcast.
        left, right = np.column_stack([np.full(len(x), 2.0), -2 * x]), np.array([targets, np.ones(len(targets))])
        for start in range(0, len(targets), CHUNK):
            self.deadline.check()
            chunk = slice(start, start + CHUNK)
            space = np.empty((GROUP, len(targets[chunk])))
            for first in range(stride):
                group = slice(first, None, stride)
                yield chunk, group, np.matmul(left[group], right[:, chunk], out=space[: len(x[group])])

    def _log_products(self, x: Array) -> Array:
        """Point by point, the logarithm of the product of its distances to the others."""
        logs, index = np.zeros(len(x)), np.arange(len(x))
        for chunk, group, block in self._differences(x, x):
            column = index[group] - chunk.start
            own = np.flatnonzero((column >= 0) & (column < block.shape[1]))
            block[own, column[own]] = 1
            logs[chunk] += np.log(np.abs(block.prod(axis=0)))
        return logs

    def _interpolate(self, x: Array, amounts: Array, targets: Array, log_scale: float) -> Array:
        """The first barycentric form, which unlike the second stays accurate across transition bands."""
        targets = np.where(np.isin(targets, x), targets + 2e-16, targets)
        logs, sums = np.full(len(targets), log_scale), np.zeros(len(targets))
        for chunk, group, block in self._differences(targets, x):
            logs[chunk] += np.log(np.abs(block.prod(axis=0)))
            sums[chunk] += amounts[group] @ np.divide(1.0, block, out=block)
        above = np.searchsorted(-x, -targets)
        return np.where(above % 2, -1, 1) * np.exp(logs) * sums


def _factor(basis: SymmetricBasis, omega: Array) -> Array:
    """What multiplies the polynomial in this type's amplitude."""
    if basis.antisymmetric:
        return np.sin(omega if basis.length % 2 else omega / 2)
    return np.ones(len(omega)) if basis.length % 2 else np.cos(omega / 2)
