"""The general step, for any terms. A round has four parts:

1. Sample: `grid` chooses the sites, and `stack` makes one matrix of the terms' rows on them. For a long filter that is
   an operator (`numerics/operator.py`), which is never formed.
2. Condition: `conditioning` makes that a `programme` whose data is of order 1, within the `safeguards`.
3. Solve: by a `cvxpy_solver`, or by the `interior` point method on linear and second-order `cones`. That begins from
   a `warm_start`, and eliminates local `helpers` from its `normal` equations.
4. Recover: `solution` gives the candidate, its lower bound and its prices.
"""

from optfir.engine.steps.cone.cvxpy_solver import CvxpySolver
from optfir.engine.steps.cone.damped import damped_step
from optfir.engine.steps.cone.interior import interior_point
from optfir.engine.steps.cone.step import ConeStep
