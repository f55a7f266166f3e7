"""The exceptions and the warning that optfir raises."""

from typing import Any, Literal


class SpecificationError(ValueError):
    """The problem or a file makes no sense. The message names the term, the value and the remedy."""


class LengthError(SpecificationError):
    """A term cannot be stated at this length. `rules_out` tells a search which other lengths go with it."""

    def __init__(self, message: str, rules_out: Literal["parity", "shorter", "search"] = "parity") -> None:
        super().__init__(message)
        self.rules_out = rules_out


class NotConvexError(SpecificationError):
    """The problem is not convex, in a way that `refine` takes."""


class InfeasibleError(Exception):
    """No filter of this length and structure meets the constraints.

    Attributes
    ----------
    terms : tuple of str
        The terms that conflict.
    factor : float or None
        The tolerances would have to be at least this many times wider.
    miss : float or None
        Where wider tolerances would not help: how far every bound would have to give, in its own units.
    """

    def __init__(
        self, message: str, terms: tuple[str, ...] = (), factor: float | None = None, miss: float | None = None
    ) -> None:
        super().__init__(message)
        self.terms = terms
        self.factor = factor
        self.miss = miss


class SolverError(RuntimeError):
    """The solver failed or time ran out, which says nothing on whether a filter exists.

    Attributes
    ----------
    design : Design or None
        The best design so far, checked, with ``ok`` false. None if there was none yet.
    """

    def __init__(self, message: str, design: Any = None) -> None:
        super().__init__(message)
        self.design = design


class DesignWarning(UserWarning):
    """The design is what was asked for, but probably not what was wanted."""
