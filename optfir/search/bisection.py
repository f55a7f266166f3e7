"""The boundary between passing and failing, along any scalar."""

from collections.abc import Callable, Iterable
from typing import Any

from optfir.design import Design
from optfir.errors import LengthError, SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report.records import Trial
from optfir.search.lengths import Lengths, allowed
from optfir.search.trials import Search
from optfir.support import values

RESOLUTION = 1e-5  # of the range, by default
TIE = 10  # times tol: an undecided margin this near 1 is a tie, and no failure of the solver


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
        Try whole numbers only. Where they set the length, odd and even lengths are searched apart, and a parity
        that the terms rule out is skipped.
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
        if integer:
            return _over_whole_numbers(search, int(lo), int(hi))
        try:
            failing, passing = sorted(_ends(search, [lo, hi]), key=lambda end: bool(end.passed))
            return search.finish(narrow(search, failing, passing, resolution))
        except LengthError as error:
            if error.rules_out != "parity":
                raise
            raise LengthError(f"{error} Over a length, integer=True skips such a parity.") from None


def _over_whole_numbers(search: Search, lo: int, hi: int) -> Design:
    """Values that alternate between odd and even lengths are two ladders, and any others one."""
    first, second = (search.problem_at(value)._resolved().numtaps or 0 for value in (lo, min(lo + 1, hi)))
    ladders, is_rising = [range(lo, hi + 1)], second > first
    if (second - first) % 2:
        both = range(lo, hi + 1, 2), range(lo + 1, hi + 1, 2)
        longest = {ladder[-1 if is_rising else 0]: ladder for ladder in both}
        ladders = [longest[value] for value in allowed(search, longest)]
    ends = {end.value: end.passed for end in _ends(search, [ladder[end] for ladder in ladders for end in (0, -1)])}
    for ladder in ladders:
        if {ends[ladder[0]], ends[ladder[-1]]} == {True, False}:
            is_rising = bool(ends[ladder[-1]])
            break
    if ends[(min if is_rising else max)(ends)]:
        raise _no_boundary(lo, hi)
    design = Lengths(search, [ladder if is_rising else ladder[::-1] for ladder in ladders]).run()
    assert design
    return design


def _ends(search: Search, at: Iterable[float]) -> list[Trial]:
    """The trials at the ends of the range, of which some must pass and some fail."""
    ends = [search.attempt(value) for value in sorted(set(at))]
    lo, hi, verdicts = ends[0].value, ends[-1].value, {end.passed for end in ends}
    if verdicts >= {True, False}:
        return ends
    if None in verdicts:
        raise search.failure(next(end for end in ends if end.passed is None))
    if True in verdicts:
        raise _no_boundary(lo, hi)
    raise search.hopeless(f"neither {lo:g} nor {hi:g} meets these:", "Widen the range, or relax them.")


def _no_boundary(lo: float, hi: float) -> SpecificationError:
    return SpecificationError(f"both {lo:g} and {hi:g} pass, so no boundary lies between; widen the range.")


def narrow(search: Search, failing: Trial, passing: Trial, resolution: float) -> float:
    """A passing value within `resolution` of one that fails, or ties: predicted from the margins, or else bisected."""
    widths = [abs(passing.value - failing.value)]
    while widths[-1] > resolution:  # it halves in every four trials
        search.best = passing.value
        lo, hi = sorted([failing.value, passing.value])
        guess = search.crossing(search.trials.values())
        if guess is None or not lo < guess < hi or (len(widths) > 3 and widths[-1] > widths[-4] / 2):
            guess = (lo + hi) / 2
        step = min(0.9 * resolution, (hi - lo) / 2)  # a guess beside an end closes the gap
        for value in (min(max(guess, lo + step), hi - step), (2 * lo + hi) / 3, (lo + 2 * hi) / 3):
            if (trial := search.attempt(value)).passed is not None:
                break
        else:
            if not abs(search.margins.get(trial.value, 0) - 1) < TIE * search.tol:
                raise search.failure(trial)
            search.doubts = [f"At {search.parameter} = {trial.value:.7g} the margin ties with 1, so that may pass too."]
        failing, passing = (failing, trial) if trial.passed else (trial, passing)
        widths.append(abs(passing.value - failing.value))
        if widths[-1] == widths[-2]:  # neighbouring floats
            break
    search.best = passing.value
    return passing.value
