"""Which of a file's columns, rows or arrays are the taps. Every format of taps decides it here."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_units, headings
from optfir.io.readers.heading_units import SECONDS
from optfir.io.readers.headings import Heading, Role, having
from optfir.io.readers.taps.patterns import SURE_RAMP, is_axis, is_even, is_rounded_multiple, symmetry, unevenness
from optfir.io.readers.taps.stored import Choices, StoredTaps, not_fir, require_length, scaled
from optfir.support import values
from optfir.support.values import Array

RATE_PRECISION = 2e-4  # times that are rounded more coarsely than this part of their span give no rate
SECTION = 6  # b0, b1, b2, a0, a1, a2
PLAIN_NAME = re.compile("[^f]|weights")  # a signal's beside other arrays, but the taps' on its own
_NOT_TAPS = (Role.FREQUENCY, Role.PHASE, Role.LOSS, Role.TIME, Role.INDEX, Role.ASIDE, Role.IMAGINARY)


@dataclass(frozen=True)
class Named:
    """One of a file's arrays, or why it cannot be read."""

    name: str
    numbers: Array | SpecificationError
    holds_pairs: bool = False  # its rows are known to be real and imaginary parts
    is_reversed: bool = False
    fraction_bits: int | None = None
    may_alternate: bool = False  # it is flat, and said to be complex

    @property
    def is_scalar(self) -> bool:
        """Whether it is one number."""
        return isinstance(self.numbers, np.ndarray) and self.numbers.size == 1

    def read(self) -> Array:
        """The numbers."""
        if isinstance(self.numbers, SpecificationError):
            raise SpecificationError(f"{self.label}: {self.numbers}")
        return self.numbers

    @property
    def label(self) -> str:
        """How messages refer to the array."""
        return f"the array {self.name!r}" if self.name else "the array"


def from_arrays(arrays: Sequence[Named], choices: Choices) -> StoredTaps:
    """The taps among a file's arrays: the one asked for, or the only one that can be a filter."""
    titled = [headings.meaning(array.name) for array in arrays]
    if choices.array is not None:
        if not (found := [array for array in arrays if array.name == choices.array]):
            raise SpecificationError(f"it has no array {choices.array!r}; it has {headings.listed(titled)}.")
        return _from_array(found[0], choices)
    _refuse_feedback(arrays, titled)
    filled = [i for i, array in enumerate(arrays) if not isinstance(array.numbers, np.ndarray) or array.numbers.any()]
    vectors = [i for i in filled if not arrays[i].is_scalar] or [i for i in filled if titled[i].role is Role.TAPS]
    vectors = vectors or list(range(len(arrays)))
    candidates = [i for i in vectors if not headings.is_no_filter(arrays[i].name)]
    candidates = [i for i in candidates if not headings.is_denominator(arrays[i].name)] or candidates  # a = 1
    exported = [i for i in filled if arrays[i].name == "taps"]
    if len(pair := headings.complex_pair([titled[i] for i in vectors])) == len(vectors):
        real, imaginary = (_from_array(arrays[vectors[i]], choices) for i in pair)
        if len(real) == len(imaginary):
            source = f"{real.source} and {imaginary.source}"
            return replace(real, numbers=real.numbers + 1j * imaginary.numbers, source=source)
    if len(vectors) == 1 and not candidates:
        lone = arrays[vectors[0]].read().ravel()
        is_plain = PLAIN_NAME.fullmatch(arrays[vectors[0]].name) and not (len(lone) >= SURE_RAMP and is_axis(lone))
        candidates = vectors if is_plain or symmetry(lone) else []
    if len(candidates := exported or candidates) != 1:
        names = headings.listed([titled[i] for i in candidates or vectors])
        if not candidates:
            raise SpecificationError(f"no array of {names} is named as a filter; if one holds the taps, give array=.")
        example = arrays[max(candidates, key=lambda i: titled[i].role is Role.TAPS)].name
        raise SpecificationError(f"it has the arrays {names}; say which is the filter, as in array={example!r}.")
    return _from_array(arrays[candidates[0]], choices)


def from_matrix(matrix: Array, choices: Choices, label: str, holds_pairs: bool = False) -> StoredTaps:
    """The taps in numbers with no headings. Two columns are complex only if `holds_pairs`, or symmetry, says so."""
    if not matrix.size:
        raise SpecificationError(f"{label} is empty; check that it is the right file.")
    if not choices.picks and _is_sections(matrix):
        raise not_fir(f"{label} is a matrix of second-order sections")
    if matrix.squeeze().ndim > 2:
        raise SpecificationError(f"{label} has the shape {matrix.shape}; save one filter, as a row or a column.")
    matrix = matrix.squeeze() if matrix.ndim > 2 else matrix
    is_vector = matrix.squeeze().ndim < 2
    if choices.row == "all" or (is_vector and choices.row in (None, 0) and choices.columns in (None, 0)):
        return StoredTaps(matrix.ravel(), label)
    matrix = matrix.reshape(len(matrix), -1) if matrix.ndim else matrix.reshape(1, 1)
    rows, width = matrix.shape
    if choices.row is not None:
        if int(choices.row) >= rows:
            raise SpecificationError(f"row is {choices.row}, but the rows of {label} are 0 to {rows - 1}.")
        return StoredTaps(matrix[int(choices.row)], f"row {choices.row} of {label}")
    if choices.columns is None and rows == 2 and width >= SURE_RAMP and is_axis(matrix[0]):
        return StoredTaps(matrix[1], f"row 1 of {label}")
    stored = from_columns([Heading("")] * width, lambda index: matrix[:, index], choices, holds_pairs, label)
    return replace(stored, source=f"{stored.source} of {label}")


def from_columns(
    titled: list[Heading],
    column: Callable[[int], Array],
    choices: Choices,
    holds_pairs: bool = False,
    label: str = "it",
) -> StoredTaps:
    """The taps in a table: the columns asked for, or the only ones left once the index or time is set aside."""
    if choices.columns is not None:
        indices = headings.chosen(choices.columns, titled)
        if len(indices) not in (1, 2):
            raise SpecificationError(f"columns is {choices.columns!r}; give one, or the real and imaginary parts' two.")
        return _joined(titled, column, indices)
    if having(titled, Role.FEEDBACK) or {"a", "b"} <= (names := {h.title.lower() for h in titled}) or "a1" in names:
        raise not_fir(f"it has the columns {headings.listed(titled)}")
    pair = headings.complex_pair(titled)
    axes = _axes(titled, column, pair)
    rest = [index for index in range(len(titled)) if index not in axes and titled[index].role is not Role.REMARK]
    if len(rest) > 1 and not pair:  # integers beside the taps' values are the same taps again
        rest = [index for index in rest if not _repeats_another(titled, column, index, rest)] or rest
    if pair and sorted(pair) == rest:
        rest = pair
    elif len(rest) == 2 and not any(heading.title for heading in titled):
        real, imaginary = map(column, rest)
        if np.array_equal(real, imaginary) or not (holds_pairs or (symmetry(real), symmetry(imaginary)) == (1, -1)):
            raise _open_choice(titled, column, rest, label)
    elif len(rest) > 1 and not having(titled, Role.FREQUENCY):
        raise _open_choice(titled, column, rest, label)
    elif len(rest) != 1 or titled[rest[0]].role in _NOT_TAPS or titled[rest[0]].unit == "db":
        raise SpecificationError(f"no column of {headings.listed(titled)} seems to hold taps; columns= names one.")
    return _in_time_order(_joined(titled, column, rest), [(titled[index], column(index)) for index in axes], rest[0])


def _axes(titled: list[Heading], column: Callable[[int], Array], pair: list[int]) -> list[int]:
    """The columns that count or time the taps: those headed so, and one more if its values show it."""
    axes = [index for index in having(titled, Role.INDEX, Role.TIME) if index not in pair]
    unsure = [index for index in having(titled, Role.UNKNOWN, Role.TAPS, Role.ASIDE) if index not in pair]
    if having([titled[index] for index in axes], Role.INDEX):
        unsure = [index for index in unsure if not titled[index].title]  # pandas's own index
    for index in unsure if len(titled) - len(axes) > 1 else ():
        with suppress(SpecificationError):  # a column that is not read may hold anything
            if is_axis(column(index)):
                return [*axes, index]
    return axes


def _repeats_another(titled: list[Heading], column: Callable[[int], Array], index: int, others: list[int]) -> bool:
    """Whether a column is another in fixed point: by its heading, or as its rounded multiple."""
    if titled[index].role is Role.INTEGERS:
        return True
    if len(others) == 2 and all(titled[other].role is not Role.CHANNEL for other in others):
        with suppress(SpecificationError):
            return is_rounded_multiple(column(index), column(sum(others) - index))
    return False


def _joined(titled: list[Heading], column: Callable[[int], Array], indices: list[int]) -> StoredTaps:
    names = " and ".join(repr(titled[index].title) if titled[index].title else str(index) for index in indices)
    bits = heading_units.fraction_bits(titled[indices[0]].title)
    if len(indices) == 1:
        return scaled(StoredTaps(column(indices[0]), f"column {names}"), bits)
    real, imaginary = (values.array(column(index), "a real or imaginary part") for index in indices)
    return scaled(StoredTaps(real + 1j * imaginary, f"columns {names}"), bits)


def _in_time_order(stored: StoredTaps, axes: list[tuple[Heading, Array]], taps_column: int) -> StoredTaps:
    """Taps sorted by their index or time, which must have even steps. Time in a known unit gives the rate."""
    for position, (heading, axis) in enumerate(axes if len(stored) > 1 else []):
        rising = np.sort(axis.real)
        if not is_even(rising) or (heading.role is Role.INDEX and rising[1] - rising[0] != 1):
            remedy = f"mend it, or give columns={taps_column} to read them as they stand"
            raise SpecificationError(f"the steps of {heading.title!r} show that taps may be missing; {remedy}.")
        if not position:
            stored = replace(stored, numbers=stored.numbers[np.argsort(axis.real)])
        is_precise = unevenness(rising) <= RATE_PRECISION * len(rising)
        if heading.role is Role.TIME and heading.unit and is_precise and np.ptp(rising) != len(rising) - 1:
            stored = replace(stored, fs=float((len(rising) - 1) / np.ptp(rising) / SECONDS[heading.unit]))
    return stored


def _open_choice(
    titled: list[Heading], column: Callable[[int], Array], rest: list[int], label: str
) -> SpecificationError:
    remedies = [f"columns={rest[0]} or another, counted from 0"]
    if any(heading.title for heading in titled):
        shape = f"has the columns {headings.listed(titled)}"
    else:
        shape = f"has {len(column(0))} rows and {len(titled)} columns"
        remedies.insert(len(column(0)) > len(titled), "row=0 or another, for a filter on each row")
        remedies += ["row='all' for one filter over several rows"] * (len(titled) > 2)
    if len(rest) == 2:
        remedies.append(f"columns=({rest[0]}, {rest[1]}) for real and imaginary parts")
    return SpecificationError(f"{label} {shape}, and which filter to read is not clear. Give {'; or '.join(remedies)}.")


def _from_array(array: Named, choices: Choices) -> StoredTaps:
    numbers = array.read()
    require_length(max(numbers.shape, default=0))
    if array.may_alternate and numbers.squeeze().ndim == 1 and not numbers.size % 2 and not np.iscomplexobj(numbers):
        if choices.columns is None and choices.row is None:
            remedy = "give columns=(0, 1) if they do, and row='all' if the taps are real"
            raise SpecificationError(f"real and imaginary parts may alternate in {array.label}; {remedy}.")
        numbers = numbers.reshape(-1, 2)
    stored = from_matrix(numbers, choices, array.label, array.holds_pairs)
    if array.is_reversed:
        stored = replace(stored, numbers=stored.numbers[::-1], source=f"{stored.source}, stored last tap first")
    return scaled(stored, array.fraction_bits)


def _refuse_feedback(arrays: Sequence[Named], titled: list[Heading]) -> None:
    if {"n", "d"} <= {array.name.lower() for array in arrays if not array.is_scalar}:
        raise not_fir("it has the arrays N and D")
    for array, heading in zip(arrays, titled, strict=True):
        is_feedback = heading.role is Role.FEEDBACK or (len(arrays) > 1 and headings.is_denominator(array.name))
        if is_feedback and not (isinstance(array.numbers, np.ndarray) and not array.numbers.ravel()[1:].any()):
            raise not_fir(f"it has {array.label}")


def _is_sections(matrix: Array) -> bool:
    """Whether every row is b0, b1, b2, 1, a1, a2. A single row must have stable poles too."""
    if matrix.ndim != 2 or matrix.shape[1] != SECTION or not np.all(matrix[:, 3] == 1) or np.iscomplexobj(matrix):
        return False
    a1, a2 = matrix[0, 4:]
    return len(matrix) > 1 or bool(0 < abs(a2) < 1 and abs(a1) < 1 + a2 and not symmetry(matrix[0]))
