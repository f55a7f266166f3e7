"""Taps in text: a .coe or .mif file, source code, labelled rows, or a table."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import numeric_text
from optfir.io.readers.taps import array_body, literals, matlab, selection, source_code, table
from optfir.io.readers.taps.notation import DATA_LINE
from optfir.io.readers.taps.patterns import symmetry
from optfir.io.readers.taps.selection import Named
from optfir.io.readers.taps.stored import MAX_WORD_BITS, Choices, StoredTaps, not_fir, require_length

_IIR = re.compile(
    r"(?<![a-z])(iir|biquads?|sos|second.order sections?|denominator)(?![a-z])|\bb0\b.*\ba1\b", re.IGNORECASE
)
_FIR = re.compile(r"(?<![a-z])(opt)?fir(?![a-z])", re.IGNORECASE)
_LABELLED_ROW = re.compile(r'"?(?!(?i:nan|inf|null|none|na)\b)([A-Za-z_][\w ]{0,40}?)"? *[,;\t:=]\s*("?[-+(.]*\d.*)')
_COMPLEX_NAME = re.compile(r"c(om|m)?pl(e?x)|(?<![a-z])iq(?![a-z])", re.IGNORECASE)
_INTERLEAVED = re.compile(r"interleaved|\bre(al)?0?, *im(ag)?0?, *re", re.IGNORECASE)
_MACRO = re.compile(r"#define \w+?_(FRACTION_BITS|PADDING) \(?(-?\d{1,3})")
_MIF_RADICES = {"HEX": 16, "BIN": 2, "DEC": 10, "UNS": 10}
_IN_A_NUMBER = np.isin(np.arange(256), list(b"0123456789.eE+-"))
MOST_PER_TAP = 8  # runs of digits: an index, a time and both parts, with decimal commas
MOST_RUNS = 3  # lines to a tap, or runs of digits to a tap along one line: two parts, and some to spare
HEAD = 100_000  # characters in which a file says what it holds


def read(text: str, suffix: str, choices: Choices) -> StoredTaps:
    """The taps in a text file."""
    require_length(_fewest_taps(text))
    text = numeric_text.plain_typography(text)
    head = text[:HEAD]
    if re.search(r"^[ \t]*(memory_initialization_)?radix\s*=", head, re.IGNORECASE | re.MULTILINE):
        return _coe(text, choices)
    if re.search(r"^[ \t]*DATA_RADIX\s*=", head, re.IGNORECASE | re.MULTILINE):
        return _mif(text, choices)
    sign = re.search("Discrete-Time IIR", head) or (not _FIR.search(head) and _IIR.search(head))
    if not sign or choices.picks:
        return _listed_or_tabled(text, suffix, choices)
    with suppress(SpecificationError):  # a passing mention does not outweigh linear phase
        stored = _listed_or_tabled(text, suffix, choices)
        if "Discrete" not in sign[0] and len(stored) > selection.SECTION and symmetry(stored.numbers):
            return stored
    raise not_fir(f"it says {sign[0][:40]!r}")


def _listed_or_tabled(text: str, suffix: str, choices: Choices) -> StoredTaps:
    if not choices.picks and re.search(r"Filter Structure *: *Lattice|\[MWSPT_NSEC\]", text):
        raise SpecificationError("it holds a lattice or IIR or FIR sections, and not taps; export a direct-form FIR.")
    if arrays := source_code.arrays(text, choices.word_bits) or _labelled_rows(text, choices):
        stored = _in_a_header(arrays, text, choices)
    elif choices.array is not None:
        raise SpecificationError(f"it has no array {choices.array!r}, but a table; give columns= or row= instead.")
    else:
        stored = table.read(matlab.in_decimal(text), suffix, choices)
    return replace(stored, warnings=stored.warnings + matlab.doubts(text, len(stored)))


def _fewest_taps(text: str) -> int:
    """A count of the taps that errs on the low side, made before any number is parsed."""
    data = np.frombuffer(f"{text}\n".encode("ascii", "ignore"), np.uint8)
    is_part = _IN_A_NUMBER[data]
    ends = np.flatnonzero(is_part[:-1] & ~is_part[1:])
    per_line = np.diff(np.searchsorted(ends, np.flatnonzero(data == ord("\n"))), prepend=0)
    return max(len(ends) // MOST_PER_TAP, int(max(np.count_nonzero(per_line), per_line.max())) // MOST_RUNS)


def _in_a_header(arrays: list[Named], text: str, choices: Choices) -> StoredTaps:
    """The taps among some arrays, with what the headers of `export`, CMSIS-DSP and MATLAB declare."""
    macros = {key: int(value) for key, value in _MACRO.findall(text)}
    is_interleaved = _INTERLEAVED.search(text)
    is_exported = "#ifndef OPTFIR_" in text
    is_cmsis = re.search(r"^[ \t]*#\s*include\s*.arm_math\.h", text, re.MULTILINE) is not None
    if is_exported and len(arrays) == 1:  # its array is named after the file, which may be called anything
        choices = replace(choices, array=choices.array or arrays[0].name)
    arrays = [
        replace(
            array,
            holds_pairs=array.holds_pairs or is_exported,
            is_reversed=array.is_reversed or is_cmsis,
            may_alternate=not is_exported and bool(_COMPLEX_NAME.search(array.name) or is_interleaved),
            fraction_bits=macros.get("FRACTION_BITS", array.fraction_bits if stated is None else stated),
        )
        for array, stated in zip(arrays, matlab.fraction_bits(text, len(arrays)), strict=True)
    ]
    stored = selection.from_arrays(arrays, choices)
    return replace(stored, numbers=stored.numbers[: len(stored) - macros.get("PADDING", 0) * is_cmsis])


def _labelled_rows(text: str, choices: Choices) -> list[Named]:
    """Lines such as "taps,1,2,1", which GNU Radio writes, or "b: 1 2 1"."""
    is_table = bool(DATA_LINE.search(text))
    found = []
    for number, line in enumerate(map(_LABELLED_ROW.match, text.split("\n")), 1):
        if line and (line[1] == "taps" or not is_table):
            try:
                found.append(Named(line[1], table.listed(line[2], number, choices)))
            except SpecificationError as error:
                found += [Named(line[1], error)] if line[1] == "taps" else []
    return found if any(array.name == "taps" or array.read().size > 1 for array in found) else []


def _coe(text: str, choices: Choices) -> StoredTaps:
    """Xilinx's format: statements that end at a semicolon, after which the line is a comment."""
    lines = (line.partition(";") for line in text.split("\n") if not line.lstrip().startswith(";"))
    code = "\n".join(statement + end for statement, end, _ in lines)
    body = re.search(r"(?i)(coefdata|memory_initialization_vector)\s*=([^;]*)", text if text.count("\n") < 2 else code)
    radix, width = (re.search(rf"{key}\s*=\s*(\d+)", code, re.IGNORECASE) for key in ("radix", "coefficient_width"))
    if not body or not radix or radix[1] not in ("2", "10", "16"):
        raise SpecificationError("a .coe file needs a radix of 2, 10 or 16, and coefdata; export it again.")
    require_length(body[2].count(",") // 2)
    cells = body[2].replace(",", " ").split()
    is_complex = re.search(r"^; complex:", text, re.MULTILINE)
    require_length(len(cells) // (2 if is_complex else 1))
    numbers = literals.read_cells(cells, int(radix[1]), choices.word_bits or (int(width[1]) if width else None))
    if is_complex and len(numbers) % 2:
        raise SpecificationError("it has an odd count of real and imaginary parts; export it again.")
    scale = re.search(r"^; fraction bits: (-?\d{1,3})\s*$", text, re.MULTILINE)
    numbers = numbers[0::2] + 1j * numbers[1::2] if is_complex else numbers
    stored = selection.from_matrix(numbers, choices, f"{body[1]}, in radix {radix[1]}")
    return replace(stored, fraction_bits=int(scale[1]) if scale else None)


def _mif(text: str, choices: Choices) -> StoredTaps:
    """Intel's memory file: settings, then one "address : word;" for each tap."""
    code = re.sub(r"--.*|%[^%]*%", "", text).upper()
    settings, body = dict(re.findall(r"(\w+)\s*=\s*(\w+)", code)), code.partition("BEGIN")[2]
    require_length(body.count(":"))
    entries = re.findall(r"(?<![\w.])([0-9A-F]+)\s*:\s*(-?[0-9A-F]+)\s*;", body)
    radix, addresses = (_MIF_RADICES.get(settings.get(f"{key}_RADIX", "HEX")) for key in ("DATA", "ADDRESS"))
    if not (radix and addresses and settings.get("WIDTH", "").isdecimal()) or not 0 < len(entries) == body.count(":"):
        raise SpecificationError("a .mif file needs a WIDTH, and one word for each address; write the words out.")
    places = literals.read_cells([address for address, _ in entries], addresses, MAX_WORD_BITS)
    cells = array_body.by_index([(int(place), word) for place, (_, word) in zip(places, entries, strict=True)])
    numbers = literals.read_cells(cells, radix, choices.word_bits or int(settings["WIDTH"]))
    return selection.from_matrix(numbers, choices, f"its content, in radix {radix}")
