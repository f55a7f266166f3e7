"""Searches and small designs against their peers in the same process, as one Markdown table.

    python benchmarks/sweeps.py

Times are the process's own, on one BLAS thread, and the best of a few runs taken in turn with the peer's.
"""

import itertools
import time
from functools import partial

import cvxpy as cp
import numpy as np
import pm_remez
import scipy.signal
from threadpoolctl import threadpool_limits

import optfir as of

EDGE = 0.3  # of the passband
GRID = {"db": [40, 60, 80, 100], "width": [0.025, 0.05, 0.1, 0.2], "ripple": [0.01, 0.001]}
FFT = 16_384
SPEC = of.Problem(
    fs=48_000,
    subject_to=[of.PassbandRipple(0, 6_000, ripple_db=0.05), of.StopbandBound(10_000, 24_000, attenuation_db=60)],
)
OWN_TERMS = [
    of.Custom(lambda fir: cp.norm1(fir.taps) <= 2),
    of.OnBand(0, 6_000, lambda fir, f: fir.amplitude(f, derivative=1) <= 0),
]


def lowpass(db, width, ripple, numtaps=None):
    terms = [of.PassbandRipple(0, EDGE, ripple), of.StopbandBound(EDGE + width, 1, attenuation_db=db)]
    return of.Problem(numtaps, subject_to=terms)


def by_hand(db, width, ripple):
    """A SciPy user's least length: from Kaiser's estimate in steps of one, each checked by an FFT."""
    floor, f = 10 ** (-db / 20), np.linspace(0, 1, FFT // 2 + 1)
    passband, stopband = f <= EDGE, f >= EDGE + width

    def passes(numtaps):
        taps = scipy.signal.remez(numtaps, [0, EDGE, EDGE + width, 1], [1, 0], weight=[1, ripple / floor], fs=2)
        gain = np.abs(np.fft.rfft(taps, FFT))
        return np.abs(gain[passband] - 1).max() <= ripple and gain[stopband].max() <= floor

    numtaps = round((-10 * np.log10(ripple * floor) - 13) / (7.3 * width) + 1)
    if not passes(numtaps):
        return next(filter(passes, itertools.count(numtaps + 1)))
    while passes(numtaps - 1):
        numtaps -= 1
    return numtaps


def race(*jobs, runs):
    """Each job's best time."""
    best = [np.inf] * len(jobs)
    for _, (index, job) in itertools.product(range(runs), enumerate(jobs)):
        start = time.process_time()
        job()
        best[index] = min(best[index], time.process_time() - start)
    return best


def row(task, peer, own_time, peer_time, remark=""):
    times = f"{1e3 * own_time:.3g} ms | {peer} | {1e3 * peer_time:.3g} ms | {own_time / peer_time:.2f}"
    print(f"| {task} | {times} | {remark} |", flush=True)


def least_orders():
    points = list(itertools.product(*GRID.values()))
    own = np.array([record["numtaps"] for record in of.sweep(lowpass, GRID)])
    peer = np.array([by_hand(*point) for point in points])
    alone = [
        (partial(of.sweep, lowpass, dict(zip(GRID, point, strict=True))), partial(by_hand, *point)) for point in points
    ]
    times = np.mean([race(*jobs, runs=4) for jobs in alone], axis=0)
    remark = f"shorter at {(own < peer).sum()} of {len(points)} points, longer at {(own > peer).sum()}"
    task = f"`sweep` for the least order, {own.min()} to {own.max()} taps, per point"
    row(task, "a loop on SciPy's `remez`", *times, remark)


def plain_designs():
    def own(numtaps):
        return of.Problem(numtaps, minimize=of.PeakError(of.Band(0, 0.4), of.Band(0.46, 1, 0))).solve()

    def peer(numtaps):
        return pm_remez.remez(numtaps, [0, 0.4, 0.46, 1], [1, 0], fs=2)

    times = {numtaps: race(partial(own, numtaps), partial(peer, numtaps), runs=15) for numtaps in range(97, 106)}
    worst = max(times, key=lambda numtaps: np.divide(*times[numtaps]))
    row("A plain lowpass of 97 to 105 taps", "pm-remez", *times[worst], f"the worst ratio, at {worst} taps")


def searches():
    """Each search against one solve of the problem that it finds."""
    for task, search in {
        "`minimum_order` with the README's two custom terms": partial(of.minimum_order, SPEC.add(OWN_TERMS)),
        "`minimum_transition` at 101 taps": partial(of.minimum_transition, lowpass(60, 0.1, 0.01, 101)),
        "`bisect` on the attenuation at 101 taps": partial(of.bisect, lambda db: lowpass(db, 0.06, 0.01, 101), 20, 120),
    }.items():
        design = search()
        row(task, "one solve there", *race(search, design.problem.solve, runs=3), f"{len(design.trace)} trials")


if __name__ == "__main__":
    print("| Task | optfir | Peer | Its time | Ratio | |\n" + "|---" * 6 + "|")
    with threadpool_limits(1):
        least_orders()
        plain_designs()
        searches()
