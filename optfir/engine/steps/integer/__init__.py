"""Integer taps."""

from optfir.engine.steps.integer.easing import for_integers
from optfir.engine.steps.integer.step import IntegerStep
