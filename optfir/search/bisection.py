"""The boundary between passing and failing, along any scalar."""

from collections.abc import Callable
from typing import Any

from optfir.design import Design
from optfir.errors import LengthError, SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report.records import Trial
from optfir.search.trials import Search, crossing, require_problem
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
        if integer and lo < hi and (lengths := _lengths(build, lo, lo + 1)) and (lengths[0] - lengths[1]) % 2:
            return search.finish(_over_lengths(search, build, int(lo), int(hi), longer=lengths[1] - lengths[0]))
        try:
            failing, passing = sorted(_ends(search, [(lo, hi)])[0], key=lambda end: bool(end.passed))
            return search.finish(narrow(search, failing, passing, resolution, int(integer)))
        except LengthError as error:
            if integer or error.rules_out != "parity":
                raise
            raise LengthError(f"{error} Over a length, integer=True skips such a parity.") from None


def _lengths(build: Callable[[Any], Problem], *at: float) -> list[int]:
    return [require_problem(build(value), "what the function returned").numtaps or 0 for value in at]


def _over_lengths(search: Search, build: Callable[[Any], Problem], lo: int, hi: int, longer: int) -> float:
    """The boundary over values that alternate between odd and even lengths, since 33 taps can pass where 34 fail.

    `longer` has the sign of the direction in which the filter grows.
    """
    ranges, refusals = [], []
    for first in (lo, lo + 1):
        last = hi - (hi - first) % 2
        try:
            build(last if longer > 0 else first)._model()
        except LengthError as error:
            if error.rules_out == "parity":
                refusals.append(error)
                parity = "Odd" if _lengths(build, first)[0] % 2 else "Even"
                search.notes.append(f"{parity} lengths are ruled out, as here: {error}")
                continue
        ranges.append((first, last))
    if not ranges:
        raise refusals[0]
    ends = _ends(search, ranges)
    changes = (1 if last.passed else -1 for first, last in ends if first.passed != last.passed)
    towards_passing = next(changes, longer)
    found: list[float] = []
    for pair in ends:
        hard, easy = pair if towards_passing > 0 else pair[::-1]
        rival = found[0] - (1 if towards_passing > 0 else -1) if found else None
        if easy.passed and not hard.passed and rival is not None:  # only a value beyond the other parity's counts
            easy = _attempt(search, rival) if (rival - hard.value) * towards_passing > 0 else hard
        if hard.passed or easy.passed:
            found.append(hard.value if hard.passed else narrow(search, hard, easy, 2, stride=2))
        elif easy.passed is None:
            raise search.failure(easy)
    search.best = min(found, key=lambda value: value * towards_passing)
    if search.best == min((end.value for pair in ends for end in pair), key=lambda value: value * towards_passing):
        raise _no_boundary(lo, hi)
    return search.best


def _ends(search: Search, ranges: list[tuple[Any, Any]]) -> list[tuple[Trial, Trial]]:
    """The trials at the ends of each range, of which some must pass and some fail."""
    pairs = [(_attempt(search, lo), _attempt(search, hi)) for lo, hi in ranges]
    ends = sorted((end for pair in pairs for end in pair), key=lambda end: end.value)
    lo, hi = ends[0].value, ends[-1].value
    if undecided := [end for end in ends if end.passed is None]:
        raise search.failure(undecided[0])
    if all(end.passed for end in ends):
        raise _no_boundary(lo, hi)
    if not any(end.passed for end in ends):
        raise search.hopeless(f"neither {lo:g} nor {hi:g} meets these:", "Widen the range, or relax them.")
    return pairs


def _no_boundary(lo: float, hi: float) -> SpecificationError:
    return SpecificationError(f"both {lo:g} and {hi:g} pass, so no boundary lies between; widen the range.")


def _attempt(search: Search, value: float) -> Trial:
    """A trial, in which a length too short for a term to be stated fails."""
    if value in search.trials and search.trials[value].passed is not None:
        return search.trials[value]
    try:
        return search.attempt(value)
    except LengthError as error:
        if error.rules_out != "shorter":
            raise
        return search.trials.setdefault(value, Trial(value, False, reason=str(error)))


def narrow(search: Search, failing: Trial, passing: Trial, resolution: float, stride: int = 0) -> float:
    """A passing value within `resolution` of a failing one: predicted from the margins, or else bisected.

    With a `stride`, only whole multiples of it away from these two are tried.
    """
    widths = [abs(passing.value - failing.value)]
    while widths[-1] > resolution:
        search.best = passing.value
        lo, hi = sorted([failing.value, passing.value])
        known = sorted((t for t in search.trials.values() if t.margin), key=lambda t: abs((t.margin or 0) - 1))
        guess = crossing(*known[:2]) if len(known) > 1 else None
        if guess is None or not lo < guess < hi or (len(widths) > 3 and widths[-1] > widths[-4] / 2):
            guess = (lo + hi) / 2
        step = stride or min(0.9 * resolution, (hi - lo) / 2)  # a guess beside an end closes the gap
        for value in (min(max(guess, lo + step), hi - step), (2 * lo + hi) / 3, (lo + 2 * hi) / 3):
            if stride:
                value = lo + stride * min(max(round((value - lo) / stride), 1), round((hi - lo) / stride) - 1)
            trial = _attempt(search, value)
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
