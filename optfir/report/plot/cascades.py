"""The figure of a chain of filters."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optfir.numerics.spectrum import ComplexSpectrum
from optfir.report.plot.figures import literal, plot_designs
from optfir.report.plot.panels import MISS, SHADE
from optfir.report.plot.view import FLOOR, MOST_POINTS

FAINT = 0.3  # the opacity of a stage's images, past the Nyquist frequency of the rate that it runs at
HEADROOM_DB = 5
DEPTH_DB = 40  # shown under the limit on a resampler's distortion
SHOWN_RATES = 2  # times the higher rate: the most of the frequency axis that is shown
POINTS_PER_LOBE = 8


def plot_cascade(cascade: Any, equivalent: Any, ax: Axes | None, log_frequency: bool) -> Figure:
    """See `Cascade.plot`. `equivalent` is the chain as one design."""
    if ax:
        figure = plot_designs([equivalent], "magnitude", ax, ["chain"], log_frequency)
        if cascade.resampling:
            _draw_distortion(ax, cascade)
        _zoom(ax, cascade)
        _draw_stages(ax, cascade, np.asarray(ax.get_lines()[0].get_xdata()))
        return figure
    layout: Any = [["stages", "distortion" if cascade.resampling else "stages"], ["magnitude", "passband"]]
    figure, axes = plt.subplot_mosaic(layout, figsize=(10.5, 6.5), layout="constrained")
    for panel in ("magnitude", "passband"):
        plot_designs([equivalent], panel, axes[panel], None, log_frequency)
    top, chain = axes["stages"], axes["magnitude"]
    _zoom(chain, cascade)
    if panel_of_sum := axes.get("distortion"):
        _draw_distortion(panel_of_sum, cascade)
        _frame_distortion(panel_of_sum, cascade, chain)
    top.set(title="Stages", xlabel=chain.get_xlabel(), ylabel="dB", xscale=chain.get_xscale())
    top.set(xlim=chain.get_xlim(), ylim=chain.get_ylim())
    top.xaxis.set_major_formatter(chain.xaxis.get_major_formatter())
    top.grid(alpha=0.3)
    _draw_stages(top, cascade, np.asarray(chain.get_lines()[0].get_xdata()))
    chain.set_title("The chain")
    figure.suptitle(literal(cascade._title()) + ("" if cascade.ok else ": NOT ok"))
    return figure


def _zoom(ax: Axes, cascade: Any) -> None:
    """A fractional ratio's equivalent filter runs far above either rate, and only its first images matter."""
    ax.set_xlim(right=min(ax.get_xlim()[1], SHOWN_RATES * cascade.fs / min(cascade.up, cascade.down)))


def _draw_distortion(ax: Axes, cascade: Any) -> None:
    distortion = cascade.resampling.distortion(cascade.taps, cascade.fs, cascade.up, cascade.down)
    count = min(POINTS_PER_LOBE * len(cascade.taps) // cascade.up + 1000, MOST_POINTS)
    f = np.union1d(np.linspace(0, distortion.input_rate / 2, count), cascade.report[-1].frequency)
    level = 20 * np.log10(np.maximum(distortion(f), FLOOR))
    ax.plot(f, level, color="k", linewidth=0.8, label="images and aliases together")


def _frame_distortion(ax: Axes, cascade: Any, like: Axes) -> None:
    limit, row, top = -cascade.resampling.attenuation_db, cascade.report[-1], cascade.fs / cascade.up / 2
    ceiling = max(limit, -row.achieved_db) + 2 * HEADROOM_DB
    ax.axhspan(limit, ceiling, **SHADE)
    if not row.ok:
        ax.plot(row.frequency, -row.achieved_db, **MISS)
    ax.set(title="Images and aliases together", xlabel=f"input {like.get_xlabel()}", ylabel="dB")
    ax.set(xscale=like.get_xscale(), xlim=(min(like.get_xlim()[0], top / 10), top), ylim=(limit - DEPTH_DB, ceiling))
    ax.grid(alpha=0.3)


def _draw_stages(ax: Axes, cascade: Any, f: Any) -> None:
    bottom, top = ax.get_ylim()
    for number, (stage, slowing) in enumerate(cascade._placed(), 1):
        response = ComplexSpectrum(stage.taps, 0)(f * stage.stretch / cascade.fs)
        level, own = 20 * np.log10(np.maximum(np.abs(response), FLOOR)), f <= cascade.fs / 2 / slowing
        style: dict[str, Any] = {"color": f"C{1 + (number - 1) % 9}", "linewidth": 0.9}
        ax.plot(f[~own], level[~own], alpha=FAINT, zorder=1, **style)
        ax.plot(f[own], level[own], label=f"stage {number}: {len(stage.taps)} taps", **style)
        top = max(top, level.max() + HEADROOM_DB)
    ax.set_ylim(bottom, top)
    ax.legend(fontsize="small", loc="upper right")
