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
from optfir.selection import refuse_for_all, without_on
from optfir.support import values
from optfir.terms.band_constraints import BandConstraint, Mask, Monotone, PassbandRipple, StopbandBound
from optfir.terms.bands import Band
from optfir.terms.base import Limit, On
from optfir.terms.objectives import PeakError, SquaredError
from optfir.terms.quantifiers import HOLDERS, every_term, expressions_in, mapped
from optfir.terms.tap_constraints import Nyquist, RootNyquist

STOP_SHARE = {"stop": 1.0, "pass": 0.0, "both": 0.5}  # of a change in width, the part that the stop edge takes
RESOLUTION = 1e-4  # of the width
HAIRLINE = 0.01  # of fs/numtaps: steps this near, such as up to 2000 Hz and from 2001 Hz, touch
SHORT_OF_VANISHING = 1 - 1e-9  # so that round-off never drops a band's last piece
MOST_NAMED = 4  # expressions, in a refusal

BISECT = "Write the problem as a function of the width, and use bisect(build, lo, hi)."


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
    An edge may pass a step of its band's mask, and the pieces that it has passed are dropped.
    The edges found are on the result's ``problem``, and the widest transition is its ``trace.value``.

    Parameters
    ----------
    move : "stop", "pass" or "both"
        Which edge of each transition moves; "both" keeps its centre. Between two passbands, the one
        with the lower gain counts as the stopband. With `Nyquist` or `RootNyquist` and no passband, the
        transition stays centred on the cut-off.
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
    _require_one_response(require_problem(problem))
    if problem._resolved().numtaps is None:
        raise SpecificationError("the problem has no numtaps; give the length at which to narrow it.")
    if not isinstance(move, str) or move not in STOP_SHARE:
        raise SpecificationError(f"move is {move!r}; give 'stop', 'pass' or 'both'.")
    problem._without_objective()._model()  # refuses a length that is too short for a term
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


def _require_one_response(problem: Problem) -> None:
    """Refuse a problem whose edges are not all stated, and on one response."""
    terms = [problem.minimize, problem.subject_to]
    refuse_for_all(problem, "minimum_transition", BISECT)
    subjects = dict.fromkeys([*expressions_in(terms), *problem._filters * _has_no_on(terms)])
    if len(subjects) > 1 or len(problem._filters) > 1:
        raise SpecificationError(
            "minimum_transition takes terms on one response of one filter, but these speak of "
            f"{', '.join(map(repr, list(subjects)[:MOST_NAMED]))}. {BISECT}"
        )


def _has_no_on(terms: Any) -> bool:
    """Whether some term is said of no expression."""
    said = {id(inner) for term in every_term(terms) if isinstance(term, On) for inner in every_term(term)}
    return any(id(term) not in said and not isinstance(term, HOLDERS) for term in every_term(terms))


@dataclass(frozen=True)
class _Piece:
    """A range that a constraint holds at some level, with that level at each end."""

    lo: float
    hi: float
    levels: tuple[float, float]
    spread: float = 0.0  # how far from them a mask lets the level be
    is_fixed: bool = False  # its term's edges cannot be moved

    def lies_within(self, other: "_Piece") -> bool:
        """Whether the other piece goes on beyond both of its ends."""
        return other.lo < self.lo and self.hi < other.hi

    def differs_from(self, right: "_Piece") -> bool:
        """Whether the response has to change level on the way to the next piece."""
        ends = self.levels[1], right.levels[0]
        return not np.isclose(*ends, atol=self.spread + right.spread)


class _Layout:
    """A problem's transitions, and the problem with them at another width."""

    def __init__(self, problem: Problem, stop_share: float) -> None:
        self._problem, problem = problem, without_on(problem)
        pieces = sorted(_pieces(problem), key=lambda piece: (piece.lo, piece.hi))
        if implied := _mirrored_passband(problem, pieces):
            pieces, stop_share = [implied, *pieces], STOP_SHARE["both"]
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
        if any((left.is_fixed and share) or (right.is_fixed and share < 1) for left, right, share in self._gaps):
            raise SpecificationError(
                "an edge that would move belongs to a term that cannot be made again with other edges. Move the "
                "other edge, or let the term's class take lo and hi."
            )
        runs = _runs(pieces, HAIRLINE * problem.fs / (problem.numtaps or 1))
        limits = [self._room(run) for run in runs]
        self._steps = [(run, steps) for run, (_, steps) in zip(runs, limits, strict=True)]
        passable = [step for _, steps in limits for step in steps]
        blocking = [piece for piece in pieces if not any(piece is step for step in passable)]
        self.widest = min([*(width for width, _ in limits), *self._meetings(blocking)])

    def _meetings(self, pieces: list[_Piece]) -> Iterator[float]:
        """The widths at which a moving edge would reach a piece that it may not pass, such as a notch."""
        for (left, right, share), width, proportion in zip(self._gaps, self._widths, self._proportions, strict=True):
            for inner in pieces:
                for distance, part in ((left.hi - inner.hi, share), (inner.lo - right.lo, 1 - share)):
                    if distance > 0 and part:
                        yield float((width + distance / part) / proportion)

    def _room(self, run: list[_Piece]) -> tuple[float, list[_Piece]]:
        """The width at which a run would shrink to a point, and its steps: the pieces that an edge may pass.

        A piece within another is a notch, and no step, unless it is the last to go.
        """
        lo, hi = run[0].lo, max(piece.hi for piece in run)
        from_below = np.array([(right in run) * (1 - share) for _, right, share in self._gaps])
        shares = from_below + [(left in run) * share for left, _, share in self._gaps]
        if not shares.any():
            return np.inf, []
        width = SHORT_OF_VANISHING * float((hi - lo + shares @ self._widths) / (shares @ self._proportions))
        last = lo + from_below @ (width * self._proportions - self._widths)
        steps = [
            piece
            for piece in run
            if piece.lo < piece.hi
            and not piece.is_fixed
            and (piece.lo <= last <= piece.hi or not any(map(piece.lies_within, run)))
        ]
        return width, steps

    def _step_edges(self, piece: _Piece) -> list[float]:
        """The edges of the steps in a piece's run."""
        return [edge for run, steps in self._steps if piece in run for step in steps for edge in (step.lo, step.hi)]

    def problem_at(self, width: float) -> Problem:
        """The problem whose widest transition has this width."""
        lows: dict[float, float] = {}
        highs: dict[float, float] = {}
        for (left, right, share), change in zip(self._gaps, width * self._proportions - self._widths, strict=True):
            below, above = left.hi - share * change, right.lo + (1 - share) * change
            moved = {edge: below for edge in self._step_edges(left) if edge > below} | {left.hi: below}
            moved |= {edge: above for edge in self._step_edges(right) if edge < above} | {right.lo: above}
            lows |= moved
            highs |= moved | {left.hi: below}
        problem = self._problem
        minimize, *constraints = (_moved(term, lows, highs) for term in (problem.minimize, *problem.subject_to))
        return problem.replace(minimize=minimize, subject_to=[term for term in constraints if term is not None])


def _runs(pieces: list[_Piece], hairline: float) -> list[list[_Piece]]:
    """Sorted pieces in groups that touch or overlap at one level: a stepped stopband is one run."""
    runs: list[list[_Piece]] = []
    for piece in pieces:
        touched = (r for r in runs if any(piece.lo <= p.hi + hairline and not p.differs_from(piece) for p in r))
        if run := next(touched, None):
            run.append(piece)
        else:
            runs.append([piece])
    return runs


def _pieces(problem: Problem) -> list[_Piece]:
    """The passbands and stopbands. Another band term is a passband if a filter of zeros misses it."""
    pieces: list[_Piece] = []
    quiet: list[_Piece] = []
    zeros = np.zeros(problem.numtaps or 1)
    for term in problem.subject_to:
        if isinstance(term, Limit):
            pieces += map(_piece, _bands(term.objective))
        if not isinstance(term, BandConstraint) or isinstance(term, Monotone):
            continue
        is_fixed = _rebuilt(term) is term
        silence = _Piece(term.lo, term.hi, (0, 0), is_fixed=is_fixed)
        if isinstance(term, PassbandRipple):
            pieces.append(replace(_piece(term), is_fixed=is_fixed))
        elif isinstance(term, StopbandBound):
            pieces.append(silence)
        elif problem.replace(minimize=None, subject_to=term).check(zeros).ok:
            quiet.append(silence)
        elif not any(isinstance(o, PassbandRipple) and o.lo <= term.lo <= term.hi <= o.hi for o in problem.subject_to):
            pieces.append(replace(_passband(term), is_fixed=is_fixed))
    passbands = [piece for piece in pieces if any(piece.levels)]
    # A term that reaches a passband is a cap or a shape there, not a stopband.
    return pieces + [q for q in quiet if all(q.hi < p.lo or p.hi < q.lo for p in passbands)]


def _mirrored_passband(problem: Problem, pieces: list[_Piece]) -> _Piece | None:
    """With stopbands alone, a Nyquist term puts a passband as far below its cut-off as they are above it."""
    factors = [term.factor for term in problem.subject_to if isinstance(term, Nyquist | RootNyquist)]
    if not factors or not pieces or any(any(piece.levels) for piece in pieces):
        return None
    edge = problem.fs / problem._decimation / max(factors) - pieces[0].lo
    return _Piece(0.0, edge, (1, 1)) if edge <= pieces[0].lo else None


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
    for term in every_term(objective):
        yield from (band for band in getattr(term, "bands", ()) if isinstance(band, Band))


def _moved(item: Any, lows: dict[float, float], highs: dict[float, float]) -> Any:
    """A term or band with its edges mapped, or None if nothing is left of it. A sloping gain stays on its line."""
    if isinstance(item, HOLDERS):
        return mapped(item, lambda inner: _moved(inner, lows, highs))
    if isinstance(item, PeakError | SquaredError):
        bands = [moved for band in item.bands if (moved := _moved(band, lows, highs)) is not None]
        try:
            return type(item)(*bands, name=item.name) if bands else None
        except TypeError:
            return item
    if not isinstance(item, Band | BandConstraint) or _rebuilt(item) is item:
        return item
    lo, hi = lows.get(item.lo, item.lo), highs.get(item.hi, item.hi)
    if hi <= lo and item.lo < item.hi:
        return None
    fields: dict[str, Any] = {"lo": lo, "hi": max(lo, hi)}
    if isinstance(gain := getattr(item, "gain", None), tuple) and item.lo < item.hi:
        fields["gain"] = tuple(values.sample(gain, np.array([lo, hi]), item.lo, item.hi, "the gain"))
    return _rebuilt(item, **fields)


def _rebuilt(item: Any, **fields: Any) -> Any:
    """A copy with other fields; or the item itself, if its class is a user's that does not take them."""
    try:
        return replace(item, **fields)
    except TypeError:
        return item
