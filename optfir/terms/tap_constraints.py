"""Linear constraints on the taps."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from optfir.errors import LengthError, SpecificationError
from optfir.structures.basis import Basis
from optfir.support import values
from optfir.terms import forms
from optfir.terms.base import Constraint


def _bounds(owner: str, lower: Any, upper: Any) -> dict[str, Any]:
    if lower is None and upper is None:
        raise SpecificationError(f"{owner} has no bound; give lower, upper or both.")
    fields: dict[str, Any] = {"lower": lower, "upper": upper}
    for key, bound in fields.items():
        if bound is not None:
            bound = values.array(bound, f"{owner}: {key}", allow_infinite=True)
            if bound.ndim > 1 or np.any(bound == (np.inf if key == "lower" else -np.inf)):
                raise SpecificationError(f"{owner}: {key} is {bound}; give a number or a flat list of them.")
            fields[key] = bound if bound.ndim else float(bound)
    return fields


def _bounded(term: "StepResponse | LinearConstraint", count: int, transform: Any) -> list[forms.TapBounds]:
    for bound in (term.lower, term.upper):
        if np.ndim(bound) and len(bound) != count:
            raise LengthError(f"a bound has {len(bound)} entries; give one number, or {count}.", "search")
    if term.lower is not None and term.upper is not None and np.any(term.lower > term.upper):
        raise SpecificationError(f"lower ({term.lower}) is above upper ({term.upper}); swap them.")
    return [forms.TapBounds(transform, term.lower, term.upper)]


@dataclass(frozen=True, eq=False, repr=False)
class StepResponse(Constraint):
    """lower ≤ every running sum of the taps ≤ upper; each bound a number, or one per tap."""

    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        self._set(**_bounds(self._owner, self.lower, self.upper))

    def conditions(self, basis: Basis) -> Iterable[forms.TapBounds]:
        return _bounded(self, basis.numtaps, lambda taps: np.cumsum(taps, axis=0))

    def describe(self, fs: float) -> str:
        sides = ((">=", self.lower), ("<=", self.upper))
        return ", ".join(
            f"{sign} {'per tap' if np.ndim(bound) else f'{bound:g}'}" for sign, bound in sides if bound is not None
        )


@dataclass(frozen=True, eq=False, repr=False)
class LinearConstraint(Constraint):
    """lower ≤ matrix @ taps ≤ upper. Rows whose bounds are equal hold exactly.

    The matrix has one column per tap, so it fixes the length; in a search over lengths use `Custom`.
    """

    matrix: Any
    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        dense = self.matrix.toarray() if scipy.sparse.issparse(self.matrix) else self.matrix
        matrix = np.atleast_2d(values.array(dense, f"{self._owner}: matrix"))
        if matrix.ndim != 2 or not matrix.size:
            raise SpecificationError(f"{self._owner}: matrix has shape {matrix.shape}; give rows by taps.")
        self._set(matrix=matrix, **_bounds(self._owner, self.lower, self.upper))

    def conditions(self, basis: Basis) -> Iterable[forms.TapBounds]:
        rows, columns = self.matrix.shape
        if columns != basis.numtaps:
            raise LengthError(
                f"the matrix has {columns} columns for {basis.numtaps} taps; give one per tap, "
                "or use Custom for a constraint that fits any length.",
                "search",
            )
        return _bounded(self, rows, lambda taps: self.matrix @ taps)

    def describe(self, fs: float) -> str:
        return "{} by {}".format(*self.matrix.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Nyquist(Constraint):
    """The centre tap is exactly 1/factor, and every factor-th tap from it exactly 0.

    ``Nyquist(2)`` makes a half-band filter. Under `FreePhase` the centre is the delay. For a matched pair of
    filters, see `RootNyquist`.
    """

    factor: int

    def __post_init__(self) -> None:
        self._set(factor=values.whole(self.factor, f"{self._owner}: factor", least=2))

    def conditions(self, basis: Basis) -> Iterable[forms.TapBounds]:
        basis.require_taps(f"RootNyquist({self.factor}) for the pulse whose matched pair is a Nyquist filter")
        basis, count = basis.designed, basis.numtaps
        if basis.antisymmetric:
            raise SpecificationError("antisymmetric taps have no centre tap but 0; use LinearPhase().")
        if basis.delay % 1:
            odd = f"an odd length, such as {count - 1} or {count + 1}"
            remedy = odd if basis.delay == (count - 1) / 2 else "a whole delay"
            raise LengthError(f"it needs a centre tap, but the delay is {basis.delay:g}. Use {remedy}.")
        if not 0 <= basis.delay < count:
            raise LengthError(f"the delay of {basis.delay:g} is outside the taps; use more.", "shorter")
        fixed = np.arange(int(basis.delay) % self.factor, count, self.factor)
        target = np.where(fixed == basis.delay, 1 / self.factor, 0.0)
        return [forms.TapBounds(lambda taps: taps[fixed], target, target)]

    def describe(self, fs: float) -> str:
        return str(self.factor)


@dataclass(frozen=True, eq=False, repr=False)
class RootNyquist(Constraint):
    """The autocorrelation is 1/factor at lag 0, and 0 at every other multiple of `factor`.

    The filter followed by its time reverse is then a `Nyquist` filter: a matched pulse with no intersymbol
    interference at `factor` samples a symbol, and a passband gain of about 1. With a factor of 2, the taps
    times √2 make an orthogonal two-channel bank.

    It is convex under `MinimumPhase`. Under the other structures, use `refine`.

    Parameters
    ----------
    factor : int
    interference : float
        The sizes of those other lags, on both sides, may sum to this times lag 0.

    Examples
    --------
    >>> from optfir import Band, MinimumPhase, PeakError, Problem
    >>> leak = PeakError(Band(0.3125, 1, gain=0))
    >>> pulse = Problem(49, minimize=leak, subject_to=RootNyquist(4), structure=MinimumPhase()).solve()
    >>> round(pulse.objective, 5)
    0.00458
    """

    factor: int
    interference: float = 0.0

    def __post_init__(self) -> None:
        self._set(factor=values.whole(self.factor, f"{self._owner}: factor", least=2))
        self._set(interference=values.real(self.interference, f"{self._owner}: interference"))
        if not 0 <= self.interference <= 1:
            raise SpecificationError(
                f"{self._owner}: interference is {self.interference:g}; give a ratio from 0 to 1, as 1e-3 for −60 dB."
            )

    def conditions(self, basis: Basis) -> Iterable[forms.LagBounds | forms.Interference]:
        (basis.require_taps if basis.amplitude.affine else basis.require_lags)()
        if basis.complex_taps:
            raise SpecificationError("it needs real taps. Design the pulse at baseband, and then shift it.")
        if self.interference or basis.amplitude.affine:
            return [forms.Interference(self.factor, self.interference)]
        fixed = np.arange(0, basis.numtaps, self.factor)
        target = np.where(fixed == 0, 1 / self.factor, 0.0)
        return [forms.LagBounds(lambda lags: lags[fixed], target, target)]

    def describe(self, fs: float) -> str:
        return f"{self.factor}, interference {self.interference:g}" if self.interference else str(self.factor)
