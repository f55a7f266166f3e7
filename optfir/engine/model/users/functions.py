"""Users' cvxpy functions: with placeholders for the solve, and with numbers for the check."""

from collections.abc import Hashable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from optfir.engine.check.domain import Domain
from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.measures import Budget
from optfir.engine.model.parts import PIN_NOISE, Condition, Measure
from optfir.engine.model.state import Sampling
from optfir.engine.model.users.lowering import PlaceholderFir, UserVariable, lower
from optfir.errors import SpecificationError
from optfir.numerics.blocks import Block
from optfir.structures.basis import Basis
from optfir.structures.response import NOISE, Response
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.fir import Fir

CONE_SLACK = 1e-7  # an explicit cone cannot be tightened, so it holds to the solver's accuracy
NOISE_TRIALS = 3  # random disturbances that estimate how a function magnifies round-off


class NumberFir(Fir):
    """A filter whose every expression is a constant; given `shake`, disturbed by its round-off."""

    def __init__(self, response: Response, shake: np.random.Generator | None = None) -> None:
        super().__init__(response.basis)
        self._response, self._shake = response, shake

    def _taps(self) -> cp.Expression:
        return self._constant(self._response.taps, self._response.noise() / np.sqrt(self.numtaps))

    def _linear(self, f: Array, derivative: int) -> cp.Expression:
        return self._constant(self._response.linear(f, derivative), self._response.noise(derivative))

    def _constant(self, value: Array, noise: float) -> cp.Expression:
        if self._shake:
            value = value + noise * self._shake.choice([-1, 1], len(value))
        return cp.Constant(value)


def assign(extras: dict[Hashable, Array]) -> None:
    """Give the users' own variables a candidate's values."""
    for key, value in extras.items():
        if isinstance(key, UserVariable):
            key.assign(value)


def constraints_of(result: Any) -> list[cp.Constraint]:
    """What a user's function returned, as a flat list."""
    if isinstance(result, cp.Constraint):
        return [result]
    if isinstance(result, Iterable) and not isinstance(result, cp.Expression | np.ndarray | str):
        return [constraint for item in result for constraint in constraints_of(item)]
    raise SpecificationError(
        f"its function returned {type(result).__name__}; return cvxpy constraints, such as cp.norm1(fir.taps) <= 2."
    )


def scalar_of(result: Any) -> cp.Expression:
    """What a user's function returned, as a real scalar."""
    if not isinstance(result, cp.Expression) or result.size != 1 or not result.is_real():
        raise SpecificationError(
            f"its function returned {type(result).__name__}; under minimize, return one real cvxpy "
            "scalar, such as cp.norm1(fir.taps)."
        )
    return cp.sum(result)


def require_convex(constraints: list[cp.Constraint], basis: Basis) -> None:
    """Refuse what cvxpy cannot prove convex."""
    if not all(constraint.is_dcp() for constraint in constraints):
        raise SpecificationError(
            f"it is not convex by cvxpy's DCP rules under {basis.name}. Write convex <= concave or "
            f"affine == affine, and minimise only a convex expression. {basis.amplitude.hint}"
        )


def _excess(constraint: cp.Constraint) -> Array:
    """Entry by entry, how far a constraint on numbers is past its bound."""
    with np.errstate(all="ignore"):
        if isinstance(constraint, cp.constraints.Inequality):
            excess = constraint.expr.value
        elif isinstance(constraint, cp.NonNeg):
            excess = -constraint.expr.value
        elif isinstance(constraint, cp.constraints.Equality | cp.Zero):
            excess = np.abs(constraint.expr.value)
        else:
            excess = constraint.violation() - CONE_SLACK
    largest = np.sqrt(np.finfo(float).max)  # stands for a value outside the function's domain
    return np.nan_to_num(np.asarray(excess, float), nan=largest, posinf=largest, neginf=-largest)


def _settle(constraints: list[cp.Constraint], extras: dict[Hashable, Array], shape: tuple[int, ...]) -> None:
    """Give every variable a value: the candidate's, or the best one if the function made it afresh."""
    assign(extras)
    variables = {UserVariable.of(v) for constraint in constraints for v in constraint.variables()}
    if variables <= extras.keys():
        return
    miss = cp.Variable(shape)
    relaxed = [
        constraint.expr <= miss if isinstance(constraint, cp.constraints.Inequality) else constraint
        for constraint in constraints
    ]
    fixed = [key.flat() == extras[key] for key in variables & extras.keys()]
    lowest = -1.0 if shape else -1e6  # keeps the problem bounded
    cp.Problem(cp.Minimize(cp.sum(miss)), [*relaxed, *fixed, miss >= lowest]).solve(solver=cp.CLARABEL)
    for key in variables:
        if key.variable.value is None:
            key.assign(np.zeros(key.flat().size))


class Convex(Condition):
    """A user's constraints: one set, or one entry per frequency of a domain."""

    is_opaque = True

    def __init__(self, entry: Entry, basis: Basis, form: forms.Convex, domain: Domain | None) -> None:
        self.entry, self.basis, self.form, self.domain = entry, basis, form, domain

    def stated(self, fir: Fir, sites: Array | None) -> list[cp.Constraint]:
        """The user's constraints on this filter."""
        if self.domain is None or sites is None:
            return constraints_of(self.form.function(fir))
        constraints = constraints_of(self.form.function(fir, self.domain.frequencies(sites).copy()))
        for constraint in constraints:
            shape = constraint.args[0].shape if isinstance(constraint, cp.SOC) else constraint.shape
            if len(sites) not in (shape or (1,)):
                raise SpecificationError(
                    f"its function gave a constraint of shape {shape} for {len(sites)} frequencies. Give one "
                    "entry per frequency, as in cp.abs(fir.amplitude(f)) <= 0.1; use Custom for the rest."
                )
        return constraints

    def blocks(self, at: Sampling) -> list[Block]:
        fir = PlaceholderFir(at)
        constraints = self.stated(fir, np.sort(at.sites(self.domain)) if self.domain else None)
        require_convex(constraints, self.basis)
        blocks = lower(constraints, fir, self.entry) if constraints else []
        self.basis.amplitude.limit_ranges(blocks, at.candidate.unknowns)
        return blocks

    def _evaluate(self, inspection: Inspection, sites: Array | None, shake: Any = None) -> list[cp.Constraint]:
        constraints = self.stated(NumberFir(inspection.response, shake), sites)
        _settle(constraints, inspection.extras, () if sites is None else sites.shape)
        return constraints

    def judge(self, inspection: Inspection) -> Finding:
        site = where = None
        if self.domain:
            scan = inspection.scan(self.domain, lambda s: self._profile(inspection, s), inspection.response.noise())
            where = float(self.domain.frequencies(scan.worst[0])[0])
            site = np.repeat(scan.worst[0], 2)  # cvxpy treats a vector of one as a scalar
        constraints = self._evaluate(inspection, site)
        findings = [_finding(constraint, where) for constraint in constraints]
        if not findings:
            return Finding(0.0)
        if all(finding.holds for finding in findings):
            return max(findings, key=lambda finding: finding.excess)
        calm, shake = [_excess(constraint) for constraint in constraints], np.random.default_rng(0)
        noise = np.zeros(len(calm))
        for _ in range(NOISE_TRIALS):
            shaken = self._evaluate(inspection, site, shake)
            changes = [np.abs(_excess(new) - old).max() for new, old in zip(shaken, calm, strict=True)]
            noise = np.maximum(noise, np.where(np.array(changes) < 1, changes, 0))
        findings = [_finding(c, where, float(extra)) for c, extra in zip(constraints, noise, strict=True)]
        return max(findings, key=lambda finding: (not finding.holds, finding.excess))

    def _profile(self, inspection: Inspection, sites: Array) -> Array:
        """At each site, the largest excess of any constraint."""
        padded = np.repeat(sites, 2) if len(sites) == 1 else sites
        profile = np.full(len(padded), -1.0 * np.sqrt(np.finfo(float).max))
        for excess in map(_excess, self._evaluate(inspection, padded)):
            axis = max(axis for axis, size in enumerate(excess.shape) if size == len(padded))
            profile = np.maximum(profile, np.moveaxis(excess, axis, 0).reshape(len(padded), -1).max(axis=1))
        return profile[: len(sites)]


def _finding(constraint: cp.Constraint, where: float | None, noise: float = 0.0) -> Finding:
    """A constraint's worst entry, as its left side against its right."""
    excess = _excess(constraint)
    worst = int(excess.argmax())
    if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        return Finding(float(excess.flat[worst]), 0.0, float(excess.flat[worst]), noise, where)
    with np.errstate(all="ignore"):
        sides = [np.broadcast_to(side.value, excess.shape).flat[worst] for side in constraint.args]
    left, right = (float(abs(side) if np.iscomplexobj(side) else side) for side in sides)
    size = abs(left) + abs(right)
    noise += NOISE * size if np.isfinite(size) else 0
    if isinstance(constraint, cp.constraints.Equality):
        noise *= PIN_NOISE
    elif isinstance(constraint.args[0], cp.Constant) and constraint.args[0].size < constraint.args[1].size:
        left, right = right, left  # written as expression >= bound
    return Finding(left, right, float(excess.flat[worst]), noise, where)


class Scalar(Measure):
    """A user's convex expression."""

    least, is_opaque = -np.inf, True

    def __init__(self, entry: Entry, factor: float, basis: Basis, form: forms.Scalar) -> None:
        self.entry, self.factor, self.basis, self.form = entry, factor, basis, form

    def blocks(self, at: Sampling) -> list[Block]:
        fir = PlaceholderFir(at)
        epigraph = [scalar_of(self.form.function(fir)) + 0 <= 0]
        require_convex(epigraph, self.basis)
        blocks = []
        for block in lower(epigraph, fir, None):
            assert block.relax is not None
            top = block.relax != 0  # the row 0 − expression ≥ 0
            if top.any():
                columns = {key: -self.factor * column[top] for key, column in block.columns.items()}
                blocks.append(Block("cost", columns, -self.factor * block.value[top]))
                block = block.part(~top)
            block.relax, block.strict = None, False
            blocks += [block] if block.value.size else []
        return blocks

    def judge(self, inspection: Inspection) -> Finding:
        def value(shake: np.random.Generator | None) -> float:
            epigraph = scalar_of(self.form.function(NumberFir(inspection.response, shake))) <= 0
            _settle([epigraph], inspection.extras, ())
            return float(_excess(epigraph))

        calm, shake = value(None), np.random.default_rng(0)
        noise = max(abs(value(shake) - calm) for _ in range(NOISE_TRIALS))
        return Finding(calm, noise=noise if noise < 1 else 0.0)


def uses_variables(part: Condition | Measure, response: Response) -> bool:
    """Whether a user's own variable appears in a condition or a measure."""
    with part.entry:
        if isinstance(part, Convex):
            sites = part.domain.thin(1) if part.domain else None
            return any(constraint.variables() for constraint in part.stated(NumberFir(response), sites))
        if isinstance(part, Scalar):
            return bool(scalar_of(part.form.function(NumberFir(response))).variables())
    return isinstance(part, Budget) and any(uses_variables(measure, response) for measure in part.measures)
