"""The shortest filter that meets a specification."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from optfir import units
from optfir.design import Design
from optfir.engine import MAX_PLAIN_TAPS, MAX_TAPS, Inspection, Model, compile_model, is_plain
from optfir.errors import InfeasibleError, LengthError, SolverError, SpecificationError
from optfir.numerics.estimates import kaiser_length
from optfir.problem import Problem, deadline_of
from optfir.report import advice
from optfir.report.records import Trial
from optfir.search.trials import Search, crossing, require_problem
from optfir.support import values
from optfir.support.deadline import Deadline
from optfir.support.notices import silenced, warn
from optfir.terms.band_constraints import TransitionBound

PARITIES = {None: (1, 0), "odd": (1,), "even": (0,)}
BLIND_START = 16  # taps, where the terms show no transition band
BLIND_PATIENCE = 256  # and the length before which such a search never gives up
PATIENCE = 4  # times the estimate: the length before which a flat margin may be that of too short a filter
SLOW_TAPS = 1000  # from here, solves take long enough that one flat doubling ends the search
ASSUMED_DELTA = 1e-2  # the tolerance of a user's own term, for the first estimate
LOOSEST = 0.12  # for looser tolerances, Kaiser's estimate falls to nothing
FLAT_MISS = 0.8  # a miss that a doubling leaves above this part of itself is flat
FINEST = 1e-14  # of the gain, or of the power: round-off leaves a tolerance under this undecided at every length
SLIPPED = 0.002  # bands that all end under this part of Nyquist look like kHz against an fs in Hz
MOST_PREDICTIONS = 8  # trials after which the search bisects


def minimum_order(
    problem: Problem,
    *,
    parity: str | None = None,
    max_numtaps: int | None = None,
    solver: str | None = None,
    tol: float = 1e-4,
    time_limit: float | None = None,
    progress: bool = True,
) -> Design:
    """The shortest filter that meets the constraints, with the objective minimised at that length.

    The result's ``trace`` shows that the next shorter odd and even lengths fail. The search assumes that
    a filter padded with a zero at each end meets whatever it met before.

    With no objective, a design that overshoots between the bands gives way to the one under `TransitionBound()`,
    if that passes at the same length. Its ``problem`` then has that term, and its report a note.

    Parameters
    ----------
    parity : "odd" or "even", optional
        Of the number of taps.
    max_numtaps : int, optional
        Search up to this length, however slowly the margin improves. By default the search ends once the
        margin has stalled.
    solver, tol, time_limit
        As in `Problem.solve`. The time limit covers the whole search.
    progress : bool
        Whether a long search may show a progress bar.

    Raises
    ------
    InfeasibleError
        No length tried passes, and the margin has stalled.
    SolverError
        A length that matters could not be decided. It carries the shortest design that passed.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> minimum_order(Problem(subject_to=[PassbandRipple(0, 0.4, 0.01), StopbandBound(0.6, 1, 0.001)])).numtaps
    28
    """
    require_problem(problem)
    if not isinstance(parity, str | None) or parity not in PARITIES:
        raise SpecificationError(f"parity is {parity!r}; give 'odd', 'even' or None.")
    deadline = deadline_of(time_limit)
    search = Search("numtaps", lambda numtaps: problem.replace(numtaps=numtaps), solver, tol, deadline)
    models = _models(problem, PARITIES[parity], search)
    model = next(iter(models.values()))
    plain = solver is None and is_plain(model.completed()) and _stays_plain(problem, model)
    limit = MAX_PLAIN_TAPS if plain else problem._most_taps
    if max_numtaps is not None:
        limit = min(limit, values.whole(max_numtaps, "max_numtaps", least=1))
    lengths = _Lengths(search, list(models), limit, *_estimate(model))
    if max_numtaps is None:
        _refuse_the_unreachable(model, lengths.estimate, limit)
    with search.running(progress):
        while (numtaps := lengths.next()) is not None:
            try:
                if search.attempt(numtaps).passed:
                    search.best = numtaps
            except LengthError as error:
                if error.rules_out != "shorter":
                    raise
                search.trials[numtaps] = Trial(numtaps, False, reason=str(error))
            if search.best is None and max_numtaps is None and lengths.has_stalled():
                raise _hopeless(
                    search, model, "The margin has stalled: at this rate, no length within the limit would pass"
                )
        if undecided := lengths.undecided():
            raise search.failure(undecided[-1])
        if search.best is None:
            raise _hopeless(search, model, f"The limit is {limit:,} taps")
        with silenced():
            design = _without_overshoot(search.finish(search.best), solver, tol, deadline)
    warn(*design.report.warnings)
    return design


def _stays_plain(problem: Problem, model: Model) -> bool:
    """Whether the last solve, which has the objective, needs no dense matrix either."""
    return problem.minimize is None or is_plain(compile_model(model.basis, problem.minimize, problem.subject_to))


def _without_overshoot(design: Design, solver: str | None, tol: float, deadline: Deadline) -> Design:
    """The design under `TransitionBound()` in place of one that overshoots, if that costs no taps and no objective."""
    problem = design.problem
    if problem.minimize is not None or any(isinstance(term, TransitionBound) for term in problem.subject_to):
        return design
    capped = problem.add(TransitionBound())
    model = compile_model(capped._basis(design.numtaps), None, capped.subject_to, designing=False)
    inspection = Inspection(model.basis.response_of(design.taps), {})
    findings = (cap.judge(inspection) for cap in model.conditions if cap.entry is model.entries[-1])
    peak = max((finding.achieved for finding in findings if not finding.holds), default=0)
    # Where no term asks for a gain, the passband lies in a gap, and its ripple is no overshoot.
    if not peak or not (any(condition.largest_gain for condition in model.conditions) or design.report.warnings):
        return design
    with suppress(InfeasibleError, SolverError, SpecificationError):
        better = capped.solve(solver=solver, tol=tol, time_limit=deadline.remaining)
        note = (
            f"TransitionBound() was added, as it costs no taps. Without it the gain reaches {peak:.4g} "
            f"({units.to_db(peak):.1f} dB) between the bands, for an objective of {design.objective:.4g}."
        )
        return replace(better, report=replace(better.report, notes=(*better.report.notes, note)), trace=design.trace)
    return design


def _refuse_the_unreachable(model: Model, estimate: int, limit: int) -> None:
    """End at once a search that would take long to come to nothing."""
    basis = model.basis
    for band in model.deviations:
        weight = band.largest_weight * model.gain
        deep = basis.amplitude.affine or band.largest_gain or is_plain(model.completed())
        heaviest = 1 / (FINEST if deep else math.sqrt(FINEST))
        if weight > 1.001 * heaviest and band.domain.hi > band.domain.lo:
            raise SpecificationError(
                f"{band.entry.label}: its tolerance is {20 * math.log10(weight):.0f} dB under the gain, and round-off "
                f"ends {basis.name} near {20 * math.log10(heaviest):.0f} dB. Loosen it, or set max_numtaps to try "
                "anyway."
            )
    reach = max((max(-lo, hi) for lo, hi, _, _ in _levels(model)), default=0)
    if estimate > SLOW_TAPS and reach <= SLIPPED * basis.designed.fs / 2:
        raise SpecificationError(
            f"the bands reach only {reach:g} of the {basis.fs / 2:g} up to Nyquist, and need about {estimate:,} taps. "
            "Give the edges in the units of fs or, if they are, set max_numtaps."
        )
    if estimate > 2 * limit:
        raise SpecificationError(
            f"this needs about {estimate:,} taps by Kaiser's estimate, and the limit for it is "
            f"{limit:,}. Widen the transition, or design it in stages with multistage(problem)."
        )


def _hopeless(search: Search, model: Model, why: str) -> InfeasibleError:
    jumps = " ".join(advice.jumps(model, advice.error_levels(model, [])))
    return search.hopeless(
        f"no length up to {max(search.trials, default=0)} meets these together:",
        f"{why}. {jumps or 'Relax a term, or set max_numtaps to search further.'}",
    )


def _models(problem: Problem, parities: tuple[int, ...], search: Search) -> dict[int, Model]:
    """The constraints at one length of each parity that the terms allow."""
    models, refusal = {}, None
    delay = math.ceil(abs(getattr(problem.structure, "delay", None) or 0) / problem._decimation)
    for remainder in parities:
        basis = problem._basis(BLIND_START + 2 * min(delay, MAX_TAPS) + remainder)
        try:
            compile_model(basis, problem.minimize, [])
            models[remainder] = compile_model(basis, problem._without_objective().minimize, problem.subject_to)
        except LengthError as error:
            if error.rules_out == "search":
                raise
            refusal = error
            search.notes.append(f"{'Odd' if remainder else 'Even'} lengths are ruled out, as here: {error}")
    if refusal and not models:
        raise refusal
    return models


def _levels(model: Model) -> Iterator[tuple[float, float, float | None, float]]:
    """Every place with a target, as (lo, hi, gain if known, tolerance)."""
    masks = model.masks
    for deviation in [*model.deviations, *masks]:
        delta = min(1 / (deviation.largest_weight or 1), model.gain)
        if deviation not in masks or delta < model.gain / 2:  # not a mere cap
            yield deviation.domain.lo, deviation.domain.hi, deviation.largest_gain, delta / model.gain
    for condition in model.conditions:
        if condition.is_opaque and condition.domain:
            yield condition.domain.lo, condition.domain.hi, None, ASSUMED_DELTA
    for pin in (pin.form for pin in model.pins if not pin.form.derivative):
        yield pin.frequency, pin.frequency, abs(pin.value), 0.1


def _estimate(model: Model) -> tuple[int, float]:
    """Kaiser's estimate for the hardest transition, and the nepers of margin that it gains per tap."""
    hardest = (0.0, 0.0)
    places = sorted(_levels(model), key=lambda place: place[:2])
    reached = places[0] if places else None
    for place in places[1:]:
        assert reached
        width = (place[0] - reached[1]) / model.basis.designed.fs
        if width > 0 and (place[2] is None or place[2] != reached[2]):
            length = kaiser_length(min(place[3], LOOSEST), min(reached[3], LOOSEST), width, fs=1)
            per_neper = kaiser_length(1, 1, width, fs=1) - kaiser_length(math.e, math.e, width, fs=1)
            hardest = max(hardest, (length, 1 / per_neper))
        reached = max(reached, place, key=lambda other: (other[1], -other[3]))
    return round(min(hardest[0], 1e9) * (1 if model.basis.amplitude.affine else 0.85)), hardest[1]


class _Lengths:
    """Which length to try next. Each parity is monotone on its own, and the margins guide both."""

    def __init__(self, search: Search, parities: list[int], limit: int, estimate: int, slope: float) -> None:
        self.search, self.parities, self.limit = search, parities, limit
        self.estimate, self._slope = estimate, slope

    def _open(self) -> list[int]:
        """The lengths that are shorter than the best, and that no failure covers."""
        trials, end = self.search.trials.values(), int(self.search.best or self.limit + 1)
        lengths: list[int] = []
        for remainder in self.parities:
            failed = [int(t.value) for t in trials if t.passed is False and t.value % 2 == remainder]
            lengths += range(max(failed, default=-remainder) + 2, end, 2)
        return lengths

    def undecided(self) -> list[Trial]:
        """The trials of open lengths."""
        return [self.search.trials[length] for length in sorted(self._open()) if length in self.search.trials]

    def next(self) -> int | None:
        """The open length nearest to the prediction, or None when the search is over."""
        untried = np.setdiff1d(self._open(), list(self.search.trials))
        if not untried.size:
            return None
        # One parity can be far behind the other, so once it is settled its trials no longer guide.
        live = set(untried % 2)
        trials = list(self.search.trials.values())
        trials = own if len(own := [trial for trial in trials if trial.value % 2 in live]) > 1 else trials
        target, best = self._target(trials), self.search.best
        failed = max((trial.value for trial in trials if trial.passed is False), default=0)
        if best is None:
            target = min(max(target, failed + 1), 2 * failed + 1) if failed else target
        elif len(self.search.trials) > MOST_PREDICTIONS or target < min(failed, best) - 2:
            target = float(np.median(untried[untried > failed])) if failed < untried[-1] else best
        # Just under the best, the next shorter length is the one whose failure proves the most.
        return int(untried[np.abs(untried - math.ceil(target) - 0.1).argmin()])

    def _target(self, trials: list[Trial]) -> float:
        """Where the margin is predicted to reach 1."""
        if not trials:
            return self.estimate or BLIND_START
        best, longest = self.search.best, max(trial.value for trial in trials)
        known = sorted((t for t in trials if t.margin), key=lambda trial: abs(math.log(trial.margin or 1)))
        if not known or (best and not trials[-1].margin):
            failed = max((t.value for t in trials if t.passed is False and t.value < (best or 0)), default=0)
            return (failed + best) / 2 if best else 2 * longest + 1
        nearest = known[0]
        if best is None and (len(trials) > MOST_PREDICTIONS or not trials[-1].margin):
            return 2 * longest + 1
        for other in (trial for trial in known[1:] if abs(trial.value - nearest.value) > 2):
            improving = ((other.margin or 0) < (nearest.margin or 0)) == (other.value > nearest.value)
            if improving and (predicted := crossing(nearest, other)) is not None:
                return max(predicted, (best or 0) / 2)
            if best is None:
                return 2 * longest + 1
        if not self._slope:
            return nearest.value / 2 if best else 2 * longest + 1
        return max(nearest.value + math.log(nearest.margin or 1) / self._slope, (best or 0) / 2)

    def has_stalled(self) -> bool:
        """Whether the last doublings gained so little that, at their rate, the limit would not be enough."""
        failures = sorted((t for t in self.search.trials.values() if t.margin or t.miss), key=lambda t: -t.value)
        if not failures:
            return False
        doublings, slow = failures[:1], failures[0].value > SLOW_TAPS
        if failures[0].value < ((2 if slow else PATIENCE) * self.estimate or BLIND_PATIENCE):
            return False
        for trial in failures:
            doublings += [trial] if trial.value < 0.7 * doublings[-1].value else []
        needed = 1 if slow else 2
        return len(doublings) > needed and all(self._is_flat(*pair) for pair in pairwise(doublings[: needed + 1]))

    def _is_flat(self, longer: Trial, shorter: Trial) -> bool:
        if longer.margin and shorter.margin:
            power = math.log(shorter.margin / longer.margin) / math.log(longer.value / shorter.value)
            return math.log(longer.margin) > power * math.log(self.limit / longer.value)
        return bool(longer.miss and shorter.miss and longer.miss > FLAT_MISS * shorter.miss)
