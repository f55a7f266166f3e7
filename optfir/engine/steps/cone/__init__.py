"""The general step, for any terms."""

from optfir.engine.steps.cone.cvxpy_solver import CvxpySolver
from optfir.engine.steps.cone.interior import solve_dense
from optfir.engine.steps.cone.step import LIMITED, ConeStep
