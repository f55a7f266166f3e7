"""One filter's taps as integers: rounded, and then searched."""

import math
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np

from optfir.design import Design
from optfir.engine import compile_model, solve_integers
from optfir.errors import SpecificationError
from optfir.report.records import FixedPoint
from optfir.report.rows import Report, shortfall
from optfir.structures.linear_phase import LinearPhase
from optfir.support.deadline import Deadline
from optfir.support.values import Array

MAX_BITS = 48  # the integers, and sums of many of them, must be exact in a double
MAX_FRACTION_BITS = 200
TOL = 1e-4  # integers within this of the bound are called optimal


def rounded(taps: Array, fraction_bits: int) -> Array:
    """The nearest integers over 2^fraction_bits."""
    return np.rint(taps * 2.0**fraction_bits) * 2.0**-fraction_bits + 0.0


def most_fraction_bits(taps: Array, bits: int) -> int:
    """The most bits after the point at which the rounded taps fit the word."""
    parts = np.concatenate([taps.real, taps.imag])
    fraction_bits = bits - math.frexp(np.abs(parts).max() or 2.0**-MAX_FRACTION_BITS)[1]
    while np.rint(parts * 2.0**fraction_bits).max() >= 2 ** (bits - 1) or np.rint(parts * 2.0**fraction_bits).min() < -(
        2 ** (bits - 1)
    ):
        fraction_bits -= 1
    return fraction_bits


class Quantizer:
    """One design, at any word length."""

    def __init__(self, design: Design) -> None:
        self.design, self.problem = design, design.problem.replace(numtaps=design.numtaps)
        basis = self.problem._basis(design.numtaps)
        self.searchable = isinstance(self.problem.structure, LinearPhase) and basis.departure(design.taps) < 1e-12
        self.searchable &= not basis.constant  # a number in an expression is held at 1, which is past the word
        self.stated = compile_model(basis, self.problem.minimize, self.problem.subject_to, designing=False)
        self.searchable &= not any(condition.curvature for condition in self.stated.conditions)

    def _met(self, report: Report, eased: Container[Any]) -> bool:
        rows = [row for row in report.rows if row.role == "constraint"]
        return all(row.ok or entry in eased for row, entry in zip(rows, self.stated.entries, strict=False))

    def rounds_well(self, bits: int) -> bool:
        """Whether plain rounding meets every constraint but the equalities."""
        fraction_bits = min(bits - 1, most_fraction_bits(self.design.taps, bits))
        return self._met(self.problem.check(rounded(self.design.taps, fraction_bits)), self._equalities)

    @property
    def _equalities(self) -> dict[Any, str]:
        return {condition.entry: "" for condition in self.stated.exact}

    def run(
        self, bits: int, fraction_bits: int, deadline: Deadline, any_will_do: bool = False, known: Design | None = None
    ) -> tuple[Design, bool | None]:
        """The best integers found; and True if they pass, False if none can, None if that is unknown."""
        design, problem = self.design, self.problem
        if fraction_bits > (most := most_fraction_bits(design.taps, bits)):
            raise SpecificationError(
                f"the largest tap, {np.abs(design.taps).max():.6g}, overflows {bits} bits with {fraction_bits} "
                f"after the point. Use fraction_bits={most}, or scale the gain down."
            )
        taps = rounded(design.taps, fraction_bits)
        report = rounding = problem.check(taps)
        eased, bound, steps, disproved = self._equalities, None, ["rounding"], False
        if self.searchable:
            basis, limit = self.stated.basis, 2 ** (bits - 1)
            own = basis.members[0]
            starts, limits = (
                [design.taps, *([known.taps] if known else [])],
                ((own.designed.antisymmetric or own.complex_taps) - limit, limit - 1),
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
        spare = most_fraction_bits(taps, bits) - fraction_bits if taps.any() else 0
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
