"""Finding a table's headings among the lines above its data, and lining them up with the columns."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from optfir.io.readers import numeric_text
from optfir.io.readers.heading_units import BRACKETED, UNKNOWN_UNIT
from optfir.io.readers.headings import Heading, Role, having, meaning
from optfir.io.readers.numeric_text import NumericText

SEARCHED_LINES = 30  # above the data
_PROSE = re.compile(
    r"\b(vs|versus|against|and|over|the|for|with)\b|freq\w* response(?! *[(\[](?![^)]*hz))|\w:\s", re.IGNORECASE
)
_SETTING = re.compile(
    r"sampl(e|ing)[ _]?(rate|freq)|start|stop|step|resolution|cutoff|range|\d\W*$|[:=,;]\s*-?\d", re.IGNORECASE
)
_STATED = re.compile(r"\d[\d.,]*\s*[(\[]?([kmg]?hz|db\w*|deg\w*|°|rad\S*)", re.IGNORECASE)
USUAL_ORDER = [Role.FREQUENCY, Role.MAGNITUDE, Role.PHASE]


def find(table: NumericText) -> list[Heading]:
    """One heading per column, or none if the lines above the data are titles.

    Headings that cannot be lined up with the columns come back blank, so that no order is assumed.
    """
    lines = [line for line in table.preamble[-SEARCHED_LINES:] if re.search(r"[^\W_]|°", line)]
    rows = [_lined_up(line, table) for line in lines]
    if len(rows) > 1 and _holds_units(rows[-1]) and (names := _channels(lines[:-1], table)):
        return [replace(meaning(f"({h.title})"), title=f"{names[n]} ({h.title})") for n, h in enumerate(rows[-1])]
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
        text = _STATED.sub("", _bare(line))
        if _SETTING.search(line) or _lined_up(line, table):
            continue
        lists_units = re.search(r"\bunits?\b|freq\w* response *[(\[]", text, re.IGNORECASE)
        phrases = re.split(r"[,;]", text) if lists_units else _by_role(text.split())
        said = [h for h in map(meaning, phrases) if h.unit not in (None, UNKNOWN_UNIT) and (h.is_named or lists_units)]
        found += said[::-1] if re.search(r"\b(vs|versus|against|over)\b", text) else said
    return found


def _channels(lines: list[str], table: NumericText) -> list[str]:
    """Each column's channel, if a name stands over each pair of them, as Audio Precision's do over X and Y."""
    has_axes = len(lines) > 1 and re.fullmatch(r"(\W*X\W+Y)+\W*", lines[-1])
    cells = numeric_text.split(lines[-2 if has_axes else -1], table.delimiter)
    names, pairs = list(filter(None, cells)), [(index - table.used[0] % 2) // 2 for index in table.used]
    fits = len(names) > pairs[-1] and (has_axes or (pairs[-1] and not any(cells[1::2])))
    return [names[pair] for pair in pairs] if fits else []


def _bare(line: str) -> str:
    """A line without its comment's mark. A lone # or ; may be a heading or a delimiter."""
    return re.sub(r"^\s*(?:[*!%]+|//+|#+(?![,;\t])|;+(?= ))[ ]*", "", line)


def _lined_up(line: str, table: NumericText) -> list[Heading]:
    """A line as one heading per column, if it can be split so and is no remark that happens to."""
    row = _split_up(line, table)
    return [] if table.is_response and numeric_text.is_comment(line) and _is_remark(row) else row


def _is_remark(row: list[Heading]) -> bool:
    """Whether the cells of a comment above a response read as a sentence's clauses, and none heads its frequencies."""
    words = [[word for word in h.title.split() if not _is_unit(word) and word != "in"] for h in row]
    phrases = [h for h, own in zip(row, words, strict=True) if len(own) > 1 and not BRACKETED.search(h.title)]
    known = [heading for heading in row if heading.role is not Role.UNKNOWN]
    if any(h.role in (Role.FREQUENCY, Role.TIME) and h not in phrases for h in known):
        return False
    is_telling = len(known) > 1 or any(h.role in (Role.PHASE, Role.LOSS) or BRACKETED.search(h.title) for h in known)
    return len(phrases) > len(having(row, Role.FREQUENCY)) or not is_telling


def _split_up(line: str, table: NumericText) -> list[Heading]:
    text = _bare(line)
    if table.delimiter:
        cells = numeric_text.split(text, table.delimiter)
        cells = cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]
        if len(cells) == table.used[-1] > 0 and table.column(0)[:2] == ["1", "2"] and line.startswith('"'):
            cells = ["", *cells]  # R gives its row names no heading
        is_setting = any(map(numeric_text.is_number, cells)) and not numeric_text.heads_frequencies(cells)
        if table.used[-1] < len(cells) and not is_setting:
            return [meaning(cells[index]) for index in table.used]
    for cells in () if _PROSE.search(text) else _delimited(text):
        fits = len(cells) == table.width and not any(map(numeric_text.is_number, cells))
        if fits and len(having(row := [meaning(cell) for cell in cells], Role.UNKNOWN)) < len(row):
            return row
    for cells in () if _PROSE.search(text) else _spaced(text):
        words = [word for cell in cells if cell[-1] not in ")]" for word in cell.split()]
        fits = len(cells) == table.width and not any(map(numeric_text.is_number, words))
        if fits and _is_heading_row(row := [meaning(cell) for cell in cells], line):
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
    starts = [index for index, word in enumerate(words) if word[0] not in "([" and meaning(word).is_named]
    return [" ".join(words[start:end]) for start, end in pairwise([0, *starts[1:], len(words)]) if words]


def _is_heading_row(row: list[Heading], line: str) -> bool:
    """Whether words are headings, and not a title that happens to have a word per column."""
    known = sum(heading.role is not Role.UNKNOWN for heading in row)
    if known == len(row) or row[0].role in (Role.FREQUENCY, Role.TIME, Role.INDEX):
        return True
    return known > 1 and (any(heading.unit for heading in row) or not numeric_text.is_comment(line))


def _holds_units(row: list[Heading]) -> bool:
    return any(h.unit for h in row) and all(not h.is_named or re.match(r"[(\[]|(dB ?)?SPL\d?$", h.title) for h in row)


def _askew(line: str, table: NumericText) -> list[Heading]:
    """What a response's headings say when there are more or fewer of them than columns."""
    text = _bare(line)
    for cells in () if _PROSE.search(text) or table.width < 2 else (*_delimited(text), _by_role(text.split())):
        row = [meaning(cell) for cell in cells]
        roles = [heading.role for heading in row]
        if Role.FREQUENCY not in roles or _STATED.search(text):
            continue
        if len(row) > table.width and roles[: table.width] == USUAL_ORDER[: table.width]:
            return row[: table.width]
        is_unusual = roles != USUAL_ORDER[: len(roles)] and len(set(roles) - {Role.UNKNOWN}) > 1
        if sum(bool(heading.unit) for heading in row) > 1 or (is_unusual and not numeric_text.is_comment(line)):
            return [Heading("")] * table.width
    return []
