"""Filters as unknowns, known filters, and their sums and products."""

from __future__ import annotations

import itertools
import numbers
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optfir.errors import SpecificationError
from optfir.structures.basis import Structure
from optfir.support import values
from optfir.support.values import Array

MAX_FIXED = 131_072  # taps, and their spacing: as many as the longest designed filter has
MAX_PRODUCTS = 4096  # in one expression, once its brackets are multiplied out
SYMMETRIC = 1e-12  # relative to the largest tap: what asymmetry leaks is then under any tolerance
MOST_SHOWN = 4  # products, which keep a label on one line

Factors = tuple[tuple[Any, int], ...]
"""Filters in series, unknown or fixed, each with the spacing of its taps."""

_created = itertools.count(1)


class Expression:
    """Filters in parallel (``a + b``, ``1 - a``, ``2 * a``) and in series (``a * b``).

    Each filter enters with its own delay taken out. So a number is a pure delay, and filters of any lengths line up.
    """

    __array_ufunc__ = None  # so that a NumPy number times an expression reaches __rmul__

    def __init__(self, products: dict[Factors, complex]) -> None:
        if len(products) > MAX_PRODUCTS:
            raise SpecificationError(f"an expression has {len(products):,} products; the limit is {MAX_PRODUCTS:,}.")
        self._sum = products

    @property
    def _products(self) -> dict[Factors, complex]:
        """Each product's coefficient. One of zero stays, so that the kind of response does not change with it."""
        return self._sum

    @property
    def _is_filter(self) -> bool:
        """Whether it is one unknown filter and nothing else."""
        return any(self._products == one._products for one, _ in self._filters())

    @property
    def _has_constant(self) -> bool:
        """Whether a product has no unknown filter."""
        return any(not any(isinstance(leaf, Filter) for leaf, _ in factors) for factors in self._products)

    def _filters(self) -> Iterator[tuple[Filter, bool]]:
        """Each unknown filter of each product, and whether that product counts."""
        for factors, coefficient in self._products.items():
            yield from ((leaf, bool(coefficient)) for leaf, _ in factors if isinstance(leaf, Filter))

    def _with(self, others: dict[Filter, Filter]) -> Expression:
        """The same, with other filters in the place of some."""
        swapped = (tuple((others.get(leaf, leaf), stretch) for leaf, stretch in factors) for factors in self._products)
        return Expression(dict(zip(swapped, self._products.values(), strict=True)))

    def stretched(self, factor: int) -> Expression:
        """The same with its taps spaced `factor` apart: H(z^factor)."""
        factor = values.whole(factor, "stretched: the factor", least=1)
        require_fixed_size(factor, "stretched: the factor")
        spaced = (tuple((leaf, factor * stretch) for leaf, stretch in factors) for factors in self._products)
        return Expression(dict(zip(spaced, self._products.values(), strict=True)))

    def __add__(self, other: Any) -> Expression:
        products = dict(self._products)
        for factors, coefficient in _operand(other)._products.items():
            if factors or coefficient:  # sum() starts from 0
                products[factors] = products.get(factors, 0.0) + coefficient
        return Expression(products)

    def __radd__(self, other: Any) -> Expression:
        return self if isinstance(other, int) and not other else _operand(other) + self

    def __mul__(self, other: Any) -> Expression:
        products: dict[Factors, complex] = {}
        for (first, a), (second, b) in itertools.product(self._products.items(), _operand(other)._products.items()):
            products[first + second] = products.get(first + second, 0.0) + a * b
        return Expression(products)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Expression:
        if isinstance(divisor, Expression) or not values.number(divisor, "the divisor of a filter"):
            raise SpecificationError("a filter can be divided only by a number, and not by zero.")
        return self * (1 / divisor)

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: Any) -> Expression:
        return self + -_operand(other)

    def __rsub__(self, other: Any) -> Expression:
        return _operand(other) + -self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._products == other._products

    def __hash__(self) -> int:
        return hash(frozenset(self._products.items()))

    def __repr__(self) -> str:
        shown = [_shown(coefficient, factors) for factors, coefficient in self._products.items() if coefficient]
        shown = shown if len(shown) <= MOST_SHOWN else [*shown[: MOST_SHOWN - 2], "...", shown[-1]]
        return " + ".join(shown).replace("+ -", "- ") or "0"


class _Leaf(Expression):
    """One filter, known by its `_identity`."""

    _identity: Any

    @property
    def _products(self) -> dict[Factors, complex]:
        return {((self, 1),): 1.0}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Leaf) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


class Filter(_Leaf):
    """An unknown filter, as a ``cvxpy.Variable`` is an unknown. ``term.on(filter)`` speaks of it.

    Parameters
    ----------
    numtaps : int, optional
        By default the problem's, so `minimum_order` searches the length that such filters share. With 1, it is a gain.
    structure : LinearPhase, FreePhase or MinimumPhase, optional
        By default the problem's.
    name : str, optional
        Shown in reports and plots, and used for exported files. ``design[name]`` finds it.

    Examples
    --------
    >>> from optfir import Problem, StopbandBound
    >>> low = Filter(name="low")
    >>> high = 1 - low
    >>> crossover = [StopbandBound(0.3, 1, 1e-3).on(low), StopbandBound(0, 0.2, 1e-3).on(high)]
    >>> Problem(71, subject_to=crossover).solve()[high].numtaps
    71
    """

    def __init__(self, numtaps: int | None = None, structure: Structure | None = None, name: str | None = None) -> None:
        if not isinstance(structure, Structure | None):
            raise SpecificationError(
                f"Filter: structure is {structure!r}; give LinearPhase(), FreePhase() or MinimumPhase()."
            )
        if not isinstance(name, str | None):
            raise SpecificationError(f"Filter: name is {name!r}; give text.")
        self.numtaps = None if numtaps is None else values.whole(numtaps, "Filter: numtaps", least=1)
        self.structure, self.name = structure, name
        self._identity = next(_created), uuid.uuid4().hex  # it outlasts a trip to another process

    def __repr__(self) -> str:
        return self.name or f"filter{self._identity[0]}"


class Fixed(_Leaf):
    """A known filter, to put in series or in parallel with unknown ones.

    Parameters
    ----------
    taps : array, or function of frequency
        A function gives the complex response, as a `MeasuredResponse` does.
    delay : float, optional
        In samples, which are taken out. By default the centre of symmetric or antisymmetric taps, and else 0.
    """

    def __init__(self, taps: ArrayLike | Callable[[Array], Any], delay: float | None = None) -> None:
        self._function: Any = taps if callable(taps) else None
        self._taps: Array = np.ones(1) if callable(taps) else fixed_taps(taps, "Fixed")
        centre = 0.0 if symmetry(self._taps) is None else (len(self._taps) - 1) / 2
        self.delay = centre if delay is None else values.real(delay, "Fixed: delay")
        require_fixed_size(abs(self.delay), "Fixed: delay")

    @property
    def _identity(self) -> Any:
        return id(self._function), self._taps.tobytes(), self.delay

    def __repr__(self) -> str:
        what = f"{len(self._taps)} taps" if self._function is None else values.function_name(self._function)
        return f"Fixed({what})"


def filters_of(expressions: list[Expression]) -> tuple[Filter, ...]:
    """The unknown filters of a problem's expressions, in the order in which they were made."""
    uses = [use for expression in expressions for use in expression._filters()]
    filters = sorted({one for one, _ in uses}, key=lambda one: one._identity)
    if expressions and not filters:
        raise SpecificationError(
            f"{expressions[0]} has no unknown filter; put a Filter() in it, as in Fixed(taps) * Filter()."
        )
    for one in set(filters) - {one for one, counts in uses if counts}:
        raise SpecificationError(
            f"no term uses {one}: it cancels, or is multiplied by 0, wherever it appears. Say a term .on({one}), or "
            "leave it out."
        )
    for name, count in Counter(map(str, filters)).most_common(1):
        if count > 1:
            raise SpecificationError(f"{count} filters are named {name!r}; give each its own name.")
    return tuple(filters)


def fixed_taps(taps: Any, owner: str) -> Array:
    """Known taps as a flat array."""
    data = values.array(taps, f"{owner}: taps", allow_complex=True)
    if data.size != max(data.shape, default=1) or not data.size:
        raise SpecificationError(f"{owner}: taps has shape {data.shape}; give one flat, non-empty list of them.")
    require_fixed_size(data.size, f"{owner}: the number of taps")
    return data.ravel()


def require_fixed_size(size: float, what: str) -> None:
    """Refuse a known filter, or a spacing, that is too large."""
    if size > MAX_FIXED:
        raise SpecificationError(f"{what} is {size:,}, but the limit is {MAX_FIXED:,}. Design it in stages.")


def asymmetry(taps: Array, real: bool = False) -> tuple[float, float]:
    """How far taps are from conjugate, or `real`, symmetry and from antisymmetry, relative to the largest."""
    mirror = taps[::-1].real if real else taps[::-1].conj()
    even, odd = (float(np.abs(taps - sign * mirror).max() / (np.abs(taps).max() or 1)) for sign in (1, -1))
    return even, odd


def symmetry(taps: Array) -> int | None:
    """The quarter turns of the response about the centre: 0 if it is real, 1 if imaginary, and else None."""
    return next((turns for turns, distance in enumerate(asymmetry(taps)) if distance <= SYMMETRIC), None)


def _operand(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    values.refuse_cvxpy(value, "an operand of a filter")
    if isinstance(value, list | tuple) or np.ndim(value) or callable(value):
        raise SpecificationError(f"a filter is combined with a {type(value).__name__}; wrap that in Fixed(...).")
    number = values.number(value, "the coefficient of a filter")
    return Expression({(): number if isinstance(value, numbers.Real) or np.isrealobj(value) else complex(number)})


def _shown(coefficient: complex, factors: Factors) -> str:
    names = [f"{leaf}" + f".stretched({stretch})" * (stretch > 1) for leaf, stretch in factors]
    if names and coefficient in (1, -1):
        return "-" * (coefficient == -1) + " * ".join(names)
    return " * ".join([f"({coefficient:.4g})" if coefficient.imag else f"{coefficient.real:.4g}", *names])
