"""Good integer taps without a proof: a lattice search, then descent, scored on a dense grid."""

import numpy as np

from optfir.engine.model.measures import Peak, Squares
from optfir.engine.model.model import Model
from optfir.engine.model.state import Candidate, Sampling
from optfir.engine.steps.integer.lattice import nearest_planes, reduce_basis
from optfir.numerics.blocks import UNKNOWNS
from optfir.numerics.triangles import triangular
from optfir.support.deadline import Deadline
from optfir.support.values import Array

DENSITY = 12  # sites per lobe on which candidates are scored: peaks are then within 1%
BEAM_WORK = 2e8  # the beam is as wide as this many multiplications allow
WIDEST_BEAM = 20_000
DESCENTS = 24  # of the beam's best, how many are improved by local moves
PAIRED_MOVES = 4000  # the most sums of two short vectors that are tried as moves
EXACT_WEIGHT = 1e3  # an equality's weight in the metric, against a whole unit of the heaviest other row
PENALTY = 1e3  # a miss of a constraint's whole range counts as this many times the objective
FREE_GAIN = 0.3  # times the gain: a change of the taps this large counts like one of the whole error


class IntegerSearch:
    """Candidates origin + change, in units of `step`, for a model whose optimum over the reals is `start`."""

    def __init__(self, model: Model, start: Candidate, step: float, limits: tuple[int, int]) -> None:
        self.model, self.step, self.limits = model, step, limits
        self.real = start.unknowns / step
        self.origin = np.rint(self.real)
        rounded = Candidate(self.origin * step, start.extras)
        at = Sampling(rounded, model.basis.response(rounded.unknowns), lambda d: d.thin(DENSITY), lambda d: 1 << 62)
        self._parts: list[tuple[str, slice]] = []
        self._rows, self._value = np.empty((0, model.basis.size)), np.empty(0)
        for measure in model.measures:
            if isinstance(measure, Peak):
                pairs = [(d, d.domain.thin(DENSITY)) for d in measure.deviations]
                rows = [np.reshape(d.target(s)[1], (-1, 1)) * d.basis.rows(d.domain.frequencies(s)) for d, s in pairs]
                errors = np.concatenate([deviation.error(at.response, sites) for deviation, sites in pairs])
                self._add("peak", measure.factor * np.concatenate(rows), measure.factor * errors)
            elif isinstance(measure, Squares):
                block = measure.blocks(at)[0]
                self._add("squares", block.columns[UNKNOWNS], block.value)
        self._size = float(self._objective(self._value[:, None])[0]) or 1.0  # that of rounding
        self._metric = [np.eye(model.basis.size) * step / (FREE_GAIN * model.size)]
        for kind, part in self._parts:
            typical = np.sqrt(self._size) if kind == "squares" else self._size * np.sqrt(part.stop - part.start) / 3
            self._metric.append(self._rows[part] / typical)
        self._exact: list[tuple[Array, Array]] = []
        for condition in model.conditions:
            with condition.entry:
                for block in (b for b in condition.blocks(at) if list(b.columns) == [UNKNOWNS]):
                    self._add_condition(block.cone, block.columns[UNKNOWNS], block.value, block.scale)

    def _add(self, kind: str, rows: Array, value: Array) -> None:
        self._parts.append((kind, slice(len(self._value), len(self._value) + len(value))))
        self._rows, self._value = (np.concatenate([self._rows, rows * self.step]), np.append(self._value, value))

    def _add_condition(self, cone: str, rows: Array, value: Array, scale: Array | None) -> None:
        if cone == "zero":
            unit = np.maximum(np.abs(rows).max(axis=1), 1e-300) * self.step
            self._add("zero", rows / unit[:, None], value / unit)
            self._exact.append((self._rows[-len(value) :], self._value[-len(value) :]))
        elif cone == "nonneg":
            ranges = np.broadcast_to(np.abs(value).max() or 1.0 if scale is None else scale, value.shape)
            self._add("nonneg", rows / ranges[:, None], value / ranges)
            self._metric.append(self._rows[-len(value) :] / np.sqrt(len(value)))

    def _objective(self, values: Array) -> Array:
        total = np.zeros(values.shape[1])
        for kind, part in self._parts:
            if kind == "peak":
                total += np.maximum(values[part].max(axis=0), -values[part].min(axis=0))
            elif kind == "squares":
                total += np.einsum("ij,ij->j", values[part], values[part])
        return total

    def _scores(self, values: Array, changes: Array) -> Array:
        """The objective plus penalties, for each column of row values and of changes."""
        taps = self.origin[:, None] + changes
        misses = 1.0 * ((taps < self.limits[0]) | (taps > self.limits[1])).sum(axis=0)
        for kind, part in self._parts:
            if kind == "zero":
                misses += np.abs(values[part]).sum(axis=0).round(6)
            elif kind == "nonneg":
                misses += np.maximum(-values[part].min(axis=0) - 1e-12, 0)
        return self._objective(values) + PENALTY * self._size * misses

    def run(self, deadline: Deadline) -> tuple[Array, list[Array]]:
        """A reduced basis of the integer changes, and some good integer unknowns, the best first."""
        count = len(self.origin)
        metric = triangular(np.concatenate(self._metric))
        target, heavy = (metric @ (self.real - self.origin), EXACT_WEIGHT * np.linalg.norm(metric, axis=0).max())
        metric = np.concatenate([metric, *(heavy * rows for rows, _ in self._exact)])
        target = np.concatenate([target, *(-heavy * value for _, value in self._exact)])
        basis = reduce_basis(metric, Deadline(deadline.remaining / 2))
        q, triangle = np.linalg.qr(metric @ basis)
        width = int(np.clip(BEAM_WORK / (count * max(count, len(self._value) / 8)), 8, WIDEST_BEAM))
        changes = basis @ nearest_planes(triangle, np.linalg.solve(triangle, target @ q), width)
        changes = np.column_stack([np.zeros(count), changes])
        chunks = np.array_split(changes, -(-changes.shape[1] // 500), axis=1)
        scores = np.concatenate([self._scores(self._value[:, None] + self._rows @ c, c) for c in chunks])
        moves = _moves(basis, metric)
        effects = self._rows @ moves
        found = {}
        for index in np.argsort(scores, kind="stable")[:DESCENTS]:
            change, score = self._descend(changes[:, index], scores[index], moves, effects, deadline)
            found[tuple(self.origin + change)] = score
        return basis, [np.array(unknowns) for unknowns in sorted(found, key=found.__getitem__)]

    def _descend(
        self, change: Array, score: float, moves: Array, effects: Array, deadline: Deadline
    ) -> tuple[Array, float]:
        while deadline.remaining > 0:
            scores = self._scores((self._value + self._rows @ change)[:, None] + effects, change[:, None] + moves)
            best = int(scores.argmin())
            if scores[best] >= score * (1 - 1e-12):
                break
            change, score = change + moves[:, best], scores[best]
        return change, score


def _moves(basis: Array, metric: Array) -> Array:
    """Unit changes, the basis vectors, and the shortest sums and differences of two; each in both signs."""
    vectors = metric @ basis
    gram = vectors.T @ vectors
    first, second = np.triu_indices(len(gram), 1)
    lengths = gram[first, first] + gram[second, second] - 2 * np.abs(gram[first, second])
    shortest = np.argsort(lengths)[: min(PAIRED_MOVES, 100_000 // len(gram)) // 2]
    first, second = first[shortest], second[shortest]
    pairs = basis[:, first] - np.where(gram[first, second] > 0, 1, -1) * basis[:, second]
    moves = np.hstack([np.eye(len(gram)), basis, pairs])
    return np.hstack([moves, -moves])
