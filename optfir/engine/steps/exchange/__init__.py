"""The exchange, for a peak error under boxes and pins. A round has four parts:

1. `sites` chooses frequencies, among them the `pins`, and `rows` states the boxes there, under a `cap`.
2. `levelling` makes of them a `programme` in the response's values,
3. whose duals give the lower bound and the prices.
4. `precision` turns the values into a candidate.
"""

from optfir.engine.steps.exchange.step import RemezStep
