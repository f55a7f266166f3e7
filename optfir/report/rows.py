"""What a filter achieves, term by term."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optfir.report.tables import Table, Tabular
from optfir.support.values import hertz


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
    parameter : float or None
        For a `ForAll`, the value at which the term is worst; for one inside another, a tuple from the outermost.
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
    parameter: float | tuple[float, ...] | None = None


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
                _place(row, self.fs),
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


def _place(row: Row, fs: float) -> str:
    at = [] if row.frequency is None else [f"{row.frequency:.6g}{hertz(fs)}"]
    given = () if row.parameter is None else np.atleast_1d(row.parameter)
    return ", ".join([*at, *(f"{name} = {value:.6g}" for name, value in zip("pq", given, strict=False))])


def _both(linear: float | None, decibels: float | None) -> str | None:
    if linear is None:
        return None
    finite = decibels is not None and math.isfinite(decibels)
    return f"{linear + 0.0:.6g}" + (f" ({round(decibels or 0, 9) + 0.0:.5g} dB)" if finite else "")
