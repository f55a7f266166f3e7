"""Keeping the points of a sweep apart, when its function sets a cvxpy Parameter that they all share."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp

from optfir.problem import Problem
from optfir.support.values import function_name
from optfir.terms.custom import Custom, OnBand
from optfir.terms.quantifiers import every_term, mapped


class Turn:
    """A lock among threads. Another process has its own Parameters, and gets its own lock."""

    def __init__(self) -> None:
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Turn, ()


class _Pinned:
    """A user's function, with the values that its Parameters had at the first call, in variables' bounds too.

    `leaves` pairs each such Parameter or variable with what takes its place. The problem's functions share it.
    """

    def __init__(self, function: Callable[..., Any], leaves: list[tuple[Any, Any]]) -> None:
        self.function, self.__name__, self._leaves = function, function_name(function), leaves
        self._called = False

    def __call__(self, *args: Any) -> Any:
        result = self._pin(self.function(*args), list(self._leaves) if self._called else self._leaves)
        self._called = True
        return result

    def _pin(self, stated: Any, leaves: list[tuple[Any, Any]]) -> Any:
        if not isinstance(stated, cp.Expression | cp.Constraint):
            return [self._pin(one, leaves) for one in stated] if isinstance(stated, Iterable) else stated
        if not stated.parameters():
            return stated
        table = {id(old): new for old, new in leaves}
        for leaf in (*stated.parameters(), *(variable for variable in stated.variables() if variable.parameters())):
            if id(leaf) not in table:
                table[id(leaf)] = _fixed(leaf, table)
                leaves.append((leaf, table[id(leaf)]))
        return stated.tree_copy(table)


def _fixed(leaf: cp.Parameter | cp.Variable, table: dict[int, Any]) -> cp.Expression:
    if isinstance(leaf, cp.Parameter):
        return cp.Constant(1 * leaf.value)
    bounds = [b.tree_copy(table).value if isinstance(b, cp.Expression) else b for b in leaf.attributes["bounds"]]
    return cp.Variable(leaf.shape, leaf.name(), **leaf.attributes | {"bounds": bounds})


def has_functions(problem: Problem) -> bool:
    """Whether a `Custom` or an `OnBand` is among the terms."""
    return any(type(term) in (Custom, OnBand) for term in every_term([problem.minimize, problem.subject_to]))


def pinned(problem: Problem) -> Problem:
    """A solved problem, with the present values in the place of any Parameters in its functions."""
    leaves: list[tuple[Any, Any]] = []
    wrap = partial(_wrapped, leaves)
    wrapped = problem.replace(minimize=wrap(problem.minimize), subject_to=map(wrap, problem.subject_to))
    _ = [part.variables for part in wrapped._model().parts()]  # calls each function
    return wrapped if leaves else problem


def _wrapped(leaves: list[tuple[Any, Any]], term: Any) -> Any:
    if type(term) in (Custom, OnBand):
        return replace(term, function=_Pinned(term.function, leaves))
    return mapped(term, partial(_wrapped, leaves))
