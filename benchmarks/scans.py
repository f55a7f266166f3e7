"""optfir's time in units of a plain Remez design, at the best and the worst of many lengths, as a Markdown table.

    python benchmarks/scans.py [WORD ...]

Words select the rows whose names hold them all.
"""

import sys
import time
import warnings
from functools import cache, partial

import cvxpy as cp
import numpy as np
import pm_remez
import scipy.signal
from cases import KNOTS, curve, five_bands, transition

import optfir as of
from optfir import compat

EDGE = 0.27
PINS = [of.Gain(0, 1), of.Null(0.4), of.Null(0.55), of.Null(0.8)]
MINIMUM = of.MinimumPhase()
SCAN = [*range(101, 1001, 100), *range(1001, 4602, 50)]


def seconds(work, budget):
    """The least time of as many runs as fit the budget."""
    times = []
    while not times or (sum(times) < budget and len(times) < 20):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@cache
def unit(numtaps):
    """A plain 80 dB lowpass: pm-remez up to 401 taps, SciPy from 1,001, and as the length squared past 4,001."""
    if numtaps > 4001:
        return unit(4001) * (numtaps / 4001) ** 2
    if numtaps not in (301, 1001, 2001, 4001):  # SciPy's own count of iterations varies with the length
        near = 301 if numtaps < 501 else min((1001, 2001, 4001), key=lambda n: abs(np.log(n / numtaps)))
        return unit(near) * (numtaps / near) ** 2
    remez = pm_remez.remez if numtaps == 301 else scipy.signal.remez
    return seconds(partial(remez, numtaps, [0, 0.3, 0.3 + transition(numtaps), 1], [1, 0], fs=2), 2)


def lowpass(n, *terms, weight=1):
    bands = of.Band(0, EDGE), of.Band(EDGE + transition(n), 1, 0, weight)
    return of.Problem(n, minimize=of.PeakError(*bands), subject_to=terms).solve


def bounded(n, *terms, delta=1e-4, db=80, **fields):
    stopband = of.StopbandBound(EDGE + transition(n, db), 1, delta)
    return of.Problem(n, minimize=of.PeakError(of.Band(0, EDGE)), subject_to=[stopband, terms], **fields).solve


def by_function(n):
    stopband = of.OnBand(EDGE + transition(n), 1, lambda fir, f: cp.abs(fir.amplitude(f)) <= 1e-4)
    return of.Problem(n, minimize=of.PeakError(of.Band(0, EDGE)), subject_to=[stopband, PINS]).solve


def bandpass(n):
    gap = transition(n)
    terms = of.StopbandBound(0, 0.2, 1e-4), of.Mask(0.5 + gap, 1, 0, 3e-4), of.Gain(0.35, 1), of.TransitionBound(1.01)
    return of.Problem(n, minimize=of.PeakError(of.Band(0.2 + gap, 0.5)), subject_to=terms).solve


def hilbert(n):
    band = of.Band(transition(n), 0.6)
    return of.Problem(
        n, minimize=of.PeakError(band), subject_to=of.TransitionBound(), structure=of.LinearPhase(True)
    ).solve


def eeg(n):
    return of.Problem(n, minimize=of.PeakError(of.Band(0.1, 500)), subject_to=of.Null(0), fs=1000).solve


def least_squares(n):
    stop = EDGE + transition(n)
    terms = of.PassbandRipple(0, EDGE, 3e-4), of.StopbandBound(stop, 1, 2e-4)
    return of.Problem(n, minimize=of.SquaredError(of.Band(stop, 1, 0)), subject_to=terms).solve


def nyquist(n):
    return of.Problem(n, minimize=of.PeakError(of.Band(0.25 + 5 / n, 1, 0)), subject_to=of.Nyquist(4)).solve


def after_cic(n):
    bands = of.Band(0, EDGE / 4), of.Band((EDGE + transition(n)) / 4, 1, 0)
    return of.Problem(n, minimize=of.PeakError(*bands), prefilter=of.Prefilter.cic(4, stages=6)).solve


def low_delay(n, db=80):
    bands = of.Band(0, EDGE), of.Band(EDGE + transition(n, db), 1, 0)
    return of.Problem(n, minimize=of.PeakError(*bands), structure=of.FreePhase(round(0.3 * (n - 1)))).solve


def power(f):
    return curve(f / 24_000) ** 2


def measured(n):
    return of.Problem(n, minimize=of.PeakError(of.Band(0, 24_000, power, lambda f: 1 / power(f))), fs=48_000).solve


def equaliser(kind, n):
    band = of.Band(20, 20_000, of.MeasuredResponse(KNOTS, curve(KNOTS / 24_000)))
    return of.Problem(n, minimize=kind(band), structure=MINIMUM, fs=48_000).solve


def five(n):
    return of.Problem(n, minimize=of.PeakError(*(of.Band(*band) for band in five_bands(n)))).solve


def drop_in(n, bands, weight=None):
    edges = [edge for band in bands for edge in band[:2]]
    return partial(compat.remez, n, edges, [band[2] for band in bands], weight=weight, fs=2)


def around(n, step=2, count=3):
    """A round length, and some on either side of it."""
    return [n + step * index for index in range(-count, count + 1)]


def headroom(n, limit):
    return lowpass(n, of.Custom(lambda fir: cp.norm1(fir.taps) <= limit))


def nulled(terms, n):
    return bounded(n, terms, delta=1e-6, db=80, structure=MINIMUM)


def own(n):
    return n


def at_least_1001(n):
    return max(n, 1001)


def of_the_power(n):
    return max(2 * n - 1, 1001)


FLAT = [of.Gain(0, 1), of.DerivativeZero(0, 4), of.Null(0.5), of.DerivativeZero(0.5)]
NULLS = {"null at Nyquist": of.Null(1), "fourfold null": [of.Null(0.6), of.DerivativeZero(0.6, 3)]}
GENERAL = {
    "Monotone": lambda n: lowpass(n, of.Monotone(0, EDGE)),
    "StepResponse": lambda n: lowpass(n, of.StepResponse(-0.08, 1.08)),
    "Nyquist": nyquist,
    "least squares under peak bounds": least_squares,
    "norm1 of the taps": lambda n: headroom(n, 2.2 if n < 501 else 2.4),
    "after a CIC filter": after_cic,
}
# A name, the design at a length, the lengths, and the length of the unit for each.
ROWS = [
    ("plain lowpass", lowpass, SCAN, at_least_1001),
    ("plain lowpass, weights 1:10", partial(lowpass, weight=10), SCAN, at_least_1001),
    ("plain, five bands", five, SCAN, at_least_1001),
    ("plain, measured curve", measured, [*SCAN, 2047, 4095], at_least_1001),
    (
        "compat.remez, weights 1:10",
        lambda n: drop_in(n, [(0, EDGE, 1), (EDGE + transition(n), 1, 0)], [1, 10]),
        SCAN,
        at_least_1001,
    ),
    ("compat.remez, five bands", lambda n: drop_in(n, five_bands(n)), SCAN, at_least_1001),
    *(("stopband, gain and nulls", lambda n: bounded(n, PINS), around(n), own) for n in (301, 1001, 2001, 4001, 8001)),
    ("the same by OnBand", by_function, around(2001), own),
    ("140 dB stopband and gain", lambda n: bounded(n, of.Gain(0, 1), delta=1e-7, db=100), around(2001), own),
    ("flat at 0, double null", lambda n: lowpass(n, FLAT), around(1001), own),
    ("bandpass under masks", bandpass, around(1001, step=1), own),
    ("Hilbert, TransitionBound", hilbert, around(1001, step=1), own),
    ("highpass from 0.1 Hz, null at 0", eeg, around(21569, count=1), own),
    *((name, design, around(n, count=1), own) for name, design in GENERAL.items() for n in (301, 1001)),
    *((name, design, around(4001, count=1)[1:], own) for name, design in GENERAL.items()),
    *(("low delay", low_delay, around(n, 1, 1), own) for n in (301, 1001, 2047)),
    *(("low delay, 130 dB", partial(low_delay, db=135), around(n, 1, 1), own) for n in (1001, 2047)),
    *(
        ("minimum phase, 80 dB", lambda n: bounded(n, db=60, structure=MINIMUM), around(n, 1, 2), of_the_power)
        for n in (301, 1001, 4001)
    ),
    (
        "minimum phase, 160 dB",
        lambda n: bounded(n, delta=1e-8, db=100, structure=MINIMUM),
        around(301, 1),
        of_the_power,
    ),
    *(
        (f"minimum phase, 120 dB, {name}", partial(nulled, terms), around(n, 1, 2), of_the_power)
        for name, terms in NULLS.items()
        for n in (301, 1001)
    ),
    ("equaliser, PeakError", partial(equaliser, of.PeakError), around(2048, 1, 2), of_the_power),
    ("equaliser, SquaredError", partial(equaliser, of.SquaredError), around(2048, 1, 2), of_the_power),
]


def main(words):
    warnings.simplefilter("ignore")
    lowpass(101)()
    print("| Problem | Lengths | Median units | Worst units | Worst length | Its time |\n" + "|---" * 6 + "|")
    for name, design, lengths, unit_length in ROWS:
        if all(word in name for word in words):
            times = np.array([seconds(design(n), 0.15) for n in lengths])
            units = times / [unit(unit_length(n)) for n in lengths]
            worst, span = units.argmax(), f"{len(lengths)} from {min(lengths):,} to {max(lengths):,}"
            figures = f"{np.median(units):.2f} | {units[worst]:.2f} | {lengths[worst]:,} | {times[worst]:.3g} s"
            print(f"| {name} | {span} | {figures} |", flush=True)
    print("\nUnits: " + ", ".join(f"{unit(n) * 1e3:.3g} ms at {n:,} taps" for n in (301, 1001, 2001, 4001)) + ".")


if __name__ == "__main__":
    main(sys.argv[1:])
