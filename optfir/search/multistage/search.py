"""The search as users call it: its refusals, the single filter to beat, and the result."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.cascade import MAX_SPAN, Cascade, Stage
from optfir.design import Design
from optfir.errors import SolverError, SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report.rows import Report
from optfir.search.multistage import finish
from optfir.search.multistage.explorer import Explorer, Found
from optfir.search.multistage.outline import Outline
from optfir.search.multistage.plans import Planner
from optfir.search.order import minimum_order
from optfir.search.trials import require_problem
from optfir.selection import plain
from optfir.structures.basis import EDGE_SLACK
from optfir.structures.linear_phase import LinearPhase
from optfir.support import values
from optfir.support.deadline import Deadline, OutOfTime
from optfir.support.notices import progress_bar, silenced, warn
from optfir.support.threads import blas_threads

QUICK_TAPS = 5000  # a longer single filter is only estimated, unless no chain clearly beats it
QUICK_GENERAL_TAPS = 800  # the same, where it needs the general step
SINGLE_SHARE = 0.2  # of the time limit: for the single filter, before the search
SEARCH_SHARE = 0.9  # of the time left: the rest is for perfecting the best chain
CLEARLY = 0.85  # of the single filter's estimated cost: no error of the estimate is as large

NOT_CONVEX = "No chain is proved the cheapest: the problem is not convex."
NO_CHAIN = "No chain was found that is cheaper than this single filter."
OUT_OF_TIME = "The time limit ended the search; a larger time_limit may find a cheaper chain."


def multistage(
    problem: Problem,
    *,
    decimation: int = 1,
    interpolation: int = 1,
    time_limit: float | None = 60,
    progress: bool = True,
) -> Cascade:
    """A chain of filters that meets the constraints with few multiplications.

    The search picks the number of stages, their factors and stretches, halfband stages and every length, and
    optimises the stages together. That problem is not convex, so the result is checked but not proved the
    cheapest. If no chain beats the shortest single filter, the result has that as its one stage.

    Parameters
    ----------
    problem : Problem
        Band and point terms on the whole chain, with ``fs`` the high rate. Its ``numtaps`` is ignored. An
        objective is minimised over one stage, at the lengths found.
    decimation, interpolation : int
        The change of rate: give one of them. With neither, the result is an interpolated FIR filter, which pays
        for a narrow lowpass or highpass.
    time_limit : float or None
        In seconds. When it runs out, the best chain so far is returned, with a note.
    progress : bool
        Whether a long search may show a progress bar.

    Raises
    ------
    SpecificationError
        A factor is not a positive whole number, the low rate cannot hold the passband, or a term speaks of the taps.
    InfeasibleError
        As from `minimum_order`.
    SolverError
        Time ran out before anything met the constraints.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> spec = Problem(subject_to=[PassbandRipple(0, 0.1, 0.01), StopbandBound(0.4, 1, 0.001)])
    >>> chain = multistage(spec, decimation=4)
    >>> chain.ok, chain.filter(np.ones(400))[50].round(1).item()
    (True, 1.0)
    """
    deadline = deadline_of(time_limit)
    factor = _factor(decimation, interpolation)
    outline = _outline(problem, factor, "interpolation" if interpolation > 1 else "decimation")
    problem, estimate = outline.problem, outline.lowpass.numtaps if outline.lowpass else math.inf
    single = None
    if estimate <= (QUICK_TAPS if outline.is_plain else QUICK_GENERAL_TAPS):
        with suppress(SolverError):
            single = _single(problem, SINGLE_SHARE * deadline.remaining, progress)
    found, notes = _search(outline, factor, single, deadline, progress)
    if not single and not (found and found.cost < CLEARLY * estimate / factor):
        try:
            single = _single(problem, deadline.remaining, progress)
        except (SolverError, SpecificationError) as error:
            if not found:
                raise type(error)(f"no chain was found that meets the terms, and no single filter: {error}") from None

    single_cost = (int(np.count_nonzero(single.taps)) if single else round(estimate)) / factor
    if found and (not single or found.cost < single_cost):
        stages, report = _stages(found), _annotated(found.report, [NOT_CONVEX, *notes], outline, factor)
    else:
        assert single
        stages, report = [Stage(single.taps, 1, factor)], _annotated(single.report, [NO_CHAIN, *notes], outline, factor)
    warn(*report.warnings)
    rises = interpolation > 1
    cascade = Cascade(tuple(stages[::-1] if rises else stages), problem, report, rises, single_cost, not single)
    return finish.with_images(cascade)


def estimated_cost(problem: Problem, factor: int) -> float:
    """About what the chain from `multistage` will cost, by the length formulas alone."""
    if not (lowpass := Outline(problem).lowpass):
        return 1.0
    cheapest, _ = next(Planner(lowpass, factor, lowpass.numtaps).ranked(), (math.inf, None))
    return max(min(cheapest, lowpass.numtaps / factor), 1.0)


def _factor(decimation: Any, interpolation: Any) -> int:
    down, up = values.whole(decimation, "decimation", least=1), values.whole(interpolation, "interpolation", least=1)
    if down > 1 and up > 1:
        raise SpecificationError(
            f"decimation is {down} and interpolation is {up}, but multistage changes the rate one way; give one of "
            "them. For a ratio, use resampler(input_rate, output_rate, passband). For terms of your own, design one "
            f"filter at {up} times the input rate, and run scipy.signal.upfirdn({up} * taps, x, up={up}, down={down})."
        )
    if up * down > MAX_SPAN:
        raise SpecificationError(f"the factor is {up * down:,}, but the limit is {MAX_SPAN:,}; use two cascades.")
    return up * down


def _outline(problem: Problem, factor: int, change: str) -> Outline:
    """The outline of a problem that a chain can meet."""
    problem = plain(require_problem(problem), "multistage")
    if problem.structure != LinearPhase():
        raise SpecificationError(
            f"the structure is {problem.structure!r}, but the stages of a chain are symmetric. Use LinearPhase(), or "
            "design one filter with minimum_order."
        )
    if problem.prefilter:
        raise SpecificationError(
            "the problem has a prefilter, but multistage designs every stage itself. Leave it out, or design the one "
            "filter that follows it with minimum_order."
        )
    outline, fs = Outline(problem.replace(numtaps=None)), problem.fs
    if outline.passband and (top := outline.passband[1]) > fs / factor * (0.5 + EDGE_SLACK):
        most, nyquist = math.floor(fs / 2 / top), fs / 2 / factor
        other = f", or use {change}={most} or less" if most > 1 else f", or leave {change} out"
        raise SpecificationError(
            f"the passband reaches {values.span(top, top, fs)}, but with {change}={factor} the low rate holds only "
            f"{values.span(0, nyquist, fs)}. State the terms at the high rate, with that as fs; narrow the passband"
            f"{other}."
        )
    if outline.lowpass and outline.lowpass.numtaps > MAX_SPAN:
        raise SpecificationError(
            f"the chain would span about {outline.lowpass.numtaps:,.0f} samples, but the limit is {MAX_SPAN:,}. "
            "Widen the transition, or decimate with one cascade and state the sharp filter at its low rate."
        )
    return outline


def _single(problem: Problem, seconds: float, progress: bool) -> Design:
    if seconds <= 0:
        raise SolverError("the time limit ran out; raise time_limit.")
    with silenced(bars=False):
        return minimum_order(problem, time_limit=seconds, progress=progress)


def _search(
    outline: Outline, factor: int, single: Design | None, deadline: Deadline, progress: bool
) -> tuple[Found | None, list[str]]:
    """The cheapest chain found, and notes on the search."""
    if not outline.lowpass:
        return None, []
    numtaps, notes = single.numtaps if single else outline.lowpass.numtaps, []
    with progress_bar("searching stages", " trials", progress) as bar, blas_threads():

        def tell(cost: float) -> None:
            bar.set_postfix_str(f"cost {cost:.4g}", refresh=False)
            bar.update()

        to_beat = numtaps / factor / (1 if single else CLEARLY)
        explorer = Explorer(outline, Planner(outline.lowpass, factor, numtaps), to_beat, tell)
        try:
            explorer.run(Deadline(SEARCH_SHARE * deadline.remaining))
        except OutOfTime:
            notes.append(OUT_OF_TIME)
        found = explorer.best
        if found and deadline.remaining > 0 and (better := finish.perfected(outline, found.chain, deadline)):
            found = replace(found, chain=better[0], report=better[1])
    return found, notes


def _stages(found: Found) -> list[Stage]:
    """From the high rate down."""
    slowings = [1, *(link.slowing for link in found.plan)]
    return [Stage(*stage, slowings[index + 1] // slowings[index]) for index, stage in enumerate(found.chain.stages)]


def _annotated(report: Report, notes: list[str], outline: Outline, factor: int) -> Report:
    cautions = list(report.warnings)
    if gap := outline.unguarded(factor):
        cautions.append(
            f"No term limits the gain from {values.span(*gap, outline.fs)}, which a change of rate by {factor} "
            "folds onto the passband. Add a StopbandBound that covers it."
        )
    return replace(report, notes=(*report.notes, *notes), warnings=tuple(cautions))
