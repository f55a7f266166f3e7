"""What a term on an expression speaks of: a linear view of the unknowns, as a sum of branches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.signal

from optfir.errors import LengthError, SpecificationError
from optfir.structures.basis import Basis, Piece
from optfir.structures.free_phase import FreeBasis
from optfir.structures.known import Known
from optfir.structures.linear_phase import SymmetricBasis
from optfir.structures.response import Response
from optfir.support.values import Array

MAX_SPAN = 1 << 20  # taps of the one equivalent filter; each check then takes seconds


@dataclass(frozen=True)
class Branch:
    """Known filters in series with one unknown filter, whose taps are spaced `stretch` apart."""

    known: Known
    own: Basis
    stretch: int
    columns: slice  # of its unknowns

    @property
    def _passes(self) -> int:
        """How often the known filters enter q: twice, if that is a power."""
        return 1 if self.own.amplitude.affine else 2

    @property
    def length(self) -> int:
        """That of its kernel."""
        return self._passes * (self.known.length - 1) + 1 + self.stretch * (self.own.length - 1)

    @property
    def delay(self) -> float:
        """That of its kernel."""
        return (self.known.delay if self._passes == 1 else self.known.length - 1) + self.stretch * self.own.delay

    @property
    def turns(self) -> int | None:
        """The quarter turns of its response from the real axis, if the structures fix them."""
        fixed = self.own.amplitude.signed and self.known.turns is not None
        return ((self.known.turns or 0) + self.own.antisymmetric) % 2 if fixed else None

    @cached_property
    def known_kernel(self) -> Array:
        """What the known filters do to the unknown one's kernel."""
        taps = self.known.taps
        return taps if self._passes == 1 else scipy.signal.correlate(taps, taps)

    def kernel(self, own: Array) -> Array:
        """Its kernel, given the unknown filter's, along the first axis."""
        return scipy.signal.upfirdn(self.known_kernel, own, up=self.stretch, axis=0)


class View(Basis):
    """The sum of some branches, on the unknowns of `root`. Its taps are those of the one filter that it amounts to.

    Where every branch is real, or every one imaginary, q is the real amplitude. Otherwise it is the complex response.
    """

    def __init__(self, root: Basis, branches: list[Branch], fs: float, label: str = "") -> None:
        self.root, self.branches, self.label = root, branches, label
        turns, first = {branch.turns for branch in branches}, branches[0].own
        kind = first if not first.amplitude.affine else SymmetricBasis if turns in ({0}, {1}) else FreeBasis
        for trait in ("name", "amplitude", "is_complex", "is_power"):
            setattr(self, trait, getattr(kind, trait))
        self.antisymmetric = turns == {1}
        self.complex_taps = any(branch.own.complex_taps or branch.known.complex_taps for branch in branches)
        self.functions = tuple(_in_hertz(*pair, fs) for branch in branches for pair in branch.known.functions)
        delay = max(branch.delay for branch in branches)
        self.is_aligned = all(abs(math.remainder(delay - branch.delay, 1)) < 1e-9 for branch in branches)
        length = math.ceil(max(delay - branch.delay + branch.length for branch in branches) - 1e-9)
        numtaps = length if first.amplitude.affine else (length + 1) // 2
        if numtaps > MAX_SPAN:
            raise SpecificationError(
                f"{label} spans {numtaps:,} samples; the limit is {MAX_SPAN:,}. Shorten it, or decimate in stages."
            )
        super().__init__(numtaps, fs, size=root.size, length=length, delay=delay)

    @property
    def members(self) -> tuple[Basis, ...]:
        return self.root.members

    @property
    def sole(self) -> Basis | None:
        return None

    def view(self, expression: Any) -> Basis:
        return self.root.view(expression)

    def assembled(self, responses: Sequence[Response]) -> Response:
        return self.seen_in(self.root.assembled(responses))

    def seen_in(self, response: Response) -> Response:
        return ViewResponse(self, response)

    def response(self, unknowns: Array) -> Response:
        return self.seen_in(self.root.response(unknowns))

    @property
    def fixed_gain(self) -> float:
        return max(branch.known.peak for branch in self.branches) or 1.0

    def own_lobes(self, lo: float, hi: float) -> float:
        return max(b.stretch * b.own.lobes(0, b.own.fs) for b in self.branches) * (hi - lo) / self.fs

    def factor(self, branch: Branch, f: Array, derivative: int = 0) -> Any:
        """What a branch's known filters make of its unknown one's q, or the derivative of that per radian."""
        if not self.amplitude.affine:
            return branch.known.power(f / self.fs, derivative)
        value, turns = branch.known(f / self.fs, derivative), branch.own.antisymmetric - self.antisymmetric
        value = value * 1j**turns if turns else value
        return value.real if self.amplitude.signed else value

    def fold_for(self, branch: Branch, f: Array) -> tuple[Array, Any, Any]:
        """`fold`, for a branch's unknown filter."""
        own = branch.own
        if branch.stretch == 1 and own.lowest <= self.lowest:
            return f, 1.0, 1.0
        return own.fold(f * round(branch.stretch * own.fs / self.fs))

    def pieces(self, f: Array, derivative: int = 0) -> list[Piece]:
        return [piece for branch in self.branches for piece in self._pieces(branch, f, derivative)]

    def _pieces(self, branch: Branch, f: Array, derivative: int) -> Iterator[Piece]:
        """By Leibniz's rule."""
        folded, sign, direction = self.fold_for(branch, f)
        for order in range(derivative * (not branch.known.factors), derivative + 1):
            share = math.comb(derivative, order) * sign * (direction * float(branch.stretch)) ** order
            yield Piece(branch.own, branch.columns, folded, order, share * self.factor(branch, f, derivative - order))

    def rows(self, f: Array, derivative: int = 0) -> Array:
        rows = np.zeros((len(f), self.size), float if self.is_real else complex)
        for piece in self.pieces(f, derivative):
            share = np.reshape(piece.factor, (-1, 1)) * piece.own.rows(piece.f, piece.derivative)
            rows[:, piece.columns] += share.real if self.is_real else share
        return rows

    def pull(self, f: Array, amounts: Array) -> Array:
        total = np.zeros(self.size)
        for piece in self.pieces(f):
            total[piece.columns] += piece.own.pull(piece.f, np.conj(piece.factor) * amounts)
        return total

    def kernel(self, unknowns: Array) -> Array:
        return self.summed([branch.own.kernel(unknowns[branch.columns]) for branch in self.branches])

    def summed(self, kernels: list[Array]) -> Array:
        """Its kernel, given that of each branch's unknown filter."""
        self.require_kernel()
        total = np.zeros((self.length, *kernels[0].shape[1:]), complex if self.lowest else float)
        for branch, own in zip(self.branches, kernels, strict=True):
            total[round(self.delay - branch.delay) :][: branch.length] += branch.kernel(own)
        return total

    def unknowns(self, kernel: Array) -> Array:
        matrix = self._kernel_matrix
        return np.linalg.lstsq(np.concatenate([matrix.real, matrix.imag]), np.r_[kernel.real, kernel.imag])[0]

    @property
    def lag_matrix(self) -> Array:
        self.require_lags()
        return self._kernel_matrix[self.length // 2 :]

    def require_kernel(self) -> None:
        """Refuse to give taps where there are none."""
        if self.functions:
            raise SpecificationError(f"{self.label} has no taps, since Fixed(function) has none. Use Fixed(taps).")
        if not self.is_aligned:
            delays = " and ".join(f"{delay:g}" for delay in sorted({branch.delay for branch in self.branches}))
            raise LengthError(
                f"{self.label} has no taps, since the delays of its parts ({delays}) are half a sample, or another "
                "fraction, apart. Make the lengths all odd or all even, where a number counts as one tap, or give "
                "whole delays."
            )

    def require_taps(self, remedy: str = "") -> None:
        self.branches[0].own.require_taps(remedy)
        self.require_kernel()

    def require_lags(self) -> None:
        self.branches[0].own.require_lags()
        self.require_kernel()

    def _own_zero(self, branch: Branch, f: float) -> float | None:
        """The forced zero of a branch's unknown filter that a frequency is an image of, if any."""
        image = float(self.fold_for(branch, np.array([f]))[0][0])
        return image if image in branch.own.forced_zeros else None

    @property
    def forced_zeros(self) -> tuple[float, ...]:
        return tuple(f for f in (0.0, self.fs / 2) if all(self._own_zero(b, f) is not None for b in self.branches))

    def explain_zero(self, f: float, place: str) -> str:
        return self.branches[0].own.explain_zero(self._own_zero(self.branches[0], f) or 0.0, place)


class Tangent(View):
    """A view with products of unknown filters, linearised. It stands for them at the taps where it `touches`."""

    def __init__(self, root: Basis, branches: list[Branch], touches: View) -> None:
        super().__init__(root, branches, touches.fs, touches.label)
        self._touches = touches

    def seen_in(self, response: Response) -> Response:
        return self._touches.seen_in(response)


def _in_hertz(factor: Any, stretch: int, fs: float) -> Callable[[Array], Any]:
    """A known function as the check samples it."""
    return factor.function if stretch == 1 else lambda f: factor(f * stretch / fs)


class ViewResponse(Response):
    """The sum of the branches' responses, each a product, so that every filter keeps its own accuracy."""

    alternates = False  # the alternation theorem does not hold for it

    def __init__(self, basis: View, source: Response) -> None:
        self.basis, self._source = basis, source

    def member(self, basis: Any) -> Response:
        return self._source.member(basis)

    @cached_property
    def kernel(self) -> Array:  # type: ignore[override]
        """That of the one filter that it amounts to."""
        return self.basis.summed([self.member(branch.own).kernel for branch in self.basis.branches])

    @property
    def tap_noise(self) -> float:
        return self.noise()

    def linear(self, f: Array, derivative: int = 0) -> Array:
        pieces = self.basis.pieces(f, derivative)
        total: Any = sum(
            piece.factor * self.member(piece.own).remembered(piece.f, piece.derivative) for piece in pieces
        )
        return total.real if self.basis.is_real else total

    def noise(self, derivative: int = 0) -> float:
        return self._noise * max(1.0, self.basis.lobes(0, self.basis.fs) / 2) ** derivative

    def amplitude_noise(self, level: float) -> float:
        return self._noise

    @cached_property
    def _noise(self) -> float:
        to_linear = self.basis.amplitude.to_linear
        return sum(to_linear(branch.known.size) * self.member(branch.own).noise() for branch in self.basis.branches)
