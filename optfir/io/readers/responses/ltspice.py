"""LTspice's export of an AC analysis: polar, as (-3dB,-45°), or Cartesian, as 0.5,-0.5."""

import re
from itertools import chain

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers.headings import Heading, Role
from optfir.io.readers.numeric_text import BLANK
from optfir.io.readers.responses.sweep import Sweep

_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_EXPONENTIAL = r"[+-]?\d\.\d+[eE][+-]\d+"
_GAP = r'[ \t;,"]+'
_POLAR = rf"\( *({_NUMBER}) *(?:dB)? *, *({_NUMBER}) *[^\x00-\x7f]*\??\)"  # the degree sign, in any code page
_CARTESIAN = rf"({_NUMBER}), ?({_NUMBER})"
_PARTS = {
    "db": [(Role.MAGNITUDE, "db"), (Role.PHASE, "deg")],
    "linear": [(Role.MAGNITUDE, "linear"), (Role.PHASE, "deg")],
    "cartesian": [(Role.REAL, "linear"), (Role.IMAGINARY, "linear")],
}
_POLAR_LINE = re.compile(rf'^[ "]*{_NUMBER}{_GAP}\( *{_NUMBER} *(dB *,|, *{_NUMBER}[^\x00-\x7f])', re.MULTILINE)
_CARTESIAN_LINE = re.compile(rf'^[ "]*{_EXPONENTIAL}(?:[ \t;"]+|"?,"){_EXPONENTIAL},{_EXPONENTIAL}', re.MULTILINE)
_CARTESIAN_HEAD = re.compile(rf"^Freq\.\t\S+.*\n(?:Step .*\n)?{_NUMBER}\t-?\d+\.[\d.eE+-]+,{_NUMBER}", re.MULTILINE)


def recognises(text: str) -> bool:
    """Whether some line holds a frequency and a pair of numbers in either form."""
    return any(pattern.search(text) for pattern in (_POLAR_LINE, _CARTESIAN_LINE, _CARTESIAN_HEAD))


def read(text: str) -> Sweep:
    """Two columns for each trace. In a stepped simulation, each run of a trace is a trace, such as "V(out) #2"."""
    is_polar = bool(_POLAR_LINE.search(text))
    pair = _POLAR if is_polar else _CARTESIAN
    row = re.compile(rf'[ "]*({_NUMBER})((?:{_GAP}{pair})+)(?:{_GAP})?')
    names: list[str] = []
    runs: list[dict[int, list[float]]] = [{}]
    width = 0
    for number, line in enumerate(text.split("\n"), 1):
        found = row.fullmatch(line)
        cells = [found[1], *chain(*re.findall(pair, found[2]))] if found else []
        if line.startswith("Step Information"):
            runs += [{}] if runs[-1] else []
        elif found and len(cells) == (width := width or len(cells)) and np.isfinite(np.array(cells, float)).all():
            runs[-1][number] = list(map(float, cells))
        elif not runs[0] and not re.match(rf'[ "]*{_EXPONENTIAL}', line):
            names = re.findall(r'(?:\([^()]*\)|[^\s;,"])+', line)[1:] if re.match(r'"?Freq', line) else names
        elif line.strip(BLANK) and not line.lstrip().startswith("#"):
            raise SpecificationError(f"line {number}: it is not a row like the others of an LTspice export; mend it.")
    if not (runs := [run for run in runs if run]):
        raise SpecificationError("no line is a row of an LTspice AC export; export it again.")
    tables = [np.array(list(run.values())).T for run in runs]
    if any(not np.array_equal(table[0], tables[0][0]) for table in tables):
        raise SpecificationError("its runs have different frequencies; export one run.")
    names = names if len(names) == width // 2 else [f"trace {number + 1}" for number in range(width // 2)]
    form = "cartesian" if not is_polar else "db" if re.search(r"\d *dB *,", text) else "linear"
    traces = names if len(runs) == 1 else [f"{name} #{run + 1}" for run in range(len(runs)) for name in names]
    headings = [Heading("Freq.", Role.FREQUENCY, "Hz"), *(Heading(t, *part) for t in traces for part in _PARTS[form])]
    columns = np.vstack([tables[0][:1], *(table[1:] for table in tables)])
    return Sweep(headings, columns.__getitem__, list(runs[0]), declares=True)
