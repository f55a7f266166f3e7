from concurrent.futures import ThreadPoolExecutor
from threading import Event

import cvxpy as cp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import optfir as of
from optfir.support.threads import blas_threads

BLAS = np.show_config("dicts")["Build Dependencies"]["blas"]["name"]


def blas_thread_counts():
    """Of NumPy's and SciPy's own BLAS: solvers bring others."""
    return {pool["num_threads"] for pool in threadpool_info() if pool["prefix"] == "libscipy_openblas"}


@pytest.mark.skipif(BLAS != "scipy-openblas", reason="this NumPy does not bring its own BLAS")
def test_a_small_solve_uses_one_thread_and_restores_the_setting():
    seen = []

    def headroom(fir):
        seen.append(blas_thread_counts())
        return cp.norm1(fir.taps) <= 1.5

    problem = of.Problem(21, minimize=of.PeakError(of.Band(0, 0.3), of.Band(0.5, 1, 0)), subject_to=of.Custom(headroom))
    with threadpool_limits(2, "blas"):
        before = blas_thread_counts()
        problem.solve()
        assert {1} in seen
        assert blas_thread_counts() == before


@pytest.mark.skipif(BLAS != "scipy-openblas", reason="this NumPy does not bring its own BLAS")
def test_a_large_solve_leaves_threads_to_scipy_alone():
    with threadpool_limits(2, "blas"):
        with blas_threads(2000):
            threaded = [pool["filepath"] for pool in threadpool_info() if pool["num_threads"] == 2]
        assert blas_thread_counts() == {2}
    assert any("scipy.libs" in path or "scipy/.dylibs" in path for path in threaded)
    assert not any("numpy.libs" in path or "numpy/.dylibs" in path for path in threaded)


@pytest.mark.skipif(BLAS != "scipy-openblas", reason="this NumPy does not bring its own BLAS")
def test_solves_that_overlap_restore_the_setting_though_the_first_ends_first():
    first_in, second_in, first_out = Event(), Event(), Event()

    def solve(entered, awaited):
        def headroom(fir):
            if not fir.taps.is_constant():  # as it is while cached properties, which share a lock, are worked out
                entered.set()
                assert awaited.wait(20)
            return cp.norm1(fir.taps) <= 1.5

        return of.Problem(5, minimize=of.PeakError(of.Band(0, 0.3)), subject_to=of.Custom(headroom)).solve()

    def elsewhere(function, *arguments):
        """A thread that is alive and has set a limit keeps all others from doing so."""
        with ThreadPoolExecutor(1) as brief:
            return brief.submit(function, *arguments).result()

    limits = elsewhere(threadpool_limits, 2, "blas")
    try:
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(solve, first_in, second_in)
            assert first_in.wait(20)
            during, second = blas_thread_counts(), pool.submit(solve, second_in, first_out)
            first.result()
            first_out.set()
            assert second.result().ok and during == {1} and blas_thread_counts() == {2}
    finally:
        elsewhere(limits.restore_original_limits)
