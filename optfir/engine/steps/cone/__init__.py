"""The general step, for any terms. A round has four parts:

1. Sample: `grid` chooses the sites, and `stack` makes one matrix of the terms' rows on them.
2. Condition: `conditioning` makes that a `programme` whose data is of order 1, within the `safeguards`.
3. Solve: by a `cvxpy_solver`, or by the dense `interior` point method. That begins from a `warm_start`, eliminates
   local `helpers` from its `normal` equations, and stops at the gap that `convergence` asks for.
4. Recover: `solution` gives the candidate, its lower bound and its prices.
"""

from optfir.engine.steps.cone.cvxpy_solver import CvxpySolver
from optfir.engine.steps.cone.damped import damped_step
from optfir.engine.steps.cone.interior import interior_point
from optfir.engine.steps.cone.step import ConeStep
