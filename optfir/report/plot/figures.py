"""Whole figures: of designs, of a search, and of a sweep."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from itertools import islice
from textwrap import shorten
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from optfir.errors import SpecificationError
from optfir.report.plot.panels import FREQUENCY_PANELS, PANELS
from optfir.report.plot.surfaces import surfaces
from optfir.report.plot.view import ExpressionView, Stated, View
from optfir.support.values import hertz

WIDE_LABELS = 1e5  # from this fs, frequencies are labelled 150k, since 150000 would run into its neighbours
SURFACES = "parameter"  # the name of the panels of a ForAll
MOST_PANELS = 9  # for single expressions, and for ForAll
TITLE_WIDTH, LABEL_WIDTH = 60, 36  # characters that fit over a panel, and in a legend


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
    expressions: Sequence[Any] = (),
) -> Figure:
    """See `Design.plot`."""
    first, known = designs[0], [*PANELS, SURFACES]
    names = ["magnitude"] if panels is None else [panels] if isinstance(panels, str) else list(panels)
    if not names or not set(names) <= set(known) or (ax and len(names) > 1):
        raise SpecificationError(f"panels is {panels!r}; give some of {', '.join(known)}, and only one with ax.")
    if any(design.fs != first.fs for design in designs):
        raise SpecificationError("only designs with one fs can be drawn together; plot them apart.")
    taken = len({line.get_color() for line in ax.get_lines() if str(line.get_color()).startswith("C")}) if ax else 0
    views = _views(designs, expressions, labels, taken, log_frequency)
    if log_frequency and any(view.basis.complex_taps for view in views):
        raise SpecificationError("complex taps have negative frequencies, which log_frequency cannot show.")
    if panels is None and not ax:
        shown = _usual_panels(views, is_whole=len(designs) == 1 and not expressions)
    else:
        shown = [panel for name in names for panel in _named_panels(name, views)][: 1 if ax else None]
    figure, axes = _axes(len(shown), ax)
    for panel, one in zip(shown, axes, strict=True):
        if panel.is_on_frequency:
            unit = hertz(first.fs).strip() or ("cycles/sample" if first.fs == 1 else "π rad/sample")
            one.set(xlabel=f"frequency ({unit})", xscale="log" if log_frequency else "linear")
            if first.fs >= WIDE_LABELS:
                one.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.draw(one)
        if panel.title:
            one.set_title(literal(shorten(panel.title, TITLE_WIDTH, placeholder=" ...")), fontsize="medium")
    if (len(views) > 1 or labels or views[0].subject) and axes[0].get_legend_handles_labels()[0]:
        is_short = first.numtaps < 1000 and len(views) <= MOST_PANELS
        place: Any = "best" if is_short else "upper right"
        axes[0].legend(fontsize="small", loc=place, ncols=1 + len(views) // MOST_PANELS).set_in_layout(False)
    if len(designs) == 1 and not labels and not ax:
        figure.suptitle(literal(first.report.title) + ("" if first.ok else ": NOT ok"))
    return figure


class _Panel(NamedTuple):
    draw: Callable[[Axes], None]
    is_on_frequency: bool
    title: str = ""  # in place of its own


def _views(
    designs: list[Any], expressions: Sequence[Any], labels: Sequence[str] | None, taken: int, log_frequency: bool
) -> list[View]:
    """A view of each design, or of the expressions in it: by default, its filters and what its terms speak of."""
    curves: list[tuple[Stated, Any, str]] = []
    for design in designs:
        problem, title = design.problem, design.report.title
        asked = [design._expression(one) for one in expressions if problem._filters]
        if not problem._is_joint and all(one._is_filter for one in asked):
            curves.append((Stated(design, joint=False), None, title))
            continue
        stated = Stated(design, joint=True)
        bases: Any = (
            map(stated.basis.view, asked) if asked else dict.fromkeys([*stated.basis.filters(), *stated.subjects])
        )
        where = f", in {title}" * (len(designs) > 1)
        curves += [(stated, basis, shorten(basis.label, LABEL_WIDTH, placeholder=" ...") + where) for basis in bases]
    if labels is not None and len(labels) != len(curves):
        kind = "curves" if any(basis for _, basis, _ in curves) else "designs"
        raise SpecificationError(f"labels has {len(labels)} entries; give one for each of {len(curves)} {kind}.")
    views = []
    for index, (stated, basis, label) in enumerate(curves):
        style = literal(labels[index] if labels else label), f"C{taken + index}", log_frequency
        views.append(ExpressionView(stated, basis, *style) if basis else View(stated, *style))
    return views


def _named_panels(name: str, views: list[View]) -> list[_Panel]:
    if name != SURFACES:
        return [_Panel(lambda ax: PANELS[name](ax, views), name in FREQUENCY_PANELS)]
    if not (panels := _surface_panels(views[0].stated)):
        raise SpecificationError(
            f"the {SURFACES!r} panel draws a ForAll, and the design has none, or was loaded without its function."
        )
    return panels


def _surface_panels(stated: Stated) -> list[_Panel]:
    return [_Panel(one.draw, one.is_on_bands, one.title) for one in islice(surfaces(stated), MOST_PANELS)]


def _usual_panels(views: list[View], is_whole: bool) -> list[_Panel]:
    """A whole design of expressions gets a panel for each that has terms, in place of the passband and the error."""
    stated, with_taps = views[0].stated, [view for view in views if view.has_taps]
    panels = _named_panels("magnitude", views)
    if is_whole and views[0].subject:
        panels += _named_panels("taps", views[: len(stated.basis.unknown)])
        spoken_of = [view for view in views if view.basis in stated.subjects][:MOST_PANELS]
        panels += [_named_panels("magnitude", [view])[0]._replace(title=view.subject) for view in spoken_of]
    else:
        has_error = not views[0].subject or any(view.model.deviations for view in views)
        panels += _named_panels("passband", views) * (len({view.subject for view in views}) == 1)
        panels += _named_panels("error", views) * has_error
        panels += _named_panels("taps", with_taps) * bool(with_taps)
    return panels + (_surface_panels(stated) if is_whole else [])


def _axes(count: int, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    """Axes in rows, of which the last takes any room that is left."""
    if ax or count == 1:
        figure, only = ready_axes(ax)
        return figure, [only]
    columns = 2 if count <= 6 else 3
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(5.25 * columns, 3.1 * rows + 0.3), layout="constrained")
    places = [*((index, index) for index in range(1, count)), (count, rows * columns if count > 4 else count)]
    return figure, [ready_axes(figure.add_subplot(rows, columns, place))[1] for place in places]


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
