"""Least squares under equalities."""

from optfir.engine.steps.squares.least_squares import SANE, weighted_fit
from optfir.engine.steps.squares.step import SquaresStep
