"""From an analogue filter to a digital one, and from one digital filter to another."""

import math
from typing import Any

import numpy as np
import scipy.signal

from optfir.classical.sections import IIR
from optfir.errors import SpecificationError
from optfir.terms import values
from optfir.terms.values import Array


def prewarp(frequency: float, fs: float = 2.0) -> float:
    """tan(π·frequency/fs): the analogue frequency that the bilinear transform with k = 1 puts there."""
    return math.tan(_radians(frequency, fs, "frequency") / 2)


def bilinear(system: Any, *, fs: float = 2.0, k: float | None = None, match: tuple[float, float] | None = None) -> IIR:
    """An analogue filter with s = k·(1 − z⁻¹)/(1 + z⁻¹).

    Parameters
    ----------
    system : (numerator, denominator) or (zeros, poles, gain)
        As in ``scipy.signal.lti``.
    k : float, optional
        The default is 2·fs.
    match : (analogue frequency in rad/s, digital frequency), optional
        In place of `k`: choose it so that the one lands on the other.
    """
    if match is not None:
        if k is not None or np.shape(match) != (2,):
            raise SpecificationError("give either k, or match=(analogue rad/s, digital frequency).")
        k = values.positive(match[0], "the analogue frequency") / prewarp(match[1], fs)
    half_k = values.positive(fs, "fs") if k is None else values.positive(k, "k") / 2
    zeros, poles, gain = scipy.signal.bilinear_zpk(*_zpk(system), half_k)
    return IIR(scipy.signal.zpk2sos(zeros, poles, gain), fs)


def impulse_invariance(system: Any, *, fs: float = 2.0) -> IIR:
    """The filter whose impulse response is the analogue one's, sampled at `fs` and divided by it.

    `system` is as in `bilinear`. An impulse at time zero, from as many zeros as poles, becomes a unit
    sample. Whatever the analogue filter passes above fs/2 aliases.
    """
    zeros, poles, gain = scipy.signal.lp2lp_zpk(*_zpk(system), 1 / values.positive(fs, "fs"))  # time in samples
    count = len(poles)
    space = _state_space(zeros, poles, gain)
    samples = scipy.signal.impulse(space, T=np.arange(count + 1.0))[1]
    samples[0] += space.D.item()
    numerator = np.convolve(np.poly(np.exp(poles)).real, samples)[: count + (len(zeros) == count)]
    delayed = int(count - len(zeros) > 1)  # then the response starts from zero
    numerator = numerator[delayed:]
    sos = scipy.signal.zpk2sos(np.roots(numerator), np.exp(poles), numerator[0])
    if delayed:
        spare = int(np.flatnonzero(sos[:, 2] == 0)[0])
        sos[spare, :3] = [0, *sos[spare, :2]]
    return IIR(sos, fs)


def _state_space(zeros: Array, poles: Array, gain: float) -> Any:
    """As a cascade, since one companion matrix loses a narrow filter's poles."""
    space = scipy.signal.StateSpace([], [], [], gain)
    for section in scipy.signal.zpk2sos(zeros, poles, 1, analog=True):
        space = (
            scipy.signal.StateSpace(*scipy.signal.tf2ss(*(np.trim_zeros(p, "f") for p in section.reshape(2, 3))))
            * space
        )
    return space


def lowpass_to_lowpass(lowpass: Any, edge: float, new_edge: float, *, fs: float | None = None) -> IIR:
    """Move a lowpass's `edge` by z⁻¹ → (z⁻¹ − α)/(1 − α·z⁻¹), α = sin((ω − ω̂)/2)/sin((ω + ω̂)/2).

    `lowpass` is an `IIR` or second-order sections; `fs` is by default the former's, or 2.
    """
    sections, old, new = _edges(lowpass, edge, new_edge, fs)
    alpha = math.sin((old - new) / 2) / math.sin((old + new) / 2)
    return _substituted(sections, [-alpha, 1], [1, -alpha])


def lowpass_to_highpass(lowpass: Any, edge: float, new_edge: float, *, fs: float | None = None) -> IIR:
    """A highpass by z⁻¹ → −(z⁻¹ + α)/(1 + α·z⁻¹), α = −cos((ω + ω̂)/2)/cos((ω − ω̂)/2).

    The arguments are as in `lowpass_to_lowpass`.
    """
    sections, old, new = _edges(lowpass, edge, new_edge, fs)
    alpha = -math.cos((old + new) / 2) / math.cos((old - new) / 2)
    return _substituted(sections, [-alpha, -1], [1, alpha])


def _radians(frequency: float, fs: float, what: str) -> float:
    if not values.positive(frequency, what) < values.positive(fs, "fs") / 2:
        raise SpecificationError(f"{what} is {frequency:g}; give one under Nyquist ({fs / 2:g}), or the right fs.")
    return 2 * math.pi * frequency / fs


def _zpk(system: Any) -> tuple[Array, Array, float]:
    try:
        zpk = (system if isinstance(system, scipy.signal.lti) else scipy.signal.lti(*system)).to_zpk()
    except (TypeError, ValueError) as error:
        raise SpecificationError(f"system must be (numerator, denominator) or (zeros, poles, gain): {error}") from None
    if len(zpk.zeros) > len(zpk.poles) or not len(zpk.poles):
        raise SpecificationError("the analogue filter needs poles, and at least as many as zeros.")
    return zpk.zeros, zpk.poles, zpk.gain


def _edges(lowpass: Any, edge: float, new_edge: float, fs: float | None) -> tuple[IIR, float, float]:
    sections = IIR(np.asarray(lowpass), getattr(lowpass, "fs", 2.0) if fs is None else fs)
    return sections, _radians(edge, sections.fs, "edge"), _radians(new_edge, sections.fs, "new_edge")


def _substituted(sections: IIR, top: list[float], bottom: list[float]) -> IIR:
    """Each section with z⁻¹ replaced by top/bottom, both polynomials in z⁻¹."""
    second = np.array([np.convolve(bottom, bottom), np.convolve(top, bottom), np.convolve(top, top)])
    first = np.array([[*bottom, 0], [*top, 0], [0, 0, 0]])
    sos = sections.sos.copy()
    short_top, short_bottom = (sos[:, 2] == 0) & (sos[:, 5] != 0), (sos[:, 2] != 0) & (sos[:, 5] == 0)
    for pair in zip(np.flatnonzero(short_top), np.flatnonzero(short_bottom), strict=False):
        sos[pair, :3] = sos[pair[::-1], :3]  # a lone zero joins the lone pole, so that the order stays
    rows = [(s.reshape(2, 3) @ (second if s[2] or s[5] else first)).ravel() for s in sos]
    return IIR(np.array(rows), sections.fs)
