"""The gain that a model's terms ask for, as one curve over all frequencies."""

import numpy as np
from numpy.typing import ArrayLike

from optfir.engine.model.model import Model
from optfir.numerics.cepstrum import cepstral_filter
from optfir.support.values import Array

DEPTH = 1e-3  # of the largest gain: what stands for zero on a curve in decibels, where no tolerance says
DEEPEST = 1e-8  # the same for any curve: a power shows nothing under it
INSIDE = 0.99  # of a bound: how far within it the curve keeps


class Outline:
    """The targets of the bands, masks and pins, joined by straight lines and level beyond them."""

    def __init__(self, model: Model) -> None:
        self._model, covered = model, list[tuple[float, float]]()
        self._f = self._gain = self._size = np.empty(0)
        aims = [band for measure in model.measures for band in measure.deviations]
        for band in sorted([*model.deviations, *model.masks], key=lambda band: not band.largest_gain):
            sites = band.domain.dense
            f, gain, weight = np.broadcast_arrays(band.domain.frequencies(sites), *band.target(sites))
            f, gain, weight = f[weight > 0], gain[weight > 0], weight[weight > 0]
            size = np.where(gain == 0, DEPTH * model.gain if band in aims else 0.5 / weight, np.abs(gain))
            new = (gain != 0) | (2 * size < self._joined(f))  # a cap that the curve is under says nothing
            for lo, hi in covered:
                new &= (f < lo) | (f > hi)
            self._add(f[new], gain[new], size[new])
            covered.append((band.domain.lo, band.domain.hi))
        for form in (pin.form for pin in model.pins if pin.form.value and not pin.form.derivative):
            self._add([form.frequency], [form.value], [abs(form.value)])

    def _add(self, f: ArrayLike, gain: ArrayLike, size: ArrayLike) -> None:
        self._f, first = np.unique(np.append(self._f, f), return_index=True)
        self._gain, self._size = np.append(self._gain, gain)[first], np.append(self._size, size)[first]

    def _joined(self, f: Array) -> Array:
        if not self._f.size:
            return np.full(len(f), self._model.gain)
        return np.exp(np.interp(f, self._f, np.log(np.maximum(self._size, DEEPEST * self._model.gain))))

    def gain(self, f: Array) -> Array:
        """The curve, with its sign or phase."""
        return np.interp(f, self._f, self._gain) if self._f.size else self._joined(f)

    def is_stated(self, f: Array) -> Array:
        """Where a term gives the curve within a lobe on both sides."""
        after = self._f.searchsorted(f)
        return self._model.basis.lobes(0, 1) * np.diff(self._f, prepend=-np.inf, append=np.inf)[after] <= 1

    def magnitude(self, f: Array) -> Array:
        """The curve's size, joined in decibels and kept within the bounds on it. It is positive."""
        size = self._joined(f)
        for condition in self._model.conditions:
            if (domain := condition.domain) and (envelope := condition.envelope(domain.dense)):
                known, lower, upper = np.broadcast_arrays(domain.frequencies(domain.dense), *envelope)
                inside = (f >= domain.lo) & (f <= domain.hi)
                nearby = known.searchsorted(f[inside]).clip(max=len(known) - 1)
                lower, upper = lower[nearby], upper[nearby]
                middle = (lower.clip(0) + upper) / 2
                size[inside] = size[inside].clip(np.minimum(lower / INSIDE, middle), np.maximum(upper * INSIDE, middle))
        return np.maximum(size, DEEPEST * self._model.gain)

    def minimum_phase_taps(self) -> Array:
        """The curve's own minimum-phase filter, after any prefilter, cut to the model's length."""
        basis = self._model.basis

        def magnitude(cycles: Array) -> Array:
            f = cycles * basis.designed.fs
            return self.magnitude(f) / np.maximum(basis.fixed_magnitude(f), DEPTH * basis.fixed_gain)

        return cepstral_filter(magnitude, basis.numtaps)
