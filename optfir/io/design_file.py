"""Designs and cascades as versioned JSON."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from optfir.cascade import Cascade, Stage
from optfir.design import Design
from optfir.errors import SpecificationError
from optfir.io import files, schema
from optfir.report.distortion import Resampling
from optfir.report.records import FixedPoint, Trace, Trial
from optfir.report.rows import Report, Row
from optfir.support import values

FORMAT, VERSION = "optfir design", 1
CASCADE_FORMAT = f"{FORMAT} in stages"
CASCADE_VERSION = 2  # adds resamplers and integer taps; a chain that has neither is still written as version 1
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
    is_first = not cascade.resampling and not any(stage.fixed_point for stage in cascade.stages)
    later = ("up", "down", "fixed_point") if is_first else ()
    stages = [asdict(stage) | {"taps": stage.taps.tolist()} for stage in cascade.stages]
    return {
        "format": CASCADE_FORMAT,
        "version": VERSION if is_first else CASCADE_VERSION,
        "stages": [{key: value for key, value in stage.items() if key not in later} for stage in stages],
        "interpolates": cascade.interpolates,
        "single_cost": cascade.single_cost,
        "single_is_estimate": cascade.single_is_estimate,
        "problem": schema.to_data(cascade.problem, cascade.fs),
        "report": asdict(cascade.report),
    } | ({"resampling": asdict(cascade.resampling)} if cascade.resampling else {})


def _design_data(design: Design) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "taps": schema.to_data(design.taps, design.fs),
        "problem": schema.to_data(design.problem, design.fs),
        "report": asdict(design.report),
        "trace": design.trace and asdict(design.trace),
        "fixed_point": design.fixed_point and asdict(design.fixed_point),
    }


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

    The report is the one that was saved; ``design.problem.check(design.taps)`` makes a fresh one. If a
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
        newest = VERSION if data["format"] == FORMAT else CASCADE_VERSION
        if data.get("version") not in range(1, newest + 1):
            raise SpecificationError(
                f"its version is {data.get('version')!r}, and this optfir reads up to {newest}; upgrade optfir."
            )
        files.require_legible(data if "\ufffd" in text else None)
        try:
            design = _design(data) if data["format"] == FORMAT else _cascade(data)
            str(design)  # shows any value of the wrong type now, and not on first use
        except SpecificationError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise SpecificationError(f"it is damaged ({type(error).__name__}: {error}); save it again.") from None
        return design


def _design(data: dict[str, Any]) -> Design:
    given, trace, fixed_point = data["taps"], data.get("trace"), data.get("fixed_point")
    taps = schema.complex_of(given, "taps") if isinstance(given, dict) else values.array(given, "taps").copy()
    problem = schema.Reader(None).problem(data["problem"])
    if taps.shape != (problem.numtaps,):
        raise SpecificationError(f"it has {taps.size} taps for a problem of {problem.numtaps}; save it again.")
    return Design(
        taps,
        problem,
        _record(Report, data["report"], rows=Row),
        _record(Trace, trace, trials=Trial) if trace else None,
        FixedPoint(**fixed_point) if fixed_point else None,
    )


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
    return cls(**fields | {key: tuple(inner(**item) for item in data[key]) for key, inner in nested.items()})
