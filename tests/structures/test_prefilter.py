"""A fixed filter and a change of rate ahead of the designed filter. The chain is measured as one long filter."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal

import optfir as of
from optfir.numerics.spectrum import exponential_sums
from tests import measure

CIC = of.Prefilter.cic(8, stages=5)
SPEC = of.Problem(subject_to=[of.PassbandRipple(0, 0.02, 1e-3), of.StopbandBound(0.045, 1, 1e-4)], prefilter=CIC)
SHORT = of.Prefilter.cic(3, stages=3)
BANDS = of.Band(0, 0.08), of.Band(0.16, 1, 0)
STRUCTURES = [of.LinearPhase(), of.FreePhase(), of.FreePhase(delay=20), of.MinimumPhase()]


def chain(design):
    """The equivalent filter at the input rate, and the problem as it is for that filter."""
    problem, prefilter = design.problem, design.problem.prefilter
    stretched = np.zeros((design.numtaps - 1) * prefilter.decimation + 1, design.taps.dtype)
    stretched[:: prefilter.decimation] = design.taps
    taps, structure = np.convolve(prefilter.taps, stretched), problem.structure
    if isinstance(structure, of.LinearPhase):
        structure = of.LinearPhase(antisymmetric=bool(taps @ taps[::-1] < 0))
    return taps, problem.replace(prefilter=None, structure=structure)


def test_a_cic_filter_needs_40_taps_after_it():
    design = of.minimum_order(SPEC)
    assert design.numtaps == 40
    measure.assert_meets(*chain(design))


def test_the_cic_filter_has_the_textbook_response():
    f = np.linspace(0, 1, 101)
    assert measure.magnitude(CIC.taps, f) == pytest.approx(np.abs(np.sinc(4 * f) / np.sinc(f / 2)) ** 5, abs=1e-15)


@pytest.mark.parametrize("fixed", [[1, 3, 3, 1], [1, 2, 5, 2, 1], [1, 2, -2, -1], [2, 1, 0, -1, -2]])
@pytest.mark.parametrize("structure", [*STRUCTURES, of.LinearPhase(antisymmetric=True), of.FreePhase(7.3, True)])
@pytest.mark.parametrize("numtaps", [6, 7])
def test_rows_response_and_kernel_are_the_chains(fixed, structure, numtaps):
    rng, f = np.random.default_rng(numtaps), np.r_[np.linspace(0, 1, 31), 0.123]
    problem = of.Problem(numtaps, structure=structure, prefilter=of.Prefilter(fixed, 5))
    basis = problem._basis(numtaps)
    unknowns, amounts = rng.standard_normal(basis.size), rng.standard_normal(len(f))
    offsets, kernel = basis.delay - np.arange(basis.length), basis.kernel(unknowns)
    for derivative in range(4):
        exact = np.exp(1j * np.pi * np.outer(f, offsets)) @ (kernel * (1j * offsets) ** derivative)
        exact = pytest.approx(exact / 1j**basis.antisymmetric, abs=1e-12 * np.abs(exact).max())
        assert basis.rows(f, derivative) @ unknowns == exact
        assert basis.response(unknowns).linear(f, derivative) == exact
    gathered = basis.gather(exponential_sums(f / 2, amounts, basis.length, basis.delay))
    assert gathered == pytest.approx((amounts @ basis.rows(f)).real, abs=1e-10)
    assert basis.unknowns(kernel) == pytest.approx(unknowns)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("kind", [of.PeakError, of.SquaredError])
def test_every_structure_reaches_the_optimum_of_plain_cvxpy(structure, kind):
    problem = of.Problem(14, minimize=kind(*BANDS), subject_to=of.Gain(0, 1), structure=structure, prefilter=SHORT)
    design = problem.solve()
    taps, whole = chain(design)
    measure.assert_meets(taps, whole)
    assert measure.objective(taps, whole) == pytest.approx(design.objective, rel=1e-5)
    if isinstance(structure, of.MinimumPhase):  # in natural units, the power is too small for a stock solver
        assert design.objective == pytest.approx(problem.solve(solver="CLARABEL").objective, rel=2e-4)
    else:
        assert design.objective == pytest.approx(problem.to_cvxpy()[0].solve(cp.CLARABEL), rel=0.01)
    f = np.linspace(0, 1, 50)
    assert design.response(f) == pytest.approx(scipy.signal.freqz(taps, worN=f, fs=2)[1], abs=1e-13)


@pytest.mark.parametrize("scale", [1e-6, 8.0**5])
@pytest.mark.parametrize("structure", [of.LinearPhase(), of.MinimumPhase()])
def test_the_prefilters_gain_only_scales_the_taps(scale, structure):
    problem = of.Problem(15, minimize=of.PeakError(*BANDS), structure=structure, prefilter=SHORT)
    scaled = problem.replace(prefilter=of.Prefilter(scale * SHORT.taps, 3)).solve()
    assert scaled.objective == pytest.approx(problem.solve().objective, rel=2e-4)
    assert not scaled.report.warnings


@pytest.mark.parametrize("structure", [of.LinearPhase(), of.FreePhase(), of.MinimumPhase()])
def test_a_null_costs_nothing_where_the_prefilter_or_an_alias_has_it(structure):
    problem = of.Problem(15, minimize=of.PeakError(*BANDS), structure=structure, prefilter=SHORT).add(of.Null(0.2))
    design = problem.add(of.Null(2 / 3), of.Null(2 / 3 - 0.2), of.Null(2 / 3 + 0.2)).solve()
    measure.assert_meets(*chain(design))
    assert design.objective == pytest.approx(problem.solve().objective, rel=2e-4)
