import pytest

import optfir as of
from optfir.search import trials
from optfir.support import deadline
from tests import measure


def test_a_search_out_of_time_names_the_trial_that_took_it(monkeypatch):
    now, solve = [0.0], trials.solve

    def slow_at_50(model, *options):
        outcome = solve(model, *options)
        now[0] += 100 * ("50 dB" in model.entries[1].label)
        return outcome

    def build(db):
        terms = [of.PassbandRipple(0, 0.3, 0.01), of.StopbandBound(0.5, 1, attenuation_db=db)]
        return of.Problem(31, subject_to=terms)

    for module in (trials, deadline):
        monkeypatch.setattr(module, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(trials, "solve", slow_at_50)
    search = trials.Search("db", build, None, 1e-4, deadline.Deadline(60))
    with search.running(False), pytest.raises(of.SolverError, match="of which db = 50 took") as caught:
        for db in (40, 50, 55):
            search.best = search.attempt(db).value
    assert "55" not in str(caught.value)
    assert "`ok` is false because the search did not finish" in str(caught.value)
    measure.assert_meets(caught.value.design, build(50))


def test_a_failure_advises_what_its_numbers_support(monkeypatch):
    monkeypatch.setattr("optfir.engine.loop.is_settled", lambda *args: False)
    for delta, deep in [(1e-2, False), (1e-12, True)]:
        problem = of.Problem(21, minimize=of.PeakError(of.Band(0, 0.1)), subject_to=of.StopbandBound(0.9, 1, delta))
        with pytest.raises(of.SolverError) as caught:
            problem.add(of.Gain(0, 1.5)).solve()
        assert ("260 dB" in str(caught.value)) == deep
