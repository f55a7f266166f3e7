"""A Farrow filter beside a plain cvxpy script on a grid, and a beamformer's time and memory, as a Markdown table.

python benchmarks/several.py [farrow] [script] [beamformer]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cvxpy as cp
import numpy as np

import optfir as of

NUMTAPS, DEGREE, TOP = 67, 7, 0.9  # of the Farrow filter
GRID = 200, 16  # the script's frequencies, and its delays from 0 to 1/2
SENSORS, SENSOR_TAPS, BAND = 8, 64, (0.3, 0.9)  # half a wavelength apart at Nyquist
SECTORS = ((-5, 5, 1), (-90, -30, 0), (30, 90, 0))  # in degrees, each with its gain


def responses(taps, f):
    """A row for each filter, with the delay of its centre taken out."""
    offsets = np.arange(taps.shape[1]) - (taps.shape[1] - 1) / 2
    return taps @ np.exp(-1j * np.pi * np.outer(offsets, f))


def farrow_error(taps):
    f, delays = np.linspace(0, TOP, 6000), np.linspace(-0.5, 0.5, 401)
    response = np.vander(delays, len(taps), increasing=True) @ responses(taps, f)
    return np.abs(response - np.exp(-1j * np.pi * np.outer(delays, f))).max()


def farrow():
    parts = [of.Filter(NUMTAPS, of.LinearPhase(antisymmetric=k % 2 == 1)) for k in range(DEGREE + 1)]

    def error(d):
        delayed = of.Band(0, TOP, gain=lambda f: np.exp(-1j * np.pi * f * d))
        return of.PeakError(delayed).on(sum(d**k * part for k, part in enumerate(parts)))

    design = of.Problem(minimize=of.ForAll(-0.5, 0.5, error)).solve()
    return design.objective, np.array([design[part].taps for part in parts])


def script():
    """Even powers of the delay have cosine series, and odd ones sine series. By symmetry, half the delays do."""
    w, d = (axis.ravel() for axis in np.meshgrid(np.linspace(0, np.pi * TOP, GRID[0]), np.linspace(0, 0.5, GRID[1])))
    n, level = np.arange(NUMTAPS // 2 + 1), cp.Variable()
    cosines = np.hstack([(2 * d[:, None]) ** k * np.cos(np.outer(w, n)) for k in range(0, DEGREE + 1, 2)])
    sines = np.hstack([(2 * d[:, None]) ** k * np.sin(np.outer(w, n[1:])) for k in range(1, DEGREE + 1, 2)])
    even, odd = cp.Variable(cosines.shape[1]), cp.Variable(sines.shape[1])
    errors = cp.vstack([cosines @ even - np.cos(w * d), sines @ odd - np.sin(w * d)])
    claim = cp.Problem(cp.Minimize(level), [cp.norm(errors, axis=0) <= level]).solve("CLARABEL")
    taps = np.empty((DEGREE + 1, NUMTAPS))
    taps[0::2] = [np.r_[a[:0:-1] / 2, a[0], a[1:] / 2] for a in even.value.reshape(-1, len(n))]
    taps[1::2] = [np.r_[-b[::-1] / 2, 0, b / 2] for b in odd.value.reshape(-1, len(n) - 1)]
    return claim, taps * 2.0 ** np.arange(DEGREE + 1)[:, None]


def steering(sensor, angle):
    return lambda f: np.exp(-1j * np.pi * f * (sensor - (SENSORS - 1) / 2) * np.sin(np.radians(angle)))


def beam_error(taps):
    f = np.linspace(*BAND, 3000)
    each = responses(taps, f)
    return max(
        np.abs(sum(steering(sensor, angle)(f) * one for sensor, one in enumerate(each)) - gain).max()
        for lo, hi, gain in SECTORS
        for angle in np.linspace(lo, hi, 241)
    )


def beamformer():
    filters = [of.Filter(SENSOR_TAPS, of.FreePhase()) for _ in range(SENSORS)]

    def sector(lo, hi, gain):
        def error(angle):
            beam = sum(of.Fixed(steering(sensor, angle)) * one for sensor, one in enumerate(filters))
            return of.PeakError(of.Band(*BAND, gain)).on(beam)

        return of.ForAll(lo, hi, error)

    caps = [of.Mask(0, 1, upper=2).on(one) for one in filters]
    design = of.Problem(minimize=of.Worst(*(sector(*one) for one in SECTORS)), subject_to=caps).solve()
    return design.objective, np.array([design[one].taps for one in filters])


CASES = {
    "farrow": (f"Farrow, {DEGREE + 1} × {NUMTAPS} taps", farrow, farrow_error),
    "script": (f"The same in plain cvxpy, on a {GRID[0]} × {GRID[1]} grid", script, farrow_error),
    "beamformer": (f"Beamformer, {SENSORS} × {SENSOR_TAPS} taps", beamformer, beam_error),
}


def row(name):
    """One case's cells. The true error is measured from the taps, on a fine grid in both variables."""
    title, solve, measure = CASES[name]
    _ = of.Problem  # so that the import is not timed
    start = time.process_time()
    claim, taps = solve()
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [title, f"{claim:.4e}", f"{measure(taps):.4e}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"]


def main():
    headings = ["Problem", "Reported error", "True error", "CPU (s)", "Peak memory (MB)"]
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for name in sys.argv[1:] or CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that each has its own peak memory
            print(f"| {' | '.join(fresh.submit(row, name).result())} |", flush=True)


if __name__ == "__main__":
    main()
