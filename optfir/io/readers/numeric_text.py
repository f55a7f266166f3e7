"""Tables of numbers in text, whatever their delimiter, decimal mark and title rows."""

import cmath
import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from optfir.errors import SpecificationError
from optfir.support.values import Array

COMMENTS = ("*", "#", "//", "%", "!", ";")
BLANK = ' \t\f,;"'  # the characters of an empty row
DELIMITERS = ("\t", ";", "|", ", ", None, ",")  # None is white space; on a tie the earlier wins
LONGEST_LINE = 4000  # characters kept of a line above the data; a longer one is no row of headings
SAMPLED_LINES = 400  # from each end, to find the delimiter
SAMPLED_CHARACTERS = 20_000  # of a line, likewise
_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_PART = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?((?:[+-]?{_PART}(?=[+-]))?[+-]?{_PART})(?:im|[ij])\)?")
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([+-]) *(?={_PART}(?:im|[ij])\b)")
_NO_VALUE = re.compile(r"#(N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?)|(n/?a|null|none)$", re.IGNORECASE)
_MISTYPED = re.compile(r"\d[.,]\d{4}|^[+-]?(?:\d[.,]|[.,]\d|[Ol][.,]\d)\S*$|^(\([\d.,]+\)|\d+-|\S+ -?0[.,]\d+)$")
_WORD = re.compile(r"(?=[^\W\d]{3})(?![a-fA-F]+\b|[0-9a-fA-F]*\d|[xh][0-9a-fA-F])")  # and no hexadecimal one
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,' "}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": ""})


@dataclass(frozen=True)
class NumericText:
    """The lines above the data, and the data's cells with their line numbers."""

    preamble: list[str]
    delimiter: str | None
    used: list[int]  # the columns' places among the cells of a line, since empty columns are left out
    lines: list[int]
    cells: list[list[str]]
    decimal: str | None
    is_continued: bool  # a list wrapped over lines: each ends in a comma, but for the last
    is_response: bool
    next_table: int | None  # the line of some text with more data below it, which were left out

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.used)

    def column(self, index: int) -> list[str]:
        """One column's cells."""
        return [row[index] if index < len(row) else "" for row in self.cells]

    def columns(self, indices: list[int]) -> Array:
        """Some columns as numbers, one per row of the result. A bad cell is named by its line."""
        cells = [cell for row in zip(*map(self.column, indices), strict=True) for cell in row]
        while len(cells) > len(indices) and not any(cells[-len(indices) :]):  # another channel is longer
            del cells[-len(indices) :]
        lines = [line for line in self.lines for _ in indices][: len(cells)]
        return numbers(cells, lines, self.decimal).reshape(-1, len(indices)).T


def plain_typography(text: str) -> str:
    """Text with ASCII's digits, minus signs and spaces in place of their typeset forms."""
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def close_complex(text: str) -> str:
    """Text with no spaces inside a complex number, as in 1 + 2i."""
    return _SPACED_COMPLEX.sub(r"\1", text) if re.search(r"[\d.][ij]", text) else text


def is_number(cell: str) -> bool:
    """Whether a cell holds one real or complex number, with either decimal mark."""
    return any(_value(cell, decimal) is not None for decimal in ".,")


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment's mark."""
    start = line.strip().lstrip('"')
    return start.startswith(COMMENTS) and not _NO_VALUE.match(start)


def is_numbering(cells: list[str]) -> bool:
    """Whether some cells are 0, 1, 2 and so on."""
    return cells == list(map(str, range(len(cells))))


def heads_frequencies(cells: list[str]) -> bool:
    """Whether a line is headings though some are numbers, as the angles in "Frequency, 0, 30" are."""
    return len(cells) > 2 and bool(re.fullmatch(r"freq\D*", cells[0], re.IGNORECASE))


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, without their quotes."""
    if delimiter is None:
        cells = line.split()
    elif len(delimiter) == 1 and '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip('"').strip() for cell in cells]


def parse(
    text: str, is_response: bool, decimal: str | None = None, accepts: Callable[[str], bool] = is_number
) -> NumericText:
    """The table in some text. Lines that are not data may stand above it, and comments anywhere.

    A line is data if `accepts` holds for its first cell. A response needs two, and may have a footer.
    """
    least_columns = 2 if is_response else 1

    def is_data(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell][:least_columns]
        return len(filled) == least_columns and all(map(accepts, filled))

    def merit(delimiter: str | None) -> tuple[int, int]:
        rows = [cells for line in sample if is_data(cells := split(line, delimiter))]
        return len(rows), 0 if is_response else sum(sum(map(accepts, cells)) for cells in rows)

    if decimal not in (None, ".", ","):
        raise SpecificationError(f"decimal is {decimal!r}; give '.' or ','.")
    lines = [(number, line) for number, line in enumerate(close_complex(text).split("\n"), 1) if line.strip(BLANK)]
    sample = [line[:SAMPLED_CHARACTERS] for _, line in lines[:SAMPLED_LINES] + lines[SAMPLED_LINES:][-SAMPLED_LINES:]]
    sample = [line for line in sample if not _WORD.search(line)] or sample
    delimiter = max((d for d in DELIMITERS if not (d == "," == decimal and '"' not in text)), key=merit)
    rows = [(number, line, split(line, delimiter)) for number, line in lines]
    neighbours = enumerate(pairwise(cells for _, _, cells in rows + rows[-1:]))
    starts = (index for index, (cells, below) in neighbours if is_data(cells) and not _is_title(cells, below, accepts))
    if (first := next(starts, None)) is None:
        count = "2 or more numbers, so it may be a signal in time" if is_response else "plain numbers"
        raise SpecificationError(f"no line has {count}; check that it is the right file, or save it as CSV.")
    if first and _is_mistyped(*rows[first - 1][1:], rows[first][2]):
        first -= 1
    preamble = [line[:LONGEST_LINE] for _, line, _ in rows[:first]]
    page_head = set(preamble) if is_response and "\f" in text else set()
    body = [row for row in rows[first:] if (not is_comment(row[1]) and row[1] not in page_head) or is_data(row[2])]
    breaks = (n for n in range(1, len(body)) if is_response and _is_text(*body[n][1:], body[n][0] > body[n - 1][0] + 1))
    end = next(breaks, len(body))
    body, next_table = body[:end], body[end][0] if any(is_data(cells) for _, _, cells in body[end:]) else None
    used = sorted({index for _, _, cells in body for index, cell in enumerate(cells) if cell})
    data = [[cells[index] for index in used[: len(cells)] if index < len(cells)] for _, _, cells in body]
    is_continued = [line.rstrip().endswith(",") for _, line, _ in body] == [True] * (len(body) - 1) + [False]
    places = [number for number, _, _ in body]
    return NumericText(preamble, delimiter, used, places, data, decimal, is_continued, is_response, next_table)


def numbers(cells: list[str], lines: list[int], decimal: str | None) -> Array:
    """Cells as real or complex numbers, with the decimal mark that is given or that they show."""
    decimal = decimal or _decimal_mark(cells, lines)
    return np.array([_number(cell, decimal, line) for cell, line in zip(cells, lines, strict=True)])


def open_comma(comma: str, other_use: str) -> SpecificationError:
    """The error for a comma that can be read in two ways."""
    remedy = "Give decimal=',' if it marks decimals, and decimal='.' if it does not."
    return SpecificationError(f"{comma} is ambiguous: it may be a decimal mark, or {other_use}. {remedy}")


def _is_text(line: str, cells: list[str], stands_apart: bool) -> bool:
    """Whether a line starts with a word, and is no mistyped row: it stands apart, or has no number."""
    return bool(re.match(r'[\s"]*[^\W\d]{3}', line)) and (stands_apart or not any(map(is_number, cells)))


def _is_title(cells: list[str], below: list[str], accepts: Callable[[str], bool]) -> bool:
    """Whether a line that starts with a number is prose, as "31 taps, lowpass" is, or pandas's labels ",0,1"."""
    if len(cells) == len(below) and below[0] and cells[:2] == ["", "0"] and is_numbering(list(filter(None, cells))):
        return True
    words = [cell for cell in cells if not accepts(cell) and re.search(r"[^\W\d]{2}", cell)]
    return len(cells) != len(below) and bool(words) and not any(re.search(r"\d[.,]\d", cell) for cell in cells)


def _is_mistyped(line: str, cells: list[str], below: list[str]) -> bool:
    """Whether the line above the first good row is a bad row, and not a heading."""
    if is_comment(line) or heads_frequencies(cells) or (len(cells) > 1 and cells[:2] == ["", "0"]):
        return False
    if sum(map(bool, below)) == 1:
        return bool(_NO_VALUE.match(line.strip(BLANK)) or _MISTYPED.search(line.strip(BLANK)))
    return len(cells) == len(below) and any(_NUMBER.fullmatch(cell) for cell in cells)


def _value(cell: str, decimal: str) -> complex | None:
    """A cell's value with this decimal mark and any usual grouping of thousands, if it has one."""
    if not _NUMBER.fullmatch(cell):
        parts = _COMPLEX.fullmatch(cell)
        other_mark = "." if decimal == "," else ","
        return complex(parts[1].replace(",", ".") + "j") if parts and other_mark not in cell else None
    whole, mark, fraction = cell.partition(decimal)
    for separator, pattern in _GROUPED.items():
        if separator in whole and pattern.fullmatch(whole):
            whole = whole.replace(separator, "")
    if decimal == "," and "." in whole:
        return None
    try:
        return float(whole + "." * bool(mark) + fraction)
    except ValueError:
        return None


def _decimal_mark(cells: list[str], lines: list[int]) -> str:
    """The mark that the cells show; only a cell such as 1,234 can be read with either."""
    first = next((index for index, cell in enumerate(cells) if "," in cell), None)
    if first is None:
        return "."
    points, commas = (sum(_value(cell, decimal) is not None for cell in cells) for decimal in ".,")
    if points == commas and is_number(cells[first]):
        raise open_comma(f"line {lines[first]}: the comma in {cells[first]!r}", "group thousands")
    return "." if points >= commas else ","


def _number(cell: str, decimal: str, line: int) -> complex:
    value = _value(cell, decimal)
    if value is None or not cmath.isfinite(value):
        problem = f"{cell[:40]!r} is not a finite number" if cell else "a value is missing"
        raise SpecificationError(f"line {line}: {problem}; mend the line, or start it with # if it is a remark.")
    return value
