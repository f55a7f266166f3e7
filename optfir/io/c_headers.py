"""Taps as C headers: a plain one, and one for CMSIS-DSP."""

import re

import numpy as np

from optfir.design import Design
from optfir.errors import SpecificationError

NOT_OK = "NOT ok: these taps do not pass their check."
Q15_LEAST_TAPS = 4  # arm_fir_init_q15 takes an even count from here up


def plain(design: Design, stem: str) -> bytes:
    """The taps in time order: doubles, or the smallest integer type that holds the word."""
    macros, pairs = {"NUMTAPS": design.numtaps}, np.iscomplexobj(design.taps)
    if design.fixed_point and design.integers is not None:
        width = next(width for width in (8, 16, 32, 64) if design.fixed_point.bits <= width)
        kind, include, numbers = f"int{width}_t", "#include <stdint.h>\n\n", design.integers.tolist()
        macros["FRACTION_BITS"] = design.fixed_point.fraction_bits
    else:
        kind, include = "double", ""
        numbers = (np.column_stack([design.taps.real, design.taps.imag]) if pairs else design.taps).tolist()
    entries = [f"{{{number[0]!r}, {number[1]!r}}}" if pairs else repr(number) for number in numbers]
    order = "y[n] is the sum of taps[k] * x[n - k]." + (" Each tap is {real, imaginary}." if pairs else "")
    return _header(design, stem, order, include, macros, kind, entries, "[2]" if pairs else "")


def cmsis(design: Design, stem: str) -> bytes:
    """The taps in reversed time order, as float32_t, q7_t, q15_t or q31_t."""
    taps, macros = design.taps, {}
    if word := design.fixed_point:
        point = next((point for point in (7, 15, 31) if max(word.fraction_bits, word.bits - 1) <= point), None)
        if point is None or taps.max() >= 1 or taps.min() < -1:
            raise SpecificationError(
                "CMSIS-DSP's Q formats hold taps from -1 to just under 1, in up to 32 bits; scale the gain down, "
                "or quantize to fewer bits."
            )
        count = max(len(taps) + len(taps) % 2, Q15_LEAST_TAPS) if point == 15 else len(taps)
        macros = {"FRACTION_BITS": point, "PADDING": count - len(taps)}
        kind, entries = (f"q{point}", [str(int(tap * 2**point)) for tap in np.pad(taps, (0, count - len(taps)))])
    else:
        kind, entries = "float32", [f"{tap:.8e}f" for tap in taps.astype(np.float32)]
    order = f"Time-reversed, for arm_fir_init_{'f32' if kind == 'float32' else kind}."
    order += " The leading zeros are padding." if macros.get("PADDING") else ""
    macros = {"NUMTAPS": len(entries)} | macros
    return _header(design, stem, order, '#include "arm_math.h"\n\n', macros, f"{kind}_t", entries[::-1], "")


def _header(
    design: Design,
    stem: str,
    order: str,
    include: str,
    macros: dict[str, int],
    kind: str,
    entries: list[str],
    tail: str,
) -> bytes:
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    name = name if name[:1].isalpha() else f"fir_{name}".rstrip("_")
    # No end of a comment, line splice or trigraph survives in the user's text.
    title = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", re.sub(r"[^ -~]|\\", " ", design.report.title))
    prefix = name.upper()
    if not design.ok:
        order += f"\n   {NOT_OK}"
    defined = "".join(
        f"#define {prefix}_{key} {f'({value})' if value < 0 else value}\n" for key, value in macros.items()
    )
    body = ",\n".join(f"    {entry}" for entry in entries)
    return (
        f"/* optfir: {title}, fs = {design._rate:.10g}.\n   {order} */\n"
        f"#ifndef OPTFIR_{prefix}_H\n#define OPTFIR_{prefix}_H\n\n{include}{defined}\n"
        f"static const {kind} {name}_taps[{prefix}_NUMTAPS]{tail} = {{\n{body}\n}};\n\n#endif\n"
    ).encode()
