"""The base classes of terms, and the arithmetic of objectives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.errors import SpecificationError
from optfir.structures.basis import Basis
from optfir.structures.expressions import Expression
from optfir.support import values
from optfir.support.values import Value
from optfir.terms import forms
from optfir.terms.bands import heavier

COMPARE = "compare it with a number, as in objective <= 0.01"


@dataclass(frozen=True, eq=False, repr=False)
class Term(Value):
    """Anything that has a row in the report. Every term takes ``name=``."""

    name: str | None = field(default=None, kw_only=True)

    def describe(self, fs: float) -> str:
        """The term's arguments, for its label. A subclass may override it."""
        return ""

    def decibels(self, value: float) -> float | None:
        """A required or achieved value in dB, if it has such a form. A subclass may override it."""
        return None

    def label(self, fs: float) -> str:
        """How reports and errors refer to the term."""
        described = f"{type(self).__name__}({self.describe(fs)})"
        return f"{self.name}: {described}" if self.name else described

    def on(self, *expressions: Expression) -> Any:
        """The same term, said of a `Filter` or an expression of filters.

        A `Custom` or an `OnBand` may be on several, and its function then gets one `Fir` for each.
        """
        return On(self, expressions)

    @property
    def _owner(self) -> str:
        return f"{self.name}: {type(self).__name__}" if self.name else type(self).__name__


class Constraint(Term, ABC):
    """Base class of constraints. A subclass implements `conditions`."""

    @abstractmethod
    def conditions(self, basis: Basis) -> Iterable[Constraint | forms.ConditionForm]:
        """What must hold: other constraints, or the forms of `optfir.terms.forms`.

        Called once per length; `basis` has ``numtaps`` and ``fs``.
        """


class Objective(Term, ABC):
    """Base class of objectives. A subclass implements `value`.

    Objectives add and scale (``a + 0.1 * b``), and ``objective <= number`` is a constraint.
    """

    __array_ufunc__ = None  # so that a NumPy number times an objective reaches __rmul__

    @abstractmethod
    def value(self, basis: Basis) -> Objective | forms.ValueForm:
        """What is minimised: another objective, or a form of `optfir.terms.forms`."""

    def summands(self) -> tuple[tuple[float, Objective], ...]:
        """The objective as (factor, term) pairs."""
        return ((1.0, self),)

    def __add__(self, other: Any) -> Objective:
        if isinstance(other, Objective):
            return Sum(self.summands() + other.summands())
        return self if isinstance(other, int) and other == 0 else NotImplemented  # the start of sum()

    __radd__ = __add__

    def __mul__(self, factor: float) -> Objective:
        return Sum(tuple((_factor(factor) * own, term) for own, term in self.summands()))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Objective:
        return self * (1 / values.positive(divisor, "the divisor of an objective"))

    def __float__(self) -> float:
        """What cvxpy asks for in ``parameter * objective`` and the like."""
        raise SpecificationError(
            f"{self._owner} is no number, and does not combine with cvxpy expressions; {values.USE_VALUE}"
        )

    def __le__(self, limit: float) -> Constraint:
        return Limit(self, limit)

    def __ge__(self, limit: float) -> Constraint:
        raise SpecificationError(f"{self._owner} >= {limit!r} is not convex; only <= makes a constraint.")

    def __lt__(self, other: object) -> Constraint:
        raise SpecificationError(
            f"{self._owner} has no strict order. For a constraint, write objective <= number; for the largest of "
            "several, Worst(...)."
        )


def _factor(value: Any) -> float:
    factor = values.real(value, "the factor of an objective")
    if factor < 0:
        raise SpecificationError(f"the factor of an objective is {factor:g}, which is not convex; use 0 or more.")
    return factor


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Objective):
    """Σ factor·objective: what ``+`` and ``*`` make."""

    parts: tuple[tuple[float, Objective], ...]

    def __post_init__(self) -> None:
        self._set(parts=tuple((_factor(factor), term) for factor, term in self.parts))

    def value(self, basis: Basis) -> Objective:
        return self

    def summands(self) -> tuple[tuple[float, Objective], ...]:
        return tuple((factor * own, leaf) for factor, term in self.parts for own, leaf in term.summands())

    def on(self, *expressions: Expression) -> Any:
        return replace(self, parts=tuple((factor, term.on(*expressions)) for factor, term in self.parts))

    def label(self, fs: float) -> str:
        text = " + ".join(scaled_label(factor, term, fs) for factor, term in self.parts)
        return f"{self.name}: {text}" if self.name else text


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Constraint):
    """objective ≤ limit: what ``<=`` makes."""

    objective: Objective
    limit: float

    def __post_init__(self) -> None:
        self._set(limit=values.real(self.limit, f"the limit on {self.objective._owner}"))

    def conditions(self, basis: Basis) -> Iterable[forms.ConditionForm]:
        return _limited(value_forms(self.objective, basis), self.limit)

    def label(self, fs: float) -> str:
        text = f"{self.objective.label(fs)} <= {self.limit:g}"
        return f"{self.name}: {text}" if self.name else text


def _limited(parts: forms.Parts, limit: float) -> list[forms.ConditionForm]:
    """Σ factor·value ≤ limit. A limit on a largest value is one on each, so that a peak error's are tolerances."""
    match parts:
        case ((factor, forms.On() as form),):
            return [forms.On(form.bases, one) for one in _limited(((factor, form.form),), limit)]
        case ((factor, forms.Worst() as form),):
            return [one for choice in form.choices for one in _limited(forms.scaled(choice, factor), limit)]
        case ((factor, forms.ForAll() as form),):
            return [replace(form, stated=lambda p: _limited(forms.scaled(form.stated(p), factor), limit))]
    if limit <= 0 and all(isinstance(form, forms.Peak | forms.Squares) for _, form in parts):
        raise SpecificationError(f"the limit is {limit:g}, but an error needs a positive one.")
    if len(parts) == 1 and isinstance(parts[0][1], forms.Peak):
        return [forms.Tolerance(heavier(band, parts[0][0] / limit)) for band in parts[0][1].bands]
    return [forms.Budget(parts, limit)]


@dataclass(frozen=True, eq=False, repr=False)
class On(Constraint, Objective):
    """A term, said of some expressions: what `Term.on` makes."""

    term: Term
    expressions: tuple[Expression, ...]

    def __post_init__(self) -> None:
        if isinstance(self.term, On):
            raise SpecificationError(f"{self._owner} is already on {self.term._where}; say .on() once.")
        if not self.expressions or not all(isinstance(one, Expression) for one in self.expressions):
            given = " and ".join(type(one).__name__ for one in self.expressions) or "nothing"
            raise SpecificationError(f"{self._owner}.on() got {given}; give a Filter, or an expression of filters.")
        self._set(expressions=tuple(self.expressions), name=self.term.name)

    def conditions(self, basis: Basis) -> Iterable[forms.On]:
        if not isinstance(self.term, Constraint):
            raise SpecificationError(f"it is an objective; under subject_to, {COMPARE}.")
        views = tuple(map(basis.view, self.expressions))
        return [forms.On(views, form) for form in condition_forms(self.term, views[0])]

    def value(self, basis: Basis) -> forms.On:
        if not isinstance(self.term, Objective):
            raise SpecificationError("it is a constraint; put it in subject_to.")
        views = tuple(map(basis.view, self.expressions))
        parts = value_forms(self.term, views[0])
        return forms.On(views, parts[0][1] if [factor for factor, _ in parts] == [1] else forms.Worst((parts,)))

    def decibels(self, value: float) -> float | None:
        return self.term.decibels(value)

    def label(self, fs: float) -> str:
        return f"{self.term.label(fs)} on {self._where}"

    @property
    def _where(self) -> str:
        return ", ".join(map(repr, self.expressions))

    @property
    def _owner(self) -> str:
        return self.term._owner


def scaled_label(factor: float, term: Objective, fs: float) -> str:
    """The label of one summand."""
    return term.label(fs) if factor == 1 else f"{factor:g} * {term.label(fs)}"


def value_forms(objective: Objective, basis: Basis) -> forms.Parts:
    """An objective as (factor, form) pairs, without those that a factor of zero switches off."""
    pairs: list[tuple[float, forms.ValueForm]] = []
    for factor, term in objective.summands():
        if factor:
            value = term.value(basis)
            inner = value_forms(value, basis) if isinstance(value, Objective) else ((1.0, value),)
            pairs += [(factor * own, form) for own, form in inner]
    return tuple(pairs)


def condition_forms(constraint: Constraint, basis: Basis) -> list[forms.ConditionForm]:
    """A constraint as forms."""
    stated: Any = constraint.conditions(basis)
    result: list[forms.ConditionForm] = []
    for item in stated if isinstance(stated, Iterable) else [stated]:
        if isinstance(item, Constraint):
            result += condition_forms(item, basis)
        elif isinstance(item, forms.ConditionForm):
            result.append(item)
        else:
            raise SpecificationError(
                f"conditions() gave a {type(item).__name__}; return optfir constraints, and wrap cvxpy "
                "constraints in Custom or OnBand."
            )
    return result


def constraints_in(item: Any, holder: str) -> Iterator[Constraint]:
    """The constraints in lists nested to any depth."""
    if isinstance(item, Constraint):
        yield item
    elif isinstance(item, Iterable) and not isinstance(item, str | dict | np.ndarray | cp.Expression):
        for inner in item:
            yield from constraints_in(inner, holder)
    else:
        if isinstance(item, Objective):
            remedy = COMPARE
        elif callable(item) or isinstance(item, cp.Constraint):
            remedy = "call a function that returns constraints, or wrap your own as Custom(lambda fir: ...)"
        else:
            remedy = "give constraints such as StopbandBound(...), or lists of them"
        raise SpecificationError(f"{holder} holds a {type(item).__name__}; {remedy}.")
