"""From expressions to one plain filter: what indexing a design gives, and the problem that some methods take."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.design import Design
from optfir.engine import compile_model
from optfir.errors import SpecificationError
from optfir.structures.basis import Basis, Structure
from optfir.structures.expressions import Expression
from optfir.structures.free_phase import FreePhase
from optfir.structures.linear_phase import LinearPhase
from optfir.structures.minimum_phase import MinimumPhase
from optfir.terms.band_constraints import TransitionBound
from optfir.terms.base import Objective, On, Term
from optfir.terms.quantifiers import HOLDERS, ForAll, every_term, mapped

LIST_THEM = "List its terms at a few values of the parameter, and check the result against this problem."


def select(design: Design, key: Any) -> Any:
    """See `Design.__getitem__`."""
    if isinstance(key, cp.Variable):
        return _value(design, key)
    expression, problem = design._expression(key), design.problem
    if expression._is_filter and not problem._is_joint:
        return design
    response = design._response_of(expression)
    view = response.basis
    view.require_kernel()
    structure = _structure(view)
    taps = structure.basis(view.numtaps, view.fs).nearest(response.taps)
    own = problem.replace(numtaps=len(taps), minimize=None, subject_to=(), structure=structure, name=repr(expression))
    unsaid = expression._is_filter and len(problem._filters) == 1
    own = _changed(own, problem, partial(_said_of, expression, own._basis(len(taps)), unsaid))
    if not all(map(_is_built_in, every_term([problem.minimize, problem.subject_to]))):
        # The bands of the terms that were left out would count as gaps.
        own = own.replace(subject_to=[term for term in own.subject_to if not isinstance(term, TransitionBound)])
    report, whole = own.check(taps), design.report
    note = f"It is part of a design{'' if whole.ok else ' that is NOT ok'}, and these are only the terms said of it."
    return Design(taps, own, replace(report, ok=report.ok and whole.ok, notes=(note,), warnings=whole.warnings))


def _structure(view: Basis) -> Structure:
    if not view.amplitude.affine and not view.complex_taps:
        return MinimumPhase()
    if view.amplitude.signed:
        return LinearPhase(view.antisymmetric, view.complex_taps)
    return FreePhase(view.delay, view.complex_taps)


def _said_of(expression: Expression, basis: Basis, unsaid: bool, term: Any) -> Any:
    """What a term says of the expression alone, or None. One with no `on` counts if it is `unsaid`."""
    if isinstance(term, On):
        is_same = [one._products for one in term.expressions] == [expression._products]
        return _said_of(expression, basis, True, term.term) if is_same else None
    if isinstance(term, HOLDERS):
        return mapped(term, partial(_said_of, expression, basis, unsaid))
    if unsaid and _is_built_in(term):
        with suppress(SpecificationError):  # a loaded design lacks its functions
            if isinstance(term, Objective):
                compile_model(basis, term, [], designing=False)
            elif not isinstance(term, TransitionBound):
                compile_model(basis, None, [term], designing=False)
            return term
    return None


def _is_built_in(term: Term) -> bool:
    """Whether it is free of users' code, whose variables and expressions may tie it to other terms."""
    return type(term).__module__.startswith("optfir.terms") and not hasattr(term, "function")


def _changed(problem: Any, source: Any, change: Callable[[Any], Any]) -> Any:
    """A problem, with what `change` makes of the terms of `source`."""
    minimize = source.minimize and change(source.minimize)
    return problem.replace(minimize=minimize, subject_to=filter(None, map(change, source.subject_to)))


def without_on(problem: Any) -> Any:
    """The problem with its terms said of its own taps, which have the length and structure of any one `Filter`."""

    def bare(term: Any) -> Any:
        return bare(term.term) if isinstance(term, On) else mapped(term, bare)

    return _changed(problem._resolved(), problem, bare) if problem._filters else problem


def refuse_for_all(problem: Any, method: str, remedy: str) -> None:
    """Refuse a `ForAll`, for a method that takes only finitely many terms."""
    for term in (term for term in every_term([problem.minimize, problem.subject_to]) if isinstance(term, ForAll)):
        raise SpecificationError(f"{method} cannot take {term.label(problem.fs)}. {remedy}")


def plain(problem: Any, method: str) -> Any:
    """The problem `without_on`, for a method that takes only finitely many terms on one filter by itself."""
    refuse_for_all(problem, method, LIST_THEM)
    if problem._is_joint:
        what = "several: " if len(problem._filters) > 1 else "expressions of "
        raise SpecificationError(
            f"{method} takes one filter by itself, but terms speak of {what}{', '.join(map(str, problem._filters))}. "
            "Use solve or minimum_order, or state a problem of one filter."
        )
    return without_on(problem)


def _value(design: Design, variable: cp.Variable) -> Any:
    known = design._variables or design.problem._variables_at(design)
    # A design that comes from another process holds copies.
    alike = [value for other, value in known if (other.id, other.shape) == (variable.id, variable.shape)]
    for value in [*(value for other, value in known if other is variable), *alike]:
        return np.array(value)[()]
    raise SpecificationError(
        f"the variable {variable.name()} is in none of the design's terms. Make it outside the function that uses it."
    )
