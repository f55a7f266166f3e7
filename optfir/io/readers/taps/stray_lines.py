"""Lines of a table of taps that may not be what they seem: a heading that is a number, or a break between filters."""

import re
from dataclasses import replace

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_rows, numeric_text
from optfir.io.readers.numeric_text import NumericText
from optfir.io.readers.taps.patterns import SURE_RAMP, is_axis, symmetry
from optfir.support.values import Array

OUTLIER = 100  # times the largest tap: a whole number this large above fractions is a setting, such as the rate
SHORTEST_BLOCK = 3  # taps; the symmetry of fewer says nothing
_INTEGER = re.compile(r"[-+]?\d+")


def without_numeric_heading(table: NumericText) -> tuple[NumericText, tuple[str, ...]]:
    """The table without a first line that is pandas's numbers for the columns, or the count of the taps."""
    first, line, rest = table.cells[0], table.lines[0], [row[0] for row in table.cells[1:] if row]
    shorter = replace(table, lines=table.lines[1:], cells=table.cells[1:])
    is_short = len(rest) < (1 if table.width > 2 else 2)
    if is_short or not all(map(_INTEGER.fullmatch, first)) or not all(map(numeric_text.is_number, rest)):
        return table, ()
    below = numeric_text.numbers(rest, table.lines[1:], table.decimal)
    has_fractions = not all(map(_INTEGER.fullmatch, rest))
    is_numbering = len(first) == table.width and numeric_text.is_numbering(first) and not _has_own_heading(table)
    if table.width > 1 and len(first) == table.width:
        is_heading = is_numbering and has_fractions and "0" not in rest and not is_axis(np.r_[0, below])
        return (shorter if is_heading else table), ()
    value, whole = int(first[0]), np.r_[int(first[0]), below]
    if table.width == 1 and symmetry(whole):
        return table, ()
    is_outlier = has_fractions and abs(value) > 2 * np.abs(below).max()
    stands_out = is_outlier or (symmetry(below) and value >= SURE_RAMP) or table.width > 1
    if stands_out and value == sum(map(len, shorter.cells)):
        return shorter, (f"line {line} holds the number of taps, {value}, and was left out.",)
    if has_fractions and abs(value) > OUTLIER * max(np.abs(below).max(), 1):
        raise SpecificationError(f"line {line}: {value} may be a setting; start it with #, or add .0 if it is a tap.")
    if not is_numbering or (has_fractions and "0" in rest) or rest[-1] == "0":
        return table, ()
    if symmetry(below) or (not below.all() and has_fractions):
        return shorter, (f"the 0 on line {line} was left out, as the heading that pandas writes; write 0.0 for a tap.",)
    return table, (f"the 0 on line {line} was read as a tap; delete it if it is the heading that pandas writes.",)


def without_row_number(table: NumericText) -> NumericText:
    """A single row without the 0 that pandas writes before it, under a blank heading."""
    if len(table.lines) > 1 or table.width < 2 or not table.preamble or not table.delimiter:
        return table
    if table.cells[0][0] != "0" or numeric_text.split(table.preamble[-1], table.delimiter)[0]:
        return table
    return replace(table, used=[index - table.used[1] for index in table.used[1:]], cells=[table.cells[0][1:]])


def _has_own_heading(table: NumericText) -> bool:
    if table.width > 1:
        return bool(heading_rows.find(table))
    return bool(table.preamble and re.fullmatch(r'"?[\w()\[\]]+"?:?', table.preamble[-1].strip()))


def require_one_filter(table: NumericText, taps: Array, text: str) -> None:
    """Refuse a column that blank lines or comments cut into several filters, or that has an empty cell."""
    lines, breaks = text.split("\n"), np.flatnonzero(np.diff(table.lines) > 1)
    for index in range(max(table.lines[0] - 2, 0), min(table.lines[-1] + 1, len(lines))):
        if lines[index].strip() == '""':
            raise SpecificationError(f"line {index + 1}: a value is missing; mend the line.")
    blocks = np.split(taps, breaks + 1)
    between = [(n + 1, lines[n]) for index in breaks for n in range(table.lines[index], table.lines[index + 1] - 1)]
    is_headed = any(re.search(r"[^\W\d]{2}", line) for _, line in between)
    are_alike = all(map(symmetry, blocks)) or (is_headed and len(set(map(len, blocks))) == 1 and not symmetry(taps))
    if between and are_alike and min(map(len, blocks)) >= SHORTEST_BLOCK:
        remedy = "save each in a file of its own, or give row='all' if they are one"
        raise SpecificationError(f"line {between[0][0]}: another filter seems to start here; {remedy}.")
