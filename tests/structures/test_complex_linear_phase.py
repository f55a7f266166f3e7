"""Conjugate-symmetric taps."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import optfir as of
from tests import measure

COMPLEX = of.LinearPhase(complex_taps=True)
BANDS = (of.Band(-1, 0.1, 0, 3), of.Band(0.2, 0.5), of.Band(0.65, 1, 0))
SPEC = of.Problem(
    subject_to=[of.StopbandBound(-1, 0.1, 0.01), of.PassbandRipple(0.25, 0.5, 0.02), of.StopbandBound(0.7, 1, 0.01)],
    structure=COMPLEX,
)


def least_peak(numtaps, bands):
    """The minimax error of any sum of sines and cosines, on a fine grid."""
    offsets, rows, right = np.arange(numtaps // 2, numtaps) - (numtaps - 1) / 2, [], []
    for band in bands:
        angles = np.pi * np.outer(np.linspace(band.lo, band.hi, int(900 * (band.hi - band.lo))), offsets)
        for side in (band.weight, -band.weight):
            rows.append(np.c_[side * np.cos(angles), side * np.sin(angles), -np.ones(len(angles))])
            right.append(np.full(len(angles), side * band.gain))
    cost = np.eye(rows[0].shape[1])[-1]
    return scipy.optimize.linprog(cost, np.vstack(rows), np.concatenate(right), bounds=(None, None)).fun


@pytest.mark.parametrize("numtaps", [1, 2, 20, 21])
def test_unequal_transitions_reach_the_optimum_of_a_linear_programme(numtaps):
    least = least_peak(numtaps, BANDS)
    for structure, mirror in (COMPLEX, 1), (of.LinearPhase(True, True), -1), (of.FreePhase(complex_taps=True), 1):
        problem = of.Problem(numtaps, minimize=of.PeakError(*BANDS), structure=structure)
        design = problem.solve()
        assert np.array_equal(design.taps, mirror * design.taps[::-1].conj())
        assert measure.objective(design.taps, problem) == pytest.approx(least, rel=3e-4)
        assert problem.check(design.taps).objective == pytest.approx(design.objective, rel=1e-9)


@pytest.mark.parametrize("antisymmetric", [False, True])
@pytest.mark.parametrize("numtaps", [6, 7])
def test_rows_and_response_agree_with_direct_sums(numtaps, antisymmetric):
    problem = of.Problem(structure=of.LinearPhase(antisymmetric, complex_taps=True))
    basis, rng = problem.structure.basis(numtaps, 2.0), np.random.default_rng(0)
    unknowns, f = rng.normal(size=numtaps), np.r_[-1, 0, 1, rng.uniform(-3, 3, 9)]
    for derivative in range(4):
        direct = measure.amplitude(basis.kernel(unknowns), f, problem, derivative)
        assert basis.rows(f, derivative) @ unknowns == pytest.approx(direct, abs=1e-11)
        assert basis.response(unknowns).linear(f, derivative) == pytest.approx(direct, abs=1e-11)


@pytest.mark.parametrize("kind", [of.PeakError, of.SquaredError])
def test_free_phase_loses_nothing_by_the_symmetry(kind):
    terms = [of.Mask(-1, -0.5, upper=(1e-3, 4e-3)), of.Null(-0.3), of.Gain(0.3, 1), of.SquaredError(BANDS[2]) <= 1e-4]
    problem = of.Problem(24, minimize=kind(*BANDS), subject_to=terms, structure=of.FreePhase(complex_taps=True))
    design = problem.solve()
    measure.assert_meets(design.taps, problem.replace(subject_to=terms[:3]))
    assert design.ok and np.array_equal(design.taps, design.taps[::-1].conj())
    assert design.objective == pytest.approx(problem.solve(solver="CLARABEL").objective, rel=2e-4)


def test_free_phase_keeps_its_freedom_for_a_complex_target():
    band = of.Band(0.2, 0.5, lambda f: np.exp(2j * np.pi * f))
    problem = of.Problem(31, minimize=of.PeakError(BANDS[0], band, BANDS[2]), structure=of.FreePhase(complex_taps=True))
    assert measure.objective(problem.solve().taps, problem) < 0.1


def test_a_signed_mask_and_a_users_term_hold():
    terms = [of.Mask(-1, 0.1, lower=0, upper=0.02), of.Custom(lambda fir: cp.abs(fir.taps) <= 0.2)]
    problem = of.Problem(31, minimize=of.PeakError(*BANDS), subject_to=terms, structure=COMPLEX)
    taps = problem.solve().taps
    measure.assert_meets(taps, problem.replace(subject_to=terms[0]))
    assert np.abs(taps).max() == pytest.approx(0.2, rel=1e-3) and np.abs(taps).max() <= 0.2


def test_the_shortest_is_found_and_survives_a_file(tmp_path):
    design = of.minimum_order(SPEC)
    measure.assert_meets(design.taps, SPEC)
    bands = [of.Band(t.lo, t.hi, getattr(t, "gain", 0), 1 / t.tolerance) for t in SPEC.subject_to]
    assert least_peak(design.numtaps - 1, bands) > 1
    of.save(design, tmp_path / "a.json")
    loaded = of.load(tmp_path / "a.json")
    assert loaded.problem.structure == COMPLEX and np.array_equal(loaded.taps, design.taps)
    assert of.compare(SPEC)[0]["order"] == design.numtaps - 1


def test_quantized_taps_keep_the_symmetry_and_beat_rounding():
    problem = of.Problem(9, minimize=of.PeakError(*BANDS), structure=COMPLEX)
    design = problem.solve()
    taps = of.quantize(design, 6).taps
    assert np.array_equal(taps, taps[::-1].conj()) and np.array_equal(taps * 32, np.rint(taps * 32))
    assert measure.objective(taps, problem) < measure.objective(np.rint(design.taps * 32) / 32, problem)


@pytest.mark.long
@pytest.mark.parametrize("structure", [COMPLEX, of.FreePhase(complex_taps=True)])
def test_a_receivers_bandpass_is_as_good_as_a_shifted_lowpass(structure):
    bands = of.Band(-24_000, 50, 0, 100), of.Band(150, 3000), of.Band(3100, 24_000, 0, 100)
    problem = of.Problem(2048, minimize=of.PeakError(*bands), structure=structure, fs=48_000)
    lowpass = of.Problem(2048, minimize=of.PeakError(of.Band(0, 1425), of.Band(1525, 24_000, 0, 100)), fs=48_000)
    assert measure.objective(problem.solve().taps, problem) == pytest.approx(lowpass.solve().objective, rel=2e-4)
