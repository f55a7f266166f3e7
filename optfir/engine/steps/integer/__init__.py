"""Integer taps, and users' integer variables."""

from optfir.engine.steps.integer.branching import sampling
from optfir.engine.steps.integer.easing import for_integers
from optfir.engine.steps.integer.highs import Highs, Rows
from optfir.engine.steps.integer.mixed import MixedStep, require_linear
from optfir.engine.steps.integer.step import IntegerStep
