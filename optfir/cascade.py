"""A finished chain of filters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import ArrayLike

from optfir.design import Design
from optfir.errors import SpecificationError
from optfir.numerics.polyphase import Polyphase
from optfir.report.distortion import Resampling
from optfir.report.records import FixedPoint
from optfir.report.rows import Report
from optfir.report.tables import Table, Tabular
from optfir.support import values
from optfir.support.values import Array, Value, hertz
from optfir.units import to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_SPAN = 1 << 20  # taps of the equivalent filter, and the change of rate; each check then takes seconds
MOST_PRODUCTS = 1 << 25  # of a convolution that is summed directly, which keeps exact zeros; more go by FFT


@dataclass(frozen=True, eq=False)
class Stage(Value):
    """One filter of a `Cascade`: ``upfirdn(up * taps, x, up, down)``. ``np.asarray(stage)`` gives its taps.

    Attributes
    ----------
    taps : numpy.ndarray
    stretch : int
        The spacing of the taps, in samples of the cascade's `fs`.
    factor : number
        The higher of its two rates over the lower.
    up, down : int
        The change of rate before the taps, and after them. But for a resampler, the cascade sets them from `factor`.
    fixed_point : FixedPoint or None
        The word length and the binary point, after `quantize`.
    """

    taps: Array
    stretch: int
    factor: Any = 1
    up: Any = None
    down: Any = None
    fixed_point: FixedPoint | None = None

    def __post_init__(self) -> None:
        taps = np.array(values.array(self.taps, "a stage's taps"))
        if taps.ndim != 1 or not taps.size:
            raise SpecificationError(f"a stage's taps have shape {taps.shape}; give a flat, non-empty list of them.")
        keys = ("stretch", "factor") if self.up is self.down is None else ("stretch", "up", "down")
        self._set(taps=taps, **{key: values.whole(getattr(self, key), f"a stage's {key}", 1) for key in keys})
        if self.up:
            self._set(factor=_ratio(self.up, self.down))

    @property
    def integers(self) -> Array | None:
        """After `quantize`, the taps times 2^fraction_bits."""
        return np.rint(np.ldexp(self.taps, word.fraction_bits)).astype(np.int64) if (word := self.fixed_point) else None

    @property
    def _is_halfband(self) -> bool:
        return len(self.taps) % 4 == 3 < len(self.taps) and int(np.count_nonzero(self.taps[1::2])) == 1

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.taps, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False, repr=False)
class Cascade(Tabular):
    """Stages that together change the rate, or filter at one rate, and the check of the whole.

    Every stage has unit gain in the passband, but for one that also has the gain that the problem asks for.
    ``np.asarray(cascade)`` gives `taps`.

    Attributes
    ----------
    stages : tuple of Stage
        In the order in which a signal meets them.
    problem : Problem
        The specification, at the rate `fs`.
    report : Report
        The check of `taps` against it.
    interpolates : bool
        Whether the stages raise the rate.
    single_cost : float
        The `cost` of the shortest single filter.
    single_is_estimate : bool
        Whether that filter was too long to design, so that its length comes from a formula.
    resampling : Resampling or None
        From `resampler`: the ``passband``, ``attenuation_db`` and ``allow_aliasing`` that the report's last row checks.
    """

    stages: tuple[Stage, ...]
    problem: Any  # a Problem
    report: Report
    interpolates: bool
    single_cost: float
    single_is_estimate: bool = False
    resampling: Resampling | None = None

    def __post_init__(self) -> None:
        def directed(stage: Stage) -> Stage:
            up, down = (stage.factor, 1) if self.interpolates else (1, stage.factor)
            return stage if stage.up and self.resampling else replace(stage, up=up, down=down)

        object.__setattr__(self, "stages", tuple(map(directed, self.stages)))
        span = 1 + sum((len(stage.taps) - 1) * stage.stretch for stage in self.stages)
        if not self.stages or max(span, self.up, self.down) > MAX_SPAN:
            raise SpecificationError(
                f"the cascade has {len(self.stages)} stages, a span of {span:,} samples and a factor of "
                f"{max(self.up, self.down):,}; it needs a stage, and the limit on the other two is {MAX_SPAN:,}."
            )
        if any(math.gcd(first.down, later.up) > 1 for first, later in combinations(self.stages, 2)):
            raise SpecificationError(
                "one stage's down shares a factor with a later one's up, so they are no one filter."
            )
        for stage, slowing in self._placed():
            if stage.stretch % slowing:
                raise SpecificationError(
                    f"a stage with a stretch of {stage.stretch} runs at 1/{slowing} of the high rate; its stretch "
                    f"must be a multiple of {slowing}."
                )

    @cached_property
    def taps(self) -> Array:
        """The one filter, at the rate `fs`, that the stages amount to."""
        return equivalent_taps((stage.taps, stage.stretch) for stage in self._from_high_rate)

    @property
    def fs(self) -> float:
        """The input rate times `up`, which is the high rate if the ratio is whole. Every frequency is in its units."""
        return self.problem.fs

    @property
    def up(self) -> int:
        """The product of the stages' `up`."""
        return math.prod(stage.up for stage in self.stages)

    @property
    def down(self) -> int:
        """The product of the stages' `down`."""
        return math.prod(stage.down for stage in self.stages)

    @property
    def factor(self) -> Any:
        """The higher of the input and output rates over the lower: an int, if it is whole."""
        return _ratio(self.up, self.down)

    @property
    def cost(self) -> float:
        """Multiplications per sample at the higher of the two rates. Zero taps are free; symmetry is not credited."""
        return sum(self._cost(stage, slowing) for stage, slowing in self._placed())

    @property
    def delay(self) -> float:
        """In samples of `fs`."""
        return (len(self.taps) - 1) / 2

    @property
    def ok(self) -> bool:
        """Whether the chain meets every constraint."""
        return self.report.ok

    def response(self, f: ArrayLike) -> Any:
        """The equivalent filter's complex response H at one frequency or an array of them, in the units of `fs`."""
        return self._equivalent.response(f)

    def filter(self, x: ArrayLike, axis: int = -1) -> Array:
        """Run a signal through the stages, with ``scipy.signal.upfirdn``.

        The result is that of ``upfirdn(up * taps, x, up, down)``, so a tone in the passband has the gain that the
        problem states. It starts from rest and includes the tail, and the signal comes out `delay` late.

        Parameters
        ----------
        x : array
            At the input rate.
        axis : int
            The one along which time runs.
        """
        signal = _samples(x, axis, least=1)
        for kernel, up, down in self._kernels():
            signal = scipy.signal.upfirdn(kernel, signal, up, down, axis=axis)
        return signal

    def stream(self, axis: int = -1) -> Callable[[ArrayLike], Array]:
        """A function that filters one block after another, of any sizes, and keeps the state between them.

        Its results, end to end, are those of `filter` on the whole signal, each sample as soon as the input reaches
        its time. Blocks of zeros bring out the tail.

        Parameters
        ----------
        axis : int
            The one along which time runs. The blocks agree in their other dimensions.
        """
        if not isinstance(axis, int | np.integer):
            raise SpecificationError(
                f"stream takes an axis, and got {type(axis).__name__}. It returns the function that takes the "
                "samples: write run = chain.stream(), and then run(block)."
            )
        stages = [Polyphase(*kernel) for kernel in self._kernels()]
        shapes: list[tuple[int, ...]] = []  # the first block's, but for its length

        def run(block: ArrayLike) -> Array:
            signal = np.moveaxis(_samples(block, axis, least=0), axis, -1)
            if not signal.size and signal.ndim == 1:  # a bare [], whatever the channels
                return np.zeros(0, np.result_type(signal, float))
            shapes[:] = shapes or [signal.shape[:-1]]
            if signal.shape[:-1] != shapes[0]:
                raise SpecificationError(
                    f"the block's other dimensions are {signal.shape[:-1]}, but the first block's were {shapes[0]}; "
                    "start a new stream() for another signal."
                )
            for stage in stages:
                signal = stage(signal)
            return np.moveaxis(signal, -1, axis)

        return run

    def plot(self, *, ax: Axes | None = None, log_frequency: bool = False) -> Figure:
        """Draw the stages, the chain against its specification and a resampler's distortion; return the figure.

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
        """Each stage, with `fs` over the rate at which its taps run."""
        return zip(self.stages, slowings([(stage.up, stage.down) for stage in self.stages]), strict=True)

    def _kernels(self) -> Iterator[tuple[Array, int, int]]:
        """Each stage as the arguments of ``upfirdn``."""
        for stage, slowing in self._placed():
            yield stage.up * equivalent_taps([(stage.taps, stage.stretch // slowing)]), stage.up, stage.down

    def _cost(self, stage: Stage, slowing: int) -> float:
        return int(np.count_nonzero(stage.taps)) * min(self.up, self.down) / (slowing * stage.up * stage.down)

    def _stage_designs(self) -> Iterator[Design]:
        """Each stage as a filter of its own, at the rate at which its taps run, with the chain's verdict."""
        for number, (stage, slowing) in enumerate(self._placed(), 1):
            spacing, facts = stage.stretch // slowing, [f"stage {number} of {len(self.stages)}"]
            facts += [f"after upsampling by {stage.up} with a gain of {stage.up}"] * (stage.up > 1)
            facts += [f"before downsampling by {stage.down}"] * (stage.down > 1)
            facts += [f"with its taps {spacing} samples apart"] * (spacing > 1)
            title = ", ".join(filter(None, [self.problem.name, *facts]))
            problem = self.problem.replace(subject_to=(), minimize=None, fs=self.fs / slowing, name=title)
            yield Design(stage.taps, problem, replace(self.report, title=title), fixed_point=stage.fixed_point)

    def _title(self) -> str:
        verb = "interpolation" if self.interpolates else "decimation"
        kind = f"{verb} by {self.factor}" if self.factor > 1 else "one rate"
        kind = self._rates(self.fs, self.up, self.down) if self.resampling else kind
        title = f"{len(self.stages)} stage{'s' * (len(self.stages) > 1)}, {kind}"
        return f"{self.problem.name}: {title}" if self.problem.name else title

    def _rates(self, rate: float, up: int, down: int) -> str:
        return " to ".join(dict.fromkeys(f"{rate / factor:.8g}" for factor in (up, down))) + hertz(self.fs)

    def _table(self) -> Table:
        rows: list[list[Any]] = []
        for number, (stage, slowing) in enumerate(self._placed(), 1):
            spacing, word = stage.stretch // slowing, stage.fixed_point
            remarks = ["halfband"] * stage._is_halfband
            remarks += [f"taps {spacing} samples apart"] * (spacing > 1)
            remarks += [f"{word.bits} bits with {word.fraction_bits} after the point"] if word else []
            rates = self._rates(self.fs / slowing, stage.up, stage.down)
            change = [f"{stage.up}/{stage.down}"] if self.resampling else [stage.factor, stage.stretch]
            peak = f"{round(to_db(peak_gain(stage.taps)), 1) + 0.0:g} dB"
            rows.append([number, rates, *change, len(stage.taps), self._cost(stage, slowing), peak, ", ".join(remarks)])
        seconds = f" ({self.delay / self.fs:.4g} s)" if hertz(self.fs) else ""
        notes = [
            f"cost {self.cost:.6g} multiplications per high-rate sample, against "
            f"{'an estimated ' * self.single_is_estimate}{self.single_cost:.{3 if self.single_is_estimate else 6}g} "
            "for the shortest single filter",
            f"total delay {self.delay / min(self.up, self.down):.10g} high-rate samples{seconds}",
        ]
        change = ["up/down"] if self.resampling else ["factor", "stretch"]
        columns = ["stage", "rate", *change, "taps", "cost", "peak gain", ""]
        return Table(f"{self._title()}: {'ok' if self.ok else 'NOT ok'}", columns, rows, notes)

    def _check(self) -> Table:
        rate = f" at {self.fs:.10g}{hertz(self.fs)}" * (min(self.up, self.down) > 1)
        return replace(self.report._table(), title=f"The equivalent filter, of {len(self.taps)} taps{rate}:")


def equivalent_taps(stages: Iterable[tuple[Array, int]]) -> Array:
    """The convolution of some (taps, stretch) pairs. If they are symmetric, so is it, to the bit."""
    total, symmetric = np.ones(1), True
    for taps, stretch in stages:
        if len(total) * (len(taps) + len(total) // stretch) > MOST_PRODUCTS:
            total = scipy.signal.fftconvolve(total, equivalent_taps([(taps, stretch)]))
        else:
            total = scipy.signal.upfirdn(total, taps, up=stretch)
        symmetric &= np.array_equal(taps, taps[::-1])
    return (total + total[::-1]) / 2 if symmetric else total


def slowings(changes: Sequence[tuple[int, int]]) -> list[int]:
    """For the (up, down) of each stage: the equivalent filter's rate over the rate at which that stage's taps run."""
    ups, downs = zip(*changes, strict=True)
    return [math.prod(downs[:index]) * math.prod(ups[index + 1 :]) for index in range(len(changes))]


def peak_gain(taps: Array) -> float:
    """The largest gain at any frequency, to a hundredth of it."""
    return float(np.abs(scipy.fft.rfft(taps, scipy.fft.next_fast_len(16 * len(taps)))).max())


def _ratio(up: int, down: int) -> Any:
    low, high = sorted((up, down))
    return high / low if high % low else high // low


def _samples(x: ArrayLike, axis: int, least: int) -> Array:
    signal = np.asarray(x)
    if signal.dtype.kind not in "biufc" or signal.size < least or not -signal.ndim <= axis < signal.ndim:
        raise SpecificationError(
            f"x has shape {signal.shape} and type {signal.dtype}; give an array of samples along axis {axis}."
        )
    return signal
