"""Argument checks. Each returns the value as a plain type or raises a `ValueError`."""

from __future__ import annotations

import cmath
import importlib
import numbers
import reprlib
from collections.abc import Collection
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

MAX_BOND_DIM = 1_000_000  # far beyond any memory, and far below where the core's integers overflow
MAX_ENTRIES = 1_000_000

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
_Kind = TypeVar("_Kind")


def shown(value: object) -> str:
    """A short representation of any value, for error messages."""
    if isinstance(value, int) and value.bit_length() > 256:
        return "an enormous integer"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def shown_vector(vector: NDArray[np.float64]) -> str:
    text = ", ".join(f"{component:.6g}" for component in vector.round(12) + 0.0)
    return text if len(vector) == 1 else f"({text})"


def integer(name: str, value: object, minimum: int = 0, maximum: int | None = None) -> int:
    """An integer from `minimum` to `maximum` inclusive. Booleans and floats are refused."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ValueError(f"{name} must be an integer, not {shown(value)}")
    if value < minimum or (maximum is not None and value > maximum):
        allowed = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be {allowed}, not {shown(value)}")
    return int(value)


def finite_number(name: str, value: object) -> float | complex:
    """A finite number: a float if it is real, else a complex."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | int | complex | numbers.Complex):
        raise ValueError(f"{name} must be a number, not {shown(value)}")
    try:
        number = complex(value)
    except OverflowError:
        number = complex(cmath.inf)
    if not cmath.isfinite(number):
        raise ValueError(f"{name} must be finite, not {shown(value)}")
    return number if number.imag else number.real


def finite_real(name: str, value: object) -> float:
    """A finite real number."""
    number = finite_number(name, value)
    if isinstance(number, complex):
        raise ValueError(f"{name} must be real, not {shown(value)}")
    return number


def positive_real(name: str, value: object) -> float:
    """A finite real number above zero."""
    number = finite_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {shown(value)}")
    return number


def non_negative_real(name: str, value: object) -> float:
    """A finite real number, zero or above."""
    number = finite_real(name, value)
    if number < 0:
        raise ValueError(f"{name} must be zero or positive, not {shown(value)}")
    return number


def twice_half_integer(name: str, value: object) -> int:
    """Twice a number that must be a multiple of 1/2."""
    number = finite_real(name, value)
    if number % 0.5:
        raise ValueError(f"{name} must be a multiple of 1/2, not {shown(value)}")
    return 2 * int(number // 1) + bool(number % 1)


def boolean(name: str, value: object) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {shown(value)}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of the strings in `options`."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise ValueError(f"{name} must be one of {listed}, not {shown(value)}")
    return str(value)


def instance(name: str, value: object, kind: type[_Kind]) -> _Kind:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a {kind.__name__}, not {shown(value)}")
    return value


def finite_array(name: str, value: object) -> NDArray[Any]:
    """A new array of finite numbers: complex128 if the input is complex, else float64."""
    try:
        array = np.array(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must be a regular array of numbers, not {shown(value)}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    if array.dtype.kind == "c":
        return array.astype(np.complex128, copy=False)
    return array.astype(np.float64, copy=False)


def real_array(name: str, value: object) -> Reals:
    """A new array of finite real numbers."""
    array = finite_array(name, value)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, not {shown(value)}")
    return np.asarray(array, dtype=np.float64)


def real_if_possible(name: str, value: object) -> NDArray[Any]:
    """A new array of finite numbers that is complex only if it has an imaginary part."""
    array = finite_array(name, value)
    return array if array.imag.any() else array.real.copy()


def real_vector(name: str, value: object) -> Reals:
    """A new row of finite real numbers; a single number counts as one."""
    array = np.atleast_1d(real_array(name, value))
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array


def upper_half_plane(name: str, value: object) -> Complexes:
    """A new array of finite complex numbers, none below the real axis."""
    array = finite_array(name, value).astype(np.complex128)
    if (array.imag < 0).any():
        raise ValueError(f"{name} must have Im >= 0; below the axis, use f(z) = conj(f(conj(z)))")
    return array


def entries(value: Any) -> list[Any]:
    """The items of a list, an array or the like; none for a text or a single number."""
    is_list = np.iterable(value) and not isinstance(value, str)
    listed = list(islice(value, MAX_ENTRIES + 1)) if is_list else []
    if len(listed) > MAX_ENTRIES:
        raise ValueError(f"a list can have {MAX_ENTRIES:,} entries, but {shown(value)} has more")
    return listed


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(f"{module} is not installed; run pip install 'tanspec[{extra}]'") from None
