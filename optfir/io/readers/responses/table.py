"""A response in a plain table: CSV, Room EQ Wizard, .frd or a microphone's calibration."""

import re

from optfir.errors import SpecificationError
from optfir.io.readers import heading_rows, numeric_text
from optfir.io.readers.headings import Heading, Role, having
from optfir.io.readers.responses.sweep import Sweep

DECIBEL_SUFFIXES = (".frd", ".cal")  # formats that are in dB by definition
_CALIBRATION = re.compile(r"sens(itivity)?\b.*\d\s*db|^\W*1000\s*hz\s", re.IGNORECASE)  # miniDSP's and Dayton's
_LEGEND = re.compile(r"\bcol(umn)?s?\b|^\W*\d[:.)]", re.IGNORECASE)  # remarks that list the columns
_ORDER = (Role.FREQUENCY, Role.MAGNITUDE, Role.PHASE)


def read(text: str, suffix: str, decimal: str | None) -> Sweep:
    """The columns: by their headings, or with none in the order frequency, magnitude, phase."""
    table = numeric_text.parse(re.sub(r"\nEND\s*\Z", "", text), 2, decimal)  # as network analysers end their CSV
    if table.width > 2 and table.cells[0] == list(map(str, range(table.width))) and not table.preamble:
        raise SpecificationError(
            f"line {table.lines[0]}: it may be a point, or pandas's numbers for the columns; delete it, name the "
            "columns there, or write its 0 as 0.0."
        )
    widest = [line for line, row in zip(table.lines, table.cells, strict=True) if len(row) == table.width]
    headings = heading_rows.find(table)
    declared = heading_rows.declarations(table)
    roles = list(dict.fromkeys(Role.MAGNITUDE if heading.role is Role.LOSS else heading.role for heading in declared))
    units: dict[Role, str | None] = {
        Role.MAGNITUDE if heading.role is Role.LOSS else heading.role: heading.unit for heading in declared
    }
    is_legend = len(roles) >= table.width and (table.width > 2 or any(map(_LEGEND.search, table.preamble)))
    is_usual = not is_legend or roles == [role for role in _ORDER if role in roles]
    if not headings and table.width <= len(_ORDER) and is_usual:
        size = Role.LOSS if having(declared, Role.LOSS) and not having(declared, Role.MAGNITUDE) else Role.MAGNITUDE
        headings = [Heading("", role) for role in (Role.FREQUENCY, size, Role.PHASE)[: table.width]]
    if suffix in DECIBEL_SUFFIXES or any(_CALIBRATION.search(line) for line in table.preamble):
        units[Role.MAGNITUDE] = units.get(Role.MAGNITUDE) or "db"
    stray = widest[0] if len(widest) < len(table.lines) / 2 else None
    return Sweep(headings or [Heading("")] * table.width, table.columns, table.lines, units=units, stray_line=stray)
