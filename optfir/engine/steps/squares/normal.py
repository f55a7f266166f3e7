"""The normal equations of one filter's squared error, in N² time and no N² memory.

Their matrix is Toeplitz in the filter's kernel. Fixed filters ahead of it only change the weights.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from optfir.engine.check.quadrature import quadrature
from optfir.engine.model.equalities import Equalities
from optfir.numerics.spectrum import exponential_sums
from optfir.numerics.toeplitz import ToeplitzSolver
from optfir.structures.basis import Basis, TapBasis
from optfir.structures.response import EPS
from optfir.support.deadline import Deadline
from optfir.support.values import Array
from optfir.terms.bands import Band, Points

LOADING = 1e-15  # times √N: the round-off in the normal matrix, added to its diagonal to keep it definite
LONG = 4096  # taps: from here, SciPy's recursion for each right side is slower than one inverse for all
UNSOLVED = 0.01  # of the right side: a residual that shows the iteration to have broken down


class Summand(NamedTuple):
    """A factor times the squared error of a view on a band."""

    factor: float
    view: Basis
    band: Band | Points


def is_toeplitz(basis: Basis) -> bool:
    """Whether the response is that of one filter's taps, times a known factor."""
    pieces = basis.pieces(np.zeros(1))
    return len(pieces) == 1 and isinstance(pieces[0].own, TapBasis) and pieces[0].own.size == basis.size


class NormalEquations:
    """The squared error as energy − 2·right·x + x·(normal matrix)·x, over the unknowns x."""

    def __init__(
        self, bands: list[Summand], equalities: Equalities | None, deadline: Deadline, loading: float = 0.0
    ) -> None:
        """`loading` is the least share of its diagonal that is added to the matrix when it is inverted."""
        basis = bands[0].view.pieces(np.zeros(1))[0].own
        assert isinstance(basis, TapBasis)
        self.basis, self.equalities = basis, equalities
        column, right, self.energy = np.zeros(basis.length, complex), np.zeros(basis.length, complex), 0.0
        for factor, view, band in bands:
            moments = _moments(view, band)
            column += factor * moments[0]
            right += factor * moments[1]
            self.energy += factor * moments[2]
        self._column = column if basis.complex_taps else column.real
        self.right = basis.gather(right)
        self.loading = max(loading, LOADING * math.sqrt(basis.length)) * float(column[0].real)
        self._loaded = self._column + self.loading * np.eye(1, basis.length)[0]
        self._solver = None if basis.complex_taps or basis.length < LONG else ToeplitzSolver(basis.length, deadline)
        if self._solver:
            self._solver.use(self._loaded)
        self._reactions: Array | None = None

    def times(self, unknowns: Array) -> Array:
        kernel = scipy.linalg.matmul_toeplitz(self._column, self.basis.kernel(unknowns))
        return self.basis.multiplicity * self.basis.unknowns(kernel)

    def _inverse(self, vector: Array) -> Array:
        kernel = self.basis.kernel(vector / self.basis.multiplicity)
        if self._solver:
            found = self._solver.solve(kernel)
            miss = scipy.linalg.matmul_toeplitz(self._loaded, found) - kernel
            if np.linalg.norm(miss) <= UNSOLVED * np.linalg.norm(kernel):
                return self.basis.unknowns(found)
        else:
            with suppress(np.linalg.LinAlgError):
                return self.basis.unknowns(scipy.linalg.solve_toeplitz(self._loaded, kernel, check_finite=False))
        return np.full(len(vector), np.nan)

    def solve(self, gradient: Array, start: Array | float = 0.0) -> Array:
        """The Newton step from `start`, with Lagrange multipliers for the equalities."""
        unknowns = start + self._inverse(gradient)
        if not (equalities := self.equalities) or not np.isfinite(unknowns).all():
            return unknowns
        rows = equalities.rows / np.maximum(np.abs(equalities.rows).max(axis=1, keepdims=True), EPS)
        if self._reactions is None:
            self._reactions = np.array([self._inverse(row) for row in rows]).T
        if not np.isfinite(self._reactions).all():
            return unknowns * np.nan
        miss = rows @ (unknowns - equalities.shift)
        return equalities.enforced(unknowns - self._reactions @ np.linalg.lstsq(rows @ self._reactions, miss)[0])


def _moments(basis: Basis, band: Band | Points) -> tuple[Array, Array, float]:
    """(1/π)∫ of weight·e^(jωn), of weight·gain·e^(jω(n − delay)) and of weight·|gain|² over a band."""
    is_line = isinstance(band, Band) and band.lo < band.hi and not (callable(band.gain) or callable(band.weight))
    if not (is_line and isinstance(basis, TapBasis)):
        nodes = quadrature(basis, band)
        ((own, _, f, _, factor),) = basis.pieces(nodes.f)
        return (
            exponential_sums(f / own.fs, nodes.weight * np.abs(factor) ** 2, own.length, 0),
            exponential_sums(f / own.fs, nodes.weight * np.conj(factor) * nodes.gain, own.length, own.delay),
            float(nodes.weight @ np.abs(nodes.gain) ** 2),
        )
    (gain, tilt), (weight, slope) = (_legendre(profile) for profile in (band.gain, band.weight))
    middle, width = (band.hi + band.lo) / 2 / basis.fs, (band.hi - band.lo) / basis.fs

    def integral(shift: float, *coefficients: complex) -> Array:
        """Legendre polynomial k, across the band, transforms to j^k times the spherical Bessel function."""
        if not any(coefficients):
            return np.zeros(1)
        n = np.arange(basis.length) - shift
        total = coefficients[0] * np.sinc(width * n)
        for k, coefficient in enumerate(coefficients[1:], 1):
            if coefficient:
                bessel = scipy.special.spherical_jn(k, np.pi * width * np.abs(n)) * np.sign(n) ** k
                total = total + coefficient * 1j**k * bessel
        return 2 * width * total * np.exp(2j * np.pi * middle * n)

    product = weight * gain + slope * tilt / 3, weight * tilt + slope * gain, 2 / 3 * slope * tilt
    energy = 2 * width * (product[0] * gain.conjugate() + product[1] * tilt.conjugate() / 3).real
    return integral(0, weight, slope), integral(basis.delay, *product), energy


def _legendre(line: object) -> tuple[complex, complex]:
    """A constant or a line as its mean and half its rise."""
    left, right = line if isinstance(line, tuple) else (line, line)
    return (left + right) / 2, (right - left) / 2
