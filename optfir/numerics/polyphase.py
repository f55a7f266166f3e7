"""``upfirdn`` on a signal that comes in blocks."""

import numpy as np
import scipy.signal

from optfir.support.values import Array


class Polyphase:
    """Takes each block, with time on its last axis, and gives the outputs whose time the input has now reached."""

    def __init__(self, taps: Array, up: int, down: int) -> None:
        self._taps = np.pad(taps, (0, max(up - len(taps), 0)))  # so that the last input's outputs all come
        self._up, self._down = up, down
        self._held: Array | None = None  # the input from a multiple of `down`, where an output has the same time

    def __call__(self, block: Array) -> Array:
        up, down = self._up, self._down
        held = block[..., :0] if self._held is None else self._held
        signal = np.concatenate([held, block], axis=-1, dtype=np.result_type(held, block, float))
        first, last = (-(-part.shape[-1] * up // down) for part in (held, signal))
        spent = max(signal.shape[-1] - len(self._taps) // up - 1, 0) // down * down
        self._held = signal[..., spent:].copy()
        if first == last or not signal.size:
            return np.zeros((*signal.shape[:-1], last - first), signal.dtype)
        return scipy.signal.upfirdn(self._taps, signal, up, down)[..., first:last]
