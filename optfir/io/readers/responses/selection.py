"""Which of a sweep's columns are the response, and in what units."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_units, headings
from optfir.io.readers.heading_units import CYCLES_PER_SAMPLE, HERTZ, RADIANS, UNKNOWN_UNIT
from optfir.io.readers.headings import Heading, Role, having
from optfir.io.readers.responses.sweep import Sweep
from optfir.support import values
from optfir.support.values import Array
from optfir.terms.measured import MeasuredResponse

LOUDEST_DB = 3000  # past this, a linear magnitude's square overflows
RIPPLE_DB = 1  # a loss that is negative but for this much was written as a gain
MAGNITUDES = ("db", "linear", "attenuation", "power", "complex")
_SIZES = (Role.MAGNITUDE, Role.LOSS, Role.CHANNEL)
_PARTS = (Role.REAL, Role.IMAGINARY)


@dataclass(frozen=True)
class Units:
    """The arguments of `read_response` that say what the columns hold."""

    magnitude: str | None = None
    frequency_unit: str | None = None
    phase_unit: str | None = None

    def __post_init__(self) -> None:
        options = {"magnitude": MAGNITUDES, "frequency_unit": HERTZ | CYCLES_PER_SAMPLE, "phase_unit": RADIANS}
        for name, spellings in options.items():
            object.__setattr__(self, name, _option(getattr(self, name), name, spellings))


def response_in(sweep: Sweep, columns: Any, units: Units, fs: float) -> tuple[MeasuredResponse, list[str]]:
    """The response, and what was in doubt."""
    units = Units() if sweep.declares else units
    notes: list[str] = []
    indices = _columns(sweep, sweep.default if columns is None else columns, units.magnitude, notes)
    f, *data = sweep.columns(indices)
    of_f, *of_data = (sweep.headings[index] for index in indices)
    f = _real(f, of_f) * _frequency_scale(sweep, of_f, units.frequency_unit, fs)
    if (gain := _complex_gain(data, of_data, units.magnitude)) is not None:
        size, phase = np.abs(gain), [np.angle(gain)]
    else:
        size = _magnitude(_real(data[0], of_data[0]), sweep, of_data[0], units.magnitude, notes)
        phase = [_phase(_real(data[1], of_data[1]), sweep, of_data[1], units.phase_unit)] if data[1:] else []
    order = _rising(f, size, sweep.lines)
    return MeasuredResponse(f[order], size[order], *(angles[order] for angles in phase)), notes


def _option(given: Any, name: str, options: Collection[str]) -> str | None:
    """An argument in its own spelling. Case matters only between mHz and MHz."""
    if given is None or (isinstance(given, str) and given in options):
        return given
    spellings = {option.lower(): option for option in options}
    if not isinstance(given, str) or given.lower() not in spellings:
        raise SpecificationError(f"{name} is {given!r}; give one of {', '.join(map(repr, options))}.")
    return spellings[given.lower()]


def _columns(sweep: Sweep, given: Any, magnitude: str | None, notes: list[str]) -> list[int]:
    """The frequency's column, then the response's one or two."""
    titled = sweep.headings
    if given is None:
        return _by_headings(sweep, magnitude, notes)
    indices = headings.chosen(given, titled)
    given = given[0] if isinstance(given, list | tuple) and len(given) == 1 else given
    if isinstance(given, str) and len(frequencies := having(titled, Role.FREQUENCY)) == 1:
        indices = frequencies + [index for index in indices if index not in frequencies]
        phases = having(titled, Role.PHASE)
        own = [index for index in phases if given.casefold() in titled[index].title.casefold()]
        if len(indices) == 2 and len(own) == 1 and own != indices[1:]:
            indices += own
        elif len(indices) == 2 and phases:
            notes.append(f"no phase was read with {given!r}; columns=(frequency, magnitude, phase) names one.")
    if len(indices) not in (2, 3):
        raise SpecificationError(
            f"columns is {given!r}; give two or three of the columns 0 to {len(titled) - 1}, the frequency's first."
        )
    return indices


def _by_headings(sweep: Sweep, magnitude: str | None, notes: list[str]) -> list[int]:
    titled = sweep.headings
    unknown = having(titled, Role.UNKNOWN, Role.TAPS, Role.INTEGERS, Role.FEEDBACK)
    frequencies = having(titled, Role.FREQUENCY)
    if not frequencies and 0 in unknown and titled[0].title:
        frequencies = [0]
        notes.append(f"the heading {titled[0].title!r} is not understood, and was taken for the frequency's.")
    unknown = [index for index in unknown if index not in frequencies]
    sizes, phases, pair = having(titled, *_SIZES), having(titled, Role.PHASE), headings.complex_pair(titled)
    if len(sizes) <= 1 and pair:
        read = pair
    elif having(titled, *_PARTS) and not sizes:
        read = []
    elif magnitude == "complex" and len(titled) == 3:
        read = [index for index in range(3) if index not in frequencies]
    else:
        sizes = sizes or unknown or having(titled, Role.ASIDE)
        read = sizes + phases if len(sizes) == 1 and len(phases) <= 1 else []
    if len(frequencies) != 1 or not read:
        raise _open_choice(sweep)
    if left_out := [titled[index] for index in unknown if index not in read and (index or titled[0].title)]:
        notes.append(
            f"the heading{'s' * (len(left_out) > 1)} {headings.listed(left_out)} could not be understood, and only "
            f"{headings.listed([titled[index] for index in read])} was read. columns= chooses, with no warning."
        )
    return frequencies + read


def _open_choice(sweep: Sweep) -> SpecificationError:
    titled = sweep.headings
    if sweep.stray_line:
        return SpecificationError(
            f"line {sweep.stray_line}: it has more values than most lines; mend it, or give columns=(0, 1)."
        )
    if sweep.declares:
        return SpecificationError(
            f"it holds {headings.listed(titled[1:], 16)}; say which to read, as in columns={titled[1].title!r}."
        )
    shown = f" ({headings.listed([h for h in titled if h.title])})" if any(h.title for h in titled) else ""
    what = "which channel" if len(having(titled, *_SIZES)) > 1 else "which"
    return SpecificationError(
        f"it has {len(titled)} columns{shown}, and {what} to read is not clear. Give columns=(frequency, magnitude) or "
        "(frequency, magnitude, phase), by heading or counted from 0."
        + " If commas both separate the columns and mark decimals, save it with semicolons."
        * (len(titled) > 3)
    )


def _real(column: Array, heading: Heading) -> Array:
    return values.array(column, f"the column {heading.title!r}" if heading.title else "a column")


def _unit(sweep: Sweep, heading: Heading, role: Role) -> str | None:
    """The unit that the file gives a column, when it is read in this role."""
    return heading.unit if sweep.declares else headings.unit_of(heading.title, role) or sweep.units.get(role)


def _frequency_scale(sweep: Sweep, heading: Heading, given: str | None, fs: float) -> float:
    unit = given or _unit(sweep, heading, Role.FREQUENCY) or "Hz"
    if unit == "normalised" and fs in (1, 2):
        return 1.0
    if unit not in HERTZ | CYCLES_PER_SAMPLE:
        raise SpecificationError(
            f"the unit of {heading.title or 'its frequencies'!r} is not clear; give frequency_unit= one of "
            f"{', '.join(map(repr, HERTZ | CYCLES_PER_SAMPLE))}."
        )
    return HERTZ[unit] if unit in HERTZ else CYCLES_PER_SAMPLE[unit] * fs


def _phase(angles: Array, sweep: Sweep, heading: Heading, given: str | None) -> Array:
    """A column in radians. A lag that is written as positive is a negative phase."""
    unit = given or _unit(sweep, heading, Role.PHASE) or "deg"
    if unit not in RADIANS:
        raise SpecificationError(
            f"the unit of {heading.title!r} is not clear; give phase_unit= one of {', '.join(map(repr, RADIANS))}."
        )
    is_lag = "lag" in heading_units.words_of(heading.title).split() and angles.max() > -angles.min()
    return angles * RADIANS[unit] * (-1 if is_lag else 1)


def _complex_gain(data: list[Array], titled: list[Heading], magnitude: str | None) -> Array | None:
    """The response, if it is a column of complex numbers or a pair of real and imaginary parts."""
    if len(data) == 1 and data[0].imag.any():
        return data[0]
    pair = headings.complex_pair(titled)
    if not pair and magnitude == "complex" and len(data) == 1:
        raise SpecificationError("magnitude='complex' needs two parts; give columns=(frequency, real, imaginary).")
    if not pair and magnitude != "complex":
        return None
    real, imaginary = (_real(data[index], titled[index]) for index in pair or (0, 1))
    return real + 1j * imaginary


def _magnitude(size: Array, sweep: Sweep, heading: Heading, given: str | None, notes: list[str]) -> Array:
    """A column as linear magnitudes."""
    unit = given or _unit(sweep, heading, Role.MAGNITUDE)
    if unit in (None, UNKNOWN_UNIT) or (heading.role is Role.LOSS and unit != "db" and not given):
        raise SpecificationError(
            "its header does not say whether the magnitude is in dB or linear; give magnitude='db' or "
            "magnitude='linear', or head the column 'dB' or 'linear'. For a loss in dB give "
            "magnitude='attenuation', and for real and imaginary parts magnitude='complex'."
        )
    if unit == "db" and heading.role is Role.LOSS:
        if size.max() >= -size.min():
            unit = "attenuation"
        elif not given and size.max() > RIPPLE_DB:
            raise SpecificationError(
                f"{heading.title!r} is mostly negative, so it may be a gain; give magnitude='db' if it is, and "
                "magnitude='attenuation' if it is a loss."
            )
        elif not given:
            notes.append(f"{heading.title!r} is negative, so it was read as a gain; magnitude='db' confirms it.")
    in_db = unit in ("db", "attenuation")
    if (bad := np.abs(size) > LOUDEST_DB if in_db else size < 0).any():
        raise SpecificationError(
            f"line {sweep.lines[bad.argmax()]}: {size[bad.argmax()]:g} cannot be a magnitude "
            f"{'in dB' if in_db else 'that is linear'}; mend it, or check the unit."
        )
    if in_db:
        return 10 ** (size / (20 if unit == "db" else -20))
    return (
        np.sqrt(size) if unit == "power" or (not sweep.declares and heading_units.is_squared(heading.title)) else size
    )


def _rising(f: Array, size: Array, lines: list[int]) -> Array:
    """The points in order of frequency, each frequency once."""
    order = np.argsort(f, kind="stable")
    repeated = np.diff(f[order], prepend=np.nan) == 0
    for index in np.flatnonzero(repeated & (np.diff(size[order], prepend=0) != 0))[:1]:
        raise SpecificationError(
            f"lines {lines[order[index - 1]]} and {lines[order[index]]} give the frequency "
            f"{f[order[index]]:g} different magnitudes; keep one measurement per file."
        )
    return order[~repeated]
