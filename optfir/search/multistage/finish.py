"""Holding a chain to the user's own terms."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from optfir.cascade import Cascade, equivalent_taps
from optfir.engine import compile_model
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.problem import Problem
from optfir.report import delivery
from optfir.report.distortion import images_note
from optfir.report.rows import Report
from optfir.search.multistage.chain import Chain
from optfir.search.multistage.joint import refinements
from optfir.search.multistage.outline import Outline
from optfir.structures.prefilter import Prefilter
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.notices import silenced
from optfir.support.values import Array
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


def rechecked(cascade: Cascade) -> Cascade:
    """A cascade with a fresh report."""
    problem, taps = cascade.problem, cascade.taps
    if cascade.resampling:  # the sum bounds whatever the stopbands do
        passband = _report(problem.replace(subject_to=problem.subject_to[:1]), taps)
        return replace(cascade, report=cascade.resampling.judged(passband, taps, cascade.up, cascade.down))
    return with_images(replace(cascade, report=_report(problem, taps)))


def with_images(cascade: Cascade) -> Cascade:
    """An interpolator with a note on the sum of its images; any other cascade as it is."""
    if cascade.up == 1 or not (outline := Outline(cascade.problem)).passband:
        return cascade
    return noted(cascade, images_note(cascade.taps / outline.gain, cascade.fs, cascade.up, *outline.passband))


def noted(cascade: Cascade, *notes: str) -> Cascade:
    """A cascade with more notes in its report."""
    return replace(cascade, report=replace(cascade.report, notes=(*cascade.report.notes, *notes)))


def behind_the_others(problem: Problem, stages: list[tuple[Array, int]], index: int, halfband: bool) -> Problem:
    """The problem of one of some (taps, stretch) stages, with the others as they are."""
    (taps, stretch), others = stages[index], stages[:index] + stages[index + 1 :]
    if halfband:
        fixed = np.arange(1, len(taps), 2)  # the zeros, and the centre
        problem = problem.add(LinearConstraint(np.eye(len(taps))[fixed], taps[fixed], taps[fixed]))
    return problem.replace(numtaps=len(taps), prefilter=Prefilter(equivalent_taps(others), stretch))


def _report(problem: Problem, taps: Array) -> Report:
    """The check of an equivalent filter, which may be longer than any that `Problem.check` takes."""
    basis = problem.structure.basis(len(taps), problem.fs)
    model = compile_model(basis, problem.minimize, problem.subject_to, designing=False)
    return delivery.report(problem, model, basis.response_of(taps))


def _checked(outline: Outline, chain: Chain | None, solved: bool = False) -> tuple[Chain, Report] | None:
    """A chain with its report, if it meets the problem."""
    if not chain or chain.strain(outline.scale) > 1:
        return None
    report = _report(outline.problem, chain.taps)
    if outline.problem.minimize and not solved:
        report = replace(report, notes=(*report.notes, NOT_MINIMISED))
    return (chain, report) if report.ok else None


def _solved(outline: Outline, chain: Chain, deadline: Deadline) -> Chain | None:
    """The chain with its carrier designed anew behind the other stages: a convex problem, solved exactly."""
    index = chain.carrier
    shape, problem = chain.shapes[index], outline.problem.add(outline.caps)
    if deadline.remaining <= 0:
        return None
    # A SpecificationError here is a size limit, or a null of the other stages.
    with silenced(), suppress(InfeasibleError, SolverError, SpecificationError):
        problem = behind_the_others(problem, chain.stages, index, shape.halfband)
        return chain.with_part(index, shape.unknowns(problem.solve(time_limit=deadline.remaining).taps))
    return None
