"""What a column's values show by themselves: symmetry, even steps, or another column in fixed point."""

import numpy as np

from optfir.support.values import Array

EVEN_STEPS = 0.1  # of a step: how far a time of few significant digits may lie from its place
LEAST_FULL_SCALE = 16  # smaller integers could be a multiple of another column by chance
FLOAT_ROUNDING = 1e-3  # of a tap printed to a few decimals
SYMMETRY = 1e-6  # of the largest tap: the precision of single floats
SURE_RAMP = 5  # rows from which an even rise that does not start at 0 is an axis, and no chance


def symmetry(taps: Array) -> int:
    """1 for symmetric taps, -1 for antisymmetric ones, and otherwise 0."""
    slack = SYMMETRY * np.abs(taps).max(initial=0)
    return next((sign for sign in (1, -1) if slack and np.abs(taps - sign * taps[::-1]).max() <= slack), 0)


def is_axis(column: Array) -> bool:
    """Whether a column with no telling heading counts the taps, or times them."""
    if len(column) < 2 or not (is_even(column) if len(column) >= SURE_RAMP else unevenness(column) <= EVEN_STEPS):
        return False
    counts = abs(column[1] - column[0]) == 1 and column[0] == column[0].round()
    if len(column) == 2:
        return bool(counts and column[0] in (0, 1) and column[1] > column[0])
    times = 0 < column[1] - column[0] < 1 and (column[0] == 0 or len(column) >= SURE_RAMP)  # frequencies step by more
    return bool(counts or times)


def is_rounded_multiple(integers: Array, floats: Array) -> bool:
    """Whether one column is the other, scaled and rounded to whole numbers."""
    if len(floats) < 3 or not is_whole(integers) or is_whole(floats) or np.abs(integers).max() < LEAST_FULL_SCALE:
        return False
    scale = np.vdot(floats, integers) / np.vdot(floats, floats)
    return bool(np.abs(integers - scale * floats).max() <= 1 + FLOAT_ROUNDING * abs(scale))


def is_whole(numbers: Array) -> bool:
    """Whether all are whole numbers."""
    return np.array_equal(numbers, numbers.round())


def unevenness(column: Array) -> float:
    """How far a column strays from even steps, in steps."""
    step = (column[-1] - column[0]) / max(len(column) - 1, 1)
    if column.imag.any() or not step:
        return np.inf
    return float(np.abs(column - column[0] - step * np.arange(len(column))).max() / abs(step))


def is_even(column: Array) -> bool:
    """Whether a column has even steps, but for its rounding to a few decimals."""
    step = np.ptp(column.real) / max(len(column) - 1, 1)
    last_digit = next((10.0**-n for n in range(16) if np.array_equal(column.round(n), column)), 0.0)
    slack = last_digit / step if last_digit < step / 2 else 0.0
    return unevenness(column) <= max(slack, EVEN_STEPS)
