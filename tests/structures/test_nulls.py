"""Multiple nulls of a magnitude, whose power has zeros of twice the order."""

import numpy as np
import pytest

import optfir as of
from tests import measure

MINIMUM = of.MinimumPhase()


def null(f, multiplicity):
    return [of.Null(f), *([of.DerivativeZero(f, multiplicity - 1)] if multiplicity > 1 else [])]


@pytest.mark.parametrize("wanted", [2, 3, 4])
@pytest.mark.parametrize(
    ("fields", "f", "given"),
    [
        ({"structure": MINIMUM}, 0.5, 0),
        ({"structure": of.LinearPhase()}, 0.5, 0),
        ({"structure": MINIMUM, "prefilter": of.Prefilter([1, 0.5], 2)}, 0.75, 0),
        ({"structure": MINIMUM, "prefilter": of.Prefilter([1, 0, 1])}, 0.5, 1),
    ],
)
def test_the_check_counts_the_zeros_at_a_null(fields, f, given, wanted):
    problem, counts = of.Problem(subject_to=null(f, wanted), **fields), range(5)
    reports = [problem.check(np.poly([0.5, *[1j, -1j] * count]).real) for count in counts]
    assert [report["Null"].ok and report["DerivativeZero"].ok for report in reports] == [
        count + given >= wanted for count in counts
    ]


def assert_has_zeros(taps, f, multiplicity):
    n = np.linspace(-1, 1, len(taps))
    sums = np.polynomial.chebyshev.chebvander(n, multiplicity - 1).T @ (
        taps * np.exp(1j * np.pi * f * np.arange(len(n)))
    )
    assert np.abs(sums).max() < 1e-11 * np.abs(taps).sum()


@pytest.mark.parametrize("seed", range(24))
def test_a_null_at_any_depth_stays_on_the_exchange(seed):
    rng = np.random.default_rng(seed)
    numtaps, decibels, edge = int(rng.integers(40, 260)), rng.uniform(50, 150), rng.uniform(0.1, 0.5)
    stop, multiplicity = edge + (decibels / 14 + 1) / numtaps, [1, 2, 3, 4, 6, 1][seed % 6]
    f = 1.0 if seed % 4 < 2 else rng.uniform(stop + 0.05, 0.9)
    passband, stopband = of.PeakError(of.Band(0, edge)), of.StopbandBound(stop, 1, attenuation_db=decibels)
    plain = of.Problem(numtaps, minimize=passband, subject_to=stopband, structure=MINIMUM)
    design = plain.add(null(f, multiplicity)).solve()
    assert design.report.steps == ("Remez",)
    measure.assert_meets(design.taps, plain)
    assert_has_zeros(design.taps, f, multiplicity)
    assert measure.objective(design.taps, plain) == pytest.approx(design.lower_bound, rel=1e-3)


@pytest.mark.parametrize(("f", "multiplicity"), [(1.0, 1), (1.0, 4), (0.7, 3), (0.4, 1)])
def test_the_exchange_agrees_with_the_general_step(f, multiplicity):
    terms = [of.StopbandBound(0.42, 1, attenuation_db=50), null(f, multiplicity)]
    problem = of.Problem(31, minimize=of.PeakError(of.Band(0, 0.3)), subject_to=terms, structure=MINIMUM)
    fast, general = problem.solve(), problem.solve(solver="CLARABEL")
    assert fast.report.steps == ("Remez",)
    assert measure.objective(fast.taps, problem) == pytest.approx(measure.objective(general.taps, problem), rel=2e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("numtaps", "null"), [(25, 0.7), (25, 0.5), (27, 0.5)])
def test_a_null_may_fall_on_a_sample_of_the_factorisation(numtaps, null):
    terms = [of.Mask(0, 0.3, 0.9, 1), of.Null(null)]
    leak = of.PeakError(of.Band(0.4, 1, 0))
    problem = of.Problem(numtaps, minimize=leak, subject_to=terms, structure=of.MinimumPhase())
    design = problem.solve()
    measure.assert_meets(design.taps, problem)
    assert measure.objective(design.taps, problem) <= design.lower_bound * (1 + 1e-4)
