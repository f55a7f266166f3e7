"""A response in a plain table: CSV from an instrument, Room EQ Wizard, SPICE, .frd or a microphone's calibration."""

import re

from optfir.errors import SpecificationError
from optfir.io.readers import heading_rows, numeric_text
from optfir.io.readers.heading_rows import USUAL_ORDER
from optfir.io.readers.heading_units import UNKNOWN_UNIT
from optfir.io.readers.headings import Heading, Role, having
from optfir.io.readers.responses import spice
from optfir.io.readers.responses.sweep import Sweep

DECIBEL_SUFFIXES = (".frd", ".cal")  # formats that are in dB by definition
_CALIBRATION = re.compile(r"sens(itivity)?\b.*\d\s*db|^\W*1000\s*hz\s", re.IGNORECASE)  # miniDSP's and Dayton's
_LEGEND = re.compile(r"\bcol(umn)?s?\b|^\W*\d[:.)]", re.IGNORECASE)  # remarks that list the columns
_FIRST_HEADING = r'^[ "]*(?:index +)?(?:{})(?:"|  +| *[,;\t(\[])(?!\W*\d)'
_OTHER_AXES = {
    "a signal in time": _FIRST_HEADING.format("[mun]?s|time|samples?|sequence") + "|^Plotname: Transient",
    "a DC sweep": _FIRST_HEADING.format(r"\w+-sweep|volt\w*|current|bias|v(in|[dg]s|[bc]e|\d)?")
    + r"|^Plotname: DC|^ *\w+([\s,;]+[vi]\w?\((?!db)[^\s()]+\))+\s*$",  # a source's name, and then probes
}


def read(text: str, suffix: str, decimal: str | None, is_picked: bool) -> Sweep:
    """The columns: by their headings, or with none in the order frequency, magnitude, phase."""
    table = numeric_text.parse(spice.with_complex_cells(text), True, decimal)
    headings = heading_rows.find(table)
    _require_frequencies(table.preamble, headings, is_picked)
    if table.next_table:
        raise SpecificationError(
            f"line {table.next_table}: text among its rows; keep one table, and mark remarks by #."
        )
    if table.width > 2 and numeric_text.is_numbering(table.cells[0]) and not table.preamble:
        raise SpecificationError(f"line {table.lines[0]}: delete it if it numbers the columns, or write its 0 as 0.0.")
    widest = [line for line, row in zip(table.lines, table.cells, strict=True) if len(row) == table.width]
    declared = heading_rows.declarations(table)
    units: dict[Role, str | None] = {Role.MAGNITUDE if h.role is Role.LOSS else h.role: h.unit for h in declared}
    is_legend = len(units) >= table.width and (table.width > 2 or any(map(_LEGEND.search, table.preamble)))
    is_usual = not is_legend or list(units) == [role for role in USUAL_ORDER if role in units]
    if not headings and table.width <= len(USUAL_ORDER) and is_usual:
        size = Role.LOSS if having(declared, Role.LOSS) and not having(declared, Role.MAGNITUDE) else Role.MAGNITUDE
        headings = [Heading("", role) for role in (Role.FREQUENCY, size, Role.PHASE)[: table.width]]
    if suffix in DECIBEL_SUFFIXES or any(_CALIBRATION.search(line) for line in table.preamble):
        units = {Role.MAGNITUDE: "db", Role.PHASE: "deg", **units}
    if any(map(spice.SIGNATURE.search, table.preamble[-2:])):
        headings, units = spice.understood(headings), {Role.PHASE: UNKNOWN_UNIT, **units}
    stray = widest[0] if len(widest) < len(table.lines) / 2 else None
    return Sweep(headings or [Heading("")] * table.width, table.columns, table.lines, units=units, stray_line=stray)


def _require_frequencies(preamble: list[str], headings: list[Heading], is_picked: bool) -> None:
    """Refuse a transient or DC export. Only a column in dB suggests a response whose first heading is wrong."""
    text, has_decibels = "\n".join(preamble), any(heading.unit == "db" for heading in headings)
    if having(headings, Role.FREQUENCY) or (has_decibels and is_picked):
        return
    kinds = [kind for kind, pattern in _OTHER_AXES.items() if re.search(pattern, text, re.IGNORECASE | re.MULTILINE)]
    if having(headings, Role.TIME) or (kinds and not re.search(r"(?im)^[^\w\n]*(index +)?freq", text)):
        kind, hint = kinds[0] if kinds else "a signal in time", " If it is one, give columns=." * has_decibels
        raise SpecificationError(f"it holds {kind}, and not a frequency response; export a sweep of frequency.{hint}")
