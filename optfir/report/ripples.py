"""Where a minimax error peaks."""

import numpy as np

from optfir.engine import Deviation, Inspection, Model, Peak, Samples, Verdict
from optfir.support.values import Array

EXTREMAL = 0.99  # a peak this close to the largest is extremal


def extremal(model: Model, verdict: Verdict) -> tuple[tuple[float, ...], int | None]:
    """The extremal frequencies of a minimax objective, and how many alternate."""
    peak, inspection = model.measures[0], verdict.inspection
    if len(model.measures) > 1 or not isinstance(peak, Peak) or verdict.objective <= 100 * verdict.noise:
        return (), None
    if not model.is_single:  # the peaks lie on several responses
        return (), None
    level = EXTREMAL * verdict.values[0].achieved
    if not inspection.response.alternates:
        scans = ((d.domain, inspection.scans[d.domain]) for d in peak.deviations)
        f = np.sort(np.concatenate([domain.frequencies(s.sites[s.heights >= level]) for domain, s in scans]))
        return tuple(f[np.diff(f, prepend=-np.inf) > 0.05 / model.basis.lobes(0, 1)].tolist()), None
    f, error = np.concatenate([_signed_peaks(deviation, inspection) for deviation in peak.deviations], axis=1)
    order = np.argsort(f, kind="stable")
    f, error = (column[order][np.abs(error[order]) >= level] for column in (f, error))
    starts = np.diff(np.sign(error), prepend=0) != 0
    f = f[np.lexsort((-np.abs(error), np.cumsum(starts)))[starts]]  # the largest of each run with one sign
    return tuple(f.tolist()), len(f)


def _signed_peaks(deviation: Deviation, inspection: Inspection) -> Array:
    """The frequencies of a band's peaks, and its error there."""
    domain = deviation.domain
    sites = domain.dense if isinstance(domain, Samples) else inspection.scans[domain].sites
    return np.array([domain.frequencies(sites), deviation.error(inspection.response, sites)])
