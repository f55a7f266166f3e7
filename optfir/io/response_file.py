"""Measured responses from CSV, REW, .frd and microphone calibration text."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from optfir.errors import SpecificationError
from optfir.io import files, numeric_text
from optfir.io.numeric_text import NumericText
from optfir.terms import values
from optfir.terms.measured import MeasuredResponse

MAX_MEGABYTES = 16
LOUDEST_DB = 3000  # past this, a linear magnitude's square overflows
DECIBEL_SUFFIXES = (".frd", ".cal")  # formats that are in dB by definition
_FREQUENCY = re.compile(r"freq|hz\b|^f$", re.IGNORECASE)
_PHASE = re.compile(r"phase|angle|deg|\brad|°", re.IGNORECASE)
_DECIBELS = re.compile(r"(?<![a-z])(db[a-z]{0,3}|spl|decibels?)(?![a-z])", re.IGNORECASE)
_LINEAR = re.compile(r"(?<![a-z])(lin|linear|v/v|ratio)(?![a-z])", re.IGNORECASE)
_MAGNITUDE = re.compile(rf"mag|amp|gain|level|response|raw|{_DECIBELS.pattern}|{_LINEAR.pattern}", re.IGNORECASE)
_CALIBRATION = re.compile(r"sens(itivity)?\b.*\d\s*db|^1000\s*hz\s", re.IGNORECASE)  # miniDSP's and Dayton's


def read_response(
    path: files.PathLike,
    *,
    magnitude: str | None = None,
    columns: Sequence[int] | None = None,
    decimal: str | None = None,
) -> MeasuredResponse:
    """Frequency, magnitude and optional phase from a text file of up to 16 MB.

    It reads CSV, Room EQ Wizard exports, ``.frd`` and microphone calibration files, in any usual
    encoding, delimiter and decimal mark. Frequency is in Hz and phase in degrees, unless their headings
    say kHz, MHz, GHz or radians.

    Parameters
    ----------
    magnitude : "db" or "linear", optional
        Needed if the file does not say which.
    columns : sequence of int, optional
        The columns of frequency, magnitude and, if wanted, phase, counted from 0. Needed if the headings
        leave it open.
    decimal : "." or ",", optional
        Needed if every number could be read with either.
    """
    with files.naming(path):
        table = numeric_text.parse(files.decode(files.read_bytes(path, MAX_MEGABYTES)), 2, decimal)
        indices = _columns(table) if columns is None else _given(columns, table.width)
        whole = " ".join(line for line in table.preamble[-2:] if _FREQUENCY.search(line))
        titles = [table.headings[index] if table.headings else whole for index in indices]
        in_db = _in_decibels(magnitude, titles[1], table.preamble, Path(path).suffix.lower())
        f, size, *phase = table.columns(indices)
        if (bad := np.abs(size) > LOUDEST_DB if in_db else size < 0).any():
            raise SpecificationError(
                f"line {table.lines[bad.argmax()]}: {size[bad.argmax()]:g} cannot be a magnitude "
                f"{'in dB' if in_db else 'that is linear'}; mend it, or check the unit."
            )
        order = np.argsort(f, kind="stable")
        repeated = np.diff(f[order], prepend=np.nan) == 0
        for index in np.flatnonzero(repeated & (np.diff(size[order], prepend=0) != 0))[:1]:
            raise SpecificationError(
                f"lines {table.lines[order[index - 1]]} and {table.lines[order[index]]} give the frequency "
                f"{f[order[index]]:g} different magnitudes; keep one measurement per file."
            )
        order = order[~repeated]
        prefix = re.search(r"(?<![a-z])([kmg])hz", titles[0], re.IGNORECASE)
        f = f * {"k": 1e3, "m": 1e6, "g": 1e9}[prefix[1].lower()] if prefix else f
        if phase and not re.search(r"(?<![a-z])rad(ians?)?(?![a-z/])", titles[2], re.IGNORECASE):
            phase = [np.radians(phase[0])]
        return MeasuredResponse(f[order], (10 ** (size / 20) if in_db else size)[order], *(p[order] for p in phase))


def _given(columns: Sequence[int], width: int) -> list[int]:
    indices = [values.whole(index, "an entry of columns", least=0) for index in np.ravel(columns).tolist()]
    if len(indices) not in (2, 3) or max(indices) >= width:
        raise SpecificationError(f"columns is {columns!r}; give two or three of the columns 0 to {width - 1}.")
    return indices


def _columns(table: NumericText) -> list[int]:
    """Which columns hold what: by their headings, or else by their order."""
    titles = table.headings or []
    phases = [index for index, title in enumerate(titles) if _PHASE.search(title)]
    frequencies = [index for index, title in enumerate(titles) if _FREQUENCY.search(title)]
    if len(frequencies) == 1 and len(phases) < 2:
        rest = [index for index in range(len(titles)) if index not in frequencies + phases]
        sizes = [index for index in rest if _MAGNITUDE.search(titles[index]) or len(rest) == 1]
        if len(sizes) == 1:
            return frequencies + sizes + phases
    elif table.width <= 3:
        return list(range(table.width))
    ragged = [line for line, row in zip(table.lines, table.cells, strict=True) if len(row) == table.width]
    if len(ragged) < len(table.lines) / 2:
        raise SpecificationError(f"line {ragged[0]}: it has more values than most lines; mend it.")
    raise SpecificationError(
        f"it has {table.width} columns{f' ({titles})' if titles else ''}, and which to read is not clear. Give "
        "columns=(frequency, magnitude) or (frequency, magnitude, phase), counted from 0. If commas both "
        "separate the columns and mark decimals, save it with semicolons."
    )


def _in_decibels(stated: str | None, title: str, preamble: list[str], suffix: str) -> bool:
    if stated is not None:
        if not isinstance(stated, str) or stated.lower() not in ("db", "linear"):
            raise SpecificationError(f"magnitude is {stated!r}; give 'db' or 'linear'.")
        return stated.lower() == "db"
    decibels, linear = bool(_DECIBELS.search(title)), bool(_LINEAR.search(title))
    if decibels != linear:
        return decibels
    if not linear and (suffix in DECIBEL_SUFFIXES or any(_CALIBRATION.search(line) for line in preamble)):
        return True
    raise SpecificationError(
        "its header does not say whether the magnitude is in dB or linear; give magnitude='db' or "
        "magnitude='linear', or head the column 'dB' or 'linear'."
    )
