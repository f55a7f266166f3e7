"""Taps in formats that a library parses: NumPy's, MATLAB's, WAV, JSON and raw floats."""

import io
import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
import scipy.io.wavfile

from optfir.errors import SpecificationError
from optfir.io.readers import headings
from optfir.io.readers.taps import selection
from optfir.io.readers.taps.selection import Named
from optfir.io.readers.taps.stored import Choices, StoredTaps, require_length, scaled
from optfir.support import values

RAW_TYPES = {".dbl": "<f8", ".f64": "<f8", ".f32": "<f4"}
LIKELY_PEAK = (1e-12, 1e12)  # of raw taps; bytes of another type or order give values far outside
SURE_SAMPLE = 50  # random singles, of which one is all but certain to lie past the likely peak
MOST_UNPACKED = 1 << 26  # bytes of one compressed array: 32 complex filters of the longest length
DEEPEST = 8  # levels of structs or objects that are searched for arrays
_RATES = ("fs", "samplerate", "samplingrate", "sr")


def recognises(data: bytes, suffix: str) -> bool:
    """Whether a file is binary. Octave's .mat is text, and so may a file be that is named as raw."""
    if suffix in RAW_TYPES:
        return not data.isascii() or b"\0" in data
    return suffix in (".npy", ".npz", ".wav") or (suffix == ".mat" and not data.startswith(b"#"))


def read(data: bytes, suffix: str, choices: Choices) -> StoredTaps:
    """The taps in a binary file."""
    if suffix in RAW_TYPES:
        return selection.from_matrix(_raw(data, np.dtype(RAW_TYPES[suffix])), choices, "its raw floats")
    try:
        variables = {".wav": _wav, ".mat": _mat}.get(suffix, _numpy)(io.BytesIO(data))
    except SpecificationError:
        raise
    except Exception as error:  # these readers raise many types on a damaged file
        remedy = "save it with -v7" if isinstance(error, NotImplementedError) else "save it again"
        raise SpecificationError(f"it is not a {suffix} of plain arrays ({type(error).__name__}); {remedy}.") from None
    if suffix == ".wav":
        return replace(selection.from_matrix(variables["samples"], choices, "the samples"), fs=variables["fs"])
    return _among(variables, choices)


def read_json(text: str, choices: Choices) -> StoredTaps:
    """The taps in JSON: a list, or an object with lists in it."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise SpecificationError(f"it is not valid JSON ({error}); mend it.") from None
    return _among(data, choices)


def _raw(data: bytes, kind: np.dtype) -> Any:
    taps = np.frombuffer(data, kind, len(data) // kind.itemsize)
    halves = np.unique(np.frombuffer(data, "<f4", len(data) // 4)[::2])  # a double's last digits look like no taps
    are_singles = kind.itemsize == 8 and len(halves) > SURE_SAMPLE and np.abs(halves).max() < LIKELY_PEAK[1]
    if len(data) % kind.itemsize or are_singles or not LIKELY_PEAK[0] < np.abs(taps).max() < LIKELY_PEAK[1]:
        raise SpecificationError(f"it does not hold little-endian floats of {8 * kind.itemsize} bits; save it as .wav.")
    return taps


def _numpy(file: io.BytesIO) -> Any:
    loaded = np.load(file, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    for member in loaded.zip.infolist():
        require_length(member.file_size // 16 if member.file_size > MOST_UNPACKED else 0)
    return dict(loaded)


def _mat(file: io.BytesIO) -> Any:
    shapes = {name: math.prod(shape) for name, shape, _ in scipy.io.whosmat(file)}
    huge = {name: size for name, size in shapes.items() if 16 * size > MOST_UNPACKED}
    wanted = [name for name in shapes if name not in huge] if huge else None
    variables = scipy.io.loadmat(file, variable_names=wanted, simplify_cells=True)
    unread = {name: np.broadcast_to(1.0, size) for name, size in huge.items()}  # stands in, to be refused if chosen
    return {name: value for name, value in variables.items() if not name.startswith("__")} | unread


def _wav(file: io.BytesIO) -> Any:
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        rate, samples = scipy.io.wavfile.read(file)
    if any("EOF" in str(remark.message) for remark in remarks):
        raise SpecificationError("it ends before its last sample; save it again.")
    require_length(len(samples))
    if samples.dtype.kind in "iu":
        half = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / half - (samples.dtype.kind == "u")  # unsigned samples are centred on half their range
    return {"samples": values.array(samples, "a tap"), "fs": float(rate)}


def _among(data: Any, choices: Choices) -> StoredTaps:
    """The taps among variables, with the rate and the scale that stand beside them."""
    arrays = list(_arrays(data, "", DEEPEST))
    if not arrays:
        raise SpecificationError("it holds no array of numbers; save the taps as a plain array.")
    scalars = {a.name.lower().replace("_", ""): float(a.read().real.item()) for a in arrays if a.is_scalar}
    stored = selection.from_arrays(arrays, choices)
    bits = scalars.get("fractionbits")
    has_both = any(array.name == "integers" for array in arrays)  # `export` writes the taps, and their integers
    if bits is not None and (choices.array == "integers" or not has_both):
        stored = scaled(stored, values.whole(bits, "fraction_bits", least=-999))
    return replace(stored, fs=next((scalars[key] for key in _RATES if key in scalars), stored.fs))


def _arrays(data: Any, name: str, depth: int) -> Iterator[Named]:
    """Every array of numbers in nested data, each named by its path."""
    if isinstance(data, np.ndarray) and data.dtype.kind == "O":
        data = data.tolist()
    if isinstance(data, list):
        require_length(len(data))
    if isinstance(data, list) and data and all(isinstance(record, dict) for record in data):
        keys = [key for key in data[0] if all(isinstance(record.get(key), int | float) for record in data)]
        is_table = len(keys) == len(data[0])
        data = {key: [record[key] for record in data] for key in keys} if is_table else dict(enumerate(data))
    elif isinstance(data, dict) and data and list(data) == list(map(str, range(len(data)))):
        data = list(data.values())  # a column, as pandas writes it
    if isinstance(data, list) and len({len(item) for item in data if isinstance(item, list | np.ndarray)}) > 1:
        data = dict(enumerate(data))
    if isinstance(data, dict):
        parts = headings.complex_pair([headings.meaning(str(key)) for key in data]) if len(data) == 2 and name else []
        if parts and np.shape((pair := list(data.values()))[0]) == np.shape(pair[1]):
            yield from _arrays(np.add(pair[parts[0]], np.multiply(1j, pair[parts[1]])), name, 0)
            return
        for key, value in data.items() if depth else ():
            yield from _arrays(value, f"{name}.{key}".lstrip("."), depth - 1)
    elif _has_numbers(data):
        try:
            require_length(max(data.shape, default=0) if isinstance(data, np.ndarray) else 0)
            yield Named(name, values.array(data, "a tap", allow_complex=True))
        except SpecificationError as error:
            if isinstance(data, list) or np.size(data) > 1:
                yield Named(name, error)


def _has_numbers(data: Any) -> bool:
    if isinstance(data, list):
        return any(map(_has_numbers, data))
    return np.asarray(data).dtype.kind in "iufc" or type(data) is int  # an int may be too long for NumPy
