"""A cap on the gain wherever no band speaks."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from tests import measure

CAP = of.TransitionBound()
HILBERT = of.Problem(
    201, minimize=of.PeakError(of.Band(300, 2_700, gain=-1)), structure=of.LinearPhase(antisymmetric=True), fs=48_000
)
DE_EMPHASIS = of.Problem(
    fs=12_000,
    subject_to=[
        of.StopbandBound(0, 250, attenuation_db=40),
        of.PassbandRipple(400, 3_000, ripple_db=0.5, gain=lambda f: 1000 / f),
        of.StopbandBound(3_500, 6_000, attenuation_db=60),
    ],
)
BANDPASS = [of.StopbandBound(0, 0.28, 0.01), of.PassbandRipple(0.32, 0.5, 0.01), of.StopbandBound(0.7, 1, 0.01)]


def peak(design, lo, hi):
    return measure.magnitude(design.taps, np.linspace(lo, hi, 4_000), design.fs).max()


def caps(problem):
    """The (lo, hi, level) of each range that the last term bounds."""
    model = problem.add(CAP)._model()
    return [(c.form.lo, c.form.hi, c.form.upper) for c in model.conditions if c.entry is model.entries[-1]]


def test_the_warning_suggests_it_and_it_tames_a_hilbert_transformer():
    with pytest.warns(of.DesignWarning, match=r"Add TransitionBound\(\)"):
        assert peak(HILBERT.solve(), 0, 24_000) > 1e6
    design = HILBERT.add(CAP).solve()
    assert measure.objective(design.taps, HILBERT) == pytest.approx(5.011e-3, rel=1e-3)
    assert max(peak(design, 0, 300), peak(design, 2_700, 24_000)) <= 1
    row = design.report["TransitionBound"]
    assert (row.required, row.binds, design.report.warnings) == (1, True, ()) and row.price > 0


@pytest.mark.parametrize(
    ("minimize", "terms", "expected"),
    [
        (None, BANDPASS, [(0.28, 0.32, 1.01), (0.5, 0.7, 1.01)]),
        # The gain at the edge counts, and each range has its own level.
        (None, [of.PassbandRipple(0.2, 0.6, 0.1, gain=(-3, -1))], [(0, 0.2, 3.1), (0.6, 1, 1.1)]),
        (
            None,
            [*BANDPASS[:2], of.StopbandBound(0.7, 0.9, 1e-3)],
            [(0.28, 0.32, 1.01), (0.5, 0.7, 1.01), (0.9, 1, 1e-3)],
        ),
        # An objective's stopband asks for 0, which as a cap would leave no filter.
        (of.SquaredError(of.Band(0, 0.3, 2), of.Band(0.4, 0.9, 0)), [], [(0.3, 0.4, 2), (0.9, 1, 2)]),
        (of.PeakError(*measure.LOWPASS), [of.PassbandRipple(0, 0.3, 0.02)], [(0.3, 0.4, 1.02)]),
        (None, [of.PeakError(*measure.LOWPASS) <= 0.05], [(0.3, 0.4, 1.05)]),
        (None, [of.SquaredError(*measure.LOWPASS) <= 0.05], [(0.3, 0.4, 1)]),
        (None, [of.Gain(0, 5), of.StopbandBound(0.4, 1, 0.01), of.Monotone(0, 0.4)], [(0, 0.4, 5)]),
        (None, [of.Nyquist(4), of.StopbandBound(0.4, 1, 0.01)], [(0, 0.4, 1)]),
        (None, [of.Mask(0, 0.3, -1.1, -0.9), of.Mask(0.4, 1, -0.1, 0.1)], [(0.3, 0.4, 1.1)]),
        (None, [of.Mask(0, 0.3, lower=0.9), of.Mask(0, 1, upper=1.2), BANDPASS[2]], [(0.3, 0.7, 1.2)]),
        (None, [of.OnBand(0, 0.3, lambda fir, f: cp.abs(fir.amplitude(f) - 1) <= 0.1), BANDPASS[2]], [(0.3, 0.7, 1)]),
        (of.PeakError(of.Points(np.r_[0:0.3:31j, 0.5:1:51j], lambda f: 2.0 * (f < 0.4))), [], [(0.3, 0.5, 2)]),
        (of.PeakError(*measure.LOWPASS, of.Band(0.3, 0.4, 7, weight=0)), [], [(0.3, 0.4, 1)]),
        (None, [*BANDPASS, of.Mask(0, 1, -2, 2)], []),
    ],
)
def test_the_ranges_and_their_levels(minimize, terms, expected):
    found = caps(of.Problem(31, minimize=minimize, subject_to=terms))
    assert np.ravel(found).tolist() == pytest.approx(np.ravel(expected).tolist())


def test_with_complex_taps_the_range_runs_round_nyquist():
    terms = [of.StopbandBound(-0.8, 0.2, 0.01), of.PassbandRipple(0.4, 1, 0.01)]
    problem = of.Problem(31, subject_to=terms, structure=of.FreePhase(complex_taps=True))
    assert caps(problem) == [(-1, -0.8, 1.01), (0.2, 0.4, 1.01)]


@pytest.mark.parametrize("structure", [of.LinearPhase(), of.FreePhase(), of.MinimumPhase()])
@pytest.mark.parametrize(("delta", "level"), [(None, 1.01), (1.5, 1.5)])
def test_it_is_a_hard_mask_outside_the_margin(structure, delta, level):
    problem = of.Problem(111, subject_to=BANDPASS, structure=structure)
    design = problem.add(of.TransitionBound(delta)).solve()
    lower = -level if structure == of.LinearPhase() else None
    masked = problem.add(of.Mask(0.28, 0.32, lower, level), of.Mask(0.5, 0.7, lower, level)).solve()
    measure.assert_meets(design.taps, masked.problem)
    assert design.objective == pytest.approx(masked.objective, rel=2e-4)


def test_it_follows_a_moving_edge_and_leaves_the_estimate_alone():
    problem = of.Problem(111, subject_to=[*BANDPASS, CAP])
    design = of.minimum_transition(problem)
    assert design.problem.subject_to[2].lo < 0.7
    assert peak(design, 0, 1) <= 1.01
    first = [of.minimum_order(p).trace.trials[0].value for p in (measure.MASK_48K, measure.MASK_48K.add(CAP))]
    assert first[0] == first[1]


def test_on_a_grid_the_ranges_still_end_at_the_bands():
    problem = of.Problem(31, minimize=of.PeakError(*measure.LOWPASS), subject_to=of.TransitionBound(0.9))
    plain, taps = problem.to_cvxpy(np.linspace(0.001, 0.999, 500))
    plain.solve(cp.CLARABEL)
    assert measure.magnitude(taps.value, np.arange(0.301, 0.4, 0.002)).max() == pytest.approx(0.9, abs=1e-6)


def test_check_finds_the_overshoot_in_anyones_taps():
    with pytest.warns(of.DesignWarning):
        wild = DE_EMPHASIS.replace(numtaps=170).solve()
    row = DE_EMPHASIS.add(CAP).check(wild.taps)["TransitionBound"]
    assert not row.ok and row.achieved == pytest.approx(peak(wild, 3_000, 3_500), rel=1e-5)


def test_minimum_order_caps_a_peak_that_saves_no_taps():
    design = of.minimum_order(DE_EMPHASIS)
    assert design.numtaps == design.trace.value == 170
    measure.assert_meets(design.taps, DE_EMPHASIS)
    assert peak(design, 0, 6_000) <= 2.5 * 10 ** (0.25 / 20)
    assert "TransitionBound() was added" in design.report.notes[-1] and design.problem.subject_to[-1] == CAP
    assert not design.report.warnings


def test_minimum_order_adds_nothing_where_there_is_no_peak_or_the_user_has_chosen():
    lax = of.Problem(subject_to=[*BANDPASS, of.TransitionBound(1.9)])
    aimed = lax.replace(minimize=of.SquaredError(of.Band(0.7, 1, 0)), subject_to=[*BANDPASS, of.Mask(0.5, 0.7, -2, 2)])
    pulse = of.Problem(subject_to=[of.Nyquist(4), of.StopbandBound(0.35, 1, 0.01)])
    for problem in (measure.MASK_48K, lax, aimed, pulse):
        design = of.minimum_order(problem)
        assert design.problem.subject_to == problem.subject_to and not design.report.notes


def test_minimum_order_keeps_a_peak_that_saves_taps():
    with pytest.warns(of.DesignWarning, match="TransitionBound"):
        design = of.minimum_order(HILBERT.replace(minimize=None, subject_to=of.PassbandRipple(3e3, 9e3, 1e-3)))
    assert len(design.problem.subject_to) == 1
    assert of.minimum_order(design.problem.add(CAP)).numtaps > design.numtaps


@pytest.mark.parametrize("delta", [0, -3, np.nan, "1", (1, 2)])
def test_a_bad_delta_is_refused(delta):
    with pytest.raises(of.SpecificationError, match="TransitionBound: delta"):
        of.TransitionBound(delta)


def test_a_search_for_the_constraints_alone_still_sees_the_objectives_bands():
    problem = of.Problem(
        minimize=of.PeakError(of.Band(0, 0.3)), subject_to=[of.Gain(0, 1), *BANDPASS[2:], of.TransitionBound(0.9)]
    )
    design = of.minimum_order(problem)
    measure.assert_meets(design.taps, problem.replace(subject_to=problem.subject_to[:2]))
    assert peak(design, 0.3, 0.7) <= 0.9
