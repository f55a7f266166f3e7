"""What a design remembers of the search that found it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

from optfir.report.tables import Table, Tabular

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Q_POINTS = (7, 15, 31)  # the bits after the point in the formats that signal processors have


@dataclass(frozen=True)
class Trial:
    """One solve of a search.

    Attributes
    ----------
    value : number
        The length, width or other scalar that was tried.
    passed : bool or None
        True if checked taps meet the constraints, False if a lower bound proves that none can, and None
        if the solver failed.
    margin : float or None
        The ratio of error to tolerance: as achieved if it passed, and its lower bound if not.
    miss : float or None
        Where no margin applies: by how much the constraints miss, in their own units.
    reason : str
        Why it did not pass.
    """

    value: float
    passed: bool | None
    margin: float | None = None
    miss: float | None = None
    reason: str = ""


@dataclass(frozen=True, repr=False)
class Trace(Tabular):
    """A search's trials, in the order in which they ran. It iterates as they do.

    Attributes
    ----------
    parameter : str
        What was searched.
    value : number
        What was found.
    trials : tuple of Trial
    notes : tuple of str
    """

    parameter: str
    value: float
    trials: tuple[Trial, ...]
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Trial]:
        return iter(self.trials)

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, index: int) -> Trial:
        return self.trials[index]

    def __repr__(self) -> str:
        return str(self)

    def summary(self) -> str:
        """The outcome in one line."""
        failed = sorted((t.value for t in self if t.passed is False), key=lambda value: abs(value - self.value))
        nearest = " and ".join(f"{value:.7g}" for value in failed[:2])
        proof = f"; proved to fail: {nearest}" if failed else ""
        if self.parameter == "numtaps" and max(failed[:2], default=0) > self.value:
            proof += " (a failure rules out shorter lengths of its own parity only)"
        return f"Search: {self.parameter} = {self.value:.7g}, in {len(self)} solves{proof}."

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw each trial's margin against its value, and return the matplotlib figure."""
        from optfir.report.plot.figures import plot_trace

        return plot_trace(self, ax)

    def _table(self) -> Table:
        verdicts = {True: "passes", False: "fails", None: "undecided"}
        rows = [(value, verdicts[passed], *rest) for value, passed, *rest in map(astuple, self)]
        return Table(self.summary(), [self.parameter, "verdict", "margin", "miss", "reason"], rows, self.notes)


@dataclass(frozen=True)
class FixedPoint:
    """How a design's taps are signed integers over 2^fraction_bits.

    Attributes
    ----------
    bits, fraction_bits : int
    optimal : bool
        Whether it is proved that no integers of this word length do better.
    gap : float or None
        How far the objective may be above the best integers', as a fraction of it.
    rounding_objective : float
    rounding_ok : bool
        What plain rounding achieves, and whether it meets the constraints.
    shorter_impossible : bool or None
        After `minimum_bits`: True if one bit less is proved impossible, False if merely not found.
    """

    bits: int
    fraction_bits: int
    optimal: bool
    gap: float | None
    rounding_objective: float
    rounding_ok: bool
    shorter_impossible: bool | None = None

    def summary(self) -> str:
        """The outcome in one line."""
        quality = "rounded" if self.gap is None else f"within {self.gap:.2%} of the best integers"
        shorter = {None: "", True: " One bit less is proved impossible.", False: " One bit less was not found."}
        return (
            f"Fixed point: {self.bits} bits, {self.fraction_bits} after the point; "
            f"{'proved optimal' if self.optimal else quality}. Plain rounding gives {self.rounding_objective:.6g}"
            f"{'' if self.rounding_ok else ' and misses a constraint'}.{shorter[self.shorter_impossible]}"
        )


def finest(point: int, up: int) -> int:
    """The most bits after the point that a stage's taps may have in a Q format, if its output is not to overflow.

    An interpolator's output is `up` times too small, so its taps may take in each factor of 2 of that.
    """
    return point + (up & -up).bit_length() - 1
