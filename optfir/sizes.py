"""The sizes past which a problem is refused at once."""

from typing import Any

from optfir.engine import MAX_PLAIN_TAPS, MAX_TAPS, MOST_PLAIN_PINS, Model, is_plain
from optfir.errors import SpecificationError
from optfir.support import values

MAX_FOR_ALL = 2048  # taps in all: each band is stated some 20 times over


def length_of(value: Any, what: str) -> int:
    """A user's number of taps."""
    length = values.whole(value, what, least=1)
    if length > MAX_PLAIN_TAPS:
        raise SpecificationError(
            f"{what} is {length:,}, but the limit is {MAX_PLAIN_TAPS:,} for band and point terms, "
            f"and {MAX_TAPS:,} in general. Shorten the filter, or design it in stages with multistage(problem)."
        )
    return length


def most_taps(problem: Any, model: Model) -> int:
    """The most taps, over all the filters, that the general step takes."""
    most = problem.prefilter._longest(MAX_TAPS) if problem.prefilter else MAX_TAPS
    return min(most, MAX_FOR_ALL) if model.for_alls else most


def most_shared(problem: Any, model: Model) -> int:
    """The same for the length that filters share."""
    own = [one.numtaps for one in problem._filters if one.numtaps]
    return (most_taps(problem, model) - sum(own)) // max(len(problem._filters) - len(own), 1)


def require_size(problem: Any, model: Model, dense: bool) -> None:
    """Refuse a model that is too long for the general step, unless another takes it and no `dense` rows are wanted."""
    count, most = model.basis.numtaps, most_taps(problem, model)
    if count <= most or (not dense and is_plain(model.completed())):
        return
    if model.for_alls:
        raise SpecificationError(
            f"the problem has {count:,} taps in all, but the limit under ForAll is {most:,}. Use fewer, or state the "
            "terms at a few values of the parameter."
        )
    if problem._is_joint:
        raise SpecificationError(
            f"the filters have {count:,} taps in all, but the limit for terms on expressions is {most:,}. Use fewer or "
            "shorter filters, or design some apart and make them Fixed. Least squares on one filter goes further."
        )
    if problem.prefilter:
        raise SpecificationError(
            f"numtaps is {count:,}, but the limit after {problem.prefilter._describe()} is {most:,}, for all but "
            "least squares. Shorten it, or decimate in stages."
        )
    raise SpecificationError(
        f"numtaps is {count:,}, but the limit for this problem is {most:,}. Only a peak error under band bounds and "
        f"point constraints, and least squares with up to {MOST_PLAIN_PINS} point constraints (and band bounds, under "
        f"MinimumPhase), go to {MAX_PLAIN_TAPS:,}, with solver=None. Shorten it, or design it in stages with "
        "multistage(problem)."
    )
