"""The shortest filter that meets a specification."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from optfir import units
from optfir.design import Design
from optfir.engine import MAX_PLAIN_TAPS, MAX_TAPS, Inspection, Interval, Model, compile_model, is_plain
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.numerics.estimates import kaiser_length
from optfir.problem import Problem, deadline_of
from optfir.report import advice
from optfir.report.records import Trial
from optfir.search.lengths import Lengths, allowed
from optfir.search.trials import Search, require_problem
from optfir.sizes import most_shared
from optfir.support import values
from optfir.support.notices import silenced, warn
from optfir.terms.band_constraints import TransitionBound

PARITIES = {None: (1, 0), "odd": (1,), "even": (0,)}
BLIND_START = 16  # taps, where the terms show no transition band
BLIND_PATIENCE = 256  # and the length before which such a search never gives up
PATIENCE = 4  # times the estimate: the length before which a flat margin may be that of too short a filter
SLOW_TAPS = 1000  # from here, solves take long enough that one flat doubling ends the search
ASSUMED_DELTA = 1e-2  # the tolerance of a user's own term, for the first estimate
LOOSEST = 0.12  # for looser tolerances, Kaiser's estimate falls to nothing
FLAT_MISS = 0.3  # a miss that falls as a lower power of the length is flat
MISS_NOISE = 0.01  # and one that falls as a lower power than this may not fall at all
TREND = 2  # doublings that show a trend; one more for a curve, since one of its features may give way to the next
SPEEDING = 1.1  # times the power of the doubling before: a margin that falls faster is speeding up
GAP_BINS = 32  # for each tap, which show a peak just outside a band
FINEST = 1e-14  # of the gain, or of the power: round-off leaves a tolerance under this undecided at every length
SLIPPED = 0.002  # bands that all end under this part of Nyquist look like kHz against an fs in Hz

STALLED = "The margin has stalled: at this rate, no length within the limit would pass"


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

    The result's ``trace`` shows that the next shorter odd and even lengths fail, or else a note says which could
    not be decided. The search assumes that a filter padded with a zero at each end meets whatever it met before.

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
        Time ran out, or the solver failed before any length passed. It carries the shortest design that did.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> minimum_order(Problem(subject_to=[PassbandRipple(0, 0.4, 0.01), StopbandBound(0.6, 1, 0.001)])).numtaps
    28
    """
    require_problem(problem)
    if not isinstance(parity, str | None) or parity not in PARITIES:
        raise SpecificationError(f"parity is {parity!r}; give 'odd', 'even' or None.")
    search = Search("numtaps", lambda numtaps: problem.replace(numtaps=numtaps), solver, tol, deadline_of(time_limit))
    remainders, model, limit = _survey(search, problem, PARITIES[parity])
    if max_numtaps is not None:
        limit = min(limit, values.whole(max_numtaps, "max_numtaps", least=1))
    estimate, slope = _estimate(model)
    if max_numtaps is None:
        _refuse_the_unreachable(model, estimate, limit)

    is_curve = any(isinstance(d.domain, Interval) and not d.domain.smooth for d in (*model.deviations, *model.masks))
    trend = TREND + (is_curve or not estimate)

    def watch() -> None:
        if max_numtaps is None and _has_stalled(search, estimate, limit, trend):
            raise _hopeless(search, model, STALLED)

    ladders = [range(2 - remainder, limit + 1, 2) for remainder in remainders]
    with search.running(progress), silenced():
        if not (design := Lengths(search, ladders, estimate or BLIND_START, slope).run(watch)):
            raise _hopeless(search, model, f"The limit is {limit:,} taps")
        design = design if _falls_between_bands(design, model) else _without_overshoot(design, search)
    warn(*design.report.warnings)
    return design


def _survey(search: Search, problem: Problem, remainders: tuple[int, ...]) -> tuple[list[int], Model, int]:
    """From a short filter: the parities that the terms allow, the model of the constraints, and the most taps."""
    if problem._filters and all(one.numtaps for one in problem._filters):
        raise SpecificationError("every Filter has its own numtaps, so there is no length to search; leave one's out.")
    structures = [problem.structure, *(one.structure for one in problem._filters)]
    delay = math.ceil(max(abs(getattr(one, "delay", None) or 0) for one in structures) / problem._decimation)
    short = BLIND_START + 2 * min(delay, MAX_TAPS)
    models = allowed(search, [short + remainder for remainder in remainders])
    aligned = {n: model for n, model in models.items() if all(each.basis.is_aligned for each in model.each_view())}
    models = aligned or models  # so that design[expression] has taps
    numtaps, whole = next(iter(models.items()))
    model = whole if problem.minimize is None else search.problem_at(numtaps)._without_objective()._model()
    plain = search.solver is None and is_plain(model.completed()) and (model is whole or is_plain(whole))
    return ([numtaps % 2 for numtaps in models], model, MAX_PLAIN_TAPS if plain else most_shared(problem, whole))


def _falls_between_bands(design: Design, model: Model) -> bool:
    """A quick proof of no overshoot: there are only tolerances, from 0 to Nyquist, and no peak lies between two."""
    bands = sorted((band.domain.lo, band.domain.hi) for band in model.deviations if isinstance(band.domain, Interval))
    if design.problem.prefilter or not model.is_single or np.iscomplexobj(design.taps):
        return False
    if model.conditions != model.deviations or not bands or bands[0][0] or bands[-1][1] < design.fs / 2:
        return False
    bins = 1 << (GAP_BINS * design.numtaps).bit_length()
    gain, step = np.abs(np.fft.rfft(design.taps, bins)), design.fs / bins
    peaks = step * (np.flatnonzero((gain[1:-1] >= gain[:-2]) & (gain[1:-1] >= gain[2:])) + 1)
    return all(
        peaks.searchsorted(left[1] - step) >= peaks.searchsorted(right[0] + step) for left, right in pairwise(bands)
    )


def _without_overshoot(design: Design, search: Search) -> Design:
    """The design under `TransitionBound()` in place of one that overshoots, if that costs no taps and no objective."""
    problem = design.problem
    if (
        problem._is_joint
        or problem.minimize is not None
        or any(isinstance(term, TransitionBound) for term in problem.subject_to)
    ):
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
        better = capped.solve(solver=search.solver, tol=search.tol, time_limit=search.deadline.remaining)
        note = (
            f"TransitionBound() was added, as it costs no taps. Without it the gain reaches {peak:.4g} "
            f"({units.to_db(peak):.1f} dB) between the bands, for an objective of {design.objective:.4g}."
        )
        return replace(
            better,
            report=replace(better.report, notes=(*better.report.notes, *search.doubts, note)),
            trace=design.trace,
        )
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
    if model.for_alls or not model.basis.sole:
        return 0, 0.0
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


def _has_stalled(search: Search, estimate: int, limit: int, trend: int) -> bool:
    """Whether the last doublings gained too little for the limit to be enough, and gain no faster than they did."""
    failures = sorted((t for t in search.trials.values() if t.margin or t.miss), key=lambda trial: -trial.value)
    slow = bool(failures) and failures[0].value > SLOW_TAPS
    if not failures or failures[0].value < ((2 if slow else PATIENCE) * estimate or BLIND_PATIENCE):
        return False
    doublings = failures[:1]
    for trial in failures:
        doublings += [trial] if trial.value < 0.7 * doublings[-1].value else []
    pairs = list(pairwise(map(search.exact, doublings[: trend + 1])))
    powers = [_power(*pair) for pair in pairs]
    # Under a curve with a low corner, the margin is all but flat, and then gains ever faster.
    is_still = bool(powers) and powers[0] < (search.tol if pairs[0][0].margin else MISS_NOISE)
    needed = (1 if slow else 2) if is_still else trend
    if len(powers) < needed or not (is_still or all(new < SPEEDING * old for new, old in pairwise(powers))):
        return False
    return all(
        power < (math.log(longer.margin) / math.log(max(limit / longer.value, 1.01)) if longer.margin else FLAT_MISS)
        for (longer, _), power in zip(pairs[:needed], powers, strict=False)
    )


def _power(longer: Trial, shorter: Trial) -> float:
    """The power of the length as which the margin, or the miss, falls. NaN if the failures differ in kind."""
    sizes = (shorter.margin, longer.margin) if longer.margin else (shorter.miss, longer.miss)
    return math.log(sizes[0] / sizes[1]) / math.log(longer.value / shorter.value) if sizes[0] and sizes[1] else math.nan
