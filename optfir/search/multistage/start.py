"""A first chain of given lengths, by least squares on one stage at a time, and the frequencies that matter to it."""

from itertools import pairwise

import numpy as np

from optfir.engine import Interval
from optfir.numerics.triangles import fit
from optfir.search.multistage.chain import Chain, Shape, carrier_of, equivalent_length
from optfir.search.multistage.outline import Outline
from optfir.structures.linear_phase import SymmetricBasis
from optfir.support.deadline import Deadline
from optfir.support.values import Array

DENSITY = 2  # sites per lobe of the equivalent filter
SITES, SPARE_SITES = 3, 3  # per unknown of an early stage; and as many again for its first SHORT unknowns
SHORT = 30
FOCUS = 1 / 3  # sites crowd as this power of the later stages' gain: mostly on their images, a few between
FLATNESS = 2.0  # the weight that holds an early stage's passband near 1; with none, it droops without end
RIDGE = 1e-3  # keeps taps that no site determines small


def start(outline: Outline, shapes: tuple[Shape, ...], deadline: Deadline) -> tuple[Chain, Array]:
    """The chain, and its base grid as rows of frequencies, gains and weights.

    Each stage answers for a zone: the last for the passband and the first stopband, and each earlier one for
    the range in which the next repeats itself for the first time.
    """
    zones, last, carrier = _zones(outline, shapes), len(shapes) - 1, carrier_of(shapes)
    passband = zones[last][:, np.abs(zones[last][1]) * zones[last][2] > 1]
    parts: dict[int, Array] = {}
    grids = list(zones)
    for index in [*range(last, -1, -1), *range(last, -1, -1), carrier]:
        deadline.check()
        shape, grid = shapes[index], zones[index]
        others = [(shapes[other], part) for other, part in parts.items() if other != index]
        rest = _product(others, grid[0])
        if index < last:
            kept = _thinned(grid[2] * np.abs(rest), shape.basis.size)
            grid, rest = grid[:, kept], rest[kept]
            grids[index] = grid
        if index == carrier < last:
            grid, rest = np.hstack([grid, passband]), np.append(rest, _product(others, passband[0]))
        f, gain, weight = grid
        rows, target = shape.rows(f) * (weight * rest)[:, None], weight * gain
        if shape.halfband:
            centre = outline.gain / 2 if index == carrier else 0.5
            wanted = np.abs(target) <= 1  # its passband mirrors its stopband
            rows, target = rows[wanted], target[wanted]
            parts[index] = np.append(centre, _fit(rows[:, 1:], target - centre * rows[:, 0]))
        elif index == carrier:
            parts[index] = _fit(rows, target, RIDGE / outline.scale)
        else:
            flat = FLATNESS * shape.rows(passband[0, :: max(1, passband.shape[1] // (2 * shape.numtaps))])
            part = _fit(np.vstack([rows, flat]), np.append(target, np.full(len(flat), FLATNESS)))
            parts[index] = part / (shape.gain_row(outline.reference) @ part)
    chain = Chain(shapes, tuple(parts[index] for index in range(len(shapes))))
    return chain, np.hstack(grids)


def _zones(outline: Outline, shapes: tuple[Shape, ...]) -> list[Array]:
    basis = SymmetricBasis(equivalent_length(shapes), outline.fs)
    samples = [outline.points]
    for band in outline.bands:
        f = Interval(basis, band.lo, band.hi, []).thin(DENSITY)
        samples.append(np.array(np.broadcast_arrays(f, *band.sample(f))))
    grid = np.hstack(samples)
    distance, ends = outline.distance(grid[0]), [np.inf, *(1 / shape.stretch for shape in shapes[1:]), -np.inf]
    return [grid[:, (distance > near) & (distance <= far)] for far, near in pairwise(ends)]


def _product(stages: list[tuple[Shape, Array]], f: Array) -> Array:
    return np.prod([np.ones(len(f)), *(shape.amplitude(part, f) for shape, part in stages)], axis=0)


def _thinned(leverage: Array, unknowns: int) -> Array:
    """The indices of enough sites for one stage, given how much its gain counts at each."""
    count = SITES * (unknowns + 4) + SPARE_SITES * min(unknowns, SHORT)
    if len(leverage) <= count:
        return np.arange(len(leverage))
    running = np.cumsum(leverage**FOCUS)
    return np.unique(np.searchsorted(running, np.linspace(0, running[-1], count)))


def _fit(rows: Array, target: Array, ridge: float = RIDGE) -> Array:
    size = rows.shape[1]
    return fit(np.vstack([rows, ridge * np.eye(size)]), np.append(target, np.zeros(size)))[0]
