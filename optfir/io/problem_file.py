"""Problems from TOML."""

import re
import tomllib
from pathlib import Path

from optfir.errors import SpecificationError
from optfir.io import files
from optfir.io.schema import Reader
from optfir.io.taps_file import read_taps
from optfir.problem import Problem

MAX_MEGABYTES = 8
VERSION = 1


def read_problem(path: files.PathLike) -> Problem:
    """A problem from a TOML file of up to 8 MB, whose keys are the API's names. Nothing in it is run.

    ``numtaps = "minimum"`` gives a problem with no length, for `minimum_order`.
    """
    with files.naming(path):
        text = files.decode(files.read_bytes(path, MAX_MEGABYTES))
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise SpecificationError(f"it is not valid TOML: {error}.{_hint(text, str(error))}") from None
        files.require_legible(data)
        if (version := data.pop("version", VERSION)) != VERSION:
            raise SpecificationError(f"its version is {version!r}, and this optfir reads {VERSION}; upgrade optfir.")
        problem = Reader(Path(path).parent, lambda word: _line_of(text, word), read_taps).problem(data)
        if problem.minimize is None and not problem.subject_to:
            raise SpecificationError("it has no terms; add a [minimize] table or [[subject_to]] tables.")
        return problem


def _line_of(text: str, word: str) -> int | None:
    """The line on which a key or a quoted name stands, if only one does."""
    escaped = re.escape(word)
    pattern = re.compile(rf"""(?<![\w.-]){escaped}\s*[=\]]|["']{escaped}["']""")
    found = [number for number, line in enumerate(text.split("\n"), 1) if pattern.search(line.partition("#")[0])]
    return found[0] if len(found) == 1 else None


def _hint(text: str, message: str) -> str:
    """The remedy for a slip that people often make on the line that the parser names."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else ""
    slips = [
        ("\ufffd", "The line is in an unknown code page; save the file as UTF-8."),
        (r"=\s*-?\d+,\d+\s*$", "Write decimals with a point, as in 0.5, and no commas in numbers."),
        (r"[=\[,]\s*-?\.\d", "Put a digit before the point, as in 0.5."),
        ("[\u201c\u201d\u2018\u2019\u2212\xa0]", "Replace typographic quotes, minus signs and spaces with plain ones."),
        (r"=\s*[A-Za-z]", "Put text in quotes, and write true and false in lower case."),
    ]
    return next((f" {remedy}" for pattern, remedy in slips if re.search(pattern, line)), "")
