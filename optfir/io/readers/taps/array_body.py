"""What stands between an array's brackets, as numbers."""

import re

from optfir.errors import SpecificationError
from optfir.io.readers import numeric_text
from optfir.io.readers.taps import literals
from optfir.io.readers.taps.selection import SECTION
from optfir.io.readers.taps.stored import require_length
from optfir.support.values import Array

TYPE = r"(?:u?int\d*|u?short|float\d*|double|single|complex\w*|real|(?:un)?signed|char|long|[qiuf]\d+|const)(?:_t)?"
BRACKETS = re.compile(r"[\[\](){}]")
INNERMOST = re.compile(r"'?[\[({]([^\[\](){}]*)[\])}]")
_WORD_TYPE = re.compile(
    r"\b(?:u?int|[iu])(?P<bits>8|16|32|64)(?:_t)?\b|\b(?P<name>short|char|int)\b|"
    r"(?:\bq(?=\d+_t)|\[\s*(?=\d+\s*:\s*0\s*\]\s*\w)|\((?=\d+\s+downto\s+0\)))(?P<highest>\d+)",
    re.IGNORECASE,
)
_C_BITS = {"char": 8, "short": 16, "int": 32}
_SIMPLER = [
    (rf"\(\s*(?:{TYPE}\s*)+\)\s*|(?<!\s)\s+as\s+\w+|\bothers\s*=>\s*[^,]*|[\\&]\s*$", ""),  # casts and continuations
    (r"(?:to_signed|conv_signed|conv_std_logic_vector)\s*\(\s*([^(),]+?)\s*,[^(),]*\)", r"\1"),
    (r"(?<![\w.:])[\w.:]*(?:complex|cmplx)[\w:<>{}]*\s*\(\s*([^(),]+?)\s*,\s*([^(),]+?)\s*\)", r"\1+\2j"),
    (rf"(?:\b(?:\w+\.)?(?:std_logic_vector|\$?{TYPE})'?|(?<![\w')]))\(\s*([^(),]+?)\s*\)", r"\1"),
    (r"(?<=[\d.f])\s*([+-])\s*([\d.][\w.+-]*)\s*\*\s*(I|im|1?[ij])\b", r"\1\2*\3"),
    (r"(?<=[\w.]) */ *(?=\d)", "/"),
    (r"((?:^[ \t]*|[,\[({]\s*)[+-]) +(?=[\d.])", r"\1"),
]


def read(body: str, declaration: str, is_matlab: bool, word_bits: int | None) -> Array:
    """What a pair of brackets holds, as a vector or a matrix. In MATLAB's syntax, a line may be a row."""
    most = max(body.count(","), body.count(";"))
    require_length(most // 2 if BRACKETS.search(body) else most or len(body.split()) // 3)
    body = re.sub(r"\.\.\.[^\n,]*\n", " ", body) if is_matlab else body
    body = simplified(body.strip().strip("/"))
    body = re.sub(r"(?<![\w.])([+-])\s+", r"\1", body) if "," in body else body
    if is_repeated(body, declaration):
        raise SpecificationError("it repeats one value; write the taps out.")
    body = _without_indices(body)
    if not INNERMOST.sub("", body).strip(" \t\n,;[]{}()'"):
        rows = [_cells(row) for row in INNERMOST.findall(body)]
    elif ";" in body:
        rows = [_cells(row) for row in body.split(";") if row.strip()]
    else:
        rows = [_cells(line) for line in body.split("\n") if line.strip()]
        is_matrix = is_matlab and len(set(map(len, rows))) == 1 and not re.search(r",[ \t]*\n|\n[ \t]*,", body)
        rows = rows if is_matrix else [[cell for row in rows for cell in row]]
    if len(set(map(len, rows))) != 1:
        raise SpecificationError("its rows differ in length; save one filter, as a row or a column.")
    require_length(max(len(rows), len(rows[0])))
    numbers = as_declared([cell for row in rows for cell in row], declaration, word_bits).reshape(len(rows), -1)
    shape = re.search(r"\w\s*\[\s*(\w*)\s*\]\s*\[\s*(\w+)\s*\]", declaration)
    if len(rows) == 1 and shape and shape[1] != "1":
        if not shape[2].isdecimal() or not int(shape[2]) or numbers.size % int(shape[2]):
            raise SpecificationError("it is a matrix with no braces around its rows; add them.")
        return numbers.reshape(-1, int(shape[2]))
    return numbers if len(rows) > 1 or numbers.size == SECTION else numbers[0]  # one row may be a section


def is_repeated(body: str, declaration: str) -> bool:
    """Whether an array is one value and a count, as Rust's [0.25; 4] is."""
    return bool(re.search(r"\b(let|const|static)\b", declaration)) and body.count(";") == 1 and "," not in body


def simplified(text: str) -> str:
    """Values without their casts, constructors and inner spaces."""
    text = numeric_text.close_complex(text)
    for pattern, simpler in _SIMPLER:
        text = re.sub(pattern, simpler, text, flags=re.IGNORECASE | re.MULTILINE)
    return text


def _cells(row: str) -> list[str]:
    if any(re.search(r"\d,\d+\s+[-+]?\d", line) for line in row.split("\n")):
        raise SpecificationError("its commas may be decimal marks; write it with decimal points.")
    if re.search(r",\s*,", row):
        raise SpecificationError("a value is missing between two commas; mend it.")
    return row.replace(",", " ").split()


def _without_indices(body: str) -> str:
    """Values that are labelled with their places, as in 0 => x or [0] = x, in the order of those places."""
    labelled = re.findall(r"\[?\b(\d+)\]?\s*(?:=>|=|:)\s*([^,]+)", body) if re.search("[=:]", body) else []
    if len(labelled) < 2 or len(labelled) != len([item for item in body.split(",") if item.strip()]):
        return body
    return ", ".join(by_index([(int(index), value) for index, value in labelled]))


def by_index(entries: list[tuple[int, str]]) -> list[str]:
    """Values in the order of their indices, which must have no gap."""
    indices = sorted(index for index, _ in entries)
    if indices[0] > 1 or indices != list(range(indices[0], indices[0] + len(indices))):
        raise SpecificationError("its elements are not numbered once each, from 0 or 1; write the taps out in order.")
    return [value.strip() for _, value in sorted(entries)]


def as_declared(cells: list[str], declaration: str, word_bits: int | None) -> Array:
    """Literals as numbers, with the width of word that their declaration gives."""
    declared = _WORD_TYPE.search(declaration)
    if not declared:
        return literals.read(cells, word_bits)
    name, width, highest = declared.group("name", "bits", "highest")
    bits = _C_BITS[name.lower()] if name else int(width or int(highest) + 1)
    if word_bits or not re.search(r"\b(unsigned|uint\d*(_t)?|u\d+)\b", declaration, re.IGNORECASE):
        return literals.read(cells, word_bits, bits)
    literals.refuse_float_bits(cells)
    numbers = literals.read(cells, bits + 1)
    is_plain_byte = bits == 8 and not literals.is_word(cells[0])
    if numbers.real.max() >= 2 ** (bits - 1) and not is_plain_byte:
        remedy = f"give word_bits={bits} for two's complement, or word_bits={bits + 1} to read the values as they stand"
        raise SpecificationError(f"it is unsigned, but {numbers.real.max():.0f} may be a negative tap; {remedy}.")
    return numbers
