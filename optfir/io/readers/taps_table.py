"""Taps in a column, a row or a table of numbers."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_rows, headings, literals, numeric_text, selection
from optfir.io.readers.headings import Heading, Role
from optfir.io.readers.numeric_text import NumericText
from optfir.io.readers.selection import is_axis, symmetry
from optfir.io.readers.stored import Choices, StoredTaps, require_length, scaled
from optfir.support.values import Array

WORD_SUFFIXES = (".hex", ".mem")  # hexadecimal, unless the words are binary
OUTLIER = 100  # times the largest tap: a whole number this large above fractions is a setting, such as the rate
FULL_PRECISION = 15  # characters: the taps that `export` writes are seldom shorter
_DATA_LINE = re.compile(r'^[ \t"(]*[-+]?[.,]?\d.*', re.MULTILINE)
_REMARK = re.compile(r"(?<=[\w,;)])[ \t]+(?://|#(?![A-Z/0]+[!?A]\b)|--|/\*|% *[A-Za-z]).*")
_COMMA_PAIR = re.compile(r'[ "]*([-+]?\d+)(?:,(\d+))?([eE][-+]?\d+)?[";,\s]*')
_LABEL = re.compile(r'^[ "]*([A-Za-z_]+) ?[\[(]?(\d+)[\])]?"?:?(?=[,;\t ]+"?[-+.]?\d)', re.MULTILINE)
_HEXADECIMAL = re.compile(r"[0-9a-fA-F]+")
_INTEGER = re.compile(r"[-+]?\d+")


def read(text: str, suffix: str, choices: Choices) -> StoredTaps:
    """The taps in a table."""
    require_length(_rough_count(text))
    if re.search(r"[\w,;)][ \t]+[/#%-]", text):
        text = _DATA_LINE.sub(lambda line: _REMARK.sub("", line[0]), text)
    if choices.decimal == "." and re.search(
        r"^ *[-+]?\d+ *$", text, re.MULTILINE
    ):  # one column, so commas group digits
        text = re.sub(r"^ *[-+]?\d{1,3}(,\d{3})+ *$", lambda line: line[0].replace(",", ""), text, flags=re.MULTILINE)
    text = _labels_as_indices(text)
    radix = choices.radix or _radix(text, suffix)
    table = numeric_text.parse(
        text,
        1,
        choices.decimal or _decimal_mark(text),
        lambda cell: numeric_text.is_number(cell) or literals.is_word(literals.marked(cell, radix)),
    )
    require_length(max(len(table.lines) - 1, table.width))
    is_export = _is_export(table)
    table, warnings = _without_numeric_heading(table)
    titled = heading_rows.find(table)
    for index, heading in enumerate(titled):
        if heading.role is Role.UNKNOWN and not re.search(r"^[-+(.]*\d", "\n".join(table.column(index)), re.MULTILINE):
            titled[index] = replace(heading, role=Role.REMARK)
            warnings += (f"the column {heading.title!r} holds no numbers, and was left out.",) * (
                choices.columns is None
            )
    roles = {heading.role for heading in titled} - {Role.UNKNOWN}
    is_headed = bool(roles - {Role.TAPS} if len(table.lines) == 1 else roles)  # h0, h1, ... may head a row

    @cache
    def column(index: int) -> Array:
        title = titled[index].title.lower() if titled else ""
        own_radix = 16 if re.search(r"\bhex", title) and table.width > 1 else 2 if title == "binary" else radix
        is_index = table.width > 1 and table.column(index)[:12] == [str(n) for n in range(min(len(table.lines), 12))]
        return _numbers(table, table.column(index), table.lines, 10 if is_index else own_radix, choices)

    if choices.row is not None or (choices.columns is None and table.width > 1 and not is_headed and _is_list(table)):
        stored = _rows(table, radix, choices)
    elif table.width == 1:
        stored = _single_column(table, column(0), choices)
    elif titled and (is_headed or len(table.lines) > 1):
        stored = selection.from_columns(titled, column, choices)
    else:
        stored = _matrix(table, radix, choices, is_export)
    return replace(stored, warnings=stored.warnings + warnings)


def listed(text: str, line: int, choices: Choices) -> Array:
    """The numbers on one line."""
    require_length(_rough_count(text))
    table = numeric_text.parse(text, 1, choices.decimal)
    return _numbers(table, table.cells[0], [line] * table.width, 10, choices)


def words(cells: list[str], word_bits: int | None) -> Array:
    """Cells as literals. Binary digits of one length give the width of their words."""
    lengths = {len(cell) - 2 if cell.startswith("0b") else 0 for cell in cells}
    cells = [re.sub(r"^([-+]?)0+(?=\d+$)", r"\1", cell) for cell in cells]
    return literals.read(cells, word_bits or (max(lengths) if len(lengths) == 1 else None))


def _numbers(table: NumericText, cells: list[str], lines: list[int], radix: int, choices: Choices) -> Array:
    if radix != 10 or choices.word_bits or any(map(literals.is_word, cells)):
        return words([literals.marked(cell, radix) for cell in cells], choices.word_bits)
    return numeric_text.numbers(cells, lines, table.decimal)


def _labels_as_indices(text: str) -> str:
    """Lines such as "h[0], 0.25", with their labels cut down to the index."""
    labels = [] if _DATA_LINE.search(text) else _LABEL.findall(text)
    return _LABEL.sub(r"\2", text) if len(labels) > 1 and len({name for name, _ in labels}) == 1 else text


def _rough_count(text: str) -> int:
    """No more than the number of taps, at once: the lines that end in a digit, or the cells of one long line."""
    data = np.frombuffer(f"{text}\n".encode("ascii", "ignore"), np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    filled = np.count_nonzero(np.diff(ends) > 1) - heading_rows.SEARCHED_LINES
    if filled > heading_rows.SEARCHED_LINES:
        return int(filled)
    is_part = (data >= ord("0")) & (data <= ord("9")) | np.isin(data, list(b".eE+-"))
    return int(np.count_nonzero(is_part[:-1] & ~is_part[1:]) // (3 * len(ends[np.diff(ends, prepend=-1) > 1]) or 1))


def _radix(text: str, suffix: str) -> int:
    """The radix of bare digits. Only letters, a suffix or long runs of 0 and 1 show that it is not 10."""
    if "." in text[-heading_rows.LONGEST_LINE :].rstrip().rpartition("\n")[2]:
        return 10
    lines = [line for line in text.split("\n") if line.strip() and not numeric_text.is_comment(line)]
    cells: list[str] = []
    for line in reversed(lines):
        row = re.findall(r'[^\s,;"]+', line)
        if not all(map(_HEXADECIMAL.fullmatch, row)) or not re.search(r"\d|[fF]{2}|\b[fF]\w", line):
            break
        cells += row
    if len(cells) < 2:
        return 10
    length = len(cells[0]) if len(set(map(len, cells))) == 1 else 0
    if length >= 8 and all(set(cell) <= {"0", "1"} for cell in cells):
        return 2
    lettered = [cell for cell in cells if not numeric_text.is_number(cell)]
    if (suffix in WORD_SUFFIXES and (lettered or length)) or (lettered and length > 2):
        return 16
    unsure = lettered or [cell for cell in cells if length and re.match(r"0\d|\d+[eE]", cell)]
    if (
        unsure
        and len(cells) >= len(lines) - heading_rows.SEARCHED_LINES
        and not re.search(r"(?m)^\W*\d+,\d+\W*$", text)
    ):
        raise SpecificationError(
            f"{unsure[-1]!r} may be hexadecimal; give radix=16 if its numbers are, and radix=10 if they are decimal."
        )
    return 10


def _decimal_mark(text: str) -> str | None:
    """A comma, if lines such as 0,25 hold one number each; refused if they may as well be two whole numbers."""
    lines = []
    for line in _DATA_LINE.finditer(text):
        if found := _COMMA_PAIR.fullmatch(line[0]):
            lines.append(found)
        elif lines or not re.search(r"[^\W\d]{2}", line[0]):
            return None
    pairs = [line for line in lines if line[2] and '"' not in line[0]]
    if not pairs:
        return None
    if all(len(line[2]) == 3 and not line[3] and line[1].strip("+-") != "0" for line in pairs) and pairs != lines:
        raise _open_comma(pairs[0][0], "group thousands")
    above = [line for line in text[: text.index(lines[0][0])].split("\n") if line.strip()][-1:]
    titled = [headings.meaning(cell) for line in above for cell in numeric_text.split(line, ",") if cell]
    if pairs != lines or any(line[3] or line[1] == "-0" or re.match(r"0\d", line[2]) for line in pairs):
        return ","
    if (len(titled) == 2 and all(heading.role is not Role.UNKNOWN for heading in titled)) or above == [",0"]:
        return "."
    if all(line[1] == "0" for line in pairs):
        return ","
    raise _open_comma(max(pairs, key=lambda line: line[1] != "0")[0], "separate two columns")


def _open_comma(line: str, other_use: str) -> SpecificationError:
    return SpecificationError(
        f"the comma in {line.strip()!r} is ambiguous: it may be a decimal mark, or {other_use}. Give decimal=',' if it "
        "marks decimals, and decimal='.' if it does not."
    )


def _without_numeric_heading(table: NumericText) -> tuple[NumericText, tuple[str, ...]]:
    """The table without a first line that is pandas's numbers for the columns, or the count of the taps."""
    first, line, rest = table.cells[0], table.lines[0], [row[0] for row in table.cells[1:] if row]
    shorter = replace(table, lines=table.lines[1:], cells=table.cells[1:])
    if (len(rest) < 2 and not (rest and table.width > 2)) or not all(map(_INTEGER.fullmatch, first)):
        return table, ()
    if not all(numeric_text.is_number(cell) for cell in rest):
        return table, ()
    below = numeric_text.numbers(rest, table.lines[1:], table.decimal)
    has_fractions = not all(map(_INTEGER.fullmatch, rest))
    is_numbering = first == list(map(str, range(table.width))) and not _has_own_heading(table)
    if table.width > 1 and len(first) == table.width:
        is_heading = is_numbering and has_fractions and "0" not in rest and not is_axis(np.r_[0, below])
        return (shorter if is_heading else table), ()
    value, whole = int(first[0]), np.r_[int(first[0]), below]
    if table.width == 1 and symmetry(whole):
        return table, ()
    is_outlier = has_fractions and abs(value) > 2 * np.abs(below).max()
    if value == sum(map(len, shorter.cells)) and (is_outlier or symmetry(below) or table.width > 1):
        return shorter, (f"line {line} holds the number of taps, {value}, and was left out.",)
    if has_fractions and abs(value) > OUTLIER * max(np.abs(below).max(), 1):
        raise SpecificationError(
            f"line {line}: {value} may be a setting; start it with #, or write {value}.0 for a tap."
        )
    if not is_numbering or (has_fractions and "0" in rest) or rest[-1] == "0":
        return table, ()
    if symmetry(below) or (not below.all() and has_fractions):
        return shorter, (f"the 0 on line {line} was left out, as the heading that pandas writes; write 0.0 for a tap.",)
    return table, (f"the 0 on line {line} was read as a tap; delete it if it is the heading that pandas writes.",)


def _has_own_heading(table: NumericText) -> bool:
    if table.width > 1:
        return bool(heading_rows.find(table))
    return bool(table.preamble and re.fullmatch(r'"?[\w()\[\]]+"?:?', table.preamble[-1].strip()))


def _is_list(table: NumericText) -> bool:
    """Whether the rows are one list: a single row, or rows that end in a delimiter but for the last."""
    return table.is_continued if len(table.lines) > 1 else table.width != selection.SECTION


def _rows(table: NumericText, radix: int, choices: Choices) -> StoredTaps:
    """One row, or all of them end to end."""
    chosen = list(zip(table.lines, table.cells, strict=True))
    if choices.row not in (None, "all"):
        if int(choices.row) >= len(chosen):
            raise SpecificationError(f"row is {choices.row}, but its rows are 0 to {len(chosen) - 1}.")
        chosen = [chosen[int(choices.row)]]
    if table.delimiter in (",", ";", ", ") and table.used[-1] - table.used[0] >= table.width and len(table.lines) == 1:
        raise SpecificationError(f"line {table.lines[0]}: a value is missing; mend the line.")
    chosen = [(line, row[: max(index + 1 for index, cell in enumerate(row) if cell)]) for line, row in chosen]
    cells, lines = [cell for _, row in chosen for cell in row], [line for line, row in chosen for _ in row]
    require_length(len(cells))
    source = f"the row on line {lines[0]}" if len(chosen) == 1 else f"lines {lines[0]} to {lines[-1]}, end to end"
    return StoredTaps(_numbers(table, cells, lines, radix, choices), source)


def _single_column(table: NumericText, numbers: Array, choices: Choices) -> StoredTaps:
    """The line above one column may be any title, so only a bare heading of something else counts against it."""
    title = table.preamble[-1].strip(' \t",;#%*!/')[: heading_rows.LONGEST_LINE] if table.preamble else ""
    heading = headings.meaning(title)
    first = headings.meaning(re.split(r"[,;\t]", table.preamble[-1])[0] if table.preamble else "?")
    if is_axis(numbers) and choices.columns is None and (not first.title or first.role in (Role.INDEX, Role.TIME)):
        raise SpecificationError("it has an index or times, and no taps beside them; mend it, or give columns=0.")
    if choices.columns is not None or re.fullmatch(r"[^\W\d]+ ?[(\[](dB|.?Hz|deg\w*)[)\]]", title):
        return selection.from_columns([heading if title else Heading("")], lambda index: numbers, choices)
    source = f"the column under {title[:40]!r}" if title else "its one column"
    return scaled(StoredTaps(numbers, source), headings.stated_fraction_bits(title))


def _matrix(table: NumericText, radix: int, choices: Choices, is_export: bool) -> StoredTaps:
    """A table with no headings."""
    lengths = [sum(map(bool, row)) for row in table.cells]
    if choices.columns is not None:
        return selection.from_columns(
            [Heading("")] * table.width,
            lambda i: _numbers(table, table.column(i), table.lines, radix, choices),
            choices,
        )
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
    try:
        is_printed = all(len(row) == 2 and all(repr(float(cell)) == cell for cell in row) for row in table.cells)
    except ValueError:
        return False
    return is_printed and table.delimiter == "," and len(table.lines) > 1
