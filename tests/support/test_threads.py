import cvxpy as cp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import optfir as of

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
