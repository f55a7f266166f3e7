"""A user's own variable as plain real coordinates, with its attributes as constraints like any other."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from optfir.support.values import Array

MIRRORED = ("symmetric", "hermitian", "PSD", "NSD")


class UserVariable:
    """The key of a user's variable among a candidate's extras, where its value is a vector of coordinates.

    Each coordinate is the real or imaginary part of one entry, or of a mirrored pair. A variable that is made
    afresh at each call has an `identity` that outlasts it.
    """

    def __init__(self, variable: cp.Variable, identity: Hashable = None) -> None:
        self.variable, self._identity = variable, identity or id(variable)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserVariable) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def is_shared(self) -> bool:
        """Whether it is made outside the function, and so is the same at each call."""
        return isinstance(self._identity, int)

    def _has(self, *attributes: str) -> bool:
        return any(self.variable.attributes[name] for name in attributes)

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        """The matrices that take the coordinates to the entries' real parts, and to their imaginary parts."""
        variable = self.variable
        own = np.arange(variable.size).reshape(variable.shape)
        mirror = np.swapaxes(own, -1, -2) if self._has("diag", *MIRRORED) else own
        free = (own == mirror) | (not self._has("diag"))
        if self._has("sparsity"):
            free = np.isin(own, own[tuple(variable.attributes["sparsity"])])
        turn = np.sign(mirror - own) if self._has("hermitian", "PSD", "NSD") else 1
        signs = np.stack([free * (not variable.is_imag()), free * variable.is_complex() * turn]).ravel()
        owners = np.add.outer([0, variable.size], np.minimum(own, mirror)).ravel()
        rows = np.flatnonzero(signs)
        kept, columns = np.unique(owners[rows], return_inverse=True)
        both = scipy.sparse.csr_array((signs[rows].astype(float), (rows, columns)), (len(signs), len(kept)))
        return both[: variable.size], both[variable.size :]

    @property
    def size(self) -> int:
        """How many coordinates it has."""
        return int(self._parts[0].shape[1])

    @cached_property
    def whole(self) -> Array:
        """Which coordinates are whole numbers."""
        return abs(self._parts[0]).T @ (self._marked("boolean") | self._marked("integer")).ravel() > 0

    @property
    def is_boolean(self) -> bool:
        """Whether each whole coordinate is 0 or 1."""
        return not (self._marked("integer") & ~self._marked("boolean")).any()

    def _marked(self, attribute: str) -> Array:
        """The entries that have an attribute which may list them."""
        marked, which = np.zeros(self.variable.shape or 1, bool), self.variable.attributes[attribute]
        marked[which if isinstance(which, bool) else tuple(which) if marked.ndim > 1 else np.ravel(which)] = True
        return marked.reshape(self.variable.shape)

    def value(self, coordinates: Array) -> Array:
        """The variable's value at some coordinates."""
        coordinates = np.where(self.whole, np.rint(coordinates), coordinates)
        real, imaginary = (part @ coordinates for part in self._parts)
        return np.reshape(real + 1j * imaginary if self.variable.is_complex() else real, self.variable.shape)

    def assign(self, coordinates: Array) -> None:
        """Give the user's variable its value."""
        value = self.value(coordinates)
        if self._has("sparsity"):
            where = np.nonzero(self.value(np.ones(self.size)))
            inside = np.maximum(value[where], 0) if self.variable.is_nonneg() else value[where]
            self.variable.value_sparse = scipy.sparse.coo_array((inside, where), value.shape)
        else:
            self.variable.project_and_assign(value)

    def stand_in(self) -> tuple[cp.Variable, cp.Expression]:
        """Fresh coordinates, and the variable in terms of them, with all that cvxpy's DCP rules knew of it."""
        variable, (real, imaginary) = self.variable, self._parts
        coordinates = cp.Variable(self.size, nonneg=variable.is_nonneg(), nonpos=variable.is_nonpos())
        entries = real @ coordinates if imaginary.nnz or self.size < variable.size else coordinates
        entries = entries + 1j * (imaginary @ coordinates) if variable.is_complex() else entries
        entries = entries if variable.ndim == 1 else cp.reshape(entries, variable.shape, order="C")
        if variable.ndim != 2 or not self._has("diag", *MIRRORED):
            return coordinates, entries
        if variable.is_complex():
            return coordinates, cp.hermitian_wrap(entries) if variable.is_hermitian() else entries
        return coordinates, cp.psd_wrap(entries) if self._has("PSD") else cp.symmetric_wrap(entries)

    def demands(self, value: cp.Expression) -> list[cp.Constraint]:
        """What the attributes ask of an expression that takes the variable's place, beyond its coordinates."""
        variable, demands = self.variable, []
        sides = [_dense(side) for side in variable.attributes["bounds"] or (-np.inf, np.inf)]
        for sign, signed, bound in zip((1, -1), (variable.is_nonneg(), variable.is_nonpos()), sides, strict=True):
            limits = [0.0] * bool(signed) + [bound] * bool(np.isfinite(bound).any())
            demands += [value >= limit if sign > 0 else value <= limit for limit in limits]
        if (boolean := self._marked("boolean")).any():
            demands += [value <= 1] if boolean.all() else [value[boolean] >= 0, value[boolean] <= 1]
        if self._has("PSD", "NSD"):
            demands.append(value >> 0 if self._has("PSD") else value << 0)
        return demands


Axes = dict[UserVariable, int | None]
"""Variables, each with the axis along which it has an entry per frequency, if it does."""


def _dense(bound: Any) -> Any:
    bound = bound.value if isinstance(bound, cp.Expression) else bound
    return bound.toarray() if scipy.sparse.issparse(bound) else bound


def assign(extras: dict[Hashable, Array]) -> None:
    """Give the users' own variables a candidate's values."""
    for key, coordinates in extras.items():
        if isinstance(key, UserVariable):
            key.assign(coordinates)
