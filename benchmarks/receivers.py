"""Complex linear phase, the inverse of a room, and equal statements of one bound, as a Markdown table.

    python benchmarks/receivers.py

Each is timed against a peer in the same process, at the worst of neighbouring lengths.
"""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.signal
from scans import seconds, unit

import optfir as of

COMPLEX = of.LinearPhase(complex_taps=True)
ROOM = np.r_[1, 0.05 * np.random.default_rng(0).normal(size=11_999) * np.exp(-np.arange(11_999) / 1700)]
STATEMENTS = {
    "`cp.norm(cp.vstack([re, im]), axis=0)`": lambda re, im: cp.norm(cp.vstack([re, im]), axis=0) <= 1e-3,
    "`cp.square(re) + cp.square(im)`": lambda re, im: cp.square(re) + cp.square(im) <= 1e-6,
}


def receiver(numtaps, stop=3100):
    bands = of.Band(-24_000, 50, 0, 100), of.Band(150, 3000), of.Band(stop, 24_000, 0, 100)
    return of.Problem(numtaps, minimize=of.PeakError(*bands), structure=COMPLEX, fs=48_000).solve


def deep(numtaps):
    bands = of.Band(-1, 0.1, 0), of.Band(0.1 + 16.5 / numtaps, 0.4), of.Band(0.4 + 17.5 / numtaps, 1, 0)
    return of.Problem(numtaps, minimize=of.PeakError(*bands), structure=COMPLEX).solve


def inverse(numtaps):
    error, structure = of.SquaredError(of.Band(0, 1)), of.FreePhase(delay=numtaps // 2)
    return of.Problem(numtaps, minimize=error, structure=structure, prefilter=of.Prefilter(ROOM)).solve


def wiener(numtaps):
    pulse = np.eye(1, numtaps + len(ROOM) - 1, numtaps // 2)[0]
    column, right = (scipy.signal.correlate(x, ROOM, "valid") for x in (np.r_[ROOM, np.zeros(numtaps - 1)], pulse))
    return seconds(partial(scipy.linalg.solve_toeplitz, column, right), 0)


def stated(statement, numtaps):
    stopband = of.OnBand(0.25, 1, lambda fir, f: statement(cp.real(a := fir.amplitude(f)), cp.imag(a)))
    structure = of.FreePhase(delay=numtaps // 4)
    return of.Problem(numtaps, minimize=of.PeakError(of.Band(0, 0.2)), subject_to=stopband, structure=structure).solve


def by_abs(numtaps):
    return seconds(stated(lambda re, im: cp.abs(re + 1j * im) <= 1e-3, numtaps), 1)


ROWS = [
    ("A receiver's complex bandpass", receiver, (2047, 2048), "SciPy's `remez` on a lowpass", unit),
    ("The same, with unequal transitions", partial(receiver, stop=3150), (2048,), "the same", unit),
    ("A complex bandpass at 130 dB", deep, (1001, 1002, 1003), "the same", unit),
    ("The inverse of a 12,000-sample room", inverse, (16_383, 16_384), "`solve_toeplitz`", wiener),
    *((name, partial(stated, one), (151, 152), "`cp.abs(re + 1j * im)`", by_abs) for name, one in STATEMENTS.items()),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    deep(101)()
    print("| Problem | Worst length | Its time | Peer | Ratio |\n" + "|---" * 5 + "|")
    for name, design, lengths, peer, peer_time in ROWS:
        ratio, time, length = max(((own := seconds(design(n), 1)) / peer_time(n), own, n) for n in lengths)
        print(f"| {name} | {length:,} | {time:.3g} s | {peer} | {ratio:.3g} |", flush=True)
