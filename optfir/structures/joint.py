"""The unknowns of several filters, one after another, and the views that expressions take of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import numpy as np

from optfir.errors import NotConvexError, SpecificationError
from optfir.structures.basis import Basis
from optfir.structures.expressions import Factors, Filter, Fixed
from optfir.structures.known import Known, KnownFunction, KnownTaps
from optfir.structures.linear_phase import SymmetricBasis
from optfir.structures.response import Response
from optfir.structures.series import Series
from optfir.structures.views import Branch, Tangent, View
from optfir.support.values import Array

ONE = Filter(1, name="1")
"""The filter that numbers multiply. It is an unknown like any other, held at 1, so that every view is linear."""


class Joint(Basis):
    """The bases of some filters. Its taps are theirs, one after another; it has no response of its own.

    Given taps for each filter, a product of unknown filters is its tangent `about` those, where it is exact.
    """

    name = "several filters"

    def __init__(
        self, bases: dict[Filter, Basis], fs: float, has_constant: bool, about: Sequence[Array] | None = None
    ) -> None:
        self._about = None if about is None else dict(zip(bases, about, strict=True))
        has_constant |= about is not None
        self.unknown, self.bases = list(bases), bases | ({ONE: SymmetricBasis(1, fs)} if has_constant else {})
        edges = np.cumsum([0, *(basis.size for basis in self.members)]).tolist()
        self._columns = {one: slice(*edges[index : index + 2]) for index, one in enumerate(self.bases)}
        self._views: WeakValueDictionary[Any, Basis] = WeakValueDictionary()
        self._known: WeakValueDictionary[Any, KnownTaps] = WeakValueDictionary()
        self.amplitude = min((basis.amplitude for basis in self.members), key=lambda kind: (kind.affine, kind.signed))
        self.complex_taps = any(basis.complex_taps for basis in self.members)
        longest = max(self.members, key=lambda basis: basis.length)
        numtaps = sum(basis.numtaps for basis in bases.values())
        super().__init__(numtaps, fs, size=edges[-1], length=longest.length, delay=longest.delay)
        self.constant = self.view(ONE) if has_constant else None

    @property
    def members(self) -> tuple[Basis, ...]:
        return tuple(self.bases.values())

    @property
    def sole(self) -> Basis | None:
        return None

    def filters(self) -> list[Basis]:
        return [self.view(one) for one in self.unknown]

    def alone(self, member: Basis) -> Basis:
        return self.view(next(one for one, basis in self.bases.items() if basis is member))

    def view(self, expression: Any) -> Basis:
        if expression is None:
            return self.view(self.unknown[0]) if len(self.unknown) == 1 else self
        products = expression._products
        if (view := self._views.get(key := frozenset(products.items()))) is None:
            each = [list(self._branches(*product)) for product in products.items()]
            view = self._views[key] = self._viewed(repr(expression), each)
        return view

    def _viewed(self, label: str, products: list[list[Branch]]) -> Basis:
        branches = [branch for product in products for branch in product]
        if len(branches) == 1:
            return Series(self, branches[0], self.fs, label)
        if not all(branch.own.amplitude.affine for branch in branches):
            raise SpecificationError(
                f"{label} has a MinimumPhase filter in a sum or a product of unknowns, which needs its phase. It may "
                "stand alone or in series with Fixed ones; otherwise use FreePhase(delay=...)."
            )
        view = View(self, [product[0] for product in products], self.fs, label)
        return view if len(branches) == len(products) else Tangent(self, branches, view)

    def _branches(self, factors: Factors, coefficient: complex) -> Iterator[Branch]:
        """One product, as branches."""
        unknown = [index for index, (leaf, _) in enumerate(factors) if isinstance(leaf, Filter)]
        if len(unknown) > 1 and self._about is None:
            names = " and ".join(str(factors[index][0]) for index in unknown)
            raise NotConvexError(
                f"it multiplies the unknown filters {names}, which is not convex. Make all but one Fixed, or use "
                "refine(problem, start) for a local optimum."
            )
        yield from (self._branch(coefficient, factors, index) for index in unknown)
        if len(unknown) != 1:  # each of those branches is the whole product, where the tangent touches
            yield self._branch((1 - len(unknown)) * coefficient, factors, None)

    def _branch(self, coefficient: complex, factors: Factors, index: int | None) -> Branch:
        """The branch in which one factor is unknown, or none."""
        one, stretch = (ONE, 1) if index is None else factors[index]
        if one not in self.bases:
            raise SpecificationError(
                f"{one} is in none of the problem's terms. Say a term .on() it, and make it once, outside any function."
            )
        known = [(self._response(leaf), spacing) for i, (leaf, spacing) in enumerate(factors) if i != index]
        return Branch(Known(coefficient, known), self.bases[one], stretch, self._columns[one])

    def _response(self, leaf: Filter | Fixed) -> KnownTaps:
        if (known := self._known.get(leaf)) is None:
            if isinstance(leaf, Filter):
                assert self._about
                basis = self.bases[leaf]
                known = KnownTaps(basis.nearest(self._about[leaf]), basis.delay, basis)
            elif leaf._function is None:
                known = KnownTaps(leaf._taps, leaf.delay)
            else:
                known = KnownFunction(leaf._function, leaf.delay, self.fs, self.lowest)
        return self._known.setdefault(leaf, known)

    def split(self, taps: Array) -> dict[Filter, Array]:
        """Its taps, filter by filter."""
        parts = np.split(taps, np.cumsum([self.bases[one].numtaps for one in self.unknown])[:-1])
        return {
            one: part if self.bases[one].complex_taps or part.imag.any() else part.real.copy()
            for one, part in zip(self.unknown, parts, strict=True)
        }

    def _each(self, taps: Array) -> Iterator[tuple[Basis, Array]]:
        """Each member, with its taps."""
        parts = self.split(taps) | {ONE: np.ones(1)}
        return ((basis, parts[one]) for one, basis in self.bases.items())

    def assembled(self, responses: Sequence[Response]) -> Response:
        return JointResponse(self, dict(zip(self.members, responses, strict=True)))

    def response(self, unknowns: Array) -> Response:
        return self.assembled([basis.response(unknowns[self._columns[one]]) for one, basis in self.bases.items()])

    def response_of(self, taps: Array) -> Response:
        return self.assembled([basis.response_of(own) for basis, own in self._each(taps)])

    def unknowns_of(self, taps: Array) -> Array:
        return np.concatenate([basis.unknowns_of(own) for basis, own in self._each(taps)])

    def departure(self, taps: Array) -> float:
        return max(basis.departure(own) for basis, own in self._each(taps))

    @property
    def demand(self) -> str:
        return " or ".join(dict.fromkeys(self.bases[one].demand for one in self.unknown))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        names = ", ".join(map(str, self.unknown))
        raise SpecificationError(
            f"the problem has several filters ({names}), and it does not say which it speaks of. "
            f"Write term.on({self.unknown[0]}), or .on(any expression of them)."
        )

    kernel = unknowns = rows = require_range = require_taps = require_lags = _refuse


class JointResponse(Response):
    """The response of each member."""

    alternates = False

    def __init__(self, basis: Joint, parts: dict[Basis, Response]) -> None:
        self.basis, self._parts = basis, parts

    def member(self, basis: Any) -> Response:
        return self._parts[basis]

    @property
    def taps(self) -> Array:
        return np.concatenate([self._parts[self.basis.bases[one]].taps for one in self.basis.unknown])

    def noise(self, derivative: int = 0) -> float:
        return max(part.noise(derivative) for part in self._parts.values())
