"""The benchmark's problems, as plain numbers from which every contender builds its own."""

from dataclasses import dataclass

import numpy as np
import scipy.signal


@dataclass(frozen=True)
class Case:
    """Bands as (lo, hi, gain), with Nyquist at 1 and equal weights."""

    kind: str
    numtaps: int
    bands: tuple
    peers: tuple

    @property
    def name(self):
        return f"{self.kind}, {self.numtaps:,} taps"

    @property
    def is_minimum_phase(self):
        return self.kind == "minimum phase" or self.kind.endswith("equaliser")


STOPBAND = 1e-4  # the constrained problems hold their stopband 80 dB down
NULLS = (0.6, 0.7, 0.8)
KNOTS = np.geomspace(20, 20_000, 60)
DECIBELS = 5 * np.cos(1.7 * np.log(KNOTS)) - 12 * (KNOTS / 20_000) ** 2


def delay(numtaps):
    """The low-delay problems' delay."""
    return round(0.3 * (numtaps - 1))


def transition(numtaps, attenuation_db=80):
    """Kaiser's estimate of the width that gives this attenuation."""
    return 2 * (attenuation_db - 13) / (14.6 * (numtaps - 1))


def lowpass(numtaps, attenuation_db=80):
    return (0, 0.3, 1), (0.3 + transition(numtaps, attenuation_db), 1, 0)


def five_bands(numtaps):
    gap = transition(numtaps)
    edges = [(0, 0.15, 0), (0.15 + gap, 0.35, 1), (0.35 + gap, 0.55, 0), (0.55 + gap, 0.75, 1)]
    return (*edges, (0.75 + gap, 1, 0))


def curve(f):
    """A measured curve's magnitude, with knots from 20 Hz to 20 kHz where Nyquist is 24 kHz."""
    return 10 ** (np.interp(24_000 * f, KNOTS, DECIBELS) / 20)


MINIMAX_PEERS = ("scipy remez", "pm-remez")
CASES = [
    *(Case("minimax", n, lowpass(n), (*MINIMAX_PEERS, "script on HiGHS")) for n in (101, 301)),
    *(Case("minimax", n, lowpass(n), MINIMAX_PEERS) for n in (1001, 2001, 4001)),
    *(Case("minimax, 5 bands", n, five_bands(n), MINIMAX_PEERS) for n in (301, 1001)),
    *(Case("least squares", n, lowpass(n), ("scipy firls",)) for n in (301, 4001)),
    *(Case("constrained", n, lowpass(n), ("script on HiGHS",)) for n in (301, 601)),
    Case("constrained by OnBand", 301, lowpass(301), ("script on HiGHS",)),
    Case("monotone", 301, lowpass(301), ("optfir on PIQP",)),
    *(Case("complex Chebyshev", n, lowpass(n), ("script on Clarabel", "optfir on Clarabel")) for n in (101, 301)),
    *(Case("complex Chebyshev", n, lowpass(n), ()) for n in (1001, 2001)),
    Case("step response", 8192, lowpass(8192), ()),
    Case("minimum phase", 101, lowpass(101, 60), ("script on Clarabel",)),
    Case("minimum phase", 4001, lowpass(4001, 60), ()),
    *(Case(f"{name} equaliser", 16384, ((0, 1, curve),), ()) for name in ("minimax", "least squares")),
    *(Case("constrained", n, lowpass(n), ()) for n in (2001, 32001)),
    Case("least squares", 23221, lowpass(23221), ()),
    Case("minimax", 64001, lowpass(64001), ()),
    Case("minimax, edges 1/8192 and 3/8192", 106498, ((0, 1 / 8192, 1), (3 / 8192, 1, 0)), ()),
]


def measure(case, taps):
    """The error that taps really have, from a dense FFT and the exact band edges.

    It is the peak, or for least squares the root mean square. Where the stopband is a constraint, it is
    the passband's peak, and the stopband's over its bound comes second.
    """
    size = 1 << min(int(np.log2(case.numtaps)) + 9, 23)
    f, response = np.linspace(0, 1, size // 2 + 1), np.fft.rfft(taps, size)
    lag = delay(case.numtaps) if case.kind == "complex Chebyshev" else (case.numtaps - 1) / 2
    errors = []
    for lo, hi, gain in case.bands:
        inside = (f > lo) & (f < hi)
        ends = scipy.signal.freqz(taps, worN=np.array([lo, hi], float), fs=2)[1]
        grid, values = np.r_[lo, f[inside], hi], np.r_[ends[0], response[inside], ends[1]]
        values = np.abs(values) if case.is_minimum_phase else values * np.exp(1j * np.pi * grid * lag)
        errors.append((grid, np.abs(values - (gain(grid) if callable(gain) else gain))))
    if case.kind.startswith("least squares"):
        return [float(np.sqrt(sum(np.trapezoid(error**2, grid) for grid, error in errors)))]
    peaks = [float(error.max()) for _, error in errors]
    if case.kind.startswith("constrained") or case.kind == "minimum phase":
        return [peaks[0], peaks[1] / STOPBAND]
    return [max(peaks)]
