"""Taps from the formats that `export` writes, and from any column or row of numbers."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.io.wavfile

from optfir.errors import SpecificationError
from optfir.io import files, numeric_text
from optfir.io.design_file import load
from optfir.support import values
from optfir.support.values import Array

MAX_MEGABYTES = 16


@dataclass(frozen=True)
class StoredTaps:
    """The numbers in a file, and the power of two that divides them if the file says."""

    numbers: Array
    fraction_bits: int | None = None


def read_taps(path: files.PathLike) -> StoredTaps:
    """The taps in a file of up to 16 MB."""
    suffix = Path(path).suffix.lower()
    if suffix == ".json":
        return StoredTaps(load(path).taps, 0)
    with files.naming(path):
        data = files.read_bytes(path, MAX_MEGABYTES)
        if suffix in (".npy", ".mat", ".wav"):
            return StoredTaps(values.array(_binary(data, suffix), "a tap", allow_complex=True))
        text = files.decode(data)
        if row := re.search(r'^"?taps"?([,;\t])(.*\d.*)', text, re.MULTILINE):
            return StoredTaps(_listed(row[2], row[1]))
        if re.search(r"^\s*radix\s*=", text, re.IGNORECASE | re.MULTILINE):
            return _coe(text)
        code = re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.DOTALL)
        return _c_header(code) if re.search(r"\]\s*=\s*\{", code) else StoredTaps(_table(text))


def _binary(data: bytes, suffix: str) -> Array:
    file = io.BytesIO(data)
    try:
        if suffix == ".npy":
            return np.load(file, allow_pickle=False)
        if suffix == ".wav":
            samples = scipy.io.wavfile.read(file)[1]
            return samples / -float(np.iinfo(samples.dtype).min) if samples.dtype.kind == "i" else samples
        return scipy.io.loadmat(file, variable_names=["taps"], squeeze_me=True)["taps"]
    except Exception as error:  # these readers raise many types on a damaged file
        holds = "a variable named taps" if suffix == ".mat" else "a plain array of numbers"
        raise SpecificationError(f"it is not a {suffix} file that holds {holds} ({type(error).__name__}).") from None


def _listed(text: str, delimiter: str = ",") -> Array:
    cells = [cell for cell in re.split(rf'[{delimiter}\s"]+', text) if cell]
    numbers = []
    for position, cell in enumerate(cells, 1):
        try:
            numbers.append(complex(cell.rstrip("fFL").replace(",", ".").replace("\u2212", "-")))
        except ValueError:
            raise SpecificationError(f"value {position}, {cell[:40]!r}, is not a number; mend it.") from None
    return values.array(numbers, "a tap", allow_complex=True)


def _paired(numbers: Array) -> Array:
    if len(numbers) % 2:
        raise SpecificationError("it has an odd count of real and imaginary parts; export it again.")
    return numbers[0::2] + 1j * numbers[1::2]


def _coe(text: str) -> StoredTaps:
    code = "\n".join(
        line.partition(";")[0] + ";" * (";" in line) for line in text.split("\n") if not line.lstrip().startswith(";")
    )
    body = re.search(r"coefdata\s*=([^;]*)", code, re.IGNORECASE)
    if not body or not re.search(r"radix\s*=\s*10\b", code, re.IGNORECASE):
        raise SpecificationError("only a .coe file with radix=10 and coefdata is read; save it in decimal.")
    numbers, scale = _listed(body[1]), re.search(r"^; fraction bits: (-?\d{1,3})\s*$", text, re.MULTILINE)
    is_complex = re.search(r"^; complex:", text, re.MULTILINE)
    return StoredTaps(_paired(numbers) if is_complex else numbers, int(scale[1]) if scale else None)


def _c_header(code: str) -> StoredTaps:
    body = re.search(r"\]\s*=\s*\{(.*?)\}\s*;", code, re.DOTALL)
    if not body:
        raise SpecificationError("its array has no end; export it again.")
    numbers = _listed(re.sub(r"[{}]", " ", body[1]))
    macros = {
        key: int(value) for key, value in re.findall(r"#define \w+?_(FRACTION_BITS|PADDING) \(?(-?\d{1,3})", code)
    }
    numbers = _paired(numbers) if "{" in body[1] else numbers
    reverse = "arm_math.h" in code
    return StoredTaps(numbers[macros.get("PADDING", 0) :][::-1] if reverse else numbers, macros.get("FRACTION_BITS"))


def _table(text: str) -> Array:
    """One column or row of taps; or columns of an index, the taps, and their imaginary parts."""
    lines = [line.strip() for line in text.split("\n") if re.match(r"\s*[\"(\[]*[-+\u2212.]*\d", line)]
    if any(re.search(r"\dj", line) for line in lines) or (lines and lines[0].startswith("[")):
        return _listed(re.sub(r"[\[\]]", " ", " ".join(lines)))  # as Python and NumPy print them
    table = numeric_text.parse(text, 1)
    try:
        wide = numeric_text.parse(text, 2)
        # A column of 0,25 holds decimal commas, and not pairs of whole numbers.
        decimal_commas = all(re.fullmatch(r"\"?[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?\"?[;\s]*", line) for line in lines)
        table = wide if len(wide.lines) >= len(lines) and (not decimal_commas or wide.headings) else table
    except SpecificationError:
        pass
    columns = table.columns(list(range(table.width)))
    if columns.shape[1] == 1:
        return columns[:, 0]
    if len(columns) > 1 and columns[0, 0] in (0, 1) and np.all(np.diff(columns[0]) == 1):
        columns = columns[1:]
    if len(columns) > 2:
        raise SpecificationError(f"it has {len(columns)} columns; give one column or one row of taps.")
    return columns[0] if len(columns) == 1 else columns[0] + 1j * columns[1]
