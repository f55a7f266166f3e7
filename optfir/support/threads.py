"""How many threads BLAS may use during a solve."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

THREADED_UNKNOWNS = 700  # below this, the thread pools of NumPy's and SciPy's BLAS only fight

_holder = threading.Lock()
_pools = cache(ThreadpoolController)


@contextmanager
def blas_threads(dense_unknowns: int = 0) -> Iterator[None]:
    """One thread, unless dense matrices are large.

    The setting is global, and threadpoolctl lets only the thread that changed it change it back. So of solves that
    overlap, the first alone sets and restores it.
    """
    with ExitStack() as held:
        if dense_unknowns < THREADED_UNKNOWNS and _holder.acquire(blocking=False):
            held.callback(_holder.release)
            held.enter_context(_pools().limit(limits=1, user_api="blas"))
        yield
