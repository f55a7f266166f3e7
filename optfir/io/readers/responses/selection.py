"""Which of a sweep's columns are the response, and in what units."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_units, headings
from optfir.io.readers.heading_units import CYCLES_PER_SAMPLE, HERTZ, RADIANS, UNKNOWN_UNIT, WRAPPED
from optfir.io.readers.headings import Heading, Role, having
from optfir.io.readers.responses.sweep import Sweep
from optfir.support import values
from optfir.support.values import Array
from optfir.terms.measured import MeasuredResponse

LOUDEST_DB = 3000  # past this, a linear magnitude's square overflows
HALF_TURN = 3.142  # π, as it may be rounded
RIPPLE_DB = 1  # a loss that is negative but for this much was written as a gain
MAGNITUDES = ("db", "linear", "attenuation", "power", "complex")
OPTIONS = {"magnitude": MAGNITUDES, "frequency_unit": (*HERTZ, *CYCLES_PER_SAMPLE), "phase_unit": tuple(RADIANS)}
_SIZES = (Role.MAGNITUDE, Role.LOSS, Role.CHANNEL)


def response_in(
    sweep: Sweep, columns: Any, magnitude: str | None, frequency_unit: str | None, phase_unit: str | None, fs: float
) -> tuple[MeasuredResponse, list[str]]:
    """The response, and what was in doubt. The arguments are those of `read_response`."""
    given = list(map(_option, OPTIONS, (magnitude, frequency_unit, phase_unit)))
    magnitude, frequency_unit, phase_unit = (None, None, None) if sweep.declares else given
    notes: list[str] = []
    indices = _columns(sweep, sweep.default if columns is None else columns, magnitude, notes)
    f, *data = sweep.columns(indices)
    of_f, *of_data = (sweep.headings[index] for index in indices)
    f = _real(f, of_f) * _frequency_scale(sweep, of_f, frequency_unit, fs)
    if (gain := _complex_gain(data, of_data, magnitude)) is not None:
        size, phase = np.abs(gain), [np.angle(gain)]
    else:
        size = _magnitude(_real(data[0], of_data[0]), sweep, of_data[0], magnitude, notes)
        phase = [_phase(_real(data[1], of_data[1]), sweep, of_data[1], phase_unit, notes)] if data[1:] else []
    order = _rising(f, size, sweep.lines)
    return MeasuredResponse(f[order], size[order], *(angles[order] for angles in phase)), notes


def _option(name: str, given: Any, cause: str = "") -> Any:
    """An argument, or the file's unit in its place, in its own spelling. Case matters only between mHz and MHz."""
    spellings = {option.lower(): option for option in OPTIONS[name]}
    if given is not None and not (isinstance(given, str) and given.lower() in spellings):
        cause = cause or f"{name} is {given!r}"
        raise SpecificationError(f"{cause}; give {name}= one of {', '.join(map(repr, OPTIONS[name]))}.")
    return given if given is None or given in OPTIONS[name] else spellings[given.lower()]


def _columns(sweep: Sweep, given: Any, magnitude: str | None, notes: list[str]) -> list[int]:
    """The frequency's column, then the response's one or two."""
    titled = sweep.headings
    given = given[0] if isinstance(given, list | tuple) and len(given) == 1 else given
    if given is None or isinstance(given, str):
        among = range(len(titled)) if given is None else _channel(given, titled)
        indices = _by_headings(sweep, among, magnitude, notes)
        if given and len(indices) == 2 and having(titled, Role.PHASE):
            notes.append(f"no phase was read with {given!r}; columns=(frequency, magnitude, phase) names one.")
    elif len(indices := headings.chosen(given, titled)) not in (2, 3):
        raise SpecificationError(f"columns is {given!r}; give two or three columns, the frequency's first.")
    return indices


def _channel(name: str, titled: list[Heading]) -> list[int]:
    """The columns with this heading, and their phase; or else those that have the name among their words."""
    words = re.compile(rf"(?<![^\W_]){re.escape(name.strip())}(?![^\W_])", re.IGNORECASE)
    holding = [index for index, heading in enumerate(titled) if name.strip() and words.search(heading.title)]
    exact = headings.titled_as(name, titled)
    phases = [index for index in holding if titled[index].role is Role.PHASE]
    return (exact + phases if len(exact) == len(phases) == 1 else exact) or holding or headings.chosen(name, titled)


def _by_headings(sweep: Sweep, among: Sequence[int], magnitude: str | None, notes: list[str]) -> list[int]:
    """What to read among some columns. The frequency's may be shared with others, or stand once for each."""
    own = set(among)
    titled = [heading if index in own else Heading("", Role.REMARK) for index, heading in enumerate(sweep.headings)]
    unknown = having(titled, Role.UNKNOWN, Role.TAPS, Role.INTEGERS, Role.FEEDBACK)
    frequencies = having(titled, Role.FREQUENCY) or having(sweep.headings, Role.FREQUENCY)
    if not frequencies and 0 in unknown and titled[0].title:
        frequencies = [0]
        notes.append(f"the heading {titled[0].title!r} is not understood, and was taken for the frequency's.")
    unknown = [index for index in unknown if index not in frequencies]
    sizes, phases, pair = having(titled, *_SIZES), having(titled, Role.PHASE), headings.complex_pair(titled)
    if len(sizes) <= 1 and pair:
        read = pair
    elif having(titled, Role.REAL, Role.IMAGINARY) and not sizes:
        read = []
    elif magnitude == "complex" and len(titled) == 3:
        read = [index for index in range(3) if index not in frequencies]
    else:
        sizes = sizes or unknown or having(titled, Role.ASIDE)
        read = sizes + phases if len(sizes) == 1 and len(phases) <= 1 else []
    if not frequencies or not read or (frequencies[1:] and np.ptp(sweep.columns(frequencies).real, axis=0).any()):
        raise _open_choice(sweep)
    if left_out := [titled[index] for index in unknown if index not in read and (index or titled[0].title)]:
        notes.append(f"{headings.listed(left_out)} could not be understood, and was left out; columns= chooses.")
    return frequencies[:1] + read


def _open_choice(sweep: Sweep) -> SpecificationError:
    titled = sweep.headings
    if sweep.stray_line:
        return SpecificationError(f"line {sweep.stray_line}: it has more values than most lines; mend it.")
    shown = f" ({headings.listed([h for h in titled if h.title], 16)})" if any(h.title for h in titled) else ""
    remedy = "Give columns=(frequency, magnitude) or (frequency, magnitude, phase), by heading or counted from 0."
    if sweep.declares:
        remedy = f"Name a trace, as in columns={titled[1].title!r}."
    elif len(having(titled, *_SIZES, Role.REAL)) > 1:
        remedy += " A channel's name alone will do too."
    elif len(titled) > 3:
        remedy += " If commas both separate the columns and mark decimals, save it with semicolons."
    return SpecificationError(f"it has {len(titled)} columns{shown}, and which to read is not clear. {remedy}")


def _real(column: Array, heading: Heading) -> Array:
    return values.array(column, f"the column {heading.title!r}" if heading.title else "a column")


def _unit(sweep: Sweep, heading: Heading, role: Role) -> str | None:
    """The unit that the file gives a column, when it is read in this role."""
    own = heading.unit if sweep.declares or heading.role is role else headings.unit_of(heading.title, role)
    return own or sweep.units.get(role)


def _frequency_scale(sweep: Sweep, heading: Heading, given: str | None, fs: float) -> float:
    unit = given or _unit(sweep, heading, Role.FREQUENCY) or "Hz"
    if unit == "normalised" and fs in (1, 2):
        return 1.0
    unit = _option("frequency_unit", unit, f"the unit of {heading.title or 'its frequencies'!r} is not clear")
    return HERTZ[unit] if unit in HERTZ else CYCLES_PER_SAMPLE[unit] * fs


def _phase(angles: Array, sweep: Sweep, heading: Heading, given: str | None, notes: list[str]) -> Array:
    """A column in radians. A lag that is written as positive is a negative phase."""
    unit, may_be_radians = given or _unit(sweep, heading, Role.PHASE), 0 < np.abs(angles).max() <= HALF_TURN
    if not unit and may_be_radians:
        notes.append("its phase was read in degrees, but stays within ±π; phase_unit='rad' or 'deg' says which it is.")
    unit = "deg" if not unit or (unit == WRAPPED and not may_be_radians) else unit
    hint = " (ngspice's is 'rad', unless units=degrees was set)" * (sweep.units.get(Role.PHASE) == UNKNOWN_UNIT)
    unit = _option("phase_unit", unit, f"the unit of {heading.title!r} is not clear{hint}")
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
            remedy = "give magnitude='db' if it is, and magnitude='attenuation' if it is a loss"
            raise SpecificationError(f"{heading.title!r} is mostly negative, so it may be a gain; {remedy}.")
        elif not given:
            notes.append(f"{heading.title!r} is negative, so it was read as a gain; magnitude='db' confirms it.")
    in_db = unit in ("db", "attenuation")
    if (bad := np.abs(size) > LOUDEST_DB if in_db else size < 0).any():
        line, value, kind = sweep.lines[bad.argmax()], size[bad.argmax()], "decibel" if in_db else "linear"
        raise SpecificationError(f"line {line}: {value:g} cannot be a {kind} magnitude; mend it, or check the unit.")
    if in_db:
        return 10 ** (size / (20 if unit == "db" else -20))
    is_power = unit == "power" or (not sweep.declares and heading_units.is_squared(heading.title))
    return np.sqrt(size) if is_power else size


def _rising(f: Array, size: Array, lines: list[int]) -> Array:
    """The points in order of frequency, each frequency once."""
    order = np.argsort(f, kind="stable")
    repeated = np.diff(f[order], prepend=np.nan) == 0
    for index in np.flatnonzero(repeated & (np.diff(size[order], prepend=0) != 0))[:1]:
        both = f"lines {lines[order[index - 1]]} and {lines[order[index]]}"
        raise SpecificationError(f"{both} give one frequency different magnitudes; keep one measurement per file.")
    return order[~repeated]
