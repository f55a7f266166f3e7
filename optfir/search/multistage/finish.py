"""Holding a chain to the user's own terms."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from optfir.cascade import equivalent_taps
from optfir.engine import compile_model
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.report import delivery
from optfir.report.rows import Report
from optfir.search.multistage.chain import Chain
from optfir.search.multistage.joint import refinements
from optfir.search.multistage.outline import Outline
from optfir.structures.prefilter import Prefilter
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.notices import silenced
from optfir.terms.tap_constraints import LinearConstraint

NOT_MINIMISED = "The objective is only measured: the solve that would minimise it gave no usable stage in time."


def verified(outline: Outline, chain: Chain, deadline: Deadline) -> tuple[Chain, Report] | None:
    """The chain if it meets the problem, or else with its carrier solved if that does."""
    return _checked(outline, chain) or _checked(outline, _solved(outline, chain, deadline), solved=True)


def perfected(outline: Outline, chain: Chain, deadline: Deadline) -> tuple[Chain, Report] | None:
    """The best chain of the same lengths, as far as time allows; None if it does not meet the problem."""
    with suppress(OutOfTime):
        for progress in refinements(outline, chain.shapes, deadline):
            chain = progress.chain if progress.passes else chain
    return _checked(outline, _solved(outline, chain, deadline), solved=True) or _checked(outline, chain)


def _checked(outline: Outline, chain: Chain | None, solved: bool = False) -> tuple[Chain, Report] | None:
    """A chain with its report, if it meets the problem. It may be longer than any that `Problem.check` takes."""
    if not chain or chain.strain(outline.scale) > 1:
        return None
    problem = outline.problem
    basis = problem.structure.basis(len(chain.taps), problem.fs)
    model = compile_model(basis, problem.minimize, problem.subject_to, designing=False)
    report = delivery.report(problem, model, basis.response_of(chain.taps))
    if problem.minimize and not solved:
        report = replace(report, notes=(*report.notes, NOT_MINIMISED))
    return (chain, report) if report.ok else None


def _solved(outline: Outline, chain: Chain, deadline: Deadline) -> Chain | None:
    """The chain with its carrier designed anew behind the other stages: a convex problem, solved exactly."""
    index, stages = chain.carrier, chain.stages
    shape, (taps, _) = chain.shapes[index], stages.pop(index)
    problem = outline.problem.add(outline.caps)
    if shape.halfband:
        fixed = np.arange(1, shape.numtaps, 2)  # the zeros, and the centre
        problem = problem.add(LinearConstraint(np.eye(shape.numtaps)[fixed], taps[fixed], taps[fixed]))
    if deadline.remaining <= 0:
        return None
    # A SpecificationError here is a size limit, or a null of the other stages.
    with silenced(), suppress(InfeasibleError, SolverError, SpecificationError):
        problem = problem.replace(numtaps=shape.numtaps, prefilter=Prefilter(equivalent_taps(stages), shape.stretch))
        return chain.with_part(index, shape.unknowns(problem.solve(time_limit=deadline.remaining).taps))
    return None
