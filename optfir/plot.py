"""Pictures of designs, searches and sweeps. Only this module imports matplotlib."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optfir.engine.conditions import Bounds, Deviation, TapBounds
from optfir.engine.domain import Domain, Interval
from optfir.engine.model import Model, compile_model
from optfir.engine.response import response_of
from optfir.errors import SpecificationError
from optfir.terms.values import Array, hertz

if TYPE_CHECKING:
    from optfir.design import Design
    from optfir.records import Trace

SHADE: dict[str, Any] = {"color": "0.5", "alpha": 0.22, "linewidth": 0, "zorder": 0}
MISS: dict[str, Any] = {
    "color": "red",
    "linestyle": "",
    "marker": "x",
    "markersize": 8,
    "markeredgewidth": 2,
    "zorder": 5,
}
FLOOR = 1e-17  # what a zero is drawn as
FAR = 1e4  # beyond any axis in dB
MOST_POINTS = 400_000
MOST_STEMS = 130
MOST_ZEROS = 2000  # finding more takes minutes
NOTCH_DB = 45  # the depth shown of a null among passbands
PASSBAND = 0.05  # of the largest gain


class _View:
    """One design, with the frequencies on which it is drawn."""

    def __init__(self, design: Design, label: str, colour: str, log_frequency: bool) -> None:
        self.design, self.label, self.colour = design, label, colour
        self.basis = design.problem.structure.basis(design.numtaps, design.fs)
        self.response = response_of(self.basis, design.taps)
        count, top = min(32 * design.numtaps + 2000, MOST_POINTS), design.fs / 2
        edges = [edge for band in self.model.deviations for edge in (band.domain.lo, band.domain.hi)]
        f = np.union1d(np.linspace(self.basis.lowest, top, count), edges)
        lowest = min([top / 1000, *(edge for edge in edges if edge > 0)])
        self.f = np.union1d(f[f >= lowest], np.geomspace(lowest, top, 2000)) if log_frequency else f

    @cached_property
    def model(self) -> Model:
        """The terms that can be stated; a loaded design's functions cannot."""
        problem, stated = self.design.problem, []
        for term in problem.subject_to:
            with suppress(SpecificationError):
                compile_model(self.basis, None, [term], designing=False)
                stated.append(term)
        with suppress(SpecificationError):
            return compile_model(self.basis, problem.minimize, stated, designing=False)
        return compile_model(self.basis, None, stated, designing=False)

    def sites(self, domain: Domain) -> Array:
        return self.f[(self.f >= domain.lo) & (self.f <= domain.hi)] if isinstance(domain, Interval) else domain.dense

    def limits(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each constraint on the amplitude: frequencies, and the least and greatest magnitude allowed."""
        for condition in self.model.conditions:
            if isinstance(condition, Deviation):
                gain, weight = condition.target(sites := self.sites(condition.domain))
                radius = 1 / np.maximum(weight, FLOOR)
                lower, upper = np.abs(gain) - radius, np.abs(gain) + radius
            elif isinstance(condition, Bounds) and not condition.form.derivative:
                low, high = condition.limits(sites := self.sites(condition.domain))
                lower, upper = (
                    np.maximum(low, -high),
                    np.where(np.isfinite(low) & (low < 0), np.maximum(high, -low), high),
                )
            else:
                continue
            f, lower, upper = np.broadcast_arrays(condition.domain.frequencies(sites), lower, upper)
            yield f, lower, upper

    def passbands(self) -> Array:
        """Which of `f` lie where a gain is asked for; with no such term, where there is one."""
        inside = np.zeros(len(self.f), bool)
        wanted = [(d.domain, d.largest_gain) for d in self.model.deviations]
        wanted += [(c.domain, c.largest_gain) for c in self.model.conditions if isinstance(c, Bounds)]
        for domain, gain in wanted:
            inside |= (self.f >= domain.lo) & (self.f <= domain.hi) & (gain > PASSBAND * self.model.gain)
        size = np.abs(self.design.response(self.f))
        return inside if inside.sum() > 1 else size >= 0.9 * size.max()

    def line(self, ax: Axes, x: Array, y: Array, **style: Any) -> None:
        usual: dict[str, Any] = {"color": self.colour, "linewidth": 1.1, "label": self.label}
        ax.plot(x, y, **usual | style)


def _db(values: Array) -> Array:
    return 20 * np.log10(np.maximum(np.abs(values), FLOOR))


def _draw_magnitudes(ax: Axes, views: list[_View]) -> None:
    for f, lower, upper in views[0].limits():
        ax.fill_between(f, np.minimum(_db(upper), FAR), FAR, **SHADE)
        ax.fill_between(f, -FAR, _db(lower), where=lower > 0, **SHADE)
    for view in views:
        design = view.design
        view.line(ax, view.f, _db(design.response(view.f)))
        for band in view.model.deviations:
            if view is views[0] and not isinstance(getattr(band.band, "gain", 0.0), float | complex):
                sites = view.sites(band.domain)
                target = np.broadcast_to(_db(band.target(sites)[0]), sites.shape)
                ax.plot(band.domain.frequencies(sites), target, "k--", linewidth=0.7)
        missed = np.array([row.frequency for row in design.report.rows if not row.ok and row.frequency is not None])
        if missed.size:
            ax.plot(missed, _db(design.response(missed)), **MISS)
    ax.set_ylabel("dB")


def _magnitude(ax: Axes, views: list[_View]) -> None:
    _draw_magnitudes(ax, views)
    levels = [_db(view.design.response(view.f)) for view in views]
    crests = [db[1:-1][(db[1:-1] > db[:-2]) & (db[1:-1] >= db[2:])] for db in levels]
    lowest = min(np.percentile(c, 10) if c.size else np.percentile(db, 5) for c, db in zip(crests, levels, strict=True))
    lowest = min([lowest, *(np.percentile(db, 2) for db in levels if db.min() > lowest - 30)])
    lowest = min([lowest, *(_db(upper).min() for _, _, upper in views[0].limits() if upper.size)])
    for view, db in zip(views, levels, strict=True):
        inside = ((view.f >= band.domain.lo) & (view.f <= band.domain.hi) for band in view.model.deviations)
        crest_of_bands = (db[part].max() for part in inside if part.sum() > 1)
        lowest = min([lowest, np.percentile(db[view.passbands()], 1), *crest_of_bands])
    highest = max(db.max() for db in levels)
    if highest - lowest < NOTCH_DB / 2 and min(db.min() for db in levels) < highest - NOTCH_DB:
        lowest = highest - NOTCH_DB
    span = max(highest - lowest, 3)
    ax.set(title="Magnitude", ylim=(lowest - min(0.35 * span, 30), highest + 0.08 * span))
    ax.set_xlim(views[0].f[0], views[0].f[-1])


def _passband(ax: Axes, views: list[_View]) -> None:
    _draw_magnitudes(ax, views)
    first = views[0]
    f = first.f[first.passbands()]
    levels = [_db(view.design.response(f)) for view in views]
    levels += [_db(np.r_[lower, upper[np.isfinite(upper)]]) for _, lower, upper in first.limits() if np.all(lower > 0)]
    shown = np.concatenate(levels)
    shown = shown[shown > shown.max() - 60]
    pad, width = 0.2 * np.ptp(shown) + 1e-12, 0.04 * (f[-1] - f[0]) + 1e-12
    ax.set(title="Passband", ylim=(shown.min() - pad, shown.max() + pad))
    ax.set_xlim(
        max(f[0] - width, first.f[0], f[0] / 1.2 if ax.get_xscale() == "log" else -np.inf),
        min(f[-1] + width, first.f[-1]),
    )
    ax.ticklabel_format(axis="y", useOffset=False)


def _error(ax: Axes, views: list[_View]) -> None:
    for view in views:
        extremal = view.design.extremal_frequencies
        bands = [band for measure in view.model.measures for band in measure.deviations]
        for index, band in enumerate(bands or view.model.deviations):
            f = band.domain.frequencies(sites := view.sites(band.domain))
            error = np.broadcast_to(band.error(view.response, sites), f.shape)
            error = np.abs(error) if np.iscomplexobj(error) else error
            view.line(ax, f, error, label=None if index else view.label, marker="." if len(f) == 1 else "")
            marked = extremal[(extremal >= band.domain.lo) & (extremal <= band.domain.hi)]
            if f.size and len(extremal) <= 4 * MOST_STEMS:
                ax.plot(marked, np.interp(marked, f, error), "o", color=view.colour, markersize=3)
    first = views[0].design
    count = f": {first.alternations} alternations" if first.alternations and len(views) == 1 else ""
    ax.set(title=f"Error{count}", ylabel="weighted error" if first.problem.minimize else "error / tolerance")
    ax.set_xlim(views[0].f[0], views[0].f[-1])


def _sequence(ax: Axes, views: list[_View], transform: Callable[[Array], Array]) -> None:
    for view in views:
        values = transform(view.design.taps)
        n, few = np.arange(len(values)), len(values) <= MOST_STEMS
        if few and len(views) == 1:
            ax.vlines(n, 0, values.real, color=view.colour, linewidth=0.8)
        view.line(ax, n, values.real, marker="." if few else "", linestyle="" if few and len(views) == 1 else "-")
        if np.iscomplexobj(values):
            ax.plot(
                n,
                values.imag,
                "x" if few else ":",
                color="C1" if len(views) == 1 else view.colour,
                markersize=4,
                label="imaginary",
            )
    ax.set_xlabel("sample")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _taps(ax: Axes, views: list[_View]) -> None:
    _sequence(ax, views, np.asarray)
    ax.set_title("Taps")
    if len(views) == 1 and np.iscomplexobj(views[0].design.taps):
        ax.legend(ax.get_lines()[:2], ["real", "imaginary"], fontsize="small")


def _step(ax: Axes, views: list[_View]) -> None:
    _sequence(ax, views, np.cumsum)
    ramp = np.arange(1.0, views[0].design.numtaps + 1)
    for condition in views[0].model.conditions:
        if isinstance(condition, TapBounds) and np.array_equal(condition.form.transform(ramp), np.cumsum(ramp)):
            for bound in (condition.lower, condition.upper):
                ax.plot(ramp - 1, np.where(np.isfinite(bound), bound, np.nan), "k--", linewidth=0.7)
    ax.set_title("Step response")


def _delay(ax: Axes, views: list[_View]) -> None:
    for view in views:
        view.line(ax, view.f, np.where(view.passbands(), view.design.group_delay(view.f).round(9), np.nan))
    low, high = ax.get_ylim()
    ax.set(title="Group delay in the passbands", ylabel="samples", ylim=(min(low, high - 1), max(high, low + 1)))


def _zeros(ax: Axes, views: list[_View]) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 400))
    ax.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
    reach = 1.0
    for view in views:
        if view.design.numtaps > MOST_ZEROS:
            raise SpecificationError(f"the zeros panel takes up to {MOST_ZEROS} taps; leave it out.")
        zeros = np.roots(view.design.taps)
        view.line(ax, zeros.real, zeros.imag, linestyle="", marker="o", fillstyle="none", markersize=4)
        reach = max(reach, np.abs(zeros[np.abs(zeros) < 3]).max(initial=0))
    limits = (-1.1 * reach, 1.1 * reach)
    ax.set(title="Zeros", xlabel="real", ylabel="imaginary", xlim=limits, ylim=limits, aspect="equal")


FREQUENCY_PANELS = {"magnitude": _magnitude, "passband": _passband, "error": _error, "delay": _delay}
PANELS = FREQUENCY_PANELS | {"taps": _taps, "step": _step, "zeros": _zeros}


def _literal(text: Any) -> str:
    """A user's text, kept from being typeset as mathematics or, for a leading underscore, hidden."""
    return str(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def _axes(ax: Axes | None) -> tuple[Figure, Axes]:
    ax = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.grid(alpha=0.3)
    return ax.figure, ax  # type: ignore[return-value]


def plot_designs(
    designs: list[Design],
    panels: str | Sequence[str] | None,
    ax: Axes | None,
    labels: Sequence[str] | None,
    log_frequency: bool,
) -> Figure:
    """See `Design.plot`."""
    default = ["magnitude"] if ax else ["magnitude", "passband", "error", "taps"]
    names = default if panels is None else [panels] if isinstance(panels, str) else list(panels)
    if not names or not set(names) <= set(PANELS) or (ax and len(names) > 1):
        raise SpecificationError(f"panels is {panels!r}; give some of {', '.join(PANELS)}, and only one with ax.")
    first = designs[0]
    if not all(isinstance(design, type(first)) and design.fs == first.fs for design in designs):
        raise SpecificationError("only designs with one fs can be drawn together; give panels=... by name.")
    if labels is not None and len(labels) != len(designs):
        raise SpecificationError(f"labels has {len(labels)} entries; give one for each of {len(designs)} designs.")
    if log_frequency and np.iscomplexobj(first.taps):
        raise SpecificationError("complex taps have negative frequencies, which log_frequency cannot show.")
    taken = len({line.get_color() for line in ax.get_lines() if str(line.get_color()).startswith("C")}) if ax else 0
    views = [
        _View(design, _literal(labels[index] if labels else design.report.title), f"C{taken + index}", log_frequency)
        for index, design in enumerate(designs)
    ]
    if ax or len(names) == 1:
        figure, only = _axes(ax)
        axes = [only]
    else:
        rows = math.ceil(len(names) / 2)
        figure = plt.figure(figsize=(10.5, 3.1 * rows + 0.3), layout="constrained")
        axes = [_axes(figure.add_subplot(rows, 2, index + 1))[1] for index in range(len(names))]
    for name, panel in zip(names, axes, strict=True):
        if name in FREQUENCY_PANELS:
            unit = hertz(first.fs).strip() or ("cycles/sample" if first.fs == 1 else "π rad/sample")
            panel.set(xlabel=f"frequency ({unit})", xscale="log" if log_frequency else "linear")
        PANELS[name](panel, views)
    if len(views) > 1 or labels:
        axes[0].legend(fontsize="small", loc="best" if first.numtaps < 1000 else "upper right")
    elif not ax:
        figure.suptitle(_literal(first.report.title) + ("" if first.ok else ": NOT ok"))
    return figure


def plot_trace(trace: Trace, ax: Axes | None) -> Figure:
    """See `Trace.plot`."""
    figure, ax = _axes(ax)
    for verdict, style, label in (
        (True, "C2o", "passes"),
        (False, "C3x", "proved to fail"),
        (None, "C7s", "undecided"),
    ):
        if trials := [trial for trial in trace if trial.passed is verdict]:
            ax.plot([t.value for t in trials], [t.margin or 1 for t in trials], style, label=label)
    for number, trial in enumerate(trace, 1):
        ax.annotate(str(number), (trial.value, trial.margin or 1), (4, 4), textcoords="offset points", fontsize="small")
    ax.axhline(1, color="0.3", linewidth=0.8)
    ax.axvline(trace.value, color="0.3", linewidth=0.8, linestyle=":")
    margins = [trial.margin or 1 for trial in trace]
    ax.set(
        xlabel=trace.parameter,
        ylabel="error / tolerance",
        yscale="log" if max(margins) > 10 * min(margins) else "linear",
    )
    ax.set_title(f"{trace.parameter} = {trace.value:.6g}, with trials numbered in order")
    if all(isinstance(trial.value, int) for trial in trace):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small")
    return figure


def plot_sweep(
    records: list[dict[str, Any]], parameters: Sequence[str], x: str | None, y: str | None, ax: Axes | None
) -> Figure:
    """See `Sweep.plot`."""
    if not records or not parameters:
        raise SpecificationError("the sweep has no points to draw.")
    searched = [record for record in records if record["found"] is not None]
    lengths = all(record["found"] == record["numtaps"] for record in searched)
    x, y = x or parameters[0], y or ("objective" if not searched else "numtaps" if lengths else "found")
    for column in (x, y):
        if column not in records[0]:
            raise SpecificationError(f"the sweep has no column {column!r}; it has {', '.join(records[0])}.")
    figure, ax = _axes(ax)
    lines: dict[str, list[dict[str, Any]]] = {}
    for record in records:
        settings = ((key, record.get(key)) for key in parameters if key != x)
        label = ", ".join(f"{k} = {v:g}" if isinstance(v, numbers.Real) else f"{k} = {v}" for k, v in settings)
        lines.setdefault(_literal(label), []).append(record)
    for label, group in lines.items():
        across: Any = [v if isinstance(v := record.get(x), numbers.Real) else _literal(v) for record in group]
        ax.plot(
            across, [np.nan if record[y] is None else record[y] for record in group], "o-", markersize=4, label=label
        )
    shown = [record[y] for record in records if isinstance(record[y], numbers.Real)]
    ax.set(
        xlabel=_literal(x),
        ylabel=_literal(y),
        yscale="log" if shown and max(shown) > 100 * min(shown) > 0 else "linear",
    )
    if len(lines) > 1:
        ax.legend(fontsize="small")
    return figure
