"""A fixed filter and a change of rate ahead of the designed filter. The chain is measured as one long filter."""

import runpy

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


@pytest.mark.parametrize(("structure", "most"), [(of.MinimumPhase(), 33), (of.FreePhase(), 40)])
def test_the_other_structures_need_no_more(structure, most):
    design = of.minimum_order(SPEC.replace(structure=structure))
    measure.assert_meets(*chain(design))
    assert design.numtaps <= most
    assert design.report.group_delay[1] < (100 if structure == of.MinimumPhase() else 180)


@pytest.mark.parametrize("antisymmetric", [False, True])
def test_after_an_antisymmetric_prefilter_the_amplitude_is_the_chains(antisymmetric):
    terms = [of.PassbandRipple(0.2, 0.4, 0.01), of.StopbandBound(0.6, 1, 0.01), of.TransitionBound()]
    problem = of.Problem(subject_to=terms, structure=of.LinearPhase(antisymmetric), prefilter=of.Prefilter([1, 0, -1]))
    taps, whole = chain(of.minimum_order(problem))
    assert whole.structure.antisymmetric != antisymmetric
    measure.assert_meets(taps, whole.replace(subject_to=terms[:2]))


@pytest.mark.parametrize("structure", [of.FreePhase(), of.FreePhase(complex_taps=True), of.MinimumPhase()])
def test_a_complex_prefilter_tells_negative_frequencies_apart(structure):
    analytic = of.Prefilter(np.poly([-1j] * 6) / 64)
    terms = [of.StopbandBound(-0.6, -0.4, 1e-3), of.PassbandRipple(0.4, 0.6, 1e-3), of.TransitionBound()]
    taps, whole = chain(of.Problem(15, subject_to=terms, structure=structure, prefilter=analytic).solve())
    measure.assert_meets(taps, whole.replace(subject_to=terms[:2]))


def test_terms_on_the_taps_speak_of_the_designed_filter():
    problem = of.Problem(15, minimize=of.PeakError(of.Band(0.25, 1, 0)), prefilter=SHORT)
    for structure in (of.LinearPhase(), of.FreePhase(delay=3 + 3 * 7)):
        taps = problem.replace(structure=structure).add(of.Nyquist(2)).solve().taps
        assert taps[1::2].tolist() == [0, 0, 0, 0.5, 0, 0, 0]
    taps = problem.replace(structure=of.MinimumPhase()).add(of.RootNyquist(2)).solve().taps
    assert np.correlate(taps, taps, "full")[14::2] == pytest.approx(np.eye(8)[0] / 2, abs=1e-14)


def test_users_functions_see_the_chain_and_the_designed_taps():
    late = of.Custom(lambda fir: [cp.real(fir.response(0.01)) <= 0.7, fir.taps[0] == 0.01])
    design = of.Problem(15, minimize=of.PeakError(*BANDS), subject_to=late, prefilter=SHORT).solve()
    assert design.taps[0] == pytest.approx(0.01, abs=1e-15)
    assert scipy.signal.freqz(chain(design)[0], worN=[0.01], fs=2)[1].real == pytest.approx(0.7, abs=1e-4)


def test_check_measures_lopsided_taps_by_the_chains_magnitude():
    design = of.minimum_order(SPEC.replace(structure=of.MinimumPhase()))
    report = SPEC.check(design.taps)
    assert [row.ok for row in report.rows[1:]] == [True, True, False] and "magnitude" in report.notes[0]
    assert report["StopbandBound"].achieved == pytest.approx(design.report["StopbandBound"].achieved, rel=1e-6)


def test_the_narrowest_transition_and_the_comparison():
    design = of.minimum_transition(SPEC.replace(numtaps=50))
    assert design.problem.subject_to[1].lo < 0.042
    measure.assert_meets(*chain(design))
    records = {record["method"]: record for record in of.compare(SPEC)}
    assert (records["optimal linear-phase"]["order"], records["optimal linear-phase"]["attenuation_db"] > 80) == (39, 1)
    assert all("prefilter" in record["note"] for name, record in records.items() if not name.startswith("optimal"))
    with pytest.raises(of.SpecificationError, match="prefilter"):
        of.classical.iir(SPEC.replace(prefilter=None)).check(SPEC)


def test_aliases_that_the_prefilter_lets_through_are_named():
    with pytest.raises(of.InfeasibleError, match=r"takes 0.23, in a stopband, to 0.02, .* 63.1 dB"):
        SPEC.replace(numtaps=60, prefilter=of.Prefilter.cic(8, 3)).solve()


@pytest.mark.parametrize("structure", [of.LinearPhase(), of.FreePhase(), of.MinimumPhase()])
@pytest.mark.parametrize(
    ("prefilter", "term"),
    [
        (CIC, of.PassbandRipple(0, 0.4, 0.01)),
        (of.Prefilter.cic(7, 6), of.Gain(2 / 7, 1)),
        (of.Prefilter.cic(7, 2), of.PeakError(of.Band(0.1, 0.3)) <= 0.1),
        (of.Prefilter(scipy.signal.firwin(41, 0.2)), of.PassbandRipple(0, 0.3, 0.01)),
        (of.Prefilter([1, -1]), of.PassbandRipple(0, 0.3, 0.01)),
        (of.Prefilter([1, 1]), of.PassbandRipple(0.7, 1, 0.01)),
    ],
)
def test_a_null_in_a_passband_is_refused_at_any_length(structure, prefilter, term):
    with pytest.raises(of.SpecificationError, match="the prefilter has a null"):
        of.minimum_order(of.Problem(subject_to=term, structure=structure, prefilter=prefilter))


def test_an_image_of_a_forced_zero_rules_out_its_parity():
    problem = of.Problem(30, subject_to=of.PassbandRipple(0.7, 0.8, 0.01), prefilter=of.Prefilter([1, 0.1, 1], 4))
    with pytest.raises(of.SpecificationError, match=r"at 0.75, where .* alias of 0.25, .*type II.* 29 or 31"):
        problem.solve()
    assert "Even lengths are ruled out" in str(of.minimum_order(problem.replace(prefilter=of.Prefilter([1], 4))).trace)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: of.Prefilter([]), "non-empty"),
        (lambda: of.Prefilter([[1, 2], [3, 4]]), "flat"),
        (lambda: of.Prefilter([1, np.nan]), "nan at index 1"),
        (lambda: of.Prefilter([np.inf]), "finite"),
        (lambda: of.Prefilter([0, 0]), "passes nothing"),
        (lambda: of.Prefilter([1], 2.5), "decimation is 2.5"),
        (lambda: of.Prefilter.cic(8, 0), "stages is 0"),
        (lambda: of.Prefilter.cic(10**9, 5), "limit"),
        (lambda: of.Problem(prefilter=[1, 2, 1]), r"give Prefilter\(taps"),
        (lambda: SPEC.replace(numtaps=9, prefilter=of.Prefilter([1, 2])).solve(), "symmetric.*MinimumPhase"),
        (lambda: SPEC.replace(numtaps=9, prefilter=of.Prefilter([1j, 1j])).solve(), "real taps"),
        (lambda: SPEC.replace(numtaps=5_000).solve(), "limit after a 36-tap prefilter"),
        (lambda: SPEC.replace(prefilter=of.Prefilter([1], 10**5)).check(np.ones(99)), "decimate in stages"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(of.SpecificationError, match=message):
        make()


@pytest.mark.parametrize("scale", [1, 8**5])
def test_the_plot_shows_the_chain_and_its_parts(scale):
    design = SPEC.replace(numtaps=40, prefilter=of.Prefilter(scale * CIC.taps, 8)).solve()
    ax = design.plot(panels=["magnitude", "passband", "error", "taps", "step", "delay", "zeros"]).axes[0]
    (f, whole), (_, fixed), (_, own) = (line.get_data() for line in ax.get_lines())
    assert 10 ** (whole / 20) == pytest.approx(measure.magnitude(chain(design)[0], f), abs=1e-12)
    assert 10 ** ((fixed + own) / 20) == pytest.approx(10 ** (whole / 20), abs=1e-12)
    assert abs(fixed[0]) < 1 and ax.get_ylim()[1] > own.max()
    assert [text.get_text().split()[0] for text in ax.get_legend().get_texts()] == ["chain", "prefilter", "designed"]


def test_the_cic_compensator_flattens_the_cascade():
    module = runpy.run_path(str(measure.ROOT / "problems" / "cic_compensator.py"))
    taps = of.minimum_order(module["cic_compensation"](4, 16, 0.2, 0.3, 0.002, 70, 40)).taps
    f, cascade = np.linspace(0, 8, 80_001), np.convolve(*[np.convolve(np.ones(16), np.ones(16))] * 2) / 16**4
    gain = measure.magnitude(taps, f, 1) * measure.magnitude(cascade, f, 16)
    assert np.abs(gain[f <= 0.2] - 1).max() <= 0.002
    assert gain[(f >= 0.3) & (f <= 0.5)].max() <= 10**-3.5
    assert gain[f >= 0.5].max() <= 0.01


def test_integer_taps_are_chosen_for_the_chain():
    terms = [of.PassbandRipple(0, 0.08, 0.02), of.StopbandBound(0.2, 1, 0.02), of.Gain(0, 1)]
    fixed = of.quantize(of.Problem(15, subject_to=terms, prefilter=SHORT).solve(), 9)
    measure.assert_meets(*chain(fixed))
    assert fixed.integers.sum() == 256
