"""The panels of a design's figure. Each draws some views on one pair of axes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from optfir.engine import TapBounds
from optfir.errors import SpecificationError
from optfir.report.plot.view import FLOOR, View
from optfir.support.values import Array

SHADE: dict[str, Any] = {"color": "0.5", "alpha": 0.22, "linewidth": 0, "zorder": 0}
MISS: dict[str, Any] = {
    "color": "red",
    "linestyle": "",
    "marker": "x",
    "markersize": 8,
    "markeredgewidth": 2,
    "zorder": 5,
}
FAR = 1e4  # beyond any axis in dB
MOST_STEMS = 130
MOST_ZEROS = 2000  # finding more takes minutes
UNIT_GAIN_DB = 6  # a prefilter further than this from unit gain is drawn shifted, to keep it in view
NOTCH_DB = 45  # the depth shown of a null among passbands


def _db(values: Array) -> Array:
    return 20 * np.log10(np.maximum(np.abs(values), FLOOR))


def _draw_magnitudes(ax: Axes, views: list[View]) -> None:
    differ = len({view.subject for view in views}) > 1  # then no one shading stands for all
    for f, lower, upper in () if differ else views[0].limits():
        ax.fill_between(f, np.minimum(_db(upper), FAR), FAR, **SHADE)
        ax.fill_between(f, -FAR, _db(lower), where=lower > 0, **SHADE)
    for view in views:
        view.line(ax, view.f, _db(view.gain(view.f)))
        for f, *bounds in view.limits() if differ else ():
            for bound in bounds:
                level = np.where((bound > 0) & np.isfinite(bound), _db(bound), np.nan)
                view.line(ax, f, level, label=None, linestyle="--", linewidth=0.8)
        for band in view.model.deviations:
            if view is views[0] and not differ and not isinstance(getattr(band.band, "gain", 0.0), float | complex):
                sites = view.sites(band.domain)
                target = np.broadcast_to(_db(band.target(sites)[0]), sites.shape)
                ax.plot(band.domain.frequencies(sites), target, "k--", linewidth=0.7)
        if (missed := view.misses()).size:
            ax.plot(missed, _db(view.gain(missed)), **MISS)
    ax.set_ylabel("dB")


def _magnitude(ax: Axes, views: list[View]) -> None:
    _draw_magnitudes(ax, views)
    levels = [_db(view.gain(view.f)) for view in views]
    crests = [db[1:-1][(db[1:-1] > db[:-2]) & (db[1:-1] >= db[2:])] for db in levels]
    lowest = min(np.percentile(c, 10) if c.size else np.percentile(db, 5) for c, db in zip(crests, levels, strict=True))
    lowest = min([lowest, *(np.percentile(db, 2) for db in levels if db.min() > lowest - 30)])
    lowest = min([lowest, *(_db(upper).min() for view in views for _, _, upper in view.limits() if upper.size)])
    for view, db in zip(views, levels, strict=True):
        inside = ((view.f >= band.domain.lo) & (view.f <= band.domain.hi) for band in view.model.deviations)
        crest_of_bands = (db[part].max() for part in inside if part.sum() > 1)
        lowest = min([lowest, np.percentile(db[view.passbands()], 1), *crest_of_bands])
    highest = max(db.max() for db in levels)
    parts = _draw_parts(ax, views[0]) if len(views) == 1 and views[0].design.problem.prefilter else highest
    if highest - lowest < NOTCH_DB / 2 and min(db.min() for db in levels) < highest - NOTCH_DB:
        lowest = highest - NOTCH_DB
    span = max(highest - lowest, 3)
    ax.set(title="Magnitude", ylim=(lowest - min(0.35 * span, 30), max(highest, parts) + 0.08 * span))
    ax.set_xlim(views[0].f[0], views[0].f[-1])


def _draw_parts(ax: Axes, view: View) -> float:
    """The prefilter and the designed filter behind their chain. Gives the top of the two, in dB."""
    basis = view.basis
    fixed, own = basis.fixed_magnitude(view.f), view.response.designed.amplitude(basis.designed.fold(view.f)[0])
    shift = round(float(_db(np.array(basis.fixed_gain))))
    shift *= abs(shift) > UNIT_GAIN_DB
    lines, top = [], -np.inf
    for name, gain, offset, colour in (("prefilter", fixed, -shift, "C1"), ("designed filter", own, shift, "C2")):
        label = name + f" {offset:+d} dB" * bool(offset)
        lines += ax.plot(view.f, _db(gain) + offset, color=colour, linewidth=0.7, alpha=0.7, zorder=1.5, label=label)
        top = max(top, float(_db(gain).max()) + offset)
    chain = next(line for line in ax.get_lines() if line.get_color() == view.colour)
    ax.legend(
        [chain, *lines], ["chain", *(str(line.get_label()) for line in lines)], fontsize="small", loc="upper right"
    )
    return top


def _passband(ax: Axes, views: list[View]) -> None:
    _draw_magnitudes(ax, views)
    first = views[0]
    f = first.f[first.passbands()]
    levels = [_db(view.gain(f)) for view in views]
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
    if ax.get_xscale() == "linear":  # a narrow band's labels are long
        ax.locator_params(axis="x", nbins=6)


def _error(ax: Axes, views: list[View]) -> None:
    for view in views:
        extremal = view.extremal
        bands = [band for measure in view.model.measures for band in measure.deviations]
        for index, band in enumerate(bands or view.model.deviations):
            f = band.domain.frequencies(sites := view.sites(band.domain))
            error = np.broadcast_to(band.error(view.response, sites), f.shape)
            error = np.abs(error) if np.iscomplexobj(error) else error
            view.line(ax, f, error, label=None if index else view.label, marker="." if len(f) == 1 else "")
            marked = extremal[(extremal >= band.domain.lo) & (extremal <= band.domain.hi)]
            if f.size and len(extremal) <= 4 * MOST_STEMS:
                heights = np.interp(marked, f, error)
                own = np.abs(heights) > (view.design.report[0].achieved or 0) / 2  # an edge may be the next band's peak
                ax.plot(marked[own], heights[own], "o", color=view.colour, markersize=3)
    first = views[0].design
    alternates = (first.alternations or 0) > 1 and len(views) == 1 and views[0].extremal.size
    count = f": {first.alternations} alternations" if alternates else ""
    ax.set(title=f"Error{count}", ylabel="weighted error" if first.problem.minimize else "error / tolerance")
    ax.set_xlim(views[0].f[0], views[0].f[-1])


def _sequence(ax: Axes, views: list[View], transform: Callable[[Array], Array]) -> None:
    for view in views:
        values = transform(view.taps)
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


def _taps(ax: Axes, views: list[View]) -> None:
    _sequence(ax, views, np.asarray)
    ax.set_title("Taps")
    if len(views) == 1 and np.iscomplexobj(views[0].taps):
        ax.legend(ax.get_lines()[:2], ["real", "imaginary"], fontsize="small")


def _step(ax: Axes, views: list[View]) -> None:
    _sequence(ax, views, np.cumsum)
    ramp = np.arange(1.0, len(views[0].taps) + 1)
    for condition in views[0].model.conditions:
        if isinstance(condition, TapBounds) and np.array_equal(condition.form.transform(ramp), np.cumsum(ramp)):
            for bound in (condition.lower, condition.upper):
                ax.plot(ramp - 1, np.where(np.isfinite(bound), bound, np.nan), "k--", linewidth=0.7)
    ax.set_title("Step response")


def _delay(ax: Axes, views: list[View]) -> None:
    for view in views:
        view.line(ax, view.f, np.where(view.passbands(), view.delay(view.f).round(9), np.nan))
    low, high = ax.get_ylim()
    ax.set(title="Group delay in the passbands", ylabel="samples", ylim=(min(low, high - 1), max(high, low + 1)))


def _zeros(ax: Axes, views: list[View]) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 400))
    ax.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
    reach = 1.0
    for view in views:
        if len(view.taps) > MOST_ZEROS:
            raise SpecificationError(f"the zeros panel takes up to {MOST_ZEROS} taps; leave it out.")
        zeros = np.roots(view.taps)
        view.line(ax, zeros.real, zeros.imag, linestyle="", marker="o", fillstyle="none", markersize=4)
        reach = max(reach, np.abs(zeros[np.abs(zeros) < 3]).max(initial=0))
    limits = (-1.1 * reach, 1.1 * reach)
    ax.set(title="Zeros", xlabel="real", ylabel="imaginary", xlim=limits, ylim=limits, aspect="equal")


FREQUENCY_PANELS = {"magnitude": _magnitude, "passband": _passband, "error": _error, "delay": _delay}
PANELS = FREQUENCY_PANELS | {"taps": _taps, "step": _step, "zeros": _zeros}
