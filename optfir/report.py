"""What a filter achieves, term by term."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optfir.engine.alternation import alternating, extrema_of
from optfir.engine.measures import Peak
from optfir.engine.model import Model, Verdict
from optfir.engine.response import ASYMMETRY_ALLOWED, MagnitudeResponse, departure
from optfir.engine.spectrum import group_delay
from optfir.engine.state import Entry, Finding, Price
from optfir.tables import Table, Tabular
from optfir.terms.values import Array, hertz

EXTREMAL = 0.99  # a peak this close to the largest is extremal
TOUCHING = 1e-3  # with no duals to tell, a term this close to its bound, relatively, binds
DELAY_GAIN = 0.1  # the delay is reported where the target is at least this part of the largest gain


@dataclass(frozen=True)
class Row:
    """One term of a `Report`, at the place where it is worst.

    Attributes
    ----------
    term : str
        The term's label, with its name first if it has one.
    role : str
        "objective" or "constraint".
    ok : bool
    required, achieved : float or None
        In the term's own units: the error for a ripple, the amplitude for a mask.
    required_db, achieved_db : float or None
        The same in the term's own decibels: ripple, loss, attenuation, or gain.
    frequency : float or None
        Where the term is worst.
    binds : bool or None
        Whether the term holds the objective back.
    price : float or None
        How fast the objective would fall per unit by which the bound is relaxed.
    """

    term: str
    role: str
    ok: bool
    required: float | None = None
    achieved: float | None = None
    required_db: float | None = None
    achieved_db: float | None = None
    frequency: float | None = None
    binds: bool | None = None
    price: float | None = None


@dataclass(frozen=True, repr=False)
class Report(Tabular):
    """The check of some taps against a problem, between the grid points too.

    ``report["name"]`` is the row of a named term, and iterating gives every row.

    Attributes
    ----------
    title : str
    fs : float
    ok : bool
        Whether every constraint holds and, after a solve, the objective is within ``tol`` of its bound.
    rows : tuple of Row
        The objective's parts, then the constraints in order.
    objective : float
        Measured on the taps. With no ``minimize``, the largest ratio of error to tolerance.
    lower_bound : float or None
        What no filter of this length and structure can beat; None for taps made elsewhere.
    steps : tuple of str
        The solve steps that ran, in order.
    rounds : int
        How many candidates were checked.
    extremal_frequencies : tuple of float
        Where a minimax error comes within 1% of its peak.
    alternations : int or None
        How many of those alternate in sign, under `LinearPhase`.
    group_delay : (float, float) or None
        Its least and greatest value in the passbands, in samples.
    notes : tuple of str
    warnings : tuple of str
        The text of each `DesignWarning` that the filter deserves.
    """

    title: str
    fs: float
    ok: bool
    rows: tuple[Row, ...]
    objective: float
    lower_bound: float | None = None
    steps: tuple[str, ...] = ()
    rounds: int = 0
    extremal_frequencies: tuple[float, ...] = ()
    alternations: int | None = None
    group_delay: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __getitem__(self, key: int | str) -> Row:
        if not isinstance(key, str):
            return self.rows[key]
        for row in self.rows:
            if row.term == key or row.term.startswith((f"{key}: ", f"{key}(")):
                return row
        raise KeyError(f"no term is named {key!r}; the terms are {[row.term for row in self.rows]}")

    def __repr__(self) -> str:
        return str(self)

    def _table(self) -> Table:
        facts = [f"objective {self.objective:.6g}"]
        facts += [] if self.lower_bound is None else [f"lower bound {self.lower_bound:.6g}"]
        facts += [f"{self.alternations} alternations"] if (self.alternations or 0) > 1 else []
        if self.group_delay:
            least, most = (f"{delay:.4g}" for delay in self.group_delay)
            facts.append(f"delay {least if least == most else f'{least} to {most}'} samples")
        if self.steps:
            facts.append(f"{', then '.join(self.steps)} ({self.rounds} round{'s' * (self.rounds != 1)})")
        rows = [
            [
                row.term,
                "minimised" if row.role == "objective" else _both(row.required, row.required_db),
                _both(row.achieved, row.achieved_db),
                None if row.frequency is None else f"{row.frequency:.6g}{hertz(self.fs)}",
                None if row.role == "objective" else "met" if row.ok else "MISSED",
                row.binds,
                f"{row.price:.3g}" if row.price and row.binds else None,
            ]
            for row in self.rows
        ]
        columns = ["term", "required", "achieved", "worst at", "status", "binds", "price"]
        notes = ["; ".join(facts), *(f"Note: {note}" for note in self.notes)]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        return Table(f"{self.title}: {'ok' if self.ok else 'NOT ok'}", columns, rows, notes)


def shortfall(row: Row) -> str:
    """A missed row in words."""
    return f"{row.term} reaches {_both(row.achieved, row.achieved_db)} against {_both(row.required, row.required_db)}"


def _both(linear: float | None, decibels: float | None) -> str | None:
    if linear is None:
        return None
    finite = decibels is not None and math.isfinite(decibels)
    return f"{linear + 0.0:.6g}" + (f" ({round(decibels or 0, 9) + 0.0:.5g} dB)" if finite else "")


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
        Row(m.entry.label, "objective", True, None, v.achieved, None, m.entry.decibels(v.achieved), v.where)
        for m, v in zip(solved.measures, verdict.values, strict=True)
    ]
    for (entry, found), price in zip(findings.items(), prices or [None] * len(findings), strict=True):
        rows.append(_row(entry, found, price) if found else Row(entry.label, "constraint", entry not in model.unstated))
    notes = list(model.unstated.values())
    taps = inspection.response.taps
    if (distance := departure(basis, taps)) > ASYMMETRY_ALLOWED and structured:
        wanted = "real" if basis.is_complex or basis.is_power else "anti" * basis.antisymmetric + "symmetric"
        rows.append(Row(f"{basis.name}: {wanted} taps", "constraint", False, 0.0, distance))
        if not basis.is_complex:
            notes.append(f"The taps are not {wanted}, so the other terms are measured on their magnitude.")
    extremal, alternations = _extremal(solved, verdict)
    return Report(
        title,
        basis.fs,
        all(row.ok for row in rows),
        tuple(rows),
        verdict.objective,
        extremal_frequencies=extremal,
        alternations=alternations,
        group_delay=(basis.delay,) * 2 if distance == 0 and basis.name == "LinearPhase" else _delays(model, taps),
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
    )


def _extremal(model: Model, verdict: Verdict) -> tuple[tuple[float, ...], int | None]:
    """The extremal frequencies of a minimax objective, and how many alternate."""
    peak, inspection = model.measures[0], verdict.inspection
    if len(model.measures) > 1 or not isinstance(peak, Peak) or verdict.objective <= 100 * verdict.noise:
        return (), None
    level = EXTREMAL * verdict.values[0].achieved
    if model.basis.is_complex or isinstance(inspection.response, MagnitudeResponse):
        scans = ((d.domain, inspection.scans[d.domain]) for d in peak.deviations)
        f = np.sort(np.concatenate([domain.frequencies(s.sites[s.heights >= level]) for domain, s in scans]))
        return tuple(f[np.diff(f, prepend=-np.inf) > 0.05 / model.basis.lobes(0, 1)].tolist()), None
    extrema = extrema_of(peak.deviations, inspection)
    extrema = alternating(extrema.take(np.abs(extrema.error) >= level))
    return tuple(extrema.f.tolist()), len(extrema.f)


def _delays(model: Model, taps: Array) -> tuple[float, float] | None:
    passbands = [np.empty(0)]
    for deviation in model.deviations:
        domain = deviation.domain
        gain, f = np.broadcast_arrays(deviation.target(domain.dense)[0], domain.frequencies(domain.dense))
        passbands.append(f[np.abs(gain) >= DELAY_GAIN * model.gain])
    delays = group_delay(taps, np.concatenate(passbands) / model.basis.fs)
    delays = delays[np.isfinite(delays)]
    return (float(delays.min()), float(delays.max())) if delays.size else None
