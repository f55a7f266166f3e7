"""Optimal FIR filter design: any convex constraint, at Remez's speed, checked between the grid points.

State a `Problem` from terms, then ``solve()`` it or hand it to a search such as `minimum_order`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that `optfir --help` does not wait for cvxpy.
_MODULES = {
    "design": ["Design"],
    "errors": ["DesignWarning", "InfeasibleError", "SolverError", "SpecificationError"],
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
    "terms.objectives": ["PeakError", "SquaredError"],
    "terms.point_constraints": ["DerivativeZero", "Gain", "Null"],
    "terms.structures": ["FreePhase", "LinearPhase", "MinimumPhase"],
    "terms.tap_constraints": ["LinearConstraint", "Nyquist", "StepResponse"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_SUBMODULES = ["classical", "compat", "units"]
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"optfir.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'optfir' has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"optfir.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
