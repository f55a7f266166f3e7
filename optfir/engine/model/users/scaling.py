"""Exact restatements of users' rows that let a solver resolve numbers far smaller than 1."""

from typing import Any

import numpy as np
import scipy.sparse.linalg

from optfir.numerics.blocks import Block
from optfir.numerics.rows import mixed
from optfir.structures.response import EPS
from optfir.support.values import Array

OFF_CENTRE = 0.1  # a least-squares start for helper variables is taken if it shrinks their rows to this
ABSORBED = 100 * EPS  # and not if it leaves only round-off, which would pass for their range
FEW_ROWS = 15  # fewer linear rows may all be active at once, and then show no ripple
NEAR = 10  # ripples from its boundary, within which a cone is taken to be active
RIPPLES = (1e-11, 1e-3)  # of a cone's size: a smaller ripple is round-off, and solvers resolve a larger one


def centre(helpers: Any, value: Array) -> Array:
    """Where to start the variables that no round keeps: at zero, unless they lie far from it.

    A row shows its range by its value, so a slack that stands for a passband must start near 1.
    """
    width = helpers.shape[1]
    if not helpers.nnz:
        return np.zeros(width)
    height, weights = len(value), helpers.multiply(helpers).sum(axis=0)
    ridge = -EPS * np.where(weights > 0, weights, 1)
    system = scipy.sparse.block_array(
        [[scipy.sparse.eye_array(height), helpers], [helpers.T, scipy.sparse.diags_array(ridge)]]
    )
    fit = -scipy.sparse.linalg.spsolve(system.tocsc(), np.append(value, np.zeros(width)))[height:]
    moved = abs(helpers).sum(axis=1) > 0
    before, after = (np.abs(rows[moved]).max(initial=0) for rows in (value, value + helpers @ fit))
    return fit if ABSORBED * before < after < OFF_CENTRE * before else np.zeros(width)


def zoom(block: Block, slacks: Array, eligible: Array) -> None:
    """Rescale `eligible` cones of three rows within a tiny ripple of their boundary, as 1/t ≤ A is in a passband.

    The `slacks` of the linear rows show the ripple. With u and v as the head plus and minus the length of the rest,
    and w across the rest, a cone says u·v ≥ w². So u may shrink as v grows, until the ripple in v shows.
    """
    assert block.relax is not None
    head, rest = block.value[::3], block.value.reshape(-1, 3)[:, 1:]
    length, ripple = np.linalg.norm(rest, axis=1), np.abs(slacks).max(initial=0)
    near = (np.abs(head - length) < NEAR * ripple) & (RIPPLES[0] * length < ripple) & (ripple < RIPPLES[1] * length)
    near &= eligible
    if len(slacks) < FEW_ROWS or not near.any():
        return
    (cos, sin), ratio = (rest[near] / length[near, None]).T, np.sqrt(2 * length[near] / ripple)
    u, v = np.column_stack([cos**0, cos, sin]) / ratio[:, None], np.column_stack([cos**0, -cos, -sin]) * ratio[:, None]
    boosts = np.tile(np.eye(3), (len(near), 1, 1))
    boosts[near] = np.stack([(u + v) / 2, (u - v) / 2, np.column_stack([0 * cos, -sin, cos])], axis=1)
    boost = scipy.sparse.bsr_array((boosts, np.arange(len(near)), np.arange(len(near) + 1))).tocsr()
    block.value, block.relax = boost @ block.value, boost @ block.relax
    block.columns = {key: mixed(boost, column) for key, column in block.columns.items()}
    block.scale[near.repeat(3)] = np.abs(block.value).reshape(-1, 3)[near].max(axis=1).repeat(3)
