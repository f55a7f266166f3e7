"""Validation and comparison of the values that users put into terms."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optfir.errors import SpecificationError

Array = NDArray[Any]
Profile = complex | tuple[complex, complex] | Callable[[Any], Any]
"""A quantity across a band: a number, a ``(left, right)`` line, or a function of frequency."""

USE_VALUE = (
    "give a number, such as a Parameter's .value, and build the term again when it changes. Parameters and "
    "variables work inside the function of a Custom or OnBand."
)


class Value:
    """Base of frozen dataclasses that normalise their fields and compare by them, arrays included."""

    def _set(self, **fields: Any) -> None:
        for key, value in fields.items():
            object.__setattr__(self, key, value)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(value, vars(other).get(key)) for key, value in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        if not dataclasses.is_dataclass(self):
            return f"{type(self).__name__}()"
        fields = sorted(dataclasses.fields(self), key=lambda field: field.kw_only is True)
        values = ((field.name, getattr(self, field.name)) for field in fields)
        shown = ", ".join(f"{key}={value!r}" for key, value in values if value is not None)
        return f"{type(self).__name__}({shown})"


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return bool(a == b)


def refuse_cvxpy(value: Any, what: str) -> None:
    """Explain why a cvxpy Parameter, or a list with one, cannot stand for a number."""
    for item in value if isinstance(value, list | tuple) else [value]:
        if type(item).__module__.startswith("cvxpy."):
            raise SpecificationError(f"{what} is a cvxpy {type(item).__name__}; {USE_VALUE}") from None


def number(value: Any, what: str) -> complex:
    """`value` as a finite float, or a complex if it has an imaginary part."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        refuse_cvxpy(value, what)
        raise SpecificationError(f"{what} is {value!r}; give a number.")
    try:
        result = complex(value)
    except OverflowError:
        result = complex("inf")
    if result - result != 0:
        raise SpecificationError(f"{what} is {value!r}; give a finite number.")
    return result if result.imag else result.real


def real(value: Any, what: str) -> float:
    """`value` as a finite float."""
    result = number(value, what)
    if not isinstance(result, float):
        raise SpecificationError(f"{what} is {value!r}; give a real number.")
    return result


def positive(value: Any, what: str) -> float:
    """`value` as a finite float above zero."""
    result = real(value, what)
    if result <= 0:
        raise SpecificationError(f"{what} is {value!r}; give a positive number.")
    return result


def whole(value: Any, what: str, least: int) -> int:
    """`value` as an int of at least `least`."""
    result = real(value, what)
    if not result.is_integer() or result < least:
        raise SpecificationError(f"{what} is {value!r}; give a whole number, at least {least}.")
    return int(result)


def flag(value: Any, what: str) -> bool:
    """`value` as a bool; text such as "false" is refused."""
    if not isinstance(value, bool | np.bool_):
        raise SpecificationError(f"{what} is {value!r}; give true or false.")
    return bool(value)


def edges(lo: Any, hi: Any, owner: str) -> dict[str, float]:
    """The fields ``lo`` and ``hi`` of a band."""
    lo, hi = real(lo, f"{owner}: lo"), real(hi, f"{owner}: hi")
    if lo > hi:
        raise SpecificationError(f"{owner}: the edges lo={lo:g} and hi={hi:g} are reversed; swap them.")
    return {"lo": lo, "hi": hi}


def array(values: Any, what: str, *, allow_complex: bool = False, allow_infinite: bool = False) -> Array:
    """A read-only copy of `values` as floats, or as complex numbers if any has an imaginary part."""
    try:
        result = np.array(values)
        if result.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError):
        refuse_cvxpy(values, what)
        raise SpecificationError(f"{what} must be a regular array of numbers.") from None
    is_complex = result.dtype.kind == "c" and bool(result.imag.any())
    if is_complex and not allow_complex:
        raise SpecificationError(f"{what} is complex; give real numbers.")
    result = result.astype(complex) if is_complex else result.real.astype(float)
    bad = np.isnan(result) if allow_infinite else ~np.isfinite(result)
    if bad.any():
        index = int(np.flatnonzero(bad)[0])
        raise SpecificationError(f"{what} is {result.flat[index]} at index {index}; give finite numbers.")
    result.flags.writeable = False
    return result


def profile(value: Any, what: str, scalar: Callable[[Any, str], complex] = real) -> Profile:
    """`value` as a `Profile`, its numbers validated by `scalar`."""
    refuse_cvxpy(value, what)
    if callable(value):
        return value
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        if len(value) != 2:
            raise SpecificationError(
                f"{what} has {len(value)} entries; give a number, a (left, right) line or a function "
                "of frequency. For samples, use Points."
            )
        return scalar(value[0], what), scalar(value[1], what)
    return scalar(value, what)


def sample(value: Profile, f: Array, lo: float, hi: float, what: str) -> Any:
    """A profile of the band from `lo` to `hi` at the frequencies `f`. A constant stays a scalar."""
    if isinstance(value, tuple):
        left, right = value
        return left + (right - left) / (hi - lo) * (f - lo) if hi > lo else left
    if not callable(value):
        return value
    with np.errstate(all="ignore"):
        try:
            result = np.asarray(value(f.copy()))
        except (TypeError, ValueError):  # written for one frequency at a time
            result = np.asarray([value(one) for one in f])
    if result.dtype.kind not in "biufc" or result.shape not in ((), f.shape):
        refuse_cvxpy(result.ravel()[:1].tolist(), f"the result of {what} function")
        raise SpecificationError(f"{what} function must return one number per frequency.")
    result = np.broadcast_to(result, f.shape) * 1.0
    if not np.isfinite(result).all():
        index = np.flatnonzero(~np.isfinite(result))[0]
        raise SpecificationError(
            f"{what} function gives {result[index]} at frequency {f[index]:g}; "
            "make it finite there, or move the band's edge."
        )
    return result.real if result.dtype.kind == "c" and not result.imag.any() else result


def show(value: Profile) -> str:
    """A profile as it appears in a label."""
    if isinstance(value, tuple):
        return f"{value[0]:.6g} to {value[1]:.6g}"
    return function_name(value) if callable(value) else f"{value:.6g}"


def function_name(function: Any) -> str:
    """The name by which a user's function is shown and recorded."""
    return str(getattr(function, "__name__", type(function).__name__))


def hertz(fs: float) -> str:
    """The unit to print after a frequency. Rates of 1 and 2 are normalised, and have none."""
    return "" if fs in (1, 2) else " Hz"


def span(lo: float, hi: float, fs: float) -> str:
    """A range of frequencies as it appears in a label."""
    return (f"{lo:.8g}" if lo == hi else f"{lo:.8g} to {hi:.8g}") + hertz(fs)
