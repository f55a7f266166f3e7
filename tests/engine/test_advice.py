"""Slips that are natural to make, and that would otherwise give a useless filter quietly, or a long wait."""

import numpy as np
import pytest

import optfir as of
from tests import measure

PASSBAND = of.PassbandRipple(0, 6e3, ripple_db=0.1)
STOPBAND = of.StopbandBound(10e3, 24e3, attenuation_db=60)
FROM_ABOVE = of.Mask(10e3, 24e3, upper=1e-3)


def spec(*terms, numtaps=None, **fields):
    return of.Problem(numtaps, subject_to=terms, fs=48e3, **fields)


@pytest.mark.parametrize(
    "terms",
    [
        [PASSBAND, of.Mask(10e3, 12e3, upper=1e-3), of.StopbandBound(12e3, 24e3, attenuation_db=80)],
        [PASSBAND, FROM_ABOVE, of.Mask(6e3, 24e3, lower=-1, upper=1)],
    ],
)
def test_a_bound_from_above_alone_warns_when_the_magnitude_exceeds_it(terms):
    with pytest.warns(of.DesignWarning, match="signed amplitude.*lower=-upper"):
        design = of.minimum_order(spec(*terms))
    assert measure.magnitude(design.taps, np.linspace(10e3, 12e3, 500), 48e3).max() > 2e-3
    assert "signed amplitude" in spec(*terms).check(design.taps).warnings[0]


@pytest.mark.parametrize(
    "problem",
    [
        spec(PASSBAND, STOPBAND, of.Mask(0, 24e3, upper=1.003), numtaps=41),
        spec(PASSBAND, FROM_ABOVE, of.Mask(10e3, 24e3, lower=-0.01), numtaps=31),
        spec(PASSBAND, FROM_ABOVE, numtaps=41, structure=of.MinimumPhase()),
        spec(PASSBAND, STOPBAND, of.StopbandBound(6e3, 10e3, 2), numtaps=41),
        spec(STOPBAND, of.StopbandBound(6e3, 10e3, 1), numtaps=41, minimize=of.PeakError(of.Band(0, 6e3))),
        spec(of.Mask(0, 6e3, -1.01, -0.99), STOPBAND, numtaps=41),
    ],
)
def test_deliberate_bounds_draw_no_warning(problem):
    design = problem.solve()
    measure.assert_meets(design.taps, problem)
    assert not design.report.warnings


@pytest.mark.parametrize(
    ("terms", "hint"),
    [
        ([PASSBAND, of.StopbandBound(10e3, 24e3, 60)], "attenuation_db=60"),
        ([of.PassbandRipple(0, 6e3, 1), STOPBAND], "ripple_db=1"),
        ([of.PassbandRipple(0, 6e3, 3), STOPBAND], "ripple_db=3"),
        ([PASSBAND, of.Mask(10e3, 24e3, upper=-60)], "bounds are linear"),
        ([of.Mask(0, 6e3, lower=-0.1, upper=0.1), STOPBAND], "all but zero"),
        ([STOPBAND], "all but zero"),
    ],
)
def test_decibels_given_as_linear_values_and_a_forgotten_passband(terms, hint):
    with pytest.warns(of.DesignWarning) as caught:
        of.minimum_order(spec(*terms))
    assert any(hint in str(warning.message) for warning in caught)


DEEP = spec(PASSBAND, of.StopbandBound(10e3, 24e3, attenuation_db=160), structure=of.MinimumPhase())


@pytest.mark.parametrize(
    ("problem", "hint"),
    [
        (spec(of.PassbandRipple(0, 6, 0.01), of.StopbandBound(10, 24, 0.001)), "units of fs"),
        (spec(of.PassbandRipple(0, 0.3, 0.01), of.StopbandBound(0.4, 1, 0.001)), "units of fs"),
        (spec(PASSBAND, of.StopbandBound(10e3, 24e3, attenuation_db=400)), "400 dB.*280 dB"),
        (DEEP.add(of.Monotone(0, 6e3)), "140 dB"),
        (DEEP.add(of.StopbandBound(20e3, 24e3, attenuation_db=400)), "400 dB.*280 dB"),
    ],
)
def test_a_search_that_would_come_to_nothing_is_refused(problem, hint):
    with pytest.raises(of.SpecificationError, match=hint):
        of.minimum_order(problem)


def test_a_stopband_that_slopes_in_decibels(tmp_path):
    design = of.minimum_order(spec(PASSBAND, of.StopbandBound(10e3, 24e3, attenuation_db=(50, 90))))
    f = np.linspace(10e3, 24e3, 20_000)
    room = -20 * np.log10(measure.magnitude(design.taps, f, 48e3) + 1e-300) - np.linspace(50, 90, len(f))
    assert 0 <= room.min() < 3
    of.save(design, tmp_path / "sloped.json")
    assert of.load(tmp_path / "sloped.json").problem == design.problem


def test_small_taps_are_told_of_their_unused_top_bits():
    problem = of.Problem(41, subject_to=[of.PassbandRipple(0, 0.03, 0.05), of.StopbandBound(0.17, 1, 0.01)])
    design = problem.solve()
    fixed = of.quantize(design, 12, time_limit=0.3)
    assert 128 <= np.abs(fixed.integers).max() < 256
    assert "also fit 9 bits, with fraction_bits=11" in str(fixed)
    with pytest.raises((of.InfeasibleError, of.SolverError), match="fraction_bits=8"):
        of.quantize(design, 6, time_limit=0.3)


@pytest.mark.parametrize("format", ["c", "cmsis", "coe"])
def test_exported_taps_that_miss_say_so(tmp_path, format):
    design = spec(PASSBAND, STOPBAND, numtaps=33, structure=of.MinimumPhase()).solve()
    with pytest.warns(of.DesignWarning, match=r"dB\) against"):
        coarse = of.quantize(design, 8)
    for taps, marked in ((design, False), (coarse, True)):
        of.export(taps, tmp_path / "taps", format)
        assert ("NOT ok" in (tmp_path / "taps").read_text()) == marked


def test_a_path_given_to_plot_points_to_savefig():
    with pytest.raises(of.SpecificationError, match="savefig"):
        spec(PASSBAND, STOPBAND, numtaps=41).solve().plot("figure.png")


@pytest.mark.parametrize(
    ("scale", "structure"),
    [
        (of.Custom(lambda fir: fir.autocorrelation[0] == 1), of.MinimumPhase()),
        (of.Custom(lambda fir: fir.taps[16] == 1), of.LinearPhase()),
        (of.LinearConstraint(np.eye(33)[16], 1, 1), of.LinearPhase()),
    ],
)
def test_a_windows_main_lobe_is_no_stray_gain(scale, structure):
    design = of.Problem(33, minimize=of.SquaredError(of.Band(0.1, 1, 0)), subject_to=scale, structure=structure).solve()
    assert abs(design.taps.sum()) > 2 and not design.report.warnings
