"""A term as reports, prices and errors refer to it."""

from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType
from typing import Any

from optfir.errors import SpecificationError


@dataclass(eq=False)
class Entry:
    """One term of a problem. Errors raised inside ``with entry:`` come out naming it."""

    label: str
    decibels: Callable[[float], float | None] = lambda value: None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        if not isinstance(error, Exception) or getattr(error, "_named", False):
            return
        if isinstance(error, SpecificationError):
            error.args = (f"{self.label}: {error}",)
        elif type(error) is ValueError:
            named = SpecificationError(f"{self.label}: {error}")
            vars(named)["_named"] = True
            raise named from error
        else:
            error.add_note(f"raised in the term {self.label}")
        vars(error)["_named"] = True


STRUCTURE = Entry("the structure")
"""The entry of conditions that no term asked for."""
