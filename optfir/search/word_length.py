"""Fixed-point taps: the best integers of a word length, and the shortest word."""

import math
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.design import Design
from optfir.engine import compile_model, solve_integers
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.problem import deadline_of
from optfir.report.records import FixedPoint
from optfir.report.rows import Report, shortfall
from optfir.structures.linear_phase import LinearPhase
from optfir.support import values
from optfir.support.deadline import Deadline
from optfir.support.notices import progress_bar, warn
from optfir.support.values import Array

MAX_BITS = 48  # the integers, and sums of many of them, must be exact in a double
MAX_FRACTION_BITS = 200
TOL = 1e-4  # integers within this of the bound are called optimal


def quantize(design: Design, bits: int, *, fraction_bits: int | None = None, time_limit: float = 10.0) -> Design:
    """The best taps that are signed `bits`-bit integers over 2^fraction_bits, checked on the whole bands.

    For a linear-phase design they minimise its objective under its constraints, and are never worse than
    rounding. Other structures are rounded and checked. The result has the ``integers``, and its
    ``fixed_point`` says whether they are proved optimal, or else the gap, beside plain rounding.

    An equality that integers cannot meet, such as a null at an arbitrary frequency, is a missed row with
    the depth reached, and a `DesignWarning`.

    Parameters
    ----------
    bits : int
        The word length, sign included: 2 to 48.
    fraction_bits : int, optional
        The default is ``bits - 1``, for taps from -1 to just under 1.
    time_limit : float
        Seconds, after which the best integers so far are returned.

    Raises
    ------
    SpecificationError
        A tap overflows the word.
    InfeasibleError
        It is proved that no integers of this word length meet the constraints.
    SolverError
        None were found in the time. It carries the best ones.
    """
    bits = _word(design, bits)
    fraction_bits = (
        bits - 1 if fraction_bits is None else values.whole(fraction_bits, "fraction_bits", -MAX_FRACTION_BITS)
    )
    if fraction_bits > MAX_FRACTION_BITS:
        raise SpecificationError(f"fraction_bits is {fraction_bits}; the limit is {MAX_FRACTION_BITS}.")
    result, verdict = _Quantizer(design).run(bits, fraction_bits, deadline_of(time_limit))
    return _delivered(result, verdict)


def minimum_bits(design: Design, *, time_limit: float = 30.0, progress: bool = True) -> Design:
    """The design in the shortest word that still meets its constraints.

    The result's ``fixed_point`` has the ``bits``, and ``shorter_impossible``: whether one bit less is
    proved impossible, or was merely not found. The point is placed so that the largest tap fits, with at
    most ``bits - 1`` bits after it; a note says if small taps fit a narrower word. Equalities that integers
    cannot meet do not count.

    Parameters
    ----------
    time_limit : float
        Seconds for the whole search.
    progress : bool
        Whether a long search may show a progress bar.
    """
    _word(design, 2)
    if not design.problem.subject_to:
        raise SpecificationError(
            "the design has no constraints, so any word meets them. Add tolerances, or objective <= number."
        )
    deadline, quantizer = deadline_of(time_limit), _Quantizer(design)

    def attempt(bits: int, share: float, known: Design | None = None) -> tuple[Design, bool | None]:
        fraction_bits = min(bits - 1, _most_fraction_bits(design.taps, bits))
        seconds = Deadline(share * max(deadline.remaining, 0))
        bar.update()
        return quantizer.run(bits, fraction_bits, seconds, any_will_do=known is None, known=known)

    with progress_bar("searching bits", " words", progress) as bar:
        # Rounding is nearly free, so it finds a word from which to work down.
        bits = next((bits for bits in range(2, MAX_BITS) if quantizer.rounds_well(bits)), MAX_BITS)
        best, verdict = attempt(bits, 0.3)
        if not verdict:
            return _delivered(best, verdict)
        shorter: bool | None = False
        while bits > 2:
            result, shorter = attempt(bits - 1, 0.5)
            if not shorter:
                break
            best, bits = result, bits - 1
        best, _ = attempt(bits, 0.5, best)
    assert best.fixed_point
    return _delivered(
        replace(best, fixed_point=replace(best.fixed_point, shorter_impossible=bits == 2 or shorter is False)), True
    )


def _word(design: Any, bits: Any) -> int:
    if not isinstance(design, Design):
        raise SpecificationError(f"design is a {type(design).__name__}; give the Design that a solve returned.")
    if values.whole(bits, "bits", least=2) > MAX_BITS:
        raise SpecificationError(f"bits is {bits}; the limit is {MAX_BITS}. For longer words, round the taps.")
    return int(bits)


def _rounded(taps: Array, fraction_bits: int) -> Array:
    return np.rint(taps * 2.0**fraction_bits) * 2.0**-fraction_bits + 0.0


def _most_fraction_bits(taps: Array, bits: int) -> int:
    """The most bits after the point at which the rounded taps fit the word."""
    parts = np.concatenate([taps.real, taps.imag])
    fraction_bits = bits - math.frexp(np.abs(parts).max() or 2.0**-MAX_FRACTION_BITS)[1]
    while np.rint(parts * 2.0**fraction_bits).max() >= 2 ** (bits - 1) or np.rint(parts * 2.0**fraction_bits).min() < -(
        2 ** (bits - 1)
    ):
        fraction_bits -= 1
    return fraction_bits


def _delivered(result: Design, verdict: bool | None) -> Design:
    """The result, or the error that its verdict calls for. Rounding alone promises only its check."""
    assert result.fixed_point
    if verdict or result.fixed_point.gap is None:
        warn(*result.report.warnings)
        return result
    missed = tuple(row.term for row in result.report.rows if not row.ok)
    word = f"{result.fixed_point.bits}-bit taps"
    listed = "".join(f"\n  {shortfall(row)}" for row in result.report.rows if not row.ok)
    remedy = "minimum_bits(design) finds a word that works; more taps can shorten it."
    if (most := _most_fraction_bits(result.taps, result.fixed_point.bits)) > result.fixed_point.fraction_bits:
        remedy += f" The taps leave top bits unused, so fraction_bits={most} gives this word finer steps."
    if verdict is False:
        factor = result.lower_bound if result.problem.minimize is None and (result.lower_bound or 0) > 1 else None
        raise InfeasibleError(f"no {word} meet the constraints. In the best found:{listed}\n{remedy}", missed, factor)
    raise SolverError(
        f"no {word} that meet the constraints were found, though some may exist. In the best, which are this "
        f"error's `design`:{listed}\nRaise time_limit, or use more bits: {remedy}",
        result,
    )


class _Quantizer:
    """One design, at any word length."""

    def __init__(self, design: Design) -> None:
        self.design, self.problem = design, design.problem.replace(numtaps=design.numtaps)
        basis = self.problem._basis(design.numtaps)
        self.searchable = isinstance(self.problem.structure, LinearPhase) and basis.departure(design.taps) < 1e-12
        self.stated = compile_model(basis, self.problem.minimize, self.problem.subject_to, designing=False)

    def _met(self, report: Report, eased: Container[Any]) -> bool:
        rows = [row for row in report.rows if row.role == "constraint"]
        return all(row.ok or entry in eased for row, entry in zip(rows, self.stated.entries, strict=False))

    def rounds_well(self, bits: int) -> bool:
        """Whether plain rounding meets every constraint but the equalities."""
        fraction_bits = min(bits - 1, _most_fraction_bits(self.design.taps, bits))
        return self._met(self.problem.check(_rounded(self.design.taps, fraction_bits)), self._equalities)

    @property
    def _equalities(self) -> dict[Any, str]:
        return {condition.entry: "" for condition in self.stated.exact}

    def run(
        self, bits: int, fraction_bits: int, deadline: Deadline, any_will_do: bool = False, known: Design | None = None
    ) -> tuple[Design, bool | None]:
        """The best integers found; and True if they pass, False if none can, None if that is unknown."""
        design, problem = self.design, self.problem
        if fraction_bits > (most := _most_fraction_bits(design.taps, bits)):
            raise SpecificationError(
                f"the largest tap, {np.abs(design.taps).max():.6g}, overflows {bits} bits with {fraction_bits} "
                f"after the point. Use fraction_bits={most}, or scale the gain down."
            )
        taps = _rounded(design.taps, fraction_bits)
        report = rounding = problem.check(taps)
        eased, bound, steps, disproved = self._equalities, None, ["rounding"], False
        if self.searchable:
            basis, limit = self.stated.basis, 2 ** (bits - 1)
            starts, limits = (
                [design.taps, *([known.taps] if known else [])],
                (basis.designed.antisymmetric - limit, limit - 1),
            )
            real = None if design.fixed_point else design.lower_bound
            outcome, eased, disproved = solve_integers(
                self.stated, starts, real, 2.0**-fraction_bits, limits, TOL, deadline, any_will_do
            )
            assert outcome.candidate
            taps, bound, steps = basis.response(outcome.candidate.unknowns).taps + 0.0, outcome.bound, outcome.steps
            report = problem.check(taps)
        met = self._met(report, eased)
        gap = None if bound is None else max(report.objective - bound, 0) / (abs(report.objective) or 1)
        missed = [row for row in report.rows if not row.ok and row.achieved is not None]
        reasons = {entry.label: reason for entry, reason in eased.items()}
        cautions = [f"{bits}-bit taps miss a term: {shortfall(r)}. {reasons.get(r.term, '')}".strip() for r in missed]
        spare = _most_fraction_bits(taps, bits) - fraction_bits if taps.any() else 0
        narrower = f"These integers also fit {bits - spare} bits, with fraction_bits={fraction_bits}."
        report = replace(
            report,
            lower_bound=None if bound is None else min(bound, report.objective) if met else bound,
            steps=tuple(steps),
            rounds=outcome.rounds if self.searchable else 1,
            notes=(*report.notes, narrower) if 0 < spare < bits - 1 else report.notes,
            warnings=(*cautions, *report.warnings),
        )
        optimal = met and gap is not None and gap <= TOL
        record = FixedPoint(bits, fraction_bits, optimal, gap, rounding.objective, rounding.ok)
        return Design(taps, problem, report, design.trace, record), True if met else False if disproved else None
