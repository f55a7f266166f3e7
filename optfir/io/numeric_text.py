"""Tables of numbers in text, whatever their delimiter, decimal mark and title rows."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from optfir.errors import SpecificationError
from optfir.support.values import Array

COMMENTS = ("*", "#", "//", "%", "!", ";")
DELIMITERS = ("\t", ";", "|", ", ", None, ",")  # None is white space; on a tie the earlier wins
SAMPLED_LINES = 400
_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_NO_VALUE = re.compile(r"#(N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?)|(n/?a|null|none)$", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,' "}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'", "\u200b": ""})


@dataclass(frozen=True)
class NumericText:
    """The lines above the data, up to two of them that have a cell per column, and the data's cells.

    `may_be_prose` marks headings that are only a comment with as many words as there are columns.
    """

    preamble: list[str]
    headings: list[list[str]]
    may_be_prose: bool
    lines: list[int]
    cells: list[list[str]]
    decimal: str | None

    @property
    def width(self) -> int:
        """The number of columns."""
        return max(map(len, self.cells))

    def columns(self, indices: list[int]) -> Array:
        """Some columns as numbers, one per row of the result. A bad cell is named by its line."""
        chosen = [[row[index] if index < len(row) else "" for index in indices] for row in self.cells]
        decimal = self.decimal or _decimal_mark(chosen, self.lines)
        pairs = zip(chosen, self.lines, strict=True)
        return np.array([[_number(cell, decimal, line) for cell in row] for row, line in pairs]).T


def parse(text: str, least_columns: int, decimal: str | None = None) -> NumericText:
    """The table in some text. Lines that are not data may stand above it, and comments anywhere."""
    if decimal not in (None, ".", ","):
        raise SpecificationError(f"decimal is {decimal!r}; give '.' or ','.")
    lines = [
        (number, line)
        for number, line in enumerate(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).split("\n"), 1)
        if line.strip(' \t,;"')
    ]
    sample = [line for _, line in lines[:SAMPLED_LINES] + lines[SAMPLED_LINES:][-SAMPLED_LINES:]]
    options = [d for d in DELIMITERS if not (d == "," == decimal and '"' not in text)]
    delimiter = max(options, key=lambda d: sum(_is_data(_split(line, d), least_columns) for line in sample))
    rows = [(number, line, _split(line, delimiter)) for number, line in lines]
    first = next((index for index, row in enumerate(rows) if _is_data(row[2], least_columns)), None)
    if first is None:
        raise SpecificationError(f"no line has {least_columns} or more numbers; check that it is the right file.")
    if first and not _is_comment(rows[first - 1][1]):
        _, line, above = rows[first - 1]
        if len(rows[first][2]) == 1:
            mistyped = bool(_NO_VALUE.match(line.strip()) or re.search(r"\d[.,]\d{4}", line))
        else:
            mistyped = len(above) == len(rows[first][2]) and any(_NUMBER.fullmatch(cell) for cell in above)
        if mistyped:
            first -= 1  # a mistyped first row, not a heading
    body = [row for row in rows[first:] if _is_data(row[2], least_columns) or not _is_comment(row[1])]
    width = max(len(cells) for _, _, cells in body)
    used = [index for index in range(width) if any(index < len(cells) and cells[index] for _, _, cells in body)]
    preamble = [line.strip().lstrip("".join(COMMENTS)).strip() for _, line, _ in rows[:first]]
    titled = [[cell for cell in _split(line, delimiter) if cell] for line in preamble[-2:]]
    titled = [cells for cells in titled if len(cells) == len(used) and not any(map(_NUMBER.fullmatch, cells))]
    return NumericText(
        preamble,
        titled,
        delimiter is None and first > 0 and _is_comment(rows[first - 1][1]),
        [number for number, _, _ in body],
        [[cells[index] for index in used if index < len(cells)] for _, _, cells in body],
        decimal,
    )


def _is_comment(line: str) -> bool:
    start = line.strip().lstrip('"')
    return start.startswith(COMMENTS) and not _NO_VALUE.match(start)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = line.split()
    elif len(delimiter) == 1 and '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip('"').strip() for cell in cells]


def _is_data(cells: list[str], least_columns: int) -> bool:
    filled = [cell for cell in cells if cell][:least_columns]
    return len(filled) == least_columns and all(_NUMBER.fullmatch(cell) and _is_one_number(cell) for cell in filled)


def _is_one_number(cell: str) -> bool:
    return any(_plain(cell, decimal) is not None for decimal in ".,")


def _plain(cell: str, decimal: str) -> float | None:
    """A cell's value with this decimal mark and any usual grouping of thousands, if it has one."""
    if not _NUMBER.fullmatch(cell):
        return None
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


def _decimal_mark(rows: list[list[str]], lines: list[int]) -> str:
    """The mark that the cells show; only a cell such as 1,234 can be read with either."""
    with_commas = [(line, cell) for line, row in zip(lines, rows, strict=True) for cell in row if "," in cell]
    if not with_commas:
        return "."
    cells = [cell for row in rows for cell in row]
    points, commas = (sum(_plain(cell, decimal) is not None for cell in cells) for decimal in ".,")
    if points == commas:
        line, cell = with_commas[0]
        raise SpecificationError(
            f"line {line}: the comma in {cell!r} may be a decimal mark or group thousands; "
            "give decimal=',' or decimal='.', or save the file with decimal points."
        )
    return "." if points > commas else ","


def _number(cell: str, decimal: str, line: int) -> float:
    value = _plain(cell, decimal)
    if value is None or not math.isfinite(value):
        problem = f"{cell[:40]!r} is not a finite number" if cell else "a value is missing"
        raise SpecificationError(f"line {line}: {problem}; mend the line, or start it with # to skip it.")
    return value
