"""The narrowest transition bands at a fixed length."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from optfir.design import Design
from optfir.errors import SpecificationError
from optfir.problem import Problem, deadline_of
from optfir.report.records import Trial
from optfir.search.bisection import narrow
from optfir.search.trials import Search, require_problem
from optfir.support import values
from optfir.terms.band_constraints import BandConstraint, Mask, Monotone, PassbandRipple, StopbandBound
from optfir.terms.bands import Band
from optfir.terms.base import Limit, Sum
from optfir.terms.objectives import PeakError, SquaredError

STOP_SHARE = {"stop": 1.0, "pass": 0.0, "both": 0.5}  # of a change in width, the part that the stop edge takes
RESOLUTION = 1e-4  # of the width


def minimum_transition(
    problem: Problem,
    *,
    move: str = "stop",
    solver: str | None = None,
    tol: float = 1e-4,
    time_limit: float | None = None,
    progress: bool = True,
) -> Design:
    """The design with the narrowest transition bands that still meets the constraints at this length.

    Several transitions keep their proportions. Every term or band that ends on a moved edge follows it.
    The edges found are on the result's ``problem``, and the widest transition is its ``trace.value``.

    Parameters
    ----------
    move : "stop", "pass" or "both"
        Which edge of each transition moves; "both" keeps its centre. Between two passbands, the one
        with the lower gain counts as the stopband.
    solver, tol, time_limit
        As in `Problem.solve`. The time limit covers the whole search.
    progress : bool
        Whether a long search may show a progress bar.

    Examples
    --------
    >>> spec = Problem(41, subject_to=[PassbandRipple(0, 0.3, 0.01), StopbandBound(0.5, 1, 0.001)])
    >>> round(minimum_transition(spec).problem.subject_to[1].lo, 2)
    0.43
    """
    if require_problem(problem).numtaps is None:
        raise SpecificationError("the problem has no numtaps; give the length at which to narrow it.")
    if not isinstance(move, str) or move not in STOP_SHARE:
        raise SpecificationError(f"move is {move!r}; give 'stop', 'pass' or 'both'.")
    layout = _Layout(problem, STOP_SHARE[move])
    search = Search("transition width", layout.problem_at, solver, tol, deadline_of(time_limit))
    with search.running(progress):
        failing, trial = Trial(0.0, False), search.attempt(min(layout.start, layout.widest))
        while not trial.passed:
            failing = failing if trial.passed is None else trial
            if trial.value >= layout.widest:
                if trial.passed is None:
                    raise search.failure(trial)
                raise search.hopeless(
                    f"no transition up to {layout.widest:.6g} lets {problem.numtaps} taps meet these together:",
                    "At any wider one a band would vanish, or an edge pass another band. Use more taps, move the "
                    "other edge, or drop the band that is in the way.",
                )
            trial = search.attempt(min(2 * trial.value, layout.widest))
        rough = narrow(search, failing, trial, trial.value / 8)
        below = [t for t in search.trials.values() if t.passed is False and t.value < rough]
        failing = max(below, key=lambda t: t.value, default=Trial(0.0, False))
        return search.finish(narrow(search, failing, search.trials[rough], RESOLUTION * rough))


@dataclass(frozen=True)
class _Piece:
    """A range that a constraint holds at some level, with that level at each end."""

    lo: float
    hi: float
    levels: tuple[float, float]
    spread: float = 0.0  # how far from them a mask lets the level be

    def differs_from(self, right: "_Piece") -> bool:
        """Whether the response has to change level on the way to the next piece."""
        ends = self.levels[1], right.levels[0]
        return not np.isclose(*ends, atol=self.spread + right.spread)


class _Layout:
    """A problem's transitions, and the problem with them at another width."""

    def __init__(self, problem: Problem, stop_share: float) -> None:
        self._problem = problem
        pieces = sorted(_pieces(problem), key=lambda piece: (piece.lo, piece.hi))
        reached = [max(pieces[: index + 1], key=lambda piece: piece.hi) for index in range(len(pieces))]
        self._gaps = [
            (left, right, stop_share if left.levels[1] < right.levels[0] else 1 - stop_share)
            for (left, _), (_, right) in pairwise(zip(reached, pieces, strict=True))
            if left.hi <= right.lo and left.differs_from(right)
        ]  # each with the share of a change that its left edge takes
        if not self._gaps:
            raise SpecificationError(
                "the constraints have no transition band to narrow; give a passband and a stopband, such as "
                "PassbandRipple and StopbandBound, that do not overlap."
            )
        self._widths = np.array([right.lo - left.hi for left, right, _ in self._gaps])
        self.start = float(self._widths.max()) or problem.fs / (problem.numtaps or 1)
        self._proportions = self._widths / self.start if self._widths.all() else np.ones(len(self._gaps))
        vanishing = (self._vanishing(piece) for left, right, _ in self._gaps for piece in (left, right))
        self.widest = min([*vanishing, *self._meetings(pieces)])

    def _meetings(self, pieces: list[_Piece]) -> Iterator[float]:
        """The widths at which a moving edge would reach a piece inside its own, and leave a hole beyond it."""
        for (left, right, share), width, proportion in zip(self._gaps, self._widths, self._proportions, strict=True):
            for inner in pieces:
                for distance, part in ((left.hi - inner.hi, share), (inner.lo - right.lo, 1 - share)):
                    if distance > 0 and part:
                        yield float((width + distance / part) / proportion)

    def _vanishing(self, piece: _Piece) -> float:
        """The width at which a piece would shrink to a point."""
        shares = np.array(
            [(left is piece) * share + (right is piece) * (1 - share) for left, right, share in self._gaps]
        )
        if not shares.any():
            return np.inf
        return float((piece.hi - piece.lo + shares @ self._widths) / (shares @ self._proportions))

    def problem_at(self, width: float) -> Problem:
        """The problem whose widest transition has this width."""
        lows: dict[float, float] = {}
        highs: dict[float, float] = {}
        for (left, right, share), change in zip(self._gaps, width * self._proportions - self._widths, strict=True):
            moved = {left.hi: left.hi - share * change, right.lo: right.lo + (1 - share) * change}
            lows |= moved
            highs |= moved | {left.hi: left.hi - share * change}
        problem = self._problem
        minimize, *constraints = (_moved(term, lows, highs) for term in (problem.minimize, *problem.subject_to))
        return problem.replace(minimize=minimize, subject_to=constraints)


def _pieces(problem: Problem) -> list[_Piece]:
    """The passbands and stopbands. Another band term is a passband if a filter of zeros misses it."""
    pieces, quiet = [], []
    zeros = np.zeros(problem.numtaps or 1)
    for term in problem.subject_to:
        if isinstance(term, PassbandRipple):
            pieces.append(_piece(term))
        elif isinstance(term, StopbandBound):
            pieces.append(_Piece(term.lo, term.hi, (0, 0)))
        elif isinstance(term, Limit):
            pieces += map(_piece, _bands(term.objective))
        elif isinstance(term, BandConstraint) and not isinstance(term, Monotone):
            if problem.replace(minimize=None, subject_to=term).check(zeros).ok:
                quiet.append(_Piece(term.lo, term.hi, (0, 0)))
            elif not any(
                isinstance(o, PassbandRipple) and o.lo <= term.lo <= term.hi <= o.hi for o in problem.subject_to
            ):
                pieces.append(_passband(term))
    passbands = [piece for piece in pieces if any(piece.levels)]
    # A term that reaches a passband is a cap or a shape there, not a stopband.
    return pieces + [q for q in quiet if all(q.hi < p.lo or p.hi < q.lo for p in passbands)]


def _passband(term: BandConstraint) -> _Piece:
    """A two-sided mask is at its middle; of any other term's level nothing is known."""
    if not isinstance(term, Mask) or term.lower is None or term.upper is None:
        return _Piece(term.lo, term.hi, (1, 1))
    edges = np.array([term.lo, term.hi])
    lower, upper = (values.sample(side, edges, term.lo, term.hi, "a bound") for side in (term.lower, term.upper))
    left, right = np.broadcast_to(np.abs(lower + upper) / 2, 2)
    return _Piece(term.lo, term.hi, (left, right), float(np.min(upper - lower)) / 2)


def _piece(band: Band | PassbandRipple) -> _Piece:
    ends = values.sample(band.gain, np.array([band.lo, band.hi]), band.lo, band.hi, "the gain")
    left, right = np.broadcast_to(np.abs(ends), 2)
    return _Piece(band.lo, band.hi, (left, right))


def _bands(objective: Any) -> Iterator[Band]:
    for _, term in objective.summands():
        yield from (band for band in getattr(term, "bands", ()) if isinstance(band, Band))


def _moved(item: Any, lows: dict[float, float], highs: dict[float, float]) -> Any:
    """A term or band with its edges mapped. A sloping gain stays on its line."""
    if isinstance(item, Limit):
        return replace(item, objective=_moved(item.objective, lows, highs))
    if isinstance(item, Sum):
        return replace(item, parts=tuple((factor, _moved(term, lows, highs)) for factor, term in item.parts))
    if isinstance(item, PeakError | SquaredError):
        return type(item)(*(_moved(band, lows, highs) for band in item.bands), name=item.name)
    if not isinstance(item, Band | BandConstraint):
        return item
    lo = lows.get(item.lo, item.lo)
    hi = max(highs.get(item.hi, item.hi), lo)
    fields: dict[str, Any] = {"lo": lo, "hi": hi}
    if isinstance(gain := getattr(item, "gain", None), tuple) and item.lo < item.hi:
        fields["gain"] = tuple(values.sample(gain, np.array([lo, hi]), item.lo, item.hi, "the gain"))
    return replace(item, **fields)
