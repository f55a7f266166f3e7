"""Multiple nulls of a magnitude, whose power has zeros of twice the order."""

import numpy as np
import pytest

import optfir as of

MINIMUM = of.MinimumPhase()


def null(f, multiplicity):
    return [of.Null(f), *([of.DerivativeZero(f, multiplicity - 1)] if multiplicity > 1 else [])]


@pytest.mark.parametrize("wanted", [2, 3, 4])
@pytest.mark.parametrize(
    ("fields", "f", "given"),
    [
        ({"structure": MINIMUM}, 0.5, 0),
        ({"structure": of.LinearPhase()}, 0.5, 0),
        ({"structure": MINIMUM, "prefilter": of.Prefilter([1, 0.5], 2)}, 0.75, 0),
        ({"structure": MINIMUM, "prefilter": of.Prefilter([1, 0, 1])}, 0.5, 1),
    ],
)
def test_the_check_counts_the_zeros_at_a_null(fields, f, given, wanted):
    problem, counts = of.Problem(subject_to=null(f, wanted), **fields), range(5)
    reports = [problem.check(np.poly([0.5, *[1j, -1j] * count]).real) for count in counts]
    assert [report["Null"].ok and report["DerivativeZero"].ok for report in reports] == [
        count + given >= wanted for count in counts
    ]
