"""A finished chain of filters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from optfir.design import Design
from optfir.errors import SpecificationError
from optfir.report.rows import Report
from optfir.report.tables import Table, Tabular
from optfir.support import values
from optfir.support.values import Array, Value, hertz
from optfir.units import to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_SPAN = 1 << 20  # taps of the equivalent filter, and the change of rate; each check then takes seconds


@dataclass(frozen=True, eq=False)
class Stage(Value):
    """One filter of a `Cascade`. ``np.asarray(stage)`` gives its taps.

    Attributes
    ----------
    taps : numpy.ndarray
    stretch : int
        The spacing of the taps, in samples of the high rate.
    factor : int
        The change of rate that goes with it: down after it in a decimator, and up before it in an interpolator.
    """

    taps: Array
    stretch: int
    factor: int

    def __post_init__(self) -> None:
        taps = np.array(values.array(self.taps, "a stage's taps"))
        if taps.ndim != 1 or not taps.size:
            raise SpecificationError(f"a stage's taps have shape {taps.shape}; give a flat, non-empty list of them.")
        stretch, factor = (values.whole(getattr(self, key), f"a stage's {key}", 1) for key in ("stretch", "factor"))
        self._set(taps=taps, stretch=stretch, factor=factor)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.taps, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False, repr=False)
class Cascade(Tabular):
    """Stages that together decimate, interpolate, or filter at one rate, and the check of the whole.

    Every stage has unit gain in the passband, but for one that also has the gain that the problem asks for.
    ``np.asarray(cascade)`` gives `taps`.

    Attributes
    ----------
    stages : tuple of Stage
        In the order in which a signal meets them.
    problem : Problem
        The specification, at the high rate.
    report : Report
        The check of `taps` against it.
    interpolates : bool
        Whether the stages' factors raise the rate.
    single_cost : float
        The `cost` of the shortest single filter.
    single_is_estimate : bool
        Whether that filter was too long to design, so that its length comes from a formula.
    """

    stages: tuple[Stage, ...]
    problem: Any  # a Problem
    report: Report
    interpolates: bool
    single_cost: float
    single_is_estimate: bool = False

    def __post_init__(self) -> None:
        span = 1 + sum((len(stage.taps) - 1) * stage.stretch for stage in self.stages)
        if not self.stages or max(span, self.factor) > MAX_SPAN:
            raise SpecificationError(
                f"the cascade has {len(self.stages)} stages, a span of {span:,} samples and a factor of "
                f"{self.factor:,}; it needs a stage, and the limit on the other two is {MAX_SPAN:,}."
            )
        for stage, slowing in self._placed():
            if stage.stretch % slowing:
                raise SpecificationError(
                    f"a stage with a stretch of {stage.stretch} runs at 1/{slowing} of the high rate; its stretch "
                    f"must be a multiple of {slowing}."
                )

    @cached_property
    def taps(self) -> Array:
        """The one filter, at the high rate, that the stages amount to."""
        return equivalent_taps((stage.taps, stage.stretch) for stage in self._from_high_rate)

    @property
    def fs(self) -> float:
        """The high sampling rate, which sets the unit of every frequency."""
        return self.problem.fs

    @property
    def factor(self) -> int:
        """The high rate over the low one."""
        return math.prod(stage.factor for stage in self.stages)

    @property
    def cost(self) -> float:
        """Multiplications per high-rate sample: zero taps are free, and symmetry is not credited."""
        return sum(_cost(stage, slowing) for stage, slowing in self._placed())

    @property
    def delay(self) -> float:
        """In samples of the high rate."""
        return (len(self.taps) - 1) / 2

    @property
    def ok(self) -> bool:
        """Whether the equivalent filter meets every constraint."""
        return self.report.ok

    def response(self, f: ArrayLike) -> Any:
        """The equivalent filter's complex response H at one frequency or an array of them, in the units of `fs`."""
        return self._equivalent.response(f)

    def filter(self, x: ArrayLike, axis: int = -1) -> Array:
        """Run a signal through the stages, with ``scipy.signal.upfirdn``.

        The result is that of ``upfirdn(taps, x, down=factor)`` or, in an interpolator, of
        ``upfirdn(factor * taps, x, up=factor)``: either way a tone in the passband has the gain that the problem
        states. It starts from rest and includes the tail, and the signal comes out `delay` late.

        Parameters
        ----------
        x : array
            At the high rate, or at the low rate for an interpolator.
        axis : int
            The one along which time runs.
        """
        signal = np.asarray(x)
        if signal.dtype.kind not in "biufc" or not signal.size or not -signal.ndim <= axis < signal.ndim:
            raise SpecificationError(
                f"x has shape {signal.shape} and type {signal.dtype}; give an array of samples along axis {axis}."
            )
        for stage, slowing in self._placed():
            taps = equivalent_taps([(stage.taps, stage.stretch // slowing)])
            up, down = (stage.factor, 1) if self.interpolates else (1, stage.factor)
            signal = scipy.signal.upfirdn(up * taps, signal, up, down, axis=axis)
        return signal

    def plot(self, *, ax: Axes | None = None, log_frequency: bool = False) -> Figure:
        """Draw the stages, and the chain against its specification, and return the matplotlib figure.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw them all as a single panel.
        log_frequency : bool
            Use a logarithmic frequency axis.
        """
        from optfir.report.plot.cascades import plot_cascade

        return plot_cascade(self, self._equivalent, ax, log_frequency)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.taps, dtype=dtype, copy=copy)

    def __str__(self) -> str:
        return f"{self._table().text()}\n{self._check().text()}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._table().html() + self._check().html()

    @property
    def _from_high_rate(self) -> tuple[Stage, ...]:
        return self.stages[::-1] if self.interpolates else self.stages

    @property
    def _rate(self) -> float:
        """The rate that `taps` run at."""
        return self.fs

    @property
    def _equivalent(self) -> Design:
        return Design(self.taps, self.problem, self.report)

    def _placed(self) -> Iterator[tuple[Stage, int]]:
        """Each stage, with the high rate over the rate on its own high-rate side."""
        for index, stage in enumerate(self.stages):
            nearer = self.stages[index + 1 :] if self.interpolates else self.stages[:index]
            yield stage, math.prod(other.factor for other in nearer)

    def _stage_designs(self) -> Iterator[Design]:
        """Each stage as a filter of its own, at the rate on its high-rate side, with the chain's verdict."""
        for number, (stage, slowing) in enumerate(self._placed(), 1):
            change = f"after upsampling by {stage.factor} with a gain of {stage.factor}"
            change = change if self.interpolates else f"before downsampling by {stage.factor}"
            spacing = stage.stretch // slowing
            facts = [f"stage {number} of {len(self.stages)}", *[change] * (stage.factor > 1)]
            facts += [f"with its taps {spacing} samples apart"] * (spacing > 1)
            title = ", ".join(filter(None, [self.problem.name, *facts]))
            problem = self.problem.replace(subject_to=(), minimize=None, fs=self.fs / slowing, name=title)
            yield Design(stage.taps, problem, replace(self.report, title=title))

    def _title(self) -> str:
        verb = "interpolation" if self.interpolates else "decimation"
        kind = f"{verb} by {self.factor}" if self.factor > 1 else "one rate"
        title = f"{len(self.stages)} stage{'s' * (len(self.stages) > 1)}, {kind}"
        return f"{self.problem.name}: {title}" if self.problem.name else title

    def _table(self) -> Table:
        rows: list[list[Any]] = []
        for number, (stage, slowing) in enumerate(self._placed(), 1):
            rates = dict.fromkeys(f"{self.fs / slowing / factor:.8g}" for factor in (1, stage.factor))
            rate = " to ".join(reversed(rates) if self.interpolates else rates) + hertz(self.fs)
            nonzero, spacing = int(np.count_nonzero(stage.taps)), stage.stretch // slowing
            remarks = ["halfband"] * (nonzero == (len(stage.taps) + 3) / 2 < len(stage.taps))
            remarks += [f"taps {spacing} samples apart"] * (spacing > 1)
            row = [number, rate, stage.factor, stage.stretch, len(stage.taps), _cost(stage, slowing)]
            peak = np.abs(np.fft.rfft(stage.taps, 16 * len(stage.taps))).max()
            rows.append([*row, f"{round(to_db(peak), 1) + 0.0:g} dB", ", ".join(remarks)])
        seconds = f" ({self.delay / self.fs:.4g} s)" if hertz(self.fs) else ""
        notes = [
            f"cost {self.cost:.6g} multiplications per high-rate sample, against "
            f"{'an estimated ' * self.single_is_estimate}{self.single_cost:.{3 if self.single_is_estimate else 6}g} "
            "for the shortest single filter",
            f"total delay {self.delay:.10g} high-rate samples{seconds}",
        ]
        columns = ["stage", "rate", "factor", "stretch", "taps", "cost", "peak gain", ""]
        return Table(f"{self._title()}: {'ok' if self.ok else 'NOT ok'}", columns, rows, notes)

    def _check(self) -> Table:
        return replace(self.report._table(), title=f"The equivalent filter, of {len(self.taps)} taps:")


def equivalent_taps(stages: Iterable[tuple[Array, int]]) -> Array:
    """The convolution of some (taps, stretch) pairs. If they are symmetric, so is it, to the bit."""
    total, symmetric = np.ones(1), True
    for taps, stretch in stages:
        total = scipy.signal.upfirdn(total, taps, up=stretch)
        symmetric &= np.array_equal(taps, taps[::-1])
    return (total + total[::-1]) / 2 if symmetric else total


def _cost(stage: Stage, slowing: int) -> float:
    return int(np.count_nonzero(stage.taps)) / (slowing * stage.factor)
