"""Problems of several filters, and measurements of their taps that share no code with the product's check."""

import numpy as np

import optfir as of


def response(taps, f, delay=None):
    """H at fractions of Nyquist, with a delay taken out: by default, that of the centre."""
    offsets = np.arange(len(taps)) - ((len(taps) - 1) / 2 if delay is None else delay)
    return np.exp(-1j * np.pi * np.multiply.outer(f, offsets)) @ np.asarray(taps)


def peak(taps, lo, hi, gain=0.0, delay=None, count=1500):
    f = np.linspace(lo, hi, count)
    return np.abs(response(taps, f, delay) - gain).max()


def polynomial(parts, p):
    """Of filters, or of their taps."""
    return sum(p**k * part for k, part in enumerate(parts))


def crossover(edges, attenuation_db):
    """The problem, its three branches, and their stopbands."""
    low, mid = of.Filter(name="low"), of.Filter(name="mid")
    high = 1 - low - mid
    stops = [(low, edges[1], 1), (mid, 0, edges[0]), (mid, edges[3], 1), (high, 0, edges[2])]
    terms = [of.StopbandBound(lo, hi, attenuation_db=attenuation_db).on(branch) for branch, lo, hi in stops]
    return of.Problem(subject_to=terms), (low, mid, high), stops


def farrow(numtaps, degree, top):
    parts = [of.Filter(numtaps, of.LinearPhase(antisymmetric=k % 2 == 1)) for k in range(degree + 1)]

    def error(d):
        return of.PeakError(of.Band(0, top, gain=lambda f: np.exp(-1j * np.pi * f * d))).on(polynomial(parts, d))

    return of.Problem(minimize=of.ForAll(-0.5, 0.5, error)), parts


def farrow_errors(taps, top, delays, count=3000):
    """A row for each delay."""
    f = np.linspace(0, top, count)
    branches = np.array([response(one, f) for one in taps])
    powers = np.vander(delays, len(taps), increasing=True)
    return np.abs(powers @ branches - np.exp(-1j * np.pi * np.outer(delays, f)))


def tunable_errors(taps, edge, width, values):
    """The peak errors of the passband and of the stopband, for each value. `edge` gives the passband's."""
    f, errors = np.linspace(0, 1, 2001), []
    branches = [response(one, f) for one in taps]
    for p in values:
        top, gain = edge(p), polynomial(branches, p)
        at_top, at_stop = response(polynomial(taps, p), [top, top + width])
        errors.append(
            [np.abs(np.r_[gain[f < top], at_top] - 1).max(), np.abs(np.r_[gain[f > top + width], at_stop]).max()]
        )
    return np.array(errors)


SMALL, (LOW, MID, HIGH), STOPS = crossover((0.08, 0.25, 0.43, 0.6), 28)
SMALL = SMALL.replace(numtaps=21)
