# The public names. `__init__.py` reads this list, and so do type checkers.
from . import classical as classical, compat as compat, units as units
from .cascade import Cascade as Cascade
from .classical.comparison import compare as compare
from .design import Design as Design
from .errors import (
    DesignWarning as DesignWarning,
    InfeasibleError as InfeasibleError,
    SolverError as SolverError,
    SpecificationError as SpecificationError,
)
from .io.design_file import load as load, save as save
from .io.exports import export as export
from .io.problem_file import read_problem as read_problem
from .io.response_file import read_response as read_response
from .io.taps_file import read_taps as read_taps
from .problem import Problem as Problem
from .report.rows import Report as Report
from .search.bisection import bisect as bisect
from .search.multistage import multistage as multistage, resampler as resampler
from .search.order import minimum_order as minimum_order
from .search.refinement import refine as refine
from .search.sparsity import minimum_nonzeros as minimum_nonzeros
from .search.sweeps import sweep as sweep
from .search.transition import minimum_transition as minimum_transition
from .search.word_length import minimum_bits as minimum_bits, quantize as quantize
from .structures.expressions import Filter as Filter, Fixed as Fixed
from .structures.free_phase import FreePhase as FreePhase
from .structures.linear_phase import LinearPhase as LinearPhase
from .structures.minimum_phase import MinimumPhase as MinimumPhase
from .structures.prefilter import Prefilter as Prefilter
from .terms.band_constraints import (
    GroupDelay as GroupDelay,
    Mask as Mask,
    Monotone as Monotone,
    PassbandRipple as PassbandRipple,
    StopbandBound as StopbandBound,
    TransitionBound as TransitionBound,
)
from .terms.bands import Band as Band, Points as Points
from .terms.base import Constraint as Constraint, Objective as Objective
from .terms.custom import Custom as Custom, OnBand as OnBand
from .terms.fir import Fir as Fir
from .terms.measured import MeasuredResponse as MeasuredResponse
from .terms.objectives import PeakError as PeakError, SquaredError as SquaredError
from .terms.point_constraints import DerivativeZero as DerivativeZero, Gain as Gain, Null as Null
from .terms.quantifiers import ForAll as ForAll, Worst as Worst
from .terms.tap_constraints import (
    LinearConstraint as LinearConstraint,
    Nyquist as Nyquist,
    RootNyquist as RootNyquist,
    StepResponse as StepResponse,
)

__version__: str
