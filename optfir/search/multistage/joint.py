"""Optimising all the stages at once: the solve-and-check loop, on the chain's linearisation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from optfir.engine import Candidate, Domain, Inspection, Interval, Model, Sampling, compile_model, damped_step
from optfir.numerics.blocks import UNKNOWNS, Block
from optfir.numerics.triangles import fit
from optfir.search.multistage.chain import MOST_GAIN, Chain, Shape, Tangent
from optfir.search.multistage.outline import Outline
from optfir.search.multistage.start import start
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
PEAKS = 2  # per unknown: the highest peaks that a step takes into account
HOPE = 3  # times the last step's gain: the most that further steps are thought to bring
CORRECTIONS = 3  # each squares the error of second order
CORRECTED = 1e-3  # of the margin: an error that needs none
CORRECTION_DAMPING = 10  # times the step's, so that a correction stays far smaller
PIN_WEIGHT = 1e6  # in a correction, against the heaviest band


@dataclass(frozen=True)
class Progress:
    """The best chain so far."""

    chain: Chain
    passes: bool
    forecast: float | None  # the ratio of error to tolerance that further steps should reach


def refinements(outline: Outline, shapes: tuple[Shape, ...], deadline: Deadline) -> Iterator[Progress]:
    """Ever better chains of these shapes, until they settle at a local optimum or clearly will not pass."""
    chain, grid = start(outline, shapes, deadline)
    here = _Checked(outline, chain)
    # The start ignores the further terms. One step takes them in, and the next finds their peaks.
    owed, goal = (2, TOUCHING) if outline.terms else (0, CLEAR)
    yield Progress(chain, not owed and here.merit <= goal, None)
    early, earlier, forecast = FIRST_DAMPING, np.empty(0), None
    for _ in range(MOST_STEPS):
        damping = [CARRIER_DAMPING / outline.scale if index == chain.carrier else early for index in range(len(shapes))]
        weights = np.repeat(damping, list(map(len, chain.parts))) * math.sqrt(here.margin)
        at, further = here.sampling(grid[0], earlier), _scaling(outline, here.chain)
        if not (step := damped_step(here.model, at, further, weights, deadline)):
            return
        change, level = step[0], max(step[1], SETTLED)
        hoped = math.log(here.merit / level)
        held_back = 4 * float(np.sum((weights * change) ** 2)) / level  # about what less damping would have gained
        pace = held_back + (hoped / 10 if forecast is None else max(math.log(forecast / level), 0))
        if math.log(level / goal) > HOPE * pace:
            yield Progress(here.chain, False, level)
            return
        there = _Checked(outline, _corrected(here, change, grid, weights, deadline).normalised(outline.reference))
        gained, settled, forecast = math.log(here.merit / there.merit), hoped < SETTLED and not owed, level
        if gained > 0 or owed:
            earlier, here, owed = here.peaks, there, max(owed - 1, 0)
            early /= EASE if gained > hoped / 2 else 1
        else:
            earlier, early = np.append(earlier, there.peaks), early * STIFFEN
        yield Progress(here.chain, not owed and here.merit <= goal, level)
        if settled:
            return


class _Checked:
    """A chain, the model that is linearised about it, and its check."""

    def __init__(self, outline: Outline, chain: Chain) -> None:
        self.chain, self.basis = chain, Tangent(chain)
        self.model: Model = compile_model(self.basis, PeakError(*outline.bands), outline.terms)
        self._inspection = Inspection(self.basis.response(self.basis.origin), {}, polished=False)
        self.margin = max(self.model.check(self._inspection).objective, SETTLED)
        self.merit = max(self.margin, chain.strain(outline.scale))
        scans, most = self._inspection.scans, PEAKS * (self.basis.size + 10)
        self._bands = [band.domain for band in self.model.measures[0].deviations]
        groups = [self._bands]
        groups += [[domain] for domain in scans if domain not in self._bands and isinstance(domain, Interval)]
        highest = []
        for group in groups:
            sites, heights = np.hstack([(scans[domain].sites, scans[domain].heights) for domain in group])
            highest.append(sites[np.argsort(-heights)[:most]])
        self.peaks = np.concatenate(highest)

    def sampling(self, base: Array, earlier: Array) -> Sampling:
        """Both sides of each bound on the base grid, and the nearer side at these peaks and `earlier` ones."""
        peaks = np.union1d(self.peaks, earlier)

        def inside(domain: Domain, f: Array) -> Array:
            return f[(f > domain.lo) & (f < domain.hi)]

        def lasting(domain: Domain) -> Array:
            if not isinstance(domain, Interval):
                return domain.dense
            # A further term may touch its bound all along its band, where peaks alone would close in slowly.
            is_short = domain not in self._bands and domain.lobes <= self.basis.size
            return domain.thin(FINE) if is_short else np.append(inside(domain, base), [domain.lo, domain.hi])

        def sites(domain: Domain) -> Array:
            return np.append(lasting(domain), inside(domain, peaks)) if isinstance(domain, Interval) else domain.dense

        start = Candidate(self.basis.origin)
        return Sampling(start, self._inspection.response, sites, lambda domain: len(lasting(domain)), self.margin)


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
    blocks = [
        Block("zero", {UNKNOWNS: block_diag(*held)}, np.zeros(sum(map(len, held)))),
        Block("nonneg", {UNKNOWNS: block_diag(*capped)}, np.concatenate(slacks), scale=1.0),
    ]
    return [block for block in blocks if block.value.size]


def _corrected(here: _Checked, change: Array, grid: Array, damping: Array, deadline: Deadline) -> Chain:
    """The chain near a step whose true response is the one that the linearisation promised.

    Without this, the step's terms of second order would swamp a tight passband, and only tiny steps would pay.
    """
    f, _, weight = grid
    pins, free = [pin.form for pin in here.model.pins], np.ones(len(change), bool)
    # A halfband's centre, which is its first unknown, stays as it is.
    free[np.cumsum([0, *map(len, here.chain.parts[:-1])])] = [not shape.halfband for shape in here.chain.shapes]

    def rows(basis: Tangent) -> Array:
        exact = [basis.rows(np.array([pin.frequency]), pin.derivative) / basis.length**pin.derivative for pin in pins]
        return np.vstack([basis.rows(f) * weight[:, None], *(PIN_WEIGHT * weight.max() * row for row in exact)])

    promised, chain = rows(here.basis) @ (here.basis.origin + change), here.chain.moved(change * free)
    for _ in range(CORRECTIONS):
        deadline.check()
        matrix = rows(basis := Tangent(chain))
        error = promised - matrix @ basis.origin
        if np.abs(error).max() < CORRECTED * here.margin:
            break
        correction, ridge = np.zeros(basis.size), np.diag(CORRECTION_DAMPING * damping[free])
        correction[free] = fit(np.vstack([matrix[:, free], ridge]), np.append(error, np.zeros(len(ridge))))[0]
        chain = chain.moved(correction)
    return chain
