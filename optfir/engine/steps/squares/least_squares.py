"""Weighted least squares with equalities: a step of its own, and the start of the others.

The normal matrix of the taps is Toeplitz (folded onto half of them, Toeplitz plus Hankel), so Levinson's
recursion solves it in N² time and no N² memory. Where it is singular, a QR of the sampled rows takes over.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special

from optfir.engine.check.domain import Samples
from optfir.engine.check.quadrature import joined, quadrature, triangle
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.equalities import Equalities
from optfir.engine.model.model import Model
from optfir.engine.signals import Stalled
from optfir.engine.steps.squares.krylov import solve_iteratively
from optfir.numerics.spectrum import exponential_sums
from optfir.numerics.triangles import fit
from optfir.structures.basis import Basis, TapBasis
from optfir.structures.response import EPS
from optfir.support.deadline import Deadline
from optfir.support.values import Array
from optfir.terms.bands import Band, Points

LOADING = 1e-15  # times √N: the round-off in the normal matrix, added to its diagonal to keep it definite
ABOVE_LOADING = 30  # a start whose squared error is this many times the loading's share is not shaped by it
MOST_LEVINSON_WORK = 3 * 25_000**2  # solves × N²: Levinson cannot be interrupted, so keep it to seconds
MOST_DENSE_UNKNOWNS = 1100  # past this, iterating beats a QR
SANE = 10  # unknowns within this many times the largest gain are not bloated
RIDGES = (4 * EPS, 1e4 * EPS)  # the second, for bloated taps, keeps their round-off 1e4 under the error


@dataclass(frozen=True)
class Fit:
    """The unknowns, and about how much lower the squared error could still go."""

    unknowns: Array
    excess: float = 0.0


class LeastSquares:
    """Minimise Σ factor·(squared error on a band) under a model's equalities."""

    def __init__(self, model: Model, bands: list[tuple[float, Band | Points]], deadline: Deadline) -> None:
        self.model, self.basis, self.bands, self.deadline = model, model.basis, bands, deadline
        self.equalities: Equalities | None = model.equalities if model.exact else None

    def rough(self) -> Array:
        """Unknowns whose error has the shape of the optimum's."""
        if normal := self._normal_equations(1):
            unknowns = normal.solve(normal.right)
            error = normal.energy - (2 * normal.right - normal.times(unknowns)) @ unknowns
            if error > ABOVE_LOADING * normal.loading * (unknowns @ unknowns) and self._is_sane(unknowns):
                return unknowns
        return self.stable().unknowns

    def quick(self) -> Fit | None:
        """The normal equations' solution, refined once; None if there are too many of them."""
        if not (normal := self._normal_equations(2)):
            return None
        unknowns = normal.solve(normal.right)
        gradient = normal.right - normal.times(unknowns)
        refined = normal.solve(gradient, unknowns)
        return Fit(refined, abs(float(gradient @ (refined - unknowns))))

    def stable(self) -> Fit:
        """The solution from the rows themselves, good down to round-off, and small where not unique."""
        nodes = joined([quadrature(self.basis, band).scaled(factor) for factor, band in self.bands])
        norm = math.sqrt(nodes.weight.sum()) or 1.0
        if self.basis.size > MOST_DENSE_UNKNOWNS:
            found = solve_iteratively(self.basis, nodes, self.equalities, RIDGES[0] * norm, self.deadline)
            if found is not None and self._is_sane(found):
                return Fit(self.equalities.enforced(found) if self.equalities else found)
            self.model.require_general()
        stacked = triangle(self.basis, nodes)
        for ridge in RIDGES:
            self.deadline.check()
            loaded = np.concatenate([stacked, ridge * norm * np.eye(self.basis.size, self.basis.size + 1)])
            rows, target = loaded[:, :-1], loaded[:, -1]
            if self.equalities:
                rows, target = self.equalities.reduce(rows), target - rows @ self.equalities.shift
            unknowns, _ = fit(rows, target)
            if self.equalities:
                unknowns = self.equalities.enforced(self.equalities.shift + self.equalities.expand(unknowns))
            if self._is_sane(unknowns):
                break
        return Fit(unknowns)

    def _is_sane(self, unknowns: Array) -> bool:
        return bool(np.abs(unknowns).max() <= SANE * self.model.size)

    def _normal_equations(self, passes: int) -> "_NormalEquations | None":
        if not isinstance(self.basis, TapBasis):  # its normal matrix is not Toeplitz
            return None
        solves = passes + (len(self.equalities.rows) if self.equalities else 0)
        if solves * self.basis.length**2 > MOST_LEVINSON_WORK or solves > passes + self.basis.size // 4:
            return None
        self.deadline.check()
        normal = _NormalEquations(self.basis, self.bands, self.equalities)
        return normal if normal.loading else None


class _NormalEquations:
    """The squared error as energy − 2·right·x + x·(normal matrix)·x, over the unknowns x."""

    def __init__(
        self, basis: TapBasis, bands: list[tuple[float, Band | Points]], equalities: Equalities | None
    ) -> None:
        self.basis, self.equalities = basis, equalities
        column, right, self.energy = np.zeros(basis.length, complex), np.zeros(basis.length, complex), 0.0
        for factor, band in bands:
            moments = _moments(basis, band)
            column += factor * moments[0]
            right += factor * moments[1]
            self.energy += factor * moments[2]
        self._column = column if basis.complex_taps else column.real
        self.right = basis.gather(right)
        self.loading = LOADING * math.sqrt(basis.length) * float(column[0].real)
        self._reactions: Array | None = None

    def times(self, unknowns: Array) -> Array:
        kernel = scipy.linalg.matmul_toeplitz(self._column, self.basis.kernel(unknowns))
        return self.basis.multiplicity * self.basis.unknowns(kernel)

    def _inverse(self, vector: Array) -> Array:
        loaded = self._column.copy()
        loaded[0] += self.loading
        kernel = self.basis.kernel(vector / self.basis.multiplicity)
        try:
            return self.basis.unknowns(scipy.linalg.solve_toeplitz(loaded, kernel, check_finite=False))
        except np.linalg.LinAlgError:
            return np.full(len(vector), np.nan)

    def solve(self, gradient: Array, start: Array | float = 0.0) -> Array:
        """The Newton step from `start`, with Lagrange multipliers for the equalities."""
        unknowns = start + self._inverse(gradient)
        if not (equalities := self.equalities) or not np.isfinite(unknowns).all():
            return unknowns
        rows = equalities.rows / np.maximum(np.abs(equalities.rows).max(axis=1, keepdims=True), EPS)
        if self._reactions is None:
            self._reactions = np.array([self._inverse(row) for row in rows]).T
        miss = rows @ (unknowns - equalities.shift)
        return equalities.enforced(unknowns - self._reactions @ np.linalg.lstsq(rows @ self._reactions, miss)[0])


def _moments(basis: Basis, band: Band | Points) -> tuple[Array, Array, float]:
    """(1/π)∫ of weight·e^(jωn), of weight·gain·e^(jω(n − delay)) and of weight·|gain|² over a band."""
    if isinstance(band, Points) or callable(band.gain) or callable(band.weight) or band.lo == band.hi:
        nodes = quadrature(basis, band)
        cycles = nodes.f / basis.fs
        return (
            exponential_sums(cycles, nodes.weight, basis.length, 0),
            exponential_sums(cycles, nodes.weight * nodes.gain, basis.length, basis.delay),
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


def weighted_fit(model: Model, deadline: Deadline, factors: list[float] | None = None) -> Array:
    """The unknowns of a least-squares fit that leans, band by band, as a minimax design would."""
    if not model.is_single:
        raise Stalled("the terms speak of several filters")
    bands = [_squared(deviation) for deviation in model.deviations]
    return LeastSquares(model, list(zip(factors or [1.0] * len(bands), bands, strict=True)), deadline).rough()


def _squared(deviation: Deviation) -> Band | Points:
    band, domain, basis = deviation.band, deviation.domain, deviation.basis
    if isinstance(domain, Samples):
        gain, weight = deviation.target(domain.dense)
        share = 2 * max(domain.lobes, 1) / basis.length / len(domain.dense)
        return Points(domain.frequencies(domain.dense), gain, share * weight**2)
    assert isinstance(band, Band)
    if isinstance(band.weight, float):
        return Band(band.lo, band.hi, band.gain, band.weight**2)
    return Band(band.lo, band.hi, band.gain, lambda f: band.sample(f)[1] ** 2)
