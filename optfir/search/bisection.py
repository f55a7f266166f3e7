"""The boundary between passing and failing, along any scalar."""

from collections.abc import Callable
from typing import Any

from optfir.design import Design
from optfir.errors import SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report.records import Trial
from optfir.search.trials import Search, crossing
from optfir.support import values

RESOLUTION = 1e-5  # of the range, by default


def bisect(
    build: Callable[[Any], Problem],
    lo: float,
    hi: float,
    *,
    resolution: float | None = None,
    integer: bool = False,
    solver: str | None = None,
    tol: float = 1e-4,
    time_limit: float | None = None,
    progress: bool = True,
) -> Design:
    """The design at the last value from which ``build(value)`` can still be met.

    One of `lo` and `hi` must pass and the other fail, either way round, with one change between them.
    The value is the result's ``trace.value``.

    Parameters
    ----------
    build : function
        Takes the scalar, and returns a `Problem` with a length.
    resolution : float, optional
        How near the result is to a value that is proved to fail. By default 1e-5 of the range.
    integer : bool
        Try whole numbers only.
    solver, tol, time_limit
        As in `Problem.solve`. The time limit covers the whole search.
    progress : bool
        Whether a long search may show a progress bar.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> def lowpass(db):
    ...     return Problem(31, subject_to=[PassbandRipple(0, 0.3, 0.01), StopbandBound(0.5, 1, attenuation_db=db)])
    >>> round(bisect(lowpass, 20, 120).trace.value)
    70
    """
    if not callable(build):
        raise SpecificationError(f"build is a {type(build).__name__}; give a function that returns a Problem.")
    lo, hi = values.edges(lo, hi, "bisect").values()
    if integer:
        lo, hi, resolution = values.whole(lo, "lo", int(lo)), values.whole(hi, "hi", int(hi)), 1
    resolution = RESOLUTION * (hi - lo) if resolution is None else values.positive(resolution, "resolution")
    search = Search("value", build, solver, tol, deadline_of(time_limit))
    with search.running(progress):
        ends = [search.attempt(lo), search.attempt(hi)]
        if undecided := [end for end in ends if end.passed is None]:
            raise search.failure(undecided[0])
        if all(end.passed for end in ends):
            raise SpecificationError(f"both {lo:g} and {hi:g} pass, so no boundary lies between; widen the range.")
        if not any(end.passed for end in ends):
            raise search.hopeless(f"neither {lo:g} nor {hi:g} meets these:", "Widen the range, or relax them.")
        failing, passing = sorted(ends, key=lambda end: bool(end.passed))
        return search.finish(narrow(search, failing, passing, resolution, integer))


def narrow(search: Search, failing: Trial, passing: Trial, resolution: float, integer: bool = False) -> float:
    """A passing value within `resolution` of a failing one: predicted from the margins, or else bisected."""
    widths = [abs(passing.value - failing.value)]
    while widths[-1] > resolution:
        search.best = passing.value
        lo, hi = sorted([failing.value, passing.value])
        known = sorted((t for t in search.trials.values() if t.margin), key=lambda t: abs((t.margin or 0) - 1))
        guess = crossing(*known[:2]) if len(known) > 1 else None
        if guess is None or not lo < guess < hi or (len(widths) > 3 and widths[-1] > widths[-4] / 2):
            guess = (lo + hi) / 2
        step = 1 if integer else min(0.9 * resolution, (hi - lo) / 2)  # a guess beside an end closes the gap
        for value in (min(max(guess, lo + step), hi - step), (2 * lo + hi) / 3, (lo + 2 * hi) / 3):
            trial = search.attempt(min(max(round(value), int(lo) + 1), int(hi) - 1) if integer else value)
            if trial.passed is not None:
                break
        else:
            raise search.failure(trial)
        failing, passing = (failing, trial) if trial.passed else (trial, passing)
        widths.append(abs(passing.value - failing.value))
        if widths[-1] == widths[-2]:  # neighbouring floats
            break
    search.best = passing.value
    return passing.value
