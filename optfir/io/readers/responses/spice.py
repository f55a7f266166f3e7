"""The tables that ngspice and its relatives print, whose headings are expressions such as vdb(out) or ph(v(out))."""

import re
from dataclasses import replace

from optfir.io.readers.heading_units import UNKNOWN_UNIT, WRAPPED
from optfir.io.readers.headings import Heading, Role

_FUNCTIONS = {
    "[vi]?db": (Role.MAGNITUDE, "db"),
    "vm|mag|abs": (Role.MAGNITUDE, "linear"),
    "[vi]p|ph|phase": (Role.PHASE, WRAPPED),
    "cph|unwrap": (Role.PHASE, UNKNOWN_UNIT),
    "vr|real": (Role.REAL, None),
    "vi|imag": (Role.IMAGINARY, None),
}
_CALL = re.compile(rf"\b({'|'.join(_FUNCTIONS)})\((?!db|deg|rad)\w(?:[^()]|\([^()]*\))*\)", re.IGNORECASE)
# A probe, such as v(out), or headings that are spaced as ngspice's are.
SIGNATURE = re.compile(r"(?i:\b(v(db|[mpri])?|i(db|p)?|cph)\((?!db))|^( |Index +)frequency {7}\S")


def with_complex_cells(text: str) -> str:
    """Text in which ngspice's print of a complex value, "real,<tab>imaginary", is one number."""
    pair = r"(?<=\de[-+]\d\d),\t *(-?)(\d\S*)"
    return re.sub(pair, lambda m: f"{m[1] or '+'}{m[2]}j", text) if "Index   frequency" in text else text


def understood(headings: list[Heading]) -> list[Heading]:
    """Headings by their functions, whatever the nodes are called. A probe that stands twice is a complex value."""
    found = list(map(_by_function, headings))
    for index, heading in enumerate(headings[1:]):
        if heading.title == headings[index].title and heading.title and not heading.unit:
            found[index : index + 2] = Heading(heading.title, Role.REAL), Heading(heading.title, Role.IMAGINARY)
    return found


def _by_function(heading: Heading) -> Heading:
    if not (call := _CALL.search(heading.title)):
        return heading
    role, unit = next(meant for names, meant in _FUNCTIONS.items() if re.fullmatch(names, call[1].lower()))
    if call[0] != heading.title:  # part of a longer expression
        is_degrees = role is Role.PHASE and re.search(r"180.*/ ?pi|57\.[23]|/pi\*180", heading.title)
        unit = "deg" if is_degrees else heading.unit if heading.unit in ("db", "deg", "rad") else UNKNOWN_UNIT
    return replace(heading, role=role, unit=unit)
