"""Least squares behind fixed filters, from Toeplitz normal equations."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import optfir as of


def room(length):
    echoes = np.random.default_rng(0).normal(size=length) * np.exp(-7 * np.arange(length) / length)
    return np.r_[1, 5 / np.sqrt(length) * echoes[1:]]


def inversion(numtaps, length, band):
    prefilter, structure = of.Prefilter(room(length)), of.FreePhase(delay=numtaps // 2)
    return of.Problem(numtaps, minimize=of.SquaredError(band), structure=structure, prefilter=prefilter)


@pytest.mark.parametrize(("numtaps", "length"), [(300, 500), (16_384, 12_000)])
def test_a_room_is_inverted_as_by_wieners_equations(numtaps, length):
    fixed, pulse = room(length), np.eye(1, numtaps + length - 1, numtaps // 2)[0]
    lags = scipy.signal.correlate(np.r_[fixed, np.zeros(numtaps - 1)], fixed, "valid")
    wiener = scipy.linalg.solve_toeplitz(lags, scipy.signal.correlate(pulse, fixed, "valid"))
    design = inversion(numtaps, length, of.Band(0, 1)).solve()
    assert design.taps == pytest.approx(wiener, abs=1e-8) and not design.report.notes
    assert design.objective == pytest.approx(np.sum((scipy.signal.convolve(fixed, wiener) - pulse) ** 2), rel=1e-8)


@pytest.mark.filterwarnings("ignore:The gain reaches")
def test_a_long_inverse_over_part_of_the_band_says_what_its_bound_covers():
    problem = inversion(1500, 1000, of.Band(0.01, 0.8))
    design = problem.solve()
    assert design.objective < problem.check(inversion(1500, 1000, of.Band(0, 1)).solve().taps).objective
    assert "lower bound covers" in design.report.notes[0]


@pytest.mark.parametrize(
    "structure", [of.LinearPhase(), of.LinearPhase(True), of.LinearPhase(complex_taps=True), of.FreePhase(20.5, True)]
)
@pytest.mark.parametrize("fixed", [[1, 3, 3, 1], [1, 2, 0, -2, -1]])
def test_a_decimating_chain_agrees_with_the_general_step(structure, fixed):
    lowest = -1 if structure.complex_taps else 0
    bands = of.Band(lowest, 0.03, 0), of.Band(0.1, 0.2, (1, 2)), of.Band(0.27, 1, 0, 3)
    problem = of.Problem(
        16,
        minimize=of.SquaredError(*bands),
        subject_to=of.Gain(0.15, 1.5),
        structure=structure,
        prefilter=of.Prefilter(fixed, 3),
    )
    design = problem.solve()
    assert design.report.steps == ("least squares",)
    assert design.objective == pytest.approx(problem.solve(solver="CLARABEL").objective, rel=1e-4)


@pytest.mark.parametrize(("numtaps", "length"), [(200, 300), (16_384, 12_000)])
def test_one_inverse_for_several_seats_solves_the_sum_of_their_equations(numtaps, length):
    seats, inverse = [room(length - 50 * seat) for seat in range(3)], of.Filter(numtaps, of.FreePhase(numtaps // 2))
    error = sum(of.SquaredError(of.Band(0, 1)).on(of.Fixed(seat) * inverse) for seat in seats)
    design, padding = of.Problem(minimize=error).solve(), np.zeros(numtaps - 1)
    lags = sum(scipy.signal.correlate(np.r_[seat, padding], seat, "valid") for seat in seats)
    right = sum(np.r_[np.r_[seat, padding][numtaps // 2 :: -1], padding][:numtaps] for seat in seats)
    assert design[inverse].taps == pytest.approx(scipy.linalg.solve_toeplitz(lags, right), abs=1e-8)
    assert design.report.steps == ("least squares",) and not design.report.notes and "SquaredError" in str(design)


@pytest.mark.filterwarnings("ignore:The gain")
def test_a_long_inverse_with_a_null_is_the_same_behind_fixed_as_after_a_prefilter():
    problem, inverse = inversion(16_384, 3000, of.Band(0, 0.9)), of.Filter(16_384, of.FreePhase(8192))
    error = problem.minimize.on(of.Fixed(room(3000)) * inverse)
    design = of.Problem(minimize=error, subject_to=of.Null(1).on(inverse)).solve()
    assert abs(np.polyval(design[inverse].taps, -1)) < 1e-12 * np.abs(design[inverse].taps).sum()
    assert design.objective == pytest.approx(problem.add(of.Null(1)).solve().objective, rel=1e-4)
