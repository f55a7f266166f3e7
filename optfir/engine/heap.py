"""Keeping a solve's temporary arrays from being paged in afresh every round."""

from functools import cache

import numpy as np

BLOCK = 24 << 20  # bytes; glibc learns from blocks of up to 32 MB


@cache
def reuse_freed_memory() -> None:
    """Allocate and free one large block, untouched.

    glibc hands freed memory back to the system, unless it has seen a larger block freed before. Faulting
    it in again is a fifth of a mid-sized solve. Other allocators are unaffected.
    """
    np.empty(BLOCK, np.uint8)
