"""Operators as plane waves, which on an infinite lattice are given by one cell and a phase."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model
from tanspec._model.operator import (
    Names,
    Operator,
    checked_operator,
    from_terms,
    phase_of,
    site_sum,
    terms_of,
    with_phase,
)
from tanspec.lattices._lattice import Lattice, tiling_of
from tanspec.lattices._momenta import Momentum, cell_phase, plane_wave


def wave_of_names(
    lattice: Lattice, names: Names, mode: NDArray[Any], k: Momentum | None
) -> Operator:
    """sum_j mode[j] names[j], which goes on through an infinite lattice with the momentum k."""
    return with_phase(site_sum(names, mode), cell_phase(lattice, k))


def checked_source(
    model: Model, operator: object, k: Momentum | None = None, name: str = "operator"
) -> Operator:
    """A copy. On an infinite lattice, a local operator becomes the wave of its translates at k."""
    checked = checked_operator(model.sites, operator, name)
    if not model.lattice.is_infinite or phase_of(checked) is not None:
        return checked
    if k is None:
        raise ValueError(
            "on an infinite lattice a spectrum has a momentum; give k to spectrum, which then sums "
            "the Operator's translates to a plane wave"
        )
    return checked_operator(model.sites, _translates(model.lattice, checked, k), name)


def _translates(lattice: Lattice, operator: Operator, k: Momentum) -> Operator:
    terms = terms_of(operator)
    sites = sorted({site for _, factors in terms for _, site in factors})
    shifts, images = tiling_of(lattice, "translates").translates(sites)
    waves = np.real_if_close(plane_wave(lattice, k, shifts)).tolist()
    moves = (dict(zip(sites, row, strict=True)) for row in images.tolist())
    moved = from_terms(
        (wave * value, tuple((name, to[site]) for name, site in factors))
        for wave, to in zip(waves, moves, strict=True)
        for value, factors in terms
    )
    return with_phase(moved, cell_phase(lattice, k))
