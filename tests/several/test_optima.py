"""Optima of several filters and under ForAll, measured from the taps. Any DesignWarning fails a test."""

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from tests import measure
from tests.several.examples import crossover, farrow, farrow_errors, peak, polynomial, response, tunable_errors


def test_the_crossover():
    problem, (low, mid, high), stops = crossover((0.04, 0.1, 0.3, 0.36), 55)
    design = problem.replace(numtaps=101).solve()
    peaks = [peak(design[branch].taps, lo, hi, count=8000) for branch, lo, hi in stops]
    assert max(peaks) == pytest.approx(1.7366e-3, rel=1e-3)
    assert [row.achieved for row in design.report.rows[1:]] == pytest.approx(peaks, rel=1e-4)
    np.testing.assert_allclose(design[low].taps + design[mid].taps + design[high].taps, np.eye(101)[50], atol=1e-15)


@pytest.mark.parametrize(
    ("numtaps", "degree", "top", "optimum"),
    [(21, 4, 0.8, 1.5439e-3), pytest.param(67, 7, 0.9, 7.152e-6, marks=pytest.mark.long)],
)
def test_the_farrow_filters(numtaps, degree, top, optimum):
    problem, parts = farrow(numtaps, degree, top)
    design = problem.solve()
    taps, row = [design[part].taps for part in parts], design.report[0]
    measured = farrow_errors(taps, top, np.linspace(-0.5, 0.5, 401), 90 * numtaps).max()
    assert measured == pytest.approx(optimum, rel=1e-3)
    assert design.lower_bound <= measured <= design.objective * (1 + 1e-6)
    there = response(polynomial(taps, row.parameter), row.frequency)
    assert abs(there - np.exp(-1j * np.pi * row.frequency * row.parameter)) == pytest.approx(design.objective)


def test_the_tunable_filter():
    parts = [of.Filter(33) for _ in range(5)]

    def error(p):
        return of.PeakError(of.Band(0, 0.3 + 0.1 * p), of.Band(0.45 + 0.1 * p, 1, 0)).on(polynomial(parts, p))

    design = of.Problem(minimize=of.ForAll(-1, 1, error)).solve()
    taps = [design[part].taps for part in parts]
    measured = tunable_errors(taps, lambda p: 0.3 + 0.1 * p, 0.15, np.linspace(-1, 1, 201)).max()
    assert measured == pytest.approx(1.0980e-2, rel=1e-3)
    assert measured <= design.objective * (1 + 1e-6)


def test_constraints_hold_between_the_samples_of_the_parameter():
    parts = [of.Filter(11) for _ in range(2)]

    def held(p):
        return [term.on(polynomial(parts, p)) for term in (of.Gain(0, 1), of.Mask(0.6 + 0.1 * p, 1, -0.02, 0.02))]

    error = of.ForAll(-1, 1, lambda p: of.PeakError(of.Band(0, 0.3 + 0.1 * p)).on(polynomial(parts, p)))
    design = of.Problem(minimize=error, subject_to=of.ForAll(-1, 1, held)).solve()
    taps = [design[part].taps for part in parts]
    ripple, leak = tunable_errors(taps, lambda p: 0.3 + 0.1 * p, 0.3, np.linspace(-1, 1, 401)).max(axis=0)
    assert 0.02 * (1 - 1e-3) < leak <= 0.02
    assert ripple == pytest.approx(design.objective, rel=1e-4)
    assert [one.sum() for one in taps] == pytest.approx([1, 0], abs=1e-12)
    assert design.report[1].binds


@pytest.mark.parametrize(
    "structure",
    [of.LinearPhase(), *(pytest.param(one, marks=pytest.mark.long) for one in (of.MinimumPhase(), of.FreePhase(5)))],
)
def test_a_drifting_edge_gives_the_design_for_its_extremes(structure):
    drifting = of.ForAll(-0.02, 0.02, lambda e: of.PeakError(of.Band(0, 0.3 + e), of.Band(0.5 + e, 1, 0)))
    extremes = of.Problem(15, minimize=of.PeakError(of.Band(0, 0.32), of.Band(0.48, 1, 0)), structure=structure)
    taps = extremes.replace(minimize=drifting).solve().taps
    assert measure.objective(taps, extremes) == pytest.approx(extremes.solve().objective, rel=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_one_filter_through_on_gives_the_plain_result(seed):
    rng = np.random.default_rng(seed)
    numtaps, antisymmetric = int(rng.integers(12, 40)), seed % 6 == 3
    structure = [of.LinearPhase(antisymmetric), of.FreePhase(numtaps // 3), of.MinimumPhase()][seed % 3]
    bands = measure.random_bands(rng, numtaps, antisymmetric)
    objective = of.SquaredError(*bands) if seed % 4 == 1 else of.PeakError(*bands)
    plain = of.Problem(numtaps, minimize=objective, subject_to=of.Mask(0, 1, -3 if seed % 3 == 0 else None, 3))
    plain = plain.replace(structure=structure)
    one, expected = of.Filter(numtaps, structure), plain.solve()
    for expression in (one, of.Fixed([1.0]) * one):
        terms = [term.on(expression) for term in plain.subject_to]
        design = of.Problem(minimize=objective.on(expression), subject_to=terms).solve()
        measure.assert_meets(design[one].taps, plain)
        assert measure.objective(design[one].taps, plain) == pytest.approx(expected.objective, rel=2e-4)
        if expression is one:
            assert design.report.steps == expected.report.steps
            assert np.array_equal(design.taps, expected.taps)


@pytest.mark.filterwarnings("ignore::optfir.DesignWarning")
@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 30))])
def test_random_expressions_reach_the_optimum_of_a_plain_programme(seed):
    rng = np.random.default_rng(seed)
    filters, variables, delays = [], [], []
    for numtaps, kind in zip(rng.integers(3, 9, 3).tolist(), rng.integers(0, 3, 3), strict=True):
        delays.append((numtaps - 1) / 2 if kind < 2 else 1)
        filters.append(of.Filter(numtaps, of.LinearPhase(bool(kind)) if kind < 2 else of.FreePhase(1)))
        free = cp.Variable(numtaps)
        variables.append(free if kind == 2 else free + (-1) ** kind * free[::-1])

    def random_sum(lo, hi):
        """An expression, and its response on a band as a function of the filters' taps."""
        f, constant, stretches = np.linspace(lo, hi, 250), rng.normal(), rng.integers(1, 3, 3).tolist()
        known = [rng.normal(size=3) for _ in filters]
        expression = constant + sum(
            of.Fixed(k) * x.stretched(m) for k, x, m in zip(known, filters, stretches, strict=True)
        )
        rows = [
            response(k, f, 0)[:, None] * response(np.eye(x.numtaps), m * f, delay)
            for k, x, m, delay in zip(known, filters, stretches, delays, strict=True)
        ]
        return expression, lambda taps: constant + sum(row @ one for row, one in zip(rows, taps, strict=True))

    (first, passing), (second, stopping) = random_sum(0.1, 0.5), random_sum(0.3, 0.9)
    error = of.Worst(of.PeakError(of.Band(0.1, 0.5)).on(first), 2 * of.PeakError(of.Band(0.3, 0.9, 0)).on(second))
    small = [of.LinearConstraint(np.eye(one.numtaps), -1, 1).on(one) for one in filters]
    design = of.Problem(minimize=error, subject_to=small).solve()

    def worst(taps):
        return cp.maximum(cp.max(cp.abs(passing(taps) - 1)), 2 * cp.max(cp.abs(stopping(taps))))

    optimum = cp.Problem(cp.Minimize(worst(variables)), [cp.abs(one) <= 1 for one in variables]).solve("CLARABEL")
    taps = [design[one].taps for one in filters]
    assert max(np.abs(one).max() for one in taps) <= 1 + 1e-12
    assert optimum * (1 - 1e-6) <= worst(taps).value <= design.objective * (1 + 1e-9)
    assert design.objective == pytest.approx(optimum, rel=2e-3)


def test_a_long_fixed_filter_sets_how_finely_the_check_samples():
    echo, equaliser = np.r_[1, 0.3, np.zeros(700), 0.1], of.Filter(9, of.FreePhase(2))
    design = of.Problem(minimize=of.PeakError(of.Band(0, 0.8)).on(of.Fixed(echo) * equaliser)).solve()
    f = np.linspace(0, 1, 2**17 + 1)
    error = np.fft.rfft(np.convolve(echo, design.taps), 2**18) * np.exp(2j * np.pi * f) - 1
    assert np.abs(error[f <= 0.8]).max() == pytest.approx(design.objective, rel=1e-5)


def test_a_minimum_phase_filter_works_behind_a_fixed_one():
    one, known = of.Filter(16, of.MinimumPhase()), [1, 0.6, 0.2]
    chain, terms = of.Fixed(known) * one, [of.PassbandRipple(0, 0.3, 0.02), of.StopbandBound(0.55, 1, 0.01)]
    design = of.Problem(subject_to=[term.on(chain) for term in terms]).solve()
    measure.assert_meets(taps := np.convolve(known, design.taps), of.Problem(subject_to=terms, structure=one.structure))
    np.testing.assert_allclose(design[chain].taps, taps, atol=1e-14)


def test_a_real_and_an_imaginary_filter_make_a_complex_one():
    even, odd = of.Filter(15), of.Filter(15, of.LinearPhase(antisymmetric=True))
    error = of.PeakError(of.Band(0.1, 0.5), of.Band(0.7, 1, 0), of.Band(-1, -0.1, 0))
    plain = of.Problem(15, minimize=error, structure=of.LinearPhase(complex_taps=True))
    taps = of.Problem(minimize=error.on(even + 1j * odd)).solve()[even + 1j * odd].taps
    assert measure.objective(taps, plain) == pytest.approx(plain.solve().objective, rel=2e-4)


@pytest.mark.long
def test_a_beamformer_holds_between_its_angles():
    filters = [of.Filter(7, of.FreePhase()) for _ in range(4)]

    def steering(k, angle):
        return lambda f: np.exp(-1j * np.pi * f * (k - 1.5) * np.sin(np.radians(angle)))

    def beam(angle):
        return sum(of.Fixed(steering(k, angle)) * one for k, one in enumerate(filters))

    leak = of.ForAll(40, 90, lambda angle: of.PeakError(of.Band(0.4, 0.9, 0)).on(beam(angle)))
    held = [of.PassbandRipple(0.4, 0.9, 0.02).on(beam(0)), *(of.Mask(0, 1, upper=1).on(one) for one in filters)]
    design, f = of.Problem(minimize=leak, subject_to=held).solve(), np.linspace(0.4, 0.9, 800)
    each = [response(design[one].taps, f) for one in filters]
    beams = [sum(steering(k, angle)(f) * h for k, h in enumerate(each)) for angle in np.linspace(40, 90, 500)]
    assert np.abs(beams).max() == pytest.approx(design.objective, rel=1e-4)
    assert np.abs(sum(each) - 1).max() <= 0.02


@pytest.mark.long
def test_two_parameters(tmp_path):
    def cap(p):
        return of.ForAll(0, 1, lambda q: of.LinearConstraint([[1]], upper=2 - np.sin(p) + (q - 0.3) ** 2))

    design = of.Problem(1, minimize=of.PeakError(of.Band(0, 0, 3)), subject_to=of.ForAll(0, 3, cap)).solve()
    assert 1 - 1e-3 < design.taps[0] <= 1 + 1e-9
    assert design.report[1].parameter == pytest.approx((np.pi / 2, 0.3), abs=1e-3)
    of.save(design, tmp_path / "design.json")
    assert of.load(tmp_path / "design.json").report == design.report


@pytest.mark.long
def test_users_functions_hold_for_every_value():
    parts = [of.Filter(9) for _ in range(2)]

    def own(p):
        headroom = of.Custom(lambda fir: cp.norm1(fir.taps) <= 1.2 + 0.1 * np.sin(5 * p))
        stop = of.OnBand(0.6 + 0.05 * p, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= 0.05)
        return [term.on(polynomial(parts, p)) for term in (headroom, stop)]

    error = of.PeakError(of.Band(0, 0.3)).on(parts[0])
    design, values = of.Problem(minimize=error, subject_to=of.ForAll(-1, 1, own)).solve(), np.linspace(-1, 1, 801)
    taps = [design[part].taps for part in parts]
    assert -1e-4 < max(np.abs(polynomial(taps, p)).sum() - 1.2 - 0.1 * np.sin(5 * p) for p in values) <= 1e-12
    assert 0.0499 < tunable_errors(taps, lambda p: 0.3 + 0.05 * p, 0.3, values)[:, 1].max() <= 0.05 + 1e-12


@pytest.mark.parametrize(
    ("edge", "lowest"),
    [(lambda p: 0.4 - 0.1 * p if p < 0.6137 else 0.5, 0.33863), (lambda p: 0.33 + 0.1 * abs(p - 0.3719), 0.33)],
    ids=["jump", "kink"],
)
def test_the_worst_value_is_found_at_a_jump_or_a_kink(edge, lowest):
    drifting = of.ForAll(0, 1, lambda p: of.StopbandBound(edge(p), 1, 1e-2))
    design = of.Problem(21, minimize=of.PeakError(of.Band(0, 0.2)), subject_to=drifting).solve()
    fixed = design.problem.replace(subject_to=of.StopbandBound(lowest, 1, 1e-2))
    measure.assert_meets(design, fixed)
    assert design.objective == pytest.approx(measure.objective(fixed.solve().taps, fixed), rel=1e-3)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (of.ForAll(0.5, 0.51, of.Null), "every frequency of a range.*StopbandBound"),
        (of.ForAll(0.5, 1.2, lambda p: of.StopbandBound(0.4, p, 0.1)), "at 1.2, .*past Nyquist"),
    ],
)
def test_a_for_all_that_makes_no_sense_says_why(term, message):
    with pytest.raises(of.SpecificationError, match=message):
        of.Problem(21, minimize=of.PeakError(of.Band(0, 0.2)), subject_to=term).solve()
