import sys

import cvxpy as cp
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import optfir as of


def blas_thread_counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.skipif(sys.platform == "darwin", reason="Accelerate has no pool to limit")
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
