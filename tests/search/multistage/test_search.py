import itertools
import math
import types
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import optfir as of
from optfir.support import deadline
from tests import measure


def lowpass(edge, stop, ripple, depth, *more, **fields):
    return of.Problem(subject_to=[of.PassbandRipple(0, edge, ripple), of.StopbandBound(stop, 1, depth), more], **fields)


SMALL = lowpass(0.1, 0.2, 1e-2, 1e-3)


def equivalent(chain):
    """The stages' taps, spread out and convolved."""
    taps = np.ones(1)
    for stage in chain.stages:
        spread = np.zeros((len(stage.taps) - 1) * stage.stretch + 1)
        spread[:: stage.stretch] = stage.taps
        taps = np.convolve(taps, spread)
    return taps


def assert_sound(chain, problem, factor):
    """The stages meet the problem, can run at their rates, and cost what the chain says."""
    taps, slowing, cost = equivalent(chain), 1, 0
    measure.assert_meets(taps, problem)
    np.testing.assert_allclose(chain.taps, taps, rtol=0, atol=measure.round_off(taps))
    for stage in sorted(chain.stages, key=lambda stage: stage.stretch):
        assert stage.stretch % slowing == 0
        slowing *= stage.factor
        cost += np.count_nonzero(stage.taps) / slowing
    assert chain.ok and slowing == factor and chain.cost == pytest.approx(cost) and chain.cost <= chain.single_cost


@cache
def small(change):
    return of.multistage(SMALL, time_limit=None, **{change: 5})


@pytest.mark.parametrize(
    ("problem", "factor", "most"),
    [
        (of.read_problem(measure.ROOT / "problems" / "decimate_by_48.toml"), 48, 4.0625),
        (lowpass(0.13, 0.14, 1e-3, 5e-4), 1, 136),
        (lowpass(0.11, 0.12, 1.1513e-3, 1e-3), 8, 15.75),
        (lowpass(0.12, 0.13, 2e-3, 1e-3), 8, 14.875),
    ],
    ids=["by 48", "one rate", "by 8", "halfbands"],
)
def test_the_benchmarks_cost_less_than_the_published_designs(problem, factor, most):
    chain = of.multistage(problem, decimation=factor, time_limit=None)
    assert_sound(chain, problem, factor)
    assert chain.cost <= 1.02 * most  # which is still under 4.5, 140, 23.625 and 15.375
    assert chain.report.lower_bound is None and not chain.single_is_estimate
    for stage in chain.stages:
        assert stage.taps.sum() == pytest.approx(1, abs=3e-3)
        assert np.abs(np.fft.rfft(stage.taps, 1 << 14)).max() < 33


def level(signal, cycles):
    """The amplitude of one complex tone in a signal that holds whole periods of every tone."""
    return abs(np.mean(signal * np.exp(-2j * np.pi * cycles * np.arange(len(signal)))))


def test_tones_through_a_decimator_keep_their_gain_and_every_alias_is_down():
    chain, time = small("decimation"), np.arange(3000)
    assert len(chain.stages) > 1
    for f in np.arange(-500, 501) / 500:
        out = np.abs(chain.filter(np.exp(1j * np.pi * f * time))[100:500])
        assert abs(f) > 0.1 or np.abs(out - 1).max() <= 1e-2
        assert abs(f) < 0.2 or out.max() <= 1e-3


def test_tones_through_an_interpolator_keep_their_gain_and_every_image_is_down():
    chain, time = small("interpolation"), np.arange(400)
    assert_sound(chain, SMALL, 5)
    assert [stage.stretch for stage in chain.stages] == [stage.stretch for stage in small("decimation").stages[::-1]]
    for f in np.arange(-50, 51) / 500:
        out = chain.filter(np.exp(1j * np.pi * 5 * f * time))[500:1500]
        assert level(out, f / 2) == pytest.approx(1, abs=1e-2)
        assert max(level(out, f / 2 + image / 5) for image in range(1, 5)) <= 1e-3


def test_the_cost_stands_beside_that_of_the_shortest_single_filter():
    chain = small("decimation")
    assert chain.cost < chain.single_cost == of.minimum_order(SMALL).numtaps / 5
    assert f"against {chain.single_cost:g} for the shortest single filter" in str(chain)


@pytest.mark.parametrize(
    "problem",
    [
        lowpass(0.6, 0.8, 1e-2, 1e-2),
        of.Problem(subject_to=[of.PassbandRipple(0, 0.2, 0.1), of.Null(0.4), of.PassbandRipple(0.7, 1, 0.1)]),
        of.Problem(subject_to=[of.Gain(0.5, 1)]),
    ],
)
def test_where_no_chain_is_cheaper_the_single_filter_comes_back(problem):
    chain = of.multistage(problem)
    assert_sound(chain, problem, 1)
    assert [len(stage.taps) for stage in chain.stages] == [of.minimum_order(problem).numtaps]


def test_halving_with_a_symmetric_transition_takes_one_exact_halfband():
    problem = lowpass(0.4, 0.6, 1e-3, 1e-3)
    chain = of.multistage(problem, decimation=2)
    assert_sound(chain, problem, 2)
    assert measure.excess(chain.stages[0].taps, of.Nyquist(2), problem) == 0 and "halfband" in str(chain)


KINDS = {
    "narrow highpass": (1, [of.PassbandRipple(0.9, 1, 0.02), of.StopbandBound(0, 0.8, 0.01)]),
    "stepped": (4, [of.PassbandRipple(0, 0.1, 0.02), of.StopbandBound(0.2, 0.5, 0.02), of.StopbandBound(0.5, 1, 1e-3)]),
    "aliases only": (
        4,
        [of.PassbandRipple(0, 0.15, 0.01), of.StopbandBound(0.35, 0.65, 1e-3), of.StopbandBound(0.85, 1, 1e-3)],
    ),
    "points": (5, [SMALL.subject_to, of.Gain(0, 1), of.Null(0.25), of.Null(0.45), of.DerivativeZero(0, 2)]),
    "masks": (5, [of.Mask(0, 0.1, 0.98, 1), of.Gain(0, 1), of.Mask(0.2, 1, -1e-2, 1e-2), of.Mask(0, 1, -1, 1)]),
    "monotone": (5, [of.PassbandRipple(0, 0.08, 0.05), of.Monotone(0, 0.08), of.StopbandBound(0.2, 1, 1e-2)]),
    "one frequency": (5, [of.PassbandRipple(0, 0, 0.01), of.StopbandBound(0.1, 1, 1e-2)]),
    "gain of -100": (5, [of.PassbandRipple(0, 0.1, 1, gain=-100), of.StopbandBound(0.2, 1, 0.5)]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_terms_of_each_kind_hold_on_a_chain_that_beats_the_single_filter(kind):
    factor, terms = KINDS[kind]
    problem = of.Problem(subject_to=terms)
    chain = of.multistage(problem, decimation=factor, time_limit=None)
    assert_sound(chain, problem, factor)
    assert chain.cost < 0.9 * chain.single_cost
    assert np.abs(np.fft.rfft(chain.taps, 1 << 14)).max() <= 1.13 * (100 if "gain" in kind else 1.05)


def test_functions_on_bands_may_be_the_whole_specification():
    problem = of.Problem(
        subject_to=[
            of.OnBand(0, 0.1, lambda fir, f: cp.abs(fir.amplitude(f) - 1) <= 0.05),
            of.OnBand(0.25, 1, lambda fir, f: cp.abs(fir.response(f)) <= 0.005 / f),
            of.OnBand(0, 0.1, lambda fir, f: fir.amplitude(f, derivative=1) <= 0.1),
        ]
    )
    chain = of.multistage(problem, decimation=4, time_limit=None)
    same = of.Problem(subject_to=[of.PassbandRipple(0, 0.1, 0.05), of.StopbandBound(0.25, 1, lambda f: 0.005 / f)])
    assert_sound(chain, same, 4)
    assert measure.amplitude(equivalent(chain), np.linspace(0, 0.1, 999), same, 1).max() <= 0.1 + 1e-12
    assert len(chain.stages) > 1


def test_an_objective_is_minimised_at_the_lengths_found():
    problem = SMALL.replace(minimize=of.SquaredError(of.Band(0.2, 1, 0)))
    chain = of.multistage(problem, decimation=5, time_limit=None)
    assert_sound(chain, problem, 5)
    assert chain.cost == small("decimation").cost and "only measured" not in str(chain)
    assert measure.objective(chain.taps, problem) < measure.objective(small("decimation").taps, problem)


def test_aliases_that_no_term_limits_are_a_warning():
    with pytest.warns(of.DesignWarning, match=r"gain from 0\.4 to 0\.5, which a change of rate by 4 folds"):
        of.multistage(lowpass(0.1, 0.5, 0.05, 0.05), decimation=4)


def test_when_time_is_up_the_best_so_far_comes_back(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "time", types.SimpleNamespace(monotonic=lambda: next(ticks)))
    problem = lowpass(0.02, 0.04, 1e-2, 1e-3)
    chain = of.multistage(problem, decimation=24, time_limit=300)
    assert_sound(chain, problem, 24)
    assert len(chain.stages) > 1 and any("time limit" in note for note in chain.report.notes)
    with pytest.raises(of.SolverError, match="raise time_limit"):
        of.multistage(problem, decimation=24, time_limit=2)


@pytest.mark.parametrize("change", ["decimation", "interpolation"])
@pytest.mark.parametrize("factor", [0, -4, 2.5, "4", True, None, math.nan])
def test_a_factor_must_be_a_positive_whole_number(change, factor):
    with pytest.raises(of.SpecificationError, match=f"{change} is .*; give a"):
        of.multistage(SMALL, **{change: factor})


@pytest.mark.parametrize(
    ("problem", "factors", "message"),
    [
        (SMALL, {"decimation": 11}, r"passband reaches 0\.1, .* only 0 to 0\.0909.* decimation=10 or less"),
        (SMALL, {"interpolation": 16}, "interpolation=10 or less"),
        (of.Problem(subject_to=KINDS["narrow highpass"][1]), {"decimation": 2}, "leave decimation out"),
        (SMALL, {"decimation": 2, "interpolation": 3}, r"upfirdn\(3 \* taps, x, up=3, down=2\)"),
        (SMALL.add(of.Nyquist(4)), {}, r"Nyquist\(4\): it speaks of the taps"),
        (SMALL.add(of.StepResponse(upper=1.1, name="step")), {}, "step: StepResponse.* speaks of the taps"),
        (SMALL.add(of.LinearConstraint(np.ones(7), upper=1)), {}, "LinearConstraint.* speaks of the taps"),
        (SMALL.add(of.Custom(lambda fir: cp.norm1(fir.taps) <= 2)), {}, "Custom.* speaks of the taps"),
        (SMALL.replace(minimize=of.Custom(lambda fir: cp.norm1(fir.taps))), {}, "Custom.* speaks of the taps"),
        (SMALL.replace(structure=of.MinimumPhase()), {}, "MinimumPhase.* Use LinearPhase"),
        (SMALL.replace(prefilter=of.Prefilter([1, 1])), {}, "has a prefilter"),
        (lowpass(1e-7, 2e-7, 1e-3, 1e-3), {}, "would span about"),
        (of.Problem(minimize=of.PeakError(*measure.LOWPASS)), {}, "no constraints"),
    ],
)
def test_what_a_chain_cannot_do_is_refused_by_name(problem, factors, message):
    with pytest.raises(of.SpecificationError, match=message):
        of.multistage(problem, **factors)


def test_a_specification_that_nothing_meets_is_infeasible():
    with pytest.raises(of.InfeasibleError):
        of.multistage(lowpass(0.1, 0.3, 0.05, 0.05, of.Gain(0, 2)), decimation=2)
