"""Tables of numbers in text, whatever their delimiter, decimal mark and title rows."""

import cmath
import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optfir.errors import SpecificationError
from optfir.support.values import Array

COMMENTS = ("*", "#", "//", "%", "!", ";")
DELIMITERS = ("\t", ";", "|", ", ", None, ",")  # None is white space; on a tie the earlier wins
SAMPLED_LINES = 400  # from each end, to find the delimiter
SAMPLED_CHARACTERS = 20_000  # of a line, likewise
_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_PART = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?((?:[+-]?{_PART}(?=[+-]))?[+-]?{_PART})(?:im|[ij])\)?")
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([+-]) *(?={_PART}(?:im|[ij])\b)")
_NO_VALUE = re.compile(r"#(N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?)|(n/?a|null|none)$", re.IGNORECASE)
_MISTYPED = re.compile(r"\d[.,]\d{4}|^[+-]?(?:\d[.,]|[.,]\d|[Ol][.,]\d)\S*$|^\(\d+\)$|^\d+-$")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,' "}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": ""})


@dataclass(frozen=True)
class NumericText:
    """The lines above the data, and the data's cells with their line numbers.

    `used` holds the columns' places among the cells of a line, since empty columns are left out.
    `is_continued` marks a list wrapped over lines: each ends in a comma, but for the last.
    """

    preamble: list[str]
    delimiter: str | None
    used: list[int]
    lines: list[int]
    cells: list[list[str]]
    decimal: str | None
    is_continued: bool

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
        lines = [line for line in self.lines for _ in indices]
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
    text: str, least_columns: int, decimal: str | None = None, accepts: Callable[[str], bool] = is_number
) -> NumericText:
    """The table in some text. Lines that are not data may stand above it, and comments anywhere.

    A line is data if `accepts` holds for its first `least_columns` cells.
    """

    def is_data(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell][:least_columns]
        return len(filled) == least_columns and all(map(accepts, filled))

    def merit(delimiter: str | None) -> tuple[int, int]:
        rows = [cells for line in sample if is_data(cells := split(line, delimiter))]
        return len(rows), 0 if least_columns > 1 else sum(sum(map(accepts, cells)) for cells in rows)

    if decimal not in (None, ".", ","):
        raise SpecificationError(f"decimal is {decimal!r}; give '.' or ','.")
    lines = [(number, line) for number, line in enumerate(close_complex(text).split("\n"), 1) if line.strip(' \t,;"')]
    sample = [line[:SAMPLED_CHARACTERS] for _, line in lines[:SAMPLED_LINES] + lines[SAMPLED_LINES:][-SAMPLED_LINES:]]
    sample = [line for line in sample if _holds_no_word(line)] or sample
    delimiter = max((d for d in DELIMITERS if not (d == "," == decimal and '"' not in text)), key=merit)
    rows = [(number, line, split(line, delimiter)) for number, line in lines]
    following = [cells for _, _, cells in rows[1:] + rows[-1:]]
    starts = (
        index
        for index, ((_, _, cells), below) in enumerate(zip(rows, following, strict=True))
        if is_data(cells) and not _is_title(cells, below, accepts)
    )
    if (first := next(starts, None)) is None:
        count = f"{least_columns} or more numbers" if least_columns > 1 else "plain numbers"
        raise SpecificationError(f"no line has {count}; check that it is the right file, or save it as CSV.")
    if first and _is_mistyped(*rows[first - 1][1:], rows[first][2]):
        first -= 1
    body = [row for row in rows[first:] if not is_comment(row[1]) or is_data(row[2])]
    used = sorted({index for _, _, cells in body for index, cell in enumerate(cells) if cell})
    return NumericText(
        [line for _, line, _ in rows[:first]],
        delimiter,
        used,
        [number for number, _, _ in body],
        [[cells[index] for index in used if index < len(cells)] for _, _, cells in body],
        decimal,
        [line.rstrip().endswith(",") for _, line, _ in body] == [True] * (len(body) - 1) + [False],
    )


def numbers(cells: list[str], lines: list[int], decimal: str | None) -> Array:
    """Cells as real or complex numbers, with the decimal mark that is given or that they show."""
    decimal = decimal or _decimal_mark(cells, lines)
    return np.array([_number(cell, decimal, line) for cell, line in zip(cells, lines, strict=True)])


def _holds_no_word(line: str) -> bool:
    return not re.search(r"(?![a-fA-F]+\b|[0-9a-fA-F]*\d|x[0-9a-fA-F]|h[0-9a-fA-F])[^\W\d]{3}", line)


def _is_title(cells: list[str], below: list[str], accepts: Callable[[str], bool]) -> bool:
    """Whether a line that starts with a number is prose, as "31 taps, lowpass" is, or pandas's labels ",0,1"."""
    labels = [cell for cell in cells if cell]
    if (
        len(cells) == len(below)
        and below[0]
        and cells[:2] == ["", "0"]
        and labels == list(map(str, range(len(labels))))
    ):
        return True
    words = [cell for cell in cells if not accepts(cell) and re.search(r"[^\W\d]{2}", cell)]
    return len(cells) != len(below) and bool(words) and not any(re.search(r"\d[.,]\d", cell) for cell in cells)


def _is_mistyped(line: str, cells: list[str], below: list[str]) -> bool:
    """Whether the line above the first good row is a bad row, and not a heading."""
    if is_comment(line) or heads_frequencies(cells) or (len(cells) > 1 and cells[:2] == ["", "0"]):
        return False
    if sum(map(bool, below)) == 1:
        return bool(_NO_VALUE.match(line.strip(' \t,;"')) or _MISTYPED.search(line.strip(' \t,;"')))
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
        raise SpecificationError(
            f"line {lines[first]}: the comma in {cells[first]!r} may be a decimal mark or group thousands; "
            "give decimal=',' or decimal='.', or save the file with decimal points."
        )
    return "." if points >= commas else ","


def _number(cell: str, decimal: str, line: int) -> complex:
    value = _value(cell, decimal)
    if value is None or not cmath.isfinite(value):
        problem = f"{cell[:40]!r} is not a finite number" if cell else "a value is missing"
        raise SpecificationError(f"line {line}: {problem}; mend the line, or start it with # to skip it.")
    return value
