"""Exact restatements of users' rows that let a solver resolve numbers far smaller than 1."""

from typing import Any

import numpy as np
import scipy.sparse.linalg

from optfir.numerics.blocks import Block
from optfir.structures.response import EPS
from optfir.support.values import Array

OFF_CENTRE = 0.1  # a least-squares start for helper variables is taken if it shrinks their rows to this
FEW_ROWS = 15  # fewer linear rows may all be active at once, and then show no ripple
NEAR = 10  # ripples from its boundary, within which a cone is taken to be active
RIPPLES = (1e-11, 1e-3)  # of a cone's size: a smaller ripple is round-off, and solvers resolve a larger one


def centre(helpers: Any, value: Array) -> Array:
    """Where to start the variables that no round keeps: at zero, unless they lie far from it.

    A row shows its range by its value, so a slack that stands for a passband must start near 1.
    """
    height, width = helpers.shape
    if not height:
        return np.zeros(width)
    ridge = -EPS * (helpers.multiply(helpers).sum(axis=0) + EPS)
    system = scipy.sparse.block_array(
        [[scipy.sparse.eye_array(height), helpers], [helpers.T, scipy.sparse.diags_array(ridge)]]
    )
    fit = -scipy.sparse.linalg.spsolve(system.tocsc(), np.append(value, np.zeros(width)))[height:]
    moved = abs(helpers).sum(axis=1) > 0
    before, after = (np.abs(rows[moved]).max(initial=0) for rows in (value, value + helpers @ fit))
    return fit if after < OFF_CENTRE * before else np.zeros(width)


def balance(block: Block, moved: Array, typical: float) -> None:
    """Rescale cones that say a·constant ≥ |rest|², so that a square of 1e-14 is not lost beside 1.

    `moved` is what the variables have yet to add to the value.
    """
    assert block.relax is not None
    count = len(block.value) // block.size
    arrays = [a.reshape(count, block.size, -1) for a in (block.value, moved, block.relax, *block.columns.values())]
    value, rest = arrays[0][:, :, 0], (arrays[0] + arrays[1])[:, 2:, 0]
    for sign in (1, -1):
        constant = value[:, 0] - sign * value[:, 1]
        rotated = constant > 0
        for array in arrays[1:]:
            rotated &= (array[:, 0] == sign * array[:, 1]).all(axis=1)
        if rotated.any() and (radius := np.linalg.norm(rest[rotated], axis=1).max() or typical):
            ratio = (radius / constant[rotated])[:, None]
            for array in arrays:
                head, second = array[rotated, 0], sign * array[rotated, 1]
                free, fixed = (head + second) / ratio, (head - second) * ratio
                array[rotated, 0], array[rotated, 1] = (free + fixed) / 2, (free - fixed) / 2


def zoom(block: Block, slacks: Array) -> None:
    """Rescale cones of three rows that are within a tiny ripple of their boundary, as 1/t ≤ A is in a passband.

    The `slacks` of the linear rows show the ripple. With u and v as the head plus and minus the length of the rest,
    and w across the rest, a cone says u·v ≥ w². So u may shrink as v grows, until the ripple in v shows.
    """
    assert block.relax is not None
    arrays = [a.reshape(len(block.value) // 3, 3, -1) for a in (block.value, block.relax, *block.columns.values())]
    head, rest = arrays[0][:, 0, 0], arrays[0][:, 1:, 0]
    length, ripple = np.linalg.norm(rest, axis=1), np.abs(slacks).max(initial=0)
    near = (np.abs(head - length) < NEAR * ripple) & (RIPPLES[0] * length < ripple) & (ripple < RIPPLES[1] * length)
    if len(slacks) < FEW_ROWS or not near.any():
        return
    cos, sin = (rest[near] / length[near, None]).T[:, :, None]
    ratio = np.sqrt(2 * length[near, None] / ripple)
    for array in arrays:
        first, x, y = array[near].transpose(1, 0, 2)
        u, v = (first + cos * x + sin * y) / ratio, (first - cos * x - sin * y) * ratio
        array[near] = np.stack([(u + v) / 2, (u - v) / 2, cos * y - sin * x], axis=1)
