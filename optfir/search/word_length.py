"""Fixed-point taps: the best integers of a word length, and the shortest word."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from optfir.cascade import Cascade
from optfir.design import Design, JointDesign
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.problem import deadline_of
from optfir.report.rows import shortfall
from optfir.search.multistage.words import ChainQuantizer
from optfir.search.quantizer import MAX_BITS, MAX_FRACTION_BITS, Quantizer, most_fraction_bits
from optfir.support import values
from optfir.support.deadline import Deadline
from optfir.support.notices import progress_bar, warn

Designed = TypeVar("Designed", Design, Cascade)


def quantize(
    design: Designed, bits: int, *, fraction_bits: int | Sequence[int] | None = None, time_limit: float = 10.0
) -> Designed:
    """The best taps that are signed `bits`-bit integers over 2^fraction_bits, checked on the whole bands.

    For a linear-phase design they minimise its objective under its constraints, and are never worse than
    rounding. Other structures are rounded and checked. The result has the ``integers``, and its
    ``fixed_point`` says whether they are proved optimal, or else the gap, beside plain rounding.

    An equality that integers cannot meet, such as a null at an arbitrary frequency, is a missed row with
    the depth reached, and a `DesignWarning`.

    Each stage of a `Cascade` gets ``integers`` and a ``fixed_point`` of its own, and the chain is checked as a
    whole. If it misses, ``ok`` is false, and a `DesignWarning` gives the cause and a word that works.

    Parameters
    ----------
    bits : int
        The word length, sign included: 2 to 48.
    fraction_bits : int, optional
        The default is ``bits - 1``, for taps from -1 to just under 1. For a cascade, one for all the stages or one
        each; by default, the most that each stage's taps and the word's Q format allow.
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
    deadline = deadline_of(time_limit)
    if not isinstance(design, Design):
        each = fraction_bits if isinstance(fraction_bits, Sequence) else [fraction_bits] * len(design.stages)
        return ChainQuantizer(design).run(bits, None if fraction_bits is None else list(map(_point, each)), deadline)
    point = bits - 1 if fraction_bits is None else _point(fraction_bits)
    return _delivered(*Quantizer(design).run(bits, point, deadline))


def minimum_bits(design: Designed, *, time_limit: float = 30.0, progress: bool = True) -> Designed:
    """The design in the shortest word that still meets its constraints.

    The result's ``fixed_point`` has the ``bits``, and ``shorter_impossible``: whether one bit less is
    proved impossible, or was merely not found. The point is placed so that the largest tap fits, with at
    most ``bits - 1`` bits after it; a note says if small taps fit a narrower word. Equalities that integers
    cannot meet do not count. A `Cascade` gets one word length, and points as from `quantize`.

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
    if not isinstance(design, Design):
        return ChainQuantizer(design).shortest(deadline_of(time_limit))
    deadline, quantizer = deadline_of(time_limit), Quantizer(design)
    bar = progress_bar("searching bits", " words", progress)

    def attempt(bits: int, share: float, known: Design | None = None) -> tuple[Design, bool | None]:
        fraction_bits = min(bits - 1, most_fraction_bits(design.taps, bits))
        seconds = Deadline(share * max(deadline.remaining, 0))
        bar.update()
        return quantizer.run(bits, fraction_bits, seconds, any_will_do=known is None, known=known)

    with bar:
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
    if not isinstance(design, Design | Cascade):
        raise SpecificationError(
            f"design is a {type(design).__name__}; give the Design or Cascade that a solve returned."
        )
    if isinstance(design, JointDesign):
        raise SpecificationError(
            "the design has several filters, and words are searched for one. Quantize each design[filter], which heeds "
            "only the terms on it alone, and then see to the rest with design.problem.check({filter: taps, ...})."
        )
    if values.whole(bits, "bits", least=2) > MAX_BITS:
        raise SpecificationError(f"bits is {bits}; the limit is {MAX_BITS}. For longer words, round the taps.")
    return int(bits)


def _point(fraction_bits: Any) -> int:
    if (point := values.whole(fraction_bits, "fraction_bits", -MAX_FRACTION_BITS)) > MAX_FRACTION_BITS:
        raise SpecificationError(f"fraction_bits is {point}; the limit is {MAX_FRACTION_BITS}.")
    return point


def _delivered(result: Design, verdict: bool | None) -> Any:
    """The result, or the error that its verdict calls for. Rounding alone promises only its check."""
    assert result.fixed_point
    if verdict or result.fixed_point.gap is None:
        warn(*result.report.warnings)
        return result
    missed = tuple(row.term for row in result.report.rows if not row.ok)
    word = f"{result.fixed_point.bits}-bit taps"
    listed = "".join(f"\n  {shortfall(row)}" for row in result.report.rows if not row.ok)
    remedy = "minimum_bits(design) finds a word that works; more taps can shorten it."
    if (most := most_fraction_bits(result.taps, result.fixed_point.bits)) > result.fixed_point.fraction_bits:
        remedy += f" The taps leave top bits unused, so fraction_bits={most} gives this word finer steps."
    if verdict is False:
        factor = result.lower_bound if result.problem.minimize is None and (result.lower_bound or 0) > 1 else None
        raise InfeasibleError(f"no {word} meet the constraints. In the best found:{listed}\n{remedy}", missed, factor)
    raise SolverError(
        f"no {word} that meet the constraints were found, though some may exist. In the best, which are this "
        f"error's `design`:{listed}\nRaise time_limit, or use more bits: {remedy}",
        result,
    )
