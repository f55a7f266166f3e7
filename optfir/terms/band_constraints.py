"""Constraints that hold on a whole band."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from optfir import units
from optfir.errors import LengthError, SpecificationError
from optfir.structures.basis import Basis
from optfir.support import values
from optfir.support.values import Array, Profile
from optfir.terms import forms
from optfir.terms.bands import Band
from optfir.terms.base import Constraint
from optfir.terms.rolloff import DEEPEST_DB, Rolloff


def _decibels(value: Any, what: str) -> float:
    if (result := values.positive(value, what)) > DEEPEST_DB:
        raise SpecificationError(f"{what} is {result:g}; doubles end near 300 dB.")
    return result


@dataclass(frozen=True, eq=False, repr=False)
class BandConstraint(Constraint):
    """A constraint with the edges `lo` and `hi`."""

    lo: float
    hi: float

    def __post_init__(self) -> None:
        self._set(**values.edges(self.lo, self.hi, self._owner))

    def describe(self, fs: float) -> str:
        return values.span(self.lo, self.hi, fs)

    def _one_tolerance(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            raise SpecificationError(
                f"{self._owner} got {' and '.join(given) or 'no tolerance'}; give exactly one of {', '.join(keys)}."
            )
        key, what = given[0], f"{self._owner}: {given[0]}"
        value, scalar = getattr(self, key), values.positive if key == "delta" else _decibels
        may_vary = key in ("delta", "attenuation_db")
        self._set(**{key: values.profile(value, what, scalar) if may_vary else scalar(value, what)})

    def _within(self, gain: Profile, delta: Profile) -> Band:
        if isinstance(delta, float):
            return Band(self.lo, self.hi, gain, 1 / delta)

        def weight(f: Array) -> Any:
            tolerance = values.sample(delta, f, self.lo, self.hi, "the delta")
            if np.iscomplexobj(tolerance) or np.min(tolerance) <= 0:
                raise SpecificationError(
                    f"the tolerance reaches {np.min(tolerance):g}; keep it positive, and use Null or Gain "
                    "for an exact value."
                )
            return 1 / tolerance

        return Band(self.lo, self.hi, gain, weight)


@dataclass(frozen=True, eq=False, repr=False)
class PassbandRipple(BandConstraint):
    """|amplitude − gain| ≤ δ from `lo` to `hi`.

    Parameters
    ----------
    delta : number, (left, right) or function of frequency
        δ itself. Give exactly one of `delta`, `ripple_db` and `loss_db`.
    ripple_db : float
        Peak to peak, 20·log10((1 + δ)/(1 − δ)), with δ relative to the gain.
    loss_db : float
        −20·log10(1 − δ), with δ relative to the gain.
    gain : number, (left, right) or function of frequency
    """

    delta: Profile | None = None
    _: KW_ONLY
    ripple_db: float | None = None
    loss_db: float | None = None
    gain: Profile = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(gain=values.profile(self.gain, f"{self._owner}: gain", values.number))
        self._one_tolerance("delta", "ripple_db", "loss_db")
        if self.delta is None and self.gain == 0:
            raise SpecificationError(
                f"{self._owner}: dB are relative to the gain, which is 0; use StopbandBound or delta."
            )

    @property
    def tolerance(self) -> Profile:
        """δ, however it was given."""
        if self.delta is not None:
            return self.delta
        if self.ripple_db is not None:
            relative = units.ripple_db_to_delta(self.ripple_db)
        else:
            relative = units.loss_db_to_delta(self.loss_db or 0.0)
        if isinstance(self.gain, float | complex):
            return relative * abs(self.gain)
        return lambda f: relative * np.abs(values.sample(self.gain, f, self.lo, self.hi, "the gain"))

    def conditions(self, basis: Basis) -> Iterable[forms.Tolerance]:
        return [forms.Tolerance(self._within(self.gain, self.tolerance))]

    def describe(self, fs: float) -> str:
        if self.delta is not None:
            size = f"±{values.show(self.delta)}"
        else:
            size = f"{self.ripple_db:g} dB" if self.loss_db is None else f"{self.loss_db:g} dB loss"
        gain = "" if self.gain == 1 else f", gain {values.show(self.gain)}"
        return f"{super().describe(fs)}, {size}{gain}"

    def decibels(self, value: float) -> float | None:
        convert = units.delta_to_ripple_db if self.loss_db is None else units.delta_to_loss_db
        if isinstance(self.gain, float | complex) and self.gain:
            return convert(value / abs(self.gain))
        return None


@dataclass(frozen=True, eq=False, repr=False)
class StopbandBound(BandConstraint):
    """|H| ≤ δ from `lo` to `hi`.

    Parameters
    ----------
    delta : number, (left, right) or function of frequency
        δ itself. Give this or `attenuation_db`.
    attenuation_db : number, (left, right) or function of frequency
        −20·log10 δ. A line is straight in decibels.
    db_per_octave : float
        The attenuation grows so, from the edge that faces the passband, or from both if both do. At 6 the response
        falls as 1/f. Towards 0 Hz the growth ends after 10 octaves or 80 dB.
    """

    delta: Profile | None = None
    _: KW_ONLY
    attenuation_db: Profile | None = None
    db_per_octave: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._one_tolerance("delta", "attenuation_db")
        self._set(db_per_octave=values.real(self.db_per_octave, f"{self._owner}: db_per_octave"))
        if self.db_per_octave < 0:
            raise SpecificationError(
                f"{self._owner}: db_per_octave is {self.db_per_octave:g}, but it is how fast the attenuation grows; "
                f"give {-self.db_per_octave:g} for a response that falls."
            )

    @property
    def tolerance(self) -> Profile:
        """δ, however it was given, before `db_per_octave` deepens it."""
        if self.delta is not None:
            return self.delta
        depth = self.attenuation_db or 0.0
        if isinstance(depth, float):
            return units.attenuation_db_to_delta(depth)
        return lambda f: units.attenuation_db_to_delta(values.sample(depth, f, self.lo, self.hi, "the attenuation_db"))

    def conditions(self, basis: Basis) -> Iterable[forms.Tolerance]:
        flat = self._within(0.0, self.tolerance)
        return [Rolloff(flat, self.db_per_octave) if self.db_per_octave else forms.Tolerance(flat)]

    def describe(self, fs: float) -> str:
        size = f"{values.show(self.attenuation_db or 0)} dB" if self.delta is None else values.show(self.delta)
        growth = f" and {self.db_per_octave:g} dB per octave" if self.db_per_octave else ""
        return f"{super().describe(fs)}, {size}{growth}"

    def decibels(self, value: float) -> float:
        return units.delta_to_attenuation_db(value)


@dataclass(frozen=True, eq=False, repr=False)
class Mask(BandConstraint):
    """lower ≤ amplitude ≤ upper from `lo` to `hi`; each bound a number, a line or a function.

    A linear-phase amplitude has a sign: to cap the magnitude, give ``lower=-upper``. Under the other
    structures the bounds are on the magnitude, and under `FreePhase` a positive lower one needs `refine`.
    """

    lower: Profile | None = None
    upper: Profile | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower is None and self.upper is None:
            raise SpecificationError(f"{self._owner} has no bound; give lower, upper or both.")
        for key in ("lower", "upper"):
            if getattr(self, key) is not None:
                self._set(**{key: values.profile(getattr(self, key), f"{self._owner}: {key}")})

    def conditions(self, basis: Basis) -> Iterable[forms.Bounds]:
        return [forms.Bounds(self.lo, self.hi, self.lower, self.upper)]

    def describe(self, fs: float) -> str:
        sides = ((">=", self.lower), ("<=", self.upper))
        bounds = [f"{sign} {values.show(bound)}" for sign, bound in sides if bound is not None]
        return ", ".join([super().describe(fs), *bounds])

    def decibels(self, value: float) -> float:
        return units.to_db(value)


@dataclass(frozen=True, eq=False, repr=False)
class TransitionBound(Constraint):
    """|H| ≤ δ on every range that no band covers. It has no frequencies, so it follows edges that a search moves.

    Parameters
    ----------
    delta : float, optional
        By default, range by range, the larger of the gains that the bands on either side ask for or allow at
        their edges.

    Examples
    --------
    >>> from optfir import LinearPhase, PeakError, Problem
    >>> speech = PeakError(Band(300, 2_700, gain=-1))
    >>> hilbert = Problem(201, minimize=speech, structure=LinearPhase(antisymmetric=True), fs=48_000)
    >>> round(hilbert.add(TransitionBound()).solve().objective, 3)
    0.005
    """

    delta: float | None = None

    def __post_init__(self) -> None:
        if self.delta is not None:
            self._set(delta=values.positive(self.delta, f"{self._owner}: delta"))

    def conditions(self, basis: Basis) -> Iterable[forms.Gaps]:
        return [forms.Gaps(self.delta)]

    def describe(self, fs: float) -> str:
        return "" if self.delta is None else values.show(self.delta)

    def decibels(self, value: float) -> float:
        return units.to_db(value)


@dataclass(frozen=True, eq=False, repr=False)
class Monotone(BandConstraint):
    """The amplitude never rises from `lo` to `hi`; with ``increasing=True``, it never falls."""

    increasing: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(increasing=values.flag(self.increasing, f"{self._owner}: increasing"))

    def conditions(self, basis: Basis) -> Iterable[forms.Bounds]:
        lower, upper = (0.0, None) if self.increasing else (None, 0.0)
        return [forms.Bounds(self.lo, self.hi, lower, upper, derivative=1)]

    def describe(self, fs: float) -> str:
        return f"{super().describe(fs)}, {'increasing' if self.increasing else 'decreasing'}"


@dataclass(frozen=True, eq=False, repr=False)
class GroupDelay(BandConstraint):
    """|group delay − delay| ≤ tolerance from `lo` to `hi`. It is not convex: use `refine`, under `FreePhase`.

    Parameters
    ----------
    delay, tolerance : number, (left, right) or function of frequency
        In samples. The delay is the whole filter's, as `Design.group_delay` gives it.
    """

    delay: Profile
    tolerance: Profile

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(delay=values.profile(self.delay, f"{self._owner}: delay"))
        self._set(tolerance=values.profile(self.tolerance, f"{self._owner}: tolerance", values.positive))

    def conditions(self, basis: Basis) -> Iterable[forms.Delay]:
        basis.require_range(self.lo, self.hi)
        if not basis.amplitude.affine:
            raise SpecificationError("MinimumPhase leaves no say in the phase. Use FreePhase(), and refine(problem).")

        def side(sign: int, f: Array) -> Any:
            delay, tolerance = (values.sample(v, f, self.lo, self.hi, "a delay") for v in (self.delay, self.tolerance))
            return delay + sign * tolerance

        lower, upper, f = partial(side, -1), partial(side, 1), np.linspace(self.lo, self.hi, 257)
        if not basis.amplitude.signed:
            return [forms.Delay(self.lo, self.hi, lower, upper)]
        if np.any(lower(f) > basis.delay) or np.any(upper(f) < basis.delay):
            raise LengthError(
                f"the phase is linear, so the delay is {basis.delay:g} samples. Use FreePhase(), and refine(problem).",
                "search",
            )
        return []

    def describe(self, fs: float) -> str:
        return f"{super().describe(fs)}, {values.show(self.delay)} ± {values.show(self.tolerance)} samples"
