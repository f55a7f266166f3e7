"""Two Markdown tables: `multistage` beside MATLAB's examples, and `resampler` beside a Kaiser window and soxr.

python benchmarks/multistage.py
"""

import time
from fractions import Fraction
from functools import partial

import numpy as np
import scipy.signal
import soxr

import optfir as of

# The decimation, the edges as fractions of Nyquist, the two tolerances, and the cost in MATLAB's example.
CASES = {
    "By 48": (48, 20 / 1474.56, 41.44 / 1474.56, 3.17e-5, 10 ** (-90 / 20), 7.27),
    "One rate": (1, 0.13, 0.14, 1e-3, 5e-4, 152),
    "By 8": (8, 0.11, 0.12, 1.1513e-3, 1e-3, 23.625),
    "By 8, halfbands": (8, 0.12, 0.13, 2e-3, 1e-3, 15.375),
}
POINTS = 1 << 21  # of the FFT that measures the equivalent filter

# The two rates, the passband, the attenuation and the ripple in dB, whether aliasing is allowed, and soxr's quality.
CONVERTERS = [
    (192_000, 44_100, 20_000, 80, 0.002, True, "HQ"),
    (44_100, 48_000, 20_000, 140, 0.01, False, "VHQ"),
    (8_000, 44_100, 3_400, 100, 0.01, False, "HQ"),
    (96_000, 48_000, 20_000, 100, 0.01, False, "HQ"),
]
BIN = 10  # hertz: tones are multiples of it, so a tenth of a second of output holds whole periods of everything
TONES = 60  # in each of the passband, the transition and the rest of the input's range


def row(name, decimation, edge, stop, ripple, depth, matlab):
    """One specification's cells. The error is measured apart from optfir's own check."""
    spec = of.Problem(subject_to=[of.PassbandRipple(0, edge, ripple), of.StopbandBound(stop, 1, depth)])
    start = time.process_time()
    chain = of.multistage(spec, decimation=decimation, progress=False)
    seconds = time.process_time() - start
    f, gain = 2 * np.fft.rfftfreq(POINTS), np.abs(np.fft.rfft(chain.taps, POINTS))
    margin = max(np.abs(gain[f <= edge] - 1).max() / ripple, gain[f >= stop].max() / depth)
    taps, stretches = (
        ", ".join(map(str, column)) for column in zip(*((len(s.taps), s.stretch) for s in chain.stages), strict=True)
    )
    return [
        name,
        taps,
        stretches,
        f"{chain.cost:g}",
        f"{matlab:g}",
        f"{chain.single_cost:.4g}",
        f"{margin:.3f}",
        f"{seconds:.1f}",
    ]


def by_tones(convert, rates, passband, allow_aliasing):
    """The ripple, and how far down all else is for the worst tone, both in dB."""
    (rate, out), low = rates, min(rates)
    ends = [BIN, passband, min(low - passband, rate / 2 - BIN), rate / 2 - BIN]
    drawn = np.r_[np.interp(np.linspace(0, 3, 3 * TONES + 1), range(4), ends), low / 2 - BIN * np.arange(-9, 10)]
    tones = np.unique(np.rint(drawn / BIN).astype(int))
    gains, rests = [], []
    for tone in tones[(2 * tones * BIN < rate) & (2 * tones * BIN % out != 0)]:
        x = np.cos(2 * np.pi * (tone * BIN * np.arange(3 * rate // BIN) % rate) / rate)
        sizes = np.abs(np.fft.rfft(convert(x)[out // BIN :][: out // BIN])) * 2 * BIN / out
        sizes[[0, -1]] /= 2  # a constant, or an alternation, has no second side
        gains += [sizes[tone]] if tone * BIN <= passband else []
        sizes[tone : tone + 1] = 0
        rests.append(
            np.linalg.norm(sizes[: passband // BIN + 1] if allow_aliasing and tone * BIN > passband else sizes)
        )
    return 20 * np.log10(max(gains) / min(gains)), -20 * np.log10(max(rests))


def kaiser(rates, passband, attenuation_db, ripple_db, allow_aliasing):
    """The cost and the converter of the first Kaiser window, a decibel at a time, that passes on the tones."""
    up, down = Fraction(rates[1], rates[0]).as_integer_ratio()
    fs, stop = up * rates[0], min(rates) - passband if allow_aliasing else min(rates) / 2
    for depth in range(attenuation_db, attenuation_db + 30):
        numtaps, beta = scipy.signal.kaiserord(depth, 2 * (stop - passband) / fs)
        taps = scipy.signal.firwin(numtaps, (passband + stop) / 2, window=("kaiser", beta), fs=fs)
        convert = partial(scipy.signal.upfirdn, up * taps, up=up, down=down)
        ripple, attenuation = by_tones(convert, rates, passband, allow_aliasing)
        if ripple <= ripple_db and attenuation >= attenuation_db:
            break
    return numtaps / max(up, down), convert


def converter_rows(rate, out, passband, attenuation_db, ripple_db, allow_aliasing, quality):
    """The cells for each method. soxr filters by FFT, so it has no such cost, and its presets set its specification."""
    rates, wanted = (
        (rate, out),
        {"attenuation_db": attenuation_db, "ripple_db": ripple_db, "allow_aliasing": allow_aliasing},
    )
    start = time.process_time()
    chain = of.resampler(*rates, passband, **wanted)
    designing = f"{time.process_time() - start:.1f}"
    name = f"{rate / 1000:g} to {out / 1000:g} kHz, {attenuation_db} dB{', aliasing allowed' * allow_aliasing}"
    cost, windowed = kaiser(rates, passband, **wanted)
    noise = np.random.default_rng(0).normal(size=10 * rate)
    for method, cells, convert in (
        ([name, "resampler"], [f"{chain.cost:.1f}", designing], chain.filter),
        (["", "Kaiser"], [f"{cost:.1f}", ""], windowed),
        (["", f"soxr {quality}"], ["", ""], partial(soxr.resample, in_rate=rate, out_rate=out, quality=quality)),
    ):
        ripple, attenuation = by_tones(convert, rates, passband, allow_aliasing)
        start = time.process_time()
        convert(noise)
        running = 100 * (time.process_time() - start)
        yield [*method, cells[0], f"{-attenuation:.1f}", f"{ripple:.2g}", f"{running:.1f}", cells[1]]


def table(headings, rows):
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for cells in rows:
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def main():
    table(
        ["Specification", "Taps", "Stretches", "Cost", "MATLAB", "One filter", "Error / tolerance", "CPU (s)"],
        (row(name, *case) for name, case in CASES.items()),
    )
    table(
        ["Conversion", "Method", "Cost", "Distortion (dB)", "Ripple (dB)", "Running (ms per second)", "Design (s)"],
        (cells for case in CONVERTERS for cells in converter_rows(*case)),
    )


if __name__ == "__main__":
    main()
