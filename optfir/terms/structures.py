"""How the unknowns become taps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from optfir.errors import LengthError, SpecificationError
from optfir.terms import values
from optfir.terms.basis import Basis, FreeBasis, PowerBasis, SymmetricBasis
from optfir.terms.values import Value

MAX_DELAY = 131_072  # that of the longest filter; the check needs samples in proportion


class Structure(Value, ABC):
    """Base class of `LinearPhase`, `FreePhase` and `MinimumPhase`."""

    @abstractmethod
    def basis(self, numtaps: int, fs: float) -> Basis:
        """This structure at one length."""

    @abstractmethod
    def describe(self) -> str:
        """An adjective for a filter of this structure."""


@dataclass(frozen=True, eq=False, repr=False)
class LinearPhase(Structure):
    """Symmetric or antisymmetric taps: types I to IV.

    Band terms speak of the real amplitude A, where H = A·e^(−jω(N−1)/2), times j if antisymmetric.
    """

    antisymmetric: bool = False

    def __post_init__(self) -> None:
        self._set(antisymmetric=values.flag(self.antisymmetric, "LinearPhase: antisymmetric"))

    def basis(self, numtaps: int, fs: float) -> Basis:
        if self.antisymmetric and numtaps == 1:
            raise LengthError("numtaps is 1, but one antisymmetric tap is zero; use at least 2.", "shorter")
        return SymmetricBasis(numtaps, fs, self.antisymmetric)

    def describe(self) -> str:
        return "antisymmetric linear-phase" if self.antisymmetric else "linear-phase"


@dataclass(frozen=True, eq=False, repr=False)
class FreePhase(Structure):
    """Taps with no symmetry. Band terms speak of the complex H·e^(jω·delay).

    Parameters
    ----------
    delay : float, optional
        In samples, whole or not. The default is (N − 1)/2.
    complex_taps : bool
        With complex taps, bands lie anywhere from −fs/2 to fs/2.
    """

    delay: float | None = None
    complex_taps: bool = False

    def __post_init__(self) -> None:
        self._set(complex_taps=values.flag(self.complex_taps, "FreePhase: complex_taps"))
        if self.delay is not None:
            self._set(delay=values.real(self.delay, "FreePhase: delay"))
            if abs(self.delay) > MAX_DELAY:
                raise SpecificationError(
                    f"FreePhase: delay is {self.delay:g}; give it in samples, up to {MAX_DELAY:,}."
                )

    def basis(self, numtaps: int, fs: float) -> Basis:
        return FreeBasis(numtaps, fs, self.delay, self.complex_taps)

    def describe(self) -> str:
        kind = "complex" if self.complex_taps else "free-phase"
        return kind if self.delay is None else f"{kind} (delay {self.delay:g})"


@dataclass(frozen=True, eq=False, repr=False)
class MinimumPhase(Structure):
    """Real taps with every zero on or inside the unit circle. Band terms speak of the magnitude.

    The problem is solved for the autocorrelation, and the taps of its spectral factor are checked.
    """

    def basis(self, numtaps: int, fs: float) -> Basis:
        return PowerBasis(numtaps, fs)

    def describe(self) -> str:
        return "minimum-phase"
