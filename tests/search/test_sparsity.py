from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest

import optfir as of
from optfir.engine import sparse
from tests import measure


def lowpass(numtaps, pass_edge, stop_edge, ripple, delta):
    return of.Problem(
        numtaps, subject_to=[of.PassbandRipple(0, pass_edge, ripple), of.StopbandBound(stop_edge, 1, delta)]
    )


def is_proved(design):
    disproved = [trial.value for trial in design.trace if trial.passed is False]
    assert (design.trace.value - 1 in disproved) == ("is proved" in design.report.notes[-1])
    return design.trace.value - 1 in disproved


@pytest.fixture
def no_restarts(monkeypatch):
    monkeypatch.setattr(sparse, "PATIENCE", 0)


def test_43_of_61_is_proved(no_restarts, tmp_path):
    problem = lowpass(61, 0.2, 0.3, 0.01, 0.003)
    design = of.minimum_nonzeros(problem, time_limit=None)
    measure.assert_meets(design, problem)
    assert design.ok
    assert (design.numtaps, np.count_nonzero(design.taps), design.trace.value, is_proved(design)) == (61, 43, 43, True)
    of.save(design, tmp_path / "sparse.json")
    loaded = of.load(tmp_path / "sparse.json")
    assert (loaded.problem, loaded.report, loaded.trace) == (design.problem, design.report, design.trace)
    assert (loaded.taps == design.taps).all()


@pytest.mark.parametrize(
    ("problem", "most"), [(lowpass(71, 0.3, 0.5, 1e-3, 1e-3), 29), (lowpass(201, 0.3, 0.335, 0.01, 0.003), 121)]
)
def test_the_heuristic_alone_claims_no_proof(problem, most, no_restarts, monkeypatch):
    monkeypatch.setattr(sparse, "MOST_PROVED", 0)
    design = of.minimum_nonzeros(problem, time_limit=None)
    measure.assert_meets(design, problem)
    assert np.count_nonzero(design.taps) <= most
    assert not is_proved(design)


@pytest.mark.parametrize("seed", range(2))
def test_branch_and_bound_alone_finds_what_no_support_beats(seed, monkeypatch):
    monkeypatch.setattr(sparse._Search, "explore", lambda *args: None)
    rng = np.random.default_rng(seed)
    edge = rng.uniform(0.15, 0.35)
    problem = lowpass(14 + seed, edge, edge + 0.35, *rng.uniform(0.02, 0.06, 2))
    design = of.minimum_nonzeros(problem, time_limit=None)
    measure.assert_meets(design, problem)
    assert is_proved(design)
    half = np.eye(design.numtaps)[: 7 + seed]
    for kept in combinations(range(len(half)), np.count_nonzero(half @ design.taps) - 1):
        with suppress(of.InfeasibleError):
            problem.add(of.LinearConstraint(np.delete(half, kept, axis=0), 0, 0)).solve()
            pytest.fail(f"{kept} would do")


def test_the_objective_is_minimised_on_the_taps_that_are_left_and_quantize_keeps_the_zeros():
    problem = lowpass(21, 0.25, 0.55, 0.03, 0.02).add(of.Gain(0, 1), of.TransitionBound(1.03))
    design = of.minimum_nonzeros(problem.replace(minimize=of.SquaredError(of.Band(0.55, 1, 0))))
    measure.assert_meets(design, problem.replace(subject_to=problem.subject_to[:3]))
    assert design.trace.value == of.minimum_nonzeros(problem).trace.value < 21
    assert measure.objective(design.taps, design.problem) == pytest.approx(design.lower_bound, rel=2e-4)
    assert not of.quantize(design, 12, time_limit=1).integers[design.taps == 0].any()


def test_after_a_prefilter():
    problem = lowpass(19, 0.25, 0.55, 0.03, 0.02)
    design = of.minimum_nonzeros(problem.replace(prefilter=of.Prefilter([0.25, 0.5, 0.25])))
    measure.assert_meets(np.convolve(design.taps, [0.25, 0.5, 0.25]), problem)
    assert is_proved(design)
    assert np.count_nonzero(design.taps) < of.minimum_nonzeros(problem).trace.value


@pytest.mark.parametrize(("complex_taps", "count"), [(False, 3), (True, 2)])
def test_linear_terms_under_free_phase(complex_taps, count):
    problem = of.Problem(
        4, subject_to=[of.Gain(0, 1), of.Null(0.37)], structure=of.FreePhase(complex_taps=complex_taps)
    )
    design = of.minimum_nonzeros(problem)
    measure.assert_meets(design, problem)
    assert np.count_nonzero(design.taps) == count
    assert not is_proved(design)  # nothing bounds the taps
    assert f"with taps up to 1e+03 needs at least {count}" in design.report.notes[-1]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"structure": of.FreePhase()}, of.SpecificationError, "^PassbandRipple.*not linear under FreePhase"),
        ({"structure": of.MinimumPhase()}, of.SpecificationError, "MinimumPhase.*Use LinearPhase"),
        ({"subject_to": of.SquaredError(of.Band(0, 1)) <= 1}, of.SpecificationError, "^SquaredError.*not linear"),
        ({"subject_to": ()}, of.SpecificationError, "no constraints"),
        ({"numtaps": None}, of.SpecificationError, "no numtaps"),
        ({"numtaps": 5}, of.InfeasibleError, "times wider"),
        ({"subject_to": [of.Gain(0, 1), of.Gain(0, 2)]}, of.InfeasibleError, "Gain"),
    ],
)
def test_what_cannot_be_done_is_refused(change, error, words):
    with pytest.raises(error, match=words):
        of.minimum_nonzeros(lowpass(21, 0.25, 0.55, 0.03, 0.02).replace(**change))
