"""Taps from the formats that `export` writes, and from other tools' tables, arrays and source code."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from optfir.io import design_file, files
from optfir.io.readers.taps import binary, text
from optfir.io.readers.taps.stored import Choices, StoredTaps, require_length
from optfir.support import values
from optfir.support.notices import warn

MAX_MEGABYTES = 16
DESIGN_MARK_BYTES = 400  # a saved design names its format in its first line, in any encoding


def read_taps(
    path: files.PathLike,
    *,
    array: str | None = None,
    columns: int | str | Sequence[int | str] | None = None,
    row: int | str | None = None,
    decimal: str | None = None,
    radix: int | None = None,
    word_bits: int | None = None,
) -> StoredTaps:
    """The taps in a file of up to 16 MB. Nothing in it is run.

    It reads whatever `export` writes; columns, rows and tables of numbers; arrays in source code, from C to
    VHDL; and .coe, .fcf, .npy, .npz, .mat, .wav, .json and raw .dbl files. What the file leaves open is refused,
    with the argument that settles it. So is an IIR filter.

    Parameters
    ----------
    array : str, optional
        The name of the array or variable to read.
    columns : int or str, or a pair of them, optional
        The column or channel to read, by heading or counted from 0. A pair gives the real and imaginary parts.
    row : int or "all", optional
        The row of a matrix to read, counted from 0. "all" reads the rows end to end.
    decimal : "." or ",", optional
        Needed if a line such as ``1,25`` could be one number or two.
    radix : 2, 10 or 16, optional
        Of bare digits in a column or row.
    word_bits : int, optional
        The width of two's complement words, if the file does not give it.

    Returns
    -------
    StoredTaps
        ``numpy.asarray`` of it gives the taps, and ``str`` says what was read. It has the file's own
        ``numbers``, their ``source``, and ``fraction_bits`` and ``fs`` if the file states them. Integers of no
        stated scale stay integers.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".json" and array is None and _is_design(path):
        design = design_file.load(path)
        return StoredTaps(design.taps, "the saved design", 0, design._rate)
    with files.naming(path):
        choices, data = Choices(array, columns, row, decimal, radix, word_bits), files.read_bytes(path, MAX_MEGABYTES)
        if binary.recognises(data, suffix):
            stored = binary.read(data, suffix, choices)
        elif suffix == ".json":
            stored = binary.read_json(files.decode(data), choices)
        else:
            stored = text.read(files.decode(data), suffix, choices)
        require_length(len(stored))
        stored = replace(stored, numbers=values.array(stored.numbers, "a tap", allow_complex=True))
    warn(*(f"{Path(path).name}: {doubt}" for doubt in stored.warnings))
    return stored


def _is_design(path: files.PathLike) -> bool:
    with open(path, "rb") as file:
        return bool(re.search(design_file.FORMAT.encode(), file.read(DESIGN_MARK_BYTES).replace(b"\0", b"")))
