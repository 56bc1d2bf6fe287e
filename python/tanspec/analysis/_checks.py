"""Array types and the validation of arguments."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def _finite(name: str, value: ArrayLike, kinds: str, wanted: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a regular array of {wanted} numbers") from None
    if array.dtype.kind not in kinds:
        raise ValueError(f"{name} must consist of {wanted} numbers, not of type {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; remove the NaN or infinite values")
    return array


def reals(name: str, value: ArrayLike) -> Reals:
    """A finite real copy of `value`, of any shape."""
    return _finite(name, value, "iuf", "real").astype(np.float64)


def real_or_complex(name: str, value: ArrayLike) -> NDArray[Any]:
    """A finite copy of `value` that is complex only if it has an imaginary part."""
    array = _finite(name, value, "iufc", "real or complex")
    return array.astype(np.complex128) if array.imag.any() else array.real.astype(np.float64)


def vector(name: str, value: ArrayLike) -> Reals:
    array = np.atleast_1d(reals(name, value))
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array


def upper_half_plane(name: str, value: ArrayLike) -> Complexes:
    array = _finite(name, value, "iufc", "real or complex").astype(np.complex128)
    if (array.imag < 0).any():
        raise ValueError(f"{name} must have Im >= 0; below the axis, use f(z) = conj(f(conj(z)))")
    return array


def number(name: str, value: float) -> float:
    array = reals(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def positive(name: str, value: float) -> float:
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)


def non_negative(name: str, value: float) -> float:
    if number(name, value) < 0:
        raise ValueError(f"{name} must be zero or positive, not {value}")
    return float(value)


def integer(name: str, value: object, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    return int(value)


def choice(name: str, value: object, allowed: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}")
    return value


def read_only(array: Reals) -> Reals:
    array.flags.writeable = False
    return array
