"""S-parameters in Touchstone files, through scikit-rf."""

import io
import re

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers.headings import Heading, Role
from optfir.io.readers.responses.sweep import Sweep

_SUFFIX = re.compile(r"\.(?:[syzhg](\d+)p|ts)")
_REFERENCE = r"r[-+\d.eij(), \t]++(?:ohms?)?"  # real or complex, and perhaps one for each port
_OPTION_LINE = re.compile(rf"(?m)^[ \t]*#((?:[ \t]*(?:(?:[kmg]?hz|db|ma|ri|[syzhg])\b|(?!ri){_REFERENCE}))*)[ \t]*$")
_OPTIONS = {"[kmg]?hz": "ghz", "[syzhg]": "s", "db|ma|ri": "ma"}  # each field, in its usual place, and its default
_NOISE_VALUES = 5  # on a line of a two-port's noise parameters


def recognises(text: str, suffix: str) -> bool:
    """Whether a file has Touchstone's suffix, or a full option line."""
    options = r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syzhg][ \t]+(db|ma|ri)\b"
    return bool(_SUFFIX.fullmatch(suffix) or re.search(options, text, re.IGNORECASE | re.MULTILINE))


def read(text: str, suffix: str) -> Sweep:
    """Every parameter's magnitude and phase, in the file's order. The default is S11 or S21, for one or two ports."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise SpecificationError("reading Touchstone needs scikit-rf; pip install 'optfir[touchstone]'.") from None
    code = re.sub(r"![^\n]*", "", text).lower()
    code = re.sub(r"\[reference\][^\[]*", lambda block: "\n" * block[0].count("\n"), code)  # S is read as it stands
    rows = {number: line.split() for number, line in enumerate(code.split("\n"), 1) if re.match(r"\s*[-+.\d]", line)}
    ports = _ports(code, suffix, rows)
    file = io.StringIO(_with_usual_options(code))
    file.name = f"network.s{ports}p"
    try:
        f, s = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # it raises many types on a damaged file
        raise SpecificationError(f"it is not a valid Touchstone file of {ports} ports ({error}); mend it.") from None
    # The first line of each frequency has an odd count of values.
    lines = [number for number, cells in rows.items() if len(cells) % 2][: len(f)]
    if len(lines) < len(f) or not len(f) or not np.isfinite(s).all() or not np.isfinite(f).all():
        raise SpecificationError(f"its numbers do not make up a Touchstone file of {ports} ports; mend it.")
    if ports == 2 and (stray := [n for n, cells in rows.items() if n > lines[-1] and len(cells) > _NOISE_VALUES]):
        raise SpecificationError(f"line {stray[0]}: Touchstone's frequencies must rise; sort the lines.")
    pairs = list(np.ndindex(ports, ports))
    pairs = [(i, j) for j, i in pairs] if ports == 2 and "12_21" not in code else pairs
    headings, columns = [Heading("frequency", Role.FREQUENCY, "Hz")], [f]
    for i, j in pairs:
        name = f"S{i + 1}{',' * (ports > 9)}{j + 1}"
        headings += [Heading(name, Role.MAGNITUDE, "linear"), Heading(name, Role.PHASE, "rad")]
        columns += [np.abs(s[:, i, j]), np.angle(s[:, i, j])]
    return Sweep(headings, np.array(columns).__getitem__, lines, "S21" if ports == 2 else None, declares=True)


def _ports(code: str, suffix: str, rows: dict[int, list[str]]) -> int:
    """The number of ports, which every line of a one- or two-port file of version 1 must bear out."""
    if "[mixed-mode order]" in code:
        raise SpecificationError("it holds mixed-mode parameters; save the one to read as a .s1p file or as CSV.")
    if stated := re.search(r"\[number of ports\]\s*(\d+)", code):
        return int(stated[1])
    named = _SUFFIX.fullmatch(suffix)
    ports = int(named[1]) if named and named[1] else {3: 1, 9: 2}.get(len(next(iter(rows.values()), [])))
    if not ports:
        raise SpecificationError("its number of ports is not clear; give it a suffix such as .s3p.")
    for number, cells in rows.items():
        if ports < 3 and len(cells) != 1 + 2 * ports**2 and (ports, len(cells)) != (2, _NOISE_VALUES):
            raise SpecificationError(f"line {number}: {len(cells)} values make no row of a .s{ports}p file; mend it.")
    return ports


def _with_usual_options(code: str) -> str:
    """The format lets options stand in any order or be left out, where scikit-rf reads them by position."""
    line = _OPTION_LINE.search(code)
    if not line:
        found = re.search(r"#.{0,60}", code)
        cause = f"its option line {found[0]!r} is not understood" if found else "it has no option line"
        raise SpecificationError(f"{cause}, so its units are not known; state them as # MHz S DB R 50 does.")
    given = re.findall(r"[a-z]+", line[1])
    unit, kind, form = (next((w for w in given if re.fullmatch(key, w)), usual) for key, usual in _OPTIONS.items())
    if kind != "s":
        raise SpecificationError(f"it holds {kind.upper()}-parameters; save it as S-parameters.")
    return f"{code[: line.start()]}# {unit} s {form} r 50{code[line.end() :]}"
