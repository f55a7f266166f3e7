"""One section of a resampler: a whole ratio as a chain from `multistage`, or any ratio as one polyphase stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import scipy.signal
from scipy.interpolate import BSpline

from optfir.cascade import Cascade
from optfir.errors import SolverError
from optfir.numerics.estimates import herrmann_length
from optfir.problem import Problem
from optfir.search.multistage.lowpass import LOOSEST
from optfir.search.multistage.search import estimated_cost, multistage
from optfir.search.order import minimum_order
from optfir.support.deadline import Deadline
from optfir.support.values import Array
from optfir.terms.band_constraints import PassbandRipple, StopbandBound, TransitionBound

PROTOTYPE_TAPS = 1500  # a stage twice as long comes from a prototype of this length, for about 0.4% more taps
LEAST_PROTOTYPE_RATE = 8  # times the stopband's edge: each order of the spline then takes 17 dB off the images
SEPARATE_IMAGES = 8  # past these, the stopband is one band: the gaps between them save no more taps

Part = tuple[Array, int, int, int]
"""A stage on its own: its taps, their spacing, up and down."""


@dataclass(frozen=True)
class Section:
    """A change of rate between `inner`, on the side of the resampler's lower rate, and `inner` times `ratio`.

    It passes 0 to `passband`, and stops from `stop` up: everything or, if `gapped`, the passband's images alone.
    """

    inner: float
    ratio: Fraction
    rises: bool  # whether the signal comes in at `inner`
    passband: float
    stop: float
    gapped: bool = False
    staged: bool = False  # whether it is a chain from `multistage`, which needs a whole ratio

    @property
    def change(self) -> tuple[int, int]:
        """Its up and its down."""
        return (self.ratio if self.rises else 1 / self.ratio).as_integer_ratio()

    @property
    def fs(self) -> float:
        """The rate at which a single filter for it runs."""
        return self.inner * self.ratio.numerator

    def stopbands(self) -> list[tuple[float, float]]:
        """The ranges that it stops."""
        top, bands = self.fs / 2, [(self.stop, self.fs / 2)]
        if self.gapped:
            centres = self.inner * np.arange(1, min(self.ratio.numerator // 2, SEPARATE_IMAGES) + 1)
            bands = [(centre - self.passband, min(centre + self.passband, top)) for centre in centres]
            bands[-1] = (bands[-1][0], top) if self.ratio.numerator // 2 > SEPARATE_IMAGES else bands[-1]
        return [(lo, hi) for lo, hi in bands if lo <= hi]

    def numtaps(self, ripple: float, leak: float) -> float:
        """An estimate for a single filter whose images and aliases add up to `leak`."""
        ripple, depth = min(ripple, LOOSEST), min(leak / self._pile_up, LOOSEST)
        return max(herrmann_length(ripple, depth, self.stop - self.passband, self.fs), self.ratio.numerator)

    def work(self, ripple: float, leak: float) -> float:
        """An estimate of its multiplications in a unit of time."""
        if self.staged:
            return estimated_cost(self._problem(ripple, leak), self.ratio.numerator) * self.fs
        return self.numtaps(ripple, leak) * self.inner / self.ratio.denominator

    def chain(self, ripple: float, leak: float, deadline: Deadline) -> Cascade:
        """The cheapest stages found."""
        change: Any = {"interpolation" if self.rises else "decimation": self.ratio.numerator}
        return multistage(self._problem(ripple, leak), **change, time_limit=_seconds(deadline))

    def single(self, ripple: float, leak: float, deadline: Deadline) -> Part:
        """One stage, as short as can be.

        A long one samples a smooth kernel far more finely than its design needs. So it is a spline, whose coefficients
        are a short prototype at a lower rate, designed to make up for the spline's own response.
        """
        rate = max(self.fs * PROTOTYPE_TAPS / self.numtaps(ripple, leak), LEAST_PROTOTYPE_RATE * self.stop)
        if 2 * rate > self.fs:
            problem = self._problem(ripple, leak).add([TransitionBound()] * (self.gapped and self.ratio > 2))
            return _shortest(problem, deadline), 1, *self.change
        mask = self._mask(leak)
        order = math.ceil(math.log(mask(rate - self.stop)) / math.log(self.stop / (rate - self.stop)))

        def lift(f: Array) -> Array:
            return np.sinc(f / rate) ** -order

        terms = [
            PassbandRipple(0, self.passband, lambda f: ripple * lift(f), gain=lift),
            StopbandBound(self.stop, rate / 2, lambda f: mask(f) * lift(f)),
        ]
        prototype = _shortest(Problem(subject_to=terms, fs=rate), deadline)
        return _spline_samples(prototype, order, rate / self.fs), 1, *self.change

    def windowed(self, ripple: float, leak: float) -> Part:
        """One stage from Kaiser's window, which takes no time."""
        depth = -20 * math.log10(min(ripple, leak / self._pile_up, LOOSEST))
        numtaps, beta = scipy.signal.kaiserord(depth, 2 * (self.stop - self.passband) / self.fs)
        cutoff = (self.passband + self.stop) / 2
        return scipy.signal.firwin(numtaps, cutoff, window=("kaiser", beta), fs=self.fs), 1, *self.change

    def _problem(self, ripple: float, leak: float) -> Problem:
        delta = self._mask(leak) if self.change[0] > 1 else leak  # a number is quicker to check than a function
        stopbands = [StopbandBound(lo, hi, delta) for lo, hi in self.stopbands()]
        return Problem(subject_to=[PassbandRipple(0, self.passband, ripple), stopbands], fs=self.fs)

    def _mask(self, leak: float) -> Callable[[Any], Any]:
        """The most gain in the stopband under which no tone's images and aliases can add up to more than `leak`.

        Where a tone has images it falls as 1/f, so that their sum converges.
        """
        return lambda f: leak / self._pile_up * (self.stop / f) ** (self.change[0] > 1)

    @cached_property
    def _pile_up(self) -> float:
        """The most that a tone's components can add up to under the mask, over the mask at its edge."""
        up, sums = self.change[0], [1.0]
        for first in (0, self.fs / up / 2, self.stop * (1 + 1e-9)):  # between these, the sum is convex
            f = np.abs((first + self.fs / up * np.arange(up) + self.fs / 2) % self.fs - self.fs / 2)
            sums.append(np.sum((self.stop / f[f > self.stop * (1 + 1e-12)]) ** 2))
        return math.sqrt(max(sums))


def _seconds(deadline: Deadline) -> float:
    if (seconds := deadline.remaining) <= 0:
        raise SolverError("the time limit ran out; raise time_limit.")
    return seconds


def _shortest(problem: Problem, deadline: Deadline) -> Array:
    """The shortest taps found to pass, whether or not it is proved that none are shorter."""
    try:
        return minimum_order(problem, time_limit=_seconds(deadline)).taps
    except SolverError as error:
        if error.design is None or not problem.check(error.design.taps).ok:
            raise
        return error.design.taps


def _spline_samples(coefficients: Array, order: int, step: float) -> Array:
    """Samples, `step` knots apart, of a sum of B-splines. Its response is the coefficients' times sinc^order."""
    padded = np.pad(coefficients, order)
    knots = np.arange(len(padded) + order) - (len(padded) + order - 1) / 2
    count = math.ceil((len(coefficients) + order - 1) / step) - 1
    taps = step * BSpline(knots, padded, order - 1)(step * (np.arange(count) - (count - 1) / 2))
    return (taps + taps[::-1]) / 2
