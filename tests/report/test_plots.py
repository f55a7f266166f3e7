import matplotlib.pyplot as plt
import numpy as np
import pytest

import optfir as of
from optfir.report.plot.panels import PANELS
from tests import measure
from tests.known import OPTIMA

DESIGN = of.minimum_order(measure.MASK_48K.replace(name=r"$\oops{$"))


@pytest.mark.parametrize("name", ["no_overshoot", "complex_multiband_11", "ls_notch", "capped_transition"])
def test_every_panel_draws(name):
    figure = OPTIMA[name][0].solve().plot(panels=list(PANELS))
    figure.canvas.draw()
    assert all(ax.get_lines() for ax in figure.axes)
    assert (figure.axes[0].get_xlim()[0] < 0) == name.startswith("complex")


def test_the_magnitude_is_drawn_in_the_users_units_with_its_mask():
    _, ax = plt.subplots()
    assert DESIGN.plot(ax=ax, log_frequency=True) is ax.figure
    f, decibels = ax.get_lines()[0].get_data()
    np.testing.assert_allclose(10 ** (decibels / 20), measure.magnitude(DESIGN.taps, f, 48_000), atol=1e-12)
    assert (ax.get_xlabel(), ax.get_xscale(), len(ax.collections)) == ("frequency (Hz)", "log", 4)


def test_misses_are_marked_and_designs_overlaid():
    with pytest.warns(of.DesignWarning):
        missing = of.classical.window(measure.MASK_48K, "hamming")
    figure = DESIGN.plot(missing, panels="magnitude")
    figure.canvas.draw()
    (marks,) = (line for line in figure.axes[0].get_lines() if line.get_marker() == "x")
    assert missing.report["StopbandBound"].frequency in marks.get_xdata()
    assert len(figure.axes[0].get_legend().get_texts()) == 2


def test_traces_and_sweeps_plot():
    assert sorted(x for line in DESIGN.trace.plot().axes[0].get_lines()[:2] for x in line.get_xdata()) == [34, 35, 36]
    rows = of.sweep(
        lambda db, stop: of.Problem(
            subject_to=[of.PassbandRipple(0, 0.3, 0.01), of.StopbandBound(stop, 1, attenuation_db=db)]
        ),
        {"db": [30, 40], "stop": [0.5, 0.6]},
    )
    assert [list(line.get_ydata()) for line in rows.plot().axes[0].get_lines()] == [
        [r["numtaps"] for r in rows[i::2]] for i in (0, 1)
    ]
