"""The exchange, for bounds on a real amplitude."""

from optfir.engine.steps.exchange.alternation import alternating, extrema_of
from optfir.engine.steps.exchange.step import RemezStep
