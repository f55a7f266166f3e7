"""Rows that are never formed: each is kept as a sparse mixture of a few samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array, eye_array

from optfir.support.values import Array


class Source(Protocol):
    """Some real linear functions of the variables."""

    def values(self, variables: Array) -> Array:
        """Each one's value."""

    def mixture(self, mix: csr_array) -> Array:
        """Their matrix, mixed."""


@dataclass(frozen=True)
class Entries:
    """The variables themselves."""

    def values(self, variables: Array) -> Array:
        return variables

    def mixture(self, mix: csr_array) -> Array:
        return mix.toarray()


@dataclass(frozen=True, eq=False)
class RunningSums:
    """The running sums of steps @ variables."""

    steps: csr_array

    def values(self, variables: Array) -> Array:
        return np.cumsum(self.steps @ variables, axis=0)

    def mixture(self, mix: csr_array) -> Array:
        return mix @ np.cumsum(self.steps.toarray(), axis=0)


@dataclass(frozen=True, eq=False)
class Rows:
    """The matrix Σ mix @ (the source's matrix). It takes the arithmetic of an array that acts on whole rows."""

    mixes: dict[Source, csr_array]
    shape: tuple[int, int]
    __array_ufunc__ = None  # so that an array times rows stays rows

    @classmethod
    def of(cls, matrix: Any) -> Rows:
        """Any matrix, as rows."""
        return matrix if isinstance(matrix, Rows) else cls({Entries(): csr_array(matrix)}, matrix.shape)

    @classmethod
    def running_sums(cls, steps: Any) -> Rows:
        """The running sums of a sparse matrix's rows."""
        return cls({RunningSums(csr_array(steps)): eye_array(steps.shape[0], format="csr")}, steps.shape)

    def _each(self, change: Any) -> Rows:
        mixes = {source: change(mix) for source, mix in self.mixes.items()}
        return Rows(mixes, (next(iter(mixes.values())).shape[0], self.shape[1]))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Rows:
        return self._each(lambda mix: mix[rows])

    def __mul__(self, column: Any) -> Rows:
        return self._each(lambda mix: scaled(mix, np.broadcast_to(column, (len(self), 1))[:, 0]))

    __rmul__ = __mul__

    def __neg__(self) -> Rows:
        return self * -1.0

    def __add__(self, other: Any) -> Rows:
        if np.isscalar(other) and other == 0:  # the start of a sum
            return self
        mixes = dict(self.mixes)
        for source, mix in Rows.of(other).mixes.items():
            mixes[source] = mixes[source] + mix if source in mixes else mix
        return Rows(mixes, self.shape)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Rows:
        return self + -other

    def __rsub__(self, other: Any) -> Rows:
        return -self + other

    def __matmul__(self, variables: Array) -> Array:
        return np.sum([mix @ source.values(variables) for source, mix in self.mixes.items()], axis=0)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(sum(source.mixture(mix) for source, mix in self.mixes.items()), dtype)

    @property
    def dtype(self) -> Any:
        return np.result_type(*(mix.dtype for mix in self.mixes.values()))

    @property
    def real(self) -> Rows:
        return self._each(lambda mix: _with(mix, mix.data.real))

    @property
    def imag(self) -> Rows:
        return self._each(lambda mix: _with(mix, mix.data.imag))

    def any(self, axis: int) -> Array:
        """Which rows mix anything."""
        assert axis == 1
        return np.any([abs(mix).sum(axis=1) for mix in self.mixes.values()], axis=0)


Matrix = Any
"""An array, or `Rows`."""


def mixed(matrix: Any, rows: Matrix) -> Matrix:
    """A sparse matrix times rows."""
    return rows._each(lambda mix: csr_array(matrix @ mix)) if isinstance(rows, Rows) else matrix @ rows


def nonzeros(rows: Matrix) -> tuple[Array, Array, Array]:
    """The entries that are not zero, with the row and the column of each."""
    if isinstance(rows, Rows) and list(rows.mixes) == [Entries()]:
        entries = rows.mixes[Entries()].tocoo()
        return entries.data, entries.row, entries.col
    row, column = np.nonzero(dense := np.asarray(rows))
    return dense[row, column], row, column


def placed(rows: Matrix, places: Array, height: int) -> Matrix:
    """Rows at these rising places among rows of zeros."""
    if isinstance(rows, Rows):
        return rows._each(lambda mix: placed(mix, places, height))
    if isinstance(rows, csr_array):
        starts = rows.indptr[np.searchsorted(places, np.arange(height + 1))]
        return csr_array((rows.data, rows.indices, starts), (height, rows.shape[1]))
    result = np.zeros((height, rows.shape[1]), rows.dtype)
    result[places] = rows
    return result


def interleaved(lots: list[Matrix | None]) -> Matrix:
    """The first row of each lot, then the second of each, and so on. None stands for zeros; the last lot is not."""
    assert lots[-1] is not None
    places = np.arange(len(lots) * len(lots[-1])).reshape(-1, len(lots)).T
    return sum(placed(lot, own, places.size) for lot, own in zip(lots, places, strict=True) if lot is not None)


def scaled(matrix: csr_array, factors: Array) -> csr_array:
    """A sparse matrix, with each row times its factor."""
    return _with(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def _with(matrix: csr_array, data: Array) -> csr_array:
    result = csr_array((data.copy(), matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    result.eliminate_zeros()
    return result
