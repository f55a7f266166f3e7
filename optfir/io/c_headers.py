"""Taps as C headers: a plain one, and one for CMSIS-DSP."""

import re
from typing import NamedTuple

import numpy as np

from optfir.cascade import Cascade, equivalent_taps
from optfir.design import Design
from optfir.errors import SpecificationError
from optfir.report.records import Q_POINTS, FixedPoint, finest

NOT_OK = "NOT ok: these taps do not pass their check."
Q15_LEAST_TAPS = 4  # arm_fir_init_q15 takes an even count from here up
HELIUM_LANES = {"f32": 4, "q31": 4, "q15": 8, "q7": 16}  # Helium's arm_fir_* read whole vectors of taps
MOST_FACTOR, MOST_TAPS = 255, 65_535  # the init functions take a uint8_t and a uint16_t


class Place(NamedTuple):
    """How a stage of a chain is run, and the point of the Q format that all its stages fit, if any does."""

    up: int
    down: int
    spacing: int
    point: int | None


def places(cascade: Cascade) -> list[Place]:
    """One for each stage."""
    least = 15 if cascade.up * cascade.down > 1 else 7  # no Q7 function changes the rate
    points = [q_format(stage.fixed_point, stage.up) for stage in cascade.stages]
    point = None if None in points else max(least, *filter(None, points))
    return [Place(stage.up, stage.down, stage.stretch // slowing, point) for stage, slowing in cascade._placed()]


def q_format(word: FixedPoint | None, up: int = 1) -> int | None:
    """The point of the narrowest Q format that holds a word."""
    return next(
        (point for point in Q_POINTS if word and word.fraction_bits <= finest(point, up) and word.bits <= point + 1),
        None,
    )


def plain(design: Design, stem: str, place: Place | None = None) -> bytes:
    """The taps in time order: doubles, or the smallest integer type that holds the word."""
    macros, pairs = {}, np.iscomplexobj(design.taps)
    if design.fixed_point and design.integers is not None:
        width = next(width for width in (8, 16, 32, 64) if design.fixed_point.bits <= width)
        kind, include, numbers = f"int{width}_t", "#include <stdint.h>\n\n", design.integers.tolist()
        macros["FRACTION_BITS"] = design.fixed_point.fraction_bits
    else:
        kind, include = "double", ""
        numbers = (np.column_stack([design.taps.real, design.taps.imag]) if pairs else design.taps).tolist()
    entries = [f"{{{number[0]!r}, {number[1]!r}}}" if pairs else repr(number) for number in numbers]
    order = "y[n] is the sum of taps[k] * x[n - k]." + (" Each tap is {real, imaginary}." if pairs else "")
    if place:
        macros |= {"UP": place.up, "DOWN": place.down, "SPACING": place.spacing, "GAIN": place.up}
        order = "y[n] is GAIN times the sum of taps[k] * x[(n * DOWN - k * SPACING) / UP], where that index is whole."
    return _header(design, stem, [order], include, macros, f"{kind} {{name}}[{{count}}]{'[2]' * pairs}", entries)


def cmsis(design: Design, stem: str, place: Place | None = None) -> bytes:
    """The taps as the CMSIS-DSP function that runs them takes them: spaced, padded and in reversed time order."""
    up, down, spacing, point = place or Place(1, 1, 1, q_format(design.fixed_point))
    taps, gain = equivalent_taps([(design.taps, spacing)]), up
    if (word := design.fixed_point) and point and place:
        # The functions shift by the format's own point. What the stage's differs by goes into the gain.
        scale = min(max(point, word.fraction_bits), word.fraction_bits + point + 1 - word.bits)
        taps, gain = np.ldexp(taps, scale - point), int(up * 2.0 ** (point - scale))
    if word and not (point and taps.min() >= -1 and taps.max() < 1):
        raise SpecificationError(
            f"{design.report.title}: CMSIS-DSP's Q formats hold taps from -1 to just under 1, in up to 32 bits; scale "
            "the gain down, or quantize to fewer bits."
        )
    kind, task = f"q{point}" if word else "f32", "interpolate_" * (up > 1) + "decimate_" * (down > 1)
    count = -(-len(taps) // up) * up
    count = max(count + count % 2, Q15_LEAST_TAPS) if kind == "q15" and not task else count
    _require_runnable(design, up, down, count)
    taps, macros = np.pad(taps, (0, count - len(taps))), {"PADDING": count - len(taps)} if word or place else {}
    if word and point:
        entries, macros = [str(int(tap * 2**point)) for tap in taps], {"FRACTION_BITS": point} | macros
    else:
        entries = [f"{tap:.8e}f" for tap in taps.astype(np.float32)]
    remarks = [f"Time-reversed, for arm_fir_{task}init_{kind}."]
    remarks[0] += " The leading zeros are padding." if macros.get("PADDING") else ""
    remarks += [] if task else ["The array ends in zeros, past NUMTAPS, that fill Helium's last vector."]
    if place:
        macros |= {"UP": up, "DOWN": down, "SPACING": 1, "GAIN": gain}
        remarks += ["The zeros that space the taps are in the array."] * (spacing > 1)
        remarks += ["Give blocks whose size is a multiple of DOWN."] * (down > 1)
        remarks += ["Multiply the output by GAIN alone: any other gain is in the taps."] * (gain != 1 or up > 1)
    lanes = 1 if task else HELIUM_LANES[kind]
    size = f"[({{count}} + {lanes - 1}) / {lanes} * {lanes}]" if lanes > 1 else "[{count}]"
    declared = f"{kind if word else 'float32'}_t {{name}}{size}"
    return _header(design, stem, remarks, '#include "arm_math.h"\n\n', macros, declared, entries[::-1])


def _require_runnable(design: Design, up: int, down: int, numtaps: int) -> None:
    reason = None
    if min(up, down) > 1:
        reason = f"it has no function that changes the rate by a fraction, {up}/{down}"
    elif max(up, down) > MOST_FACTOR:
        reason = f"it takes factors up to {MOST_FACTOR}, and this is {max(up, down)}"
    elif numtaps > MOST_TAPS:
        reason = f"it takes up to {MOST_TAPS:,} taps, and this has {numtaps:,}"
    if reason:
        raise SpecificationError(
            f'CMSIS-DSP cannot run "{design.report.title}": {reason}. Export format "c", and run it in a loop of '
            "your own."
        )


def _header(
    design: Design,
    stem: str,
    remarks: list[str],
    include: str,
    macros: dict[str, int],
    declared: str,
    entries: list[str],
) -> bytes:
    """`declared` is the array's type and shape, with fields for its ``name`` and the macro of its ``count``."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    name = name if name[:1].isalpha() else f"fir_{name}".rstrip("_")
    # No end of a comment, line splice or trigraph survives in the user's text.
    title = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", re.sub(r"[^ -~]|\\", " ", design.report.title))
    prefix = name.upper()
    order = "\n   ".join([*remarks, *[NOT_OK] * (not design.ok)])
    array, macros = declared.format(name=f"{name}_taps", count=f"{prefix}_NUMTAPS"), {"NUMTAPS": len(entries)} | macros
    defined = "".join(
        f"#define {prefix}_{key} {f'({value})' if value < 0 else value}\n" for key, value in macros.items()
    )
    body = ",\n".join(f"    {entry}" for entry in entries)
    return (
        f"/* optfir: {title}, fs = {design._rate:.10g}.\n   {order} */\n"
        f"#ifndef OPTFIR_{prefix}_H\n#define OPTFIR_{prefix}_H\n\n{include}{defined}\n"
        f"static const {array} = {{\n{body}\n}};\n\n#endif\n"
    ).encode()
