"""Whole figures: of designs, of a search, and of a sweep."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from optfir.errors import SpecificationError
from optfir.report.plot.panels import FREQUENCY_PANELS, PANELS
from optfir.report.plot.view import View
from optfir.support.values import hertz

WIDE_LABELS = 1e5  # from this fs, frequencies are labelled 150k, since 150000 would run into its neighbours


def literal(text: Any) -> str:
    """A user's text, kept from being typeset as mathematics or, for a leading underscore, hidden."""
    return str(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def ready_axes(ax: Axes | None) -> tuple[Figure, Axes]:
    """The axes given, or new ones, with a grid."""
    ax = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.grid(alpha=0.3)
    return ax.figure, ax  # type: ignore[return-value]


def plot_designs(
    designs: list[Any],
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
    if not all(isinstance(design, type(first)) for design in designs):
        raise SpecificationError(
            "plot takes other designs to overlay. Give panels=... by name, and save with plot().savefig(path)."
        )
    if any(design.fs != first.fs for design in designs):
        raise SpecificationError("only designs with one fs can be drawn together; plot them apart.")
    if labels is not None and len(labels) != len(designs):
        raise SpecificationError(f"labels has {len(labels)} entries; give one for each of {len(designs)} designs.")
    if log_frequency and np.iscomplexobj(first.taps):
        raise SpecificationError("complex taps have negative frequencies, which log_frequency cannot show.")
    taken = len({line.get_color() for line in ax.get_lines() if str(line.get_color()).startswith("C")}) if ax else 0
    views = [
        View(design, literal(labels[index] if labels else design.report.title), f"C{taken + index}", log_frequency)
        for index, design in enumerate(designs)
    ]
    if ax or len(names) == 1:
        figure, only = ready_axes(ax)
        axes = [only]
    else:
        rows = math.ceil(len(names) / 2)
        figure = plt.figure(figsize=(10.5, 3.1 * rows + 0.3), layout="constrained")
        axes = [ready_axes(figure.add_subplot(rows, 2, index + 1))[1] for index in range(len(names))]
    for name, panel in zip(names, axes, strict=True):
        if name in FREQUENCY_PANELS:
            unit = hertz(first.fs).strip() or ("cycles/sample" if first.fs == 1 else "π rad/sample")
            panel.set(xlabel=f"frequency ({unit})", xscale="log" if log_frequency else "linear")
            if first.fs >= WIDE_LABELS:
                panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        PANELS[name](panel, views)
    if len(views) > 1 or labels:
        axes[0].legend(fontsize="small", loc="best" if first.numtaps < 1000 else "upper right")
    elif not ax:
        figure.suptitle(literal(first.report.title) + ("" if first.ok else ": NOT ok"))
    return figure


def plot_trace(trace: Any, ax: Axes | None) -> Figure:
    """See `Trace.plot`."""
    figure, ax = ready_axes(ax)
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
    figure, ax = ready_axes(ax)
    lines: dict[str, list[dict[str, Any]]] = {}
    for record in records:
        settings = ((key, record.get(key)) for key in parameters if key != x)
        label = ", ".join(f"{k} = {v:g}" if isinstance(v, numbers.Real) else f"{k} = {v}" for k, v in settings)
        lines.setdefault(literal(label), []).append(record)
    for label, group in lines.items():
        across: Any = [v if isinstance(v := record.get(x), numbers.Real) else literal(v) for record in group]
        ax.plot(
            across, [np.nan if record[y] is None else record[y] for record in group], "o-", markersize=4, label=label
        )
    shown = [record[y] for record in records if isinstance(record[y], numbers.Real)]
    ax.set(
        xlabel=literal(x), ylabel=literal(y), yscale="log" if shown and max(shown) > 100 * min(shown) > 0 else "linear"
    )
    if len(lines) > 1:
        ax.legend(fontsize="small")
    return figure
