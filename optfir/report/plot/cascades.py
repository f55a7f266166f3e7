"""The figure of a chain of filters."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optfir.numerics.spectrum import ComplexSpectrum
from optfir.report.plot.figures import literal, plot_designs
from optfir.report.plot.view import FLOOR

FAINT = 0.3  # the opacity of a stage's images, past the Nyquist frequency of the rate that it runs at
HEADROOM_DB = 5


def plot_cascade(cascade: Any, equivalent: Any, ax: Axes | None, log_frequency: bool) -> Figure:
    """See `Cascade.plot`. `equivalent` is the chain as one design."""
    if ax:
        figure = plot_designs([equivalent], "magnitude", ax, ["chain"], log_frequency)
        _draw_stages(ax, cascade, np.asarray(ax.get_lines()[0].get_xdata()))
        return figure
    figure, axes = plt.subplot_mosaic(
        [["stages", "stages"], ["magnitude", "passband"]], figsize=(10.5, 6.5), layout="constrained"
    )
    for panel in ("magnitude", "passband"):
        plot_designs([equivalent], panel, axes[panel], None, log_frequency)
    top, chain = axes["stages"], axes["magnitude"]
    top.set(title="Stages", xlabel=chain.get_xlabel(), ylabel="dB", xscale=chain.get_xscale())
    top.set(xlim=chain.get_xlim(), ylim=chain.get_ylim())
    top.xaxis.set_major_formatter(chain.xaxis.get_major_formatter())
    top.grid(alpha=0.3)
    _draw_stages(top, cascade, np.asarray(chain.get_lines()[0].get_xdata()))
    chain.set_title("The chain")
    figure.suptitle(literal(cascade._title()) + ("" if cascade.ok else ": NOT ok"))
    return figure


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
