"""How many threads BLAS may use during a solve."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

THREADED_UNKNOWNS = 1200  # below this, more threads gain a tenth at most, and lose fivefold on a busy machine

_holder = threading.Lock()
_pools = cache(ThreadpoolController)


@contextmanager
def blas_threads(dense_unknowns: int = 0) -> Iterator[None]:
    """One thread, but for SciPy's factorisations where dense matrices are large.

    The setting is global, and threadpoolctl lets only the thread that changed it change it back. So of solves that
    overlap, the first alone sets and restores it.
    """
    with ExitStack() as held:
        if _holder.acquire(blocking=False):
            held.callback(_holder.release)
            pools = _pools() if dense_unknowns < THREADED_UNKNOWNS else _numpys_own()
            held.enter_context(pools.limit(limits=1, user_api="blas"))
        yield


def _numpys_own() -> ThreadpoolController:
    """The BLAS that comes in NumPy's wheel, if any. Its idle threads spin, and halve the speed of SciPy's."""
    paths = [pool["filepath"] for pool in _pools().info()]
    return _pools().select(
        filepath=[path for path in paths if path.startswith(str(Path(np.__file__).resolve().parent))]
    )
