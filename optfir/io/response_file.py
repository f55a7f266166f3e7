"""Measured responses from CSV, REW, .frd and microphone calibration text."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from optfir.errors import SpecificationError
from optfir.io import files, numeric_text
from optfir.io.numeric_text import NumericText
from optfir.support import values
from optfir.terms.measured import MeasuredResponse

MAX_MEGABYTES = 16
LOUDEST_DB = 3000  # past this, a linear magnitude's square overflows
DECIBEL_SUFFIXES = (".frd", ".cal")  # formats that are in dB by definition
TO_HERTZ = {"mHz": 1e-3, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad/s": 1 / (2 * np.pi)}
_UNIT = re.compile(r"(?:(?<![a-z])[kmg])?hz(?![a-z])|rad/s", re.IGNORECASE)
_STATED_FREQUENCY = re.compile(r"(?<![a-z])\d[\d.,]*\s*[kmg]?hz", re.IGNORECASE)  # as in "dB re 1 kHz": no unit
_FREQUENCY = re.compile(r"freq|^f$", re.IGNORECASE)
_PHASE = re.compile(r"phase|angle|deg|\brad|°(?![CF])", re.IGNORECASE)
_DECIBELS = re.compile(r"(?<![a-z])(db[a-z]{0,3}|spl|decibels?)(?![a-z])", re.IGNORECASE)
_LINEAR = re.compile(r"(?<![a-z])(lin|linear|v/v|ratio)(?![a-z])", re.IGNORECASE)
_MAGNITUDE = re.compile(rf"mag|(?<!s)amp|gain|level|response|raw|{_DECIBELS.pattern}|{_LINEAR.pattern}", re.IGNORECASE)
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
    say mHz, kHz, MHz, GHz, rad/s or radians.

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
        headings = _headings(table)
        indices = _columns(table, headings) if columns is None else _given(columns, table.width)
        titles = [headings[index] for index in indices] if headings else [_loose_heading(table.preamble)] * len(indices)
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
        if unit := _UNIT.search(titles[0]):
            f = f * TO_HERTZ.get(unit[0], TO_HERTZ[unit[0].lower()])
        if phase and not re.search(r"(?<![a-z])rad(ians?)?(?![a-z/])", titles[2], re.IGNORECASE):
            phase = [np.radians(phase[0])]
        return MeasuredResponse(f[order], (10 ** (size / 20) if in_db else size)[order], *(p[order] for p in phase))


def _given(columns: Sequence[int], width: int) -> list[int]:
    indices = [values.whole(index, "an entry of columns", least=0) for index in np.ravel(columns).tolist()]
    if len(indices) not in (2, 3) or max(indices) >= width:
        raise SpecificationError(f"columns is {columns!r}; give two or three of the columns 0 to {width - 1}.")
    return indices


def _kind(title: str) -> str | None:
    """What a column's heading says that it holds. A unit counts for more than a word."""
    signs = [
        (_DECIBELS, "size"),
        (_UNIT, "frequency"),
        (_PHASE, "phase"),
        (_MAGNITUDE, "size"),
        (_FREQUENCY, "frequency"),
    ]
    return next((kind for pattern, kind in signs if pattern.search(title)), None)


def _headings(table: NumericText) -> list[str]:
    """The columns' headings, unless they are a title that happens to have a word per column."""
    rows = [[_STATED_FREQUENCY.sub("", cell).strip() for cell in row] for row in table.headings]
    if len(rows) == 2 and {"frequency", "size"} <= set(map(_kind, rows[1])):
        rows = rows[1:]  # else they are names, then units
    titles = [" ".join(parts) for parts in zip(*rows, strict=True)]
    kinds = list(map(_kind, titles))
    is_title = any(a.lower().startswith("freq") and b.lower() == "response" for a, b in pairwise(titles))
    if table.may_be_prose and titles and (is_title or (None in kinds and kinds[0] != "frequency")):
        return []
    return titles if any(kinds) else []


def _loose_heading(preamble: list[str]) -> str:
    """What names the columns just above the data without lining up with them, as "Freq (kHz)  SPL (dB)" does."""
    lines = (_STATED_FREQUENCY.sub("", line) for line in preamble[-2:])
    naming = (line for line in lines if _FREQUENCY.search(line) or (_UNIT.search(line) and _MAGNITUDE.search(line)))
    return " ".join(line for line in naming if not line[-1].isdigit())  # not a setting, such as "rate (kHz): 48"


def _columns(table: NumericText, titles: list[str]) -> list[int]:
    """Which columns hold what: by their headings, or with none by their order."""
    if not titles and table.width <= 3:
        return list(range(table.width))
    found: dict[str | None, list[int]] = defaultdict(list)
    for index, title in enumerate(titles):
        found[_kind(title)].append(index)
    frequencies = found["frequency"] or [index for index in found[None] if index == 0]
    sizes = found["size"] or [index for index in found[None] if index not in frequencies]
    if len(frequencies) == len(sizes) == 1 and len(found["phase"]) < 2:
        return frequencies + sizes + found["phase"]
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
