"""A verdict as a report."""

import numpy as np

from optfir.engine import Finding, Model, Price, Verdict
from optfir.numerics.spectrum import group_delay
from optfir.report.ripples import extremal
from optfir.report.rows import Report, Row
from optfir.structures.response import ASYMMETRY_ALLOWED, MagnitudeResponse
from optfir.support.entry import Entry
from optfir.support.values import Array

TOUCHING = 1e-3  # with no duals to tell, a term this close to its bound, relatively, binds
DELAY_GAIN = 0.1  # the delay is reported where the target is at least this part of the largest gain


def build_report(
    title: str, model: Model, solved: Model, verdict: Verdict, prices: list[Price | None], structured: bool = True
) -> Report:
    """The report on a verdict of `solved`, which is `model` with an objective. Prices are by constraint."""
    inspection, basis = verdict.inspection, model.basis
    findings: dict[Entry, list[Finding]] = {entry: [] for entry in model.entries}
    known = dict(zip(solved.conditions, verdict.findings, strict=True))
    for condition in (c for c in model.conditions if c.entry in findings):
        with condition.entry:
            findings[condition.entry].append(known.get(condition) or condition.judge(inspection))
    rows = [
        Row(
            m.entry.label,
            "objective",
            True,
            None,
            v.achieved,
            None,
            m.entry.decibels(v.achieved),
            v.where,
            parameter=_parameter(v),
        )
        for m, v in zip(solved.measures, verdict.values, strict=True)
    ]
    for (entry, found), price in zip(findings.items(), prices or [None] * len(findings), strict=True):
        rows.append(_row(entry, found, price) if found else Row(entry.label, "constraint", entry not in model.unstated))
    notes = list(model.unstated.values())
    taps = inspection.response.taps
    if (distance := basis.departure(taps)) > ASYMMETRY_ALLOWED and structured:
        rows.append(Row(f"{basis.name}: {basis.demand} taps", "constraint", False, 0.0, distance))
        if isinstance(inspection.response.designed, MagnitudeResponse):
            notes.append(f"The taps are not {basis.demand}, so the other terms are measured on their magnitude.")
    peaks, alternations = extremal(solved, verdict)
    return Report(
        title,
        basis.fs,
        all(row.ok for row in rows),
        tuple(rows),
        verdict.objective,
        extremal_frequencies=peaks,
        alternations=alternations,
        group_delay=_delays(model, taps, distance) if basis.sole else None,
        notes=tuple(notes),
    )


def _row(entry: Entry, findings: list[Finding], price: Price | None) -> Row:
    worst = max(findings, key=lambda f: (not f.holds, f.excess / (abs(f.required or 0) or 1)))
    required = worst.required
    touching = abs(worst.excess) <= TOUCHING * abs(required or 0) + worst.noise
    return Row(
        entry.label,
        "constraint",
        bool(worst.holds),
        None if required is None else float(required),
        float(worst.achieved),
        None if required is None else entry.decibels(required),
        entry.decibels(worst.achieved),
        worst.where,
        bool(price.binds if price else touching),
        (float(price.rate) if price.binds else 0.0) if price else None,
        _parameter(worst),
    )


def _parameter(finding: Finding) -> float | tuple[float, ...] | None:
    return finding.parameters[0] if len(finding.parameters) == 1 else finding.parameters or None


def _delays(model: Model, taps: Array, departure: float) -> tuple[float, float] | None:
    if not departure and model.basis.amplitude.signed:
        return model.basis.delay, model.basis.delay
    passbands = [np.empty(0)]
    for deviation in model.deviations:
        domain = deviation.domain
        gain, f = np.broadcast_arrays(deviation.target(domain.dense)[0], domain.frequencies(domain.dense))
        passbands.append(f[np.abs(gain) >= DELAY_GAIN * model.gain])
    delays = group_delay(model.basis.chain(taps), np.concatenate(passbands) / model.basis.fs)
    delays = delays[np.isfinite(delays)]
    return (float(delays.min()), float(delays.max())) if delays.size else None
