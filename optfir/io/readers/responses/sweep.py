"""Columns of a response with their meanings: what every format of response is turned into."""

from collections.abc import Callable
from dataclasses import dataclass, field

from optfir.io.readers.headings import Heading, Role
from optfir.support.values import Array


@dataclass(frozen=True)
class Sweep:
    """The columns of a file of responses."""

    headings: list[Heading]
    columns: Callable[[list[int]], Array]  # gives some columns, by number, as rows of numbers
    lines: list[int]  # where each frequency stands in the file
    default: str | None = None  # the trace to read if the user names none
    declares: bool = False  # whether the format fixes the units, so that no argument overrules them
    units: dict[Role, str | None] = field(default_factory=dict)  # those given to roles, apart from their headings
    stray_line: int | None = None  # a line with more values than most
