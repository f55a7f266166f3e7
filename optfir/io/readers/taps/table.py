"""Taps in a column, a row or a table of numbers."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_rows, heading_units, headings, numeric_text
from optfir.io.readers.headings import Heading, Role
from optfir.io.readers.numeric_text import NumericText
from optfir.io.readers.taps import literals, notation, selection, stray_lines
from optfir.io.readers.taps.notation import DATA_LINE
from optfir.io.readers.taps.patterns import SURE_RAMP, is_axis, symmetry
from optfir.io.readers.taps.stored import Choices, StoredTaps, require_length, scaled
from optfir.support.values import Array

FULL_PRECISION = 15  # characters: the taps that `export` writes are seldom shorter
INDEX_ROWS = 12  # enough to tell a decimal index from hexadecimal words
_REMARK = re.compile(r"(?<=[\w,;)])[ \t]+(?://|#(?![A-Z/0]+[!?A]\b)|--|/\*|% *[A-Za-z]).*")
_LABEL = re.compile(r'^[ "]*([A-Za-z_]+) ?[\[(]?(\d+)[\])]?"?:?(?=[,;\t ]+"?[-+.]?\d)', re.MULTILINE)
_TYPED_FLOAT = re.compile(r"[-+]?\d*\.\d*(?:(?:[eE][-+]?\d+)?[fF]|[dD][-+]?\d+)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_MATLAB_WRAP = re.compile(r"^ *Columns? \d+(?: (?:through|and) \d+)?:? *$", re.MULTILINE)


def read(text: str, suffix: str, choices: Choices) -> StoredTaps:
    """The taps in a table."""
    require_length(len(DATA_LINE.findall(text)) - heading_rows.SEARCHED_LINES)
    text = _tidied(notation.ungrouped(text) if choices.decimal == "." else text)
    text, wraps = _MATLAB_WRAP.subn("", text)
    radix = choices.radix or notation.radix(text, suffix)
    decimal = choices.decimal or notation.decimal_mark(text)
    table = numeric_text.parse(text, False, decimal, partial(_is_value, radix=radix))
    require_length(max(len(table.lines) - 1, table.width))
    is_export = _is_export(table)
    table, warnings = stray_lines.without_numeric_heading(table)
    titled = heading_rows.find(table := stray_lines.without_row_number(table))
    roles = {heading.role for heading in titled} - {Role.UNKNOWN}
    is_headed = bool(roles - {Role.TAPS} if len(table.lines) == 1 else roles)  # h0, h1, ... may head a row
    is_one_list = table.is_continued if len(table.lines) > 1 else table.width != selection.SECTION
    is_list = table.width > 1 and not is_headed and (is_one_list or wraps == len(table.lines))
    if choices.row is not None or (choices.columns is None and is_list):
        stored = _rows(table, radix, choices)
    elif table.width == 1:
        stored = _single_column(table, _numbers(table, table.column(0), table.lines, radix, choices), choices)
        stray_lines.require_one_filter(table, stored.numbers, text)
    elif choices.columns is not None or (titled and (is_headed or len(table.lines) > 1)):
        stored = _columns(table, titled or [Heading("")] * table.width, radix, choices)
    else:
        stored = _matrix(table, radix, choices, is_export)
    return replace(stored, warnings=stored.warnings + warnings)


def listed(text: str, line: int, choices: Choices) -> Array:
    """The numbers on one line."""
    table = numeric_text.parse(text, False, choices.decimal)
    return _numbers(table, table.cells[0], [line] * table.width, 10, choices)


def _numbers(table: NumericText, cells: list[str], lines: list[int], radix: int, choices: Choices) -> Array:
    if radix != 10 or choices.word_bits or any(map(_is_literal, cells)):
        return literals.read_cells(cells, radix, choices.word_bits)
    numbers, pointed = numeric_text.numbers(cells, lines, table.decimal), [cell for cell in cells if "." in cell]
    may_group = pointed and not table.decimal and all(map(_THOUSANDS.fullmatch, pointed))
    if may_group and np.abs(numbers).max() > max(10, *(abs(float(cell)) for cell in pointed)):  # a whole one is larger
        raise SpecificationError(f"delete the point in {pointed[0]} if it groups thousands, or give decimal='.'.")
    return numbers


def _is_value(cell: str, radix: int) -> bool:
    return numeric_text.is_number(cell) or _is_literal(literals.marked(cell, radix))


def _is_literal(cell: str) -> bool:
    """Whether a cell is a number as only source code spells it, such as 0xFE66, 0.25f or 1.0D-01."""
    return literals.is_word(cell) or bool(_TYPED_FLOAT.fullmatch(cell))


def _tidied(text: str) -> str:
    """The table without Room EQ Wizard's settings or remarks at line ends, and with labels such as h[0] as indices."""
    settings, mark, data = text.partition("* Data start")
    text = "\n" * settings.count("\n") + mark + data if mark else text
    if re.search(r"[\w,;)][ \t]+[/#%-]", text):
        text = DATA_LINE.sub(lambda line: _REMARK.sub("", line[0]), text)
    labels = [] if DATA_LINE.search(text) else _LABEL.findall(text)
    return _LABEL.sub(r"\2", text) if len(labels) > 1 and len({name for name, _ in labels}) == 1 else text


def _rows(table: NumericText, radix: int, choices: Choices) -> StoredTaps:
    """One row, or all of them end to end."""
    chosen = list(zip(table.lines, table.cells, strict=True))
    if choices.row not in (None, "all"):
        if int(choices.row) >= len(chosen):
            raise SpecificationError(f"row is {choices.row}, but its rows are 0 to {len(chosen) - 1}.")
        chosen = [chosen[int(choices.row)]]
    if table.delimiter in (",", ";", ", ") and table.used[-1] >= table.width and len(table.lines) == 1:
        raise SpecificationError(f"line {table.lines[0]}: a value is missing; mend the line.")
    chosen = [(line, row[: max(index + 1 for index, cell in enumerate(row) if cell)]) for line, row in chosen]
    cells, lines = [cell for _, row in chosen for cell in row], [line for line, row in chosen for _ in row]
    require_length(len(cells))
    source = f"the row on line {lines[0]}" if len(chosen) == 1 else f"lines {lines[0]} to {lines[-1]}, end to end"
    return StoredTaps(_numbers(table, cells, lines, radix, choices), source)


def _single_column(table: NumericText, numbers: Array, choices: Choices) -> StoredTaps:
    """The line above one column may be any title, so only a bare heading of something else counts against it."""
    title = table.preamble[-1].strip(' \t",;#%*!/') if table.preamble else ""
    heading = headings.meaning(title)
    first = headings.meaning(re.split(r"[,;\t]", table.preamble[-1])[0] if table.preamble else "?")
    if is_axis(numbers) and choices.columns is None and (not first.title or first.role in (Role.INDEX, Role.TIME)):
        raise SpecificationError("it has an index or times, and no taps beside them; mend it, or give columns=0.")
    if choices.columns is not None or re.fullmatch(r"[^\W\d]+ ?[(\[](dB|.?Hz|deg\w*)[)\]]", title):
        return selection.from_columns([heading if title else Heading("")], lambda index: numbers, choices)
    source = f"the column under {title[:40]!r}" if title else "its one column"
    return scaled(StoredTaps(numbers, source), heading_units.fraction_bits(title))


def _columns(table: NumericText, titled: list[Heading], radix: int, choices: Choices) -> StoredTaps:
    """The taps among columns, of which only those that matter need be numbers."""

    @cache
    def column(index: int) -> Array:
        cells, title = table.column(index), titled[index].title.lower()
        is_index = numeric_text.is_numbering(cells[:INDEX_ROWS])
        own_radix = 10 if is_index else 16 if "hex" in title else 2 if title == "binary" else radix
        return _numbers(table, cells, table.lines, own_radix, choices)

    marked, doubts = list(titled), []
    for index in headings.having(titled, Role.UNKNOWN):
        if not DATA_LINE.search("\n".join(table.column(index))):
            marked[index] = replace(titled[index], role=Role.REMARK)
            doubts.append(f"the column {titled[index].title!r} holds no numbers, and was left out.")
    return replace(selection.from_columns(marked, column, choices), warnings=() if choices.picks else tuple(doubts))


def _matrix(table: NumericText, radix: int, choices: Choices, is_export: bool) -> StoredTaps:
    """A table with no headings."""
    lengths = [sum(map(bool, row)) for row in table.cells]
    if len(set(lengths)) > 1:
        line = table.lines[next(index for index, length in enumerate(lengths) if length != lengths[0])]
        whole = _rows(table, radix, choices)
        if len(set(lengths[:-1])) == 1 and lengths[0] > max(lengths[-1], 2) and symmetry(whole.numbers):
            return whole
        raise SpecificationError(
            f"line {line}: it has not as many values as line {table.lines[0]}. Mend it; or give row='all' for one "
            "filter over several lines, or row=0 or another for a filter on each."
        )
    matrix = _rows(table, radix, choices).numbers.reshape(len(lengths), -1)
    stored = selection.from_matrix(matrix, choices, "the table", is_export)
    if np.iscomplexobj(stored.numbers) and table.width == 2 and symmetry(matrix[:, 0]) == symmetry(matrix[:, 1]) == 1:
        if max(len(cell) for row in table.cells for cell in row) < FULL_PRECISION:
            return selection.from_matrix(matrix, choices, "the table")
        doubt = "its two columns were read as complex taps, but look like two real filters; columns=0 picks the first."
        return replace(stored, warnings=(doubt,))
    return stored


def _is_export(table: NumericText) -> bool:
    """Whether a table is written as `export` writes complex taps: two floats to a line, as Python prints them."""
    with suppress(ValueError):
        is_swept = len(table.lines) >= SURE_RAMP and np.all(np.diff(np.array(table.column(0), float)) > 0)
        is_printed = all(len(row) == 2 and all(repr(float(cell)) == cell for cell in row) for row in table.cells)
        return is_printed and table.delimiter == "," and len(table.lines) > 1 and not is_swept
    return False
