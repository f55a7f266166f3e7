"""Where a minimax error peaks."""

import numpy as np

from optfir.engine.model.measures import Peak
from optfir.engine.model.model import Model, Verdict
from optfir.engine.steps.exchange import alternating, extrema_of

EXTREMAL = 0.99  # a peak this close to the largest is extremal


def extremal(model: Model, verdict: Verdict) -> tuple[tuple[float, ...], int | None]:
    """The extremal frequencies of a minimax objective, and how many alternate."""
    peak, inspection = model.measures[0], verdict.inspection
    if len(model.measures) > 1 or not isinstance(peak, Peak) or verdict.objective <= 100 * verdict.noise:
        return (), None
    level = EXTREMAL * verdict.values[0].achieved
    if not inspection.response.alternates:
        scans = ((d.domain, inspection.scans[d.domain]) for d in peak.deviations)
        f = np.sort(np.concatenate([domain.frequencies(s.sites[s.heights >= level]) for domain, s in scans]))
        return tuple(f[np.diff(f, prepend=-np.inf) > 0.05 / model.basis.lobes(0, 1)].tolist()), None
    extrema = extrema_of(peak.deviations, inspection)
    extrema = alternating(extrema.take(np.abs(extrema.error) >= level))
    return tuple(extrema.f.tolist()), len(extrema.f)
