"""Fourier series at fixed frequencies, many times over: one FFT and one sparse product each.

A value is interpolated from a uniform grid by the kernel exp(β·(√(1 − x²) − 1)), whose transform is divided out.
"""

from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.special

from optfir.support.values import Array

OVERSAMPLING = 8  # grid steps to a cycle, per lag of the highest moment
WIDTH = 14  # grid points under the kernel: enough for round-off
SHAPE = 0.87 * np.pi * WIDTH  # β, which puts the kernel's cut-off just under the first alias


def _kernel(position: Array) -> tuple[Array, Array, Array]:
    """The interpolation from a grid to these positions on it, as the three arrays of a sparse matrix."""
    index = position[:, None].astype(np.int32) + np.arange(1 - WIDTH // 2, 1 + WIDTH // 2, dtype=np.int32)
    square = ((index - position[:, None]) / (WIDTH / 2)) ** 2
    kernel = np.exp(-SHAPE * square / (1 + np.sqrt(1 - square)))
    return kernel.ravel(), index.ravel(), WIDTH * np.arange(len(position) + 1, dtype=np.int32)


def _transform(lags: Array, steps: int) -> Array:
    """The kernel's transform, on a grid of `steps` to a cycle."""
    angle = np.pi * WIDTH / steps * lags
    root = np.sqrt(SHAPE**2 - angle**2)
    return np.pi * WIDTH * SHAPE * scipy.special.i1e(root) / root * np.exp(-(angle**2) / (root + SHAPE))


class CosineSums:
    """lags[0] + 2·Σ lags[k]·cos kω for `count` lags, at `cycles` from 0 to 1/2; and its adjoint."""

    def __init__(self, cycles: Array, count: int) -> None:
        self._steps = steps = scipy.fft.next_fast_len(OVERSAMPLING * max(count, WIDTH), real=True)
        kernel, index, starts = _kernel(2 * steps * cycles)
        mirrored = steps - np.abs(steps - np.abs(index))
        self._matrix = scipy.sparse.csr_array((kernel, mirrored, starts), (len(cycles), steps + 1))
        self._transform = _transform(np.arange(2 * count - 1), 2 * steps)

    def values(self, lags: Array) -> Array:
        """The series at each frequency."""
        return self._matrix @ scipy.fft.dct(lags / self._transform[: len(lags)], 1, self._steps + 1)

    def moments(self, amounts: Array) -> Array:
        """Σ amount·cos kω for k below 2·count − 1."""
        spread = amounts @ self._matrix
        spread[1:-1] /= 2
        return scipy.fft.dct(spread, 1)[: len(self._transform)] / self._transform


class FourierSums:
    """Σ series[k]·e^(−jω(k − reach)) for k from 0 to 2·reach, at `cycles` from 0 to 1/2; and its adjoint.

    The series are real, and each is a column.
    """

    def __init__(self, cycles: Array, reach: int) -> None:
        self._half = half = scipy.fft.next_fast_len(OVERSAMPLING // 2 * max(reach, WIDTH), real=True)
        kernel, index, starts = _kernel(2 * half * cycles)
        self._matrix = scipy.sparse.csr_array((kernel, index + WIDTH, starts), (len(cycles), half + 1 + 2 * WIDTH))
        self._transposed, self._lags = self._matrix.T, np.arange(-reach, reach + 1)
        self._transform = _transform(self._lags, 2 * half)[:, None]

    def values(self, series: Array) -> Array:
        """The complex sums, a frequency to a row."""
        padded = np.zeros((2 * self._half, series.shape[1]))
        padded[self._lags] = series / self._transform
        grid = scipy.fft.rfft(padded, axis=0)
        grid = np.concatenate([grid[WIDTH:0:-1].conj(), grid, grid[-2 : -WIDTH - 2 : -1].conj()])
        return _times(self._matrix, grid)

    def moments(self, amounts: Array) -> Array:
        """Re Σ conj(amount)·e^(−jω(k − reach)), a value of k to a row."""
        spread = _times(self._transposed, amounts)
        grid = spread[WIDTH:-WIDTH]
        grid[WIDTH:0:-1] += spread[:WIDTH].conj()
        grid[-2 : -WIDTH - 2 : -1] += spread[-WIDTH:].conj()
        grid[[0, -1]] *= 2
        return scipy.fft.irfft(grid, axis=0, norm="forward")[self._lags] / (2 * self._transform)


def _times(matrix: Any, columns: Array) -> Array:
    """A real sparse matrix times complex columns. A few are quicker one part at a time."""
    parts = np.ascontiguousarray(columns).view(float)
    return (np.column_stack([matrix @ part for part in parts.T]) if 0 < parts.shape[1] <= 4 else matrix @ parts).view(
        complex
    )
