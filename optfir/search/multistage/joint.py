"""Optimising all the stages at once: the steps of `refine`, left as soon as the outcome is clear."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from optfir.engine import Domain, Interval, Model, Point, compile_model
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.search.multistage.chain import MOST_GAIN, Chain, Shape
from optfir.search.multistage.outline import Outline
from optfir.search.multistage.start import start
from optfir.structures.expressions import Filter
from optfir.structures.joint import Joint
from optfir.support.deadline import Deadline
from optfir.support.values import Array
from optfir.terms.objectives import PeakError

MOST_STEPS = 25
FIRST_DAMPING = 3.0  # a change of 0.1 in an early stage's taps then costs a tenth of the margin
CARRIER_DAMPING = 1e-2  # the chain is linear in any one stage, so one may move freely
EASE, STIFFEN = 2.5, 3.0  # what a good and a bad step do to the damping
SETTLED = 2e-4  # the relative gain that is not worth a step
CLEAR = 0.9995  # a margin that passes, with room for peaks that are not polished
TOUCHING = 1.002  # and where a further term may hold the response on a limit; the last stage's solve decides
GAIN_ROOM = 0.85  # of the most gain allowed, since a step bounds it at a few frequencies only
FINE = 6  # sites per lobe for a further term on a short band
HOPE = 3  # times the last step's gain: the most that further steps are thought to bring
HELD = 1e6  # times the damping: what keeps a correction from moving an unknown


@dataclass(frozen=True)
class Progress:
    """The best chain so far."""

    chain: Chain
    passes: bool
    forecast: float | None  # the ratio of error to tolerance that further steps should reach


def refinements(outline: Outline, shapes: tuple[Shape, ...], deadline: Deadline) -> Iterator[Progress]:
    """Ever better chains of these shapes, until they settle at a local optimum or clearly will not pass."""
    chain, grid = start(outline, shapes, deadline)
    product = _Product(outline, chain)
    here = product.point(chain)
    # The start ignores the further terms. One step takes them in, and the next finds their peaks.
    owed, goal = (2, TOUCHING) if outline.terms else (0, CLEAR)
    merit = product.merit(here)
    yield Progress(chain, not owed and merit <= goal, None)
    early, earlier, forecast = FIRST_DAMPING, list[Point](), None
    for _ in range(MOST_STEPS):
        weights, base = product.damping(early, here), partial(_base, grid[0], here)
        if not (move := here.step(weights, earlier, deadline, base, _scaling(outline, chain))):
            return
        level = max(move.level, SETTLED)
        hoped = math.log(merit / level)
        held_back = 4 * float(np.sum((weights * move.change) ** 2)) / level  # about what less damping would have gained
        pace = held_back + (hoped / 10 if forecast is None else max(math.log(forecast / level), 0))
        if math.log(level / goal) > HOPE * pace:
            yield Progress(chain, False, level)
            return
        held = np.where(product.centres, HELD * weights, weights)
        moved = np.where(product.centres, here.unknowns, here.corrected(move, product.linearised, held, deadline))
        there = product.point(chain.at(moved).normalised(outline.reference))
        gained, settled, forecast = math.log(merit / product.merit(there)), hoped < SETTLED and not owed, level
        if gained > 0 or owed:
            earlier, here, owed, chain = [here], there, max(owed - 1, 0), chain.at(there.unknowns)
            merit, early = product.merit(here), early / (EASE if gained > hoped / 2 else 1)
        else:
            earlier, early = [*earlier, there], early * STIFFEN
        yield Progress(chain, not owed and merit <= goal, level)
        if settled:
            return


class _Product:
    """The outline's terms, said of the product of some stages."""

    def __init__(self, outline: Outline, chain: Chain) -> None:
        self._outline, self._chain = outline, chain
        self._bases = {Filter(shape.numtaps): shape.basis for shape in chain.shapes}
        whole: Any = math.prod(
            one.stretched(shape.stretch) for one, shape in zip(self._bases, chain.shapes, strict=True)
        )
        self._objective, self._terms = PeakError(*outline.bands).on(whole), [term.on(whole) for term in outline.terms]
        # A halfband's centre, which is its first unknown, stays as it is.
        self.centres = np.concatenate([*((np.arange(s.basis.size) == 0) & s.halfband for s in chain.shapes), [False]])

    def linearised(self, unknowns: Array) -> Model:
        about = [taps for taps, _ in self._chain.at(unknowns).stages]
        return compile_model(
            Joint(self._bases, self._outline.fs, True, about), self._objective, self._terms, designing=False
        )

    def point(self, chain: Chain) -> Point:
        unknowns = np.concatenate([*chain.parts, [1.0]])
        return Point(self.linearised(unknowns), unknowns)

    def merit(self, point: Point) -> float:
        return max(point.verdict.objective, SETTLED, self._chain.at(point.unknowns).strain(self._outline.scale))

    def damping(self, early: float, point: Point) -> Array:
        chain, carrier = self._chain, CARRIER_DAMPING / self._outline.scale
        by_stage = [carrier if index == chain.carrier else early for index in range(len(chain.parts))]
        return np.append(np.repeat(by_stage, list(map(len, chain.parts))), 1) * math.sqrt(max(point.scale, SETTLED))


def _base(grid: Array, point: Point, domain: Domain) -> Array:
    """The sites at which a step states both sides of each bound."""
    if not isinstance(domain, Interval):
        return domain.dense
    # A further term may touch its bound all along its band, where peaks alone would close in slowly.
    is_further = all(domain is not band.domain for band in point.model.measures[0].deviations)
    if is_further and domain.lobes <= point.model.basis.size:
        return domain.thin(FINE)
    return np.append(grid[(grid > domain.lo) & (grid < domain.hi)], [domain.lo, domain.hi])


def _scaling(outline: Outline, chain: Chain) -> list[Block]:
    """Rows that hold the stages at unit gain, and any that is near the most gain allowed under it."""
    held, capped, slacks = [], [], []
    for index, (shape, part) in enumerate(zip(chain.shapes, chain.parts, strict=True)):
        is_carrier = index == chain.carrier
        row = shape.gain_row(outline.reference)
        held.append(np.empty((0, len(row))) if is_carrier and not shape.halfband else row[None, :])
        f = np.linspace(0, shape.basis.fs / 2, 2 * shape.numtaps)
        gain = shape.amplitude(part, f)
        limit = GAIN_ROOM * MOST_GAIN * (outline.scale if is_carrier else 1)
        near = np.abs(gain) > limit / 4
        capped.append(-np.sign(gain[near, None]) / limit * shape.rows(f[near]))
        slacks.append(1 - np.abs(gain[near]) / limit)
    constant = np.empty((0, 1))
    blocks = [
        Block("zero", {UNKNOWNS: block_diag(*held, constant)}, np.zeros(sum(map(len, held)))),
        Block("nonneg", {UNKNOWNS: block_diag(*capped, constant)}, np.concatenate(slacks), scale=1.0),
    ]
    return [block for block in blocks if block.value.size]
