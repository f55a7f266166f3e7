"""Numbers as programming and hardware languages spell them, two's complement words among them."""

import cmath
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optfir.errors import SpecificationError
from optfir.support.values import Array

FLOAT_BITS = 32  # a word this wide, of no stated type, may hold a float's bits
_FLOAT_WORD = re.compile(r"0x[3b][5-9a-f][0-9a-f]{6}([0-9a-f]{8})?u?l*", re.IGNORECASE)  # 2^-21 to 2, as a single
DECIMAL = r"(?:\d[\d_]*(?:\.[\d_]*)?|\.\d[\d_]*)(?:[eEdD][+-]?\d+)?"
_TYPE_SUFFIX = r"(?:_?(?:[fiu](?:16|32|64)|[iu]8)|_[a-zA-Z]\w*|[fFdD]|[uU]?[lL]{0,2})"
_JULIA_EXPONENT = r"(?:f[+-]?\d+)??"  # tried last, since Rust's f32 is a type
_REAL = re.compile(rf"([+-]?{DECIMAL}{_JULIA_EXPONENT}){_TYPE_SUFFIX}(?:/({DECIMAL}){_TYPE_SUFFIX})?")
_COMPLEX = re.compile(rf"(?:([+-]?{DECIMAL})f?(?=[+-]))?\+?([+-]?{DECIMAL})f?(?:im|[ijJ]|\*(?:I|im|1?[ij]))")
_WORD = re.compile(
    r"""([+-]?)(?: 0(?P<c>[xb])(?P<c_digits>[0-9a-f_]+?)(?:u?l{0,2}|_?[iu](?:8|16|32|64))
        | (?P<size>\d*)'s?(?P<verilog>[hbd])(?P<verilog_digits>-?[0-9a-f_]+)
        | (?P<length>\d*)[su]?(?P<vhdl>[xb]?)"(?P<vhdl_digits>[0-9a-f_]+)"
        | (?P<base>2|16)\#(?P<base_digits>[0-9a-f_]+)\# )""",
    re.IGNORECASE | re.VERBOSE,
)
_RADICES = {"x": 16, "h": 16, "16": 16, "b": 2, "": 2, "2": 2, "d": 10}


@dataclass(frozen=True)
class _Word:
    """An integer that may be in two's complement: of `bits` if it says so, with digits that span `span` bits."""

    value: int
    span: int
    bits: int | None = None
    is_negated: bool = False


def is_word(cell: str) -> bool:
    """Whether some text is an integer marked as hexadecimal, binary or of some width."""
    return bool(_WORD.fullmatch(cell))


def marked(cell: str, radix: int) -> str:
    """Bare digits, with the mark of their radix."""
    if radix == 10 or not re.fullmatch(r"-?[0-9a-fA-F_]+", cell):
        return cell
    sign, digits = "-" * cell.startswith("-"), cell.lstrip("-")
    return f"{sign}0x{digits}" if radix == 16 else f"{sign}0b{digits}"


def read(cells: Sequence[str], word_bits: int | None, declared_bits: int | None = None) -> Array:
    """Literals as numbers. Words are two's complement: of `word_bits`, else their own width, else `declared_bits`."""
    parsed = []
    for position, cell in enumerate(cells, 1):
        if (item := parse(cell)) is None or not (isinstance(item, _Word) or cmath.isfinite(item)):
            raise SpecificationError(f"value {position}, {cell[:40]!r}, is not a number; mend it.")
        parsed.append(item)
    if not word_bits and not declared_bits:
        refuse_float_bits(cells)
    bits = word_bits or _width([item for item in parsed if isinstance(item, _Word) and not item.bits], declared_bits)
    if word_bits or declared_bits:  # a plain integer then wraps too, as 65535 does in 16 bits
        parsed = [_Word(item, 0) if isinstance(item, int) and item > 0 else item for item in parsed]
    return np.array([_signed(w, word_bits or w.bits or bits) if isinstance(w, _Word) else w for w in parsed])


def refuse_float_bits(cells: Sequence[str]) -> None:
    """Refuse words of which most have the exponent of a likely tap, if taken for floats."""
    nonzero = [cell for cell in cells if cell.strip("0xXuUlL")]
    if 2 * sum(bool(_FLOAT_WORD.fullmatch(cell)) for cell in nonzero) > len(nonzero):
        raise SpecificationError("its words seem to be the bits of floats; save the taps in decimal.")


def read_cells(cells: list[str], radix: int, word_bits: int | None) -> Array:
    """A table's cells, where a leading zero is padding. Binary digits of one length give the width of their words."""
    cells = [marked(cell, radix) for cell in cells]
    lengths = {len(cell) - 2 if cell.startswith("0b") else 0 for cell in cells}
    cells = [re.sub(r"^([-+]?)0+(?=\d+$)", r"\1", cell) for cell in cells]
    return read(cells, word_bits or (max(lengths) if len(lengths) == 1 else None))


def _width(words: list[_Word], declared: int | None) -> int | None:
    """The width of words that do not state their own; None if they are plain values."""
    if not words or any(word.is_negated for word in words):
        return declared
    span, largest = max(word.span for word in words), max(word.value for word in words)
    if declared and not largest.bit_length() == span < declared:
        return declared
    if not declared and largest.bit_length() == span < FLOAT_BITS:
        return span
    raise SpecificationError(f"{largest:#x} may be negative or positive; give its words' true width as word_bits=.")


def _signed(word: _Word, bits: int | None) -> float:
    if word.value.bit_length() > (bits or 1000):
        raise SpecificationError(f"{word.value:#x} does not fit in {bits} bits; give their true width as word_bits=.")
    if word.is_negated:
        return float(-word.value)
    return float(word.value - (1 << bits) if bits and word.value >> (bits - 1) else word.value)


def parse(cell: str) -> _Word | complex | None:
    """The value of some text, if it is one number."""
    try:
        if found := _WORD.fullmatch(cell):
            return _word(found)
        if re.fullmatch(r"[+-]?\d{1,30}", cell):
            return None if re.match(r"[+-]?0\d", cell) else int(cell)  # 010 is octal, or follows a decimal comma
        if found := _REAL.fullmatch(cell):
            return _float(found[1]) / _float(found[2] or "1")
        if found := _COMPLEX.fullmatch(cell):
            return complex(_float(found[1] or "0"), _float(found[2]))
    except (ValueError, ZeroDivisionError):
        pass
    return None


def _float(text: str) -> float:
    return float(text.replace("_", "").lower().replace("d", "e").replace("f", "e"))


def _word(found: re.Match[str]) -> _Word:
    style = next(style for style in ("c", "verilog", "vhdl", "base") if found[f"{style}_digits"])
    radix, digits = _RADICES[found[style].lower()], found[f"{style}_digits"].replace("_", "")
    span, size = len(digits) * (4 if radix == 16 else 1), found["size"] or found["length"]
    bits = int(size) if size else span if style == "vhdl" else None
    value = int(digits, radix)
    return _Word(abs(value), span, bits, (found[1] == "-") != (value < 0))
