"""The step for a minimum-phase equaliser: the squared error of a magnitude, under band bounds and pins.

`guide` adds a faint target where no band speaks, and `limits` samples the bounds. `newton` takes one iteration on
the two, `fit` iterates to a given gap, and `step` weakens the guide as far as it may.
"""

from optfir.engine.steps.equaliser.step import EqualiserStep

__all__ = ["EqualiserStep"]
