"""A structure, and its basis at one length: the linear map from the real unknowns to the response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import eval_chebyt

from optfir.errors import SpecificationError
from optfir.numerics.spectrum import exponential_sums
from optfir.structures.amplitude import Amplitude
from optfir.structures.response import ASYMMETRY_ALLOWED, ASYMMETRY_IGNORED, EPS, MagnitudeResponse, Response
from optfir.support.deadline import Deadline
from optfir.support.values import Array, Value, hertz

# An edge computed as a fraction of fs may land this far past Nyquist, relatively, by round-off.
EDGE_SLACK = 1e-12
STRIDE = 16  # offsets that share one call of exp, which costs about as much as that many products

Nulls = list[tuple[float, int]]


class Pinned(NamedTuple):
    """What the point constraints fix, by frequency and derivative."""

    nulls: Nulls  # the multiple zeros of the linear response
    values: list[tuple[float, int, float]]  # the rest, each with its value in the linear response


class Piece(NamedTuple):
    """One filter's share of a response: factor·(own.rows(f, derivative) @ unknowns[columns])."""

    own: Basis  # a structure's plain basis
    columns: slice
    f: Array  # within its range
    derivative: int
    factor: Any  # a number, or one per frequency


class Structure(Value, ABC):
    """Base class of `LinearPhase`, `FreePhase` and `MinimumPhase`."""

    @abstractmethod
    def basis(self, numtaps: int, fs: float) -> Basis:
        """This structure at one length."""

    @abstractmethod
    def describe(self) -> str:
        """An adjective for a filter of this structure."""

    def behind(self, delay: float, decimation: int) -> Structure:
        """The structure of a filter that makes this one of a chain, after a prefilter's delay and a decimation."""
        return self


class Basis(ABC):
    """The linear response q(ω) = Σ kernel[n]·e^(−jω(n − delay)), with a kernel that is linear in the unknowns.

    Terms receive one, and may read ``numtaps``, ``fs``, ``delay``, ``complex_taps``, ``is_complex`` (q is
    complex) and ``is_power`` (q is the squared magnitude). After a prefilter, ``fs`` and ``delay`` are the
    chain's, and `designed` has the filter's own. A subclass needs only `kernel` and `unknowns`.
    """

    name: str
    amplitude = Amplitude()
    response_type = Response
    complex_taps = False
    antisymmetric = False
    constant: Basis | None = None  # the view of a last unknown that is held at 1, for numbers in expressions
    is_aligned = True  # whether the delays of its parts are whole samples apart
    functions: tuple[Any, ...] = ()  # of frequency, that a user gave as factors of q
    is_complex = is_power = False  # for users' terms alone: the package asks `amplitude` to do its part

    def __init__(self, numtaps: int, fs: float, *, size: int, length: int, delay: float) -> None:
        self.numtaps = numtaps
        self.fs = fs
        self.size = size  # of the unknowns
        self.length = length  # of the kernel
        self.delay = delay

    @abstractmethod
    def kernel(self, unknowns: Array) -> Array:
        """The kernel, along the first axis."""

    @abstractmethod
    def unknowns(self, kernel: Array) -> Array:
        """The unknowns of the nearest kernel that the structure allows."""

    @property
    def designed(self) -> Basis:
        """The basis of the designed filter alone, without any prefilter. Terms on the taps speak of it."""
        return self

    @property
    def members(self) -> tuple[Basis, ...]:
        """The plain bases whose unknowns, one after another, are its own."""
        return (self,)

    @property
    def sole(self) -> Basis | None:
        """The one member of whose response its own is a multiple, if there is one."""
        return self

    def filters(self) -> list[Basis]:
        """What a term on each filter would speak of."""
        return [self]

    def alone(self, member: Basis) -> Basis:
        """The view of one member by itself."""
        return member

    def view(self, expression: Any) -> Basis:
        """What a term on an expression speaks of; given None, a term with no `on`."""
        if expression is not None and not expression._is_filter:
            raise SpecificationError(f"{expression} is not the problem's one filter; say a term .on() it directly.")
        return self

    def assembled(self, responses: Sequence[Response]) -> Response:
        """Its response, given each member's."""
        return responses[0]

    @property
    def is_real(self) -> bool:
        """Whether q is."""
        return self.amplitude.signed or not self.amplitude.affine

    def seen_in(self, response: Response) -> Response:
        """Its response, given another of the same unknowns."""
        return response.member(self)

    def pieces(self, f: Array, derivative: int = 0) -> list[Piece]:
        """`rows` as a sum, whose real part counts if q `is_real`."""
        return [Piece(self, slice(0, self.size), f, derivative, 1.0)]

    @property
    def fixed_gain(self) -> float:
        """The largest gain of any prefilter."""
        return 1.0

    def fixed_magnitude(self, f: Array) -> Array:
        """The magnitude of any prefilter."""
        return np.ones(f.shape)

    def aliases(self, f: Array) -> Array:
        """For each frequency, a column of the others that a decimation makes the same."""
        return np.empty((0, len(f)))

    def chain(self, taps: Array) -> Array:
        """The one filter that equals any prefilter and these taps."""
        return taps

    def image(self, f: Array) -> Array:
        """The frequencies at which the `sole` member's response counts."""
        return f

    def own_pins(self, pinned: Pinned) -> Pinned:
        """What pins on it fix of the `sole` member."""
        return pinned

    def fold(self, f: Array) -> tuple[Array, Any, Any]:
        """For any frequencies: those in its range that they alias to, the sign that q takes, and −1 if mirrored."""
        cycles = f / self.fs
        halves = np.rint(2 * cycles) / 2
        cycles = np.where(np.abs(cycles - halves) <= 2 * EPS * np.abs(cycles), halves, cycles)  # symmetry is exact
        turns = np.ceil(cycles - 0.5)
        direction = np.where(cycles < turns, -1.0, 1.0)
        sign = (1 - 2 * (turns * (self.length - 1) % 2)) * direction**self.antisymmetric
        return np.abs(cycles - turns) * self.fs, sign, direction

    def rows(self, f: Array, derivative: int = 0) -> Array:
        """The matrix that takes the unknowns to q, or to a derivative per radian, at `f`."""
        offsets = self.delay - np.arange(self.length)
        rows = phasors(f / self.fs, offsets) * (1j * offsets) ** derivative @ self._kernel_matrix
        return rows.imag if self.antisymmetric else rows.real

    def flat_rows(self, f: Array, derivative: int) -> Array:
        """`rows`, or better conditioned ones that say the same where derivatives from 1 up to this one vanish."""
        return self.rows(f, derivative)

    def gather(self, sums: Array) -> Array:
        """The adjoint of `rows` applied to some amounts, given Σ amount·e^(jω(n − delay)) for each n."""
        return ((1j * sums if self.antisymmetric else sums) @ self._kernel_matrix.conj()).real

    def pull(self, f: Array, amounts: Array) -> Array:
        """The adjoint of `rows` applied to some amounts."""
        return self.gather(exponential_sums(f / self.fs, amounts, self.length, self.delay))

    def response(self, unknowns: Array) -> Response:
        """The response of some values of the unknowns."""
        return self.response_type(self, self.kernel(unknowns))

    def response_of(self, taps: Array) -> Response:
        """The response of anyone's taps, as this structure's terms speak of it."""
        if not (distance := self.departure(taps)):
            return self.response_type(self, taps)
        nearest = self.response(self.unknowns_of(taps))
        if distance <= ASYMMETRY_IGNORED:
            return nearest
        return MagnitudeResponse(self, taps, nearest if distance <= ASYMMETRY_ALLOWED else None)

    def realise(self, response: Response, pinned: Pinned, dip: float, careful: bool, deadline: Deadline) -> Response:
        """The response of the taps that a solution stands for, given what is pinned and its `dip` under the floors.

        `careful` asks for a slower method, if there is one, since quick ones have failed their check.
        """
        return response

    def floors(self, nulls: Nulls) -> list[tuple[float, float, int]]:
        """Where a derivative of q must not be negative for taps to exist, as (lo, hi, derivative)."""
        return []

    def unknowns_of(self, taps: Array) -> Array:
        """The unknowns of anyone's taps."""
        return self.unknowns(taps)

    def nearest(self, taps: Array) -> Array:
        """The nearest taps of the kind that `demand` names."""
        return self.kernel(self.unknowns(taps))

    def departure(self, taps: Array) -> float:
        """How far taps are from that kind, relative to the largest."""
        return float(np.abs(taps - self.nearest(taps)).max() / (np.abs(taps).max() or 1))

    @property
    def demand(self) -> str:
        """What the structure asks of any taps."""
        return "anti" * self.antisymmetric + "symmetric" if self.amplitude.signed else "real"

    @property
    def lowest(self) -> float:
        """The lowest frequency that a band may have."""
        return -self.fs / 2 if self.complex_taps else 0.0

    @property
    def forced_zeros(self) -> tuple[float, ...]:
        """The frequencies at which symmetry makes every response zero."""
        return ()

    def zeros(self, places: Array) -> tuple[float, ...]:
        """Every frequency at which no filter has a gain. Those among `places` are given exactly."""
        return self.forced_zeros

    def zero_needs_length(self, f: float) -> bool:
        """Whether a length of the other parity lacks one of the `zeros`."""
        return bool(f)

    def explain_zero(self, f: float, place: str) -> str:
        """Why the response is zero at one of the `zeros`, which the user knows as `place`; and the remedy."""
        return "the response is always zero. Keep the term away from there."

    @cached_property
    def _kernel_matrix(self) -> Array:
        return self.kernel(np.eye(self.size))

    @property
    def tap_matrix(self) -> Array:
        """The matrix that takes the unknowns to the taps."""
        self.require_taps()
        return self._kernel_matrix

    @property
    def lag_matrix(self) -> Array:
        """The matrix that takes the unknowns to the autocorrelation."""
        self.require_lags()
        return np.eye(self.size)

    def lobes(self, lo: float, hi: float) -> float:
        """About how many times the response can turn between two frequencies."""
        reach = 2 * max(abs(self.delay), abs(self.length - 1 - self.delay)) + 1
        return (hi - lo) / self.fs * reach

    def own_lobes(self, lo: float, hi: float) -> float:
        """`lobes`, without those of any known filters."""
        return self.lobes(lo, hi)

    def require_taps(self, remedy: str = "") -> None:
        """Refuse a statement on the taps where they are not linear in the unknowns. `remedy` is one way out."""
        return

    def require_lags(self) -> None:
        """Refuse a statement on the autocorrelation, unless its lags from 0 are the unknowns."""
        raise SpecificationError(
            f"it speaks of the autocorrelation, which is not convex under {self.name}. Use "
            "structure=MinimumPhase(), or state it on fir.taps, or give RootNyquist to refine(problem)."
        )

    def require_range(self, lo: float, hi: float) -> None:
        """Refuse frequencies that this basis does not have."""
        unit, slack = hertz(self.fs), EDGE_SLACK * self.fs
        if hi > self.fs / 2 + slack or lo < -self.fs / 2 - slack:
            raise SpecificationError(
                f"the frequency {max(lo, hi, key=abs):g}{unit} is past Nyquist ({self.fs / 2:g}{unit} at "
                f"fs={self.fs:g}). Move it, or give the Problem the right fs."
            )
        if lo < self.lowest - slack:
            raise SpecificationError(
                f"the frequency {lo:g}{unit} is negative, but real taps mirror the positive frequencies. "
                "Start from 0, or use LinearPhase(complex_taps=True) or FreePhase(complex_taps=True)."
            )


class TapBasis(Basis):
    """Each unknown is one entry of the kernel, or a mirrored pair, and none is left out."""

    offsets: Array  # for each unknown, the delay less its position
    multiplicity: Any = 1  # how many kernel entries each unknown fills

    def flat_rows(self, f: Array, derivative: int) -> Array:
        # Any polynomial of this degree may stand for offset^derivative. Chebyshev's keep the rows
        # independent, where powers would all look alike.
        first, reach = 2 - derivative % 2, np.abs(self.offsets).max() or 1
        return self.rows(f, first) * eval_chebyt(derivative - first, self.offsets / reach)

    def gather(self, sums: Array) -> Array:
        return self.multiplicity * self.unknowns(1j * sums if self.antisymmetric else sums)


def phasors(cycles: Array, offsets: Array) -> Array:
    """e^(j2π·cycles·offsets), for evenly spaced offsets. A long row is the product of two short ones."""
    if len(offsets) > 4 * STRIDE:
        coarse, fine = phasors(cycles, offsets[::STRIDE]), phasors(cycles, offsets[:STRIDE] - offsets[0])
        return (coarse[:, :, None] * fine[:, None, :]).reshape(len(cycles), STRIDE * coarse.shape[1])[:, : len(offsets)]
    turns = np.outer(cycles, offsets)
    table = np.exp(2j * np.pi * (turns - np.rint(turns)))
    # sin(π) is made zero, so that a row which symmetry cancels at Nyquist does not survive as noise.
    for row in np.flatnonzero(np.abs(np.abs(cycles) - 0.5) <= EDGE_SLACK):
        for part in (table[row].real, table[row].imag):
            part[np.abs(part) < 1e-7] = 0
    return table
