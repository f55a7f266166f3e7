"""Constraints that hold exactly, at one frequency."""

from collections.abc import Iterable
from dataclasses import dataclass

from optfir import units
from optfir.errors import SpecificationError
from optfir.structures.basis import Basis
from optfir.support import values
from optfir.terms import forms
from optfir.terms.base import Constraint

MAX_DERIVATIVE = 60  # (N/2)^order must not overflow


@dataclass(frozen=True, eq=False, repr=False)
class _AtFrequency(Constraint):
    frequency: float

    def __post_init__(self) -> None:
        self._set(frequency=values.real(self.frequency, f"{self._owner}: frequency"))

    def describe(self, fs: float) -> str:
        return values.span(self.frequency, self.frequency, fs)


@dataclass(frozen=True, eq=False, repr=False)
class Gain(_AtFrequency):
    """amplitude(frequency) = value, to round-off."""

    value: complex

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(value=values.number(self.value, f"{self._owner}: value"))

    def conditions(self, basis: Basis) -> Iterable[forms.Pin]:
        return [forms.Pin(self.frequency, self.value)]

    def describe(self, fs: float) -> str:
        return f"{super().describe(fs)}, {self.value:g}"

    def decibels(self, value: float) -> float:
        return units.to_db(value)


@dataclass(frozen=True, eq=False, repr=False)
class Null(_AtFrequency):
    """H(frequency) = 0, to round-off."""

    def conditions(self, basis: Basis) -> Iterable[forms.Pin]:
        return [forms.Pin(self.frequency)]

    def decibels(self, value: float) -> float:
        return units.to_db(value)


@dataclass(frozen=True, eq=False, repr=False)
class DerivativeZero(_AtFrequency):
    """The amplitude's derivatives 1 to `order` vanish at `frequency`."""

    order: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(order=values.whole(self.order, f"{self._owner}: order", least=1))
        if self.order > MAX_DERIVATIVE:
            raise SpecificationError(f"{self._owner}: order is {self.order}; the limit is {MAX_DERIVATIVE}.")

    def conditions(self, basis: Basis) -> Iterable[forms.Pin]:
        return [forms.Pin(self.frequency, derivative=order) for order in range(1, self.order + 1)]

    def describe(self, fs: float) -> str:
        return f"{super().describe(fs)}, order {self.order}"
