"""An IIR filter as second-order sections, and its check."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from optfir.engine import MAX_PLAIN_TAPS, compile_model
from optfir.errors import SpecificationError
from optfir.problem import Problem
from optfir.report import delivery
from optfir.report.rows import Report
from optfir.report.tables import Table, Tabular
from optfir.structures.basis import Basis
from optfir.structures.linear_phase import SymmetricBasis
from optfir.structures.response import MagnitudeResponse
from optfir.support import values
from optfir.support.values import Array

SETTLING = 30  # time constants of the slowest pole, after which the impulse response is round-off


@dataclass(frozen=True, eq=False, repr=False)
class IIR(Tabular):
    """A stable IIR filter. ``np.asarray(filter)`` gives its sections, as ``scipy.signal.sosfilt`` takes them.

    Attributes
    ----------
    sos : numpy.ndarray
        One row (b0, b1, b2, 1, a1, a2) per section.
    fs : float
    report : Report or None
        Its check, if it was designed from a problem.
    """

    sos: Array
    fs: float = 2.0
    report: Report | None = None

    def __post_init__(self) -> None:
        sos = np.atleast_2d(values.array(self.sos, "sos"))
        if sos.ndim != 2 or sos.shape[1] != 6 or not sos[:, 3].all():
            raise SpecificationError(f"sos has shape {sos.shape}; give rows (b0, b1, b2, a0, a1, a2) with a0 not 0.")
        object.__setattr__(self, "sos", sos / sos[:, 3:4])
        object.__setattr__(self, "fs", values.positive(self.fs, "fs"))
        if (radius := np.abs(self.poles).max(initial=0)) >= 1:
            raise SpecificationError(
                f"the filter is unstable, with a pole at radius {radius:.9g}; start from a stable prototype, "
                "or lower its order."
            )

    @property
    def poles(self) -> Array:
        """The poles, other than those at the origin."""
        return np.concatenate([np.roots(np.trim_zeros(section[3:], "b")) for section in self.sos])

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.poles)

    @property
    def ok(self) -> bool:
        """Whether it has a report, and meets every constraint in it."""
        return bool(self.report and self.report.ok)

    def response(self, f: ArrayLike) -> Any:
        """The complex frequency response at `f`, in the units of `fs`."""
        frequencies = values.array(f, "f")
        return scipy.signal.sosfreqz(self.sos, frequencies.ravel(), fs=self.fs)[1].reshape(frequencies.shape)[()]

    def check(self, problem: Problem) -> Report:
        """A report against a problem. Band terms speak of the magnitude, and "taps" of the impulse response."""
        if problem.fs != self.fs:
            raise SpecificationError(f"the problem has fs={problem.fs:g}, and the filter fs={self.fs:g}; match them.")
        if problem.prefilter or problem._is_joint:
            raise SpecificationError(
                "an IIR filter cannot be checked after a prefilter, or in an expression; give a problem with neither."
            )
        length = int(min(SETTLING / (1 - np.abs(self.poles).max(initial=0)), MAX_PLAIN_TAPS - 1)) | 1
        basis = SymmetricBasis(length, self.fs)
        model = compile_model(basis, problem.minimize, problem.subject_to, designing=False)
        report = delivery.report(problem, model, _SectionsResponse(basis, self), structured=False)
        return replace(report, title=f"IIR filter of order {self.order}", extremal_frequencies=())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.sos, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return str(self)

    def _table(self) -> Table:
        if self.report:
            return self.report._table()
        return Table(f"IIR filter of order {self.order}", ["b0", "b1", "b2", "a0", "a1", "a2"], self.sos.tolist())


class _SectionsResponse(MagnitudeResponse):
    """The magnitude straight from the sections; slopes and taps from the impulse response."""

    def __init__(self, basis: Basis, sections: IIR) -> None:
        super().__init__(basis, scipy.signal.sosfilt(sections.sos, scipy.signal.unit_impulse(basis.numtaps)))
        self._sections = sections

    def amplitude(self, f: Array) -> Array:
        return np.abs(self._sections.response(f))
