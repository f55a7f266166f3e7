"""What indexing a design gives: the one filter that an expression amounts to, or the value of a user's variable."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.design import Design
from optfir.errors import SpecificationError
from optfir.structures.basis import Basis, Structure
from optfir.structures.expressions import Expression
from optfir.structures.free_phase import FreePhase
from optfir.structures.linear_phase import LinearPhase
from optfir.structures.minimum_phase import MinimumPhase
from optfir.terms.base import Limit, On, Sum
from optfir.terms.quantifiers import Worst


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
    unsaid = expression._is_filter and len(problem._filters) == 1
    terms = [_said_of(expression, term, unsaid) for term in (problem.minimize, *problem.subject_to)]
    own = problem.replace(numtaps=len(taps), minimize=terms[0], subject_to=filter(None, terms[1:]), structure=structure)
    own = own.replace(name=repr(expression))
    report, whole = own.check(taps), design.report
    note = f"It is part of a design{'' if whole.ok else ' that is NOT ok'}, and these are only the terms said of it."
    return Design(taps, own, replace(report, ok=report.ok and whole.ok, notes=(note,), warnings=whole.warnings))


def _structure(view: Basis) -> Structure:
    if not view.amplitude.affine and not view.complex_taps:
        return MinimumPhase()
    if view.amplitude.signed:
        return LinearPhase(view.antisymmetric, view.complex_taps)
    return FreePhase(view.delay, view.complex_taps)


def _said_of(expression: Expression, term: Any, unsaid: bool) -> Any:
    """What a term says of the expression alone, or None. One with no `on` counts if it is `unsaid`.

    Users' functions are left out, since their variables tie them to other terms.
    """
    match term:
        case On():
            return _said_of(expression, term.term, True) if term.expressions == (expression,) else None
        case Sum():
            parts = [(factor, _said_of(expression, part, unsaid)) for factor, part in term.parts]
            return replace(term, parts=kept) if (kept := tuple(part for part in parts if part[1])) else None
        case Worst():
            choices = [own for one in term.objectives if (own := _said_of(expression, one, unsaid))]
            return Worst(choices, name=term.name) if choices else None
        case Limit():
            return replace(term, objective=own) if (own := _said_of(expression, term.objective, unsaid)) else None
    return (
        term if unsaid and type(term).__module__.startswith("optfir.terms") and not hasattr(term, "function") else None
    )


def _value(design: Design, variable: cp.Variable) -> Any:
    known = design._variables or design.problem._variables_at(design)
    # A design that comes from another process holds copies.
    alike = [value for other, value in known if (other.id, other.shape) == (variable.id, variable.shape)]
    for value in [*(value for other, value in known if other is variable), *alike]:
        return np.array(value)[()]
    raise SpecificationError(
        f"the variable {variable.name()} is in none of the design's terms. Make it outside the function that uses it."
    )
