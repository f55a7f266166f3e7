"""From the target's cepstral filter to the optimum, along a path on which the guide fades."""

import math
from dataclasses import replace

import numpy as np
import scipy.signal

from optfir.engine.check.quadrature import Quadrature, joined
from optfir.engine.model.magnitudes import MagnitudeSquares
from optfir.engine.model.model import MOST_PLAIN_PINS, Model, Verdict
from optfir.engine.model.outline import Outline
from optfir.engine.model.state import Candidate, Price
from optfir.engine.signals import Stalled
from optfir.engine.steps.equaliser.fit import MOST_ITERATIONS, GuidedFit
from optfir.engine.steps.equaliser.guide import Guide
from optfir.engine.steps.equaliser.limits import Limits
from optfir.engine.steps.equaliser.newton import State
from optfir.engine.steps.step import Step
from optfir.structures.linear_phase import SymmetricBasis
from optfir.support.deadline import Deadline
from optfir.support.entry import STRUCTURE

SHORT = 256  # taps: the general step is quick up to here, and reaches any depth
TEXTBOOK = 64  # taps: up to here the optimum is found whatever its gain, which is quick and may buy much
PULLS = (1, 0.2, 0.04, 4e-3, 1e-4, 3e-6, 1e-7, 1e-9, 1e-11, 1e-13, 1e-15)  # the guide's weight against the bands'
ROUGH = 0.01  # the relative gap at which the gain in the gaps can be judged
LOOSEST = 0.1  # the widest gap that is put down to round-off; the general step would take minutes to close it
WORTHWHILE, BRISK_ITERATIONS = 0.01, 8  # a wide gap's gain goes further only for this share, and this quickly
PAYING = 0.7  # a weaker guide that leaves only this much of the objective is worth any modest gain
CLEARLY = 0.9  # the guide fades at least until the objective is this far under the cepstral filter's, or levels off
DECISIVE = 0.5  # of the objective: a guide whose own error is this large shapes the filter
GAP_SHARE, FREE_SHARE = 0.2, 0.01  # of tol: for the iteration, and for a guide that is not worth a note
BINDING = 10  # times tol: a bound binds if doubling its power would gain this much
MOST_ROUNDS = 12

NO_PROGRESS = "Newton's method on the power made no progress"


class EqualiserStep(Step):
    """Newton's method on the power, by FFTs and Levinson's recursion."""

    name = "Toeplitz Newton"

    def __init__(self, model: Model, tol: float, deadline: Deadline, last_resort: bool = False) -> None:
        """As a `last_resort` it keeps a guided filter where it would have handed over."""
        super().__init__(model, tol, deadline)
        self._may_hand_over, self._rounds = model.basis.numtaps <= SHORT and not last_resort, 0
        self._last_resort = last_resort
        self._start: Candidate | None = None

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether this step can solve the model, and is the better one for it."""
        if not EqualiserStep.is_plain(model):
            return False
        has_nulls = model.pinned.nulls or not all(band.largest_gain for band in model.deviations)
        return not (has_nulls and model.basis.numtaps <= SHORT)

    @staticmethod
    def is_plain(model: Model) -> bool:
        """Whether it is a magnitude's squared error on whole bands, under bounds on that magnitude and a few pins."""
        squares = {type(measure) for measure in model.measures} == {MagnitudeSquares}
        if not (squares and isinstance(model.basis, SymmetricBasis) and model.grid is None and model.is_single):
            return False
        others = [c for c in model.conditions if c.entry is not STRUCTURE and c not in model.pins]
        bounds = all(c.domain and not c.is_opaque and c.envelope(c.domain.dense[:1]) for c in others)
        return bounds and len(model.pins) <= MOST_PLAIN_PINS

    def first(self) -> Candidate:
        model, outline = self.model, Outline(self.model)
        nodes = joined([one.nodes.scaled(one.factor) for one in model.measures if isinstance(one, MagnitudeSquares)])
        if not (nodes.weight * nodes.gain).any():
            raise Stalled("the objective asks for no gain")
        nodes = Quadrature(*(part[nodes.weight > 0] for part in (nodes.f, nodes.gain, nodes.weight)))
        self._fit = GuidedFit(
            model, nodes, Guide(model, nodes, outline), min(GAP_SHARE * self.tol, ROUGH), self.deadline
        )
        self._limits, taps = Limits(model), outline.minimum_phase_taps()
        self._start = Candidate(scipy.signal.correlate(taps, taps)[len(taps) - 1 :])
        return self._start

    @np.errstate(all="ignore")
    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        if not self._start:
            return self.first()
        if candidate is not self._start:
            return self._exchange(candidate, verdict)
        self._fit.start(candidate.unknowns, self._limits.rows, verdict.objective, self.noise_multiple)
        if not (self._may_hand_over and self._remove_guide()):
            self._fade_guide(verdict.objective if verdict.holds else math.inf)
        return self._candidate()

    def _remove_guide(self) -> bool:
        """Weaken the guide until it costs nothing. False, with nothing changed, if the gain runs away first."""
        fit, start, may_run_away = self._fit, self._fit.newton.state, self.model.basis.numtaps <= TEXTBOOK
        for fit.pull in PULLS:
            solved = fit.converge(fit.accuracy) <= fit.accuracy
            if not may_run_away and ((fit.guided > fit.guide.cap).any() or (fit.guide.is_wide and not solved)):
                fit.newton.state = start
                return False
            if not solved:
                break
            if fit.is_free(FREE_SHARE * self.tol):
                return True
        raise Stalled(NO_PROGRESS)

    def _fade_guide(self, cepstral: float) -> None:
        """Weaken the guide as far as the gain stays near it, and at least until the `cepstral` objective is beaten."""
        fit, guide, path = self._fit, self._fit.guide, list[tuple[float, State, bool, bool]]()
        optional, pays, is_spoilt, last = False, False, False, math.inf
        for fit.pull in PULLS:
            brisk = optional and guide.is_wide and not (pays and len(path) > 1)
            if fit.converge(ROUGH, BRISK_ITERATIONS if brisk else MOST_ITERATIONS) > ROUGH:
                is_spoilt = True
                break
            objective = fit.objective
            pays = objective < PAYING * last
            if not path:
                guide.allow(fit.guided)
            elif optional and not guide.holds(fit.guided, pays):
                break
            path.append((fit.pull, fit.newton.state, optional, pays))
            optional, last = objective <= CLEARLY * cepstral or CLEARLY * last < objective < cepstral, objective
            if fit.is_free(WORTHWHILE if optional and guide.is_wide else FREE_SHARE * self.tol):
                break
        for fit.pull, fit.newton.state, optional, pays in reversed(path):
            if is_spoilt and self._guide_decides():
                break
            if not self._finish():
                is_spoilt = True
            elif not optional or guide.holds(fit.guided, pays):
                return
        raise Stalled(NO_PROGRESS)

    def _guide_decides(self) -> bool:
        """Whether the error is mostly the guide's doing, as in a lowpass. The general step then does far better."""
        fit = self._fit
        return not self._last_resort and fit.guide.is_steep and fit.guide_cost > DECISIVE * fit.objective

    def _finish(self) -> bool:
        """Close the gap; for a long filter, as nearly as round-off allows. False if that is not even roughly."""
        reached = self._fit.converge(self._fit.accuracy)
        if reached <= self._fit.accuracy:
            return True
        if reached > LOOSEST or self._may_hand_over:
            return False
        self._fit.accuracy = 2 * reached
        return True

    def _exchange(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        """Solve again, with sites wherever a bound failed between the old ones."""
        if lifted := self._lifted(candidate, verdict, candidate.resolution):
            return lifted
        self._rounds += 1
        self._limits.exchange(verdict.inspection)
        self._fit.start(candidate.unknowns, self._limits.rows, ROUGH * verdict.objective, self.noise_multiple)
        if self._rounds <= MOST_ROUNDS and self._finish():
            return self._candidate()
        if not self._may_hand_over and (lifted := self._lifted(candidate, verdict, LOOSEST * verdict.objective)):
            return lifted
        raise Stalled(NO_PROGRESS)

    def _lifted(self, candidate: Candidate, verdict: Verdict, cost: float) -> Candidate | None:
        """The candidate raised to its floor, if it misses nothing else and that has about this `cost` at most."""
        found = zip(self.model.conditions, verdict.findings, strict=True)
        missed = [(condition.entry, finding.excess) for condition, finding in found if not finding.holds]
        if self.model.pins or [entry for entry, _ in missed] != [STRUCTURE]:
            return None
        dip, total = missed[0][1], float(self._fit.nodes.weight.sum())
        if dip * total > cost:
            return None
        lags = candidate.unknowns + dip * np.eye(1, len(candidate.unknowns))[0]
        return replace(candidate, unknowns=lags, resolution=candidate.resolution + dip * total)

    def _candidate(self) -> Candidate:
        model, fit = self.model, self._fit
        fit.release(2 * FREE_SHARE * self.tol)
        state, objective, gap = fit.newton.state, fit.objective, fit.gap
        candidate = Candidate(model.equalities.enforced(state.lags), bound=objective - gap)
        candidate.resolution = 2 * self.noise_multiple * fit.round_off + 2 * gap * (fit.accuracy > GAP_SHARE * self.tol)
        fit.confinement.qualify(candidate, FREE_SHARE * self.tol * objective + fit.round_off)
        rates = model.equalities.rates(model.basis.gather(model.basis.kernel(fit.newton.gradient())))
        bounds = self._limits.prices(state.duals, BINDING * self.tol * objective)
        candidate.prices = {entry: Price(rate, True) for entry, rate in rates.items()} | bounds
        return candidate
