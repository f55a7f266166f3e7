"""Designs and cascades as versioned JSON."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from optfir.cascade import Cascade, Stage
from optfir.design import Design, JointDesign
from optfir.errors import SpecificationError
from optfir.io import files, schema
from optfir.report.distortion import Resampling
from optfir.report.records import FixedPoint, Trace, Trial
from optfir.report.rows import Report, Row
from optfir.support import values

FORMAT = "optfir design"
CASCADE_FORMAT = f"{FORMAT} in stages"
VERSION = 2  # adds expressions, ForAll, resamplers and chains of integers; what needs none is still written as 1
MAX_MEGABYTES = 256


def require_design(design: Any) -> Design | Cascade:
    """Refuse anything but a design or a cascade, such as arguments given the wrong way round."""
    if not isinstance(design, Design | Cascade):
        raise SpecificationError(
            f"design is a {type(design).__name__}; give a Design or a whole Cascade first, then the path."
        )
    return design


def to_json(design: Design | Cascade) -> bytes:
    """The saved form of a design or a cascade."""
    data = cascade_data(design) if isinstance(design, Cascade) else _design_data(design)
    text = json.dumps(strict(data, lambda number: {"float": str(number)}), indent=1, allow_nan=False).encode()
    if len(text) >= MAX_MEGABYTES * files.MEGABYTE:
        raise SpecificationError(f"the design would take over {MAX_MEGABYTES} MB, too much to load; export its taps.")
    return text + b"\n"


def cascade_data(cascade: Cascade) -> dict[str, Any]:
    """A cascade as plain data."""
    writer = schema.Writer(cascade.fs)
    problem = writer.data(cascade.problem)
    is_first = writer.version == 1 and not cascade.resampling and not any(one.fixed_point for one in cascade.stages)
    later = ("up", "down", "fixed_point") if is_first else ()
    stages = [asdict(stage) | {"taps": stage.taps.tolist()} for stage in cascade.stages]
    return {
        "format": CASCADE_FORMAT,
        "version": 1 if is_first else VERSION,
        "stages": [{key: value for key, value in stage.items() if key not in later} for stage in stages],
        "interpolates": cascade.interpolates,
        "single_cost": cascade.single_cost,
        "single_is_estimate": cascade.single_is_estimate,
        "problem": problem,
        "report": _report_data(cascade.report),
    } | ({"resampling": asdict(cascade.resampling)} if cascade.resampling else {})


def _design_data(design: Design) -> dict[str, Any]:
    writer = schema.Writer(design.fs, design.problem._filters)
    problem, is_several = writer.data(design.problem), isinstance(design, JointDesign)
    return {
        "format": FORMAT,
        "version": writer.version if all(row.parameter is None for row in design.report.rows) else VERSION,
        "taps": writer.data(tuple(design._parts.values()) if is_several else design.taps),
        **({"filters": list(map(writer.leaf, writer.leaves))} if writer.leaves else {}),
        "problem": problem,
        "report": _report_data(design.report),
        "trace": design.trace and asdict(design.trace),
        "fixed_point": design.fixed_point and asdict(design.fixed_point),
    }


def _report_data(report: Report) -> dict[str, Any]:
    data = asdict(report)
    for row in (row for row in data["rows"] if row["parameter"] is None):
        del row["parameter"]  # version 1 has no such field
    return data


def strict(data: Any, stand_in: Any) -> Any:
    """Data fit for strict JSON: NumPy's scalars as Python's, and `stand_in(number)` for an infinity."""
    if isinstance(data, dict):
        return {key: strict(value, stand_in) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [strict(value, stand_in) for value in data]
    data = data.item() if isinstance(data, np.generic) else data
    return stand_in(data) if isinstance(data, float) and not math.isfinite(data) else data


def save(design: Design | Cascade, path: files.PathLike) -> None:
    """Write a design or a cascade as JSON: its taps bit for bit, its problem and its report.

    A Python function in a term is recorded by name, never pickled.
    """
    files.write_atomically(path, to_json(require_design(design)))


def load(path: files.PathLike) -> Any:
    """Read the `Design` or the `Cascade` that `save` wrote, of up to 256 MB. Nothing in the file is run.

    The report is the one that was saved; ``design.problem.check(design)`` makes a fresh one. If a
    term held a Python function, the design opens all the same, but cannot be solved or checked again until
    that term is put back.
    """
    with files.naming(path):
        text = files.decode(files.read_bytes(path, MAX_MEGABYTES))
        try:
            data = json.loads(text, object_hook=lambda item: float(item["float"]) if list(item) == ["float"] else item)
        except (ValueError, TypeError, RecursionError) as error:
            raise SpecificationError(f"it is not valid JSON ({error}); give a file that save() wrote.") from None
        if not isinstance(data, dict) or data.get("format") not in (FORMAT, CASCADE_FORMAT):
            raise SpecificationError("it is not a saved design; give a file that save() wrote.")
        if data.get("version") not in range(1, VERSION + 1):
            raise SpecificationError(
                f"its version is {data.get('version')!r}, and this optfir reads up to {VERSION}; upgrade optfir."
            )
        files.require_legible(data if "\ufffd" in text else None)
        try:
            design = _design(data) if data["format"] == FORMAT else _cascade(data)
            str(design)  # shows any value of the wrong type now, and not on first use
        except SpecificationError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise SpecificationError(f"it is damaged ({type(error).__name__}: {error}); save it again.") from None
        return design


def _design(data: dict[str, Any]) -> Design:
    problem = schema.Reader(None).problem(data["problem"], data.get("filters", ()))
    lengths, trace, word = problem._lengths(problem.numtaps), data.get("trace"), data.get("fixed_point")
    parts = [_taps(*pair) for pair in zip(data["taps"] if len(lengths) > 1 else [data["taps"]], lengths, strict=True)]
    records = (
        _record(Report, data["report"], rows=Row),
        _record(Trace, trace, trials=Trial) if trace else None,
        FixedPoint(**word) if word else None,
    )
    if len(parts) > 1:
        return JointDesign(problem, *records, _taps=np.concatenate(parts))
    return Design(parts[0], problem, *records)


def _taps(data: Any, numtaps: int) -> values.Array:
    taps = schema.complex_of(data, "taps") if isinstance(data, dict) else values.array(data, "taps").copy()
    if taps.shape != (numtaps,):
        raise SpecificationError(f"it has {taps.size} taps for a problem of {numtaps}; save it again.")
    return taps


def _cascade(data: dict[str, Any]) -> Cascade:
    def stage(fields: dict[str, Any]) -> Stage:
        word = fields.get("fixed_point")
        return replace(Stage(**fields), fixed_point=FixedPoint(**word) if word else None)

    return Cascade(
        tuple(map(stage, data["stages"])),
        schema.Reader(None).problem(data["problem"]),
        _record(Report, data["report"], rows=Row),
        values.flag(data["interpolates"], "interpolates"),
        values.real(data["single_cost"], "single_cost"),
        values.flag(data["single_is_estimate"], "single_is_estimate"),
        Resampling(**data["resampling"]) if "resampling" in data else None,
    )


def _record(cls: Any, data: dict[str, Any], **nested: Any) -> Any:
    fields = {key: tuple(value) if isinstance(value, list) else value for key, value in data.items()}
    return cls(**fields | {key: tuple(_record(inner, item) for item in data[key]) for key, inner in nested.items()})
