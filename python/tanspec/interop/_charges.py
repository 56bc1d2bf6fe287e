"""Which Abelian quantum numbers a dense state has, whatever its gauge."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from tanspec._model.hamiltonian import analyse
from tanspec._model.model import Model, definition
from tanspec._model.symmetry import (
    Sector,
    Symmetry,
    abelian_symmetry,
    boson_key,
    requested_symmetry,
)
from tanspec._runtime.reporting import warn
from tanspec.interop._dense import Tensors, overlap
from tanspec.sites import Site

STRAY_WEIGHT = 1e-11  # what may be dropped to gain a symmetry; overlaps are hardly more accurate
_STRAY_PARITY = 1e-4  # more is allowed, since nothing works without a parity
_EVERY_CHARGE = Symmetry(fermions=True, sz=True, bosons=True)


def shared_symmetry(tensors: Tensors, model: Model) -> tuple[str, Symmetry]:
    """The largest Abelian symmetry of both that a model can ask for, and the name that does."""
    sites, name = model.sites, definition(model).symmetry
    _check_parity(tensors, sites)
    name = "auto" if "SU2" in name else name
    largest = analyse(sites, definition(model).terms, name, allow_su2=False).symmetry
    if largest.flips and _spread(tensors, sites, 0, np.pi, largest) > STRAY_WEIGHT:
        return "none", Symmetry()
    # exp(i Q) has a different value in every sector, so its modulus is 1 only within one.
    shared = [
        conserved and _spread(tensors, sites, slot, 1.0) < STRAY_WEIGHT
        for slot, conserved in enumerate(astuple(largest)[:3])
    ]
    candidates: list[tuple[str, Symmetry | None]] = [(name, largest)]
    if sum(astuple(abelian_symmetry(sites))[:3]) > 1:
        candidates.append(("U1xU1", requested_symmetry("U1xU1", sites)))
    candidates.append(("U1", requested_symmetry("U1", sites)))
    for name, group in candidates:
        if group and all(
            has or not needs for has, needs in zip(shared, astuple(group), strict=False)
        ):
            return name, group
    return "none", Symmetry()


def named_sector(sites: Sequence[Site], group: Symmetry, sector: Sector) -> dict[str, float]:
    """The sector as `ground_state` takes it."""
    has_parity = group.flips or abelian_symmetry(sites).fermions
    quantities = [
        ("N" if group.fermions else "parity", sector[0], has_parity),
        ("Sz", sector[1] / 2, group.sz),
        (boson_key(sites), sector[2], group.bosons),
    ]
    return {name: value for name, value, is_used in quantities if is_used}


def _check_parity(tensors: Tensors, sites: Sequence[Site]) -> None:
    stray = _spread(tensors, sites, 0, np.pi) / 2 if abelian_symmetry(sites).fermions else 0.0
    if stray > _STRAY_PARITY:
        raise ValueError(
            f"the state mixes even and odd numbers of fermions (weight {stray:.2g}); "
            "compute it with the fermion parity or number conserved"
        )
    if stray > STRAY_WEIGHT:
        warn(f"the state had a weight of {stray:.1e} with the other fermion parity; it is dropped")


def _spread(
    tensors: Tensors,
    sites: Sequence[Site],
    slot: int,
    angle: float,
    group: Symmetry = _EVERY_CHARGE,
) -> float:
    """1 - |<exp(i angle Q)>| for the charge Q in this slot of a sector."""
    rotated = (
        tensor * np.exp(1j * angle * np.array(group.multiplets(site))[:, slot, None])
        for tensor, site in zip(tensors, sites, strict=True)
    )
    return 1 - abs(overlap(tensors, rotated))
