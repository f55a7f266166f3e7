"""Weighted least squares with equalities: a step of its own, and the start of the others.

The normal equations are quick. Where they are singular, a QR of the sampled rows or a Krylov iteration takes over.
"""

import math
from dataclasses import dataclass

import numpy as np

from optfir.engine.check.domain import Samples
from optfir.engine.check.quadrature import joined, quadrature, triangle
from optfir.engine.confinement import DROWNED
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.equalities import Equalities
from optfir.engine.model.model import MAX_TAPS, Model
from optfir.engine.signals import Stalled
from optfir.engine.steps.squares.krylov import solve_iteratively
from optfir.engine.steps.squares.normal import NormalEquations, Summand, is_toeplitz
from optfir.numerics.triangles import fit
from optfir.structures.response import EPS
from optfir.support.deadline import Deadline
from optfir.support.values import Array
from optfir.terms.bands import Band, Points

ABOVE_LOADING = 30  # a squared error that is this many times the loading's share is not shaped by it
NEAR_LOADING = 0.5  # and one of this many has about the right size still, which is enough for a start
MOST_LEVINSON_WORK = 3 * 25_000**2  # solves × N²: past this, iterating is quicker wherever it settles
MOST_DENSE_UNKNOWNS = 1100  # past this, iterating beats a QR
LEAST_ITERATED, UNKNOWNS_PER_ITERATION = 700, 7  # a start tries it from here, for about as long as a QR would take
MOST_ITERATIONS = 600  # their directions are kept, 300 MB at the longest filter
REGULAR = 1e-3  # of the unknowns: singular normal equations amplify round-off to a larger refinement
SANE = 10  # unknowns within this many times the largest gain are not bloated
RIDGES = (4 * EPS, 1e4 * EPS)  # the second, for taps that drown their error, keeps their round-off 1e4 under it
HEAVY_LOADING = 1e-10  # of the normal matrix's diagonal: Levinson's recursion is then accurate, singular or not


@dataclass(frozen=True)
class Fit:
    """The unknowns that minimise the squared error plus ridge·|unknowns|², to within about `excess`."""

    unknowns: Array
    excess: float = 0.0
    ridge: float = 0.0


class LeastSquares:
    """Minimise Σ factor·(squared error on a band) under a model's equalities."""

    def __init__(self, model: Model, bands: list[Summand], deadline: Deadline) -> None:
        self.model, self.basis, self.bands, self.deadline = model, model.basis, bands, deadline
        self.equalities: Equalities | None = model.equalities if model.exact else None
        self._is_toeplitz = all(is_toeplitz(summand.view) for summand in bands)
        self._has_prefilter = not (model.is_single and self.basis is self.basis.designed)  # so iterations do not settle

    def rough(self) -> Array:
        """Unknowns whose error has the shape of the optimum's."""
        if normal := self._normal_equations(1):
            unknowns = normal.solve(normal.right)
            if _exceeds_loading(normal, unknowns, NEAR_LOADING) and self._is_sane(unknowns):
                return unknowns
        return self.stable(is_start=True).unknowns

    def quick(self) -> Fit | None:
        """The normal equations' solution, refined once; None if they are too many, or singular."""
        if not (normal := self._normal_equations(2)):
            return None
        unknowns = normal.solve(normal.right)
        gradient = normal.right - normal.times(unknowns)
        change = normal.solve(gradient, unknowns) - unknowns
        is_regular = np.abs(change).max() <= REGULAR * np.abs(unknowns).max()
        return Fit(unknowns + change, abs(float(gradient @ change))) if is_regular else None

    def _loaded(self) -> Fit | None:
        """The solution under a heavy ridge; None if the error is so small that the ridge would shape it."""
        if not self._is_toeplitz:
            return None
        normal = NormalEquations(self.bands, self.equalities, self.deadline, HEAVY_LOADING)
        unknowns = normal.solve(normal.right)
        gradient = normal.right - normal.times(unknowns) - normal.loading * unknowns
        change = normal.solve(gradient, unknowns) - unknowns
        found = Fit(unknowns + change, abs(float(gradient @ change)), normal.loading)
        return found if _exceeds_loading(normal, found.unknowns, ABOVE_LOADING) else None

    def stable(self, is_start: bool = False) -> Fit:
        """The solution from the rows themselves, good down to round-off, and small where not unique."""
        size = self.basis.size
        if size > MOST_DENSE_UNKNOWNS and self._has_prefilter and (loaded := self._loaded()):
            return loaded
        if not self.model.is_single:
            raise Stalled("the normal equations are singular")
        nodes = joined([quadrature(view, band).scaled(factor) for factor, view, band in self.bands])
        norm = math.sqrt(nodes.weight.sum()) or 1.0
        if size > MOST_DENSE_UNKNOWNS or (is_start and size > LEAST_ITERATED and not self._has_prefilter):
            most = MOST_ITERATIONS if size > MOST_DENSE_UNKNOWNS else size // UNKNOWNS_PER_ITERATION
            found = solve_iteratively(self.basis, nodes, self.equalities, RIDGES[0] * norm, most, self.deadline)
            if found is not None and self._is_sane(found):
                return Fit(self.equalities.enforced(found) if self.equalities else found)
            if self.basis.numtaps > MAX_TAPS and (loaded := self._loaded()):
                return loaded
            self.model.require_general()
        stacked = triangle(self.basis, nodes)
        for ridge in RIDGES:
            self.deadline.check()
            ridged = np.concatenate([stacked, ridge * norm * np.eye(self.basis.size, self.basis.size + 1)])
            rows, target = ridged[:, :-1], ridged[:, -1]
            if self.equalities:
                rows, target = self.equalities.reduce(rows), target - rows @ self.equalities.shift
            unknowns, error = fit(rows, target)
            if self.equalities:
                unknowns = self.equalities.enforced(self.equalities.shift + self.equalities.expand(unknowns))
            if self._is_sane(unknowns) or DROWNED * norm * self.basis.fixed_gain * np.linalg.norm(unknowns) < error:
                break
        return Fit(unknowns, ridge=(ridge * norm) ** 2)

    def _is_sane(self, unknowns: Array) -> bool:
        return bool(np.abs(unknowns).max() <= SANE * self.model.size)

    def _normal_equations(self, passes: int) -> NormalEquations | None:
        solves = passes + (len(self.equalities.rows) if self.equalities else 0)
        is_slow = solves * self.basis.length**2 > MOST_LEVINSON_WORK and not self._has_prefilter
        if is_slow or solves > passes + self.basis.size // 4 or not self._is_toeplitz:
            return None
        self.deadline.check()
        normal = NormalEquations(self.bands, self.equalities, self.deadline)
        return normal if normal.loading else None


def _exceeds_loading(normal: NormalEquations, unknowns: Array, multiple: float) -> bool:
    error = normal.energy - (2 * normal.right - normal.times(unknowns)) @ unknowns
    return bool(error > multiple * normal.loading * (unknowns @ unknowns))


def weighted_fit(model: Model, deadline: Deadline, factors: list[float] | None = None) -> Array:
    """The unknowns of a least-squares fit that leans, band by band, as a minimax design would."""
    if not model.is_single:
        raise Stalled("the terms speak of several filters")
    pairs = zip(factors or [1.0] * len(model.deviations), model.deviations, strict=True)
    return LeastSquares(model, [Summand(factor, one.basis, _squared(one)) for factor, one in pairs], deadline).rough()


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
