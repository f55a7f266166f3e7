"""From one term's forms to parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from optfir.engine.check.domain import Domain, domain_of
from optfir.engine.check.ridges import USUAL_STEPS, shares
from optfir.engine.model.curved import DelayBounds, Interference, MagnitudeBounds
from optfir.engine.model.deviation import Deviation
from optfir.engine.model.finite import LagBounds, Pin, TapBounds
from optfir.engine.model.magnitudes import measure_types
from optfir.engine.model.masks import Bounds, Cap
from optfir.engine.model.measures import Budget
from optfir.engine.model.parts import Condition, Measure
from optfir.engine.model.quantifiers.every import THINNING, Every, remembered
from optfir.engine.model.quantifiers.worst import Total, peak_of
from optfir.engine.model.users.functions import Convex, Scalar
from optfir.errors import NotConvexError, SpecificationError
from optfir.structures.basis import Basis
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms import forms
from optfir.terms.bands import Band, Points, heavier
from optfir.terms.gaps import caps, passband
from optfir.terms.rolloff import Rolloff

USERS_STEPS, NESTED_STEPS = 32, 16  # a ForAll's first slices where each is dear; they double until they resolve it
MOST_STEPS, MOST_NESTED_STEPS = 2048, 128  # each check then takes seconds

Placed = tuple[Basis, Any]
"""A form that has no other inside it, and what it speaks of."""


@dataclass(frozen=True)
class Translator:
    """States the forms of the term `entry`, which speak of `bases`, on whole bands or on a `grid`.

    `others` gives the problem's other forms, on which a few forms depend.
    """

    entry: Entry
    bases: tuple[Basis, ...]
    grid: Array | None
    others: Callable[[], Iterable[Placed]]
    is_nested: bool = False  # whether they lie within a ForAll

    @property
    def basis(self) -> Basis:
        if len(self.bases) > 1:
            raise SpecificationError("it is on several expressions, as only a Custom or an OnBand can be. Give one.")
        return self.bases[0]

    def measures(self, parts: forms.Parts) -> list[Measure]:
        """The summands of an objective."""
        return [self._measure(factor, form) for factor, form in parts]

    def _measure(self, factor: float, form: forms.ValueForm) -> Measure:
        match form:
            case forms.On():
                return replace(self, bases=form.bases)._measure(factor, form.form)
            case forms.Scalar():
                return Scalar(self.entry, factor, self.bases, form)
            case forms.Squares():
                deviations = _require_sites(self._deviations(form.bands))
                deviations = deviations if self.grid is None else _summed(deviations)
                return measure_types(self.basis)[1](self.entry, factor, self.basis, deviations)
        return peak_of(self.entry, factor, _require_sites(self._errors(((1.0, form),))))

    def _deviations(self, bands: Iterable[Band | Points]) -> list[Deviation]:
        return [one for band in bands for one in Deviation.of(self.entry, self.basis, band, self.grid)]

    def _errors(self, parts: forms.Parts) -> list[Any]:
        """An objective as the largest of some errors."""
        match parts:
            case ():
                return []
            case ((factor, forms.On() as form),):
                return replace(self, bases=form.bases)._errors(((factor, form.form),))
            case ((factor, forms.Peak() as form),):
                return self._deviations(heavier(band, factor) for band in form.bands)
            case ((factor, forms.Worst() as form),):
                return [error for choice in form.choices for error in self._errors(forms.scaled(choice, factor))]
            case ((factor, forms.ForAll() as form),):
                return self._every(form, lambda inner, p: inner._errors(forms.scaled(form.stated(p), factor)))
        return [Total(self.entry, require_sum(self.measures(parts)))]

    def conditions(self, form: forms.ConditionForm) -> list[Condition]:
        """What must hold."""
        entry = self.entry
        match form:
            case forms.On():
                return replace(self, bases=form.bases).conditions(form.form)
            case forms.ForAll():
                return self._every(form, lambda inner, p: inner.together(form.stated(p)))
            case forms.Gaps():
                bounds = ((cap, self._domain(cap.lo, cap.hi)) for cap in caps(self.basis, self._beside(), form.delta))
                return [Cap(entry, self.basis, cap, domain) for cap, domain in bounds if domain]
            case Rolloff():
                return self.conditions(form.facing(passband(self.basis, self._beside())))
            case forms.Tolerance():
                return [*self._deviations([form.band])]
            case forms.Bounds():
                domain = self._domain(form.lo, form.hi, form.lower, form.upper)
                return [_bounds(entry, self.basis, form, domain)] if domain else []
            case forms.Interference():
                return [Interference(entry, self.basis, form)]
            case forms.Pin():
                return [Pin(entry, self.basis, form)]
            case forms.LagBounds():
                return [LagBounds(entry, self.basis, form)]
            case forms.TapBounds():
                return [TapBounds(entry, self.basis, form)]
            case forms.Convex(interval=(lo, hi)):
                domain = self._domain(lo, hi)
                return [Convex(entry, self.bases, form, domain)] if domain else []
            case forms.Convex():
                return [Convex(entry, self.bases, form, None)]
            case forms.Budget():
                return [Budget(entry, require_sum(self.measures(form.parts)), form.limit)]

    def _domain(self, lo: float, hi: float, *profiles: Any) -> Domain | None:
        finest = max(self.bases, key=lambda basis: basis.lobes(0, 1))
        functions = (function for basis in self.bases if basis is not finest for function in basis.functions)
        return domain_of(finest, lo, hi, [*profiles, *functions], self.grid)

    def _beside(self) -> list[Any]:
        """The other forms that speak of the same thing."""
        return [form for basis, form in self.others() if basis is self.basis]

    def together(self, stated: list[forms.ConditionForm]) -> list[Condition]:
        """The conditions of some forms, which are each other's context too."""
        conditions = []
        for index, form in enumerate(stated):
            rest = stated[:index] + stated[index + 1 :]
            among = replace(self, others=partial(self._others_and, rest))
            conditions += among.conditions(form)
        return conditions

    def _others_and(self, stated: list[Any]) -> list[Placed]:
        return [*self.others(), *placed(stated, self.bases[0])]

    def _every(self, form: forms.ForAll, state: Callable[[Translator, float], list[Any]]) -> list[Any]:
        """A part for the first of what is stated at each value, one for the second, and so on."""

        @remembered
        def members(share: float) -> list[Any]:
            try:
                return state(replace(self, is_nested=True), p := form.lo * (1 - share) + form.hi * share)
            except SpecificationError as error:
                error.args = (f"at {p:g}, {error}",)
                raise

        probes = [*members(0.0), *members(0.5), *members(1.0)]
        is_nested = self.is_nested or any(part.varies for part in probes)
        steps = NESTED_STEPS if is_nested else USERS_STEPS if any(part.is_opaque for part in probes) else USUAL_STEPS
        count = max(len(members(share)) for share in shares(steps))
        _refuse_moving_pins(members(0.0), members(0.5))

        def member(index: int, share: float) -> Any:
            if len(stated := members(share)) > count:
                raise SpecificationError(
                    f"it has more terms at {form.lo * (1 - share) + form.hi * share:g} than at the values around it; "
                    "give that part of the range a ForAll of its own."
                )
            return stated[index] if index < len(stated) else None

        most = MOST_NESTED_STEPS if is_nested else MOST_STEPS
        return [Every(self.entry, form.lo, form.hi, partial(member, index), steps, most) for index in range(count)]


def _refuse_moving_pins(first: list[Any], second: list[Any]) -> None:
    for one, other in zip(first, second, strict=False):
        is_pair = isinstance(one, Pin) and isinstance(other, Pin) and one.basis is other.basis
        if is_pair and one.form.frequency != other.form.frequency:
            raise SpecificationError(
                "it fixes one response exactly at every frequency of a range, which leaves no say anywhere else. "
                "Give a tolerance, with StopbandBound or PassbandRipple."
            )


def _bounds(entry: Entry, basis: Basis, form: forms.Bounds, domain: Domain) -> Bounds:
    if isinstance(form, forms.Delay):
        return DelayBounds(entry, basis, form, domain)
    try:
        return Bounds(entry, basis, form, domain)
    except NotConvexError:
        return MagnitudeBounds(entry, basis, form, domain)


def placed(stated: Iterable[Any], basis: Basis) -> Iterator[Placed]:
    """The forms inside some forms. A `ForAll` gives those at the values where it is always stated."""
    for form in stated:
        match form:
            case forms.On():
                yield from (one for basis in form.bases for one in placed([form.form], basis))
            case forms.ForAll():
                for share in shares(USUAL_STEPS // THINNING):
                    yield from placed(form.stated(form.lo * (1 - share) + form.hi * share), basis)
            case forms.Worst():
                yield from placed((part for choice in form.choices for part in choice), basis)
            case forms.Budget():
                yield from placed(form.parts, basis)
            case (_, summand):
                yield from placed([summand], basis)
            case _:
                yield basis, form


def require_sum(measures: list[Measure]) -> list[Measure]:
    """Some measures, provided that their sum is convex."""
    for measure in measures:
        if len(measures) > 1 and not measure.adds:
            raise SpecificationError(
                f"{measure.entry.label}: in a sum it is not convex under MinimumPhase. Minimise it alone, "
                "with the other parts as limits (part <= number), or use LinearPhase or FreePhase."
            )
    return measures


def _require_sites(errors: list[Any]) -> list[Any]:
    if not errors:
        raise SpecificationError("no point of the grid lies in its bands; give the grid in the units of fs.")
    return errors


def _summed(deviations: list[Deviation]) -> list[Deviation]:
    """Integrals as sums over a grid's points, each with the same share of the bands' width."""
    wide = [d for d in deviations if isinstance(d.band, Band) and d.band.lo < d.band.hi]
    summed = [deviation for deviation in deviations if deviation not in wide]
    for deviation in wide:
        basis, sites = deviation.basis, deviation.domain.dense
        share = 2 / basis.fs * sum(d.band.hi - d.band.lo for d in wide) / sum(len(d.domain.dense) for d in wide)
        gain, weight = deviation.target(sites)
        points = Points(deviation.domain.frequencies(sites), gain, share * weight)
        summed += Deviation.of(deviation.entry, basis, points, None)
    return summed
