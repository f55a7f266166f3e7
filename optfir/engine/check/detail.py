"""How finely a user's function must be sampled.

A cell between two sites is *rough* if a cubic through its neighbours misses the function at a random point inside it.
A kink or a jump spoils three cells, and the check locates it. Longer runs are split until none is left.
"""

from collections.abc import Callable, Iterable

import numpy as np

from optfir.support.values import Array

ROUGH = 0.03  # of a cell's second difference: the cubic's miss at under three samples to a lobe
SLIGHT = 1e-4  # of the function's size: a larger miss is rough even beside a large second difference
EXACT = 1e-10  # and of its size nearby, a smaller one never is
FAINT, MOST_FAINT = 1e-6, 1 << 15  # detail as faint as single precision's round-off is followed for so many sites
MOST_SITES = 1 << 21  # each check then takes about a second
MOST_LEVELS = 20  # a cusp is rough at every scale

Sampler = Callable[[Array], Iterable[Array]]
"""At some frequencies, the values of one function or several."""


def detail(sites: Array, sample: Sampler) -> Array | None:
    """The frequencies to add to some rising `sites` so that they resolve a function; None if that takes too many."""
    rng, cells, added = np.random.default_rng(0), np.arange(len(sites) - 1), sites[:0]
    if len(sites) < 4 or not _probed(sites, cells[::4], sample, rng)[1].any():  # any run has one of these
        return added
    for _ in range(MOST_LEVELS):
        probes, misses = _probed(sites, cells, sample, rng)
        split = _in_runs(cells, misses > 0) & (sites[cells] < probes) & (probes < sites[cells + 1])
        if not split.any():
            break
        is_faint = misses[split].max() < FAINT
        if len(added) + split.sum() > (MOST_FAINT if is_faint else MOST_SITES):
            return added if is_faint else None
        cells, added = cells[split], np.concatenate([added, probes[split]])
        sites = np.insert(sites, cells + 1, probes[split])
        cells = (cells + np.arange(len(cells)) + np.array([[0], [1]])).ravel("F")
    return added


def _probed(sites: Array, cells: Array, sample: Sampler, rng: np.random.Generator) -> tuple[Array, Array]:
    """A point in each cell; and the cubic's miss there against the function's size if the cell is rough, or else 0."""
    stencil = (cells - 1).clip(0, len(sites) - 4) + np.arange(4)[:, None]
    needed = np.zeros(len(sites), bool)
    needed[stencil] = True
    x, width, misses = sites[stencil], sites[cells + 1] - sites[cells], np.zeros(len(cells))
    probes = sites[cells] + rng.uniform(0.4, 0.6, len(cells)) * width
    for values in sample(np.concatenate([sites[needed], probes])):
        if not np.isfinite(size := np.abs(values).max()) or (values == values[0]).all():
            continue
        y, probed = values[(np.cumsum(needed) - 1)[stencil]], values[-len(cells) :]
        slopes = (y[1:] - y[:-1]) * (1 / (x[1:] - x[:-1]))
        bends = (slopes[1:] - slopes[:-1]) * (1 / (x[2:] - x[:-2]))
        twist = (bends[1] - bends[0]) * ((probes - x[2]) / (x[3] - x[0]))
        miss = np.abs(y[0] + (probes - x[0]) * (slopes[0] + (probes - x[1]) * (bends[0] + twist)) - probed)
        allowed = np.minimum(ROUGH * 2 * np.abs(bends).max(axis=0) * width**2, SLIGHT * size)
        rough = miss > allowed + EXACT * (np.abs(probed) + SLIGHT * size)
        misses = np.maximum(misses, rough * miss / size)
    return probes, misses


def _in_runs(cells: Array, rough: Array) -> Array:
    """The cells among four rough ones in a row, or beside them."""
    starts = rough[:-3] & rough[1:-2] & rough[2:-1] & rough[3:] & (cells[3:] - cells[:-3] == 3)
    return np.convolve(starts, np.ones(6))[1:-1] > 0 if starts.any() else np.zeros(len(cells), bool)
