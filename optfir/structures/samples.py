"""Samples of a response, as sums of Fourier series in the unknowns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, hstack

from optfir.numerics.operator import Series, Term
from optfir.numerics.rows import Rows
from optfir.structures.basis import Basis, TapBasis
from optfir.support.values import Array

SLAB = 64  # unknowns at a time, which stay in the cache
MOST_STEPS = 2  # of one unknown in running sums: each pair of them is a pass over the normal matrix


def has_series(basis: Basis) -> bool:
    """Whether its responses can be `Samples`."""
    return all(isinstance(member, TapBasis) for member in basis.members)


def tap_rows(basis: Basis, transform: Callable[[Array], Array] = np.asarray) -> Rows:
    """transform(basis.tap_matrix), found a slab at a time: as running sums, if its rows differ by a few entries."""
    if basis.members != (basis.designed,):
        return Rows.of(transform(basis.tap_matrix))
    slabs, are_sums = [], None
    for start in range(0, basis.size, SLAB):
        slab = transform(basis.designed.kernel(np.eye(basis.size, min(SLAB, basis.size - start), -start)))
        if are_sums is None:
            are_sums = np.isrealobj(slab) and 4 * np.count_nonzero(np.diff(slab, axis=0)) < np.count_nonzero(slab)
        slabs.append(csr_array(np.diff(slab, axis=0, prepend=0) if are_sums else slab))
    matrix = hstack(slabs, "csr")
    if are_sums and np.bincount(matrix.indices).max() > MOST_STEPS:
        return Rows.of(np.cumsum(matrix.toarray(), axis=0))
    return Rows.running_sums(matrix) if are_sums else Rows.of(matrix)


@dataclass(frozen=True, eq=False)
class Samples:
    """A derivative of a basis's response at some frequencies: the real parts, and then any imaginary parts."""

    basis: Basis
    f: Array
    derivative: int

    def rows(self) -> Rows:
        """What `basis.rows` would give."""
        count, parts = len(self.f), self._parts
        index = np.add.outer(np.arange(count), count * np.arange(len(parts))).ravel()
        mix = csr_array((np.tile(parts, count), index, len(parts) * np.arange(count + 1)), (count, len(index)))
        return Rows({self: mix}, (count, self.basis.size))

    @property
    def _parts(self) -> Array:
        return np.array([1.0] if self.basis.is_real else [1, 1j])

    def _split(self, complex_values: Array) -> Array:
        return np.concatenate([(complex_values / part).real for part in self._parts])

    def values(self, variables: Array) -> Array:
        pieces = self.basis.pieces(self.f, self.derivative)
        each = [p.factor * p.own.response(variables[p.columns]).linear(p.f, p.derivative) for p in pieces]
        return self._split(np.sum(each, axis=0))

    def mixture(self, mix: csr_array) -> Array:
        return mix @ self._split(self.basis.rows(self.f, self.derivative))

    def terms(self) -> Iterator[Term]:
        """Each sample is the sum of these."""
        parts = self._parts[:, None]
        for own, columns, f, derivative, factor in self.basis.pieces(self.f, self.derivative):
            cycles, factors = f / own.fs, (factor / parts).real if own.is_real else factor / parts
            if derivative not in (runs := _RUNS.setdefault(own, {})):
                runs[derivative] = _runs(own, derivative)
            for run in runs[derivative]:
                turns = cycles * run.centre
                coefficients = factors * (run.phase * np.exp(2j * np.pi * (turns - np.rint(turns))))
                series = Series(columns.start + run.start, derivative, run.amplitudes)
                yield Term(series, np.tile(-run.step * cycles, len(parts)), coefficients.ravel())


class _Run(NamedTuple):
    """Unknowns from `start` whose rows are phase·amplitudes[k]·e^(jω(centre + step·(k − their count // 2)))."""

    start: int
    step: float
    centre: float
    phase: complex
    amplitudes: Array


_RUNS: WeakKeyDictionary[Basis, dict[int, list[_Run]]] = WeakKeyDictionary()


def _runs(basis: Any, derivative: int) -> list[_Run]:
    """Each unknown's row is c·e^(jω·offset), or the real part of that. The rows at ω = 0 show c."""
    offsets, (level,), (slope,) = basis.offsets, basis.rows(np.zeros(1)), basis.rows(np.zeros(1), 1)
    sizes = level - 1j * slope / np.where(offsets, offsets, np.inf) if basis.is_real else level + 0j
    is_turned, steps = np.abs(sizes.imag) > np.abs(sizes.real), np.diff(offsets)
    edges, runs = (
        [0, *(1 + np.flatnonzero((np.abs(steps) > 1.5) | (np.abs(steps) < 0.5) | np.diff(is_turned))), basis.size],
        [],
    )
    for start, stop in pairwise(edges):
        phase, own = 1j if is_turned[start] else 1, offsets[start:stop]
        assert np.all(np.abs(np.diff(own, 2)) < 1), "a run of unknowns turns back"
        amplitudes, step = (sizes[start:stop] / phase).real * own**derivative, np.sign(own[-1] - own[0]) or 1
        runs.append(_Run(int(start), step, own[len(own) // 2], phase * 1j**derivative, amplitudes))
    return runs
