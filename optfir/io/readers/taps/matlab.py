"""What MATLAB's filter designer says above the coefficients that it exports to .fcf, C and HDL files."""

import re
import struct

from optfir.errors import SpecificationError

_WORD_FORMAT = re.compile(r"(?:Numerator|Polyphase ?Matrix|分子) *: *[su](\d{1,2}), ?(-?\d{1,3})\b")  # as in s16,15
_RADIX = re.compile(r"Coefficient Format *: *(Hex|Bin)")
_FLOATS = {32: ">f", 64: ">d"}


def fraction_bits(text: str, count: int) -> list[int | None]:
    """The stated scale of each of some arrays. It does not hold for words that were cut to fit another type."""
    is_cut = "were truncated" in text
    types = set(re.findall(r"int(\d+)_[tT]", text))
    scales = [None if is_cut and bits not in types else int(point) for bits, point in _WORD_FORMAT.findall(text)]
    return scales if len(scales) == count else [scales[0] if len(set(scales)) == 1 else None] * count


def in_decimal(text: str) -> str:
    """An .fcf file with its hexadecimal or binary words, in fixed point or the bits of floats, as their values."""
    if not (named := _RADIX.search(text)):
        return text
    radix, digit_bits = (16, 4) if named[1] == "Hex" else (2, 1)
    stated = _WORD_FORMAT.search(text)

    def value(line: re.Match[str]) -> str:
        word, span = int(line[1], radix), len(line[1]) * digit_bits
        if not stated and span in _FLOATS:
            return repr(struct.unpack(_FLOATS[span], word.to_bytes(span // 8))[0])
        if not stated or word >> (bits := int(stated[1])):
            raise SpecificationError(f"{line[1]} is no word of a stated format; export the coefficients in decimal.")
        is_negative = word << 1 >> bits and not re.search(r": *u", stated[0])
        return repr((word - (1 << bits if is_negative else 0)) / 2 ** int(stated[2]))

    return re.sub(rf'(?m)^[ \t"]*([{"0-9a-fA-F" if radix == 16 else "01"}]{{1,64}})[ \t",;]*$', value, text)


def doubts(text: str, count: int) -> tuple[str, ...]:
    """A warning if the stated length is another, as when HDL code holds half of a symmetric filter."""
    stated = set(re.findall(r"Filter Length *: *(\d+)", text)) or {str(count)}
    return () if str(count) in stated else (f"it states a length of {min(stated)}, but {count} taps were read.",)
