"""Taps in the formats of other tools."""

import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.io.wavfile

from optfir.cascade import Cascade
from optfir.design import Design, JointDesign
from optfir.errors import SpecificationError
from optfir.io import c_headers, files
from optfir.io.design_file import require_design, to_json
from optfir.support.values import Array

SUFFIXES = {f".{name}": name for name in ("csv", "npy", "mat", "wav", "coe", "json")} | {".txt": "csv", ".h": "c"}
REAL_ONLY = ("wav", "cmsis", "intel")
LONGEST_NAME = 40  # characters of a filter's name that go into its file's


def export(design: Design | Cascade, path: files.PathLike, format: str | None = None) -> None:
    """Write a design's taps for another tool. The file is replaced whole, or not at all.

    A cascade gets one file a stage: ``chain.csv`` stands for ``chain_1of2.csv`` and ``chain_2of2.csv``.
    Several filters get one each, in the order in which they were made, and by name if they have one:
    ``chain_low.csv``. As "json", either is one file.

    Parameters
    ----------
    format : str, optional
        One of "csv", "npy", "mat", "wav", "c", "cmsis", "coe", "intel", "gnuradio" and "json" (as `save`).
        By default the path's suffix decides. After `quantize`, "c", "cmsis", "coe" and "intel" hold the
        integers, and the others the taps' exact values. After a prefilter, the file holds the designed filter
        alone, and any rate in it is that filter's own: fs/decimation.
    """
    require_design(design)
    format = format_of(path, format)
    files_of = _files(design, path, format)
    if format in REAL_ONLY and any(np.iscomplexobj(one.taps) for one in files_of.values()):
        raise SpecificationError(f"the {format} format has no complex taps; use csv, npy, mat, c, coe or gnuradio.")
    writers = [WRITERS[format]] * len(files_of)
    if isinstance(design, Cascade) and format in ("c", "cmsis"):
        writers = [partial(WRITERS[format], place=place) for place in c_headers.places(design)]
    contents = {name: write(one, Path(name).stem) for write, (name, one) in zip(writers, files_of.items(), strict=True)}
    for name, data in contents.items():
        files.write_atomically(name, data)


def _files(design: Design | Cascade, path: files.PathLike, format: str) -> dict[files.PathLike, Any]:
    """What goes into which file."""
    if not isinstance(design, Cascade | JointDesign) or format == "json":
        return {path: design}
    if isinstance(design, Cascade):
        kind, each, names = "a cascade needs one a stage", list(design._stage_designs()), [""] * len(design.stages)
    else:
        filters = design.problem._filters
        kind, each, names = "each filter needs one", [design[one] for one in filters], [o.name or "" for o in filters]
    if (path := Path(path)).exists() and not path.is_file():
        raise SpecificationError(f"{path} is not a plain file, and {kind}; give a file's name.")
    return {path.with_stem(f"{path.stem}_{ending}"): one for ending, one in zip(_endings(names), each, strict=True)}


def _endings(names: list[str]) -> list[str]:
    """Users' names, fit for files and for C, and distinct in any case of letters. A number stands in for none."""
    safe = ["_".join(re.findall("[A-Za-z0-9]+", name[:LONGEST_NAME])) for name in names]
    pairs = [(f"{number}of{len(names)}", name) for number, name in enumerate(safe, 1)]
    endings = [name or number for number, name in pairs]
    is_distinct = len({ending.lower() for ending in endings}) == len(endings)
    return endings if is_distinct else ["_".join(filter(None, pair)) for pair in pairs]


def format_of(path: files.PathLike, format: str | None) -> str:
    """The format asked for, or the one that the path's suffix stands for."""
    chosen = SUFFIXES.get(Path(path).suffix.lower()) if format is None else str(format).lower().lstrip(".")
    if chosen not in WRITERS:
        problem = f"the suffix of {Path(path).name!r} names no format" if format is None else f"format is {format!r}"
        raise SpecificationError(f"{problem}; give a format from {', '.join(WRITERS)}.")
    return chosen


def _parts(taps: Array) -> Array:
    """One row per tap: its value, or its real and imaginary parts."""
    return np.column_stack([taps.real, taps.imag] if np.iscomplexobj(taps) else [taps])


def _hardware_numbers(design: Design) -> list[str]:
    """The integers if there are any, and otherwise plain decimals; complex parts are interleaved."""
    if design.integers is not None:
        return [str(number) for number in design.integers.ravel()]
    return [np.format_float_positional(number, trim="0") for number in _parts(design.taps).ravel()]


def _csv(design: Design, stem: str) -> bytes:
    return "".join(",".join(map(repr, row)) + "\n" for row in _parts(design.taps).tolist()).encode()


def _captured(write: Callable[[io.BytesIO], object]) -> bytes:
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def _npy(design: Design, stem: str) -> bytes:
    return _captured(lambda file: np.save(file, design.taps, allow_pickle=False))


def _mat(design: Design, stem: str) -> bytes:
    variables = {"taps": design.taps, "fs": design._rate, "name": str(design.problem.name or "")}
    if design.fixed_point:
        variables |= {"integers": design.integers, "fraction_bits": design.fixed_point.fraction_bits}
    return _captured(lambda file: scipy.io.savemat(file, variables))


def _wav(design: Design, stem: str) -> bytes:
    if not design._rate.is_integer() or design._rate >= 2**30:
        raise SpecificationError(
            f"WAV needs a whole sampling rate under 2^30, and the taps run at {design._rate:g}; use csv or npy."
        )
    return _captured(lambda file: scipy.io.wavfile.write(file, int(design._rate), design.taps.astype(np.float32)))


def _coe(design: Design, stem: str) -> bytes:
    remarks = [re.sub(r"[^ -~]|[;=]", " ", design.report.title)]
    remarks += ["complex: real and imaginary parts alternate"] if np.iscomplexobj(design.taps) else []
    remarks += [f"fraction bits: {design.fixed_point.fraction_bits}"] if design.fixed_point else []
    remarks += [] if design.ok else [c_headers.NOT_OK]
    head = f"; optfir: {remarks[0]}\n" + "".join(f"; {remark}\n" for remark in remarks[1:])
    return (head + "radix=10;\ncoefdata=\n" + ",\n".join(_hardware_numbers(design)) + ";\n").encode()


def _intel(design: Design, stem: str) -> bytes:
    return (", ".join(_hardware_numbers(design)) + "\n").encode()  # a second line would be a second bank


def _gnuradio(design: Design, stem: str) -> bytes:
    # Its loader knows complex taps by two digits before the j, which the exponent supplies.
    complex_taps = np.iscomplexobj(design.taps)
    numbers = (f"({t.real:.16e}{t.imag:+.16e}j)" if complex_taps else repr(t) for t in design.taps.tolist())
    return f"taps,{','.join(numbers)}\n".encode()


WRITERS: dict[str, Callable[..., bytes]] = {
    "csv": _csv,
    "npy": _npy,
    "mat": _mat,
    "wav": _wav,
    "c": c_headers.plain,
    "cmsis": c_headers.cmsis,
    "coe": _coe,
    "intel": _intel,
    "gnuradio": _gnuradio,
    "json": lambda design, stem: to_json(design),
}
