"""The worst of several objectives, and terms for every value of a parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp

from optfir.errors import SpecificationError
from optfir.structures.basis import Basis
from optfir.structures.expressions import Expression
from optfir.support import values
from optfir.terms import forms
from optfir.terms.base import Constraint, Limit, Objective, On, Sum, Term, condition_forms, constraints_in, value_forms

MOST_SHOWN = 2  # objectives, which keep a label on one line
PROBES = (0.0, 0.146, 0.382, 0.618, 0.854, 1.0)  # of the range: where a function shows which filters it speaks of
MOST_PARAMETERS = 2  # each multiplies the work of a check by about 100


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Worst(Objective):
    """The largest of some objectives.

    Examples
    --------
    >>> from optfir import Band, Filter, Fixed, PeakError
    >>> equaliser, seats = Filter(), ([0.1, 1, 0.1], [0.2, 1, 0.2])
    >>> error = Worst(*(PeakError(Band(0, 0.8)).on(Fixed(seat) * equaliser) for seat in seats))
    """

    objectives: tuple[Objective, ...]

    def __init__(self, *objectives: Objective | Iterable[Objective], name: str | None = None) -> None:
        self._set(name=name)
        flat = tuple(one for item in objectives for one in (item if isinstance(item, Iterable) else [item]))
        if not flat or not all(isinstance(one, Objective) for one in flat):
            raise SpecificationError(
                f"{self._owner} needs one or more objectives, such as PeakError(...). Constraints go in subject_to."
            )
        self._set(objectives=flat)

    def value(self, basis: Basis) -> forms.Worst:
        return forms.Worst(tuple(value_forms(objective, basis) for objective in self.objectives))

    def describe(self, fs: float) -> str:
        if len(self.objectives) > MOST_SHOWN:
            return f"{self.objectives[0].label(fs)}, and {len(self.objectives) - 1} more"
        return ", ".join(objective.label(fs) for objective in self.objectives)

    def decibels(self, value: float) -> float | None:
        return _common_decibels(self.objectives, value)


@dataclass(frozen=True, eq=False, repr=False)
class ForAll(Constraint, Objective):
    """``function(p)`` gives terms: constraints that hold for every p from `lo` to `hi`, or an objective's worst case.

    Edges, gains and expressions may all depend on p. It is checked between its samples, as frequency is.

    Examples
    --------
    >>> from optfir import StopbandBound
    >>> drifting = ForAll(49, 51, lambda mains: StopbandBound(3 * mains - 1, 3 * mains + 1, attenuation_db=60))
    """

    lo: float
    hi: float
    function: Callable[[float], Any]

    def __post_init__(self) -> None:
        self._set(**values.edges(self.lo, self.hi, self._owner))
        if not callable(self.function):
            raise SpecificationError(
                f"{self._owner} got a {type(self.function).__name__}; give a function that returns terms, lambda p: ..."
            )

    def conditions(self, basis: Basis) -> Iterable[forms.ForAll]:
        result_at = self._checked_function()

        def stated(p: float) -> list[forms.ConditionForm]:
            terms = constraints_in(result_at(p), "its function's result")
            return [form for term in terms for form in condition_forms(term, basis)]

        return [forms.ForAll(self.lo, self.hi, stated)]

    def value(self, basis: Basis) -> forms.ForAll:
        result_at = self._checked_function()

        def stated(p: float) -> forms.Parts:
            if isinstance(result := result_at(p), Objective):
                return value_forms(result, basis)
            each = list(result) if isinstance(result, list | tuple) else []
            if each and all(isinstance(one, Objective) for one in each):
                return value_forms(Worst(each), basis)
            raise SpecificationError(
                f"its function returned a {type(result).__name__}; under minimize, return an objective such as "
                "PeakError(...). Constraints go in subject_to."
            )

        return forms.ForAll(self.lo, self.hi, stated)

    def _checked_function(self) -> Callable[[float], Any]:
        """The function, which may speak only of the filters that the problem knows it to."""
        known = {one for expression in expressions_in(self) for one, _ in expression._filters()}

        def result_at(p: float) -> Any:
            result = list(given) if isinstance(given := self.function(p), Iterator) else given
            for one in (one for each in expressions_in(result) for one, _ in each._filters() if one not in known):
                raise SpecificationError(
                    f"it speaks of {one} at {p:g}, but in little of its range; give that part a ForAll of its own."
                )
            return result

        return result_at

    def _at(self, share: float) -> list[Term]:
        """The terms at some share of the way through the range."""
        return list(_terms_in(self.function(self.lo * (1 - share) + self.hi * share)))

    @property
    def _function_name(self) -> str:
        """For a lambda, the kinds of term that it gives."""
        if (name := values.function_name(self.function)) != "<lambda>":
            return name
        terms = every_term(next(filter(None, map(self._at, PROBES)), []))
        kinds = (type(term).__name__ for term in terms if not isinstance(term, HOLDERS))
        return ", ".join(dict.fromkeys(kinds)) or name

    def describe(self, fs: float) -> str:
        return f"{self.lo:.8g} to {self.hi:.8g}, {self._function_name}"

    def decibels(self, value: float) -> float | None:
        return _common_decibels([term for share in PROBES for term in self._at(share)], value)


HOLDERS = On | Sum | Limit | Worst
"""The terms that only hold others."""


def _common_decibels(terms: Iterable[Term], value: float) -> float | None:
    """The value in decibels, if all the terms agree on them."""
    each = {term.decibels(value) for term in terms}
    return each.pop() if len(each) == 1 else None


def _terms_in(item: Any) -> Iterator[Term]:
    if isinstance(item, Term):
        yield item
    elif isinstance(item, Iterable) and not isinstance(item, str | cp.Expression):
        for inner in item:
            yield from _terms_in(inner)


def every_term(item: Any) -> Iterator[Term]:
    """Some terms, and all that are inside them. A `ForAll` shows those at a few values."""
    for term in _terms_in(item):
        yield term
        if isinstance(term, ForAll):
            yield from every_term(map(term._at, PROBES))
        elif isinstance(term, HOLDERS):
            yield from every_term(vars(term).values())


def mapped(term: Any, change: Callable[[Any], Any]) -> Any:
    """The same term, with those directly inside it changed. None stands for a term of which nothing is left."""
    match term:
        case On():
            return (inner := change(term.term)) and replace(term, term=inner)
        case Limit():
            return (inner := change(term.objective)) and replace(term, objective=inner)
        case Sum():
            parts = tuple((factor, inner) for factor, part in term.parts if (inner := change(part)))
            return replace(term, parts=parts) if parts else None
        case Worst():
            choices = list(filter(None, map(change, term.objectives)))
            return Worst(choices, name=term.name) if choices else None
        case ForAll():
            return replace(term, function=_Mapped(term.function, change, term._function_name))
    return term


@dataclass(frozen=True)
class _Mapped:
    """The function of a `ForAll`, with its terms changed."""

    function: Callable[[float], Any]
    change: Callable[[Any], Any]
    __name__: str

    def __call__(self, p: float) -> Any:
        result = self.function(p)
        return self.change(result) if isinstance(result, Term) else list(map(self.change, _terms_in(result)))


def expressions_in(item: Any, around: tuple[Term, ...] = ()) -> Iterator[Expression]:
    """The expressions that terms hold, in any attribute. So a user's class of term may hold its own."""
    if isinstance(item, Expression):
        yield item
    elif isinstance(item, ForAll):
        if sum(isinstance(term, ForAll) for term in around) == MOST_PARAMETERS:
            raise SpecificationError(
                f"ForAll is nested {MOST_PARAMETERS + 1} deep, but the limit is {MOST_PARAMETERS}. For the other "
                "parameters, list the terms at a few values."
            )
        found = [list(expressions_in(item._at(share), (*around, item))) for share in (*PROBES, PROBES[-1])]
        if len({frozenset(one for e in each for one, _ in e._filters()) for each in found[-2:]}) > 1:
            raise SpecificationError(f"{item._owner}: its function makes a new Filter at each call; make it outside.")
        yield from (expression for each in found for expression in each)
    elif isinstance(item, Term) and not any(item is term for term in around):
        yield from expressions_in(list(vars(item).values()), (*around, item))
    elif isinstance(item, list | tuple | dict):
        for inner in item.values() if isinstance(item, dict) else item:
            yield from expressions_in(inner, around)
