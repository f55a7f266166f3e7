"""How many threads BLAS may use during a solve."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

THREADED_UNKNOWNS = 700  # below this, the thread pools of NumPy's and SciPy's BLAS only fight

_lock = threading.Lock()
_limits: list[Any] = []  # one per solve in progress; the first holds the setting to restore
_pools = cache(ThreadpoolController)


@contextmanager
def blas_threads(dense_unknowns: int = 0) -> Iterator[None]:
    """One thread, unless dense matrices are large. The setting is global, so concurrent solves share it."""
    if dense_unknowns >= THREADED_UNKNOWNS:
        yield
        return
    with _lock:
        _limits.append(None if _limits else _pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()
