"""A dense interior-point solver for linear and second-order cones, on LAPACK's Cholesky.

It is Mehrotra's predictor-corrector, with Gondzio's further correctors and Nesterov-Todd scaling W, for which
W·z = W⁻¹·s = λ. It counts on the conditioning that the programme has had, and the loop trusts only the bound that
its duals prove.

It stops on the central path, at the accuracy asked for and no further. Each row then keeps a slack in inverse
proportion to its dual, so the response stays clear of a bound wherever that is cheap, between the sites too.
"""

import math
from typing import NamedTuple

import numpy as np

from optfir.engine.signals import NoSolution, Stalled
from optfir.engine.steps.cone.cones import ProductCone
from optfir.engine.steps.cone.normal import NormalEquations
from optfir.engine.steps.cone.programme import FINEST, Programme
from optfir.support.deadline import Deadline
from optfir.support.values import Array

MOST_ITERATIONS = 100
TO_BOUNDARY = 0.99  # of the longest step that stays in the cones
FARKAS = 1e-8  # duals that balance to this, relative to the contradiction that they show, prove it
GOOD_ENOUGH = 1e-5  # the error of an iterate that is still worth returning when progress stops
PATIENCE = 4  # iterations without progress, once it is good enough
FAR = 100  # past this many times its expected size, a solution is wanted to relative accuracy only
LEAST_LIFT = 0.5  # how far inside the cones a cold start is put
MISS_WEIGHT = 3  # a warm start's gap is widened by this many times the price of the rows that it misses
LAST_GAP = 0.5  # times the accuracy: the gap at which the last steps aim
STRICTNESS = (1, 1000, 10)  # the gap closes, rows hold and duals balance, this many times better than the accuracy
CORRECTORS = 3  # each costs a tenth of a large factorisation, and together they save a third of them
LONG_STEP, STRETCH, WORTHWHILE = 0.98, 0.3, 0.02  # a shorter step is corrected to aim this much further, if it gains


@np.errstate(all="ignore")
def solve_dense(programme: Programme, accuracy: float, deadline: Deadline) -> tuple[Array, Array]:
    """The solution and the duals."""
    offset = programme.offset
    if not len(offset):
        curvature = np.zeros((len(programme.cost),) * 2) if programme.curvature is None else programme.curvature
        return -np.linalg.lstsq(curvature, programme.cost)[0], offset
    cones, unit_norm = ProductCone(programme.cones), math.sqrt(len(offset))
    y, (s, z) = np.zeros(len(programme.cost)), _start(programme, cones)
    primal, farthest = offset - s, max(1.0, -float(cones.each("depth", offset).min()))
    normal = NormalEquations(programme, cones)
    best, least, idle, good_enough = (y, z), math.inf, 0, False
    for _ in range(MOST_ITERATIONS):
        deadline.check()
        reaction = programme.adjoint(z)
        dual, force = programme.gradient(y) - reaction, float(np.linalg.norm(reaction))
        miss = -float(cones.each("depth", s + primal).min())
        extent = 1 + programme.distance(y) / (FAR * unit_norm)
        wanted = max(accuracy * min(abs(programme.constant + programme.objective(y)) / unit_norm, 1), FINEST)
        imbalance = programme.imbalance(y, dual, unit_norm) / unit_norm / (1 + force / FAR)
        errors = np.array([(s @ z + abs(primal @ z)) / unit_norm / extent, miss / extent, imbalance])
        error = float((errors * np.minimum(STRICTNESS, wanted / FINEST)).max())
        if not math.isfinite(error + y @ y + force):
            break
        idle = 0 if error < 0.9 * least else idle + 1
        if error < least or error <= wanted:
            best, least, good_enough = (y, z), error, errors.max() <= max(GOOD_ENOUGH, 3 * wanted)
        if error <= wanted or (idle >= PATIENCE and good_enough):
            return best
        if force * farthest < -FARKAS * (offset @ z):
            raise NoSolution
        step = _Newton(programme, cones, normal, (s, z), (primal, dual)).step(LAST_GAP * wanted * unit_norm)
        y, s = y + step.primal_length * step.dy, s + step.primal_length * step.change
        z, primal = z + step.dual_length * cones.each("unscale", step.dz), (1 - step.primal_length) * primal
    if not good_enough:
        raise Stalled("the dense solver did not converge")
    return best


def _start(programme: Programme, cones: ProductCone) -> tuple[Array, Array]:
    """Slacks and duals inside the cones: about the guess, at a gap as wide as its error, or else far inside."""
    offset, count, unit_norm = programme.offset, cones.identity.sum(), math.sqrt(len(programme.offset))
    miss = np.maximum(-cones.each("depth", offset), 0)
    if guess := programme.guess:
        gap = min(guess.gap + MISS_WEIGHT * (miss * guess.nearby) @ cones.identity, unit_norm)
        s = offset + cones.identity * (2 * miss + gap / np.maximum(count * guess.nearby / 2, unit_norm))
        return s, guess.duals + gap / count * cones.each("inverse", s)
    lift = max(LEAST_LIFT, float(miss.max()))
    s = offset + cones.identity * (lift + miss)
    return s, cones.each("inverse", s) * (2 * lift * unit_norm / count)


class _Direction(NamedTuple):
    """A Newton direction for λ∘(ds + dz) = λ∘target. ds is the `change` of s times W⁻¹, and dz that of z times W."""

    target: Array
    dy: Array
    change: Array
    ds: Array
    dz: Array
    primal_length: float
    dual_length: float


class _Newton:
    """The linearisation at one iterate."""

    def __init__(
        self,
        programme: Programme,
        cones: ProductCone,
        normal: NormalEquations,
        iterate: tuple[Array, Array],
        residuals: tuple[Array, Array],
    ) -> None:
        self._programme, self._cones, self._normal = programme, cones, normal
        self._point, (self._primal, self._dual) = cones.each("rescale", *iterate), residuals
        self._gap = float(self._point @ self._point)
        normal.factor(self._gap)
        self._scaled_primal = normal.coupled * cones.each("unscale", self._primal)

    def step(self, least_gap: float) -> _Direction:
        """The predictor, corrected towards the central path at a gap no less than `least_gap`."""
        cones, point = self._cones, self._point
        predictor = self._direction(-point)
        hoped = np.dot(*self._reached(predictor, 0.0))
        mean = max((hoped / self._gap) ** 3 * self._gap, least_gap) / cones.identity.sum()
        trust = min(predictor.primal_length, predictor.dual_length)  # a short predictor says little of the curvature
        wanted = mean * cones.identity - trust * cones.each("product", predictor.ds, predictor.dz)
        best = self._direction(cones.each("quotient", wanted, point) - point)
        for _ in range(CORRECTORS):
            if min(best.primal_length, best.dual_length) > LONG_STEP:
                break
            wanted = mean * cones.each("recentre", cones.each("product", *self._reached(best, STRETCH)) / mean)
            trial = self._direction(best.target + cones.each("quotient", wanted, point))
            if not trial.primal_length + trial.dual_length > best.primal_length + best.dual_length + WORTHWHILE:
                break
            best = trial
        return best

    def _reached(self, direction: _Direction, stretch: float) -> tuple[Array, Array]:
        """The scaled s and z after a step that is longer by `stretch`."""
        primal, dual = min(direction.primal_length + stretch, 1), min(direction.dual_length + stretch, 1)
        return self._point + primal * direction.ds, self._point + dual * direction.dz

    def _direction(self, target: Array) -> _Direction:
        """A row left out of the normal matrix moves its dual as if its slack stood still, so the duals balance."""
        programme, cones = self._programme, self._cones
        dy = self._normal.solve(programme.adjoint(cones.each("unscale", target - self._scaled_primal)) - self._dual)
        change = programme.times(dy) + self._primal
        ds = cones.each("unscale", change)
        dz = target - self._normal.coupled * ds
        speeds = cones.speed(self._point, ds), cones.speed(self._point, dz)
        if programme.curvature is not None:  # it ties the two steps together
            speeds = (max(speeds),) * 2
        return _Direction(target, dy, change, ds, dz, *(TO_BOUNDARY / max(speed, TO_BOUNDARY) for speed in speeds))
