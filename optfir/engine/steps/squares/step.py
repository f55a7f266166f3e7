"""The step for squared error under equalities alone."""

import math

import numpy as np

from optfir.engine.confinement import DROWNED, Confinement
from optfir.engine.model.measures import Squares
from optfir.engine.model.model import MOST_PLAIN_PINS, Model, Verdict
from optfir.engine.model.state import Candidate, Price
from optfir.engine.signals import Stalled
from optfir.engine.steps.squares.least_squares import Fit, LeastSquares
from optfir.engine.steps.squares.normal import Summand, is_toeplitz
from optfir.engine.steps.step import Step
from optfir.support.deadline import Deadline

TRUSTED = 1e-9  # a refinement that gains less than this fraction of the error shows regular normal equations
RIDGE_SHARE = 0.1  # of tol: what the ridge may cost without a note


class SquaresStep(Step):
    """The normal equations and, if their check shows them singular, the stable route."""

    name = "least squares"

    def __init__(self, model: Model, tol: float, deadline: Deadline) -> None:
        super().__init__(model, tol, deadline)
        self._measures = [measure for measure in model.measures if isinstance(measure, Squares)]
        bands = [Summand(one.factor, one.basis, band) for one in self._measures for band in one.bands]
        self._problem = LeastSquares(model, bands, deadline)

    @staticmethod
    def fits(model: Model) -> bool:
        squares = {type(measure) for measure in model.measures} == {Squares}
        return squares and len(model.exact) == len(model.conditions) and (model.is_single or _is_toeplitz(model))

    @staticmethod
    def is_plain(model: Model) -> bool:
        few_pins = MOST_PLAIN_PINS >= len(model.conditions) == len(model.pins)
        return few_pins and SquaresStep.fits(model) and _is_toeplitz(model)

    def first(self) -> Candidate:
        quick = self._problem.quick()
        if quick:
            candidate = self._candidate(quick)
            if quick.excess <= TRUSTED * candidate.bound:
                return candidate
        return self._candidate(self._problem.stable())

    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        raise Stalled("the least-squares solution did not pass its check")

    def _candidate(self, fit: Fit) -> Candidate:
        basis, response = self.model.basis, self.model.basis.response(fit.unknowns)
        value, total, slope, gain, noise = 0.0, 0.0, np.zeros(basis.size), 0.0, 0.0
        for measure in self._measures:
            nodes, view, seen = measure.nodes, measure.basis, response.of(measure.basis)
            error, gain, noise = seen.linear(nodes.f) - nodes.gain, max(gain, view.fixed_gain), max(noise, seen.noise())
            value += measure.factor * float(nodes.weight @ np.abs(error) ** 2)
            total += measure.factor * float(nodes.weight.sum())
            if self.model.exact:
                slope += view.pull(nodes.f, 2 * measure.factor * nodes.weight * error)
        candidate = Candidate(fit.unknowns, bound=value - fit.excess)
        if fit.ridge and total:
            radius, limit = float(np.linalg.norm(fit.unknowns)), math.sqrt(value / total) / (DROWNED * gain)
            ridge = Confinement(radius, 2 * fit.ridge * radius, limit, "within what doubles can solve for")
            ridge.qualify(candidate, RIDGE_SHARE * self.tol * value + noise * math.sqrt(total * value))
        if self.model.exact:
            rates = self.model.equalities.rates(slope)
            candidate.prices = {entry: Price(rate, True) for entry, rate in rates.items()}
        return candidate


def _is_toeplitz(model: Model) -> bool:
    """Whether each squared error is of the one unknown filter, behind any fixed ones."""
    return all(isinstance(measure, Squares) and is_toeplitz(measure.basis) for measure in model.measures)
