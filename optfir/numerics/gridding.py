"""Cosine series at fixed frequencies, many times over: one DCT and one sparse product each.

A value is interpolated from a uniform grid by the kernel exp(β·(√(1 − x²) − 1)), whose transform is divided out.
"""

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.special

from optfir.support.values import Array

OVERSAMPLING = 8  # grid steps to half a cycle, per lag
WIDTH = 12  # grid points under the kernel: enough for round-off
SHAPE = 0.91 * np.pi * WIDTH  # β, which puts the kernel's cut-off just under the first alias


class CosineSums:
    """lags[0] + 2·Σ lags[k]·cos kω for `count` lags, at `cycles` from 0 to 1/2; and its adjoint."""

    def __init__(self, cycles: Array, count: int) -> None:
        self._steps = steps = scipy.fft.next_fast_len(OVERSAMPLING * max(count, WIDTH), real=True)
        position = 2 * steps * cycles[:, None]
        index = position.astype(np.int32) + np.arange(1 - WIDTH // 2, 1 + WIDTH // 2, dtype=np.int32)
        square = ((index - position) / (WIDTH / 2)) ** 2
        kernel = np.exp(-SHAPE * square / (1 + np.sqrt(1 - square)))
        mirrored = steps - np.abs(steps - np.abs(index))
        starts = WIDTH * np.arange(len(cycles) + 1)
        self._matrix = scipy.sparse.csr_array((kernel.ravel(), mirrored.ravel(), starts), (len(cycles), steps + 1))
        angle = np.pi * WIDTH / 2 / steps * np.arange(2 * count - 1)
        root = np.sqrt(SHAPE**2 - angle**2)
        self._transform = np.pi * WIDTH * SHAPE * scipy.special.i1e(root) / root * np.exp(-(angle**2) / (root + SHAPE))

    def values(self, lags: Array) -> Array:
        """The series at each frequency."""
        return self._matrix @ scipy.fft.dct(lags / self._transform[: len(lags)], 1, self._steps + 1)

    def moments(self, amounts: Array) -> Array:
        """Σ amount·cos kω for k below 2·count − 1."""
        spread = amounts @ self._matrix
        spread[1:-1] /= 2
        return scipy.fft.dct(spread, 1)[: len(self._transform)] / self._transform
