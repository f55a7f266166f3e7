"""The loop, the model that it works on, the check and the steps. Other code imports from here alone."""

from optfir.engine.check.domain import Domain, Interval, Samples
from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.check.peaks import Scan
from optfir.engine.confinement import Confinement, left_out
from optfir.engine.descent import Descent, Point
from optfir.engine.fixed_point import solve_integers
from optfir.engine.loop import Outcome
from optfir.engine.model.compiler import compile_model
from optfir.engine.model.curved import DelayBounds, Interference, MagnitudeBounds
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.finite import Pin, TapBounds
from optfir.engine.model.masks import Bounds
from optfir.engine.model.measures import Peak, Squares
from optfir.engine.model.model import FLOOR_NOISE, MARGIN, MAX_PLAIN_TAPS, MAX_TAPS, MOST_PLAIN_PINS, Model, Verdict
from optfir.engine.model.parts import Condition
from optfir.engine.model.state import Candidate, Price, Sampling
from optfir.engine.model.users.boxes import amplitude_limits
from optfir.engine.model.users.variables import assign
from optfir.engine.signals import Stalled
from optfir.engine.solving import Conflict, is_plain, solve
from optfir.engine.sparse import Sparsest, fewest_nonzeros, require_sparse
from optfir.engine.steps.cone import CvxpySolver
from optfir.engine.steps.step import Relay
from optfir.engine.textbook import to_cvxpy
from optfir.engine.variables import fit_variables
