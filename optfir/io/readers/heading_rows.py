"""Finding a table's headings among the lines above its data, and lining them up with the columns."""

import re
from collections.abc import Iterator

from optfir.io.readers import numeric_text
from optfir.io.readers.heading_units import UNKNOWN_UNIT
from optfir.io.readers.headings import Heading, Role, meaning
from optfir.io.readers.numeric_text import NumericText

SEARCHED_LINES = 30  # above the data
LONGEST_LINE = 4000  # characters; a longer one is no row of headings
_PROSE = re.compile(
    r"\b(vs|versus|against|and|over|the|for|with)\b|freq\w* response(?! *[(\[](?![^)]*hz))|\w:\s", re.IGNORECASE
)
_SETTING = re.compile(
    r"sampl(e|ing)[ _]?(rate|freq)|start|stop|step|resolution|cutoff|range|\d\W*$|[:=,;]\s*-?\d", re.IGNORECASE
)
_STATED = re.compile(r"\d[\d.,]*\s*[(\[]?([kmg]?hz|db\w*|deg\w*|°|rad\S*)", re.IGNORECASE)
_USUAL_ORDER = [Role.FREQUENCY, Role.MAGNITUDE, Role.PHASE]


def find(table: NumericText) -> list[Heading]:
    """One heading per column, or none if the lines above the data are titles.

    Headings that cannot be lined up with the columns come back blank, so that no order is assumed.
    """
    lines = [line for line in table.preamble[-SEARCHED_LINES:] if re.search(r"[^\W_]|°", line[:LONGEST_LINE])]
    rows = [_lined_up(line[:LONGEST_LINE], table) for line in lines]
    if len(rows) > 1 and rows[-2] and _holds_units(rows[-1]):
        return [meaning(f"{name.title} {unit.title}".strip(" -")) for name, unit in zip(*rows[-2:], strict=True)]
    nearest = rows[-1] if rows else []
    complete = (row for row in reversed(rows) if len({h.role for h in row} - {Role.UNKNOWN}) >= max(len(row) - 1, 2))
    if sum(heading.role is not Role.UNKNOWN for heading in nearest) > 1:
        return nearest
    return next(complete, nearest) or next(filter(None, (_askew(line, table) for line in reversed(lines[-2:]))), [])


def declarations(table: NumericText) -> list[Heading]:
    """What remarks above the data say of roles and their units, as "Frequencies in kHz, phase in radians" does.

    They come in the order of the columns that they suggest.
    """
    found = []
    for line in table.preamble[-SEARCHED_LINES:]:
        text = _STATED.sub("", _bare(line[:LONGEST_LINE]))
        if _SETTING.search(line) or _lined_up(line[:LONGEST_LINE], table):
            continue
        lists_units = re.search(r"\bunits?\b|freq\w* response *[(\[]", text, re.IGNORECASE)
        phrases = re.split(r"[,;]", text) if lists_units else _by_role(text.split())
        said = [h for h in map(meaning, phrases) if h.unit not in (None, UNKNOWN_UNIT) and (h.is_named or lists_units)]
        found += said[::-1] if re.search(r"\b(vs|versus|against|over)\b", text) else said
    return found


def _bare(line: str) -> str:
    """A line without its comment's mark. A lone # or ; may be a heading or a delimiter."""
    return re.sub(r"^\s*(?:[*!%]+|//+|#+(?![,;\t])|;+(?= ))[ ]*", "", line)


def _lined_up(line: str, table: NumericText) -> list[Heading]:
    """A line as one heading per column, if it can be split so and is not prose."""
    text = _bare(line)
    if table.delimiter:
        cells = numeric_text.split(text, table.delimiter)
        cells = cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]
        if len(cells) == table.used[-1] > 0 and table.column(0)[:2] == ["1", "2"] and line.startswith('"'):
            cells = ["", *cells]  # R gives its row names no heading
        is_setting = any(map(numeric_text.is_number, cells)) and not numeric_text.heads_frequencies(cells)
        if table.used[-1] < len(cells) and not is_setting:
            return [meaning(cells[index]) for index in table.used]
    for cells in _delimited(text):
        if len(cells) == table.width and not any(map(numeric_text.is_number, cells)):
            row = [meaning(cell) for cell in cells]
            if any(heading.role is not Role.UNKNOWN for heading in row) and not _PROSE.search(text):
                return row
    for cells in () if _PROSE.search(text) else _spaced(text):
        is_setting = any(
            numeric_text.is_number(word) for cell in cells if cell[-1] not in ")]" for word in cell.split()
        )
        if (
            len(cells) == table.width
            and not is_setting
            and _is_heading_row(row := [meaning(cell) for cell in cells], line)
        ):
            return row
    return []


def _delimited(text: str) -> Iterator[list[str]]:
    """A line split by each clear delimiter in it, which need not be the data's own."""
    if len(quoted := re.findall(r'"([^"]*)"', text)) > 1:
        yield quoted
    for delimiter in (r"\t", r"\s{2,}|\t", ";", r",(?![^(]*\))", r"\|"):
        if len(cells := [cell.strip(' "') for cell in re.split(delimiter, text) if cell.strip(' "')]) > 1:
            yield cells


def _spaced(text: str) -> Iterator[list[str]]:
    """A line split at single spaces: word by word, then with units kept by their words, then in phrases."""
    words = re.findall(r"(?:[(\[][^()\[\]]*[)\]]|\S)+", text)
    yield words if not any(word[0] in "([" for word in words[1:]) or words[0][0] in "([" else []
    for is_unit in (lambda word: word[0] in "([", lambda word: word[0] in "([/" or _is_unit(word) or word == "in"):
        cells: list[str] = []
        for word in words:
            cells += [f"{cells.pop()} {word}" if cells and is_unit(word) else word]
        yield cells
    yield [cell for cell in re.split(r"(?<=[)\]])\s+(?![(\[])", text.strip()) if cell]
    phrases = _by_role(words)
    yield phrases if len(phrases) > 2 or (phrases and meaning(phrases[0]).role is Role.FREQUENCY) else []


def _is_unit(word: str) -> bool:
    return bool((found := meaning(word)).unit) and not found.is_named


def _by_role(words: list[str]) -> list[str]:
    """Words grouped into phrases, each from a word that names a role to the next such word."""
    phrases: list[str] = []
    for word in words:
        starts = meaning(word).is_named and word[0] not in "([" and (not phrases or meaning(phrases[-1]).is_named)
        phrases += [word if starts or not phrases else f"{phrases.pop()} {word}"]
    return phrases


def _is_heading_row(row: list[Heading], line: str) -> bool:
    """Whether words are headings, and not a title that happens to have a word per column."""
    known = sum(heading.role is not Role.UNKNOWN for heading in row)
    if known == len(row) or row[0].role in (Role.FREQUENCY, Role.TIME, Role.INDEX):
        return True
    return known > 1 and (any(heading.unit for heading in row) or not numeric_text.is_comment(line))


def _holds_units(row: list[Heading]) -> bool:
    return any(h.unit for h in row) and all(not h.is_named or h.title[:1] in "([" or h.title == "SPL" for h in row)


def _askew(line: str, table: NumericText) -> list[Heading]:
    """What a response's headings say when there are more or fewer of them than columns."""
    text = _bare(line[:LONGEST_LINE])
    for cells in () if _PROSE.search(text) or table.width < 2 else (*_delimited(text), _by_role(text.split())):
        row = [meaning(cell) for cell in cells]
        roles = [heading.role for heading in row]
        if Role.FREQUENCY not in roles or _STATED.search(text):
            continue
        if len(row) > table.width and roles[: table.width] == _USUAL_ORDER[: table.width]:
            return row[: table.width]
        is_unusual = roles != _USUAL_ORDER[: len(roles)] and len(set(roles) - {Role.UNKNOWN}) > 1
        if sum(bool(heading.unit) for heading in row) > 1 or (is_unusual and not numeric_text.is_comment(line)):
            return [Heading("")] * table.width
    return []
