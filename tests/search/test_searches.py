import io
import statistics
import sys

import cvxpy as cp
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import optfir as of
from tests import measure
from tests.known import LENGTHS
from tests.measure import MASK_48K


def lowpass(db, numtaps=None, stop=0.5):
    return of.Problem(
        numtaps, subject_to=[of.PassbandRipple(0, 0.3, 0.01), of.StopbandBound(stop, 1, attenuation_db=db)]
    )


def passes(problem):
    try:
        measure.assert_meets(problem.solve(), problem)
    except (of.InfeasibleError, of.SpecificationError):
        return False
    return True


def test_known_lengths_in_few_solves():
    solves = []
    for problem, length in LENGTHS.values():
        design = of.minimum_order(problem)
        assert design.numtaps == design.problem.numtaps == length
        measure.assert_meets(design, problem)
        failed = {trial.value for trial in design.trace if trial.passed is False and trial.margin > 1}
        assert length - 2 in failed
        assert length - 1 in failed or "ruled out" in design.trace.notes[0]
        solves.append(len(design.trace))
    assert statistics.median(solves) <= 6


@pytest.mark.filterwarnings("ignore:The gain reaches")
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_trying_every_length(seed):
    rng = np.random.default_rng(seed)
    bands = measure.random_bands(rng, 30, antisymmetric=seed % 3 == 0)
    terms = [of.PassbandRipple(b.lo, b.hi, 0.2 / b.weight, gain=b.gain) for b in bands]
    problem = of.Problem(subject_to=terms, structure=of.LinearPhase(seed % 3 == 0))
    assert of.minimum_order(problem).numtaps == next(n for n in range(1, 500) if passes(problem.replace(numtaps=n)))


def test_own_terms_lengthen_the_filter():
    headroom = of.Custom(lambda fir: cp.norm1(fir.taps) <= 2)
    falling = of.OnBand(0, 6_000, lambda fir, f: fir.amplitude(f, derivative=1) <= 0)
    design = of.minimum_order(MASK_48K.add(headroom, falling))
    assert (of.minimum_order(MASK_48K).numtaps, design.numtaps) == (36, 44)
    measure.assert_meets(design, MASK_48K.add(of.Monotone(0, 6000)))


def test_a_specification_of_own_terms_alone():
    own = [
        of.OnBand(0, 0.3, lambda fir, f: cp.abs(fir.amplitude(f) - 1) <= 0.01),
        of.OnBand(0.5, 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= 1e-3),
    ]
    assert of.minimum_order(of.Problem(subject_to=own)).numtaps == of.minimum_order(lowpass(60)).numtaps


def test_parity_is_asked_for_or_ruled_out():
    assert of.minimum_order(MASK_48K, parity="odd").numtaps == 37
    assert {trial.value % 2 for trial in of.minimum_order(MASK_48K.add(of.Nyquist(3))).trace} == {1}
    with pytest.raises(of.SpecificationError, match="type II"):
        of.minimum_order(LENGTHS["ichige_estimate_2"][0], parity="even")


def test_the_objective_is_minimised_at_the_length_found():
    problem = MASK_48K.replace(minimize=of.SquaredError(of.Band(10_000, 24_000, 0)))
    design = of.minimum_order(problem)
    assert design.numtaps == 36
    assert measure.objective(design.taps, problem) < 0.99 * measure.objective(of.minimum_order(MASK_48K).taps, problem)


@pytest.mark.parametrize("term", [of.StepResponse(upper=1), of.Null(1000), [of.Null(8000), of.Gain(8000, 1)]])
def test_a_hopeless_specification_ends_with_what_was_tried(term):
    with pytest.raises(of.InfeasibleError, match=r"(?s)up to \d{3} .*Tried numtaps.*stalled"):
        of.minimum_order(MASK_48K.add(term))


def test_max_numtaps_ends_the_search():
    with pytest.raises(of.InfeasibleError, match="limit is 30"):
        of.minimum_order(MASK_48K, max_numtaps=30)


@pytest.mark.parametrize(
    "passband", [of.Mask(0, 0.12, 10**-0.05, 10**0.05), LENGTHS["minimum_phase_17"][0].subject_to[0]]
)
@pytest.mark.parametrize("start", [0.12, 0.15, 0.5])
def test_the_narrowest_transition_of_the_textbook(passband, start):
    design = of.minimum_transition(of.Problem(21, subject_to=[passband, of.StopbandBound(start, 1, attenuation_db=30)]))
    assert design.problem.subject_to[1].lo == pytest.approx(0.22391, abs=1e-4)
    assert design.problem.subject_to[0] == passband
    measure.assert_meets(design, design.problem)


@pytest.mark.parametrize("name", ["ichige_estimate_2", "narrow_bandpass"])
@pytest.mark.parametrize(("move", "share"), [("stop", 1), ("pass", 0), ("both", 0.5)])
def test_the_right_edges_move(name, move, share):
    problem = LENGTHS[name][0].replace(numtaps=101)
    design = of.minimum_transition(problem, move=move)
    (stop, passband, *_), (new_stop, new_pass, *_) = problem.subject_to, design.problem.subject_to
    narrowing = passband.lo - stop.hi - design.trace.value
    assert narrowing > 0
    assert (new_stop.hi - stop.hi, passband.lo - new_pass.lo) == pytest.approx(
        (share * narrowing, (1 - share) * narrowing)
    )
    measure.assert_meets(design, design.problem)
    assert any(t.passed is False and t.value > design.trace.value * (1 - 2e-4) for t in design.trace)


def test_other_terms_follow_a_moved_edge():
    problem = lowpass(50, 41).add(of.Mask(0.3, 0.5, -1, 1)).replace(minimize=of.SquaredError(of.Band(0.5, 1, 0)))
    found = of.minimum_transition(problem).problem
    assert found.subject_to[1].lo == found.subject_to[2].hi == found.minimize.bands[0].lo < 0.45


@pytest.mark.parametrize("inner", [of.StopbandBound(0.27, 0.3, 1e-3), of.Mask(0.27, 0.3, -1e-3, 1e-3)])
def test_a_moving_edge_never_passes_a_band_inside_its_own(inner):
    problem = of.Problem(61, subject_to=[of.PassbandRipple(0, 0.2, 0.01), of.StopbandBound(0.25, 1, 0.01), inner])
    with pytest.raises(of.InfeasibleError, match=r"no transition up to 0\.07 "):
        of.minimum_transition(problem)
    assert of.minimum_transition(problem.replace(numtaps=101)).problem.subject_to[1].lo < 0.27


@pytest.mark.parametrize("gain", [0.1, 0.5])
def test_masks_have_the_transitions_of_the_same_ripples(gain):
    ripples = [of.PassbandRipple(0, 0.2, 0.01, gain=0.7), of.PassbandRipple(0.4, 1, 0.01, gain=gain)]
    masks = [of.Mask(0, 0.2, 0.69, 0.71), of.Mask(0.4, 1, gain - 0.01, gain + 0.01)]
    wanted = of.minimum_transition(of.Problem(41, subject_to=ripples)).problem.subject_to[1].lo
    for terms in (masks, [ripples[0], masks[1]]):
        first, second = of.minimum_transition(of.Problem(41, subject_to=terms)).problem.subject_to
        assert (first.hi, second.lo) == pytest.approx((0.2, wanted), abs=1e-4)


def test_bisect_finds_the_boundary_either_way_round():
    passband = lowpass(1, 31).replace(minimize=of.PeakError(of.Band(0.5, 1, 0)))
    deepest = -20 * np.log10(passband.solve().objective)
    assert of.bisect(lambda db: lowpass(db, 31), 20, 120).trace.value == pytest.approx(deepest, abs=3e-3)
    assert (
        of.bisect(lambda half: lowpass(60, 2 * half), 2, 50, integer=True).numtaps
        == of.minimum_order(lowpass(60), parity="even").numtaps
    )
    with pytest.raises(of.SpecificationError, match="both 20 and 30 pass"):
        of.bisect(lambda db: lowpass(db, 31), 20, 30)
    with pytest.raises(of.InfeasibleError, match="neither"):
        of.bisect(lambda db: lowpass(db, 31), 100, 120)


@pytest.mark.long
def test_a_sweep_gives_the_same_rows_on_every_backend():
    def rows(**options):
        own = of.Custom(lambda fir: cp.norm1(fir.taps) <= 2)
        return of.sweep(
            lambda db, numtaps: lowpass(db, numtaps).add(own), {"db": [40, 90, -1], "numtaps": [31, None]}, **options
        )

    serial = rows()
    assert [row["status"] for row in serial] == ["ok", "ok", "infeasible", "ok", "failed", "failed"]
    assert "times wider" in serial[2]["reason"]
    assert pd.DataFrame(serial).shape == (6, 7)
    measure.assert_meets(serial.designs[3], lowpass(90))
    assert rows(n_jobs=2) == serial
    with pytest.raises(of.SpecificationError, match="n_jobs is 0"):
        rows(n_jobs=0)
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert rows() == serial


@pytest.mark.parametrize("n_jobs", [None, pytest.param(2, marks=pytest.mark.long)])
def test_a_sweep_runs_on_the_multiprocessing_backend_with_lambdas(n_jobs):
    own = of.Custom(lambda fir: cp.norm1(fir.taps) <= 2)
    with joblib.parallel_config(backend="multiprocessing"):
        rows = of.sweep(lambda db: lowpass(db, 31).add(own), {"db": [40, 90]}, n_jobs=n_jobs)
    assert [row["status"] for row in rows] == ["ok", "infeasible"]
    measure.assert_meets(rows.designs[0], lowpass(40))


def test_ctrl_c_keeps_the_finished_rows():
    def build(db):
        if db == 50:
            raise KeyboardInterrupt
        return lowpass(db, 41)

    with pytest.warns(of.DesignWarning, match="2 of its 4"):
        rows = of.sweep(build, [{"db": db} for db in (30, 40, 50, 60)], run=of.minimum_transition)
    assert [row["db"] for row in rows] == [30, 40]
    assert not rows.complete
    assert rows[0]["found"] < rows[1]["found"]


@pytest.mark.parametrize(("terminal", "delay", "shown"), [(True, 0, True), (False, 0, False), (True, 60, False)])
def test_a_progress_bar_shows_only_when_slow_and_watched(monkeypatch, terminal, delay, shown):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("optfir.support.notices.BAR_DELAY", delay)
    of.minimum_order(MASK_48K)
    assert ("searching numtaps" in screen.getvalue()) == shown
