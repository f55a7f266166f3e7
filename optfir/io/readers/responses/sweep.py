"""Columns of a response with their meanings: what every format of response is turned into."""

from collections.abc import Callable
from dataclasses import dataclass, field

from optfir.io.readers.headings import Heading, Role
from optfir.support.values import Array


@dataclass(frozen=True)
class Sweep:
    """The columns of a file of responses.

    Attributes
    ----------
    columns : function
        Gives some columns, by number, as rows of numbers.
    lines : list of int
        Where each frequency stands in the file.
    default : str or None
        The trace to read if the user names none.
    declares : bool
        Whether the format itself fixes the units, so that no argument overrules them.
    units : dict
        The units that the file gives roles, apart from their headings.
    stray_line : int or None
        A line with more values than most.
    """

    headings: list[Heading]
    columns: Callable[[list[int]], Array]
    lines: list[int]
    default: str | None = None
    declares: bool = False
    units: dict[Role, str | None] = field(default_factory=dict)
    stray_line: int | None = None
