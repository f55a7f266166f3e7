"""Estimates of a minimax lowpass's number of taps. None is rounded, and none is a promise."""

import math

from optfir.support.values import positive


def _logs(pass_delta: float, stop_delta: float, width: float, fs: float) -> tuple[float, float, float]:
    """The tolerances' logarithms, and the width in cycles per sample."""
    cycles = positive(width, "width") / positive(fs, "fs")
    return (math.log10(positive(pass_delta, "pass_delta")), math.log10(positive(stop_delta, "stop_delta")), cycles)


def kaiser_length(pass_delta: float, stop_delta: float, width: float, fs: float = 2.0) -> float:
    """(−20·log10 √(δp·δs) − 13)/(14.6·Δf) + 1, where Δf is the transition's `width` over `fs`."""
    passband, stopband, cycles = _logs(pass_delta, stop_delta, width, fs)
    return (-10 * (passband + stopband) - 13) / (14.6 * cycles) + 1


def bellanger_length(pass_delta: float, stop_delta: float, width: float, fs: float = 2.0) -> float:
    """−2·log10(10·δp·δs)/(3·Δf), where Δf is the transition's `width` over `fs`."""
    passband, stopband, cycles = _logs(pass_delta, stop_delta, width, fs)
    return -2 * (1 + passband + stopband) / (3 * cycles)


def herrmann_length(pass_delta: float, stop_delta: float, width: float, fs: float = 2.0) -> float:
    """The fit of Herrmann, Rabiner and Chan, which `optfir.compat.firpmord` uses."""
    passband, stopband, cycles = _logs(pass_delta, stop_delta, width, fs)
    slope = 0.005309 * passband**2 + 0.07114 * passband - 0.4761
    offset = -0.00266 * passband**2 - 0.5941 * passband - 0.4278
    return (slope * stopband + offset) / cycles - (11.01217 + 0.51244 * (passband - stopband)) * cycles + 1
