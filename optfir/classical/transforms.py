"""From an analogue filter to a digital one, and from one digital filter to another."""

import math
from itertools import zip_longest
from typing import Any

import numpy as np
import scipy.linalg
import scipy.signal

from optfir.classical.sections import IIR
from optfir.errors import SpecificationError
from optfir.support import values
from optfir.support.values import Array

AGREEMENT = 1e-6  # of the peak gain: how well impulse-invariant sections must match the sampled response
SECTION_EXPONENT = 500  # the most binary orders of magnitude of gain that one section takes
FARTHEST_ZERO = 1e13  # one beyond this is a delay, and one within its reciprocal is at the origin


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
    zeros, poles, gain = _zpk(system)
    *roots, factor = scipy.signal.bilinear_zpk(zeros / half_k, poles / half_k, 1, fs=1)
    factors = [gain, factor, *[1 / half_k] * (len(poles) - len(zeros))]
    return IIR(_scaled(scipy.signal.zpk2sos(*roots, 1), factors), fs)


def impulse_invariance(system: Any, *, fs: float = 2.0) -> IIR:
    """The filter whose impulse response is the analogue one's, sampled at `fs` and divided by it.

    `system` is as in `bilinear`. An impulse at time zero, from as many zeros as poles, becomes a unit
    sample. Whatever the analogue filter passes above fs/2 aliases. A filter too steep for doubles is refused.
    """
    (zeros, poles, gain), period = _zpk(system), 1 / values.positive(fs, "fs")
    zeros, poles = zeros * period, poles * period  # time in samples
    space, levels = _state_space(zeros, poles)
    step, count = scipy.linalg.expm(space.A), len(poles)
    # The sampled system's zeros, as eigenvalues: a polynomial's roots lose a narrow or steep filter's.
    pencil = np.block([[step, space.B], [space.C @ step, space.D + space.C @ space.B]])
    roots = scipy.linalg.eigvals(pencil, np.diag(np.append(np.ones(count), 0)))
    roots = roots[(np.abs(roots) < FARTHEST_ZERO) & (roots.imag >= 0)]
    roots = np.concatenate([roots, roots[roots.imag > 0].conj()])
    roots[np.abs(roots) < 1 / FARTHEST_ZERO] = 0
    sos = scipy.signal.zpk2sos(roots, np.exp(poles), 1)
    for _ in range(count - len(roots)):
        spare = int(np.flatnonzero(sos[:, 2] == 0)[0])
        sos[spare, :3] = [0, *sos[spare, :2]]

    omega = np.concatenate([poles.imag, np.linspace(0, np.pi, 16)])
    found = IIR(sos, 2 * np.pi).response(omega)
    states = np.linalg.solve(np.eye(count) - np.exp(-1j * omega)[:, None, None] * step, space.B[None])
    wanted = (space.C @ states + space.D).ravel()
    peak = np.abs(wanted).argmax()
    match = (wanted[peak] / found[peak]).real
    if not np.abs(match * found - wanted).max() <= AGREEMENT * np.abs(wanted[peak]):
        raise SpecificationError(
            f"round-off spoils impulse invariance for these {count} poles; lower the order, or use bilinear."
        )
    return IIR(_scaled(sos, [gain, match, *[period] * (count - len(zeros)), *(1 / level for level in levels)]), fs)


def _scaled(sos: Array, factors: list[float]) -> Array:
    """The sections times a product that may be past the range of doubles. It goes in the first, or the first few."""
    mantissas, exponents = np.frexp(factors)
    count = min(abs(int(exponents.sum())) // SECTION_EXPONENT + 1, len(sos))
    share, rest = divmod(int(exponents.sum()), count)
    sos[:count, :3] = np.ldexp(sos[:count, :3], share)
    sos[0, :3] *= np.ldexp(mantissas.prod(), rest)
    return sos


def _state_space(zeros: Array, poles: Array) -> tuple[Any, list[float]]:
    """A cascade of sections that peak near 1, and their gains. One companion matrix loses narrow poles."""
    space: Any = 1.0
    levels = []
    for top, bottom in zip_longest(_factors(zeros), _factors(poles), fillvalue=np.ones(1)):
        size = abs(bottom[-1]) ** (1 / (len(bottom) - 1)) or 1.0
        s = size * (0.01 + 1j)
        level = float(abs(np.polyval(bottom, s) / np.polyval(top, s)))
        a, b, c, d = scipy.signal.tf2ss(level * top, bottom)
        stretch = size ** np.arange(len(a))  # gives the states one size
        section = scipy.signal.StateSpace(stretch[:, None] * a / stretch, size * b, c / stretch / size, d)
        space = section * space
        levels.append(level)
    return space, levels


def _factors(roots: Array) -> list[Array]:
    """Real quadratics with these roots, by frequency, and last any linear factor."""
    rows = scipy.signal.zpk2sos([], roots, 1, analog=True)[:, 3:] if len(roots) else []
    return sorted((np.trim_zeros(row, "f") for row in rows), key=lambda row: (-len(row), row[-1]))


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
