"""Keeping the points of a sweep apart, when its function sets a cvxpy Parameter that they all share."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp

from optfir.problem import Problem
from optfir.support.values import function_name
from optfir.terms.base import Limit, Sum
from optfir.terms.custom import Custom, OnBand


class Turn:
    """A lock among threads. Another process has its own Parameters, and gets its own lock."""

    def __init__(self) -> None:
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Turn, ()


class _Pinned:
    """A user's function, with the values that its Parameters had at the first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.__name__ = function, function_name(function)
        self.values: list[tuple[cp.Parameter, cp.Constant]] = []
        self._called = False

    def __call__(self, *args: Any) -> Any:
        result = self._pin(self.function(*args))
        self._called = True
        return result

    def _pin(self, stated: Any) -> Any:
        if not isinstance(stated, cp.Expression | cp.Constraint):
            return [self._pin(one) for one in stated] if isinstance(stated, Iterable) else stated
        if not self._called:
            self.values += [(parameter, cp.Constant(1 * parameter.value)) for parameter in stated.parameters()]
        return stated.tree_copy({id(old): new for old, new in self.values}) if stated.parameters() else stated


def has_functions(problem: Problem) -> bool:
    """Whether a `Custom` or an `OnBand` is among the terms."""
    return bool(_wrapped(problem)[1])


def pinned(problem: Problem) -> Problem:
    """A solved problem, with the present values in the place of any Parameters in its functions."""
    wrapped, functions = _wrapped(problem)
    if functions:
        _ = [part.variables for part in wrapped._model().parts()]  # calls each function
    return wrapped if any(function.values for function in functions) else problem


def _wrapped(problem: Problem) -> tuple[Problem, list[_Pinned]]:
    functions = []

    def wrap(term: Any) -> Any:
        match term:
            case Custom() | OnBand() if type(term) in (Custom, OnBand):
                functions.append(_Pinned(term.function))
                return replace(term, function=functions[-1])
            case Sum():
                return replace(term, parts=tuple((factor, wrap(part)) for factor, part in term.parts))
            case Limit():
                return replace(term, objective=wrap(term.objective))
        return term

    return problem.replace(minimize=wrap(problem.minimize), subject_to=map(wrap, problem.subject_to)), functions
