"""Terms that users write in plain cvxpy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from optfir.errors import SpecificationError
from optfir.structures.basis import Basis
from optfir.support import values
from optfir.terms import forms
from optfir.terms.band_constraints import BandConstraint
from optfir.terms.base import Constraint, Objective


def _require_function(function: Any, owner: str, signature: str) -> None:
    if not callable(function):
        raise SpecificationError(f"{owner} got a {type(function).__name__}; give a function, {signature}.")


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Constraint, Objective):
    """``function(fir)`` gives cvxpy constraints or, under ``minimize``, a convex scalar.

    The function receives a `Fir`, and is called afresh for every length, round and check.

    Examples
    --------
    >>> import cvxpy as cp
    >>> headroom = Custom(lambda fir: cp.norm1(fir.taps) <= 2)
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        _require_function(self.function, self._owner, "lambda fir: ...")

    def conditions(self, basis: Basis) -> Iterable[forms.Convex]:
        return [forms.Convex(self.function)]

    def value(self, basis: Basis) -> forms.Scalar:
        return forms.Scalar(self.function)

    def describe(self, fs: float) -> str:
        return values.function_name(self.function)


@dataclass(frozen=True, eq=False, repr=False)
class OnBand(BandConstraint):
    """``function(fir, f)`` gives cvxpy constraints with one entry per frequency, for the whole band.

    The loop samples, checks and refines it like a built-in term.

    Examples
    --------
    >>> falling = OnBand(0, 0.3, lambda fir, f: fir.amplitude(f, derivative=1) <= 0)
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_function(self.function, self._owner, "lambda fir, f: ...")

    def conditions(self, basis: Basis) -> Iterable[forms.Convex]:
        return [forms.Convex(self.function, (self.lo, self.hi))]

    def describe(self, fs: float) -> str:
        return f"{super().describe(fs)}, {values.function_name(self.function)}"
