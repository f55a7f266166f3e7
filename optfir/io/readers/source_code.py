"""Arrays written out in C, Python, MATLAB, Julia, Rust, R, Fortran, Verilog, VHDL and their like. Nothing is run."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import headings, literals, numeric_text
from optfir.io.readers.literals import DECIMAL
from optfir.io.readers.selection import Named
from optfir.io.readers.stored import require_length
from optfir.support.values import Array

LONGEST_DECLARATION = 300  # characters before an array's opening bracket
_COMMENT = re.compile(
    r"/\*.*?\*/|%\{.*?%\}|#=.*?=#|\"\"\".*?\"\"\"|'''.*?'''|(?://|%|--|!(?![\[=])|(?<![0-9a-fA-F])#)[^\n]*", re.DOTALL
)
_TYPE = r"(?:u?int\d*|u?short|float\d*|double|single|complex\w*|real|(?:un)?signed|char|long|[qiuf]\d+|const)(?:_t)?"
# A call that makes an array of its argument and changes no value.
_MAKER = rf"(?:\w+(?:\.|::))*(?:\w*array(?:of)?|tensor|matrix|s?vec(?:tor)?|list(?:of)?|tuple|series|from|of|c|{_TYPE})"
_FACTOR = rf"\(?{DECIMAL}(?: *(?:\^|\*\*) *\(?-?\d+\)?| */ *{DECIMAL})?\)?"
_ASSIGNMENT = r"(?<![=!<>+*/-])(?::=|<-|<=|=(?![=>])|:(?=\s*\[))|(?<=[\w\]])(?= *\{\s*[-+.\d])"  # the last is C++'s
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
_ELEMENT = re.compile(r"\b([A-Za-z_]\w*?)(?: *[\[(] *(\d+) *[\])]|(\d+)) *(:[^=;\n]*)?[:<]?=(?!=) *([^;\n]*)")
_BRACKETS = re.compile(r"[\[\](){}]")
_INNERMOST = re.compile(r"'?[\[({]([^\[\](){}]*)[\])}]")
_SIMPLER = [
    (rf"\(\s*(?:{_TYPE}\s*)+\)\s*|\s+as\s+\w+|\bothers\s*=>\s*[^,]*|[\\&]\s*$", ""),  # casts and continuations
    (r"(?:to_signed|conv_signed|conv_std_logic_vector)\s*\(\s*([^(),]+?)\s*,[^(),]*\)", r"\1"),
    (r"[\w.:]*(?:complex|cmplx)[\w:<>{}]*\s*\(\s*([^(),]+?)\s*,\s*([^(),]+?)\s*\)", r"\1+\2j"),
    (rf"(?:\b(?:\w+\.)?(?:std_logic_vector|\$?{_TYPE})'?|(?<![\w')]))\(\s*([^(),]+?)\s*\)", r"\1"),
    (r"(?<=[\d.f])\s*([+-])\s*([\d.][\w.+-]*)\s*\*\s*(I|im|1?[ij])\b", r"\1\2*\3"),
    (r"(?<=[\w.]) */ *(?=\d)", "/"),
    (r"((?:^|[,\[({])\s*[+-]) +(?=[\d.])", r"\1"),
]


def arrays(text: str, word_bits: int | None) -> list[Named]:
    """The arrays in some code. There are none if the text is a table, whatever its title holds."""
    code = _without_comments(text)
    found, outside = _bracketed(code, word_bits)
    if len(re.findall(r"^[ \t\"]*[-+]?[.,]?\d[-+\d.,;eE \t\"]*$", outside, re.MULTILINE)) > 1:
        return []
    found += _element_by_element(outside, word_bits)
    if re.search(r"\barray\s*\([^()]*\bdownto\b", code, re.IGNORECASE):
        found = [replace(array, is_reversed=not array.is_reversed) for array in found]
    return _distinct(_with_later_changes(found, outside))


def _without_comments(text: str) -> str:
    text = re.sub(r"^[ \t]*#[ \t]*define[ \t]+(\w+)[ \t\\\n]+(?=\{)", r"\1 = ", text, flags=re.MULTILINE)
    # Octave's text format heads each variable with comments.
    text = re.sub(r"^# name: (\w+)\n(?:#.*\n)*([^#]*)", r"\1 = [\2];\n", text, flags=re.MULTILINE)
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)


def _bracketed(code: str, word_bits: int | None) -> tuple[list[Named], str]:
    """The arrays in brackets, and the code around them."""
    found, outside, done, position = [], [], 0, 0
    while _BRACKETS.search(code, position) and (opening := _OPENING.search(code, position)):
        position = opening.end()
        declaration = _declaration(code, opening)
        if not re.match(
            r"[\s\[({'/\\&]*(np\.\w+\()?[-+.\d\"]" if opening["operator"] in (None, ":") else r"\s*\S",
            code[position : position + 999],
        ):
            continue
        end = _closing(code, position)
        if end is None and opening["bracket"] != "(" and re.search(r"\d\s*,", code[position : position + 99]):
            raise SpecificationError("its array has no end; export it again.")
        body = code[position:end]
        if end is None or re.search(r"[=:]\s*[\[{]", body) or (opening["bracket"] == "(" and "," not in body):
            continue
        name, ending = _name(declaration), _ENDING.match(code, end + 1)
        if not (name or ending) or not _is_numeric(body, name, declaration):
            continue
        try:
            numbers: Array | SpecificationError = _scaled(
                _numbers(body, opening, declaration, word_bits), opening, ending
            )
        except SpecificationError as error:
            numbers = error
        falls = re.search(rf"\b{re.escape(name)}\s*\[[^\[\]:]+:\s*0\s*\]", declaration)  # as in Verilog's h[6:0]
        bits = headings.stated_fraction_bits(declaration)
        found.append(Named(name, numbers, "complex" in declaration.lower(), bool(name and falls), bits))
        outside.append(code[done : opening.start()] + " @ ")
        done = position = ending.end() if ending else end + 1
    return found, "".join([*outside, code[done:]])


def _declaration(code: str, opening: re.Match[str]) -> str:
    """The statement up to its equals sign."""
    if opening["operator"] is None:
        return ""
    before = code[max(opening.start() - LONGEST_DECLARATION, 0) : opening.start()].rstrip().rpartition("\n")[2]
    return re.split(r";(?![^\[]*\])", before)[-1]


def _name(declaration: str) -> str:
    plain = re.sub(r"\bPROGMEM\b|\b__\w+", "", declaration)
    while _INNERMOST.search(plain):
        plain = _INNERMOST.sub(" ", plain)
    plain = re.split(r"[{(,](?![^<]*>)", plain)[-1]
    names = re.findall(r"[A-Za-z_]\w*", re.split(r"(?<!:):(?!:)|::(?=[A-Z]\w*\s*$)", plain)[0])
    return names[-1] if names else ""


def _closing(code: str, start: int) -> int | None:
    depth = 1
    for count, bracket in enumerate(_BRACKETS.finditer(code, start)):
        require_length(count // 6)  # a tap has at most three pairs of brackets
        depth += 1 if bracket[0] in "[({" else -1
        if not depth:
            return bracket.start()
    return None


def _is_numeric(body: str, name: str, declaration: str) -> bool:
    """Whether brackets hold something that could be taps, and not, say, a buffer of zeros or a struct."""
    if re.fullmatch(r"\s*0(\.0*)?(_?[fiu]\d+)?\s*;\s*[\w +*-]+", body) and re.search(
        r"\b(let|const|static)\b", declaration
    ):
        return False  # Rust's [0.0; N]
    items = [item for item in re.split(r"[\s,;\[\]{}]+", body[:LONGEST_DECLARATION]) if item]
    with_digits = sum(bool(re.search(r"(?<![\w.])[xXbB]?\"?\.?\d|\"[0-9a-fA-F]+\"", item)) for item in items)
    if "others" in body and with_digits < 2:
        return False
    return 2 * with_digits > len(items) or bool(name and items and (with_digits > 1 or _is_tap_name(name)))


def _is_tap_name(name: str) -> bool:
    return headings.meaning(name).role is headings.Role.TAPS


def _numbers(body: str, opening: re.Match[str], declaration: str, word_bits: int | None) -> Array:
    """What a pair of brackets holds, as a vector or a matrix."""
    most = max(body.count(","), body.count(";"))
    require_length(most // 2 if _BRACKETS.search(body) else most or len(body.split()) // 3)
    is_matlab = bool(declaration) and opening["bracket"] == "[" and not opening["makers"]
    body = re.sub(r"\.\.\.[^\n,]*\n", " ", body) if is_matlab else body
    body = numeric_text.close_complex(body.strip().strip("/"))
    for pattern, simpler in _SIMPLER:
        body = re.sub(pattern, simpler, body, flags=re.IGNORECASE | re.MULTILINE)
    body = re.sub(r"(?<![\w.])([+-])\s+", r"\1", body) if "," in body else body
    if re.search(r"\b(let|const|static)\b", declaration) and body.count(";") == 1 and "," not in body:
        raise SpecificationError("it repeats one value; write the taps out.")
    body = _without_indices(body)
    if not _INNERMOST.sub("", body).strip(" \t\n,;[]{}()'"):
        rows = [_cells(row) for row in _INNERMOST.findall(body)]
    elif ";" in body:
        rows = [_cells(row) for row in body.split(";") if row.strip()]
    else:
        rows = [_cells(line) for line in body.split("\n") if line.strip()]
        is_matrix = is_matlab and len(set(map(len, rows))) == 1 and not re.search(r",[ \t]*\n|\n\s*,", body)
        rows = rows if is_matrix else [[cell for row in rows for cell in row]]
    if len(set(map(len, rows))) != 1:
        raise SpecificationError("its rows differ in length; save one filter, as a row or a column.")
    require_length(max(len(rows), len(rows[0])))
    numbers = _words([cell for row in rows for cell in row], declaration, word_bits).reshape(len(rows), -1)
    return numbers if len(rows) > 1 or numbers.size == 6 else numbers[0]


def _cells(row: str) -> list[str]:
    if any(re.search(r"\d,\d+\s+[-+]?\d", line) for line in row.split("\n")):
        raise SpecificationError("its commas may be decimal marks; write it with decimal points.")
    if re.search(r",\s*,", row):
        raise SpecificationError("a value is missing between two commas; mend it.")
    return row.replace(",", " ").split()


def _without_indices(body: str) -> str:
    """Values that are labelled with their places, as in 0 => x or [0] = x, in the order of those places."""
    labelled = re.findall(r"\[?\b(\d+)\]?\s*(?:=>|=|:)\s*([^,]+)", body) if re.search("[=:]", body) else []
    if not labelled or len(labelled) != len([item for item in body.split(",") if item.strip()]) or len(labelled) < 2:
        return body
    return ", ".join(_by_index([(int(index), value) for index, value in labelled]))


def _by_index(entries: list[tuple[int, str]]) -> list[str]:
    indices = sorted(index for index, _ in entries)
    if indices[0] > 1 or indices != list(range(indices[0], indices[0] + len(indices))):
        raise SpecificationError("its elements are not numbered once each, from 0 or 1; write the taps out in order.")
    return [value.strip() for _, value in sorted(entries)]


def _words(cells: list[str], declaration: str, word_bits: int | None) -> Array:
    """Literals as numbers, with the width of word that their declaration gives."""
    declared = re.search(
        r"\b(?:u?int|[iu])(8|16|32|64)(?:_t)?\b|\bq(7|15|31)_t|\[\s*(\d+)\s*:\s*0\s*\](?=\s*\w)|\((\d+)\s+downto\s+0\)|"
        r"\b(short|char|int)\b",
        declaration,
        re.IGNORECASE,
    )
    if not declared:
        return literals.read(cells, word_bits)
    highest = declared[2] or declared[3] or declared[4]
    bits = int(declared[1] or 0) or (
        int(highest) + 1 if highest else {"char": 8, "short": 16, "int": 32}[declared[5].lower()]
    )
    if word_bits or not re.search(r"\b(unsigned|uint\d*(_t)?|u\d+)\b", declaration, re.IGNORECASE):
        return literals.read(cells, word_bits, bits)
    numbers = literals.read(cells, bits + 1)
    top = numbers.real.max() / 2**bits
    if top >= (0.5 if literals.is_word(cells[0]) else 0.75 if bits > 8 else 1):
        raise SpecificationError(
            f"its type is unsigned, but {numbers.real.max():.0f} may stand for a negative tap; give word_bits={bits} "
            f"for two's complement, or word_bits={bits + 1} to read the values as they stand."
        )
    return numbers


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
    for name, group in statements.items():
        cells = [statement[5].strip(" \t,") for statement in group]
        for pattern, simpler in _SIMPLER:
            cells = [re.sub(pattern, simpler, cell, flags=re.IGNORECASE) for cell in cells]
        if len(group) < 2 or not any(literals.is_literal(cell.rpartition("=")[2].strip()) for cell in cells):
            continue
        if not group[0][2] and not (_is_tap_name(name) or name.lower() in ("a", "c")):
            continue  # numbered settings, such as f1 and f2
        line = code[code.rfind("\n", 0, group[0].start()) + 1 : group[0].start(5)]
        declared = re.search(rf"^.*\b{re.escape(name)}\s*\[", code, re.MULTILINE) if group[0][2] else None
        try:
            ordered = _by_index([(int(s[2] or s[3]), cell) for s, cell in zip(group, cells, strict=True)])
            yield Named(name.rstrip("_"), _words(ordered, declared[0] if declared else line, word_bits))
        except SpecificationError as error:
            yield Named(name.rstrip("_"), error)


def _with_later_changes(found: list[Named], code: str) -> list[Named]:
    """The arrays, each refused if the code goes on to make the taps from it."""
    result = []
    for array in found:
        name = re.escape(array.name or "@@")
        changed = re.search(
            rf"\b{name}\s*(?:\.?[-+*/]=|(?:=|<-)[^=;\n]*\b{name}\b(?<!->{name})(?=[^;\n]*[^\s;]))", code
        )
        uses = re.findall(rf"\b(\w+)\s*(?:=|<-)([^=;\n]*\b{name}\b[^;\n]*)", code)
        derived = any(
            _is_tap_name(target) and re.search(r"[*/]|flip|concat|stack|rev|::-|r_|conv", rest) and "size" not in rest
            for target, rest in uses
        )
        error = SpecificationError("the code goes on to change it, and is never run; save the taps' final values.")
        result.append(replace(array, numbers=error) if changed or derived else array)
    return result


def _distinct(found: list[Named]) -> list[Named]:
    """The arrays with a name of their own each. Bare rows of one length, such as [1, 2] over [3, 4], make a matrix."""
    if len(found) > 1 and not any(array.name for array in found) and len({array.read().shape for array in found}) == 1:
        return [Named("", np.array([array.read() for array in found]))]
    counts: dict[str, int] = defaultdict(int)
    result = []
    for array in found:
        counts[array.name] += 1
        is_alone = sum(other.name == array.name for other in found) == 1
        result.append(array if is_alone else replace(array, name=f"{array.name}#{counts[array.name]}"))
    return result
