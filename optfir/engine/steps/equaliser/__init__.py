"""The step for a minimum-phase equaliser: the squared error of a magnitude, under band bounds and pins.

`guide` adds a faint target where no band speaks, `limits` samples the bounds, and `newton` solves the result.
"""

from optfir.engine.steps.equaliser.step import EqualiserStep

__all__ = ["EqualiserStep"]
