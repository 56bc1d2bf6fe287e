"""Weighted sums over many points: in bounded memory, and along the imaginary axis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.checks import Complexes, Reals

_CHUNK = 1 << 16  # elements per temporary array
_LOG_STEP = 0.5  # on the imaginary axis the trapezoid rule errs by exp(-pi^2 / step)


def filling_nodes(scale: float) -> tuple[Complexes, Reals]:
    """Points z and factors for which 1/2 + factors . Re G(z) is the weight of G below zero."""
    nu = scale * np.exp(np.arange(-24, 16, _LOG_STEP))
    return 1j * nu, nu * _LOG_STEP / np.pi


def pole_sum(
    term: Callable[[Any], NDArray[Any]], points: NDArray[Any], weights: Reals
) -> NDArray[Any]:
    """`term(points[..., None]) @ weights` in bounded memory; `weights` is [pole] or [pole, set]."""
    column = points.reshape(-1, 1)
    rows = max(1, _CHUNK // max(1, len(weights)))
    pieces = [term(column[i : i + rows]) @ weights for i in range(0, max(1, len(column)), rows)]
    return np.concatenate(pieces).reshape(points.shape + weights.shape[1:])
