"""One design at each point of a grid of parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import joblib

from optfir.design import Design
from optfir.errors import InfeasibleError, SpecificationError
from optfir.problem import Problem
from optfir.report.tables import Records, Table
from optfir.search.order import minimum_order
from optfir.search.parameters import Turn, has_functions, pinned
from optfir.support import values
from optfir.support.notices import progress_bar, silenced, warn
from optfir.support.threads import blas_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_POINTS = 1_000_000
BATCH = 8  # points for each process at a time, where a backend cannot return them one by one
REASON_WIDTH = 90  # characters in a table; the record has them all
MOST_ROWS_SHOWN = 60
RESULTS = ("status", "numtaps", "objective", "lower_bound", "found", "reason")


class Sweep(Records):
    """A list of records, one per point, which ``pandas.DataFrame`` takes as it is.

    Each has the point's parameters, then ``status`` ("ok", "infeasible" or "failed"), ``numtaps``,
    ``objective``, ``lower_bound``, ``found`` (the value that a search found) and ``reason`` (the error, or
    the design's warnings).

    Attributes
    ----------
    designs : list of Design or None
        One per record. The problem of each keeps the values that cvxpy Parameters had at its point.
    parameters : tuple of str
    complete : bool
        False if Ctrl-C stopped the sweep, which then holds the finished points.
    """

    def __init__(
        self, results: list[tuple[dict[str, Any], Design | None]], parameters: Iterable[str], complete: bool
    ) -> None:
        super().__init__(record for record, _ in results)
        self.designs = [design for _, design in results]
        self.parameters, self.complete = tuple(parameters), complete

    def plot(self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw column `y` against parameter `x`, a line for each setting of the other parameters.

        By default `x` is the first parameter, and `y` what the searches found, or else the objective.
        """
        from optfir.report.plot.figures import plot_sweep

        return plot_sweep(self, self.parameters, x, y, ax)

    def _table(self) -> Table:
        columns = list(dict.fromkeys([*self.parameters, *RESULTS]))
        shown = (
            record | {"reason": shorten(record["reason"] or "", REASON_WIDTH)} for record in self[:MOST_ROWS_SHOWN]
        )
        rows = [[record.get(column) for column in columns] for record in shown]
        notes = [f"and {len(self) - len(rows)} more rows"] if len(self) > len(rows) else []
        return Table(f"Sweep of {len(self)} points{'' if self.complete else ', interrupted'}", columns, rows, notes)


def sweep(
    build: Callable[..., Problem],
    grid: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    *,
    run: Callable[[Problem], Design] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Sweep:
    """Design ``build(**point)`` at every point of a grid. A point that fails is a row with its reason.

    Parameters
    ----------
    build : function
        Takes the parameters by name, and returns a `Problem`.
    grid : dict of lists, or list of dicts
        Every combination of the lists, or exactly these points.
    run : function, optional
        Takes the problem and returns a design, as `minimum_transition` does. By default a problem with a
        length is solved, and one without goes to `minimum_order`.
    n_jobs : int, optional
        Processes, as in joblib; -1 for one per core. ``joblib.parallel_config`` chooses another backend.
    progress : bool
        Whether a long sweep may show a progress bar.

    Examples
    --------
    >>> from optfir import PassbandRipple, StopbandBound
    >>> def lowpass(db):
    ...     return Problem(subject_to=[PassbandRipple(0, 0.4, 0.01), StopbandBound(0.6, 1, attenuation_db=db)])
    >>> [row["numtaps"] for row in sweep(lowpass, {"db": [40, 60]})]
    [22, 28]
    """
    if not callable(build) or not (run is None or callable(run)):
        raise SpecificationError("build and run must be functions: one returns a Problem, the other a Design.")
    if n_jobs is not None and not values.whole(n_jobs, "n_jobs", least=-MAX_POINTS):
        raise SpecificationError("n_jobs is 0; give a number of processes, or -1 for one per core.")
    points = _points(grid)
    finished: dict[int, tuple[dict[str, Any], Design | None]] = {}
    turn = Turn()
    jobs = (partial(_design, index, build, run, point, turn) for index, point in enumerate(points))
    try:
        with progress_bar("sweep", " points", progress, len(points)) as bar, closing(_results(jobs, n_jobs)) as results:
            for index, record, design in results:
                finished[index] = record, design
                bar.update()
    except KeyboardInterrupt:
        warn(f"The sweep was interrupted, and holds {len(finished)} of its {len(points)} points.")
    parameters = dict.fromkeys(key for point in points for key in point)
    return Sweep([finished[index] for index in sorted(finished)], parameters, len(finished) == len(points))


def _results(jobs: Iterator[Callable[[], Any]], n_jobs: int | None) -> Generator[Any, None, None]:
    """What the jobs return, as they finish."""
    try:
        pool = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:  # the multiprocessing backend returns only lists, and its pickle takes no lambda
        with joblib.Parallel(n_jobs, batch_size=1) as pool:
            size = BATCH * joblib.effective_n_jobs(n_jobs)
            while batch := list(map(joblib.wrap_non_picklable_objects, itertools.islice(jobs, size))):
                yield from (result() for result in pool(map(joblib.delayed(_wrapped), batch)))
    else:
        yield from pool(joblib.delayed(job)() for job in jobs)


def _wrapped(job: Callable[[], Any]) -> Callable[[], Any]:
    result = job()
    return joblib.wrap_non_picklable_objects(lambda: result)


def _points(grid: Any) -> list[dict[str, Any]]:
    too_many = SpecificationError(f"the grid has more than {MAX_POINTS:,} points; split the sweep.")
    if isinstance(grid, Mapping):
        axes = [
            list(itertools.islice(axis, MAX_POINTS + 1))
            if isinstance(axis, Iterable) and not isinstance(axis, str)
            else [axis]
            for axis in grid.values()
        ]
        if math.prod(map(len, axes)) > MAX_POINTS:
            raise too_many
        points = [dict(zip(grid, point, strict=True)) for point in itertools.product(*axes)]
    else:
        points = list(itertools.islice(grid, MAX_POINTS + 1)) if isinstance(grid, Iterable) else [grid]
    if len(points) > MAX_POINTS:
        raise too_many
    if not all(isinstance(point, Mapping) and all(isinstance(key, str) for key in point) for point in points):
        raise SpecificationError("grid must name its parameters, as in {'db': [40, 60]} or [{'db': 40}, ...].")
    if taken := {key for point in points for key in point} & (set(RESULTS) - {"numtaps"}):
        raise SpecificationError(f"the parameter {taken.pop()!r} has the name of a result; rename it.")
    return points


def _design(
    index: int,
    build: Callable[..., Problem],
    run: Callable[[Problem], Design] | None,
    point: dict[str, Any],
    turn: Turn,
) -> tuple[int, dict[str, Any], Design | None]:
    record = {**point, **dict.fromkeys(RESULTS), "numtaps": point.get("numtaps")}
    try:
        with silenced(), blas_threads(), ExitStack() as held:
            held.enter_context(turn.lock)
            problem = build(**point)
            if not isinstance(problem, Problem):
                raise SpecificationError(f"build returned a {type(problem).__name__}; return a Problem.")
            if not has_functions(problem):
                held.close()
            is_sized = problem.numtaps or (problem._filters and all(one.numtaps for one in problem._filters))
            design = run(problem) if run else problem.solve() if is_sized else minimum_order(problem)
            if has_functions(problem):
                design = replace(design, problem=pinned(design.problem))
        record |= {
            "status": "ok" if design.ok else "failed",
            "numtaps": design.numtaps,
            "objective": design.objective,
            "lower_bound": design.lower_bound,
            "found": design.trace.value if design.trace else None,
            "reason": " ".join(design.report.warnings),
        }
    except Exception as error:  # one bad point must not lose the others
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        return index, record | {"status": status, "reason": f"{type(error).__name__}: {error}"}, None
    return index, record, design
