"""From the target's cepstral filter to the optimum, along a path on which the guide fades."""

import math
from dataclasses import replace

import numpy as np
import scipy.signal

from optfir.engine.check.quadrature import Quadrature, joined
from optfir.engine.model.model import Model, Verdict
from optfir.engine.model.outline import Outline
from optfir.engine.model.state import Candidate, Price
from optfir.engine.signals import Stalled
from optfir.engine.steps.equaliser.guide import Guide
from optfir.engine.steps.equaliser.limits import Limits
from optfir.engine.steps.equaliser.newton import Newton, State
from optfir.engine.steps.step import Step
from optfir.support.deadline import Deadline
from optfir.support.entry import STRUCTURE
from optfir.support.values import Array

SHORT = 256  # taps: the general step is quick up to here, and reaches any depth and any gain
PULLS = (1, 0.2, 0.04, 4e-3, 1e-4, 3e-6, 1e-7, 1e-9, 1e-11, 1e-13, 1e-15)  # the guide's weight against the bands'
ROUGH = 0.01  # the relative gap at which the gain in the gaps can be judged
LOOSEST = 0.1  # the widest gap that is put down to round-off; the general step would take minutes to close it
WORTHWHILE = 0.01  # of the objective: the least for which the gain in a wide gap is let go further
PAYING = 0.7  # a weaker guide that leaves only this much of the objective is worth any modest gain
CLEARLY = 0.9  # the guide fades at least until the objective is this far under the cepstral filter's, or levels off
GAP_SHARE, BACK_OFF_SHARE, FREE_SHARE = 0.2, 0.1, 0.01  # of tol: for the iteration, each back-off, and the guide
MOST_BACK_OFF, MOST_LIFT = 1e-5, 0.01  # of a limit, and of the least power that is asked for: users would notice more
MOST_ITERATIONS, BRISK_ITERATIONS = 100, 8  # for a solve that is needed, and for one that would only gain a little
PATIENCE, BLOWN_UP = 20, 1e3  # the iterations without halving the gap, or its growth, that show round-off to rule
JAMMED = 0.2  # after a step this short, the barrier is raised again
SOLVE_ERROR = 1e-8  # of the round-off in the slopes: what a linear solve leaves of it
MOST_ROUNDS = 12

NO_PROGRESS = "Newton's method on the power made no progress"
GUIDED = (
    "Where no band speaks, and between points, the gain is kept near the target's curve. Letting it stray would lower "
    "the objective{}. The lower bound covers filters that stray no further, in the mean square."
)


class EqualiserStep(Step):
    """Newton's method on the power, by FFTs and Levinson's recursion."""

    name = "Toeplitz Newton"

    def __init__(self, model: Model, tol: float, deadline: Deadline, last_resort: bool = False) -> None:
        """As a `last_resort` it keeps a short filter's gain modest too, where it would have handed over."""
        super().__init__(model, tol, deadline)
        self._pull, self._accuracy, self._rounds = 1.0, min(GAP_SHARE * tol, ROUGH), 0
        self._may_hand_over = model.basis.numtaps <= SHORT and not last_resort
        self._start: Candidate | None = None

    @staticmethod
    def may_rescue(model: Model) -> bool:
        """Whether it leaves the model to the general step, but could give a modest filter should that fail."""
        return model.is_equaliser and model.basis.numtaps <= SHORT

    @staticmethod
    def fits(model: Model) -> bool:
        """Whether this step can solve the model, and is the better one for it."""
        has_nulls = model.nulls or not all(band.largest_gain for band in model.deviations)
        return model.is_equaliser and not (has_nulls and model.basis.numtaps <= SHORT)

    def first(self) -> Candidate:
        model, outline = self.model, Outline(self.model)
        nodes = joined([measure.nodes.scaled(measure.factor) for measure in model.squares])
        if not (nodes.weight * nodes.gain).any():
            raise Stalled("the objective asks for no gain")
        self._nodes = Quadrature(*(part[nodes.weight > 0] for part in (nodes.f, nodes.gain, nodes.weight)))
        self._guide, self._limits = Guide(model, self._nodes, outline), Limits(model)
        self._least_power = float(np.min(outline.magnitude(self._limits.rows.f))) ** 2
        taps = outline.minimum_phase_taps()
        self._start = Candidate(scipy.signal.correlate(taps, taps)[len(taps) - 1 :])
        return self._start

    @np.errstate(all="ignore")
    def next(self, candidate: Candidate, verdict: Verdict) -> Candidate:
        if not self._start:
            return self.first()
        self._rounds += 1
        if self._rounds > MOST_ROUNDS:
            raise Stalled(NO_PROGRESS)
        if candidate is not self._start:
            if lifted := self._lifted(candidate, verdict, candidate.resolution):
                return lifted
            self._limits.exchange(verdict.inspection)
        nodes, lags = joined([self._nodes, self._guide.nodes]), candidate.unknowns.copy()
        response = verdict.inspection.response
        lags[0] += 2 * max(-response.linear(nodes.f).min(), 0) + response.noise()
        barrier = verdict.objective * (1 if candidate is self._start else ROUGH)
        self._newton = Newton(self.model, nodes, self._limits.rows, lags, barrier)
        if candidate is self._start:
            self._fade(CLEARLY * verdict.objective if verdict.holds else math.inf)
        elif not self._finish():
            if not self._may_hand_over and (lifted := self._lifted(candidate, verdict, LOOSEST * verdict.objective)):
                return lifted
            raise Stalled(NO_PROGRESS)
        return self._candidate()

    def _lifted(self, candidate: Candidate, verdict: Verdict, cost: float) -> Candidate | None:
        """The candidate raised to its floor, if it misses nothing else and that has about this `cost` at most."""
        found = zip(self.model.conditions, verdict.findings, strict=True)
        missed = [(condition.entry, finding.excess) for condition, finding in found if not finding.holds]
        if self.model.pins or [entry for entry, _ in missed] != [STRUCTURE]:
            return None
        dip, total = missed[0][1], float(self._nodes.weight.sum())
        if dip * total > cost:
            return None
        lags = candidate.unknowns + dip * np.eye(1, len(candidate.unknowns))[0]
        return replace(candidate, unknowns=lags, resolution=candidate.resolution + dip * total)

    def _fade(self, to_beat: float) -> None:
        """Weaken the guide until it costs nothing, or else as far as the gain stays near it."""
        newton, guide, path = self._newton, self._guide, list[tuple[float, State]]()
        may_stop, last = False, math.inf
        for self._pull in PULLS:
            if self._converge(ROUGH, BRISK_ITERATIONS if may_stop and guide.is_wide else MOST_ITERATIONS) > ROUGH:
                break
            guided, objective = newton.magnitude[len(self._nodes.f) :], self._objective()
            if not path:
                guide.allow(guided)
            elif may_stop and not guide.holds(guided, objective < PAYING * last):
                break
            path.append((self._pull, newton.state))
            may_stop, last = objective <= to_beat or CLEARLY * last < objective < to_beat / CLEARLY, objective
            negligible = WORTHWHILE if may_stop and guide.is_wide else FREE_SHARE * self.tol
            if self._freedom() <= negligible * objective + self._round_off():
                break
        for self._pull, newton.state in reversed(path):
            if self._finish():
                return
        raise Stalled(NO_PROGRESS)

    def _finish(self) -> bool:
        """Close the gap; for a long filter, as nearly as round-off allows. False if that is not even roughly."""
        reached = self._converge(self._accuracy, MOST_ITERATIONS)
        if reached <= self._accuracy:
            return True
        if reached > LOOSEST or self._may_hand_over:
            return False
        self._accuracy = 2 * reached
        return True

    def _converge(self, accuracy: float, most: int) -> float:
        """Iterate until the relative gap is this small, or stops falling. Keeps the best state, and gives its gap."""
        newton, best, reached, least, idle, step = self._newton, self._newton.state, math.inf, math.inf, 0, 1.0
        newton.weight = np.concatenate([self._nodes.weight, self._pull * self._guide.nodes.weight])
        for iteration in range(most + 1):
            self.deadline.check()
            objective, round_off = self._objective(), self._round_off()
            gap = (newton.remaining() - round_off) / (objective or 1.0)
            if gap < reached and (newton.margins >= 0).all():
                best, reached = newton.state, gap
            least, idle = (gap, 0) if gap < least / 2 else (least, idle + 1)
            if reached <= accuracy or iteration == most or idle > PATIENCE or not gap < BLOWN_UP * max(least, 1):
                break
            self._back_off(BACK_OFF_SHARE / GAP_SHARE * self._accuracy * objective)
            aim = accuracy if step > JAMMED else max(accuracy, min(gap, 1))
            step = newton.advance((aim * objective + round_off) / 4)
        newton.state = best
        return reached

    def _back_off(self, cost: float) -> None:
        """Hold the bounds, and the floor, as far inside as this cost buys each, so that they hold between sites."""
        newton, rows = self._newton, self._limits.rows
        reaches = MOST_BACK_OFF * np.abs(rows.limit), MOST_LIFT * self._least_power * (rows.limit == 0)
        shares = (reach * min(cost / (newton.state.duals @ reach + 1e-300), 1) for reach in reaches)
        newton.back_off = rows.room * (sum(shares) + (rows.limit != 0) * self.noise_multiple * newton.noise)

    def _errors(self) -> Array:
        return self._newton.magnitude[: len(self._nodes.f)] - self._nodes.gain

    def _objective(self) -> float:
        return float(self._nodes.weight @ self._errors() ** 2)

    def _round_off(self) -> float:
        """In the objective, from that in the power."""
        noise = self._newton.noise / (self._newton.magnitude[: len(self._nodes.f)] + math.sqrt(self._newton.noise))
        return float(self._nodes.weight @ (noise * (np.abs(self._errors()) + noise) + SOLVE_ERROR * self._newton.noise))

    def _gap(self) -> float:
        """No filter that is as near the guide has an objective this much lower."""
        return float(self._newton.node_gaps().sum()) + self._newton.other_gaps()

    def _freedom(self) -> float:
        """How much lower still it could be for any filter whose gain at the guide's nodes is under the cap."""
        newton, guided = self._newton, slice(len(self._nodes.f), None)
        slopes = (newton.weight * newton.state.slopes)[guided]
        return float(slopes.clip(0).sum() * self._guide.cap**2 - slopes @ newton.magnitude[guided] ** 2)

    def _candidate(self) -> Candidate:
        model, newton, objective = self.model, self._newton, self._objective()
        candidate = Candidate(model.equalities.enforced(newton.state.lags), bound=objective - self._gap())
        candidate.resolution = 2 * self.noise_multiple * self._round_off()
        if self._accuracy > GAP_SHARE * self.tol:
            candidate.resolution += 2 * self._gap()
        if (freedom := self._freedom()) <= 2 * FREE_SHARE * self.tol * objective + self._round_off():
            candidate.bound -= freedom
        elif self._may_hand_over:
            raise Stalled("the optimum has a large gain where no band speaks")
        else:
            percent = math.ceil(100 * (freedom + self._gap()) / objective)
            limit = f", by at most {percent}% while it is under {self._guide.cap:.3g}" if percent < 100 else ""
            candidate.notes = (GUIDED.format(limit),)
        rates = model.equalities.rates(model.basis.gather(model.basis.kernel(newton.gradient())))
        prices = {entry: Price(rate, True) for entry, rate in rates.items()}
        return replace(candidate, prices=prices | self._limits.prices(newton.state.duals, 10 * self.tol * objective))
