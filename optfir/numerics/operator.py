"""Rows as a linear operator: products by non-uniform FFT, and a normal matrix that is Toeplitz plus Hankel.

A row at one frequency ω is Re Σ κ·e^(−jωk), with a coefficient κ for each series of unknowns that it sees. By the
product formula for cosines, a weighted sum of such rows' outer products has the entries t(k − l) + h(k + l), where t
and h are transforms of the weights. Rows on a few unknowns add a sparse matrix, running sums add one with the entries
min(tᵢ, tⱼ), and rows that mix anything more are made dense.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import coo_array, csr_array, eye_array, vstack

from optfir.numerics.gridding import FourierSums
from optfir.numerics.rows import Entries, Matrix, Rows, RunningSums, scaled
from optfir.numerics.triangles import add_outer_products
from optfir.support.values import Array

FEW = 16  # unknowns in a row that counts as sparse, and rows that are found by a transform each
SLAB = 1 << 15  # entries of the normal matrix at a time, which stay in the cache
PROBES = 4  # random vectors, which show a row's size to within a small factor
PHASE_NOISE = 8 * np.finfo(float).eps  # per unknown: the part of a row that is the round-off of its phases
NEAR_END = 0.2  # cycles across the taps: this near 0 or Nyquist, a slope's Toeplitz and Hankel parts cancel
NONE = np.empty(0)
EMPTY, SPARSE, SUM, MIXED = -4, -3, -2, -1  # the kinds of row; one at a single site has that site's index


@dataclass(frozen=True)
class Series:
    """Σ amplitudes[k]·unknowns[start + k]·e^(−jω(k − their count // 2)), which is some derivative of a response."""

    start: int
    derivative: int
    amplitudes: Array = field(compare=False)

    @property
    def columns(self) -> slice:
        """Its unknowns."""
        return slice(self.start, self.start + len(self.amplitudes))

    def lags(self, origin: int) -> slice:
        """Where its terms lie in an array whose lag 0 is at `origin`."""
        first = origin - len(self.amplitudes) // 2
        return slice(first, first + len(self.amplitudes))


class Term(NamedTuple):
    """A share of some samples: Re(coefficient·series(2π·cycles)) for each."""

    series: Series
    cycles: Array
    coefficients: Array


class Sampler:
    """The samples that some rows mix: the variables, running sums, and each series at each site, in two parts."""

    def __init__(self, terms: list[Term], sums: list[RunningSums], unknowns: int, width: int) -> None:
        self.unknowns, self.width, self.sums = unknowns, width, sums
        self.series = sorted({term.series for term in terms}, key=lambda series: (series.start, series.derivative))
        self.cycles = np.unique(np.concatenate([np.empty(0), *(np.abs(_wrapped(term.cycles)) for term in terms)]))
        self.starts = width + np.cumsum([0, *(one.steps.shape[0] for one in sums)])
        self.first, self.count = self.starts[-1], self.starts[-1] + 2 * len(self.cycles) * len(self.series)
        self.reach = max((len(series.amplitudes) for series in self.series), default=0)
        self.fourier = FourierSums(self.cycles, self.reach)

    def expansion(self, source: Any, terms: list[Term], count: int) -> tuple[Array, Array]:
        """A source's `count` samples as sums of these: for each, a row of indices and one of factors."""
        if isinstance(source, Entries | RunningSums):
            start = 0 if isinstance(source, Entries) else self.starts[self.sums.index(source)]
            return start + np.arange(count)[:, None], np.ones((count, 1))
        cycles, factors = _wrapped(np.array([t.cycles for t in terms]).T), np.array([t.coefficients for t in terms]).T
        series = np.array([self.series.index(term.series) for term in terms])
        index = self.first + 2 * (np.searchsorted(self.cycles, np.abs(cycles)) * len(self.series) + series)
        return np.hstack([index, index + 1]), np.hstack([factors.real, np.copysign(1, -cycles) * factors.imag])

    def values(self, variables: Array) -> Array:
        """The samples."""
        padded = np.zeros((2 * self.reach + 1, len(self.series)))
        for column, series in zip(padded.T, self.series, strict=True):
            column[series.lags(self.reach)] = series.amplitudes * variables[series.columns]
        sums = (one.values(variables[: self.unknowns]) for one in self.sums)
        return np.concatenate([variables, *sums, self.fourier.values(padded).view(float).ravel()])

    def adjoint(self, amounts: Array) -> Array:
        """The adjoint of `values`."""
        result = amounts[: self.width].copy()
        for one, start, stop in zip(self.sums, self.starts, self.starts[1:], strict=False):
            result[: self.unknowns] += _tails(amounts[start:stop]) @ one.steps
        moments = self.fourier.moments(amounts[self.first :].view(complex).reshape(len(self.cycles), len(self.series)))
        for column, series in zip(moments.T, self.series, strict=True):
            result[series.columns] += series.amplitudes * column[series.lags(self.reach)]
        return result

    def dense(self, mix: csr_array) -> Array:
        """The matrix of some mixtures."""
        if mix.shape[0] <= FEW:
            return np.reshape([self.adjoint(row) for row in mix.toarray()], (-1, self.width))
        result = mix[:, : self.width].toarray()
        for one, start, stop in zip(self.sums, self.starts, self.starts[1:], strict=False):
            if (part := mix[:, start:stop]).nnz:
                result[:, : self.unknowns] += one.mixture(part)
        for index, series in enumerate(self.series):
            real, imag = (mix[:, self.first + 2 * index + part :: 2 * len(self.series)] for part in (0, 1))
            used, lags = np.union1d(real.indices, imag.indices), np.arange(len(series.amplitudes))
            turns = np.outer(self.cycles[used], lags - len(lags) // 2)
            angles = 2 * np.pi * _wrapped(turns)
            result[:, series.columns] += (
                real[:, used] @ np.cos(angles) - imag[:, used] @ np.sin(angles)
            ) * series.amplitudes
        return result

    def sizes(self, order: float) -> Array:
        """About the norm of each sample's row on the unknowns."""
        sizes = (np.arange(self.first) < self.unknowns) * 1.0
        for one, start, stop in zip(self.sums, self.starts, self.starts[1:], strict=False):
            sizes[start:stop] = abs(one.steps).max() * np.arange(1, 1 + stop - start) ** (1 / order)
        of_series = [np.linalg.norm(series.amplitudes, order) for series in self.series]
        return np.concatenate([sizes, np.tile(np.repeat(of_series, 2), len(self.cycles))])

    @cached_property
    def kinds(self) -> Array:
        """For each sample, the kind of a row that has it alone."""
        plain = np.repeat([SPARSE, EMPTY, SUM], np.diff([0, self.unknowns, self.width, self.first]))
        is_near_end = np.minimum(self.cycles, 0.5 - self.cycles) * self.reach < NEAR_END
        cancels = np.outer(is_near_end, [series.derivative > 0 for series in self.series])
        return np.concatenate([plain, np.where(cancels, MIXED, np.arange(len(self.cycles))[:, None]).repeat(2)])

    def add_series(self, normal: Array, sites: Array, coefficients: Array, weights: Array) -> None:
        """Add the weighted outer products of rows that have these coefficients at these sites."""
        spread = coo_array((weights / 2, (sites, np.arange(len(sites)))), (len(self.cycles), len(sites))).tocsr()
        for own, series in zip(coefficients.T, self.series, strict=True):
            others = [other for other in self.series if other.start <= series.start]  # which come first
            # With κ = a + jb, both conj(κ)·κ' and conj(κ)·conj(κ') follow from the sums of a·κ' and of b·κ'.
            parts = coefficients.view(float)[:, : 2 * len(others)].copy()
            of_real, of_imag = (_times_columns(spread, part) @ parts for part in (own.real, own.imag))
            of_real, of_imag = of_real.view(complex), 1j * of_imag.view(complex)
            moments = self.fourier.moments(np.hstack([of_real - of_imag, (of_real + of_imag).conj()])).T.copy()
            for other, toeplitz, hankel in zip(others, moments, moments[len(others) :], strict=False):
                if toeplitz.any() or hankel.any():
                    count, middle = len(series.amplitudes), series.lags(self.reach).start
                    lags = other.lags(middle)
                    toeplitz, hankel = sliding_window_view(toeplitz, count), sliding_window_view(hankel, count)
                    _add(normal, other, series, np.add, toeplitz[2 * middle - lags.start :: -1], hankel[lags])

    def add_sums(self, normal: Array, weights: Array) -> None:
        """Add the outer products of the running sums, with these weights for every sample."""
        for one, start, stop in zip(self.sums, self.starts, self.starts[1:], strict=False):
            tails, steps, layers = _tails(weights[start:stop]), one.steps.tocsc(), []
            for layer in range(np.diff(steps.indptr).max()):  # each unknown's first step, then its second
                place = np.minimum(steps.indptr[:-1] + layer, steps.nnz - 1)
                factors = steps.data[place] * (layer < np.diff(steps.indptr))
                layers.append((Series(0, 0, factors), np.broadcast_to(tails[steps.indices[place]], (len(place),) * 2)))
            for (left, down), (right, across) in product(layers, layers):
                _add(normal, left, right, np.minimum, down.T, across)


@dataclass(frozen=True, eq=False)
class Operator:
    """A matrix, as a sparse `mix` of samples. Given `equalities`, its columns are the variables left free."""

    sampler: Sampler
    mix: csr_array
    equalities: Any = None
    __array_ufunc__ = None

    @classmethod
    def of(cls, parts: Iterable[tuple[int, Matrix]], unknowns: int, extra: coo_array) -> Operator:
        """Rows on the unknowns, each lot with the index of its first row, beside `extra` columns."""
        mixes = [(start, source, mix) for start, rows in parts for source, mix in Rows.of(rows).mixes.items()]
        sources: dict[Any, int] = {source: mix.shape[1] for _, source, mix in mixes}
        terms = {s: [] if isinstance(s, Entries | RunningSums) else list(s.terms()) for s in sources}
        sums = [source for source in sources if isinstance(source, RunningSums)]
        sampler = Sampler([term for some in terms.values() for term in some], sums, unknowns, unknowns + extra.shape[1])
        expansions = {source: sampler.expansion(source, terms[source], count) for source, count in sources.items()}
        entries = [(extra.data, extra.row, unknowns + extra.col)]
        for start, source, mix in mixes:
            index, factors = (each[mix.indices] for each in expansions[source])
            row = np.repeat(start + np.arange(mix.shape[0]), np.diff(mix.indptr) * index.shape[1])
            entries.append(((factors * mix.data[:, None]).ravel(), row, index.ravel()))
        data, *places = map(np.concatenate, zip(*entries, strict=True))
        mix = csr_array((data, tuple(places)), (extra.shape[0], sampler.count))
        mix.eliminate_zeros()
        return cls(sampler, mix)

    @property
    def shape(self) -> tuple[int, int]:
        return self.mix.shape[0], len(self.equalities.free) if self.equalities else self.sampler.width

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Operator:
        return replace(self, mix=self.mix[rows])

    def __mul__(self, column: Any) -> Operator:
        return replace(self, mix=scaled(self.mix, np.broadcast_to(column, (len(self), 1))[:, 0]))

    def __matmul__(self, free: Array) -> Array:
        if free.ndim > 1:
            return np.column_stack([self @ column for column in free.T])
        return self.mix @ self.sampler.values(self.equalities.expand(free) if self.equalities else free)

    def __rmatmul__(self, duals: Array) -> Array:
        gradient = self.sampler.adjoint(self._transposed @ duals)
        return self.equalities.reduce(gradient) if self.equalities else gradient

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        matrix = self.sampler.dense(self.mix)
        return self.equalities.reduce(matrix) if self.equalities else matrix

    @cached_property
    def _transposed(self) -> Any:
        return self.mix.T

    def variables(self) -> Operator:
        """The rows that give each variable."""
        return replace(self, mix=eye_array(self.sampler.width, self.sampler.count, format="csr"))

    def largest(self, columns: slice) -> Array:
        """About each row's largest entry in some columns. A row that has cancelled to round-off has none."""
        probes = np.zeros((self.shape[1], PROBES))
        probes[columns] = np.random.default_rng(0).standard_normal(probes[columns].shape)
        norms, whole = np.linalg.norm(self @ probes, axis=1), self._norms(2)
        if columns.start or not whole.any():
            return norms / np.sqrt(PROBES)
        share = np.divide(norms, whole, out=np.ones(len(self)), where=whole > 0)
        share = np.minimum(share, 1) * (share > PHASE_NOISE * self.sampler.reach)
        return np.where(whole > 0, share * self.bounds, norms / np.sqrt(PROBES))

    @cached_property
    def bounds(self) -> Array:
        """About each row's largest entry on the unknowns, were nothing in it to cancel."""
        return self._norms(np.inf)

    def _norms(self, order: float) -> Array:
        return np.sqrt(self.mix**2 @ self.sampler.sizes(order) ** 2)

    @cached_property
    def _parts(self) -> tuple[Array, Array, csr_array, Any]:
        """Row by row: its kind, its coefficient for each series, its sparse part, and its part on the extra columns."""
        sampler, mix = self.sampler, self.mix
        plain = mix[:, : sampler.unknowns]
        kinds = _common(mix, sampler.kinds[mix.indices], np.diff(plain.indptr))
        entries, width = mix[:, sampler.first :].tocoo(), max(2 * len(sampler.series), 1)
        coefficients = np.zeros((len(self), 2 * len(sampler.series)))
        coefficients[entries.row, entries.col % width] = entries.data
        return kinds, coefficients, plain, mix[:, sampler.unknowns : sampler.width]

    def gram(self, weights: Array, combine: csr_array, combined: Array) -> Array:
        """The lower triangle of the weighted sum of its rows' outer products, and of those of combine @ rows."""
        sampler, (kinds, coefficients, plain, extra) = self.sampler, self._parts
        normal, unknowns = np.zeros((sampler.width,) * 2, order="F"), sampler.unknowns
        own = np.flatnonzero(weights)
        starts = np.concatenate([np.arange(len(own)), len(own) + combine.indptr])
        entries = np.append(np.ones(len(own)), combine.data), np.append(own, combine.indices), starts
        combine, weights = csr_array(entries, (len(starts) - 1, len(self))), np.append(weights[own], combined)
        kinds = _common(combine, kinds[combine.indices], np.diff(combine.indptr))
        if (rows := np.flatnonzero(kinds >= 0)).size:
            sampler.add_series(normal, kinds[rows], (combine @ coefficients)[rows].view(complex).conj(), weights[rows])
        if (rows := np.flatnonzero(kinds == SPARSE)).size:
            sparse = combine[rows] @ plain
            total = (sparse.T @ scaled(sparse, weights[rows])).tocoo()
            normal[total.row, total.col] += total.data
        if (rows := np.flatnonzero(kinds == SUM)).size:
            sampler.add_sums(normal, weights[rows] @ (combine[rows] @ self.mix) ** 2)
        for rows in np.array_split(mixed := np.flatnonzero(kinds == MIXED), 1 + len(mixed) // 1024):
            if rows.size:
                add_outer_products(normal, sampler.dense(combine[rows] @ self.mix), weights[rows])
        if sampler.width - unknowns > FEW:
            normal[unknowns:] = sampler.dense(csr_array(scaled(combine @ extra, weights).T @ combine @ self.mix))
        else:
            for row, column in zip(normal[unknowns:], extra.toarray().T, strict=True):
                row[:] = sampler.adjoint(self._transposed @ ((weights * (combine @ column)) @ combine))
        return self.equalities.reduce_gram(normal) if self.equalities else normal


def gram(matrix: Array | Operator, weights: Array, combine: Any = None, combined: Array = NONE) -> Array:
    """`Operator.gram`, of an array too."""
    if isinstance(matrix, Operator):
        return matrix.gram(weights, combine if len(combined) else csr_array((0, len(weights))), combined)
    normal = np.zeros((matrix.shape[1],) * 2, order="F")
    add_outer_products(normal, matrix, weights)
    if len(combined):
        add_outer_products(normal, combine @ matrix, combined)
    return normal


def combinations(matrix: Array | Operator, combine: csr_array) -> Array:
    """combine @ matrix."""
    return np.asarray(replace(matrix, mix=combine @ matrix.mix)) if isinstance(matrix, Operator) else combine @ matrix


def largest(matrix: Array | Operator, columns: slice) -> Array:
    """`Operator.largest`, of an array too."""
    if isinstance(matrix, Operator):
        return matrix.largest(columns) if range(matrix.shape[1])[columns] else np.zeros(len(matrix))
    return np.maximum(matrix[:, columns].max(axis=1, initial=0), -matrix[:, columns].min(axis=1, initial=0))


def stacked(matrices: list[Any]) -> Any:
    """Arrays, or operators on the same samples, one under another."""
    if isinstance(matrices[0], Operator):
        return replace(matrices[0], mix=vstack([matrix.mix for matrix in matrices], "csr"))
    return np.concatenate(matrices)


def _common(matrix: csr_array, kinds: Array, counts: Array) -> Array:
    """The kind of each row, given that of each of its entries, and the `counts` that must be few if it is sparse."""
    filled = np.flatnonzero(np.diff(matrix.indptr))
    starts, result = matrix.indptr[filled], np.full(matrix.shape[0], EMPTY)
    highest = np.maximum.reduceat(kinds, starts)
    lowest = np.minimum.reduceat(np.where(kinds == EMPTY, kinds.max(initial=0), kinds), starts)
    several = np.add.reduceat(kinds == SUM, starts) > 1
    result[filled] = np.where((lowest < highest) | several, MIXED, highest)
    return np.where((result == SPARSE) & (counts > FEW), MIXED, result)


def _add(normal: Array, left: Series, right: Series, operation: Any, first: Array, second: Array) -> None:
    """Add operation(first, second), times the amplitudes, to the columns of `left` and the lower rows of `right`."""
    block = normal.T[left.columns, right.columns]
    for start in range(0, len(block), step := 1 + SLAB // block.shape[1]):
        part = slice(start, min(start + step, len(block))), slice(start if left.start == right.start else 0, None)
        slab = operation(first[part], second[part])
        slab *= left.amplitudes[part[0], None]
        slab *= right.amplitudes[part[1]]
        block[part] += slab


def _times_columns(matrix: csr_array, factors: Array) -> csr_array:
    return csr_array((matrix.data * factors[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)


def _wrapped(cycles: Array) -> Array:
    return cycles - np.rint(cycles)


def _tails(amounts: Array) -> Array:
    return np.cumsum(amounts[::-1])[::-1]
