"""Arrays written out in C, Python, MATLAB, Julia, Rust, R, Fortran, Verilog, VHDL and their like. Nothing is run."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_units, headings
from optfir.io.readers.taps import array_body, literals
from optfir.io.readers.taps.array_body import BRACKETS, INNERMOST, TYPE
from optfir.io.readers.taps.literals import DECIMAL
from optfir.io.readers.taps.selection import Named
from optfir.io.readers.taps.stored import require_length
from optfir.support.values import Array

LONGEST_DECLARATION = 300  # characters before an array's opening bracket
MOST_ARRAYS = 20_000  # in one file
_COMMENT = re.compile(
    r"/\*.*?(?:\*/|\Z)|%\{(?:(?!%\{).)*?%\}|#=(?:(?!#=).)*?=#|\"\"\".*?\"\"\"|'''.*?'''|"
    r"(?://|%|--|!(?![\[=])|(?<![0-9a-fA-F])#(?!if|el))[^\n]*",
    re.DOTALL,
)
# A call that makes an array of its argument and changes no value.
_MAKER = rf"(?:\w+(?:\.|::))*(?:\w*array(?:of)?|tensor|matrix|s?vec(?:tor)?|list(?:of)?|tuple|series|from|of|c|{TYPE})"
_FACTOR = rf"\(?{DECIMAL}(?: *(?:\^|\*\*) *\(?-?\d+\)?| */ *{DECIMAL})?\)?"
_ASSIGNMENT = (
    r"(?<![=!<>+*/-])(?::=|<-|<=|=(?![=>])|:(?=\s*(?:\[|array\()))|(?<=[\w\]])(?= *\{\s*[-+.\d])"  # the last is C++'s
)
_OPENING = re.compile(
    rf"(?:(?P<operator>{_ASSIGNMENT})\s*|^[ \t\"]*(?![\d.]+$))"
    rf"(?:(?P<factor>{_FACTOR}) *\.?\* *)?"
    rf"""(?P<makers>(?:(?:new +)?{_MAKER}(?:\{{\w+\}})?\(\s*(?:['"]\w['"],\s*)?(?=[\[({{&]|{_MAKER}\())*)"""
    rf"(?:&|'|vec!|new +\w* *\[\w*\]\s*|\[[\w.]*\]\w+(?=\{{)|{_MAKER}(?=[\[(]))?"
    r"(?P<bracket>[\[({])",
    re.IGNORECASE | re.MULTILINE,
)
_ENDING = re.compile(
    r"""(?:(?:,\s*(?:dtype\s*=\s*)?[A-Za-z'"][\w.'"]*|,\s*shape=\([\d, ]*\))*,?\s*\))*"""
    rf"(?P<transpose>\.?'|\.T\b)?(?: *\.?(?P<scaling>[/*]) *(?P<factor>{_FACTOR}))?"
    r'[ \t"]*(?:[;,}]|$)',
    re.MULTILINE,
)
_FIRST_VALUE = re.compile(r"[\s\[({'/\\&]*(np\.\w+\()?[-+.\d\"]")
_ELEMENT = re.compile(r"\b([A-Za-z_]\w*?)(?: *[\[(] *(\d+) *[\])]|(\d+)) *(:[^=;\n]{0,300})?[:<]?=(?!=) *([^;\n]*)")
_FALLING_TYPE = re.compile(r"\btype\s+(\w+)\s+is\s+array\s*\([^()]*\bdownto\b")
_CHANGED = re.compile(
    r"(?<![\w.>])(\w+)(?=\s*(?:\.?[-+*/]=|(?:=|<-)[^=;\n]{0,300}\b\1\b)|[\[(][^\n\])]{0,300}[\])] *[-+*/]?=(?!=)|"
    r"\.(?:append|extend|insert|push|reverse)\()"
)
# Other ways to list values, each with the plain array or assignment that it stands for.
_LISTS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"^[ \t]*#[ \t]*define[ \t]+(\w+)[ \t\\\n]+(?=\{)", r"\1 = "),
    (r"^# name: (\w+)\n(?:#.*\n)*([^#]*)", r"\1 = [\2];\n"),  # Octave's text format
    (r"^ *(\w+):\n((?: *- +\S+ *(?:\n|\Z))+)", lambda m: f"{m[1]} = [{', '.join(m[2].split()[1::2])}]\n"),  # YAML
    (r"^[ \t]*(?:\d*'d)?(\d+) *: *(\w+) *<?=", r"\2[\1] ="),  # a case of a Verilog ROM
]


def arrays(text: str, word_bits: int | None) -> list[Named]:
    """The arrays in some code. There are none if the text is a table, whatever its title holds."""
    for pattern, plain in _LISTS if re.search("[#:]", text) else ():
        text = re.sub(pattern, plain, text, flags=re.MULTILINE)
    code = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    found, outside = _bracketed(code, word_bits)
    if len(re.findall(r"^[ \t\"]*[-+]?[.,]?\d[-+\d.,;eE \t\"]*$", outside, re.MULTILINE)) > 1:
        return []
    names = {array.name for array in found}
    listed = [array for array in _element_by_element(outside, word_bits) if array.name not in names]
    return _distinct(_with_later_changes(found, outside) + listed)


def _bracketed(code: str, word_bits: int | None) -> tuple[list[Named], str]:
    """The arrays in brackets, and the code around them."""
    found, outside, done, position = [], [], 0, 0
    closings, falling_types = _closings(code), set(_FALLING_TYPE.findall(code.lower()))
    while BRACKETS.search(code, position) and (opening := _OPENING.search(code, position)):
        position, declaration = opening.end(), _declaration(code, opening)
        if (body := _body(code, opening, closings.get(position))) is None:
            continue
        name, end = _name(declaration), position + len(body) + 1
        ending = _ENDING.match(code, end)
        stands_alone = ending and not code[ending.end() : ending.end() + LONGEST_DECLARATION].partition("\n")[0].strip()
        if not (name or stands_alone) or not _is_numeric(body, name, declaration):
            continue
        is_matlab = bool(declaration) and opening["bracket"] == "[" and not opening["makers"]
        numbers: Array | SpecificationError
        try:
            numbers = _scaled(array_body.read(body, declaration, is_matlab, word_bits), opening, ending)
        except SpecificationError as error:
            numbers = error
        is_reversed = "=>" not in body and _index_falls(name, declaration, falling_types)
        bits = heading_units.fraction_bits(declaration)
        found.append(Named(name, numbers, "complex" in declaration.lower(), is_reversed, bits))
        outside.append(code[done : opening.start()] + " @ ")
        done = position = ending.end() if ending else end
        if len(found) > MOST_ARRAYS:
            raise SpecificationError(f"it has over {MOST_ARRAYS:,} arrays; save the taps as one array or one column.")
    return found, "".join([*outside, code[done:]])


def _body(code: str, opening: re.Match[str], end: int | None) -> str | None:
    """What some brackets hold, unless it is plainly no list of values, or has named arrays of its own inside."""
    start, is_round = opening.end(), opening["bracket"] == "("
    if opening["operator"] in (None, ":") and not _FIRST_VALUE.match(code, start):
        return None
    if end is None:
        if not is_round and re.search(r"\d\s*,", code[start : start + LONGEST_DECLARATION]):
            raise SpecificationError("its array has no end; export it again.")
        return None
    body = code[start:end]
    return None if re.search(r"[=:]\s*[\[{]", body) or (is_round and "," not in body) else body


def _index_falls(name: str, declaration: str, falling_types: set[str]) -> bool:
    """Whether an array's first value has its highest index, as in Verilog's h[6:0] or VHDL's array (6 downto 0)."""
    if name in re.findall(r"\b(\w+)\s*\[[^\[\]:]+:\s*0\s*\]", declaration):
        return True
    kind = re.search(r":\s*(\w+)\s*(\([^()]*\bdownto\b)?", declaration, re.IGNORECASE)
    return bool(kind and (kind[2] or kind[1].lower() in falling_types))


def _declaration(code: str, opening: re.Match[str]) -> str:
    """The statement up to its equals sign."""
    if opening["operator"] is None:
        return ""
    before = code[max(opening.start() - LONGEST_DECLARATION, 0) : opening.start()].rstrip().rpartition("\n")[2]
    return re.split(r";(?![^\[]*\])", before)[-1]


def _name(declaration: str) -> str:
    plain = re.sub(r"\bPROGMEM\b|\b__\w+", "", declaration)
    while INNERMOST.search(plain):
        plain = INNERMOST.sub(" ", plain)
    plain = re.split(r"[{(,](?![^<]*>)", plain)[-1]
    names = re.findall(r"[A-Za-z_]\w*", re.split(r"(?<!:):(?!:)|::(?=[A-Z]\w*\s*$)", plain)[0])
    return names[-1] if names else ""


def _closings(code: str) -> dict[int, int]:
    """For the place after each opening bracket, that of its closing one."""
    closings, opened = {}, []
    for bracket in BRACKETS.finditer(code):
        if bracket[0] in "[({":
            opened.append(bracket.end())
        elif opened:
            closings[opened.pop()] = bracket.start()
    return closings


def _is_numeric(body: str, name: str, declaration: str) -> bool:
    """Whether brackets hold something that could be taps, and not, say, a buffer of zeros or a struct."""
    if array_body.is_repeated(body, declaration) and re.match(r"\s*0(\.0*)?(_?[fiu]\d+)?\s*;", body):
        return False  # Rust's [0.0; N]
    items = [item for item in re.split(r"[\s,;\[\]{}]+", body[:LONGEST_DECLARATION]) if item]
    with_digits = sum(bool(re.search(r"(?<![\w.])[xXbB]?\"?\.?\d|\"[0-9a-fA-F]+\"", item)) for item in items)
    if "others" in body and with_digits < 2:
        return False
    return 2 * with_digits > len(items) or bool(name and items and (with_digits > 1 or _is_tap_name(name)))


def _is_tap_name(name: str) -> bool:
    return headings.meaning(name).role is headings.Role.TAPS


def _scaled(numbers: Array, opening: re.Match[str], ending: re.Match[str] | None) -> Array:
    """An array with the transpose and the factors that stand around it."""
    if not ending:
        raise SpecificationError("it is part of an expression, which is never run; save the taps' values.")
    multipliers = [opening["factor"], ending["factor"] if ending["scaling"] == "*" else None]
    if not opening["makers"] and any(factor and factor.isdecimal() for factor in multipliers):
        raise SpecificationError("a whole factor may repeat it or scale it; save the taps' values.")
    try:
        factor = _factor(opening["factor"]) * _factor(ending["factor"]) ** (-1 if ending["scaling"] == "/" else 1)
    except (ArithmeticError, ValueError):
        raise SpecificationError("its factor is not a finite number; mend it.") from None
    if ending["transpose"]:
        numbers = (numbers.conj() if ending["transpose"] == "'" else numbers).T
    return numbers * factor


def _factor(text: str | None) -> float:
    """The value of a number, a power or a fraction."""
    first, *rest = re.split(r"(\^|\*\*|/)", re.sub(r"[() ]", "", text or "1"))
    if not rest:
        return float(first)
    return float(first) / float(rest[1]) if rest[0] == "/" else float(first) ** int(rest[1])


def _element_by_element(code: str, word_bits: int | None) -> Iterator[Named]:
    """Arrays set one tap to a statement, as in h[0] = 1 or coeff1 = 16'h0001."""
    statements: dict[str, list[re.Match[str]]] = defaultdict(list)
    for statement in _ELEMENT.finditer(code if "=" in code else ""):
        statements[statement[1]].append(statement)
        require_length(len(statements[statement[1]]))
    first_uses = {found[1]: found.end() for found in reversed(list(re.finditer(r"\b(\w+)\s*\[", code)))}
    for name, group in statements.items():
        cells = [array_body.simplified(statement[5].strip(" \t,")) for statement in group]
        if len(group) < 2 or all(literals.parse(cell.rpartition("=")[2].strip()) is None for cell in cells):
            continue
        if not group[0][2] and not (_is_tap_name(name) or name.lower() in ("a", "c")):
            continue  # numbered settings, such as f1 and f2
        end = first_uses[name] if group[0][2] and name in first_uses else group[0].start(5)
        declaration = code[max(end - LONGEST_DECLARATION, 0) : end].rpartition("\n")[2]
        try:
            ordered = array_body.by_index([(int(s[2] or s[3]), cell) for s, cell in zip(group, cells, strict=True)])
            yield Named(name.rstrip("_"), array_body.as_declared(ordered, declaration, word_bits))
        except SpecificationError as error:
            yield Named(name.rstrip("_"), error)


def _with_later_changes(found: list[Named], code: str) -> list[Named]:
    """The arrays, each refused if the code goes on to make the taps from it."""
    changed = set(_CHANGED.findall(code))
    for target, value in re.findall(r"\b(\w+)\s*(?:=|<-)(?=([^;\n]{0,300}))", code):
        if re.search(r"[*/]|flip|concat|stack|rev|::-|r_|conv", value) and "size" not in value and _is_tap_name(target):
            changed.update(re.findall(r"\b(\w+)\b(?![\[(]\w+[\])\s+-])", value.partition("=")[0]))
    error = SpecificationError("the code goes on to change it, and is never run; save the taps' final values.")
    return [replace(array, numbers=error) if array.name in changed else array for array in found]


def _distinct(found: list[Named]) -> list[Named]:
    """The arrays with a name of their own each. Bare rows of one length, such as [1, 2] over [3, 4], make a matrix."""
    if len(found) > 1 and not any(array.name for array in found) and len({array.read().shape for array in found}) == 1:
        return [Named("", np.array([array.read() for array in found]))]
    totals, numbers = Counter(array.name for array in found), {array.name: count(1) for array in found}
    return [replace(a, name=f"{a.name}#{next(numbers[a.name])}") if totals[a.name] > 1 else a for a in found]
