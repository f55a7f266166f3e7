"""The cost of `multistage` on four lowpass specifications, beside that of MATLAB's examples, as a Markdown table.

python benchmarks/multistage.py
"""

import time

import numpy as np

import optfir as of

# The decimation, the edges as fractions of Nyquist, the two tolerances, and the cost in MATLAB's example.
CASES = {
    "By 48": (48, 20 / 1474.56, 41.44 / 1474.56, 3.17e-5, 10 ** (-90 / 20), 7.27),
    "One rate": (1, 0.13, 0.14, 1e-3, 5e-4, 152),
    "By 8": (8, 0.11, 0.12, 1.1513e-3, 1e-3, 23.625),
    "By 8, halfbands": (8, 0.12, 0.13, 2e-3, 1e-3, 15.375),
}
POINTS = 1 << 21  # of the FFT that measures the equivalent filter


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


def main():
    headings = ["Specification", "Taps", "Stretches", "Cost", "MATLAB", "One filter", "Error / tolerance", "CPU (s)"]
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for name, case in CASES.items():
        print(f"| {' | '.join(row(name, *case))} |", flush=True)


if __name__ == "__main__":
    main()
