"""Users' cvxpy functions: with placeholders for the solve, and with numbers for the check."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.check.peaks import RowScan
from optfir.engine.model.parts import PIN_NOISE, Condition, Measure, Part
from optfir.engine.model.state import Sampling
from optfir.engine.model.users.constraints import (
    CONE_SLACK,
    OUTSIDE,
    Equality,
    along,
    constraints_of,
    drops,
    excess,
    finding,
    largest_number,
    per_frequency,
    relaxed,
    substituted,
)
from optfir.engine.model.users.lowering import PlaceholderFir, lower
from optfir.engine.model.users.roles import PROBES, Roles
from optfir.engine.model.users.variables import Axes, UserVariable
from optfir.engine.model.users.witness import best_coordinates
from optfir.errors import SpecificationError
from optfir.numerics.blocks import Block
from optfir.structures.basis import Basis
from optfir.structures.response import NOISE, Response
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.fir import Fir

SPREAD_DENSITY = 4  # sites per lobe, which show a ripple's size
JUDGED_PEAKS = 8  # of each row: more than one, since the highest may be a flaw in a variable's value
NOISE_TRIALS = 3  # random disturbances that estimate how a function magnifies round-off
UNLUCKY = 100  # the most by which those trials are taken to understate one entry's round-off

Stated = list[tuple[cp.Constraint, int | None]]
"""Constraints, each with the axis along which the frequencies run in it, if they do."""


class Evaluated(NamedTuple):
    """Constraints on numbers, and the coordinates in them of each variable with an entry per frequency."""

    stated: Stated
    best: list[Array]


class NumberFir(Fir):
    """A filter whose every expression is a constant; given `shake`, disturbed by its round-off."""

    def __init__(self, basis: Basis, response: Response, shake: np.random.Generator | None = None) -> None:
        super().__init__(basis)
        self._source, self._shake = response, shake

    @property
    def _response(self) -> Response:
        return self._source.of(self._basis)

    def _taps(self) -> cp.Expression:
        return self._constant(self._response.taps, self._response.tap_noise / np.sqrt(self.numtaps))

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        return self._constant(self._response.linear(f, derivative), self._response.noise(derivative))

    def _lags(self) -> cp.Expression:
        return self._constant(self._response.lags, self._response.tap_noise)

    def _constant(self, value: Array, noise: float) -> cp.Expression:
        if self._shake:
            value = value + noise * _jitter(self._shake, len(value))
        return cp.Constant(value)


def _jitter(shake: np.random.Generator, count: int) -> Array:
    return shake.choice([-1, 1], count) * shake.uniform(0.5, 1.5, count)


def _scalar_of(result: Any) -> cp.Expression:
    """What a user's function returned, as a real scalar."""
    if not isinstance(result, cp.Expression) or result.size != 1 or not result.is_real():
        raise SpecificationError(
            f"its function returned {type(result).__name__}; under minimize, return one real cvxpy "
            "scalar, such as cp.norm1(fir.taps)."
        )
    return cp.sum(result)


class _Function(Part):
    """A user's function. It holds if some values of its variables meet its constraints and their attributes."""

    bases: tuple[Basis, ...]  # one for each filter that it takes
    domain: Domain | None = None
    is_opaque = True

    @property
    def basis(self) -> Basis:
        """The first."""
        return self.bases[0]

    @abstractmethod
    def stated(self, fir: Fir, sites: Array | None) -> list[cp.Constraint]:
        """The user's constraints on this filter."""

    def _called(self, function: Callable[..., Any], fir: Fir, *f: Array) -> Any:
        """What the function returns for these filters and frequencies."""
        try:
            return function(*map(fir._of, self.bases), *f)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # from inside the function
                raise
            firs = ["fir"] if len(self.bases) == 1 else [f"fir{k + 1}" for k in range(len(self.bases))]
            raise SpecificationError(f"{error}. Write lambda {', '.join(firs + ['f'] * len(f))}: ...") from None

    @cached_property
    def _roles(self) -> Roles:
        basis, dense = self.basis, self.domain.dense if self.domain else np.zeros(1)
        draw = np.random.default_rng(0).standard_normal
        trial = [own.response(own.unknowns_of(draw(own.numtaps) / np.sqrt(own.numtaps))) for own in basis.members]
        fir = partial(NumberFir, basis, basis.assembled(trial))
        sites = dense[np.linspace(0, len(dense) - 1, len(PROBES[0])).astype(int)]
        with self.entry:
            return Roles.of(lambda some: self.stated(fir(), sites[some]), self, bool(self.domain))

    @property
    def variables(self) -> list[UserVariable]:
        return [key for key, axis in self._roles.variables.items() if axis is None]

    def convex(self, fir: Fir, sites: Array | None) -> list[cp.Constraint]:
        """`stated`, provided that the function has one meaning and that cvxpy can prove it convex."""
        _, constraints = self._roles, self.stated(fir, sites)
        if not all(constraint.is_dcp() for constraint in constraints):
            raise SpecificationError(
                f"it is not convex by cvxpy's DCP rules under {self.basis.name}. Write convex <= concave or "
                f"affine == affine, and minimise only a convex expression. {self.basis.amplitude.hint}"
            )
        return constraints

    def _lowered(self, at: Sampling, entry: Entry | None, bound: float = 0.0) -> list[Block]:
        fir, sites = PlaceholderFir(self.basis, at), np.sort(at.sites(self.domain)) if self.domain else None
        constraints = [c.args[0] <= bound if bound else c for c in self.convex(fir, sites)]
        variables = self._roles.match(constraints, [variable for variable, _, _ in fir.placeholders])
        present = partial(self._present, at, sites, variables) if at.guesses_scales else None
        known = [] if self.domain or at.is_given or at.miss or bound else self._known
        blocks = lower(constraints, variables, fir, entry, present, known) if constraints else []
        return [replace(block, is_users=True) for block in blocks]

    @cached_property
    def _known(self) -> list[Any]:
        """What `lower` keeps from round to round."""
        return []

    def _present(self, at: Sampling, sites: Array | None, variables: Axes) -> dict[UserVariable, Array]:
        """The coordinates of some call's variables that suit the candidate."""
        extras, passing = at.candidate.extras, [key for key, axis in variables.items() if axis is not None]
        best = self._evaluate(Inspection(at.response, extras), sites).best if passing else []
        return {key: extras.get(key, np.zeros(key.size)) for key in variables} | dict(zip(passing, best, strict=True))

    def _evaluate(
        self, inspection: Inspection, sites: Array | None, shake: Any = None, held: Any = None, tied: float = 0.0
    ) -> Evaluated:
        """The constraints and then the attributes, on numbers.

        A variable has the candidate's value or, if it has an entry per frequency, the `held` or else the best one.
        Given a `shake`, everything is disturbed by its round-off, and equalities pass on that of a number `tied`.
        """
        roles, constraints = self._roles, self.stated(NumberFir(self.basis, inspection.response, shake), sites)
        axes, stated = roles.match(constraints), list(zip(constraints, roles.axes, strict=True))
        kept = {key: inspection.extras.get(key, np.zeros(key.size)) for key, axis in axes.items() if axis is None}
        stated = _substituted(stated, _numbers(kept, shake, tied), axes)
        if sites is None or not (passing := {key: axis for key, axis in axes.items() if key not in kept}):
            return Evaluated(stated, [])
        with np.errstate(all="ignore"):  # a constant outside its atom's domain shows in the excess
            best = held or _best(stated, passing, len(sites))
        return Evaluated(_substituted(stated, _numbers(dict(zip(passing, best, strict=True)), shake, tied), axes), best)

    def _noises(self, inspection: Inspection, sites: Array | None, calm: Evaluated, hold: bool = True) -> list[Array]:
        """How far round-off in the filter and the variables moves each entry of each constraint's excess."""
        shake, held = np.random.default_rng(0), calm.best if hold else None
        tied = max((largest_number(c) for c, _ in calm.stated if isinstance(c, Equality)), default=0.0)
        trials = [self._evaluate(inspection, sites, shake, held, tied).stated for _ in range(NOISE_TRIALS)]
        noises = []
        for (constraint, axis), *shaken in zip(calm.stated, *trials, strict=True):
            changes = np.abs([excess(one) for one, _ in shaken] - excess(constraint))
            own = np.where(changes < 1, changes, 0).max(axis=0)
            if axis is not None:  # the sites come in equal pairs
                own = np.maximum(own, own.take(np.arange(own.shape[axis]) ^ 1, axis))
            alike = own.max(axis=tuple(other for other in range(own.ndim) if other != axis), keepdims=True)
            noises.append(np.minimum(alike, UNLUCKY * own))
        return noises


def _numbers(values: dict[UserVariable, Array], shake: Any, tied: float) -> dict[UserVariable, cp.Expression]:
    if shake:
        sizes = {key: np.maximum(np.abs(v), min(tied, np.abs(v).max())) for key, v in values.items()}
        values = {key: v + NOISE * sizes[key] * _jitter(shake, len(v)) for key, v in values.items()}
    return {key: cp.Constant(key.value(value)) for key, value in values.items()}


def _substituted(stated: Stated, values: dict[UserVariable, cp.Expression], axes: Axes) -> Stated:
    """Constraints with expressions in the place of some variables, and then those variables' attributes."""
    table = {id(key.variable): value for key, value in values.items()}
    demands = [(demand, axes[key]) for key, value in values.items() for demand in key.demands(value)]
    return [*((substituted(constraint, table) if table else constraint, axis) for constraint, axis in stated), *demands]


def _best(stated: Stated, axes: Axes, count: int) -> list[Array]:
    """The coordinates of variables with an entry per frequency at which each frequency's worst excess is least."""
    misses, stand_ins, eased = cp.Variable(count), {key: key.stand_in() for key in axes}, []
    for constraint, axis in _substituted(stated, {key: value for key, (_, value) in stand_ins.items()}, axes):
        if axis is not None and constraint.variables():
            eased += relaxed(constraint, along(constraint, misses, axis))
    return best_coordinates(eased, misses, [vector for vector, _ in stand_ins.values()])


class Convex(_Function, Condition):
    """A user's constraints: one set, or one entry per frequency of a domain."""

    def __init__(self, entry: Entry, bases: tuple[Basis, ...], form: forms.Convex, domain: Domain | None) -> None:
        self.entry, self.bases, self.form, self.domain = entry, bases, form, domain
        self._is_checked = False

    def stated(self, fir: Fir, sites: Array | None) -> list[cp.Constraint]:
        f = [] if self.domain is None or sites is None else [self.domain.frequencies(sites).copy()]
        return constraints_of(self._called(self.form.function, fir, *f))

    def blocks(self, at: Sampling) -> list[Block]:
        blocks = self._lowered(at, self.entry)
        self.basis.amplitude.limit_ranges(blocks, self.basis, at.candidate.unknowns)
        return blocks

    def _data(self, f: Array) -> list[Array]:
        """The numbers that the function works out from the frequencies."""
        silent = self.basis.assembled([own.response(np.zeros(own.size)) for own in self.basis.members])
        return per_frequency(self.stated(NumberFir(self.basis, silent), f), len(f))

    def judge(self, inspection: Inspection) -> Finding:
        sites = None
        if self.domain:
            if not self._is_checked and self._roles.axes:
                self.domain.resolve(self._data)
                self._is_checked = True
            noise = max(inspection.response.of(basis).noise() for basis in self.bases)
            scan = inspection.scan(self.domain, partial(self._rows, inspection), noise, RowScan)
            sites = np.repeat(scan.highest(JUDGED_PEAKS), 2)
        calm = self._evaluate(inspection, sites)
        findings = self._findings(calm, sites, [np.zeros(())] * len(calm.stated))
        if not all(one.holds for one in findings):
            noises = self._noises(inspection, sites, calm)
            if calm.best:  # they pass round-off from one constraint to another, but the solver's own is no excuse
                passed_on = [np.max([noise.max() for noise in noises])] * len(noises)
                if all(one.holds for one in self._findings(calm, sites, passed_on)):
                    loose = self._noises(inspection, sites, calm, hold=False)
                    noises = list(map(np.clip, loose, noises, passed_on))
            findings = self._findings(calm, sites, noises)
        # Of what holds, an inequality of the user's says the most: equalities and attributes often just define.
        own = [not isinstance(c, Equality) and i < len(self._roles.axes) for i, (c, _) in enumerate(calm.stated)]
        ranks = [(not one.holds, one.holds and tells, one.excess) for one, tells in zip(findings, own, strict=True)]
        return findings[ranks.index(max(ranks))] if findings else Finding(0.0)

    def _findings(self, calm: Evaluated, sites: Array | None, noises: list[Array]) -> list[Finding]:
        findings = []
        for (constraint, axis), noise in zip(calm.stated, noises, strict=True):
            found, entry = finding(constraint, noise)
            if self.domain and sites is not None and axis is not None:
                found = replace(found, where=float(self.domain.frequencies(sites)[entry[axis]]))
            findings.append(found)
        return findings

    def spread(self, inspection: Inspection) -> float:
        stated = self._evaluate(inspection, np.tile(self.domain.thin(SPREAD_DENSITY), 2) if self.domain else None)[0]
        own = (constraint for constraint, _ in stated[: len(self._roles.axes)] if not isinstance(constraint, Equality))
        return max((float(np.ptp(excess(constraint))) for constraint in own), default=0.0)

    def _rows(self, inspection: Inspection, sites: Array) -> Array:
        """At each site, the excess of each entry of each constraint, and of each of its branches."""
        padded = np.repeat(sites, 2) if len(sites) == 1 else sites  # cvxpy treats a vector of one as a scalar
        rows, (stated, best) = [np.full((1, len(padded)), -OUTSIDE)], self._evaluate(inspection, padded)
        for constraint, axis in stated:
            if axis is not None:
                past = excess(constraint)
                if best and isinstance(constraint, Equality):  # it only defines a variable, to round-off
                    past[past <= PIN_NOISE * NOISE * largest_number(constraint)] = -OUTSIDE
                branches = [past, *(past - drop for drop in drops(constraint, past.shape))]
                rows += [np.moveaxis(branch, axis, -1).reshape(-1, len(padded)) for branch in branches]
        return np.vstack(rows)[:, : len(sites)]


class Scalar(_Function, Measure):
    """A user's convex expression."""

    least = -np.inf

    def __init__(self, entry: Entry, factor: float, bases: tuple[Basis, ...], form: forms.Scalar) -> None:
        self.entry, self.factor, self.bases, self.form = entry, factor, bases, form

    def stated(self, fir: Fir, sites: Array | None) -> list[cp.Constraint]:
        return [_scalar_of(self._called(self.form.function, fir)) + 0 <= 0]

    def blocks(self, at: Sampling) -> list[Block]:
        blocks, bound = [], self._ceiling(at)
        for block in self._lowered(at, None, bound):
            assert block.relax is not None
            top = block.relax != 0  # the row bound − expression ≥ 0
            if top.any():
                columns = {key: -self.factor * column[top] for key, column in block.columns.items()}
                blocks.append(Block("cost", columns, self.factor * (bound - block.value[top])))
                block = block.part(~top)
            block.relax, block.strict = None, False
            blocks += [block] if block.value.size else []
        return blocks

    def _ceiling(self, at: Sampling) -> float:
        """The most that it may come to, which shows the size of its atoms: a limit, or the whole present objective."""
        ceiling = (at.limit or at.total) / (self.factor or np.inf)
        if not at.limit:
            ceiling += float(excess(self._evaluate(Inspection(at.response, at.candidate.extras), None).stated[0][0]))
        return ceiling if 0 < ceiling < OUTSIDE else 0.0

    def judge(self, inspection: Inspection) -> Finding:
        calm = self._evaluate(inspection, None)
        constraints = [constraint for constraint, _ in calm.stated]
        if any(excess(c).max() > CONE_SLACK * max(largest_number(c), 1) for c in constraints[1:]):
            return Finding(OUTSIDE)  # an attribute fails
        return Finding(float(excess(constraints[0])), noise=float(self._noises(inspection, None, calm)[0]))
