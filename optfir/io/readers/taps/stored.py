"""What every format of taps is turned into, and the user's say in reading it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optfir.engine import MAX_PLAIN_TAPS
from optfir.errors import SpecificationError
from optfir.io.readers.taps.patterns import is_whole
from optfir.support import values
from optfir.support.values import Array

MAX_WORD_BITS = 64


@dataclass(frozen=True, eq=False)
class StoredTaps:
    """The taps in a file, and how they were read. ``numpy.asarray`` gives the taps.

    Attributes
    ----------
    numbers : numpy.ndarray
        As stored, in time order.
    source : str
        The column or array that they came from.
    fraction_bits : int or None
        The taps are the numbers over 2 to this power, if the file states it.
    fs : float or None
        The sampling rate, if the file states it.
    warnings : tuple of str
        What was in doubt.
    """

    numbers: Array
    source: str
    fraction_bits: int | None = None
    fs: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def taps(self) -> Array:
        """The numbers, scaled as the file states."""
        return self.numbers * 2.0 ** -(self.fraction_bits or 0)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.taps, dtype)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Any) -> Any:
        return self.taps[index]

    def __str__(self) -> str:
        kind = "complex" if np.iscomplexobj(self.numbers) else "real"
        scale = f", as integers over 2^{self.fraction_bits}" if self.fraction_bits else ""
        return f"{len(self):,} {kind} tap{'s' * (len(self) != 1)} from {self.source}{scale}"


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_taps` that settle what a file leaves open."""

    array: str | None = None
    columns: Any = None
    row: int | str | None = None
    decimal: str | None = None
    radix: int | None = None
    word_bits: int | None = None

    def __post_init__(self) -> None:
        if self.array is not None and not isinstance(self.array, str):
            raise SpecificationError(f"array is {self.array!r}; give its name, as text.")
        if self.row is not None and self.columns is not None:
            raise SpecificationError("it was given both a row and columns; give one of them.")
        if self.row not in (None, "all"):
            object.__setattr__(self, "row", values.whole(self.row, "row", least=0))
        if self.radix not in (None, 2, 10, 16):
            raise SpecificationError(f"radix is {self.radix!r}; give 2, 10 or 16.")
        if self.word_bits is not None:
            object.__setattr__(self, "word_bits", values.whole(self.word_bits, "word_bits", least=2))
            if self.word_bits > MAX_WORD_BITS:
                raise SpecificationError(f"word_bits is {self.word_bits}; give at most {MAX_WORD_BITS}.")

    @property
    def picks(self) -> bool:
        """Whether the user has said where the taps are, so that they need not look like an FIR filter's."""
        return any(choice is not None for choice in (self.array, self.columns, self.row))


def scaled(stored: StoredTaps, fraction_bits: int | None) -> StoredTaps:
    """Taps with a scale that the file states for integers, if they are integers."""
    applies = fraction_bits is not None and is_whole(stored.numbers)
    return replace(stored, fraction_bits=fraction_bits) if applies else stored


def require_length(count: int) -> None:
    """Refuse more taps than any problem can judge. Readers ask as soon as they can count."""
    if count > MAX_PLAIN_TAPS:
        raise SpecificationError(f"it exceeds the limit of {MAX_PLAIN_TAPS:,} taps; check that it is the right file.")


def not_fir(sign: str) -> SpecificationError:
    """The error for an IIR filter. It suggests no argument, since none would give such a filter's taps."""
    return SpecificationError(f"it holds an IIR filter ({sign}), and not FIR taps; save its impulse response instead.")
