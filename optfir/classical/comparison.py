"""Every method that applies to a problem, in one table."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from optfir import units
from optfir.classical.fir import FIXED_WINDOWS, frequency_sampling, spline, window
from optfir.classical.outline import Outline
from optfir.classical.prototypes import KINDS, iir
from optfir.classical.sections import IIR
from optfir.design import Design
from optfir.errors import InfeasibleError, SolverError, SpecificationError
from optfir.problem import Problem
from optfir.report.tables import Records, Table
from optfir.search.order import minimum_order
from optfir.structures.free_phase import FreePhase
from optfir.structures.linear_phase import LinearPhase
from optfir.structures.minimum_phase import MinimumPhase
from optfir.support import values
from optfir.support.notices import progress_bar, silenced

COLUMNS = ("method", "order", "multiplications", "ripple_db", "attenuation_db", "delay_min", "delay_max", "ok", "note")
SAMPLES_PER_LOBE = 64  # peaks are then within 0.003 dB
PASSBAND = 0.1  # a band whose gain is above this part of the largest counts towards the ripple


class Comparison(Records):
    """A list of records, one per method, which ``pandas.DataFrame`` takes as it is.

    Each has ``method``, ``order``, ``multiplications`` (per sample, using symmetry, and not counting 0 or
    ±1), ``ripple_db`` (peak to peak), ``attenuation_db``, ``delay_min`` and ``delay_max`` (in the passbands,
    in samples), ``ok`` and ``note``.

    Attributes
    ----------
    designs : dict
        By method, each `Design` or `IIR` that was made.
    """

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.designs: dict[str, Design | IIR] = {}

    def _table(self) -> Table:
        notes = list(dict.fromkeys(record["note"] for record in self if record["note"]))
        rows = [
            [
                *(record[key] for key in COLUMNS[:3]),
                *(
                    None if record[key] is None else f"{record[key]:.{digits}g}"
                    for key, digits in (("ripple_db", 3), ("attenuation_db", 4))
                ),
                " to ".join(dict.fromkeys(f"{record[key]:.1f}" for key in COLUMNS[5:7] if record[key] is not None)),
                "n/a" if record["ok"] is None else "pass" if record["ok"] else "FAIL",
                f"[{notes.index(record['note']) + 1}] {_gist(record['note'])}" if record["note"] else None,
            ]
            for record in self
        ]
        headings = ["method", "order", "mults", "ripple dB", "atten. dB", "delay", "result", "note"]
        return Table(self._title, headings, rows, [f"[{index}] {note}" for index, note in enumerate(notes, 1)])


def _gist(note: str) -> str:
    return "cannot express a term" if "cannot express" in note or "not convex" in note else ""


def compare(problem: Problem, *, time_limit: float = 60.0, progress: bool = True) -> Comparison:
    """One table of the optimal, window and IIR designs for a problem, each checked against it.

    With a length in the problem, every FIR method uses it. With none, each grows until it passes. IIR
    filters take their least order. A method that cannot express a term says so in its row.

    Parameters
    ----------
    time_limit : float
        Seconds for each optimal method.
    progress : bool
        Whether a long comparison may show a progress bar.
    """
    outline = Outline(problem)
    methods = dict(_methods(outline, values.positive(time_limit, "time_limit")))
    table = Comparison(f"Methods for {problem.name or 'the problem'}")
    with progress_bar("comparing", " methods", progress, len(methods)) as bar, silenced():
        for method, make in methods.items():
            record = dict.fromkeys(COLUMNS) | {"method": method}
            try:
                result = table.designs[method] = make()
                record |= _measured(result, outline)
            except (SpecificationError, InfeasibleError, SolverError) as error:
                record |= {
                    "ok": False if isinstance(error, InfeasibleError) else None,
                    "note": " ".join(str(error).split()),
                }
            table.append(record)
            bar.update()
    return table


def _methods(outline: Outline, time_limit: float) -> Iterator[tuple[str, Callable[[], Design | IIR]]]:
    problem = outline.problem

    def optimal(structure: Any) -> Design:
        posed = problem.replace(structure=structure)
        return posed.solve(time_limit=time_limit) if posed.numtaps else minimum_order(posed, time_limit=time_limit)

    if isinstance(problem.structure, FreePhase):
        yield "optimal free-phase", partial(optimal, problem.structure)
    yield "optimal linear-phase", partial(optimal, LinearPhase(outline.antisymmetric, outline.complex_taps))
    if not outline.antisymmetric:  # a minimum-phase filter would not have the quarter turn that is asked for
        yield "optimal minimum-phase", partial(optimal, MinimumPhase())
    grow = problem.numtaps is None
    for kind in ("kaiser", *FIXED_WINDOWS):
        yield f"{kind.capitalize()} window", partial(window, problem, kind, grow=grow)
    yield "spline transition", partial(spline, problem, grow=grow)
    yield "frequency sampling", partial(frequency_sampling, problem, grow=grow)
    for kind, (title, _, _) in KINDS.items():
        yield f"{title} IIR", partial(iir, problem, kind)
    for kind in ("butterworth", "chebyshev1"):  # the others do not fall off, so their stopbands alias
        yield (f"{KINDS[kind][0]} IIR, impulse-invariant", partial(iir, problem, kind, method="impulse", grow=True))


def _measured(result: Design | IIR, outline: Outline) -> dict[str, Any]:
    report = result.report
    assert report
    if isinstance(result, IIR):
        order, detail = result.order, 100 * result.order
        leading = np.array([next(b for b in section if b) for section in result.sos])
        factors = np.r_[(result.sos[:, :3] / leading[:, None]).ravel(), result.sos[:, 4:].ravel(), leading.prod()]
    else:
        order, detail, factors = result.numtaps - 1, len(result._chain), result.taps
        factors = factors[: (len(factors) + 1) // 2] if isinstance(result.problem.structure, LinearPhase) else factors
    trivial = (factors == 0) | np.isclose(factors, 1, rtol=1e-12, atol=0) | np.isclose(factors, -1, rtol=1e-12, atol=0)
    largest = max((band.largest_gain for band in outline.bands), default=0)
    ripples, leaks = [], []
    for band in outline.bands:
        domain = band.domain
        count = int(SAMPLES_PER_LOBE * (detail * (domain.hi - domain.lo) / result.fs + 8))
        sites = np.linspace(domain.lo, domain.hi, count) if domain.dense.dtype.kind == "f" else domain.dense
        gain, size = np.broadcast_arrays(
            np.abs(band.target(sites)[0]), np.abs(result.response(domain.frequencies(sites)))
        )
        if not gain.any():
            leaks.append(size.max())
        elif (ratios := (size / np.maximum(gain, 1e-300))[gain >= PASSBAND * largest]).size:
            ripples.append(units.to_db(ratios.max()) - units.to_db(ratios.min()))
    least, most = report.group_delay or (None, None)
    missed = "; ".join(row.term for row in report.rows if not row.ok)
    return {
        "order": order,
        "multiplications": int(np.count_nonzero(~trivial)) * (4 if np.iscomplexobj(factors) else 1),
        "ripple_db": max(ripples, default=None),
        "attenuation_db": units.delta_to_attenuation_db(max(leaks)) if leaks else None,
        "delay_min": least,
        "delay_max": most,
        "ok": report.ok,
        "note": " ".join((*([f"It misses {missed}."] if missed else []), *report.notes, *report.warnings)),
    }
