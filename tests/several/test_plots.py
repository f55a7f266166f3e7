import numpy as np
import pytest

import optfir as of
from tests.several.examples import HIGH, LOW, MID, SMALL, farrow, farrow_errors, response

DESIGN = SMALL.solve()


def assert_draws(line, expected):
    f, decibels = line.get_data()
    np.testing.assert_allclose(10 ** (decibels / 20), np.abs(expected(f)), atol=1e-9)


def test_each_filter_and_expression_is_drawn_with_its_limits():
    together, taps, *each = DESIGN.plot().axes
    assert [text.get_text() for text in together.get_legend().get_texts()] == ["low", "mid", "1 - low - mid"]
    assert np.array_equal(taps.get_lines()[1].get_ydata(), DESIGN[MID].taps)
    assert [len(ax.collections) for ax in each] == [2, 4, 2]
    for ax, branch in zip(each, (LOW, MID, HIGH), strict=True):
        assert_draws(ax.get_lines()[0], lambda f, branch=branch: response(DESIGN[branch].taps, f))


def test_any_expression_is_drawn_though_it_has_no_taps():
    driven = of.Fixed(lambda f: 1 / (1 + 3j * f)) * LOW
    figure = DESIGN.plot(driven, "mid")
    assert_draws(figure.axes[0].get_lines()[0], lambda f: response(DESIGN[LOW].taps, f) / (1 + 3j * f))
    with pytest.raises(of.SpecificationError, match="has no taps"):
        DESIGN.plot(driven, panels="zeros")
    with pytest.raises(of.SpecificationError, match=r"expressions of low, mid.*savefig"):
        DESIGN.plot("picture.png")
    with pytest.raises(of.SpecificationError, match="draws a ForAll"):
        DESIGN.plot(panels="parameter")


def test_the_error_is_drawn_over_frequency_and_the_parameter():
    problem, parts = farrow(5, 1, 0.3)
    design = problem.solve()
    ax, row = design.plot(panels="parameter").axes[0], design.report[0]
    drawn = ax.collections[0].get_array()
    expected = farrow_errors(
        [design[part].taps for part in parts], 0.3, np.linspace(-0.5, 0.5, len(drawn)), drawn.shape[1]
    )
    np.testing.assert_allclose(drawn, expected, atol=0.01 * design.objective)
    ((f, d),) = ax.get_lines()[0].get_xydata()
    assert (f, abs(d)) == pytest.approx((row.frequency, abs(row.parameter)), abs=1e-3)


@pytest.mark.long
def test_a_plain_problem_gets_that_panel_too():
    drifting = of.ForAll(0, 0.1, lambda p: [of.StopbandBound(0.5 + p, 0.8 + p, 0.1), of.Gain(0, 1)])
    figure = of.Problem(9, subject_to=[of.PassbandRipple(0, 0.2, 0.1), drifting]).solve().plot()
    assert [ax.get_ylabel() for ax in figure.axes[4:6]] == ["p", "excess over the bound"]
    assert len(figure.axes[0].collections) == 4
