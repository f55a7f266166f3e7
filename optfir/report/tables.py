"""Tables as tidy text in a terminal and as HTML in a notebook."""

import html
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    """A title, cells under column headings, and notes. Everything in it is plain text."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    notes: Sequence[str] = ()

    def _cells(self) -> list[list[str]]:
        """The headings and the rows, without columns that are empty."""
        cells = [[cell(value) for value in row] for row in self.rows]
        used = [index for index in range(len(self.columns)) if any(row[index] for row in cells)]
        return [[row[index] for index in used] for row in [list(self.columns), *cells]] if used else []

    def text(self) -> str:
        """The table in aligned columns."""
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([_printable(self.title), *lines, *map(_printable, self.notes)])

    def html(self) -> str:
        """The table as HTML, with all text escaped."""
        rows = [
            "<tr>" + "".join(f'<{tag} style="text-align:left">{_escaped(text)}</{tag}>' for text in row) + "</tr>"
            for index, row in enumerate(self._cells())
            for tag in ["td" if index else "th"]
        ]
        table = f"<table><thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody></table>" if rows else ""
        notes = "".join(f"<p>{_escaped(note)}</p>" for note in self.notes)
        return f"<div><p><strong>{_escaped(self.title)}</strong></p>{table}{notes}</div>"


class Tabular(ABC):
    """Something that shows as a table."""

    @abstractmethod
    def _table(self) -> Table:
        """What to show."""

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class Records(list[dict[str, Any]], Tabular):
    """A plain list of dicts that shows as a table."""

    def __str__(self) -> str:
        return self._table().text()

    __repr__ = __str__
    _repr_pretty_ = Tabular._repr_pretty_  # IPython would otherwise find the list's first


def cell(value: Any) -> str:
    """A value as the text of a cell."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value) + 0.0:.6g}"
    return _printable(str(value))


def _printable(text: str) -> str:
    """Text with no line breaks or terminal control codes."""
    return "".join(character if character.isprintable() else " " for character in text)


def _escaped(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")  # notebooks would typeset $...$
