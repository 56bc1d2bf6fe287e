"""Matrix product states as dense tensors [left, physical, right]."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks
from tanspec.sites import Site

Tensors = list[NDArray[Any]]

_CANCELLED = 1e-14


def checked_tensors(tensors: object, sites: Sequence[Site]) -> Tensors:
    """Copies of the tensors, if they form a finite chain on these sites."""
    if isinstance(tensors, str) or not isinstance(tensors, Iterable):
        raise ValueError(f"tensors must be a list of arrays, not {_checks.shown(tensors)}")
    listed = [_checks.finite_array(f"tensor {j}", tensor) for j, tensor in enumerate(tensors)]
    if len(listed) != len(sites):
        raise ValueError(f"the model has {len(sites)} sites, but there are {len(listed)} tensors")
    bond = 1
    for j, (tensor, site) in enumerate(zip(listed, sites, strict=True)):
        if tensor.ndim != 3 or tensor.shape[:2] != (bond, site.dimension) or not tensor.size:
            raise ValueError(
                f"tensor {j} has the shape {tensor.shape}, but the bond before it and {site} need "
                f"({bond}, {site.dimension}, right); the order is [left, physical, right]"
            )
        bond = tensor.shape[2]
    if bond != 1:
        raise ValueError(f"the last tensor's right bond has size {bond}; a finite state needs 1")
    return listed


def make_right_canonical(tensors: Tensors) -> None:
    """Turn the tensors, in place, into right isometries of the same state, normalised."""
    remainder = np.ones((1, 1))
    for j in reversed(range(len(tensors))):
        tensor = tensors[j] / (np.abs(tensors[j]).max() or 1.0)
        matrix = (tensor @ remainder).reshape(len(tensor), -1)
        norm = np.linalg.norm(matrix)
        if not norm > _CANCELLED * np.linalg.norm(np.abs(tensor) @ np.abs(remainder)):
            raise ValueError("the tensors multiply to zero, which is not a state")
        isometry, triangle = np.linalg.qr(matrix.T / norm)
        tensors[j], remainder = (
            isometry.T.reshape(-1, tensor.shape[1], remainder.shape[1]),
            triangle.T,
        )
    tensors[0] = tensors[0] * remainder


def overlap(bras: Iterable[NDArray[Any]], kets: Iterable[NDArray[Any]]) -> complex:
    """<bra|ket>"""
    environment = np.ones((1, 1))  # [bra, ket]
    for bra, ket in zip(bras, kets, strict=True):
        half = np.tensordot(environment, ket, 1)
        environment = np.tensordot(bra.conj(), half, ((0, 1), (0, 1)))
    return complex(environment.item())
