"""How a table of taps writes its numbers: their radix, and what a comma does."""

import re

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_rows, headings, numeric_text
from optfir.io.readers.headings import Role
from optfir.io.readers.taps.patterns import is_axis

WORD_SUFFIXES = (".hex", ".mem")  # hexadecimal, unless the words are binary
SHORTEST_BINARY = 8  # digits from which words of 0 and 1 are not decimal
DATA_LINE = re.compile(r'^[ \t"(]*[-+]?[.,]?\d.*', re.MULTILINE)
_COMMA_PAIR = re.compile(r'[ "]*([-+]?\d+)(?:,(\d+))?([eE][-+]?\d+)?[";,\s]*')
_HEXADECIMAL = re.compile(r"[0-9a-fA-F]+")


def radix(text: str, suffix: str) -> int:
    """The radix of bare digits. Only letters, a suffix or long runs of 0 and 1 show that it is not 10."""
    if "." in text[-numeric_text.LONGEST_LINE :].rstrip().rpartition("\n")[2]:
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
    if length >= SHORTEST_BINARY and all(set(cell) <= {"0", "1"} for cell in cells):
        return 2
    lettered = [cell for cell in cells if not numeric_text.is_number(cell)]
    if (suffix in WORD_SUFFIXES and (lettered or length)) or (lettered and length > 2):
        return 16
    unsure = lettered or [cell for cell in cells if length and re.match(r"0\d|\d+[eE]\d\d|\d\d+[eE]", cell)]
    is_throughout = len(cells) >= len(lines) - heading_rows.SEARCHED_LINES
    if unsure and is_throughout and not any(re.fullmatch(r"\W*\d+,\d+\W*", line) for line in lines):
        raise SpecificationError(f"{unsure[-1]!r} may be hexadecimal; give radix=16 if so, and radix=10 if not.")
    return 10


def decimal_mark(text: str) -> str | None:
    """A comma, if lines such as 0,25 hold one number each; refused if they may as well be two whole numbers."""
    lines = []
    for line in DATA_LINE.finditer(text):
        if found := _COMMA_PAIR.fullmatch(line[0]):
            lines.append(found)
        elif lines or not re.search(r"[^\W\d]{2}", line[0]):
            return None
    pairs = [line for line in lines if line[2] and '"' not in line[0]]
    if not pairs:
        return None
    if all(len(line[2]) == 3 and not line[3] and line[1].strip("+-") != "0" for line in pairs) and pairs != lines:
        raise numeric_text.open_comma(f"the comma in {pairs[0][0].strip()!r}", "group thousands")
    above = [line for line in text[: text.index(lines[0][0])].split("\n") if line.strip()][-1:]
    titled = [headings.meaning(cell) for line in above for cell in numeric_text.split(line, ",") if cell]
    if pairs != lines or any(line[3] or line[1] == "-0" or re.match(r"0\d", line[2]) for line in pairs):
        return ","
    if (len(titled) == 2 and all(heading.role is not Role.UNKNOWN for heading in titled)) or above == [",0"]:
        return "."
    wholes, fractions = (np.array([float(line[part][:15]) for line in pairs]) for part in (1, 2))
    if not wholes.all() and not is_axis(wholes) and not is_axis(fractions):  # taps under 1, and no index
        return ","
    example = max(pairs, key=lambda line: line[1] != "0")[0].strip()
    raise numeric_text.open_comma(f"the comma in {example!r}", "separate two columns")


def ungrouped(text: str) -> str:
    """A column of whole numbers without the commas that group their thousands."""
    if not re.search(r"^ *[-+]?\d+ *$", text, re.MULTILINE):
        return text
    return re.sub(r"^ *[-+]?\d{1,3}(,\d{3})+ *$", lambda line: line[0].replace(",", ""), text, flags=re.MULTILINE)
