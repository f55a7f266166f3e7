"""An interior-point solver for linear and second-order cones, on LAPACK's Cholesky.

It is Mehrotra's predictor-corrector, with Gondzio's further correctors and Nesterov-Todd scaling W, for which
W·z = W⁻¹·s = λ. It counts on the conditioning that the programme has had, and the loop trusts only the bound that
its duals prove.

It stops on the central path, at the accuracy asked for and no further. Each row then keeps a slack in inverse
proportion to its dual, so the response stays clear of a bound wherever that is cheap, between the sites too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optfir.engine.signals import Jammed, NoSolution, Stalled
from optfir.engine.steps.cone.cones import ProductCone
from optfir.engine.steps.cone.normal import NormalEquations
from optfir.engine.steps.cone.programme import FINEST, Guess, Programme
from optfir.support.deadline import Deadline
from optfir.support.values import Array

MOST_ITERATIONS = 100
TO_BOUNDARY = 0.99  # of the longest step that stays in the cones
FARKAS = 1e-8  # duals that balance to this, relative to the contradiction that they show, prove it
GOOD_ENOUGH = 1e-5  # the error of an iterate that is still worth returning when progress stops
PATIENCE = 4  # iterations without progress, once it is good enough
FAR = 100  # past this many times its expected size, a solution is wanted to relative accuracy only
LEAST_LIFT = 0.5  # how far inside the cones a cold start is put
COLD_GAP = 8  # times that and the cost's scale: too wide a first gap costs one iteration, and too narrow a one dozens
MISS_WEIGHT = 3  # a warm start's gap is widened by this many times the price of the rows that it misses
LAST_GAP = 0.5  # times the accuracy: the gap at which the last steps aim
STRICTNESS = (1, 1000, 10)  # the gap closes, rows hold and duals balance, this many times better than the accuracy
BALANCE = 0.05  # of the gap that a step may reach: what its inexactness may cost the bound
CORRECTORS, PER_CORRECTOR = 3, 600  # and one more for so many variables, as a factorisation grows dearer
LONG_STEP, STRETCH, WORTHWHILE = 0.98, 0.3, 0.01  # a shorter step is corrected to aim this much further, if it gains
SHORT_STEP, CLEAR_MISS = 0.1, 1e-4  # two such steps running, while a row is missed by this, are a jam
WIDENING = 100  # of the gap at a restart, since a jam shows that the optimum's duals are far larger
RESTART_LIFT = 3  # times its miss: how much deeper a restart puts a row
GROWN, MOST_RESTARTS = 1.5, 8  # a restart gained something if the next jam is at a gap this much wider


@np.errstate(all="ignore")
def interior_point(programme: Programme, accuracy: float, deadline: Deadline) -> tuple[Array, Array]:
    """The solution and the duals."""
    cones = ProductCone(programme.cones)
    programme, back = _reordered(programme, cones.order), np.argsort(cones.order)
    offset, squares = np.split(programme.offset, [programme.height])
    normal, y = NormalEquations(programme, cones), np.zeros(len(programme.cost))
    if not len(offset):
        normal.factor(FINEST)
        return normal.solve(offset, programme.residual(offset, squares))[0], offset
    unit_norm, (s, z) = math.sqrt(len(offset)), _start(offset, programme.guess, cones)
    primal, farthest = offset - s, max(1.0, -float(cones.each("depth", offset).min()))
    best, least, idle, good_enough = (y, z), math.inf, 0, False
    short_steps, restarts, jammed_gap = 0, 0, 0.0
    for _ in range(MOST_ITERATIONS):
        deadline.check()
        dual, pull = programme.residual(z, squares), float(np.linalg.norm(squares))
        miss = -float(cones.each("depth", s + primal).min())
        extent = 1 + programme.distance(y) / (FAR * unit_norm)
        wanted = max(accuracy * min(abs(programme.objective(y, squares)) / unit_norm, 1), FINEST)
        imbalance = programme.imbalance(dual, y / extent) / unit_norm / (1 + pull / FAR)
        errors = np.array([(s @ z + abs(primal @ z)) / unit_norm / extent, miss / extent, imbalance])
        error = float((errors * np.minimum(STRICTNESS, wanted / FINEST)).max())
        if not math.isfinite(error + y @ y):
            break
        idle = 0 if error < 0.9 * least else idle + 1
        if error < least or error <= wanted:
            best, least, good_enough = (y, z), error, errors.max() <= max(GOOD_ENOUGH, 3 * wanted)
        if (
            error <= wanted
            or (idle >= PATIENCE and good_enough)
            or (idle >= 2 * PATIENCE and errors[:2].max() <= wanted)
        ):
            break
        if (programme.force(programme.cost - dual) + pull) * farthest < -FARKAS * (offset @ z):
            raise NoSolution
        step = _Newton(cones, normal, (s, z), (primal, dual), LAST_GAP * wanted * unit_norm).step()
        y, change = y + step.primal_length * step.dy, step.primal_length * step.change
        s, squares = s + change[: len(s)] + step.primal_length * primal, squares + change[len(s) :]
        z, primal = z + step.dual_length * cones.each("unscale", step.dz), (1 - step.primal_length) * primal
        short_steps = short_steps + 1 if step.primal_length < SHORT_STEP and miss > CLEAR_MISS else 0
        if short_steps > 1 and (gap := max(s @ z, abs(primal @ z))) > GROWN * jammed_gap:
            if restarts == MOST_RESTARTS:
                raise Jammed("the interior-point solver found no filter inside the constraints")
            short_steps, restarts, jammed_gap = 0, restarts + 1, gap
            s, z, primal = _afresh(s, primal, WIDENING * gap, cones)
    if not good_enough:
        raise Stalled("the interior-point solver did not converge")
    return best[0], best[1][back]


def _reordered(programme: Programme, order: Array) -> Programme:
    """The same, with the leading rows in this order."""
    if np.all(np.diff(order) > 0):
        return programme
    rows, helpers, guess = (
        np.append(order, np.arange(len(order), len(programme.offset))),
        programme.helpers,
        programme.guess,
    )
    return replace(
        programme,
        matrix=programme.matrix[rows],
        helpers=None if helpers is None else helpers[rows],
        offset=programme.offset[rows],
        guess=guess and Guess(guess.duals[order], guess.nearby[order], guess.gap),
    )


def _start(offset: Array, guess: Guess | None, cones: ProductCone) -> tuple[Array, Array]:
    """Slacks and duals inside the cones: about the guess, at a gap as wide as its error, or else far inside."""
    count, unit_norm = cones.identity.sum(), math.sqrt(len(offset))
    miss = np.maximum(-cones.each("depth", offset), 0)
    if guess:
        gap = min(guess.gap + MISS_WEIGHT * (miss * guess.nearby) @ cones.identity, unit_norm)
        s = offset + cones.identity * (2 * miss + gap / np.maximum(count * guess.nearby / 2, unit_norm))
        return s, guess.duals + gap / count * cones.each("inverse", s)
    lift = max(LEAST_LIFT, float(miss.max()))
    s = offset + cones.identity * (lift + miss)
    return s, cones.each("inverse", s) * (COLD_GAP * lift * unit_norm / count)


def _afresh(s: Array, primal: Array, gap: float, cones: ProductCone) -> tuple[Array, Array, Array]:
    """Slacks, duals and the rows' residual after a jam: deeper inside the cones, and central for this gap."""
    lift = cones.identity * (LEAST_LIFT + RESTART_LIFT * np.maximum(-cones.each("depth", s + primal), 0))
    return s + lift, cones.each("inverse", s + lift) * (gap / cones.identity.sum()), primal - lift


class _Direction(NamedTuple):
    """A Newton direction for λ∘(ds + dz) = λ∘target. ds is the change of s times W⁻¹, and dz that of z times W."""

    target: Array
    dy: Array
    change: Array  # of the rows
    ds: Array
    dz: Array
    primal_length: float
    dual_length: float


class _Newton:
    """The linearisation at one iterate."""

    def __init__(
        self,
        cones: ProductCone,
        normal: NormalEquations,
        iterate: tuple[Array, Array],
        residuals: tuple[Array, Array],
        least_gap: float,
    ) -> None:
        self._cones, self._normal, self._least_gap = cones, normal, least_gap
        self._point, (primal, self._dual) = cones.each("rescale", *iterate), residuals
        self._gap = float(self._point @ self._point)
        normal.factor(BALANCE * max(least_gap, BALANCE * self._gap))
        self._scaled_primal = cones.each("unscale", primal)

    def step(self) -> _Direction:
        """The predictor, corrected towards the central path at a gap no less than the least."""
        cones, point = self._cones, self._point
        predictor = self._direction(-point)
        hoped = np.dot(*self._reached(predictor, 0.0))
        mean = max((hoped / self._gap) ** 3 * self._gap, self._least_gap) / cones.identity.sum()
        trust = min(predictor.primal_length, predictor.dual_length)  # a short predictor says little of the curvature
        wanted = mean * cones.identity - trust * cones.each("product", predictor.ds, predictor.dz)
        best = self._direction(cones.each("quotient", wanted, point) - point)
        for _ in range(CORRECTORS + len(best.dy) // PER_CORRECTOR):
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
        dy, change, scaled = self._normal.solve(target - self._scaled_primal, self._dual)
        ds = scaled + self._scaled_primal
        dz = target - ds
        speeds = self._cones.speed(self._point, ds), self._cones.speed(self._point, dz)
        if len(change) > len(ds):  # squares tie the two steps together
            speeds = (max(speeds),) * 2
        return _Direction(target, dy, change, ds, dz, *(TO_BOUNDARY / max(speed, TO_BOUNDARY) for speed in speeds))
