"""Optimal FIR filter design: any convex constraint, at Remez's speed, checked between the grid points.

State a `Problem` from terms, then ``solve()`` it or hand it to a search such as `minimum_order`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from optfir import classical, compat, units
    from optfir.classical.comparison import compare
    from optfir.design import Design
    from optfir.errors import DesignWarning, InfeasibleError, SolverError, SpecificationError
    from optfir.io.design_file import load, save
    from optfir.io.exports import export
    from optfir.io.problem_file import read_problem
    from optfir.io.response_file import read_response
    from optfir.problem import Problem
    from optfir.report import Report
    from optfir.search.bisection import bisect
    from optfir.search.order import minimum_order
    from optfir.search.sweeps import sweep
    from optfir.search.transition import minimum_transition
    from optfir.search.word_length import minimum_bits, quantize
    from optfir.terms.band_constraints import Mask, Monotone, PassbandRipple, StopbandBound
    from optfir.terms.bands import Band, Points
    from optfir.terms.base import Constraint, Objective
    from optfir.terms.custom import Custom, OnBand
    from optfir.terms.fir import Fir
    from optfir.terms.measured import MeasuredResponse
    from optfir.terms.objectives import PeakError, SquaredError
    from optfir.terms.point_constraints import DerivativeZero, Gain, Null
    from optfir.terms.structures import FreePhase, LinearPhase, MinimumPhase
    from optfir.terms.tap_constraints import LinearConstraint, Nyquist, StepResponse

__all__ = [
    "Band",
    "Constraint",
    "Custom",
    "DerivativeZero",
    "Design",
    "DesignWarning",
    "Fir",
    "FreePhase",
    "Gain",
    "InfeasibleError",
    "LinearConstraint",
    "LinearPhase",
    "Mask",
    "MeasuredResponse",
    "MinimumPhase",
    "Monotone",
    "Null",
    "Nyquist",
    "Objective",
    "OnBand",
    "PassbandRipple",
    "PeakError",
    "Points",
    "Problem",
    "Report",
    "SolverError",
    "SpecificationError",
    "SquaredError",
    "StepResponse",
    "StopbandBound",
    "bisect",
    "classical",
    "compare",
    "compat",
    "export",
    "load",
    "minimum_bits",
    "minimum_order",
    "minimum_transition",
    "quantize",
    "read_problem",
    "read_response",
    "save",
    "sweep",
    "units",
]

# Names load on first use, so that `optfir --help` does not wait for cvxpy.
_MODULES = {
    "classical.comparison": ["compare"],
    "design": ["Design"],
    "errors": ["DesignWarning", "InfeasibleError", "SolverError", "SpecificationError"],
    "io.design_file": ["load", "save"],
    "io.exports": ["export"],
    "io.problem_file": ["read_problem"],
    "io.response_file": ["read_response"],
    "problem": ["Problem"],
    "report": ["Report"],
    "search.bisection": ["bisect"],
    "search.order": ["minimum_order"],
    "search.sweeps": ["sweep"],
    "search.transition": ["minimum_transition"],
    "search.word_length": ["minimum_bits", "quantize"],
    "terms.band_constraints": ["Mask", "Monotone", "PassbandRipple", "StopbandBound"],
    "terms.bands": ["Band", "Points"],
    "terms.base": ["Constraint", "Objective"],
    "terms.custom": ["Custom", "OnBand"],
    "terms.fir": ["Fir"],
    "terms.measured": ["MeasuredResponse"],
    "terms.objectives": ["PeakError", "SquaredError"],
    "terms.point_constraints": ["DerivativeZero", "Gain", "Null"],
    "terms.structures": ["FreePhase", "LinearPhase", "MinimumPhase"],
    "terms.tap_constraints": ["LinearConstraint", "Nyquist", "StepResponse"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_SUBMODULES = ["classical", "compat", "units"]


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"optfir.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'optfir' has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"optfir.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
